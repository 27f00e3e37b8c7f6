"""The error to expect, from the estimator's own sums over the model's exact distribution."""

import math
from dataclasses import replace

import numpy as np

from .._methods import METHODS
from .._methods.sums import AsymmetrySums
from .._model import quadrature
from .._model.common import Array, check_choice, is_number
from .._model.density import Density
from .._model.model import Model, check_physical, density_of, fixed_model
from .._model.scores import Scores
from .._results.sources import PURITY, SIMULATION, STATISTICAL, error_of
from .._routes.asymmetry import AsymmetryRoute
from .._routes.coefficients import MANY


def expected_error(
    n_events: float,
    model: Model | None = None,
    *,
    asymmetry: float = 0.0,
    method: str = "exact",
    dilution: float = 1.0,
    produced: bool = False,
    signed: bool = False,
) -> float:
    """Forecast the total error of a measurement, for any model and A.

    Parameters
    ----------
    n_events
        The number of detected events, background included.
    model
        By default, the Z shape with a perfect detector.
    asymmetry
        The true A.
    method
        ``"exact"`` gives the Cramér-Rao bound, which the fit reaches too. The others are
        ``"linear"``, ``"corrected"``, ``"counting"`` and ``"angular"``.
    dilution
        The root mean square of the events' dilutions, weighted with h². That weight matters
        where the dilution varies with the angle, as in pp collisions.
    produced
        Take ``n_events`` as the signal produced at all angles, before acceptance and
        efficiency. The efficiency's absolute scale then matters.
    signed
        Apply the model to C·cos θ alone, as when no charge is passed.

    Returns
    -------
    float
        One standard deviation of A in a large sample, with the errors of the purity and of an
        efficiency map.

    Raises
    ------
    ValueError
        If ``n_events`` is not positive, the asymmetry is outside the physical range, or the
        dilution is 0 or beyond ±1.

    Examples
    --------
    >>> print(f"{afb.expected_error(10_000):.5f}")
    0.00935
    """
    if not (is_number(n_events) and n_events > 0):
        raise ValueError(f"n_events must be a positive number, not {n_events!r}")
    variance, floor = _per_event(fixed_model(model), asymmetry, method, dilution, produced, signed)
    return math.sqrt(variance / n_events + floor**2)


def events_needed(
    error: float,
    model: Model | None = None,
    *,
    asymmetry: float = 0.0,
    method: str = "exact",
    dilution: float = 1.0,
    produced: bool = False,
    signed: bool = False,
) -> int:
    """Return the fewest events that give this total error: `expected_error` inverted.

    Returns
    -------
    int
        Detected events, or produced signal events if ``produced`` is set.

    Raises
    ------
    ValueError
        If ``error`` is not positive, or those of the purity and of a map alone are as large.

    Examples
    --------
    >>> afb.events_needed(0.01)
    8738
    """
    if not (is_number(error) and 0 < error < math.inf):
        raise ValueError(f"error must be a positive number, not {error!r}")
    variance, floor = _per_event(fixed_model(model), asymmetry, method, dilution, produced, signed)
    if error <= floor:
        raise ValueError(
            f"no sample gives an error of {error:g}: the purity or the map alone gives {floor:.3g}"
        )
    return math.ceil(variance / (error**2 - floor**2))


def _per_event(
    model: Model, asymmetry: float, method: str, dilution: float, produced: bool, signed: bool
) -> tuple[float, float]:
    """Return N times the statistical variance, and the error that no number of events lowers."""
    check_choice("method", method, METHODS)
    check_physical(asymmetry, model)
    if not (is_number(dilution) and 0 < abs(dilution) <= 1):
        raise ValueError(f"dilution must lie between -1 and 1 and not be 0, but is {dilution!r}")
    density = density_of(model, signed=signed)
    x, charge, width = density.nodes
    shares = MANY * width * density.probability(x, charge, asymmetry * dilution)
    sums = _sums(method, density, density, shares, dilution)
    if density.purity_error:
        sums = sums.beside(_sums(method, density.less_pure, density, shares, dilution))
    (value,) = AsymmetryRoute(model, method).settings(density).solution(sums, len(x)).values
    variance = MANY * (error_of(value.sources, STATISTICAL) or value.null_error or 0.0) ** 2
    if produced:
        nodes, weights = quadrature.rule(quadrature.panels([model.shape.f], -1, 1))
        everything = len(density.charges) * (weights * model.shape.f(nodes)).sum()
        signal = density.even_integral() * (1 + asymmetry * dilution * density.gamma())
        variance *= float(density.purity * everything / signal)
    return variance, math.hypot(*(error_of(value.sources, kind) for kind in (PURITY, SIMULATION)))


def _sums(
    method: str, assumed: Density, true: Density, shares: Array, dilution: float
) -> AsymmetrySums:
    """Return those of events that are spread over the nodes of the true density."""
    x, charge, _ = true.nodes
    scores = Scores.of(assumed, x, charge, dilution=np.full(len(x), dilution))
    # Each node stands for w events of unit weight, so w is the sum of their squares too.
    return AsymmetrySums.of(METHODS[method].in_memory(), replace(scores, w=shares, w2=shares))
