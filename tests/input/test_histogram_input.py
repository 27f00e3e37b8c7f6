import boost_histogram as bh
import hist
import numpy as np
import pytest
import reference
import uproot
from reference import SIGMAS, assert_standard_normal, produce, pull
from scenarios import SCENARIOS, Scenario, forward_peak
from scipy import stats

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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.parametrize("method", ["linear", "exact"])
def test_further_axes_make_a_scan(method, tmp_path):
    rng, estimator = np.random.default_rng(11), afb.MomentsEstimator(method=method)
    mass, run, w = rng.uniform(50, 130, 20_000), rng.integers(1, 4, 20_000), rng.random(20_000)
    x, c = produce(rng, (mass - 90) / 100, 20_000)
    histogram = (
        hist.Hist.new.Reg(3, 60, 120, name="mass", label="m (GeV)")
        .IntCat([-1, 1], name="charge")
        .IntCat([3, 1], name="run")
        .Reg(8, -0.8, 0.8, name="x")
        .Weight()
        .fill(mass, c.astype(int), run, x, weight=w)
    )
    scan = estimator.estimate_binned(histogram, by=("run", "mass"))
    assert [(axis.name, axis.label) for axis in scan.axes] == [("run", "run"), ("mass", "m (GeV)")]
    for i, j in np.ndindex(2, 3):
        alone = estimator.estimate(histogram[{"run": i, "mass": j}])
        assert (scan[i, j].value, scan[i, j].error) == pytest.approx((alone.value, alone.error))
        assert (scan[i, j].n_events, scan[i, j].n_outside) == (alone.n_events, alone.n_outside)
    rest = w[(mass < 60) | (mass >= 120) | (run == 2)]
    assert scan.n_outside == round(rest.sum() ** 2 / (rest @ rest))
    summary = estimator.summarize_binned(histogram, by=("run", "mass"))
    assert (summary + summary).estimate().errors() == pytest.approx(scan.errors() / 2**0.5)
    plane = hist.Hist.new.Reg(3, 60, 120, label="mass").Reg(8, -1, 1).Double().fill(mass, x * c)
    with uproot.recreate(tmp_path / "h.root") as file:
        file["plane"] = plane
    with uproot.open(tmp_path / "h.root") as file:
        read = estimator.estimate_binned(file["plane"], by="mass")
    assert read.values() == pytest.approx([estimator.estimate(plane[i, :]).value for i in range(3)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "pt"}, "no one axis named 'pt'; its axes are 'm', 'x', 'q', 'y'"),
        ({"by": "m"}, "name all but cos_theta and the charge"),
        ({"by": ("m", "m")}, "each axis to scan once"),
        ({"by": np.ones(3)}, "must name some of its axes"),
        ({"by": "m", "axes": [0, 1]}, "has its own"),
    ],
)
def test_a_scan_of_a_histogram_says_what_it_needs(options, message):
    histogram = hist.Hist(*(hist.axis.Regular(2, -1, 1, name=name) for name in "mxqy"))
    with pytest.raises((ValueError, TypeError), match=message):
        ESTIMATOR.estimate_binned(histogram, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "edges"),
    [
        ("background like f", [-1, -0.6, -0.2, 0.1, 0.5, 1]),
        ("efficiency, background and weights", [-0.9, -0.4, 0.1, 0.5, 0.95]),
        ("uneven efficiency, no charge", [-1, -0.8, -0.5, -0.4, -0.1, 0.1, 0.5, 0.8, 0.9, 1]),
        ("one-sided cut, no charge", np.linspace(-0.9, 0.5, 15)),
    ],
)
def test_the_goodness_of_fit_of_wide_bins_has_flat_p_values(name, edges):
    scenario, rng, p_values = SCENARIOS[name], np.random.default_rng(12), []
    for _ in range(150):
        events = scenario.events(rng, 0.5, 20_000)
        axes = [hist.axis.Variable(edges), hist.axis.Regular(2, -2, 2)][: 2 - scenario.signed]
        columns = [events["cos_theta"], events["charge"]][: len(axes)]
        histogram = hist.Hist(*axes, storage=hist.storage.Weight())
        histogram.fill(*columns, weight=events["weights"])
        p_values.append(afb.goodness_of_fit(histogram, model=scenario.model).p_value)
    assert stats.kstest(p_values, "uniform").pvalue > 2 * stats.norm.sf(SIGMAS)


def test_the_goodness_of_fit_of_a_histogram_sees_what_that_of_its_events_does():
    y = reference.signed(np.random.default_rng(13), 0.1, 20_000)
    y = y[y < 0.85]
    binned, unbinned = (
        afb.goodness_of_fit(filled(np.linspace(-1, 1, 101), y)),
        afb.goodness_of_fit(y),
    )
    assert binned.edges == pytest.approx(unbinned.edges)
    assert binned.asymmetry == pytest.approx(unbinned.asymmetry)
    assert binned.chi2 == pytest.approx(unbinned.chi2, rel=0.01)
    assert binned.p_value < 1e-10
    with pytest.raises(ValueError, match="mirror about 0"):
        afb.goodness_of_fit(filled([-1, -0.3, 0.1, 0.6, 1], y))
