"""`fit.MomentsMinimizer` finds what Minuit finds, and its result does what Minuit's does."""

import gc
import pickle
import tracemalloc
import weakref

import numpy as np
import pytest
import zfit
from b_decays import KPlus, KStar
from hypothesis import given, settings
from hypothesis import strategies as st
from loss_cases import LOSSES, X, new, nll, peak, peak_events
from matplotlib.figure import Figure
from reference import FIXTURES, SIGMAS, h, likelihood_root, signed
from scipy import stats

import zfit_afb as afb
from zfit_afb._zfit.expansion.pdf import NumpyDensity

pytestmark = [
    pytest.mark.usefixtures("zfit"),
    pytest.mark.filterwarnings("ignore:The fit_range argument"),
]
ALONE = afb.fit.MomentsMinimizer(fallback=False)
WIDE = zfit.Space("x", -1e3, 1e3)


def errors_of(result, **options):
    return np.array([entry["error"] for entry in result.hesse(**options).values()])


def assert_agree(result, reference):
    # Minuit gives a parameter at its limit an error that depends on how close it has come.
    free = np.array([not p.at_limit for p in reference.params])
    errors = np.where(free, errors_of(reference), errors_of(result))
    assert (abs(np.subtract(result.values, reference.values)) < 0.02 * errors).all()
    assert errors_of(result) == pytest.approx(errors, rel=0.03)


def tight(loss):
    zfit.minimize.Minuit().minimize(loss)
    return zfit.minimize.Minuit(tol=1e-7, mode=2).minimize(loss)


@pytest.mark.slow
@pytest.mark.parametrize("kind", LOSSES)
def test_values_and_errors_are_those_of_a_tight_minuit(kind, rng):
    loss = LOSSES[kind](rng)
    parameters = list(loss.get_params())
    start = [float(p.value()) for p in parameters]
    result = ALONE.minimize(loss)
    assert result.converged, result.message
    assert [float(p.value()) for p in parameters] == list(result.values)
    zfit.param.set_values(parameters, start)
    reference = tight(loss)
    assert result.valid == reference.valid == (kind != "limit")
    assert result.fmin == pytest.approx(reference.fmin, abs=1e-4)
    assert_agree(result, reference)
    if kind != "limit":
        assert result.correlation() == pytest.approx(reference.correlation(), abs=0.03)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.UnphysicalWarning")
@pytest.mark.parametrize(("decay", "sizes"), [(KPlus, (150, 300)), (KStar, (100, 200))])
def test_a_kept_pdf_gives_the_fit_of_a_hand_written_one(decay, sizes, rng):
    ours, by_hand = decay(*sizes), decay(*sizes, negative=None)
    for _ in range(3):
        events = ours.events(rng)
        ours.reset(events)
        by_hand.reset(events)
        result = ALONE.minimize(ours.loss)
        assert result.valid
        assert_agree(result, tight(by_hand.loss))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.UnphysicalWarning")
def test_beside_a_background_the_clipped_fit_does_not_run_away(rng):
    decays = [KPlus(150, 300, negative) for negative in ("clip", None)]
    gaps = []
    for _ in range(100):
        events = decays[0].events(rng)
        for decay in decays:
            decay.reset(events)
            gaps.append(
                afb.fit.MomentsMinimizer().minimize(decay.loss).params["F_H"]["value"] - 0.04
            )
    clipped, by_hand = np.linalg.norm(np.reshape(gaps, (-1, 2)), axis=0)
    assert clipped < 1.3 * by_hand


def test_the_probes_of_a_clipped_density_have_the_slope_and_curvature_of_its_norm():
    obs = zfit.Space("cos_theta_l", -1, 1)
    pdf = afb.pdf.Expansion(KPlus.basis, {"F_H": zfit.Parameter("F_H", 0)}, obs)
    near = NumpyDensity(pdf, zfit.Data(np.array([0.3]), obs=obs), obs).around(np.array([-0.6]))

    def by_hand(f_h):  # The integral of a - b·x² between its roots is 4/3 · a · √(a/b).
        a, b = 0.75 - f_h / 4, 0.75 * (1 - f_h)
        return (a - b * 0.3**2) / (4 / 3 * a * np.sqrt(a / b))

    points = np.array([-0.601, -0.6, -0.599])
    found = np.ravel([near(points[[i]]) for i in range(3)])
    for order, tolerance in enumerate([1e-6, 1e-4, 1e-2]):
        assert np.diff(found, order) == pytest.approx(np.diff(by_hand(points), order), tolerance)


