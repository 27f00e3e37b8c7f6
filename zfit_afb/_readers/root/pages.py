"""A field of an RNTuple, with every page held against its checksum, which uproot does not do.

uproot reads whole clusters, of up to a gigabyte. So numbers and lists of numbers are decoded here,
a page at a time, as version 1.0 of the format's specification says. All else goes to uproot.
tests/readers/test_column_types.py holds every type against ROOT.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._expressions.values import Lists, joined
from .. import tables
from ..tables import unreadable
from .blocks import OBJECTS, Cutter, Unpacked

if TYPE_CHECKING:
    from uproot.models.RNTuple import RField


class _Coding(NamedTuple):
    """How a type of column stores its elements."""

    dtype: str
    #: Whether all first bytes come first, then all second ones, and so on.
    split: bool = False
    #: Whether it holds the ends of lists, and not numbers.
    ends: bool = False


_BIT = 0
_CHAR = 2
#: By the number of a column's type.
_CODINGS = {
    _BIT: _Coding("?"),
    **{n: _Coding(t) for n, t in enumerate(["u1", "i1", "i1", "u1"], start=1)},
    **{n: _Coding(t) for n, t in enumerate(["<i2", "<u2", "<i4", "<u4", "<i8", "<u8"], start=5)},
    **{n: _Coding(t) for n, t in enumerate(["<f2", "<f4", "<f8"], start=11)},
    **{n: _Coding(t, ends=True) for n, t in enumerate(["<u4", "<u8"], start=14)},
    **{n: _Coding(t, True) for n, t in enumerate(["<i2", "<u2", "<i4", "<u4"], start=17)},
    **{n: _Coding(t, True) for n, t in enumerate(["<i8", "<u8", "<f2", "<f4", "<f8"], start=21)},
    **{n: _Coding(t, True, ends=True) for n, t in enumerate(["<u4", "<u8"], start=26)},
}
_CHECKSUM = 8


class Pages:
    """The `Blocks` of a field."""

    def __init__(self, field: RField) -> None:
        self.field = field
        self.ntuple = field.ntuple
        self.links = self.ntuple.page_link_list
        clusters = self.ntuple.cluster_summaries
        self.edges = [*(int(c.num_first_entry) for c in clusters), int(self.ntuple.num_entries)]
        records = self.ntuple.field_records
        lineage = _lineage(field)
        # A projected field has the columns of its source.
        owners = [
            i if records[i].source_field_id is None else records[i].source_field_id for i in lineage
        ]
        every = list(enumerate(self.ntuple.column_records))
        #: The number and the record of each column that it needs, from the outermost on.
        self.columns = {
            i: c for owner in dict.fromkeys(owners) for i, c in every if c.field_id == owner
        }
        types = " ".join(f"{records[i].type_name} {records[i].type_alias}" for i in lineage)
        repeated = any(records[i].repetition for i in lineage)
        if repeated and any(column.first_element_index for column in self.columns.values()):
            raise unreadable(
                field.path, "uproot misreads an array that was added after some entries"
            )
        if "std::variant" in types:
            raise unreadable(field.path, "a variant has no one type")
        is_text = "std::string" in types
        #: uproot takes a char for unsigned.
        self.is_char = not is_text and any(c.type == _CHAR for c in self.columns.values())
        codings = [_CODINGS.get(column.type) for column in self.columns.values()]
        roles = [coding and coding.ends for coding in codings]
        special = repeated or is_text or "std::optional" in types
        self.is_plain = roles in ([False], [True, False]) and not special
        self.n_bytes = sum(
            page.num_elements * column.nbits // 8
            for cluster in range(len(self.links))
            for number, column in self.columns.items()
            for page in self._links(cluster, number)
        )

    def read(self, rows: range) -> Iterator[Unpacked]:
        """Yield the clusters that start in these rows."""
        for cluster in range(len(self.links)):
            start, stop = self.edges[cluster : cluster + 2]
            if start not in rows or start == stop:
                continue
            stored = [sum(p.num_elements for p in self._links(cluster, i)) for i in self.columns]
            # A field that was added late has too few.
            if not (self.is_plain and stored[0] == stop - start):
                yield self._by_uproot(cluster)
            elif len(stored) == 1:
                yield from self._pages(cluster, *self.columns)
            else:
                yield from self._lists(cluster)

    @cached_property
    def _is_padded_twice(self) -> bool:
        """Whether it is said to start late, though its first entries are stored too."""
        outermost = next(iter(self.columns), None)
        late = 0 if outermost is None else self.columns[outermost].first_element_index
        if outermost is None or late <= 0:
            return False
        pages = (page for i in range(len(self.links)) for page in self._links(i, outermost))
        return bool(late + sum(page.num_elements for page in pages) != self.edges[-1])

    def _links(self, cluster: int, column: int) -> list[Any]:
        links = self.links[cluster]
        return list(links[column].pages) if column < len(links) else []

    def _stored(self, page: Any) -> Any:
        """Return the chunk of the file with a page, once it has passed its checksum."""
        import xxhash

        start = page.locator.offset
        size = page.locator.num_bytes
        chunk = self.ntuple.file.source.chunk(start, start + size + _CHECKSUM * page.has_checksum)
        if page.has_checksum:
            stated = int.from_bytes(chunk.raw_data[size : size + _CHECKSUM].tobytes(), "little")
            if xxhash.xxh3_64_intdigest(chunk.raw_data[:size]) != stated:
                raise ValueError(f"a page of {self.field.path!r} is damaged: it fails its checksum")
        return chunk

    def _by_uproot(self, cluster: int) -> Unpacked:
        import awkward as ak

        if self._is_padded_twice:
            reason = "uproot misreads a field that was added late to files that were then merged"
            raise unreadable(self.field.path, reason)
        for column in self.columns:
            for page in self._links(cluster, column):
                if page.has_checksum:
                    self._stored(page)
        start, stop = self.edges[cluster : cluster + 2]
        with OBJECTS:
            array = self.field.array(entry_start=start, entry_stop=stop)
        return ak.values_astype(array, np.int8) if self.is_char else array

    def _pages(self, cluster: int, column: int) -> Iterator[np.ndarray]:
        kind = self.columns[column].type
        for page in self._links(cluster, column):
            count = page.num_elements
            if kind == _BIT:
                bits = self._bytes(page, (count + 7) // 8)
                yield np.unpackbits(bits, count=count, bitorder="little").view(bool)
            else:
                coding = _CODINGS[kind]
                yield _decoded(self._bytes(page, count * np.dtype(coding.dtype).itemsize), coding)

    def _bytes(self, page: Any, size: int) -> np.ndarray:
        import uproot

        chunk = self._stored(page)
        if page.locator.num_bytes != size:
            cursor = uproot.Cursor(page.locator.offset)
            chunk = uproot.compression.decompress(chunk, cursor, {}, page.locator.num_bytes, size)
        return np.asarray(chunk.raw_data[:size])

    def _lists(self, cluster: int) -> Iterator[Lists]:
        ends_column, items_column = self.columns
        items = Cutter(self._pages(cluster, items_column))
        nothing = np.empty(0, _CODINGS[self.columns[items_column].type].dtype)
        done = 0
        step = tables.rows_at_a_time(self.n_bytes / self.edges[-1])
        for page in self._pages(cluster, ends_column):
            for start in range(0, len(page), step):
                # Each list's end is counted from the start of the cluster.
                offsets = np.append(done, page[start : start + step].astype(np.intp)) - done
                if (np.diff(offsets) < 0).any():
                    raise ValueError(f"the lists of {self.field.path!r} are damaged")
                count = int(offsets[-1])
                done += count
                yield Lists(offsets, joined(items.take(count) or [nothing]))


def _decoded(data: np.ndarray, coding: _Coding) -> np.ndarray:
    dtype = np.dtype(coding.dtype)
    if not coding.split:
        return data.view(dtype)
    joined_bytes = np.empty((len(data) // dtype.itemsize, dtype.itemsize), np.uint8)
    for byte, plane in enumerate(data.reshape(dtype.itemsize, -1)):
        joined_bytes[:, byte] = plane
    values = joined_bytes.view(dtype)[:, 0]
    if coding.ends:  # Each is stored as the step from the one before.
        return np.cumsum(values, dtype=dtype)
    if dtype.kind == "i":  # They are stored in the order 0, -1, 1, -2, 2.
        halves = values.view(coding.dtype.replace("i", "u")) >> 1
        return np.asarray(halves.view(dtype) ^ -(values & 1))
    return values


def _lineage(field: RField) -> list[int]:
    """Return the ids of the fields that hold this one, its own, and those of all within it."""
    records = field.ntuple.field_records
    above = [field.field_id]
    while records[above[0]].parent_field_id != above[0]:
        above.insert(0, records[above[0]].parent_field_id)
    within = [field.field_id]
    for number, record in enumerate(records):  # A field comes after the one that holds it.
        if number not in within and record.parent_field_id in within:
            within.append(number)
    return above + within[1:]
