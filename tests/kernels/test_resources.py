"""Too little memory, and a disk that fails numba's cache."""

import importlib.util
import sys

import pytest

KERNEL = """
from zfit_afb._kernels.compiling import compiled

@compiled
def add_one(values):
    values[0] += 1
"""


@pytest.mark.parametrize("fault", ["disk full", "index", "code"])
def test_a_failing_cache_does_not_stop_a_kernel(tmp_path, monkeypatch, fault):
    def run():
        spec = importlib.util.spec_from_file_location("kernel", tmp_path / "kernel.py")
        module, values = importlib.util.module_from_spec(spec), bytearray(1)
        spec.loader.exec_module(module)
        monkeypatch.setitem(sys.modules, "kernel", module)
        module.add_one(values)
        module.add_one(values)
        return values[0]

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "kernel.py").write_text(KERNEL, encoding="utf-8")
    if fault == "disk full":
        monkeypatch.setattr("os.replace", full)
    else:
        run()
        (file,) = tmp_path.rglob("*.nbi" if fault == "index" else "*.nbc")
        file.write_bytes(file.read_bytes()[:20])
    assert run() == 2


def test_a_demo_beyond_the_memory_gives_one_line(cli):
    code, out, err = cli("demo", "--events", 10**15)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert "--events 1,000,000,000,000,000 is too many" in err


def test_running_out_of_memory_gives_one_line(cli, monkeypatch):
    monkeypatch.setattr("zfit_afb._cli.demo._BYTES_PER_EVENT", 0)
    code, out, err = cli("demo", "--events", 10**17)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert "out of memory" in err
