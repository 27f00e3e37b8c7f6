"""Simulations in files, as experiments have them."""

import json
import pickle
import warnings

import awkward as ak
import numpy as np
import pytest
import uproot
import vector
from angular_cases import Z_BOSON, draw
from reference import SIGMAS, signed

import zfit_afb as afb
from zfit_afb._input.simulation import for_angles, input_of, skim_of
from zfit_afb.files import Selection


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, **trees):
    with uproot.recreate(path) as file:
        for name, columns in trees.items():
            file.mktree(name, columns)


@pytest.mark.parametrize(
    ("own", "others", "message"),
    [
        ({"weights": "pdf[5]"}, {}, r"weights \(pdf\[5\]\) is missing"),
        ({"weights": "pdf[5]", "where": "y < 0.9"}, {}, r"weights \(pdf\[5\]\) is missing"),
        ({"where": "y < 0.9"}, {"true": "pdf[4]"}, r"true \(pdf\[4\]\) is missing"),
        ({"by": "y", "where": "y < 0.9"}, {"true_by": "pdf[3]"}, r"true_by \(pdf\[3\]\) is"),
        ({"weights": "pdf[2]"}, {}, "rejects nothing"),
    ],
)
def test_a_message_names_the_expression_at_fault(rng, own, others, message):
    y = signed(rng, 0.1, 2000)
    write("a.root", t={"y": y, "z": y, "pdf": ak.from_regular(np.ones((2000, 3)))})
    selection = Selection(cos_theta="y", **own)
    simulation = afb.files.simulation("a.root", selection, **{"true": "z"} | others)
    with pytest.raises(ValueError, match=message):
        measure(afb.MomentsEstimator(simulation=simulation), y, scan="by" in own)


def measure(estimator, y, scan):
    return estimator.estimate_binned(y, by=y, axes=[-1, 1]) if scan else estimator.estimate(y)


def test_scale_factors_in_files_are_those_of_arrays(rng, cli):
    y = signed(rng, 0.1, 4000)
    factors = 1 + 0.1 * y
    lists = ak.unflatten(factors[y < 0.95], 1 * (y < 0.95))
    write("a.root", t={"y": y, "w": 1 + y * y / 9, "sf": lists})
    data = y[y < 0.95]
    in_arrays = afb.Simulation(
        y, y, selected=y < 0.95, weights=1 + y * y / 9, scale_factors=factors
    )
    expected = afb.MomentsEstimator(simulation=in_arrays).estimate(data)
    line = "estimate a.root --cos-theta y --where y<0.95 --json --simulation a.root --true y"
    out = cli(*line.split(), "--simulation-weights", "w", "--scale-factors", "sf[0]")[1]
    (found,) = json.loads(out)["results"]
    assert (found["value"], found["error"]) == pytest.approx((expected.value, expected.error))
    everything = Selection(cos_theta="y", where="y < 0.99", scale_factors="sf[0]")
    lacking = afb.MomentsEstimator(simulation=afb.files.simulation("a.root", everything, true="y"))
    with pytest.raises(ValueError, match=r"scale_factors \(sf\[0\]\) is missing"):
        lacking.estimate(data)


def test_scale_factors_of_data_multiply_the_weights(rng):
    y = signed(rng, 0.1, 1000)
    write("a.root", t={"y": y})
    both = Selection(cos_theta="y", weights="2 + y * y", scale_factors="1 + y / 99")
    expected = afb.MomentsEstimator().estimate(y, weights=(2 + y * y) * (1 + y / 99))
    assert afb.files.estimate("a.root", both).value == pytest.approx(expected.value)


def test_one_number_for_a0_is_the_models_also_beside_a_simulation(rng, cli):
    y = signed(rng, 0.1, 4000)
    write("a.root", t={"y": y})
    line = "estimate a.root --cos-theta y --json --a0 0.05 --simulation a.root --true y"
    (found,) = json.loads(cli(*line.split(), "--generated", "0.1")[1])["results"]
    model = afb.Model(afb.shapes.ZPole(0.05))
    estimator = afb.MomentsEstimator(model, simulation=afb.Simulation(y, y, generated=0.1))
    assert (found["value"], found["a0"]) == pytest.approx((estimator.estimate(y).value, 0.05))


