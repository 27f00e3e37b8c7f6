"""One simulation or background in several results: under other weights or cuts, or in parts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from reference import SIGMAS, assert_standard_normal, signed

import zfit_afb as afb

ANGLE = afb.files.Selection(cos_theta="y")
POLAR = afb.bases.Polar()
ESTIMATORS = {
    "asymmetry": lambda **options: afb.MomentsEstimator(**options),
    "coefficients": lambda **options: afb.CoefficientEstimator(POLAR, **options),
}
SHARED = pytest.mark.filterwarnings("ignore:.*same events")


def pile_up(vertices, mean):
    return np.exp((vertices - 30) * (mean - 30) / 100)


def first(result):
    return result["A_FB"] if isinstance(result, afb.CoefficientResult) else result


def years_beside(rng, kind, *simulations):
    estimators = (ESTIMATORS[kind](simulation=each) for each in simulations)
    return [first(each.estimate(signed(rng, 0.2, 40_000))) for each in estimators]


def simulated(true, **options):
    return afb.Simulation(true, true, generated={"A_FB": 0.1}, **options)


@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.parametrize(
    "other", ["scale factors", "weights", "cut", "cut beforehand", "a tenth", "the start"]
)
def test_a_simulation_that_is_used_otherwise_is_flagged_and_keeps_its_error(rng, kind, other):
    true, vertices = signed(rng, 0.1, 10_000), rng.normal(30, 10, 10_000)
    second = {
        "scale factors": simulated(true, scale_factors=pile_up(vertices, 35)),
        "weights": simulated(true, weights=pile_up(vertices, 35) * (np.arange(10_000) > 3)),
        "cut": simulated(true, selected=vertices > 25),
        "cut beforehand": simulated(true[3:][vertices[3:] > 25].astype(np.float32)),
        "the start": simulated(true[1500:]),
        "a tenth": simulated(true, selected=vertices > 43),
    }[other]
    parts = pickle.loads(pickle.dumps(years_beside(rng, kind, simulated(true), second)))
    with pytest.warns(afb.AsymmetryWarning, match="same simulation"):
        mean = afb.combine(parts)
    assert mean.flags == ("shared_events",)
    weights = np.array([part.error for part in parts]) ** -2
    errors = [part.simulation_error for part in parts]
    assert mean.simulation_error == pytest.approx(np.average(errors, weights=weights), rel=0.02)


def test_another_dilution_is_another_use_of_a_simulation(rng):
    true, guess = signed(rng, 0.1, 10_000), rng.uniform(0.2, 1, 10_000)
    parts = [
        afb.MomentsEstimator(simulation=simulated(true, dilution=guess**power)).estimate(
            signed(rng, 0.2, 10_000), dilution=rng.uniform(0.2, 1, 10_000) ** power
        )
        for power in (1, 2)
    ]
    with pytest.warns(afb.AsymmetryWarning, match="same simulation"):
        afb.combine(parts)


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_a_common_factor_is_no_other_weight_and_disjoint_selections_are_independent(rng, kind):
    true, factors = signed(rng, 0.1, 20_000), rng.uniform(0.5, 1.5, 20_000).astype(np.float32)
    same = years_beside(rng, kind, *(simulated(true, scale_factors=c * factors) for c in (1, 3.7)))
    plain = years_beside(rng, kind, simulated(true), simulated(true, weights=2))
    electrons = rng.random(20_000) < 0.5
    apart = years_beside(rng, kind, *(simulated(true, selected=s) for s in (electrons, ~electrons)))
    for parts, ratio in ((same, 1), (plain, 1), (apart, 0.5**0.5)):
        mean = afb.combine(parts)
        assert mean.valid
        assert mean.simulation_error == pytest.approx(ratio * parts[0].simulation_error, rel=0.04)


@pytest.mark.parametrize("decimals", [2, 4, 7])
def test_rounded_simulations_are_not_taken_for_one(rng, decimals):
    simulations = [simulated(signed(rng, 0.1, 10_000).round(decimals)) for _ in range(6)]
    assert afb.combine(years_beside(rng, "asymmetry", *simulations)).valid


@pytest.mark.slow
@SHARED
def test_pulls_with_each_years_own_pile_up_weights(rng):
    pulls = []
    for _ in range(200):
        true, vertices = signed(rng, 0.1, 3000), rng.normal(30, 10, 3000)
        simulations = (simulated(true, scale_factors=pile_up(vertices, n)) for n in (30, 32))
        mean = afb.combine(years_beside(rng, "asymmetry", *simulations))
        pulls.append((mean.value - 0.2) / mean.error)
    # The weights differ by a fifth, so the correlation is 0.98.
    assert_standard_normal(pulls)


@pytest.fixture
def subtracting(rng, tmp_path):
    """Measure new data, less a sample of top under some selection."""
    top = {
        "y": signed(rng, -0.3, 4000),
        "m": rng.uniform(0, 2, 4000),
        "n": rng.normal(30, 10, 4000),
    }
    pd.DataFrame(top).to_parquet(tmp_path / "top")

    def measure(estimator=None, expected=6000, axes=None, **changes):
        y = np.append(signed(rng, 0.2, 20_000), signed(rng, -0.3, 3000))
        pd.DataFrame({"y": y, "m": rng.uniform(0, 2, len(y))}).to_parquet(tmp_path / "data")
        selection = ANGLE.replace(by="m") if axes else ANGLE
        own = selection.replace(**{"where": "n > 30"} | changes)
        subtract = {"top": afb.files.Sample(tmp_path / "top", own, expected=expected)}
        return afb.files.estimate(
            tmp_path / "data", selection, estimator, axes=axes, subtract=subtract
        )

    return measure


@pytest.mark.parametrize("axes", [None, [0, 1, 2]])
@pytest.mark.parametrize(
    "other",
    [
        {"weights": "exp((n - 30) / 40)"},
        {"where": "n > 31"},
        {"estimator": afb.CountingEstimator()},
    ],
    ids=["weights", "cut", "method"],
)
def test_a_background_that_is_used_otherwise_is_flagged(subtracting, other, axes):
    parts = [subtracting(axes=axes), subtracting(axes=axes, **other)]
    with pytest.warns(afb.AsymmetryWarning, match="same simulation"):
        mean = afb.combine(parts)
    errors = np.array([each.budget().loc["simulation"] for each in (*parts, mean)])
    assert (errors[:2].min(axis=0) < errors[2]).all()
    assert (errors[2] < errors[:2].max(axis=0)).all()


def test_a_background_in_disjoint_selections_bins_or_at_another_luminosity(subtracting):
    one = subtracting()
    for other, ratio in (({"where": "n < 30"}, 0.5**0.5), ({"expected": 6100}, 1)):
        mean = afb.combine([one, subtracting(**other)])
        assert mean.valid
        # The errors of 2000 events each are known to about 2%.
        assert mean.simulation_error == pytest.approx(ratio * one.simulation_error, SIGMAS * 0.02)
    assert afb.combine(subtracting(axes=[0, 1, 2])).valid


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
@pytest.mark.parametrize("method", ["linear", "exact"])
def test_a_flag_gives_a_part_no_share_in_anothers_purity(rng, method):
    model = afb.Model(background=afb.Background(0.8, purity_error=0.1))
    impure = afb.MomentsEstimator(model, method=method).estimate(signed(rng, 0.4, 50_000))
    y = signed(rng, 0.5, 50_000)
    flagged = afb.MomentsEstimator(method=method).estimate(y[(y < 0.5) | (y > 0.7)])
    assert flagged.flags == ("model_mismatch",)
    mean = afb.combine([impure, flagged])
    weights = np.array([impure.error, flagged.error]) ** -2
    assert mean.value == pytest.approx(np.average([impure.value, flagged.value], weights=weights))
