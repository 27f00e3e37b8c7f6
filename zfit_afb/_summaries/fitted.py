"""From the solutions of S = R·x to results."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._checks.diagnostics import FALSE_ALARMS
from .._input.checks import Counts
from .._model.arrays import name_for
from .._model.common import Array, NoEstimateError
from .._model.region import goes_negative
from .._results.binned import BinnedResult
from .._results.coefficients import BinnedCoefficientResult, CoefficientResult
from .._results.result import Result
from .._results.sources import SIMULATION, STATISTICAL, Source
from .._systems import solver
from .._systems.integrals import Fit
from .scan import ScanSums
from .sums import no_estimate, no_events, result_of

#: Fewer effective events than this for each unknown do not give a covariance to rely on.
_EVENTS_PER_UNKNOWN = 4


class Unknowns(NamedTuple):
    """What results need to know of the coefficients."""

    names: tuple[str, ...]
    #: Each one's lowest and highest physical value.
    ranges: Array
    #: f and each g all over the angles, to see whether a density is negative.
    lattice: Array
    #: An x with x_0 = 1, well inside the region where it is not.
    anchor: Array

    def start_from(self, x: Array) -> Array:
        """Return the coefficients, moved towards the anchor until the density is positive."""
        point, inside = (x / x[0]) @ self.lattice, self.anchor @ self.lattice
        short = point < 0.01 * inside - 1e-9 * inside.max()
        share = (0.99 * inside[short] / (inside - point)[short]).min(initial=1.0)
        return np.asarray(self.anchor + share * (x / x[0] - self.anchor))[1:]


def results_of(
    unknowns: Unknowns, fit: Fit | None, counts: Counts, scan: ScanSums, flags: tuple[str, ...] = ()
) -> list[Result]:
    """Return one result for each coefficient of a bin."""
    method = scan.settings.method
    ranges = [(low, high) for low, high in unknowns.ranges.tolist()]
    about: list[dict[str, Any]] = [
        {"_name": name, "_assumed": scan.settings.assumed} for name in unknowns.names
    ]
    if fit is None or not (counts.events and fit.x[0] > 0):
        why = fit.flags if fit and counts.events else ()
        return [no_estimate(method, ends, counts, why, **about[i]) for i, ends in enumerate(ranges)]
    flags = ("unphysical",) * goes_negative(fit.x, unknowns.lattice) + fit.flags + flags
    flags += ("small_sample",) * (fit.effective_events < _EVENTS_PER_UNKNOWN * len(fit.x))
    values, derivative = solver.coefficients(fit.x)
    tables = [
        (name or name_for(loadings), simulated, derivative @ loadings)
        for name, simulated, loadings in fit.sources
    ]
    variances = sum((table**2).sum(axis=1) for _, simulated, table in tables if not simulated)
    doubts = np.sqrt(sum((table**2).sum(axis=1) for _, simulated, table in tables if simulated))
    if (doubts > np.ptp(unknowns.ranges, axis=1) / 4).any():  # far beyond a linear propagation
        flags = tuple(dict.fromkeys((*flags, "few_simulated")))
    results, starts = [], unknowns.start_from(fit.x).tolist()
    for i, error in enumerate(np.sqrt(variances).tolist()):
        rest = about[i] | {"flags": flags, "skipped_files": () if scan.axes else scan.skipped_files}
        rest["_sources"] = tuple(
            Source(SIMULATION if simulated else STATISTICAL, name, table[i])
            for name, simulated, table in tables
        )
        rest["_start"] = starts[i]
        results.append(result_of(float(values[i]), error, method, ranges[i], counts, **rest))
    return results


def by_coefficient(
    unknowns: Unknowns, fits: Sequence[Fit | None], scan: ScanSums, p_values: Sequence[float | None]
) -> list[Result] | list[BinnedResult]:
    """Return each coefficient's result or, if there are axes, its scan."""
    bins = []
    for fit, sums, p_value in zip(fits, scan.bins, p_values, strict=True):
        failed = p_value is not None and p_value < FALSE_ALARMS / len(fits)
        bins.append(results_of(unknowns, fit, sums.counts, scan, ("model_mismatch",) * failed))
    if scan.axes:
        return [scan.with_results(results) for results in zip(*bins, strict=True)]
    if not scan.n_events:
        raise no_events(scan.bins[0].counts)
    if fits[0] is None or not fits[0].x[0] > 0:
        raise NoEstimateError(
            "these events give the density no positive normalisation: they are too few, or "
            "negative weights outweigh the rest"
        )
    return bins[0]


def coefficient_result(
    unknowns: Unknowns, fits: Sequence[Fit | None], scan: ScanSums, p_values: Sequence[float | None]
) -> CoefficientResult | BinnedCoefficientResult:
    """Return the coefficients together, without warning of flags."""
    parts: Any = tuple(by_coefficient(unknowns, fits, scan, p_values))
    if scan.axes:
        return BinnedCoefficientResult(unknowns.names, parts, tuple(p_values))
    return CoefficientResult(unknowns.names, parts, p_values[0])
