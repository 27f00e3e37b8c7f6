"""A negative log-likelihood in NumPy, with the sums over events that the moments need.

With λ the rate at an event, w its weight and N the expected number of events,

    loss = N - Σ w log λ + constraints,        h = (∂λ/∂θ) / λ.

A loss that is not extended has no N. In a binned one, a bin is an event with its content as the
weight, and N = Σ λ.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._model.common import Array
from .differences import Differences, Factor

#: zfit adds 1e-307 to each density, so below this its loss is no longer the likelihood.
_TINY = 1e-280


@dataclass
class Sums:
    """The loss around one point. Each matrix includes the constraints' Hessian."""

    #: ∂N - Σ w h
    gradient: Array
    #: Σ w h hᵀ, the Hessian of a model that fits.
    moments: Array
    #: Σ |w| h hᵀ, which is positive even with negative weights.
    absolute: Array
    #: Σ w² h hᵀ, the variance of the gradient.
    spread: Array
    #: The true Hessian minus ``moments``: ∂²N - Σ w (∂²λ)/λ. It is 0 until it is asked for.
    misfit: Array

    @classmethod
    def zeros(cls, size: int) -> Sums:
        """Return those of no events, for so many parameters."""
        return cls(np.zeros(size), *np.zeros((4, size, size)))

    @property
    def hessian(self) -> Array:
        """The true second derivatives."""
        return self.moments + self.misfit


@dataclass
class Dataset:
    """Events, with their rate as a sum of products of factors."""

    terms: Sequence[Sequence[Factor]]
    #: The factors that add up to N, unless the dataset is binned.
    yields: Sequence[Factor]
    w: Array
    #: The variance of each weight; ``None`` if that is w, as for plain events or their counts.
    w2: Array | None
    binned: bool = False

    def __post_init__(self) -> None:
        self.factors = list(dict.fromkeys(each for term in self.terms for each in term))
        self.rows = np.unique(np.concatenate([factor.rows for factor in self.factors]))
        #: Added to λ, it keeps an empty bin out of the logarithm and the denominators.
        self.padding = 0.0 if self.w.all() else 1.0 * (self.w == 0)

    def rate(self, x: Array) -> Array:
        """Return λ."""
        rate = sum(_product(term, x) for term in self.terms)
        return np.broadcast_to(rate, self.w.shape)

    def loss(self, x: Array) -> float:
        """Return this dataset's part of the loss, or infinity where there is no likelihood."""
        rate = self.rate(x)
        padded = rate + self.padding
        expected = rate.sum() if self.binned else sum(each(x)[0] for each in self.yields)
        if expected < 0 or not ((rate >= 0) & (padded > _TINY)).all():
            return math.inf
        return float(expected - self.w @ np.log(padded))

    def lifting(self, x: Array) -> Dataset:
        """Return the dataset whose step with ``spread`` lifts each negative rate to above 0.

        It is the least-squares step for ∂λ·δθ = target - λ at those events, and 0 at the others.
        """
        rate = self.rate(x)
        r = rate / abs(rate).mean()
        negative = r < 0
        # With h = ∂λ/λ, the sums of ∂λ get the factors r and r². No weight but an empty bin's is 0.
        w = r * np.where(negative, 1e3 * (0.05 - r), 1e-30)
        return Dataset(self.terms, [], w, r * r * np.where(negative, 1e3, 1.0))


def _product(factors: Iterable[Factor], x: Array) -> Any:
    return math.prod(factor(x) for factor in factors)


def _without(term: Sequence[Factor], *places: int) -> list[Factor]:
    return [factor for place, factor in enumerate(term) if place not in places]


