"""The sums over simulated events for one asymmetry and a built-in shape, from numba's kernels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import add
from types import ModuleType
from typing import Any

import numpy as np

from .._checks.beyond import Residuals
from .._checks.comparison import T2_W2, T3_W2, T4_W2, AngularBins, SidedSums
from .._checks.coverage import Coverage
from .._checks.predicted import Predicted
from .._input.binning import Axes, count_bins
from .._input.columns import Columns
from .._input.passes import NoKernelError
from .._input.simulation import Inventory
from .._input.threads import in_stretches
from .._input.totals import Counts, S, Totals
from .._model.arrays import BLOCK, keep_heap_warm
from .._model.common import Array
from .._model.shapes import Parabola
from .._systems.simulated_sums import Fluctuations, GeneratorSums, Response, Reweighting
from .._systems.truth import POLYNOMIALS, Truth
from . import buffered
from .choice import kernels_for


@dataclass(frozen=True)
class SweepKernels:
    """Each method gives the totals that the loop would, or raises `NoKernelError`.

    Events that are in no bin, or beyond the acceptance, are not counted.
    """

    inventory: Inventory
    truth: Truth
    shape: Parabola
    acceptance: tuple[float, float]
    angular: AngularBins
    backend: str

    def generator(self, chunk: Columns, axes: Axes) -> Totals[GeneratorSums]:
        """As `GeneratorSums.of`, in every true bin."""
        loops = self._loops(chunk)
        by = self.inventory.named("true_by")
        shape = None if self.truth.inherited else self.shape
        sums = _add_up(lambda block: loops.generator(block, by, axes, shape), chunk, axes)
        make = _of_cosines if shape is None else _of_scores
        return _totals(axes, sums.events, list(map(make, sums.once, sums.twice, sums.placed)))

    def response(self, reweighting: Reweighting, chunk: Columns, axes: Axes) -> Totals[Response]:
        """As `Response.of`, in every measured bin."""
        loops = self._loops(chunk)

        def take(block: Columns) -> object:
            selected = loops.Prepared.of(block, self.inventory, axes, self.shape, self.acceptance)
            return loops.response(selected, _padded(reweighting.generated))

        sums = _add_up(take, chunk, axes)
        bins = [
            Response(matrix, counts, impossible, float(v), float(v2), Coverage(coverage), *rest)
            for matrix, counts, impossible, v, v2, coverage, *rest in zip(
                *vars(sums).values(), strict=True
            )
        ]
        rejected = chunk.size - np.count_nonzero(chunk["selected"]) if "selected" in chunk else 0
        totals = _totals(axes, sums.counts.sum(axis=1), bins)
        return totals.leaving_out(Counts(cut=int(rejected)))

    def fluctuations(
        self, reweighting: Reweighting, x: Array, measured: bool, chunk: Columns, axes: Axes
    ) -> Totals[Fluctuations]:
        """As `Fluctuations.of`, in every measured bin."""
        loops = self._loops(chunk)
        generated = _padded(reweighting.generated)
        n_coefficients = len(self.truth.names)

        def take(block: Columns) -> object:
            selected = loops.Prepared.of(block, self.inventory, axes, self.shape, self.acceptance)
            return loops.fluctuations(selected, generated, x, self.angular, n_coefficients > 1)

        sums = _add_up(take, chunk, axes)
        bins = []
        for i, cells in enumerate(sums.sided):
            sided = SidedSums(cells.T.reshape(-1, 2, self.angular.size))
            total = cells.sum(axis=0)
            spread = np.array([[total[T4_W2], total[T3_W2]], [total[T3_W2], total[T2_W2]]])
            own = Fluctuations(spread, Predicted(sided, sums.powers[i]))
            if measured:
                own.slope = sums.slope[i, ..., :n_coefficients]
                own.together = sums.together[i]
                if n_coefficients > 1:
                    own.together = own.together @ POLYNOMIALS[:3, :3].T
                else:
                    own.together = own.together[..., :0:-1]  # h² and h
            bins.append(own)
        return _totals(axes, sums.events, bins)

    def _loops(self, chunk: Columns) -> ModuleType:
        if kernels_for(self.backend, list(chunk.values()), "simulated", worth=2) is buffered:
            raise NoKernelError  # NumPy has no faster way than the loop's.
        from . import simulated

        return simulated


def _padded(generated: Array | None) -> Array | None:
    """Return the generator's weights of f, g and A0's term, of which the last may be 0."""
    return None if generated is None else np.pad(generated, [(0, 0), (0, 3 - generated.shape[1])])


def _of_scores(once: Array, twice: Array, placed: Array) -> GeneratorSums:
    """Return those of `ShapeTruth`, given Σ v·hᵏ and Σ v²·hᵏ by k."""
    return GeneratorSums(once[[2, 1]], twice[[[4, 3], [3, 2]]], None, placed)


def _of_cosines(once: Array, twice: Array, placed: Array) -> GeneratorSums:
    """Return those of `TruthWithA0`, given Σ v·zᵏ and Σ v²·zᵏ by k."""
    total = POLYNOMIALS @ once
    spread = POLYNOMIALS @ twice[np.add.outer(range(5), range(5))] @ POLYNOMIALS.T
    return GeneratorSums(total[:3], spread[:3, :3], Residuals(total[3:], spread[3:, 3:]), placed)


def _add_up(take: Callable[[Columns], Any], chunk: Columns, axes: Axes) -> Any:
    """Add up the tables of all blocks."""
    # A block must be large beside the sums of all pairs of bins.
    size = 4 * max(BLOCK, 10 * count_bins(axes) ** 2)
    keep_heap_warm()
    return in_stretches(
        lambda part: reduce(add, map(take, chunk.take(part).stretches(size))), chunk.size
    )


def _totals(axes: Axes, events: np.ndarray, bins: list[S]) -> Totals[S]:
    counts = [Counts(int(n)) for n in events]
    return Totals(axes, counts, [sums if n else None for n, sums in zip(events, bins, strict=True)])
