import numpy as np
import pytest
import reference
from reference import SIGMAS, assert_standard_normal, h, produce, pull
from scenarios import SCENARIOS, by_charge, flat, forward_peak
from scipy.integrate import quad
from scipy.optimize import minimize

import zfit_afb as afb

METHODS = ["linear", "corrected", "exact"]
each_scenario = pytest.mark.parametrize("scenario", SCENARIOS.values(), ids=SCENARIOS)


def estimators(model):
    return [*(afb.MomentsEstimator(model, method=m) for m in METHODS), afb.CountingEstimator(model)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.UnphysicalWarning")
@pytest.mark.filterwarnings("ignore::zfit_afb.GoodnessOfFitWarning")
@each_scenario
def test_pulls_are_standard(scenario):
    asymmetry = 0.5  # At a small one, each method is compared with the fit below.
    rng, chosen = np.random.default_rng(1), estimators(scenario.model)
    pulls, alarms = [], 0
    for _ in range(600):
        events = scenario.events(rng, asymmetry, 3000)
        results = [estimator.estimate(**events) for estimator in chosen]
        pulls.append([pull(result, asymmetry) for result in results])
        alarms += any("model_mismatch" in result.flags for result in results)
    # Four checks with 1 in 10,000 each expect 0.24 false alarms; five have a chance of 5e-6.
    assert alarms < 5
    for column in np.transpose(pulls):
        assert_standard_normal(column)


@pytest.mark.slow
@each_scenario
def test_no_bias_in_a_large_sample(scenario):
    events = scenario.events(np.random.default_rng(2), 0.5, 1_000_000)
    for estimator in estimators(scenario.model):
        assert abs(pull(estimator.estimate(**events), 0.5)) < SIGMAS


@pytest.mark.slow
@each_scenario
def test_moments_equal_the_zfit_fit(scenario, zfit):
    events = scenario.events(np.random.default_rng(3), 0.1, 20_000)
    fit = afb.LikelihoodEstimator(scenario.model).estimate(**events)
    linear, corrected, exact, _ = (e.estimate(**events) for e in estimators(scenario.model))
    assert abs(exact.value - fit.value) < 0.02 * fit.error
    assert exact.error == pytest.approx(fit.error, rel=1e-3)
    assert (linear.error, corrected.error) == pytest.approx([fit.error] * 2, rel=0.02)


@each_scenario
def test_summaries_in_parts_equal_the_direct_estimate(scenario):
    events = scenario.events(np.random.default_rng(4), 0.5, 9000)
    parts = [{k: v if v is None else v[i::3] for k, v in events.items()} for i in range(3)]
    for estimator in estimators(scenario.model):
        merged = sum(estimator.summarize(**part) for part in parts).estimate()
        direct = estimator.estimate(**events)
        assert abs(merged.value - direct.value) < 1e-6 * direct.error
        assert merged.error == pytest.approx(direct.error, rel=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
@pytest.mark.parametrize("method", METHODS)
def test_intervals_cover_in_a_one_sided_detector(method):
    scenario, rng = SCENARIOS["one-sided cut, no charge"], np.random.default_rng(5)
    estimate = afb.MomentsEstimator(scenario.model, method=method).estimate
    low, high = np.transpose(
        [estimate(**scenario.events(rng, 0.3, 100)).interval(0.95) for _ in range(1500)]
    )
    covered = np.mean((low < 0.3) & (high > 0.3))
    assert abs(covered - 0.95) < SIGMAS * np.sqrt(0.95 * 0.05 / 1500)


def exact_distribution(density):
    """Nodes for both charges, with the density as weights: a sample with no fluctuations."""
    x, w = np.polynomial.legendre.leggauss(100)
    x, w = np.append(x - 1, x + 1) / 2, np.tile(w, 2) / 2
    x, w, c = np.tile(x, 2), np.tile(w, 2), np.repeat([1.0, -1.0], 200)
    return {"cos_theta": x, "charge": c, "weights": w * density(x, c)}


@pytest.mark.parametrize("asymmetry", [-0.6, 0.2])
def test_every_method_is_exact_on_the_exact_distribution(asymmetry):
    def signal(x, c):
        return by_charge(x, c) * (3 / 8 * (1 + x * x) + asymmetry * c * x)

    def total(f):
        return sum(quad(f, -1, 1, args=(c,))[0] for c in (1, -1))

    events = exact_distribution(
        lambda x, c: (
            0.6 * signal(x, c) / total(signal) + 0.4 * forward_peak(x, c) / total(forward_peak)
        )
    )
    model = afb.Model(efficiency=by_charge, background=afb.Background(0.6, density=forward_peak))
    for estimator in estimators(model):
        assert estimator.estimate(**events).value == pytest.approx(asymmetry, abs=1e-9)


def test_an_undeclared_cut_gives_the_known_wrong_value_and_a_declared_one_the_right():
    y = reference.signed(np.random.default_rng(6), 0.1, 400_000)
    y = y[(y > -0.9) & (y < 0.5)]
    with pytest.warns(afb.GoodnessOfFitWarning):
        assert afb.MomentsEstimator().estimate(y).value == pytest.approx(-0.45, abs=0.01)
    declared = afb.MomentsEstimator(afb.Model(acceptance=(-0.9, 0.5))).estimate(y)
    assert abs(pull(declared, 0.1)) < SIGMAS


def test_a_charge_blind_efficiency_changes_nothing():
    scenario = SCENARIOS["charge-blind efficiency"]
    events = scenario.events(np.random.default_rng(7), 0.3, 1000)
    told, untold = (afb.MomentsEstimator(m).estimate(**events) for m in (scenario.model, None))
    assert (told.value, told.error) == pytest.approx((untold.value, untold.error), rel=1e-12)


def test_angular_weights_handle_even_models_and_refuse_others():
    for name in ("flat background", "dilution", "per-event A0"):
        events = SCENARIOS[name].events(np.random.default_rng(8), 0.5, 300_000)
        result = afb.AngularWeightEstimator(SCENARIOS[name].model).estimate(**events)
        assert abs(pull(result, 0.5)) < SIGMAS
    with pytest.raises(ValueError, match="MomentsEstimator handles this model"):
        afb.AngularWeightEstimator(afb.Model(acceptance=(-0.9, 0.5))).estimate([0.1, -0.4])


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("method", ["linear", "exact"])
def test_purity_and_its_error_follow_eq_19_corrected(method, backend):
    y = reference.signed(np.random.default_rng(9), 0.2, 5000)
    raw = afb.MomentsEstimator(method=method).estimate(y)
    model = afb.Model(background=afb.Background(0.8, purity_error=0.05))
    estimator = afb.MomentsEstimator(model, method=method, backend=backend)
    for result in (estimator.estimate(y), estimator.summarize(y).estimate()):
        assert result.value == pytest.approx(raw.value / 0.8)
        assert result.statistical_error == pytest.approx(raw.error / 0.8)
        assert result.purity_error == pytest.approx(raw.value * 0.05 / 0.8**2)
        assert result.error == pytest.approx(
            np.hypot(result.statistical_error, result.purity_error)
        )
        assert np.ptp(result.interval()) / 2 == pytest.approx(result.error, rel=0.01)
        assert "stat" in str(result)
        assert "purity" in str(result)


def test_purity_error_of_a_shaped_background_is_the_shift_it_causes():
    events = SCENARIOS["uneven background"].events(np.random.default_rng(10), 0.1, 5000)

    def estimate(purity, error=0.0):
        background = afb.Background(purity, purity_error=error, density=forward_peak)
        return afb.MomentsEstimator(afb.Model(background=background)).estimate(**events)

    shift = (estimate(0.701).value - estimate(0.699).value) / 2
    assert estimate(0.7, 0.001).purity_error == pytest.approx(abs(shift), rel=1e-3)


def test_a_background_histogram_holds_counts_whatever_its_bin_widths():
    import hist

    counts = hist.Hist.new.Var([-1, -0.9, 0.2, 1]).Double()
    counts[:] = np.array([10.0, 110.0, 80.0])
    y = reference.signed(np.random.default_rng(11), 0.2, 1000)
    from_histogram, from_function = (
        afb.MomentsEstimator(afb.Model(background=afb.Background(0.7, density=d))).estimate(y)
        for d in (counts, flat)
    )
    assert from_histogram.value == pytest.approx(from_function.value)


def mixture(rng, signal, background, n):
    """A mass peak on a flat background; returns the events and each one's signal probability."""
    is_signal = rng.random(n) < 0.5
    mass = np.where(is_signal, rng.normal(0, 1, n), rng.uniform(-6, 6, n))
    x, c = produce(rng, np.where(is_signal, signal, background), n)
    peak = np.exp(-(mass**2) / 2) / np.sqrt(2 * np.pi)
    return x, c, peak / (peak + 1 / 12), mass


@pytest.mark.slow
@pytest.mark.parametrize("asymmetry", [0.1, 0.5])
def test_joint_estimates_and_sweights_have_standard_pulls(asymmetry):
    rng, pulls = np.random.default_rng(12), []
    for _ in range(1000):
        x, c, p, _ = mixture(rng, asymmetry, -0.3, 3000)
        shares = np.array([p, 1 - p])
        sweights = np.linalg.solve(shares @ shares.T, shares)[0] * p.sum()
        row = [
            pull(afb.MomentsEstimator(method=m).estimate(x, c, weights=sweights), asymmetry)
            for m in METHODS
        ]
        for method in ("linear", "exact"):
            both = afb.estimate_jointly(x, c, signal_probability=p, method=method)
            difference = both.signal.value - both.background.value - (asymmetry + 0.3)
            spread = np.sqrt([1, -1] @ both.covariance @ [1, -1])
            row += [pull(both.signal, asymmetry), pull(both.background, -0.3), difference / spread]
        pulls.append(row)
    for column in np.transpose(pulls):
        assert_standard_normal(column)


@pytest.mark.slow
def test_joint_estimate_equals_a_zfit_fit_of_mass_and_angle(zfit):
    x, c, p, mass = mixture(np.random.default_rng(13), 0.1, -0.1, 20_000)
    m, y = zfit.Space("m", -6, 6), zfit.Space("y", -1, 1)
    parameters = [zfit.Parameter(name, 0, -0.75, 0.75) for name in ("signal", "background")]
    masses = zfit.pdf.Gauss(0, 1, m), zfit.pdf.Uniform(-6, 6, m)
    parts = [
        zfit.pdf.ProductPDF([pdf, afb.pdf.ForwardBackward(a, y)])
        for pdf, a in zip(masses, parameters, strict=True)
    ]
    data = zfit.Data(np.column_stack([mass, x * c]), obs=m * y)
    fit = afb.fit.minimizer().minimize(zfit.loss.UnbinnedNLL(zfit.pdf.SumPDF(parts, 0.5), data))
    covariance = fit.covariance(parameters, method="minuit_hesse")
    exact, linear = (
        afb.estimate_jointly(x, c, signal_probability=p, method=m) for m in ("exact", "linear")
    )
    for result, parameter in zip((exact.signal, exact.background), parameters, strict=True):
        assert abs(result.value - fit.params[parameter]["value"]) < 0.02 * result.error
    assert exact.covariance == pytest.approx(covariance, rel=0.01)
    assert np.diag(linear.covariance) ** 0.5 == pytest.approx(np.diag(covariance) ** 0.5, rel=0.02)


def test_joint_estimate_with_another_background_shape_and_weights():
    rng = np.random.default_rng(14)
    x, c, p, _ = mixture(rng, 0.2, 0.1, 3000)
    w = rng.uniform(0.5, 2, 3000)
    v = np.array([p * c * h(x), (1 - p) * c * 2 * x])
    best = minimize(lambda a: -w @ np.log1p(a @ v), [0.1, 0.1], method="Nelder-Mead", tol=1e-10).x
    both = afb.estimate_jointly(
        x, c, signal_probability=p, weights=w, background_shape=afb.shapes.Linear(), method="exact"
    )
    assert (both.signal.value, both.background.value) == pytest.approx(best, abs=1e-6)
    assert both.background.physical_range == (-0.5, 0.5)
    assert f"correlation {both.correlation:+.2f}" in repr(both)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"signal_probability": 0.5}, "cannot tell signal from background"),
        ({"signal_probability": [0.1, 1.2, 0.3]}, r"outside \[0, 1\]"),
        ({"signal_probability": [0.1, 1, 0.3], "model": afb.Model(acceptance=(-1, 0.8))}, "even"),
    ],
)
def test_joint_estimate_refuses_what_it_cannot_do(options, message):
    with pytest.raises(ValueError, match=message):
        afb.estimate_jointly([0.1, -0.5, 0.7], **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
def test_sweights_at_large_asymmetry_give_no_silent_outlier():
    rng, results = np.random.default_rng(15), []
    for _ in range(1000):
        x, c, p, _ = mixture(rng, 0.7, 0.0, 2000)
        shares = np.array([p, 1 - p])
        events = {"cos_theta": x * c, "weights": np.linalg.solve(shares @ shares.T, shares)[0]}
        results.append((afb.MomentsEstimator(method="exact").estimate(**events), events))
    assert max(abs(pull(result, 0.7)) for result, _ in results if result.valid) < 5
    unstable = [events for result, events in results if result.flags == ("unstable",)]
    assert unstable
    assert "unstable" in afb.LikelihoodEstimator().estimate(**unstable[0]).flags


def test_a_dilution_that_varies_with_the_angle():
    rng = np.random.default_rng(16)
    x, c = produce(rng, 0.3, 400_000)
    d = 0.1 + 0.9 * abs(x)
    c = np.where(2 * rng.random(len(x)) < 1 - d, -c, c)
    for estimator in (*estimators(None), afb.AngularWeightEstimator()):
        assert abs(pull(estimator.estimate(x, c, dilution=d), 0.3)) < SIGMAS


def test_a0_given_with_the_events_sets_the_physical_range():
    y = reference.signed(np.random.default_rng(17), 0.72, 2000)
    with pytest.warns(afb.UnphysicalWarning):
        result = afb.MomentsEstimator().summarize(y, a0=1.0).estimate()
    assert result.physical_range == (-0.375, 0.375)


def test_degenerate_joint_estimates_are_flagged():
    p = np.linspace(0, 1, 40)
    with pytest.warns(afb.AsymmetryWarning):
        both = afb.estimate_jointly(np.linspace(0.1, 1, 40), signal_probability=p, method="exact")
    assert {"one_hemisphere", "fit_failed"} <= set(both.signal.flags)
    y, model = np.resize([0.5, -0.5], 40), afb.Model(acceptance=(-1, 0.8))
    with pytest.warns(afb.AsymmetryWarning, match="one charge"):
        afb.estimate_jointly(y, np.ones(40), signal_probability=p, model=model)
