"""A histogram as an input. Its events are its filled cells, each at its centre."""

from __future__ import annotations

import math
import operator
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..._model.bases import Angle
from ..._model.common import Additive, Array, Invalid, Mask, NoEstimateError, warn
from ..._model.region import Limits
from ..binning import Axes, all_bins, by_names
from ..columns import SQUARED_WEIGHTS, Columns
from ..inputs import Arrays, Input
from ..marks import MOST, Mark, is_telling
from ..passes import Pass
from ..screen import ROUNDING
from ..totals import Counts, S, Skipped, Totals, add_sums
from ..varied.members import VariedChunk
from .axes import Roles, angle_edges
from .cells import SAME, Cells
from .contents import NAME, Contents, ends_at_one

NEEDS_EVENTS = "cos_theta is a histogram, but this needs the events themselves"


@dataclass(kw_only=True)
class Histogram(Input, Additive):
    """The contents in the range of the angles, with the count of all that lies beyond."""

    angles: tuple[Angle, ...]
    cells: Cells
    #: By bin of the scan, by charge (+1, and then -1 if there are two), and by bin of each angle.
    contents: Contents
    #: By bin of the scan, and in none.
    left_out: list[Counts]
    unbinned: Counts
    marks: tuple[Mark, ...]
    skipped_files: Skipped = ()

    @classmethod
    def of(
        cls,
        histogram: Any,
        angles: tuple[Angle, ...],
        scan: Axes,
        invalid: Invalid,
        *,
        with_charge: bool,
    ) -> Histogram:
        """Read and check one that has the angles, the axes of a scan and perhaps the charge."""
        axes = list(histogram.axes)
        roles = Roles.of(axes, angles, scan, with_charge=with_charge)
        contents = Contents.of(histogram, roles.periodic)
        contents = contents.transposed([*roles.charge, *roles.scan, *roles.angles])
        doubtful = False
        if roles.charge:
            axis = axes[roles.charge[0]]
            contents = contents.by_charge(axis)
            # With no overflow bin, as in zfit's binned data, such an axis may have lost all of +1.
            doubtful = ends_at_one(axis) and not contents.w2[0].any()
        else:
            contents = contents[None]
        marks = _marks(contents, scan)
        contents, unbinned = contents.by_scan_bin(len(scan))
        bins = [_Bins.of(a, axes[i]) for a, i in zip(angles, roles.angles, strict=True)]
        for number, each in enumerate(bins):
            if invalid == "raise":
                each.refuse_beyond(contents, number)
        beyond = ~_on_all_axes([~each.beyond for each in bins])
        inside = _on_all_axes([np.isin(np.arange(len(each.low)), each.used) for each in bins])
        left_out = [
            Counts(outside=own[:, ~inside & ~beyond].count(), dropped=own[:, beyond].count())
            for own in contents.each()
        ]
        overflow = any(any(counts) for counts in left_out)
        cells = Cells(tuple(each.edges for each in bins), doubtful, overflow)
        return cls(
            names=(*(angle.name for angle in angles), *("charge" for _ in roles.charge)),
            axes=scan,
            invalid=invalid,
            limits=cells.limits,
            angles=angles,
            cells=cells,
            contents=contents[(..., *np.ix_(*(each.used for each in bins)))],
            left_out=left_out,
            unbinned=Counts(outside=unbinned),
            marks=marks,
        )

    def __add__(self, other: Histogram) -> Histogram:
        ours = (self.names, self.axes, self.cells.shape)
        alike = ours == (other.names, other.axes, other.cells.shape)
        if not (alike and np.allclose(np.hstack(self.cells.edges), np.hstack(other.cells.edges))):
            raise ValueError(
                "these histograms must all have the same bins; else measure each, and combine the "
                "results"
            )
        overflow = self.cells.has_overflow or other.cells.has_overflow
        return replace(
            self,
            cells=replace(self.cells, has_overflow=overflow),
            contents=self.contents + other.contents,
            left_out=list(map(operator.add, self.left_out, other.left_out)),
            unbinned=self.unbinned + other.unbinned,
            marks=(self.marks + other.marks)[:MOST],
        )

    def within(self, acceptance: Limits, *, quiet: bool = False) -> Histogram:
        """Return the cells that lie wholly in the acceptance, and count the events of the rest."""
        whole = []
        touched = []
        for edges, (low, high) in zip(self.cells.edges, acceptance, strict=True):
            whole.append((edges[:-1] >= low - SAME) & (edges[1:] <= high + SAME))
            touched.append((edges[1:] > low + SAME) & (edges[:-1] < high - SAME))
        inside = _on_all_axes(whole)
        if inside.all():
            return self
        split = self.contents[..., _on_all_axes(touched) & ~inside].count()
        if split and not quiet:
            warn(
                f"the acceptance ends inside a bin of {NAME}, whose events cannot be told apart; "
                f"these {split:,} event(s) were cut. Put bin edges at "
                f"{' and '.join(map(str, acceptance))}"
            )
        if not inside.any():
            raise NoEstimateError(
                f"there are no events to use: no bin of {NAME} lies within the acceptance"
            )
        kept = [np.flatnonzero(mask) for mask in whole]
        left = [e[k[0] : k[-1] + 2] for e, k in zip(self.cells.edges, kept, strict=True)]
        cut = (Counts(outside=own[:, ~inside].count()) for own in self.contents.each())
        return replace(
            self,
            cells=replace(self.cells, edges=tuple(left), has_overflow=True),
            contents=self.contents[(..., *np.ix_(*kept))],
            left_out=[one + other for one, other in zip(self.left_out, cut, strict=True)],
        )

    def folded(self) -> Histogram:
        """Return one of cos θ and the charge as one of C·cos θ, in the bins that mirror about 0."""
        if "charge" not in self.names:
            return self
        (edges,) = self.cells.edges
        cells = self.cells.mirrored()
        if cells.size < 2 or not np.allclose(cells.limits, self.cells.limits):
            raise ValueError(
                f"to fold the charge into C·cos θ, {NAME} needs outer edges, and at least one "
                "more, that mirror about 0; or fill it with C·cos θ"
            )
        starts = np.searchsorted(edges, cells.edges[0][:-1])

        def fold(sums: Array) -> Array:
            plus, minus = np.add.reduceat(sums, starts, axis=2).swapaxes(0, 1)
            return np.asarray(plus + minus[:, ::-1])[:, None]

        contents = Contents(fold(self.contents.w), fold(self.contents.w2))
        return replace(self, names=self.names[:1], cells=cells, contents=contents)

    def add_up(self, one: Pass[S]) -> Totals[S]:
        """Take the filled cells of each bin of the scan as one block."""
        totals: Totals[S] = Totals.empty(self.axes)
        totals.unbinned = self.unbinned
        totals.marks = self.marks
        totals.skipped_files = self.skipped_files
        detectable = one.screen.detectable if one.screen else None
        weighted = self.contents.weighted
        for number, own in enumerate(self.contents.each()):
            cells = Contents(own.w.ravel(), own.w2.ravel())
            filled = np.flatnonzero(cells.w2)
            events = self._at_centres(filled)
            keep = np.ones(len(filled), dtype=bool)
            if detectable:
                keep = detectable(events, events, keep)
            kept = cells[filled[keep]]
            events = events.take(keep)
            events["weights"] = kept.w
            events[SQUARED_WEIGHTS] = kept.w2 if weighted else kept.w
            counts = Counts(kept.count(), outside=cells[filled[~keep]].count())
            sums = one.take(number, events) if events.size else None
            totals.add(number, counts + self.left_out[number], sums)
        return totals

    def add_up_varied(self, take: Callable[[VariedChunk], S], *, thread_safe: bool) -> S | None:
        """Take the filled cells as events with no members, for a simulation that has some."""
        total = None
        for ends, own in zip(all_bins(self.axes), self.contents.each(), strict=True):
            filled = np.flatnonzero(own.w2)
            events = self._at_centres(filled)
            events["weights"] = own.w.ravel()[filled]
            for name, (low, _) in zip(by_names(len(ends)), ends, strict=True):
                events[name] = np.full(len(filled), np.nan_to_num(low))
            total = add_sums(total, take(VariedChunk(events, {})) if len(filled) else None)
        return total

    def _at_centres(self, places: np.ndarray) -> Columns:
        """Return the angles and the charge of some entries of one bin's flattened contents."""
        row, cell = np.divmod(places, self.cells.size)
        centres = zip(self.angles, self.cells.centres, strict=True)
        events = Columns({angle.name: x[cell] for angle, x in centres})
        if "charge" in self.names:
            events["charge"] = np.where(row == 0, 1.0, -1.0)
        return events

    def loaded(self) -> Arrays:
        raise ValueError(NEEDS_EVENTS)


