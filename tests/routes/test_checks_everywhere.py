"""Every route sees the same faults, raises no false alarms, and has intervals that hold."""

import hist
import numpy as np
import pytest
from angular_cases import HIGH_Q2, draw
from reference import SIGMAS, signed
from route_cases import Route, detected, efficiency, large_simulation, toys
from scipy import stats

import zfit_afb as afb

pytestmark = pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
#: Each gives the share of the events that a detector keeps, beyond what was declared.
FAULTS = {
    "cut": lambda y: y < 0.8,
    "uneven efficiency": lambda y: 1 - 0.5 * np.maximum(y, 0) ** 3,
    **{f"strip at {low}": lambda y, low=low: abs(y - low) > 0.05 for low in (-0.7, 0.4, 0.65, 0.8)},
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_flagged_in_a_single_result_and_in_a_scan(route, rng, fault):
    _, y, _ = detected(rng, 100_000, 0.2)
    bins = {"by": rng.uniform(0, 3, len(y)), "axes": np.arange(4.0)}
    assert route.measure(y).valid
    assert all(each.valid for each in route.measure(y, **bins))
    kept = rng.random(len(y)) < FAULTS[fault](y)
    assert "model_mismatch" in route.measure(y[kept]).flags
    scan = route.measure(y[kept], **bins | {"by": bins["by"][kept]})
    assert all("model_mismatch" in each.flags for each in scan)


@pytest.mark.parametrize("name", ["asymmetry", "simulated asymmetry"])
@pytest.mark.parametrize("centre", [0.6, 0.7, 0.8, 0.95])
def test_a_strip_shows_through_a_dilution(rng, name, centre):
    _, y, dilution = detected(rng, 100_000, 0.2, diluted=True)
    kept = abs(y - centre) > 0.05
    route = Route(name, large_simulation(diluted=True))
    assert "model_mismatch" in route.measure(y[kept], dilution[kept]).flags


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("shape", [afb.shapes.ZPole(), afb.shapes.Linear()], ids=str)
def test_no_strip_hides_from_an_even_model(rng, backend, shape):
    model = afb.Model(shape)
    y = afb.generate(0.1, 100_000, model, rng=rng, signed=True).cos_theta
    estimator = afb.MomentsEstimator(model, backend=backend)
    for centre in np.arange(0.1, 1, 0.05):
        kept = y[abs(y - centre) > 0.05]
        assert "model_mismatch" in estimator.estimate(kept).flags
        scan = estimator.estimate_binned(kept, by=np.arange(len(kept)) % 2, axes=[0, 1, 2])
        assert "model_mismatch" in scan[0].flags


def test_twelve_forward_events_are_flagged(route, rng):
    flags = route.measure(rng.uniform(0.1, 0.9, 12)).flags
    assert {"one_hemisphere", "small_sample"} & set(flags)


def test_the_likelihood_of_many_coefficients_is_flagged_where_its_errors_fail(rng):
    estimator = afb.CoefficientEstimator(afb.bases.KStarLL(), method="exact")
    assert "small_sample" in estimator.estimate(*draw("KStarLL", rng, 300)).flags
    assert "small_sample" not in estimator.estimate(*draw("KStarLL", rng, 500)).flags


@pytest.mark.slow
def test_intervals_cover_and_p_values_are_flat(route, rng):
    count = 400
    options = {"weighted": True, "diluted": route.name != "coefficients"}
    smallest = 20 if "asymmetry" in route.name else 100
    covered, flagged, _ = toys(rng, route.name, smallest, 0.4, count, **options)
    assert np.mean(covered) == pytest.approx(0.955, abs=SIGMAS * np.sqrt(0.05 * 0.95 / count))
    _, more_flagged, p_values = toys(rng, route.name, 400, 0.4, 200, **options)
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3
    assert sum(flagged) + sum(more_flagged) <= 2


@pytest.mark.slow
@pytest.mark.parametrize("simulated", [False, True])
def test_the_p_value_beyond_three_angles_is_flat_at_100_events(rng, simulated):
    bins = 100
    simulation = None
    if simulated:
        flat = tuple(rng.uniform(-1, 1, (3, 200_000)) * [[1], [1], [np.pi]])
        by = rng.uniform(0, bins, 200_000)
        simulation = afb.Simulation(flat, flat, generated="flat", by=by)
    estimator = afb.CoefficientEstimator(afb.bases.KStarLL(), simulation=simulation)
    p_values = []
    for _ in range(3):
        angles = draw("KStarLL", rng, 100 * bins, HIGH_Q2)
        by = np.arange(100 * bins) // 100
        scan = estimator.estimate_binned(*angles, by=by, axes=np.arange(bins + 1.0))
        p_values += [each.p_value for each in scan]
    assert np.mean(np.less(p_values, 0.05)) < 0.05 + SIGMAS * np.sqrt(0.05 / len(p_values))
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3


def test_a_p_value_that_would_not_hold_is_withheld(rng):
    estimator = afb.CoefficientEstimator(afb.bases.KStarLL())
    angles = draw("KStarLL", rng, 100)
    assert estimator.estimate(*(x[:30] for x in angles)).p_value is None
    assert estimator.estimate(*angles, weights=rng.exponential(1, 100)).p_value is None
    saved = estimator.summarize(*angles).estimate()
    assert saved.p_value == pytest.approx(estimator.estimate(*angles).p_value, rel=0.05)


TRUE_MAP = 0.5 - 0.25 * np.linspace(-0.9, 0.9, 10) ** 2


def measured_map(rng, *, truly_even=False):
    """Return a map with errors of 5%, and the efficiency that it stands for."""
    noisy = TRUE_MAP * rng.normal(1, 0.05, 10)
    values, truth = (TRUE_MAP, noisy) if truly_even else (noisy, TRUE_MAP)
    data = np.c_[values, (0.05 * TRUE_MAP) ** 2]
    return hist.Hist(hist.axis.Regular(10, -1, 1), storage="weight", data=data), truth


def as_histogram(y):
    return hist.Hist(hist.axis.Variable([-1, -0.7, -0.3, -0.1, 0, 0.1, 0.3, 0.7, 1])).fill(y)


@pytest.mark.slow
@pytest.mark.parametrize("truly_even", [False, True])
def test_a_maps_errors_raise_no_alarm(rng, truly_even):
    p_values = {"events": [], "histogram": [], "third moment": [], "coefficients": []}
    for _ in range(100):
        table, truth = measured_map(rng, truly_even=truly_even)
        y = signed(rng, 0.3, 60_000)
        y = y[rng.random(len(y)) < truth[((y + 1) * 5).astype(int)]]
        model = afb.Model(efficiency=table)
        moments = afb.MomentsEstimator(model)
        polar = afb.CoefficientEstimator(afb.bases.Polar(), efficiency=table)
        results = [moments.estimate(y), moments.estimate(as_histogram(y)), polar.estimate(y)]
        results += moments.estimate_binned(y, by=np.arange(len(y)) % 4, axes=np.arange(5))
        assert not any("model_mismatch" in result.flags for result in results)
        test = afb.goodness_of_fit(y, model=model)
        p_values["events"].append(test.p_value)
        p_values["third moment"].append(stats.norm.cdf(test.third_moment_pull))
        p_values["histogram"].append(afb.goodness_of_fit(as_histogram(y), model=model).p_value)
        p_values["coefficients"].append(results[2].p_value)
    for each in p_values.values():
        assert stats.kstest(each, "uniform").pvalue > 1e-3


def test_a_maps_errors_hide_no_gross_fault_and_survive_a_summary_file(rng, tmp_path):
    table, truth = measured_map(rng)
    y = signed(rng, 0.3, 400_000)
    y = y[rng.random(len(y)) < truth[((y + 1) * 5).astype(int)]]
    for estimator in (
        afb.MomentsEstimator(afb.Model(efficiency=table)),
        afb.CoefficientEstimator(afb.bases.Polar(), efficiency=table),
    ):
        assert "model_mismatch" in estimator.estimate(y[y < 0.8]).flags
        estimator.summarize(y).save(tmp_path / "good.afb")
        assert afb.load_summary(tmp_path / "good.afb").estimate().valid


def test_a_wide_bin_averages_the_errors_of_the_map_within_it(rng):
    table, _ = measured_map(rng, truly_even=True)
    y = signed(rng, 0.0, 50_000)
    y = y[rng.random(len(y)) < TRUE_MAP[((y + 1) * 5).astype(int)]]
    halves = hist.Hist(hist.axis.Regular(2, -1, 1)).fill(y)
    model = afb.Model(efficiency=table)
    # Two bins can only be counted.
    expected = afb.CountingEstimator(model).estimate(y).simulation_error
    found = afb.MomentsEstimator(model).estimate(halves).simulation_error
    assert found == pytest.approx(expected, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["plain", "optimal"])
def test_coefficients_cover_when_a_few_weights_are_heavy(rng, method, tmp_path):
    # The events' own spread covers 88%.
    estimator = afb.CoefficientEstimator(afb.bases.Polar(), method=method, efficiency=efficiency)
    _, y, _ = detected(rng, 100_000, 0.45)
    columns = {"weights": rng.lognormal(0, 1, len(y)), "by": np.arange(len(y)) // 100}
    scan = estimator.estimate_binned(y, **columns, axes=np.arange(1001))
    covered = abs(scan["A_FB"].values() - 0.45) < 1.96 * scan["A_FB"].errors()
    assert covered.mean() == pytest.approx(0.95, abs=SIGMAS * np.sqrt(0.05 * 0.95 / 1000))
    estimator.summarize(y[:100], weights=columns["weights"][:100]).save(tmp_path / "first.afb")
    stored = afb.load_summary(tmp_path / "first.afb").estimate()
    assert stored.errors() == pytest.approx(scan[0].errors(), rel=0.02)
