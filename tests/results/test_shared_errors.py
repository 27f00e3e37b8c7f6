"""`combine` takes no shared error for an independent one."""

import pickle

import dask.array as da
import hist
import numpy as np
import pandas as pd
import pytest
from reference import produce, signed

import zfit_afb as afb

RNG = np.random.default_rng(1)
X, C = produce(RNG, 0.2, 20_000)
Y, MASS, PT = X * C, RNG.uniform(0, 3, 20_000), RNG.uniform(0, 3, 20_000)
TRUE, OTHER = signed(RNG, -0.1, 60_000), signed(RNG, 0.2, 20_000)
SIMULATION = afb.Simulation(TRUE, TRUE, generated=-0.1, by=RNG.uniform(0, 3, 60_000))
MOMENTS, POLAR = afb.MomentsEstimator(), afb.bases.Polar()
HISTOGRAM = hist.Hist.new.Reg(3, 0, 3, name="mass").Reg(20, -1, 1).Double().fill(MASS, Y)
#: Each gives the asymmetry of some events.
ROUTES = {
    "formula": MOMENTS.estimate,
    "simulation": afb.MomentsEstimator(simulation=SIMULATION).estimate,
    "coefficients": lambda y: afb.CoefficientEstimator(POLAR).estimate(y)["A_FB"],
    "simulated coefficients": lambda y: afb.CoefficientEstimator(
        POLAR, simulation=afb.Simulation(TRUE, TRUE, generated={"A_FB": -0.1})
    ).estimate(y)["A_FB"],
}


def scan(by=MASS, axes=(0, 1, 2, 3)):
    return MOMENTS.estimate_binned(Y, by=by, axes=axes)


def from_a_file(folder):
    pd.DataFrame({"x": X, "c": C}).to_parquet(folder / "a.parquet")
    selection = afb.files.Selection(cos_theta="x", charge="c")
    return afb.files.estimate(folder / "a.parquet", selection, afb.CountingEstimator())


def from_a_summary(folder):
    (MOMENTS.summarize(OTHER) + MOMENTS.summarize(Y)).save(folder / "a.afb")
    return afb.load_summary(folder / "a.afb").estimate()


@pytest.mark.parametrize("estimate", ROUTES.values(), ids=ROUTES)
def test_a_result_that_is_given_twice_counts_once(estimate):
    result, other = estimate(Y), estimate(OTHER)
    twice = afb.combine([result, other, estimate(Y), pickle.loads(pickle.dumps(result))])
    once = afb.combine([result, other])
    assert (twice.value, twice.error, twice.chi2) == (once.value, once.error, once.chi2)
    assert (twice.ndf, twice.n_events, twice.flags) == (1, 40_000, ())


SAME_EVENTS = {
    "another method": lambda _: afb.MomentsEstimator(method="exact").estimate(Y),
    "charges": lambda _: afb.CountingEstimator().estimate(X, C),
    "weights": lambda _: MOMENTS.estimate(Y, weights=1 + MASS / 9),
    "an acceptance": lambda _: afb.MomentsEstimator(afb.Model(acceptance=(-0.9, 0.9))).estimate(Y),
    "the first half": lambda _: MOMENTS.estimate(Y[:10_000]),
    "one bin": lambda _: scan()[1],
    "a mean of bins": lambda _: afb.combine(scan()[:2]),
    "Dask": lambda _: afb.CountingEstimator().estimate(da.from_array(Y, 3000)),
    "a file": from_a_file,
    "a summary of more": from_a_summary,
    **{name: lambda _, name=name: ROUTES[name](Y) for name in list(ROUTES)[1:]},
}


