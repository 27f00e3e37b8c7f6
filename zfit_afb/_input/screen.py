"""The checks and cuts on events: none is used unchecked, and none is dropped without a count."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from .._model.bases import Angle, Polar, angles_of
from .._model.common import Array, Invalid, InvalidEventsError, Mask
from .._model.density import Density
from .._model.histograms import Grid
from .._model.region import Region
from .._model.shapes import A0_LIMIT
from .columns import Columns
from .totals import NOTHING, Counts

#: How far a cosine may exceed 1: a few roundings in float32.
ROUNDING = 1e-6
DROP_REMEDY = "Cut these events, or pass invalid='drop' to drop and count them"
#: The one angle of a single asymmetry.
(COSINE,) = angles_of(Polar())
#: Given the events as they came, as they were checked, and which of them are kept so far, it
#: returns those that the detector can have seen.
Detectable = Callable[[Columns, Columns, Mask], Mask]


@dataclass(frozen=True)
class Screen:
    """What events must pass to be used."""

    #: The columns that hold angles, and the acceptance in those that have one.
    angles: Mapping[str, Angle]
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    detectable: Detectable | None = None

    @classmethod
    def for_density(cls, density: Density) -> Screen:
        """Return the screen for one asymmetry."""
        detectable = partial(_within_maps, density) if density.functions else None
        return cls({COSINE.name: COSINE}, {COSINE.name: density.acceptance}, detectable)

    @classmethod
    def for_region(cls, region: Region) -> Screen:
        """Return the screen for the angles of a basis."""
        angles = {angle.name: angle for angle in region.angles}
        detectable = None if region.efficiency is None else partial(_with_efficiency, region)
        return cls(angles, dict(zip(angles, region.limits, strict=True)), detectable)

    def __call__(self, given: Columns, invalid: Invalid) -> tuple[Columns, Counts]:
        """Return the events that pass, and count the others.

        All columns but the charge become float64.
        """
        events = Columns()
        valid = []
        for name, values in given.items():
            events[name], usable = self.check(name, values, invalid)
            if usable is not None:
                valid.append(usable)
        inside = [
            (events[name] >= low) & (events[name] <= high)
            for name, (low, high) in self.limits.items()
            if (low, high) != (self.angles[name].low, self.angles[name].high)
        ]
        if not (valid or inside or self.detectable):
            return events, NOTHING
        usable = np.logical_and.reduce([np.ones(given.size, dtype=bool), *valid])
        keep = np.logical_and.reduce([usable, *inside])
        if self.detectable:
            keep = self.detectable(given, events, keep)
        n_usable = int(np.count_nonzero(usable))
        n_kept = int(np.count_nonzero(keep))
        if n_kept < given.size:
            events = events.take(np.flatnonzero(keep))
        return events, Counts(outside=n_usable - n_kept, dropped=given.size - n_usable)

    def check(self, name: str, values: np.ndarray, invalid: Invalid) -> tuple[Array, Mask | None]:
        """Return a column as it is used, and which entries are valid unless all are."""
        if name != "charge":
            values = values.astype(np.float64, copy=False)
        if name in self.angles:
            return _within_range(self.angles[name], name, values, invalid)
        return values, usable_entries(name, values, invalid)


def _within_range(angle: Angle, name: str, x: Array, invalid: Invalid) -> tuple[Array, Mask | None]:
    # A NaN fails these comparisons too, so most blocks need no more than this.
    if not len(x) or (angle.low <= np.minimum.reduce(x) and np.maximum.reduce(x) <= angle.high):
        return x, None
    slack = ROUNDING * (angle.high - angle.low) / 2
    if angle.kind == "azimuth":  # It may be given from 0 to 2π.
        x = np.where((x > math.pi + slack) & (x <= 2 * math.pi + slack), x - 2 * math.pi, x)
    valid = (x >= angle.low - slack) & (x <= angle.high + slack)
    if invalid == "raise":
        problem = f"missing, not finite or not between {angle.low:.6g} and {angle.high:.6g}"
        hint = "It must be in radians. " if angle.kind == "azimuth" else ""
        if angle.kind == "cosine":
            problem = "missing, not finite or beyond ±1"
            hint = "It must be the cosine, not the angle or a code for 'undefined'. "
        refuse(name, x, ~valid, problem, hint + DROP_REMEDY)
    return np.clip(x, angle.low, angle.high), valid


class _Rule(NamedTuple):
    holds: Callable[[Array], Mask]
    problem: str
    remedy: str


#: Finite values that break these rules are a misunderstanding, so they are never dropped.
_RULES = {
    "charge": _Rule(
        lambda c: abs(c) == 1,
        "neither +1 nor -1",
        "Pass +1 for the fermion (such as the μ⁻) and -1 for the antifermion: 2*c - 1 converts "
        "a 0/1 coding, and np.sign a PDG id",
    ),
    "dilution": _Rule(
        lambda d: abs(d) <= 1 + ROUNDING,
        "beyond ±1",
        "A dilution is 1 - 2*mistag or a polarisation, as a fraction",
    ),
    "a0": _Rule(lambda a0: abs(a0) < A0_LIMIT, "not between -2 and 2", "Only there is f positive"),
    "signal_probability": _Rule(
        lambda p: (p >= 0) & (p <= 1), "outside [0, 1]", "Pass sWeights as weights, not here"
    ),
}


def usable_entries(name: str, values: Array, invalid: Invalid) -> Mask | None:
    """Return which entries of a column that is no angle can be used, or ``None`` if all can."""
    rule = _RULES.get(name)
    usable = rule.holds(values) if rule else np.isfinite(values)
    if np.count_nonzero(usable) == len(usable):
        return None
    if rule:
        refuse(name, values, ~usable & np.isfinite(values), rule.problem, rule.remedy)
    if invalid == "raise":
        refuse(name, values, ~usable, "missing or not finite", DROP_REMEDY)
    return usable


def refuse(name: str, values: Array, bad: Mask, problem: str, remedy: str) -> None:
    """Raise if any entry is bad."""
    if bad.any():
        index = int(bad.argmax())
        raise InvalidEventsError(name, problem, int(bad.sum()), index, float(values[index]), remedy)


def _within_maps(density: Density, _: Columns, events: Columns, keep: Mask) -> Mask:
    """Apply a model's efficiency threshold, and refuse events that the model rules out."""
    x = events["cos_theta"]
    low, high = density.support
    problem = f"outside the map of {' or '.join(density.functions)}"
    remedy = f"Extend the map, or cut these events with acceptance=({low:g}, {high:g})"
    refuse("cos_theta", x, keep & ((x < low) | (x > high)), problem, remedy)
    if density.efficiency is None:
        return keep
    charge = 1.0 if density.signed else events["charge"][keep].astype(np.float64)
    seen = density.detection(x[keep], charge) > 0
    if density.background_density is not None and density.purity < 1:
        seen |= density.background(x[keep], charge) > 0
    unseen = keep.copy()
    unseen[keep] = ~seen
    if not density.min_efficiency:
        remedy = "Correct the efficiency, or cut such regions with min_efficiency"
        refuse("cos_theta", x, unseen, "in a region of zero efficiency", remedy)
    return keep & ~unseen


def _with_efficiency(region: Region, given: Columns, events: Columns, keep: Mask) -> Mask:
    """Refuse events that the efficiency of a basis rules out."""
    angles = [events[angle.name][keep] for angle in region.angles]
    if region.angles[-1].kind == "azimuth" and not isinstance(region.efficiency, Grid):
        _refuse_other_turn(region, given[region.angles[-1].name][keep], angles)
    unseen = keep.copy()
    unseen[keep] = region.detection(*angles) == 0
    first = region.angles[0].name
    remedy = "Correct the efficiency, or cut these events"
    refuse(first, events[first], unseen, "in a region of zero efficiency", remedy)
    return keep


def _refuse_other_turn(region: Region, given_phi: Array, angles: list[Array]) -> None:
    """Refuse a φ up to 2π if the efficiency tells it from φ - 2π: either may be meant."""
    beyond = given_phi > math.pi + 1e-5
    if not beyond.any():
        return
    *others, phi = (values[beyond] for values in angles)
    turned = region.detection(*others, phi + 2 * math.pi)
    if not np.allclose(region.detection(*others, phi), turned):
        raise ValueError(
            "phi is given up to 2π, but the efficiency is called with -π to π and differs "
            "between the two; give both from -π to π"
        )
