import dataclasses
import warnings

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from reference import assert_standard_normal, h, likelihood_root, produce, pull

import zfit_afb as afb
from zfit_afb._results.result import covers

METHODS = ["linear", "corrected", "exact"]
CLOSED = {method: afb.MomentsEstimator(method=method) for method in METHODS} | {
    "counting": afb.CountingEstimator(),
    "angular": afb.AngularWeightEstimator(),
}
allow_flags = pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")


@pytest.fixture
def sample():
    rng = np.random.default_rng(1)
    return *produce(rng, 0.4, 50_000), rng.normal(1, 0.7, 50_000)


@pytest.mark.parametrize("weighted", [False, True])
def test_values_and_sandwich_errors_follow_the_formulas(sample, weighted):
    x, c, w = sample
    w = w if weighted else np.ones_like(w)
    u = c * h(x)
    s1, s2, s3, s4 = (np.sum(w * u**k) for k in (1, 2, 3, 4))
    got = {n: e.estimate(x, c, weights=w if weighted else None) for n, e in CLOSED.items()}
    a = s1 / s2
    assert got["linear"].value == pytest.approx(a, rel=1e-12)
    assert got["linear"].error == pytest.approx(np.sqrt(np.sum((w * (u - a * u**2)) ** 2)) / s2)
    assert got["corrected"].value == pytest.approx(
        a + a**2 * (s2 * s3 - s1 * s4) / s2**2, rel=1e-12
    )
    s = u / (1 + got["exact"].value * u)
    assert abs(np.sum(w * s)) < 1e-8
    assert got["exact"].error == pytest.approx(np.sqrt(np.sum((w * s) ** 2)) / np.sum(w * s**2))
    assert got["counting"].value == pytest.approx(np.average(np.sign(u), weights=w))
    omega = 1 + x**2
    bodek = 3 / 8 * np.sum(w * c * x / omega**2) / np.sum(w * x**2 / omega**3)
    assert got["angular"].value == pytest.approx(bodek)


def test_analytic_errors_are_the_papers(sample):
    x, c, _ = sample
    u = c * h(x)
    got = {m: afb.MomentsEstimator(method=m, errors="analytic").estimate(x, c) for m in METHODS}
    eq15 = (np.sum(u**2) + got["linear"].value ** 2 * np.sum(u**4)) ** -0.5
    assert got["linear"].error == got["corrected"].error == pytest.approx(eq15)
    assert got["exact"].error == pytest.approx(
        np.sum(u**2 / (1 - (got["exact"].value * u) ** 2)) ** -0.5
    )


@pytest.mark.parametrize("method", METHODS)
def test_analytic_errors_warn_of_weights_and_refuse_uneven_models(sample, method):
    x, c, _ = sample
    estimator = afb.MomentsEstimator(method=method, errors="analytic")
    with pytest.warns(afb.AsymmetryWarning, match="unit weights"):
        scaled = estimator.estimate(x, c, weights=7.0)
    assert scaled.error == pytest.approx(estimator.estimate(x, c).error)
    uneven = afb.MomentsEstimator(
        afb.Model(acceptance=(-0.9, 0.5)), method=method, errors="analytic"
    )
    with pytest.raises(ValueError, match="use errors='sandwich'"):
        uneven.estimate(x * c)


def test_counting_is_scaled_to_full_acceptance(sample):
    x, c, _ = sample
    y = (x * c)[abs(x) <= 0.6]
    counted, scale = np.sign(y).mean(), 0.6**2 / (0.75 * (0.6 + 0.6**3 / 3))
    result = afb.CountingEstimator(afb.Model(acceptance=(-0.6, 0.6))).estimate(x, c)
    assert result.value == pytest.approx(counted / scale)
    assert result.error == pytest.approx(np.sqrt((1 - counted**2) / len(y)) / scale)


