"""Variations of a file's columns give the shifts of files in which those columns are changed."""

import pickle

import awkward as ak
import numpy as np
import pandas as pd
import pytest
from nano_cases import EDGES, collisions, with_muons, write
from reference import FIXTURES, h, signed
from variation_cases import assert_as_reruns

import zfit_afb as afb
from zfit_afb import Variation, files
from zfit_afb._files import events

DATA = files.Selection(leptons="Muon", lepton_where="Muon_pt > 20", by="pair_mass")
MC = DATA.replace(
    weights="genWeight", scale_factors="puWeight * Muon_sf[lepton1] * Muon_sf[lepton2]"
)
VARIATIONS = {
    "pileup": Variation({"puWeight": ["puWeightUp", "puWeight"]}),
    "efficiency": Variation({"Muon_sf": "Muon_sfUp"}),
    "scale": Variation({"Muon_pt": ["1.005 * Muon_pt", "0.995 * Muon_pt"]}),
    "pdf": Variation({"genWeight": "genWeight * LHEPdfWeight[1:5] / LHEPdfWeight[0]"}, "hessian"),
}


def estimator_on(route, simulation):
    if "coefficients" in route.name:
        return afb.CoefficientEstimator(afb.bases.Polar(), simulation=simulation)
    return afb.MomentsEstimator(simulation=simulation)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def members(columns):
    """Return the columns as each member has them."""
    muons, pdf = columns["Muon"], columns["LHEPdfWeight"]
    weights = [columns["genWeight"] * pdf[:, i] / pdf[:, 0] for i in range(1, 5)]
    return {
        "pileup": [columns | {"puWeight": columns["puWeightUp"]}, columns],
        "efficiency": [with_muons(columns, sf=muons.sfUp)],
        "scale": [with_muons(columns, pt=factor * muons.pt) for factor in (1.005, 0.995)],
        "pdf": [columns | {"genWeight": each} for each in weights],
    }


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
def test_every_route(rng, route):
    # Only a simulation corrects for cuts on the leptons.
    columns = collisions(rng, 12_000, 0.1, eta=2.4 if "simulated" in route.name else 99)
    mc = MC if "simulated" in route.name else MC.replace(lepton_where=None)
    write("data.root", collisions(rng, 10_000, 0.15))

    def run(own, selection):
        write("mc.root", own)
        simulation = None
        if "simulated" in route.name:
            simulation = files.simulation("mc.root", selection, true_leptons="LHEPart")
        estimator = estimator_on(route, simulation)
        given = ("data.root", DATA) if simulation else ("mc.root", selection)
        return files.estimate(*given, estimator, axes=EDGES)

    result = run(columns, mc.replace(variations=VARIATIONS))
    np.testing.assert_array_equal(result.values(), run(columns, mc).values())
    for name, each in members(columns).items():
        assert_as_reruns(result, name, [run(own, mc) for own in each])


def flat(rng, n=4000):
    y = signed(rng, 0.2, n)
    m = rng.uniform(0, 2, n)
    table = {"y": y, "z": y, "m": m, "w": rng.uniform(0.5, 1.5, n), "up": 1 + 0.05 * y}
    return table | {"list": ak.from_regular(1 + np.outer(y, [0, 0.02, -0.04]))}


@pytest.mark.parametrize("kind", ["root", "parquet", "csv"])
def test_files_give_what_arrays_give(rng, kind):
    table = flat(rng)
    y, m, w = (table[key] for key in "ymw")
    members = ["w * list[1:3]", "w * up"]
    if kind == "root":
        write("a", table)
    elif kind == "parquet":
        ak.to_parquet(ak.Array(table), "a")
    else:
        pd.DataFrame({key: table[key] for key in ("y", "m", "w", "up")}).to_csv("a", index=False)
        members = ["w * (1 + 0.02 * y)", "w * (1 - 0.04 * y)", "w * up"]
    own = {
        "a": Variation({"w": members}, "shift"),
        "b": Variation({"m": "m + y / 9", "w": "w * up"}),
    }
    selection = files.Selection(cos_theta="y", weights="w", by="m", variations=own)
    found = files.estimate("a", pickle.loads(pickle.dumps(selection)), axes=[0, 1, 2])
    weights = [w * (1 + slope * y) for slope in (0.02, -0.04, 0.05)]
    own = {
        "a": Variation({"weights": weights}, "shift"),
        "b": Variation({"by": m + y / 9, "weights": weights[2]}),
    }
    expected = afb.MomentsEstimator().estimate_binned(
        y, weights=w, by=m, axes=[0, 1, 2], variations=own
    )
    for name in own:
        pd.testing.assert_frame_equal(
            found.shifts(name),
            expected.shifts(name).set_axis(found.shifts(name).columns, axis=1),
            rtol=1e-6,
        )


