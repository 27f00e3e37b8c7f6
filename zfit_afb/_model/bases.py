"""Angular distributions that are linear in several coefficients."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .common import Array, Operand, call_on_arrays, is_number, overrides
from .shapes import ZPole, parabola

Function = Callable[..., ArrayLike]


#: How far a limit that was typed, such as 3.1416, may lie from the end of an angle.
TYPED = 1e-4


class Angle(NamedTuple):
    """One variable of a basis."""

    name: str
    label: str
    low: float = -1.0
    high: float = 1.0
    #: A "cosine" is integrated in its angle, where sines are smooth. An "azimuth" wraps round.
    kind: str = "cosine"


_PHI = Angle("phi", r"$\phi$", -math.pi, math.pi, "azimuth")


class Basis(ABC):
    """Base of the bases: events follow ``f + Σ a_k * g_k``, with coefficients a_k.

    To make one of your own, use `Custom`.

    Attributes
    ----------
    names
        The coefficients' names.
    """

    names: tuple[str, ...]
    _angles: tuple[Angle, ...]
    #: The coefficients that are not 0 in a member of the family that is positive, and fairly flat.
    _reference: ClassVar[Mapping[str, float] | None] = None

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """Each angle's name with its limits, in the order in which the angles are passed."""
        return {angle.name: (angle.low, angle.high) for angle in self._angles}

    def functions(self, *angles: ArrayLike) -> Array:
        """Return f and then each coefficient's g, one row each.

        Returns
        -------
        numpy.ndarray
            One row more than there are coefficients, with an entry for each event.

        Examples
        --------
        >>> afb.bases.Polar().functions([0.0, 1.0])
        array([[ 0.375 ,  0.75  ],
               [ 0.    ,  1.    ],
               [ 0.1875, -0.375 ]])
        """
        arrays = np.broadcast_arrays(*(np.asarray(angle, dtype=np.float64) for angle in angles))
        return np.array(self._rows(np, *arrays))

    @abstractmethod
    def _rows(self, maths: ModuleType, *angles: Any) -> list[Any]:
        """Return `functions` as a list, using only arithmetic and the sqrt, abs and tan given."""


def _sine(maths: ModuleType, cosine: Operand) -> Any:
    return maths.sqrt(maths.abs((1 - cosine) * (1 + cosine)))


def _transverse(maths: ModuleType, sine: Any, phi: Any) -> tuple[Any, Any]:
    """Return sinθ·cosφ and sinθ·sinφ. One tangent takes a fifth of the time of the two."""
    t = maths.tan(0.5 * phi)
    scale = 2 * sine / (1 + t * t)
    return scale - sine, scale * t


@dataclass(frozen=True)
class Polar(Basis):
    """C·cos θ alone: ``3/8 (1 + x²) + A_FB * x + A0 * 3/16 (1 - 3x²)``.

    For the lepton angle in B → K*ℓℓ, A0 is 2·F_L.

    Examples
    --------
    >>> afb.bases.Polar().names
    ('A_FB', 'A0')
    """

    names = ("A_FB", "A0")
    _angles = (Angle("cos_theta", r"$C\,\cos\theta$"),)
    _reference: ClassVar = {"A0": 2 / 3}

    def _rows(self, maths: ModuleType, *angles: Any) -> list[Any]:
        (x,) = angles
        at_zero = parabola(ZPole(a0=0.0))
        at_one = parabola(ZPole(a0=1.0))
        assert at_zero is not None
        assert at_one is not None
        f = at_zero.f(x)
        return [
            f,
            x,  # A_FB
            at_one.f(x) - f,  # A0, in which the Z shape is linear
        ]


@dataclass(frozen=True)
class DrellYan(Basis):
    """cos θ and φ of the negative lepton, with the coefficients A0 to A7. A_FB is 3/8·A4.

    The density is ``3/(16π) * [1 + cos²θ + A0 (1 - 3 cos²θ)/2 + A1 sin2θ cosφ + A2 sin²θ cos2φ / 2
    + A3 sinθ cosφ + A4 cosθ + A5 sin²θ sin2φ + A6 sin2θ sinφ + A7 sinθ sinφ]``.

    Examples
    --------
    >>> list(afb.bases.DrellYan().ranges)
    ['cos_theta', 'phi']
    """

    names = tuple(f"A{i}" for i in range(8))
    _angles = (Angle("cos_theta", r"$\cos\theta$"), _PHI)
    _reference: ClassVar = {"A0": 2 / 3}

    def _rows(self, maths: ModuleType, *angles: Any) -> list[Any]:
        # The lepton's direction is x = sinθ cosφ, y = sinθ sinφ and z = cosθ.
        z, phi = angles
        x, y = _transverse(maths, _sine(maths, z), phi)
        rows = [
            1 + z * z,  # f
            (1 - 3 * z * z) / 2,  # A0
            2 * z * x,  # A1: sin2θ cosφ
            (x * x - y * y) / 2,  # A2: sin²θ cos2φ / 2
            x,  # A3: sinθ cosφ
            z,  # A4: cosθ
            2 * x * y,  # A5: sin²θ sin2φ
            2 * z * y,  # A6: sin2θ sinφ
            y,  # A7: sinθ sinφ
        ]
        norm = 3 / (16 * math.pi)
        return [norm * row for row in rows]


