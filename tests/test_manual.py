"""Every example in the README, the docs, the docstrings and the tutorials runs."""

import ast
import doctest
import importlib
import os
import re
import shlex

import hist
import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient
from reference import ROOT

import zfit_afb as afb

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "tutorials").glob("*.ipynb"))


def holding(text, paths):
    return [pytest.param(p, id=p.name) for p in paths if text in p.read_text(encoding="utf-8")]


def assert_passes(tests):
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    outcomes = [runner.run(test) for test in tests]
    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert sum(outcome.failed for outcome in outcomes) == 0


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "tutorials"), prepend=os.pathsep)
    yield
    importlib.import_module("matplotlib.pyplot").close("all")


@pytest.mark.slow
@pytest.mark.parametrize("path", holding(">>>", sorted((ROOT / "zfit_afb").rglob("*.py"))))
def test_docstrings(path):
    # Exported classes carry their public module's name, which doctest's own finder would go by.
    tree = ast.parse(path.read_text(encoding="utf-8"))
    kinds = ast.Module | ast.ClassDef | ast.FunctionDef
    texts = [ast.get_docstring(node) or "" for node in ast.walk(tree) if isinstance(node, kinds)]
    names = {"afb": afb, "np": np, "hist": hist}
    parse = doctest.DocTestParser().get_doctest
    assert_passes([parse(text, names, path.name, str(path), 0) for text in texts])


@pytest.mark.slow
@pytest.mark.parametrize("page", holding("```py", PAGES))
def test_python_in_the_manual(page):
    blocks = re.findall(r"```(py\w*)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    assert all(kind == "pycon" and text.startswith(">>>") for kind, text in blocks)
    source = "\n".join(text for _, text in blocks)
    assert_passes([doctest.DocTestParser().get_doctest(source, {}, page.name, str(page), 0)])


def test_commands_in_the_manual(cli):
    rng = np.random.default_rng(1)
    table = {
        "cos_theta": afb.generate(0.1, 999, rng=1).cos_theta,
        "mass": rng.uniform(60, 120, 999),
    }
    for i, q in enumerate(rng.choice([-1, 1], (2, 999)), start=1):
        table |= {f"pt{i}": rng.uniform(25, 60, 999), f"eta{i}": rng.uniform(-2, 2, 999)}
        table |= {f"phi{i}": rng.uniform(-3, 3, 999), f"Q{i}": q}
    pd.DataFrame(table).to_parquet("events.parquet")
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES).replace("\\\n", "")
    commands = re.findall(r"^zfit-afb (\w+ events\.parquet .*)$", text, re.MULTILINE)
    assert len(commands) >= 3
    assert [cli(*shlex.split(command))[0] for command in commands] == [0] * len(commands)


@pytest.mark.parametrize("page", holding("](", PAGES))
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def execute(path):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    NotebookClient(notebook, timeout=600).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output.text for output in outputs if "Warning" in output.get("text", "")] == []
    return str(outputs)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_tutorials(path, monkeypatch):
    monkeypatch.delenv("ZFIT_AFB_DATA", raising=False)
    monkeypatch.delenv("MPLBACKEND")
    assert "±" in execute(path)


@pytest.mark.slow
def test_tutorial_on_the_public_data(public_data):
    outputs = execute(ROOT / "tutorials" / "5_opal_and_cms.ipynb")
    assert "3,680" in outputs
    assert "356 same-sign" in outputs


def test_the_tutorials_prediction_has_the_textbook_limits(monkeypatch):
    """On the peak A = 3/4·A_f·A_l, and far below it only the interference counts."""
    monkeypatch.syspath_prepend(ROOT / "tutorials")
    ew = importlib.import_module("electroweak")
    for mass, fermion, known in (
        (ew.M_Z, ew.LEPTON, 3 / 4 * 0.147 * 0.147),
        (ew.M_Z, ew.UP, 3 / 4 * 0.668 * 0.147),
        (ew.M_Z, ew.DOWN, 3 / 4 * 0.936 * 0.147),
        (5, ew.LEPTON, -3 * ew.G_F * 5**2 / (16 * np.sqrt(2) * np.pi * ew.ALPHA)),
    ):
        assert ew.asymmetry(*ew.rates(mass, 0.2315, fermion)) == pytest.approx(known, rel=0.01)
