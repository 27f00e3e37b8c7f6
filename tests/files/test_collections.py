"""Lists of leptons, their entries, and leptons as px, py and pz."""

import dataclasses
import json
import math
import pickle
import shlex
import sys

import awkward as ak
import numpy as np
import pandas as pd
import pytest
import uproot
import vector
from nano_cases import collisions
from reference import FIXTURES

import zfit_afb as afb
from zfit_afb._files.varied.alternatives import Alternatives
from zfit_afb._input.varied.variation import outlines_of
from zfit_afb.files import BadFileError, Selection

RNG = np.random.default_rng(1)
COUNTS = RNG.integers(0, 6, 900)
N = COUNTS.sum()
FLAT = {"pt": RNG.uniform(5, 60, N), "eta": RNG.uniform(-3, 3, N), "phi": RNG.uniform(-3, 3, N)}
FLAT = {name: values.astype("f4") for name, values in FLAT.items()}
FLAT |= {"charge": RNG.choice([-1, 1], N).astype("i4"), "tight": RNG.random(N) < 0.8}
MUONS, LIMIT = ak.unflatten(ak.zip(FLAT), COUNTS), RNG.uniform(5, 20, 900)
NANO = {f"Muon_{name}": MUONS[name] for name in FLAT} | {"nMuon": COUNTS, "limit": LIMIT}
NANO |= {"Jet_pt": MUONS.pt[::-1], "grid": RNG.uniform(-1, 1, (900, 2, 3))}
STORED = {
    f"lepton{i + 1}": [f"Muon_{name}[{i}]" for name in ("pt", "eta", "phi", "charge")]
    for i in range(2)
}


@pytest.fixture(params=["TTree", "RNTuple", "Parquet", "RNTuple records", "Parquet records"])
def nano(request, tmp_path, monkeypatch):
    monkeypatch.setattr("zfit_afb._readers.tables.CHUNK", 170)
    monkeypatch.setattr("zfit_afb._files.rows.BLOCK", 64)
    columns, path = NANO, tmp_path / "nano"
    if "records" in request.param:
        columns = {"Muon": MUONS} | {k: v for k, v in NANO.items() if not k.startswith("Muon_")}
    if "Parquet" in request.param:
        ak.to_parquet(ak.Array(columns), path, row_group_size=400)
        return path
    with uproot.recreate(path) as file:
        first, *rest = (
            {name: values[a:b] for name, values in columns.items()}
            for a, b in ((0, 50), (50, 120), (120, 500), (500, 900))
        )
        (file.mktree if request.param == "TTree" else file.mkrntuple)("Events", first)
        for piece in rest:
            file["Events"].extend(piece)
    return path


PX, PY, PZ = (
    np.float64(1) * MUONS.pt * f(np.float64(1) * x)
    for f, x in ((np.cos, MUONS.phi), (np.sin, MUONS.phi), (np.sinh, MUONS.eta))
)
ID = -13 * MUONS.charge
#: What to ask for, the start of each column, and the members.
EXPERIMENTS = {
    "Delphes": (
        "Muon",
        "Muon.",
        dict(zip(["PT", "Eta", "Phi", "Charge"], ak.unzip(MUONS), strict=False)),
    ),
    "EDM4hep": (
        "Particles",
        "Particles.",
        {"momentum.x": PX, "momentum.y": PY, "momentum.z": PZ, "charge": 1.0 * MUONS.charge},
    ),
    "PHYSLITE": ("AnalysisMuons", "AnalysisMuonsAuxDyn.", {name: MUONS[name] for name in FLAT}),
    "PHYSLITE in full": ("MuonsAuxDyn", "MuonsAuxDyn:", {name: MUONS[name] for name in FLAT}),
    "PHYSLITE, slimmed": ("MuonsAuxDyn", "Muons.", {name: MUONS[name] for name in FLAT}),
    "a PDG id": ("lep", "lep_", {"px": PX, "py": PY, "pz": PZ, "pdgId": ID}),
    "q": ("mu", "mu_", {"pt": MUONS.pt, "eta": MUONS.eta, "phi": MUONS.phi, "q": MUONS.charge}),
}


