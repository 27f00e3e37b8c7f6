"""S = R·x with R from a quadrature: for a detector that is known as a formula or a map."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._checks.beyond import Expectation
from .._model.arrays import name_for
from .._model.common import Array
from .._results.sources import SIMULATION, STATISTICAL, Source
from . import solver
from .family import Points, Read, TestFunctions
from .fits import PRIOR_EVENTS, Choice, Fit, SystemSums, allowing_for_the_fit


class MapErrors(NamedTuple):
    """An efficiency map with errors, and the pieces into which its bins cut the nodes."""

    #: Under which results share the errors.
    name: str
    relative_errors: Array
    #: For each piece: its node, its bin of the map, and the integral of E·b over it.
    node: np.ndarray
    bin: np.ndarray
    b: Array

    @classmethod
    def at_nodes(cls, name: str, errors: Array, bins: np.ndarray, nodes: Points) -> MapErrors:
        """Return them for nodes that each lie in one bin."""
        return cls(name, errors, np.arange(len(bins)), bins, nodes.b * nodes.weights)

    def shifts(self, functions: Array, x: Array) -> Array:
        """Return how far the predicted sums of some functions move as each bin rises by its error.

        The functions have a row each, with their values at the nodes.
        """
        events = x @ self.b
        size = len(self.relative_errors)
        by_bin = [np.bincount(self.bin, row[self.node] * events, size) for row in functions]
        return np.asarray(np.reshape(by_bin, (len(functions), size)) * self.relative_errors)


@dataclass(frozen=True, eq=False)
class Integrals:
    """A quadrature over the acceptance, whose weights hold the efficiency."""

    nodes: Points
    #: A physical x, well inside the region where the density is positive.
    anchor: Array
    map_errors: MapErrors | None = None
    #: The same quadrature with other nodes, if the efficiency may be too rough for it.
    other_nodes: Points | None = None

    def pilot(self, read: Read, tests: TestFunctions) -> list[Fit | None]:
        """Solve every bin, with no errors."""
        bins = read(partial(SystemSums.of, tests, pilot=True))
        return [
            _solved(self._inverse(tests(self.nodes, number)), sums) if sums else None
            for number, sums in enumerate(bins)
        ]

    def solve(self, read: Read, choice: Choice) -> list[Fit | None]:
        """Solve every bin."""
        bins = read(partial(SystemSums.of, choice.tests))
        return [self._solve(sums, choice, i) if sums else None for i, sums in enumerate(bins)]

    def _inverse(self, phi: Array) -> Array:
        response = (phi * self.nodes.weights) @ self.nodes.b.T
        return solver.invert(response, "the acceptance cannot tell the terms apart")

    def _solve(self, sums: SystemSums, choice: Choice, number: int) -> Fit | None:
        phi = choice.tests(self.nodes, number)
        inverse = self._inverse(phi)
        fit = _solved(inverse, sums)
        if fit is None:
            return None
        spread = sums.steadied_spread(len(fit.x))
        if choice.fitted and sums.equal_weights:
            # Tests that were fitted to the events feign a small spread among those very events.
            # That of the fitted density gives pulls of width 1.
            spread = (phi * self.probabilities(fit)) @ phi.T * sums.w2
        elif choice.fitted:
            spread = allowing_for_the_fit(spread, len(fit.x), fit.effective_events)
        return self.with_errors(fit, inverse, spread, choice, number)

    def expectation(self, moments: Array) -> Expectation:
        """Return that of some moments, given their functions at the nodes."""
        shares = self.nodes.b * self.nodes.weights
        spread = np.array([(moments * share) @ moments.T for share in shares])
        by_map = np.empty((len(shares), len(moments), 0))
        if self.map_errors is not None:
            by_map = np.array([self.map_errors.shifts(moments, x) for x in np.eye(len(shares))])
        return Expectation(shares.sum(axis=1), spread, by_map)

    def probabilities(self, fit: Fit) -> Array:
        """Return each node's under the fitted density, steadied by the reference."""
        fitted = np.maximum(fit.x @ self.nodes.b, 0) * self.nodes.weights
        reference = self.nodes.reference * self.nodes.weights
        events = fit.effective_events
        both = fitted * (events / fitted.sum()) + reference * (PRIOR_EVENTS / reference.sum())
        return np.asarray(both / (events + PRIOR_EVENTS))

    def with_errors(
        self, fit: Fit, inverse: Array, spread: Array, choice: Choice, number: int
    ) -> Fit:
        """Add the errors from the events and from the map, given R⁻¹ and the covariance of S."""
        tests = choice.tests
        statistical = inverse @ solver.square_root(spread)
        sources = [Source(STATISTICAL, name_for(statistical), statistical)]
        if self.map_errors is not None:
            predicted = self.map_errors.shifts(tests(self.nodes, number), fit.x)
            sources.append(Source(SIMULATION, self.map_errors.name, -inverse @ predicted))
        flags = fit.flags
        if self.other_nodes is not None:
            one, other = (
                tests(nodes, number) @ (fit.x @ nodes.b * nodes.weights)
                for nodes in (self.nodes, self.other_nodes)
            )
            derivative = solver.by_unknowns(fit.x)
            errors = np.linalg.norm(derivative @ statistical, axis=1)
            if (abs(derivative @ inverse @ (other - one)) > errors / 5).any():
                flags = (*flags, "rough_efficiency")
        return fit._replace(sources=tuple(sources), flags=flags, choice=choice, inverse=inverse)


def _solved(inverse: Array, sums: SystemSums) -> Fit | None:
    x = inverse @ sums.total
    fit = Fit(x, sums.effective_events, sums.equal_weights, sums.w)
    return fit if x[0] > 0 and sums.w > 0 else None