def test_a_measured_column_leaves_the_truth_and_a_true_one_changes_it(rng):
    table = flat(rng, 20_000)
    y, m = table["y"], table["m"]
    own = {"m": Variation({"m": "m + y / 9"}), "z": Variation({"z": "0.9 * z"})}
    selection = files.Selection(cos_theta="y", by="m", variations=own)
    data = signed(rng, 0.3, 5000)

    def run(simulation):
        estimator = afb.MomentsEstimator(simulation=simulation)
        return estimator.estimate_binned(data, by=m[:5000], axes=[0, 1, 2])

    result = run(files.simulation(write("a", table), selection, true="z", generated=0.2))
    assert_as_reruns(
        result, "m", [run(afb.Simulation(y, y, by=m + y / 9, true_by=m, generated=0.2))]
    )
    assert_as_reruns(result, "z", [run(afb.Simulation(y, 0.9 * y, by=m, generated=0.2))])


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
def test_members_may_use_and_change_what_the_leptons_give(rng):
    write("a.root", collisions(rng, 4000, 0.2))
    own = {
        "mass": Variation({"pair_mass": "pair_mass + pair_pt / 9"}),
        "weight": Variation({"puWeight": "puWeight * (1 + Muon_eta[lepton1] / 5 + pair_pt / 99)"}),
    }
    selection = DATA.replace(weights="puWeight")
    result = files.estimate("a.root", selection.replace(variations=own), axes=EDGES)
    for name, argument, column in (("mass", "by", "pair_mass"), ("weight", "weights", "puWeight")):
        rerun = selection.replace(**{argument: own[name].changes[column]})
        assert_as_reruns(result, name, [files.estimate("a.root", rerun, axes=EDGES)])


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
def test_a_column_is_replaced_under_each_of_its_names(rng):
    columns = collisions(rng, 4000, 0.2)
    ak.to_parquet(ak.Array(columns), "a")
    selection = DATA.replace(lepton_where="Muon.pt > 40")
    own = {"scale": Variation({"Muon_pt": "1.02 * Muon_pt"})}
    result = files.estimate("a", selection.replace(variations=own), axes=EDGES)
    write("b", with_muons(columns, pt=1.02 * columns["Muon"].pt))
    rerun = files.estimate("b", DATA.replace(lepton_where="Muon_pt > 40"), axes=EDGES)
    assert_as_reruns(result, "scale", [rerun])


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
def test_an_alias_follows_the_column_that_it_is_made_of():
    """The alias twice is 2*a."""
    path = f"{next(FIXTURES.rglob('layouts.root'))}:aliases"
    own = {"v": Variation({"a": "a + 0.1"})}
    selection = files.Selection(cos_theta="tanh(twice)", where="a < 99")
    result = files.estimate(path, selection.replace(variations=own))
    rerun = files.estimate(path, selection.replace(cos_theta="tanh(2 * a + 0.2)"))
    assert result.shifts("v")["shift"].iloc[0, 0] == pytest.approx(rerun.value - result.value)
    assert rerun.value != pytest.approx(result.value)


