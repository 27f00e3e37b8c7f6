"""Unpacking a branch or field along its own baskets or pages, so that none is unpacked twice."""

from __future__ import annotations

import re
import threading
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..._expressions.values import Lists, joined
from .. import tables
from .names import has_tail, head_of

if TYPE_CHECKING:
    import awkward as ak
    from uproot import TBranch
    from uproot.models.RNTuple import RField

Unpacked: TypeAlias = "ak.Array | np.ndarray | Lists"
_HEADS = 4096
#: For objects uproot builds its readers on first use, which it does not promise to be thread-safe.
_OBJECTS = threading.Lock()


class Cutter:
    """Hands out the rows of blocks of any size."""

    def __init__(self, blocks: Iterator[Unpacked]) -> None:
        self.blocks = blocks
        self.rest: Unpacked = np.empty(0)

    def take(self, size: int) -> list[Unpacked]:
        """Return the next rows, in pieces."""
        pieces = []
        while size:
            if not len(self.rest):
                self.rest = np.empty(0)  # Even an empty view keeps its block in memory.
                if (block := next(self.blocks, None)) is None:
                    raise ValueError("a column has fewer entries than its tree")
                self.rest = block
                del block
                continue
            if len(self.rest) <= size:
                piece = self.rest
                self.rest = np.empty(0)
            else:
                piece = self.rest[:size]
                self.rest = self.rest[size:]
            if isinstance(piece, np.ndarray):
                piece = _native(piece)
            pieces.append(piece)
            size -= len(piece)
        return pieces


def _native(values: np.ndarray) -> np.ndarray:
    return values.astype(values.dtype.newbyteorder("="))


class Baskets:
    """A branch of a TTree."""

    def __init__(self, branch: TBranch) -> None:
        import uproot

        self.branch = branch
        self.kind = branch.interpretation
        self.has_tail = has_tail(branch)
        #: Where its blocks start, and where the last one ends.
        self.edges = list(map(int, branch.entry_offsets))
        self.plain = type(self.kind) is uproot.AsDtype
        jagged = type(self.kind) is uproot.AsJagged and type(self.kind.content) is uproot.AsDtype
        self.lists = jagged and self.kind.content.from_dtype.kind in "fiub"
        # Over a network, one request for many baskets is faster than one for each.
        self.remote = "://" in branch.file.file_path

    def read(self, rows: range) -> Iterator[Unpacked]:
        """Yield the entries: numbers straight from each basket, and objects through Awkward."""
        start = rows.start
        while start < min(rows.stop, self.edges[-1]):
            number = bisect_right(self.edges, start) - 1
            first, stop = self.edges[number : number + 2]
            direct = (self.plain or self.lists) and (not self.remote or stop - first > tables.CHUNK)
            if self.has_tail or direct:
                block = self._basket(number, stop - first)
                yield block[start - first :] if start > first else block
                del block
            else:
                last = bisect_right(self.edges, start + tables.CHUNK) - 1
                stop = min(max(stop, self.edges[last]), rows.stop)
                yield self._array(start, stop)
            start = stop

    def _array(self, start: int, stop: int) -> Unpacked:
        library = "np" if self.plain else "ak"
        if self.plain or self.lists:
            return self.branch.array(entry_start=start, entry_stop=stop, library=library)
        with _OBJECTS:
            return self.branch.array(entry_start=start, entry_stop=stop, library=library)

    def _basket(self, number: int, size: int) -> Unpacked:
        basket = self.branch.basket(number)
        if self.plain:
            return np.frombuffer(basket.data, self.kind.from_dtype, size)
        if self.has_tail:
            return _heads(basket.data, basket.byte_offsets[:-1], head_of(self.branch))
        if basket.byte_offsets is None or self.kind.header_bytes:
            return self._array(self.edges[number], self.edges[number + 1])
        kind = self.kind.content.from_dtype
        offsets = basket.byte_offsets // kind.itemsize
        items = _native(np.frombuffer(basket.data, kind))
        if len(offsets) != size + 1 or offsets[0] != 0 or offsets[-1] != len(items):
            raise ValueError(f"the basket {number} of {self.branch.name!r} is damaged")
        return Lists(offsets, items)


