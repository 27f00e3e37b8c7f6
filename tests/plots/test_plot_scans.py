"""Plots of scans, and of correlations."""

from dataclasses import replace

import hist
import numpy as np
import pytest
from matplotlib.figure import Figure

import zfit_afb as afb

Y = afb.generate(0.1, 12_000, rng=1, signed=True).cos_theta
RNG = np.random.default_rng(1)
BY = RNG.uniform(60, 120, len(Y)), RNG.uniform(0, 2, len(Y))
MASS = hist.axis.Regular(3, 60, 120, name="pair_mass")
AXES = MASS, hist.axis.Regular(2, 0, 2, name="abs(pair_rapidity)")
SCAN = afb.MomentsEstimator().estimate_binned(Y, by=BY, axes=AXES)
ONE, OTHER = SCAN[:, 0], SCAN[:, 1]
COEFFICIENTS = afb.CoefficientEstimator(afb.bases.Polar()).estimate_binned(Y, by=BY, axes=AXES)


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.draw_without_rendering()


def heights(points):
    return np.asarray(points[0].get_ydata(), float)


def legend(artists):
    return [text.get_text() for text in artists["legend"].get_texts()]


def test_each_slice_gets_a_panel_and_keeps_its_key(ax):
    artists = afb.plot.scan(SCAN, ax=ax)
    keys = ["abs(pair_rapidity): 0 to 1", "abs(pair_rapidity): 1 to 2"]
    assert list(artists) == [*keys, "legend"]
    assert [artists[key][0].axes for key in keys] == ax.figure.axes
    assert heights(artists[keys[1]]) == pytest.approx(OTHER.values())
    assert ax.get_title("right") == r"0 ≤ $|y_{\ell\ell}|$ < 1"
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"$m_{\ell\ell}$ [GeV]", r"$A_\mathrm{FB}$")


@pytest.mark.parametrize(
    ("axis", "label"),
    [
        (hist.axis.Regular(1, 60, 120, name="pair_mass", label="$M$ / GeV"), "$M$ / GeV"),
        (hist.axis.Regular(1, 0, 120e3, name="pair_mass"), r"$m_{\ell\ell}$"),
        (hist.axis.Regular(1, 60, 120, name="run_number"), "run_number"),
    ],
)
def test_labels(ax, axis, label):
    afb.plot.scan(afb.MomentsEstimator().estimate_binned(Y, by=BY[0], axes=axis), ax=ax)
    assert ax.get_xlabel() == label
    assert ax.xaxis.label.get_parse_math() == ("$" in label)


def test_flagged_bins_are_marked_but_do_not_set_the_range(ax):
    wild = [
        replace(ONE[0], value=v, statistical_error=3.0, flags=("unphysical",)) for v in (-5, 0.1)
    ]
    artists = afb.plot.scan(replace(ONE, _results=(*wild, ONE[2])), ax=ax)
    low, high = ax.get_ylim()
    assert -0.1 < low < ONE[2].value < high < 0.3
    assert artists["flagged"].get_xydata().tolist() == [[90, 0.1]]
    ((x, y),) = next(line for line in ax.lines if line.get_marker() == "v").get_xydata()
    assert (x, low < y < 0) == (70, True)
    assert legend(artists) == ["data", "flagged"]


def test_a_scan_with_nothing_but_flags_or_gaps(ax):
    with pytest.warns(afb.AsymmetryWarning):
        scan = afb.MomentsEstimator().estimate_binned([0.1, 0.2], by=[0, 0], axes=[0, 1, 2])
    assert len(afb.plot.scan(scan, ax=ax)["flagged"].get_xdata()) == 1
    assert list(afb.plot.scan(scan[1:], ax=Figure().subplots())) == ["data"]
    assert afb.plot.correlation(scan, ax=Figure().subplots())["matrix"].get_array().count() == 1


def test_scans_overlay_under_their_labels(ax):
    first = afb.plot.scan(ONE, label="2016", ax=ax)["data"][0]
    artists = afb.plot.scan(OTHER, label="2017", prediction=0.5, prediction_label="SM", ax=ax)
    assert legend(artists) == ["2016", "2017", "SM"]
    assert artists["data"][0].get_color() != first.get_color()
    assert (artists["data"][0].get_xdata() != first.get_xdata()).all()
    assert ax.get_ylim()[1] > 0.5
    assert [bool(each.get_xlabel()) for each in ax.figure.axes] == [False, True]


