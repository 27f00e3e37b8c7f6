"""Toy files in the layout of NanoAOD, with weights to vary. No zfit_afb here."""

import awkward as ak
import numpy as np
import uproot
import vector
from reference import h, produce

N_MEMBERS = 5
EDGES = [70, 88, 94, 110]


def collisions(rng, n, asymmetry, *, peaked=True, eta=2.4):
    """Return the columns of every generated event. The negative lepton is the first true one."""
    mass = rng.uniform(70, 110, n)
    if peaked:
        mass = np.where(rng.random(n) < 0.6, rng.normal(91, 3, n), mass)
    size = abs(produce(rng, 0.0, n, 0.1)[0])
    cosine = np.where(2 * rng.random(n) < 1 + asymmetry * h(size, 0.1), size, -size)
    phi, pt, rapidity = rng.uniform(-np.pi, np.pi, n), rng.uniform(2, 20, n), rng.normal(0, 1, n)
    across = np.sqrt(1 - cosine**2)
    unit = across * np.cos(phi), across * np.sin(phi), np.sign(rapidity) * cosine
    leptons = []
    for side in (1, -1):
        px, py, pz = (side * mass / 2 * each for each in unit)
        lepton = vector.array({"px": px, "py": py, "pz": pz, "E": mass / 2})
        leptons.append(lepton.boostX(beta=pt / np.hypot(mass, pt)).boostZ(beta=np.tanh(rapidity)))
    true = {
        key: np.column_stack([getattr(x, key) for x in leptons]) for key in ("pt", "eta", "phi")
    }
    muons = true | {"pt": true["pt"] * rng.normal(1, 0.015, (n, 2))}
    muons["charge"] = np.tile([-1, 1], (n, 1))
    muons["sf"] = 1 - 0.02 * abs(muons["eta"]).clip(0, 3)
    muons["sfUp"] = muons["sf"] * (
        1 + 0.02 * muons["eta"] * muons["charge"] * np.sign(rapidity)[:, None]
    )
    seen = ak.from_regular((abs(muons["eta"]) < eta) & (rng.random((n, 2)) < 0.95))
    first = rng.uniform(0.95, 1.05, (n, 1))
    tilts = np.outer(cosine, [0, 0.04, -0.03, 0, 0]) + np.outer(mass - 91, [0, 0, 0, 0.01, 0])
    tilts[:, 4] = 0.05 * cosine * (mass - 91) / 20

    def lists(columns):
        return ak.zip({key: ak.from_regular(values) for key, values in columns.items()})

    return {
        "Muon": lists(muons)[seen],
        "LHEPart": lists(true | {"pdgId": np.tile([13, -13], (n, 1))}),
        "genWeight": 3 * np.where(rng.random(n) < 0.05, -1.0, 1.0),
        "puWeight": rng.uniform(0.8, 1.2, n),
        "puWeightUp": rng.uniform(0.8, 1.2, n) * (1 + 0.03 * cosine),
        "LHEPdfWeight": ak.from_regular(first * (1 + tilts)),
    }


def write(path, columns, runs=None):
    with uproot.recreate(path) as file:
        file.mktree("Events", columns)
        if runs:
            file.mktree("Runs", {key: np.array([value]) for key, value in runs.items()})
    return path


def with_muons(columns, **changes):
    muons = columns["Muon"]
    for key, values in changes.items():
        muons = ak.with_field(muons, values, key)
    return columns | {"Muon": muons}
