"""The likelihood estimator, seeding, and zfit losses from results and summaries."""

import numpy as np
import pytest
import reference
from reference import h, likelihood_root
from scenarios import SCENARIOS, flat

import zfit_afb as afb
from zfit_afb._results.result import purity_shift

pytestmark = pytest.mark.usefixtures("zfit")
Y = reference.signed(np.random.default_rng(1), 0.3, 4000)
W = np.random.default_rng(2).normal(1, 0.7, 4000)
EXACT = afb.MomentsEstimator(method="exact")


@pytest.mark.slow
@pytest.mark.parametrize("minimizer", [None, "Minuit", "ScipySLSQP"])
def test_the_fit_is_zfits_with_any_minimizer(zfit, minimizer):
    chosen = minimizer and getattr(zfit.minimize, minimizer)(tol=1e-5)
    result = afb.LikelihoodEstimator(minimizer=chosen).estimate(Y)
    assert isinstance(result.fit_result, zfit.result.FitResult)
    assert abs(result.value - likelihood_root(h(Y))) < 0.02 * result.error
    (hesse,) = result.fit_result.hesse().values()
    assert result.error == pytest.approx(hesse["error"], rel=1e-3)
    assert result.interval(0.95) == pytest.approx(EXACT.estimate(Y).interval(0.95), rel=1e-4)


