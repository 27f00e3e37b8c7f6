"""The one place where solutions become results."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks.misfits import misfits
from .._input.binning import all_bins
from .._input.totals import Counts, Totals
from .._model.arrays import name_for
from .._model.common import NoEstimateError
from .binned import BinnedResult
from .coefficients import AnyResult, BinnedCoefficientResult, CoefficientResult
from .combining.origins import Origin
from .flags import harm_of, judge
from .result import Result, Yields
from .solution import Quantity, Solution, Solutions, Unsolved, Value
from .sources import BACKGROUND, SIMULATION, STATISTICAL


def finish(solutions: Solutions) -> AnyResult:
    """Return the result of the kind that users get, without warning of its flags."""
    totals = solutions.totals
    bins = results_of(solutions)
    if not solutions.coefficients:
        return scan_of(totals, [result for (result,) in bins]) if totals.axes else bins[0][0]
    names = tuple(quantity.name for quantity in solutions.quantities)
    p_values = tuple(map(_p_value, solutions.bins))
    if not totals.axes:
        return CoefficientResult(names, tuple(bins[0]), p_values[0])
    scans = tuple(scan_of(totals, results) for results in zip(*bins, strict=True))
    return BinnedCoefficientResult(names, scans, p_values)


def results_of(solutions: Solutions) -> list[list[Result]]:
    """Return one for each value in each bin. With no axes, a bin that is unsolved raises."""
    totals = solutions.totals
    if not totals.axes and isinstance(only := solutions.bins[0], Unsolved):
        counts = totals.counts[0]
        raise NoEstimateError(only.reason) if counts.events else no_events(counts)
    totals.warn_of_signs()
    checks = solutions.checks
    by_bin = zip(*solutions.yields.values(), strict=True)
    yields = [tuple(zip(solutions.yields, own, strict=True)) for own in by_bin] or [()] * len(
        checks
    )
    columns = (
        solutions.bins,
        totals.counts,
        misfits(checks, solutions.member_checks),
        _origins(solutions),
        yields,
    )
    return [
        _unsolved(solutions, each, counts, own)
        if isinstance(each, Unsolved)
        else [_result(solutions, each, v, counts, misfit, origins, own) for v in each.values]
        for each, counts, misfit, origins, own in zip(*columns, strict=True)
    ]


def _origins(solutions: Solutions) -> list[tuple[Origin, ...]]:
    """Return which events are behind each bin."""
    totals = solutions.totals
    simulated = []
    if solutions.simulation_marks:
        simulated.append(Origin(SIMULATION, solutions.simulation_marks))
    binning = name_for(*(np.array(axis.points) for axis in totals.axes)) if totals.axes else ""
    found = []
    for solution, ends in zip(solutions.bins, all_bins(totals.axes), strict=True):
        own = Origin(STATISTICAL, totals.marks, binning, ends), *simulated
        if isinstance(solution, Solution) and solution.subtracted:
            own += tuple(Origin(BACKGROUND, m, binning, ends, n) for n, m in solution.subtracted)
        found.append(own)
    return found


def _result(
    solutions: Solutions,
    solution: Solution,
    value: Value,
    counts: Counts,
    misfit: float | None,
    origins: tuple[Origin, ...],
    yields: Yields,
) -> Result:
    harm = harm_of(misfit, value)
    error, flags = judge(solution, value, harm=harm)
    return Result(
        value.value,
        error,
        method=solutions.method,
        flags=flags,
        fit_result=solution.fit_result,
        goodness_of_fit=solution.goodness_of_fit,
        skipped_files=() if solutions.totals.axes else solutions.totals.skipped_files,
        _sources=value.sources,
        _origins=origins,
        _yields=yields,
        _harm=harm,
        _evidence=value.evidence,
        _start=value.start,
        _true_bins=solution.true_bins,
        **_fields(value.quantity, counts),
    )


def _unsolved(
    solutions: Solutions, unsolved: Unsolved, counts: Counts, yields: Yields
) -> list[Result]:
    why = unsolved.flags if counts.events else ()
    markers = (no_estimate(solutions.method, each, counts, why) for each in solutions.quantities)
    return [replace(marker, _yields=yields) for marker in markers]


def no_estimate(
    method: str, quantity: Quantity, counts: Counts, why: tuple[str, ...] = ()
) -> Result:
    """Return the marker for a bin that gave nothing."""
    flags = ("no_estimate", *why)
    return Result(math.nan, math.nan, method=method, flags=flags, **_fields(quantity, counts))


def _fields(quantity: Quantity, counts: Counts) -> dict[str, Any]:
    return {
        "_name": quantity.name,
        "physical_range": quantity.physical_range,
        "_assumed": quantity.assumed,
        "n_events": counts.events,
        "n_outside": counts.outside,
        "n_dropped": counts.dropped,
        "n_cut": counts.cut,
        "n_same_sign": counts.same_sign,
        "n_no_entry": counts.no_entry,
    }


def scan_of(totals: Totals[Any], results: Sequence[Result]) -> BinnedResult:
    """Return a scan of these results, with the count of the events in no bin."""
    rest = totals.unbinned
    return BinnedResult(
        totals.axes,
        tuple(results),
        n_outside=rest.outside,
        n_dropped=rest.dropped,
        n_cut=rest.cut,
        n_same_sign=rest.same_sign,
        n_no_entry=rest.no_entry,
        skipped_files=totals.skipped_files,
    )


def _p_value(solution: Solution | Unsolved) -> float | None:
    return solution.check.p_value if isinstance(solution, Solution) and solution.check else None


def no_events(counts: Counts) -> NoEstimateError:
    """Return the error for a sample of which nothing is left."""
    lacking = f"{counts.no_entry:,} lack an entry or a lepton, " if counts.no_entry else ""
    return NoEstimateError(
        f"there are no events to use ({counts.cut + counts.same_sign:,} were cut, "
        f"{lacking}{counts.outside:,} lie outside the acceptance and {counts.dropped:,} were "
        "dropped); check the selection"
    )
