"""The check of one asymmetry against a formula: what its diagnostics say."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._model.common import Array
from .base import HARMLESS, Check, alarm_at
from .diagnostics import MAP_POWERS, MAP_PROFILE, TREND_A, TREND_K, TREND_VARIANCE, Diagnostics


class _Residual(NamedTuple):
    """A sum that is 0 if the model holds."""

    total: float = 0.0
    variance: float = 0.0
    #: How far it moves if each bin of an efficiency map rises by its error, or the purity by its.
    by_map: Array | float = 0.0
    by_purity: float = 0.0

    @property
    def pull(self) -> float:
        variance = self.variance + self.by_purity * self.by_purity
        if isinstance(self.by_map, np.ndarray):
            variance += float(self.by_map @ self.by_map)
        return abs(self.total) / math.sqrt(variance) if variance > 0 else 0.0


_NONE = _Residual()
#: The fields of `Findings` that depend on the purity, and all its residuals.
_OF_THE_SHAPE = ("odd", "even", "slope", "curvature")
_RESIDUALS = (*_OF_THE_SHAPE, "charge", "angle")


@dataclass
class Findings(Check):
    """What the diagnostics of a bin say."""

    events: float
    #: Eq. 14, or the third moment against an uneven model's.
    odd: _Residual = _NONE
    #: The second moment against the model's, and `events` times the harm that a σ of it can do.
    even: _Residual = _NONE
    harm: float = 0.0
    #: Of the asymmetry against the angle.
    slope: _Residual = _NONE
    curvature: _Residual = _NONE
    #: The excess of one charge, and of one end of the detector.
    charge: _Residual = _NONE
    angle: _Residual = _NONE

    @classmethod
    def of(cls, sums: Diagnostics, asymmetry: float, symmetric: bool) -> Findings:
        """Compare the sums with the model at the measured asymmetry."""
        (w, s1, s2, s3, s4, *_), (w2, _, q2, q3, q4, _, q6), _ = sums.powers.tolist()
        if not (s2 > 0 and q2 > 0 and w > 0):
            return cls(0.0)
        a = asymmetry
        by_map = sums.by_map
        found = cls(w * w / w2)
        # The variances at A = 0 bound the true ones (Hoeffding), unless weights subtract events
        # of another asymmetry. The spread about the estimate shows that.
        excess = max(1.0, (q2 - 2 * a * q3 + a * a * q4) / q2)
        if sums.trend is not None:
            found.slope, found.curvature = _trend(sums.trend.tolist(), by_map, a, excess)
        if sums.profile is not None:
            total, observed, expected, (always, per_unit) = sums.profile.tolist()
            shifts = (0.0, 0.0) if by_map is None else by_map[MAP_PROFILE]
            # Either variance alone is too small in some samples of few events.
            found.even, found.odd = map(_Residual, total, map(max, observed, expected), shifts)
            found.harm = found.events * (always + per_unit * abs(a)) / w2
        if not symmetric:
            return found
        share = s4 / s2
        variance = abs(q6 - 2 * share * q4 + share * share * q2) + 1e-9 * q6
        found.odd = _Residual(s3 - share * s1, excess * variance)
        if by_map is not None:
            d1, d2, d3, d4 = by_map[MAP_POWERS]
            found.odd = found.odd._replace(by_map=d3 - a * d4 - share * (d1 - a * d2))
        if sums.charge is not None:
            c, h = sums.charge.tolist()
            found.charge = _Residual(c - a * h, excess * w2)
            found.angle = _Residual(h - a * c * s2 / w, excess * q2)
        return found

    @classmethod
    def of_charges(cls, sums: Diagnostics, feigned: float) -> Findings | None:
        """Return only those on the charges, unless a simulation's ``feigned`` asymmetry holds them.

        A simulation knows no charges. An excess of one charge beside one of an end feigns their
        product, and one charge that is lost at one end about as much as each excess.
        """
        weight, s1, s2 = sums.powers[0, :3].tolist()
        if not (weight > 0 and s2 > 0):
            return None
        found = cls.of(sums, s1 / s2, symmetric=True)
        charge = abs(found.charge.total / weight)
        end = abs(found.angle.total / s2)
        if 0.6 * feigned < charge * end < 1.6 * feigned or feigned > 0.6 * min(charge, end):
            return None
        return cls(found.events, charge=found.charge, angle=found.angle)

    def __add__(self, other: Findings) -> Findings:
        return self.pooled_with([other])

    def pooled_with(self, others: Sequence[Findings]) -> Findings:
        parts = [self, *others]
        pooled = Findings(sum(part.events for part in parts), harm=sum(part.harm for part in parts))
        for name in _RESIDUALS:
            fields = zip(*(getattr(part, name) for part in parts), strict=True)
            setattr(pooled, name, _Residual(*map(sum, fields)))
        return pooled

    def allowing_for(self, shifted: Findings, scale: float) -> Findings:
        """Allow for the purity's error, given the findings ``1 / scale`` of that error away."""
        allowed = replace(self)
        for name in _OF_THE_SHAPE:
            own = getattr(self, name)
            shift = scale * (getattr(shifted, name).total - own.total)
            setattr(allowed, name, own._replace(by_purity=shift))
        return allowed

    def fails(self, trials: int = 1) -> bool:
        alarm = alarm_at(trials)
        if self.slope.pull > alarm or self.curvature.pull > alarm or self._lopsidedness > alarm:
            return True
        even = self.even.pull
        if even <= alarm:
            return self.odd.pull > alarm
        # An even efficiency that does no harm still upsets an uneven model's third moment.
        return even * self.harm > HARMLESS * self.events or self.odd.pull > alarm + even

    @property
    def pulls(self) -> Array:
        # The two excesses do harm together only.
        names = _RESIDUALS if self._lopsidedness > 3 else _OF_THE_SHAPE
        found = np.zeros(len(_RESIDUALS))
        for i, residual in enumerate(getattr(self, name) for name in names):
            found[i] = math.copysign(residual.pull, residual.total)
        return found

    @property
    def _lopsidedness(self) -> float:
        """Either excess alone cancels. Both come from one charge that is lost at one end.

        That moves the value by about as many standard deviations as each of them has.
        """
        return min(self.charge.pull, self.angle.pull)


