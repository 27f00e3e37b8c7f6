"""The sums over simulated events: of the generator, of the response, and of its fluctuations.

Each is that of one bin: the true one for the generator, and else the measured one. v is an event's
weight, with its scale factor if it is selected. p_gen is the density that it was generated with.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._checks.beyond import Residuals
from .._checks.coverage import Coverage
from .._model.arrays import tally
from .._model.common import Additive, Array, Mask
from .family import Points, TestFunctions
from .truth import Truth


class Simulated(NamedTuple):
    """A block of selected simulated events in one measured bin."""

    number: int
    #: The functions of the measured angles, with the weights.
    points: Points
    true: Sequence[Array]
    #: The true bin of each or of all, which for events from beyond the edges is the outermost.
    home: np.ndarray | int
    #: The weight with which each counts among its true bin's generated events. That is without a
    #: scale factor, and 0 from beyond the edges.
    as_generated: Array
    #: Their true values on the axes that can have a slope.
    positions: Sequence[Array]


@dataclass
class GeneratorSums(Additive):
    """The sums that measure the generator's coefficients, and their covariance."""

    total: Array
    spread: Array
    #: The moments beyond a basis.
    beyond: Residuals | None
    #: Σv, and Σv times each of `Simulated.positions`.
    placed: Array

    @classmethod
    def of(
        cls, truth: Truth, true: Sequence[Array], positions: Sequence[Array], v: Array | None
    ) -> GeneratorSums:
        """Sum over generated events."""
        functions = truth.functions(*true)
        moments = Residuals.of(truth.moments(functions), v)
        beyond = truth.beyond(true, functions)
        places = np.array([np.ones(len(true[0])), *positions])
        return cls(
            moments.total,
            moments.spread,
            None if beyond is None else Residuals.of(beyond, v),
            places.sum(axis=1) if v is None else places @ v,
        )


class Reweighting(NamedTuple):
    """What turns simulated events into a sample of any other coefficients."""

    truth: Truth
    n_bins: int
    #: The generator's weights of f and each g by true bin, or nothing for phase space.
    generated: Array | None
    #: Whether the functions b are followed by each g times each of `Simulated.positions`.
    sloped: bool = False

    def inverse_density(self, block: Simulated, functions: Array) -> Array:
        """Return 1 / p_gen, with 0 where p_gen is not positive."""
        if self.generated is None:
            return np.ones(functions.shape[1])
        density = in_own_bin(self.generated, block.home, functions)
        if density.min() > 0:
            return 1 / density
        return np.divide(1, density, out=np.zeros_like(density), where=density > 0)

    def unknowns(self, block: Simulated, functions: Array) -> Array:
        """Return b, whose first holds the terms that the data inherit from the generator."""
        b = self.truth.unknowns(functions)
        for place in self.truth.inherited:
            assert self.generated is not None
            f = b[0] + self.generated[block.home, place] * functions[place]
            b = np.vstack([f, b[1:]])
        if self.sloped and block.positions:
            b = np.vstack([b, *(b[1:] * position for position in block.positions)])
        return b

    def weights_at(self, x: Array, block: Simulated) -> Array:
        """Return ``v·(b·x) / p_gen``, given x by true bin."""
        functions = self.truth.functions(*block.true)
        density = in_own_bin(x, block.home, self.unknowns(block, functions))
        return block.points.weights * density * self.inverse_density(block, functions)


def in_own_bin(weights: Array, home: np.ndarray | int, functions: Array) -> Array:
    """Add the functions up, with the weights of each event's bin."""
    if isinstance(home, int):
        return np.asarray(weights[home] @ functions)
    total = weights[:, 0].take(home) * functions[0]
    for column, function in zip(weights.T[1:], functions[1:], strict=True):
        total += column.take(home) * function
    return np.asarray(total)


