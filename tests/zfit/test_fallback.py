"""`fit.MomentsMinimizer` never calls a wrong point valid."""

import warnings

import numpy as np
import pytest
import tensorflow as tf
import zfit
from b_decays import KPlus
from loss_cases import COS, X, new, nll, peak, peak_events
from reference import h, likelihood_root, signed
from scipy.optimize import minimize_scalar

import zfit_afb as afb

pytestmark = pytest.mark.usefixtures("zfit")
MOMENTS, ALONE = afb.fit.MomentsMinimizer(), afb.fit.MomentsMinimizer(fallback=False)


def assert_handed_over(make_loss, reason, **options):
    """Return Minuit's result; without the fallback, the fit must say that it has failed."""
    failed = afb.fit.MomentsMinimizer(fallback=False, **options).minimize(make_loss())
    assert (failed.valid, failed.converged, failed.info["fallback"]) == (False, False, None)
    assert reason in failed.message
    result = afb.fit.MomentsMinimizer(**options).minimize(make_loss())
    assert reason in result.info["fallback"]
    assert result.info["steps"] == failed.info["steps"]
    return result


@pytest.mark.slow
@pytest.mark.parametrize("gap", [0, 1e-5])
def test_a_flat_or_nearly_flat_direction(rng, gap):
    x = rng.normal(0.3, 0.6, 500)

    def loss():
        a, b = new("a", 0.1, -9, 9), new("b", 0.5, -9, 9)
        mean = zfit.ComposedParameter("mean", lambda a, b: a + b, params=[a, b])
        width = zfit.ComposedParameter(
            "width", lambda b: x.std() + gap * b, params=[b], unpack_params=True
        )
        return nll(zfit.pdf.Gauss(mean, width, X), x)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", afb.AsymmetryWarning)
        result = assert_handed_over(loss, "flat")
    assert sum(result.values) == pytest.approx(x.mean(), abs=1e-3)
    assert result.valid == any("mean nothing" in str(each.message) for each in caught)


@pytest.mark.slow
def test_yields_that_the_loss_does_not_measure_are_not_valid_in_silence(rng):
    loss = zfit.loss.UnbinnedNLL(peak(extended=True), zfit.Data(peak_events(rng), obs=X))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", afb.AsymmetryWarning)
        result = MOMENTS.minimize(loss)
    assert "flat" in result.info["fallback"]
    assert result.valid == any("mean nothing" in str(each.message) for each in caught)


@pytest.mark.slow
def test_a_shoulder_of_the_loss_is_no_minimum(rng):
    """The mean comes close to the events' at a = 0, pauses there, and reaches it at a = -1."""
    x = rng.normal(0, 1, 100)
    a = new("a", 0.6)
    mean = zfit.ComposedParameter(
        "mean", lambda a: x.mean() + 0.1 * (1 + a**3), params=[a], unpack_params=True
    )
    wide = zfit.constraint.GaussianConstraint(a, -1.0, sigma=1e3)
    result = MOMENTS.minimize(
        nll(zfit.pdf.Gauss(mean, 1.0, zfit.Space("x", -50, 50)), x, constraints=wide)
    )
    assert result.values[0] == pytest.approx(-1, abs=0.01)


@pytest.mark.slow
def test_a_maximum_of_the_loss_is_not_taken_for_a_minimum(rng):
    x = rng.normal(3, 0.1, 100)
    x = np.append(x, -x)

    def loss():
        return nll(zfit.pdf.Cauchy(new("m", 0.0), 0.5, zfit.Space("x", -1e4, 1e4)), x)

    best = minimize_scalar(lambda m: np.log(0.25 + (x - m) ** 2).sum(), bounds=(1, 4)).x
    result = assert_handed_over(loss, "no minimum")
    assert not result.valid or abs(result.values[0]) == pytest.approx(best, abs=2e-3)


@pytest.mark.slow
def test_a_start_with_a_negative_density_is_mended_for_minuit(rng):
    y = signed(rng, 0.2, 500)
    result = assert_handed_over(
        lambda: nll(afb.pdf.ForwardBackward(new("A", 3.0), COS, negative="keep"), y), "not finite"
    )
    assert result.valid
    assert result.values[0] == pytest.approx(likelihood_root(h(y)), abs=1e-3)


@pytest.mark.slow
def test_a_start_with_no_finite_loss_nearby_is_not_valid(rng):
    y = signed(rng, 0.2, 500)
    result = assert_handed_over(
        lambda: nll(afb.pdf.ForwardBackward(new("A", 3.0, 2, 4), COS, negative="keep"), y),
        "not finite",
    )
    assert not result.converged


@pytest.mark.slow
def test_toys_that_start_where_the_last_one_ended_all_converge(rng):
    decay, reasons = KPlus(150, 300), set()
    for _ in range(50):
        decay.data.update_data(decay.events(rng))
        result = MOMENTS.minimize(decay.loss)
        assert result.valid
        reasons.add(result.info["fallback"])
    assert "the log-likelihood is not finite at the start" in reasons


