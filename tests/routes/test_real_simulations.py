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