def _counts(home: np.ndarray | int, n_bins: int, which: Mask) -> np.ndarray:
    """Return the number of some events by true bin."""
    return np.bincount(np.broadcast_to(home, which.shape)[which], minlength=n_bins)


@dataclass
class Response(Additive):
    """One measured bin's rows of R, and how many events are behind them."""

    #: By true bin, test function and unknown.
    matrix: Array
    #: By true bin: all events, and those at which p_gen is not positive.
    counts: np.ndarray
    impossible: np.ndarray
    #: Σv and Σv²
    v: float
    v2: float
    coverage: Coverage
    #: `GeneratorSums.placed` of the selected events, by true bin.
    placed: Array
    #: The events that were generated beyond the outer edges.
    beyond: int

    @classmethod
    def of(
        cls, reweighting: Reweighting, tests: TestFunctions, coverage: Coverage, block: Simulated
    ) -> Response:
        """Sum over a block."""
        truth, n_bins, *_ = reweighting
        v = block.points.weights
        functions = truth.functions(*block.true)
        scale = reweighting.inverse_density(block, functions)
        places = [np.ones(len(v)), *block.positions]
        phi = tests(block.points, block.number)
        return cls(
            tally(block.home, n_bins, phi, reweighting.unknowns(block, functions) * (v * scale)),
            np.bincount(np.broadcast_to(block.home, v.shape), minlength=n_bins),
            _counts(block.home, n_bins, scale == 0),
            float(v.sum()),
            float(v @ v),
            coverage,
            tally(block.home, n_bins, [block.as_generated], places)[:, 0],
            int(np.count_nonzero(v[block.as_generated == 0])),
        )

    @property
    def effective_events(self) -> float:
        """How many events of equal weight would say as much."""
        return max(self.v, 0.0) ** 2 / self.v2 if self.v2 else 0.0


class Reweighted(NamedTuple):
    """A block of selected simulated events, as a prediction of the data."""

    number: int
    points: Points
    #: Their weights ``v·b / p_gen`` for each unknown, and those times the solution.
    by_unknown: Array
    at_solution: Array
    #: The test functions.
    phi: Array


#: Returns the sums that a route's checks need of such a block.
Predict = Callable[[Reweighted], Additive | None]


@dataclass
class Fluctuations(Additive):
    """Sums of each event's share of R·x, which is ``e = v·φ·(b·x) / p_gen``."""

    #: Σ e·eᵀ
    spread: Array
    #: What `Predict` gave.
    predicted: Any
    #: By true bin, if p_gen was measured: the derivative of Σ e by its coefficients, and the
    #: covariance of Σ e with the sums that gave them.
    slope: Array | None = None
    together: Array | None = None

    @classmethod
    def of(
        cls,
        reweighting: Reweighting,
        tests: TestFunctions,
        x: Array,
        generator_measured: bool,
        predict: Predict,
        block: Simulated,
    ) -> Fluctuations:
        """Sum over a block, given the solution by true bin."""
        truth, n_bins, *_ = reweighting
        v = block.points.weights
        functions = truth.functions(*block.true)
        scale = reweighting.inverse_density(block, functions)
        by_unknown = reweighting.unknowns(block, functions) * (v * scale)
        weight = in_own_bin(x, block.home, by_unknown)
        number = block.number
        phi = tests(block.points, number)
        plain = by_unknown[: 1 + len(truth.free)]
        predicted = predict(Reweighted(number, block.points, plain, weight, phi))
        e = phi * weight
        if not generator_measured:
            return cls(e @ e.T, predicted)
        # How each event's weight follows the generator's coefficients
        slopes = functions[1:] * (-scale * weight)
        for place in truth.inherited:
            slopes[place - 1] += x[block.home, 0] * functions[place] * v * scale
        moments = truth.moments(functions) * (block.as_generated * weight)
        both = tally(block.home, n_bins, phi, [*slopes, *moments])
        return cls(e @ e.T, predicted, both[..., : len(slopes)], both[..., len(slopes) :])