def collisions(rng, n, asymmetry):
    """Return the true leptons, the negative one first; the quark's direction; and cos θ and φ."""
    point = {"A0": 0.3, "A1": 0.1, "A2": 0.2, "A3": 0.1, "A4": 8 / 3 * asymmetry, "A7": 0.1}
    cosine, phi = draw("DrellYan", rng, n, dict.fromkeys(Z_BOSON, 0.0) | point)
    mass, pt, rapidity = rng.uniform(70, 110, n), rng.uniform(5, 40, n), rng.normal(0, 1.2, n)
    quark = np.sign(rapidity) * np.where(rng.random(n) < 0.2, -1, 1)
    # In the Collins-Soper frame x follows the pair's pt, and z the quark.
    across = np.sqrt(1 - cosine**2)
    unit = across * np.cos(phi), quark * across * np.sin(phi), quark * cosine
    leptons = []
    for side in (1, -1):
        px, py, pz = (side * mass / 2 * each for each in unit)
        lepton = vector.array({"px": px, "py": py, "pz": pz, "E": mass / 2})
        leptons.append(lepton.boostX(beta=pt / np.hypot(mass, pt)).boostZ(beta=np.tanh(rapidity)))
    return leptons, quark, (cosine, phi), mass


def nanoaod(rng, path, n, asymmetry, generated=None):
    """Write a file in which a tenth of the rows have taus. Return the truth of the others."""
    (minus, plus), quark, angles, mass = collisions(rng, n, asymmetry)
    ids = np.where(np.arange(n) % 10, 13, 15)

    def lists(order, **others):
        own = [{"pt": p.pt, "eta": p.eta, "phi": p.phi} for p in order]
        members = {name: np.transpose([each[name] for each in own]) for name in own[0]}
        return ak.zip({k: ak.from_regular(v) for k, v in (members | others).items()})

    muons = lists([minus, plus], charge=np.tile([-1, 1], (n, 1)))
    # Every other pair of taus gives two muons.
    seen = (abs(muons.eta) < 2.4) & (np.arange(n) % 20 > 0)
    columns = {
        "Muon": muons[seen],
        "LHEPart": lists([minus, plus, minus], pdgId=np.c_[np.full(n, 21), -ids, ids]),
        "GenPart": lists(
            [minus, plus, plus],
            pdgId=np.c_[ids, -ids, -ids],
            statusFlags=np.tile([128, 128, 0], (n, 1)),
        ),
        "quark": 1.0 * quark,
    }
    runs = {"genEventCount": np.array([generated or n])}
    write(path, Events=columns, Runs=runs)
    return [each[ids == 13] for each in (*angles, mass, quark * np.sign((minus + plus).pz))]


def columns_of(simulation):
    return input_of(simulation, ()).loaded().columns


@pytest.mark.parametrize(
    "options",
    [
        {"true_leptons": "LHEPart"},
        {
            "true_leptons": "GenPart",
            "true_lepton_where": "abs(GenPart_pdgId) == 13 && GenPart_statusFlags & 128",
        },
    ],
)
def test_true_leptons_give_the_angles_and_the_mass(rng, options):
    cosine, phi, mass, along = nanoaod(rng, "a.root", 500, 0.2)
    selection = Selection(leptons="Muon")
    found = columns_of(afb.files.simulation("a.root", selection, true_direction="quark", **options))
    assert found["true[0]"] == pytest.approx(cosine, abs=1e-6)
    assert found["true[1]"] == pytest.approx(phi, abs=1e-6)
    assert found["true_by"] == pytest.approx(mass)
    by_pz = columns_of(afb.files.simulation("a.root", selection, **options))
    assert by_pz["true[0]"] == pytest.approx(cosine * along, abs=1e-6)


