"""A background that gives no event, or loses selected rows, is named once."""

import re
import warnings

import awkward as ak
import numpy as np
import pytest
from nano_cases import EDGES, collisions, with_muons, write
from reference import SIGMAS
from route_cases import detected

import zfit_afb as afb
from zfit_afb import Variation
from zfit_afb.files import Sample, Selection

DATA = Selection(leptons="Muon", by="pair_mass")
MC = DATA.replace(weights="genWeight")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def top(rng):
    """A quarter of the rows lack the list `sf`, and half have no jet."""
    columns = collisions(rng, 2000, 0.0, peaked=False)
    rows = np.arange(2000)
    columns["sf"] = ak.unflatten(np.ones(1500), 1 * (rows % 4 > 0))
    columns["Jet_pt"] = ak.unflatten(np.full(1000, 80.0), rows % 2)
    columns["bad"] = np.where(rows % 4 > 0, 1.0, np.nan)
    write("top.root", columns)
    write("data.root", columns)
    return columns


def said(selection, data=DATA, path="top.root", estimator=None, axes=EDGES, **options):
    """Return the warnings that name the sample."""
    subtract = {"top": Sample(path, selection, expected=100, error=0.1)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        afb.files.estimate("data.root", data, estimator, axes=axes, subtract=subtract, **options)
    return [str(each.message) for each in caught if "'top'" in str(each.message)]


@pytest.mark.parametrize(
    ("factor", "invalid"), [("sf[0]", "raise"), ("sf[0]", "drop"), ("bad", "drop")]
)
def test_lost_rows_are_counted(top, factor, invalid):
    paired = ak.num(top["Muon"]).to_numpy() == 2
    lost = np.count_nonzero(paired[::4])
    (found,) = said(MC.replace(scale_factors=factor), axes=[0, 1000], invalid=invalid)
    assert f"loses {lost} selected rows" in found
    assert f"keeps {paired.sum() - lost:,}" in found
    assert f"scale_factors ({factor})" in found
    assert ("X[4]" in found) == ("[" in factor)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"scale_factors": "sf[1]"}, r"\d+ have a missing entry.* scale_factors \(sf\[1\]\)"),
        (
            {"where": "pair_mass > 1000"},
            r"\d+ lack an entry or a lepton, [\d,]+ fail its selection",
        ),
        ({"scale_factors": "0 * puWeight"}, "selected rows have the weight 0"),
    ],
)
def test_a_sample_with_no_event(top, changes, reason):
    (found,) = said(MC.replace(**changes))
    assert re.search(f"the sample 'top' gives no event.*{reason}", found)


def test_a_sample_in_other_units(top):
    write("mev.root", with_muons(top, pt=1000 * top["Muon"].pt))
    (found,) = said(MC, path="mev.root")
    assert "outside the bins or the acceptance. Check its units" in found


def test_one_file_in_other_units_or_an_open_bin(top):
    write("mev.root", with_muons(top, pt=1000 * top["Muon"].pt))
    write("slice.root", with_muons(top, pt=30 * top["Muon"].pt))
    for paths, axes in (("mev.root", [70, 100, np.inf]), (["top.root", "mev.root"], EDGES)):
        (found,) = said(MC, path=paths, axes=axes)
        assert "pair_mass far above the edges of the bins in mev.root, as" in found
    assert said(MC, path=["top.root", "slice.root"]) == []


def test_expected_for_a_background_of_data(top, cli, tmp_path):
    for name in ("data.root", "top.root"):
        write(name, with_muons(top, charge=ak.where(top["bad"] > 0, top["Muon"].charge, 1)))
    (found,) = said(DATA.replace(same_sign=True), path="data.root")
    assert "consists of data, but has `expected`" in found
    assert said(DATA.replace(same_sign=True)) == []
    assert said(MC.replace(same_sign=True), path="data.root") == []
    for path in ("data.root", "top.root"):
        (tmp_path / "a.toml").write_text(f"""
            selection.leptons = "Muon"
            data.paths = "data.root"
            backgrounds.fakes = {{ paths = "{path}", data = true, same_sign = true, expected = 9 }}
        """)
        assert cli("run", "a.toml")[2].count("'fakes' consists of data") == 1


