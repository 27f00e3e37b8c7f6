"""One asymmetry beside a simulation: the comparison of the two, and small samples."""

import json

import numpy as np
import pytest
from route_cases import A0, GENERATED, detected, large_simulation, simulation
from scipy import stats

import zfit_afb as afb

MODEL = afb.Model(afb.shapes.ZPole(A0))
allow_flags = pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")


def estimator(simulated=None):
    return afb.MomentsEstimator(MODEL, simulation=simulated or large_simulation())


def test_an_even_efficiency_that_a_mirror_symmetric_simulation_lacks_is_no_mismatch(rng):
    true = afb.generate(0.0, 200_000, MODEL, rng=rng, signed=True).cos_theta
    y = afb.generate(0.3, 200_000, MODEL, rng=rng, signed=True).cos_theta
    y = y[rng.random(len(y)) < 1 - 0.8 * y * y]
    result = estimator(afb.Simulation(true, true, generated={"A0": A0})).estimate(y)
    assert result.valid
    assert result.value == pytest.approx(0.3, abs=4 * result.error)


@allow_flags
def test_the_same_even_efficiency_is_a_mismatch_where_it_biases(rng):
    # Behind a one-sided cut, it changes which share of the events has no mirror image.
    true = afb.generate(0.0, 200_000, MODEL, rng=rng, signed=True).cos_theta
    y = afb.generate(0.3, 200_000, MODEL, rng=rng, signed=True).cos_theta
    y = y[(rng.random(len(y)) < 1 - 0.8 * y * y) & (y < 0.7)]
    cut = afb.Simulation(true, true, selected=true < 0.7, generated={"A0": A0})
    result = estimator(cut).estimate(y)
    assert abs(result.value - 0.3) > 5 * result.error
    assert "model_mismatch" in result.flags


@pytest.mark.slow
@allow_flags
@pytest.mark.parametrize("simulated_events", [1000, 30_000])
def test_goodness_of_fit_has_the_statistics_of_both_samples(rng, simulated_events):
    p_values = []
    for _ in range(150):
        _, y, dilution = detected(rng, 3000, 0.4, diluted=True)
        test = afb.goodness_of_fit(
            y,
            model=MODEL,
            simulation=simulation(rng, simulated_events, diluted=True),
            dilution=dilution,
            weights=rng.uniform(0.2, 2, len(y)),
        )
        p_values.append(test.p_value)
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3


@allow_flags
def test_the_command_line_tests_the_data_against_the_simulation(rng, cli, tmp_path):
    true, y, _ = detected(rng, 30_000, GENERATED["A_FB"])
    np.savetxt(tmp_path / "sim.csv", np.c_[y, true], delimiter=",", header="y,z", comments="")
    _, y, _ = detected(rng, 10_000, 0.2)
    np.savetxt(tmp_path / "data.csv", y, header="y", comments="")
    common = ["estimate", tmp_path / "data.csv", "--cos-theta", "y", "--json"]
    common += ["--simulation", tmp_path / "sim.csv", "--true", "z"]
    common += ["--generated", ",".join(f"{name}={value}" for name, value in GENERATED.items())]
    (good,) = json.loads(cli(*common)[1])["results"]
    assert good["p_value"] > 1e-3
    np.savetxt(tmp_path / "data.csv", y[y < 0.6], header="y", comments="")
    (bad,) = json.loads(cli(*common)[1])["results"]
    assert bad["p_value"] < 1e-9
    assert "model_mismatch" in bad["flags"]


@allow_flags
def test_a_perfect_simulation_gives_the_interval_of_no_simulation(rng):
    true = afb.generate(0.0, 400_000, MODEL, rng=rng, signed=True).cos_theta
    perfect = estimator(afb.Simulation(true, true, generated={"A0": A0}))
    for n in (20, 200):
        y = afb.generate(0.4, n, MODEL, rng=rng, signed=True).cos_theta
        expected = afb.MomentsEstimator(MODEL).estimate(y)
        found = perfect.estimate(y).interval(0.95)
        assert found == pytest.approx(expected.interval(0.95), abs=0.1 * expected.error)
