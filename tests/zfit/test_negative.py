"""The PDFs beyond their physical limit: clipped to a true density, or kept with their sign."""

import itertools
import json
import warnings

import numpy as np
import pytest
from expansion_cases import Setup
from hypothesis import given, settings
from hypothesis import strategies as st
from pdf_cases import EFFICIENCIES, stepped
from reference import FIXTURES, SIGMAS, likelihood_root
from scipy import stats
from scipy.optimize import minimize_scalar

import zfit_afb as afb

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*EXPERIMENTAL"),
    pytest.mark.filterwarnings("ignore::zfit_afb.UnphysicalWarning"),
]
ALPHA = 2 * stats.norm.sf(SIGMAS)
X = np.linspace(-0.99, 0.79, 15)
SHAPES = {
    "Z": (afb.shapes.ZPole(0.2), lambda x: 3 / 8 * (1.1 + 0.7 * x * x), lambda x: x),
    # It is negative in two separate ranges.
    "wavy": (
        afb.shapes.Custom(np.ones_like, lambda x: np.sin(7 * x), normalize=False),
        np.ones_like,
        lambda x: np.sin(7 * x),
    ),
}
BEYOND = {
    "Polar": {"A_FB": 1.0},
    "DrellYan": {"A4": 2.0, "A2": 1.2},
    "KStarLL": {"F_L": 0.85, "S5": -0.5, "A_FB": 0.3},
    "Custom": {"C": 0.6},
}


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def area(function, low, high):
    """The steps of the tests' efficiencies lie on edges of these bins."""
    x = midpoints(low, high, round((high - low) * 200_000))
    return np.mean(function(x)) * (high - low)


def beyond(case, negative, efficiency="function", shape="Z"):
    """Return a PDF at A = 1.3, and its normalised density."""
    (ours, factor), (kind, f, g) = EFFICIENCIES[efficiency], SHAPES[shape]
    asymmetry = case.zfit.Parameter("A", 1.3)
    pdf = case.kind(asymmetry, case.space(-1, 0.8), shape=kind, efficiency=ours, negative=negative)

    def raw(x, c):
        formula = f(x) + 1.3 * c * g(x)
        return factor(x, c) * (formula if negative == "keep" else formula.clip(0))

    norm = sum(area(lambda x, c=c: raw(x, c), -1, 0.8) for c in case.charges)
    return pdf, lambda x, c: raw(x, c) / norm


@pytest.mark.slow
@pytest.mark.parametrize(
    ("negative", "efficiency", "shape"),
    [
        ("clip", "none", "Z"),
        ("clip", "polynomial", "Z"),
        ("clip", "map", "wavy"),
        ("clip", "function", "Z"),
        ("keep", "map", "wavy"),
        ("keep", "polynomial", "Z"),
    ],
)
def test_one_asymmetry_agrees_with_itself_on_every_route(case, negative, efficiency, shape):
    pdf, density = beyond(case, negative, efficiency, shape)
    close = {"rel": 1e-6, "abs": 1e-8}
    for c in case.charges:
        assert np.asarray(pdf.pdf(case.table(X, c))) == pytest.approx(density(X, c), **close)
    edges = np.linspace(-1, 0.8, 10)
    contents = np.array(
        [
            [area(lambda x, c=c: density(x, c), *ends) for c in case.charges[::-1]]
            for ends in itertools.pairwise(edges)
        ]
    )
    assert (contents.min() < 0) == (negative == "keep")
    binned = pdf.to_binned(pdf.space.with_binning([9, 2][: pdf.n_obs]))
    assert np.ravel(binned.rel_counts()) == pytest.approx(contents.ravel(), **close)
    part = float(pdf.integrate(case.space(-0.8, 0))[0])
    assert part == pytest.approx(contents[1:5].sum(), **close)
    if case.charged:
        on_angle, on_charge = (pdf.create_projection_pdf(obs=name) for name in "xq")
        assert np.asarray(on_angle.pdf(X)) == pytest.approx(density(X, 1) + density(X, -1), **close)
        shares = np.asarray(on_charge.pdf(np.array([-1.0, 1.0])))
        assert shares == pytest.approx(contents.sum(axis=0), **close)


