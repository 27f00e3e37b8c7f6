"""The sums of one bin, and their result: the method's solution, the purity's error and flags."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from .._checks import goodness
from .._checks.angular import AngularSums
from .._checks.diagnostics import Diagnostics, Findings
from .._input.checks import Counts
from .._methods import METHODS
from .._methods.base import Conditions, Solution
from .._methods.map_errors import MapSums, relative_errors
from .._model.arrays import name_for
from .._model.common import Additive, Array, NoEstimateError, warn
from .._model.density import PURITY_STEP, Density
from .._model.model import Model
from .._model.shapes import ZPole
from .._results.assumptions import PER_EVENT, Assumed, assumed_by
from .._results.flags import COLLAPSED, FEW_EVENTS
from .._results.intervals import Interval
from .._results.result import Result
from .._results.sources import SIMULATION, Source, purity_source

#: From here on, a sample of one charge is no accident.
_ONE_CHARGE = 20


@dataclass
class Sums(Additive):
    """Everything here adds, which is all that blocks, bins, files and clusters need."""

    counts: Counts = Counts()  # noqa: RUF009 (a tuple)
    #: The method's own, if there are events.
    method: Additive | None = None
    diagnostics: Diagnostics | None = None
    #: Both at a slightly lower purity, which gives the purity's error.
    less_pure: Sums | None = None
    #: For the goodness-of-fit test.
    angular: AngularSums | None = None
    #: For the error from an efficiency map.
    by_map: MapSums | None = None

    def __add__(self, other: Sums) -> Sums:
        total = super().__add__(other)
        # A goodness-of-fit test must cover all events.
        if total.angular and any(s.counts.events and not s.angular for s in (self, other)):
            return replace(total, angular=None)
        return total


class Layout(Protocol):
    """The part of a `Method` that a summary file needs."""

    @property
    def layout(self) -> tuple[str, tuple[int, ...]]: ...
    def to_array(self, sums: Any) -> Array: ...
    def from_array(self, array: Array) -> Additive: ...


@dataclass(frozen=True)
class Settings:
    """All that a result needs to know of the estimator and its model."""

    method: str
    errors: str
    limit: float
    purity: float
    purity_error: float
    assumed: Assumed
    #: If the efficiency is a map with errors: the name under which results share those.
    map_name: str = field(default="", kw_only=True)

    @classmethod
    def of(cls, method: str, errors: str, model: Model, density: Density) -> Settings:
        """Take the numbers from a model, and from its density for these events."""
        limit, assumed = model.physical_range[1], assumed_by(density)
        name = "" if (doubts := relative_errors(density)) is None else name_for(doubts)
        purity = density.purity, density.purity_error
        return cls(method, errors, limit, *purity, assumed, map_name=name)

    @property
    def layout(self) -> Layout:
        """What stores the method's own sums."""
        return METHODS[self.method]

    def constants(self) -> dict[str, Array]:
        """Return the fields that are arrays, which a file holds beside the sums."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}


def solve(
    settings: Settings, sums: Sums, trials: int = 1, **rest: object
) -> tuple[Result, Findings]:
    """Return the result for one of so many bins, and what its sums say about the model."""
    counts, method, analytic = sums.counts, METHODS[settings.method], settings.errors == "analytic"
    if not counts.events:
        raise no_events(counts)
    if analytic:
        _check_analytic(counts)
    # Events with an A0 of their own together follow the shape at its mean.
    limit, rest["_assumed"] = settings.limit, settings.assumed
    if counts.with_a0:
        rest["_assumed"] = settings.assumed | {"a0": PER_EVENT if counts.a0 is None else counts.a0}
        limit = ZPole(counts.a0_sum / counts.with_a0).max_asymmetry
    conditions = Conditions(limit, analytic, bool(counts.weighted), not counts.asymmetric)
    solution = method.solve(sums.method, conditions)
    value, physical = solution.value, min(max(solution.value, -limit), limit)
    findings = _findings(sums, physical, conditions)
    sources = []
    if sums.less_pure is not None and "no_root" not in solution.flags:
        # A is linear in 1/R for a background shaped like f, so this is eq. 19 exactly.
        shifted = method.solve(sums.less_pure.method, conditions)
        scale = -settings.purity_error / (PURITY_STEP * settings.purity)
        if "no_root" not in shifted.flags:
            sources.append(purity_source(scale * (shifted.value - value)))
        findings = findings.allowing_for(_findings(sums.less_pure, physical, conditions), scale)
    error, flags = _flagged(solution, sums, limit)
    flags += ("model_mismatch",) * findings.contradict_model(trials)
    if counts.weighted and sums.diagnostics:
        rest["_skewness"] = sums.diagnostics.skewness(physical)
    if sums.by_map:
        sources.append(Source(SIMULATION, settings.map_name, sums.by_map.loadings(physical)))
    rest["_sources"] = tuple(sources)
    rest["_evidence"] = method.name, solution.evidence
    rest["goodness_of_fit"] = goodness.evaluate(
        sums.angular, limit, counts.weighted / counts.events
    )
    return result_of(
        value, error, method.name, (-limit, limit), counts, flags=flags, **rest
    ), findings


def _findings(sums: Sums, asymmetry: float, conditions: Conditions) -> Findings:
    if sums.diagnostics is None:  # A summary of format 1
        return Findings(0.0)
    return Findings.of(sums.diagnostics, asymmetry, conditions.symmetric)


def _flagged(solution: Solution, sums: Sums, limit: float) -> tuple[float, tuple[str, ...]]:
    """Return the error to show, and the flags that the sample itself calls for."""
    (value, error, null_error, _, flags), counts = solution, sums.counts
    if abs(value) > limit:
        flags = ("unphysical", *flags)
    if not (counts.forward and counts.backward):
        flags, error = (*flags, "one_hemisphere"), null_error
    elif not flags and 0 < error < COLLAPSED * null_error:
        events = sums.diagnostics.effective_events() if sums.diagnostics else counts.events
        if events < FEW_EVENTS:
            flags, error = (*flags, "few_events"), null_error
    fewer, more = sorted((counts.fermions, counts.antifermions))
    if not fewer and more >= _ONE_CHARGE:
        flags += ("one_charge",)
    return error or null_error, flags + ("needs_charge",) * bool(counts.without_charge)


def no_events(counts: Counts) -> NoEstimateError:
    """Return the error for a sample of which nothing is left."""
    lacking = f"{counts.no_entry:,} lack an entry or a lepton, " * bool(counts.no_entry)
    return NoEstimateError(
        f"there are no events to use ({counts.cut + counts.same_sign:,} were cut, "
        f"{lacking}{counts.outside:,} lie outside the acceptance and {counts.dropped:,} were "
        "dropped); check the selection"
    )


def result_of(
    value: float, error: float, method: str, ends: Interval, counts: Counts, **rest: Any
) -> Result:
    """Return a result with its counts."""
    rest |= {"n_events": counts.events, "n_outside": counts.outside, "n_dropped": counts.dropped}
    rest |= {"n_cut": counts.cut, "n_same_sign": counts.same_sign, "n_no_entry": counts.no_entry}
    return Result(value, error, method=method, physical_range=ends, **rest)


def no_estimate(
    method: str, ends: Interval, counts: Counts, why: tuple[str, ...] = (), **rest: Any
) -> Result:
    """Return the marker for a bin that gave nothing, and so assumed nothing."""
    return result_of(math.nan, math.nan, method, ends, counts, flags=("no_estimate", *why), **rest)


def _check_analytic(counts: Counts) -> None:
    if counts.asymmetric:
        raise ValueError(
            "errors='analytic' holds only for an acceptance, efficiency, background and binning "
            "that are even in C·cos θ; use errors='sandwich' for this model"
        )
    if counts.weighted:
        warn(
            "errors='analytic' is derived for unit weights and was scaled to yours, which is "
            "right only for small A; errors='sandwich' holds for any weights"
        )
