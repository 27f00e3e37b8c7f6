"""Intervals of small samples cover, and are no wider than they need be."""

import numpy as np
import pytest
from reference import SIGMAS, signed

import zfit_afb as afb
from zfit_afb._results.result import covers

pytestmark = pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
WEIGHTS = {
    "none": lambda rng, n: None,
    "exponential": lambda rng, n: rng.exponential(1, n),
    "a tenth negative": lambda rng, n: np.where(rng.random(n) < 0.1, -1.0, 1.0),
}


@pytest.mark.parametrize("method", ["linear", "corrected", "exact"])
def test_weights_near_one_change_an_interval_little(method, rng):
    estimator, ratios = afb.MomentsEstimator(method=method), []
    for y in signed(rng, 0.3, 20 * 60).reshape(-1, 20):
        plain, weighted = (
            np.ptp(estimator.estimate(y, weights=w).interval(0.95))
            for w in (None, rng.uniform(0.9, 1.1, 20))
        )
        ratios.append(weighted / plain)
    assert np.median(ratios) == pytest.approx(1, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize(
    ("estimator", "acceptance", "asymmetry", "dilution"),
    [
        (afb.MomentsEstimator, (-1, 1), 0.6, None),
        (afb.MomentsEstimator, (-0.9, 0.5), 0.6, None),
        (afb.MomentsEstimator, (-0.3, 1), -0.7, -0.85),
        (afb.CountingEstimator, (-0.3, 1), -0.6, None),
    ],
)
def test_twenty_events_are_covered(estimator, acceptance, asymmetry, dilution, weights, rng):
    toys = 2500
    y = signed(rng, asymmetry * (dilution or 1), 100 * toys)
    y = y[(y > acceptance[0]) & (y < acceptance[1])][: 20 * toys]
    scan = estimator(afb.Model(acceptance=acceptance)).estimate_binned(
        y,
        weights=WEIGHTS[weights](rng, len(y)),
        dilution=dilution,
        by=np.arange(len(y)) // 20,
        axes=np.arange(toys + 1),
    )
    covered = [covers(each, asymmetry, 0.95) for each in scan if "no_estimate" not in each.flags]
    scatter = SIGMAS * np.sqrt(0.95 * 0.05 / toys)
    assert 0.95 - scatter < np.mean(covered) < 0.965 + scatter
