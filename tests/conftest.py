import gc
import os
import zlib
from pathlib import Path

# Threads would only compete with the other workers. This must precede NumPy's import.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import settings
from route_cases import ROUTES, Route

os.environ.setdefault("ZFIT_DISABLE_TF_WARNINGS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("TF_NUM_INTRAOP_THREADS", "1")
os.environ.setdefault("TF_NUM_INTEROP_THREADS", "1")
# With TensorFlow loaded, full collections took a twentieth of the time.
gc.set_threshold(*gc.get_threshold()[:2], 1000)

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def rng(request):
    """A generator seeded by the test's name, so that no test depends on those before it."""
    return np.random.default_rng(zlib.crc32(request.node.name.encode()))


@pytest.fixture
def public_data():
    folder = os.environ.get("ZFIT_AFB_DATA")
    if not folder:
        pytest.skip("set ZFIT_AFB_DATA to the folder with the OPAL and CMS files")
    return Path(folder)


@pytest.fixture
def zfit():
    """zfit, seeded, with none of an earlier test's graphs."""
    import zfit

    zfit.settings.set_seed(2026)
    yield zfit
    zfit.run.clear_graph_cache()


@pytest.fixture
def cli(capsys):
    """Run the command line in this process; return the exit code, stdout and stderr."""
    from zfit_afb._cli.main import main

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return run


@pytest.fixture(params=["ForwardBackward", "ChargeAsymmetry"])
def case(request, zfit):
    from pdf_cases import Case

    return Case(zfit, request.param == "ChargeAsymmetry")


@pytest.fixture(params=ROUTES)
def route(request):
    """One asymmetry or coefficients, each with the detector as a formula or as a simulation."""
    return Route(request.param)


@pytest.fixture
def summed_by(monkeypatch):
    """Call it to learn which code has taken sums since the last call."""
    from zfit_afb._kernels import buffered, fused
    from zfit_afb._methods.exact import Exact
    from zfit_afb._methods.sums import AsymmetrySums

    seen = set()

    def spy(owner, name, label):
        original = getattr(owner, name)

        def wrapper(*arguments, **options):
            seen.add(label(*arguments) if callable(label) else label)
            return original(*arguments, **options)

        monkeypatch.setattr(owner, name, wrapper)

    spy(AsymmetrySums, "of", "general")
    spy(buffered, "power_sums", "numpy")
    spy(fused, "power_sums", "numba")
    spy(fused, "pseudo_events", "numba")
    spy(buffered, "add_cells", "numpy")
    spy(fused, "add_cells", "numba")
    spy(Exact, "solve", lambda _, sums, *__: type(sums).__name__)

    def taken():
        found = set(seen)
        seen.clear()
        return found

    return taken
