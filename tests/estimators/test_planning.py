"""The generator and the forecast."""

import hist
import numpy as np
import pytest
from reference import SIGMAS
from scenarios import SCENARIOS
from scipy import stats

import zfit_afb as afb

ALPHA = 2 * stats.norm.sf(SIGMAS)
#: Variance over the Cramér-Rao bound for counting, angular and linear, and √N σ at the bound.
VARIANCES = {
    0.0: (1.1445, 1.0346, 1.0000, 0.93473),
    0.3: (1.2028, 1.0514, 1.0015, 0.86982),
    0.6: (1.6644, 1.2225, 1.0654, 0.62009),
    0.7: (2.8623, 1.7588, 1.3586, 0.42211),
}
PLAIN = {name: s for name, s in SCENARIOS.items() if not (s.mistag or s.a0 or s.weighted)}


@pytest.mark.parametrize(("asymmetry", "a0"), [(0.0, 0.0), (0.75, 0.0), (-0.3, 1.0), (0.5, -1.0)])
def test_generated_events_follow_the_cumulative_distribution(asymmetry, a0):
    def cdf(y):
        return 3 / 8 * (y + y**3 / 3 + a0 / 2 * (y - y**3)) + 0.5 + asymmetry * (y * y - 1) / 2

    events = afb.generate(asymmetry, 200_000, afb.Model(afb.shapes.ZPole(a0)), rng=1)
    for charge in (1, -1):
        assert stats.kstest(charge * events.cos_theta[events.charge == charge], cdf).pvalue > ALPHA
    assert abs(events.charge.mean()) < SIGMAS / np.sqrt(len(events))


@pytest.mark.parametrize("scenario", PLAIN.values(), ids=PLAIN)
def test_generated_events_match_an_independent_simulation(scenario):
    ours = afb.generate(0.4, 100_000, scenario.model, rng=2, signed=scenario.signed)
    theirs = scenario.events(np.random.default_rng(3), 0.4, 100_000)
    # Shifting by the charge puts both charges on one axis.
    both = [
        x + (0 if c is None else 2 * c)
        for x, c in ((ours.cos_theta, ours.charge), (theirs["cos_theta"], theirs["charge"]))
    ]
    assert stats.ks_2samp(*both).pvalue > ALPHA


