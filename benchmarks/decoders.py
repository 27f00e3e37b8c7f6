"""Our decoders of baskets and pages, beside uproot's. Each must earn its place here."""

import importlib.util
import tempfile
import tracemalloc
from collections import deque
from pathlib import Path

import numpy as np
import uproot
from measure import in_turn, row

from zfit_afb._readers.root.baskets import Baskets
from zfit_afb._readers.root.pages import Pages
from zfit_afb._readers.tables import CHUNK, values_of


def drain(blocks):
    deque(blocks, maxlen=0)


def peak(function):
    tracemalloc.start()
    function()
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return megabytes


def vectors(folder, _):
    """Only ROOT writes a ``std::vector``."""
    import ROOT

    filled = "std::vector<float> v(gRandom->Poisson(2.4)); for (auto &x : v) x = gRandom->Rndm();"
    ROOT.RDataFrame(3 * 10**6).Define("pt", f"{filled} return v;").Snapshot(
        "t", str(folder / "lists.root")
    )
    branch = uproot.open(folder / "lists.root", array_cache=None)["t/pt"]
    times = in_turn(
        {
            "ours": lambda: drain(Baskets(branch).read(range(branch.num_entries))),
            "peer": lambda: drain(
                values_of("pt", a["pt"]) for a in branch.iterate(step_size=CHUNK)
            ),
        },
        rounds=3,
    )
    row("3·10⁶ rows of `std::vector<float>`", times["ours"], "uproot's `iterate`", times["peer"])


def large_basket(folder, rng):
    with uproot.recreate(folder / "basket.root", compression=None) as file:
        file.mktree("t", {"x": rng.random(10**7, "f4")})
    branch = uproot.open(folder / "basket.root", array_cache=None)["t/x"]
    ours = peak(lambda: drain(Baskets(branch).read(range(10**7))))
    peer = peak(lambda: branch.array(library="np"))
    row("a basket of 10⁷ floats, memory", ours, "uproot's `array`", peer, show="{:.0f} MB".format)


def large_cluster(folder, _):
    """Only ROOT splits a cluster into pages."""
    import ROOT

    options = ROOT.RDF.RSnapshotOptions()
    options.fOutputFormat = ROOT.RDF.ESnapshotOutputFormat.kRNTuple
    path = str(folder / "cluster.root")
    ROOT.RDataFrame(10**7).Define("x", "float(gRandom->Rndm())").Snapshot("t", path, ["x"], options)
    field = uproot.open(path, array_cache=None)["t"]["x"]
    ours = peak(lambda: drain(Pages(field).read(range(10**7))))
    peer = peak(field.array)
    row("a cluster of 10⁷ floats, memory", ours, "uproot's `array`", peer, show="{:.0f} MB".format)


def run():
    parts = [large_basket] + [vectors, large_cluster] * bool(importlib.util.find_spec("ROOT"))
    for part in parts:
        with tempfile.TemporaryDirectory() as folder:
            part(Path(folder), np.random.default_rng(1))
