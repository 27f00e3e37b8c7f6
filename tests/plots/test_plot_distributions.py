"""`plot.distribution` with histograms, coefficients and zfit's fits."""

import hist
import numpy as np
import pytest
import zfit
from b_decays import MASS, KPlus
from matplotlib.figure import Figure
from reference import SIGMAS, produce
from scipy import stats

import zfit_afb as afb

X, C = produce(np.random.default_rng(1), 0.2, 20_000)
CHARGE = hist.axis.IntCategory([-1, 1], name="charge")
DRELL_YAN = afb.CoefficientEstimator(
    afb.bases.DrellYan(),
    fixed={"A1": 0.1},
    acceptance={"cos_theta": (-0.8, 0.9)},
    efficiency=lambda c, phi: 1 - 0.7 * c**2 * np.cos(phi) ** 2,
)
ANGLES = afb.generate({"A0": 0.5, "A1": 0.1, "A2": 0.3, "A4": 0.2}, 50_000, DRELL_YAN, rng=1).angles
COEFFICIENTS = DRELL_YAN.estimate(*ANGLES)
COS = hist.axis.Regular(20, -1, 1, name="cos_theta")
PHI = hist.axis.Regular(16, -np.pi, np.pi, name="phi")


def draw(*data, **options):
    figure = Figure()
    artists = afb.plot.distribution(*data, **options, ax=figure.subplots())
    figure.draw_without_rendering()
    return artists


def filled(axes, *columns, weight=None):
    return hist.Hist(*axes, storage="weight").fill(*columns, weight=weight)


def values(artist):
    return artist.get_data().values


def assert_describes(artists, panels=1):
    pulls = [values(artist) for key, artist in artists.items() if key.startswith("pulls")]
    assert len(pulls) == panels
    for each in pulls:
        assert stats.chi2.sf(each @ each, len(each) - 1) > stats.norm.sf(SIGMAS)


@pytest.mark.slow
@pytest.mark.parametrize("weights", [None, np.linspace(0.5, 2, len(X))], ids=["unit", "weights"])
@pytest.mark.parametrize("charged", [False, True])
def test_a_histogram_gives_the_picture_of_its_events(charged, weights):
    model = afb.Model(acceptance=(-1, 0.6) if charged else (-1, 1))
    columns = (X, C) if charged else (X * C,)
    result = afb.MomentsEstimator(model).estimate(*columns, weights=weights)
    axes = [hist.axis.Regular(40, -1, 1), CHARGE][: len(columns)]
    histogram = filled(
        axes, *(c.astype(t) for c, t in zip(columns, (float, int), strict=False)), weight=weights
    )
    events = draw(*columns, weights=weights, result=result, model=model)
    binned = draw(histogram, result=result, model=model, bins=20)
    assert list(binned) == list(events)
    for key in ("model", "even", "pulls"):
        assert values(binned[key]) == pytest.approx(values(events[key]))
    assert len(values(draw(histogram, result=result)["model"])) == 40


def test_with_no_model_the_curve_has_what_the_result_remembers_and_says_so():
    model = afb.Model(afb.shapes.ZPole(0.3), acceptance=(-0.7, 0.7))
    result = afb.MomentsEstimator(model).estimate(X, C)
    bare, full = draw(X, C, result=result), draw(X, C, result=result, model=model)
    assert values(bare["model"]) == pytest.approx(values(full["model"]))
    assert "flat efficiency" in bare["legend"].get_title().get_text()
    assert not full["legend"].get_title().get_text()
    impure = afb.MomentsEstimator(afb.Model(background=afb.Background(0.9, purity_error=0.01)))
    with pytest.warns(afb.AsymmetryWarning, match="pass its model"):
        draw(X, C, result=impure.estimate(X, C))


@pytest.mark.slow
@pytest.mark.parametrize(
    "data",
    [
        ANGLES,
        filled([COS, PHI], *ANGLES),
        filled([PHI, COS], *ANGLES[::-1]),
        filled([hist.axis.Regular(7, -1, 1), PHI], *ANGLES),
        (filled([COS], ANGLES[0]), filled([PHI], ANGLES[1])),
        (filled([hist.axis.Regular(7, -1, 1)], ANGLES[0]), filled([PHI], ANGLES[1])),
        filled([COS, hist.axis.Regular(16, 0, 2 * np.pi, circular=True)], *ANGLES),
    ],
    ids=["events", "2-D", "swapped", "2-D, cut in a bin", "1-D", "1-D, cut in a bin", "0 to 2π"],
)
def test_coefficients_are_projected_on_each_angle(data):
    artists = draw(data, result=COEFFICIENTS, model=DRELL_YAN)
    assert_describes(artists, panels=2)
    assert artists["pulls: phi"].axes.get_xlabel() == r"$\phi$"


