"""Coefficients and simulations from files, in Python and on the command line."""

import json
import shlex
from dataclasses import replace

import awkward as ak
import distributed
import hist
import numpy as np
import pandas as pd
import pytest
import uproot
import vector
from angular_cases import draw
from nano_cases import collisions
from simulation_cases import EDGES, GENERATOR, NATURE, STEPS, collide, recorded

import zfit_afb as afb

RNG = np.random.default_rng(1)
SIMULATED, DATA = collide(RNG, 60_000, GENERATOR), recorded(collide(RNG, 30_000, NATURE))
SIMULATED["weights"] = RNG.uniform(0.5, 1.5, 60_000)
ANGLES, Q2 = draw("KStarLL", RNG, 9000), RNG.uniform(0, 2, 9000)
K_STAR = afb.bases.KStarLL()
SCAN = "estimate data.parquet --cos-theta y --dilution d --by m --edges 0,1,2,3,4"
SCAN += " --simulation sim*.parquet --true z --true-by true_m"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(SIMULATED).set_axis(["y", "z", "ok", "d", "m", "true_m", "w"], axis=1)
    decays = pd.DataFrame({"ctl": ANGLES[0], "ctk": ANGLES[1], "phi": ANGLES[2], "q2": Q2})
    for i in range(2):
        table[i::2].to_parquet(f"sim{i}.parquet")
        decays[i::2].to_parquet(f"b{i}.parquet")
    pd.DataFrame(DATA).set_axis(["y", "d", "m"], axis=1).to_parquet("data.parquet")


def document(cli, line):
    code, out, err = cli(*shlex.split(line), "--json")
    assert code == 0, err
    return json.loads(out)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["plain", "optimal", "exact"])
def test_every_option_of_coefficients_reaches_the_estimator(cli, method):
    line = "coefficients b*.parquet --basis KStarLL --angles ctl,ctk,phi --weights 1+q2 --by q2"
    line += " --edges 0,1,2 --where q2>0.1 --fixed S9=-0.04 --acceptance 0.9"
    found = document(cli, f"{line} --acceptance cos_theta_K=-1,0.8 --method {method}")
    cuts, keep = [(-0.9, 0.9), (-1, 0.8), None], Q2 > 0.1
    expected = afb.CoefficientEstimator(
        K_STAR, method=method, fixed={"S9": -0.04}, acceptance=cuts
    ).estimate_binned(*ANGLES[:, keep], weights=1 + Q2[keep], by=Q2[keep], axes=[0, 1, 2])
    for entry, result in zip(found["results"], expected, strict=True):
        values = [each["value"] for each in entry["coefficients"].values()]
        assert values == pytest.approx(result.values(), abs=1e-9)
        assert np.array(entry["covariance"]) == pytest.approx(result.covariance())
    assert (found["n_cut"], found["results"][1]["bin"]) == (np.sum(~keep), {"q2": [1, 2]})


def test_summaries_of_coefficients_and_a_skipped_file(tmp_path):
    (tmp_path / "b2.parquet").write_bytes(b"PAR1 broken")
    estimator = afb.CoefficientEstimator(K_STAR)
    selection = afb.files.Selection(angles=["ctl", "ctk", "phi"])
    with pytest.warns(afb.AsymmetryWarning, match="skipped") as caught:
        result = afb.files.estimate("b*.parquet", selection, estimator, skip_bad_files=True)
    assert (len(caught), len(result["F_L"].skipped_files)) == (1, 1)
    assert result.values() == pytest.approx(estimator.estimate(*ANGLES).values())
    summary = afb.files.summarize(["b0.parquet", "b1.parquet"], selection, estimator)
    assert summary.estimate().values() == pytest.approx(
        estimator.summarize(*ANGLES).estimate().values()
    )


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")  # These follow no density.
def test_leptons_give_both_collins_soper_angles(cli, rng):
    table = {
        f"{k}{i}": rng.uniform(1, 3, 3000) ** (3 - 2 * (k != "pt"))
        for k in ("pt", "eta", "phi")
        for i in (1, 2)
    }
    q = rng.choice([-1, 1], 3000)
    pd.DataFrame(table | {"q": q}).to_parquet("pairs.parquet")
    line = "coefficients pairs.parquet --basis drell-yan --method plain"
    (entry,) = document(cli, f"{line} --lepton1 pt1,eta1,phi1,q --lepton2 pt2,eta2,phi2,-q")[
        "results"
    ]
    one, two = (
        vector.array({k: table[f"{k}{i}"] for k in ("pt", "eta", "phi")} | {"mass": 0.0 * q})
        for i in (1, 2)
    )
    angles = (
        f(one, two, q) for f in (afb.kinematics.collins_soper, afb.kinematics.collins_soper_phi)
    )
    expected = afb.CoefficientEstimator(afb.bases.DrellYan(), method="plain").estimate(*angles)
    assert [c["value"] for c in entry["coefficients"].values()] == pytest.approx(expected.values())


