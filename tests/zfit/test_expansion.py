import json

import hist
import numpy as np
import pytest
from angular_cases import HIGH_Q2, draw, k_star, sculpted
from expansion_cases import SPINS, Setup
from reference import FIXTURES, SIGMAS, run_python
from scipy import stats

import zfit_afb as afb

pytestmark = pytest.mark.filterwarnings("ignore:.*EXPERIMENTAL")
POLAR = afb.bases.Polar()


def exactly(expected):
    return pytest.approx(expected, rel=1e-11, abs=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("efficiency", ["none", "map", "function"])
@pytest.mark.parametrize("name", ["Polar", "DrellYan", "KStarLL", "Custom"])
def test_densities_and_integrals_match_the_papers(zfit, name, efficiency):
    case = Setup(zfit, name, efficiency)
    pdf, x, total = case.pdf(), case.points(), case.integral()
    assert np.asarray(pdf.pdf(x)) == exactly(case.raw(*x.T) / total)
    box = [(-0.6, 0.33), (-0.2, 1), (0.3, 2.9)][: len(case.box)]
    assert float(pdf.analytic_integrate(case.space(box))[0]) == exactly(case.integral(box) / total)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "efficiency", "kept"),
    [
        ("KStarLL", "none", [1]),
        ("KStarLL", "map", [2, 0]),
        ("KStarLL", "function", [2]),
        ("Custom", "map", [0]),
    ],
)
def test_projections_are_exact(zfit, name, efficiency, kept):
    case = Setup(zfit, name, efficiency)
    projection = case.pdf().create_projection_pdf(obs=case.space(axes=kept))
    points = case.points(3)

    def expected(axes):
        boxes = [[x[i] if i in axes else s for i, s in enumerate(case.box)] for x in points]
        return exactly(np.array(list(map(case.integral, boxes))) / case.integral())

    assert np.asarray(projection.pdf(points[:, kept])) == expected(kept)
    if len(kept) == 2:
        again = projection.create_projection_pdf(obs="x")
        assert np.asarray(again.pdf(points[:, 0])) == expected([0])
        binned = again.to_binned(again.space.with_binning(2))
        edges = [[-0.9, -0.05, 0.8], *case.box[1:]]
        assert np.asarray(binned.rel_counts()) == exactly(case.contents(edges))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "efficiency"), [("KStarLL", "map"), ("Custom", "function")])
def test_binned_contents_and_samples_follow_the_density(zfit, name, efficiency):
    case = Setup(zfit, name, efficiency)
    pdf, edges = case.pdf(), [np.linspace(*side, 4) for side in case.box]
    expected = case.contents(edges)
    binned = pdf.to_binned(pdf.space.with_binning([3] * pdf.n_obs))
    assert np.ravel(binned.rel_counts()) == exactly(expected)
    counts = np.histogramdd(np.asarray(pdf.sample(200_000).value()), edges)[0].ravel()
    assert stats.chisquare(counts, 200_000 * expected).pvalue > 2 * stats.norm.sf(SIGMAS)


def test_sampling_obeys_the_seed_the_limits_and_the_parameters(zfit):
    case = Setup(zfit, "DrellYan")
    pdf, draws = case.pdf(), []
    for seed in (1, 1, 2):
        zfit.settings.set_seed(seed)
        draws.append([np.asarray(pdf.sample(2).value()).tolist() for _ in range(2)])
    assert draws[0] == draws[1] != draws[2]
    assert draws[0][0] != draws[0][1]
    x = np.asarray(pdf.sample(200, limits=case.space([(0.2, 0.3), (1, 2)])).value())
    assert (*x.min(axis=0), *x.max(axis=0)) == pytest.approx((0.2, 1, 0.3, 2), rel=0.04)
    case.parameters["A4"].set_value(-1.0)
    # The mean of cos θ is near A4 / 4, and was above 0 before.
    assert np.mean(pdf.sample(500)["x"]) < -0.1


def test_the_observables_and_a_maps_axes_go_by_name_or_else_by_order(zfit):
    case = Setup(zfit, "KStarLL", "map")
    x, order, angles = case.points(), [2, 0, 1], list(case.basis.ranges)
    expected = exactly(case.raw(*x.T) / case.integral())
    data = zfit.Data(x[:, order], obs=case.space(axes=order))
    axes = [hist.axis.Variable(case.edges[i], name=case.names[i]) for i in order]
    turned = hist.Hist(*axes, data=case.heights.transpose(order))
    assert np.asarray(case.pdf(efficiency=turned).pdf(data)) == expected
    case.names = angles
    pdf = case.pdf(obs=case.space(axes=order))
    assert np.asarray(pdf.pdf(x[:, order])) == expected
    highest = np.asarray(pdf.sample(2000).value()).max(axis=0)
    assert highest == pytest.approx([np.pi, 0.8, 1], rel=0.02)
    case.names = ["ctk", angles[1], "azimuth"]
    with pytest.raises(ValueError, match="do not fit the angles"):
        case.pdf()


