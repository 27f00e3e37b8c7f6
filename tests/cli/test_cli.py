import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import uproot
from reference import FIXTURES, produce

import zfit_afb as afb

RNG = np.random.default_rng(1)
X, C = produce(RNG, 0.2, 4000)
COLUMNS = {"x": X, "q": -C, "w": RNG.uniform(0, 2, 4000), "eta": RNG.uniform(-2, 2, 4000)}


@pytest.fixture(autouse=True)
def events(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(COLUMNS).to_parquet("events.parquet")


def results(outcome):
    code, out, _ = outcome
    assert code == 0, outcome
    return json.loads(out)["results"]


@pytest.mark.slow
def test_demo_prints_three_estimates_and_nothing_else(monkeypatch, tmp_path):
    monkeypatch.delenv("ZFIT_DISABLE_TF_WARNINGS")
    monkeypatch.delenv("TF_CPP_MIN_LOG_LEVEL", raising=False)
    done = subprocess.run(
        [sys.executable, "-m", "zfit_afb", "demo", "--plot", "demo.png"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stderr == ""
    rows = {line.split()[0]: line.split()[1:] for line in done.stdout.splitlines() if line}
    assert rows["true"] == ["value", "0.10000"]
    for name in ("counting", "moments", "likelihood"):
        assert abs(float(rows[name][0]) - 0.1) < 4 * float(rows[name][1])
    assert done.stdout.splitlines()[-1].startswith("Assumed: ")
    assert "0.95" in done.stdout.splitlines()[-1]
    assert (tmp_path / "demo.png").stat().st_size > 10_000


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["linear", "corrected", "exact", "counting", "angular", "likelihood"]
)
def test_every_option_reaches_the_estimator(cli, method):
    line = "estimate events.parquet --cos-theta x --charge -q --weights w --dilution 0.9"
    line += " --a0 w/10 --where w>0.1 --where w<1.9 --by eta --edges -2,0,2"
    line += f" --acceptance -0.9,0.8 --purity 0.9 --purity-error 0.01 --method {method} --json"
    model = afb.Model(acceptance=(-0.9, 0.8), background=afb.Background(0.9, purity_error=0.01))
    others = {"counting": afb.CountingEstimator, "angular": afb.AngularWeightEstimator}
    estimator = (
        others[method](model)
        if method in others
        else afb.MomentsEstimator(model, method=method.replace("likelihood", "exact"))
    )
    w, eta = COLUMNS["w"], COLUMNS["eta"]
    for entry, side in zip(results(cli(*line.split())), (eta < 0, eta >= 0), strict=True):
        keep = side & (w > 0.1) & (w < 1.9)
        expected = estimator.estimate(
            X[keep], C[keep], weights=w[keep], dilution=0.9, a0=w[keep] / 10
        )
        assert entry["value"] == pytest.approx(
            expected.value, abs=2e-5 if method == "likelihood" else 1e-10
        )
        assert entry["error"] == pytest.approx(
            expected.error, rel=1e-3 if method == "likelihood" else 1e-9
        )
        assert (entry["n_events"], entry["n_outside"]) == (expected.n_events, expected.n_outside)
        assert 0 < entry["p_value"] < 1


def test_json_keeps_the_keys_and_values_of_version_1(cli):
    code, out, err = cli(
        "estimate",
        FIXTURES / "events.txt",
        "--cos-theta",
        "y",
        "--by",
        "abs(y)",
        "--edges",
        "0,1,inf",
        "--json",
    )
    now, stored = json.loads(out), json.loads((FIXTURES / "estimate_v1.json").read_text())
    assert (code, err.count("\n")) == (0, 1)
    assert len(now["warnings"]) == len(stored.pop("warnings"))
    for entry, old in zip(now["results"], stored.pop("results"), strict=True):
        assert {key: entry[key] for key in old} == {
            k: pytest.approx(v) if isinstance(v, float) else v for k, v in old.items()
        }
    assert {key: now[key] for key in stored} == stored


@pytest.mark.slow
def test_table_warning_and_plots_for_an_undeclared_cut(cli, tmp_path):
    line = ["estimate", "events.parquet", "--cos-theta", "-q*x", "--where", "-0.9 < -q*x < 0.5"]
    code, out, err = cli(*line, "--plot", "a.png")
    assert code == 0
    assert "fail --where" in out
    assert err.startswith("zfit-afb: warning: the events do not follow the model")
    assert "p = " in err
    code, out, err = cli(
        *line, "--acceptance", "-0.9,0.5", "--by", "eta", "--edges", "-1,0,1", "--plot", "b.pdf"
    )
    assert (code, err) == (0, "")
    assert "-1 to 0" in out
    assert "in no bin" in out
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "b.pdf").read_bytes().startswith(b"%PDF")


def test_leptons_give_the_asymmetry_against_mass(cli, rng):
    # Back-to-back leptons, boosted along the quark's direction.
    y, side = X * C, rng.choice([-1, 1], 4000)
    mass, boost = rng.uniform(60, 120, 4000), rng.uniform(0.1, 1, 4000)
    q = rng.choice([-1, 1], 4000)
    columns = {
        "pt": mass / 2 * np.sqrt(1 - y * y),
        "q1": q,
        "q2": np.where(np.arange(4000) < 100, q, -q),
    }
    columns |= {
        "eta1": side * (boost - q * np.arctanh(y)),
        "eta2": side * (boost + q * np.arctanh(y)),
    }
    pd.DataFrame(columns).to_csv("pairs.csv")
    leptons = ["--lepton1", "pt,eta1,0,q1", "--lepton2", "pt,eta2,arctan2(0, -1),q2"]
    outcome = cli("estimate", "pairs.csv", *leptons, "--edges", "60,90,120", "--json")
    expected = afb.MomentsEstimator().estimate_binned(y[100:], by=mass[100:], axes=[60, 90, 120])
    assert [entry["value"] for entry in results(outcome)] == pytest.approx(expected.values())
    assert json.loads(outcome[1])["n_same_sign"] == 100
    for beams in ("ppbar", "ee"):
        (entry,) = results(
            cli(
                "estimate",
                "pairs.csv",
                *leptons,
                "--beams",
                beams,
                "--where",
                "pair_rapidity < 0",
                "--json",
            )
        )
        assert entry["value"] == pytest.approx(
            -afb.MomentsEstimator().estimate(y[100:][side[100:] < 0]).value
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("none.csv --cos-theta x", ["none.csv: no such file", "events.parquet"]),
        ("two.root --cos-theta x", ["two.root", "name a tree", "first, second"]),
        ("two.root:third --cos-theta x", ["no tree 'third'", "first, second"]),
        ("two.root:first --cos-theta etas", ["no column 'etas'", "did you mean 'eta'", "x, q, w"]),
        ("events.parquet --cos-theta y", ["no column 'y'", "x, q, w, eta"]),
        ("cut.root:first --cos-theta x", ["cut.root", "truncated"]),
        ("cut.parquet --cos-theta x", ["cut.parquet", "truncated"]),
        ("cut.csv.gz --cos-theta x", ["cut.csv.gz", "truncated"]),
        ("cut.parquet cut.root --cos-theta x --skip-bad-files", ["cut.root"]),
        ("events.parquet --cos-theta eta", ["(eta)", "beyond ±1", "--where", "--drop-invalid"]),
        ("events.parquet --cos-theta x --charge q>0", ["neither +1 nor -1"]),
        ("events.parquet --cos-theta x --weights w --weights eta", ["--weights is given twice"]),
        ("two.root:first two.root:/first;1 --cos-theta x", ["given twice"]),
        ("events.parquet --lepton1 -w,eta,x,q --lepton2 -w,x,eta,-q", ["missing"]),
        ("events.parquet --cos-theta x --where w>9", ["no events", "4,000 were cut"]),
        ("events.parquet --cos-theta x --by eta", ["edges"]),
        ("events.parquet --cos-theta x --by eta --edges 1,a", ["not numbers"]),
        ("events.parquet --cos-theta x --purity 90", ["purity must be"]),
        ("events.parquet --cos-theta x --plot a.doc", ["must end in"]),
        ("events.parquet --lepton1 w,eta,x,q --lepton2 w,eta,x,w", ["the charge (w)"]),
        ("events.parquet", ["give cos_theta"]),
    ],
)
def test_problems_give_one_line_and_exit_code_2(cli, tmp_path, line, words):
    with uproot.recreate("two.root") as file:
        file.mktree("first", COLUMNS)
        file.mktree("second", COLUMNS)
    pd.DataFrame(COLUMNS).to_csv("whole.csv.gz")
    for whole, cut in (
        ("two.root", "cut.root"),
        ("events.parquet", "cut.parquet"),
        ("whole.csv.gz", "cut.csv.gz"),
    ):
        (tmp_path / cut).write_bytes((tmp_path / whole).read_bytes()[:-5000])
    code, out, err = cli("estimate", *line.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert [word for word in words if word not in err] == []


def test_a_skipped_file_is_listed(cli):
    code, out, err = cli(
        "estimate",
        "none.csv",
        "events.parquet",
        "--cos-theta",
        "-q*x",
        "--skip-bad-files",
        "--json",
    )
    assert code == 0
    assert [entry["file"] for entry in json.loads(out)["skipped_files"]] == ["none.csv"]
    assert "skipped none.csv" in err


OPAL = {
    "n_events": [679, 3680, 1212],
    "linear": [-0.088740, -0.021359, 0.053634],
    "sandwich": [0.037941, 0.015995, 0.027708],
    "analytic": [0.037902, 0.015997, 0.027720],
    "exact": [-0.088642, -0.021362, 0.053656],
}
MUONS = "(Ncharged == 2) & (Pcharged > 70) & (E_ecal < 20)"


@pytest.mark.slow
def test_opal(cli, public_data):
    def run(*options, name="opal_daten_1.root", cut=" & (abs(cos_thet) < 0.95)"):
        return cli(
            "estimate",
            public_data / name,
            "--cos-theta",
            "cos_thet",
            "--where",
            MUONS + cut,
            "--json",
            *options,
        )

    def column(key, *options):
        return [
            entry[key]
            for entry in results(run("--by", "E_lep", "--edges", "44,45.35,45.85,47", *options))
        ]

    assert column("n_events") == OPAL["n_events"]
    for method in ("linear", "exact"):
        assert column("value", "--method", method) == pytest.approx(OPAL[method], abs=1e-6)
    for errors in ("sandwich", "analytic"):
        assert column("error", "--errors", errors) == pytest.approx(OPAL[errors], abs=1e-6)
    difference = np.subtract(column("value", "--method", "likelihood"), OPAL["exact"])
    assert (abs(difference) < 0.02 * np.array(OPAL["sandwich"])).all()
    (simulated,) = results(run("--errors", "analytic", name="opal_mc_mm.root"))
    assert [simulated[k] for k in ("n_events", "value", "error")] == pytest.approx(
        [82_453, 0.006373, 0.003372], abs=1e-6
    )
    tree = uproot.open(public_data / "opal_daten_1.root")["myTTree"]
    undefined = len(tree.arrays("cos_thet", cut=f"{MUONS} & (cos_thet == 999)"))
    code, _, err = run("--by", "E_lep", "--edges", "44,45.35,45.85,47", cut="")
    assert code == 2
    assert all(
        word in err for word in ("cos_thet", "value 999", f"in {undefined:,} event", "--where")
    )


def test_cms(cli, public_data):
    line = "--lepton1 pt1,eta1,phi1,Q1 --lepton2 pt2,eta2,phi2,Q2"
    line += " --edges 60,80,86,96,120 --errors analytic --json"
    outcome = cli("estimate", public_data / "Zmumu_Run2011A.csv", *line.split())
    found = np.array(
        [[entry[key] for key in ("n_events", "value", "error")] for entry in results(outcome)]
    )
    expected = [
        [1261, 0.003229, 0.026419],
        [836, 0.048391, 0.035191],
        [7468, 0.009737, 0.012151],
        [662, 0.057166, 0.040605],
    ]
    assert found == pytest.approx(np.array(expected), abs=1e-5)
    assert json.loads(outcome[1])["n_same_sign"] == 356


def test_repeated_cuts_on_counts_are_joined_by_logic_and_not_by_bits(cli):
    one, other = np.resize([1, 1, 0, 2], 4000), np.resize([2, 1, 1, 1], 4000)
    pd.DataFrame({"y": X * C, "n": one, "m": other}).to_parquet("counts.parquet")
    line = "estimate counts.parquet --cos-theta y --where n --where m --json"
    assert results(cli(*line.split()))[0]["n_events"] == 3000