def _marks(contents: Contents, scan: Axes) -> tuple[Mark, ...]:
    """Return those of the contents by charge and angle, which a scan and its projection share."""
    projected = contents.w.sum(axis=tuple(range(1, 1 + len(scan))))
    # Sums in another order differ in their last digits.
    values = projected.astype(np.float32).ravel().tolist()
    by = tuple(zlib.crc32(axis.name.encode()) for axis in scan)
    return (Mark(hash(tuple(values)), by),) if is_telling(values) else ()


def _on_all_axes(masks: Sequence[Mask]) -> Mask:
    """Return the cells that each axis's mask allows."""
    return np.asarray(reduce(np.logical_and.outer, masks))


class _Bins(NamedTuple):
    """The bins of one angle, with a flow bin at each end."""

    angle: Angle
    low: Array
    high: Array
    #: Which lie beyond the angle's range.
    beyond: Mask
    #: The numbers of those that are neither that nor flow bins, in rising order of the angle.
    used: np.ndarray

    @classmethod
    def of(cls, angle: Angle, axis: Any) -> _Bins:
        edges = angle_edges(angle, axis)
        low = np.append(-np.inf, edges)
        high = np.append(edges, np.inf)
        top = angle.high
        if angle.kind == "azimuth" and edges[0] >= 0 and edges[-1] > math.pi:
            top = 2 * math.pi
        # The overflow of an axis that ends at 1 holds a cosine of exactly 1, but also NaN and 999.
        beyond = (low >= top - ROUNDING) | (high <= angle.low + ROUNDING)
        used = np.flatnonzero(np.isfinite(high - low) & ~beyond)
        if top != angle.high:
            turn = np.where(np.isfinite(high - low) & (low >= math.pi), 2 * math.pi, 0.0)
            low = low - turn
            high = high - turn
            used = used[np.argsort(low[used])]
            if high[used].max(initial=0) > math.pi or not np.allclose(
                low[used][1:], high[used][:-1]
            ):
                raise ValueError(
                    f"the bins of {NAME} in {angle.name} do not fit its range; put edges at 0, π "
                    "and 2π, or fill it from -π to π"
                )
        return cls(angle, low, high, beyond, used)

    @property
    def edges(self) -> Array:
        """Those of the bins that are used."""
        if not len(self.used):
            raise NoEstimateError(
                f"there are no events to use: no bin of {NAME} lies within the range of "
                f"{self.angle.name}"
            )
        edges = np.append(self.low[self.used], self.high[self.used[-1]])
        return np.asarray(np.clip(edges, self.angle.low, self.angle.high))

    def refuse_beyond(self, contents: Contents, number: int) -> None:
        """Raise if there are events beyond the range of the angle with this number."""
        along = Contents(*(np.moveaxis(sums, 2 + number, 0) for sums in (contents.w, contents.w2)))
        filled = self.beyond & along.w2.reshape(len(self.low), -1).any(axis=1)
        if not filled.any():
            return
        first = int(filled.argmax())
        name = self.angle.name
        limit = f"the range of {name}"
        on_edge = "a value on the upper edge"
        if self.angle.kind == "cosine":
            limit = f"{name} = ±1"
            on_edge = "a cosine of exactly 1"
        raise ValueError(
            f"{NAME} holds {along[self.beyond].count():,} event(s) beyond {limit}, first in the "
            f"bin from {self.low[first]:g} to {self.high[first]:g}, where also NaN or {on_edge} "
            "may have gone. Refill it, or pass invalid='drop' to drop and count them"
        )