@pytest.mark.slow
@pytest.mark.parametrize("start", [30, 70])
def test_a_model_far_from_the_data_is_right_or_not_valid(rng, start):
    x = rng.normal(0, 1, 300)
    pdf = zfit.pdf.Gauss(new("mean", start), new("width", 1.0, 0.5, 2), zfit.Space("x", -1e3, 1e3))
    result = MOMENTS.minimize(nll(pdf, x))
    assert result.valid or start > 30
    assert not result.valid or result.values[0] == pytest.approx(x.mean(), abs=1e-3)


@pytest.mark.slow
def test_a_local_minimum_beside_a_lower_point_is_not_silent(rng, monkeypatch):
    """The loss has a pit in which no fit converges, and Minuit from the start does not find it."""
    mean, minimize = new("mean", 0.0), zfit.minimize.Minuit.minimize

    def lost_in_a_pit(self, loss, params):
        if self.minimizer_options["strategy"] == 1:
            return minimize(self, loss, params)
        lower = float(loss.value(full=False)) - 1000
        return zfit.result.FitResult(loss, {mean: 3.0}, self, False, 1.0, lower, None)

    monkeypatch.setattr(zfit.minimize.Minuit, "minimize", lost_in_a_pit)
    x = rng.normal(0.5, 0.6, 200)
    with pytest.warns(afb.AsymmetryWarning, match="local minimum"):
        result = afb.fit.MomentsMinimizer(maxiter=1).minimize(nll(zfit.pdf.Gauss(mean, 0.6, X), x))
    assert result.valid
    assert float(mean) == result.values[0] == pytest.approx(x.mean(), abs=1e-3)


@pytest.mark.slow
def test_an_event_that_zfits_loss_ignores_is_warned_of(rng):
    pdf = zfit.pdf.Gauss(new("mean", 0.2), new("width", 1.2, 0.5, 2), zfit.Space("x", -1e3, 1e3))
    with pytest.warns(afb.AsymmetryWarning, match="0 at some events"):
        result = MOMENTS.minimize(nll(pdf, np.append(rng.normal(0, 1, 300), 500)))
    assert "not finite" in result.info["fallback"]


@pytest.mark.slow
def test_too_few_steps(rng):
    x = peak_events(rng)
    result = assert_handed_over(lambda: nll(peak(), x), "not converged after 2", maxiter=2)
    full = ALONE.minimize(nll(peak(), x))
    assert result.valid
    assert result.fmin == pytest.approx(full.fmin, abs=1e-3)


@pytest.mark.slow
def test_a_criterion_of_the_users_has_the_last_word(rng):
    class Never(zfit.minimize.EDM):
        def converged(self, result):
            return False

    result = afb.fit.MomentsMinimizer(fallback=False, criterion=Never).minimize(
        nll(peak(), peak_events(rng))
    )
    assert not result.valid
    assert "not met" in result.message


class Penalised(zfit.loss.UnbinnedNLL):
    def _loss_func(self, model, data, fit_range, constraints, log_offset):
        penalty = 1e6 * model[0].params["mu"] ** 2
        return super()._loss_func(model, data, fit_range, constraints, log_offset) + penalty


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["χ²", "function", "subclass"])
def test_a_loss_without_events_goes_to_minuit_or_is_refused(rng, kind):
    mean, data = new("mean", 0.5), zfit.Data(rng.normal(0.3, 2, 5000), obs=X)
    pdf, counts = zfit.pdf.Gauss(mean, 2.0, X), data.to_binned(X.with_binning(8))
    loss = {
        "χ²": lambda: zfit.loss.BinnedChi2(pdf.to_binned(counts.space), counts),
        "function": lambda: zfit.loss.SimpleLoss(lambda p: (p[0] - 2) ** 2, [mean], errordef=1),
        "subclass": lambda: Penalised(pdf, data),
    }[kind]()
    with pytest.raises(ValueError, match="no likelihood of events"):
        ALONE.minimize(loss)
    result = MOMENTS.minimize(loss)
    assert (result.valid, result.info["steps"]) == (True, 0)
    assert "no likelihood of events" in result.info["fallback"]
    mean.set_value(0.5)
    reference = zfit.minimize.Minuit(tol=1e-6).minimize(loss)
    assert result.values[0] == pytest.approx(reference.values[0], abs=1e-3)


@pytest.mark.slow
def test_a_model_that_is_not_the_product_of_its_factors(rng):
    """zfit normalises a sum in a product again, if its fractions do not add up to 1."""
    events = np.column_stack([peak_events(rng), rng.uniform(-1, 1, 4000)])

    def loss():
        parts = [zfit.pdf.Gauss(new("mean", 0.0), 0.6, X), zfit.pdf.Exponential(-0.2, X)]
        total = zfit.pdf.SumPDF(parts, [new("share", 0.5, 0, 1), 0.5])
        return nll(zfit.pdf.ProductPDF([total, zfit.pdf.Uniform(-1, 1, COS)]), events)

    result = assert_handed_over(loss, "do not give its loss")
    assert result.params["share"]["value"] == pytest.approx(0.3, abs=4 * 0.015)


