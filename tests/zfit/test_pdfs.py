import itertools

import hist
import numpy as np
import pytest
from pdf_cases import EFFICIENCIES, integral
from reference import SIGMAS, run_python
from scipy import stats

import zfit_afb as afb

X = np.linspace(-0.89, 0.79, 13)
ALPHA = 2 * stats.norm.sf(SIGMAS)
SHAPES = {
    "Z": (afb.shapes.ZPole(0.4), lambda x: 3 / 8 * (1.2 + 0.4 * x * x), lambda x: x),
    "linear": (afb.shapes.Linear(), lambda x: 0.5, lambda x: x),
    "custom": (afb.shapes.Custom(np.cosh, np.sin, normalize=False), np.cosh, np.sin),
}
each_efficiency = pytest.mark.parametrize("efficiency", EFFICIENCIES.values(), ids=EFFICIENCIES)


def exactly(expected):
    return pytest.approx(expected, rel=1e-8, abs=1e-12)


def formula(case, efficiency, shape=SHAPES["Z"], limits=(-0.9, 0.8)):
    """Return a PDF at A = 0.3, and its normalised density from SciPy."""
    pdf = case.kind(
        case.parameter(value=0.3), case.space(*limits), shape=shape[0], efficiency=efficiency[0]
    )

    def raw(x, c):
        return efficiency[1](x, c) * (shape[1](x) + 0.3 * c * shape[2](x))

    norm = sum(integral(lambda x, c=c: raw(x, c), *limits) for c in case.charges)
    return pdf, lambda x, c: raw(x, c) / norm


@pytest.mark.slow
@each_efficiency
@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_densities_and_integrals_match_quadrature(case, efficiency, shape):
    pdf, density = formula(case, efficiency, shape)
    for c in case.charges:
        assert np.asarray(pdf.pdf(case.table(X, c))) == exactly(density(X, c))
    expected = sum(integral(lambda x, c=c: density(x, c), -0.6, 0.33) for c in case.charges)
    assert float(pdf.integrate(case.space(-0.6, 0.33))[0]) == exactly(expected)
    assert float(pdf.analytic_integrate(case.space(-0.6, 0.33))[0]) == exactly(expected)


def test_a_range_on_one_side_and_another_norm(case):
    pdf, density = formula(case, EFFICIENCIES["function"], limits=(0.05, 0.95))
    narrow = pdf.copy(obs=case.space(0.2, 0.4), norm=case.space(0.05, 0.95))
    for either in (pdf, narrow):
        assert np.asarray(either.pdf(case.table([0.3]))) == exactly(density(np.array([0.3]), 1))


@pytest.mark.slow
@each_efficiency
def test_binned_contents_match_quadrature(case, efficiency):
    pdf, density = formula(case, efficiency)
    edges = [-0.9, -0.55, 0.0, 0.3, 0.8]
    axes = [
        case.zfit.binned.VariableBinning(edges, name="x"),
        case.zfit.binned.RegularBinning(2, -1, 1, name="q"),
    ]
    binned = pdf.to_binned(pdf.space.with_binning(axes[: pdf.n_obs]))
    expected = [
        [integral(lambda x, c=c: density(x, c), *ends) for c in case.charges[::-1]]
        for ends in itertools.pairwise(edges)
    ]
    assert np.ravel(binned.rel_counts()) == exactly(np.ravel(expected))


@pytest.mark.slow
@each_efficiency
def test_projections_are_exact(zfit, efficiency):
    from pdf_cases import Case

    pdf, density = formula(Case(zfit, charged=True), efficiency)
    on_angle, on_charge = pdf.create_projection_pdf(obs="x"), pdf.create_projection_pdf(obs="q")
    assert np.asarray(on_angle.pdf(X)) == exactly(density(X, 1) + density(X, -1))
    shares = [integral(lambda x, c=c: density(x, c), -0.9, 0.8) for c in (-1, 1)]
    assert np.asarray(on_charge.pdf(np.array([-1.0, 1.0]))) == exactly(shares)
    assert set(np.asarray(on_charge.sample(50)["q"])) == {-1, 1}
    positive = pdf.create_projection_pdf(limits=zfit.Space("q", 0, 1))
    assert np.asarray(positive.create_extended(7.0).ext_pdf(X)) == exactly(
        7 * density(X, 1) / shares[1]
    )