@pytest.mark.parametrize("again", SAME_EVENTS.values(), ids=SAME_EVENTS)
def test_the_same_events_in_another_way_are_flagged(again, tmp_path):
    parts = [MOMENTS.estimate(Y), pickle.loads(pickle.dumps(again(tmp_path)))]
    with pytest.warns(afb.AsymmetryWarning, match="same events"):
        mean = afb.combine(parts)
    assert mean.flags == ("shared_events",)
    errors = [part.statistical_error for part in parts]
    assert 0.99 * min(errors) < mean.statistical_error < 1.01 * max(errors)


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
def test_bins_are_flagged_only_if_they_can_overlap():
    def flagged(*parts):
        return "shared_events" in afb.combine(parts).flags

    assert not flagged(*scan(axes=[0, 1, 2]), *scan(axes=[2, 2.5, 3]))
    assert flagged(*scan(axes=[0, 1, 2]), *scan(axes=[1.9, 2.5, 3]))
    assert flagged(scan()[0], scan(by=PT)[2])
    binned = MOMENTS.estimate_binned(HISTOGRAM, by="mass")
    assert not flagged(*binned)
    assert flagged(binned[0], MOMENTS.estimate(HISTOGRAM.project(1)))
    # A scan and the whole are the same events twice, however many bins there are.
    whole = MOMENTS.estimate(Y)
    assert afb.combine([*scan(), whole]).error == pytest.approx(whole.error, rel=0.01)


def test_other_events_are_not_taken_for_the_same(rng):
    centres = np.linspace(-0.95, 0.95, 20)
    samples = {
        "masks": [MOMENTS.estimate(Y, weights=1.0 * (i == MASS // 1)) for i in range(3)],
        "bin centres": [
            MOMENTS.estimate(centres, weights=rng.uniform(1, 2, 20) * (1 + centres**2))
            for _ in range(3)
        ],
        "few values": [MOMENTS.estimate([0.5] * 60 + [-0.5] * 40) for _ in range(3)],
        "rounded": [MOMENTS.estimate(signed(rng, 0.2, 99).round(1)) for _ in range(300)],
    }
    for parts in samples.values():
        mean = afb.combine(parts)
        assert (mean.flags, mean.ndf) == ((), len(parts) - 1)


@pytest.mark.parametrize(
    "other",
    [
        afb.MomentsEstimator(afb.Model(acceptance=(-0.99, 0.99)), simulation=SIMULATION).estimate,
        lambda y: ROUTES["simulation"].__self__.estimate_binned(y, by=MASS, axes=[0, 2.9])[0],
        ROUTES["simulated coefficients"],
    ],
    ids=["acceptance", "bins", "basis"],
)
def test_one_simulation_used_in_two_ways_is_flagged(other):
    parts = [ROUTES["simulation"](Y), other(OTHER)]
    with pytest.warns(afb.AsymmetryWarning, match="same simulation"):
        mean = afb.combine(parts)
    assert mean.simulation_error > min(part.simulation_error for part in parts)
    assert mean.statistical_error < 0.75 * parts[0].statistical_error


def test_one_map_is_shared_between_routes_and_two_maps_are_not():
    def table(values):
        contents = np.transpose([values, (0.02 * values) ** 2])
        return hist.Hist(hist.axis.Regular(4, -1, 1), storage="weight", data=contents)

    one, two = table(np.full(4, 0.5)), table(np.array([0.5, 0.501, 0.5, 0.5]))
    first = afb.MomentsEstimator(afb.Model(efficiency=one)).estimate(Y)
    for efficiency, ratio in ((one, 1), (two, 0.5**0.5)):
        estimator = afb.CoefficientEstimator(POLAR, fixed={"A0": 0}, efficiency=efficiency)
        mean = afb.combine([first, estimator.estimate(OTHER)["A_FB"]])
        assert mean.simulation_error == pytest.approx(ratio * first.simulation_error, rel=0.03)


def test_signal_and_background_of_one_estimate_have_a_known_correlation():
    both = afb.estimate_jointly(Y, signal_probability=MASS / 3)
    mean = afb.combine([both.signal, both.background])
    assert mean.valid
    assert mean.error == pytest.approx(MOMENTS.estimate(Y).error, rel=0.01)