def test_the_files_are_read_twice_for_any_number_of_members(rng, monkeypatch):
    reads = []
    stream = events.stream
    monkeypatch.setattr(events, "stream", lambda *a, **k: reads.append(1) or stream(*a, **k))
    own = {
        "a": Variation({"w": 50 * ["w * up"]}, "shift"),
        "b": Variation({"y": 5 * ["0.99 * y"]}, "shift"),
    }
    files.estimate(
        write("a", flat(rng)), files.Selection(cos_theta="y", weights="w", variations=own)
    )
    assert len(reads) == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"w": "w * list[1:5]"}, r"a: in the variation 'v': the lists in 'list' have 3 entries"),
        (
            {"w": "w * short[0:2]"},
            r"member 1 of the variation 'v' \(w = w \* short\[1\]\).*index 9",
        ),
        ({"w": ["w", "hole"]}, r"weights of member 1 of the variation 'v' \(w = hole\).*index 9"),
        ({"m": ["m", "hole"]}, r"m of member 1 of the variation 'v' \(m = hole\).*index 9"),
        ({"y": "2 * y"}, r"cos_theta of member 0 of the variation 'v' \(y = 2 \* y\)"),
        ({"w": ["w"], "m": "list[0:2]"}, "'v' has unequal numbers of members: 1 for w, 2 for m"),
        ({"w": "list[0:2] * list[0:3]"}, "'v': the slices .* unequal"),
        ({"up": "w"}, "'v' changes 'up', which nothing uses"),
        ({"generated": [0.1]}, "'v' changes 'generated', which nothing uses"),
        ({"w": "wp"}, "no column 'wp'"),
        ({"w": "list[1:]"}, "'v': .* a slice needs its end"),
        ({"w": "m[1:3]"}, "'v': column 'm' has no list"),
        ({"w": [np.ones(3)]}, "needs expressions"),
        ({"w": "list[0:20000]"}, "past the limit"),
    ],
)
def test_bad_variations_are_named(rng, changes, message):
    odd = np.arange(100) == 9
    extra = {"hole": np.where(odd, np.nan, 1), "short": ak.unflatten(np.ones(199), 2 - odd)}
    write("a", flat(rng, 100) | extra)

    def run():
        own = {"v": Variation(changes, "shift")}
        files.estimate(
            "a", files.Selection(cos_theta="y", weights="w", where="m > -1", variations=own)
        )

    with pytest.raises((ValueError, TypeError), match=message):
        run()


def test_what_a_simulation_refuses():
    def simulation(changes, **options):
        selection = MC.replace(variations={"v": Variation(changes, "shift")})
        return files.simulation("mc.root", selection, true_leptons="LHEPart", **options)

    write("mc.root", collisions(np.random.default_rng(1), 2000, 0.1))
    with pytest.raises(ValueError, match="'v' changes the simulation's weights"):
        simulation({"genWeight": "2 * genWeight"}, generated=0.1)
    with pytest.raises(ValueError, match="leptons cannot depend on pair_pt"):
        simulation({"Muon_pt": "Muon_pt + pair_pt"})
    estimator = afb.MomentsEstimator(simulation=simulation({"genWeight": "Muon_sf[lepton1]"}))
    with pytest.raises(ValueError, match="lepton1, which exists for selected ones only"):
        files.estimate("mc.root", DATA.replace(by=()), estimator)


def test_a_generator_that_is_stated_by_bin_must_vary_with_the_true_bins():
    y = np.linspace(-1, 1, 100)
    own = {"v": Variation({"true_by": [1.1 * y]})}
    with pytest.raises(ValueError, match="'v' changes the simulation's true_by"):
        afb.Simulation(y, y, by=y, true_by=y, generated=[0.1, 0.2], variations=own)
    selection = files.Selection(
        cos_theta="y", by="m", variations={"v": Variation({"t": "1.1 * t"})}
    )
    with pytest.raises(ValueError, match="'v' changes the simulation's truth"):
        files.simulation("a", selection, true="z", true_by="t", generated={"A_FB": [0.1, 0.2]})


def by_hand(y, weights):
    return weights @ h(y) / (weights @ h(y) ** 2)


def shifts_of(result, name):
    return result.shifts(name)["shift"].to_numpy().ravel()


