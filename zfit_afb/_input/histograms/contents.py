"""The contents of a histogram of events, whichever library it comes from."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._model.common import Additive, Array, comes_from, warn
from ..._model.histograms import charge_bins
from ..._model.shapes import ratio

NAME = "the histogram"


@dataclass
class Contents(Additive):
    """Sums of weights and of their squares."""

    w: Array
    w2: Array

    @classmethod
    def of(cls, histogram: Any, periodic: Collection[int] = ()) -> Contents:
        """Read and check all bins, with a flow bin at each end of every axis.

        Only the axes whose numbers are in ``periodic`` may be circular.
        """
        for number, axis in enumerate(histogram.axes):
            if axis.traits.circular and number not in periodic:
                raise ValueError(
                    f"an axis of {NAME} is circular, so events beyond one end have come in at the "
                    "other; fill it again with circular=False"
                )
        if getattr(histogram.kind, "value", histogram.kind) != "COUNT":
            raise ValueError(f"{NAME} is a profile, but must count events")
        if hasattr(histogram, "covariance"):
            raise ValueError(f"{NAME} is a scan of results, but must count events")
        try:
            w = histogram.values(flow=True)
            w2 = histogram.variances(flow=True)
        except TypeError:  # The protocol knows no flow bins.
            w = histogram.values()
            w2 = histogram.variances()
        if w2 is None and not comes_from(histogram, "zfit"):
            raise ValueError(
                f"{NAME} was filled with weights, or scaled, but kept no variances; create it with "
                "storage=hist.storage.Weight()"
            )
        # zfit gives counts of events no variances, or turns those into zeros.
        both = np.array([w, w if w2 is None or not np.any(w2) else w2], dtype=float)
        if not np.isfinite(both).all() or ((both[1] <= 0) & both.any(axis=0)).any():
            raise ValueError(f"each filled bin of {NAME} needs a finite content and a variance > 0")
        missing = map(_missing_flow, histogram.axes, both.shape[1:])
        contents = cls(*np.pad(both, [(0, 0), *missing]))
        if not contents.weighted and (contents.w % 1).any():
            warn(
                f"{NAME}'s contents are not whole numbers, yet it has no variances of its own; "
                "the error takes them for counts of events, which is wrong if they are sums of "
                "weights"
            )
        return contents

    def __getitem__(self, cells: Any) -> Contents:
        return Contents(self.w[cells], self.w2[cells])

    @property
    def weighted(self) -> bool:
        """Whether any weight is not 1."""
        return not np.array_equal(self.w, self.w2)

    def transposed(self, order: list[int]) -> Contents:
        """Return them with the axes in this order."""
        return Contents(self.w.transpose(order), self.w2.transpose(order))

    def each(self) -> Iterator[Contents]:
        """Yield them along the first axis."""
        return map(Contents, self.w, self.w2)

    def by_scan_bin(self, n_axes: int) -> tuple[Contents, int]:
        """Put so many axes, which follow the first, in front as one; and count their flow."""
        inner = (slice(None), *[slice(1, -1)] * n_axes)
        flow = np.ones(self.w.shape, dtype=bool)
        flow[inner] = False
        shape = len(self.w), -1, *self.w.shape[1 + n_axes :]
        binned = (sums[inner].reshape(shape).swapaxes(0, 1) for sums in (self.w, self.w2))
        return Contents(*binned), self[flow].count()

    def count(self) -> int:
        """Return the effective number of events, which for unit weights is their number."""
        effective = round(float(ratio(self.w.sum() ** 2, self.w2.sum())))
        # Weights of both signs may cancel, but a filled bin holds at least one event.
        return max(effective, int(np.count_nonzero(self.w2)))

    def by_charge(self, axis: Any) -> Contents:
        """Keep, of the first axis, the bins of charge +1 and -1, and refuse events in any other."""
        both = np.array([self.w, self.w2])
        minus, plus = (index + 1 for index in charge_bins(NAME, axis))
        if ends_at_one(axis):
            # A charge of +1 is on the top edge, and so went to the overflow.
            both[:, plus] += both[:, -1]
            both[:, -1] = 0
        stray = Contents(*np.delete(both, [plus, minus], axis=1))
        if stray.w2.any():
            raise ValueError(
                f"{NAME} holds {stray.count():,} event(s) whose charge is neither +1 nor -1; fill "
                "+1 for the fermion and -1 for the antifermion. If that axis is not the charge, "
                "name it in `by`"
            )
        return Contents(*both[:, [plus, minus]])


def ends_at_one(axis: Any) -> bool:
    """Whether a charge of +1 lies on the axis's top edge."""
    return not axis.traits.discrete and bool(axis[len(axis) - 1][1] == 1)


def _missing_flow(axis: Any, size: int) -> tuple[int, int]:
    """Return how many flow bins an axis with this many contents lacks, below and above."""
    if size == len(axis) + 1:
        return (0, 1) if getattr(axis.traits, "underflow", False) else (1, 0)
    return (1, 1) if size == len(axis) else (0, 0)
