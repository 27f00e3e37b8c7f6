"""Functions of a result's values, against their derivatives by hand and against toys."""

import pickle

import numpy as np
import pytest
from reference import signed

import zfit_afb as afb

Y = signed(np.random.default_rng(1), 0.2, 30_000)
BY = np.arange(len(Y)) % 3


def scan(estimator, weights=None):
    return estimator.estimate_binned(Y, by=BY, axes=range(4), weights=weights)


def test_p5_prime_with_its_correlation_and_a_variation():
    basis = afb.bases.KStarLL()
    angles = afb.generate({"F_L": 0.6, "S5": -0.2}, 20_000, basis, rng=1).angles
    estimator = afb.CoefficientEstimator(basis)
    members = [estimator.estimate(*angles, weights=1 + e * angles[1] ** 2) for e in (0.2, -0.2)]
    result = estimator.estimate(*angles).with_variation("efficiency", members)
    f, s = basis.names.index("F_L"), basis.names.index("S5")

    def p5(a):
        return a[s] / np.sqrt(a[f] * (1 - a[f]))

    found = pickle.loads(pickle.dumps(result.derive({"P5'": p5, "F_L": lambda a: a[f]})))
    a = result.values()
    gradient = np.zeros(len(a))
    gradient[[f, s]] = p5(a) * (2 * a[f] - 1) / (2 * a[f] * (1 - a[f])), p5(a) / a[s]
    matrix = np.array([gradient, np.eye(len(a))[f]])
    expected = matrix @ result.covariance("statistical") @ matrix.T
    assert (found["P5'"].value, found["P5'"].n_events) == (p5(a), 20_000)
    np.testing.assert_allclose(found.covariance("statistical"), expected, rtol=1e-5)
    shifts = [p5(each.values()) - p5(a) for each in members]
    np.testing.assert_allclose(found.shifts("efficiency")["shift"]["P5'"], shifts)


def test_a_difference_between_bins_loses_what_they_share():
    estimator = afb.MomentsEstimator()
    result = scan(estimator).with_variation("tilt", scan(estimator, 1 + 0.03 * Y))
    found = result.derive({"gap": lambda a: a[2] - a[0], "mean": lambda a: (a[2] + a[0]) / 2})
    variances = result.covariance("statistical").diagonal()
    assert found["gap"].statistical_error == pytest.approx(np.sqrt(variances[0] + variances[2]))
    assert found.covariance("statistical")[0, 1] == pytest.approx((variances[2] - variances[0]) / 2)
    assert found["gap"].systematic_error < 0.05 * found["mean"].systematic_error
    assert found["gap"].n_events == 20_000
    assert found["gap"].interval()[1] == pytest.approx(found["gap"].value + found["gap"].error)


def test_a_value_for_each_bin_gives_a_scan_that_combines():
    result = scan(afb.CoefficientEstimator(afb.bases.Polar()))
    found = result.derive({"A4": lambda a: 8 / 3 * a[:, 0]})
    np.testing.assert_allclose(found["A4"].errors(), 8 / 3 * result["A_FB"].errors())
    assert afb.combine(found["A4"]).value == pytest.approx(
        8 / 3 * afb.combine(result["A_FB"]).value
    )
    mixed = result.derive({"A4": lambda a: 8 / 3 * a[:, 0], "first": lambda a: a[0, 0]})
    assert (mixed["A4"].shape, mixed["first"].error) == (
        (3,),
        pytest.approx(result[0]["A_FB"].error),
    )
    assert (
        result[0]["A0"].derive({"F_L": lambda a: a / 2})["F_L"].value == result.values()[0, 1] / 2
    )


def test_only_what_needs_an_empty_bin_has_no_estimate():
    with pytest.warns(afb.AsymmetryWarning, match="no events"):
        result = afb.MomentsEstimator().estimate_binned(Y, by=BY, axes=range(5))
    with pytest.warns(afb.AsymmetryWarning, match="no events"):
        found = result.derive({"some": lambda a: a[0] + a[1], "all": np.sum})
    assert (found["some"].flags, found["all"].flags) == ((), ("no_estimate",))
    assert found["some"].error == pytest.approx(np.hypot(*result.errors()[:2]))