def write_lists(path, kind, columns):
    if kind == "Parquet":
        ak.to_parquet(ak.Array(columns), path)
        return path
    with uproot.recreate(path) as file:
        (file.mktree if kind == "TTree" else file.mkrntuple)("Events", columns)
    return path


def by_hand(pairs):
    """Return C·cos θ and the mass of the opposite-sign pairs, by the textbook's formula."""
    found = []
    for pair in pairs:
        a, b = sorted(pair, key=lambda muon: muon["charge"])
        if a["charge"] != b["charge"]:
            gap, turn, product = a["eta"] - b["eta"], a["phi"] - b["phi"], 2 * a["pt"] * b["pt"]
            mass2 = product * (math.cosh(gap) - math.cos(turn))
            pt2 = a["pt"] ** 2 + b["pt"] ** 2 + product * math.cos(turn)
            side = math.copysign(1, sum(muon["pt"] * math.sinh(muon["eta"]) for muon in pair))
            cosine = side * product * math.sinh(gap) / math.sqrt(mass2 * (mass2 + pt2))
            found.append((cosine, math.sqrt(mass2)))
    return np.transpose(found)


def assert_like(result, y, **counts):
    expected = afb.MomentsEstimator().summarize(y)
    assert result.value == pytest.approx(expected.estimate().value, abs=1e-9)
    assert {name: getattr(result, name) for name in counts} == counts
    assert result.n_events == len(y)


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
class TestLists:
    @pytest.mark.slow
    def test_the_two_hardest_leptons_that_pass(self, nano):
        cut = "Muon_pt > limit && abs(Muon_eta) < 2.4 && Muon_tight"
        passing = [
            [m for m in row if m["pt"] > limit and abs(m["eta"]) < 2.4 and m["tight"]]
            for row, limit in zip(MUONS.tolist(), LIMIT, strict=True)
        ]
        pairs = [sorted(row, key=lambda m: -m["pt"])[:2] for row in passing if len(row) > 1]
        y, mass = by_hand(pairs)
        selection = Selection(leptons="Muon", lepton_where=cut, by="pair_mass")
        scan = afb.files.estimate(nano, selection, axes=[0, 70, 1000])
        assert_like(scan[0], y[mass < 70])
        assert_like(scan[1], y[mass >= 70])
        assert (scan.n_no_entry, scan.n_same_sign) == (900 - len(pairs), len(pairs) - len(y))
        assert afb.combine(scan).n_no_entry == scan.n_no_entry

    def test_cuts_and_weights_on_the_picked_leptons(self, nano):
        passing = [sorted(row, key=lambda m: -m["pt"]) for row in MUONS[MUONS.tight].tolist()]
        pairs = [row[:2] for row in passing if 2 <= len(row) <= 3 and row[0]["eta"] < 1.5]
        pairs = [(a, b) for a, b in pairs if a["charge"] != b["charge"]]
        selection = Selection(
            leptons="Muon",
            lepton_where="Muon_tight",
            where="n_leptons <= 3 && Muon_eta[lepton1] < 1.5",
            weights="Muon_pt[lepton1] + 3 * Muon_pt[lepton2]",
        )
        weights = [a["pt"] + 3 * b["pt"] for a, b in pairs]
        expected = afb.MomentsEstimator().estimate(by_hand(pairs)[0], weights=weights)
        result = afb.files.estimate(nano, selection)
        assert (result.n_events, result.value) == (len(pairs), pytest.approx(expected.value))

    def test_entries_as_stored(self, nano):
        y, _ = by_hand(row[:2] for row in MUONS.tolist() if len(row) > 1)
        summary = pickle.loads(pickle.dumps(afb.files.summarize(nano, Selection(**STORED))))
        assert_like(summary.estimate(), y, n_no_entry=np.sum(COUNTS < 2), n_cut=0)

    @pytest.mark.slow
    def test_a_fixed_array_and_a_guarded_entry(self, nano):
        y, jets = NANO["grid"][:, 1, 2], NANO["Jet_pt"].tolist()
        soft, none = np.array([bool(j) and j[0] < 30 for j in jets]), COUNTS[::-1] == 0
        hard = np.sum(~soft & ~none)
        result = afb.files.estimate(nano, Selection(cos_theta="grid[1][2]", where="Jet_pt[0] < 30"))
        assert_like(result, y[soft], n_no_entry=none.sum(), n_cut=hard)
        veto = Selection(cos_theta="grid[1][2]", where="isnan(Jet_pt[0]) || Jet_pt[0] < 30")
        assert_like(afb.files.estimate(nano, veto), y[soft | none], n_no_entry=0, n_cut=hard)

    def test_a_weight_that_a_row_lacks(self, nano):
        selection = Selection(cos_theta="grid[0][0]", weights="Muon_pt[2] > 0", where="nMuon > 0")
        counts = {"n_cut": np.sum(COUNTS == 0), "n_no_entry": np.isin(COUNTS, [1, 2]).sum()}
        assert_like(afb.files.estimate(nano, selection), NANO["grid"][COUNTS > 2, 0, 0], **counts)

    @pytest.mark.slow
    def test_mistakes_are_named(self, nano):
        for options, message in [
            ({"leptons": "Muon", "where": "Jet_pt[lepton1] > 20"}, "one entry for each lepton"),
            ({"leptons": "Muon", "where": "Muon_pt > 20"}, r"jagged.*Muon_pt\[0\]"),
            ({"leptons": "Muon", "lepton_where": "Jet_pt > 20"}, "one entry for each lepton"),
            ({"leptons": "Electron"}, "no column 'Electron_pt'"),
            ({"cos_theta": "grid[0]"}, r"grid\[0\]\[0\]"),
            ({"cos_theta": "limit[0]"}, "has no list"),
        ]:
            with pytest.raises(BadFileError, match=message):
                afb.files.estimate(nano, Selection(**options))
        with pytest.raises(ValueError, match="900 lack an entry"):
            afb.files.estimate(nano, Selection(leptons="Muon", lepton_where="Muon_pt > 99"))


