"""What a model implies for each event: its density and its score.

Every model's density can be written as ``p0 * (1 + A*u) / (1 + A*gamma)``. Here ``p0`` is the
density at A = 0, and gamma, the mean of u under p0, is the way the normalisation depends on A.
The estimators work with the score at A = 0, ``t = u - gamma``. For a perfect detector, gamma is
0 and t is the paper's C·h.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import quadrature
from .common import AngularFunction, Array, Mask, Operand
from .detector import checked_acceptance, evaluate
from .histograms import MapPieces, Table
from .shapes import A0_LIMIT, Parabola, Shape, parabola, ratio

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline

#: A0, if it is not the shape's own.
_A0 = float | Array | None
#: The relative step in 1/purity from which the purity's error is propagated.
PURITY_STEP = 1e-4


class Constants(NamedTuple):
    """Means under p0 that keep the closed forms unbiased. Arrays if A0 varies per event."""

    gamma: float | Array = 0.0
    #: <t³> / <t²>
    skew: float | Array = 0.0
    #: <q t²> / <q t>, with q = t² (t - skew)
    skew3: float | Array = 0.0
    #: <s> and <s t>, with s the sign of C·cos θ
    side_mean: float | Array = 0.0
    side_slope: float | Array = 0.0
    #: <t²>, <t³>, <t⁴>, <t⁶> and <t⁵>
    m2: float | Array = 0.0
    m3: float | Array = 0.0
    m4: float | Array = 0.0
    m6: float | Array = 0.0
    m5: float | Array = 0.0

    @classmethod
    def of(cls, probability: Array, u: Array, signed: Array) -> Constants:
        """Take the means over cells, given their probabilities at A = 0, u and C·cos θ."""
        side = np.sign(signed)
        p = probability / probability.sum()
        gamma = p @ u
        t = u - gamma
        skew = ratio(p @ t**3, p @ t**2)
        q = t * t * (t - skew)
        # With two cells, q and t are proportional up to a constant and q·t averages to 0.
        slope = p @ (q * t)
        skew3 = p @ (q * t * t) / slope if slope > 1e-12 * (p @ t**4) else 0.0
        moments = (p @ t**power for power in (2, 3, 4, 6, 5))
        return cls(*map(float, (gamma, skew, skew3, p @ side, p @ (side * t), *moments)))

    def symmetrised(self) -> Constants:
        """Return them with exactly 0 for those that a mirror symmetry cancels."""
        return Constants(side_slope=self.side_slope, m2=self.m2, m4=self.m4, m6=self.m6)


class CosineNodes(NamedTuple):
    """Quadrature nodes over the accepted angles and the charges."""

    x: Array
    charge: Array
    weight: Array


@dataclass(frozen=True, eq=False)
class Density:
    """The density of detected events in (cos θ, C) or, if ``signed``, in C·cos θ alone."""

    shape: Shape
    acceptance: tuple[float, float]
    efficiency: AngularFunction | None
    min_efficiency: float
    background_density: AngularFunction | None
    purity: float
    purity_error: float
    signed: bool

    @property
    def charges(self) -> tuple[float, ...]:
        """The values of C that its functions are asked for."""
        return (1.0,) if self.signed else (1.0, -1.0)

    @cached_property
    def functions(self) -> dict[str, AngularFunction]:
        """The efficiency and the background's density, as far as there are any."""
        named = {"efficiency": self.efficiency, "density": self.background_density}
        return {name: function for name, function in named.items() if function is not None}

    @cached_property
    def parabola(self) -> Parabola | None:
        """The shape's closed form, if it has one."""
        return parabola(self.shape)

    @cached_property
    def support(self) -> tuple[float, float]:
        """The part of the acceptance that all maps cover."""
        low, high = self.acceptance
        for name, function in self.functions.items():
            if isinstance(function, Table):
                low = max(low, function.edges[0])
                high = min(high, function.edges[-1])
                if low >= high:
                    raise ValueError(f"{name}, a {function}, misses acceptance {self.acceptance}")
        return float(low), float(high)

    def within(self, low: float, high: float) -> Density:
        """Return the density of events that were cut to this range before they reached us."""
        if low <= self.support[0] + 1e-9 and self.support[1] - 1e-9 <= high:
            return self
        narrowed = max(low, self.acceptance[0]), min(high, self.acceptance[1])
        even = not self.functions and abs(sum(narrowed)) + abs(sum(self.acceptance)) < 1e-9
        if self.purity < 1 and not even:
            raise ValueError(
                f"the events were cut to ({low:g}, {high:g}), which changes the purity of a model "
                f"with the acceptance {self.acceptance}; give the model "
                f"acceptance=({narrowed[0]:g}, {narrowed[1]:g}) and the purity within it"
            )
        return replace(self, acceptance=checked_acceptance(narrowed))

    def check_functions(self) -> None:
        """Evaluate efficiency and background all over the acceptance, which checks them."""
        x = quadrature.rule(self._panels)[0].ravel()
        for name in self.functions:
            self._evaluate(name, x, 1.0)

    def _evaluate(self, name: str, x: Array, charge: Operand) -> Array:
        function = self.functions[name]
        if isinstance(function, Table):
            # An event on the acceptance's edge belongs to the map's bin inside, even if the two
            # edges differ by a rounding.
            low, high = self.support
            x = np.where((x < low) | (x > high), x, np.clip(x, low + 1e-12, high - 1e-12))
        return evaluate(name, function, x, charge)

    def detection(self, x: Array, charge: Operand) -> Array:
        """Return the efficiency, with 0 wherever it is below the threshold."""
        if self.efficiency is None:
            return np.ones_like(x)
        efficiency = self._evaluate("efficiency", x, charge)
        return np.where(efficiency < self.min_efficiency, 0.0, efficiency)

    def passes_threshold(self, x: Array, charge: Operand) -> Mask:
        """Whether the efficiency reaches the model's threshold."""
        if not self.min_efficiency:
            return np.ones(x.shape, dtype=bool)
        return self.detection(x, charge) > 0

    def background(self, x: Array, charge: Operand) -> Array:
        """Return the background's own density, not normalised."""
        return self._evaluate("density", x, charge) * self.passes_threshold(x, charge)

    def even(self, x: Array, a0: _A0 = None) -> Array:
        """Return f, for a per-event A0 if one is given."""
        closed = self.parabola if a0 is None else parabola(self.shape, a0)
        return closed.f(x) if closed else self.shape.f(x)

    def gamma(self, a0: _A0 = None) -> float | Array:
        """Return G/F, the relative change of the accepted signal per unit of A."""
        return 0.0 if self.symmetric else self._odd_integral / self.even_integral(a0)

    def score(self, x: Array, charge: Array | None, a0: Array | None = None) -> Array:
        """Return t for accepted events; ``charge`` is ``None`` for C·cos θ."""
        if self.background_density is not None:
            p0, p1 = self.densities(x, 1.0 if charge is None else charge, a0)
            return ratio(p1, p0)
        # The efficiency cancels in p1/p0, which leaves purity * (C h - gamma).
        if self.parabola:
            t = self.even(x, a0)
            np.divide(x, t, out=t)
        else:
            t = self.shape.h(x)
        if charge is not None:
            t *= charge
        if not self.symmetric:
            t -= self.gamma(a0)
        if self.purity != 1:
            t *= self.purity
        return t

    def densities(self, x: Array, charge: Operand, a0: _A0 = None) -> tuple[Array, Array]:
        """Return p0 and ``p1 = p0 * t``; the density is ``p0 + p1 * A / (1 + A*gamma)``."""
        signal, odd, background = self.components(x, charge, a0)
        p0 = self.purity * signal + (1 - self.purity) * background
        return p0, self.purity * (odd - self.gamma(a0) * signal)

    def probability(self, x: Array, charge: Operand, asymmetry: float, a0: _A0 = None) -> Array:
        """Return the normalised density of signal plus background."""
        p0, p1 = self.densities(x, charge, a0)
        return p0 + p1 * (asymmetry / (1 + asymmetry * self.gamma(a0)))

    def components(self, x: Array, charge: Operand, a0: _A0 = None) -> tuple[Array, Array, Array]:
        """Return ``E f / F``, ``E C g / F`` and the normalised background."""
        low, high = self.support
        inside = (x >= low) & (x <= high)
        x = np.where(inside, x, (low + high) / 2)
        scale = inside / self.even_integral(a0)
        if self.efficiency is not None:
            scale = scale * self.detection(x, charge)
        signal = background = scale * self.even(x, a0)
        if self.background_density is not None:
            background = inside * self.background(x, charge) / self._background_integral
        return signal, scale * charge * self.shape.g(x), background

    @cached_property
    def uncertain_map(self) -> Table | None:
        """The efficiency, if it is a map with errors."""
        table = self.efficiency
        return table if isinstance(table, Table) and table.relative_errors is not None else None

    def map_shifts(self, x: Array, charge: Operand, a0: _A0 = None) -> MapPieces | None:
        """Return each point's bin of such a map, and by what share its error moves p0 there."""
        table = self.uncertain_map
        if table is None or table.relative_errors is None:
            return None
        errors = table.relative_errors
        bins = table.index(x)
        if len(errors) > 1:
            bins += errors.shape[1] * np.greater(charge, 0)
        shifts = errors.ravel()[bins]
        if self.background_density is not None:  # The map does not change that.
            signal, _, background = self.components(x, charge, a0)
            signal = self.purity * signal
            shifts *= ratio(signal, signal + (1 - self.purity) * background)
        return MapPieces(slice(None), bins, shifts, errors.size)

    @cached_property
    def _panels(self) -> Array:
        tables = [f for f in self.functions.values() if isinstance(f, Table)]
        low, high = self.support
        integrands: list[Callable[[Array], Array]] = []
        if not self.parabola:
            integrands += [self.shape.f, self.shape.g]
        for charge in self.charges:
            if self.efficiency is not None:
                integrands.append(partial(self.detection, charge=charge))
            if self.background_density is not None:
                integrands.append(partial(self.background, charge=charge))
        breaks = [-low, -high, *(edge for table in tables for edge in table.edges)]
        return quadrature.panels(integrands, low, high, breaks)

    def grid(self, edges: ArrayLike = ()) -> CosineNodes:
        """Return quadrature nodes, with no panel reaching across one of ``edges``."""
        panels = np.union1d(self._panels, np.clip(edges, *self.support))
        nodes, weights = (array.ravel() for array in quadrature.rule(panels))
        n = len(self.charges)
        return CosineNodes(
            np.tile(nodes, n), np.repeat(self.charges, len(nodes)), np.tile(weights, n)
        )

    @cached_property
    def nodes(self) -> CosineNodes:
        """The grid with no further edges."""
        return self.grid()

    def _signal_integral(self, values: Array) -> float:
        x, charge, weight = self.nodes
        return float(weight @ (self.detection(x, charge) * values))

    def even_integral(self, a0: _A0 = None) -> float | Array:
        """Return F, the integral of efficiency times f, summed over the charges."""
        if a0 is None:
            return self._even_integral
        at_zero, at_one = self._even_integrals_by_a0
        return at_zero + a0 * (at_one - at_zero)

    @cached_property
    def _even_integral(self) -> float:
        integral = self._signal_integral(self.even(self.nodes.x))
        if integral <= 0:
            raise ValueError("the efficiency is 0, or below min_efficiency, in all the acceptance")
        return integral

    @cached_property
    def _even_integrals_by_a0(self) -> list[float]:
        return [self._signal_integral(self.even(self.nodes.x, a0)) for a0 in (0.0, 1.0)]

    @cached_property
    def _odd_integral(self) -> float:
        return self._signal_integral(self.nodes.charge * self.shape.g(self.nodes.x))

    @cached_property
    def _background_integral(self) -> float:
        x, charge, weight = self.nodes
        integral = float(weight @ self.background(x, charge))
        if integral <= 0:
            raise ValueError("the background's density is 0 in all the acceptance")
        return integral

    @cached_property
    def symmetric(self) -> bool:
        """Whether every event has an equally likely mirror image with the opposite u."""
        if not self.functions:
            return not self.signed or self.acceptance[0] == -self.acceptance[1]
        x, charge, weight = self.nodes
        signal, _, background = self.components(x, charge)
        for mirror in [(-x, charge)] + ([] if self.signed else [(x, -charge)]):
            mirrored_signal, _, mirrored_background = self.components(*mirror)
            mismatch = abs(signal - mirrored_signal) + abs(background - mirrored_background)
            if weight @ mismatch < 1e-9:
                return True
        return False

    def constants(self, a0: Array | None = None) -> Constants:
        """Return the model's constants, per event if A0 is."""
        if a0 is None:
            return self._constants
        return Constants(*self._constants_by_a0(a0).T)._replace(gamma=self.gamma(a0))

    def _integrate_constants(self, a0: float | None) -> Constants:
        x, charge, weight = self.nodes
        p0, p1 = self.densities(x, charge, a0)
        constants = Constants.of(weight * p0, ratio(p1, p0) + self.gamma(a0), charge * x)
        return constants.symmetrised() if self.symmetric else constants

    @cached_property
    def _constants(self) -> Constants:
        return self._integrate_constants(None)

    @cached_property
    def _constants_by_a0(self) -> CubicSpline:
        from scipy.interpolate import CubicSpline

        knots = A0_LIMIT * np.cos(np.linspace(np.pi, 0, 203)[1:-1])
        return CubicSpline(knots, [self._integrate_constants(a0) for a0 in knots])

    @cached_property
    def less_pure(self) -> Density:
        """The same density, with 1/purity larger by `PURITY_STEP`."""
        return replace(self, purity=self.purity / (1 + PURITY_STEP), purity_error=0.0)

    @cached_property
    def needs_both_charges(self) -> bool:
        """Whether a sample of one charge would be read wrongly, the detector not being even."""
        return not self.signed and not replace(self, signed=True).symmetric

    @cached_property
    def unevenness(self) -> float:
        """The share of the information on A that is lost if an even efficiency is unknown."""
        if self.symmetric:
            return 0.0
        x, charge, weight = self.nodes
        p0, p1 = self.densities(x, charge)
        q0, q1 = self.densities(*((-x, charge) if self.signed else (x, -charge)))
        return float(weight @ (p0 * ratio(p1 + q1, p0 + q0) ** 2) / (weight @ ratio(p1 * p1, p0)))

    @cached_property
    def needs_charge(self) -> bool:
        """Whether C·cos θ alone is ambiguous: is it one charge, or both folded together?"""
        if not (self.signed and self.functions):
            return False
        x, _, weight = self.nodes
        for name, function in self.functions.items():
            try:
                plus, minus = (self._evaluate(name, x, charge) for charge in (1.0, -1.0))
                folded = plus + evaluate(name, function, -x, -1.0)
            except ValueError:  # It is defined for one charge or one side only, which settles it.
                continue
            shapes = [ratio(values, weight @ values) for values in (plus, minus, folded)]
            if minus.any() and all(weight @ abs(s - shapes[0]) > 1e-6 for s in shapes[1:]):
                return True
        return False
