import gc
import warnings

import hist
import numpy as np
import pytest
from pdf_cases import stepped
from reference import SIGMAS, assert_standard_normal
from scenarios import forward_peak

import zfit_afb as afb

EXACT = afb.MomentsEstimator(method="exact")


def fit(loss):
    result = afb.fit.minimizer().minimize(loss)
    assert result.valid
    return result


def measured(result, parameter):
    return result.params[parameter]["value"], result.hesse(parameter)[parameter]["error"]


def assert_equals_closed_form(result, parameter, closed, within=0.02):
    value, error = measured(result, parameter)
    assert abs(value - closed.value) < within * closed.error
    assert error == pytest.approx(closed.error, rel=2e-3)


def assert_finds(result, truths):
    for parameter, truth in truths.items():
        value, error = measured(result, parameter)
        assert abs(value - truth) < SIGMAS * error


@pytest.mark.slow
@pytest.mark.parametrize("graph", [True, False])
@pytest.mark.parametrize("minimizer", ["Minuit", "ScipyLBFGSB"])
def test_plain_fit(case, minimizer, graph):
    zfit, asymmetry = case.zfit, case.parameter()
    columns, table = case.events(0.2, 3000)
    with zfit.run.set_graph_mode(graph):
        loss = zfit.loss.UnbinnedNLL(case.kind(asymmetry, case.space()), case.data(table))
        result = getattr(zfit.minimize, minimizer)(tol=1e-5).minimize(loss)
        assert_equals_closed_form(result, asymmetry, EXACT.estimate(*columns))


@pytest.mark.slow
def test_extended_fit_with_hesse_and_profile_errors(case):
    zfit, asymmetry, n = (
        case.zfit,
        case.parameter(),
        case.zfit.Parameter("n", 2500, 0, 1e4, stepsize=50),
    )
    columns, table = case.events(0.2, 3000)
    result = fit(
        zfit.loss.ExtendedUnbinnedNLL(
            case.kind(asymmetry, case.space(), extended=n), case.data(table)
        )
    )
    closed = EXACT.estimate(*columns)
    assert_equals_closed_form(result, asymmetry, closed)
    assert measured(result, n) == pytest.approx((3000, 3000**0.5), rel=2e-3)
    profile = result.errors(asymmetry)[0][asymmetry]
    assert (-profile["lower"], profile["upper"]) == pytest.approx([closed.error] * 2, rel=0.02)


@pytest.mark.slow
def test_mass_times_angle_with_background_is_sampled_and_fitted_back(case):
    zfit, mass = case.zfit, case.zfit.Space("m", 80, 100)
    truths = {
        case.parameter("signal", 0.3): 0.3,
        case.parameter("background", -0.2): -0.2,
        zfit.Parameter("mu", 91, 85, 95): 91,
        zfit.Parameter("fraction", 0.6, 0, 1): 0.6,
    }
    signal, background, mu, fraction = truths
    parts = [
        zfit.pdf.ProductPDF(
            [zfit.pdf.Gauss(mu, 2, mass), case.kind(signal, case.space(), efficiency=stepped)]
        ),
        zfit.pdf.ProductPDF(
            [zfit.pdf.Exponential(-0.05, mass), case.kind(background, case.space())]
        ),
    ]
    model = zfit.pdf.SumPDF(parts, fraction)
    loss = zfit.loss.UnbinnedNLL(model, model.sample(30_000))
    zfit.param.set_values(list(truths), [0, 0, 90, 0.5])
    assert_finds(fit(loss), truths)


@pytest.mark.slow
def test_simultaneous_fit(case):
    zfit, asymmetry = case.zfit, case.parameter()
    (one, first), (two, second) = case.events(0.3, 2000), case.events(0.15, 3000, seed=2)
    diluted = zfit.ComposedParameter("diluted", lambda a: a / 2, params=[asymmetry])
    losses = [
        zfit.loss.UnbinnedNLL(case.kind(a, case.space()), case.data(t))
        for a, t in ((asymmetry, first), (diluted, second))
    ]
    closed = (EXACT.summarize(*one) + EXACT.summarize(*two, dilution=0.5)).estimate()
    assert_equals_closed_form(fit(losses[0] + losses[1]), asymmetry, closed)


