import dataclasses
import inspect

import pytest
from reference import ROOT, run_python

import zfit_afb as afb

MODULES = ["bases", "files", "fit", "kinematics", "pdf", "plot", "shapes", "toys"]


def test_a_moments_estimate_loads_nothing_heavy():
    code = """
import sys, zfit_afb as afb
events = afb.generate(0.1, 100_000, rng=1)
afb.MomentsEstimator(method="exact").estimate(events.cos_theta, events.charge)
print(*{"zfit", "tensorflow", "numba", "scipy", "pandas", "matplotlib"} & set(sys.modules))
import zfit_afb.files, zfit_afb.plot, zfit_afb.toys, zfit_afb._cli.main
print(*{"zfit", "tensorflow"} & set(sys.modules))
"""
    assert run_python(code).split() == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hidden", "extra", "call"),
    [
        ("matplotlib", "plot", "afb.plot.error_vs_acceptance()"),
        ("mplhep", "plot", "afb.plot.pulls([0, 1])"),
        ("numba", "numba", "afb.MomentsEstimator(backend='numba')"),
        (
            "pyarrow",
            "parquet",
            "afb.files.estimate(sys.argv[1], afb.files.Selection(cos_theta='x'))",
        ),
        ("distributed", "dask", "main(['estimate', 'f', '--cos-theta', 'x', '--workers', '1'])"),
    ],
)
def test_a_missing_extra_says_how_to_install_it(tmp_path, hidden, extra, call):
    (tmp_path / "a.parquet").write_bytes(b"PAR1")
    code = f"""
import sys
sys.modules[{hidden!r}] = None
import numpy as np, zfit_afb as afb
from zfit_afb._cli.main import main
print(afb.MomentsEstimator().estimate(np.tile(np.float32([0.5, -0.5]), 25_000_000)).n_events)
sys.stderr = sys.stdout
try:
    {call}
except ImportError as error:
    print(error)
"""
    value, message = run_python(code, tmp_path / "a.parquet").splitlines()
    assert value == "50000000"
    assert f"pip install {hidden}" in message
    assert f".[{extra}]" in message


def public_names():
    names = {name: getattr(afb, name) for name in afb.__all__ if name not in MODULES}
    for name, module in ((name, getattr(afb, name)) for name in MODULES):
        names |= {f"{name}.{member}": getattr(module, member) for member in module.__all__}
    return names


def test_every_public_name_is_in_the_api_reference():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in public_names() if f"`{name}" not in reference] == []
    assert not hasattr(afb, "Nothing")
    assert set(dir(afb)) == {*afb.__all__, "__version__"}


def has_docstring(thing):
    # A dataclass without one gets its signature in its place.
    return bool(thing.__doc__) and not thing.__doc__.startswith(f"{thing.__name__}(")


def test_every_public_name_has_a_docstring():
    assert not has_docstring(dataclasses.make_dataclass("Bare", ["x"]))
    assert [name for name, thing in public_names().items() if not has_docstring(thing)] == []


def test_public_classes_carry_their_public_module():
    classes = {name: c for name, c in public_names().items() if inspect.isclass(c)}
    found = [f"{c.__module__}.{c.__qualname__}" for c in classes.values()]
    assert found == [f"zfit_afb.{name}" for name in classes]
