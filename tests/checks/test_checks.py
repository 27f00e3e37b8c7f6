"""Events that contradict the model give a result that is right or flagged."""

import hist
import numpy as np
import pytest
import reference
from reference import SIGMAS, produce, pull
from scenarios import SCENARIOS, by_charge, flat

import zfit_afb as afb

METHODS = ["linear", "corrected", "exact"]
ONE_SIDED = afb.Model(acceptance=(-0.9, 0.5))
pytestmark = pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")


def thinned(rng, efficiency, *columns):
    keep = rng.random(len(efficiency)) < efficiency
    return [column[keep] for column in columns]


def lopsided(rng, n, fermions, low=-0.9, high=0.5):
    c = np.where(rng.random(n) < fermions, 1.0, -1.0)
    x = reference.signed(rng, 0.1, n) * c
    return thinned(rng, (x > low) & (x < high), x, c)


def with_even_efficiency(rng, n, asymmetry=0.1):
    y = reference.signed(rng, asymmetry, n)
    return thinned(rng, 1 - 0.4 * y * y, y)


def one_sided(rng, n):
    y = reference.signed(rng, 0.1, n)
    return thinned(rng, y < 0.7, y)


def assert_wrong_and_flagged(result, truth=0.1):
    assert abs(pull(result, truth)) > SIGMAS
    assert "model_mismatch" in result.flags


