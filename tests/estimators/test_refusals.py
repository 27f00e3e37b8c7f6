"""Calls that make no sense say what is wrong with them."""

import dask.array as da
import hist
import numpy as np
import pytest

import zfit_afb as afb
from zfit_afb.files import Selection

Y = np.resize([0.5, -0.5, 0.7, -0.7], 100)
LINEAR = afb.MomentsEstimator()
RESULT = LINEAR.estimate(Y)
NOTHING = afb.Result(
    np.nan, np.nan, n_events=0, method="linear", physical_range=(-1, 1), flags=("no_estimate",)
)
SCAN = LINEAR.estimate_binned(Y, by=0, axes=[0, 1])
LEPTONS = {"lepton1": list("abcd"), "lepton2": list("efgh")}
LAZY = da.from_array(Y, 50)


def filled(values, *edges):
    return hist.Hist(hist.axis.Variable(edges), data=np.array(values, dtype=float))


def estimate(histogram, **model):
    return afb.MomentsEstimator(afb.Model(**model)).estimate(histogram)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: afb.goodness_of_fit(Y, bins=1001), "at most 1000"),
        (lambda: Selection(cos_theta=1), "must be text"),
        (lambda: Selection(cos_theta="x", where="x in y"), "not allowed"),
        (lambda: Selection(lepton1="abc", lepton2="def"), "four expressions"),
        (lambda: Selection(cos_theta="x", **LEPTONS), "not both"),
        (lambda: Selection(cos_theta="0.5"), "no column"),
        (lambda: afb.files.estimate([], Selection(cos_theta="x")), "no file"),
        (lambda: LINEAR.estimate_binned(Y, by=Y, axes=hist.axis.StrCategory("a")), "hold numbers"),
        (lambda: LINEAR.estimate_binned(Y, by=Y, axes=5), "axes must be"),
        (lambda: LINEAR.estimate(np.array([0.5, "a"], object)), "'a' at index 1"),
        (lambda: LINEAR.estimate([0.5, {}]), "real numbers"),
        (lambda: LINEAR.estimate(LAZY.reshape(2, 50)), "one number per event"),
        (lambda: LINEAR.estimate(LAZY[LAZY > 0], weights=np.ones(50)), "same chunks"),
        (lambda: LINEAR.estimate((LAZY * np.repeat([1, 3], 50))[LAZY > 0]), "within its chunk"),
        (lambda: LINEAR.estimate(filled([5, np.nan], -1, 0, 1)), "finite content"),
        (
            lambda: estimate(filled([5, 5], -1, 0, 1), efficiency=filled([1], 0, 1)),
            "outside the map",
        ),
        (
            lambda: estimate(filled([5, 5], -1, 0, 1), efficiency=lambda x, c: x > 0),
            "zero efficiency",
        ),
        (
            lambda: afb.estimate_jointly(filled([5], 0, 1), signal_probability=1),
            "events themselves",
        ),
        (lambda: afb.Model(acceptance=(-1, 0), efficiency=filled([1], 0, 1)), "misses acceptance"),
        (
            lambda: estimate(Y, background=afb.Background(0.9, density=lambda x, c: 0)),
            "is 0 in all",
        ),
        (lambda: afb.PolynomialEfficiency([]), "constant term"),
        (lambda: afb.Model(efficiency=0.9), "function of"),
        (lambda: afb.Model(efficiency=hist.Hist(*[hist.axis.Regular(2, -1, 1)] * 3)), "3 axes"),
        (lambda: afb.Model(efficiency=hist.Hist(hist.axis.Regular(2, 1, -1))), "must ascend"),
        (lambda: afb.Model(background=0.9), "must be a Background"),
        (lambda: afb.Model(min_efficiency=-1), "not be negative"),
        (lambda: afb.Model(afb.shapes.ZPole), "like ZPole"),
        (lambda: afb.kinematics.collins_soper(Y, Y, 1), "must be a vector"),
        (lambda: afb.plot.pulls([np.nan]), "at least two"),
        (lambda: afb.plot.comparison({}), "nothing to compare"),
        (lambda: SCAN.seed([]), "as many parameters"),
        (lambda: RESULT.seed(0.5), "can be seeded"),
        (lambda: afb.combine([NOTHING]), "no estimate"),
        (lambda: afb.toys.study(["linear"], 0, 9, 9), "one or more estimators"),
        (lambda: afb.toys.study([LINEAR, LINEAR], 0, 9, 9), "same method"),
        (lambda: LINEAR.summarize(Y) + RESULT, "unsupported operand"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_message_names_the_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_in_zfit(zfit):
    obs, asymmetry = zfit.Space("y", -1, 1), zfit.Parameter("a", 0.9, 0.8, 1)
    summary = afb.MomentsEstimator(method="exact").summarize(Y)
    wide = zfit.Data(np.zeros((2, 3)), obs=obs * zfit.Space("b", -1, 1) * zfit.Space("c", -1, 1))
    for call, message in [
        (lambda: RESULT.seed(asymmetry), "leave nothing"),
        (lambda: NOTHING.seed(asymmetry), "cannot seed"),
        (lambda: afb.fit.constraint(NOTHING, asymmetry), "no bin holds"),
        (lambda: afb.fit.constraint(SCAN, [asymmetry] * 2), "must be 1 parameter"),
        (lambda: afb.fit.loss(summary, asymmetry, purity=asymmetry), "has a purity_error"),
        (lambda: afb.pdf.from_model(afb.Model(), 0.1, obs, purity=0.5), "with a Background"),
        (lambda: afb.pdf.Template("y"), "zfit.Space with limits"),
        (lambda: LINEAR.estimate(wide), "with_obs"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("x\n0.5\n", "--cos-theta x --purity-error 0.1", "needs --purity"),
        ("x\n0.5\n", "--cos-theta x --method counting --errors analytic", "is for the methods"),
        ("x\n0.5\n", "--cos-theta x --plot none/a.png", "no folder"),
        ("x\n0.5\n", "--lepton1 pair_pt,x,x,x --lepton2 x,x,x,x", "cannot depend"),
        ("1,2\nx,y\n0.5,1\n", "--cos-theta x", "numbers above the header"),
    ],
)
def test_on_the_command_line(cli, tmp_path, content, options, message):
    (tmp_path / "a.csv").write_text(content)
    code, _, err = cli("estimate", tmp_path / "a.csv", *options.split())
    assert code == 2
    assert message in err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e: afb.files.estimate("h.root:h", e), "pass the estimator as estimator="),
        (lambda e: afb.files.summarize("h.root:h", None, e.model), "estimator must be one such"),
        (lambda e: e.estimate_binned([0.1], by=None, axes=[0, 1]), "by must hold"),
        (lambda e: afb.estimate_jointly([0.1], signal_probability=None), "must hold a number"),
    ],
)
def test_an_argument_that_is_missing_or_misplaced_is_named(call, message):
    with pytest.raises(TypeError, match=message):
        call(afb.MomentsEstimator())


def test_a_joint_estimate_says_that_it_leaves_out_the_errors_of_a_map(rng):
    table = hist.Hist(hist.axis.Regular(4, -1, 1), storage="weight", data=[[0.8, 1e-4]] * 4)
    y = afb.generate(0.1, 3000, rng=rng, signed=True).cos_theta
    with pytest.warns(afb.AsymmetryWarning, match="takes the efficiency map as exact"):
        afb.estimate_jointly(
            y, signal_probability=rng.random(3000), model=afb.Model(efficiency=table)
        )
