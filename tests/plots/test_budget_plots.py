"""The budget, the statistical part of an error bar, and stacked backgrounds."""

import numpy as np
import pandas as pd
import pytest
from route_cases import detected

import zfit_afb as afb
from zfit_afb._plots.panels import new_figure

ODD = ["_first", "$\\frac{$", "<b>&"]


def varied(rng, route, scan):
    _, y, _ = detected(rng, 3000, 0.2)
    variations = {
        name: afb.Variation({"weights": [1 + y * i / 100]}) for i, name in enumerate(ODD, 1)
    }
    bins = {"by": rng.uniform(0, 3, 3000), "axes": [0, 1, 2, 3]} if scan else {}
    return route.measure(y, variations=variations, **bins)


@pytest.mark.parametrize("scan", [False, True], ids=["single", "scan"])
def test_the_budget_is_the_table_and_names_stay_text(rng, route, scan):
    result = varied(rng, route, scan)
    figure, ax = new_figure()
    artists = afb.plot.budget(result, ax=ax)
    figure.draw_without_rendering()
    suffix = ": A_FB" if "coefficients" in route.name else ""
    for row, sizes in route.asymmetry(result).budget().iterrows():
        artist = artists[row + suffix]
        np.testing.assert_allclose(artist.get_ydata()[::3] if scan else artist.get_width(), sizes)
    texts = artists["legend"].get_texts() if scan else ax.get_yticklabels()
    assert [text.get_text() for text in texts] == list(result.budget().index)


def test_ticks_mark_the_statistical_error(rng, route):
    scan = route.asymmetry(varied(rng, route, scan=True))
    artists = afb.plot.scan(scan, ax=new_figure()[1])
    for key, row in (("statistical", "statistical"), ("data", "total")):
        ends = np.array(artists[key].lines[2][-1].get_segments())[:, :, 1]
        np.testing.assert_allclose(np.ptp(ends, axis=1) / 2, scan.budget().loc[row])


def test_backgrounds_are_stacked_below_the_model(rng, route, tmp_path):
    top = rng.triangular(-1, -0.5, 1, 9000)
    y = np.r_[detected(rng, 6000, 0.2)[1], rng.triangular(-1, -0.5, 1, 1500)]
    for name, values in (("data", y), ("top", top), ("other", top[::-1][:5000])):
        pd.DataFrame({"y": values}).to_csv(tmp_path / name, index=False)
    given = {"selection": afb.files.Selection(cos_theta="y")}
    given["subtract"] = {
        "top": afb.files.Sample(tmp_path / "top", expected=1000),
        "_other": afb.files.Sample(tmp_path / "other", expected=500),
    }
    result = afb.files.estimate(tmp_path / "data", estimator=route.estimator, **given)
    artists = afb.plot.distribution(
        tmp_path / "data", result=result, model=route.estimator, ax=new_figure()[1], **given
    )
    counts = np.histogram(y, 20, (-1, 1))[0]
    np.testing.assert_allclose(artists["data"].errorbar.lines[0].get_ydata(), counts)
    lower, upper = (artists[f"background {name}"].get_data() for name in given["subtract"])
    np.testing.assert_allclose(lower.values, np.histogram(top, 20, (-1, 1))[0] / 9)
    np.testing.assert_array_equal(upper.baseline, lower.values)
    assert (upper.values.sum(), artists["model"].get_data().values.sum()) == pytest.approx(
        (1500, 7500)
    )
    assert abs(artists["pulls"].get_data().values).max() < 4.5
    assert "_other" in artists["legend"].get_texts()[-1].get_text()