def test_a_typed_pi_and_a_density_that_touches_zero(zfit):
    case = Setup(zfit, "KStarLL", cut=(-1, 1))
    obs = case.space([(-1, 1), (-1, 1), (-3.1416, 3.1416)])
    x = np.array([[1, 1, 0], [-1, 1, 3.1416], [0.3, -1, -np.pi]])
    pdf = afb.pdf.Expansion(case.basis, HIGH_Q2, obs)
    assert np.asarray(pdf.pdf(x)) == exactly(k_star(HIGH_Q2, *x.T))


def test_a_map_is_closed_at_the_limits_and_followed_beyond_them(zfit):
    table = hist.Hist(hist.axis.Regular(4, -1, 1), data=np.array([1.0, 2.0, 3.0, 4.0]))
    flat, whole = {"A0": 2 / 3}, zfit.Space("x", -1, 1)
    pdf = afb.pdf.Expansion(POLAR, flat, zfit.Space("x", -0.5, 0.5), efficiency=table)
    assert float(pdf.integrate((0, 1), norm=False)[0]) == exactly(1.75)
    x = zfit.Data(np.array([-0.5, 0.5, 0.7]), obs=whole)
    for values in (pdf.pdf(x, norm=whole), pdf.copy(norm=whole).pdf(x)):
        assert np.asarray(values) == exactly([0.4, 0.6, 0.8])


def test_copies_keep_every_option(zfit):
    case = Setup(zfit, "DrellYan", "function")
    wide, x = [(-1, 0.9), case.box[1]], case.points()
    pdf = case.pdf(norm=case.space(wide), name="signal", label="μμ")
    extended, bare = pdf.create_extended(zfit.Parameter("n", 50)), pdf.copy(norm=False).copy()
    case.parameters["A4"].set_value(0.1)
    point = case.point | {"A4": 0.1}
    raw = case.raw(*x.T, point=point)
    assert np.asarray(extended.copy().ext_pdf(x)) == exactly(50 * raw / case.integral(wide, point))
    assert np.asarray(bare.pdf(x)) == exactly(raw)
    assert (bare.name, bare.label, extended.label) == ("signal", "μμ", "μμ")


def test_impossible_pdfs_are_refused(zfit):
    x, floating = zfit.Space("x", -1, 1), afb.PolynomialEfficiency([1, zfit.Parameter("e", 0)])
    for arguments, message in (
        ({"coefficients": {"AFB": 0.1}}, "names 'AFB'"),
        ({"coefficients": {"A0": np.nan}}, "finite number"),
        ({"coefficients": {"A_FB": 0.8}}, "negative at some angles"),
        ({"obs": zfit.Space("x", 0, 180)}, "must lie within"),
        ({"obs": x * zfit.Space("y", -1, 1)}, "limits for cos_theta"),
        ({"efficiency": lambda x: x}, "not negative"),
        ({"efficiency": floating}, "cannot float"),
    ):
        with pytest.raises(ValueError, match=message):
            afb.pdf.Expansion(**{"basis": POLAR, "coefficients": {}, "obs": x} | arguments)

    class Other(afb.pdf.Expansion):
        def _unnormalized_pdf(self, x):
            return x["x"] ** 2

    with pytest.raises(TypeError, match="overrides the density"):
        Other(POLAR, {}, x)


def assert_at_maximum(case, loss, maximum, minimizer=None):
    result = (minimizer or afb.fit.minimizer()).minimize(loss)
    parameters, (values, errors) = list(case.parameters.values()), maximum
    assert result.valid
    assert np.all(abs([result.params[p]["value"] for p in parameters] - values) < 0.01 * errors)
    return result


def errors_of(result, case):
    return [entry["error"] for entry in result.hesse(list(case.parameters.values())).values()]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.UnphysicalWarning")
