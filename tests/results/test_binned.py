import hist
import numpy as np
import pytest
from reference import SIGMAS, produce, signed
from scipy import stats

import zfit_afb as afb

MASS = hist.axis.Variable([60, 80, 90, 120], name="mass", label="m (GeV)")


@pytest.fixture
def events():
    rng = np.random.default_rng(1)
    mass, run = rng.uniform(50, 130, 30_000), rng.choice([7, 3, 5], 30_000)
    return *produce(rng, (mass - 90) / 100, 30_000), rng.uniform(0, 2, 30_000), mass, run


@pytest.mark.parametrize("method", ["linear", "corrected", "exact"])
def test_bins_on_two_axes_equal_separate_estimates(events, method):
    x, c, w, mass, run = events
    estimator = afb.MomentsEstimator(method=method)
    axes = MASS, hist.axis.IntCategory([7, 3], name="run")
    scan = estimator.estimate_binned(x, c, weights=w, by=(mass, run), axes=axes)
    assert scan.shape == (3, 2)
    for i, (low, high) in enumerate(MASS):
        for j, number in enumerate([7, 3]):
            chosen = (mass >= low) & (mass < high) & (run == number)
            alone = estimator.estimate(x[chosen], c[chosen], weights=w[chosen])
            assert (scan[i, j].value, scan.errors()[i, j]) == pytest.approx(
                (alone.value, alone.error)
            )
            assert scan[i, j].n_events == chosen.sum()
    assert scan.counts().sum() + scan.n_outside == len(x)
    assert afb.combine(scan).n_outside == scan.n_outside
    table = scan.to_dataframe()
    assert table.loc[3, ["mass_low", "mass_high", "run_low", "value"]].tolist() == [
        80,
        90,
        3,
        scan[1, 1].value,
    ]


def test_a_bin_with_nothing_is_marked_and_the_rest_go_on():
    y, by = [0.5, -0.4, 0.0, 0.3, -0.3], [0, 0, 2, 3, 3]
    with pytest.warns(afb.AsymmetryWarning, match="3 of 4 bins"):
        scan = afb.MomentsEstimator().estimate_binned(
            y, weights=[1, 1, 1, -1, -1], by=by, axes=range(5)
        )
    assert [result.flags for result in scan] == [(), *[("no_estimate",)] * 3]
    assert scan.counts().tolist() == [2, 0, 1, 2]
    assert np.isnan(scan.values()[1:]).all()
    assert "no_estimate" in repr(scan)
    assert afb.combine(scan).value == scan[0].value


def test_bad_values_are_located_in_the_whole_sample(events):
    x, c, _, mass, _ = events
    mass[[5, 9]], x[[20_000, 21_000]], mass[[20_000, 21_000]] = np.nan, 999, [100, 70]
    estimate = afb.MomentsEstimator().estimate_binned
    with pytest.raises(ValueError, match=r"cos_theta .* 2 event\(s\), first at index 20000"):
        estimate(x, c, by=np.nan_to_num(mass), axes=MASS)
    with pytest.raises(ValueError, match=r"by is missing .* 2 event\(s\), first at index 5"):
        estimate(np.clip(x, -1, 1), c, by=mass, axes=MASS)
    scan = estimate(x, c, by=mass, axes=MASS, invalid="drop")
    assert (scan.n_dropped, [result.n_dropped for result in scan]) == (2, [1, 0, 1])


@pytest.mark.parametrize(
    ("axes", "method", "message"),
    [
        ([3, 2, 1], "linear", "ascending"),
        ([1], "linear", "ascending"),
        ([0, np.nan], "linear", "ascending"),
        (hist.axis.Regular(10**9, 0, 1), "linear", "past the limit of 10,000"),
        (hist.axis.Regular(1001, 0, 1), "exact", "past the limit of 1,000"),
        ((MASS, MASS), "linear", "by must be a tuple of 2"),
    ],
)
def test_unusable_binnings_are_refused(axes, method, message):
    with pytest.raises(ValueError, match=message):
        afb.MomentsEstimator(method=method).estimate_binned([0.1], by=[1.0], axes=axes)


def test_mplhep_draws_the_right_error_bars(events):
    import mplhep
    from matplotlib.figure import Figure

    x, c, _, mass, _ = events
    scan = afb.MomentsEstimator().estimate_binned(x, c, by=mass, axes=MASS)
    (artists,) = mplhep.histplot(scan, histtype="errorbar", ax=Figure().subplots())
    bars = np.array(artists.errorbar.lines[2][-1].get_segments())[:, :, 1]
    assert bars == pytest.approx(scan.values()[:, None] + np.outer(scan.errors(), [-1, 1]))