def test_projection_of_a_product_with_a_mass(case):
    zfit = case.zfit
    pdf, density = formula(case, EFFICIENCIES["polynomial"])
    mass = zfit.Space("m", -3, 3)
    gauss = zfit.pdf.Gauss(0, 1, mass)
    product = zfit.pdf.ProductPDF([gauss, pdf])
    partial = product.partial_integrate(zfit.Data(case.table(X), obs=pdf.space), limits=mass)
    assert np.asarray(partial) == exactly(density(X, 1))
    # zfit normalises this one itself, by Simpson's rule.
    assert np.asarray(product.create_projection_pdf(obs=mass).pdf(X)) == pytest.approx(
        np.asarray(gauss.pdf(X))
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["polynomial", "map", "function"])
@pytest.mark.parametrize("graph", [True, False])
def test_gradients_match_finite_differences(case, name, graph):
    zfit = case.zfit
    parameters = [
        zfit.Parameter(n, v) for n, v in (("b", 0.1), ("fl", 0.2), ("e1", 0.1), ("q1", 0.05))
    ]
    b, fl, e1, q1 = parameters
    efficiency = afb.PolynomialEfficiency([1, e1, -0.2], charge_coefficients=[0, q1])
    if name != "polynomial":
        efficiency, parameters = EFFICIENCIES[name][0], parameters[:2]
    asymmetry = zfit.ComposedParameter("A", lambda b: 2 * b, params=[b])
    shape = afb.shapes.ZPole(zfit.ComposedParameter("a0", lambda fl: 2 * fl, params=[fl]))
    with zfit.run.set_graph_mode(graph):
        pdf = case.kind(asymmetry, case.space(), shape=shape, efficiency=efficiency)
        loss = zfit.loss.UnbinnedNLL(pdf, case.data(case.events(0.1, 500)[1]))
        assert set(loss.get_params()) == set(parameters)
        differences = [
            float(loss.value(params={p: float(p) + 1e-5}) - loss.value(params={p: float(p) - 1e-5}))
            / 2e-5
            for p in parameters
        ]
        assert np.asarray(loss.gradient(parameters)) == pytest.approx(differences, rel=1e-6)


@pytest.mark.slow
@each_efficiency
def test_samples_follow_the_density(case, efficiency):
    pdf, density = formula(case, efficiency)
    n = 1_000_000
    sample = np.asarray(pdf.sample(n).value())
    charge = sample[:, 1] if case.charged else np.ones(n)
    edges = np.linspace(-0.9, 0.8, 21)
    counts = [np.histogram(sample[charge == c, 0], edges)[0] for c in case.charges]
    expected = [
        n * integral(lambda x, c=c: density(x, c), *edges[i : i + 2])
        for c in case.charges
        for i in range(20)
    ]
    assert np.sum(counts) == n
    assert stats.chisquare(np.ravel(counts), expected).pvalue > ALPHA


def test_sampling_obeys_the_seed_the_size_and_the_limits(case):
    pdf = case.kind(case.parameter(value=0.2), case.space())
    draws = []
    for seed in (1, 1, 2):
        case.zfit.settings.set_seed(seed)
        draws.append([np.asarray(pdf.sample(n).value()).tolist() for n in (1, 1, 5)])
    assert draws[0] == draws[1] != draws[2]
    assert draws[0][0] != draws[0][1]
    assert [len(draw) for draw in draws[0]] == [1, 1, 5]
    x = np.asarray(pdf.sample(200, limits=case.space(0.2, 0.3))["x"])
    assert 0.2 <= x.min() < x.max() <= 0.3
    assert abs(int(pdf.create_extended(10_000.0).sample().num_entries) - 10_000) < SIGMAS * 100


@pytest.mark.slow
def test_sampling_alone_and_then_in_a_product_in_a_fresh_process():
    code = """
import zfit, zfit_afb as afb
pdf = afb.pdf.ForwardBackward(zfit.Parameter("A", 0.1), zfit.Space("x", -1, 1))
product = zfit.pdf.ProductPDF([pdf, zfit.pdf.Gauss(0, 1, zfit.Space("m", -3, 3))])
print(len(pdf.sample(3).value()), len(product.sample(4).value()))
"""
    assert run_python(code).split() == ["3", "4"]


@pytest.mark.slow
@each_efficiency
def test_copy_and_create_extended_keep_every_option(case, efficiency):
    options = {
        "shape": SHAPES["Z"][0],
        "efficiency": efficiency[0],
        "norm": case.space(-0.9, 0.9),
        "label": "μμ",
    }
    asymmetry = case.parameter(value=0.3)
    pdf = case.kind(asymmetry, case.space(-0.9, 0.8), name="signal", **options)
    extended = pdf.create_extended(case.zfit.Parameter("n", 50))
    asymmetry.set_value(0.2)
    expected = np.asarray(pdf.pdf(case.table(X)))
    for copy in (pdf.copy(), extended, extended.copy()):
        assert np.array_equal(copy.pdf(case.table(X)), expected)
        assert (copy.space, copy.norm, copy.label) == (pdf.space, pdf.norm, "μμ")
    assert pdf.copy().name == "signal"
    assert np.asarray(extended.copy().ext_pdf(case.table(X))) == pytest.approx(50 * expected)