def test_a_weighted_fit_with_an_efficiency_finds_the_maximum(zfit):
    case, rng = Setup(zfit, "DrellYan", "function", cut=(-1, 1)), np.random.default_rng(1)
    events, weights = draw("DrellYan", rng, 3000, efficiency=sculpted), rng.normal(1, 0.7, 3000)
    loss = zfit.loss.UnbinnedNLL(case.pdf(), zfit.Data(events.T, obs=case.space(), weights=weights))
    maximum = case.maximum(events, weights)
    result = assert_at_maximum(case, loss, maximum)
    assert errors_of(result, case) == pytest.approx(maximum[1], rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "starts"),
    [
        ("Polar", [{"A_FB": 0.99}, {"A_FB": -5, "A0": 9}]),
        ("KStarLL", [{"F_L": 1.3, "S5": 0.9}, {"F_L": 0, "A_FB": -0.9, "S4": 0.7}]),
    ],
)
def test_a_start_outside_the_physical_region_finds_its_way_back(zfit, name, starts):
    case, events = Setup(zfit, name, cut=(-1, 1)), draw(name, np.random.default_rng(1), 3000)
    loss = zfit.loss.UnbinnedNLL(case.pdf(), zfit.Data(events.T, obs=case.space()))
    # Ours is for good starts: it trusts a Hessian that such a detour spoils.
    careful = zfit.minimize.Minuit(tol=1e-6, mode=2, gradient="zfit")
    for start in starts:
        for key, value in start.items():
            case.parameters[key].set_value(value)
        with pytest.warns(afb.UnphysicalWarning):
            assert_at_maximum(case, loss, case.maximum(events), careful)


@pytest.mark.slow
def test_simultaneous_and_binned_fits(zfit):
    case, events = Setup(zfit, "Polar", cut=(-1, 1)), draw("Polar", np.random.default_rng(1), 4000)
    pdf, (a, a0), maximum = case.pdf(), case.parameters.values(), case.maximum(events)
    minus = zfit.ComposedParameter("minus", lambda a: -a, params=[a])
    mirrored = pdf.copy(coefficients={"A_FB": minus, "A0": a0})
    halves = [zfit.Data(x, obs=pdf.space) for x in (events[0, :1500], -events[0, 1500:])]
    assert_at_maximum(case, zfit.loss.UnbinnedNLL([pdf, mirrored], halves), maximum)
    # Three bins determine both coefficients and the yield.
    data = zfit.Data(events.T, obs=pdf.space).to_binned(pdf.space.with_binning(3))
    low, middle, high = np.asarray(data.values()) / 4000
    binned = pdf.create_extended(zfit.Parameter("n", 4000, stepsize=60)).to_binned(data.space)
    solution = np.array([9 / 8 * (high - low), 9 * middle - 7 / 3])
    assert_at_maximum(case, zfit.loss.ExtendedBinnedNLL(binned, data), (solution, maximum[1]))


@pytest.mark.slow
@pytest.mark.parametrize("graph", [True, False])
def test_gradients_match_finite_differences(zfit, graph):
    case = Setup(zfit, "Custom", "map")
    with zfit.run.set_graph_mode(graph):
        pdf, data = case.pdf(), zfit.Data(case.points(50), obs=case.space())
        losses = [(pdf, data), (pdf.create_projection_pdf(obs="y"), data.with_obs("y"))]
        loss = zfit.loss.UnbinnedNLL(*map(list, zip(*losses, strict=True)))
        parameters = list(case.parameters.values())
        differences = [
            float(loss.value(params={p: float(p) + 1e-5}) - loss.value(params={p: float(p) - 1e-5}))
            / 2e-5
            for p in parameters
        ]
        assert np.asarray(loss.gradient(parameters)) == pytest.approx(differences, rel=1e-6)


@pytest.mark.slow
def test_mass_times_angles_with_background_in_sampler_toys(zfit):
    case, mass = Setup(zfit, "Custom", "map"), zfit.Space("m", -5, 5)
    flat = afb.pdf.Expansion(SPINS, {}, case.space())
    parts = [
        zfit.pdf.ProductPDF([zfit.pdf.Gauss(0, 1, mass), case.pdf()]),
        zfit.pdf.ProductPDF([zfit.pdf.Uniform(-5, 5, mass), flat]),
    ]
    model = zfit.pdf.SumPDF(parts, 0.7)
    sampler, truth, pulls = model.create_sampler(5000), list(case.point.values()), []
    loss = zfit.loss.UnbinnedNLL(model, sampler)
    for _ in range(25):
        sampler.resample()
        result = afb.fit.minimizer().minimize(loss)
        values = np.array([result.params[p]["value"] for p in case.parameters.values()])
        pulls += list((values - truth) / errors_of(result, case))
    assert abs(np.mean(pulls)) < SIGMAS / 50**0.5
    assert abs(np.std(pulls) - 1) < SIGMAS / 10
    # The background hides the stand-in, so here the shape of the positive part has to lead back.
    case.parameters["C"].set_value(5)
    with pytest.warns(afb.UnphysicalWarning):
        afb.fit.minimizer().minimize(loss)
    assert float(case.parameters["C"]) == pytest.approx(values[0], abs=1e-4)