@pytest.mark.parametrize("generated", [None, GENERATOR])
@pytest.mark.filterwarnings(STEPS)
def test_a_simulation_in_files_is_the_one_in_arrays(cli, generated):
    stated = "" if generated is None else " --generated " + ",".join(map(str, generated))
    found = document(cli, f"{SCAN} --simulation-where ok --simulation-weights w{stated}")
    simulation = afb.Simulation(**SIMULATED, generated=generated)
    expected = afb.MomentsEstimator(simulation=simulation).estimate_binned(**DATA, axes=EDGES)
    assert [entry["value"] for entry in found["results"]] == pytest.approx(expected.values())
    assert np.array(found["covariance"]) == pytest.approx(expected.covariance())
    assert found["results"][0]["simulation_error"] == pytest.approx(expected[0].simulation_error)


@pytest.mark.slow
def test_workers_give_the_same_digits():
    def run(client):
        selection = afb.files.Selection(angles="y", by="m", where="abs(y) < 0.9")
        simulation = afb.files.simulation(
            "sim*.parquet", selection, true="z", true_by="true_m", client=client
        )
        estimator = afb.CoefficientEstimator(afb.bases.Polar(), simulation=simulation)
        return afb.files.estimate("data.parquet", selection, estimator, axes=EDGES, client=client)

    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        there, here = run(client), run(None)
    assert np.array_equal(there.covariance(), here.covariance())
    assert abs((here["A_FB"].values() - NATURE) / here["A_FB"].errors()).max() < 4


def test_rows_without_leptons_count_as_generated(rng):
    (true,), seen = draw("Polar", rng, 20_000, {"A_FB": 0.3, "A0": 0}), np.arange(20_000) % 3 > 0
    seen &= true < 0.5
    eta = np.arctanh(true[seen])
    members = {
        "pt": [30.0, 30.0],
        "eta": np.transpose([eta, -eta]),
        "phi": [0, np.pi],
        "charge": [-1, 1],
    }
    lists = {
        k: ak.unflatten(np.broadcast_to(v, (len(eta), 2)).ravel(), 2 * seen)
        for k, v in members.items()
    }
    with uproot.recreate("nano.root") as file:
        file.mktree("Events", {"Muon": ak.zip(lists).type.content, "z": "float64"})
        file["Events"].extend({"Muon": ak.zip(lists), "z": true})
    selection = afb.files.Selection(leptons="Muon", beams="ppbar")
    estimator = afb.MomentsEstimator(
        simulation=afb.files.simulation("nano.root", selection, true="z")
    )
    # The simulation as its own data gives back exactly what all generated events have.
    result = afb.files.estimate("nano.root", selection, estimator)
    assert result.value == pytest.approx(1.5 * true.mean())
    assert result.n_no_entry == np.sum(~seen)
    with pytest.warns(afb.AsymmetryWarning, match="all generated masses"):
        afb.files.simulation("nano.root", replace(selection, where="pair_mass > 70"), true="z")
    # Python takes leptons and bins as the command line does.
    parts = "Muon_pt[{0}],Muon_eta[{0}],Muon_phi[{0}],Muon_charge[{0}]"
    spelt = afb.files.Selection(lepton1=parts.format(0), lepton2=parts.format(1))
    with pytest.warns(afb.AsymmetryWarning):
        scan = afb.files.estimate("nano.root", spelt, axes=[0, np.inf])
    assert (scan.axes[0].name, scan[0].n_events) == ("pair_mass", np.sum(seen))


def test_the_pythia_table_by_one_command(cli, public_data):
    line = f"estimate {public_data}/pythia_dy_data.parquet --edges 50,76,86,96,106,200"
    line += " --lepton1 pt1,eta1,phi1,-1 --lepton2 pt2,eta2,phi2,1"
    line += " --where 'pt1>15 && pt2>15 && abs(eta1)<4.5 && abs(eta2)<4.5'"
    line += f" --dilution tanh(0.4*abs(pair_rapidity)) --simulation {public_data}/pythia_dy_sim*"
    found = document(cli, f"{line} --true true_cos_theta --true-by true_mass")["results"]
    assert [entry["value"] for entry in found] == pytest.approx(
        [-0.4965, -0.2273, 0.1070, 0.3439, 0.5786], abs=1e-4
    )


