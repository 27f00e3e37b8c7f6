"""The entry point for the asymmetries of signal and background together."""

from typing import Literal

from .._input import arguments
from .._input.histograms.histogram import NEEDS_EVENTS
from .._model.common import Column, Invalid, check_choice
from .._model.histograms import is_histogram
from .._model.model import Model, fixed_model
from .._model.shapes import Shape
from .._results.finish import results_of
from .._results.joint import JointResult
from .._results.result import announce, covariance_of
from .._routes.joint import JointRoute


def estimate_jointly(
    cos_theta: Column,
    charge: Column = None,
    *,
    signal_probability: Column,
    model: Model | None = None,
    background_shape: Shape | None = None,
    method: Literal["linear", "exact"] = "linear",
    weights: Column = None,
    dilution: Column = None,
    a0: Column = None,
    invalid: Invalid = "raise",
) -> JointResult:
    """Measure the asymmetries of signal and background at once.

    Arguments are those of `Estimator.estimate`, and:

    Parameters
    ----------
    signal_probability
        Each event's probability to be signal, for example from a mass fit. If the background's
        f differs from the signal's, it must be the probability given ``|cos θ|`` as well.
    model
        The signal's. It must be even in C·cos θ and have no background of its own.
    background_shape
        The background's f and g, if they are not the signal's.
    method
        ``"linear"`` solves the moment equations; ``"exact"`` maximises the likelihood.

    Returns
    -------
    JointResult
        Both asymmetries, with their covariance.

    Raises
    ------
    ValueError
        If the model is not even or has a background, or ``signal_probability`` varies too little to
        tell signal from background.

    Examples
    --------
    >>> signal, background = afb.generate(0.3, 9000, rng=1), afb.generate(-0.2, 9000, rng=2)
    >>> both = afb.estimate_jointly(
    ...     np.concatenate([signal.cos_theta, background.cos_theta]),
    ...     np.concatenate([signal.charge, background.charge]),
    ...     signal_probability=np.repeat([1.0, 0.0], 9000),
    ... )
    >>> round(both.signal.value, 1), round(both.background.value, 1)
    (0.3, -0.2)
    """
    check_choice("method", method, ("linear", "exact"))
    if is_histogram(cos_theta):
        raise ValueError(NEEDS_EVENTS)
    if signal_probability is None:
        raise TypeError("signal_probability must hold a number for each event, but is None")
    route = JointRoute(fixed_model(model), background_shape, method)
    columns = {"weights": weights, "dilution": dilution, "a0": a0}
    data = arguments.of_asymmetry(
        cos_theta,
        charge,
        signal_probability=signal_probability,
        invalid=invalid,
        scan=None,
        **columns,
    )
    ((signal, background),) = results_of(route.solve(data))
    covariance = covariance_of([signal, background])
    covariance.flags.writeable = False
    return JointResult(announce(signal), announce(background), covariance)
