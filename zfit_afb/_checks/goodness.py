"""The goodness-of-fit test, from the sums in angular bins."""

import math
from dataclasses import dataclass

import numpy as np

from .._model.common import Array
from .._model.shapes import ratio
from .angular import LEVEL, SIDE, VARIANCE, W2, A, AngularSums, K, W

#: Neighbouring bins are joined until they hold this many effective events; with weights, also
#: until this many are expected on the rarer side.
MIN_EVENTS = 20
_MIN_RARE = 8


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit:
    """How well the asymmetry in each angular bin follows the model.

    Attributes
    ----------
    chi2, ndf, p_value
        The test that each bin's asymmetry is ``A * h``, with A fitted to the bins.
    third_moment_pull
        ``<C h³> - A <h⁴>``, which is 0 on average, in standard deviations. It is the sharper
        test of a shape that is smoothly wrong. Beside a simulation it is NaN.
    edges
        Of the bins: in cos θ if charges were given, else in ``|cos θ|``.
    asymmetry, error, expected
        Per bin: the counted asymmetry ``(N₊ - N₋) / (N₊ + N₋)``, its error, and the model's
        ``A <h>``. Beside a simulation, each event counts with its sensitivity.
    signed
        Whether the events were given as C·cos θ.
    """

    chi2: float
    ndf: int
    p_value: float
    third_moment_pull: float
    edges: Array
    asymmetry: Array
    error: Array
    expected: Array
    signed: bool

    def __str__(self) -> str:
        return f"χ²/ndf = {self.chi2:.1f}/{self.ndf}, p = {self.p_value:.2g}"

    def __repr__(self) -> str:
        return f"<GoodnessOfFit {self}>"


def evaluate(angular: AngularSums | None, limit: float, weighted: float) -> GoodnessOfFit | None:
    """Return the test, or ``None`` if the events fill fewer than two bins.

    ``weighted`` is the share of the events that have weights.
    """
    starts = [] if angular is None else _group(angular.bins)
    if angular is None or len(starts) < 2:
        return None
    from scipy.special import chdtrc

    fine = angular.bins
    if weighted:
        # Their spread is measured from the events, which takes some on the rarer side too.
        rough = _fit(np.add.reduceat(fine, starts, axis=1), limit, 0.0)[0]
        wider = _group(fine, min(max(rough, -limit), limit))
        starts = wider if len(wider) > 1 else starts
    sums = np.add.reduceat(fine, starts, axis=1)
    asymmetry, variance = _fit(sums, limit, weighted)
    chi2 = float(ratio((sums[A] - asymmetry * sums[K]) ** 2, variance).sum())
    of_moments = None
    if angular.by_map is not None:
        of_bins, of_moments = np.split(angular.by_map, [fine.shape[1]], axis=1)
        of_a, of_k = np.add.reduceat(of_bins, starts, axis=1)
        shifts = of_a - asymmetry * of_k
        covariance = np.diag(variance) + shifts @ shifts.T
        asymmetry, chi2 = _correlated_fit(sums, covariance)
        variance = covariance.diagonal()
    ndf = len(starts) - 1
    counted = ratio(sums[SIDE], sums[W])
    size = sums[W] + asymmetry * sums[LEVEL]
    return GoodnessOfFit(
        chi2=chi2,
        ndf=ndf,
        p_value=float(chdtrc(ndf, chi2)),
        third_moment_pull=_third_moment_pull(angular.moments, of_moments, limit),
        edges=np.array(angular.edges)[[*starts, -1]],
        asymmetry=counted,
        error=ratio(np.sqrt(variance), abs(size)),
        expected=_expected(sums, asymmetry),
        signed=angular.signed,
    )


def _fit(sums: Array, limit: float, weighted: float) -> tuple[float, Array]:
    """Return the asymmetry that fits the bins best, and their variances."""
    asymmetry = 0.0
    for _ in range(8):
        variance = _variance(sums, asymmetry, limit)
        if weighted:
            steady = _steadied(sums, min(max(asymmetry, -limit), limit), variance)
            variance += weighted * (steady - variance)
        slope = ratio(sums[K], variance)
        asymmetry = float(ratio(slope @ sums[A], slope @ sums[K]))
    return asymmetry, variance


def _correlated_fit(sums: Array, covariance: Array) -> tuple[float, float]:
    """Return the asymmetry that fits the bins best, and its χ²."""
    precision = np.linalg.pinv(covariance, hermitian=True)
    asymmetry = float(ratio(sums[K] @ precision @ sums[A], sums[K] @ precision @ sums[K]))
    residual = sums[A] - asymmetry * sums[K]
    return asymmetry, float(residual @ precision @ residual)


def _expected(sums: Array, asymmetry: float) -> Array:
    """Return the mean side in each bin that the model gives."""
    residual = sums[A] - asymmetry * sums[K]
    size = sums[W] + asymmetry * sums[LEVEL]
    return ratio(sums[SIDE], sums[W]) - ratio(residual, size)


def _steadied(sums: Array, asymmetry: float, measured: Array) -> Array:
    """Return the variances of weighted events without the luck of how many fell on each side.

    A bin short of events on its rarer side has a large residual, and seems to have little spread.
    """
    side = np.clip(_expected(sums, asymmetry), -0.999, 0.999)
    weight = ratio(sums[W2], sums[W])
    own = np.maximum(measured + 2 * side * weight * (sums[A] - asymmetry * sums[K]), 0)
    # What the other bins suggest counts as much as ten events on the rarer side.
    usual = sums[W2] * (1 - side**2)
    usual *= measured.sum() / usual.sum()
    rare = ratio(sums[W], weight) * (1 - abs(side)) / 2
    return np.asarray((rare * own + 10 * usual) / (rare + 10))


def _variance(sums: Array, asymmetry: float, limit: float) -> Array:
    clipped = min(max(asymmetry, -limit), limit)
    variance: Array = np.maximum(clipped ** np.arange(3) @ sums[VARIANCE], 0)
    return variance


def _group(fine: Array, asymmetry: float | None = None) -> list[int]:
    """Return the first bin of each group that holds enough events with two possible sides."""
    starts = []
    start = 0
    for stop in range(1, fine.shape[1] + 1):
        group = fine[:, start:stop].sum(axis=1)
        informative = group[VARIANCE][0]
        enough = informative > 0 and group[W] ** 2 * informative >= MIN_EVENTS * group[W2] ** 2
        if enough and asymmetry is not None:
            rare = (1 - abs(_expected(group, asymmetry))) / 2
            enough = group[W] ** 2 * rare >= _MIN_RARE * group[W2]
        if enough:
            starts.append(start)
            start = stop
    return starts


def _third_moment_pull(moments: Array, by_map: Array | None, limit: float) -> float:
    if not moments[K, 0] > 0:
        return 0.0
    asymmetry = moments[A, 0] / moments[K, 0]
    share = moments[K, 2] / moments[K, 0]
    variance = np.array([share**2, -2 * share, 1]) @ _variance(moments, asymmetry, limit)
    if by_map is not None:
        first, _, third = by_map[0] - asymmetry * by_map[1]
        variance += np.sum((third - share * first) ** 2)
    residual = moments[A, 2] - asymmetry * moments[K, 2]
    return float(residual / math.sqrt(variance)) if variance > 0 else 0.0
