"""Systematic errors in one go, beside an estimate for each member, and beside RDataFrame."""

import importlib.util
import tempfile
from functools import partial
from pathlib import Path

import awkward as ak
import numpy as np
import uproot
from files import CUT, EDGES, PAIR_OF, PARTS, muon_pairs
from measure import PRINT_PEAK, in_new_process, in_other_process, in_turn, megabytes, row

import zfit_afb as afb

MEMBERS = 100
DATA = afb.files.Selection(leptons="Muon", lepton_where=CUT, by="pair_mass")
MC = DATA.replace(weights="genWeight")
SCALE = afb.Variation({"Muon_pt": ["1.002 * Muon_pt", "0.998 * Muon_pt"]})
#: It fills what an estimate needs, mass against cos θ, as a user types it.
VARY = f"""
import sys, ROOT
ROOT.EnableImplicitMT(2)
ROOT.gInterpreter.Declare('''{PAIR_OF}''')
def job():
    members = "RVecD(Take(LHEPdfWeight, -{MEMBERS})) * (genWeight / LHEPdfWeight[0])"
    nominal = (
        ROOT.RDataFrame("Events", sys.argv[1])
        .Define("w", "double(genWeight)")
        .Vary("w", members, {MEMBERS})
        .Define("pair", "pair_of(Muon_pt, Muon_eta, Muon_phi, Muon_charge)")
        .Filter("pair.good").Define("mass", "pair.mass").Define("u", "pair.u")
        .Histo2D(("", "", 12, 60, 120, 20, -1.4, 1.4), "mass", "u", "w")
    )
    histograms = ROOT.RDF.Experimental.VariationsFor(nominal)
    return [histograms[key].GetSumOfWeights() for key in histograms.GetKeys()]
"""
PEAK = f"""
import sys, variations
variations.as_simulation(sys.argv[1], pdf=variations.pdf(int(sys.argv[2])))
{PRINT_PEAK}"""


def pdf(members=MEMBERS):
    weights = f"genWeight * LHEPdfWeight[1:{members + 1}] / LHEPdfWeight[0]"
    return afb.Variation({"genWeight": weights}, "hessian")


def write(path, n, members=MEMBERS):
    """Write two muons an event, with their truth and the weights of a PDF set."""
    cluster = 1_000_000 // members
    with uproot.recreate(path) as file:
        for seed in range(n // cluster):
            rng, pair = np.random.default_rng([2, seed]), muon_pairs(cluster, seed)
            true = {part: np.column_stack([pair[f"{part}1"], pair[f"{part}2"]]) for part in PARTS}
            muons = true | {"pt": true["pt"] * rng.normal(1, 0.01, (cluster, 2)).astype("f4")}
            true["pdgId"] = -13 * true.pop("charge")
            tilts = np.outer(np.tanh(pair["eta1"]), np.linspace(-0.03, 0.03, members + 1))
            # NanoAOD keeps 14 bits of the mantissa.
            weights = (rng.normal(1, 0.01, tilts.shape) + tilts).astype("f4").view("u4") >> 9 << 9
            events = {
                "Muon": ak.zip({key: ak.from_regular(each) for key, each in muons.items()}),
                "LHEPart": ak.zip({key: ak.from_regular(each) for key, each in true.items()}),
                "genWeight": np.where(rng.random(cluster) < 0.1, -1, 1).astype("f4"),
                "LHEPdfWeight": ak.from_regular(weights.view("f4")),
            }
            if seed:
                file["Events"].extend(events)
            else:
                file.mktree("Events", events)
    return path


def as_data(path, **variations):
    return afb.files.estimate(path, MC.replace(variations=variations), axes=EDGES)


def as_simulation(path, **variations):
    """The data are few, so that the time is the simulation's."""
    selection = MC.replace(variations=variations)
    simulation = afb.files.simulation(path, selection, true_leptons="LHEPart")
    y = afb.generate(0.1, 10_000, rng=1, signed=True).cos_theta * 0.8
    estimator = afb.MomentsEstimator(simulation=simulation)
    return estimator.estimate_binned(y, by=np.linspace(60, 120, len(y)), axes=EDGES)


def arrays(size=1_000_000):
    rng = np.random.default_rng(1)
    true, true_mass = (
        afb.generate(0.1, size, rng=1, signed=True).cos_theta,
        rng.uniform(60, 120, size),
    )
    y, mass = true * rng.choice([1, -1], size, p=[0.8, 0.2]), rng.normal(true_mass, 1)
    given = {"selected": rng.random(size) < 0.7, "by": mass, "true_by": true_mass}
    members = 1 + np.outer(true, rng.normal(0, 0.02, MEMBERS))
    variations = {"pdf": afb.Variation({"weights": members}, "hessian")}
    one = np.ascontiguousarray(members[:, 0])

    def simulated(make, **options):
        estimator = make(simulation=afb.Simulation(y, true, **given, **options))
        return estimator.estimate_binned(y[:100_000], by=mass[:100_000], axes=EDGES)

    jobs = {
        "a simulation": partial(simulated, afb.MomentsEstimator),
        "a simulation, A_FB and A0": partial(
            simulated, partial(afb.CoefficientEstimator, afb.bases.Polar())
        ),
        "data": partial(afb.MomentsEstimator().estimate_binned, y, by=mass, axes=EDGES),
    }
    for name, job in jobs.items():
        both = {"ours": partial(job, variations=variations), "one": partial(job, weights=one)}
        times = in_turn(both, 5)
        what = f"{MEMBERS} weights for 10⁶ events of {name}"
        row(what, times["ours"], f"{MEMBERS} estimates", MEMBERS * times["one"], times_faster=20)


def from_files(folder):
    path = write(folder / "a.root", 500_000)
    for name, job in (
        ("data", partial(as_data, path)),
        ("a simulation", partial(as_simulation, path)),
    ):
        what = f"5·10⁵ NanoAOD-like events as {name}"
        if importlib.util.find_spec("ROOT"):
            with in_other_process(VARY, path) as vary:
                assert len(vary()) == MEMBERS + 1
                times = in_turn({"ours": partial(job, pdf=pdf()), "peer": vary}, 5)
            peer = "RDataFrame's `Vary`"
            row(
                f"{what}, {MEMBERS} PDF members", times["ours"], peer, times["peer"], times_faster=2
            )
        times = in_turn({"ours": partial(job, scale=SCALE), "peer": job}, 5)
        row(f"{what}, a momentum scale", times["ours"], "without it", times["peer"], at_most=5)


def memory(folder):
    few, many = (
        in_new_process(PEAK, write(folder / "a.root", n, 1000), 1000)[0] for n in (50_000, 200_000)
    )
    what = "2·10⁵ simulated events with 1000 members, peak memory"
    row(what, many, "5·10⁴ events", few, at_most=1.2, show=megabytes)


def run():
    arrays()
    with tempfile.TemporaryDirectory() as folder:
        from_files(Path(folder))
        memory(Path(folder))