@pytest.mark.slow
def test_binned_fit_on_hist_data(case):
    zfit, asymmetry = case.zfit, case.parameter()
    columns, _ = case.events(0.2, 5000)
    axes = [
        hist.axis.Regular(10, -1, 1, name="x"),
        hist.axis.Regular(2, -1, 1, name="q", flow=False),
    ]
    histogram = hist.Hist(*axes[: len(columns)], storage=hist.storage.Weight()).fill(*columns)
    assert histogram.sum().value == 5000
    data = zfit.data.BinnedData.from_hist(histogram)
    pdf = case.kind(asymmetry, case.space(), extended=zfit.Parameter("n", 5000, stepsize=70))
    result = fit(zfit.loss.ExtendedBinnedNLL(pdf.to_binned(data.space), data))
    assert_equals_closed_form(result, asymmetry, EXACT.estimate(histogram))


@pytest.mark.slow
def test_weighted_fit(case):
    asymmetry, (columns, table) = case.parameter(), case.events(0.2, 3000)
    weights = np.random.default_rng(1).normal(1, 0.7, 3000)
    loss = case.zfit.loss.UnbinnedNLL(
        case.kind(asymmetry, case.space()), case.data(table, weights=weights)
    )
    assert_equals_closed_form(fit(loss), asymmetry, EXACT.estimate(*columns, weights=weights))


@pytest.mark.slow
def test_sampler_toys_have_standard_pulls_and_do_not_retrace(case, request):
    # A full garbage collection makes zfit trace any sampler again, also its own PDFs'.
    gc.disable()
    request.addfinalizer(gc.enable)
    traces = []

    class Counted(case.kind):
        def _values(self):
            traces.append(1)
            return super()._values()

    asymmetry = case.parameter(value=0.2)
    pdf = Counted(asymmetry, case.space())
    sampler = pdf.create_sampler(1000)
    loss, pulls, counts = case.zfit.loss.UnbinnedNLL(pdf, sampler), [], []
    for _ in range(100):
        sampler.resample()
        value, error = measured(fit(loss), asymmetry)
        pulls.append((value - 0.2) / error)
        counts.append(len(traces))
    assert_standard_normal(pulls)
    assert counts[2] == counts[-1] > 0


@pytest.mark.slow
def test_floating_shape_and_constrained_efficiency(case):
    zfit = case.zfit
    truths = {
        case.parameter("A", 0.2): 0.2,
        zfit.Parameter("a0", 0.5, 0, 1): 0.5,
        zfit.Parameter("slope", 0.1, -1, 1): 0.1,
    }
    asymmetry, a0, slope = truths
    efficiency = afb.PolynomialEfficiency([1], charge_coefficients=[0, slope])
    pdf = case.kind(asymmetry, case.space(), shape=afb.shapes.ZPole(a0), efficiency=efficiency)
    constraint = zfit.constraint.GaussianConstraint(slope, 0.1, sigma=0.05)
    result = fit(zfit.loss.UnbinnedNLL(pdf, pdf.sample(50_000), constraints=constraint))
    assert_finds(result, truths)
    # The slope mimics an asymmetry, so its uncertainty must show in A's error.
    assert measured(result, asymmetry)[1] > 3 * afb.expected_error(50_000)


@pytest.mark.slow
def test_from_model_with_a_floating_fraction(case):
    zfit, asymmetry = case.zfit, case.parameter(value=0.1)
    purity = zfit.Parameter("fraction", 0.7, 0, 1)
    model = afb.Model(acceptance=(-0.9, 0.9), background=afb.Background(0.7, density=forward_peak))
    built = afb.pdf.from_model(model, asymmetry, case.space(-0.9, 0.9), purity=purity)
    events = afb.generate(0.1, 200_000, model, rng=1, signed=not case.charged)
    data = zfit.Data(
        case.table(events.cos_theta, events.charge if case.charged else 1), obs=built.pdf.space
    )
    assert_finds(fit(zfit.loss.UnbinnedNLL(built.pdf, data)), {asymmetry: 0.1, purity: 0.7})
    with pytest.raises(ValueError, match="beyond the model's acceptance"):
        afb.pdf.from_model(model, asymmetry, case.space())