def test_a_missing_pt_or_odd_charge_in_a_collection_is_not_passed_over(tmp_path):
    def run(pt, charge):
        muons = {"pt": pt, "eta": [1.0, 0.5, -1.0], "phi": [0.0, 3.0, 1.0], "charge": charge}
        ak.to_parquet(ak.Array({"Muon": ak.zip({k: [[], v] for k, v in muons.items()})}), path)
        afb.files.summarize(path, Selection(leptons="Muon"))

    path = tmp_path / "a.parquet"
    with pytest.raises(BadFileError, match=r"missing.* index 1"):
        run([30.0, 20.0, None], [1, -1, -1])
    with pytest.raises(BadFileError, match=r"the charge \(Muon_charge\).* index 1"):
        run([30.0, 20.0, 10.0], [13, -13, 13])


def test_lists_that_root_wrote():
    """Row i holds i % 4 items, 10 i + j. The TTree's baskets and the RNTuple's pages are tiny."""
    row = np.arange(300)
    y = (10 * row + 1)[row % 4 > 1] / 1600 - 0.9
    for tree, names in (("tree", ["array", "vector"]), ("ntuple", ["vector"])):
        for name in names:
            path, angle = f"{FIXTURES}/lists.root:{tree}", f"{name}[1] / 1600 - 0.9"
            assert_like(afb.files.estimate(path, Selection(cos_theta=angle)), y, n_no_entry=150)
            cut = Selection(cos_theta=angle, where="fixed[1] >= 0 && kind == 'odd'")
            assert afb.files.summarize(path, cut).n_events == 75


