"""The even and odd parts, f and g, of the angular distribution."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import common, quadrature
from .common import Array, Operand, Scalar, call_on_arrays, is_number, overrides

#: f of the Z shape is positive everywhere for |A0| below this.
A0_LIMIT = 2.0
_PROBES = np.append(quadrature.rule(np.linspace(0, 1, 65))[0], 1.0)


class Shape(ABC):
    """Base of the shapes: events follow ``f(x) + A * C * g(x)`` with ``x = cos θ``."""

    @abstractmethod
    def f(self, cos_theta: ArrayLike) -> Array:
        """Return the even part.

        Returns
        -------
        numpy.ndarray
            f at each cos θ.
        """

    @abstractmethod
    def g(self, cos_theta: ArrayLike) -> Array:
        """Return the odd part.

        Returns
        -------
        numpy.ndarray
            g at each cos θ.
        """

    @property
    @abstractmethod
    def max_asymmetry(self) -> float:
        """The largest ``|A|`` for which the distribution is nowhere negative."""

    def h(self, cos_theta: ArrayLike) -> Array:
        """Return ``g / f``: the charge asymmetry at this angle is ``A * h``.

        Returns
        -------
        numpy.ndarray
            h at each cos θ.
        """
        return ratio(self.g(cos_theta), self.f(cos_theta))


class Parabola(NamedTuple):
    """``f = alpha + beta * x**2`` beside ``g = x``, which has closed forms."""

    alpha: Operand
    beta: Operand

    def f(self, x: Array) -> Array:
        """Return the even part."""
        f = x * x
        f *= self.beta
        f += self.alpha
        return f

    def limit(self, maximum: Callable[[Operand, Operand], Operand] = max) -> Operand:
        """Return the largest physical |A|."""
        # f/x is smallest at x = 1, or at x = sqrt(alpha/beta) if that comes first.
        steep = maximum(self.alpha, self.beta)
        return 2 * (self.alpha * steep) ** 0.5 + (self.beta - steep)


class Quadratic(Shape):
    """A shape that is a `Parabola`."""

    @abstractmethod
    def _parabola(self, a0: Operand | None = None) -> Parabola: ...

    def f(self, cos_theta: ArrayLike) -> Array:
        """Return the even part.

        Returns
        -------
        numpy.ndarray
            f at each cos θ.
        """
        return self._parabola().f(np.asarray(cos_theta, dtype=np.float64))

    def g(self, cos_theta: ArrayLike) -> Array:
        """Return the odd part.

        Returns
        -------
        numpy.ndarray
            g at each cos θ.
        """
        return np.asarray(cos_theta, dtype=np.float64)

    @property
    def max_asymmetry(self) -> float:
        """The largest ``|A|`` for which the distribution is nowhere negative."""
        closed = parabola(self)
        if closed:
            return float(closed.limit())
        _, even, odd = _sampled(self)
        return _largest_asymmetry(even, odd)


def a0_of(shape: Shape) -> Scalar | None:
    """Return a shape's A0, if it has one: `ZPole` does, and a user's own class may."""
    return getattr(shape, "a0", None)


def parabola(shape: Shape, a0: Operand | None = None) -> Parabola | None:
    """Return a shape's closed form, if it has one. ``a0`` replaces the shape's own."""
    if isinstance(shape, Quadratic) and not overrides(shape, Quadratic, "f", "g", "h"):
        return shape._parabola(a0)
    return None


@dataclass(frozen=True)
class ZPole(Quadratic):
    """Z and Drell-Yan: ``f = 3/8 * (1 + x**2 + a0/2 * (1 - 3 * x**2))`` and ``g = x``.

    Parameters
    ----------
    a0
        The angular coefficient A0, between -2 and 2. Zero gives ``3/8 * (1 + x**2)``, and
        ``2 * F_L`` the lepton angle in B → K* ℓℓ. In a PDF it may be a zfit parameter.

    Raises
    ------
    ValueError
        If ``a0`` is not between -2 and 2.

    Examples
    --------
    >>> afb.shapes.ZPole().max_asymmetry
    0.75
    """

    a0: Scalar = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "a0", common.number_or_parameter("a0", self.a0))
        if is_number(self.a0) and not abs(self.a0) < A0_LIMIT:
            raise ValueError(f"a0 must lie between -2 and 2, where f is positive, not {self.a0}")

    def _parabola(self, a0: Operand | None = None) -> Parabola:
        a0 = float(self.a0) if a0 is None else a0
        return Parabola(alpha=3 / 8 * (1 + a0 / 2), beta=3 / 8 * (1 - 3 * a0 / 2))


@dataclass(frozen=True)
class Linear(Quadratic):
    """``f = 1/2`` and ``g = x``, so that ``A = alpha * P / 2`` in a polarised decay.

    Examples
    --------
    >>> afb.shapes.Linear().max_asymmetry
    0.5
    """

    def _parabola(self, a0: Operand | None = None) -> Parabola:
        return Parabola(alpha=0.5, beta=0.0)


class Custom(Shape):
    """Any even ``f`` and odd ``g``.

    Parameters
    ----------
    f, g
        Functions of a NumPy array of cos θ. ``f`` must not be negative.
    normalize
        Scale ``g`` so that ``∫|g| = ∫f``, which makes A the forward-backward asymmetry at
        full acceptance. Without it, A is the coefficient of ``g`` as given.

    Raises
    ------
    ValueError
        If ``f`` is not even or is negative somewhere, or ``g`` is not odd.

    Examples
    --------
    >>> shape = afb.shapes.Custom(lambda x: 1 + x**2, lambda x: x)
    >>> round(shape.max_asymmetry, 6)
    0.75
    """

    def __init__(
        self,
        f: Callable[[Array], ArrayLike],
        g: Callable[[Array], ArrayLike],
        *,
        normalize: bool = True,
    ) -> None:
        self._f = f
        self._g = g
        self._scale = 1.0
        weights, even, odd = _sampled(self)
        if normalize:
            self._scale = float(even @ weights / (odd @ weights))
        self._max_asymmetry = _largest_asymmetry(even, odd) / self._scale

    def f(self, cos_theta: ArrayLike) -> Array:
        """Return the even part.

        Returns
        -------
        numpy.ndarray
            f at each cos θ.
        """
        return call_on_arrays("f", self._f, np.asarray(cos_theta, dtype=np.float64))

    def g(self, cos_theta: ArrayLike) -> Array:
        """Return the odd part, scaled.

        Returns
        -------
        numpy.ndarray
            g at each cos θ.
        """
        return self._scale * call_on_arrays("g", self._g, np.asarray(cos_theta, dtype=np.float64))

    @property
    def max_asymmetry(self) -> float:
        """The largest ``|A|`` for which the distribution is nowhere negative."""
        return self._max_asymmetry

    def __repr__(self) -> str:
        return f"Custom({self._f!r}, {self._g!r})"


def check_shape(shape: object) -> None:
    """Refuse what is not a shape, such as a shape's class, and a subclass that breaks eq. 4."""
    if not isinstance(shape, Shape):
        raise TypeError(f"shape must be one of zfit_afb.shapes, like ZPole(), not {shape!r}")
    if type(shape) in (ZPole, Linear, Custom) or parabola(shape, 0.0):
        return
    if not is_number(getattr(shape, "a0", 0.0)):
        raise ValueError(f"a0 cannot float in {type(shape).__name__}, which has its own f or g")
    _sampled(shape)
    if not np.allclose(shape.h(_PROBES), Shape.h(shape, _PROBES)):
        raise ValueError(f"h of {type(shape).__name__} must be g / f; override f and g, not h")


