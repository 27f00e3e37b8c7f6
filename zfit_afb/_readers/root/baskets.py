"""A branch of a TTree, basket by basket.

uproot fetches and decompresses each basket, and decodes all but three kinds: numbers, lists of
numbers and leaf lists. tests/readers/test_column_types.py holds every type against ROOT.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from ..._expressions.values import Lists
from .. import tables
from ..tables import UnreadableError, unreadable, values_of
from .blocks import OBJECTS, Unpacked, native
from .leaves import head_of, is_leaf_list, misreading_of

if TYPE_CHECKING:
    from uproot import TBranch
    from uproot.models.TBasket import Model_TBasket as Basket

_HEADS = 4096
#: How many baskets are on their way from a server at once.
_REQUESTS = 16
#: The bytes before a vector's items: its length in bytes, a version, and its size.
_VECTOR = 10
#: A bit in the first byte of that version.
_MEMBER_BY_MEMBER = 0x40


class Baskets:
    """The `Blocks` of a branch."""

    def __init__(self, branch: TBranch) -> None:
        import uproot

        self.branch = branch
        self.edges = list(map(int, branch.entry_offsets))
        self.n_bytes = int(branch.uncompressed_bytes)
        self.kind = branch.interpretation
        self.decode = self._by_uproot
        if is_leaf_list(branch):
            self.decode = self._leaf_list
        elif reason := misreading_of(branch):
            raise unreadable(branch.name, reason)
        elif type(self.kind) is uproot.AsDtype:
            self.decode = self._numbers
        elif type(self.kind) is uproot.AsJagged and type(self.kind.content) is uproot.AsDtype:
            self.decode = self._lists

    def read(self, rows: range) -> Iterator[Unpacked]:
        """Yield each basket that has some of these rows, from the first of them on."""
        first = bisect_right(self.edges, rows.start) - 1
        stop = min(bisect_left(self.edges, rows.stop), len(self.edges) - 1)
        numbers = [i for i in range(first, stop) if self.edges[i + 1] > self.edges[i]]
        baskets = self._fetched(numbers)
        for number in numbers:
            own = range(*self.edges[number : number + 2])
            block = self.decode(next(baskets), own)
            if len(block) != len(own):
                raise self._damaged()
            yield block[rows.start - own.start :] if rows.start > own.start else block
            del block

    def _fetched(self, numbers: list[int]) -> Iterator[Basket]:
        if "://" not in self.branch.file.file_path:
            yield from map(self.branch.basket, numbers)
            return
        with ThreadPoolExecutor(_REQUESTS) as pool:
            for _, some in groupby(numbers, lambda number: self.edges[number] // tables.CHUNK):
                yield from pool.map(self.branch.basket, some)

    def _damaged(self) -> ValueError:
        return ValueError(f"a basket of {self.branch.name!r} is damaged")

    def _numbers(self, basket: Basket, rows: range) -> Unpacked:
        """Return a view. uproot's copy would double the memory that a large basket takes."""
        if len(basket.data) != len(rows) * self.kind.from_dtype.itemsize:
            raise self._damaged()
        return np.frombuffer(basket.data, self.kind.from_dtype)

    def _lists(self, basket: Basket, rows: range) -> Unpacked:
        kind = self.kind.content.from_dtype
        header = self.kind.header_bytes
        data = basket.data
        starts = self._starts(basket, rows)
        counts, spare = np.divmod(np.diff(starts) - header, kind.itemsize)
        if starts[-1] != len(data) or spare.any() or (counts < 0).any():
            raise self._damaged()
        if header and len(data) >= kind.itemsize:
            # Each item lies behind the items before it, and the headers up to its own.
            headers = np.repeat(header * np.arange(1, len(rows) + 1), counts)
            at_any_byte = np.ndarray(
                len(data) - kind.itemsize + 1, f"V{kind.itemsize}", data, strides=1
            )
            data = at_any_byte[headers + np.arange(0, len(headers) * kind.itemsize, kind.itemsize)]
        items = np.frombuffer(data, kind, counts.sum())
        return Lists.of(counts, values_of(self.branch.name, native(items)))

    def _starts(self, basket: Basket, rows: range) -> np.ndarray:
        """Return the byte at which each list starts, and the end of the last."""
        if basket.byte_offsets is not None:
            return self._offsets(basket)
        # uproot takes the counts from the basket of the same number, which may hold other rows.
        counter = self.branch.count_branch
        if counter is None:
            raise self._no_offsets()
        counts = counter.array(entry_start=rows.start, entry_stop=rows.stop, library="np")
        sizes = counts.astype(np.intp) * self.kind.content.from_dtype.itemsize
        return np.append(0, np.cumsum(sizes + self.kind.header_bytes))

    def _offsets(self, basket: Basket) -> np.ndarray:
        offsets = basket.byte_offsets
        if offsets is not None and offsets[0] == 0:
            return np.asarray(offsets, np.intp)
        features = self.branch.member("fIOFeatures", none_if_missing=True)
        # With that feature a basket has its entries' sizes, which uproot takes for their offsets.
        raise self._no_offsets() if features and features.member("fIOBits") else self._damaged()

    def _no_offsets(self) -> UnreadableError:
        reason = "its baskets have no offsets (kGenerateOffsetMap), which uproot then misreads"
        return unreadable(self.branch.name, reason)

    def _leaf_list(self, basket: Basket, rows: range) -> Unpacked:
        """Return the leaves that start each entry. uproot misplaces those around a matrix."""
        layout = head_of(self.branch)
        if basket.byte_offsets is None:
            stride, spare = divmod(len(basket.data), len(rows))
            if spare or stride < layout.itemsize:
                raise self._damaged()
            return np.ndarray(len(rows), layout, basket.data, strides=stride)
        starts = self._offsets(basket)[:-1]
        heads = np.empty(len(starts), layout)
        for i in range(0, len(starts), _HEADS):
            places = starts[i : i + _HEADS, None] + np.arange(layout.itemsize)
            heads[i : i + _HEADS] = basket.data[places].view(layout)[:, 0]
        return heads

    def _by_uproot(self, basket: Basket, rows: range) -> Unpacked:
        import uproot

        if not isinstance(self.kind, uproot.interpretation.numerical.Numerical):
            starts = self._offsets(basket)[:-1]
            is_vector = type(self.kind) is uproot.AsJagged and self.kind.header_bytes == _VECTOR
            if is_vector and (basket.data[starts + 4] & _MEMBER_BY_MEMBER).any():
                reason = "uproot misreads a vector that is stored member by member, and not split"
                raise unreadable(self.branch.name, reason)
        # The basket has passed its checksum, if it has one. So what fails now is the type.
        try:
            with OBJECTS:
                if isinstance(self.kind, uproot.AsObjects):
                    return self.branch.array(entry_start=rows.start, entry_stop=rows.stop)
                # For a TLorentzVector, the call above fails on rows that end with a basket.
                return basket.array()
        except MemoryError:
            raise
        except Exception as error:
            reason = f"uproot fails on its type, {self.branch.typename} ({type(error).__name__})"
            raise unreadable(self.branch.name, reason) from error