@dataclass(frozen=True)
class KStarLL(Basis):
    """B → K*ℓℓ in cos θl, cos θK and φ, averaged over B and B̄, for massless leptons and no S wave.

    The density is ``9/(32π) * [3/4 (1 - F_L) sin²θK + F_L cos²θK + 1/4 (1 - F_L) sin²θK cos2θl
    - F_L cos²θK cos2θl + S3 sin²θK sin²θl cos2φ + S4 sin2θK sin2θl cosφ + S5 sin2θK sinθl cosφ
    + 4/3 A_FB sin²θK cosθl + S7 sin2θK sinθl sinφ + S8 sin2θK sin2θl sinφ
    + S9 sin²θK sin²θl sin2φ]``.

    Examples
    --------
    >>> afb.bases.KStarLL().names
    ('F_L', 'A_FB', 'S3', 'S4', 'S5', 'S7', 'S8', 'S9')
    """

    names = ("F_L", "A_FB", "S3", "S4", "S5", "S7", "S8", "S9")
    _angles = (
        Angle("cos_theta_l", r"$\cos\theta_\ell$"),
        Angle("cos_theta_K", r"$\cos\theta_K$"),
        _PHI,
    )
    _reference: ClassVar = {"F_L": 0.5}

    def _rows(self, maths: ModuleType, *angles: Any) -> list[Any]:
        # The lepton's direction is x = sinθl cosφ, y = sinθl sinφ and z = cosθl.
        z, cos_k, phi = angles
        sin_l = _sine(maths, z)
        x, y = _transverse(maths, sin_l, phi)
        # Each row has one factor in θK, so these carry the norm.
        norm = 9 / (32 * math.pi)
        sin_k_squared = norm * (1 - cos_k * cos_k)
        cos_k_squared = norm * cos_k * cos_k
        sin_2k = 2 * norm * cos_k * _sine(maths, cos_k)
        two_z = 2 * z

        f = sin_k_squared * (1 + z * z) / 2  # sin²θK (3 + cos2θl) / 4
        f_l = 2 * cos_k_squared * sin_l * sin_l - f  # cos²θK (1 - cos2θl) - f
        a_fb = 4 / 3 * sin_k_squared * z  # 4/3 sin²θK cosθl
        s3 = sin_k_squared * (x * x - y * y)  # sin²θK sin²θl cos2φ
        s5 = sin_2k * x  # sin2θK sinθl cosφ
        s4 = s5 * two_z  # sin2θK sin2θl cosφ
        s7 = sin_2k * y  # sin2θK sinθl sinφ
        s8 = s7 * two_z  # sin2θK sin2θl sinφ
        s9 = 2 * sin_k_squared * x * y  # sin²θK sin²θl sin2φ
        return [f, f_l, a_fb, s3, s4, s5, s7, s8, s9]


#: The bases that work on tensors, and that JSON and results can name. A subclass may do neither.
BUILT_IN: dict[str, type[Basis]] = {kind.__name__: kind for kind in (Polar, DrellYan, KStarLL)}


class Custom(Basis):
    """Any density ``f + Σ a_k * g_k``. It need not be normalised.

    Parameters
    ----------
    f
        A function of the angles, on NumPy arrays.
    terms
        Each coefficient's name with its function g.
    ranges
        Each angle's lowest and highest value: in a list, or in a dict that names the angles.

    Raises
    ------
    TypeError
        If ``f`` is not a function, or ``terms`` not a dict of functions.
    ValueError
        If f and the terms are not finite, or not independent, so that no sample could tell them
        apart; or if ``ranges`` does not hold one to four angles.

    Examples
    --------
    >>> spins = afb.bases.Custom(lambda a, b: 1, {"C": lambda a, b: -a * b}, [(-1, 1), (-1, 1)])
    >>> spins.names
    ('C',)
    """

    def __init__(
        self,
        f: Function,
        terms: Mapping[str, Function],
        ranges: Sequence[tuple[float, float]] | Mapping[str, tuple[float, float]],
    ) -> None:
        named = isinstance(terms, Mapping) and all(isinstance(name, str) for name in terms)
        if not (named and terms and all(map(callable, (f, *terms.values())))):
            raise TypeError("f must be a function, and terms a dict of names and functions")
        self.names = tuple(terms)
        self._functions = (f, *terms.values())
        self._angles = _custom_angles(ranges)
        steps = scattered(len(self._angles), 4096)
        points = [a.low + (a.high - a.low) * u for a, u in zip(self._angles, steps, strict=True)]
        values = self.functions(*points)
        finite = np.isfinite(values).all(axis=1)
        if not finite.all():
            bad = ("f", *self.names)[finite.argmin()]
            raise ValueError(f"{bad} must be finite within the ranges")
        check_independent(values, ("f", *self.names))

    def _rows(self, maths: ModuleType, *angles: Any) -> list[Any]:
        named = zip(("f", *self.names), self._functions, strict=True)
        return [call_on_arrays(name, function, *angles) for name, function in named]

    def __repr__(self) -> str:
        return f"Custom({', '.join(self.names)})"