#: zfit's serialiser is used before our PDFs are imported, which is the hard order.
LOAD = """
import json, pathlib, sys, numpy as np, zfit
zfit.pdf.Gauss(0, 1, zfit.Space("z", -1, 1)).to_json()
import zfit_afb.pdf
sys.path.append(sys.argv[2])
folder, out = pathlib.Path(sys.argv[1]), []
pdfs = [zfit.pdf.SumPDF.from_json((folder / "json").read_text())]
pdfs += zfit.hs3.loads(json.loads((folder / "hs3").read_text()))["distributions"].values()
pdfs += zfit.dill.loads((folder / "dill").read_bytes())
for pdf in pdfs:
    values = pdf.pdf(np.array([[0.3, 2.0]])[:, : pdf.n_obs])
    out.append([float(values[0]), sorted(p.name for p in pdf.get_params())])
product = zfit.pdf.ProductPDF([pdfs[2], zfit.pdf.Gauss(0, 1, zfit.Space("m", -3, 3))])
print(json.dumps([out, len(pdfs[2].sample(3).value()), len(product.sample(4).value())]))
"""


@pytest.mark.slow
def test_models_load_and_sample_in_a_new_process(zfit, tmp_path):
    case, custom = Setup(zfit, "DrellYan", "map"), Setup(zfit, "Custom", "function").pdf()
    flat = afb.pdf.Expansion(case.basis, {"A0": 2 / 3}, case.space())
    total = zfit.pdf.SumPDF([case.pdf(), flat], zfit.Parameter("fraction", 0.7, 0, 1))
    pdfs = [total, total, custom, custom.create_projection_pdf(obs="x")]
    x = np.array([[0.3, 2.0]])
    expected = [
        [exactly(float(pdf.pdf(x[:, : pdf.n_obs])[0])), sorted(p.name for p in pdf.get_params())]
        for pdf in pdfs
    ]
    (tmp_path / "json").write_text(total.to_json())
    (tmp_path / "hs3").write_text(json.dumps(zfit.hs3.dumps(total)))
    (tmp_path / "dill").write_bytes(zfit.dill.dumps(pdfs[2:]))
    assert json.loads(run_python(LOAD, tmp_path, FIXTURES.parent)) == [expected, 3, 4]


def test_a_python_function_says_that_json_cannot_hold_it(zfit):
    for name, efficiency, what in (
        ("Polar", "function", "efficiency"),
        ("Custom", "none", "basis"),
    ):
        with pytest.raises(NotImplementedError, match=rf"the {what} .* Python function.*dill"):
            Setup(zfit, name, efficiency).pdf().to_json()


def test_stored_pdfs_of_version_1_still_open_and_newer_ones_are_refused(zfit):
    stored = json.loads((FIXTURES / "expansion_v1.json").read_text(encoding="utf-8"))
    case, load = Setup(zfit, "KStarLL", "map"), afb.pdf.Expansion.from_dict
    pdf, x = load(stored["mapped"]), case.points()
    total = case.integral([(-1, 1), *case.box[1:]])
    assert np.asarray(pdf.ext_pdf(x)) == exactly(50 * case.raw(*x.T) / total)
    assert ({p.name for p in pdf.get_params()}, pdf.label) == ({"n", *case.point}, "μμ")
    assert float(load(stored["bare"]).pdf([0.5])[0]) == exactly(3 / 8 * 1.25 + 0.1)
    for change, message in (({"format_version": 3}, "version 3"), ({"basis": "New"}, "no basis")):
        with pytest.raises(ValueError, match=message):
            load(stored["bare"] | change)


@pytest.mark.slow
def test_samples_of_sums_and_products_go_by_name(zfit):
    cos, phi = zfit.Space("cos_theta", -1, 1), zfit.Space("phi", -np.pi, np.pi)
    mass = zfit.Space("mass", 80, 100)
    one, other = (
        afb.pdf.Expansion(afb.bases.DrellYan(), {"A4": 1.0}, obs) for obs in (cos * phi, phi * cos)
    )
    flat = zfit.pdf.Uniform(80, 100, mass)
    for pdf in (
        zfit.pdf.SumPDF([one, other], 0.5),
        zfit.pdf.SumPDF([one, one.copy()], 0.5, obs=phi * cos),
        zfit.pdf.ProductPDF([one, flat], obs=mass * phi * cos),
    ):
        cosines = np.asarray(pdf.sample(10_000)["cos_theta"])
        # The mean is A4 / 4, and the variance less than 0.4.
        assert cosines.mean() == pytest.approx(0.25, abs=4 * (0.4 / 10_000) ** 0.5)
        assert abs(cosines).max() <= 1
