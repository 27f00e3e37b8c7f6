"""What goes into a `CoefficientEstimator`, and what can be done with its results."""

import json
import pickle

import dask.array as da
import hist
import numpy as np
import pytest
from angular_cases import CASES, LOW_Q2, draw, k_star, sculpted

import zfit_afb as afb

METHODS = ("plain", "optimal", "exact")
POLAR, DRELL_YAN, K_STAR = afb.bases.Polar(), afb.bases.DrellYan(), afb.bases.KStarLL()
RNG = np.random.default_rng(1)
ANGLES, MASS = draw("DrellYan", RNG, 30_000), RNG.uniform(0, 3, 30_000)
W = RNG.uniform(0.5, 1.5, 30_000)
ESTIMATOR = afb.CoefficientEstimator(DRELL_YAN)


@pytest.mark.parametrize("method", METHODS)
def test_a_scan_is_the_estimate_in_each_bin(method):
    estimator = afb.CoefficientEstimator(DRELL_YAN, method=method)
    with pytest.warns(afb.AsymmetryWarning, match="1 of 3 bins"):
        scan = estimator.estimate_binned(*ANGLES, by=MASS, axes=[1, 2, 3, 4], weights=W)
    for i in range(2):
        own = (i + 1 <= MASS) & (i + 2 > MASS)
        alone = estimator.estimate(*ANGLES[:, own], weights=W[own])
        assert scan[i].values() == pytest.approx(alone.values(), abs=1e-9)
        block = scan.covariance()[8 * i : 8 * i + 8, 8 * i : 8 * i + 8]
        assert block == pytest.approx(alone.covariance(), abs=1e-10)
        assert scan["A4"][i].value == scan.values()[i, 4]
    assert not scan.covariance()[:8, 8:16].any()
    assert scan[2].flags == ("no_estimate",)
    assert scan["A0"].n_outside == np.sum(MASS < 1)
    assert len(scan.to_dataframe().query("coefficient == 'A2'")) == 3


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", CASES)
def test_summaries_add_and_save(tmp_path, name, method):
    angles = draw(name, np.random.default_rng(2), 30_000, efficiency=sculpted)
    estimator = afb.CoefficientEstimator(
        getattr(afb.bases, name)(), method=method, efficiency=sculpted
    )
    parts = [estimator.summarize(*angles[:, i::3], weights=W[i::3]) for i in range(3)]
    (parts[0] + pickle.loads(pickle.dumps(parts[1]))).save(tmp_path / "two.afb")
    result = (afb.load_summary(tmp_path / "two.afb") + parts[2]).estimate()
    direct = estimator.estimate(*angles, weights=W)
    assert result.errors() == pytest.approx(direct.errors(), rel=0.025)
    # Two estimates from the same events differ by the error that the coarser one adds.
    spread = np.sqrt(abs(result.errors() ** 2 - direct.errors() ** 2)) + 0.01 * direct.errors()
    assert np.all(abs(result.values() - direct.values()) < 4 * spread)
    assert (result.n_events, result.p_value) == (30_000, pytest.approx(direct.p_value))


def test_binned_summaries_add():
    parts = [
        ESTIMATOR.summarize_binned(*ANGLES[:, i::2], by=MASS[i::2], axes=[0, 1, 3]) for i in (0, 1)
    ]
    direct = ESTIMATOR.estimate_binned(*ANGLES, by=MASS, axes=[0, 1, 3])
    assert abs((sum(parts).estimate().values() - direct.values()) / direct.errors()).max() < 0.1


@pytest.mark.parametrize(
    "options",
    [
        {"method": "plain"},
        {"fixed": {"A7": 0}},
        {"acceptance": {"phi": (0, 3)}},
        {"efficiency": sculpted},
    ],
    ids=lambda options: next(iter(options)),
)
def test_summaries_of_other_estimators_do_not_add(options):
    other = afb.CoefficientEstimator(DRELL_YAN, **options).summarize(*ANGLES[:, :10])
    with pytest.raises(ValueError, match="cannot add"):
        ESTIMATOR.summarize(*ANGLES[:, :10]) + other


def test_nor_do_those_of_other_fixed_values_or_of_a_single_asymmetry():
    one, two = (afb.CoefficientEstimator(POLAR, method="exact", fixed={"A0": a}) for a in (0, 0.1))
    for other in (two, afb.MomentsEstimator(method="exact")):
        with pytest.raises(ValueError, match="cannot add"):
            one.summarize(ANGLES[0]) + other.summarize(ANGLES[0])


def test_other_containers_give_the_same(zfit):
    expected = ESTIMATOR.estimate(*ANGLES, weights=W).values()
    space = zfit.Space("phi", -np.pi, np.pi) * zfit.Space("cos_theta", -1, 1)
    for result in (
        ESTIMATOR.estimate(*(da.from_array(x, 7000) for x in ANGLES), weights=W),
        ESTIMATOR.estimate(zfit.Data(ANGLES[::-1].T, obs=space, weights=W)),
        ESTIMATOR.estimate(list(ANGLES[0]), ANGLES[1] % (2 * np.pi), weights=W),
    ):
        assert result.values() == pytest.approx(expected, abs=1e-10)