@pytest.fixture
def momenta(tmp_path):
    pairs = [row[:2] for row in MUONS.tolist() if len(row) > 1]
    columns = {}
    for i, muons in enumerate(zip(*pairs, strict=True), start=1):
        p = vector.array({name: [muon[name] for muon in muons] for name in ("pt", "eta", "phi")})
        columns |= {f"a{i}": p.px, f"b{i}": p.py, f"c{i}": p.pz}
        columns[f"Q{i}"] = [muon["charge"] for muon in muons]
    pd.DataFrame(columns).to_parquet(tmp_path / "flat.parquet")
    return tmp_path / "flat.parquet", *by_hand(pairs)


def test_leptons_as_px_py_pz_need_no_vector(cli, momenta, monkeypatch):
    monkeypatch.setitem(sys.modules, "vector", None)
    path, y, mass = momenta
    line = "--lepton1 px=a1,py=b1,pz=c1,q=Q1 --lepton2 q=Q2,pz=c2,px=a2,py=b2 --where pair_mass>50"
    (found,) = json.loads(cli("estimate", path, *line.split(), "--json")[1])["results"]
    one, two = ({"px": f"a{i}", "py": f"b{i}", "pz": f"c{i}", "q": f"Q{i}"} for i in (1, 2))
    result = afb.files.estimate(path, Selection(lepton1=one, lepton2=two, where="pair_mass > 50"))
    assert_like(result, y[mass > 50], value=pytest.approx(found["value"]))


@pytest.mark.parametrize("scale", ["", "/50"])
@pytest.mark.parametrize("extra", ["", "--drop-invalid", "--where pair_mass>0"])
def test_momenta_in_the_place_of_angles_are_named_as_the_cause(cli, momenta, scale, extra):
    one, two = (f"a{i}{scale},b{i}{scale},c{i}{scale},Q{i}" for i in (1, 2))
    code, _, err = cli("estimate", momenta[0], "--lepton1", one, "--lepton2", two, *extra.split())
    assert (code, "If they are px, py and pz" in err, "--drop-invalid" in err) == (2, True, False)


def test_codes_for_a_missing_lepton_are_not_taken_for_momenta(tmp_path):
    table = pd.DataFrame({name: values[:600] for name, values in FLAT.items()})
    table.loc[::2, ["pt", "eta", "phi"]] = -999
    table.to_parquet(tmp_path / "a.parquet")
    one, two = ["pt", "eta", "phi", "charge"], ["30", "1", "0", "-charge"]
    selection = Selection(lepton1=one, lepton2=two)
    assert afb.files.summarize(tmp_path / "a.parquet", selection, invalid="drop").n_events == 300


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lepton1": ["mu_px", "mu_py", "mu_pz", "q"], "lepton2": list("abcd")}, "seem to be px"),
        ({"lepton1": ["px=a", "py=b", "c", "q=d"], "lepton2": list("abcd")}, "name all four"),
        ({"lepton1": ["px=a", "py=b", "pz=c", "q=d"], "lepton2": list("abcd")}, "both leptons"),
        ({"leptons": "Muon", **STORED}, "not both"),
        ({"leptons": "Muon", "cos_theta": "x"}, "not both"),
        ({"lepton_where": "Muon_pt > 1", **STORED}, "picks from a collection"),
        ({"leptons": "Muon", "lepton_where": "pair_mass > 1"}, "cannot depend"),
        ({"cos_theta": "x", "where": "x == 'a'"}, "both as text and as a number"),
    ],
)
def test_options_that_do_not_fit(options, message):
    with pytest.raises(ValueError, match=message):
        Selection(**options)


def test_a_selection_survives_replace_and_pickle():
    plain, named = Selection(cos_theta="x"), Selection(cos_theta="x", columns=["w", "x"])
    for selection, columns in ((plain, ["x", "y"]), (named, ("w", "x"))):
        copy = pickle.loads(pickle.dumps(selection))
        assert (copy, hash(copy)) == (selection, hash(selection))
        assert dataclasses.replace(copy, where="y > 0").columns == columns


