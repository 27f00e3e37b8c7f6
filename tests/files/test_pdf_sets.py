"""The manual's recipe and table give the PDF error that a set is made to have."""

import doctest
import re

import awkward as ak
import numpy as np
import pytest
import uproot
from nano_cases import collisions, write
from reference import ROOT, SIGMAS, h, signed

import zfit_afb as afb
from zfit_afb import Variation, files

PAGE = (ROOT / "docs" / "pdf-sets.md").read_text(encoding="utf-8")
ROW = r'^\| `(\w+)` \| (\d+) \| (\d+) \| `(.*?)` \| `"(\w+)"` \| (\S+) \|(?: `(.*?)`)?'
TABLE = {name: row for name, *row in re.findall(ROW, PAGE, re.MULTILINE)}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def member(entries):
    return {"genWeight": f"genWeight * LHEPdfWeight{entries} / LHEPdfWeight[0]"}


def variations_for(name):
    """Return those that a row of the table gives."""
    _, _, entries, rule, scale, alpha_s = TABLE[name]
    numerator, _, denominator = scale.partition("/")
    options = {"scale": float(numerator) / float(denominator)} if denominator else {}
    found = {"pdf": Variation(member(entries), rule, **options)}
    return found | {"alpha_s": Variation(member(alpha_s), "pairs")} if alpha_s else found


def recipe():
    """Return the selection of the manual's first example."""
    names = {}
    for example in doctest.DocTestParser().get_examples(
        PAGE.split("## Common sets")[0].replace("```", "")
    ):
        exec(example.source, names)
    return names["signal"]


