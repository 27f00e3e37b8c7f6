"""Why a result needs a second look: each flag's meaning, its rule, and the warning that says so."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .._checks.goodness import GoodnessOfFit
from .._checks.traits import Traits
from .._model.common import AsymmetryWarning, GoodnessOfFitWarning, UnphysicalWarning, warn
from .solution import Solution, Value
from .sources import SIMULATION, STATISTICAL, SYSTEMATIC, Source, error_of, sampling_error

FLAGS = {
    "unphysical": "the value lies outside the physical range, where the density is negative",
    "one_hemisphere": "all events lie on one side, so the error shown is the one for A = 0",
    "no_root": "the likelihood has no maximum, so the value shown is the physical limit",
    "unstable": (
        "negative weights let a few outermost events decide the likelihood's maximum, so the error "
        "shown is the one for A = 0; method='linear' is robust against this"
    ),
    "one_charge": (
        "all events have one charge, but the model takes both to be present: pass C·cos θ "
        "without `charge`. A histogram may have lost the charge +1 to its overflow"
    ),
    "needs_charge": (
        "the efficiency or the background depends on the charge, but none was given: pass "
        "`charge`, or else a model for C·cos θ alone"
    ),
    "model_mismatch": (
        "the events contradict the model in a way that can bias the value: look for a cut, an "
        "efficiency, a background or a dilution that it or the simulation lacks, for unequal "
        "numbers of the two charges, or for a wrong shape"
    ),
    "few_events": (
        "too few events to measure their own spread, so the error shown is the one for A = 0; "
        "quote `interval`"
    ),
    "small_sample": (
        "the effective events are too few for this method and so many unknowns, so the errors are "
        "rough"
    ),
    "no_maximum": (
        "the likelihood has no maximum, since the events are too few to keep the density positive; "
        "the values shown are those of method='optimal'"
    ),
    "rough_efficiency": (
        "the efficiency or a custom term has edges or peaks that the integrals cannot follow to a "
        "fifth of the error; give the efficiency as a histogram, or use a Simulation"
    ),
    "few_simulated": (
        "too few simulated events are selected here for the correction and its error to hold; "
        "simulate more, or use wider bins"
    ),
    "unresolved": (
        "so many events migrate that the bin's own share is lost in its error; use wider bins"
    ),
    "needs_smooth": (
        "the data's difference from the simulation changes from bin to bin, or may do so beyond a "
        "lone bin, and if it also runs within the bins, the value is biased; give the simulation "
        "smooth=True, or --smooth, and a lone bin a neighbour on each side"
    ),
    "not_simulated": (
        "the data have events at angles where the simulation has none: their selections differ, "
        "or a background is left"
    ),
    "generator_mismatch": (
        "the simulation's true angles contradict `generated`, or they or its files show a cut: if "
        "it lacks some generated events, state `generated` and pass the selected events alone; if "
        "it holds them all, leave `generated` out"
    ),
    "small_bins": (
        "so many small samples, each weighted by its own error, give a biased mean; measure them "
        "in one bin instead"
    ),
    "shared_events": (
        "some of these results stem from the same events, or use the same simulation or background "
        "in other ways, and how far that correlates them is not known; the error shown is that for "
        "full correlation, and the χ² does not hold. Measure them in one scan, or on separate "
        "events"
    ),
    "large_variation": (
        "a member of a variation moves the value too far for its shift to hold, or empties the "
        "bin; estimate with that member, and pass the result to with_variation"
    ),
    "nonlinear": (
        "the derived quantity bends or ends within one error of the values, so its own error is "
        "rough; quote the values that it comes from"
    ),
    "at_limit": "the fit ended at a limit, where its error does not hold",
    "fit_failed": "the fit did not converge",
    "no_estimate": "there are no events, or none with sensitivity to the asymmetry",
}
#: Those that say only that a sample is too small on its own, and so do not carry over to a mean.
MENDED_BY_POOLING = ("unphysical", "no_root", "one_hemisphere", "few_events")
#: Below this many effective events, an error under this share of the one for A = 0 is mostly luck.
FEW_EVENTS = 25
COLLAPSED = 0.6
#: From here on, a sample of one charge is no accident.
_ONE_CHARGE = 20
#: A test of the model with a lower p-value warns.
_ALARM = 0.01
#: A check sees only what differs from an asymmetry. A fault may move a value so many times as far.
_UNSEEN = 5
_quiet = ContextVar("quiet", default=False)


def judge(solution: Solution, value: Value, *, harm: float | None) -> tuple[float, tuple[str, ...]]:
    """Return the statistical error to show for one value, and its flags, given `harm_of`."""
    traits = solution.traits
    error = error_of(value.sources, STATISTICAL)
    flags = list(solution.flags) if value.physical else ["unphysical", *solution.flags]
    null_error = value.null_error or error
    # A value that is flagged already keeps the error that its solver gave it.
    few = solution.effective_events < FEW_EVENTS and not flags
    if traits and not (traits.forward and traits.backward):
        flags.append("one_hemisphere")
        error = null_error
    elif few and 0 < error < COLLAPSED * null_error:
        flags.append("few_events")
        error = null_error
    if traits and _has_one_charge(traits):
        flags.append("one_charge")
    if traits and traits.without_charge:
        flags.append("needs_charge")
    flags += mismatch_flags(harm, value.sources)
    if solution.effective_events < solution.events_needed:
        flags.append("small_sample")
    if "few_simulated" not in flags and any(map(_beyond_linear_errors, solution.values)):
        flags.append("few_simulated")
    return error or null_error, tuple(flags)


def _has_one_charge(traits: Traits) -> bool:
    fewer, more = sorted((traits.fermions, traits.antifermions))
    return not fewer and more >= _ONE_CHARGE


def _beyond_linear_errors(value: Value) -> bool:
    """Whether the simulation's error is too large for its propagation to hold."""
    low, high = value.quantity.physical_range
    return len(value.sources) > 1 and error_of(value.sources, SIMULATION) > (high - low) / 4


def harm_of(misfit: float | None, value: Value) -> float | None:
    """Return how far a misfit of so many standard deviations may move a value, if there is one."""
    if misfit is None:
        return None
    return _UNSEEN * misfit * (sampling_error(value.sources) or value.null_error or 0.0)


def mismatch_flags(harm: float | None, sources: Iterable[Source]) -> tuple[str, ...]:
    """Return the flag for a misfit, unless the variations' error covers its harm."""
    return ("model_mismatch",) if harm and harm > error_of(sources, SYSTEMATIC) else ()


@contextmanager
def quietly() -> Iterator[None]:
    """Let results within keep their flags to themselves, for a caller that reports them."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def warn_of_flags(subject: str, flags: Iterable[str]) -> None:
    """Warn once, with the meaning of every flag, if there is one."""
    meanings = {flag: FLAGS[flag] for flag in flags}
    if meanings and not _quiet.get():
        unphysical = {"unphysical", "no_root"} & set(meanings)
        misfit = GoodnessOfFitWarning if "model_mismatch" in meanings else AsymmetryWarning
        category = UnphysicalWarning if unphysical else misfit
        warn(f"{subject}: " + "; ".join(meanings.values()), category)


def warn_of_misfit(test: GoodnessOfFit | None, where: str = "", trials: int = 1) -> None:
    """Warn if one of this many tests of the model has failed."""
    if test and test.p_value < _ALARM / trials and not _quiet.get():
        warn(
            f"the events{where} do not follow the model ({test}); look for a one-sided cut, a "
            "charge-dependent efficiency or a background that it does not declare, or for a wrong "
            "shape",
            GoodnessOfFitWarning,
        )
