"""Our constraints within larger fits. The right errors come from NumPy alone."""

import numpy as np
import pytest
from reference import h, likelihood_root, run_python, signed

import zfit_afb as afb

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(EXPERIMENTAL|experimental|somewhat new|root finding)"
)
EXACT = afb.MomentsEstimator(method="exact")
IMPURE = afb.Model(background=afb.Background(0.8, purity_error=0.05))
RNG = np.random.default_rng(1)
Y, OTHER = signed(RNG, 0.4, 4000), signed(RNG, 0.4, 3000)
MASSES, W = RNG.normal(size=3000), RNG.uniform(1, 9, 3000)


def information(y, w=1.0, at=None):
    """Return the sum of w times the squared score of A."""
    at = likelihood_root(h(y)) if at is None else at
    return np.sum(w * (h(y) / (1 + at * h(y))) ** 2)


def weighted_masses(zfit, constraints=()):
    obs, mu = zfit.Space("m", -9, 9), zfit.Parameter("mu", 0, -1, 1)
    data = zfit.Data(MASSES, obs=obs, weights=W)
    return mu, zfit.loss.UnbinnedNLL(zfit.pdf.Gauss(mu, 1, obs), data, constraints=constraints)


def minimum(loss):
    result = afb.fit.minimizer().minimize(loss)
    assert result.valid
    return result


def error(result, parameter, weightcorr=None, method="minuit_hesse"):
    return result.covariance([parameter], method, weightcorr=weightcorr).item() ** 0.5


@pytest.mark.slow
def test_a_summary_keeps_its_error_beside_weighted_data(zfit):
    asymmetry, (mu, masses) = zfit.Parameter("A", 0.3, -0.75, 0.75), weighted_masses(zfit)
    result = minimum(afb.fit.loss(EXACT.summarize(Y), asymmetry) + masses)
    right = information(Y) ** -0.5
    residuals = MASSES - np.average(MASSES, weights=W)
    asymmetry.set_value(0.0)  # As a later fit would.
    assert result.hesse()[asymmetry]["error"] == pytest.approx(right, rel=2e-3)
    assert error(result, mu) == pytest.approx(np.linalg.norm(W * residuals) / W.sum(), rel=2e-3)
    assert error(result, asymmetry, "sumw2") == pytest.approx(right, rel=2e-3)
    assert error(result, mu, "sumw2") == pytest.approx(np.linalg.norm(W) / W.sum(), rel=2e-3)
    assert result.covariance([asymmetry], "hesse_np").item() == pytest.approx(right**2, rel=4e-3)
    zfit.param.set_values([asymmetry, mu], result)
    for method in ("minuit_minos", "zfit_errors"):
        profile = result.errors(method=method, name=method)[0]
        half = [(profile[p]["upper"] - profile[p]["lower"]) / 2 for p in (asymmetry, mu)]
        # As the manual says, a profile knows nothing of the weights.
        assert half == pytest.approx([right, W.sum() ** -0.5], rel=0.01)


@pytest.mark.slow
def test_weighted_events_and_constraints_measure_one_asymmetry(zfit):
    asymmetry, obs = zfit.Parameter("A", 0.3, -0.75, 0.75), zfit.Space("y", -1, 1)
    ours = afb.fit.constraint(EXACT.estimate(Y), asymmetry)
    theirs = zfit.constraint.GaussianConstraint(asymmetry, 0.45, sigma=0.02)
    pdf = afb.pdf.ForwardBackward(asymmetry, obs, extended=zfit.Parameter("n", W.sum()))
    data = zfit.Data(OTHER, obs=obs, weights=W)
    result = minimum(zfit.loss.ExtendedUnbinnedNLL(pdf, data, constraints=[ours, theirs]))
    at, known = result.params[asymmetry]["value"], information(Y) + 0.02**-2
    hessian = information(OTHER, W, at) + known
    for mode, w in {"asymptotic": W**2, "sumw2": W * (W @ W) / W.sum()}.items():
        right = (information(OTHER, w, at) + known) ** 0.5 / hessian
        assert error(result, asymmetry, mode) == pytest.approx(right, rel=2e-3)
        assert error(result, pdf.get_yield(), mode) == pytest.approx((W @ W) ** 0.5, rel=2e-3)