def test_a_range_set_beforehand_stays(ax):
    ax.set_ylim(-1, 2)
    afb.plot.scan(ONE, label="data", prediction=0.1, ax=ax)
    assert ax.get_ylim() == (-1, 2)


@pytest.mark.slow
def test_overlays_find_the_panels_of_their_slices(ax):
    for scan in (SCAN, SCAN, ONE):
        afb.plot.scan(scan, ax=ax)
    assert [len(each.containers) for each in ax.figure.axes] == [3, 3]
    thirds = afb.MomentsEstimator().estimate_binned(Y, by=BY[::-1], axes=AXES[::-1])
    with pytest.raises(ValueError, match="other panels"):
        afb.plot.scan(thirds, ax=ax)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prediction", "has_errors"),
    [
        (OTHER, True),
        (OTHER.to_hist(), True),
        (hist.Hist(MASS, data=OTHER.values()), False),
        (list(OTHER.values()), False),
    ],
    ids=["scan", "histogram", "histogram with no errors", "list"],
)
def test_the_difference_from_a_prediction(ax, prediction, has_errors):
    artists = afb.plot.scan(ONE, prediction=prediction, ax=ax)
    assert heights(artists["difference"]) == pytest.approx(ONE.values() - OTHER.values())
    assert artists["prediction"].get_ydata()[::3] == pytest.approx(OTHER.values())
    strip = artists["difference"][0].axes
    assert strip.bbox.y1 < ax.bbox.y0
    assert len(strip.collections) == 2 + has_errors


@pytest.mark.parametrize(
    ("scan", "prediction", "message"),
    [
        (ONE, [0.1, 0.2], "shape"),
        (ONE, hist.Hist(hist.axis.Regular(3, 50, 120)), "same bins"),
        (ONE, SCAN, "same bins"),
        (ONE, COEFFICIENTS, "pick one"),
        (COEFFICIENTS, SCAN, "dict by A_FB, A0"),
        (COEFFICIENTS, {"F_L": 0.1}, "dict by A_FB, A0"),
    ],
)
def test_a_prediction_that_does_not_fit(ax, scan, prediction, message):
    with pytest.raises(ValueError, match=message):
        afb.plot.scan(scan, prediction=prediction, ax=ax)


PART = COEFFICIENTS[:, 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "prediction", [PART, PART.to_hist(), PART.values(), {"A0": PART["A0"]}], ids=type
)
def test_each_coefficient_gets_a_panel(ax, prediction):
    scan = COEFFICIENTS[:, 0]
    artists = afb.plot.scan(scan, prediction=prediction, ax=ax)
    assert [artists[n][0].axes.get_ylabel() for n in scan.names] == [r"$A_\mathrm{FB}$", "$A_{0}$"]
    expected = scan["A0"].values() - PART["A0"].values()
    assert heights(artists["difference: A0"]) == pytest.approx(expected)


def test_coefficients_in_two_variables_share_their_panel(ax):
    artists = afb.plot.scan(COEFFICIENTS, ax=ax)
    points = artists["A0, abs(pair_rapidity): 1 to 2"]
    assert heights(points) == pytest.approx(PART["A0"].values())
    assert [len(each.containers) for each in ax.figure.axes] == [2, 2]


@pytest.mark.parametrize(
    ("result", "last"),
    [
        (PART[0], "$A_{0}$"),
        (SCAN, "100 to 120, 1 to 2"),
        (PART, "100 to 120: $A_{0}$"),
    ],
    ids=["coefficients", "bins", "both"],
)
def test_correlation(ax, result, last):
    artists, errors = afb.plot.correlation(result, ax=ax), result.errors().ravel()
    expected = result.covariance() / np.outer(errors, errors)
    assert np.asarray(artists["matrix"].get_array()) == pytest.approx(expected)
    assert [float(n.get_text()) for n in artists["numbers"]] == list(expected.ravel().round(2))
    assert ax.get_yticklabels()[-1].get_text() == last


@pytest.mark.parametrize("plot", [afb.plot.scan, afb.plot.correlation])
def test_a_single_result_is_refused(ax, plot):
    with pytest.raises(TypeError, match="Result"):
        plot(SCAN[0], ax=ax)