@pytest.mark.parametrize(
    ("line", "two", "opposite", "value"),
    [
        (" ".join(f"--{k} {','.join(v)}" for k, v in STORED.items()), 872, 623, -0.012359),
        (
            '--leptons Muon --lepton-where "Muon_pt > 10 && abs(Muon_eta) < 2.4"',
            511,
            374,
            -0.054786,
        ),
        (
            "--leptons Muon --lepton-where Muon_pt>10 --lepton-where abs(Muon_eta)<2.4",
            511,
            374,
            -0.054786,
        ),
    ],
)
def test_cms_muons(cli, public_data, line, two, opposite, value):
    command = ["estimate", public_data / "cms_2012_muons_rntuple.root", *shlex.split(line)]
    found = json.loads(cli(*command, "--json")[1])
    assert (found["n_no_entry"], found["n_same_sign"]) == (1000 - two, two - opposite)
    assert found["results"][0]["n_events"] == opposite
    assert found["results"][0]["value"] == pytest.approx(value, abs=1e-6)
    assert f"{1000 - two} lack an entry or a lepton" in cli(*command)[1]


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
@pytest.mark.parametrize("kind", ["TTree", "RNTuple", "Parquet"])
@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_a_collection_as_each_experiment_spells_it(tmp_path, experiment, kind):
    name, start, members = EXPERIMENTS[experiment]
    columns = {start + member: values for member, values in members.items()}
    if kind == "RNTuple" and start.endswith("."):  # A field's name holds no dot.
        nested = {key: values for key, values in members.items() if "." not in key}
        if experiment == "EDM4hep":
            nested["momentum"] = ak.zip({"x": PX, "y": PY, "z": PZ})
        columns = {start[:-1]: ak.zip(nested, depth_limit=2)}
    path = write_lists(tmp_path / "a", kind, columns)
    pairs = [sorted(row, key=lambda m: -m["pt"])[:2] for row in MUONS.tolist() if len(row) > 1]
    assert_like(afb.files.estimate(path, Selection(leptons=name)), by_hand(pairs)[0])


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
def test_cuts_may_use_nanoaods_names_or_the_files(tmp_path):
    columns = {f"MuonsAuxDyn:{name}": MUONS[name] for name in FLAT}
    path = write_lists(tmp_path / "a", "RNTuple", columns)
    hard = [sorted(row, key=lambda m: -m["pt"])[:2] for row in MUONS[MUONS.pt > 20].tolist()]
    for cut in ("Muons_pt > 20", "MuonsAuxDyn.pt > 20", "`MuonsAuxDyn:pt` > 20"):
        result = afb.files.estimate(path, Selection(leptons="Muons", lepton_where=cut))
        assert_like(result, by_hand(pair for pair in hard if len(pair) == 2)[0])


def test_a_missing_collection_names_those_that_are_there(tmp_path):
    columns = {f"Muon.{name}": MUONS[name] for name in FLAT} | {"Jet_pt": MUONS.pt}
    columns |= {"Gen_px": PX, "Gen_py": PY, "Gen_pz": PZ, "Gen_pdgId": ID + 100}
    path = write_lists(tmp_path / "a", "TTree", columns)
    for name, message in [
        ("Muons", "no column 'Muons_pt'.*charge or pdgId are: Gen, Muon$"),
        ("Jet", "no column 'Jet_eta'"),
        ("Gen", r"the charge \(Gen_pdgId\).*Pick only charged leptons"),
    ]:
        with pytest.raises(BadFileError, match=message):
            afb.files.estimate(path, Selection(leptons=name))


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
def test_a_files_own_column_wins_over_those_of_the_picked_leptons(tmp_path):
    own = {"n_leptons": np.arange(900) % 2, "lepton1": np.arange(900) % 3 - 1}
    path = write_lists(tmp_path / "a", "Parquet", NANO | own)

    def value(where):
        return afb.files.estimate(path, Selection(leptons="Muon", where=where)).value

    assert value("n_leptons == 1") == value("n_leptons % 2 != 0")
    assert value("Muon_pt[lepton1] > 20") == value(
        "lepton1 >= 0 && (lepton1 ? Muon_pt[1] : Muon_pt[0]) > 20"
    )


