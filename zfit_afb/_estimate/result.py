"""The result that every estimator returns."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

from .._model.common import AsymmetryWarning, UnphysicalWarning, warn
from . import intervals, render

if TYPE_CHECKING:
    from .goodness import GoodnessOfFit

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
        "without `charge`"
    ),
    "at_limit": "the fit ended at a limit, where its error does not hold",
    "fit_failed": "the fit did not converge",
    "no_estimate": "there are no events, or none with sensitivity to the asymmetry",
}
HEADER = ("asymmetry", "events", "flags")


@dataclass(frozen=True, repr=False)
class Result:
    """A measured asymmetry.

    Attributes
    ----------
    value
        The asymmetry A, for full acceptance and pure, undiluted signal.
    statistical_error, purity_error, error
        One standard deviation from the events, from the purity, and from both.
    n_events
        The events used. For a weighted histogram, the effective number.
    n_outside, n_dropped
        The events cut by the acceptance, and those dropped with ``invalid="drop"``.
    method
        The estimator that gave it.
    physical_range
        The values of A that the shape allows.
    flags
        Why the result needs a second look; empty if it does not.
    fit_result
        zfit's ``FitResult``, from `LikelihoodEstimator`.
    goodness_of_fit, n_cut, n_same_sign, skipped_files
        From `zfit_afb.files`: the test of the model, the rows that fail ``where``, the lepton
        pairs of one sign, and each skipped file with the reason.

    Examples
    --------
    >>> events = afb.generate(0.1, 10_000, rng=1)
    >>> result = afb.MomentsEstimator().estimate(events.cos_theta, events.charge)
    >>> low, high = result.interval(0.95)
    >>> low < 0.1 < high
    True
    """

    value: float
    statistical_error: float
    _: KW_ONLY
    n_events: int
    method: str
    physical_range: tuple[float, float]
    n_outside: int = 0
    n_dropped: int = 0
    flags: tuple[str, ...] = ()
    fit_result: Any = field(default=None, compare=False)
    goodness_of_fit: GoodnessOfFit | None = field(default=None, compare=False)
    n_cut: int = 0
    n_same_sign: int = 0
    skipped_files: tuple[tuple[str, str], ...] = ()
    #: How far the value moves if the purity rises by its error. Combinations need the sign.
    _purity_shift: float = 0.0
    _test: intervals.Test | None = field(default=None, compare=False)

    @property
    def purity_error(self) -> float:
        """The error from the uncertainty of the purity."""
        return abs(self._purity_shift)

    @property
    def error(self) -> float:
        """The statistical and the purity error, added in quadrature."""
        return math.hypot(self.statistical_error, self._purity_shift)

    @property
    def valid(self) -> bool:
        """Whether the result has no flags."""
        return not self.flags

    def interval(self, cl: float = intervals.ONE_SIGMA) -> tuple[float, float]:
        """Return a confidence interval that also holds for few events and large A.

        It inverts a test of each hypothesis, so it need not be symmetric about the value. The
        purity's error is added to each side in quadrature.

        Parameters
        ----------
        cl
            The confidence level; one standard deviation by default.
        """
        return self._interval(intervals.standard_deviations(cl))

    def _interval(self, z: float) -> tuple[float, float]:
        value, limit = self.value, self.physical_range[1]
        low, high = intervals.invert(self._test, z, value, self.statistical_error, limit)
        extra = z * self._purity_shift
        return value - math.hypot(value - low, extra), value + math.hypot(high - value, extra)

    def _covers(self, asymmetry: float, z: float) -> bool:
        """Whether the interval holds a physical value. Mostly that needs no search for its ends."""
        if self._test is not None and not (self.flags or self._purity_shift):
            return self._test(asymmetry) <= z
        low, high = self._interval(z)
        return low <= asymmetry <= high

    def seed(self, parameter: Any) -> None:
        """Set a ``zfit.Parameter``'s value and step size from this result.

        The value stays a little inside the parameter's limits and the physical range, where
        a minimizer can move both ways.
        """
        if not hasattr(parameter, "stepsize"):
            raise TypeError(f"only an independent zfit.Parameter can be seeded, not {parameter!r}")
        if "no_estimate" in self.flags:
            raise ValueError(f"this result cannot seed a fit: {FLAGS['no_estimate']}")
        low = max(float(parameter.lower), self.physical_range[0])
        high = min(float(parameter.upper), self.physical_range[1])
        if not low < high:
            raise ValueError(
                f"the limits of {parameter.name} leave nothing of the physical range "
                f"{self.physical_range}"
            )
        step = min(self.error, (high - low) / 4)
        parameter.set_value(min(max(self.value, low + step / 2), high - step / 2))
        parameter.stepsize = step

    def to_dict(self) -> dict[str, Any]:
        """Return the numbers and flags as JSON can hold them, with ``None`` for no estimate."""
        numbers = ("value", "error", "statistical_error", "purity_error")
        missing = "no_estimate" in self.flags
        return {
            **{name: None if missing else getattr(self, name) for name in numbers},
            "n_events": self.n_events,
            "n_outside": self.n_outside,
            "n_dropped": self.n_dropped,
            "method": self.method,
            "flags": list(self.flags),
            "p_value": self.goodness_of_fit and self.goodness_of_fit.p_value,
        }

    def _measurement(self) -> str:
        if "no_estimate" in self.flags:
            return "none"
        if not self._purity_shift:
            return "{} ± {}".format(*render.rounded(self.value, self.error))
        errors = self.error, self.statistical_error, self.purity_error
        return "{} ± {} ({} stat, {} purity)".format(*render.rounded(self.value, *errors))

    def _cells(self) -> list[str]:
        return [self._measurement(), f"{self.n_events:,}", ", ".join(self.flags)]

    def __str__(self) -> str:
        return self._measurement() + (f" [{', '.join(self.flags)}]" if self.flags else "")

    def __repr__(self) -> str:
        return f"<Result {self}: {self.method}, {self.n_events:,} events>"

    def _table(self) -> tuple[list[str], list[list[str]]]:
        return ["method", *HEADER], [[self.method, *self._cells()]]

    def _repr_html_(self) -> str:
        return render.html_table(*self._table())

    def _warn(self) -> Result:
        if self.flags:
            warn_about(f"A = {self._measurement()}", self.flags)
        if self.goodness_of_fit:
            self.goodness_of_fit._warn()
        return self


def warn_about(subject: str, flags: tuple[str, ...]) -> None:
    """Warn once, with the meaning of every flag."""
    category = UnphysicalWarning if {"unphysical", "no_root"} & set(flags) else AsymmetryWarning
    warn(f"{subject}: " + "; ".join(FLAGS[flag] for flag in flags), category)
