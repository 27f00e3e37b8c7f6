"""The one loop over events: sort them into bins, check and cut them, and add up their sums."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from .._model.arrays import BLOCK, keep_heap_warm
from .._model.common import Additive, Invalid, InvalidEventsError
from .binning import Axes, by_names, count_bins
from .columns import Columns
from .lookup import bins_of
from .marks import marks_of, selected_in
from .screen import Screen, usable_entries
from .threads import in_stretches, stretches
from .totals import NOTHING, Counts, S, Totals

#: With a dozen functions of each event, a block of this size stays in the cache.
SMALL_BLOCK = 8192
_CHECKED_AT_ONCE = 1 << 20
#: A column of the rows' numbers, for a pass that must tell where its events came from.
ROW = "row"
#: Some events of a chunk, by their positions in it.
Rows = slice | np.ndarray


class NoKernelError(Exception):
    """The loop must take over from a kernel: it alone reports or drops a bad value."""


@dataclass(frozen=True)
class Pass(Generic[S]):
    """What to check and what to sum. It runs on each chunk of an input, wherever that is."""

    #: ``None`` lets every event through as it is.
    screen: Screen | None
    #: Returns the sums of a block, given its bin's number and its checked events.
    take: Callable[[int, Columns], S]
    #: Whether it calls no function of a user's, and so may run in several threads at once.
    thread_safe: bool
    block_size: int = BLOCK
    #: Whether a block takes long enough for threads to pay.
    heavy: bool = False
    #: Gives the same totals faster, or raises `NoKernelError`.
    kernel: Callable[[Columns, Axes], Totals[S]] | None = None
    #: Whether its marks list some selected events, to tell overlapping selections from others.
    lists_selected: bool = False

    def run(self, chunk: Columns, axes: Axes, invalid: Invalid) -> Totals[S]:
        """Return the totals of events that are in memory."""
        totals = self._totals(chunk, axes, invalid)
        totals.marks = marks_of(chunk, self.binned_by(axes))
        if not totals.marks and "cos_theta" in chunk:
            totals.signs = chunk.size * _holds_only_signs(chunk["cos_theta"])
        if self.lists_selected:
            totals.marks = tuple(m._replace(selected=selected_in(chunk)) for m in totals.marks)
        return totals

    def _totals(self, chunk: Columns, axes: Axes, invalid: Invalid) -> Totals[S]:
        if self.kernel is not None and chunk.size:
            try:
                return self.kernel(chunk, axes)
            except NoKernelError:
                pass
        if chunk.size > self.block_size:
            keep_heap_warm()
        try:
            return in_stretches(
                lambda part: self._add_up(chunk.take(part), axes, invalid),
                chunk.size,
                # Each bin's share of a stretch must be worth a block.
                length=stretches(1 if count_bins(axes) <= 16 else 2),
                threads=self.heavy and self.thread_safe,
            )
        except InvalidEventsError as error:
            raise self._in_whole_chunk(error, chunk, invalid) from None

    def rows_used(self, events: Columns) -> np.ndarray | None:
        """Return the positions of the events that take part, or ``None`` if all do."""
        return None

    def binned_by(self, axes: Axes) -> Sequence[str]:
        """Return the column that places events on each axis."""
        return by_names(len(axes))

    def used_up(self, by: Sequence[str]) -> Sequence[str]:
        """Return the columns that `take` does not get, given those that have placed the events."""
        return by

    def _add_up(self, stretch: Columns, axes: Axes, invalid: Invalid) -> Totals[S]:
        totals: Totals[S] = Totals.empty(axes)
        used = self.rows_used(stretch)
        by = self.binned_by(axes)
        bins, totals.unbinned = sort(stretch, used, by, axes, invalid)
        rest = stretch.without(self.used_up(by))
        for number, rows in bins.items():
            for block in _blocks(rest, rows, self.block_size):
                events, left_out = self.screen(block, invalid) if self.screen else (block, NOTHING)
                sums = self.take(number, events) if events.size else None
                totals.add(number, left_out + Counts(events.size), sums)
        if used is None:
            return totals
        return totals.leaving_out(Counts(cut=stretch.size - len(used)))

    def suspects(self, name: str) -> Sequence[str]:
        """Return the columns to blame, in this order, once a bad value is found in one."""
        return [name]

    def _in_whole_chunk(
        self, error: InvalidEventsError, chunk: Columns, invalid: Invalid
    ) -> InvalidEventsError:
        """Return the error of one block with its count and first index in all the chunk."""
        for name in self.suspects(error.name):
            found = list(self._errors_in(name, chunk, invalid)) if name in chunk else []
            if found:
                return sum(found[1:], found[0])
        return error

    def _errors_in(
        self, name: str, chunk: Columns, invalid: Invalid
    ) -> Iterator[InvalidEventsError]:
        screen = self.screen or Screen({})
        for start in range(0, chunk.size, _CHECKED_AT_ONCE):
            events = chunk.take(slice(start, start + _CHECKED_AT_ONCE))
            used = self.rows_used(events)
            rows = np.arange(events.size) if used is None else used
            try:
                screen.check(name, events[name][rows], invalid)
                if name in screen.angles and screen.detectable:
                    screen(events.take(rows), invalid)
            except InvalidEventsError as error:
                yield error.but(index=start + int(rows[error.index]))


def _holds_only_signs(values: np.ndarray) -> bool:
    return not ((abs(values[:1000]) < 1) & (values[:1000] != 0)).any()


def sort(
    events: Columns, used: np.ndarray | None, by: Sequence[str], axes: Axes, invalid: Invalid
) -> tuple[dict[int, Rows], Counts]:
    """Return the rows of each filled bin, and count those that are in none."""
    if not axes:
        return {0: slice(0, events.size) if used is None else used}, NOTHING
    size = count_bins(axes)
    # Two further keys, for the events in no bin and for those whose bin is unknown
    outside = size
    unknown = size + 1
    columns = [events[name] if used is None else events[name].take(used) for name in by]
    masks = [usable_entries(name, x, invalid) for name, x in zip(by, columns, strict=True)]
    known = [mask for mask in masks if mask is not None]
    if known:
        columns = [np.where(np.isfinite(x), x, 0) for x in columns]
    keys, inside = bins_of(axes, columns)
    # NumPy sorts keys of one or two bytes in linear time.
    keys = keys.astype(np.min_scalar_type(unknown))
    if inside is not None:
        keys[~inside] = outside
    for mask in known:
        keys[~mask] = unknown
    order = np.argsort(keys, kind="stable")
    stops = np.searchsorted(keys.take(order), np.arange(unknown + 1, dtype=keys.dtype), "right")
    sizes = np.diff(stops, prepend=0)
    if used is not None:
        order = used.take(order)
    filled = np.flatnonzero(sizes[:size]).tolist()
    bins: dict[int, Rows] = {i: order[stops[i] - sizes[i] : stops[i]] for i in filled}
    return bins, Counts(outside=int(sizes[outside]), dropped=int(sizes[unknown]))


def _blocks(events: Columns, rows: Rows, size: int) -> Iterator[Columns]:
    """Yield some rows, few enough at a time to stay in the processor's cache."""
    if isinstance(rows, slice):
        return events.take(rows).stretches(size)
    return (events.take(rows[start : start + size]) for start in range(0, len(rows), size))


@dataclass
class Kept(Additive):
    """The events themselves, for what cannot do with sums."""

    blocks: tuple[Columns, ...]

    @property
    def events(self) -> Columns:
        """All of them, in their order."""
        return Columns.concatenate(self.blocks)


def _keep(_: int, events: Columns) -> Kept:
    return Kept((events,))


def keeping(screen: Screen | None) -> Pass[Kept]:
    """Return the pass that keeps each bin's events."""
    thread_safe = screen is None or screen.detectable is None
    return Pass(screen, _keep, thread_safe, block_size=1 << 20)
