"""The direction of the true quark, from the two partons."""

import json
import pickle
import re
import shutil
import warnings

import numpy as np
import pytest
from nano_cases import collisions, write
from reference import ROOT, SIGMAS

import zfit_afb as afb
from zfit_afb._input.simulation import for_angles, input_of
from zfit_afb.files import Sample, Selection

MUONS = Selection(leptons="Muon", weights="genWeight")
PARTONS = ("Generator_id1", "Generator_id2")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def recipe_of_the_manual():
    page = (ROOT / "docs" / "simulation.md").read_text(encoding="utf-8")
    (source,) = [x for x in re.findall(r"```text\n(.*?)```", page, re.DOTALL) if "partons" in x]
    names = {"afb": afb}
    exec(source, names)
    return names["selection"], names["simulation"]


def true_cosines(simulation):
    return input_of(for_angles(simulation, 1), ()).loaded().columns["true"]


def simulated(paths="dy.root", selection=MUONS, **options):
    return afb.files.simulation(paths, selection, true_leptons="LHEPart", **options)


def said(simulation):
    """Return the warnings about the direction that one estimate gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        afb.MomentsEstimator(simulation=simulation).estimate(np.linspace(-0.8, 0.8, 200))
    return [str(each.message) for each in caught if re.search("true_[dp]", str(each.message))]


@pytest.mark.parametrize("beams", ["pp", "ppbar"])
def test_each_pair_of_partons(rng, beams):
    table = [(2, -2, 1), (1, 21, 1), (21, -3, 1), (0, -1, 1), (5, 22, 1), (4, -1, 1)]
    table += [(two, one, -1) for one, two, _ in table]
    table += [(21, 21, 0), (2, 1, 0), (-1, -1, 0), (22, 22, 0), (9, 21, 0)]
    one, two, quark = np.repeat(table, 4, axis=0).T.copy()
    write("dy.root", collisions(rng, len(one), 0.3) | {"a": one, "b": two, "quark": quark})
    selection = MUONS.replace(beams=beams)
    found = simulated(selection=selection, true_partons="a, b")
    expected = true_cosines(simulated(selection=selection, true_direction="quark"))
    np.testing.assert_array_equal(true_cosines(pickle.loads(pickle.dumps(found))), expected)


def test_the_manuals_recipe_on_real_nanoaod(public_data):
    shutil.copy(public_data / "cms_nano_dy.root", "dy.root")
    selection, simulation = recipe_of_the_manual()
    # In the first row a gluon runs along +z, as the pair does. In the second, two u quarks meet.
    follows = [-1, 1, 1, 1, 1, 1, 1, 1, 1]
    by_pair = true_cosines(simulated(selection=selection))
    np.testing.assert_array_equal(true_cosines(simulation), by_pair * follows)
    with pytest.raises(ValueError, match="-13, which is no parton"):
        true_cosines(simulated(true_partons=["LHEPart_pdgId[0]", "LHEPart_pdgId[1]"]))


@pytest.mark.parametrize("incoming", [False, True], ids=["leptons first", "partons first"])
def test_the_manuals_recipe_closes_with_gluons(rng, incoming):
    write("dy.root", collisions(rng, 40_000, 0.1, against=0.2, incoming=incoming))
    write("data.root", collisions(rng, 40_000, 0.5, against=0.2))
    selection, simulation = recipe_of_the_manual()
    estimator = afb.MomentsEstimator(simulation=simulation)
    result = afb.files.estimate("data.root", selection.replace(weights=None), estimator)
    assert result.to_dict()["direction"] == "quark"
    assert abs(result.value - 0.5) < SIGMAS * result.error < 0.08


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"true_direction": "LHEPart_pdgId[0] > 0 ? 1 : -1"}, r"along \+z in 6\d\.\d% of the rows"),
        ({"true_direction": "LHEPart_pdgId[3] > 0 ? 1 : -1"}, r"along \+z in 0\.0% of the rows"),
        ({"true_partons": ["abs(Generator_id1)", "Generator_id2"]}, "beams of pp collisions"),
        ({"true_partons": PARTONS[::-1]}, r"against the pair in [78]\d\.\d%"),
        ({"true_partons": ["0 * Generator_id1", "0"]}, "a direction in only 0 of 4,000 rows"),
    ],
)
def test_a_direction_that_cannot_be_right_is_named_once_in_every_estimate(rng, options, message):
    write("dy.root", collisions(rng, 4000, 0.1, against=0.2, incoming=True))
    simulation = simulated({"dy": Sample("dy.root")}, **options)
    for _ in range(2):
        (found,) = said(simulation)
        assert re.search(f"in the sample 'dy': {next(iter(options))} .*{message}", found)


def test_one_file_with_unfilled_or_swapped_ids_is_named(rng):
    write("a.root", collisions(rng, 4000, 0.1, against=0.2))
    columns = collisions(rng, 1000, 0.1, against=0.2)
    for ids, message in (
        ([np.zeros(1000, int)] * 2, "only 0 of 1,000 rows"),
        ([columns[name] for name in PARTONS[::-1]], "against the pair"),
    ):
        write("b.root", columns | dict(zip(PARTONS, ids, strict=True)))
        (found,) = said(simulated(["a.root", "b.root"], true_partons=PARTONS))
        assert re.match(f"in b.root, true_partons .*{message}", found)


@pytest.mark.parametrize("boost", [0, 0.4, -3])
def test_quarks_may_favour_the_beam_that_the_pairs_favour(rng, boost):
    write("dy.root", collisions(rng, 4000, 0.1, against=0.1, boost=boost, eta=9))
    assert said(simulated(true_partons=PARTONS)) == []
    assert len(said(simulated(true_partons=PARTONS[::-1]))) == 1


def test_quarks_come_with_the_proton_in_ppbar_collisions(rng):
    write("dy.root", collisions(rng, 2000, 0.1))
    direction = "puWeight < 1.15 ? 1 : -1"
    assert said(simulated(selection=MUONS.replace(beams="ppbar"), true_direction=direction)) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"true_partons": "Generator_id1"}, "needs two expressions"),
        ({"true_partons": 2}, "needs two expressions"),
        ({"true_partons": PARTONS, "true_direction": "1"}, "not both"),
        ({"true_partons": PARTONS, "selection": MUONS.replace(beams="ee")}, "beams='ee'"),
        ({"true_partons": ["LHEPart_pdgId[0]", "21"]}, "13, which is no parton"),
        ({"true_partons": ["LHEPart_pdgId[5]", "21"]}, r"\(LHEPart_pdgId\[5\], 21\) is missing"),
    ],
)
def test_mistakes(rng, options, message):
    write("dy.root", collisions(rng, 20, 0.1))
    with pytest.raises(ValueError, match=message):
        true_cosines(simulated(**options))


def test_the_command_line_and_the_analysis_file(rng, cli, tmp_path):
    write("dy.root", collisions(rng, 3000, 0.1, against=0.2))
    selection = Selection(leptons="Muon")
    estimator = afb.MomentsEstimator(
        simulation=simulated("dy.root", selection, true_partons=PARTONS)
    )
    expected = afb.files.estimate("dy.root", selection, estimator).value
    line = "estimate dy.root --leptons Muon --simulation dy.root --true-leptons LHEPart"
    (tmp_path / "a.toml").write_text(f"""
        selection.leptons = "Muon"
        data.paths = "dy.root"
        simulation = {{ paths = "dy.root", true_leptons = "LHEPart", true_partons = {[*PARTONS]} }}
    """)
    for command in (f"{line} --true-partons {','.join(PARTONS)}", "run a.toml"):
        (found,) = json.loads(cli(*command.split(), "--json")[1])["results"]
        assert (found["value"], found["direction"]) == (pytest.approx(expected), "quark")
