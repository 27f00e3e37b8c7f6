import json

import hist
import numpy as np
import pytest
import uproot
from reference import produce

import zfit_afb as afb

X, C = produce(np.random.default_rng(1), 0.2, 6000)
ANGLE = hist.axis.Regular(20, -1, 1, name="cos_theta")


def histograms(rows):
    charged = hist.Hist(ANGLE, hist.axis.Regular(2, -2, 2, name="charge"), storage="weight")
    return {
        "signed": hist.Hist(ANGLE).fill((X * C)[rows]),
        "dir/charged": charged.fill(X[rows], C[rows]),
    }


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, rows in (("a.root", slice(2000)), ("b.root", slice(2000, None))):
        with uproot.recreate(name) as file:
            file.update(histograms(rows))
            file["mass"] = hist.Hist(hist.axis.Regular(9, 0, 90)).fill([50, 60])
            if name == "b.root":
                file.mktree("events", {"x": X})


@pytest.mark.parametrize("name", ["signed", "dir/charged"])
def test_histograms_of_several_files_add(cli, name):
    expected = afb.MomentsEstimator().estimate(histograms(slice(None))[name])
    code, out, _ = cli("estimate", f"*.root:{name}", "--json")
    (found,) = json.loads(out)["results"]
    assert (code, found["n_events"]) == (0, 6000)
    assert [found["value"], found["error"]] == pytest.approx([expected.value, expected.error])
    assert found["value"] == pytest.approx(afb.MomentsEstimator().estimate(X, C).value, abs=0.003)
    total = afb.files.summarize(f"a.root:{name}") + afb.files.summarize(f"b.root:{name}")
    assert total.estimate().value == found["value"]


def test_the_model_applies_and_a_bad_file_can_be_skipped():
    estimator = afb.MomentsEstimator(afb.Model(acceptance=(-0.8, 0.8)), method="exact")
    paths = ["a.root:signed", "none.root:signed"]
    with pytest.warns(afb.AsymmetryWarning, match="skipped none"):
        result = afb.files.estimate(paths, estimator=estimator, skip_bad_files=True)
    expected = estimator.estimate(histograms(slice(2000))["signed"])
    assert result.value == pytest.approx(expected.value, abs=1e-9)
    assert result.n_outside == np.sum(abs(X[:2000]) > 0.8)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("a.root", ["a.root:HISTOGRAM", "signed, dir/charged, mass"]),
        ("a.root --cos-theta x", ["a.root:HISTOGRAM", "signed, dir/charged, mass"]),
        ("a.root:signd", ["no tree or histogram 'signd'", "signed"]),
        ("b.root", ["give cos_theta", "events", "signed"]),
        ("b.root:signed --cos-theta x", ["no columns"]),
        ("a.root:signed --where x>0", ["a histogram takes"]),
        ("a.root:signed --dilution 0.5", ["a histogram takes"]),
        ("a.root:signed --by mass", ["mass"]),
        ("a.root:signed --edges 0,1", ["no edges"]),
        ("a.root:signed a.root:signed;1", ["given twice"]),
        ("a.root:signed b.root:events", ["b.root:events", "give cos_theta"]),
        ("a.root:mass", ["a.root:mass", "beyond", "--drop-invalid"]),
    ],
)
def test_problems_give_one_line(cli, line, words):
    code, out, err = cli("estimate", *line.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert [word for word in words if word not in err] == []
