"""What NanoAOD's tree ``Runs`` records of the events that were generated."""

from __future__ import annotations

import math
import posixpath
import re
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from uproot import TTree

#: The column of the weights whose sum is recorded.
RECORDED = "genWeight"
#: Some versions end the names with an underscore, and a scan over models with the model's name.
_BRANCH = re.compile(r"genEvent(Count|Sumw)(_.*|)")
#: Enough rows to see which weights occur.
_SAMPLE = 1000
#: Fewer rows do not show whether all weights have about one size.
_FEWEST = 20


class Record(NamedTuple):
    """One entry of ``Runs``. NaN stands for a number that it does not have."""

    events: float
    sum_of_weights: float


class Generation(NamedTuple):
    """The rows of a file, beside its records of what was generated."""

    rows: int
    #: Where no count is recorded, this is estimated from the mean weight of the rows. It is less
    #: than ``rows`` if the record is incomplete.
    events: int
    #: Whether generated events are missing from the rows, or ``None`` if nothing tells.
    is_skim: bool | None
    records: tuple[Record, ...]
    #: The values of `RECORDED` in the first rows, and the tree's own weight.
    some_weights: frozenset[float]
    tree_weight: float
    #: Whether the recorded sum cannot be one of weights like those of the rows.
    has_other_weights: bool

    @classmethod
    def of(cls, tree: TTree, runs: TTree) -> Generation | None:
        """Return ``None`` if ``runs`` records nothing of these rows, as for measured data."""
        rows = int(tree.num_entries)
        records = _records(runs)
        if records is None:
            return None
        has_weights = bool(rows) and RECORDED in tree.keys()  # noqa: SIM118 (it is no dict)
        events = sum(record.events for record in records)
        is_skim: bool | None = rows < events
        is_counted = not math.isnan(events)
        weights = np.empty(0)
        if has_weights:
            weights = _numbers(tree, RECORDED, _SAMPLE if is_counted else rows)
        if not is_counted:
            events, is_skim = _judged_by_weights(rows, weights, _total(records).sum_of_weights)
        tree_weight = float(tree.member("fWeight")) if hasattr(tree, "aliases") else 1.0
        some_weights = frozenset(weights[:_SAMPLE].tolist())
        other = is_counted and bool(is_skim) and _has_other_weights(_total(records), weights)
        return cls(rows, int(events), is_skim, tuple(records), some_weights, tree_weight, other)


def is_record(tree: TTree) -> bool:
    """Whether a tree records what was generated, as ``Runs`` does."""
    return any(map(_BRANCH.fullmatch, tree.keys()))


def runs_beside(tree: str, trees: Collection[str]) -> str | None:
    """Return the ``Runs`` in a tree's folder, or else the nearest one above it."""
    folder = tree
    while folder:
        folder = posixpath.dirname(folder)
        if (runs := posixpath.join(folder, "Runs")) in trees:
            return runs
    return None


def _numbers(tree: TTree, name: str, rows: int) -> np.ndarray:
    import awkward as ak

    return np.asarray(ak.ravel(tree[name].array(entry_stop=rows)), np.float64)


def _records(runs: TTree) -> list[Record] | None:
    """Return those that are not empty, or ``None`` if the tree has no branch for them."""
    size = int(runs.num_entries)
    matches = filter(None, map(_BRANCH.fullmatch, runs.keys()))
    columns = {(match[1], match[2]): _numbers(runs, match[0], size) for match in matches}
    if not columns:
        return None
    absent = np.full(size, np.nan)
    tables = {
        ending: np.column_stack([columns.get((kind, ending), absent) for kind in ("Count", "Sumw")])
        for _, ending in columns
    }
    records = []
    for entry in range(size):
        # Merging files fills the spellings that an entry did not have with 0.
        filled = {
            ending: Record(*table[entry].tolist())
            for ending, table in tables.items()
            if np.nan_to_num(table[entry]).any()
        }
        records += _without_repeats(filled)
    return records


def _without_repeats(by_ending: dict[str, Record]) -> list[Record]:
    """Leave out a name without a model if it only repeats another, or the total of the others."""
    records = dict(by_ending)
    for plain in ("_", ""):
        others = [record for ending, record in records.items() if ending != plain]
        if plain in records and others:
            repeated = [_total(others), *([records[""]] if plain and "" in records else [])]
            same = np.isclose(records[plain], repeated, rtol=1e-9, atol=0, equal_nan=True)
            if same.all(axis=1).any():
                del records[plain]
    return list(records.values())


def _total(records: Iterable[Record]) -> Record:
    return Record(*map(math.fsum, zip(*records, strict=True)))


def _has_other_weights(record: Record, weights: np.ndarray) -> bool:
    """Whether the recorded mean weight contradicts rows whose weights have about one size.

    Where their sizes vary widely, a skim may rightly keep only the small ones or the large ones.
    """
    sizes = abs(weights[weights != 0])
    if len(sizes) < _FEWEST or sizes.max() > 2 * sizes.min():
        return False
    mean = record.sum_of_weights / record.events
    # A skim may keep another share of the negative weights, so the lower limit is the looser one.
    least = (weights.mean() - 5 * weights.std() / math.sqrt(len(weights))) / 2
    return bool(mean > 1.1 * sizes.max() or mean < least)


def _judged_by_weights(rows: int, weights: np.ndarray, recorded: float) -> tuple[int, bool | None]:
    """Return about how many events were generated, and whether the rows are fewer."""
    if not rows:
        return 1, True
    if not len(weights) or not math.isfinite(recorded):
        return rows, None
    total = float(weights.sum())
    # The rows hold 32-bit floats, which the record need not have been summed from.
    if abs(total - recorded) <= 1e-6 * abs(weights).sum():
        return rows, False
    return max(rows + 1, round(rows * recorded / total) if total > 0 else 0), True
