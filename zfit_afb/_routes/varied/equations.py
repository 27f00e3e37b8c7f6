"""How a route's values follow from the sums over its data.

Indices: M is a member, i a measured bin and j one of its sums, m a solved bin and k one of its
unknowns x. The values are x_k / x_0.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._input.columns import Columns
from ..._input.inputs import Input
from ..._input.varied.variation import Outline
from ..._methods.base import Method
from ..._model.common import Array
from ..._systems import solver
from ..._systems.family import Points, TestFunctions
from ..._systems.fits import Choice
from ..views import View
from .data import DataSums, Functions
from .grams import products
from .versions import NOMINAL, NOWHERE

#: Test functions follow a member to first order, which holds so far.
TUNED_REACH = 0.1


class Moved(NamedTuple):
    """What a variation does, by member, bin and value. It is NaN where there is no solution."""

    shifts: Array
    #: That of each shift, from the finite size of the samples that the variation changes.
    variance: Array
    #: That from the finite size of the other samples, since a shift follows its value.
    following: Array
    #: How far the generator's own values move, if that was taken to first order only.
    of_generator: Array | float = 0.0


class Outcome(NamedTuple):
    """What the passes have found."""

    moved: Mapping[str, Moved]
    #: If the data were read.
    sums: DataSums | None


class Equations(ABC):
    """Those at the nominal solution."""

    #: Up to which shift, in standard deviations of one event, they stand for a new estimate.
    reach: float
    functions: Functions

    @property
    def own_variations(self) -> Mapping[str, Outline]:
        """Those of the equations themselves."""
        return {}

    @abstractmethod
    def solve(self, sizes: Mapping[str, int], data: Input) -> Outcome:
        """Solve so many members of each variation."""


class _InBins(NamedTuple):
    """Values that follow from their own bin's sums alone, and how; both by M and m."""

    values: Array
    by_sums: Array

    def moved(self, nominal: _InBins, name: str, sums: DataSums) -> Moved:
        """Compare the members of a variation with the nominal solution."""
        variance = np.zeros(self.values.shape)
        for members, (place, home), gram in sums.grams.of_variation(name):
            for number in {place, home} - {NOWHERE}:
                own = self.by_sums[members, number] * (number == place)
                before = nominal.by_sums[:, number] * (number == home)
                variance[members, number] += gram.spread(own, before)
        change = self.by_sums - nominal.by_sums
        following = (change @ sums.unchanged_spread(name) * change).sum(axis=-1)
        return Moved(self.values - nominal.values, variance, following)


@dataclass(frozen=True, eq=False)
class MethodEquations(Equations):
    """One asymmetry in each bin."""

    reach: float
    functions: Functions
    method: Method[Any]
    #: By bin.
    asymmetries: Array

    def solve(self, sizes: Mapping[str, int], data: Input) -> Outcome:
        sums = DataSums(data, self.functions)
        nominal = self._solved(sums.nominal[None])
        moved = {
            name: self._solved(sums.of_members(name, size)).moved(nominal, name, sums)
            for name, size in sizes.items()
        }
        return Outcome(moved, sums)

    def _solved(self, sums: Array) -> _InBins:
        with np.errstate(all="ignore"):
            values, derivative = self.method.solved(np.moveaxis(sums, -1, 0), self.asymmetries)
        by_sums = np.nan_to_num(np.stack(derivative, axis=-1), posinf=0, neginf=0)
        return _InBins(values[..., None], by_sums[..., None, :])


@dataclass(frozen=True, eq=False)
class BinEquations(Equations):
    """S = R·x in each bin, with R from a quadrature."""

    reach: float
    functions: Functions
    #: R by m, j and k; and its derivative by each coefficient that the test functions follow.
    response: Array
    by_tuning: Array
    #: Those that give these coefficients.
    pilot: BinEquations | None

    @classmethod
    def of(cls, view: View, nodes: Points, choices: Sequence[Choice | None]) -> BinEquations:
        """Take each bin's test functions, unless it has no solution."""
        size = len(nodes.b)
        n_tuned = size - 1 if any(choice and choice.tuning for choice in choices) else 0
        tests = partial(_of_bin, choices, size, n_tuned)
        response = []
        for number in range(len(choices)):
            phi, tuning = np.split(tests(nodes, number), [size])
            weights = np.vstack([nodes.weights, tuning * nodes.weights])
            response.append(products(phi, nodes.b, weights.T))
        both = np.array(response)
        functions = functions_of(view, tests, size, n_tuned)
        pilot = cls.of(view, nodes, [each and each.pilot for each in choices]) if n_tuned else None
        return cls(TUNED_REACH if n_tuned else math.inf, functions, both[:, 0], both[:, 1:], pilot)

    def solve(self, sizes: Mapping[str, int], data: Input) -> Outcome:
        changes = {}
        if self.pilot is not None and sizes:
            first = self.pilot.solve(sizes, data).moved
            changes = {name: np.nan_to_num(each.shifts) for name, each in first.items()}
        sums = DataSums(data, self.functions, changes)
        nominal = self._solved(sums, NOMINAL, 1, None)
        moved = {
            name: self._solved(sums, name, size, changes.get(name)).moved(nominal, name, sums)
            for name, size in sizes.items()
        }
        return Outcome(moved, sums)

    def _solved(self, sums: DataSums, name: str, size: int, changes: Array | None) -> _InBins:
        response = self.response
        if changes is not None:
            response = response + np.einsum("Mmc,mcjk->Mmjk", changes, self.by_tuning)
        inverse = np.linalg.inv(response)
        x = (inverse @ sums.of_members(name, size)[..., None])[..., 0]
        by_sums = solver.by_unknowns(x) @ inverse
        if self.pilot is not None:
            # An event also moves the test functions, which counts where the model is off.
            gaps = sums.by_tuning(name, size) - np.einsum("mcjk,Mmk->Mmjc", self.by_tuning, x)
            by_sums = by_sums + by_sums @ gaps @ by_sums
        return _InBins(solver.coefficients(x), by_sums)


def _of_bin(
    choices: Sequence[Choice | None], size: int, n_tuned: int, points: Points, number: int
) -> Array:
    if choice := choices[number]:
        return solved_and_tuning(choice, size, points, number)
    return np.pad(points.b, [(0, n_tuned), (0, 0)])


def solved_and_tuning(choice: Choice, size: int, points: Points, number: int) -> Array:
    """Return the first so many test functions, and then any tuning."""
    phi = choice.tests(points, number)[:size]
    return phi if choice.tuning is None else np.vstack([phi, choice.tuning(points, number)])


def functions_of(view: View, tests: TestFunctions, size: int, n_tuned: int) -> Functions:
    """Return those that are as `solved_and_tuning` gives them."""
    return Functions(view.data_pass(partial(_of_events, view, tests)), size, n_tuned)


def _of_events(view: View, tests: TestFunctions, number: int, events: Columns) -> Any:
    return tests(view.of_data(events), number)
