"""What the methods share whose estimate is a ratio of two sums, ``A = Σ w·a / Σ w·k``.

Such a method only says what a and k are for each event. Any pair with ``<a> = A <k>`` is unbiased.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._checks.spread import ModelSpread
from .._model.arrays import dot
from .._model.common import Additive, Array
from .._model.scores import Scores
from .base import Answer, Conditions, HypothesisTest, Method, Verdict, check_sensitivity

#: A variance below this share of the one for A = 0 is lost in rounding.
_ROUNDING = 1e-12


@dataclass
class Moments(Additive):
    """``Σ w·v``, ``Σ w²·v·vᵀ`` and ``Σ w·v·vᵀ`` for a vector v of terms."""

    total: Array
    twice: Array
    once: Array

    @classmethod
    def of(cls, terms: list[Array], w: Array | None, w2: Array | None) -> Moments:
        """Sum over a block."""
        if w is None or w2 is None:
            products = _products(terms, terms)
            return cls(np.array([np.add.reduce(v) for v in terms]), products, products)
        once = [w * v for v in terms]
        total = np.array([np.add.reduce(v) for v in once])
        return cls(total, _products([w2 * v for v in terms], terms), _products(once, terms))


def _products(left: list[Array], right: list[Array]) -> Array:
    products = np.empty((len(left), len(left)))
    for i, v in enumerate(left):
        products[i, i:] = products[i:, i] = [dot(v, other) for other in right[i:]]
    return products


def quotient(a: Any, k: Any) -> tuple[Any, tuple[Any, Any]]:
    """Return a / k, and its derivatives by a and by k. Where k is not positive, they are NaN."""
    if isinstance(k, np.ndarray):
        k = np.where(k > 0, k, np.nan)
    value = a / k
    return value, (1 / k, -value / k)


class Ratio(NamedTuple):
    """The `Moments` of a and k, by name."""

    a: float
    k: float
    #: Σ w² times the product that the name spells
    aa: float
    ak: float
    kk: float
    #: Σ w times the product
    ak_once: float
    kk_once: float

    @classmethod
    def of(cls, moments: Moments) -> Ratio:
        """Name the sums, and refuse those that give no estimate."""
        a, k = moments.total.tolist()
        (aa, ak), (_, kk) = moments.twice.tolist()
        check_sensitivity(k, aa)
        return cls(a, k, aa, ak, kk, *moments.once[:, 1].tolist())

    @property
    def value(self) -> float:
        """The estimate."""
        return self.a / self.k

    @property
    def null_error(self) -> float:
        """The error if A were 0."""
        return math.sqrt(self.aa) / self.k

    def spread(self, asymmetry: float) -> float:
        """Return ``Σ w² (a - A k)²``."""
        return self.aa - 2 * asymmetry * self.ak + asymmetry * asymmetry * self.kk

    def expected_spread(self, asymmetry: float, symmetric: bool) -> float:
        """Return the variance of ``Σ w (a - A k)`` if that A is the true one.

        The hypothesis puts A·kk in the place of ak, and that is what makes a test hold for few
        events. It misses an excess in ak if the model or the weights favour one side.
        """
        usual = self.ak_once / self.kk_once if self.kk_once > 0 else self.value
        from_model = 0.0 if symmetric else self.kk * (usual - self.value)
        from_weights = self.ak - self.kk * usual  # 0 for equal weights
        widening = -2 * asymmetry * from_weights
        # In few events it is mostly noise, which does more harm if it narrows the interval.
        events = self.k * self.k / self.kk if self.kk > 0 else 0.0
        widening *= events / (events + (10 if widening > 0 else 30))
        expected = self.aa - asymmetry**2 * self.kk - 2 * asymmetry * from_model + widening
        # In a handful of events, an uneven model's excess can swallow the whole variance.
        least = 0.0 if symmetric and self.kk_once > 0 else self.spread(asymmetry) / 4
        return max(expected, least, _ROUNDING * self.aa)

    def sandwich_error(self) -> float:
        """Return ``sqrt(Σ w² (a - A k)²) / Σ w k``, or 0 if that is lost in rounding."""
        spread = self.spread(self.value)
        return math.sqrt(spread) / self.k if spread > _ROUNDING * self.aa else 0.0

    def analytic_error(self) -> float:
        """Return the error of eq. 15, ``(S2 + A² S4)^-½``, scaled to the weights."""
        return self.null_error / math.sqrt(1 + self.value**2 * self.kk / self.aa)


class RatioMethod(Method[Moments]):
    """Base of the methods that are a ratio."""

    layout = "moments", (5, 2)
    #: Whether, under an even model, the terms are t, t² and so on. The kernels can sum those,
    #: and they respond to a map and scale in a combination as `linear` does.
    sums_powers: ClassVar[bool] = False

    @abstractmethod
    def terms(self, scores: Scores) -> list[Array]:
        """Return a and k for each event."""

    def ratio(self, sums: Moments, at: float | None = None) -> Ratio:
        """Return the sums of a and k. If these depend on A, ``at`` is the A to take."""
        return Ratio.of(sums)

    def sums(self, scores: Scores) -> Moments:
        return Moments.of(self.terms(scores), scores.w, scores.w2)

    def functions(self, scores: Scores, asymmetry: float) -> list[Array]:
        return self.terms(scores)

    def solved(self, sums: Any, asymmetry: Any) -> tuple[Any, Sequence[Any]]:
        a, k = sums
        return quotient(a, k)

    def solve(self, sums: Moments, conditions: Conditions) -> Answer:
        ratio = self.ratio(sums)
        value, derivative = self.solved(sums.total.tolist(), 0.0)
        error = ratio.analytic_error() if conditions.analytic else ratio.sandwich_error()
        evidence = sums.total, sums.twice, sums.once, conditions.symmetric
        return Answer(value, error, ratio.null_error, evidence, derivative=derivative)

    def test(
        self, total: Array, twice: Array, once: Array, symmetric: bool, model: tuple[Any, ...] = ()
    ) -> HypothesisTest:
        """Return the score test. An uneven ``model`` gives the fields of its `ModelSpread`."""
        modelled = ModelSpread(*model) if model else None

        def verdict(asymmetry: float) -> Verdict:
            sums = self.ratio(Moments(total, twice, once), at=asymmetry)
            score = sums.a - asymmetry * sums.k
            observed = max(sums.spread(asymmetry), _ROUNDING * sums.aa)
            distance = abs(score) / math.sqrt(sums.expected_spread(asymmetry, symmetric))
            if modelled and modelled.share:
                by_model = abs(score) / math.sqrt(observed * modelled.over_observed(asymmetry))
                distance = by_model**modelled.share * distance ** (1 - modelled.share)
            # The scale must not know on which sides the events fell, or it would bias a mean.
            scale = float(abs(once[0, 0]) / twice[0, 0]) if self.sums_powers else sums.k / sums.aa
            return Verdict(scale * score, scale * sums.k, scale**2 * observed, distance)

        return verdict

    def to_array(self, sums: Moments) -> Array:
        return np.vstack([sums.total, sums.twice, sums.once])

    def from_array(self, array: Array) -> Moments:
        return Moments(array[0], *np.split(array[1:], 2))