def gaussian(events, weights=None, mean=0.0, width=1.0):
    return nll(zfit.pdf.Gauss(new("mean", mean), new("width", width), WIDE), events, weights)


@pytest.mark.slow
@settings(max_examples=15)
@given(
    scale=st.floats(-5, 1).map(lambda power: 10**power),
    weight=st.floats(-5, 4).map(lambda power: 10**power),
    shift=st.floats(-8, 8),
    stretch=st.floats(0.5, 20),
)
def test_a_gaussian_has_its_closed_form_at_any_scale_and_from_any_start(
    scale, weight, shift, stretch
):
    rng = np.random.default_rng(1)
    x, w = rng.normal(3, scale, 500), weight * rng.uniform(0.5, 2, 500)
    result = ALONE.minimize(gaussian(x, w, 3 + shift * scale, stretch * scale))
    mean = w @ x / w.sum()
    variance = w @ (x - mean) ** 2 / w.sum()
    influence = w * np.array([x - mean, ((x - mean) ** 2 - variance) / (2 * variance**0.5)])
    errors = np.linalg.norm(influence, axis=1) / w.sum()
    assert (abs(np.subtract(result.values, [mean, variance**0.5])) < 0.02 * errors).all()
    assert errors_of(result) == pytest.approx(errors, rel=0.01)


def test_for_one_asymmetry_it_is_the_method_exact_with_the_papers_error(rng):
    y, w = signed(rng, 0.3, 3000), rng.normal(1, 0.6, 3000)
    pdf = afb.pdf.ForwardBackward(new("A", 0.0, -0.75, 0.75), zfit.Space("y", -1, 1))
    result = ALONE.minimize(nll(pdf, y, w))
    best = likelihood_root(h(y), w)
    score = h(y) / (1 + best * h(y))
    error = np.linalg.norm(w * score) / (w @ score**2)
    assert result.values[0] == pytest.approx(best, abs=1e-3 * error)
    assert errors_of(result, method="approx") == pytest.approx([error], rel=1e-3)
    assert errors_of(result, weightcorr=False, name="plain") == pytest.approx(
        [(w @ score**2) ** -0.5], rel=1e-3
    )
    scaled = (w @ w / w.sum() / (w @ score**2)) ** 0.5
    assert errors_of(result, weightcorr="sumw2", name="scaled") == pytest.approx([scaled], rel=1e-3)
    assert (result.info["fallback"], result.info["steps"] <= 4) == (None, True)
    through = afb.LikelihoodEstimator(minimizer=ALONE).estimate(y, weights=w)
    assert (through.value, through.error) == pytest.approx((best, error), rel=1e-3)


def test_the_closed_form_errors_need_a_model_that_fits(rng):
    x = rng.standard_t(6, 20_000)
    result, width = ALONE.minimize(gaussian(x)), x.std()
    assert errors_of(result)[1] == pytest.approx(width / np.sqrt(2 * len(x)), rel=0.01)
    assert errors_of(result, method="approx", name="approx")[1] < 0.8 * errors_of(result)[1]


@pytest.mark.slow
@pytest.mark.parametrize(("method", "maxiter"), [(None, None), ("hesse_np", None), (None, 1)])
def test_any_constraint_keeps_its_variance_beside_weights(rng, method, maxiter):
    x, w = rng.normal(0, 1, 400), rng.uniform(1, 3, 400)
    mean = new("mean", 0.5)
    constraint = zfit.constraint.GaussianConstraint(mean, 0.1, sigma=0.02)
    loss = nll(zfit.pdf.Gauss(mean, 1.0, WIDE), x, w, constraints=constraint)
    result = afb.fit.MomentsMinimizer(maxiter=maxiter).minimize(loss)
    assert bool(result.info["fallback"]) == bool(maxiter)
    spread = np.sum((w * (x - result.values[0])) ** 2) + 0.02**-2
    expected = spread**0.5 / (w.sum() + 0.02**-2)
    assert errors_of(result, method=method) == pytest.approx([expected], rel=1e-3)


@pytest.mark.slow
def test_the_errors_of_a_fit_in_a_bent_valley_are_those_at_its_end(rng):
    """Two Gaussians of nearly one width. The Hessian changes fast along the valley."""
    parameters = new("share", 0.5, 0, 1), new("narrow", 0.8, 0.1, 5), new("wide", 1.5, 0.1, 5)
    parts = [zfit.pdf.Gauss(0.0, width, WIDE) for width in parameters[1:]]
    model = zfit.pdf.SumPDF(parts, parameters[0])
    sampler = model.create_sampler(10)
    loss, gaps = zfit.loss.UnbinnedNLL(model, sampler), []
    for _ in range(60):
        sampler.update_data(rng.normal(0, np.where(rng.random(4000) < 0.6, 1.0, 1.35)))
        zfit.param.set_values(parameters, [0.5, 0.8, 1.5])
        if (result := ALONE.minimize(loss)).valid:
            exact = (
                np.linalg.inv(loss.hessian(list(result.params), numgrad=False)).diagonal() ** 0.5
            )
            gaps.append(abs(errors_of(result) / exact - 1).max())
    assert len(gaps) > 30
    assert max(gaps) < 0.03


