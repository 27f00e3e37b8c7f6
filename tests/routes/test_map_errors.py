"""An efficiency map that carries its statistics adds to the error."""

import hist
import numpy as np
import pytest
from angular_cases import draw
from reference import produce, signed

import zfit_afb as afb

pytestmark = pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
TRUE_MAP, N = np.linspace(0.5, 0.9, 10), 600


def true_efficiency(x, *_):
    return TRUE_MAP[((x + 1) * 5).astype(int).clip(0, 9)]


def histogram(values, variances=None):
    axis = hist.axis.Regular(10, -1, 1)
    if variances is None:
        return hist.Hist(axis, data=values)
    return hist.Hist(axis, storage="weight", data=np.stack([values, variances], axis=-1))


class Efficiency:
    """What ROOT's TEfficiency offers."""

    def __init__(self, passed, total):
        self.GetPassedHistogram, self.GetTotalHistogram = lambda: passed, lambda: total


def measured_map(kind, rng):
    if kind == "TEfficiency":
        return Efficiency(histogram(rng.binomial(200, TRUE_MAP)), histogram(np.full(10, 200)))
    counts = rng.poisson(N * TRUE_MAP)
    return histogram(counts) if kind == "counts" else histogram(counts / N, counts / N**2)


def assert_width_is_one(results, truth):
    gaps = np.array([result.value - truth for result in results])
    errors, alone = np.array([(r.error, r.statistical_error) for r in results]).T
    tolerance = 4 / np.sqrt(2 * len(results))
    assert np.std(gaps / errors) == pytest.approx(1, abs=tolerance)
    assert np.std(gaps / alone) > 1 + 2 * tolerance


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "method", "asymmetry", "dilution"),
    [
        ("counts", "linear", 0.1, None),
        ("weighted", "exact", 0.5, None),
        ("TEfficiency", "counting", 0.3, None),
        ("counts", "linear", 0.3, 0.4),
    ],
)
def test_pulls_of_an_asymmetry(kind, method, asymmetry, dilution):
    rng, results = np.random.default_rng(1), []
    for _ in range(300):
        y = signed(rng, asymmetry * (dilution or 1), 20_000)
        model = afb.Model(efficiency=measured_map(kind, rng))
        counting = method == "counting"
        estimator = (
            afb.CountingEstimator(model) if counting else afb.MomentsEstimator(model, method=method)
        )
        kept = y[rng.random(len(y)) < true_efficiency(y)]
        results.append(estimator.estimate(kept, dilution=dilution))
    assert_width_is_one(results, asymmetry)


@pytest.mark.slow
def test_pulls_of_coefficients():
    rng, results = np.random.default_rng(2), []
    for _ in range(200):
        estimator = afb.CoefficientEstimator(
            afb.bases.Polar(), efficiency=measured_map("counts", rng)
        )
        results.append(estimator.estimate(*draw("Polar", rng, 10_000, efficiency=true_efficiency)))
    for name, truth in (("A_FB", 0.2), ("A0", 0.6)):
        assert_width_is_one([result[name] for result in results], truth)


RNG = np.random.default_rng(3)
X, C = produce(RNG, 0.2, 60_000)
X, C = np.array([X, C])[:, RNG.random(60_000) < true_efficiency(X)]
COUNTS = np.round(N * TRUE_MAP)


def test_a_map_by_charge_has_an_error_for_each():
    def estimate(values, variances):
        axes = (
            hist.axis.IntCategory([1, -1], name="charge"),
            hist.axis.Regular(10, -1, 1, name="cos"),
        )
        table = hist.Hist(*axes, storage="weight", data=np.stack([values, variances], axis=-1))
        return afb.MomentsEstimator(afb.Model(efficiency=table)).estimate(X, C)

    values, one_bin = np.array([TRUE_MAP, TRUE_MAP * 1.001]), np.zeros((2, 10))
    one_bin[1, 8] = 0.01
    shift = estimate(values + one_bin, 0 * values).value - estimate(values, 0 * values).value
    assert estimate(values, one_bin**2).simulation_error == pytest.approx(abs(shift), rel=0.1)


def test_no_error_from_a_map_that_is_exact_or_cancels():
    def error(efficiency, *events):
        model = afb.Model(efficiency=efficiency)
        return afb.MomentsEstimator(model).estimate(*events).simulation_error

    assert error(histogram(TRUE_MAP), X[C > 0]) == error(histogram(COUNTS), X, C) == 0
    assert error(histogram(COUNTS), X[C > 0]) > 0


@pytest.mark.parametrize("basis", [False, True])
def test_bins_share_the_error_and_summaries_keep_it(tmp_path, basis):
    y, efficiency = X[C > 0], histogram(COUNTS)
    estimator = afb.MomentsEstimator(afb.Model(efficiency=efficiency))
    if basis:
        estimator = afb.CoefficientEstimator(
            afb.bases.Polar(), fixed={"A0": 0}, efficiency=efficiency
        )
    estimator.summarize_binned(y, by=np.arange(len(y)) % 4, axes=range(5)).save(tmp_path / "s.afb")
    scan, whole = afb.load_summary(tmp_path / "s.afb").estimate(), estimator.estimate(y)
    scan, whole = (scan["A_FB"], whole["A_FB"]) if basis else (scan, whole)
    mean = afb.combine(scan)
    assert mean.simulation_error == pytest.approx(whole.simulation_error, rel=0.01)
    assert mean.statistical_error == pytest.approx(whole.statistical_error, rel=0.01)
    assert scan.covariance()[0, 1] == pytest.approx(whole.simulation_error**2, rel=0.1)