@pytest.mark.slow
def test_an_earlier_result_survives_a_later_fit():
    estimator = afb.LikelihoodEstimator()
    first, _ = estimator.estimate(Y), estimator.estimate(-Y[:100])
    (hesse,) = first.fit_result.hesse().values()
    assert hesse["error"] == pytest.approx(first.error, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("weights", [None, 1e-4 * W])
def test_the_purity_error_is_a_constraint(weights):
    model = afb.Model(background=afb.Background(0.8, purity_error=0.04))
    fit = afb.LikelihoodEstimator(model).estimate(Y, weights=weights)
    closed = afb.MomentsEstimator(model, method="exact").estimate(Y, weights=weights)
    assert len(fit.fit_result.params) == 2
    assert abs(fit.value - closed.value) < 0.02 * fit.error
    assert fit.statistical_error == pytest.approx(closed.statistical_error, rel=1e-3)
    assert purity_shift(fit) == pytest.approx(purity_shift(closed), rel=1e-3)


@pytest.mark.slow
def test_the_data_sharpen_the_purity_of_a_shaped_background():
    events = SCENARIOS["flat background"].events(np.random.default_rng(3), 0.4, 100_000)
    model = afb.Model(background=afb.Background(0.7, purity_error=0.1, density=flat))
    fit, closed = (
        kind(model).estimate(**events) for kind in (afb.LikelihoodEstimator, afb.MomentsEstimator)
    )
    assert fit.purity_error < closed.purity_error / 2
    assert abs(reference.pull(fit, 0.4)) < reference.SIGMAS


@pytest.mark.slow
@pytest.mark.parametrize("y", [[0.3], [-1.0], [0.2, 0.5, 0.9], [-0.1, 0.3, 0.4, 0.5, 0.8]])
def test_degenerate_samples_end_flagged_at_the_limit(y):
    with pytest.warns(afb.AsymmetryWarning, match="at a limit"):
        result = afb.LikelihoodEstimator().estimate(y)
    assert result.value == pytest.approx(0.75 * np.sign(sum(y)), abs=1e-3)
    assert np.isfinite([result.error, *result.interval(0.95)]).all()
    assert result.error > 0.1


@pytest.mark.slow
def test_small_samples_at_large_asymmetry_end_well():
    toys = afb.toys.study([afb.LikelihoodEstimator(), EXACT], 0.7, 50, 150, rng=4).results
    fit, exact = (toys[toys["estimator"] == name].reset_index() for name in ("likelihood", "exact"))
    assert np.isfinite(fit[["value", "error"]]).all(axis=None)
    assert (abs(fit["value"] - exact["value"].clip(-0.75, 0.75)) < 0.02 * fit["error"]).all()
    assert (fit["flags"][exact["value"] >= 0.75].str.contains("at_limit")).all()
    assert not fit["failed"].any()


def test_a_fit_that_does_not_converge_is_flagged(zfit):
    from zfit.minimizers.strategy import FailMinimizeNaN

    class Hopeless(zfit.minimize.Minuit):
        def minimize(self, *_, **__):
            raise FailMinimizeNaN

    with pytest.warns(afb.AsymmetryWarning, match="did not converge"):
        assert afb.LikelihoodEstimator(minimizer=Hopeless()).estimate(Y).flags == ("fit_failed",)


def test_the_fit_checks_its_input_and_cuts_like_the_others():
    estimator = afb.LikelihoodEstimator(afb.Model(acceptance=(-0.5, 0.5)))
    with pytest.raises(ValueError, match="first at index 4000"):
        estimator.estimate([*Y, np.nan])
    with pytest.warns(afb.AsymmetryWarning, match="1 of 2 bins"):
        scan = estimator.estimate_binned(
            [*Y, np.nan], by=np.zeros(4001), axes=[0, 1, 2], invalid="drop"
        )
    assert (scan[0].n_outside, scan[0].n_dropped) == (np.sum(abs(Y) > 0.5), 1)
    assert scan[0].value == pytest.approx(
        likelihood_root(h(Y[abs(Y) <= 0.5])), abs=0.02 * scan[0].error
    )
    assert scan[1].flags == ("no_estimate",)


@pytest.mark.parametrize(
    ("value", "limits", "expected"),
    [(0.2, (), 0.2), (0.9, (), 0.745), (-0.9, (-1, 1), -0.745), (0.2, (-0.1, 0.1), 0.095)],
)
def test_seeds_stay_inside_the_limits_and_the_physical_range(zfit, value, limits, expected):
    parameter = zfit.Parameter("A", 0, *limits)
    afb.Result(value, 0.01, n_events=9, method="linear", physical_range=(-0.75, 0.75)).seed(
        parameter
    )
    assert (float(parameter), parameter.stepsize) == pytest.approx((expected, 0.01))


@pytest.mark.slow
def test_seeding_twelve_bins_saves_four_fifths_of_the_calls(zfit):
    rng, obs = np.random.default_rng(5), zfit.Space("y", -1, 1)
    samples = [reference.signed(rng, a, 3000) for a in np.linspace(-0.5, 0.6, 12)]
    scan = afb.MomentsEstimator().estimate_binned(
        np.concatenate(samples), by=np.repeat(range(12), 3000), axes=range(13)
    )
    parameters = [zfit.Parameter(f"a{i}", 0, -0.75, 0.75) for i in range(12)]
    loss = zfit.loss.UnbinnedNLL(
        [afb.pdf.ForwardBackward(p, obs) for p in parameters],
        [zfit.Data(y, obs=obs) for y in samples],
    )
    plain = zfit.minimize.Minuit().minimize(loss).info["minuit"]
    scan.seed(parameters)
    seeded = afb.fit.minimizer().minimize(loss).info["minuit"]
    assert seeded.nfcn + seeded.ngrad <= plain.nfcn / 5
    for y, value, error in zip(samples, seeded.values, scan.errors(), strict=True):
        assert abs(value - likelihood_root(h(y))) < 0.02 * error


def test_results_become_parameters_and_constraints():
    model = afb.Model(afb.shapes.Linear(), background=afb.Background(0.9, purity_error=0.05))
    scan = afb.MomentsEstimator(model).estimate_binned(Y, by=np.arange(4000), axes=[0, 1000, 4000])
    parameters = afb.fit.parameter(scan, "a")
    assert [(p.name, float(p), float(p.upper)) for p in parameters] == [
        (f"a_{i}", scan[i].value, 0.5) for i in (0, 1)
    ]
    covariance = np.asarray(afb.fit.constraint(scan, parameters).covariance)
    assert np.diag(covariance) == pytest.approx(scan.variances())
    assert covariance[0, 1] == pytest.approx(scan[0].purity_error * scan[1].purity_error)
    constraint = afb.fit.constraint(scan[0], parameters[0])
    at_value = float(constraint.value())
    parameters[0].set_value(scan[0].value - 2 * scan[0].error)
    assert float(constraint.value()) - at_value == pytest.approx(2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["background like f", "one-sided cut, no charge"])
def test_a_summary_loss_is_the_unbinned_one(zfit, name):
    scenario, asymmetry = SCENARIOS[name], zfit.Parameter("A", 0, -0.75, 0.75)
    events = scenario.events(np.random.default_rng(6), 0.5, 5000)
    summary = afb.MomentsEstimator(scenario.model, method="exact").summarize(**events)
    unbinned = afb.LikelihoodEstimator(scenario.model).estimate(**events).fit_result.loss
    losses = {
        asymmetry: afb.fit.loss(summary, asymmetry),
        next(iter(unbinned.get_params())): unbinned,
    }
    ours, theirs = (
        np.diff([float(loss.value(params={p: a})) for a in (-0.5, 0, 0.5, 0.7)])
        for p, loss in losses.items()
    )
    assert ours == pytest.approx(theirs, rel=1e-8)


# Copies of one sample multiply its fluctuations, which the checks then take for real.
@pytest.mark.filterwarnings("ignore::zfit_afb.GoodnessOfFitWarning")
def test_a_summary_of_a_billion_events_fits_with_profile_errors(zfit):
    summary = EXACT.summarize(Y)
    for _ in range(18):
        summary += summary
    closed, asymmetry = summary.estimate(), zfit.Parameter("A", 0, -0.75, 0.75)
    assert closed.n_events > 1e9
    result = zfit.minimize.Minuit(tol=1e-5).minimize(afb.fit.loss(summary, asymmetry))
    assert abs(result.params[asymmetry]["value"] - likelihood_root(h(Y))) < 0.02 * closed.error
    profile = result.errors(asymmetry)[0][asymmetry]
    assert (-profile["lower"], profile["upper"]) == pytest.approx(
        [EXACT.estimate(Y).error / 2**9] * 2, rel=0.01
    )


def test_a_summary_loss_carries_weights_and_the_purity_error():
    model = afb.Model(background=afb.Background(0.8, purity_error=0.04))
    summary = afb.MomentsEstimator(model, method="exact").summarize(Y, weights=5 * W)
    closed = summary.estimate()
    asymmetry = afb.fit.parameter(closed)
    result = afb.fit.minimizer().minimize(afb.fit.loss(summary, asymmetry))
    assert result.hesse()[asymmetry]["error"] == pytest.approx(closed.error, rel=2e-3)


def test_summary_losses_combine_with_each_other_and_with_events(zfit):
    asymmetry, obs = zfit.Parameter("A", 0, -0.75, 0.75), zfit.Space("y", -1, 1)
    binned = EXACT.summarize_binned(Y[:3000], by=np.arange(3000), axes=[0, 1000, 3000])
    events = zfit.loss.UnbinnedNLL(
        afb.pdf.ForwardBackward(asymmetry, obs), zfit.Data(Y[3000:], obs=obs)
    )
    result = afb.fit.minimizer().minimize(afb.fit.loss(binned, [asymmetry] * 2) + events)
    whole = EXACT.estimate(Y)
    assert abs(result.params[asymmetry]["value"] - whole.value) < 0.02 * whole.error
    assert result.hesse()[asymmetry]["error"] == pytest.approx(whole.error, rel=2e-3)
    with pytest.raises(ValueError, match="method='exact'"):
        afb.fit.loss(afb.MomentsEstimator().summarize(Y), asymmetry)
