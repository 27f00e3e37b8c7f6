"""Toy files in the layout of NanoAOD, with weights to vary. No zfit_afb here."""

import awkward as ak
import numpy as np
import uproot
import vector
from reference import h, produce

N_MEMBERS = 5
EDGES = [70, 88, 94, 110]


def collisions(rng, n, asymmetry, *, peaked=True, eta=2.4, against=0.0, incoming=False, boost=0.0):
    """Return the columns of every generated event. The negative lepton is the first true one.

    The quark runs ``against`` the pair in that share of the events. ``LHEPart`` starts with the
    ``incoming`` partons in newer files only. ``boost`` is the pairs' mean rapidity.
    """
    mass = rng.uniform(70, 110, n)
    if peaked:
        mass = np.where(rng.random(n) < 0.6, rng.normal(91, 3, n), mass)
    size = abs(produce(rng, 0.0, n, 0.1)[0])
    cosine = np.where(2 * rng.random(n) < 1 + asymmetry * h(size, 0.1), size, -size)
    phi, pt, rapidity = rng.uniform(-np.pi, np.pi, n), rng.uniform(2, 20, n), rng.normal(0, 1, n)
    rapidity += boost
    quark = np.sign(rapidity) * (np.where(rng.random(n) < against, -1, 1) if against else 1)
    across = np.sqrt(1 - cosine**2)
    unit = across * np.cos(phi), across * np.sin(phi), quark * cosine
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

    columns = {
        "Muon": lists(muons)[seen],
        "genWeight": 3 * np.where(rng.random(n) < 0.05, -1.0, 1.0),
        "puWeight": rng.uniform(0.8, 1.2, n),
        "puWeightUp": rng.uniform(0.8, 1.2, n) * (1 + 0.03 * cosine),
        "LHEPdfWeight": ak.from_regular(first * (1 + tilts)),
    }
    ids = partons(rng.spawn(1)[0], quark, np.sign(rapidity))
    particles = true | {"pdgId": np.tile([13, -13], (n, 1))}
    if incoming:
        particles = {key: np.c_[ids * (key == "pdgId"), x] for key, x in particles.items()}
    return columns | {
        "LHEPart": lists(particles),
        "Generator_id1": ids[:, 0].copy(),
        "Generator_id2": ids[:, 1].copy(),
    }


def partons(rng, quark, pair):
    """Return the ids along +z and -z, given the sign of pz of the quark and of the pair.

    In a third of the events a gluon stands in for the quark or for the antiquark. Two gluons or
    two quarks occur only where the quark follows the pair, which is what they are taken to mean.
    """
    flavour = rng.integers(1, 6, len(quark))
    kind = rng.choice(5, len(quark), p=[0.6, 0.22, 0.12, 0.03, 0.03])
    kind[(kind > 2) & (quark != pair)] = 0
    forward = np.choose(kind, [flavour, flavour, 21, 21, 2])
    backward = np.choose(kind, [-flavour, 21, -flavour, 21, 1])
    return np.where(quark[:, None] > 0, np.c_[forward, backward], np.c_[backward, forward])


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