@pytest.mark.slow
def test_built_in_bases_need_no_model_and_custom_ones_do():
    basis = afb.bases.KStarLL()
    angles = afb.generate({"F_L": 0.6, "A_FB": 0.1, "S3": 0.1}, 30_000, basis, rng=1).angles
    result = afb.CoefficientEstimator(basis, acceptance=[None, (-0.5, 1), None]).estimate(*angles)
    assert_describes(draw(angles, result=result), panels=3)
    custom = afb.bases.Custom(lambda c: 1 + c * c, {"b": lambda c: c}, (-1, 1))
    result = afb.CoefficientEstimator(custom).estimate(X * C)
    assert_describes(draw(X * C, result=result, model=custom))
    with pytest.raises(ValueError, match="Custom basis"):
        draw(X * C, result=result)


UNCUT = filled([COS], np.linspace(-0.99, 0.99, len(ANGLES[0]))), filled([PHI], ANGLES[1])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (ANGLES, {"model": None}, "with an efficiency"),
        (ANGLES, {"model": afb.bases.DrellYan()}, "with an efficiency"),
        (ANGLES, {"model": afb.bases.Polar()}, "another basis"),
        (ANGLES, {"result": COEFFICIENTS["A4"]}, "whole result"),
        (ANGLES[0], {}, "as a tuple"),
        (ANGLES[0], {"charge": ANGLES[1]}, "no charge"),
        (UNCUT[0], {}, "one for each"),
        (UNCUT, {}, "within the acceptance"),
        (UNCUT, {"weights": ANGLES[0]}, "no weights"),
        (filled([COS, hist.axis.Regular(3, 0, 2 * np.pi)], *ANGLES), {}, "put edges"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        draw(data, **{"result": COEFFICIENTS, "model": DRELL_YAN} | options)


def test_a_result_corrected_by_a_simulation_needs_its_estimator():
    options = {"simulation": afb.Simulation(X * C, X * C, generated={"A_FB": 0.2})}
    for estimator in (
        afb.MomentsEstimator(**options),
        afb.CoefficientEstimator(afb.bases.Polar(), **options),
    ):
        with pytest.raises(ValueError, match="corrected by a Simulation"):
            draw(X * C, result=estimator.estimate(X * C))


def fit(pdf, data):
    kind = zfit.loss.ExtendedUnbinnedNLL if pdf.is_extended else zfit.loss.UnbinnedNLL
    return afb.fit.minimizer().minimize(kind(pdf, data))


@pytest.mark.slow
def test_a_fit_in_mass_angle_and_charge_with_its_components():
    rng = np.random.default_rng(2)
    mass = zfit.Space("mass", 80, 100)
    angular = zfit.Space("cos_theta", -1, 0.8) * zfit.Space("charge", -1, 1)
    asymmetry = zfit.Parameter("asymmetry", 0.0, -0.7, 0.7)
    yields = zfit.Parameter("signal", 18_000), zfit.Parameter("background", 5000)
    signal = [zfit.pdf.Gauss(90.0, 1.0, mass), afb.pdf.ChargeAsymmetry(asymmetry, angular)]
    background = [zfit.pdf.Uniform(80, 100, mass), afb.pdf.Template(angular)]
    pdf = zfit.pdf.SumPDF(
        [
            zfit.pdf.ProductPDF(factors, extended=n, name=n.name)
            for factors, n in zip((signal, background), yields, strict=True)
        ]
    )
    columns = {
        "mass": np.append(rng.normal(90, 1, len(X)), rng.uniform(80, 100, 6000)),
        "cos_theta": np.append(X, rng.uniform(-1, 1, 6000)),
        "charge": np.append(C, rng.choice([-1, 1], 6000)),
    }
    data = zfit.Data(columns, obs=mass * angular)
    result = fit(pdf, data)
    asymmetry.set_value(-0.5)
    x, c = columns["cos_theta"], columns["charge"].astype(int)
    for given in [(data,), (x, c), (filled([COS, CHARGE], x, c),)]:
        artists = draw(*given, result=result)
        assert_describes(artists)
        assert values(artists["component 2"]).sum() == pytest.approx(
            float(yields[1].value()), rel=0.01
        )
        assert artists["component 2"].get_label() == "background"
    assert asymmetry.value() == -0.5


@pytest.mark.slow
def test_fits_in_the_signed_cosine_binned_and_simultaneous():
    obs, y = zfit.Space("y", -0.8, 1), X * C
    pdf = afb.pdf.ForwardBackward(zfit.Parameter("asymmetry", 0.0, -0.7, 0.7), obs)
    data = zfit.Data(y, obs=obs)
    result = fit(pdf, data)
    for given in [(y,), (X, C), (filled([COS], y),), (filled([COS, CHARGE], X, C.astype(int)),)]:
        assert_describes(draw(*given, result=result))
    binned = data.to_binned(9)
    loss = zfit.loss.BinnedNLL(pdf.to_binned(binned.space), binned)
    assert_describes(draw(binned, result=afb.fit.minimizer().minimize(loss)))
    both = afb.fit.minimizer().minimize(zfit.loss.UnbinnedNLL([pdf, pdf], [data, data]))
    assert_describes(draw(data, result=both, model=pdf))
    with pytest.raises(ValueError, match="2 PDFs"):
        draw(data, result=both)


@pytest.mark.slow
def test_a_fit_of_an_expansion():
    obs = zfit.Space("phi", -np.pi, np.pi) * zfit.Space("cos_theta", -0.8, 0.9)
    free = {name: zfit.Parameter(name, 0.2) for name in ("A0", "A2", "A4")}
    pdf = afb.pdf.Expansion(
        afb.bases.DrellYan(),
        free | {"A1": 0.1},
        obs,
        efficiency=lambda c, phi: 1 - 0.7 * c**2 * np.cos(phi) ** 2,
    )
    data = zfit.Data(np.column_stack(ANGLES[::-1]), obs=obs)
    result = fit(pdf, data)
    for given in (data, ANGLES, filled([hist.axis.Regular(7, -1, 1), PHI], *ANGLES)):
        assert_describes(draw(given, result=result), panels=2)


@pytest.mark.parametrize("polar", [False, True])
def test_what_the_estimate_left_out_is_left_out_of_the_plot(polar, tmp_path):
    estimator = afb.CoefficientEstimator(afb.bases.Polar()) if polar else afb.MomentsEstimator()
    y = np.append(X * C, np.nan)
    paths = [tmp_path / "good.csv", tmp_path / "bad.root"]
    np.savetxt(paths[0], y, header="y")
    paths[1].write_bytes(b"root" + bytes(99))
    selection = afb.files.Selection(cos_theta="y")
    with pytest.warns(afb.AsymmetryWarning, match="bad.root"):
        result = afb.files.estimate(
            paths, selection, estimator, invalid="drop", skip_bad_files=True
        )
    for given, options in ((y, {}), (paths, {"selection": selection})):
        artists = afb.plot.distribution(given, result=result, ax=Figure().subplots(), **options)
        assert artists["model"].get_data().values.sum() == pytest.approx(len(X))


def test_a_derived_quantity_has_no_curve():
    derived = afb.MomentsEstimator().estimate(X, C).derive({"2A": lambda a: 2 * a})
    with pytest.raises(ValueError, match="has no curve"):
        afb.plot.distribution(X * C, result=derived)


@pytest.mark.slow
def test_any_observable_of_a_fit_with_its_components():
    decay = KPlus(3000, 6000)
    result = afb.fit.MomentsMinimizer().minimize(decay.loss)
    found = {p.name: entry["value"] for p, entry in result.params.items()}
    masses, edges = np.asarray(decay.data["m"]), np.linspace(5170, 5700, 21)
    peak = found["signal"] * np.diff(stats.norm.cdf(edges, found["mu"], found["sigma"]))
    axes = [hist.axis.Regular(4, -1, 1, name="c"), hist.axis.Regular(40, 5170, 5700, name="m")]
    both = filled(axes, np.asarray(decay.data["cos_theta_l"]), masses)
    for given, obs in ((decay.data, "m"), (masses, MASS), (both, "m"), (both.project("m"), ["m"])):
        artists = draw(given, result=result, obs=obs, bins=20)
        assert_describes(artists)
        assert values(artists["component 1"]) == pytest.approx(peak, rel=1e-3, abs=1e-3)
        assert artists["component 2"].get_label() == "background"
        assert artists["pulls"].axes.get_xlabel() == "m"
    assert_describes(draw(decay.data, result=result, obs=decay.model.space), panels=2)
    window = decay.data.with_obs(zfit.Space("m", 5250, 5310) * zfit.Space("cos_theta_l", -1, 1))
    assert_describes(draw(window, result=result, obs="cos_theta_l"))
    for given, options, message in (
        (masses, {"obs": "mass"}, "one of the fit's m, cos_theta_l"),
        (masses, {"obs": ["m", "cos_theta_l"]}, "several of the fit's zfit.Data"),
        (np.append(masses, np.nan), {"obs": "m"}, "must be finite"),
        (ANGLES, {"obs": "m"}, "that one column"),
        (ANGLES, {"obs": "phi", "result": COEFFICIENTS}, "for a zfit fit"),
    ):
        with pytest.raises(ValueError, match=message):
            draw(given, **{"result": result} | options)


@pytest.mark.slow
def test_a_weighted_fit_with_none_of_our_pdfs_and_the_charge_as_an_observable(rng):
    obs, weights = zfit.Space("t", 0, 5, label="decay time"), rng.uniform(0, 2, 3000)
    data = zfit.Data(rng.exponential(0.3, 3000), obs=obs, weights=weights)
    result = fit(zfit.pdf.Exponential(zfit.Parameter("rate", -3.0), obs), data)
    with pytest.raises(ValueError, match="name the observable"):
        draw(data, result=result)
    artists = draw(data.with_obs(zfit.Space("t", 0, 1)), result=result, obs="t")
    assert_describes(artists)
    assert artists["pulls"].axes.get_xlabel() == "decay time"
    both = zfit.Space("x", 0, 1) * zfit.Space("charge", -1, 1)
    data = zfit.Data(np.column_stack([X, C > 0]), obs=both)
    result = fit(afb.pdf.ChargeAsymmetry(zfit.Parameter("A", 0.0, -0.7, 0.7), both), data)
    artists = draw(data, result=result, obs="charge")
    assert_describes(artists)
    assert values(artists["model"]) / np.sum(X > 0) == pytest.approx([0.4, 0.6], abs=0.02)