def test_none_takes_back_the_variable_to_bin_in():
    assert DATA.replace(by=None) == Selection(leptons="Muon", by=None) == Selection(leptons="Muon")


def test_rows_that_the_selection_leaves_out_are_no_loss(top):
    assert (ak.num(top["Muon"]) < 2).to_numpy().sum() > 100
    parts = [[f"Muon_{key}[{i}]" for key in ("pt", "eta", "phi", "charge")] for i in (0, 1)]
    in_order = Selection(lepton1=parts[0], lepton2=parts[1], by="pair_mass")
    for data, factor in (
        (DATA, "Muon_sf[lepton1] * Muon_sf[lepton2]"),
        (in_order, "Muon_sf[0] * Muon_sf[1]"),
        (Selection(cos_theta="Muon_eta[1] / 3", by="80 * puWeight"), "Muon_sf[1]"),
        (DATA.replace(where="Jet_pt[0] > 30"), "sf[0]"),
        (DATA.replace(by="Jet_pt[0]"), "sf[0]"),
        (DATA, "nsf > 0 ? sf[0] : 1"),
    ):
        assert said(data.replace(weights="genWeight", scale_factors=factor), data) == []


def test_an_entry_that_only_the_background_needs(top):
    data = DATA.replace(dilution="puWeight / 2")
    (found,) = said(data.replace(weights="genWeight", dilution="sf[0] / 2"), data)
    assert "a missing entry in dilution (sf[0] / 2)" in found


def test_every_route_warns_once(rng, route):
    y = detected(rng, 3000, 0.2)[1]
    lists = ak.unflatten(np.ones(len(y) - 10), 1 * (np.arange(len(y)) >= 10))
    write("data.root", {"y": y, "sf": lists})
    data = Selection(cos_theta="y")
    varied = {"tilt": Variation({"y": "0.99 * y"})}
    selection = data.replace(scale_factors="sf[0]", variations=varied)
    (found,) = said(selection, data, "data.root", route.estimator, None)
    assert "loses 10 selected rows" in found