@pytest.mark.parametrize("function", [lambda a: 1 / (a[0] - a[1]), lambda a: (a[0] - a[1]) ** 2])
def test_a_quantity_that_bends_within_its_error_is_flagged(function):
    with pytest.warns(afb.AsymmetryWarning, match="bends"):
        found = scan(afb.MomentsEstimator()).derive({"fine": np.mean, "bent": function})
    assert (found["fine"].flags, found["bent"].flags, found.valid) == ((), ("nonlinear",), False)


def test_mistakes():
    result = scan(afb.MomentsEstimator())
    with pytest.raises(ValueError, match=r"'steps' must return one number, or one for each bin"):
        result.derive({"steps": np.diff})
    with pytest.raises(TypeError, match="dict of functions"):
        result.derive(np.mean)


def test_a_function_at_its_very_minimum_is_flagged():
    result = afb.Result(0.0, 0.125, n_events=100, method="linear", physical_range=(-1, 1))
    with pytest.warns(afb.AsymmetryWarning):
        assert result.derive({"square": lambda a: a * a})["square"].flags == ("nonlinear",)


def test_the_dict_has_every_error_and_every_correlation():
    model = afb.Model(background=afb.Background(0.8, purity_error=0.1))
    result = afb.MomentsEstimator(model).estimate(Y)
    (entry,) = result.derive({"2A": lambda a: 2 * a}).to_dict()["coefficients"].values()
    assert entry["purity_error"] == pytest.approx(2 * result.purity_error)
    scan = afb.MomentsEstimator().estimate_binned(Y, by=BY, axes=range(4))
    rest = scan.derive({"rest": lambda a: a - a.mean()})["rest"]
    assert rest.to_dict()["covariance"] == rest.covariance().tolist()


def scan_of(rng, asymmetry, bins, events):
    y = signed(rng, asymmetry, bins * events)
    return afb.MomentsEstimator().estimate_binned(
        y, by=np.arange(len(y)) % bins, axes=range(bins + 1)
    )


def test_a_sum_of_squares_is_flagged_while_the_noise_biases_it(rng):
    """With errors σ in n bins the bias is σ²/2A, and the error σ/√n."""
    rms = {"rms": lambda a: np.sqrt(np.mean(a * a))}
    with pytest.warns(afb.AsymmetryWarning, match="bends"):
        assert scan_of(rng, 0.15, 100, 1000).derive(rms)["rms"].flags == ("nonlinear",)
    assert scan_of(rng, 0.3, 4, 20_000).derive(rms)["rms"].valid


def test_a_product_of_two_values_near_0_is_flagged(rng):
    """Its variance is that of the first order plus σ⁴, and no single value bends it."""
    found = scan_of(rng, 0.1, 2, 5000)
    (a, b), (error, _) = found.values(), found.errors()
    with pytest.warns(afb.AsymmetryWarning, match="bends"):
        found.derive({"product": lambda v: (v[0] - a) * (v[1] - b + error)})
    assert found.derive({"product": lambda v: (v[0] - a) * (v[1] - b + 4 * error)}).valid


@pytest.mark.parametrize(
    "bend",
    [lambda u, v: u * u - v * v, lambda u, v: u**3 - 3 * u * v * v, lambda u, v: u * v],
    ids=["saddle", "cubic", "product"],
)
@pytest.mark.parametrize("slope", [0, 1])
def test_a_bend_across_the_gradient_that_has_no_bias(rng, bend, slope):
    found = scan_of(rng, 0.1, 3, 5000)

    def function(a):
        along, u, v = (a - found.values()) / found.errors()
        return slope * along + bend(u, v)

    with pytest.warns(afb.AsymmetryWarning, match="bends"):
        found.derive({"x": function})