def test_generator_is_reproducible_for_any_size():
    one, two = afb.generate(0.1, 1e3, rng=5), afb.generate(0.1, 1000, rng=np.random.default_rng(5))
    assert np.array_equal(one.cos_theta, two.cos_theta)
    assert np.array_equal(one.charge, two.charge)
    assert not np.array_equal(one.cos_theta, afb.generate(0.1, 1000, rng=6).cos_theta)
    assert [len(afb.generate(0.1, n, rng=1)) for n in (0, 1)] == [0, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: afb.generate(0.8, 10), "between -0.75 and 0.75"),
        (lambda: afb.generate(np.nan, 10), "between -0.75 and 0.75"),
        (lambda: afb.generate(0.1, 2.5), "size must be a whole number"),
        (lambda: afb.generate(0.1, 5, afb.Model(efficiency=lambda x, c: 0)), "efficiency is 0"),
        (lambda: afb.expected_error(0), "n_events must be a positive"),
        (lambda: afb.expected_error(10, dilution=1.5), "dilution"),
        (lambda: afb.events_needed(0), "error must be a positive"),
    ],
)
def test_impossible_requests(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(("degrees", "variance"), [(0, 0.873711), (20, 0.922666), (40, 1.146352)])
def test_eq_17_and_18(degrees, variance):
    c = np.cos(np.radians(degrees))
    model = afb.Model(acceptance=(-c, c))
    assert 100 * afb.expected_error(100, model) ** 2 == pytest.approx(variance, abs=1e-6)
    produced = afb.expected_error(1, model, produced=True) ** 2
    assert produced == pytest.approx(3 / 16 / (c - np.arctan(c)))


@pytest.mark.parametrize("asymmetry", VARIANCES)
def test_forecast_gives_the_known_variances(asymmetry):
    bound = afb.expected_error(1, asymmetry=asymmetry)
    ratios = [
        (afb.expected_error(1, asymmetry=asymmetry, method=m) / bound) ** 2
        for m in ("counting", "angular", "linear")
    ]
    assert [*ratios, bound] == pytest.approx(VARIANCES[asymmetry], abs=6e-5)


@pytest.mark.slow
@pytest.mark.parametrize("asymmetry", VARIANCES)
def test_toys_give_the_known_variances(asymmetry):
    estimators = [
        afb.CountingEstimator(),
        afb.AngularWeightEstimator(),
        afb.MomentsEstimator(),
        afb.MomentsEstimator(method="exact"),
    ]
    summary = afb.toys.study(estimators, asymmetry, 2000, 3000, rng=7).summary
    *ratios, bound = VARIANCES[asymmetry]
    expected = bound * np.sqrt([*ratios, 1]) / np.sqrt(2000)
    assert (abs(summary["spread"] - expected) < SIGMAS * summary["spread_error"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["one-sided cut, no charge", "uneven background", "efficiency map", "dilution"]
)
@pytest.mark.filterwarnings("ignore::zfit_afb.GoodnessOfFitWarning")  # 2000 toys may have one.
def test_forecast_matches_the_spread_of_toys(name):
    scenario, rng = SCENARIOS[name], np.random.default_rng(8)
    estimate = afb.MomentsEstimator(scenario.model).estimate
    spread = np.std([estimate(**scenario.events(rng, 0.3, 2000)).value for _ in range(2000)])
    dilution = 3**-0.5 if scenario.mistag else 1.0
    forecast = afb.expected_error(
        2000,
        scenario.model,
        asymmetry=0.3,
        method="linear",
        signed=scenario.signed,
        dilution=dilution,
    )
    assert spread == pytest.approx(forecast, rel=SIGMAS / np.sqrt(2 * 2000))


def test_produced_events_allow_for_efficiency_and_background():
    model = afb.Model(efficiency=lambda x, c: 0.25, background=afb.Background(0.5))
    # A quarter is detected, and as much background again halves the asymmetry.
    assert afb.expected_error(400, model, produced=True) == pytest.approx(
        2 * afb.expected_error(200)
    )


def test_events_needed_inverts_the_forecast_down_to_the_purity_error():
    options = {
        "model": afb.Model(background=afb.Background(0.8, purity_error=0.008)),
        "asymmetry": 0.3,
    }
    n = afb.events_needed(0.004, **options)
    assert afb.expected_error(n, **options) <= 0.004 < afb.expected_error(n - 1, **options)
    with pytest.raises(ValueError, match=r"the purity or the map alone gives 0\.003"):
        afb.events_needed(0.002, **options)


def test_the_generator_starts_again_if_the_density_tops_its_ceiling():
    from zfit_afb._model.sampling import draw

    x, _ = draw(lambda x, charge: 1 + x, 0.3, (-1, 1), (1.0,), 40_000, rng=1)
    assert abs(x.mean() - 1 / 3) < 4 * x.std() / 200


def test_the_forecast_has_the_error_of_a_map(rng):
    values = np.linspace(0.5, 0.9, 10)
    data = np.c_[values, (0.02 * values) ** 2]
    model = afb.Model(
        efficiency=hist.Hist(hist.axis.Regular(10, -1, 1), storage="weight", data=data)
    )
    y = afb.generate(0.1, 200_000, model, rng=rng, signed=True).cos_theta
    result = afb.MomentsEstimator(model, method="exact").estimate(y)
    assert result.error > 2 * result.statistical_error
    forecast = afb.expected_error(200_000, model, asymmetry=0.1, signed=True)
    assert forecast == pytest.approx(result.error, rel=0.02)
    with pytest.raises(ValueError, match="no sample gives"):
        afb.events_needed(result.error / 2, model, signed=True)