@pytest.mark.slow
def test_a_scan_keeps_its_covariance_also_after_dill_in_a_new_process(zfit, tmp_path):
    scan = afb.MomentsEstimator(IMPURE).estimate_binned(Y, by=np.arange(4000) % 3, axes=range(4))
    constraint = afb.fit.constraint(scan, afb.fit.parameter(scan))
    right = np.asarray(constraint.covariance)
    assert right[0, 1] > 0.3 * right[0, 0]
    stored = zfit.constraint.GaussianConstraint.from_json(constraint.to_json())
    assert np.asarray(stored.covariance) == pytest.approx(right)
    (tmp_path / "loss").write_bytes(zfit.dill.dumps(weighted_masses(zfit, [constraint])[1]))
    code = """
import pathlib, sys, zfit
loss = zfit.dill.loads(pathlib.Path(sys.argv[1]).read_bytes())
result = zfit.minimize.Minuit().minimize(loss)
print(*result.covariance(list(loss.constraints[0].get_params())).ravel())
"""
    found = np.array(run_python(code, tmp_path / "loss").split(), dtype=float)
    assert found == pytest.approx(right.ravel(), rel=2e-3)


def diluted_error(y, w):
    """Return the error of A where the events measure 0.8 A, and 0.8 is known to 0.05."""
    product = likelihood_root(h(y), w)
    statistical = information(y, w**2, product) ** 0.5 / information(y, w, product)
    return np.hypot(statistical, product * 0.05 / 0.8) / 0.8


@pytest.mark.slow
def test_the_likelihood_estimators_own_fit_result_keeps_the_puritys_error():
    fit = afb.LikelihoodEstimator(IMPURE).estimate(OTHER, weights=W).fit_result
    found = {parameter.name: entry["error"] for parameter, entry in fit.hesse().items()}
    assert found == pytest.approx({"asymmetry": diluted_error(OTHER, W), "purity": 0.05}, rel=2e-3)


@pytest.mark.slow
def test_a_constraint_from_json_is_left_to_zfit_and_warned_of_beside_our_pdf(zfit):
    asymmetry, obs = zfit.Parameter("A", 0.4, -0.75, 0.75), zfit.Space("y", -1, 1)
    built = afb.pdf.from_model(IMPURE, asymmetry, obs)
    stored = built.constraints[0].to_json()
    own = zfit.constraint.GaussianConstraint.from_json(stored, reuse_params=[built.purity])
    data = zfit.Data(OTHER, obs=obs, weights=W)
    result = minimum(zfit.loss.UnbinnedNLL(built.pdf, data, constraints=own))
    with pytest.warns(afb.AsymmetryWarning, match="lose the variance") as caught:
        assert error(result, built.purity) < 0.005
    offered = str(caught.pop(afb.AsymmetryWarning).message).split("A ± ")[1].split()[0]
    assert float(offered.rstrip(",")) == pytest.approx(diluted_error(OTHER, W), rel=2e-3)
    assert error(minimum(weighted_masses(zfit, [own])[1]), built.purity) < 0.005


@pytest.mark.slow
def test_a_parameter_at_its_limit_does_not_spoil_the_others(zfit):
    asymmetry, edge = zfit.Parameter("A", 0.3, -0.75, 0.75), zfit.Parameter("edge", 0.01, 0, 1)
    beyond = zfit.constraint.GaussianConstraint(edge, -1.0, sigma=0.1)
    ours = afb.fit.constraint(EXACT.estimate(Y), asymmetry)
    result = afb.fit.minimizer().minimize(weighted_masses(zfit, [ours, beyond])[1])
    assert result.params_at_limit
    found = [error(result, asymmetry), error(result, edge)]
    assert found == pytest.approx([information(Y) ** -0.5, 0.1], rel=2e-3)