@pytest.mark.parametrize("negative", ["clip", "keep"])
def test_samples_follow_the_positive_part_and_warn(case, negative):
    pdf, density = beyond(case, negative)[0], beyond(case, "clip")[1]
    with pytest.warns(afb.UnphysicalWarning, match="sampled"):
        sample = np.asarray(pdf.sample(100_000).value())
    edges = np.linspace(-1, 0.8, 10)
    counts = np.histogram(sample[:, 0], edges)[0]
    shares = np.array(
        [
            sum(area(lambda x, c=c: density(x, c), *ends) for c in case.charges)
            for ends in itertools.pairwise(edges)
        ]
    )
    assert counts[shares == 0].sum() == 0
    expected = 100_000 * shares[shares > 0] / shares.sum()
    assert stats.chisquare(counts[shares > 0], expected).pvalue > ALPHA


@pytest.mark.slow
@settings(max_examples=25)
@given(asymmetry=st.floats(-20, 20), a0=st.floats(-1.5, 1.9), low=st.floats(-1, -0.1))
def test_the_clipped_density_integrates_to_1(asymmetry, a0, low):
    import zfit

    shape = afb.shapes.ZPole(zfit.Parameter("a0", a0))
    pdf = afb.pdf.ForwardBackward(
        zfit.Parameter("A", asymmetry), zfit.Space("x", low, 1), shape=shape
    )
    values = np.asarray(pdf.pdf(midpoints(low, 1, 20_000)))
    assert values.min() >= 0
    assert values.mean() * (1 - low) == pytest.approx(1, abs=2e-5)


def expansion(zfit, name, efficiency, negative="clip"):
    case = Setup(zfit, name, efficiency, cut=(-1, 0.8))
    case.point = case.point | BEYOND[name]
    return case, case.pdf(negative=negative)