def _check_parity(name: str, function: Callable[[Array], Array], parity: int) -> None:
    x = _PROBES
    right = function(x)
    left = function(-x)
    if not np.isfinite([right, left]).all():
        raise ValueError(f"{name} must be finite for cos_theta from -1 to 1")
    mismatch = np.abs(right - parity * left)
    if mismatch.max() > 1e-9 * np.abs(right).max():
        i = mismatch.argmax()
        raise ValueError(
            f"{name} must be {'even' if parity > 0 else 'odd'}, but {name}({x[i]:.4g}) = "
            f"{right[i]:.6g} and {name}({-x[i]:.4g}) = {left[i]:.6g}"
        )


def _sampled(shape: Shape) -> tuple[Array, Array, Array]:
    """Check f and g, and return quadrature weights from 0 to 1 with f and |g| at their nodes."""
    _check_parity("f", shape.f, +1)
    _check_parity("g", shape.g, -1)
    panels = quadrature.panels([shape.f, lambda x: abs(shape.g(x))], 0, 1)
    nodes, weights = quadrature.rule(panels)
    x = np.append(nodes, 1.0)
    even = shape.f(x)
    odd = np.abs(shape.g(x))
    if even.min() < 0 or not even.any():
        raise ValueError(f"f must be positive, but f({x[even.argmin()]:.4g}) = {even.min():.4g}")
    if not odd.any():
        raise ValueError("g is 0 everywhere, so there is no asymmetry to measure")
    return np.append(weights, 0.0), even, odd


def _largest_asymmetry(even: Array, odd: Array) -> float:
    # Where f and g both vanish, g may be left with a rounding error.
    matters = odd > 1e-12 * odd.max()
    return float((even[matters] / odd[matters]).min())


def ratio(numerator: Array | np.float64, denominator: Array | np.float64) -> Array:
    """Divide, with 0 where the denominator is 0: no events fall there."""
    if np.ndim(denominator) and denominator.all():
        return np.asarray(numerator / denominator, dtype=np.float64)
    out = np.zeros(np.broadcast(numerator, denominator).shape)
    np.divide(numerator, denominator, out=out, where=denominator != 0)
    return out
