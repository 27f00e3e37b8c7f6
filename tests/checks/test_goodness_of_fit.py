import numpy as np
import pytest
import reference
from reference import SIGMAS, assert_standard_normal, h, produce
from scenarios import SCENARIOS
from scipy import stats

import zfit_afb as afb


def assert_flat(p_values):
    assert stats.kstest(p_values, "uniform").pvalue > 2 * stats.norm.sf(SIGMAS)
    assert np.sum(np.less(p_values, 0.01)) <= stats.binom.isf(
        stats.norm.sf(SIGMAS), len(p_values), 0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize("scenario", SCENARIOS.values(), ids=SCENARIOS)
def test_p_values_are_flat_on_good_samples(scenario):
    rng = np.random.default_rng(1)
    tests = [
        afb.goodness_of_fit(**scenario.events(rng, 0.4, 3000), model=scenario.model)
        for _ in range(400)
    ]
    assert_flat([test.p_value for test in tests])
    assert_standard_normal([test.third_moment_pull for test in tests])


@pytest.mark.slow
@pytest.mark.parametrize(("asymmetry", "n"), [(0.1, 3000), (0.1, 150), (0.7, 3000)])
def test_p_values_are_flat_for_signed_cosines(asymmetry, n):
    rng = np.random.default_rng(2)
    assert_flat(
        [afb.goodness_of_fit(reference.signed(rng, asymmetry, n)).p_value for _ in range(1000)]
    )


@pytest.mark.slow
def test_it_needs_no_efficiency():
    rng, scenario = np.random.default_rng(3), SCENARIOS["charge-blind efficiency"]
    assert_flat(
        [afb.goodness_of_fit(**scenario.events(rng, 0.3, 3000)).p_value for _ in range(400)]
    )


def test_an_undeclared_one_sided_cut_fails():
    rng = np.random.default_rng(4)
    for _ in range(20):
        x, c = produce(rng, 0.1, 3000)
        keep = (c * x > -0.9) & (c * x < 0.5)
        assert afb.goodness_of_fit(x[keep], c[keep]).p_value < 1e-10
        assert afb.goodness_of_fit((x * c)[keep]).p_value < 1e-10


def test_a_wrong_shape_shows_in_eq_14():
    events = produce(np.random.default_rng(5), 0.4, 50_000)
    test = afb.goodness_of_fit(*events, model=afb.Model(afb.shapes.Linear()))
    assert test.third_moment_pull < -SIGMAS


def test_bins_hold_eq_6_and_eq_7():
    x, c = produce(np.random.default_rng(6), 0.3, 20_000)
    test = afb.goodness_of_fit(x, c, bins=4)
    assert test.edges.tolist() == [-1, -0.5, 0, 0.5, 1]
    bins = np.digitize(x, test.edges) - 1
    assert test.asymmetry == pytest.approx([c[bins == i].mean() for i in range(4)])
    slopes = test.expected / [h(x[bins == i]).mean() for i in range(4)]
    assert slopes == pytest.approx(slopes[0])
    assert test.error == pytest.approx(
        np.sqrt((1 - test.asymmetry**2) / np.bincount(bins)), rel=0.02
    )
    assert test.chi2 == pytest.approx(np.sum(((test.asymmetry - test.expected) / test.error) ** 2))


def test_opposite_polarisations_add_up():
    rng = np.random.default_rng(7)
    polarisation = rng.choice([-0.8, 0.8], 20_000)
    test = afb.goodness_of_fit(*produce(rng, 0.3 * polarisation, 20_000), dilution=polarisation)
    assert abs(test.asymmetry[-1] - 0.3 * 0.8 * h(0.9)) < SIGMAS * test.error[-1]


def test_too_few_events():
    with pytest.raises(ValueError, match="too few"):
        afb.goodness_of_fit([0.1, -0.5, 0.7])


@pytest.mark.slow
@pytest.mark.parametrize("slope", [0.25, -0.25, 0.4])
@pytest.mark.parametrize(("asymmetry", "n"), [(0.6, 200), (0.7, 1000)])
def test_weights_that_undo_an_efficiency_raise_few_false_alarms(asymmetry, n, slope):
    rng = np.random.default_rng(8)
    y = reference.signed(rng, asymmetry, 1200 * n)
    samples = y[rng.random(len(y)) < 0.6 + slope * y][: 500 * n].reshape(-1, n)
    p_values = np.array(
        [afb.goodness_of_fit(y, weights=1 / (0.6 + slope * y)).p_value for y in samples]
    )
    assert np.sum(p_values < 0.01) <= stats.binom.isf(stats.norm.sf(SIGMAS), 500, 0.01)
    assert 0.35 < np.mean(p_values < 0.5) < 0.65
