"""The files that analysts have, beside what they would type. Takes 1.5 GB of temporary space."""

import importlib.util
import tempfile
from functools import partial
from pathlib import Path

import awkward as ak
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import uproot
from measure import PRINT_PEAK, in_new_process, in_other_process, in_turn, megabytes, row
from scans import numpy_scan

import zfit_afb as afb

EDGES = np.linspace(60, 120, 13)
PARTS = ("pt", "eta", "phi", "charge")
FLAT = afb.files.Selection(
    lepton1=[f"{part}1" for part in PARTS], lepton2=[f"{part}2" for part in PARTS], by="pair_mass"
)
CUT = "Muon_pt > 20 && abs(Muon_eta) < 2.4"
NANO = afb.files.Selection(leptons="Muon", lepton_where=CUT, by="pair_mass")
#: Events in each of a tree's baskets.
CLUSTER = 50_000
PEAK = f"""
import sys, numpy as np, zfit_afb as afb
selection = afb.files.Selection(leptons="Muon", lepton_where={CUT!r}, by="pair_mass")
afb.files.estimate(sys.argv[1], selection, axes=np.linspace(60, 120, 13), goodness_of_fit=True)
{PRINT_PEAK}"""
PAIR_OF = """
#pragma cling optimize(3)
using namespace ROOT; using namespace ROOT::VecOps;
struct Pair { bool good = false; double mass = 0, u = 0; };
Pair pair_of(const RVecF &pt, const RVecF &eta, const RVecF &phi, const RVecI &q) {
    auto good = Nonzero(pt > 20 && abs(eta) < 2.4);
    if (good.size() < 2) return {};
    auto order = Reverse(Argsort(Take(pt, good)));
    auto i = good[order[0]], j = good[order[1]];
    if (q[i] == q[j]) return {};
    Math::PxPyPzEVector a(Math::PtEtaPhiMVector(pt[i], eta[i], phi[i], 0));
    Math::PxPyPzEVector b(Math::PtEtaPhiMVector(pt[j], eta[j], phi[j], 0));
    auto p = a + b;
    double c = 2 * (a.Pz() * b.E() - a.E() * b.Pz()) / (p.M() * p.Mt());
    c *= -q[i] * (p.Pz() < 0 ? -1 : 1);
    return {true, p.M(), c / (0.375 * (1 + c * c))};
}
"""
#: The graph is compiled once and run anew each time, so that no run pays for the interpreter.
RDATAFRAME = (
    """
import sys, ROOT
ROOT.EnableImplicitMT(2)
ROOT.gInterpreter.Declare('''
"""
    + PAIR_OF
    + """
std::vector<double> scan(const char *path) {
    auto pairs = RDataFrame("Events", path)
        .Define("pair", pair_of, {"Muon_pt", "Muon_eta", "Muon_phi", "Muon_charge"})
        .Filter([](const Pair &p) { return p.good; }, {"pair"})
        .Define("mass", [](const Pair &p) { return p.mass; }, {"pair"})
        .Define("u", [](const Pair &p) { return p.u; }, {"pair"});
    auto sums = pairs.Histo1D<double, double>({"", "", 12, 60, 120}, "mass", "u");
    std::vector<double> values;
    for (int i = 1; i <= 12; i++)
        values.push_back(sums->GetBinContent(i) / std::pow(sums->GetBinError(i), 2));
    return values;
}''')
def job():
    return ROOT.scan(sys.argv[1])
"""
)


def muon_pairs(n, seed):
    """Return the columns of Drell-Yan-like pairs, in the types of NanoAOD."""
    rng = np.random.default_rng(seed)
    y = afb.generate(0.1, n, rng=seed, signed=True).cos_theta.clip(-0.9999, 0.9999)
    mass, boost, phi = rng.uniform(60, 120, n), rng.normal(0, 1, n), rng.uniform(-np.pi, 0, n)
    q, columns = rng.choice([-1, 1], n), {}
    for i, side in ((1, 1), (2, -1)):
        columns[f"pt{i}"] = mass / 2 * np.sqrt(1 - y * y) * rng.normal(1, 0.02, n)
        columns[f"eta{i}"] = boost - side * q * np.sign(boost) * np.arctanh(y)
        columns[f"phi{i}"] = phi + np.pi * (i - 1) + rng.normal(0, 0.05, n)
        columns[f"charge{i}"] = side * q
    return {k: v.astype("i4" if "charge" in k else "f4") for k, v in columns.items()}