@pytest.mark.slow
@pytest.mark.parametrize("when", ["built", "run", "run later"])
def test_an_error_in_the_model_is_raised_and_leaves_the_start(rng, when):
    def exponent(c, a):
        if when == "run" or a > 0.3:
            raise ValueError("their own mistake")
        return np.exp(a * c)

    class Theirs(zfit.pdf.ZPDF):
        _PARAMS = ("a",)

        def _unnormalized_pdf(self, x):
            if when == "built":
                raise RuntimeError("their own mistake")
            return tf.reshape(
                tf.numpy_function(exponent, [x["c"], self.params["a"].value()], tf.float64), [-1]
            )

    a = new("a", 0.1)
    with pytest.raises(Exception, match="their own mistake"):
        MOMENTS.minimize(nll(Theirs(obs=COS, a=a), signed(rng, 0.5, 500)))
    assert float(a) == 0.1


@pytest.mark.slow
def test_only_the_end_of_a_fit_warns_of_the_physical_limit(rng):
    pdf = afb.pdf.ForwardBackward(new("A", 1.5), COS)
    y = signed(rng, 0.2, 2000)
    with warnings.catch_warnings():
        warnings.simplefilter("error", afb.UnphysicalWarning)
        result = MOMENTS.minimize(nll(pdf, y))
    exact = afb.MomentsEstimator(method="exact").estimate(y)
    assert result.values[0] == pytest.approx(exact.value, abs=0.02 * exact.error)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.UnphysicalWarning")
@pytest.mark.parametrize("negative", ["clip", "keep"])
def test_hepstats_draws_and_fits_toys_at_the_limit(negative):
    from hepstats.hypotests.calculators import FrequentistCalculator
    from hepstats.hypotests.parameters import POI

    decay = KPlus(150, 300, negative)
    f_h = decay.coefficients["F_H"]
    best = MOMENTS.minimize(decay.loss)
    error = best.hesse()[f_h]["error"]
    toys = FrequentistCalculator(best, MOMENTS, ntoysnull=20).get_toys_null(POI(f_h, 0.0))
    (found,) = toys.values()
    assert np.isfinite(found.nll_bestfit).all()
    # The clipped likelihood has a kink for each event, and so may have several maxima.
    assert negative == "clip" or (found.nlls[POI(f_h, 0.0)] > found.nll_bestfit - 1e-3).all()
    assert abs(found.bestfit.mean()) < 4 * 1.3 * error / np.sqrt(20)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.UnphysicalWarning")
@pytest.mark.parametrize("negative", ["clip", "keep"])
def test_hepstats_toys_run_with_minuit_and_the_strategy_for_toys(negative):
    from hepstats.hypotests.calculators import FrequentistCalculator
    from hepstats.hypotests.parameters import POI

    decay = KPlus(150, 300, negative)
    f_h = decay.coefficients["F_H"]
    minuit = zfit.minimize.Minuit(strategy=zfit.minimize.DefaultToyStrategy)
    calculator = FrequentistCalculator(minuit.minimize(decay.loss), minuit, ntoysnull=3)
    (found,) = calculator.get_toys_null(POI(f_h, 0.0)).values()
    assert np.isfinite(found.bestfit).tolist() == [True] * 3
    # A start at a negative density fails, but does not end the run.
    f_h.set_value(-30)
    assert negative == "clip" or not minuit.minimize(decay.loss).converged


@pytest.mark.filterwarnings("ignore::zfit_afb.UnphysicalWarning")
def test_hepstats_goes_on_from_the_best_fit_after_a_failed_one():
    from hepstats.hypotests import ConfidenceInterval
    from hepstats.hypotests.calculators import FrequentistCalculator
    from hepstats.hypotests.parameters import POIarray

    decay = KPlus(150, 300)
    points = POIarray(decay.coefficients["F_H"], [0.3, 0.6])
    calculator = FrequentistCalculator(MOMENTS.minimize(decay.loss), MOMENTS, ntoysnull=2)
    drawn = []
    for point in points:
        drawn += [toys.bestfit.copy() for toys in calculator.get_toys_null(point, points).values()]
        decay.coefficients["A_FB"].assign(np.nan)
        calculator.set_params_to_bestfit()
    assert np.isfinite(drawn).all()
    assert np.isfinite(calculator.qobs(points, onesided=False)).all()
    ConfidenceInterval(calculator, points).pvalues()
    # The interval has drawn no toys of its own.
    np.testing.assert_array_equal([toys.bestfit for toys in calculator.values()], drawn)


@pytest.mark.parametrize("expansion", [False, True])
def test_sampling_names_a_parameter_that_is_nan_as_the_cause(expansion):
    a = new("a", 0.1)
    pdf = (
        afb.pdf.Expansion(afb.bases.Polar(), {"A_FB": a, "A0": 0.1}, COS)
        if expansion
        else afb.pdf.ForwardBackward(a, obs=COS)
    )
    a.assign(np.nan)
    with pytest.raises(tf.errors.InvalidArgumentError, match="a parameter is NaN"):
        pdf.sample(10)