def on_grid(case, counts):
    """Return a grid of midpoints, and the clipped density's probability in each of its cells."""
    axes = [midpoints(*side, n) for side, n in zip(case.box, counts, strict=False)]
    values = case.raw(*np.meshgrid(*axes, indexing="ij"))
    assert -values.clip(None, 0).sum() > 0.01 * values.sum()
    return axes, values.clip(0) / values.clip(0).sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "efficiency"),
    [("Polar", "map"), ("DrellYan", "function"), ("KStarLL", "none"), ("Custom", "function")],
)
def test_a_clipped_expansion_agrees_with_itself_on_every_route(zfit, name, efficiency):
    case, pdf = expansion(zfit, name, efficiency)
    counts = {1: [18_000], 2: [900, 900], 3: [180, 180, 180]}[pdf.n_obs]
    axes, shares = on_grid(case, counts)
    widths = [axis[1] - axis[0] for axis in axes]
    # The midpoint rule is itself right only to about this.
    close = {"rel": 5e-4, "abs": 2e-5}

    picked = [np.random.default_rng(i).integers(n, size=200) for i, n in enumerate(counts)]
    points = np.column_stack([axis[i] for axis, i in zip(axes, picked, strict=True)])
    expected = shares[tuple(picked)] / np.prod(widths)
    assert (expected == 0).any()
    assert np.asarray(pdf.pdf(points)) == pytest.approx(expected, **close)

    contents = shares.reshape([m for n in counts for m in (3, n // 3)])
    contents = contents.sum(axis=tuple(range(1, 2 * pdf.n_obs, 2)))
    binned = pdf.to_binned(pdf.space.with_binning([3] * pdf.n_obs))
    assert np.ravel(binned.rel_counts()) == pytest.approx(contents.ravel(), **close)
    part = float(pdf.integrate(case.space([(-1, -0.4), *case.box[1:]]))[0])
    assert part == pytest.approx(contents[0].sum(), **close)

    for kept in range(pdf.n_obs) if pdf.n_obs > 1 else ():
        projection = pdf.create_projection_pdf(obs=case.space(axes=[kept]))
        marginal = np.moveaxis(shares, kept, 0).reshape(counts[kept], -1).sum(axis=1) / widths[kept]
        assert np.asarray(projection.pdf(axes[kept][::9])) == pytest.approx(
            marginal[::9], rel=2e-3, abs=1e-4
        )

    with pytest.warns(afb.UnphysicalWarning, match="sampled"):
        sample = np.asarray(pdf.sample(100_000).value())
    found = np.histogramdd(sample, 3, case.box)[0]
    assert stats.chisquare(found[contents > 0], 100_000 * contents[contents > 0]).pvalue > ALPHA


@pytest.mark.slow
def test_a_kept_expansion_is_its_formula_and_does_not_warn(zfit):
    case, pdf = expansion(zfit, "DrellYan", "function", "keep")
    x, edges = case.points(100), [np.linspace(*side, 7) for side in case.box]
    with warnings.catch_warnings():
        warnings.simplefilter("error", afb.UnphysicalWarning)
        values = np.asarray(pdf.pdf(x))
        contents = np.ravel(pdf.to_binned(pdf.space.with_binning([6, 6])).rel_counts())
        afb.pdf.ForwardBackward(2.0, zfit.Space("x", -1, 1), negative="keep").pdf(X)
        afb.pdf.Expansion(case.basis, case.point, case.space(), negative="keep").pdf(x)
    assert max(values.min(), contents.min()) < 0
    assert values == pytest.approx(case.raw(*x.T) / case.integral(), rel=1e-10)
    assert contents == pytest.approx(case.contents(edges), rel=1e-9)


@pytest.mark.slow
def test_clipping_warns_on_every_route_and_names_the_cure(case):
    one, several = beyond(case, "clip")[0], expansion(case.zfit, "DrellYan", "none")[1]
    for pdf in (one, several):
        routes = [
            lambda pdf=pdf: pdf.pdf(np.full((1, pdf.n_obs), 0.5)),
            lambda pdf=pdf: pdf.integrate(pdf.space),
            pdf.normalization,
            pdf.to_binned(pdf.space.with_binning([2] * pdf.n_obs)).rel_counts,
        ]
        if pdf.n_obs > 1:
            routes.append(lambda pdf=pdf: pdf.create_projection_pdf(obs="x").pdf([0.5]))
        for route in routes:
            with pytest.warns(afb.UnphysicalWarning, match='background.*negative="keep"'):
                route()
    with pytest.raises(ValueError, match=r"negative must be one of 'clip', 'keep'"):
        case.kind(0.1, case.space(), negative="cut")


def test_a_formula_that_is_negative_everywhere_is_no_density(zfit):
    basis = afb.bases.Custom(np.ones_like, {"a": lambda x: 1 + x * x}, (-1, 1))
    pdf = afb.pdf.Expansion(basis, {"a": zfit.Parameter("a", -2.0)}, zfit.Space("x", -1, 1))
    product = zfit.pdf.ProductPDF([pdf, zfit.pdf.Uniform(0, 1, zfit.Space("m", 0, 1))])
    for value in (pdf.pdf([0.0]), product.pdf(np.array([[0.0, 0.5]]))):
        assert 0 < float(value[0]) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("name", ["one asymmetry", "Polar", "KStarLL"])
def test_automatic_derivatives_follow_the_clipped_norm(zfit, name):
    if name in BEYOND:
        case, pdf = expansion(zfit, name, "none")
        parameters = [case.parameters[key] for key in BEYOND[name]]
        points = case.points(400)
        points = points[case.raw(*points.T) > 0.5 * case.raw(*points.T).max()]
    else:
        parameters = [zfit.Parameter("A", 1.0), zfit.Parameter("a0", 0.3)]
        shape = afb.shapes.ZPole(parameters[1])
        pdf = afb.pdf.ForwardBackward(
            parameters[0], zfit.Space("x", -1, 1), shape=shape, efficiency=stepped
        )
        points = np.linspace(0, 1, 20)
    loss = zfit.loss.UnbinnedNLL(pdf, zfit.Data(points, obs=pdf.space))

    def differences(function):
        moves = [[{p: float(p) + step} for step in (1e-4, -1e-4)] for p in parameters]
        return np.array([np.subtract(*map(function, both)) / 2e-4 for both in moves])

    gradient = differences(lambda at: loss.value(params=at))
    assert np.asarray(loss.gradient(parameters)) == pytest.approx(gradient, rel=1e-5)
    hessian = differences(lambda at: loss.gradient(parameters, paramvals=at))
    found = np.reshape(loss.hessian(parameters, numgrad=False), hessian.shape)
    assert found == pytest.approx(hessian, abs=0.01 * abs(hessian).max())


@pytest.mark.slow
@pytest.mark.parametrize("minimizer", ["Minuit", "moments"])
def test_with_no_background_keep_equals_exact_and_clip_maximises_its_own_density(zfit, minimizer):
    x = midpoints(-1, 1, 20_000)

    def formula(a, x):
        return 3 / 8 * (1 + x * x) + a * x

    # Events at the quantiles of the clipped density at A = 0.78
    cumulative = formula(0.78, x).clip(0).cumsum()
    y = np.interp(midpoints(0, cumulative[-1], 60), cumulative, x)
    exact = afb.MomentsEstimator(method="exact").estimate(y)
    assert exact.value == pytest.approx(likelihood_root(y / formula(0, y)))
    clipped = minimize_scalar(
        lambda a: (
            60 * np.log(formula(a, x).clip(0).mean()) - np.log(formula(a, y).clip(1e-99)).sum()
        ),
        bounds=(0.7, 0.9),
        options={"xatol": 1e-7},
    ).x
    assert 0.75 < clipped < exact.value - 0.1 * exact.error
    minimizer = afb.fit.MomentsMinimizer() if minimizer == "moments" else zfit.minimize.Minuit(1e-6)
    obs = zfit.Space("x", -1, 1)
    for negative, expected in (("keep", exact.value), ("clip", clipped)):
        pdf = afb.pdf.ForwardBackward(zfit.Parameter("A", 0.7), obs, negative=negative)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", afb.UnphysicalWarning)
            result = minimizer.minimize(zfit.loss.UnbinnedNLL(pdf, zfit.Data(y, obs=obs)))
        assert result.valid
        assert result.values[0] == pytest.approx(expected, abs=0.02 * exact.error)
        assert any(w.category is afb.UnphysicalWarning for w in caught) == (negative == "clip")


def kept_pdfs(zfit):
    x, a = zfit.Space("x", -1, 1), zfit.Parameter("keep", 1.0)
    return [
        afb.pdf.ForwardBackward(a, x, negative="keep"),
        afb.pdf.ChargeAsymmetry(a, x * zfit.Space("q", -1, 1), negative="keep"),
        afb.pdf.Expansion(afb.bases.Polar(), {"A_FB": a}, x, negative="keep"),
    ]


def at_the_edge(pdf):
    """Return the density at C·cos θ = -1, where the formula is -1/4 for A = 1."""
    return float(pdf.pdf(np.array([[-1.0, 1.0]])[:, : pdf.n_obs])[0]) * pdf.n_obs


@pytest.mark.slow
def test_keep_survives_copies_and_every_format(zfit):
    for pdf in kept_pdfs(zfit):
        same = [
            pdf.copy(),
            pdf.create_extended(5.0),
            type(pdf).from_json(pdf.to_json()),
            zfit.dill.loads(zfit.dill.dumps(pdf)),
            *zfit.hs3.loads(json.loads(json.dumps(zfit.hs3.dumps(pdf))))["distributions"].values(),
        ]
        assert list(map(at_the_edge, same)) == pytest.approx([-0.25] * 5)
        clipped = pdf.copy(negative="clip")
        assert 0 < at_the_edge(type(pdf).from_json(clipped.to_json())) < 1e-14
    model, x = afb.Model(background=afb.Background(0.5, density=lambda x, c: 1.0)), pdf.space
    a = zfit.Parameter("a", 1.0)
    for given_model, expected in ((model, 0.125), (afb.Model(), -0.25)):
        built = afb.pdf.from_model(given_model, a, x, negative="keep")
        assert at_the_edge(built.pdf) == pytest.approx(expected)
    binned = afb.pdf.from_model(afb.Model(), a, x.with_binning(4), negative="keep").pdf
    assert float(binned.rel_counts()[0]) < 0


def test_stored_pdfs_of_version_2_open_and_older_ones_clip(zfit):
    stored = json.loads((FIXTURES / "pdfs_v2.json").read_text(encoding="utf-8"))
    for pdf in kept_pdfs(zfit):
        entry = stored[type(pdf).__name__]
        assert at_the_edge(type(pdf).from_dict(entry)) == pytest.approx(-0.25)
        older = {key: value for key, value in entry.items() if key != "keep_negative"}
        assert 0 < at_the_edge(type(pdf).from_dict(older | {"format_version": 1})) < 1e-14
        del pdf._clips  # as in a dill file from before the option
        assert 0 < at_the_edge(zfit.dill.loads(zfit.dill.dumps(pdf))) < 1e-14


def test_a_subclass_without_the_option_can_still_be_copied(zfit):
    class Theirs(afb.pdf.ForwardBackward):
        def __init__(
            self,
            asymmetry,
            obs,
            shape=None,
            efficiency=None,
            extended=None,
            norm=None,
            name=None,
            label=None,
        ):
            super().__init__(asymmetry, obs, extended=extended)

    assert at_the_edge(Theirs(0.5, zfit.Space("x", -1, 1)).copy()) == pytest.approx(0.25)


def test_the_manuals_way_to_ask_whether_a_kept_pdf_is_beyond_its_limit(zfit):
    for pdf in kept_pdfs(zfit):
        (parameter,) = pdf.get_params()
        for value, beyond_it in ((0.7, False), (0.8, True)):
            with parameter.set_value(value), warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", afb.UnphysicalWarning)
                pdf.copy(negative="clip").normalization()
            assert any(each.category is afb.UnphysicalWarning for each in caught) == beyond_it
