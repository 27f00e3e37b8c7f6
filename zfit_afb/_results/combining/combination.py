"""The weighted mean of several results, and whether they agree."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._methods.base import HypothesisTest, Verdict
from ..._model.common import Array
from .. import sources
from ..binned import BinnedResult
from ..flags import COLLAPSED, FEW_EVENTS, MENDED_BY_POOLING
from ..intervals import Interval
from ..result import (
    Result,
    announce,
    assumed_in,
    kept_test,
    name_of,
    origins_of,
    sources_of,
    true_bins_of,
)
from ..sources import PURITY, SIMULATION, STATISTICAL, Source
from .origins import apart_sets, overlaps

#: The sources of each part.
_Errors = list[list[Source]]
#: Hypotheses stay this far inside the physical range, at whose end a variance may vanish.
_INSIDE = 0.999


@dataclass(frozen=True, repr=False, kw_only=True)
class Combination(Result):
    """A `Result` that is the mean of others.

    Attributes
    ----------
    chi2, ndf, p_value
        The test of whether they all measure the same asymmetry.
    """

    chi2: float
    ndf: int
    p_value: float

    def __str__(self) -> str:
        return f"{super().__str__()}, χ²/ndf = {self.chi2:.1f}/{self.ndf}, p = {self.p_value:.2g}"


def combine(results: Iterable[Result], *, shared_purity: bool = True) -> Combination:
    """Measure the asymmetry that several results have in common.

    Their sums are pooled, so that even the smallest sample counts for what it is worth. A result
    that has kept no sums, such as one made by hand, is weighted with its inverse variance.
    Coefficients of a basis, and results corrected by a simulation, are fitted with their
    covariance.

    Errors that results share do not shrink in the mean: those of one purity, map or simulation.
    A result that is given twice counts once. Others from the same events, or from one simulation
    with different bins, acceptances or methods, get the flag ``shared_events``.

    Parameters
    ----------
    results
        Results or a `BinnedResult`. Bins with no estimate are left out. Flags carry over, except
        those that only say that a sample is small.
    shared_purity
        Whether one uncertain purity is common to all, as for the bins of one model. Its error
        then does not shrink in the mean, and plays no part in the χ².

    Returns
    -------
    Combination
        The common value, with the χ² of whether the results agree.

    Raises
    ------
    TypeError
        If an entry is not a single value. Of several coefficients, pick one.
    ValueError
        If no result holds an estimate.

    Examples
    --------
    >>> estimator = afb.MomentsEstimator()
    >>> samples = [afb.generate(0.1, 5000, rng=seed) for seed in range(3)]
    >>> mean = afb.combine(estimator.estimate(s.cos_theta, s.charge) for s in samples)
    >>> mean.n_events, mean.ndf
    (15000, 2)
    """
    from scipy.special import chdtrc

    given: list[Result] = [results] if isinstance(results, Result) else list(results)
    parts = _once_each(_with_estimates(given))
    # A scan also counts the events that fell in none of its bins.
    counted: list[Result | BinnedResult] = [*parts, *(r for r in given if "no_estimate" in r.flags)]
    if isinstance(results, BinnedResult):
        counted.append(results)
    ends = (
        max(part.physical_range[0] for part in parts),
        min(part.physical_range[1] for part in parts),
    )
    errors = [sources_of(part) for part in parts]
    if not shared_purity:
        errors = [[_unshared(each) if each.kind == PURITY else each for each in e] for e in errors]
    if len(parts) == 1:
        mean = _Mean(parts[0].value, parts[0].statistical_error, np.ones(1), 0.0)
        flags = parts[0].flags
    else:
        mean = _pool(parts, errors, ends) if _can_pool(errors) else _fit(parts, errors)
        flags = _flags(parts, mean, ends)
    combined = sources.resized(
        sources.of_sum(errors, mean.shares), STATISTICAL, mean.statistical_error
    )
    for kind in (STATISTICAL, SIMULATION):
        bound = _fully_correlated(parts, errors, mean.shares, kind)
        if bound is not None:
            combined = sources.resized(combined, kind, max(bound, sources.error_of(combined, kind)))
            flags = tuple(dict.fromkeys((*flags, "shared_events")))
    ndf = len(parts) - 1
    combination = Combination(
        mean.value,
        sources.error_of(combined, STATISTICAL),
        n_events=sum(part.n_events for part in parts),
        method="+".join(dict.fromkeys(part.method for part in parts)),
        physical_range=ends,
        n_outside=sum(part.n_outside for part in counted),
        n_dropped=sum(part.n_dropped for part in counted),
        n_cut=sum(part.n_cut for part in counted),
        n_same_sign=sum(part.n_same_sign for part in counted),
        n_no_entry=sum(part.n_no_entry for part in counted),
        skipped_files=tuple(file for part in counted for file in part.skipped_files),
        flags=flags,
        _sources=tuple(combined),
        _origins=tuple(origin for part in parts for origin in origins_of(part)),
        _assumed=assumed_in(parts),
        _name=name_of(parts[0]),
        chi2=mean.chi2,
        ndf=ndf,
        p_value=float(chdtrc(ndf, mean.chi2)) if ndf else 1.0,
    )
    announce(combination)
    return combination


def _with_estimates(given: list[Result]) -> list[Result]:
    """Return the results that hold a value, and refuse those that have nothing in common."""
    if not all(isinstance(result, Result) for result in given):
        raise TypeError("results must be single values; of coefficients pick one, as scan['F_L']")
    parts = [result for result in given if "no_estimate" not in result.flags]
    if not parts:
        raise ValueError("results holds no estimate to combine")
    names = {name_of(part).replace("asymmetry", "A_FB") for part in parts}
    if len(names) > 1:
        raise ValueError(f"results measure different things: {', '.join(sorted(names))}")
    return parts


def _once_each(parts: list[Result]) -> list[Result]:
    """Leave out each result that an earlier one is, or that is the same from the same events."""
    kept: dict[object, Result] = {}
    for part in parts:
        known = any(origin.marks for origin in origins_of(part) if origin.kind == STATISTICAL)
        kept.setdefault((origins_of(part), part.value, part.error) if known else id(part), part)
    return list(kept.values())


def _fully_correlated(
    parts: list[Result], errors: _Errors, shares: Array, kind: str
) -> float | None:
    """Return the most that the mean's error of a kind can be, or ``None`` if it is known."""
    names = [{each.name for each in own if each.kind == kind} for own in errors]
    # Parts whose sources have the same names are correlated in a known way.
    unknown = {
        (i, j)
        for i, j in overlaps([origins_of(part) for part in parts], kind)
        if None in names[i] or names[i] != names[j]
    }
    if not unknown:
        return None
    return sum(
        sources.error_of(sources.of_sum([errors[i] for i in own], shares[own]), kind)
        for own in apart_sets(len(parts), unknown)
    )