def test_the_true_leptons_of_real_nanoaod(public_data):
    path = public_data / "cms_nano_dy.root"
    simulation = afb.files.simulation(path, Selection(leptons="Muon"), true_leptons="LHEPart")
    found = columns_of(for_angles(simulation, 1))
    assert found.size == 9
    assert found["true_by"][:3] == pytest.approx([95.187, 88.030, 91.477], abs=1e-3)
    assert found["true"][:3] == pytest.approx([-0.68099, -0.71609, 0.79352], abs=1e-5)
    assert skim_of(simulation) == (40, 850_098)


@pytest.mark.slow
def test_from_nanoaod_to_the_quarks_asymmetry(rng, cli):
    nanoaod(rng, "sim.root", 60_000, 0.0)
    nanoaod(rng, "data.root", 60_000, 0.2)
    common = "data.root --leptons Muon --simulation sim.root --true-leptons LHEPart"
    code, out, complaints = cli(*f"estimate {common} --edges 70,90,110 --json".split())
    by_pz = json.loads(out)["results"]
    assert code == 0
    assert [each["direction"] for each in by_pz] == ["pair", "pair"]
    assert all(abs(each["value"] - 0.6 * 0.2) < SIGMAS * each["error"] for each in by_pz)
    total, selected = by_pz[0]["n_not_signal"], by_pz[0]["n_not_signal_selected"]
    assert (total, 1000 < selected < 3000) == (6000, True)
    assert f"{selected:,} selected rows of the simulation lack" in complaints
    common += " --true-direction quark"
    assert "direction of the true quark" in cli(*f"estimate {common}".split())[1]
    for basis, name, truth in (("polar", "A_FB", 0.2), ("drell-yan", "A4", 8 / 3 * 0.2)):
        (result,) = json.loads(cli(*f"coefficients {common} --json --basis {basis}".split())[1])[
            "results"
        ]
        found = result["coefficients"][name]
        assert result["flags"] == []
        assert abs(found["value"] - truth) < SIGMAS * found["error"]


@pytest.mark.filterwarnings("ignore:.* selected rows of the simulation lack")
def test_a_skim_is_flagged_unless_the_generator_is_stated(rng):
    def measure(recorded, **options):
        nanoaod(np.random.default_rng(1), "sim.root", 3000, 0.1, recorded)
        selection = Selection(leptons="Muon")
        simulation = afb.files.simulation("sim.root", selection, true_leptons="LHEPart", **options)
        estimator = pickle.loads(pickle.dumps(afb.MomentsEstimator(simulation=simulation)))
        return afb.files.estimate("sim.root", selection, estimator)

    whole = measure(3000)
    with pytest.warns(afb.AsymmetryWarning) as caught:
        skim = measure(9000)
    assert any("3,000 of the 9,000" in str(each.message) for each in caught)
    assert (whole.flags, skim.flags, skim.value) == ((), ("generator_mismatch",), whole.value)
    assert measure(9000, generated=0.06).valid


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"true_leptons": "GenPart"}, "3 candidates.*statusFlags & 128"),
        ({"true_leptons": "Muon"}, "Muon_pdgId"),
        ({"true_leptons": "LHEPart", "true": "quark"}, "either true"),
        ({}, "either true"),
        ({"true": "quark", "true_direction": "quark"}, "go with true_leptons"),
        ({"true_leptons": "LHEPart", "true_direction": "quark > 0"}, "never negative"),
        ({"true_leptons": "LHEPart", "true_lepton_where": "LHEPart_pdgId == 11"}, "none of the"),
        ({"true_leptons": "LHEPart", "true_direction": "LHEPart_pt[7]"}, r"LHEPart_pt\[7\]"),
    ],
)
def test_mistakes_with_true_leptons(rng, options, message):
    def measure():
        simulation = afb.files.simulation("a.root", Selection(leptons="Muon"), **options)
        afb.MomentsEstimator(simulation=simulation).estimate([0.1, -0.2])

    nanoaod(rng, "a.root", 100, 0.1)
    with pytest.raises(ValueError, match=message):
        measure()