def test_observables_in_another_order(case):
    zfit = case.zfit
    pdf, density = formula(case, EFFICIENCIES["map"])
    columns = {"m": 0 * X, "q": -np.ones(len(X)), "x": X}
    obs = zfit.Space("m", -1, 1) * zfit.Space("q", -1, 1) * zfit.Space("x", -0.9, 0.8)
    data = zfit.Data(np.column_stack(list(columns.values())), obs=obs)
    assert np.asarray(pdf.pdf(data)) == exactly(density(X, case.charges[-1]))
    product = zfit.pdf.ProductPDF(
        [pdf, zfit.pdf.Uniform(-1, 1, zfit.Space("m", -1, 1))],
        obs=obs.with_obs([n for n in obs.obs if n != "q" or case.charged]),
    )
    assert np.asarray(product.pdf(data)) == exactly(density(X, case.charges[-1]) / 2)


@pytest.mark.parametrize(
    ("charge", "cosine", "high"), [("charge", "x", 1), ("s", "cos_t", 1), ("s", "x", 0.9)]
)
def test_the_charge_may_come_first(zfit, charge, cosine, high):
    q, x = zfit.Space(charge, -1, 1), zfit.Space(cosine, -1, high)
    first, second = afb.pdf.ChargeAsymmetry(0.3, q * x), afb.pdf.ChargeAsymmetry(0.3, x * q)
    assert float(first.pdf([[-1.0, 0.4]])[0]) == pytest.approx(float(second.pdf([[0.4, -1.0]])[0]))
    assert set(np.asarray(first.sample(50)[charge])) == {-1, 1}


def test_templates_are_flat_or_follow_the_counts(case):
    counts = hist.Hist.new.Var([-1, 0.5, 1]).Double()
    counts[:] = np.array([30.0, 70.0])
    points, n = case.table([-0.2, 0.7]), len(case.charges)
    assert np.asarray(afb.pdf.Template(case.space()).pdf(points)) == exactly([0.5 / n] * 2)
    template = afb.pdf.Template(case.space(), density=counts).copy()
    assert np.asarray(template.pdf(points)) == exactly([0.2 / n, 1.4 / n])


def test_impossible_pdfs_are_refused(case):
    short = hist.Hist.new.Reg(2, -0.5, 0.5).Double().fill([-0.2, 0.2])
    for arguments, message in (
        ({"obs": case.space(0, 180)}, r"within \(-1, 1\)"),
        ({"asymmetry": 0.8}, "within ±0.75"),
        ({"efficiency": short}, "does not cover"),
        ({"efficiency": lambda x, c: x}, "not negative"),
        ({"efficiency": lambda x, c: 0 * x}, "is 0 in all"),
    ):
        with pytest.raises(ValueError, match=message):
            case.kind(**{"asymmetry": 0.1, "obs": case.space()} | arguments)
    with pytest.raises(ValueError, match=r"limits \(-1, 1\)"):
        afb.pdf.ChargeAsymmetry(0.1, case.zfit.Space("x", -0.9, 0.9) * case.zfit.Space("q", 0, 1))
    with pytest.raises(ValueError, match="only a PDF can float"):
        afb.MomentsEstimator(afb.Model(afb.shapes.ZPole(case.zfit.Parameter("a0", 0.1))))


def test_a_map_may_hold_nan_beyond_the_limits(case):
    holed = hist.Hist(hist.axis.Regular(4, -1, 1), data=np.array([np.nan, 0.9, 0.9, np.inf]))
    pdfs = [case.kind(0.1, case.space(-0.5, 0.5), efficiency=e) for e in (holed, None)]
    points = case.table([-0.3, 0.4])
    assert np.asarray(pdfs[0].pdf(points)) == exactly(np.asarray(pdfs[1].pdf(points)))


