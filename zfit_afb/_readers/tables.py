"""What all file readers share."""

from __future__ import annotations

import difflib
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._expressions.expressions import Expression
from .._expressions.values import Lists, Text, Values, with_gaps
from .._input.columns import as_array
from .collections import Particles

if TYPE_CHECKING:
    import awkward as ak

#: The most rows that are read at a time.
CHUNK = 1 << 19
#: And the most bytes, about, for rows with long lists such as the weights of a PDF set.
CHUNK_BYTES = 1 << 26
#: How RDataFrame starts the names of the masks in a snapshot with variations.
RDF_MASK = "R_rdf_mask_"


class UnreadableError(ValueError):
    """A sound file holds something that cannot be read, or not as its writer would read it."""


def unreadable(name: str, reason: str) -> UnreadableError:
    """Return the error for a column of such a type."""
    return UnreadableError(f"the column {name!r} cannot be read: {reason}")


class Wanted(NamedTuple):
    """What to read from a file."""

    names: Sequence[str]
    #: Which of them hold text, which a text file cannot tell by itself.
    texts: frozenset[str] = frozenset()
    #: The names of all columns, for a text file that has no header.
    header: Sequence[str] = ()
    #: Those of the names that are left out if the file does not have them.
    optional: frozenset[str] = frozenset()
    collections: tuple[Particles, ...] = ()

    def __or__(self, other: Wanted) -> Wanted:
        names = list(dict.fromkeys([*self.names, *other.names]))
        required = {name for each in (self, other) for name in set(each.names) - each.optional}
        return Wanted(
            names,
            self.texts | other.texts,
            self.header or other.header,
            frozenset(names) - required,
            tuple(dict.fromkeys(self.collections + other.collections)),
        )

    def spelt_as_in(self, *listings: Callable[[], Sequence[str]]) -> dict[str, str]:
        """Return each column of a chunk, with the name to look up in the file.

        Each listing gives more of the file's names than the one before, and takes longer.
        """
        spelt = {name: name for name in self.names}
        for collection in self.collections:
            tried = (collection.look_up(names(), self.names) for names in listings)
            found = next(filter(None, tried), None)
            if found is None:
                raise collection.not_in(listings[-1]())
            spelt |= found
        return spelt


class Chunk(NamedTuple):
    """Some rows of a file."""

    columns: dict[str, Values]
    size: int
    #: How far into the file they end, from 0 to 1.
    progress: float
    #: What each of them weighs, as ``TTree::SetWeight`` says it for a whole tree.
    weight: float = 1.0
    #: What each column is in the file, where two names may stand for one.
    stored: Mapping[str, object] = {}
    #: The columns that others give, such as a tree's aliases. Each comes after those that it needs.
    formulas: Mapping[str, Expression] = {}
    #: The column whose lowest bit marks the nominal rows, if the file has one that nobody named.
    ignored_mask: str | None = None

    def _twins(self, names: Collection[str]) -> dict[str, str]:
        """Return all names for these columns, each with the given one."""
        given = {self.stored.get(name, name): name for name in names}
        twins = {name: given[own] for name, own in self.stored.items() if own in given}
        return twins | {name: name for name in names}

    def reaching(self, names: Collection[str], others: Collection[str]) -> list[str]:
        """Return those of some columns on which any of the others depends."""
        needed = set(self._twins(others))
        for name, formula in reversed(list(self.formulas.items())):
            if name in needed:
                needed |= set(self._twins(formula.names))
        return [name for name in names if name in needed]

    def following(self, changed: Mapping[str, Values]) -> dict[str, Values]:
        """Return some new columns, with all that change with them."""
        found = {name: changed[given] for name, given in self._twins(changed).items()}
        for name, formula in self.formulas.items():
            if name not in found and found.keys() & formula.names:
                values = formula.evaluate(self.columns | found, self.size).values
                found |= dict.fromkeys(self._twins([name]), values)
        return found

    def blocks(self, size: int) -> Iterator[Chunk]:
        """Yield the rows in order, this many at a time."""
        for start in range(0, self.size, size):
            columns = {name: values[start : start + size] for name, values in self.columns.items()}
            yield self._replace(columns=columns, size=min(size, self.size - start))


