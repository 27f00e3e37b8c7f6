import io

import hist
import numpy as np
import pytest
from matplotlib.figure import Figure
from reference import SIGMAS, produce
from scenarios import SCENARIOS
from scipy import stats

import zfit_afb as afb

X, C = produce(np.random.default_rng(1), 0.2, 5000)
#: It would fail to parse as a formula, and a legend would hide it for its underscore.
ODD = r"_m $\nonsense$"


@pytest.fixture
def ax():
    """Axes that must be labelled, and render, when the test is done with them."""
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    yield axes
    figure.savefig(io.BytesIO())
    assert any(each.get_xlabel() for each in figure.axes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["uneven background", "one-sided cut, both charges", "efficiency, background and weights"],
)
def test_distribution_matches_its_data(ax, name):
    scenario = SCENARIOS[name]
    events = scenario.events(np.random.default_rng(2), 0.3, 50_000)
    del events["dilution"], events["a0"]
    result = afb.MomentsEstimator(scenario.model).estimate(**events)
    artists = afb.plot.distribution(**events, result=result, model=scenario.model, ax=ax)
    assert stats.chi2.sf(np.sum(artists["pulls"].get_data().values ** 2), 18) > stats.norm.sf(
        SIGMAS
    )
    if scenario.purity < 1:
        share = (
            artists["background"].get_data().values.sum() / artists["model"].get_data().values.sum()
        )
        assert share == pytest.approx(1 - scenario.purity)


def test_angular_asymmetry(ax):
    test = afb.goodness_of_fit(X, C)
    artists = afb.plot.angular_asymmetry(test, ax=ax)
    assert artists["data"].errorbar[0].get_ydata() == pytest.approx(test.asymmetry)
    assert artists["model"].get_data().values == pytest.approx(test.expected)


def test_scan_shows_labels_as_plain_text_and_skips_empty_bins(ax):
    axes = hist.axis.Variable([0, 1, 2, 3], label=ODD), hist.axis.Integer(0, 2, label=ODD)
    with pytest.warns(afb.AsymmetryWarning):
        scan = afb.MomentsEstimator().estimate_binned(X, C, by=(X * X * 2, C > 0), axes=axes)
    artists = afb.plot.scan(scan, panels=False, ax=ax)
    assert np.asarray(artists[f"{ODD}: 1"][0].get_ydata(), float) == pytest.approx(
        scan.values()[:, 1], nan_ok=True
    )
    assert [text.get_text() for text in artists["legend"].get_texts()] == [
        f"{ODD} = 0",
        f"{ODD} = 1",
    ]
    assert ax.get_xlabel() == ODD


def test_scan_draws_open_bins(ax):
    scan = afb.MomentsEstimator().estimate_binned(X, C, by=X, axes=[-np.inf, 0, 0.5, np.inf])
    assert list(afb.plot.scan(scan, ax=ax)["data"][0].get_xdata()) == [-0.25, 0.25, 0.75]
    assert "open" in ax.get_xlabel()


def test_pulls_count_what_they_cannot_show(ax):
    artists = afb.plot.pulls([*np.random.default_rng(3).normal(size=500), np.nan, 9], ax=ax)
    assert any("\n2 failed or beyond" in text.get_text() for text in artists["legend"].get_texts())
    assert np.sum(artists["gaussian"].get_ydata()) * 10 / 399 == pytest.approx(501 * 0.25, rel=1e-3)


@pytest.mark.parametrize(("produced", "at_40_degrees"), [(False, 1.146352), (True, 1.91)])
def test_error_against_acceptance(ax, produced, at_40_degrees):
    curve = afb.plot.error_vs_acceptance(produced=produced, ax=ax)["curve"]
    assert np.interp(40, *curve.get_data()) == pytest.approx(at_40_degrees, abs=5e-3)


def test_comparison(ax):
    results = {
        ODD: afb.MomentsEstimator().estimate(X, C),
        "counting": afb.CountingEstimator().estimate(X, C),
    }
    artists = afb.plot.comparison(results, truth=0.2, ax=ax)
    assert list(artists["data"][0].get_xdata()) == [result.value for result in results.values()]
    assert ax.get_yticklabels()[0].get_text().startswith(ODD)


def test_the_error_is_drawn_as_far_as_a_forward_detector_has_events():
    curve = afb.plot.error_vs_acceptance(afb.Model(acceptance=(0.55, 1)))["curve"]
    assert curve.get_xdata()[-1] == 56  # arccos(0.55) is 56.6°.
    assert np.isfinite(curve.get_ydata()).all()
