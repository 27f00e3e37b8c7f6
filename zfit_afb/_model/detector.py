"""Efficiency and background, as users give them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from . import common
from .common import AngularFunction, Array, Operand, Scalar, call_on_arrays, is_number, overrides
from .histograms import Efficiencies, Table, is_histogram

if TYPE_CHECKING:
    from hist import Hist

#: A function of ``(cos_theta, charge)``, or a histogram that stands for one.
Map: TypeAlias = "AngularFunction | Hist[Any]"


def horner(coefficients: Sequence[Operand], x: Operand) -> Operand:
    """Evaluate a polynomial, lowest power first, on numbers, arrays or tensors."""
    total = coefficients[-1] if coefficients else 0.0
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


@dataclass(frozen=True)
class PolynomialEfficiency:
    """The efficiency ``p(cos_theta) + charge * q(cos_theta)``, with polynomials p and q.

    Parameters
    ----------
    coefficients
        Of p, constant first. In a PDF each may be a zfit parameter; keep one fixed, since
        the overall scale cannot be fitted.
    charge_coefficients
        Of q, likewise.

    Raises
    ------
    ValueError
        If ``coefficients`` is empty.

    Examples
    --------
    >>> efficiency = afb.PolynomialEfficiency([0.9, 0, -0.2], charge_coefficients=[0, 0.05])
    >>> print(f"{efficiency(1.0, -1):.2f}")
    0.65
    """

    coefficients: Sequence[Scalar]
    _: KW_ONLY
    charge_coefficients: Sequence[Scalar] = ()

    def __post_init__(self) -> None:
        for name in ("coefficients", "charge_coefficients"):
            checked = (common.number_or_parameter(name, c) for c in getattr(self, name))
            object.__setattr__(self, name, tuple(checked))
        if not self.coefficients:
            raise ValueError("coefficients needs at least the constant term")

    def __call__(self, cos_theta: Operand, charge: Operand) -> Operand:
        """Return the efficiency, with parameters at their current values.

        Returns
        -------
        numpy.ndarray
            The efficiency of each event.
        """
        blind = horner([float(c) for c in self.coefficients], cos_theta)
        charged = horner([float(c) for c in self.charge_coefficients], cos_theta)
        return blind + charge * charged


@dataclass(frozen=True)
class Background:
    """A background of known shape and size.

    Parameters
    ----------
    purity
        The share of signal among the events that are used, in (0, 1].
    purity_error
        Its uncertainty, which results show apart from the statistical error.
    density
        The distribution of the detected background, in any normalisation: a function of
        ``(cos_theta, charge)``, or a histogram of event counts in cos θ or (cos θ, charge).
        ``None`` means shaped like the signal without its asymmetry.

    Raises
    ------
    ValueError
        If ``purity`` lies outside (0, 1], or ``purity_error`` outside [0, 1).

    Examples
    --------
    >>> flat = afb.Background(0.7, purity_error=0.02, density=lambda cos_theta, charge: 1.0)
    >>> flat.purity
    0.7
    """

    purity: float
    _: KW_ONLY
    purity_error: float = 0.0
    density: Any = None

    def __post_init__(self) -> None:
        if not (is_number(self.purity) and 0 < self.purity <= 1):
            raise ValueError(f"purity must be a fraction in (0, 1], like 0.95, not {self.purity!r}")
        if not (is_number(self.purity_error) and 0 <= self.purity_error < 1):
            raise ValueError(f"purity_error must lie in [0, 1), not {self.purity_error!r}")
        object.__setattr__(self, "purity", float(self.purity))
        object.__setattr__(self, "purity_error", float(self.purity_error))
        object.__setattr__(self, "density", as_function("density", self.density, counts=True))


def as_function(name: str, given: Map | None, *, counts: bool = False) -> AngularFunction | None:
    """Turn a function, a histogram or ``None`` into a function or ``None``."""
    if is_histogram(given) or not counts:
        contents = Efficiencies.of(given)
        if contents:
            return Table.of(name, contents, counts=counts)
    if isinstance(given, PolynomialEfficiency) and overrides(
        given, PolynomialEfficiency, "__call__"
    ):
        # Only as a plain function is it taken at its word, and not by its coefficients.
        if not all(map(is_number, (*given.coefficients, *given.charge_coefficients))):
            raise ValueError(f"{name} overrides __call__, so its coefficients cannot float")
        return given.__call__
    if given is None or callable(given):
        return given
    raise TypeError(
        f"{name} must be a function of (cos_theta, charge) or a histogram, "
        f"not {type(given).__name__}"
    )


def evaluate(name: str, function: AngularFunction, cos_theta: Array, charge: Operand) -> Array:
    """Evaluate an efficiency or a density, and refuse values that none can have."""
    charge = np.broadcast_to(charge, cos_theta.shape)
    values = call_on_arrays(name, function, cos_theta, charge)
    if values.size and not (values.min() >= 0 and values.max() < np.inf):
        i = np.argmin((values >= 0) & (values < np.inf))
        raise ValueError(
            f"{name} is {values.flat[i]:.4g} at cos_theta = {cos_theta.flat[i]:.4g}, charge = "
            f"{charge.flat[i]:+.0f}; it must be finite and not negative. Correct it, or narrow "
            "the acceptance to where it holds"
        )
    return values


def checked_acceptance(acceptance: Iterable[float]) -> tuple[float, float]:
    """Return the lowest and highest cosine, or refuse what is no such pair."""
    try:
        low, high = map(float, acceptance)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -1 <= low < high <= 1:
        raise ValueError(
            "acceptance must be two cosines (low, high) with -1 <= low < high <= 1, such as "
            f"(-0.9, 0.9), not {acceptance!r}"
        )
    return low, high
