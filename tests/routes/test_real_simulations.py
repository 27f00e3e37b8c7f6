"""Simulations as experiments have them: scale factors, an A0, and slopes within the bins."""

import numpy as np
import pytest
from reference import SIGMAS, produce, pull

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
