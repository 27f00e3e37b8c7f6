"""The moment equations S = R·x with their covariance, and the likelihood beside them.

A density that is linear in its unknowns is ``Σ x_k·b_k``, with b_0 = f, x_0 a free normalisation
and ``x_k / x_0`` the coefficients. Test functions φ_j are summed over the events,
``S_j = Σ w·φ_j``, and ``R_jk = ∫ φ_j·E·b_k`` is what each unknown adds to that. Any φ gives an
unbiased x; the choice only sets the precision.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np

from .._model.common import Additive, Array, NoEstimateError


def invert(matrix: Array, unresolved: str) -> Array:
    """Return R⁻¹. ``unresolved`` is the complaint if the equations do not fix x."""
    with np.errstate(all="ignore"):
        # Neither the unknowns nor the equations need be of one size.
        balanced = matrix / np.linalg.norm(matrix, axis=0)
        balanced /= np.linalg.norm(balanced, axis=1, keepdims=True)
    if not (np.isfinite(balanced).all() and np.linalg.cond(balanced) < 1e10):
        raise NoEstimateError(unresolved)
    return np.asarray(np.linalg.inv(matrix))


def square_root(covariance: Array) -> Array:
    """Return the symmetric L with L·Lᵀ = covariance: how independent unit errors move the sums."""
    scale = np.sqrt(abs(covariance.diagonal()))
    scale[scale == 0] = 1.0
    strengths, directions = np.linalg.eigh(covariance / np.outer(scale, scale))
    return np.asarray(scale[:, None] * (directions * np.sqrt(strengths.clip(0))) @ directions.T)


def coefficients(x: Array) -> Array:
    """Return x_k / x_0 along the last axis, with NaN where x_0 is not positive."""
    return x[..., 1:] / np.where(x[..., :1] > 0, x[..., :1], np.nan)


def by_unknowns(x: Array) -> Array:
    """Return the derivative of `coefficients`, with zeros where that is NaN."""
    values = coefficients(x)
    unit = np.broadcast_to(np.eye(values.shape[-1]), (*values.shape, values.shape[-1]))
    both = np.concatenate([-values[..., None], unit], axis=-1)
    with np.errstate(all="ignore"):
        return np.where(np.isfinite(values[..., None]), both / x[..., :1, None], 0.0)


@dataclass
class Slope(Additive):
    """A sum of ``w·log(density)`` at one point, with the events' scores s."""

    value: float
    #: Σ w·s, Σ w·s·sᵀ and Σ w²·s·sᵀ
    gradient: Array
    information: Array
    spread: Array

    @classmethod
    def of(cls, terms: Array, density: Array, w: Array | None, w2: Array | None) -> "Slope":
        """Sum over events, given their density and its derivatives. It is -inf if one is ≤ 0."""
        if not density.min(initial=1.0) > 0:
            nothing = np.zeros((len(terms), len(terms)))
            return cls(-math.inf, nothing[0], nothing, nothing)
        s = terms / density
        logs = np.log(density)
        if w is None or w2 is None:
            product = s @ s.T
            return cls(float(logs.sum()), s.sum(axis=1), product, product)
        return cls(float(w @ logs), s @ w, (s * w) @ s.T, (s * w2) @ s.T)


#: Yields points, is sent the slope at each, and returns the maximum with the last slope.
Ascent = Generator[Array, Slope, tuple[Array, Slope] | None]


def ascend(anchor: Array, guess: Array) -> Ascent:
    """Maximise by Newton's method. A step that fails is halved, the first one towards ``anchor``.

    The caller evaluates the points, so that one pass over the events can serve many bins.
    """
    point = anchor
    step = guess - anchor
    best = -math.inf
    for _ in range(80):
        slope = yield point + step
        if not slope.value > best - 1e-12 * abs(best):
            step = step / 2
            continue
        point = point + step
        best = slope.value
        scale = np.sqrt(abs(slope.information.diagonal()))
        if not (
            scale.all()
            and np.linalg.eigvalsh(slope.information / np.outer(scale, scale))[0] > 1e-12
        ):
            return None
        step = np.asarray(np.linalg.solve(slope.information, slope.gradient))
        # The squared distance to the maximum, in standard deviations
        if (step @ slope.gradient) ** 2 <= 1e-9 * (step @ slope.spread @ step):
            return point + step, slope
    return None


def maximum(slope_at: Callable[[Array], Slope], start: Array) -> tuple[Array, Slope] | None:
    """Run `ascend` for one function."""
    ascent = ascend(start, start)
    try:
        point = next(ascent)
        while True:
            point = ascent.send(slope_at(point))
    except StopIteration as end:
        found: tuple[Array, Slope] | None = end.value
        return found