class Reader(ABC):
    """An open file. Its parts can be read in any order, by several threads or other processes."""

    @abstractmethod
    def parts(self) -> list[range]:
        """Split the file, in a way that depends on nothing but the file and the columns."""

    @abstractmethod
    def chunks(self, part: range) -> Iterator[Chunk]:
        """Yield the rows of a part."""


class NoRows(Reader):
    """A file without rows. It needs no columns, since a writer may make them at the first row."""

    def parts(self) -> list[range]:
        return []

    def chunks(self, part: range) -> Iterator[Chunk]:
        return iter(())


def rows_at_a_time(bytes_per_row: float) -> int:
    """Return how many make a chunk."""
    return min(CHUNK, max(int(CHUNK_BYTES / max(bytes_per_row, 1)), 1))


def grouped(ends: Iterable[int], rows: int) -> list[range]:
    """Return the rows of stored blocks, given their ends, joined as long as they fit a chunk."""
    parts: list[range] = []
    for end in ends:
        if parts and end - parts[-1].start <= rows:
            parts[-1] = range(parts[-1].start, end)
        else:
            parts.append(range(parts[-1].stop if parts else 0, end))
    return [part for part in parts if part]


def load_pyarrow() -> None:
    """Import what pyarrow would on first use. In a thread, others could find it half loaded."""
    with suppress(ImportError):
        for module in ("pyarrow.compute", "pyarrow.csv", "pandas"):
            import_module(module)


def spellings(dotted: str) -> tuple[str, ...]:
    """Return Muon.pt and NanoAOD's Muon_pt, also for the Muon:pt of ATLAS's RNTuples."""
    dotted = re.sub(r":\.?", ".", dotted)
    return dotted, "_".join(dotted.rsplit(".", 1))


def listing(names: Sequence[str], most: int = 40) -> str:
    """Return names for a message of one line."""
    shown = ", ".join(name[:60] for name in names[:most]) or "nothing"
    if len(names) > most:
        return f"{shown} and {len(names) - most:,} more"
    return shown


def no_column(name: str, available: Sequence[str]) -> ValueError:
    """Return the error for a column that the file does not have."""
    close = difflib.get_close_matches(name, available, n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    return ValueError(f"no column {name!r}{hint}; it has: {listing(available)}")


def check_unique(name: str, found: Sequence[str]) -> None:
    """Refuse a name that fits several columns."""
    if len(set(found)) > 1:
        raise ValueError(f"the column {name!r} could be any of {listing(found)}; name it in full")
    if len(found) > 1:
        raise ValueError(f"{len(found)} columns are named {name!r}; rename all but one")


def values_of(name: str, array: ak.Array | np.ndarray) -> Values:
    """Return what NumPy or Awkward holds as numbers, text or lists. A missing list is empty."""
    if isinstance(array, np.ndarray):
        if array.ndim == 1:
            return _numbers(name, array)
        items = array.reshape(len(array) * array.shape[1], *array.shape[2:])
        return Lists.of(np.full(len(array), array.shape[1]), values_of(name, items))
    import awkward as ak

    if array.layout.is_union or array.fields:
        raise unreadable(name, f"it holds {array.type.content}, and not numbers or text")
    if array.ndim > 1:
        counts = ak.fill_none(ak.num(array), 0).to_numpy()
        return Lists.of(counts, values_of(name, ak.flatten(array)))
    if array.layout.purelist_parameter("__array__") in ("string", "bytestring"):
        return Text.of(array.to_list())
    values = array.to_numpy(allow_missing=True)
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "iu":
        return with_gaps(values.filled(0), np.ma.getmaskarray(values))
    return _numbers(name, values)


def _numbers(name: str, values: np.ndarray) -> np.ndarray:
    try:
        return as_array(f"column {name!r}", values)
    except ValueError as error:
        raise UnreadableError(str(error)) from None