@pytest.mark.parametrize("guard", ["condition", "cut", "weight"])
@pytest.mark.parametrize("length", [0, 1, 2])
def test_a_member_needs_no_entry_where_it_is_not_used(rng, guard, length):
    table = flat(rng, 1000)
    y, w = table["y"], table["w"]
    short = table | {"list": table["list"][:, :length], "m": np.full(1000, -1.0)}
    if guard == "weight":
        short["w"] = np.zeros(1000)
    member = "nlist == 3 ? w * list[1:3] : w" if guard == "condition" else "w * list[1:3]"
    selection = files.Selection(
        cos_theta="y",
        weights="w",
        where="m >= 0" if guard == "cut" else None,
        variations={"v": Variation({"w": member})},
    )
    result = files.estimate([write("a", table), write("b", short)], selection)
    unvaried = w if guard == "condition" else 0
    expected = [by_hand(y, w * (1 + slope * y) + unvaried) for slope in (0.02, -0.04)]
    assert result.value + shifts_of(result, "v") == pytest.approx(expected, abs=1e-9)


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
@pytest.mark.parametrize("zero", ["w", "sf"])
@pytest.mark.parametrize("moves", [False, True], ids=["weights", "weights and angle"])
def test_an_event_without_weight_needs_no_members(rng, route, zero, moves):
    y, n = signed(rng, 0.2, 3000) * 0.8, 3000
    idle = rng.random(n) < 0.02
    table = {"y": y, "z": y, "w": np.ones(n), "sf": np.ones(n), "ok": rng.random(n) < 0.9}
    table[zero] = 1.0 * ~idle
    changes = {zero: f"{zero} * list[1:3] / list[0]"}
    if moves and (zero == "w" or "simulated" not in route.name):
        changes["y"] = ["y / list[0] * 0.99", "y / list[0] * 0.98"]
    selection = files.Selection(
        cos_theta="y",
        weights="w",
        scale_factors="sf",
        where="ok",
        variations={"v": Variation(changes)},
    )

    def run(in_idle_rows):
        ratios = np.where(idle[:, None], in_idle_rows, 1 + np.outer(y, [0, 0.02, -0.04]))
        write("a", table | {"list": ak.from_regular(ratios)})
        simulation = None
        if "simulated" in route.name:
            simulation = files.simulation("a", selection, true="z")
        estimator = estimator_on(route, simulation)
        own = selection.replace(variations=None) if simulation else selection
        return files.estimate("a", own, estimator).shifts("v")

    pd.testing.assert_frame_equal(run(np.nan), run(1.0))


def test_a_member_that_gives_an_event_a_weight_needs_its_other_values(rng):
    y = signed(rng, 0.2, 200)
    weights, holed = 1.0 * (np.arange(200) != 7), np.where(np.arange(200) == 7, np.nan, y)

    def run(varied):
        own = {"v": Variation({"cos_theta": [holed], "weights": [varied]})}
        return afb.MomentsEstimator().estimate(y, weights=weights, variations=own)

    assert run(weights).systematic_error == pytest.approx(0, abs=1e-12)
    with pytest.raises(ValueError, match=r"cos_theta of member 0 .* index 7"):
        run(np.ones(200))


@pytest.mark.parametrize("kind", ["root", "parquet", "csv"])
@pytest.mark.parametrize("lacking", ["y", "w", "up", "m"])
def test_a_bad_file_is_skipped_whichever_column_it_lacks(rng, kind, lacking):
    good = write("good", flat(rng, 500))
    other = {key: values for key, values in flat(rng, 500).items() if key not in (lacking, "list")}
    if kind == "root":
        write("bad", other)
    else:
        getattr(pd.DataFrame(other), f"to_{kind}")("bad")
    own = {"sf": Variation({"w": "w * up"}), "angle": Variation({"y": "y * (1 - m / 99)"})}
    selection = files.Selection(cos_theta="y", weights="w", variations=own)
    with pytest.warns(afb.AsymmetryWarning, match=f"skipped bad: no column '{lacking}'"):
        result = files.estimate(["bad", good], selection, skip_bad_files=True)
    alone = files.estimate(good, selection)
    assert (result.value, result.error) == (alone.value, alone.error)
    assert [path for path, _ in result.skipped_files] == ["bad"]


def test_a_bad_value_of_a_member_is_never_skipped(rng):
    paths = [write("a", flat(rng, 500)), write("b", flat(rng, 500) | {"up": np.full(500, np.nan)})]
    own = {"sf": Variation({"w": "w * up"})}
    selection = files.Selection(cos_theta="y", weights="w", variations=own)
    with pytest.raises(files.BadFileError, match="b: weights of member 0"):
        files.estimate(paths, selection, skip_bad_files=True)
