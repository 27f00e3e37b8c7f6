"""Several coefficients at once: values and errors against independent references."""

import functools
import pickle

import hist
import numpy as np
import pandas as pd
import pytest
from angular_cases import CASES, HIGH_Q2, LOW_Q2, cramer_rao, draw, k_star, sculpted
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import zfit_afb as afb

METHODS = ("plain", "optimal", "exact")
POLAR, K_STAR = afb.bases.Polar(), afb.bases.KStarLL()
quiet = pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")


def basis_of(name):
    return getattr(afb.bases, name)()


def assert_agrees(result, point):
    gap = result.values() - [point[name] for name in result.names]
    chi2 = gap @ np.linalg.solve(result.covariance(), gap)
    assert stats.chi2.sf(chi2, len(gap)) > 1e-4, (result, chi2)


@functools.cache
def sample(name, efficiency=None):
    return draw(name, np.random.default_rng(1), 100_000, efficiency=efficiency)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", CASES)
def test_every_method_finds_the_coefficients_through_a_detector(name, method):
    angles, basis = sample(name, sculpted), basis_of(name)
    first = next(iter(basis.ranges))
    result = afb.CoefficientEstimator(
        basis, method=method, acceptance={first: (-0.9, 0.7)}, efficiency=sculpted
    ).estimate(*angles)
    assert_agrees(result, CASES[name][2])
    inside = np.sum((angles[0] >= -0.9) & (angles[0] <= 0.7))
    assert (result.n_events, result[result.names[0]].n_outside) == (inside, 100_000 - inside)
    assert result.valid


@pytest.mark.parametrize("name", CASES)
def test_an_efficiency_that_was_left_out_is_flagged(name):
    with pytest.warns(afb.GoodnessOfFitWarning):
        result = afb.CoefficientEstimator(basis_of(name)).estimate(*sample(name, sculpted))
    assert "model_mismatch" in result.flags


