"""The recipes of the manual's page on samples, on toy files like NanoAOD."""

import re

import awkward as ak
import matplotlib.pyplot as plt
import numpy as np
import pytest
from nano_cases import collisions, with_muons, write
from reference import ROOT, SIGMAS

import zfit_afb as afb


def recipes():
    page = (ROOT / "docs" / "samples.md").read_text(encoding="utf-8")
    return re.findall(r"```text\n(.*?)```", page, re.DOTALL)


def events(rng, n, asymmetry, flavour=13, **options):
    columns = collisions(rng, n, asymmetry, against=0.15, **options)
    particles = columns["LHEPart"]
    columns["LHEPart"] = ak.with_field(particles, particles.pdgId // 13 * flavour, "pdgId")
    columns["puWeightDown"] = 2 * columns["puWeight"] - columns["puWeightUp"]
    columns["LHEPdfWeight"] = ak.from_regular(rng.normal(1, 0.01, (n, 103)).astype("f4"))
    return with_muons(columns, sf=ak.ones_like(columns["Muon"].sf))


def joined(*parts):
    return {key: np.concatenate([each[key] for each in parts]) for key in parts[0]}


def true_mass(columns):
    (pt1, pt2), (eta1, eta2), (phi1, phi2) = (
        ak.to_numpy(columns["LHEPart"][key]).T for key in ("pt", "eta", "phi")
    )
    return np.sqrt(2 * pt1 * pt2 * (np.cosh(eta1 - eta2) - np.cos(phi1 - phi2)))


@pytest.mark.slow
def test_together_they_give_the_signals_asymmetry(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def drell_yan(n, asymmetry):
        return joined(events(rng, 9 * n // 10, asymmetry), events(rng, n // 10, -0.5, 15))

    def flat(n, asymmetry):
        return events(rng, n, asymmetry, peaked=False)

    inclusive, more = drell_yan(40_000, 0.1), drell_yan(40_000, 0.1)
    write("dy.root", inclusive)
    write("high.root", {key: x[true_mass(more) >= 100] for key, x in more.items()})
    write("tt.root", flat(8000, -0.3))
    same = flat(3000, 0.5)
    same = with_muons(same, charge=abs(same["Muon"].charge))
    data = joined(drell_yan(24_000, 0.4), flat(2100, -0.3), flat(3300, 0.0), same)
    write("run.root", {"Muon": data["Muon"]})

    names = {"afb": afb, "total": inclusive["genWeight"].sum()}
    first, *others = recipes()
    with pytest.warns(afb.AsymmetryWarning, match="you must subtract"):
        exec(first, names)
    plt.close("all")
    biased = names["scan"].values()
    exec("".join(others), names)
    scan = afb.files.estimate(
        "run.root",
        names["data"],
        names["estimator"],
        axes=[76, 86, 96, 106],
        subtract=names["subtract"],
    )
    errors = np.sqrt(np.diag(scan.covariance(["statistical", "simulation"])))
    assert (abs(scan.values() - 0.4) < SIGMAS * errors).all()
    assert (abs(biased - 0.4) > SIGMAS * errors).any()
    assert {"pdf", "top", "fakes", "tau"} < set(scan.budget().index)