def test_html_shows_labels_as_plain_text():
    axis = hist.axis.Regular(1, 0, 1, label="<script>$x$</script>")
    html = afb.MomentsEstimator().estimate_binned([0.5, -0.4], by=[0, 0], axes=axis)._repr_html_()
    assert "<script>" not in html
    assert "&lt;script&gt;" in html
    assert "tex2jax_ignore" in html


def test_combination_is_the_pooled_estimate_with_flat_p_values():
    rng, p_values = np.random.default_rng(2), []
    for _ in range(500):
        x, c = produce(rng, 0.1, 6000)
        by = rng.uniform(60, 120, 6000)
        scan = afb.MomentsEstimator().estimate_binned(x, c, by=by, axes=MASS)
        mean = afb.combine(scan)
        p_values.append(mean.p_value)
    whole = afb.MomentsEstimator().estimate(x, c)
    assert (mean.value, mean.error) == pytest.approx((whole.value, whole.error))
    assert stats.kstest(p_values, "uniform").pvalue > 2 * stats.norm.sf(SIGMAS)


def test_a_shared_purity_error_does_not_average_away():
    estimator = afb.MomentsEstimator(afb.Model(background=afb.Background(0.8, purity_error=0.08)))
    x, c = produce(np.random.default_rng(3), 0.3, 10_000)
    result = estimator.estimate(x, c)
    # The same numbers in another order pass for other events.
    alike = [estimator.estimate(np.roll(x, 99 * i), np.roll(c, 99 * i)) for i in range(4)]
    shared, separate = (afb.combine(alike, shared_purity=s) for s in (True, False))
    assert shared.statistical_error == pytest.approx(result.statistical_error / 2)
    assert shared.purity_error == pytest.approx(result.purity_error)
    assert separate.error == pytest.approx(result.error / 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
@pytest.mark.parametrize("model", [None, afb.Model(acceptance=(-0.9, 0.5))])
@pytest.mark.parametrize("method", ["linear", "corrected", "exact"])
def test_many_small_bins_combine_to_the_estimate_of_all_their_events(method, model):
    y = np.r_[signed(np.random.default_rng(4), 0.6, 12_000), 0.45, -1e-3]
    by = np.r_[np.arange(12_000) % 150, 150, 150]
    estimator = afb.MomentsEstimator(model, method=method)
    mean, whole = (
        afb.combine(estimator.estimate_binned(y, by=by, axes=range(152))),
        estimator.estimate(y),
    )
    # Eq. 13 folds each bin's sums with its own S4/S2, which is not quite the whole sample's.
    assert abs(mean.value - whole.value) < (0.3 if method == "corrected" else 0.01) * whole.error
    assert mean.error == pytest.approx(whole.error, rel=0.02)
    assert mean.valid
    assert mean.p_value > stats.norm.sf(SIGMAS)


def test_samples_with_weights_on_other_scales_and_other_methods_get_their_due():
    rng = np.random.default_rng(5)
    parts = [
        afb.MomentsEstimator().estimate(signed(rng, 0.1, 9000), weights=1e4 * rng.random(9000)),
        afb.MomentsEstimator(method="exact").estimate(signed(rng, 0.1, 9000), weights=1e-3),
        afb.CountingEstimator().estimate(signed(rng, 0.05, 9000), dilution=0.5),
        afb.Result(0.11, 0.01, n_events=9000, method="published", physical_range=(-0.75, 0.75)),
    ]
    values, errors = np.transpose([(part.value, part.error) for part in parts])
    mean = afb.combine(parts)
    assert mean.value == pytest.approx(
        np.average(values, weights=errors**-2), abs=0.02 * mean.error
    )
    assert mean.error == pytest.approx(np.sum(errors**-2) ** -0.5, rel=0.005)


def test_a_combination_of_few_events_is_flagged():
    with pytest.warns(afb.AsymmetryWarning):
        parts = [afb.MomentsEstimator().estimate([x]) for x in (0.98, 0.9, 0.95, -0.02)]
    with pytest.warns(afb.AsymmetryWarning, match="too few events"):
        assert afb.combine(parts).error == pytest.approx(3**-0.5 * 0.75, rel=0.01)