def test_a_histogram_in_a_file_is_scanned(cli, rng):
    histogram = hist.Hist.new.Reg(4, 0, 4, name="mass").Reg(20, -1, 1, name="cos").Double()
    histogram.fill(DATA["by"], draw("Polar", rng, len(DATA["by"]), {"A_FB": 0.2, "A0": 0})[0])
    with uproot.recreate("h.root") as file:
        file["h"] = histogram
    found = document(cli, "estimate h.root:h --by mass")["results"]
    expected = afb.MomentsEstimator().estimate_binned(histogram, by="mass")
    assert [entry["value"] for entry in found] == pytest.approx(expected.values())
    assert all(0 < entry["p_value"] <= 1 for entry in found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("estimate b*.parquet --cos-theta ctl --weights 2", 2 * 9000),
        (
            "estimate b*.parquet --cos-theta ctl --charge 'phi>0 ? 1 : -1' --acceptance -1,0.5",
            np.sum(ANGLES[0] <= 0.5),
        ),
        (
            "coefficients b*.parquet --basis kstarll --angles ctl,ctk,phi --acceptance 0.5",
            np.sum(abs(ANGLES[0]) <= 0.5),
        ),
    ],
)
def test_the_command_line_draws_the_accepted_events(cli, monkeypatch, tmp_path, line, expected):
    from zfit_afb._cli import pictures

    drawn, original = {}, pictures.draw_files
    monkeypatch.setattr(pictures, "draw_files", lambda *given: drawn.update(original(*given)))
    assert cli(*shlex.split(line), "--distribution", "angles.png", "--plot", "result.png")[0] == 0
    totals = [v.get_data().values.sum() for key, v in drawn.items() if key.startswith("model")]
    assert totals == pytest.approx([expected] * (3 if "kstarll" in line else 1))
    assert min((tmp_path / name).stat().st_size for name in ("angles.png", "result.png")) > 5000


def test_a_scan_is_not_taken_for_data():
    scan = afb.MomentsEstimator().estimate_binned(
        DATA["cos_theta"][:400], by=ANGLES[0, :400], axes=[-1, 0, 1]
    )
    with pytest.raises(ValueError, match="must count events"):
        afb.MomentsEstimator().estimate(scan)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "message"),
    [
        (SCAN, "selected events alone"),
        (f"{SCAN} --generated 0", "sim0.parquet: simulated measured (y) is missing"),
        (f"{SCAN} --simulation-where ok --measured 2*z", "simulated measured (2*z)"),
        (f"{SCAN} --simulation-where okay", "okay"),
        (f"{SCAN} --simulation-where ok --method exact", "--method linear"),
        (f"{SCAN} --simulation-where ok --purity 0.9", "through weights"),
        (f"{SCAN} --simulation-where ok --generated A0", "not numbers"),
        ("estimate data.parquet --cos-theta y --true z", "--true needs --simulation"),
        ("estimate data.parquet --cos-theta y --simulation sim0.parquet", "needs --true"),
        ("coefficients b0.parquet --angles ctl", "--basis"),
        ("coefficients b0.parquet --basis polar", "for events, give"),
        ("coefficients b0.parquet --basis kstarll --angles ctl,ctk", "cos_theta_K, phi"),
        ("coefficients b0.parquet --basis kstarll --angles ctl,phi,ctk", "cos_theta_K (phi) is"),
        ("coefficients b0.parquet --basis kstarll --leptons Muon", "for anything else"),
        ("coefficients b0.parquet --basis polar --angles ctl --fixed A0=1,A0=2", "each name once"),
        ("coefficients b0.parquet --basis polar --angles ctl --acceptance 0,1,2", "(low, high)"),
        ("coefficients b0.parquet --basis polar --angles ctl --acceptance phi=1", "(low, high)"),
    ],
)
def test_mistakes_give_one_line(cli, line, message):
    code, out, err = cli(*shlex.split(line))
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_variation_may_spell_a_member_as_the_file_does(rng, tmp_path):
    muons = collisions(rng, 3000, 0.2)["Muon"]
    path = tmp_path / "physlite.root"
    with uproot.recreate(path) as file:
        file.mktree("t", {f"AnalysisMuonsAuxDyn.{key}": muons[key] for key in muons.fields})

    def shifts(column, member):
        variations = {"eta": afb.Variation({column: member.format(column)})}
        selection = afb.files.Selection(leptons="AnalysisMuons", variations=variations)
        return afb.files.estimate(path, selection).shifts("eta").to_numpy()

    expected = shifts("AnalysisMuons_eta", "1.1 * {}")
    assert abs(expected).min() > 0
    np.testing.assert_allclose(shifts("AnalysisMuonsAuxDyn.eta", "1.1 * {}"), expected)
    with pytest.raises(ValueError, match="the leptons cannot depend on pair_mass"):
        shifts("AnalysisMuonsAuxDyn.eta", "{} * pair_mass / 91")
    with pytest.raises(ValueError, match="which nothing uses"):
        shifts("AnalysisMuonsAuxDyn.sf", "1.1 * {}")