class _Scores:
    """The derivatives of one dataset at one point. k and l number the factors p of its rate."""

    def __init__(self, dataset: Dataset, x: Array) -> None:
        self._dataset = dataset
        self._x = x
        self._inverse = 1 / (dataset.rate(x) + dataset.padding)
        #: ∂loss/∂λ at each event
        self._by_rate = dataset.binned - dataset.w * self._inverse
        #: ∂λ/∂p_k at each event: the other factors of the terms in which p_k stands
        self._others: dict[Factor, Any] = {each: 0.0 for each in dataset.factors if each.axes}
        for term in dataset.terms:
            for k, factor in enumerate(term):
                if factor.axes:
                    self._others[factor] = self._others[factor] + _product(_without(term, k), x)
        self._differences = {
            factor: Differences(factor, x, abs(others) * self._inverse)
            for factor, others in self._others.items()
        }

    def _by_factor(self, factor: Factor) -> Array:
        """Return ∂loss/∂p_k: at each event, or in all for a factor that is one number."""
        each: Array = self._by_rate * self._others[factor]
        if len(factor(self._x)) != 1:
            return each
        return np.array([each.sum() + self._dataset.yields.count(factor)])

    def add_moments(self, sums: Sums) -> None:
        """Add the gradient, and the sums of h hᵀ."""
        dataset = self._dataset
        # h = Σ_k (∂λ/∂p_k) (∂p_k/∂θ) / λ
        h = np.zeros((len(dataset.rows), len(dataset.w)))
        for factor, differences in self._differences.items():
            sums.gradient[factor.rows] += differences.slopes @ self._by_factor(factor)
            share = self._others[factor] * self._inverse
            for row, slope in zip(
                dataset.rows.searchsorted(factor.rows), differences.slopes, strict=True
            ):
                h[row] += slope * share
        block = np.ix_(dataset.rows, dataset.rows)
        w = dataset.w
        moments = h @ h.T if (w == 1).all() else (w * h) @ h.T
        sums.moments[block] += moments
        sums.absolute[block] += moments if (w >= 0).all() else (abs(w) * h) @ h.T
        sums.spread[block] += moments if dataset.w2 is None else (dataset.w2 * h) @ h.T

    def add_misfit(self, sums: Sums) -> None:
        """Add what the second derivatives of λ and N bring to the Hessian."""
        # ∂²λ = Σ_k (∂λ/∂p_k) ∂²p_k + Σ_{k≠l} (∂²λ/∂p_k∂p_l) ∂p_k ∂p_lᵀ
        for factor, differences in self._differences.items():
            block = np.ix_(factor.rows, factor.rows)
            sums.misfit[block] += differences.curvature(self._by_factor(factor))
        for term in self._dataset.terms:
            floating = [(k, factor) for k, factor in enumerate(term) if factor.axes]
            for (k, one), (l, other) in itertools.combinations(floating, 2):  # noqa: E741
                weights = self._by_rate * _product(_without(term, k, l), self._x)
                slopes = self._differences[other].slopes
                slopes = np.broadcast_to(slopes, (len(slopes), len(weights)))
                mixed = (self._differences[one].slopes * weights) @ slopes.T
                sums.misfit[np.ix_(one.rows, other.rows)] += mixed
                sums.misfit[np.ix_(other.rows, one.rows)] += mixed.T


class Likelihood:
    """The whole loss, as a function of the vector x of the parameters that float."""

    def __init__(self, datasets: Sequence[Dataset], constraints: Sequence[Factor]) -> None:
        self.datasets = datasets
        self._constraints = constraints
        self._size = 0
        self._scores: list[_Scores] = []
        self._penalties: dict[Factor, Differences] = {}
        #: Each constraint's Hessian. It changes little, so the moments' steps keep the first.
        self._curvatures: dict[Factor, Array] = {}

    def __call__(self, x: Array) -> float:
        """Return the loss, or infinity where it is not finite."""
        loss = sum(dataset.loss(x) for dataset in self.datasets)
        loss += sum(constraint(x)[0] for constraint in self._constraints)
        return float(loss) if math.isfinite(loss) else math.inf

    def moments_at(self, x: Array) -> Sums:
        """Return the sums that a step of the moments needs."""
        self._size = len(x)
        self._scores = []  # Those of the last point are freed first.
        self._scores = [_Scores(dataset, x) for dataset in self.datasets]
        self._penalties = {c: Differences(c, x, None) for c in self._constraints if c.axes}
        return self._completed(Sums.zeros(len(x)))

    def with_hessian(self) -> Sums:
        """Return the sums at the same point as those just taken, with the true Hessian."""
        sums = Sums.zeros(self._size)
        for scores in self._scores:
            scores.add_misfit(sums)
        self._curvatures.clear()
        return self._completed(sums)

    def _completed(self, sums: Sums) -> Sums:
        for scores in self._scores:
            scores.add_moments(sums)
        for constraint, differences in self._penalties.items():
            if constraint not in self._curvatures:
                self._curvatures[constraint] = differences.curvature(np.ones(1))
            sums.gradient[constraint.rows] += differences.slopes[:, 0]
            for matrix in (sums.moments, sums.absolute, sums.spread):
                matrix[np.ix_(constraint.rows, constraint.rows)] += self._curvatures[constraint]
        return sums