def _unshared(source: Source) -> Source:
    return source._replace(name=None)


class _Mean(NamedTuple):
    value: float
    statistical_error: float
    #: How far the value follows each part's.
    shares: Array
    chi2: float
    #: Whether the error is the one for A = 0, since the events' own was too small to believe.
    few_events: bool = False
    #: Whether the parts were weighted with their own errors.
    by_errors: bool = False


def _flags(parts: list[Result], mean: _Mean, ends: Interval) -> tuple[str, ...]:
    flags = [] if ends[0] <= mean.value <= ends[1] else ["unphysical"]
    flags += [flag for part in parts for flag in part.flags if flag not in MENDED_BY_POOLING]
    if mean.few_events:
        flags.append("few_events")
    # Each part that is weighted by its own error adds a bias of up to two events' worth.
    if mean.by_errors and len(parts) - 1 > 0.2 * math.sqrt(sum(map(_events_behind, parts))):
        flags.append("small_bins")
    return tuple(dict.fromkeys(flags))


def _events_behind(part: Result) -> float:
    """Return how many events would give its error. A small simulation counts as few data do."""
    if true_bins_of(part) is None:
        return part.n_events
    return part.n_events * (part.statistical_error / part.error) ** 2


def _can_pool(errors: _Errors) -> bool:
    """Whether each part solved one equation, with events that no other part has."""
    effects = [each for each in sources.effects_on(errors) if each.source.kind == STATISTICAL]
    return all(effect.source.shifts.shape == (1, 1) for effect in effects)


def _pool(parts: list[Result], errors: _Errors, ends: Interval) -> _Mean:
    """Add the parts' scores, and solve their sum."""
    tests = [kept_test(part) or _gaussian(part) for part in parts]
    # An error that is a part's own, beside the statistical one, lowers its weight.
    alone = [
        sum(each.variance for each in own if each.name is None and each.kind != STATISTICAL)
        for own in errors
    ]
    weights = 1 / (1 + np.array(alone) / np.square([part.statistical_error for part in parts]))
    low, high = (end * _INSIDE for end in ends)
    value = _common_value(tests, weights, low, high)
    verdicts = [test(min(max(value, low), high)) for test in tests]
    _, slopes, variances, distances = np.transpose(verdicts)
    information = float(weights @ slopes)
    error = math.sqrt(weights**2 @ variances) / information
    null_error = information**-0.5
    small = sum(part.n_events for part in parts) < FEW_EVENTS
    few = error < null_error * (COLLAPSED if small else 1e-5)
    # The score tests know nothing of a map's errors.
    simulated = any(each.kind == SIMULATION for own in errors for each in own)
    chi2 = _fit(parts, errors).chi2 if simulated else float(weights @ distances**2)
    return _Mean(value, null_error if few else error, weights * slopes / information, chi2, few)


def _fit(parts: list[Result], errors: _Errors) -> _Mean:
    """Fit a constant by least squares, with the errors that the parts share."""
    values = np.array([part.value for part in parts])
    # A common purity scales all values alike, so it has no say in their weights.
    weighed = [[each for each in own if each.name != PURITY] for own in errors]
    precision = np.linalg.pinv(sources.covariance(weighed), hermitian=True)
    shares = precision.sum(axis=0) / precision.sum()
    value = float(shares @ values)
    error = sources.error_of(sources.of_sum(errors, shares), STATISTICAL)
    gaps = values - value
    return _Mean(value, error, shares, float(gaps @ precision @ gaps), by_errors=True)


def _gaussian(result: Result) -> HypothesisTest:
    def verdict(asymmetry: float) -> Verdict:
        gap = result.value - asymmetry
        precision = result.statistical_error**-2
        return Verdict(gap * precision, precision, precision, abs(gap) * precision**0.5)

    return verdict


def _common_value(tests: list[HypothesisTest], weights: Array, low: float, high: float) -> float:
    """Return where the scores add up to 0; beyond the physical range, by one Newton step."""
    from scipy.optimize import brentq

    def total(asymmetry: float) -> Array:
        return np.asarray(weights @ [test(asymmetry)[:2] for test in tests])

    for side, edge in ((-1, low), (1, high)):
        score, slope = total(edge)
        if score * side >= 0:
            return float(edge + score / abs(slope))
    return float(brentq(lambda a: total(a)[0], low, high, xtol=1e-14))
