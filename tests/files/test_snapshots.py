"""Snapshots that RDataFrame writes with variations."""

import re

import numpy as np
import pytest
from nano_cases import write
from reference import ROOT, h, signed

import zfit_afb as afb
from zfit_afb import files

MASK = "R_rdf_mask_Events_0"
FACTORS = (1, 0.98, 1.02)
EDGES = [0, 95, 200]


@pytest.fixture
def snapshot(rng, tmp_path, monkeypatch):
    """Write the rows with a mass above 90 at any scale, and return each scale's asymmetries."""
    monkeypatch.chdir(tmp_path)
    y, mass = signed(rng, 0.2, 6000), rng.uniform(85, 100, 6000)
    columns = {"y": y, "mass": mass, MASK: np.zeros(6000, np.uint64)}
    expected = []
    for bit, (factor, tag) in enumerate(zip(FACTORS, ("", "down", "up"), strict=True)):
        passes = factor * mass > 90
        columns[MASK][passes] |= np.uint64(1 << bit)
        if tag:
            columns[f"mass__scale_{tag}"] = np.where(passes, factor * mass, 0)
        bins = [passes & (factor * mass < 95), factor * mass >= 95]
        expected.append([h(y[rows]).sum() / (h(y[rows]) ** 2).sum() for rows in bins])
    written = columns[MASK] > 0
    columns[MASK] |= np.uint64(1 << 63)  # More than a float can hold
    write("a.root", {name: values[written] for name, values in columns.items()})
    return np.array(expected)


def test_rows_that_only_a_variation_selected_are_refused(snapshot):
    write("b.root", {"y": np.linspace(-1, 1, 50)})
    selection = files.Selection(cos_theta="y")
    with pytest.raises(files.BadFileError, match=rf"a.root: .* add \({MASK} & 1\) to `where`"):
        files.estimate(["a.root", "b.root"], selection, skip_bad_files=True)
    simulation = files.simulation("a.root", selection, true="y", generated=0.2)
    with pytest.raises(files.BadFileError, match=MASK):
        afb.MomentsEstimator(simulation=simulation).estimate(np.linspace(-1, 1, 50))


@pytest.mark.parametrize("where", [f"({MASK} & 1)", "mass > 90"])
def test_a_cut_that_keeps_the_nominal_rows(snapshot, where):
    selection = files.Selection(cos_theta="y", by="mass", where=where)
    assert files.estimate("a.root", selection, axes=EDGES).values() == pytest.approx(snapshot[0])


def test_a_cut_on_the_whole_mask_is_doubted_but_not_one_on_another_bit(snapshot):
    selection = files.Selection(cos_theta="y", by="mass__scale_up", where=f"{MASK} & 4")
    assert files.estimate("a.root", selection, axes=EDGES).values() == pytest.approx(snapshot[2])
    for where in (MASK, f"{MASK} > 0"):
        with pytest.warns(afb.AsymmetryWarning, match=rf"add \({MASK} & 1\) to `where`"):
            files.estimate("a.root", selection.replace(where=where), axes=EDGES)


def test_the_manuals_recipe_gives_each_variation_its_own_rows(snapshot):
    page = (ROOT / "docs" / "files.md").read_text(encoding="utf-8")
    names = {"afb": afb}
    exec(re.search(r"```text\n(mask = .*?)```", page, re.DOTALL)[1], names)
    result = files.estimate("a.root", names["selection"], axes=EDGES)
    assert result.values() == pytest.approx(snapshot[0])
    shifts = result.shifts("scale")["shift"].to_numpy()
    assert shifts == pytest.approx(snapshot[1:] - snapshot[0], abs=1e-9)

    forgetful = {"scale": afb.Variation({"mass": "mass__scale_up"})}
    with pytest.warns(afb.AsymmetryWarning, match=f"'scale' takes mass__scale_up, but .* {MASK}"):
        files.estimate("a.root", names["selection"].replace(variations=forgetful), axes=EDGES)