@pytest.mark.slow
@pytest.mark.parametrize("start", [0.9, -0.99])
def test_a_start_outside_the_physical_range_finds_its_way_back(case, start):
    asymmetry, (columns, table) = case.zfit.Parameter("A", start, -1, 1), case.events(0.2, 3000)
    loss = case.zfit.loss.UnbinnedNLL(case.kind(asymmetry, case.space()), case.data(table))
    with pytest.warns(afb.UnphysicalWarning):
        result = case.zfit.minimize.Minuit(tol=1e-5).minimize(loss)
    assert result.valid
    assert_equals_closed_form(result, asymmetry, EXACT.estimate(*columns))


@pytest.mark.slow
@pytest.mark.parametrize("limits", [(-0.75, 0.75), (-1, 1), ()])
@pytest.mark.parametrize("binned", [False, True])
def test_data_that_pull_outside_never_give_a_silently_valid_result(case, limits, binned):
    zfit, asymmetry = case.zfit, case.zfit.Parameter("A", 0, *limits)
    table = case.events(0.7, 2000)[1]
    pdf, data = case.kind(asymmetry, case.space()), case.data(table[table.prod(axis=1) > -0.2])
    if binned:
        data = data.to_binned(case.space().with_binning([6, 2][: pdf.n_obs]))
    loss = (
        zfit.loss.BinnedNLL(pdf.to_binned(data.space), data)
        if binned
        else zfit.loss.UnbinnedNLL(pdf, data)
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", afb.UnphysicalWarning)
        result = zfit.minimize.Minuit().minimize(loss)
    # The clipped density has a maximum out there, and then only the warning tells.
    assert not result.valid or limits != (-0.75, 0.75)
    assert 0.749 < result.params[asymmetry]["value"] < np.inf
    assert any(w.category is afb.UnphysicalWarning for w in caught) == (limits != (-0.75, 0.75))


@pytest.mark.slow
def test_hepstats_sweights_and_confidence_interval(case):
    from hepstats.hypotests import ConfidenceInterval
    from hepstats.hypotests.calculators import AsymptoticCalculator
    from hepstats.hypotests.parameters import POIarray
    from hepstats.splot import compute_sweights

    zfit, mass, asymmetry = case.zfit, case.zfit.Space("m", -6, 6), case.parameter(value=0.3)
    yields = [zfit.Parameter(name, 4000, 0, 1e5, stepsize=70) for name in ("signal", "background")]
    model = zfit.pdf.SumPDF(
        [
            zfit.pdf.ProductPDF(
                [zfit.pdf.Gauss(0, 1, mass), case.kind(asymmetry, case.space())], extended=yields[0]
            ),
            zfit.pdf.ProductPDF(
                [zfit.pdf.Uniform(-6, 6, mass), afb.pdf.Template(case.space())], extended=yields[1]
            ),
        ]
    )
    data = model.sample()
    result = fit(zfit.loss.ExtendedUnbinnedNLL(model, data))
    value, error = measured(result, asymmetry)
    zfit.param.set_values(list(result.params), result)  # hesse leaves them a step away.
    weights = compute_sweights(model, data)
    for parameter in yields:
        assert weights[parameter].sum() == pytest.approx(
            result.params[parameter]["value"], rel=1e-3
        )
    calculator = AsymptoticCalculator(result, zfit.minimize.Minuit())
    scan = POIarray(asymmetry, np.linspace(value - 2 * error, value + 2 * error, 15))
    interval = ConfidenceInterval(calculator, scan).interval(alpha=0.3173, printlevel=0)
    assert (value - interval["lower"], interval["upper"] - value) == pytest.approx(
        [error] * 2, rel=0.05
    )


def test_a_map_with_a_threshold_stays_a_map(zfit):
    table = hist.Hist(hist.axis.Regular(2, -1, 1), data=np.array([0.1, 0.9]))
    model = afb.Model(efficiency=table, min_efficiency=0.5)
    pdf = afb.pdf.from_model(model, 0.0, zfit.Space("y", -1, 1)).pdf
    assert np.asarray(pdf.pdf([-0.5, 0.0])) == pytest.approx([0, 0.75])
