"""``zfit-afb run`` gives what the same analysis gives in Python."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from nano_cases import EDGES, collisions, write
from reference import ROOT

import zfit_afb as afb
from zfit_afb import Variation, files
from zfit_afb._cli.analysis.run import datasets_in
from zfit_afb._files.request import Request

ANALYSIS = f"""
[selection]
leptons = "Muon"
lepton_where = "Muon_pt > 20"

[bins]
pair_mass = {EDGES}

[mc]
weights = "genWeight"
scale_factors = "puWeight"

[simulation]
paths = "dy.root"
true_leptons = "LHEPart"

[backgrounds.top]
paths = "top.root"
error = 0.1

[variations.pdf]
changes.genWeight = "genWeight * LHEPdfWeight[1:5] / LHEPdfWeight[0]"
rule = "hessian"
on = "simulation"

[variations.pileup]
changes.puWeight = "puWeightUp"

[alternatives.slopes]
simulation.smooth = true

[datasets.2017]
data.paths = "run2017*.root"
backgrounds.top.expected = 200

[datasets.2018]
data.paths = "run2018.root"
backgrounds.top.expected = 300
variations.scale = {{ changes.Muon_pt = ["1.002 * Muon_pt", "0.998 * Muon_pt"], on = "data" }}
"""
SMALL = """
[data]
paths = "run2018.root"
leptons = "Muon"
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analysis") / "a [b]"
    folder.mkdir()
    rng = np.random.default_rng(1)
    for name, n in {"run2017a": 3000, "run2018": 4000, "dy": 10_000, "top": 1000}.items():
        write(folder / f"{name}.root", collisions(rng, n, 0.1, peaked=name != "top"))
    return folder


@pytest.fixture
def run(folder, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(text, *options):
        (folder / "analysis.toml").write_text(text, encoding="utf-8-sig")
        return cli("run", folder / "analysis.toml", *options)

    return call


def in_python(folder):
    data = files.Selection(leptons="Muon", lepton_where="Muon_pt > 20", by="pair_mass")
    pileup = {"pileup": Variation({"puWeight": "puWeightUp"})}
    pdf = Variation({"genWeight": "genWeight * LHEPdfWeight[1:5] / LHEPdfWeight[0]"}, "hessian")
    mc = data.replace(weights="genWeight", scale_factors="puWeight", variations=pileup)
    scale = {"scale": Variation({"Muon_pt": ["1.002 * Muon_pt", "0.998 * Muon_pt"]})}

    def year(name, expected, own, smooth=False):
        signal = mc.replace(variations=pileup | {"pdf": pdf})
        simulation = files.simulation(
            folder / "dy.root", signal, true_leptons="LHEPart", smooth=smooth
        )
        top = files.Sample(folder / "top.root", mc, expected=expected, error=0.1)
        estimator = afb.MomentsEstimator(simulation=simulation)
        return files.estimate(
            folder / name,
            data.replace(variations=own),
            estimator,
            axes=EDGES,
            subtract={"top": top},
        )

    years = [("run2017a.root", 200, None), ("run2018.root", 300, scale)]
    return afb.combine([year(*y).with_variation("slopes", year(*y, smooth=True)) for y in years])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
def test_a_whole_analysis(run, folder):
    code, out, err = run(
        ANALYSIS, "--json", "result.json", "--plots", "plots", "--hepdata", "record"
    )
    assert code == 0, err
    expected = in_python(folder)
    found = json.loads(Path("result.json").read_text(encoding="utf-8"))
    assert [each["value"] for each in found["results"]] == pytest.approx(expected.values())
    np.testing.assert_allclose(found["covariance"], expected.covariance(), rtol=1e-6)
    assert list(found["datasets"]) == ["2017", "2018"]
    assert found["agreement"]["chi2"] == pytest.approx(expected.agreement.chi2)
    header, _, first, *_ = out[out.index("Errors") :].splitlines()
    printed = dict(zip(header.split()[1:], map(float, first.split()[3:]), strict=True))
    assert printed == pytest.approx(expected.budget().iloc[:, 0].to_dict(), abs=6e-4)
    assert str(expected.agreement) in out
    plots = {"result", "budget", "distribution_2017", "distribution_2018"}
    assert {path.stem for path in Path("plots").iterdir()} == plots
    (variable,) = yaml.safe_load(Path("record/asymmetry.yaml").read_text())["dependent_variables"]
    assert variable["values"][0]["value"] == pytest.approx(expected.values()[0], rel=1e-5)
    assert Path("record/submission.tar.gz").exists()
    assert {path.name for path in Path().iterdir()} == {"result.json", "plots", "record"}


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
def test_coefficients_with_a_signal_in_samples(run, folder):
    text = """
    [estimator]
    basis = "Polar"
    acceptance = 0.8
    [selection]
    leptons = "Muon"
    weights = "genWeight"
    [data]
    paths = "run2018.root"
    weights = ""
    [simulation]
    true_leptons = "LHEPart"
    samples.a = { paths = "dy.root", expected = 10 }
    samples.b = { paths = "top.root", expected = 2, error = 0.3 }
    """
    found = json.loads(run(text, "--json")[1])
    data = files.Selection(leptons="Muon")
    samples = {
        "a": files.Sample(folder / "dy.root", expected=10),
        "b": files.Sample(folder / "top.root", expected=2, error=0.3),
    }
    simulation = files.simulation(
        samples, data.replace(weights="genWeight"), true_leptons="LHEPart"
    )
    estimator = afb.CoefficientEstimator(
        afb.bases.Polar(), acceptance=(-0.8, 0.8), simulation=simulation
    )
    expected = files.estimate(folder / "run2018.root", data, estimator)
    np.testing.assert_allclose(found["covariance"], expected.covariance(), rtol=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SMALL + 'wheer = "1"', "[data] has no key 'wheer'; did you mean 'where'?"),
        (
            SMALL + "[background.top]",
            "the file has no key 'background'; did you mean 'backgrounds'?",
        ),
        (SMALL + "smooth = true", "it belongs in [simulation]"),
        (
            SMALL + "[datasets.a.backgrounds.top]\nerorr = 1",
            "[datasets.a.backgrounds.top] has no key",
        ),
        (SMALL + "weights = 2", "data.weights must be text"),
        (SMALL + '[bins]\npair_mass = ["a"]', "bins.pair_mass must be a list of numbers"),
        (SMALL + "where = ", "is no TOML"),
        ('[selection]\nleptons = "Muon"', "in [data]: paths is missing"),
        (SMALL + '[variations.a]\nchanges.Muon_pt = "2"', 'say on = "data"'),
        (SMALL + '[variations.a]\non = "dta"', "no sample 'dta'; did you mean 'data'?"),
        (SMALL + '[variations.a]\non = "data"', "in [variations.a]: changes must map"),
        (
            SMALL + '[variations.a]\non = "data"\nchanges.x = "2"',
            "'a' changes 'x', which nothing uses",
        ),
        (SMALL + '[mc]\nweights = "w"', "but there are none"),
        (
            SMALL + '[backgrounds.top]\npaths = "top.root"\nerror = 6',
            "in [backgrounds.top]: a Sample",
        ),
        (SMALL + "[estimator]\npurity_error = 0.1", "in [estimator]: purity_error needs purity"),
        (SMALL + '[estimator]\nbasis = "polar"\npurity = 0.9', "purity is for one asymmetry"),
        (SMALL + '[alternatives.a]\nrule = "hesse"\ndata.where = "1"', "rule must be one of"),
        (
            SMALL + '[variations.a]\non = "data"\nchanges.Muon_pt = "2"\nscale = 0',
            "in [variations.a]: scale must be a positive number",
        ),
        (
            SMALL + '[backgrounds.b]\npaths = "a"\ndata = true\n[variations.a]\nchanges.x = "2"',
            'say on = "data"',
        ),
        (SMALL + "[alternatives.a]", "each must change something"),
        (SMALL + '[alternatives.a]\ndata.paths = "no.root"', "in [alternatives.a]"),
    ],
)
def test_a_mistake_gives_one_line_that_says_where(run, text, message):
    code, out, err = run(text, "--no-goodness-of-fit")
    assert (code, out) == (2, "")
    assert message in err.splitlines()[0]