@pytest.mark.slow
@allow_flags
@pytest.mark.parametrize("n", [200, 5000, 300_000])
def test_exact_is_the_root_of_the_likelihood(n):
    rng = np.random.default_rng(n)
    for asymmetry in np.linspace(-0.74, 0.74, 21):
        y = reference.signed(rng, asymmetry, n)
        result = CLOSED["exact"].estimate(y)
        assert abs(result.value - likelihood_root(h(y))) < 1e-6 * result.error


def test_exact_finds_the_root_when_the_outermost_event_has_a_negative_weight():
    y = np.append(reference.signed(np.random.default_rng(1), 0.6, 300) * 0.95, -1.0)
    w = np.append(np.ones(300), -0.05)
    result = CLOSED["exact"].estimate(y, weights=w)
    s = h(y) / (1 + result.value * h(y))
    assert abs(w @ s) < 1e-9
    assert w @ s**2 > 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.GoodnessOfFitWarning")
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("asymmetry", [0.0, 0.1, 0.6])
def test_pulls_are_standard(asymmetry, weighted):
    rng = np.random.default_rng(3)
    pulls, flagged = [], 0
    for _ in range(2000):
        x, c = produce(rng, asymmetry, 1600)
        w = rng.normal(1, 0.7, 1600) if weighted else None
        results = [e.estimate(x, c, weights=w) for e in CLOSED.values()]
        pulls.append([pull(result, asymmetry) for result in results])
        flagged += any(result.flags for result in results)
    for column in np.transpose(pulls):
        assert_standard_normal(column)
    # Four checks with a chance of 1e-4 each give 0.8 false alarms, and over 4 in 0.14% of studies.
    assert flagged <= 4


@pytest.mark.slow
@allow_flags
@pytest.mark.parametrize("name", CLOSED)
def test_interval_covers_in_small_samples(name):
    # 6000 toys measure the coverage to 0.25%, a sixth of the distance to either bound.
    samples = reference.signed(np.random.default_rng(4), 0.6, 6000 * 20).reshape(-1, 20)
    low, high = np.transpose([CLOSED[name].estimate(y).interval(0.95) for y in samples])
    assert 0.94 < np.mean((low <= 0.6) & (high >= 0.6)) < 0.975


def test_interval_of_linear_solves_the_score_equation():
    y = reference.signed(np.random.default_rng(5), 0.2, 100)
    s1, s2, s4 = (np.sum(h(y) ** k) for k in (1, 2, 4))
    z2 = 1.959963984540054**2
    roots = np.roots([s2**2 + z2 * s4, -2 * s1 * s2, s1**2 - z2 * s2])
    assert CLOSED["linear"].estimate(y).interval(0.95) == pytest.approx(sorted(roots))


@pytest.mark.parametrize("name", CLOSED)
def test_interval_is_the_error_bar_in_large_samples_whatever_the_weights(name):
    # The weights subtract a second sample of opposite asymmetry, as sWeights would.
    rng = np.random.default_rng(6)
    y = np.concatenate([reference.signed(rng, a, n) for a, n in ((0.4, 60_000), (-0.4, 60_000))])
    result = CLOSED[name].estimate(y, weights=np.repeat([1.0, 1.0, 1.0, -1.0], 30_000))
    low, high = result.interval()
    assert (result.value - low, high - result.value) == pytest.approx([result.error] * 2, rel=0.05)


def test_interval_needs_a_probability():
    with pytest.raises(ValueError, match=r"such as 0\.95"):
        CLOSED["linear"].estimate([0.5, -0.4]).interval(95)