def tilts_of(rng, name, length):
    """Return the members of a toy set, as tilts in the angle whose standard deviation is 1."""
    with_alpha_s = name.endswith("pdfas")
    count = length - 1 - 2 * with_alpha_s
    if name.startswith(("CT", "MMHT", "MSHT")):
        axes = rng.normal(size=count // 2)
        tilts = np.outer(axes / np.linalg.norm(axes), [1, -1]).ravel()
        tilts *= 1.645 if name.startswith("CT") else 1
    elif "hessian" in name or name.startswith("PDF4LHC"):
        tilts = rng.normal(size=count)
        tilts /= np.linalg.norm(tilts)
    else:
        tilts = rng.normal(size=count)
        tilts = (tilts - tilts.mean()) / tilts.std(ddof=1)
    return np.r_[0, tilts, [-0.5, 0.5] if with_alpha_s else []]


def toy(rng, tilts, n=300):
    """Write events with these members, and return the shift that a tilt of 1 gives."""
    y = signed(rng, 0.2, n)
    lists = rng.uniform(0.9, 1.1, (n, 1)) * (1 + 1e-4 * np.outer(y, tilts))
    write("a", {"y": y, "genWeight": np.ones(n), "LHEPdfWeight": ak.from_regular(lists)})
    up, down = (w @ h(y) / (w @ h(y) ** 2) for w in (1 + 1e-4 * y, 1 - 1e-4 * y))
    return (up - down) / 2


def estimate(variations):
    selection = files.Selection(cos_theta="y", weights="genWeight", variations=variations)
    return files.estimate("a", selection)


def test_the_table_is_read_in_full():
    assert len(TABLE) == PAGE.split("## Common sets")[1].split("##")[0].count("\n| `") > 10


@pytest.mark.parametrize("name", TABLE)
def test_each_row_of_the_table_closes_without_a_warning(rng, name):
    unit = toy(rng, tilts_of(rng, name, int(TABLE[name][1])))
    budget = estimate(variations_for(name)).budget().iloc[:, 0]
    # The shifts are linear in the tilts, but for terms of their relative size.
    assert budget["pdf"] == pytest.approx(unit, rel=1e-3)
    assert budget.get("alpha_s", 0) == pytest.approx(name.endswith("pdfas") * unit / 2, rel=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning", "error:.*entries")
def test_the_recipe_closes_beside_a_simulation(rng):
    """The set varies how often the charges are swapped, so each member's dilution is known."""
    n = 20_000
    columns = collisions(rng, n, 0.0, eta=99)
    muons = columns["Muon"]
    swapped = rng.random(n) < 0.2
    columns["Muon"] = ak.with_field(muons, muons.charge * np.where(swapped, -1, 1), "charge")
    tilts = 0.05 * tilts_of(rng, "NNPDF31_nnlo_hessian_pdfas", 103)
    lists = rng.uniform(0.9, 1.1, (n, 1)) * (1 + np.outer(swapped, tilts))
    write("mc.root", columns | {"LHEPdfWeight": ak.from_regular(lists.astype(np.float32))})
    write("data.root", collisions(rng, n, 0.2, eta=99))
    simulation = files.simulation("mc.root", recipe(), true_leptons="LHEPart")
    estimator = afb.MomentsEstimator(simulation=simulation)
    result = files.estimate("data.root", files.Selection(leptons="Muon"), estimator)
    # A = A_seen / D with D = 1 - 2f, and a tilt t moves the share f by t·f·(1 - f).
    unit = result.value * 2 * 0.05 * 0.2 * 0.8 / 0.6
    allowed = SIGMAS * 2 / np.sqrt(swapped.sum())
    budget = result.budget().iloc[:, 0]
    assert budget["pdf"] == pytest.approx(unit, rel=allowed)
    assert budget["alpha_s"] == pytest.approx(unit / 2, rel=allowed)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning", "error:.*entries")
def test_the_recipe_on_real_nanoaod(public_data):
    path = public_data / "cms_nano_dy.root"
    with uproot.open(path) as file:
        first_id = re.search(r"LHA IDs (\d+)", file["Events/LHEPdfWeight"].title)[1]
        rows = file["Events"].arrays(["genWeight", "LHEPdfWeight", "LHEPart_eta"])
    (name,) = (name for name, row in TABLE.items() if row[0] == first_id)
    signal = recipe().replace(variations=variations_for(name))

    # Few of its rows have two muons, so a stand-in for the angle lets all of them count.
    selection = signal.replace(leptons=None, cos_theta="tanh(LHEPart_eta[0])")
    budget = files.estimate(path, selection).budget().iloc[:, 0]
    lists = rows.LHEPdfWeight.to_numpy().astype(float)
    weights = rows.genWeight.to_numpy() * (lists / lists[:, :1]).T
    scores = h(np.tanh(rows.LHEPart_eta[:, 0].to_numpy().astype(float)))
    values = weights @ scores / (weights @ scores**2)
    assert budget["pdf"] == pytest.approx(np.linalg.norm(values[1:31] - values[0]), rel=1e-6)
    assert budget["alpha_s"] == pytest.approx(abs(values[31] - values[32]) / 2, rel=1e-6)

    assert files.estimate(path, signal).systematic_error > 0
    simulation = files.simulation(
        path, signal, true_leptons="LHEPart", true_lepton_where="abs(LHEPart_pdgId) > 10"
    )
    estimator = afb.MomentsEstimator(simulation=simulation)
    assert files.estimate(path, files.Selection(leptons="Muon"), estimator).systematic_error > 0
    with pytest.raises(files.BadFileError, match="have 33 entries, and are shorter than the slice"):
        files.estimate(path, recipe())


@pytest.mark.parametrize("rule", ["hessian", "symmhessian", "pairs", "replicas"])
@pytest.mark.parametrize("written", ["as a slice", "one by one"])
def test_a_part_of_a_set_draws_a_warning(rng, rule, written):
    toy(rng, np.arange(103))
    members = member("[1:31]")
    if written == "one by one":
        members = {"genWeight": [member([i])["genWeight"] for i in range(1, 31)]}
    with pytest.warns(afb.AsymmetryWarning, match=r"has 103 entries, but .* 'pdf' leaves 72 of"):
        estimate({"pdf": Variation(members, rule)})


def test_a_guard_that_fits_another_set(rng):
    toy(rng, tilts_of(rng, "CT18NNLO", 59))
    guarded = f"nLHEPdfWeight == 103 ? {member('[1:101]')['genWeight']} : genWeight"
    with pytest.warns(afb.AsymmetryWarning, match="'pdf' equal the nominal values in every row"):
        result = estimate({"pdf": Variation({"genWeight": guarded}, "hessian")})
    assert result.systematic_error == pytest.approx(0, abs=1e-12)


def test_pairs_that_start_at_the_central_member(rng):
    tilts = tilts_of(rng, "CT18NNLO", 59)
    toy(rng, tilts)
    with pytest.warns(afb.AsymmetryWarning, match="entry 0 seems to be the central member"):
        estimate({"pdf": Variation(member("[0:58]"), "pairs")})
    unit = toy(rng, tilts[1:])
    result = estimate({"pdf": Variation(member("[0:58]"), "pairs")})
    assert result.systematic_error == pytest.approx(1.645 * unit, rel=1e-3)


def test_a_hessian_needs_the_division_unless_the_central_member_is_1(rng):
    bare = {"pdf": Variation({"genWeight": "genWeight * LHEPdfWeight[1:31]"}, "hessian")}
    tilts = tilts_of(rng, "PDF4LHC15_nnlo_30_pdfas", 33)
    toy(rng, tilts)
    with pytest.warns(afb.AsymmetryWarning, match=r"divide by LHEPdfWeight\[0\]"):
        estimate(bare)
    y = signed(rng, 0.2, 300)
    lists = 1 + 1e-4 * np.outer(y, tilts)
    write("a", {"y": y, "genWeight": np.ones(300), "LHEPdfWeight": ak.from_regular(lists)})
    values = lists.T @ h(y) / (lists.T @ h(y) ** 2)
    expected = np.linalg.norm(values[1:31] - values[0])
    assert estimate(bare).systematic_error == pytest.approx(expected, rel=1e-6)


def test_a_simulation_warns_once_in_every_estimate(rng):
    toy(rng, np.arange(43), 2000)
    variations = {"pdf": Variation(member("[1:31]"), "hessian")}
    selection = files.Selection(
        cos_theta="y", where="abs(y) < 0.9", weights="genWeight", variations=variations
    )
    estimator = afb.MomentsEstimator(simulation=files.simulation("a", selection, true="y"))
    for _ in range(2):
        with pytest.warns(afb.AsymmetryWarning) as caught:
            estimator.estimate(0.9 * signed(rng, 0.2, 300))
        assert sum("has 43 entries" in str(each.message) for each in caught) == 1


def test_the_warning_names_the_sample(rng):
    toy(rng, np.arange(43))
    data = files.Selection(cos_theta="y")
    own = data.replace(
        weights="genWeight", variations={"pdf": Variation(member("[1:31]"), "hessian")}
    )
    with pytest.warns(afb.AsymmetryWarning, match="in the sample 'top': LHEPdfWeight has 43"):
        files.estimate("a", data, subtract={"top": files.Sample("a", own, expected=10)})


@pytest.mark.parametrize(
    "rules",
    [
        {"[1:101]": "hessian"},
        {"[1:51]": "hessian", "[51:101]": "hessian"},
        {"[1:94]": "replicas", "[94:103]": "envelope"},
        {"[101:103]": "pairs"},
        {"[0:9]": "envelope"},
    ],
)
def test_entries_that_are_shared_out_or_no_set_draw_none(rng, rules):
    toy(rng, np.arange(103))
    estimate({entries: Variation(member(entries), rule) for entries, rule in rules.items()})


def test_replicas_without_their_central_member(rng):
    tilts = tilts_of(rng, "NNPDF30_nlo_as_0118", 101)[1:]
    y = signed(rng, 0.2, 300)
    lists = (1 + 0.01 * y[:, None]) * (1 + 1e-4 * np.outer(y, tilts))
    write("a", {"y": y, "genWeight": np.ones(300), "LHEPdfWeight": ak.from_regular(lists)})
    result = estimate(
        {"pdf": Variation({"genWeight": "genWeight * LHEPdfWeight[0:100]"}, "replicas")}
    )
    values = lists.T @ h(y) / (lists.T @ h(y) ** 2)
    assert result.systematic_error == pytest.approx(values.std(ddof=1), rel=1e-6)