def test_dressed_leptons_draw_a_warning():
    with pytest.warns(afb.AsymmetryWarning, match="pass cuts"):
        afb.files.simulation("a.root", Selection(leptons="Muon"), true_leptons="GenDressedLepton")


@pytest.mark.parametrize(
    ("cuts", "sculpted"),
    [
        ({"lepton_where": "Muon_pt > 1"}, True),
        ({"where": "abs(Muon_eta[0]) < 9"}, True),
        ({"where": "pair_mass > 80"}, False),
    ],
)
def test_coefficients_behind_cuts_on_the_leptons_draw_a_warning(rng, cuts, sculpted):
    nanoaod(rng, "a.root", 200, 0.1)
    selection = Selection(leptons="Muon", **cuts)
    for efficiency in (None, lambda y: 1 - 0.1 * y * y):
        estimator = afb.CoefficientEstimator(afb.bases.Polar(), efficiency=efficiency)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            afb.files.estimate("a.root", selection, estimator)
        assert any("sculpt" in str(each.message) for each in caught) == (
            sculpted and not efficiency
        )


def test_true_pairs_without_transverse_momentum_have_no_phi(rng):
    y = signed(rng, 0.1, 500)
    eta, phi = np.arctanh(y), rng.uniform(0, np.pi, 500)
    members = {
        "pt": 45 * np.sqrt(1 - y * y)[:, None] * [1, 1.00001],
        "eta": np.c_[eta, -eta],
        "phi": np.c_[phi, phi - np.pi],
        "pdgId": np.tile([13, -13], (500, 1)),
        "charge": np.tile([-1, 1], (500, 1)),
    }
    leptons = ak.zip({name: ak.from_regular(values) for name, values in members.items()})
    write("a.root", t={"Muon": leptons, "LHEPart": leptons})
    selection = Selection(leptons="Muon", beams="ppbar")
    simulation = afb.files.simulation("a.root", selection, true_leptons="LHEPart")
    estimator = afb.CoefficientEstimator(afb.bases.DrellYan(), simulation=simulation)
    with pytest.raises(ValueError, match="no transverse momentum"):
        estimator.estimate(y, phi)
    result = afb.MomentsEstimator(simulation=simulation).estimate(y)
    assert result.value == pytest.approx(1.5 * y.mean(), abs=1e-4)


def test_where_the_true_direction_is_0_the_pairs_stands_in(rng):
    cosine, _, mass, along = nanoaod(rng, "a.root", 500, 0.2)
    direction = "pair_mass > 95 ? 0 : quark"
    simulation = afb.files.simulation(
        "a.root", Selection(leptons="Muon"), true_leptons="LHEPart", true_direction=direction
    )
    expected = np.where(mass > 95, cosine * along, cosine)
    assert columns_of(simulation)["true[0]"] == pytest.approx(expected, abs=1e-6)


def test_smooth_and_a_models_a0_on_the_command_line(rng, cli):
    y, m = signed(rng, 0.1, 6000), rng.uniform(0, 3, 6000)
    z, data = m + rng.normal(0, 0.3, 6000), signed(rng, 0.3, 6000)
    write("a.root", t={"y": y, "m": m, "z": z})
    write("data.root", t={"y": data, "m": m})
    line = "estimate data.root --cos-theta y --by m --edges 0,1,2,3 --json --a0 0.05 --smooth"
    line += " --simulation a.root --true y --true-by z --generated 0.12"
    found = [each["value"] for each in json.loads(cli(*line.split())[1])["results"]]

    def measure(smooth):
        simulation = afb.Simulation(y, y, by=m, true_by=z, generated=[0.12] * 3, smooth=smooth)
        estimator = afb.MomentsEstimator(afb.Model(afb.shapes.ZPole(0.05)), simulation=simulation)
        return estimator.estimate_binned(data, by=m, axes=[0, 1, 2, 3]).values()

    assert found == pytest.approx(measure(True), abs=1e-9)
    assert found != pytest.approx(measure(False), abs=1e-9)
