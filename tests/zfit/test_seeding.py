"""Every kind of result seeds zfit parameters."""

import numpy as np
import pytest
from angular_cases import draw
from reference import produce

import zfit_afb as afb

(Y,) = draw("Polar", np.random.default_rng(1), 6000)
POLAR = afb.CoefficientEstimator(afb.bases.Polar())
BINS = {"by": np.arange(6000), "axes": [0, 2000, 6000]}


def joint():
    rng = np.random.default_rng(2)
    return afb.estimate_jointly(*produce(rng, 0.2, 6000), signal_probability=rng.random(6000))


RESULTS = {
    "one": lambda: afb.MomentsEstimator().estimate(Y[:300]),
    "scan": lambda: afb.MomentsEstimator(afb.Model(afb.shapes.ZPole(0.6))).estimate_binned(
        Y, **BINS
    ),
    "combination": lambda: afb.combine(RESULTS["scan"]()),
    "coefficients": lambda: POLAR.estimate(Y),
    "scan of coefficients": lambda: POLAR.estimate_binned(Y, **BINS),
    "derived": lambda: POLAR.estimate(Y).derive({"F_L": lambda c: c[1] / 2}),
    "derived scan": lambda: POLAR.estimate_binned(Y, **BINS).derive({"F_L": lambda c: c[:, 1] / 2}),
    "joint": joint,
}


def leaves(tree):
    if isinstance(tree, dict | list):
        return [
            p
            for branch in (tree.values() if isinstance(tree, dict) else tree)
            for p in leaves(branch)
        ]
    return [tree]


@pytest.mark.filterwarnings("ignore::zfit_afb.GoodnessOfFitWarning")
@pytest.mark.parametrize("kind", RESULTS)
def test_every_result_makes_parameters_and_seeds_them_again(zfit, kind):
    result = RESULTS[kind]()
    if kind == "joint":
        expected = [(each.value, each.error) for each in (result.signal, result.background)]
    else:
        expected = np.column_stack([np.ravel(result.values()), result.budget().loc["total"]])
    parameters = afb.fit.parameter(result)
    for _ in range(2):
        found = [(float(p.value()), p.stepsize) for p in leaves(parameters)]
        assert np.array(found) == pytest.approx(np.array(expected))
        for parameter in leaves(parameters):
            parameter.set_value(0.01)
            parameter.stepsize = 1
        result.seed(parameters)
    assert len({p.name for p in leaves(parameters)}) == len(expected)
    assert [p.has_limits for p in leaves(parameters)] == ["derived" not in kind] * len(expected)


def test_a_bin_with_no_estimate_leaves_its_coefficients_alone(zfit):
    with pytest.warns(afb.AsymmetryWarning):
        scan = POLAR.estimate_binned(Y, by=np.arange(6000), axes=[0, 6000, 7000])
    parameters = [{"A0": zfit.Parameter(f"A0_{i}", 1.0), "A_FB": 0.2} for i in range(2)]
    scan.seed(parameters)
    assert [float(each["A0"]) for each in parameters] == [scan[0]["A0"].value, 1.0]
    with pytest.raises(TypeError, match="a list with an entry for each of its 2 bins"):
        scan.seed(parameters[0])


def test_a_composed_parameter_is_refused_before_any_is_set_and_the_cure_works(zfit):
    result, scan = POLAR.estimate(Y), POLAR.estimate_binned(Y, **BINS)
    a_fb, f_l = zfit.Parameter("A_FB", 0.0), zfit.Parameter("F_L", 0.9)
    a0 = zfit.ComposedParameter("twice", lambda f_l: 2 * f_l, params=[f_l], unpack_params=True)
    for seed in (
        lambda: result["A0"].seed(a0),
        lambda: result.seed([a_fb, a0]),
        lambda: scan["A0"].seed([a_fb, a0]),
        lambda: scan.seed([{"A_FB": a_fb}, {"A0": a0}]),
        lambda: joint().seed([a_fb, a0]),
    ):
        with pytest.raises(TypeError, match=r"'twice'.*derive"):
            seed()
    assert float(a_fb) == 0
    result.derive({"F_L": lambda c: c[1] / 2}).seed({"F_L": f_l})
    assert float(a0.value()) == pytest.approx(result["A0"].value)
