"""The common values of results that measure the same things, by pooling or by least squares."""

import itertools
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..._methods.base import HypothesisTest, Verdict
from ..._model.common import Array
from .. import sources
from ..flags import COLLAPSED, FEW_EVENTS
from ..intervals import Interval
from ..result import Result, is_derived, kept_test
from ..sources import PURITY, SIMULATION, STATISTICAL, SYSTEMATIC, Source
from .shifts import alike_but_for_noise

#: The sources of each part.
Errors = Sequence[list[Source]]
#: Hypotheses stay this far inside the physical range, at whose end a variance may vanish.
_INSIDE = 0.999
#: Values whose correlations have a smaller eigenvalue follow from each other.
_DEPENDENT = 1e-4


class Mean(NamedTuple):
    """One common value."""

    value: float
    #: If it does not follow from the shares.
    statistical_error: float | None = None
    #: Whether the error is the one for A = 0, since the events' own was too small to believe.
    few_events: bool = False
    #: Whether the parts were weighted with their own errors.
    by_errors: bool = False


class Means(NamedTuple):
    """All of them."""

    means: list[Mean]
    #: How far each follows each part.
    shares: Array
    chi2: float


def means_of(parts: Sequence[Result], errors: Errors, which: np.ndarray) -> Means:
    """Return them, given the number of the one that each part measures."""
    count = which.max() + 1
    if len(parts) > count and not _can_pool(errors, several=count > 1):
        return _fit(parts, errors, which)
    means = []
    shares = np.zeros((count, len(parts)))
    chi2 = 0.0
    for number in range(count):
        own = np.flatnonzero(which == number).tolist()
        some = [parts[i] for i in own]
        found = Means([Mean(some[0].value, some[0].statistical_error)], np.ones((1, 1)), 0.0)
        if len(own) > 1:
            found = _pool(some, [errors[i] for i in own], common_range(some))
        means += found.means
        shares[number, own] = found.shares[0]
        chi2 += found.chi2
    return Means(means, shares, chi2)


def common_range(parts: Sequence[Result]) -> Interval:
    """Return the values that are physical for all."""
    lows, highs = zip(*(part.physical_range for part in parts), strict=True)
    return max(lows), min(highs)


def _has_common_purity(errors: Errors) -> bool:
    """Whether all parts have its error, or none."""
    have = {any((each.kind, each.name) == (PURITY, PURITY) for each in own) for own in errors}
    return len(have) == 1


def _can_pool(errors: Errors, *, several: bool) -> bool:
    """Whether each part solved one equation with events of its own, and nothing else has a say."""
    kinds = {source.kind for own in errors for source in own}
    if SYSTEMATIC in kinds or (several and SIMULATION in kinds):
        return False
    # A part's sums hold its backgrounds too, whose error would then count twice.
    if any(map(sources.is_background, itertools.chain(*errors))) or not _has_common_purity(errors):
        return False
    effects = [each for each in sources.effects_on(errors) if each.source.kind == STATISTICAL]
    return all(effect.source.shifts.shape == (1, 1) for effect in effects)


def _pool(parts: Sequence[Result], errors: Errors, ends: Interval) -> Means:
    """Add the parts' scores, and solve their sum."""
    if all(map(is_derived, parts)):
        return _fit(parts, errors, np.zeros(len(parts), int))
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
    chi2 = (
        _fit(parts, errors, np.zeros(len(parts), int)).chi2
        if simulated
        else float(weights @ distances**2)
    )
    mean = Mean(value, null_error if few else error, few_events=few)
    return Means([mean], (weights * slopes / information)[None], chi2)


def _fit(parts: Sequence[Result], errors: Errors, which: np.ndarray) -> Means:
    """Fit all values at once by least squares, with the errors that the parts share."""
    if any(map(is_derived, parts)):
        _refuse_dependent(errors)
    values = np.array([part.value for part in parts])
    if _has_common_purity(errors):
        # It scales all values alike, so it has no say in their weights.
        errors = [[s for s in own if (s.kind, s.name) != (PURITY, PURITY)] for own in errors]
    noisy, common = alike_but_for_noise(errors, which)
    precision = _precision(errors, without=noisy)
    design = np.eye(which.max() + 1)[which]
    fitted = _inverse(design.T @ precision @ design) @ design.T @ precision
    # Where a few events leave the covariance singular, the plain mean stands.
    plain = design.T / design.sum(axis=0)[:, None]
    shares = fitted + (np.eye(len(plain)) - fitted @ design) @ plain
    means = [Mean(float(value), by_errors=True) for value in shares @ values]
    if noisy - common:  # What moves only some parts does explain a difference between them.
        precision = _precision(errors, without=noisy & common)
    # The test is that of the best fit with this precision, whatever the weights.
    best = _inverse(design.T @ precision @ design) @ design.T @ precision @ values
    gaps = values - design @ best
    return Means(means, shares, float(gaps @ precision @ gaps))


def _precision(errors: Errors, without: Collection[object]) -> Array:
    """Return the inverse of the covariance without some variations."""
    kept = [[each for each in own if not (each.rule and each.name in without)] for own in errors]
    return _inverse(sources.covariance(kept))


def _refuse_dependent(errors: Errors) -> None:
    """A fit would take their relation, which is known to first order only, for exact."""
    matrix = sources.covariance([[s for s in own if s.kind == STATISTICAL] for own in errors])
    if np.linalg.eigvalsh(sources.correlation_of(matrix)).min() < _DEPENDENT:
        raise ValueError(
            "some of these derived values follow from the others, as in a normalised scan, and so "
            "cannot be fitted together; combine the results first, and then derive"
        )


def _inverse(matrix: Array) -> Array:
    """Return the pseudo-inverse of a covariance, whose entries need not be of one size."""
    errors = np.sqrt(matrix.diagonal())
    scale = np.outer(*[np.where(errors > 0, errors, 1)] * 2)
    return np.asarray(np.linalg.pinv(matrix / scale, rcond=1e-12, hermitian=True) / scale)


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
