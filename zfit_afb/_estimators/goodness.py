"""The goodness-of-fit test as a function of events."""

from .._checks import goodness
from .._checks.angular import DEFAULT_BINS
from .._input import arguments
from .._input.inputs import Input
from .._input.simulation import Simulation
from .._model.common import Column, Invalid, NoEstimateError, check_count
from .._model.histograms import is_histogram
from .._model.model import Model, fixed_model
from .._results.solution import Solution
from .._routes.asymmetry import AsymmetryRoute
from .._routes.simulated_asymmetry import SimulatedAsymmetryRoute

_MAX_BINS = 1000


def goodness_of_fit(
    cos_theta: Column,
    charge: Column = None,
    *,
    model: Model | None = None,
    bins: int = DEFAULT_BINS,
    simulation: Simulation | None = None,
    weights: Column = None,
    dilution: Column = None,
    a0: Column = None,
    invalid: Invalid = "raise",
) -> goodness.GoodnessOfFit:
    """Test whether the asymmetry in each angular bin is ``A * h``, with ``h = g / f``.

    It needs no efficiency that is the same for both charges. An undeclared one-sided cut or a
    wrong shape shows up as a small p-value. Arguments are those of `Estimator.estimate`, and:

    Parameters
    ----------
    model
        The model to test.
    bins
        How many angular bins, at most 1000. Those with under 20 events are joined. A histogram's
        own bins are used, and joined down to this number.
    simulation
        As in `MomentsEstimator`. Each bin is then compared with the simulation at the measured
        asymmetry, with the statistics of both.

    Returns
    -------
    GoodnessOfFit
        The χ² and its p-value, with the asymmetry in each angular bin.

    Raises
    ------
    ValueError
        For bad input, ``bins`` outside 2 to 1000, or too few events to fill two angular bins.

    Examples
    --------
    >>> events = afb.generate(0.1, 4000, rng=1)
    >>> signed = events.cos_theta * events.charge
    >>> afb.goodness_of_fit(signed[signed < 0.5]).p_value < 1e-6
    True
    """
    model = fixed_model(model)
    if check_count("bins", bins, minimum=2) > _MAX_BINS:
        raise ValueError(f"bins must be at most {_MAX_BINS}, not {bins}")
    data = arguments.of_asymmetry(
        cos_theta, charge, weights=weights, dilution=dilution, a0=a0, invalid=invalid
    )
    if simulation is None:
        test, n_events = _against_formula(model, int(bins), data)
    else:
        route = SimulatedAsymmetryRoute(model, simulation, varied=False)
        solutions = route.tested(int(bins)).solve(data)
        (solution,) = solutions.bins
        test = solution.goodness_of_fit if isinstance(solution, Solution) else None
        n_events = solutions.totals.n_events
    if test is None:
        reason = (
            f"cos_theta's {n_events:,} events are too few for a test, which needs two "
            "angular bins with 20 events that could have fallen on either side"
        )
        if is_histogram(cos_theta):
            reason += "; a histogram of C·cos θ needs edges that mirror about 0"
        raise NoEstimateError(reason)
    return test


def _against_formula(
    model: Model, bins: int, data: Input
) -> tuple[goodness.GoodnessOfFit | None, int]:
    """Return the test, which needs no estimate to succeed, and the number of events."""
    _, totals = AsymmetryRoute(model).tested(bins).add_up(data)
    (sums,) = totals.sums
    if sums is None:
        return None, 0
    limit = model.physical_range[1]
    return goodness.evaluate(sums.angular, limit, bool(sums.traits.weighted)), totals.n_events
