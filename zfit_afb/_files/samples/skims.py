"""The sum of generated weights that the skims among a sample's files record."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping

from ..._expressions.expressions import Expression
from ..._readers.root.runs import RECORDED, Generation, Record
from ..._readers.sources import generation_of, open_table
from ..._readers.tables import Wanted, listing
from ..faults import blaming, warn_in_sample

#: Weights of so few sizes, such as ±w, can give two different files the same sum.
_FEW_SIZES = 4


def recorded_sum(
    paths: list[str], weights: Expression | None, wanted: Wanted
) -> tuple[float, list[str]]:
    """Return the sum over the skims, and the other files, whose ``wanted`` rows must be summed."""
    found: dict[str, Generation | None] = {}
    for path in paths:
        with blaming(path):
            found[path] = generation_of(path)
    skims = {path: each for path, each in found.items() if each and each.is_skim}
    total = math.fsum(
        skims[path].tree_weight * _sum_of(weights, record, path, skims[path])
        for path, record in _without_copies(skims)
    )
    if unclear := [path for path, each in found.items() if each and each.is_skim is None]:
        warn_in_sample(
            f"the tree Runs of {listing(unclear, 3)} has no count, and the rows no {RECORDED}, so "
            "they are taken for all generated events; if they are a skim, give sum_of_weights"
        )
    if short := [path for path, each in found.items() if each and each.rows > each.events]:
        warn_in_sample(
            f"the tree Runs of {listing(short, 3)} counts fewer events than there are rows, so the "
            "rows are taken for all generated events. If they are a skim, the sample is scaled too "
            "high; give sum_of_weights, the sum over all generated events"
        )
    if weights and (changed := [path for path, each in skims.items() if each.has_other_weights]):
        warn_in_sample(
            f"the mean weight in the tree Runs of {listing(changed, 3)} does not fit the "
            f"{RECORDED} of the rows. If the skim has rescaled that or kept only its sign, the "
            "sample is scaled wrongly; give sum_of_weights, the sum of the weights as they are "
            "stored, over all generated events"
        )
    if skims and (unrecorded := [p for p in paths if not found[p] and _has_rows(p, wanted)]):
        warn_in_sample(
            f"{next(iter(skims))} is a skim, but no tree Runs records what was generated for "
            f"{listing(unrecorded, 3)}. If those rows are a skim too, the sample is scaled too "
            "high; give sum_of_weights, the sum over all generated events"
        )
    return total, [path for path in paths if path not in skims]


def _has_rows(path: str, wanted: Wanted) -> bool:
    with blaming(path), open_table(path, wanted) as reader:
        return bool(reader.parts())


def _sum_of(weights: Expression | None, record: Record, path: str, skim: Generation) -> float:
    """Return a record's sum of these weights, or refuse."""
    if weights is None:
        value = record.events
    elif weights.is_name and weights.names == [RECORDED]:
        value = record.sum_of_weights
    else:
        raise ValueError(
            f"{_described(path, skim)} records no sum of {weights.text!r:.60}; give "
            f"sum_of_weights, or move all but {RECORDED} to scale_factors"
        )
    if not math.isfinite(value):
        lacking = "count of them" if weights is None else f"sum of {RECORDED}"
        raise ValueError(f"{_described(path, skim)} records no {lacking}; give sum_of_weights")
    return value


def _described(path: str, skim: Generation) -> str:
    is_counted = all(math.isfinite(record.events) for record in skim.records)
    share = f"{skim.rows:,} of the {skim.events:,}" if is_counted else "only some of the"
    return f"{path} holds {share} generated events, and its tree Runs"


def _without_copies(skims: Mapping[str, Generation]) -> list[tuple[str, Record]]:
    """Return the records that add, each with its file.

    A tool that splits a file may give each piece the whole record, and merging the pieces keeps
    all those copies. They show where the weights are too uneven for two sums to agree by chance.
    """
    kept = []
    alike: dict[str, list[tuple[str, Record]]] = defaultdict(list)
    for path, skim in skims.items():
        for record in skim.records:
            if math.isnan(record.sum_of_weights):
                kept.append((path, record))
            else:
                alike[repr(record)].append((path, record))  # As text, a NaN count equals another.
    weights = {weight for skim in skims.values() for weight in skim.some_weights}
    are_uneven = len(set(map(abs, weights))) > _FEW_SIZES
    copied: dict[str, None] = {}
    for group in alike.values():
        if len(group) > 1 and are_uneven:
            copied |= {path: None for path, _ in group}
            kept.append(group[0])
        else:
            kept += group
    if copied:
        warn_in_sample(
            f"the tree Runs has the same sum of uneven weights several times, in "
            f"{listing(list(copied), 3)}, so it is counted once. That is right for all the pieces "
            "of a file that was split; to confirm or correct it, give sum_of_weights"
        )
    elif _may_be_copies([len(group) for group in alike.values()], len(weights)):
        warn_in_sample(
            f"all {len(kept)} records in the tree Runs of {listing(list(skims), 3)} occur more "
            "than once, and were added. If they are copies, as in the pieces of files that were "
            "split, the sample is scaled too low; give sum_of_weights"
        )
    return kept


def _may_be_copies(repeats: list[int], n_weights: int) -> bool:
    """Whether records repeat more regularly than by chance, given how often each one occurs."""
    if min(repeats, default=0) < 2:
        return False
    # With a single weight, all jobs of one size rightly have the same record.
    return n_weights > 1 or (len(repeats) > 1 and len(set(repeats)) == 1)