def write_nano(path, n):
    """Write events with none to five muons, 2.4 on average, in descending pt."""
    with uproot.recreate(path) as file:
        for seed in range(n // CLUSTER):
            rng, pair = np.random.default_rng([1, seed]), muon_pairs(CLUSTER, seed)
            shape = (CLUSTER, 3)
            extra = [3 + rng.exponential(8, shape), rng.uniform(-2.5, 2.5, shape)]
            extra += [rng.uniform(-np.pi, np.pi, shape), rng.choice([-1, 1], shape)]
            muons = {
                part: np.column_stack([pair[f"{part}1"], pair[f"{part}2"], more]).astype(
                    pair[f"{part}1"].dtype
                )
                for part, more in zip(PARTS, extra, strict=True)
            }
            seen = rng.random((CLUSTER, 5)) < [0.9, 0.9, 0.2, 0.2, 0.2]
            order = np.argsort(-muons["pt"], axis=1)
            seen = np.take_along_axis(seen, order, 1)
            flat = ak.zip({k: np.take_along_axis(v, order, 1)[seen] for k, v in muons.items()})
            events = {"Muon": ak.unflatten(flat, seen.sum(axis=1))}
            if seed:
                file["Events"].extend(events)
            else:
                file.mktree("Events", events)


def numpy_leptons(path):
    """Read two leptons, and type the Collins-Soper angle and eq. 15 with its error."""
    table = pq.read_table(path, columns=FLAT.columns)
    pt1, eta1, phi1, q1, pt2, eta2, phi2, q2 = (table[name].to_numpy() for name in FLAT.columns)
    mass2 = 2 * pt1 * pt2 * (np.cosh(eta1 - eta2) - (cosine := np.cos(phi1 - phi2)))
    pair_pt2 = pt1**2 + pt2**2 + 2 * pt1 * pt2 * cosine
    y = 2 * pt1 * pt2 * np.sinh(eta1 - eta2) / np.sqrt(mass2 * (mass2 + pair_pt2))
    y, mass = -q1 * y * np.sign(pt1 * np.sinh(eta1) + pt2 * np.sinh(eta2)), np.sqrt(mass2)
    keep = (q1 != q2) & (mass >= 60) & (mass < 120)
    return numpy_scan(y[keep], 1, mass[keep], 12, 60, 120)[0]


def scan(path, selection):
    return afb.files.estimate(path, selection, axes=EDGES, goodness_of_fit=True).values()


def csv(folder):
    path, selection = folder / "pairs.csv", afb.files.Selection(cos_theta="x", charge="charge1")
    table = pd.DataFrame(muon_pairs(2_000_000, 1)).assign(x=lambda t: np.tanh(t.eta1))
    table.to_csv(path, index=False)
    single = partial(afb.files.estimate, path, selection, goodness_of_fit=True)
    for what, ours, columns in (
        ("two columns", single, selection.columns),
        ("two leptons in 12 bins", partial(scan, path, FLAT), FLAT.columns),
    ):
        times = in_turn({"ours": ours, "peer": partial(pd.read_csv, path, usecols=columns)}, 3)
        what = f"2·10⁶ rows of CSV, {what}"
        row(what, times["ours"], "`pandas.read_csv` alone", times["peer"], at_most=1.5)


def parquet(folder):
    path = folder / "pairs.parquet"
    pq.write_table(pa.table(muon_pairs(5_000_000, 1)), path)
    ours, peer = partial(scan, path, FLAT), partial(numpy_leptons, path)
    assert np.allclose(ours(), peer(), atol=1e-4)
    times = in_turn({"ours": ours, "peer": peer}, 5)
    what = "5·10⁶ lepton pairs from Parquet, 12 bins with goodness of fit"
    row(what, times["ours"], "pyarrow, and the formula in float32", times["peer"], at_most=1)


def nano(folder):
    paths = {n: folder / f"{n}.root" for n in (5_000_000, 20_000_000)}
    for n, path in paths.items():
        write_nano(path, n)
    path, what = paths[5_000_000], "5·10⁶ NanoAOD-like events, 12 bins with goodness of fit"
    ours = partial(scan, path, NANO)
    if importlib.util.find_spec("ROOT"):
        with in_other_process(RDATAFRAME, path) as peer:
            assert np.allclose(ours(), peer(), atol=1e-5)
            times = in_turn({"ours": ours, "peer": peer}, 5)
        row(what, times["ours"], "warm RDataFrame on two threads", times["peer"], times_faster=2)
    few, many = (in_new_process(PEAK, path)[0] for path in paths.values())
    what = "2·10⁷ NanoAOD-like events, peak memory"
    row(what, many, "5·10⁶ events", few, at_most=1.2, show=megabytes)


def run():
    for part in (csv, parquet, nano):
        with tempfile.TemporaryDirectory() as folder:
            part(Path(folder))
