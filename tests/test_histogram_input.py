import boost_histogram as bh
import hist
import numpy as np
import pytest
import reference
import uproot
from reference import SIGMAS, assert_standard_normal, produce, pull
from scenarios import SCENARIOS, Scenario, forward_peak

import zfit_afb as afb

ESTIMATOR = afb.MomentsEstimator()


def filled(edges, y, **options):
    storage = hist.storage.Weight() if options else hist.storage.Double()
    return hist.Hist(hist.axis.Variable(edges), storage=storage).fill(y, **options)


@pytest.mark.filterwarnings("ignore:.*not whole numbers")
@pytest.mark.parametrize(
    "edges",
    [
        [-1, 0, 1],
        [-1, -0.5, 0, 0.5, 1],
        [-1, -0.3, 0.1, 0.2, 1],
        [-0.9, -0.2, 0.5],
        [-1, -1 / 3, 1 / 3, 1],
    ],
)
def test_expected_bin_contents_give_the_true_value_for_any_bins(edges):
    e = np.array(edges, dtype=float)
    histogram = hist.Hist(hist.axis.Variable(edges))
    histogram[:] = 1e6 * np.diff(3 / 8 * (e + e**3 / 3) + 0.45 * e**2 / 2)
    moments = [afb.MomentsEstimator(method=m) for m in ("linear", "corrected", "exact")]
    for estimator in (*moments, afb.CountingEstimator()):
        assert estimator.estimate(histogram).value == pytest.approx(0.45, abs=1e-9)
        assert estimator.summarize(histogram).estimate().value == pytest.approx(0.45, abs=1e-9)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("edges", [[-1, -0.5, 0, 0.5, 1], [-0.9, -0.7, 0.1, 0.3, 0.6]])
def test_four_bins_give_standard_pulls(edges, weighted):
    rng, pulls = np.random.default_rng(1), []
    for _ in range(600):
        options = {"weight": rng.normal(1, 0.7, 3000)} if weighted else {}
        histogram = filled(edges, reference.signed(rng, 0.3, 3000), **options)
        pulls.append(
            [
                pull(afb.MomentsEstimator(method=m).estimate(histogram), 0.3)
                for m in ("linear", "exact")
            ]
        )
    for column in np.transpose(pulls):
        assert_standard_normal(column)


def test_a_hundred_bins_lose_nothing():
    y = reference.signed(np.random.default_rng(2), 0.1, 200_000)
    binned, unbinned = ESTIMATOR.estimate(filled(np.linspace(-1, 1, 101), y)), ESTIMATOR.estimate(y)
    assert binned.error == pytest.approx(unbinned.error, rel=1e-3)
    assert binned.n_events == 200_000
    # The two differ by the part of the variance that binning loses.
    assert abs(binned.value - unbinned.value) < SIGMAS * np.sqrt(2e-3) * unbinned.error


@pytest.mark.parametrize(
    "charge_axis",
    [
        bh.axis.IntCategory([1, -1]),
        bh.axis.IntCategory([], growth=True),
        bh.axis.Integer(-1, 2),
        bh.axis.Regular(2, -1, 1),
        bh.axis.Regular(2, -2, 2, underflow=False, overflow=False),
    ],
)
def test_any_charge_axis_equals_the_signed_histogram(charge_axis):
    x, c = produce(np.random.default_rng(3), 0.2, 5000)
    both = bh.Histogram(bh.axis.Regular(8, -1, 1), charge_axis).fill(x, c.astype(int))
    expected = ESTIMATOR.estimate(filled(np.linspace(-1, 1, 9), x * c))
    result = ESTIMATOR.estimate(both)
    assert (result.value, result.error, result.n_events) == pytest.approx(
        (expected.value, expected.error, 5000)
    )


def test_uproot_histograms(tmp_path):
    rng = np.random.default_rng(4)
    (x, c), w = produce(rng, 0.2, 5000), rng.uniform(0, 2, 5000)
    histograms = {
        "plain": filled([-1, -0.2, 0.4, 1], x * c),
        "weighted": filled([-1, -0.2, 0.4, 1], x * c, weight=w),
        "both": hist.Hist.new.Reg(6, -1, 1).Reg(2, -2, 2).Weight().fill(x, c, weight=w),
    }
    with uproot.recreate(tmp_path / "h.root") as file:
        file.update(histograms)
    with uproot.open(tmp_path / "h.root") as file:
        for name, histogram in histograms.items():
            read, direct = ESTIMATOR.estimate(file[name]), ESTIMATOR.estimate(histogram)
            assert (read.value, read.error) == pytest.approx(
                (direct.value, direct.error), rel=1e-12
            )


