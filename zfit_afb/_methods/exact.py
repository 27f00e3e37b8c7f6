"""Eq. 12, solved exactly: the maximum of the likelihood.

The likelihood has no finite sufficient sums, so they come in three forms. `PseudoEvents` have a
fixed size, and are what summaries and scans use. For a sample in memory there are `KeptEvents`
or, from the kernels, a `Series`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._model.common import Additive, Array
from .._model.scores import Scores
from .base import Answer, Conditions, HypothesisTest, Method, check_sensitivity
from .likelihood import Likelihood, Logs, LogTerms
from .pseudo_events import SHAPE, PseudoEvents
from .series import Series

#: Up to here a result keeps its events' terms for `interval`. Beyond, ±zσ is as good.
MAX_KEPT = 1 << 17


@dataclass(frozen=True)
class KeptEvents(Additive):
    """Every event's term."""

    blocks: tuple[LogTerms, ...]

    def likelihood(self) -> Likelihood:
        """Return their likelihood."""
        return Likelihood([logs for block in self.blocks for logs in block.logs()], self.blocks)


ExactSums = PseudoEvents | KeptEvents | Series


@dataclass(frozen=True)
class Exact(Method[ExactSums]):
    """The root of ``Σ w·u / (1 + A·u)``, less the change of the normalisation."""

    name = "exact"
    layout = "spectrum", SHAPE
    max_bins = 1_000
    has_analytic_error = True
    reach = 0.2

    keeps_events: bool = False

    def in_memory(self) -> Exact:
        return Exact(keeps_events=True)

    def sums(self, scores: Scores) -> ExactSums:
        terms = LogTerms.of(scores)
        return KeptEvents((terms,)) if self.keeps_events else PseudoEvents.of(terms)

    def solve(self, sums: ExactSums, conditions: Conditions) -> Answer:
        if isinstance(sums, Series):
            return Answer(sums.root, sums.error, sums.error)
        likelihood = sums.likelihood()
        score = likelihood.slope(0.0)[0]
        information = likelihood.null_information()
        variance = likelihood.score_variance(0.0)
        check_sensitivity(information, variance)
        value = likelihood.maximum()
        null_error = math.sqrt(variance) / information
        if value is None:
            value = conditions.limit if score > 0 else -conditions.limit
            evidence = _evidence(likelihood, value, conditions)
            return Answer(value, 0.0, null_error, evidence, ("no_root",), (0, 0, 0, 0))
        error = likelihood.sandwich_error(value, weighted=conditions.weighted)
        # The functions are taken at the value, where only the first has an effect.
        derivative = (1 / (likelihood.information(value) or math.inf), 0.0, 0.0, 0.0)
        # Negative weights can carry the maximum up to the pole of one outermost event, which then
        # feigns a tiny error. In toys these two signs together catch nearly all such samples.
        near_pole = min(abs(value - pole) for pole in likelihood.poles) < 3 * error
        narrow = conditions.weighted and error < 0.6 * null_error
        if near_pole and narrow and any(w is not None and w.min() < 0 for _, w in likelihood.logs):
            return Answer(value, null_error, null_error, (), ("unstable",), derivative)
        if conditions.analytic:
            error = likelihood.analytic_error(value) or error
        evidence = _evidence(likelihood, value, conditions)
        return Answer(value, error, null_error, evidence, derivative=derivative)

    def functions(self, scores: Scores, asymmetry: float) -> list[Array]:
        """Return the terms of the score at A + d as a series in -d."""
        u, gamma, _, _ = LogTerms.of(scores)
        with np.errstate(all="ignore"):  # An estimate without a root may lie beyond a pole.
            s = u / (1 + asymmetry * u)
        g = 0.0 if gamma is None else gamma / (1 + asymmetry * gamma)
        square = s * s
        return [s - g, square - g**2, square * s - g**3, square * square - g**4]

    def solved(self, sums: Any, asymmetry: Any) -> tuple[Any, Sequence[Any]]:
        # Newton's method finds the root of the score, p1 - d·p2 + d²·p3 - d³·p4.
        p1, p2, p3, p4 = sums
        d = p1 / np.where(p2 > 0, p2, np.nan)
        for _ in range(3):
            information = p2 - 2 * d * p3 + 3 * d**2 * p4
            d = d + (p1 - d * p2 + d**2 * p3 - d**3 * p4) / information
        return asymmetry + d, [(-d) ** power / information for power in range(4)]

    def test(
        self, logs: list[Logs], events: list[LogTerms], symmetric: bool, best: float
    ) -> HypothesisTest:
        likelihood = Likelihood(logs, [LogTerms(*block) for block in events])
        return partial(likelihood.verdict, symmetric=symmetric, best=best)

    def to_array(self, sums: ExactSums) -> Array:
        assert isinstance(sums, PseudoEvents)
        return sums.to_array()

    def from_array(self, array: Array) -> PseudoEvents:
        return PseudoEvents.from_array(array)


def _evidence(likelihood: Likelihood, value: float, conditions: Conditions) -> tuple[object, ...]:
    if sum(len(block.u) for block in likelihood.events) > MAX_KEPT:
        return ()
    low, high = likelihood.usable_range
    best = min(max(value, -conditions.limit, low), conditions.limit, high)
    return likelihood.logs, list(map(tuple, likelihood.events)), conditions.symmetric, best


METHOD = Exact()