def assert_defined(estimator, y, **options):
    """A finite result, flagged if need be and then with a warning; or a clear error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", afb.AsymmetryWarning)
        try:
            result = estimator.estimate(y, **options)
        except ValueError as error:
            if "sensitivity" in str(error) or "S2" in str(error):
                return None
            raise
    low, high = result.interval(0.95)
    assert np.isfinite([low, high]).all()
    assert low <= result.value <= high
    assert 0 < result.error < np.inf
    assert bool(caught) == bool(result.flags)
    assert ("unphysical" in result.flags) == (abs(result.value) > 0.75)
    return result


@pytest.mark.slow
@pytest.mark.parametrize("name", CLOSED)
def test_small_samples_at_large_asymmetry_end_well(name):
    samples = reference.signed(np.random.default_rng(7), 0.7, 500 * 50).reshape(-1, 50)
    assert any([assert_defined(CLOSED[name], y).flags for y in samples])  # noqa: C419


@pytest.mark.parametrize("name", CLOSED)
@pytest.mark.parametrize("y", [[0.3], [1.0], [-1.0], [0.2, 0.5, 0.9], [-0.4] * 30, [0.0, 0.7]])
def test_one_event_or_one_hemisphere_is_flagged(name, y):
    result = assert_defined(CLOSED[name], y)
    assert "one_hemisphere" in result.flags
    assert np.sign(result.value) == np.sign(sum(y))
    if name == "exact":
        assert "no_root" in result.flags
        assert abs(result.value) == 0.75


cosines = st.lists(st.floats(-1, 1).map(lambda x: round(x, 6)), min_size=1, max_size=30)
names = st.sampled_from(list(CLOSED))


@given(names, cosines, st.data())
def test_any_sample_with_any_weights_ends_well(name, y, data):
    weight = st.floats(-2, 5).map(lambda w: round(w, 3))
    weights = data.draw(st.none() | st.lists(weight, min_size=len(y), max_size=len(y)))
    assert_defined(CLOSED[name], y, weights=weights)


@allow_flags
@given(names, cosines, st.floats(1e-6, 1e6))
def test_symmetries(name, y, scale):
    y = np.array([*y, 0.5, -0.5])
    estimate = CLOSED[name].estimate
    result = estimate(y)
    same = pytest.approx((result.value, result.error), rel=1e-6, abs=1e-9)
    charge = np.resize([1, -1], len(y))
    for other in (estimate(y[::-1]), estimate(y * charge, charge), estimate(y, weights=scale)):
        assert (other.value, other.error) == same
    padded = estimate(np.append(y, -1.0), weights=np.append(np.ones(len(y)), 0.0))
    assert (padded.value, padded.error) == same
    assert (-estimate(-y).value, estimate(-y).error) == same
    diluted = estimate(y, dilution=-0.5)
    assert (-diluted.value / 2, diluted.error / 2) == same


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.10123, 0.00301, "0.1012 ± 0.0030"),
        (0.10123, 0.00366, "0.101 ± 0.004"),
        (0.10123, 0.00967, "0.101 ± 0.010"),
        (-0.00001, 0.02, "0.000 ± 0.020"),
        (123.0, 45.0, "120 ± 40"),
    ],
)
def test_results_are_rounded_by_the_pdg_rule(value, error, text):
    result = afb.Result(value, error, n_events=5, method="linear", physical_range=(-1, 1))
    assert str(result) == text
    assert text in repr(result)
    assert text in result._repr_html_()


def test_result_is_immutable_and_keeps_no_view_of_the_input():
    y, w = reference.signed(np.random.default_rng(1), 0.2, 100), np.ones(100)
    result = CLOSED["exact"].estimate(y, weights=w)
    before = result.interval()
    y[:], w[:50] = 0, 9
    assert result.interval() == before
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.value = 0


@pytest.mark.slow
@allow_flags
@pytest.mark.parametrize("name", METHODS)
def test_interval_covers_when_heavy_weights_sit_on_the_rare_side(name):
    # Weights undo an efficiency from 0.13 backward to 0.97 forward. Without the allowance for
    # skewness 92% are covered; 4000 toys measure that to 0.4%.
    rng = np.random.default_rng(8)
    y = reference.signed(rng, 0.6, 1_300_000)
    samples = y[rng.random(len(y)) < 0.55 + 0.42 * y][:800_000].reshape(-1, 200)
    results = (CLOSED[name].estimate(y, weights=1 / (0.55 + 0.42 * y)) for y in samples)
    # The likelihood of a sample short of backward events peaks beyond the limit, and says so.
    told = [covers(r, 0.6, 0.95) or (name == "exact" and not r.valid) for r in results]
    assert 0.935 < np.mean(told) < 0.98