@pytest.mark.slow
def test_the_test_beyond_the_basis_has_uniform_p_values():
    rng, estimator = np.random.default_rng(2), afb.CoefficientEstimator(K_STAR, method="plain")
    toys = np.split(draw("KStarLL", rng, 300 * 1000), 300, axis=1)
    with pytest.warns(afb.UnphysicalWarning):
        p = [estimator.estimate(*toy, weights=rng.uniform(0, 2, 1000)).p_value for toy in toys]
    assert stats.kstest(p, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("weighted", [False, True])
def test_exact_is_the_maximum_that_scipy_finds(weighted):
    angles = sample("KStarLL")[:, :3000]
    w = np.random.default_rng(3).normal(1, 0.6, 3000) if weighted else np.ones(3000)

    def loss(values):
        density = k_star(dict(zip(LOW_Q2, values, strict=True)), *angles)
        return -w @ np.log(np.maximum(density, 1e-300))

    found = optimize.minimize(loss, list(LOW_Q2.values()), method="SLSQP", tol=1e-10)
    result = afb.CoefficientEstimator(K_STAR, method="exact").estimate(*angles, weights=w)
    assert abs((result.values() - found.x) / result.errors()).max() < 0.01


@pytest.mark.parametrize("point", [LOW_Q2, HIGH_Q2], ids=["low", "high"])
def test_forecasts_against_the_cramer_rao_bound(point):
    bound = cramer_rao(point) / np.sqrt(1000)
    plain, optimal, exact = (
        afb.CoefficientEstimator(K_STAR, method=method).forecast(point, 1000) for method in METHODS
    )
    assert exact.values() == pytest.approx(list(point.values()), abs=1e-6)
    assert exact.errors() == pytest.approx(bound, rel=0.005)
    assert np.all(optimal.errors() < 1.01 * bound)
    assert np.mean(plain.errors() / bound) > 1.1


def run_toys(estimator, point, size, toys, efficiency=None, weights=None):
    """Return deviations and errors, one row a toy."""
    rng = np.random.default_rng(size)
    angles = draw("KStarLL", rng, size * toys, point, efficiency)
    scan = estimator.estimate_binned(
        *angles,
        by=np.repeat(np.arange(toys), size),
        axes=np.arange(toys + 1),
        weights=weights and weights(rng, size * toys),
    )
    return scan.values() - list(point.values()), scan.errors()


@pytest.mark.slow
@quiet
@pytest.mark.parametrize("size", [100, 500])
@pytest.mark.parametrize("point", [LOW_Q2, HIGH_Q2], ids=["low", "high"])
def test_optimal_is_precise_and_honest_in_small_samples(point, size):
    gaps, errors = run_toys(afb.CoefficientEstimator(K_STAR), point, size, 1000)
    rms = np.sqrt(np.mean(gaps**2, axis=0))
    # Over 8 coefficients in 1000 toys, a mean width is known to 0.008.
    assert np.mean(rms / cramer_rao(point)) * np.sqrt(size) < 1.05
    assert np.sqrt(np.mean((gaps / errors) ** 2)) == pytest.approx(1, abs=0.05)
    if size == 100:
        plain, _ = run_toys(afb.CoefficientEstimator(K_STAR, method="plain"), point, size, 1000)
        assert np.all(rms < np.sqrt(np.mean(plain**2, axis=0)))


@pytest.mark.slow
@quiet
@pytest.mark.parametrize("point", [LOW_Q2, HIGH_Q2], ids=["low", "high"])
def test_pulls_with_an_efficiency_and_some_negative_weights(point):
    estimator = afb.CoefficientEstimator(K_STAR, efficiency=sculpted)
    gaps, errors = run_toys(
        estimator, point, 1000, 400, sculpted, lambda rng, n: rng.normal(1, 0.7, n)
    )
    assert np.sqrt(np.mean((gaps / errors) ** 2)) == pytest.approx(1, abs=0.05)
    assert abs(np.mean(gaps / errors, axis=0)).max() < 4 / np.sqrt(400)


@pytest.mark.parametrize("method", METHODS)
def test_negative_weights_subtract_a_background(method):
    rng = np.random.default_rng(4)
    flat = rng.uniform(-1, 1, (3, 40_000)) * [[1], [1], [np.pi]]
    angles = np.hstack([sample("KStarLL"), flat])
    weights = np.repeat([1.0, -1.0], [120_000, 20_000])
    result = afb.CoefficientEstimator(K_STAR, method=method).estimate(*angles, weights=weights)
    assert_agrees(result, LOW_Q2)


@pytest.mark.parametrize("a0", [0.0, 0.6])
def test_with_a0_fixed_polar_is_the_single_asymmetry(a0):
    (x,) = draw("Polar", np.random.default_rng(5), 50_000, {"A_FB": 0.2, "A0": a0})
    model = afb.Model(afb.shapes.ZPole(a0), acceptance=(-0.9, 0.8))
    single = afb.MomentsEstimator(model, method="exact").estimate(x)
    for method, tolerance in (("exact", 1e-4), ("optimal", 0.02)):
        result = afb.CoefficientEstimator(
            POLAR, method=method, fixed={"A0": a0}, acceptance=(-0.9, 0.8)
        ).estimate(x)
        assert result.names == ("A_FB",)
        assert result["A_FB"].value == pytest.approx(single.value, abs=tolerance * single.error)
        assert result["A_FB"].error == pytest.approx(single.error, rel=0.01)
        assert result["A_FB"].physical_range == pytest.approx(single.physical_range, abs=1e-3)


@pytest.mark.parametrize(
    ("file", "values", "errors"),
    [(3, [0.07176, 1.44303], [0.01883, 0.06538]), (4, [0.21507, 1.30130], [0.01718, 0.05565])],
)
def test_public_k_star_samples(public_data, file, values, errors):
    ctl = pd.read_csv(public_data / f"kstarmumu_toy_{file}.csv")["ctl"]
    result = afb.CoefficientEstimator(POLAR, method="exact").estimate(ctl)
    assert result.values() == pytest.approx(values, abs=2e-5)
    assert result.errors() == pytest.approx(errors, abs=2e-5)


@quiet
def test_plain_moments_of_pythia(public_data):
    table = pd.read_parquet(public_data / "pythia_dy_simulation.parquet").query("true_pt > 30")
    result = afb.CoefficientEstimator(afb.bases.DrellYan(), method="plain").estimate(
        table["true_cos_theta"], table["true_phi"]
    )
    found = [(round(result[n].value, 3), round(result[n].error, 3)) for n in ("A0", "A2", "A4")]
    assert found == [(0.205, 0.015), (0.141, 0.024), (0.063, 0.012)]


@pytest.mark.parametrize("method", METHODS)
def test_a_custom_basis_that_is_not_normalised(method):
    rng = np.random.default_rng(6)
    t, u = rng.uniform(0, 2, 200_000), rng.uniform(-1, 1, 200_000)
    keep = rng.uniform(0, 3, 200_000) < 1 + 0.5 * t + 0.3 * t * u
    basis = afb.bases.Custom(
        lambda t, u: 1, {"a": lambda t, u: t, "b": lambda t, u: t * u}, {"t": (0, 2), "u": (-1, 1)}
    )
    result = afb.CoefficientEstimator(basis, method=method).estimate(t[keep], u[keep])
    assert_agrees(result, {"a": 0.5, "b": 0.3})
    assert result.valid


def test_an_efficiency_as_a_histogram_with_its_axes_in_another_order():
    rng = np.random.default_rng(7)
    table = hist.Hist.new.Reg(4, -np.pi, np.pi, name="phi").Reg(5, -1, 1, name="cos_theta").Double()
    table[...] = values = rng.uniform(0.2, 1, (4, 5))

    def efficiency(x, phi):
        return values[((phi / np.pi + 1) * 2).astype(int), ((x + 1) * 2.5).astype(int)]

    angles = draw("DrellYan", rng, 100_000, efficiency=efficiency)
    results = [
        afb.CoefficientEstimator(afb.bases.DrellYan(), efficiency=given).estimate(*angles)
        for given in (table, lambda x, phi: efficiency(x * (1 - 1e-15), phi * (1 - 1e-15)))
    ]
    assert_agrees(results[0], CASES["DrellYan"][2])
    assert results[1].values() == pytest.approx(results[0].values(), abs=1e-5)


def test_an_efficiency_too_rough_for_the_integrals_is_flagged():
    def spikes(x, y, phi):
        return 1.0 * (np.sin(60 * (x + y) + 25 * phi) > 0.97)

    angles = sample("KStarLL")
    angles = np.tile(angles[:, spikes(*angles) > 0], 100)
    with pytest.warns(afb.AsymmetryWarning):
        result = afb.CoefficientEstimator(K_STAR, efficiency=spikes).estimate(*angles)
    assert "rough_efficiency" in result.flags


@quiet
@pytest.mark.parametrize("method", ["plain", "optimal"])
@pytest.mark.parametrize("rough", [False, True])
def test_a_summary_flags_a_rough_efficiency_too(rng, method, rough):
    def efficiency(x, phi):
        return (
            np.where(abs(x - phi / 3.2) < 0.02, 1, 0.02) if rough else 0.5 + 0.3 * x * np.cos(phi)
        )

    estimator = afb.CoefficientEstimator(afb.bases.DrellYan(), efficiency=efficiency, method=method)
    angles = afb.generate({"A0": 0.2}, 80_000, estimator, rng=rng).angles
    summary = pickle.loads(pickle.dumps(estimator.summarize(*angles)))
    assert ("rough_efficiency" in summary.estimate().flags) == rough


def test_an_efficiency_by_charge_draws_a_warning():
    afb.CoefficientEstimator(POLAR, efficiency=afb.PolynomialEfficiency([0.7, 0.1]))
    by_charge = afb.PolynomialEfficiency([0.7], charge_coefficients=[0, 0, 0.25])
    with pytest.warns(afb.AsymmetryWarning, match="know no charge"):
        afb.CoefficientEstimator(POLAR, efficiency=by_charge)


def test_a_negative_density_and_tiny_samples_are_flagged():
    x = np.random.default_rng(8).uniform(0.2, 1, 60)
    with pytest.warns(afb.UnphysicalWarning):
        assert "unphysical" in afb.CoefficientEstimator(POLAR).estimate(x).flags
    with pytest.warns(afb.AsymmetryWarning):
        few = afb.CoefficientEstimator(K_STAR, method="exact").estimate(*sample("KStarLL")[:, :12])
    assert {"small_sample", "no_maximum"} <= set(few.flags)


@quiet
@given(
    seed=st.integers(0, 2**32),
    scale=st.floats(1e-6, 1e6),
    method=st.sampled_from(METHODS),
)
def test_mirroring_flips_only_the_asymmetry_and_the_scale_of_weights_is_nothing(
    seed, scale, method
):
    rng, estimator = np.random.default_rng(seed), polar_estimator(method)
    (x,), w = draw("Polar", rng, 300), rng.uniform(0.2, 1, 300)
    one, other = estimator.estimate(x, weights=w), estimator.estimate(-x, weights=w * scale)
    assert other.values() * [-1, 1] == pytest.approx(one.values(), abs=1e-5)
    assert other.errors() == pytest.approx(one.errors(), rel=1e-4)


@quiet
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("weight", [1.0, 0.25])
def test_equal_weights_are_no_weights(method, weight):
    x, estimator = sample("Polar")[0, :100], polar_estimator(method)
    weighted = estimator.estimate(x, weights=weight)
    assert weighted.covariance() == pytest.approx(estimator.estimate(x).covariance(), rel=1e-8)


@functools.cache
def polar_estimator(method):
    return afb.CoefficientEstimator(POLAR, method=method)