def _heads(data: np.ndarray, starts: np.ndarray, layout: np.dtype[np.void]) -> np.ndarray:
    """Return the leaves at the start of each entry."""
    heads = np.empty(len(starts), layout)
    for i in range(0, len(starts), _HEADS):
        places = starts[i : i + _HEADS, None] + np.arange(layout.itemsize)
        heads[i : i + _HEADS] = data[places].view(layout)[:, 0]
    return heads


class Pages:
    """A field of an RNTuple."""

    def __init__(self, field: RField) -> None:
        self.field = field
        self.ntuple = field.ntuple
        self.links = self.ntuple.page_link_list
        clusters = self.ntuple.cluster_summaries
        #: Where its blocks start, and where the last one ends.
        self.edges = [*(int(c.num_first_entry) for c in clusters), int(self.ntuple.num_entries)]
        #: The column of a plain number; or those of a list's ends and of its numbers; or none.
        self.columns = _plain_columns(field.to_akform()[0])
        self.layouts = {index: self.ntuple.get_field_metadata(index) for index in self.columns}

    def read(self, rows: range) -> Iterator[Unpacked]:
        """Yield whole clusters: by the page if they hold numbers or lists of such."""
        for cluster, links in enumerate(self.links):
            start, stop = self.edges[cluster : cluster + 2]
            if start not in rows or start == stop:
                continue
            stored = [_stored_elements(links, index) for index in self.columns]
            # A field that was added late, or is stored in another way here, has too few.
            if not all(stored) or stored[:1] != [stop - start]:
                yield self._array(start, stop)
            elif len(stored) == 1:
                yield from self._pages(cluster, self.columns[0])
            else:
                yield from self._lists(cluster)

    def _array(self, start: int, stop: int) -> Unpacked:
        with _OBJECTS:
            return self.field.array(entry_start=start, entry_stop=stop)

    def _pages(self, cluster: int, index: int) -> Iterator[np.ndarray]:
        layout = self.layouts[index]
        for position, page in enumerate(self.links[cluster][index].pages):
            values = np.empty(page.num_elements, layout.dtype)
            self.ntuple.read_page(values, cluster, index, position, layout)
            self.ntuple.post_process(values, layout)
            yield values
            del values

    def _lists(self, cluster: int) -> Iterator[Lists]:
        ends_column, items_column = self.columns
        items = Cutter(self._pages(cluster, items_column))
        nothing = np.empty(0, self.layouts[items_column].dtype)
        done = 0
        for page in self._pages(cluster, ends_column):
            for start in range(0, len(page), tables.CHUNK):
                # Each list's end is counted from the start of the cluster.
                offsets = np.append(done, page[start : start + tables.CHUNK].astype(np.intp)) - done
                if (np.diff(offsets) < 0).any():
                    raise ValueError(f"the lists of {self.field.name!r} are damaged")
                count = int(offsets[-1])
                done += count
                yield Lists(offsets, joined(items.take(count) or [nothing]))


def _stored_elements(links: Sequence[Any], column: int) -> int:
    """Return how many elements a column has in a cluster, given the links to its pages."""
    if column >= len(links):
        return 0
    return sum(page.num_elements for page in links[column].pages)


def _plain_columns(form: ak.forms.Form, *, nested: bool = False) -> list[int]:
    while form.is_record and len(form.contents) == 1:
        form = form.contents[0]
    key = re.fullmatch(r"column-(\d+)", form.form_key or "")
    if not key or form.parameter("__array__"):
        return []
    if form.is_numpy and not form.inner_shape:
        return [int(key[1])]
    listed = form.is_list and not (nested or form.is_regular)
    items = _plain_columns(form.content, nested=True) if listed else []
    return [int(key[1]), *items] if items else []
