"""The check of one asymmetry beside a simulation: the data against the reweighted simulation.

In each bin of |cos θ| both samples give ``Σ w·t / Σ w·t²``, the ratio that the estimate takes from
all angles. An efficiency that is the same on both sides cancels in it, as it does in the estimate.
Where the detector is not even it no longer does, and the samples' shares of the bins matter too.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._model.common import Additive, Array
from .._model.shapes import ratio
from .base import FALSE_ALARMS, HARMLESS, Check
from .findings import Findings
from .goodness import MIN_EVENTS, GoodnessOfFit

#: The rows of `SidedSums`: Σw·t, Σw·t², Σw²·t², Σw²·t³ and Σw²·t⁴.
T1_W, T2_W, T2_W2, T3_W2, T4_W2 = range(5)
FORWARD, BACKWARD = range(2)
#: The variance that both samples suggest counts as much as so many events on the rarer side.
_PRIOR_EVENTS = 10


class AngularBins(NamedTuple):
    """Equal bins of |cos θ|, from 0 to an edge."""

    size: int
    edge: float

    def cell(self, t: Array, cos_theta: Array) -> np.ndarray:
        """Return each event's place in a flat table by side and bin."""
        cell = (abs(cos_theta) * (self.size * (1 - 1e-12) / self.edge)).astype(np.intp)
        cell += self.size * (t < 0)
        return cell


@dataclass
class SidedSums(Additive):
    """By row, side and bin of |cos θ|."""

    table: Array

    @classmethod
    def of(cls, bins: AngularBins, t: Array, cos_theta: Array, w: Array, w2: Array) -> SidedSums:
        """Sum over a block."""
        a = w * t
        aa = w2 * t * t
        ak = aa * t
        cell = bins.cell(t, cos_theta)
        rows = [np.bincount(cell, row, 2 * bins.size) for row in (a, a * t, aa, ak, ak * t)]
        return cls(np.reshape(rows, (len(rows), 2, bins.size)))


@dataclass
class Comparison(Additive, Check):
    """Each field has an entry for every bin of |cos θ|. Bins that were joined share the first."""

    #: The data's effective events. And the same, but 0 where all events have one t, as in a
    #: histogram's cell with no mirror image, so that the ratio says nothing.
    events: Array
    informative: Array
    #: The data's ``Σ w·(t - r·t²)`` for the simulation's ratio r. Its variance from both samples,
    #: and the same, but no less than their scatter shows.
    residual: Array
    variance: Array
    cautious: Array
    #: By how much the data's Σ w·t² exceeds the simulation's, and the variance of that.
    excess: Array
    excess_variance: Array
    #: What those excesses make of the noise in r, as a variance of the residuals' sum.
    noise: Array
    #: For plots, in the data: Σ w·t and Σ w·|t|.
    signed: Array
    absolute: Array
    #: The data's excess of one charge and of one end, unless the simulation allows for it.
    charges: Findings | None = None

    @classmethod
    def of(cls, data: SidedSums, simulated: SidedSums) -> Comparison | None:
        """Compare the two, unless the simulated events are too few."""
        starts = _starts(_effective_events(simulated.table.sum(axis=1)))
        if not starts:
            return None
        ours, theirs = (np.add.reduceat(each.table, starts, axis=2) for each in (data, simulated))
        seen = ours.sum(axis=1)
        predicted = theirs.sum(axis=1)
        r = ratio(predicted[T1_W], predicted[T2_W])
        scale = ratio(seen[T2_W], predicted[T2_W]) ** 2
        own, simulation = _variances(ours, theirs, r)
        variance = own + scale * simulation
        excess = seen[T2_W] - predicted[T2_W]
        # A bin that the data have left empty has no spread of its own.
        least = predicted[T2_W] * ratio(seen[T4_W2].sum(), seen[T2_W].sum())
        events = _effective_events(seen)
        fields = {
            "events": events,
            "informative": np.where(_spread(predicted, r) > 1e-9 * predicted[T2_W2], events, 0.0),
            "residual": seen[T1_W] - r * seen[T2_W],
            "variance": variance,
            "cautious": np.maximum(variance, _spread(seen, r) + scale * _spread(predicted, r)),
            "excess": excess,
            "excess_variance": np.maximum(seen[T4_W2], least) + predicted[T4_W2],
            "noise": ratio(excess, predicted[T2_W]) ** 2 * simulation,
            "signed": seen[T1_W],
            "absolute": ours[T1_W, FORWARD] - ours[T1_W, BACKWARD],
        }
        table = np.zeros((len(fields), data.table.shape[2]))
        table[:, starts] = list(fields.values())
        return cls(**dict(zip(fields, table, strict=True)), charges=None)

    def pooled_with(self, others: Sequence[Comparison]) -> Comparison:
        return sum(others, self)

    def fails(self, trials: int = 1) -> bool:
        alarm = FALSE_ALARMS / trials
        if self.charges is not None and self.charges.fails(trials):
            return True
        if _p_value(self.residual, self.cautious, self.informative) < alarm:
            return True
        shares = _p_value(self.excess, self.excess_variance, self.events)
        return shares < alarm and self._shares_matter()

    @property
    def pulls(self) -> Array:
        charges = (self.charges or Findings(0.0)).pulls
        return np.append(ratio(self.residual, np.sqrt(self.cautious)), charges)

    def _shares_matter(self) -> bool:
        """Whether it harms the value that the samples share the bins differently."""
        if self.informative.sum() < 0.9 * self.events.sum():
            return True
        # The residuals would sum to 0 if they shared them alike. So their sum is how far the
        # difference has moved the estimate's equation.
        moved = abs(self.residual.sum())
        harmless = HARMLESS * math.sqrt(self.cautious.sum())
        return bool(moved >= max(harmless, 4 * math.sqrt(self.noise.sum())))

    def goodness_of_fit(self, bins: AngularBins) -> GoodnessOfFit | None:
        """Return the test of the ratios, or ``None`` if the events fill fewer than two bins."""
        from scipy.special import chdtrc

        starts = _starts(self.informative)
        if len(starts) < 2:
            return None
        rows = [self.residual, self.variance, self.signed, self.absolute]
        residual, variance, signed, absolute = np.add.reduceat(rows, starts, axis=1)
        chi2 = _chi2(residual, variance)
        return GoodnessOfFit(
            chi2=chi2,
            ndf=len(starts) - 1,
            p_value=float(chdtrc(len(starts) - 1, chi2)),
            third_moment_pull=math.nan,
            edges=np.linspace(0, bins.edge, bins.size + 1)[[*starts, -1]],
            asymmetry=ratio(signed, absolute),
            error=ratio(np.sqrt(variance), abs(absolute)),
            expected=ratio(signed - residual, absolute),
            signed=True,
        )