@pytest.mark.slow
def test_a_shared_purity_is_constrained_once(zfit):
    asymmetry, purity = zfit.Parameter("A", 0.4, -0.75, 0.75), zfit.Parameter("p", 0.8, 0, 1)
    summary = afb.MomentsEstimator(IMPURE, method="exact").summarize(Y)
    obs = zfit.Space("y", -1, 1)
    built = afb.pdf.from_model(IMPURE, asymmetry, obs, purity=purity)
    events = zfit.loss.UnbinnedNLL(
        built.pdf, zfit.Data(OTHER, obs=obs), constraints=built.constraints
    )
    one = afb.fit.loss(summary, asymmetry, purity=purity)
    both = minimum(one + events)
    zfit.param.set_values([asymmetry, purity], both)
    assert error(both, purity, method="hesse_np") == pytest.approx(0.05, rel=2e-3)
    whole = diluted_error(np.r_[Y, OTHER], 1.0)
    assert error(both, asymmetry, method="hesse_np") == pytest.approx(whole, rel=2e-3)
    assert error(minimum(one), asymmetry) == pytest.approx(diluted_error(Y, 1.0), rel=2e-3)


@pytest.mark.filterwarnings("ignore:.*create_new")
def test_every_way_of_joining_keeps_one_constraint_on_a_shared_purity(zfit):
    asymmetry, purity = zfit.Parameter("A", 0, -0.75, 0.75), zfit.Parameter("p", 0.8, 0, 1)
    summary = afb.MomentsEstimator(IMPURE, method="exact").summarize(Y)
    one, two = (afb.fit.loss(summary, asymmetry, purity=purity) for _ in "12")
    masses, obs = weighted_masses(zfit)[1], zfit.Space("y", -1, 1, binning=4)
    first, second = (afb.pdf.from_model(IMPURE, asymmetry, obs, purity=purity) for _ in "12")
    data = zfit.Data(Y, obs=obs.with_binning(None)).to_binned(obs)
    extended = one.create_new()
    extended.add_constraints(two.constraints)
    stored = zfit.dill.loads(zfit.dill.dumps([one, two]))
    for loss in (
        one + two,
        masses + one + two,
        one + (masses + two),
        masses.create_new(constraints=two.constraints + one.constraints),
        zfit.loss.BinnedNLL(first.pdf, data, constraints=first.constraints + second.constraints),
        extended,
        stored[0] + stored[1],
        one,
        two,
    ):
        assert [type(c) for c in loss.constraints].count(zfit.constraint.GaussianConstraint) == 1
    own = zfit.constraint.GaussianConstraint(purity, 0.8, sigma=0.05)
    assert len(masses.create_new(constraints=[*first.constraints, own]).constraints) == 2


def test_purities_that_are_not_clearly_one_or_two(zfit):
    def loss(value, purity=None):
        model = afb.Model(background=afb.Background(value, purity_error=0.05))
        summary = afb.MomentsEstimator(model, method="exact").summarize(Y)
        return afb.fit.loss(summary, asymmetry, purity=purity)

    asymmetry, p, q = (zfit.Parameter(name, 0.5, 0, 0.75) for name in "Apq")
    with pytest.raises(zfit.exception.ParamNameNotUniqueError, match="pass the same"):
        loss(0.8) + loss(0.8)
    with pytest.warns(afb.AsymmetryWarning, match="0.8 ± 0.05 and 0.7 ± 0.05"):
        assert len((loss(0.8, p) + loss(0.7, p)).constraints) == 4
    assert len((loss(0.8, p) + loss(0.8, q)).constraints) == 4


@pytest.mark.slow
@pytest.mark.parametrize("composed", [False, True])
def test_many_bins_with_one_asymmetry_do_not_pull_their_purity(zfit, composed):
    asymmetry = zfit.Parameter("A", 0.5, -0.75, 0.75)
    exact = afb.MomentsEstimator(IMPURE, method="exact")
    scan = exact.summarize_binned(Y, by=np.arange(4000) % 8, axes=range(9))
    each = [
        zfit.ComposedParameter(f"A{i}", lambda a: 1 * a, params=[asymmetry])
        if composed
        else asymmetry
        for i in range(8)
    ]
    result = minimum(afb.fit.loss(scan, each))
    right = diluted_error(Y, 1.0)
    assert abs(result.params[asymmetry]["value"] - likelihood_root(h(Y)) / 0.8) < 0.03 * right
    assert error(result, asymmetry) == pytest.approx(right, rel=0.02)
