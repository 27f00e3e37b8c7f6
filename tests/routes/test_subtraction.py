"""A subtracted sample acts as its events do with negative weights, and the result states it."""

import json
import pickle

import hist
import numpy as np
import pandas as pd
import pytest
from reference import SIGMAS, signed

import zfit_afb as afb

SELECTION = afb.files.Selection(cos_theta="y", weights="w")
POLAR = afb.bases.Polar()
TRUE = signed(np.random.default_rng(1), 0.1, 30_000)
SIMULATION = afb.Simulation(TRUE, TRUE, generated={"A_FB": 0.1}, by=np.arange(len(TRUE)) % 2)
ESTIMATORS = {
    **{name: afb.MomentsEstimator(method=name) for name in ("linear", "corrected", "exact")},
    "analytic": afb.MomentsEstimator(errors="analytic"),
    "counting": afb.CountingEstimator(),
    "simulation": afb.MomentsEstimator(simulation=SIMULATION),
    **{
        f"{m} basis": afb.CoefficientEstimator(POLAR, method=m)
        for m in ("plain", "optimal", "exact")
    },
    "simulated basis": afb.CoefficientEstimator(POLAR, simulation=SIMULATION),
}


def table(rng, asymmetry, size, spread=0.0):
    weights = rng.lognormal(0, spread, size)
    return pd.DataFrame({"y": signed(rng, asymmetry, size), "w": weights, "m": np.arange(size) % 2})


def less(folder, data, estimator=None, axes=None, **samples):
    data.to_parquet(folder / "data")
    subtract = {}
    for name, (events, expected) in samples.items():
        events.to_parquet(folder / name)
        subtract[name] = afb.files.Sample(folder / name, expected=expected)
    selection = SELECTION.replace(by="m") if axes else SELECTION
    return afb.files.estimate(folder / "data", selection, estimator, axes=axes, subtract=subtract)


def joined(data, top, expected):
    return pd.concat([data, top.assign(w=-expected * top.w / top.w.sum())], ignore_index=True)


@pytest.mark.filterwarnings("ignore:errors='analytic'")
@pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)
@pytest.mark.parametrize("expected", [1e-9, 60])
def test_errors_and_intervals_of_a_small_sample_are_those_of_negative_weights(
    rng, tmp_path, estimator, expected
):
    data, top = table(rng, 0.2, 1000, spread=0.7), table(rng, 0.2, 200, spread=0.3)
    found = less(tmp_path, data, estimator, [0, 1, 2], top=(top, expected))
    both = joined(data, top, expected)
    plain = estimator.estimate_binned(both.y, weights=both.w, by=both.m, axes=[0, 1, 2])
    # A summed `exact` holds its error to 0.1%.
    assert found.covariance() == pytest.approx(plain.covariance(), rel=1e-5, abs=1e-9)
    if isinstance(found, afb.BinnedResult):
        assert found[0].interval(0.95) == pytest.approx(plain[0].interval(0.95), rel=1e-5)


@pytest.mark.parametrize("name", ["linear", "corrected", "exact", "optimal basis", "exact basis"])
def test_the_backgrounds_error_is_the_spread_from_its_events(rng, tmp_path, name):
    """By the jackknife: leave each event of the sample out in turn."""
    data, top = table(rng, 0.3, 3000), table(rng, 0.3, 60)
    found = less(tmp_path, data, ESTIMATORS[name], top=(top, 60))
    both = joined(data, top, 60)
    others = (both.drop(3000 + i) for i in range(60))
    moves = [ESTIMATORS[name].estimate(o.y, weights=o.w).values() - found.values() for o in others]
    expected = np.linalg.norm(np.reshape(moves, (60, -1)), axis=0)
    # Fitted test functions follow an event too, which adds a share of about 1/√N.
    assert found.budget().loc["simulation"].tolist() == pytest.approx(expected, SIGMAS / 3000**0.5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
def test_intervals_cover_with_few_events(rng, tmp_path):
    covered = 0
    for _ in range(300):
        data = pd.concat([table(rng, 0.55, rng.poisson(40)), table(rng, -0.2, rng.poisson(10))])
        low, high = less(tmp_path, data, top=(table(rng, -0.2, 30), 10)).interval(0.9)
        covered += low < 0.55 < high
    assert covered / 300 == pytest.approx(0.9, abs=SIGMAS * (0.09 / 300) ** 0.5)


@pytest.mark.parametrize("name", ["linear", "simulation", "plain basis", "simulated basis"])
def test_yields_are_the_sums_of_weights_in_each_bin(rng, tmp_path, name):
    data, top, qcd = (table(rng, 0.2, size, spread=0.3) for size in (3000, 500, 300))
    samples = {"top": (top, 400), "qcd": (qcd.query("m == 1"), 25)}
    found = less(tmp_path, data, ESTIMATORS[name], [0, 1, 2], **samples)
    expected = [data.groupby("m").w.sum(), 400 * top.groupby("m").w.sum() / top.w.sum(), [0, 25]]
    yields = pickle.loads(pickle.dumps(found)).yields()
    assert (list(yields.index), list(yields)) == (["data", "top", "qcd"], ["0 to 1", "1 to 2"])
    np.testing.assert_allclose(yields, np.array(expected))
    header, _, first, second, *_ = repr(found).splitlines()
    assert "less top  less qcd" in header
    assert (first.split()[-1], second.split()[-1]) == ("0", "25")
    assert f"less {yields.iloc[1, 1]:.0f} top, 25 qcd" in str(found[1])
    assert json.loads(json.dumps(found.to_dict()))["results"][1]["subtracted"][
        "qcd"
    ] == pytest.approx(25)
    np.testing.assert_allclose(afb.combine(found).yields()["all"], yields.sum(axis=1))


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
@pytest.mark.parametrize("name", ["linear", "plain basis"])
def test_yields_show_a_background_that_outweighs_the_data(rng, tmp_path, name):
    data, top = table(rng, 0.2, 200), table(rng, 0.2, 200)
    found = less(tmp_path, data, ESTIMATORS[name], [0, 1, 2, 3], top=(top, 4000))
    assert np.isnan(found.values()).all()
    np.testing.assert_allclose(found.yields(), [[100, 100, 0], [2000, 2000, 0]])


@pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)
@pytest.mark.filterwarnings("ignore:errors='analytic'")
def test_yields_without_a_background(rng, estimator):
    data = table(rng, 0.2, 3000, spread=0.3)
    filled = hist.Hist.new.Reg(20, -1, 1).Weight().fill(data.y, weight=data.w)
    for result in (estimator.estimate(data.y, weights=data.w), estimator.estimate(filled)):
        assert result.yields().to_dict() == {"all": {"data": pytest.approx(data.w.sum())}}
    assert estimator.estimate(data.y).yields().iloc[0, 0] == 3000


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
def test_data_with_no_weights_have_the_same_intervals(rng, tmp_path):
    data, top = table(rng, 0.6, 100), table(rng, 0.0, 400)
    data.to_parquet(tmp_path / "data")
    top.to_parquet(tmp_path / "top")
    subtract = {"top": afb.files.Sample(tmp_path / "top", expected=40)}
    both = joined(data, top, 40)
    found = afb.files.estimate(
        tmp_path / "data", SELECTION.replace(weights=None), subtract=subtract
    )
    plain = ESTIMATORS["linear"].estimate(both.y, weights=both.w)
    assert found.interval(0.95) == pytest.approx(plain.interval(0.95))