def _effective_events(sums: Array) -> Array:
    return ratio(np.maximum(sums[T2_W], 0) ** 2, sums[T4_W2])


def _spread(sums: Array, r: Array) -> Array:
    """Return ``Σ w² (t - r·t²)²``."""
    return np.asarray(np.maximum(sums[T2_W2] - 2 * r * sums[T3_W2] + r * r * sums[T4_W2], 0))


def _variances(data: Array, simulated: Array, r: Array) -> list[Array]:
    """Return each sample's variance of ``Σ w·(t - r·t²)``, given its sums by side.

    A bin short of events on its rarer side has a large residual, and seems to have little spread.
    So where that side has few, both samples together say how the events fall on the sides.
    """
    samples = [data, simulated]
    totals = [sums.sum(axis=1) for sums in samples]
    events = [_effective_events(total) for total in totals]

    def pooled(numerators: list[Array], row: int) -> Array:
        """Return the mean over the samples of something by side, per unit of one of the sums."""
        pairs = zip(events, numerators, totals, strict=True)
        terms = [n * ratio(part, total[row]) for n, part, total in pairs]
        return ratio(np.sum(terms, axis=0), np.sum(events, axis=0))

    sides = pooled([sums[T2_W] for sums in samples], T2_W).clip(0, 1)
    spreads = pooled([_spread(sums, r) for sums in samples], T2_W2)
    per_unit = (sides * ratio(spreads, pooled([sums[T2_W2] for sums in samples], T2_W2))).sum(
        axis=0
    )
    variances = []
    for n, total in zip(events, totals, strict=True):
        rare = n * sides.min(axis=0)
        both = rare * _spread(total, r) + _PRIOR_EVENTS * per_unit * total[T2_W2]
        variances.append(both / (rare + _PRIOR_EVENTS))
    return variances


def _starts(events: Array) -> list[int]:
    """Return the first bin of each group that holds enough events. The last takes the rest."""
    starts = []
    start = 0
    count = 0.0
    for number, own in enumerate(events.tolist()):
        count += own
        if count >= MIN_EVENTS:
            starts.append(start)
            start = number + 1
            count = 0.0
    return starts


def _p_value(residuals: Array, variances: Array, events: Array) -> float:
    """Return that of bins which are joined until they hold enough events, or 1 if too few do."""
    from scipy.special import chdtrc

    starts = _starts(events)
    if len(starts) < 2:
        return 1.0
    residuals, variances = np.add.reduceat([residuals, variances], starts, axis=1)
    return float(chdtrc(len(starts) - 1, _chi2(residuals, variances)))


def _chi2(residuals: Array, variances: Array) -> float:
    """Return that of residuals whose sum the estimate has fixed."""
    return float(
        ratio(residuals**2, variances).sum() - ratio(residuals.sum() ** 2, variances.sum())
    )
