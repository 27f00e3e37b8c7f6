"""The density ``E(x, C) * (f + A C g)`` and its integrals, on tensors.

Wherever a tensor is taken, a number or an array will do, and is worked out at once.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

from .._model import quadrature
from .._model.common import AngularFunction, Array, Operand
from .._model.detector import PolynomialEfficiency, evaluate, horner
from .._model.histograms import Table
from .._model.shapes import Parabola, Shape, parabola
from . import unphysical

#: Keeps the density from rounding to below 0 where it touches 0.
_HEADROOM = 1 + 1e-15
_SIDES = {1.0: (0.0, 1.0), -1.0: (-1.0, 0.0)}


class Values(NamedTuple):
    """The current parameters: floats, or tensors where they are zfit parameters."""

    asymmetry: Operand
    a0: Operand | None
    #: Of a polynomial efficiency: its charge-blind part, and the part that C multiplies.
    blind: list[Operand]
    charged: list[Operand]


def _numpy(function: Callable[..., Array], x: Tensor, *others: Operand) -> Tensor:
    """Call a NumPy function at once if its input is known, and else when the graph runs."""
    if isinstance(x, np.ndarray):
        return function(x, *others)
    values = tf.numpy_function(lambda *a: np.array(function(*a)), [x, *others], tf.float64, False)
    return tf.ensure_shape(values, x.shape)


def _clip(x: Tensor, low: Tensor, high: Tensor) -> Tensor:
    if any(tf.is_tensor(value) for value in (x, low, high)):
        return tf.minimum(tf.maximum(as_tensor(x), as_tensor(low)), as_tensor(high))
    return np.clip(x, low, high)


def _sum(values: Tensor) -> Tensor:
    return tf.reduce_sum(values) if tf.is_tensor(values) else float(np.sum(values))


def as_tensor(value: Operand) -> Tensor:
    """Return a float64 tensor; TensorFlow would take a Python float as float32."""
    return tf.convert_to_tensor(value, dtype=tf.float64)


def side_widths(low: Tensor, high: Tensor) -> dict[float, Tensor]:
    """Return how much of a range on the charge axis belongs to C = +1 and to C = -1."""
    return {
        charge: _clip(high, start, stop) - _clip(low, start, stop)
        for charge, (start, stop) in _SIDES.items()
    }


def closed_at(
    function: AngularFunction | None, limits: tuple[float, float]
) -> AngularFunction | None:
    """Return a map in which an event on a limit falls into the bin inside; else the function.

    Edges that miss a limit only by rounding, as those of a regular axis do, count as on it.
    """
    if not isinstance(function, Table):
        return function
    low, high = limits
    edges = function.edges
    edges = np.where(abs(edges - low) <= 1e-9, low, edges)
    edges = np.where(abs(edges - high) <= 1e-9, np.nextafter(high, np.inf), edges)
    return Table(edges, function.values)


def _look_up(table: Table, x: Tensor, charge: Operand) -> Tensor:
    """Return a map's value for each event, and 0 beyond its edges."""
    edges = table.edges
    index = tf.searchsorted(as_tensor(edges[1:-1]), tf.reshape(x, [-1]), side="right")
    minus, plus = (tf.reshape(tf.gather(row, index), tf.shape(x)) for row in table.values)
    inside = tf.cast((x >= edges[0]) & (x <= edges[-1]), tf.float64)
    return inside * tf.where(as_tensor(charge) > 0, plus, minus)


def _power_integrals(low: Tensor, high: Tensor, heights: Operand, count: int) -> list[Tensor]:
    """Return ``∫ xⁿ dx`` for n below ``count``, summed over steps with these ends and heights."""
    integrals = []
    low_power = low
    high_power = high
    for n in range(count):
        integrals.append(_sum((high_power - low_power) * heights) / (n + 1))
        # Repeated products, because the gradient of a power is not defined at 0.
        low_power = low_power * low
        high_power = high_power * high
    return integrals


