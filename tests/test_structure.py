"""The layout that docs/architecture.md describes."""

import ast
import graphlib
import importlib.util
import re
import shutil
import sys
from importlib.metadata import packages_distributions, requires

import pytest
from reference import ROOT, run_python

PACKAGE = ROOT / "zfit_afb"
ARCHITECTURE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
FOLDERS = re.findall(r"`(_\w+)`", "".join(re.findall(r"^\| `_.*?\|", ARCHITECTURE, re.MULTILINE)))
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(PACKAGE.rglob("*.py"))
}


def nodes(tree, annotations):
    for node in ast.iter_child_nodes(tree):
        if annotations or ast.unparse(getattr(node, "test", ast.Pass())) != "TYPE_CHECKING":
            yield node
            yield from nodes(node, annotations)


def imports(module, annotations=True):
    """Yield every module that one imports, inside functions too."""
    path = FILES[module]
    package = ".".join(path.parent.relative_to(ROOT).parts)
    for node in nodes(ast.parse(path.read_text(encoding="utf-8")), annotations):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (
                f"{base}.{a.name}" if f"{base}.{a.name}" in FILES else base for a in node.names
            )


def within(folder):
    return [module for module in FILES if module.split(".")[1:2] == [folder]]


def test_the_manual_lists_every_folder():
    folders = {path.parent for path in FILES.values()}
    assert {folder.name for folder in folders if folder.parent == PACKAGE} == set(FOLDERS)


@pytest.mark.slow
@pytest.mark.parametrize("folder", FOLDERS)
def test_imports_point_one_way_and_only_one_folder_loads_zfit(folder):
    found = {name for module in within(folder) for name in imports(module)}
    own = {name.partition(".")[2].partition(".")[0] for name in found if name in FILES}
    assert own <= set(FOLDERS[: FOLDERS.index(folder) + 1])
    loaded = {name.split(".")[0] for m in within(folder) for name in imports(m, annotations=False)}
    assert bool(loaded & {"zfit", "tensorflow"}) == (folder == "_zfit")


def test_no_import_cycle_not_even_for_annotations():
    graph = {module: set(imports(module)) & set(FILES) for module in FILES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(FILES)


@pytest.mark.slow
def test_every_import_is_declared():
    def canonical(name):
        return re.match(r"[\w.-]+", name)[0].lower().replace("_", "-")

    found = {name.split(".")[0] for module in FILES for name in imports(module, annotations=False)}
    declared = set(map(canonical, requires("zfit_afb")))
    providers = packages_distributions()
    foreign = found - {"zfit_afb", "tomllib", *sys.stdlib_module_names}
    assert {"hist", "numpy"} <= foreign
    assert [n for n in foreign if not declared & set(map(canonical, providers.get(n, [n])))] == []


@pytest.mark.slow
def test_a_new_method_takes_one_file_and_one_line(tmp_path):
    methods = shutil.copytree(PACKAGE, tmp_path / "zfit_afb") / "_methods"
    source = re.search(r"```text\n(from \.ratio.*?)```", ARCHITECTURE, re.DOTALL)[1]
    (methods / "cubic.py").write_text(source, encoding="utf-8")
    listing = (methods / "__init__.py").read_text(encoding="utf-8")
    (methods / "__init__.py").write_text(listing.replace('"angular"', '"angular", "cubic"'))
    code = """
import os, sys
sys.path.insert(0, sys.argv[1]); os.chdir(sys.argv[1])
import numpy as np, zfit_afb as afb
from zfit_afb._cli.main import main
y = afb.generate(0.2, 5000, rng=1, signed=True).cos_theta
u, estimator = y / (3 / 8 * (1 + y * y)), afb.MomentsEstimator(method="cubic")
estimator.summarize_binned(y, by=0, axes=[0, 1]).save("a.afb")
for result in (estimator.estimate(y), afb.load_summary("a.afb").estimate()[0]):
    assert np.isclose(result.value, np.sum(u**3) / np.sum(u**4))
    assert result.interval()[0] < result.value < result.interval()[1]
assert np.isclose(afb.expected_error(5000, asymmetry=0.2, method="cubic"), result.error, rtol=0.05)
np.savetxt("a.csv", y, header="y")
main("estimate a.csv --cos-theta y --method cubic".split())
"""
    assert "cubic" in run_python(code, tmp_path)