def test_the_picked_leptons_cannot_weigh_generated_events(tmp_path):
    path = write_lists(tmp_path / "a", "Parquet", NANO)
    selection = Selection(leptons="Muon", weights="Muon_pt[lepton1]")
    simulation = afb.files.simulation(path, selection, true="grid[0][0]")
    with pytest.raises(BadFileError, match="belongs in scale_factors"):
        afb.MomentsEstimator(simulation=simulation).estimate(np.linspace(-0.9, 0.9, 99))


@pytest.mark.parametrize("beams", ["pp", "ee"])
@pytest.mark.parametrize("keys", [("px", "py", "pz"), ("pt", "eta", "phi")])
def test_heavy_leptons_have_the_angles_of_their_rest_frame(tmp_path, cli, rng, keys, beams):
    mass, tau = 4.2, 1.777
    basis = afb.bases.DrellYan()
    c, phi = afb.generate({"A0": 0.4, "A1": 0.1, "A4": 0.3}, 3000, basis, rng=rng).angles
    pt, y = rng.uniform([2, 0.1], [9, 3], (3000, 2)).T
    pt *= beams == "pp"
    mt, size = np.hypot(mass, pt), np.sqrt(mass**2 / 4 - tau**2)
    columns = {}
    for i, k in ((1, size), (2, -size)):
        # The Collins-Soper frame is reached by a boost along the beam, and then one across it.
        at_rest = vector.array({"pt": np.sqrt(1 - c * c), "phi": phi, "pz": c}) * k
        lepton = (
            at_rest.to_Vector4D(mass=tau).to_xyzt().boostX(beta=pt / mt).boostZ(beta=np.tanh(y))
        )
        columns |= {f"{key}{i}": getattr(lepton, key) for key in keys}
    pd.DataFrame(columns).to_parquet(tmp_path / "a.parquet")
    options = [
        "--lepton-mass",
        tau,
        "--beams",
        beams,
        "--json",
        "--where",
        "abs(pair_mass - 4.2) < 1e-9",
    ]
    for i, charge in ((1, -1), (2, 1)):
        options += [f"--lepton{i}", ",".join([*(f"{key}={key}{i}" for key in keys), f"q={charge}"])]
    name, expected = "drell-yan", afb.CoefficientEstimator(basis).estimate(c, phi)
    if beams == "ee":
        name, expected = "polar", afb.CoefficientEstimator(afb.bases.Polar()).estimate(c)
    _, out, _ = cli("coefficients", tmp_path / "a.parquet", "--basis", name, *options)
    found = json.loads(out)["results"][0]["coefficients"]
    assert [each["value"] for each in found.values()] == pytest.approx(expected.values(), abs=1e-7)


@pytest.mark.parametrize(
    "options", [{"lepton_mass": -1, "leptons": "Muon"}, {"lepton_mass": 1, "cos_theta": "x"}]
)
def test_a_lepton_mass_that_makes_no_sense(options):
    with pytest.raises(ValueError, match="lepton_mass"):
        Selection(**options)