@pytest.mark.parametrize(
    ("bins", "low", "high"), [(4, -0.5, 0.5), (10, -0.4, 0.2), (10, -0.2, 0.6)]
)
def test_events_on_the_limits_belong_to_the_bins_inside(case, bins, low, high):
    axis = hist.axis.Regular(bins, -1, 1)  # With ten bins, rounding moves the edges either way.
    inside = (low < axis.centers) & (axis.centers < high)
    table = hist.Hist(axis, data=np.where(inside, 0.5 + axis.centers / 2, np.nan))
    zeroed = hist.Hist(axis, data=np.nan_to_num(table.values()))
    obs, background = case.space(low, high), afb.Background(0.8, density=zeroed)
    model = afb.Model(
        acceptance=(low, high), efficiency=zeroed, min_efficiency=0.1, background=background
    )
    for pdf in (
        case.kind(0.1, obs, efficiency=table),
        case.kind(0.1, obs, efficiency=table, shape=SHAPES["custom"][0]),
        afb.pdf.Template(obs, density=table),
        afb.pdf.from_model(model, 0.1, obs).pdf,
    ):
        on, near = np.reshape(pdf.pdf(case.table([low, high, low + 1e-8, high - 1e-8])), (2, 2))
        assert on == pytest.approx(near)


def test_a_maps_edge_is_closed_only_where_the_observable_ends(zfit):
    table = hist.Hist(hist.axis.Regular(4, -1, 1), data=np.array([1.0, 2.0, 3.0, 4.0]))
    whole = zfit.Space("x", -1, 1)
    part = afb.pdf.Template(zfit.Space("x", -0.5, 0.5), density=table, norm=whole)
    assert np.asarray(part.pdf([0.0, 0.5])) == exactly([0.6, 0.6])
    assert np.asarray(part.copy(obs=whole).pdf([0.0, 0.5])) == exactly([0.6, 0.8])


def test_a_cosine_named_c_and_a_charge_coded_0_and_1(zfit):
    pdf = afb.pdf.ChargeAsymmetry(0.3, zfit.Space("c", -1, 1) * zfit.Space("tag", -1, 1))
    expected = (3 / 8 * 1.25 + np.array([0.15, -0.15])) / 2
    for minus in (-1.0, 0.0):
        assert np.asarray(pdf.pdf([[0.5, 1.0], [0.5, minus]])) == exactly(expected)


@pytest.mark.parametrize("graph", [True, False])
def test_untagged_events_are_warned_of_even_if_they_reach_a_compiled_loss_later(zfit, graph):
    obs = zfit.Space("x", -1, 1) * zfit.Space("tag", -1, 1)
    pdf = afb.pdf.ChargeAsymmetry(zfit.Parameter("A", 0.3, -0.75, 0.75), obs)
    table = np.column_stack([np.linspace(-1, 1, 50), np.resize([1.0, -1.0], 50)])
    with zfit.run.set_graph_mode(graph):
        data = zfit.data.SamplerData.from_sampler(
            sample_func=lambda n, params: table, n=50, obs=obs
        )
        loss = zfit.loss.UnbinnedNLL(pdf, data)
        loss.value_gradient()
        data.update_data(np.r_[table[1:], [[0.5, 0.0]]])
        with pytest.warns(afb.AsymmetryWarning, match="tag holds both 0 and negative"):
            loss.value_gradient()


def test_zeros_that_do_no_harm_are_not_warned_of(zfit):
    obs = zfit.Space("x", -1, 1) * zfit.Space("tag", -1, 1)
    pdf, tags = afb.pdf.ChargeAsymmetry(0.3, obs), np.array([[0.5, -1], [0.5, 0], [0.5, 1]])
    pdf.pdf(np.column_stack([np.zeros(21), np.arange(-10, 11) / 10]))
    pdf.pdf(zfit.Data(tags, obs=obs, weights=np.array([1.0, 0.0, 1.0])))
    afb.pdf.Template(obs).pdf(tags)
    with pytest.warns(afb.AsymmetryWarning, match="untagged"):
        pdf.pdf(np.array([[0.5, -0.3], [0.5, 0], [0.5, 0.8]]))


def test_from_model_on_binned_observables(zfit):
    model = afb.Model(background=afb.Background(0.8, density=lambda x, c: 1.0))
    built = afb.pdf.from_model(model, 0.25, zfit.Space("x", -1, 1, binning=2))
    assert np.asarray(built.pdf.rel_counts()) == exactly([0.4, 0.6])


@pytest.mark.parametrize(("cosine", "charge"), [("cos_theta", "tag"), ("x", "charge")])
def test_wrong_limits_on_the_charge_do_not_swap_the_observables(zfit, cosine, charge):
    with pytest.raises(ValueError, match=r"limits \(-1, 1\)"):
        afb.pdf.ChargeAsymmetry(0.1, zfit.Space(cosine, -1, 1) * zfit.Space(charge, 0, 1))