def test_outliers_do_not_make_a_nearby_start_look_converged(rng):
    x = np.append(rng.normal(0, 1, 20_000), [38, -38])
    error = x.std() / np.sqrt(2 * len(x))
    result = ALONE.minimize(gaussian(x, None, x.mean(), x.std() + 0.08 * error))
    assert result.values[1] == pytest.approx(x.std(), abs=0.015 * error)


@pytest.mark.slow
def test_the_result_does_all_that_minuits_does(rng):
    loss = nll(peak(True), peak_events(rng, 150, 200))
    parameters = list(loss.get_params())
    start = [float(p.value()) for p in parameters]
    result, reference = ALONE.minimize(loss), tight(loss)
    expected = reference.errors(parameters[:1])[0][parameters[0]]
    errors = errors_of(reference)
    # Whatever has happened to the parameters since does not matter, and is not undone.
    elsewhere = np.add(result.values, errors)
    zfit.param.set_values(parameters, elsewhere)
    for method in ("minuit_minos", "zfit_errors"):
        found = result.errors(parameters[:1], method=method, name=method)[0][parameters[0]]
        for side in ("lower", "upper"):
            assert found[side] == pytest.approx(expected[side], rel=0.02)
    for method in ("hesse_np", "minuit_hesse", None):
        assert errors_of(result, method=method) == pytest.approx(errors, rel=0.01)
    assert errors_of(result, cl=0.9545, name="two") == pytest.approx(2 * errors, rel=0.01)
    assert [float(p.value()) for p in parameters] == list(elsewhere)
    assert result.covariance(parameters[1:3]) == pytest.approx(
        reference.covariance(parameters[1:3]), rel=0.03
    )
    assert all(word in str(result) for word in ("MomentsMinimizer", "width", "+/-"))

    zfit.param.set_values(parameters, start)
    unseeded = zfit.minimize.Minuit().minimize(loss).info["minuit"].nfcn
    seeded = zfit.minimize.Minuit().minimize(result)
    assert seeded.info["minuit"].nfcn < unseeded / 2
    assert_agree(seeded, reference)
    assert ALONE.minimize(seeded).info["steps"] <= 2

    loaded = zfit.dill.loads(zfit.dill.dumps(result))
    assert_agree(loaded, reference)
    assert_agree(loaded.minimizer.minimize(loaded.loss), reference)
    covariance = result.covariance()
    result.freeze()
    frozen = pickle.loads(pickle.dumps(result))
    assert frozen.params["width"]["hesse"]["error"] == pytest.approx(
        reference.params["width"]["hesse"]["error"], rel=0.01
    )
    assert frozen.covariance() == pytest.approx(covariance)


def test_a_stored_result_still_opens():
    """It is the frozen fit of a Gaussian to 100 events with a mean of 0 and a variance of 1."""
    result = pickle.loads((FIXTURES / "moments_fit_v1.pickle").read_bytes())
    assert (result.valid, result.info["fallback"]) == (True, None)
    assert [result.params[n]["value"] for n in ("mean", "width")] == pytest.approx([0, 1], abs=1e-4)
    assert result.covariance(["width"]) == pytest.approx(np.array([[1 / 200]]), rel=0.01)


@pytest.mark.slow
def test_a_tail_that_the_start_hardly_measures_does_not_run_away(rng):
    shape = new("mean", 0.3), new("width", 1.3, 0.1, 5), new("alpha", 1.0), new("n", 5.0)
    pdf = zfit.pdf.CrystalBall(*shape, zfit.Space("x", -10, 5))
    sampler = pdf.create_sampler(10)
    loss = zfit.loss.UnbinnedNLL(pdf, sampler)
    for _ in range(8):
        sampler.update_data(stats.crystalball.rvs(2.0, 5.0, size=4000, random_state=rng))
        zfit.param.set_values(shape, [0.3, 1.3, 1.0, 5.0])
        result = ALONE.minimize(loss)
        assert result.valid
        assert abs(result.params["alpha"]["value"] - 2) < SIGMAS * errors_of(result)[2]