def test_the_files_in_the_manual_can_be_planned(tmp_path):
    page = (ROOT / "docs" / "analysis-file.md").read_text(encoding="utf-8")
    path = tmp_path / "analysis.toml"
    path.write_text("".join(re.findall(r"```toml\n(.*?)```", page, re.DOTALL)), encoding="utf-8")
    datasets = datasets_in(path, Request((), None, None, "raise", True, False, None, False))
    assert {name: each.size for name, each in datasets.items()} == {"2017": 3, "2018": 3}
    variations = datasets["2018"].nominal.request.subtract["top"].selection.variations
    assert list(variations) == ["pileup", "muon scale 2018"]


def test_the_scale_of_a_variation_and_lhapdfs_name_for_a_rule(run):
    def error(keys):
        text = f"""{SMALL}weights = "genWeight"
        [variations.pdf]
        changes.genWeight = "genWeight * LHEPdfWeight[1:5] / LHEPdfWeight[0]"
        on = "data"
        {keys}"""
        (found,) = json.loads(run(text, "--json")[1])["results"]
        return found["systematic_error"]

    plain = error('rule = "hessian"')
    assert error('rule = "symmhessian"\nscale = 0.608') == pytest.approx(0.608 * plain) != 0


def test_an_alternative_that_another_table_overrides_draws_a_warning(run):
    code, _, err = run(SMALL + 'where = "pair_pt > 3"\n[alternatives.a]\nselection.where = "0"')
    assert code == 0
    assert "the alternative 'a' gives just the same result" in err


def test_datasets_must_measure_the_same(run):
    simulated = (
        SMALL
        + """
[simulation]
paths = "dy.root"
leptons = "Muon"
true_leptons = "LHEPart"
true_partons = ["Generator_id1", "Generator_id2"]
[datasets.a]
data.paths = "run2017a.root"
[datasets.b]
simulation.true_partons = ""
"""
    )
    code, _, err = run(simulated)
    assert code == 2
    assert "to all simulations or to none" in err
    halves = '[datasets.a]\ndata.dilution = "-0.5"\n[datasets.b]\n'
    code, _, err = run(SMALL + halves + 'data.paths = "run2017a.root"')
    assert code == 0
    assert "the datasets do not agree" in err
