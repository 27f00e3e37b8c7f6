"""Simulated samples, scaled to σ·L: as backgrounds, and as slices of the signal."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import two_years
from matplotlib.figure import Figure
from nano_cases import write
from reference import SIGMAS, assert_standard_normal, produce, signed
from route_cases import GENERATED, Route, detected
from variation_cases import assert_as_reruns

import zfit_afb as afb
from zfit_afb import Variation, files

DATA = files.Selection(cos_theta="y", where="ok", by="m")
MC = DATA.replace(weights="genWeight", scale_factors="sf")
EDGES = [0, 1, 2, 3]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def top(rng, n, simulated=True):
    """Return events with a skewed angle, of which 60% are selected."""
    columns = {"y": rng.triangular(-1, -0.5, 1, n), "m": rng.uniform(0, 3, n)}
    columns["ok"] = rng.random(n) < (0.75 if simulated else 0.6)
    weights = {"genWeight": rng.choice([7.0, -7.0], n, p=[0.95, 0.05]), "sf": np.full(n, 0.8)}
    return columns | weights if simulated else columns


def data(rng, n, n_top):
    signal = {"y": detected(rng, n, 0.2)[1], "m": rng.uniform(0, 3, n), "ok": np.ones(n, bool)}
    background = top(rng, rng.poisson(n_top), simulated=False)
    return {key: np.r_[signal[key], background[key]] for key in signal}


def by_hand(route, events, simulated, scale):
    both = {key: np.r_[events[key], simulated[key]] for key in events}
    weights = np.r_[np.ones(len(events["y"])), -scale * simulated["genWeight"] * simulated["sf"]]
    ok = both["ok"]
    return route.measure(both["y"][ok], weights=weights[ok], by=both["m"][ok], axes=EDGES)


def test_a_background_is_subtracted_with_errors_of_its_own(rng, route):
    events, simulated = data(rng, 12_000, 3000), top(rng, 6000)
    varied = MC.replace(variations={"shape": Variation({"sf": "sf * (1 + y / 4)"})})
    sample = files.Sample(write("top", simulated), varied, expected=3000, error=0.1)
    result = files.estimate(
        write("data", events), DATA, route.estimator, axes=EDGES, subtract={"top": sample}
    )
    scale = 3000 / simulated["genWeight"].sum()
    expected = by_hand(route, events, simulated, scale)
    np.testing.assert_allclose(result.values(), expected.values(), atol=1e-9)
    sizes = result.covariance(["statistical", "simulation"])
    np.testing.assert_allclose(sizes, expected.covariance(), atol=0.02 * sizes.max())
    assert list(result.budget().index) == ["statistical", "simulation", "shape", "top", "total"]
    assert sum(each.n_events for each in result) == events["ok"].sum()
    assert_as_reruns(result, "top", [by_hand(route, events, simulated, 1.1 * scale)])
    tilted = simulated | {"sf": simulated["sf"] * (1 + simulated["y"] / 4)}
    assert_as_reruns(result, "shape", [by_hand(route, events, tilted, scale)])


@pytest.mark.slow
def test_the_two_errors_are_the_spreads_over_data_and_over_simulations(rng):
    estimator = Route("asymmetry").estimator
    count = 100

    def run():
        sample = files.Sample("top", MC, expected=2000)
        return files.estimate("data", DATA.replace(by=()), estimator, subtract={"top": sample})

    found = {"top": [], "data": []}
    pd.DataFrame(data(rng, 4000, 2000)).to_parquet("data")
    for name, make in (("top", lambda: top(rng, 2000)), ("data", lambda: data(rng, 4000, 2000))):
        for _ in range(count):
            pd.DataFrame(make()).to_parquet(name)
            found[name].append(run())
    for name, error in (("top", "simulation_error"), ("data", "statistical_error")):
        mean = np.mean([each.value for each in found[name]])
        assert_standard_normal([(each.value - mean) / getattr(each, error) for each in found[name]])
    assert abs(mean - 0.2) < SIGMAS * found["data"][0].simulation_error


def test_two_years_share_the_errors_of_the_same_simulated_events(rng):
    estimator = Route("asymmetry").estimator
    write("top", top(rng, 1000))
    write("other", top(rng, 1000))

    def year(path, n):
        sample = files.Sample(path, MC, expected=n / 4)
        return files.estimate(
            write("data", data(rng, n, n / 4)),
            DATA,
            estimator,
            axes=EDGES,
            subtract={"top": sample},
        )

    one, same, other = year("top", 8000), year("top", 10_000), year("other", 10_000)
    alone = one.budget().loc["simulation"]
    np.testing.assert_allclose(afb.combine([one, same]).budget().loc["simulation"], alone, rtol=0.1)
    apart = afb.combine([one, other]).budget().loc["simulation"]
    np.testing.assert_allclose(apart, alone / np.sqrt(2), rtol=0.15)


@pytest.mark.parametrize("stated", [False, True], ids=["measured", "stated"])
def test_a_signal_in_slices(rng, stated):
    slices = {}
    for name, low, n in (("low", 0, 20_000), ("high", 1.5, 8000)):
        true = np.multiply(*produce(rng, GENERATED["A_FB"], n, 0.3))
        m = rng.uniform(low, low + 1.5, n)
        y = np.where(rng.random(n) < 0.8 + low / 10, true, -true)
        slices[name] = {
            "z": true,
            "y": y,
            "t": m,
            "m": rng.normal(m, 0.2),
            "ok": rng.random(n) < 0.8,
        }
        write(name, slices[name] | {"w": np.full(n, 2.0), "sf": 1 + y / 20})
    own = DATA.replace(
        weights="w", scale_factors="sf", variations={"a": Variation({"sf": ["1", "sf**2"]})}
    )
    samples = {
        "low": files.Sample("low", expected=100),
        "high": files.Sample("high", own, expected=300, error=0 if stated else 0.5),
    }
    generated = GENERATED if stated else None
    simulation = files.simulation(samples, DATA, true="z", true_by="t", generated=generated)
    events = data(rng, 10_000, 0)

    def run(simulation):
        estimator = afb.MomentsEstimator(afb.Model(afb.shapes.ZPole(0.3)), simulation=simulation)
        return estimator.estimate_binned(events["y"], by=events["m"], axes=EDGES)

    def in_arrays(high=300, power=1):
        z, y, t, m, ok = (np.r_[slices["low"][key], slices["high"][key]] for key in slices["low"])
        weights = np.where(t < 1.5, 100 / 20_000, high / 8000)
        given = {"scale_factors": np.where(t < 1.5, 1, 1 + y / 20) ** power, "generated": generated}
        return run(afb.Simulation(y, z, by=m, true_by=t, selected=ok, weights=weights, **given))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", afb.AsymmetryWarning)  # The data have another detector.
        result = run(pickle.loads(pickle.dumps(simulation)))
        np.testing.assert_allclose(result.values(), in_arrays().values(), rtol=1e-9)
        if not stated:
            assert_as_reruns(result, "high", [in_arrays(high=450)])
        assert_as_reruns(result, "a", [in_arrays(power=0), in_arrays(power=2)])


def subtracted(sample, selection=DATA):
    return files.estimate("data", selection.replace(by=()), subtract={"top": sample})


@pytest.fixture
def small(rng):
    y = signed(rng, 0.1, 3000)
    write("data", {"y": y, "ok": y > -2})
    simulated = top(rng, 1000)
    write("top", simulated)
    write("skim", simulated, {"genEventCount": 4000, "genEventSumw": 25_000.0})
    return simulated


def test_a_skim_takes_the_sum_that_it_records(small):
    for selection, total in ((MC, 25_000), (DATA, 4000)):
        stated = subtracted(files.Sample("top", selection, expected=200, sum_of_weights=total))
        assert subtracted(files.Sample("skim", selection, expected=200)).value == stated.value
    with pytest.warns(afb.AsymmetryWarning, match="no tree Runs records"):
        both = subtracted(files.Sample(["top", "skim"], MC, expected=200))
    total = 25_000 + small["genWeight"].sum()
    stated = subtracted(files.Sample(["top", "skim"], MC, expected=200, sum_of_weights=total))
    assert both.value == pytest.approx(stated.value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"paths": "skim", "selection": MC.replace(weights="genWeight * sf")},
            "give sum_of_weights",
        ),
        ({"selection": MC.replace(weights="0 * genWeight")}, "its sum of weights is 0"),
        (
            {"selection": MC.replace(weights="sqrt(genWeight)")},
            r"weights \(sqrt\(genWeight\)\) is missing",
        ),
        ({"selection": MC.replace(dilution="sf")}, "the same dilution"),
        ({"selection": MC.replace(scale_factors="fs")}, "no column 'fs'"),
        ({"paths": "nothing"}, "no such file"),
        (
            {"selection": MC.replace(variations={"v": Variation({"sf": "log(y)"})})},
            "member 0 of .* 'v'",
        ),
        (
            {"selection": MC.replace(variations={"top": Variation({"sf": "1"})}), "error": 0.1},
            "has already",
        ),
    ],
)
def test_a_message_names_the_sample(small, arguments, message):
    with pytest.raises(ValueError, match=f"in the sample 'top': .*{message}"):
        subtracted(files.Sample(**{"paths": "top", "expected": 100} | arguments))


def test_other_bad_samples(small):
    for bad in (
        {"expected": -1},
        {"error": 6},
        {"sum_of_weights": 3},
        {"expected": 1, "sum_of_weights": 0},
    ):
        with pytest.raises(ValueError, match="a Sample's"):
            files.Sample("top", **bad)
    with pytest.raises(TypeError, match="dict of Samples"):
        subtracted("top")
    one, two = (DATA.replace(variations={"v": Variation({"y": ["y"] * n})}) for n in (1, 2))
    with pytest.raises(ValueError, match=r"1 member.* in the data, but 2 .* in the sample 'top'"):
        subtracted(files.Sample("top", two), one)
    with pytest.raises(ValueError, match="in the sample 'a': its error changes the mix"):
        files.simulation({"a": files.Sample("top", error=0.1)}, MC, true="y", generated=0.1)
    with pytest.raises(ValueError, match="for all of them or for none"):
        files.simulation(
            {"a": files.Sample("top"), "b": files.Sample("top", expected=1)}, MC, true="y"
        )
    with pytest.raises(ValueError, match="weights"):
        subtracted(files.Sample("top", MC, expected=1e6))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
def test_two_years_whose_truth_is_drawn_from_their_variations(rng, tmp_path):
    count = 40
    pulls, chi2, _ = zip(*(two_years.toy(rng, tmp_path) for _ in range(count)), strict=True)
    for in_one_bin in np.transpose(pulls):
        assert_standard_normal(in_one_bin)
    assert abs(np.mean(chi2) - 2) < SIGMAS * 2 / np.sqrt(count)


def test_a_forgotten_expected_draws_a_warning(small):
    with pytest.warns(afb.AsymmetryWarning) as caught:
        subtracted(files.Sample("skim"))
    assert "'top' has no `expected`" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
def test_a_samples_paths_may_come_from_an_iterator(rng):
    events = write("data", data(rng, 3000, 500))
    path = Path(write("top", top(rng, 1000)))

    def estimate(paths):
        sample = files.Sample(paths, MC, expected=500)
        return files.estimate(events, DATA, axes=EDGES, subtract={"top": sample}).values()

    np.testing.assert_array_equal(estimate(iter([path])), estimate(path))


def test_a_background_in_other_bins_or_missing_from_the_plot_draws_a_warning(rng):
    events, path = write("data", data(rng, 9000, 500)), write("top", top(rng, 3000))

    def estimate(selection):
        sample = files.Sample(path, selection, expected=500)
        return files.estimate(
            events, DATA, Route("asymmetry").estimator, axes=EDGES, subtract={"top": sample}
        )

    with pytest.warns(afb.AsymmetryWarning, match="'top' is binned in 3 - m, unlike the data"):
        estimate(MC.replace(by="3 - m"))
    with pytest.warns(afb.AsymmetryWarning, match="pass them as subtract="):
        afb.plot.distribution(events, selection=DATA, result=estimate(MC), ax=Figure().subplots())