FAULTS = {
    "an even efficiency under an uneven model": (
        ONE_SIDED,
        lambda rng: with_even_efficiency(rng, 50_000),
    ),
    "unequal charges behind an uneven cut": (None, lambda rng: lopsided(rng, 50_000, 0.56)),
    "an undeclared one-sided cut": (None, lambda rng: one_sided(rng, 5000)),
    "a cut beyond the declared one": (
        afb.Model(acceptance=(-1, 0.9)),
        lambda rng: one_sided(rng, 5000),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("model", "draw"), FAULTS.values(), ids=FAULTS)
def test_every_route_flags_a_fault(model, draw, method, backend, tmp_path):
    events = draw(np.random.default_rng(1))
    estimator = afb.MomentsEstimator(model, method=method, backend=backend)
    sum(estimator.summarize(*(c[i::3] for c in events)) for i in range(3)).save(tmp_path / "s")
    weights = np.random.default_rng(2).uniform(0.5, 2, len(events[0]))
    assert_wrong_and_flagged(estimator.estimate(*events))
    assert_wrong_and_flagged(estimator.estimate(*events, weights=weights))
    assert_wrong_and_flagged(afb.load_summary(tmp_path / "s").estimate())


@pytest.mark.slow
def test_the_flag_warns_and_reaches_the_fit_and_joint_estimates(zfit):
    (y,) = one_sided(np.random.default_rng(3), 5000)
    with pytest.warns(afb.GoodnessOfFitWarning, match="contradict the model"):
        assert_wrong_and_flagged(afb.LikelihoodEstimator().estimate(y))
    both = afb.estimate_jointly(y, signal_probability=np.linspace(0, 1, len(y)))
    assert_wrong_and_flagged(both.signal)


def test_an_axis_or_limits_alone_make_the_model_uneven(zfit):
    (y,) = with_even_efficiency(np.random.default_rng(4), 50_000)
    histogram = hist.Hist.new.Reg(14, -0.9, 0.5).Double().fill(y)
    for data in (histogram, zfit.Data(y, obs=zfit.Space("y", -0.9, 0.5))):
        assert_wrong_and_flagged(afb.MomentsEstimator().estimate(data))


def test_counting_and_a_shaped_background_need_even_efficiencies_too():
    rng = np.random.default_rng(5)
    (y,) = with_even_efficiency(rng, 100_000, 0.5)
    assert_wrong_and_flagged(afb.CountingEstimator().estimate(y), 0.5)
    assert afb.MomentsEstimator().estimate(y).valid
    mixed = np.append(thinned(rng, 1 - y * y, y), rng.uniform(-1, 1, 60_000))
    model = afb.Model(background=afb.Background(1 - 60_000 / len(mixed), density=flat))
    assert_wrong_and_flagged(afb.MomentsEstimator(model).estimate(mixed), 0.5)


def test_what_cancels_is_not_flagged():
    rng, estimate = np.random.default_rng(6), afb.MomentsEstimator().estimate
    barely_uneven = afb.Model(efficiency=lambda x, c: 1 + 1e-4 * x)
    for result in (
        estimate(*lopsided(rng, 200_000, 0.7, -0.8, 0.8)),
        estimate(*lopsided(rng, 200_000, 0.5)),
        afb.MomentsEstimator(barely_uneven).estimate(*with_even_efficiency(rng, 200_000)),
    ):
        assert result.valid
        assert abs(pull(result, 0.1)) < SIGMAS


def test_a_purity_within_its_error_is_no_mismatch():
    events = SCENARIOS["uneven background"].events(np.random.default_rng(7), 0.1, 500_000)
    density = SCENARIOS["uneven background"].density
    for error, flags in ((0.05, ()), (0.0, ("model_mismatch",))):
        model = afb.Model(background=afb.Background(0.75, purity_error=error, density=density))
        assert afb.MomentsEstimator(model).estimate(**events).flags == flags


def test_bins_too_small_to_show_a_fault_are_tested_together():
    (y,) = with_even_efficiency(np.random.default_rng(8), 30_000)
    estimator, rows = afb.MomentsEstimator(ONE_SIDED), np.arange(len(y)) % 100
    assert estimator.estimate(y[rows == 0]).valid
    scan = estimator.estimate_binned(y, by=rows, axes=range(101))
    assert all("model_mismatch" in result.flags for result in scan)
    assert_wrong_and_flagged(afb.combine(scan))


@pytest.mark.slow
@pytest.mark.parametrize("size", [40, 400])
@pytest.mark.parametrize("scenario", SCENARIOS.values(), ids=SCENARIOS)
def test_false_alarms_are_rare(scenario, size):
    # At the rate of 1 in 1000 that must not be reached, 300 samples give 4 alarms once in 3000.
    events = scenario.events(np.random.default_rng(9), 0.5, 300 * size)
    order, estimator = (
        np.random.default_rng(10).permutation(300 * size),
        afb.MomentsEstimator(scenario.model),
    )
    samples = (
        {k: v if v is None else v[i] for k, v in events.items()} for i in np.split(order, 300)
    )
    assert sum("model_mismatch" in estimator.estimate(**s).flags for s in samples) < 4


def test_a_model_by_charge_needs_the_charge():
    y = reference.signed(np.random.default_rng(11), 0.1, 50)

    def flags(**model):
        return afb.MomentsEstimator(afb.Model(**model)).summarize(y).estimate().flags

    assert flags(efficiency=by_charge) == ("needs_charge",)
    assert flags(background=afb.Background(0.9, density=by_charge)) == ("needs_charge",)
    # These mean the same whether the events are of one charge or of both.
    assert flags(efficiency=lambda x, c: 0.9 + 0.05 * c * x) == ()
    assert flags(efficiency=lambda x, c: (0.9 + 0.05 * c) * (1 - x * x / 9)) == ()
    assert flags(efficiency=lambda x, c: by_charge(x, 1)) == ()


@pytest.mark.parametrize("method", ["linear", "corrected"])
def test_an_error_that_few_events_feign_is_replaced(method):
    y = np.array([0.98] * 7 + [-0.25])
    with pytest.warns(afb.AsymmetryWarning, match="too few events"):
        result = afb.MomentsEstimator(method=method).estimate(y)
    assert "few_events" in result.flags
    assert result.error == pytest.approx(np.sum(reference.h(y) ** 2) ** -0.5)
    assert (
        afb.MomentsEstimator(method=method)
        .estimate(*produce(np.random.default_rng(1), 0.7, 500))
        .valid
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
@pytest.mark.parametrize("bins", [0, 2, 200])
@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_a_dropped_event_changes_no_flag(rng, bins, backend):
    """A bad value sends all events from a kernel to the loop. The strips grow past the alarm."""
    estimator = afb.MomentsEstimator(backend=backend)

    def flags(y):
        if not bins:
            return estimator.estimate(y, invalid="drop").flags
        return estimator.estimate_binned(y, by=0, axes=range(bins + 1), invalid="drop")[0].flags

    y = np.multiply(*produce(rng, 0.1, 50_000))
    samples = [y[(y < 0.62) | (y > 0.62 + width)] for width in np.linspace(0, 0.1, 40)]
    found = [flags(each) for each in samples]
    assert found == [flags(np.append(each, np.nan)) for each in samples]
    assert set(found) == {(), ("model_mismatch",)}
