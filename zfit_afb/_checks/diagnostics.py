"""Sums that every estimate takes beside its method's, to see whether its result can be trusted.

An even model relies only on each event having an equally likely mirror image. Two things can show
that false: the third moment (eq. 14), and a sample that is lopsided in both charge and angle.

Any other model relies on knowing the whole density, and so does counting. Then the second and third
moment of the score are compared with the model's, in combinations that do not depend on A.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from operator import attrgetter
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .._model.arrays import dot
from .._model.common import Additive, Array
from .._model.scores import Scores, cubes
from .base import FALSE_ALARMS, HARMLESS, Check
from .spread import spread_sums

#: The highest power of t that is summed.
HIGHEST = 6


@dataclass
class Diagnostics(Additive):
    """The sums of one bin."""

    #: Σ w·tᵏ, Σ w²·tᵏ and Σ w³·tᵏ by k. Unused powers may be left at 0.
    powers: Array
    #: Σ w·C and Σ w·C·t if charges were given, with C flipped where the dilution is negative.
    charge: Array | None = None
    #: The rows of `_profile`, if the estimate relies on the whole density.
    profile: Array | None = None
    #: The `spread_sums`, if the model is uneven.
    spread: Array | None = None

    @classmethod
    def of(cls, scores: Scores, *, relies_on_detector: bool = False) -> Diagnostics:
        """Sum over a block. A method may rely on the whole detector even if the model is even."""
        sums = cls(power_sums(scores.t, scores.w, scores.w2))
        w = np.ones(len(scores.t)) if scores.w is None else scores.w
        if scores.charge is not None and not scores.density.signed:
            # A polarisation of either sign mends an excess of one charge.
            signs = w * scores.charge
            if scores.dilution is not None:
                np.negative(signs, out=signs, where=scores.dilution < 0)
            sums.charge = np.array([signs.sum(), dot(signs, scores.t)])
        shaped = relies_on_detector or scores.density.background_density is not None
        if shaped or not scores.symmetric:
            sums.profile = _profile(scores, w, w if scores.w2 is None else scores.w2, shaped)
        if not scores.symmetric:
            sums.spread = spread_sums(scores)
        return sums

    def __add__(self, other: Diagnostics) -> Diagnostics:
        total = super().__add__(other)
        # Older summaries lack it, and it must cover the same events as the rest.
        if self.spread is None or other.spread is None:
            total.spread = None
        return total

    def effective_events(self) -> float:
        """Return how many events of equal weight and sensitivity would say as much."""
        s2 = self.powers.item(0, 2)
        q4 = self.powers.item(1, 4)
        return float(s2 * s2 / q4) if q4 > 0 else math.inf

    def skewness(self, asymmetry: float) -> float:
        """Return what unequal weights add to that of ``Σ w·(t - A·t²)``, the sum of eq. 15."""
        once, twice, thrice = self.powers
        square = np.array([1, -2 * asymmetry, asymmetry**2])
        cube = np.array([1, -3 * asymmetry, 3 * asymmetry**2, -(asymmetry**3)])
        variance = twice[2:5] @ square
        if not (variance > 0 and once[2] > 0):
            return 0.0
        # Events with weights that know nothing of their side would give the second term.
        third = thrice[3:] @ cube - (once[3:] @ cube) * (thrice[2] / once[2])
        return float(third / variance**1.5) if math.isfinite(third) else 0.0


def power_sums(t: Array, w: Array | None, w2: Array | None) -> Array:
    """Return Σ w·tᵏ, Σ w²·tᵏ and Σ w³·tᵏ by k."""
    square = t * t
    factors = [np.ones(len(t)), t, square, square * t]
    pairs = [(factors[k // 2], factors[k - k // 2]) for k in range(HIGHEST + 1)]
    if w is None or w2 is None:
        return np.tile([dot(a, b) for a, b in pairs], (3, 1))
    terms = [a * b for a, b in pairs]
    return np.array([[dot(v, term) for term in terms] for v in (w, w2, cubes(w, w2))])


def _profile(scores: Scores, w: Array, w2: Array, shaped: bool) -> Array:
    """Return, for t² and t³ less their parts along 1 and t: the sum, and two of its variances.

    A last row says how far a mismatch of one standard deviation may move the value, at A = 0 and
    per unit of A. It is multiplied by Σw², so that it adds.
    """
    t, c = scores.undiluted, scores.undiluted_constants()
    m2 = np.maximum(c.m2, 1e-300)
    square = t * t
    residuals = square - c.m3 / m2 * t - m2, (square - c.m4 / m2) * t - c.m3
    # Two cells of a histogram leave nothing to test, and their variances are all rounding.
    expected = (
        c.m4 - m2**2 - c.m3**2 / m2 + 1e-9 * c.m4,
        c.m6 - c.m3**2 - c.m4**2 / m2 + 1e-9 * c.m6,
    )
    # Beside an uneven background, any mismatch may be a wrong purity, which feigns an asymmetry.
    exposed = not scores.symmetric and scores.density.background_density is not None
    uneven = 0.5 if exposed else min(scores.unevenness, 0.99)
    reach = math.sqrt(uneven / (1 - uneven)), shaped * np.mean(abs(expected[0] / m2) ** 0.5) / 2
    rows = [[dot(w, r) for r in residuals], [dot(w2 * r, r) for r in residuals]]
    return np.array([*rows, [np.sum(w2 * v) for v in expected], np.multiply(reach, w2.sum())])


class _Residual(NamedTuple):
    """A sum that is 0 if the model holds."""

    total: float = 0.0
    variance: float = 0.0
    #: How far it moves if the purity does by its error.
    shift: float = 0.0

    @property
    def pull(self) -> float:
        variance = self.variance + self.shift * self.shift
        return abs(self.total) / math.sqrt(variance) if variance > 0 else 0.0


_NONE = _Residual()


@dataclass
class Findings(Check):
    """What the diagnostics of a bin say."""

    events: float
    #: Eq. 14, or the third moment against an uneven model's.
    odd: _Residual = _NONE
    #: The second moment against the model's, and `events` times the harm that a σ of it can do.
    even: _Residual = _NONE
    harm: float = 0.0
    #: The excess of one charge, and of one end of the detector.
    charge: _Residual = _NONE
    angle: _Residual = _NONE

    @classmethod
    def of(cls, sums: Diagnostics, asymmetry: float, symmetric: bool) -> Findings:
        """Compare the sums with the model at the measured asymmetry."""
        (w, s1, s2, s3, s4, *_), (w2, _, q2, q3, q4, _, q6), _ = sums.powers.tolist()
        if not (s2 > 0 and q2 > 0 and w > 0):
            return cls(0.0)
        a, found = asymmetry, cls(w * w / w2)
        if sums.profile is not None:
            total, observed, expected, (always, per_unit) = sums.profile.tolist()
            # Either variance alone is too small in some samples of few events.
            found.even, found.odd = map(_Residual, total, map(max, observed, expected))
            found.harm = found.events * (always + per_unit * abs(a)) / w2
        if not symmetric:
            return found
        # The variances at A = 0 bound the true ones (Hoeffding), unless weights subtract events
        # of another asymmetry. The spread about the estimate shows that.
        excess, slope = max(1.0, (q2 - 2 * a * q3 + a * a * q4) / q2), s4 / s2
        variance = abs(q6 - 2 * slope * q4 + slope * slope * q2) + 1e-9 * q6
        found.odd = _Residual(s3 - slope * s1, excess * variance)
        if sums.charge is not None:
            c, h = sums.charge.tolist()
            found.charge = _Residual(c - a * h, excess * w2)
            found.angle = _Residual(h - a * c * s2 / w, excess * q2)
        return found

    def pooled_with(self, others: Sequence[Findings]) -> Findings:
        parts = [self, *others]

        def total(name: str) -> _Residual:
            numbers = itertools.chain.from_iterable(map(attrgetter(name), parts))
            return _Residual(*np.fromiter(numbers, float).reshape(-1, 3).sum(axis=0).tolist())

        events, harm = sum(part.events for part in parts), sum(part.harm for part in parts)
        return Findings(events, total("odd"), total("even"), harm, total("charge"), total("angle"))

    def allowing_for(self, shifted: Findings, scale: float) -> Findings:
        """Allow for the purity's error, given the findings ``1 / scale`` of that error away."""
        pairs = (self.odd, shifted.odd), (self.even, shifted.even)
        odd, even = (_Residual(a.total, a.variance, scale * (b.total - a.total)) for a, b in pairs)
        return Findings(self.events, odd, even, self.harm, self.charge, self.angle)

    def fails(self, trials: int = 1) -> bool:
        alarm, even = _alarm(trials), self.even.pull
        # Either excess alone cancels; together they move the value by their product.
        lopsided = (angle := self.angle.pull) > alarm and (charge := self.charge.pull) > alarm
        if lopsided and charge * angle > HARMLESS * math.sqrt(self.events):
            return True
        if even <= alarm:
            return self.odd.pull > alarm
        # An even efficiency that does no harm still upsets an uneven model's third moment.
        return even * self.harm > HARMLESS * self.events or self.odd.pull > alarm + even


@cache
def _alarm(trials: int) -> float:
    return -NormalDist().inv_cdf(FALSE_ALARMS / 2 / trials)