def test_the_limits_of_zfit_data_are_an_acceptance(zfit):
    data = zfit.Data(ANGLES[0], obs=zfit.Space("x", -0.8, 0.6))
    expected = afb.CoefficientEstimator(POLAR, acceptance=(-0.8, 0.6)).estimate(ANGLES[0])
    assert afb.CoefficientEstimator(POLAR).estimate(data).values() == pytest.approx(
        expected.values()
    )


def test_bad_values_are_refused_or_counted():
    x, phi = ANGLES.copy()
    x[[7, 20_000]], phi[9] = np.nan, 90
    with pytest.raises(ValueError, match=r"cos_theta.*2 event\(s\), first at index 7"):
        ESTIMATOR.estimate(x, ANGLES[1])
    with pytest.raises(ValueError, match="radians"):
        ESTIMATOR.estimate(ANGLES[0], phi)
    result = ESTIMATOR.estimate(x, phi, invalid="drop")
    assert (result.n_events, result["A0"].n_dropped) == (29_997, 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ESTIMATOR.estimate(ANGLES[0]), "takes 2 angle"),
        (lambda: ESTIMATOR.estimate(ANGLES[0], ANGLES[1, :5]), "5 entries"),
        (lambda: ESTIMATOR.estimate([], []), "no events"),
        (lambda: ESTIMATOR.estimate(*ANGLES, weights=-1), "negative weights"),
        (
            lambda: ESTIMATOR.estimate(hist.Hist.new.Reg(2, -1, 1).Double()),
            "one for each",
        ),
        (lambda: ESTIMATOR.forecast({"A4": 5}, 100), "negative somewhere"),
        (lambda: afb.combine(map(ESTIMATOR.estimate(*ANGLES).__getitem__, ["A0", "A2"])), "A0, A2"),
        (
            lambda: afb.CoefficientEstimator(
                DRELL_YAN, efficiency=lambda x, phi: np.where(phi > 4, 0.8, 1)
            ).estimate(ANGLES[0], ANGLES[1] % (2 * np.pi)),
            "give both from -π to π",
        ),
        (lambda: ESTIMATOR.forecast({}, 0), "positive number"),
        (lambda: afb.CoefficientEstimator(POLAR, method="linear"), "method"),
        (lambda: afb.CoefficientEstimator(POLAR, fixed={"F_L": 1}), "has A_FB, A0"),
        (lambda: afb.CoefficientEstimator(POLAR, fixed={"A0": 0, "A_FB": 0}), "no coefficient"),
        (lambda: afb.CoefficientEstimator(POLAR, fixed={"A0": 3}).estimate([0.1]), "negative"),
        (lambda: afb.CoefficientEstimator(POLAR, acceptance=(0, 2)), "within the ranges"),
        (lambda: afb.CoefficientEstimator(POLAR, efficiency=lambda x: x), "not negative"),
        (
            lambda: afb.CoefficientEstimator(POLAR, efficiency=lambda x: x > 0).estimate([-0.5]),
            "zero efficiency",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_result_prints_converts_and_pickles():
    estimator = afb.CoefficientEstimator(POLAR, fixed={"A0": 0.5}, acceptance=(-0.9, 0.9))
    result = estimator.estimate(ANGLES[0])
    assert f"A_FB         {result['A_FB']}" in repr(result)
    assert "Assumed: Polar basis, A0 = 0.5, cos_theta -0.9 to 0.9" in repr(result)
    with pytest.raises(KeyError, match="free coefficients are A_FB"):
        result["A0"]
    result = pickle.loads(pickle.dumps(ESTIMATOR.estimate(*ANGLES)))
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert np.sqrt(np.diag(stored["covariance"])) == pytest.approx(result.errors())
    assert stored["coefficients"]["A2"]["value"] == result["A2"].value


def test_bins_of_one_coefficient_combine():
    scan = ESTIMATOR.estimate_binned(*ANGLES, by=MASS, axes=[0, 1, 2, 3])["A0"]
    mean, precision = afb.combine(scan), scan.errors() ** -2
    assert mean.value == pytest.approx(precision @ scan.values() / precision.sum())
    assert mean.error == pytest.approx(precision.sum() ** -0.5)
    assert mean.chi2 == pytest.approx(precision @ (scan.values() - mean.value) ** 2)
    assert mean.physical_range == scan[0].physical_range


def test_a_constraint_has_the_covariance(zfit, rng):
    result = afb.CoefficientEstimator(K_STAR).estimate(*draw("KStarLL", rng, 5000))
    parameters = afb.fit.parameter(result, "b_")
    assert (parameters["F_L"].name, float(parameters["F_L"].upper)) == ("b_F_L", 1)
    assert [float(p.value()) for p in parameters.values()] == pytest.approx(result.values())
    for names in (result.names, ("S5", "F_L")):
        constraint = afb.fit.constraint(result, {name: parameters[name] for name in names})
        before, index = float(constraint.value()), [result.names.index(name) for name in names]
        with zfit.param.set_values(parameters.values(), result.values() + 0.01):
            rise = float(constraint.value()) - before
        precision = np.linalg.inv(result.covariance()[np.ix_(index, index)])
        assert rise == pytest.approx(0.01**2 * precision.sum() / 2)


@pytest.mark.slow
def test_a_scan_of_coefficients_constrains_a_prediction(zfit):
    scan = ESTIMATOR.estimate_binned(*ANGLES, by=MASS, axes=[0, 1, 2, 3])
    assert afb.fit.parameter(scan)[2]["A1"].name == "A1_2"
    a0 = zfit.Parameter("a0", 0.1)
    constraint = afb.fit.constraint(
        scan, [{"A0": zfit.ComposedParameter(f"c{i}", lambda a: a, params=[a0])} for i in range(3)]
    )
    loss = zfit.loss.SimpleLoss(lambda _: constraint.value(), [a0], errordef=0.5)
    afb.fit.minimizer().minimize(loss)
    assert float(a0.value()) == pytest.approx(afb.combine(scan["A0"]).value, abs=1e-4)


def test_an_unphysical_result_seeds_a_point_with_a_positive_density(zfit):
    angles = draw("KStarLL", np.random.default_rng(3), 60)
    with pytest.warns(afb.UnphysicalWarning):
        result = afb.CoefficientEstimator(K_STAR, method="plain").estimate(*angles)
    measured = dict(zip(result.names, result.values(), strict=True))
    start = {name: float(p.value()) for name, p in afb.fit.parameter(result).items()}
    everywhere = draw("KStarLL", np.random.default_rng(4), 2000)
    assert k_star(measured, *everywhere).min() < 0 < k_star(start, *everywhere).min()


def test_generated_events_follow_the_independent_generator():
    from scipy.stats import ks_2samp

    estimator = afb.CoefficientEstimator(K_STAR, efficiency=sculpted)
    ours = np.array(afb.generate(LOW_Q2, 40_000, estimator, rng=1).angles)
    theirs = draw("KStarLL", np.random.default_rng(5), 40_000, efficiency=sculpted)
    for view in (*np.eye(3), [1, 1, 0.3]):
        assert ks_2samp(view @ ours, view @ theirs).pvalue > 1e-3


def test_toys_compare_coefficients_and_show_what_a_wrong_a0_does():
    estimators = {"free": afb.CoefficientEstimator(POLAR), "A0 = 0": afb.MomentsEstimator()}
    study = afb.toys.study(estimators, {"A_FB": 0.2, "A0": 1.2}, 1000, 200, model=POLAR, rng=1)
    summary = study.summary
    assert list(summary.index) == [("free", "A_FB"), ("free", "A0"), ("A0 = 0", "A_FB")]
    assert abs(summary.loc["free", "pull_mean"]).max() < 4 / np.sqrt(200)
    assert abs(summary.loc["free", "pull_width"] - 1).max() < 4 / np.sqrt(400)
    assert summary.loc[("A0 = 0", "A_FB"), "pull_mean"] > 1
    assert "coefficient" in repr(study)
    with pytest.raises(ValueError, match="no true value for A0"):
        afb.toys.study([estimators["free"]], 0.1, 100, 2, model=afb.Model())


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_exact_is_zfits_own_fit(zfit, name):
    basis = getattr(afb.bases, name)()
    angles = draw(name, np.random.default_rng(6), 5000, efficiency=sculpted)
    optimal, exact = (
        afb.CoefficientEstimator(basis, method=method, efficiency=sculpted).estimate(*angles)
        for method in ("optimal", "exact")
    )
    obs = zfit.dimension.combine_spaces(*(zfit.Space(n, *r) for n, r in basis.ranges.items()))
    parameters = afb.fit.parameter(optimal)
    pdf = afb.pdf.Expansion(basis, parameters, obs, efficiency=sculpted)
    fit = afb.fit.minimizer().minimize(zfit.loss.UnbinnedNLL(pdf, zfit.Data(angles.T, obs=obs)))
    values = [fit.params[parameter]["value"] for parameter in parameters.values()]
    assert abs((exact.values() - values) / exact.errors()).max() < 0.01
    errors = [entry["error"] for entry in fit.hesse(list(parameters.values())).values()]
    assert exact.errors() == pytest.approx(errors, rel=0.01)


def test_a_summary_of_coefficients_gives_no_loss(zfit):
    summary = afb.CoefficientEstimator(POLAR, method="exact").summarize(ANGLES[0])
    with pytest.raises(TypeError, match="on their result"):
        afb.fit.loss(summary, zfit.Parameter("a", 0))