@pytest.mark.parametrize("name", ["efficiency threshold", "efficiency map", "uneven background"])
def test_histograms_obey_the_model(name):
    scenario = SCENARIOS[name]
    events = scenario.events(np.random.default_rng(5), 0.4, 500_000)
    histogram = hist.Hist.new.Reg(7, -1, 1).IntCat([-1, 1]).Double()
    histogram.fill(events["cos_theta"], events["charge"].astype(int))
    result = afb.MomentsEstimator(scenario.model).estimate(histogram)
    assert abs(pull(result, 0.4)) < SIGMAS
    assert result.n_events + result.n_outside == 500_000


def test_purity_error_on_a_histogram():
    histogram = filled([-1, 0, 0.5, 1], reference.signed(np.random.default_rng(6), 0.2, 5000))
    model = afb.Model(background=afb.Background(0.8, purity_error=0.04))
    result = afb.MomentsEstimator(model).estimate(histogram)
    assert result.purity_error == pytest.approx(0.05 * result.value)


def test_flow_bins_are_cut_and_counted_or_refused():
    y = reference.signed(np.random.default_rng(7), 0.1, 1000)
    assert ESTIMATOR.estimate(filled([-0.8, 0, 0.8], y)).n_outside == np.sum(abs(y) > 0.8)
    spoilt = filled([-1, 0, 1], [*y, 999, np.nan])
    with pytest.raises(ValueError, match=r"2 event\(s\) beyond cos_theta = ±1"):
        ESTIMATOR.estimate(spoilt)
    result = ESTIMATOR.estimate(spoilt, invalid="drop")
    assert (result.n_events, result.n_dropped) == (1000, 2)


def test_a_bin_that_the_acceptance_splits_is_cut_with_a_warning():
    y = reference.signed(np.random.default_rng(8), 0.1, 1000)
    estimator = afb.MomentsEstimator(afb.Model(acceptance=(-0.9, 0.9)))
    with pytest.warns(afb.AsymmetryWarning, match="ends inside a bin"):
        result = estimator.estimate(filled([-1, -0.5, 0, 0.5, 1], y))
    inner = ESTIMATOR.estimate(filled([-0.5, 0, 0.5], y))
    assert (result.value, result.n_outside) == (pytest.approx(inner.value), inner.n_outside)


def test_cutting_bins_does_not_change_what_the_purity_refers_to():
    scenario = Scenario(acceptance=(-0.9, 0.9), purity=0.7, density=forward_peak, signed=True)
    y = scenario.events(np.random.default_rng(9), 0.3, 1_000_000)["cos_theta"]
    estimator = afb.MomentsEstimator(scenario.model)
    with pytest.warns(afb.AsymmetryWarning, match="ends inside a bin"):
        assert abs(pull(estimator.estimate(filled([-1, -0.6, 0, 0.6, 1], y)), 0.3)) < SIGMAS
    with pytest.raises(ValueError, match=r"changes the purity.*acceptance=\(-0.6, 0.6\)"):
        estimator.estimate(filled([-0.6, 0, 0.6], y))


def test_sums_of_weights_without_variances_draw_a_warning():
    with pytest.warns(afb.AsymmetryWarning, match="sums of weights"):
        ESTIMATOR.estimate(hist.Hist(hist.axis.Regular(2, -1, 1), data=np.array([40.3, 55.1])))


def test_zfit_binned_data(zfit):
    y = reference.signed(np.random.default_rng(10), 0.1, 1000)
    result = ESTIMATOR.estimate(zfit.Data(y, obs=zfit.Space("y", -1, 1)).to_binned(4))
    assert result.value == pytest.approx(ESTIMATOR.estimate(filled([-1, -0.5, 0, 0.5, 1], y)).value)


@pytest.mark.parametrize(
    ("histogram", "message"),
    [
        (hist.Hist.new.Reg(4, -1, 1).Double().fill([0.1, -0.2], weight=[2, 3]), "Weight"),
        (hist.Hist.new.Reg(4, -1, 1).Double(), "no events"),
        (hist.Hist.new.Reg(1, -1, 1).Double().fill([0.1, -0.2]), "no sensitivity"),
        (hist.Hist.new.Reg(4, 0, 180).Double().fill([20, 100]), "beyond cos_theta"),
        (hist.Hist.new.Reg(4, -1, 1).Mean().fill([0.1], sample=[1]), "profile"),
        (hist.Hist.new.Reg(4, -1, 1).IntCat([0, 1]).Double(), "a bin for charge -1"),
        (hist.Hist.new.Reg(4, -1, 1).Int(-1, 2).Double().fill([0.1, 0.2], [0, 1]), "neither"),
        (hist.Hist.new.IntCat([-1, 1]).Reg(4, -1, 1).Double(), "first axis"),
    ],
)
def test_unusable_histograms_are_refused(histogram, message):
    with pytest.raises(ValueError, match=message):
        ESTIMATOR.estimate(histogram)


def test_a_histogram_takes_no_per_event_input():
    with pytest.raises(ValueError, match="takes no weights"):
        ESTIMATOR.estimate(filled([-1, 0, 1], [0.5, -0.5]), weights=2.0)