def test_a_parameter_at_its_limit_has_a_profile_error_and_can_be_set_from_the_result(rng):
    mean = new("mean", 105.0, 100, 110)
    result = ALONE.minimize(nll(zfit.pdf.Gauss(mean, 2.0, WIDE), rng.normal(99, 2, 100)))
    assert (result.converged, result.valid, result.params_at_limit) == (True, False, True)
    further = 100 + errors_of(result)[0]
    assert float(result.loss.value(params={mean: further})) - result.fmin == pytest.approx(
        0.5, abs=0.01
    )
    mean.set_value(105)
    result.update_params()
    assert float(mean.value()) == pytest.approx(100, abs=1e-12)


def test_only_the_parameters_that_are_asked_for_move_and_eager_mode_works(rng):
    x = rng.normal(0.5, 2, 200)
    with zfit.run.set_graph_mode(False):
        loss = gaussian(x)
        mean, width = loss.get_params()
        result = ALONE.minimize(loss, params=[width])
    assert float(mean) == 0
    assert list(result.values) == pytest.approx([np.sqrt(np.mean(x**2))], rel=1e-4)


@pytest.mark.slow
def test_a_second_fit_compiles_nothing_and_a_change_is_noticed(rng, request):
    # A full garbage collection makes zfit trace its own loss again.
    gc.disable()
    request.addfinalizer(gc.enable)
    traces = []

    class Counted(zfit.pdf.ZPDF):
        _PARAMS = ("mean", "width")
        offset = 0.0

        def _unnormalized_pdf(self, x):
            traces.append(1)
            pull = (x["x"] - self.offset - self.params["mean"]) / self.params["width"]
            return zfit.z.exp(-(pull**2) / 2)

    mean, width = new("mean", 0.0, -1, 0.2), new("width", 0.5, 0.1, 2)
    pdf = Counted(obs=X, mean=mean, width=width)
    sampler = zfit.data.SamplerData.from_sampler(
        sample_func=lambda n, params: rng.normal(0, 0.5, (n, 1)), n=50, obs=X
    )
    loss = zfit.loss.UnbinnedNLL(pdf, sampler)

    def fitted(size=None, centre=0.0):
        """Return the fitted mean, less that of the events."""
        if size:
            sampler.update_data(rng.normal(centre, 0.5, size))
        return ALONE.minimize(loss).params[mean]["value"] - np.mean(sampler.value())

    assert fitted() == pytest.approx(0, abs=1e-3)
    compiled = len(traces)
    assert fitted(300) == pytest.approx(0, abs=1e-3)
    width.floating = False
    assert fitted(400, centre=0.6) < -0.3
    assert len(traces) == compiled

    mean.upper = 1
    assert fitted() == pytest.approx(0, abs=1e-3)
    assert float(loss.value(params={mean: 0.5})) != float(loss.value(params={mean: 0.6}))
    pdf.offset = 0.25
    zfit.run.clear_graph_cache()
    assert fitted() == pytest.approx(-0.25, abs=1e-3)
    loss.add_constraints(zfit.constraint.GaussianConstraint(mean, 0.0, sigma=1e-4))
    assert fitted() == pytest.approx(-np.mean(sampler.value()), abs=1e-3)


def test_the_graphs_do_not_keep_a_loss_alive(rng):
    loss = gaussian(rng.normal(0, 1, 50))
    afb.fit.MomentsMinimizer().minimize(loss)
    alive = weakref.ref(loss)
    del loss
    zfit.run.clear_graph_cache()
    gc.collect()
    assert alive() is None


@pytest.mark.slow
def test_memory_is_a_few_arrays_of_events_times_parameters(rng):
    decay = KStar(20_000, 20_000)
    ALONE.minimize(decay.loss)
    decay.reset(decay.events(rng))
    tracemalloc.start()
    try:
        assert ALONE.minimize(decay.loss).valid
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 1 < peak_bytes / (8 * 40_000 * 19) < 5


@pytest.mark.slow
def test_our_plots_take_the_result(rng):
    decay = KStar(400, 400)
    result = ALONE.minimize(decay.loss)
    artists = afb.plot.distribution(decay.data, result=result, ax=Figure().subplots())
    signal = artists["component 1: phi"].get_data().values.sum()
    assert signal == pytest.approx(result.params["signal"]["value"], rel=1e-3)
    moments = afb.CoefficientEstimator(decay.basis).estimate(*decay.signal_angles(rng, 1000))
    assert afb.plot.comparison({"moments": moments, "fit": result}, ax=Figure().subplots())
