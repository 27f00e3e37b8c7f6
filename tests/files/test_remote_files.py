"""Files on servers that the tests start on this machine, and what each fault is called."""

import asyncio
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import uproot
from aiohttp import web
from reference import h

import zfit_afb as afb
from zfit_afb.files import BadFileError, Selection

Y = afb.generate(0.3, 900, rng=1, signed=True).cos_theta
X = Selection(cos_theta="x")
RIGHT = pytest.approx(h(Y).sum() / (h(Y) ** 2).sum())


@pytest.fixture(scope="module")
def folder():
    """A folder that a server can read as another user."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o777)
        with uproot.recreate(folder / "a.root.1") as file:
            file.mktree("tree", {"x": "f8"})
            for part in np.split(Y, 9):
                file["tree"].extend({"x": part})
            file.mkrntuple("dir/ntuple", {"x": Y})
        (folder / "cut.root").write_bytes((folder / "a.root.1").read_bytes()[:-3000])
        yield folder


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def over_http(folder, port):
    async def forbidden(request):
        raise web.HTTPForbidden

    application = web.Application()
    application.add_routes([web.get("/secret.root", forbidden), web.static("/", folder)])
    runner = web.AppRunner(application)
    loop = asyncio.new_event_loop()
    loop.run_until_complete(runner.setup())
    loop.run_until_complete(web.TCPSite(runner, "127.0.0.1", port).start())
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    yield f"http://127.0.0.1:{port}"
    asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


def over_xrootd(folder, port):
    if not shutil.which("xrootd"):
        pytest.skip("needs the program xrootd, from Debian's xrootd-server")
    user = ["-R", "nobody"] if os.geteuid() == 0 else []  # It refuses to run as root.
    command = ["xrootd", "-p", str(port), "-a", str(folder / "admin"), *user, str(folder)]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=folder, **quiet) as server:
        try:
            for _ in range(100):
                with socket.socket() as probe:
                    if not probe.connect_ex(("127.0.0.1", port)):
                        break
                time.sleep(0.1)
            yield f"root://127.0.0.1:{port}/{folder}"
        finally:
            server.terminate()


@pytest.fixture(scope="module", params=[over_http, over_xrootd])
def url(request, folder):
    yield from request.param(folder, free_port())


@pytest.mark.parametrize("name", ["tree", "dir/ntuple"])
def test_a_tree_on_a_server(url, name):
    result = afb.files.estimate(f"{url}/a.root.1:{name}", X)
    assert result.value == RIGHT


def test_a_missing_file_on_a_server_is_not_called_damaged(url):
    paths = [f"{url}/{name}" for name in ("a.root.1:tree", "absent.root", "cut.root:tree")]
    with pytest.warns(afb.AsymmetryWarning, match="skipped"):
        result = afb.files.estimate(paths, X, skip_bad_files=True)
    (_, absent), (_, cut) = result.skipped_files
    assert absent == "no such file"
    assert "truncated" in cut
    assert result.value == RIGHT


def test_a_server_that_refuses_or_does_not_answer(folder):
    for url in over_http(folder, free_port()):
        with pytest.raises(BadFileError, match="no permission") as refused:
            afb.files.estimate(f"{url}/secret.root", X)
    with pytest.raises(BadFileError, match="its server does not deliver it") as silent:
        afb.files.estimate(f"{url}/a.root.1:tree", X)
    assert "damaged" not in f"{refused.value}{silent.value}"


@pytest.mark.parametrize(("scheme", "module"), [("http", "aiohttp"), ("root", "fsspec_xrootd")])
def test_a_missing_package_is_named_and_skips_no_file(monkeypatch, folder, scheme, module):
    monkeypatch.setitem(sys.modules, module, None)
    paths = [f"{scheme}://127.0.0.1:1/a.root", f"{folder}/a.root.1:tree"]
    with pytest.raises(ImportError, match=f"{module}, from zfit_afb's extra 'remote'"):
        afb.files.estimate(paths, X, skip_bad_files=True)


def test_a_sound_file_that_cannot_be_read_is_never_skipped(tmp_path, folder):
    pd.DataFrame({"x": pd.to_datetime([1, 2])}).to_parquet(tmp_path / "a.parquet")
    for sound, message in [
        (tmp_path / "a.parquet", "column 'x'"),
        ("nosuchscheme://a.root", "no installed package reads URLs with nosuchscheme"),
    ]:
        with pytest.raises(BadFileError, match=message) as caught:
            afb.files.estimate([sound, f"{folder}/a.root.1:tree"], X, skip_bad_files=True)
        assert "damaged" not in str(caught.value)


@pytest.mark.parametrize("version", [61800 - 10**6, -1, 2**24 + 1 - 2**31])
def test_a_header_with_an_odd_version(tmp_path, folder, version):
    whole = (folder / "a.root.1").read_bytes()
    (tmp_path / "a").write_bytes(whole[:4] + version.to_bytes(4, "big", signed=True) + whole[8:])
    assert afb.files.estimate(tmp_path / "a:tree", X).value == RIGHT
