"""The first and second derivatives of one factor, by finite differences.

Unlike TensorFlow's gradients, they suit any PDF, and give the derivative at each event.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..._model.common import Array

#: A difference should change a density by about this share. The central differences are then
#: right to 1e-6, and rounding matters little even in a model that is computed less precisely.
_CHANGE = 2e-3
#: Gives a function as it is at one point. Near that point it need hold to second order only.
Around = Callable[[Array], Callable[[Array], Array]]


class Axis(NamedTuple):
    """A parameter that floats."""

    #: Its place in the vector x of the fit.
    row: int
    low: float
    high: float
    #: A guess at its error.
    stepsize: float


class Factor:
    """A function of a few parameters, as a function of the vector x of all that float."""

    def __init__(self, around: Around, values: Array, axes: Mapping[int, Axis]) -> None:
        """``values`` are the function's arguments, and ``axes`` those that float, by position."""
        self._around = around
        self._values = values
        self._floating = list(axes)
        self.axes = list(axes.values())
        self.rows = np.array([axis.row for axis in self.axes], dtype=int)
        #: For the differences. Each point starts from those that suited the one before.
        self.steps = [0.03 * axis.stepsize for axis in self.axes]
        self._last: tuple[bytes, Array, Callable[[Array], Array]] | None = None

    def __call__(self, x: Array) -> Array:
        value, _ = self.around(x)
        return value

    def around(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Return its value, and the function of its own floating parameters near this point."""
        own = x[self.rows]
        if self._last is None or self._last[0] != own.tobytes():
            near = self._around(self._with(own))
            self._last = own.tobytes(), near(self._values), lambda at: near(self._with(at))
        return self._last[1:]

    def _with(self, own: Array) -> Array:
        self._values[self._floating] = own
        return self._values


class Differences:
    """A factor around one point.

    Each parameter has a near and a far node: one step up and one down, or at a limit one and two
    steps inwards. A step of the fit needs only the near ones, and the Hessian needs both.

    Parameters
    ----------
    sensitivity
        The relative change of each event's rate, for a change of the factor by 1. ``None`` stands
        for a constraint, which always takes both nodes, since its slope is 0 at its own minimum.
    """

    def __init__(self, factor: Factor, x: Array, sensitivity: Array | None) -> None:
        self._factor = factor
        self._own = x[factor.rows]
        self._value, self._nearby = factor.around(x)
        self._sensitivity = sensitivity
        self._total = float(abs(self._value).sum()) or math.inf
        count = len(self._own)
        self._near = np.empty(count)
        self._far = np.empty(count)
        #: The first derivatives, with a row for each parameter and a column for each event.
        self.slopes = np.empty((count, len(self._value)))
        self._bends = np.empty(count)
        for i in range(count):
            self._choose_step(i)

    def _change(self, nodes: Array, *moved: int) -> Array:
        own = self._own.copy()
        for i in moved:
            own[i] += nodes[i]
        return self._nearby(own) - self._value

    def _choose_step(self, i: int) -> None:
        """Find a step that changes the factor by about `_CHANGE`, whatever its unit."""
        axis = self._factor.axes[i]
        longest = (axis.high - axis.low) / 4
        shortest = min(1e-11 * abs(self._own[i]), longest)
        step = self._factor.steps[i]
        for attempt in range(10):
            step = min(max(step, shortest), longest)
            size = self._try(i, step) / _CHANGE
            too_long = not size < 4 and step > shortest
            too_short = size < 0.03 and step < longest and attempt < 3
            step /= min(max(size, 1e-3), 1e3) if math.isfinite(size) else 1e3
            if not (too_long or too_short):
                break
        if size > 0:
            self._factor.steps[i] = step

    def _try(self, i: int, step: float) -> float:
        """Take the differences for one step, and return the relative change that it makes."""
        value = self._own[i]
        axis = self._factor.axes[i]
        if axis.low <= value - step and value + step <= axis.high:
            near, far = step, -step
        else:
            near = step if value + 2 * step <= axis.high else -step
            far = 2 * near
        self._near[i] = (value + near) - value
        self._far[i] = (value + far) - value
        change = self._change(self._near, i)
        np.multiply(change, 1 / self._near[i], out=self.slopes[i])
        if self._sensitivity is None:
            self._take_far_node(i, np.ones(1))
            # At most a twentieth of the constraint's width, and a change of the loss by 2
            return float(max(0.04 * step * abs(self._bends[i]) ** 0.5, 1e-3 * abs(change[0])))
        np.abs(change, out=change)
        return float(max(change.sum() / self._total, (change * self._sensitivity).max(initial=0)))

    def _take_far_node(self, i: int, weights: Array) -> None:
        # Through the nodes a and b, with the chords' slopes s:
        #   f'' = 2 (s_b - s_a) / (b - a)        f' = s_a - f'' a / 2
        chord = self._change(self._far, i) / self._far[i]
        second = 2 * (chord - self.slopes[i]) / (self._far[i] - self._near[i])
        self.slopes[i] -= second * (self._near[i] / 2)
        self._bends[i] = weights @ second

    def curvature(self, weights: Array) -> Array:
        """Return ``Σ weights * ∂²factor`` over the events. This also refines `slopes`."""
        count = len(self._own)
        if self._sensitivity is not None:
            for i in range(count):
                self._take_far_node(i, weights)
        matrix = np.diag(self._bends)
        gradient = self.slopes @ weights
        for nodes in (self._near, self._far):
            # What a move along two parameters adds to the two single moves is f_ij d_i d_j.
            single = gradient * nodes + self._bends * nodes**2 / 2
            for i, j in itertools.combinations(range(count), 2):
                extra = weights @ self._change(nodes, i, j) - single[i] - single[j]
                matrix[i, j] += extra / (nodes[i] * nodes[j]) / 2
                matrix[j, i] = matrix[i, j]
        return matrix