def _trend(
    trend: list[float], by_map: Array | None, asymmetry: float, excess: float
) -> tuple[_Residual, _Residual]:
    """Return the residuals weighted with q and with q², less what A and the first can explain."""
    k0, k1, k2 = trend[TREND_K]
    v0, v1, v2, v3, v4 = trend[TREND_VARIANCE]
    if not (k0 > 0 and v4 > 0):
        return _NONE, _NONE
    mean1 = k1 / k0
    mean2 = k2 / k0
    # Where all events have one angle, or two, the variances are all rounding.
    variance1 = abs(v2 - 2 * mean1 * v1 + mean1 * mean1 * v0) + 1e-9 * v2
    variance2 = v4 - 2 * mean2 * v2 + mean2 * mean2 * v0
    covariance = v3 - mean1 * v2 - mean2 * v1 + mean1 * mean2 * v0
    along = covariance / variance1
    variance2 = abs(variance2 - along * covariance) + 1e-9 * v4

    def combined(r0: Any, r1: Any, r2: Any) -> tuple[Any, Any]:
        first = r1 - mean1 * r0
        return first, r2 - mean2 * r0 - along * first

    first, second = combined(*trend[TREND_A])
    shifts = (0.0, 0.0)
    if by_map is not None:
        shifts = combined(*(by_map[TREND_A] - asymmetry * by_map[TREND_K]))
    return (
        _Residual(first, excess * variance1, shifts[0]),
        _Residual(second, excess * variance2, shifts[1]),
    )
