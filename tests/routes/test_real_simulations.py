"""Simulations as experiments have them: scale factors, an A0, and slopes within the bins."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from reference import SIGMAS, produce, pull
from simulation_cases import PEAK_EDGES, mean_asymmetries, peak, recorded

import zfit_afb as afb

ESTIMATORS = {
    "numpy": lambda simulation: afb.MomentsEstimator(simulation=simulation, backend="numpy"),
    "numba": lambda simulation: afb.MomentsEstimator(simulation=simulation, backend="numba"),
    "polar": lambda simulation: afb.CoefficientEstimator(afb.bases.Polar(), simulation=simulation),
}


def cosines(rng, asymmetry, n, a0=0.0):
    return np.multiply(*produce(rng, asymmetry, n, a0))


def asymmetry_in(result):
    return result["A_FB"] if hasattr(result, "names") else result


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_a_scale_factor_corrects_the_efficiency_and_not_the_generator(rng, kind):
    true, y = cosines(rng, 0.1, 300_000), cosines(rng, 0.3, 300_000)
    y = y[rng.random(len(y)) < 0.8 * (1 + 0.1 * y - 0.2 * y * y)]
    selected = rng.random(len(true)) < 0.8
    factors = np.where(selected, 1 + 0.1 * true - 0.2 * true**2, np.nan)
    simulation = afb.Simulation(true, true, selected=selected, scale_factors=factors)
    assert abs(pull(asymmetry_in(ESTIMATORS[kind](simulation).estimate(y)), 0.3)) < SIGMAS


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_a_constant_scale_factor_changes_nothing_and_a_missing_one_raises(rng, kind):
    true, y = cosines(rng, 0.1, 5000), cosines(rng, 0.3, 5000)
    options = {"selected": true < 2, "weights": rng.uniform(0.5, 2, 5000)}

    def measure(factors):
        simulation = afb.Simulation(true, true, scale_factors=factors, **options)
        result = asymmetry_in(ESTIMATORS[kind](simulation).estimate(y))
        return result.value, result.statistical_error, result.simulation_error

    assert measure(np.full(5000, 0.7)) == pytest.approx(measure(None))
    with pytest.raises(ValueError, match="simulated scale_factors is missing"):
        measure(np.where(true > 0.9, np.nan, 1))


@pytest.mark.parametrize("kind", ["numpy", "numba"])
def test_one_asymmetry_takes_its_a0_from_each_true_bin(rng, kind):
    def events(asymmetries, n):
        parts = [cosines(rng, a, n, a0) for a, a0 in zip(asymmetries, (0.3, 1.2), strict=True)]
        return np.hstack(parts), np.repeat([0.5, 1.5], n)

    true, by = events((0.0, 0.1), 200_000)
    simulation = afb.Simulation(true, true, selected=abs(true) < 0.8, by=by)
    y, by = events((0.4, -0.25), 200_000)
    kept = abs(y) < 0.8
    scan = ESTIMATORS[kind](simulation).estimate_binned(y[kept], by=by[kept], axes=[0, 1, 2])
    assert all(each.valid for each in scan)
    assert abs((scan.values() - [0.4, -0.25]) / scan.errors()).max() < SIGMAS
    assert scan.to_dataframe()["a0"].tolist() == pytest.approx([0.3, 1.2], abs=0.03)
    assert scan[1].physical_range[1] == pytest.approx(0.3, abs=0.02)
    assert "A0 from simulation" in str(scan)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
def test_the_noise_of_that_a0_is_in_the_simulations_error(rng):
    y = cosines(rng, 0.5, 20_000, 0.4)
    y = y[abs(y) < 0.5]
    values, errors = [], []
    for _ in range(400):
        true = cosines(rng, 0.5, 4000, 0.4)
        result = ESTIMATORS["numpy"](afb.Simulation(true, true, selected=abs(true) < 0.5)).estimate(
            y
        )
        values.append(result.value)
        errors.append(result.simulation_error)
    assert np.std(values) == pytest.approx(np.mean(errors), rel=SIGMAS / np.sqrt(800))


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
@pytest.mark.parametrize("kind", ["numpy", "numba"])
def test_a_cut_on_the_true_angle_is_flagged_and_leaves_the_models_a0(rng, kind):
    true, y = cosines(rng, 0.1, 100_000), cosines(rng, 0.3, 100_000)
    true = true[abs(true) < 0.9]
    simulation = afb.Simulation(true, true, selected=abs(true) < 0.8)
    result = ESTIMATORS[kind](simulation).estimate(y[abs(y) < 0.8])
    assert (result.flags, result.to_dict()["a0"]) == (("generator_mismatch",), 0)
    assert abs(pull(result, 0.3)) < SIGMAS


def at_the_peak(kind, simulated, data, **options):
    own = {"by": data["by"], "axes": PEAK_EDGES}
    if kind == "polar":
        simulated = simulated | {"dilution": None}
    else:
        own["dilution"] = data["dilution"]
    estimator = ESTIMATORS[kind](afb.Simulation(**simulated, **options))
    return estimator.estimate_binned(data["cos_theta"], **own)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
@pytest.mark.parametrize("kind", ["numba", "polar"])
def test_pulls_with_everything_at_once(rng, kind):
    toys, pulls, flags = 150, [], []
    for _ in range(toys):
        data = recorded(peak(rng, 30_000, nature=True))
        scan = at_the_peak(kind, peak(rng, 30_000, nature=False), data, smooth=True)
        truth = mean_asymmetries()
        if kind == "polar":
            truth = np.c_[truth, [0.1, 0.5, 0.3]]
        pulls.append((scan.values() - truth) / scan.errors())
        flags += [flag for each in scan for flag in each.flags if flag != "unphysical"]
    assert abs(np.mean(pulls, axis=0)).max() < SIGMAS / np.sqrt(toys)
    assert abs(np.std(pulls, axis=0) - 1).max() < SIGMAS / np.sqrt(2 * toys)
    assert len(flags) <= 6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
@pytest.mark.parametrize("kind", ESTIMATORS)
def test_a_slope_within_the_bins_is_flagged_or_followed(rng, kind):
    size = 2_000_000
    simulated, data = peak(rng, size, nature=False), recorded(peak(rng, size, nature=True))
    plain, smooth = (
        asymmetry_in(at_the_peak(kind, simulated, data, smooth=smooth)) for smooth in (False, True)
    )
    assert all(each.valid for each in smooth)
    assert abs((smooth.values() - mean_asymmetries()) / smooth.errors()).max() < SIGMAS
    pulls = abs((plain.values() - mean_asymmetries()) / plain.errors())
    assert pulls.max() > SIGMAS
    assert all("needs_smooth" in plain[i].flags for i in np.flatnonzero(pulls > 2.5))


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_arrays_dask_and_files_give_the_same(rng, kind, tmp_path):
    simulated, data = peak(rng, 20_000, nature=False), recorded(peak(rng, 20_000, nature=True))
    expected = at_the_peak("polar" if kind == "polar" else "numpy", simulated, data, smooth=True)
    lazy = {name: da.from_array(values, 7000) for name, values in simulated.items()}
    pd.DataFrame(simulated).to_parquet(tmp_path / "a.parquet")
    own = {name: name for name in ("by", "weights", "scale_factors")}
    if kind != "polar":
        own["dilution"] = "dilution"
    selection = afb.files.Selection(angles="measured", where="selected", **own)
    in_a_file = afb.files.simulation(
        tmp_path / "a.parquet", selection, true="true", true_by="true_by", smooth=True
    )
    options = {"by": data["by"], "axes": PEAK_EDGES}
    if kind != "polar":
        options["dilution"] = data["dilution"]
    from_a_file = ESTIMATORS[kind](in_a_file).estimate_binned(data["cos_theta"], **options)
    for found in (at_the_peak(kind, lazy, data, smooth=True), from_a_file):
        assert found.values() == pytest.approx(expected.values(), rel=1e-7)
        assert found.covariance() == pytest.approx(expected.covariance(), rel=1e-6)


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
@pytest.mark.parametrize("kind", ["numpy", "numba"])
def test_slopes_along_two_axes_with_an_efficiency_and_no_migration(rng, kind):
    def events(n, slope):
        u, v = rng.uniform(0, 2, (2, n))
        size = abs(cosines(rng, 0.0, n))
        asymmetry = slope * (u - 1) - slope / 2 * (v - 1)
        y = np.where(
            2 * rng.random(n) < 1 + asymmetry * size / (3 / 8 * (1 + size**2)), size, -size
        )
        return y, (u, v), rng.random(n) < (u % 1) * (1 - v % 1)

    true, by, selected = events(600_000, 0.0)
    y, (u, v), kept = events(600_000, 0.4)
    options = {"by": (u[kept], v[kept]), "axes": ([0, 1, 2], [0, 1, 2])}
    truth = np.add.outer([-0.2, 0.2], [0.1, -0.1])
    for smooth in (False, True):
        simulation = afb.Simulation(true, true, selected=selected, by=by, smooth=smooth)
        estimator = ESTIMATORS[kind](simulation)
        scan = estimator.estimate_binned(y[kept], **options)
        assert (abs(scan.values() - truth) < SIGMAS * scan.errors()).all() == smooth
        assert {each.flags for each in scan} == {() if smooth else ("needs_smooth",)}
    artists = afb.plot.distribution(
        y[kept], by=options["by"], result=scan, model=estimator, ax=Figure().subplots()
    )
    pulls = np.array([v.get_data().values for k, v in artists.items() if k.startswith("pulls")])
    assert np.std(pulls) == pytest.approx(1, abs=SIGMAS / np.sqrt(2 * pulls.size))


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
def test_a_mean_of_many_bins_with_few_simulated_events_is_flagged(rng):
    y = cosines(rng, 0.4, 300_000)
    for n, flagged in ((10_000, True), (300_000, False)):
        true = cosines(rng, 0.4, n)
        estimator = ESTIMATORS["numpy"](afb.Simulation(true, true, generated=0.4, by=rng.random(n)))
        scan = estimator.estimate_binned(y, by=rng.random(len(y)), axes=np.linspace(0, 1, 51))
        assert ("small_bins" in afb.combine(scan).flags) == flagged


@pytest.mark.slow
def test_a_spectrum_that_differs_biases_unless_it_is_binned(rng):
    def events(n, width):
        y, rapidity = cosines(rng, 0.1, n, 0.2), abs(rng.normal(0, width, n))
        return y, rapidity, abs(np.arctanh(y)) + rapidity < 2.4

    true, by, selected = events(4_000_000, 1.9)
    estimator = ESTIMATORS["polar"](afb.Simulation(true, true, selected=selected, by=by))
    y, by, kept = events(4_000_000, 1.05 * 1.9)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", afb.AsymmetryWarning)
        whole = estimator.estimate(y[kept])["A0"]
        binned = estimator.estimate_binned(y[kept], by=by[kept], axes=[0, 0.4, 0.8, 1.2, 1.6])
    mean = afb.combine(binned["A0"])
    assert pull(whole, 0.2) > SIGMAS > abs(pull(mean, 0.2))


def test_smooth_says_that_one_bin_has_no_slope(rng):
    y = cosines(rng, 0.1, 2000)
    estimator = ESTIMATORS["numpy"](afb.Simulation(y, y, generated=0.1, by=y * y, smooth=True))
    with pytest.warns(afb.AsymmetryWarning, match="two or more bins"):
        estimator.estimate_binned(y, by=y * y, axes=[0, 2])