class Formula:
    """A shape times an efficiency. Limits may be numbers or, as in binned fits, tensors."""

    #: The observable's limits. Older dill files lack them.
    _limits: tuple[float, float] | None = None

    def __init__(
        self,
        shape: Shape,
        efficiency: AngularFunction | None,
        name: str,
        span: tuple[float, float],
        limits: tuple[float, float],
    ) -> None:
        self.shape = shape
        self.efficiency = efficiency
        self._name = name
        self._span = span
        self._limits = limits
        self._panels: dict[tuple[float, float, float], Array] = {}

    @cached_property
    def factor(self) -> AngularFunction | None:
        """The efficiency as it is evaluated; ``efficiency`` stays as given, for copies."""
        return closed_at(self.efficiency, self._limits or self._span)

    def limit(self, values: Values) -> Operand:
        """Return the largest physical |A|."""
        if tf.is_tensor(values.a0):
            closed = parabola(self.shape, values.a0)
            if closed:
                return closed.limit(tf.maximum)
        return self.shape.max_asymmetry

    def detection(self, x: Tensor, charge: Operand, values: Values) -> Tensor:
        """Return the efficiency."""
        if self.factor is None:
            return 1.0
        if isinstance(self.factor, PolynomialEfficiency):
            efficiency = horner(values.blind, x)
            if values.charged:
                efficiency = efficiency + charge * horner(values.charged, x)
            # Floating coefficients may stray; a density of 0 sends the minimizer back.
            return _clip(efficiency, 0.0, np.inf)
        if isinstance(self.factor, Table) and tf.is_tensor(x):
            return _look_up(self.factor, x, charge)
        if not isinstance(x, np.ndarray):
            charge = as_tensor(charge)
        return _numpy(partial(evaluate, self._name, self.factor), x, charge)

    def _shape(self, x: Tensor, charge: Operand, values: Values) -> tuple[Tensor, Tensor]:
        """Return ``f`` and ``C g``."""
        if closed := parabola(self.shape, values.a0):
            return closed.alpha * _HEADROOM + closed.beta * (x * x), charge * x
        return _numpy(self.shape.f, x) * _HEADROOM, charge * _numpy(self.shape.g, x)

    def parts(self, x: Tensor, charge: Operand, values: Values) -> tuple[Tensor, Tensor]:
        """Return ``E f`` and ``E C g``."""
        efficiency = self.detection(x, charge, values)
        even, odd = self._shape(x, charge, values)
        return efficiency * even, efficiency * odd

    def density(self, x: Tensor, charge: Operand, values: Values, scale: Operand = 1.0) -> Tensor:
        """Return ``scale * E * (f + A C g)``, with its sign."""
        closed = parabola(self.shape, values.a0)
        if not closed:
            even, odd = self.parts(x, charge, values)
            return scale * (even + values.asymmetry * odd)
        # Scaling the three coefficients spares one pass over the events.
        slope = values.asymmetry * scale * charge
        density = horner([closed.alpha * _HEADROOM * scale, slope, closed.beta * scale], x)
        return density if self.factor is None else density * self.detection(x, charge, values)

    def integrals(
        self, low: Tensor, high: Tensor, charge: float, values: Values
    ) -> tuple[Tensor, Tensor]:
        """Return the integrals of `parts` over cos θ, for one charge."""
        low = _clip(low, -1.0, 1.0)
        high = _clip(high, -1.0, 1.0)
        closed = parabola(self.shape, values.a0)
        if closed and isinstance(self.factor, PolynomialEfficiency | Table | None):
            return self._closed_integrals(closed, low, high, charge, values)
        nodes, weights = quadrature.rule(self._edges(low, high, charge))
        even, odd = self.parts(nodes, charge, values)
        return _sum(even * weights), _sum(odd * weights)

    def negative_part(self, low: Tensor, high: Tensor, charge: float, values: Values) -> Tensor:
        """Return ``∫ max(-density, 0)`` over cos θ, for one charge."""
        edges = as_tensor(self._edges(_clip(low, -1.0, 1.0), _clip(high, -1.0, 1.0), charge))
        nodes, weights = quadrature.rule(edges)
        weights = weights * self.detection(nodes, charge, values)

        def formula(x: Tensor) -> Tensor:
            even, odd = self._shape(x, charge, values)
            return even + values.asymmetry * odd

        # A step of the shape that lies on an edge belongs to neither panel.
        hair = 1e-9 * (edges[1:] - edges[:-1])
        by_panel = unphysical.negative_part(
            left=formula(edges[:-1] + hair),
            right=formula(edges[1:] - hair),
            areas=tf.reduce_sum(weights, axis=1),
            integrals=tf.reduce_sum(weights * formula(nodes), axis=1),
        )
        return tf.reduce_sum(by_panel)

    def _edges(self, low: Tensor, high: Tensor, charge: float) -> Tensor:
        """Return the edges of the panels between two limits."""
        # Panels cannot follow limits that are not known yet, so those of all the span are cut.
        start, stop = self._span if tf.is_tensor(low) or tf.is_tensor(high) else (low, high)
        return _clip(self.panels(start, stop, charge), low, high)

    def _closed_integrals(
        self, closed: Parabola, low: Tensor, high: Tensor, charge: float, values: Values
    ) -> tuple[Tensor, Tensor]:
        heights = 1.0
        if isinstance(self.factor, Table):
            edges = _clip(self.factor.edges, low, high)
            low = edges[:-1]
            high = edges[1:]
            minus, plus = self.factor.values
            # Bins beyond the limits have no width, but may hold NaN, as from 0 / 0 events.
            heights = np.nan_to_num(plus if charge > 0 else minus, posinf=0, neginf=0)
        pairs = zip_longest(values.blind or [1.0], values.charged, fillvalue=0.0)
        coefficients = [blind + charge * charged for blind, charged in pairs]
        integrals = _power_integrals(low, high, heights, count=len(coefficients) + 2)

        def moment(k: int) -> Tensor:
            """Return ``∫ E xᵏ dx``."""
            return sum(c * integrals[n + k] for n, c in enumerate(coefficients))

        even = closed.alpha * moment(0) + closed.beta * moment(2)
        odd = charge * moment(1)
        return even, odd

    def panels(self, low: float, high: float, charge: float) -> Array:
        """Return quadrature panels that suit the functions in this range."""
        key = (float(low), float(high), charge)
        if key not in self._panels:
            functions: list[Callable[[Array], Array]] = []
            if not parabola(self.shape, a0=0.0):
                functions += [self.shape.f, self.shape.g]
            if not isinstance(self.factor, PolynomialEfficiency | None):
                functions.append(partial(evaluate, self._name, self.factor, charge=charge))
            breaks = self.factor.edges if isinstance(self.factor, Table) else ()
            self._panels[key] = quadrature.panels(functions, float(low), float(high), breaks)
        return self._panels[key]