def with_taus(rng, n, asymmetry):
    """A fifth of the rows are tau pairs that gave two muons, with an asymmetry of their own."""
    muons, taus = collisions(rng, 4 * n // 5, asymmetry), collisions(rng, n // 5, -0.5)
    taus["LHEPart"] = ak.with_field(taus["LHEPart"], taus["LHEPart"].pdgId // 13 * 15, "pdgId")
    return {key: np.concatenate([muons[key], taus[key]]) for key in muons}


TAUS = "abs(LHEPart_pdgId[0]) != 13"


@pytest.mark.parametrize("coefficients", [False, True], ids=["asymmetry", "coefficients"])
def test_subtracting_the_rows_that_are_not_signal_ends_the_warning(rng, tmp_path, coefficients):
    write("dy.root", with_taus(rng, 30_000, 0.1))
    write("data.root", with_taus(rng, 15_000, 0.4))
    simulation = afb.files.simulation("dy.root", MC, true_leptons="LHEPart")
    estimator = afb.MomentsEstimator(simulation=simulation)
    if coefficients:
        estimator = afb.CoefficientEstimator(afb.bases.Polar(), simulation=simulation)
    taus = Sample(tmp_path / "dy.root", MC.replace(where=TAUS), expected=15_000)
    scan = afb.files.estimate("data.root", DATA, estimator, axes=[60, 120], subtract={"tau": taus})
    result = scan[0]["A_FB"] if coefficients else scan[0]
    assert abs(result.value - 0.4) < SIGMAS * result.error < 0.08


@pytest.mark.parametrize(
    ("paths", "where", "message"),
    [
        ("other.root", TAUS, "and were left out; .* you must subtract$"),
        ("dy.root", f"{TAUS} && pair_pt > 10", r"takes \d+ rows .* \('tau'\) only; .* subtract$"),
        ("dy.root", None, "must leave the signal out"),
        (["dy.root", "other.root"], TAUS, None),
        (["dy.root", "other.root"], None, "must leave the signal out"),
        (["dy.root", "other.root"], f"{TAUS} && pair_pt > 10", "you must subtract$"),
        ("./dy.root:Events", TAUS, None),
    ],
)
def test_other_backgrounds_do_not_end_it(rng, paths, where, message):
    for name in ("dy.root", "other.root", "data.root"):
        write(name, with_taus(rng, 2000, 0.1))
    estimator = afb.MomentsEstimator(
        simulation=afb.files.simulation("dy.root", MC, true_leptons="LHEPart")
    )
    subtract = {"tau": Sample(paths, MC.replace(where=where), expected=200)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        afb.files.estimate("data.root", DATA, estimator, axes=EDGES, subtract=subtract)
    found = [str(each.message) for each in caught if "two true leptons" in str(each.message)]
    assert [bool(re.search(message, each)) for each in found] == [True] * bool(message)


def of_taus(simulated, subtract, selection=MC):
    """Return the warnings about rows that are not signal."""
    simulation = afb.files.simulation(simulated, selection, true_leptons="LHEPart")
    estimator = afb.MomentsEstimator(simulation=simulation)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        afb.files.estimate("a.root", DATA, estimator, axes=[60, 120], subtract=subtract)
    return [str(each.message) for each in caught if "two true leptons" in str(each.message)]


def test_the_numbers_are_compared_in_the_files_that_both_read(rng):
    columns = with_taus(rng, 2000, 0.1)
    write("a.root", columns)
    write("b.root", with_taus(rng, 3000, 0.1))
    taus = (ak.num(columns["Muon"]) == 2).to_numpy() & (np.arange(2000) >= 1600)
    kept = np.count_nonzero(taus & (columns["puWeight"] > 1))
    both, cut = ["a.root", "b.root"], MC.replace(where="puWeight > 1")
    (found,) = of_taus(both, {"tau": Sample("a.root", MC.replace(where=TAUS), expected=99)}, cut)
    assert re.search(f"only {kept} selected .* takes {taus.sum()} rows .* joined with &&", found)
    right = MC.replace(where=f"{TAUS} && puWeight > 1")
    assert of_taus(both, {"tau": Sample("a.root", right, expected=99)}, cut) == []


def test_stitched_slices_may_be_subtracted_slice_by_slice(rng):
    for name in ("a.root", "b.root"):
        write(name, with_taus(rng, 2000, 0.1))
    below = MC.replace(weights="genWeight * (puWeight < 1)")
    slices = {"a": Sample("a.root", below, expected=500), "b": Sample("b.root", expected=500)}
    low = Sample("a.root", MC.replace(where=f"{TAUS} && puWeight < 1"), expected=99)
    high, whole = (Sample(f"{x}.root", MC.replace(where=TAUS), expected=99) for x in "ba")
    assert of_taus(slices, {"low": low, "high": high}) == of_taus(slices, {"all": whole}) == []
    for one in (low, high):
        (found,) = of_taus(slices, {"tau": one})
        assert found.endswith("you must subtract")


def test_each_slice_needs_its_background(rng):
    for name in ("a.root", "b.root", "data.root"):
        write(name, with_taus(rng, 4000, 0.1))
    slices = {name: Sample(f"{name}.root", expected=500) for name in "ab"}
    taus = {name: Sample(f"{name}.root", MC.replace(where=TAUS), expected=2000) for name in "ab"}
    simulation = afb.files.simulation(slices, MC, true_leptons="LHEPart")
    estimator = afb.MomentsEstimator(simulation=simulation)
    afb.files.estimate("data.root", DATA, estimator, axes=[60, 120], subtract=taus)
    with pytest.warns(afb.AsymmetryWarning, match="you must subtract"):
        afb.files.estimate("data.root", DATA, estimator, axes=[60, 120], subtract={"a": taus["a"]})


def test_rows_that_the_simulation_does_not_select_need_no_background(rng):
    write("dy.root", with_taus(rng, 4000, 0.1))
    write("data.root", collisions(rng, 2000, 0.1))
    signal = MC.replace(where=f"!({TAUS})")
    simulation = afb.files.simulation("dy.root", signal, true_leptons="LHEPart")
    estimator = afb.MomentsEstimator(simulation=simulation)
    assert afb.files.estimate("data.root", DATA, estimator, axes=[60, 120])[0].valid