def scattered(dimensions: int, count: int) -> Array:
    """Return points all over the unit cube, with one row a dimension."""
    # Irrational steps keep a product of sines from vanishing on the whole grid.
    steps = np.sqrt([2, 3, 5, 7])[:dimensions, None]
    return np.asarray(steps * np.arange(1, count + 1) % 1)


def _is_range(ends: tuple[float, ...]) -> bool:
    if len(ends) != 2:
        return False
    low, high = ends
    return -math.inf < low < high < math.inf


def _custom_angles(ranges: Any) -> tuple[Angle, ...]:
    if not isinstance(ranges, Mapping):
        pairs = [ranges] if len(ranges) == 2 and is_number(ranges[0]) else ranges
        ranges = {f"angle_{i}": pair for i, pair in enumerate(pairs, start=1)}
    limits = [tuple(map(float, pair)) for pair in ranges.values()]
    if not (1 <= len(limits) <= 4 and all(map(_is_range, limits))):
        raise ValueError(f"ranges must hold (low, high) for one to four angles, not {ranges!r}")
    if set(ranges) & {"weights", "by", "charge", "dilution", "a0"}:
        raise ValueError("an angle cannot be named like an argument of estimate; rename it")
    angles = []
    for name, (low, high) in zip(ranges, limits, strict=True):
        kind = "cosine" if (low, high) == (-1, 1) else "other"
        angles.append(Angle(name=name, label=name, low=low, high=high, kind=kind))
    return tuple(angles)


def check_independent(values: Array, names: Sequence[str], where: str = "") -> None:
    """Refuse functions, given by their values in rows, of which one is a sum of the others."""
    sizes = np.linalg.norm(values, axis=1, keepdims=True)
    # A function that cancels in every bin of a histogram leaves only its rounding.
    sizes[sizes <= 1e-13 * sizes.max()] = np.inf
    triangle = np.linalg.qr((values / sizes).T, mode="r")
    _, strengths, directions = np.linalg.svd(triangle)
    null = directions[np.count_nonzero(strengths >= 1e-7) :]
    if null.size:
        shares = abs(null).max(axis=0)
        involved = [name for name, share in zip(names, shares, strict=True) if share > 1e-4]
        raise ValueError(
            f"the terms {', '.join(involved)} are not independent{where}, so no events could tell "
            "their coefficients apart; leave one out, or hold it fixed"
        )


def check_basis(basis: object) -> None:
    """Refuse what is not a basis, and a subclass that would not be followed everywhere."""
    if not isinstance(basis, Basis):
        raise TypeError(f"basis must be one of zfit_afb.bases, like Polar(), not {basis!r}")
    if overrides(basis, Basis, "functions", "ranges"):
        raise TypeError(
            f"{type(basis).__name__} overrides its functions or ranges; use bases.Custom"
        )


def angles_of(basis: Basis) -> tuple[Angle, ...]:
    """Return the variables of a basis."""
    return basis._angles


def rows_with(maths: ModuleType, basis: Basis, *angles: Any) -> list[Any]:
    """Return f and each g of a built-in basis for tensors, given a module that works on those."""
    return basis._rows(maths, *angles)


def vector_of(basis: Basis, coefficients: Mapping[str, float], what: str = "coefficients") -> Array:
    """Return 1 for f and then the coefficients in the basis's order. Those not named are 0."""
    if not isinstance(coefficients, Mapping):
        raise TypeError(
            f"{what} must be a dict such as {{{basis.names[0]!r}: 0.1}}, not {coefficients!r}"
        )
    for name, value in coefficients.items():
        if name not in basis.names:
            raise ValueError(f"{what} names {name!r}, but {basis} has {', '.join(basis.names)}")
        if not (is_number(value) and math.isfinite(value)):
            raise ValueError(f"{name} in {what} must be a finite number, not {value!r}")
    return np.array([1.0, *(coefficients.get(name, 0.0) for name in basis.names)])


def lattice(basis: Basis, *, coarse: bool = False) -> Array:
    """Return the functions on a grid that reaches the limits, to see if a density is negative."""
    count = {1: 401, 2: 49, 3: 17, 4: 9}[len(basis._angles)]
    steps = np.linspace(0, 1, count // 2 + 1 if coarse else count)
    axes = [
        -np.cos(np.pi * steps) if a.kind == "cosine" else a.low + (a.high - a.low) * steps
        for a in basis._angles
    ]
    with np.errstate(divide="ignore", invalid="ignore"):  # A term may be infinite at a limit.
        values = basis.functions(*(x.ravel() for x in np.meshgrid(*axes)))
    return values[:, np.isfinite(values).all(axis=0)]


def reference_of(basis: Basis) -> Array:
    """Return the weights of f and each g in a member of the family that is as flat as may be."""
    if basis._reference is not None:
        return vector_of(basis, basis._reference)
    values = lattice(basis)
    return np.asarray(np.linalg.lstsq(values.T, np.ones(values.shape[1]), rcond=None)[0])
