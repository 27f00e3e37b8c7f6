"""The result that every estimator returns."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks.goodness import GoodnessOfFit
from .._input.binning import Axes, Axis
from .._methods.base import HypothesisTest
from .._model.common import Array, comes_from
from . import assumptions, export, intervals, render, sources
from .assumptions import Assumed
from .budget.budgeted import Budgeted
from .budget.layout import Layout
from .combining.origins import Origin
from .flags import FLAGS, warn_of_flags, warn_of_misfit
from .intervals import Evidence
from .migration import migrated
from .solution import DATA, TrueBins
from .sources import KINDS, PURITY, SIMULATION, STATISTICAL, Source

if TYPE_CHECKING:
    import pandas as pd
    import zfit
    from typing_extensions import Self

#: Of a pickled result. `migration` says what earlier ones held.
PICKLE_VERSION = 4
#: The sum of weights of the data, whose name is `DATA`, and then of each subtracted sample.
Yields = tuple[tuple[str, float], ...]


@dataclass(frozen=True, repr=False)
class Result(Budgeted):
    """A measured asymmetry.

    Attributes
    ----------
    value
        The asymmetry A, for full acceptance and pure, undiluted signal.
    statistical_error, purity_error, simulation_error, systematic_error, error
        One standard deviation from the events, the purity, the simulation, the variations, and all.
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
    goodness_of_fit, n_cut, n_same_sign, n_no_entry, skipped_files
        From `zfit_afb.files`: the test of the model, the rows that fail ``where``, the lepton
        pairs of one sign, the rows without an entry or a lepton that was asked for, and each
        skipped file with the reason.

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
    fit_result: zfit.result.FitResult | None = field(default=None, compare=False)
    goodness_of_fit: GoodnessOfFit | None = field(default=None, compare=False)
    n_cut: int = 0
    n_same_sign: int = 0
    n_no_entry: int = 0
    skipped_files: tuple[tuple[str, str], ...] = ()
    #: What was measured: the asymmetry, or a coefficient of a basis.
    _name: str = field(default="asymmetry", compare=False)
    #: Where a fit should start, if not at the value.
    _start: float | None = field(default=None, compare=False)
    _assumed: Assumed = field(default_factory=dict, compare=False)
    #: Where its errors come from. The statistical ones have their size from `statistical_error`.
    _sources: tuple[Source, ...] = field(default=(), compare=False)
    _origins: tuple[Origin, ...] = field(default=(), compare=False)
    _evidence: Evidence = field(default=Evidence(), compare=False)
    _true_bins: TrueBins | None = field(default=None, compare=False)
    #: Empty if they are not known.
    _yields: Yields = field(default=(), compare=False)
    #: If the events contradict the model: how far that may move the value, beyond its variations.
    _harm: float | None = field(default=None, compare=False)

    @property
    def purity_error(self) -> float:
        """The error from the uncertainty of the purity."""
        return sources.error_of(self._sources, PURITY)

    @property
    def simulation_error(self) -> float:
        """The error from the finite size of a simulation, or of the one behind an efficiency."""
        return sources.error_of(self._sources, SIMULATION)

    @property
    def error(self) -> float:
        """All errors, added in quadrature."""
        return math.hypot(self.statistical_error, _other_errors(self))

    @property
    def valid(self) -> bool:
        """Whether the result has no flags."""
        return not self.flags

    def values(self) -> Array:
        """Return the value as an array with no axes, as the other kinds of result have theirs."""
        return np.array(self.value)

    def interval(self, cl: float = intervals.ONE_SIGMA) -> tuple[float, float]:
        """Return a confidence interval that also holds for few events and large A.

        It inverts a test of each hypothesis, so it need not be symmetric about the value. The
        errors from the purity, a simulation and variations are added to each side in quadrature.

        Parameters
        ----------
        cl
            The confidence level; one standard deviation by default.

        Returns
        -------
        tuple of float
            The lower and the upper end.

        Raises
        ------
        ValueError
            If ``cl`` is not between 0 and 1.
        """
        z = intervals.standard_deviations(cl)
        value = self.value
        distance = self._evidence.distance()
        # The test is on all events, the subtracted ones too.
        subtracted = sum(each.variance for each in self._sources if sources.is_background(each))
        error = math.sqrt(self.statistical_error**2 + subtracted)
        low, high = intervals.invert(distance, z, value, error, self.physical_range[1])
        extra = z * math.sqrt(max(_other_errors(self) ** 2 - subtracted, 0.0))
        return value - math.hypot(value - low, extra), value + math.hypot(high - value, extra)

    def seed(self, parameter: zfit.Parameter) -> None:
        """Set a ``zfit.Parameter``'s value and step size from this result.

        The value stays a little inside the parameter's limits and the physical range, where
        a minimizer can move both ways.

        Raises
        ------
        TypeError
            If the parameter is not an independent ``zfit.Parameter``.
        ValueError
            If the result holds no estimate, or the parameter's limits miss the physical range.
        """
        seed_all([(parameter, self)])

    def to_dict(self) -> dict[str, Any]:
        """Return numbers, flags and assumptions as JSON holds them; ``None`` for no estimate.

        Returns
        -------
        dict
            Ready for ``json.dumps``.
        """
        missing = "no_estimate" in self.flags
        numbers = [self.value, self.error, *_errors_by_kind(self).values()]
        pairs = zip(export.NUMBERS, numbers, strict=True)
        entries: dict[str, Any] = {name: None if missing else number for name, number in pairs}
        entries |= {n: getattr(self, n) for n in ("n_events", "n_outside", "n_dropped", "method")}
        if variations := {s.row: math.sqrt(s.variance) for s in self._sources if s.rule}:
            entries["variations"] = variations
        if subtracted := subtracted_from(self):
            entries["subtracted"] = subtracted
        p_value = self.goodness_of_fit and self.goodness_of_fit.p_value
        return entries | {"flags": list(self.flags), "p_value": p_value} | _stated(self)

    def to_dataframe(self) -> pd.DataFrame:
        """Return a pandas table of one row, which is `to_dict`.

        Returns
        -------
        pandas.DataFrame
            With the columns of a scan's table, but for those of the bins.
        """
        return export.dataframe([self.to_dict()])

    def _layout(self) -> Layout:
        return layout_for([self], [self._name], has_names=False)

    def _adding(self, sources: Sequence[Source | None]) -> Self:
        (added,) = sources
        return self if added is None else replace(self, _sources=(*self._sources, added))

    def __str__(self) -> str:
        flags = f" [{', '.join(self.flags)}]" if self.flags else ""
        return _measurement(self) + subtraction_note(self) + flags

    def __repr__(self) -> str:
        return f"<Result {self}: {self.method}, {self.n_events:,} events>"

    def _table(self) -> tuple[list[str], list[list[str]]]:
        return table_of(self)

    def _notes(self) -> list[str]:
        return notes_on([self])

    def __getstate__(self) -> dict[str, object]:
        # Plain tuples keep the names of private classes out of the pickle.
        plain: dict[str, object] = {
            "_sources": [(*source,) for source in self._sources],
            "_origins": [origin.plain() for origin in self._origins],
            "_evidence": tuple(self._evidence),
        }
        if self._true_bins is not None:
            axes, x, number = self._true_bins
            plain["_true_bins"] = [tuple(axis) for axis in axes], x, number
        return vars(self) | plain | {"version": PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        version = state.pop("version", 1)
        if version > PICKLE_VERSION:
            raise ValueError("this result was pickled by a newer zfit_afb; upgrade zfit_afb")
        state = migrated(state, version)
        state["_sources"] = tuple(Source(*fields) for fields in state["_sources"])
        state["_origins"] = tuple(Origin.from_plain(*fields) for fields in state["_origins"])
        state["_evidence"] = Evidence(*state["_evidence"])
        if state.get("_true_bins"):
            axes, x, number = state["_true_bins"]
            state["_true_bins"] = TrueBins(tuple(Axis(*axis) for axis in axes), x, number)
        vars(self).update(state)


def layout_for(
    results: Sequence[Result], names: Sequence[str], axes: Axes = (), *, has_names: bool
) -> Layout:
    """Return that of some results, given by bin and then by name."""
    values = np.array([result.value for result in results])
    errors = [[] if math.isnan(each.value) else sources_of(each) for each in results]
    flags = [each.flags for each in results]
    samples = list(map(_samples, results))
    yields = [dict(total_yields([each])) for each in results[:: len(names)]]
    return Layout(tuple(names), has_names, axes, values, errors, flags, samples, yields)


def _samples(result: Result) -> tuple[object, object]:
    data = [origin for origin in result._origins if origin.kind == STATISTICAL]
    simulated = [origin for origin in result._origins if origin.kind != STATISTICAL]
    return (result.n_events, data), simulated


def adding(results: Sequence[Result], added: Sequence[Source | None]) -> tuple[Result, ...]:
    """Give each result one more source."""
    return tuple(each._adding([one]) for each, one in zip(results, added, strict=True))


def _errors_by_kind(result: Result) -> dict[str, float]:
    errors = {kind: sources.error_of(result._sources, kind) for kind in KINDS}
    return errors | {STATISTICAL: result.statistical_error}


def _other_errors(result: Result) -> float:
    """Return all errors but the statistical one, added in quadrature."""
    return math.sqrt(sum([each.variance for each in result._sources if each.kind != STATISTICAL]))


def kept_test(result: Result) -> HypothesisTest | None:
    """Return what judges other values of A, if the result has kept the sums for that."""
    return result._evidence.test()


def covers(result: Result, asymmetry: float, cl: float) -> bool:
    """Whether the interval holds a physical value. Mostly that needs no search for its ends."""
    distance = result._evidence.distance()
    if distance and not (result.flags or _other_errors(result)):
        return distance(asymmetry) <= intervals.standard_deviations(cl)
    low, high = result.interval(cl)
    return low <= asymmetry <= high


def assumed_in(results: Iterable[Result]) -> Assumed:
    """Return the shape, A0 and acceptance that these results have in common."""
    return assumptions.common(result._assumed for result in results)


def notes_on(results: Iterable[Result]) -> list[str]:
    """Return the line that states `assumed_in` under a table."""
    return assumptions.notes(assumed_in(results))


def _stated(result: Result) -> Assumed:
    return copy.deepcopy(result._assumed) or dict.fromkeys(("shape", "a0", "acceptance"))


def sources_of(result: Result) -> list[Source]:
    """Return where all its errors come from, also for a result that was made or changed by hand."""
    return sources.resized(result._sources, STATISTICAL, result.statistical_error)


def origins_of(result: Result) -> tuple[Origin, ...]:
    """Return which events it stems from, as far as that is known."""
    return result._origins


def total_yields(results: Iterable[Result]) -> Yields:
    """Return the sums of the yields of some results, by sample."""
    total: dict[str, float] = {}
    for result in results:
        for name, weight in result._yields or [(DATA, math.nan if result.n_events else 0.0)]:
            total[name] = total.get(name, 0.0) + weight
    return tuple(total.items())


def subtracted_from(result: Result) -> dict[str, float]:
    """Return the sum of weights of each sample that was subtracted."""
    return dict(result._yields[1:])


def subtraction_note(result: Result) -> str:
    """Return what a line of text adds about the subtracted samples."""
    taken = [f"{render.weight(n)} {render.plain(name)}" for name, n in result._yields[1:]]
    return f", less {', '.join(taken)}" if taken else ""


def total_harm(results: Iterable[Result], factors: Iterable[float]) -> float | None:
    """Return how far misfits may move a sum of some results with these factors."""
    pairs = zip(results, factors, strict=True)
    return sum(abs(factor) * (result._harm or 0.0) for result, factor in pairs) or None


def uncovered_test(result: Result) -> GoodnessOfFit | None:
    """Return the test of the model, unless the variations cover the misfit that it shows."""
    covered = result._harm is not None and "model_mismatch" not in result.flags
    return None if covered else result.goodness_of_fit


def is_derived(result: Result) -> bool:
    """Whether `derive` has made it. Such a quantity has no sums, and no physical range."""
    return math.isinf(result.physical_range[1])


def start_of(result: Result) -> float:
    """Return where a fit should start."""
    return result.value if result._start is None else result._start


def seed_all(pairs: Iterable[tuple[zfit.Parameter, Result]]) -> None:
    """Seed each parameter from its result. If one is refused, none has changed."""
    seeds = [(parameter, *_seed_for(parameter, result)) for parameter, result in pairs]
    for parameter, value, step in seeds:
        parameter.set_value(value)
        parameter.stepsize = step or None  # A derived constant has no error.


def _seed_for(parameter: zfit.Parameter, result: Result) -> tuple[float, float]:
    """Return the value and the step size."""
    if not (comes_from(parameter, "zfit") and getattr(parameter, "independent", False)):
        raise TypeError(
            f"only an independent zfit.Parameter can be seeded, not {parameter!r}. For a composed "
            "one, get the parameters that it is made of from result.derive(...), and seed those"
        )
    if "no_estimate" in result.flags:
        raise ValueError(f"this result cannot seed a fit: {FLAGS['no_estimate']}")
    low = max(float(parameter.lower), result.physical_range[0])
    high = min(float(parameter.upper), result.physical_range[1])
    if not low < high:
        raise ValueError(
            f"the limits of {parameter.name} leave nothing of the physical range "
            f"{result.physical_range}"
        )
    step = min(result.error, (high - low) / 4)
    return min(max(start_of(result), low + step / 2), high - step / 2), step


def true_bins_of(result: Result) -> TrueBins | None:
    """Return what reweights the simulation behind a result, if it has kept that."""
    return result._true_bins


def purity_shift(result: Result) -> float:
    """Return how far the value moves if the purity rises by its error."""
    return float(sum(each.shifts.sum() for each in result._sources if each.kind == PURITY))


def covariance_of(results: Sequence[Result]) -> Array:
    """Return the covariance of all errors."""
    return sources.covariance([sources_of(result) for result in results])


def _measurement(result: Result) -> str:
    if "no_estimate" in result.flags:
        return "none"
    parts = {KINDS[kind]: error for kind, error in _errors_by_kind(result).items() if error}
    if len(parts) < 2:
        return render.with_error(result.value, result.error)
    value, error, *errors = render.rounded(result.value, result.error, *parts.values())
    return f"{value} ± {error} ({', '.join(map('{} {}'.format, errors, parts))})"


def name_of(result: Result) -> str:
    """Return what a result has measured."""
    return result._name


def table_of(result: Result) -> tuple[list[str], list[list[str]]]:
    """Return the header and the only row."""
    return ["method", *header(result)], [[result.method, *cells(result)]]


def header(result: Result) -> list[str]:
    """Return the headings for `cells`."""
    return [result._name, "events", *(f"less {name}" for name in subtracted_from(result)), "flags"]


def cells(result: Result) -> list[str]:
    """Return a result's entries in a table."""
    taken = map(render.weight, subtracted_from(result).values())
    return [_measurement(result), f"{result.n_events:,}", *taken, ", ".join(result.flags)]


def announce(result: Result) -> Result:
    """Warn of a result's flags and of a failed test of its model, and pass it on."""
    warn_of_misfit(uncovered_test(result))
    if result.flags:
        name = "A" if result._name == "asymmetry" else result._name
        warn_of_flags(f"{name} = {_measurement(result)}", result.flags)
    return result