def with_nulls(rng, lists):
    """Return lists with nulls before, between and after their items."""
    rows = lists.tolist()
    for row in rows:
        for _ in range(rng.integers(0, 4)):
            row.insert(rng.integers(0, len(row) + 1), None)
    return ak.Array(rows)


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
@pytest.mark.parametrize("lepton_where", [None, "Muon_tight", "limit > 8"])
@pytest.mark.parametrize("padding", ["anywhere", "to a fixed size", "NaN without a charge"])
def test_a_null_is_no_lepton(rng, tmp_path, padding, lepton_where):
    padded = ak.pad_none(MUONS, 6, clip=True)
    if padding == "anywhere":
        padded = with_nulls(rng, MUONS)
    elif padding == "NaN without a charge":
        fills = dict.fromkeys(FLAT, np.nan) | {"charge": 0, "tight": True}
        padded = ak.zip({name: ak.fill_none(padded[name], fill) for name, fill in fills.items()})
    selection = Selection(
        leptons="Muon",
        lepton_where=lepton_where,
        where="n_leptons < 5",
        weights="Muon_pt[lepton1] + 2 * Muon_pt[lepton2]",
        variations={"eta": afb.Variation({"Muon_eta": "Muon_eta + 0.1 * Muon_charge"})},
    )
    found = []
    for muons in (MUONS, padded):
        ak.to_parquet(ak.Array({"Muon": muons, "limit": LIMIT}), tmp_path / "a")
        result = afb.files.estimate(tmp_path / "a", selection)
        found.append([result.value, result.error, result.n_events, result.n_no_entry, result.n_cut])
    assert found[1] == pytest.approx(found[0], rel=1e-6)


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
def test_a_null_is_no_true_lepton(rng, tmp_path):
    columns = collisions(rng, 1000, 0.1)
    selection = Selection(leptons="Muon")
    found = []
    for changes in ({}, {name: with_nulls(rng, columns[name]) for name in ("Muon", "LHEPart")}):
        path = tmp_path / "a"
        ak.to_parquet(ak.Array(columns | changes), path)
        simulation = afb.files.simulation(
            path, selection, true_leptons="LHEPart", true_lepton_where="LHEPart_pt > 0"
        )
        result = afb.files.estimate(path, selection, afb.MomentsEstimator(simulation=simulation))
        found.append([result.value, result.error])
    assert found[1] == pytest.approx(found[0], rel=1e-9)


@pytest.mark.parametrize(
    ("column", "name", "same"),
    [
        ("AnalysisMuonsAuxDyn.eta", "AnalysisMuons_eta", True),
        ("Muon.PT", "Muon_pt", True),
        ("Event.Particles.momentum.x", "Particles_px", True),
        ("Jet.btag", "Jet_btag", True),
        ("AnalysisMuonsAuxDyn.eta", "AnalysisMuons_phi", False),
        ("AnalysisMuonsAuxDyn.eta", "Muons_eta", False),
    ],
)
def test_the_spellings_of_a_varied_column(column, name, same):
    variation = afb.Variation({column: "1"})
    alternatives = Alternatives("v", variation, outlines_of({"v": variation})["v"])
    assert alternatives.changed_among([name]) == ({column} if same else set())


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
@pytest.mark.parametrize("kind", ["TTree", "Parquet"])
@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_a_variation_of_a_column_as_the_file_spells_it(tmp_path, experiment, kind):
    name, start, members = EXPERIMENTS[experiment]
    columns = {start + member: values for member, values in members.items()}
    column = list(columns)[1]
    path = write_lists(tmp_path / "a", kind, columns)
    rerun = write_lists(tmp_path / "b", kind, columns | {column: 0.5 * columns[column]})

    def varied(changes):
        return Selection(leptons=name, variations={"v": afb.Variation(changes)})

    result = afb.files.estimate(path, varied({column: f"0.5 * `{column}`"}))
    shift = afb.files.estimate(rerun, Selection(leptons=name)).value - result.value
    assert result.shifts("v")["shift"].iloc[0, 0] == pytest.approx(shift, abs=1e-9)
    with pytest.raises(ValueError, match="leptons cannot depend on pair_pt"):
        varied({column: f"`{column}` + pair_pt"})


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
@pytest.mark.parametrize("collection", ["Muon", "LHEPart"])
def test_a_simulation_varies_a_column_under_either_name(rng, tmp_path, collection):
    path = tmp_path / "a"
    ak.to_parquet(ak.Array(collisions(rng, 1000, 0.1)), path)
    data = Selection(leptons="Muon")
    errors = []
    for column in (f"{collection}_eta", f"{collection}.eta"):
        own = data.replace(variations={"v": afb.Variation({column: f"0.9 * {column}"})})
        simulation = afb.files.simulation(path, own, true_leptons="LHEPart")
        result = afb.files.estimate(path, data, afb.MomentsEstimator(simulation=simulation))
        errors.append(result.systematic_error)
    assert errors[1] == errors[0] > 0
