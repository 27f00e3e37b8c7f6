"""The toy events of the tutorials. They stand in for your experiment; you need not read this."""

import shutil
from pathlib import Path

import awkward as ak
import electroweak
import numpy as np
import pandas as pd
import uproot
from scipy import stats

import zfit_afb as afb

#: Nature's, and the simulation's.
SIN2, SIMULATED_SIN2 = 0.2315, 0.2280
#: By year: the Z bosons and the top pairs that were produced, and the resolution of a muon's pt.
YEARS = {"2017": (150_000, 6000, 0.02), "2018": (250_000, 10_000, 0.015)}
#: How four PDF eigenvectors change the odds of a quark that moves against its pair, by 1 and |y|.
EIGENVECTORS = np.array([[0.04, 0.0], [0.0, 0.04], [-0.03, 0.03], [0.02, -0.01]])
#: Where nature lies, in standard deviations of those, of the efficiency and of the momentum scale.
NATURE = {"pdf": np.array([0.8, -0.5, 0.3, 1.0]), "efficiency": 0.7, "scale": -0.6}


def write_two_years(folder, rng):
    """Write files like NanoAOD of the data, of Z bosons and of top pairs; and the analysis file."""
    folder = Path(folder)
    for year, (n_z, n_top, resolution) in YEARS.items():
        z, _ = _z_bosons(rng, n_z, SIN2, NATURE["pdf"])
        both = {key: np.vstack([z[key], top]) for key, top in _top_pairs(rng, n_top).items()}
        _write(folder / f"data_{year}.root", {"Muon": _detected(rng, both, resolution, real=True)})
        muons, generated = _z_bosons(rng, n_z * 3 // 2, SIMULATED_SIN2, np.zeros(4))
        generated["Muon"] = _detected(rng, muons, resolution, real=False)
        _write(folder / f"dy_{year}.root", generated)
        muons = _detected(rng, _top_pairs(rng, 3 * n_top), resolution, real=False)
        _write(folder / f"top_{year}.root", {"Muon": muons, "genWeight": np.full(len(muons), 72.0)})
    shutil.copy(Path(__file__).with_name("analysis.toml"), folder)


def _pairs(rng, mass, rapidity, cos_theta):
    """Return the μ⁻ and the μ⁺ of pairs with no transverse momentum, in two columns."""
    pt, eta = mass / 2 * np.sqrt(1 - cos_theta**2), np.arctanh(cos_theta)
    phi = rng.uniform(-np.pi, np.pi, len(mass))
    return {
        "pt": np.c_[pt, pt],
        "eta": np.c_[rapidity + eta, rapidity - eta],
        "phi": np.c_[phi, phi - np.pi * np.sign(phi)],
    }


def _z_bosons(rng, n, sin2, pdf):
    """Return their muons, and what a generator records."""
    rate = electroweak.spectrum(sin2).ravel()
    helicity, place = np.divmod(rng.choice(len(rate), n, p=rate / rate.sum()), len(rate) // 2)
    mass = electroweak.MASSES[place] + electroweak.STEP * rng.uniform(-0.5, 0.5, n)
    cos_theta = (1 - 2 * helicity) * (2 * np.cbrt(rng.random(n)) - 1)
    rapidity = rng.normal(0, 1.6, n)

    def chance_against(shifts):
        """The quark tends to be faster than the antiquark, so the pair tends to follow it."""
        odds = np.exp(-abs(rapidity) + shifts @ EIGENVECTORS @ [np.ones(n), abs(rapidity)])
        return odds / (1 + odds)

    nominal = chance_against(pdf)
    against = rng.random(n) < nominal
    members = chance_against(np.vstack([pdf, pdf + np.eye(4)]))
    weights = np.where(against, members / nominal, (1 - members) / (1 - nominal))
    quark = np.sign(rapidity) * np.where(against, -1, 1)
    muons = _pairs(rng, mass, rapidity, quark * cos_theta)
    # In a fifth of the events, a gluon stands in for the quark or for the antiquark.
    kinds = np.array([[2, -2], [2, 21], [21, -2]], "i4")
    partons = rng.spawn(1)[0].choice(kinds, n, p=[0.8, 0.14, 0.06])
    generated = {
        "Generator_id1": np.where(quark > 0, partons[:, 0], partons[:, 1]),
        "Generator_id2": np.where(quark > 0, partons[:, 1], partons[:, 0]),
        "LHEPart": _lists(muons | {"pdgId": np.tile(np.array([13, -13], "i4"), (n, 1))}),
        "LHEPdfWeight": ak.from_regular((weights.T * rng.uniform(0.95, 1.05, (n, 1))).astype("f4")),
        "genWeight": np.where(rng.random(n) < 0.03, -1.0, 1.0),
    }
    return muons, generated


def _top_pairs(rng, n):
    return _pairs(rng, rng.uniform(60, 120, n), rng.normal(0, 0.8, n), rng.uniform(-0.95, 0.95, n))


def _detected(rng, muons, resolution, *, real):
    """The simulation's efficiency is too high, which its scale factors mend."""
    shape = muons["pt"].shape
    found = muons | {"pt": muons["pt"] * rng.normal(1, resolution, shape)}
    found["charge"] = np.broadcast_to(np.array([-1, 1], "i4"), shape)
    factor = 0.97 - 0.02 * abs(muons["eta"])
    error = 0.003 * found["charge"] * abs(muons["eta"])
    efficiency = 0.96
    if real:
        efficiency *= factor + NATURE["efficiency"] * error
        found["pt"] *= 1 + NATURE["scale"] * 0.001
    else:
        found |= {"sf": factor, "sfUp": factor + error, "sfDown": factor - error}
    seen = (abs(muons["eta"]) < 2.5) & (rng.random(shape) < efficiency)
    return _lists(found)[ak.from_regular(seen)]


def _lists(members):
    stored = {key: x.astype("f4") if x.dtype.kind == "f" else x for key, x in members.items()}
    return ak.zip({key: ak.from_regular(np.ascontiguousarray(x)) for key, x in stored.items()})


def _write(path, branches):
    with uproot.recreate(path, compression=None) as file:
        file.mktree("Events", branches)


def b_candidates(estimator, truth, rng):
    """Return the masses and angles of 2000 decays, and of a background that slopes in cos θK."""
    signal = afb.generate(truth, 2000, estimator, rng=rng).angles
    background = rng.uniform(-1, 1, (3, 3000)) * [[1], [1], [np.pi]]
    background[1] *= np.where(2 * rng.random(3000) < 1 + 0.5 * background[1], 1, -1)
    falling = stats.truncexpon(b=500 / 300, loc=5150, scale=300)
    masses = np.hstack([rng.normal(5280, 18, 2000), falling.rvs(3000, random_state=rng)])
    return masses, np.hstack([signal, background])


def rare_decays(basis, truth, signal, background, rng):
    """Return a row for each candidate, with its mass and angles. The two numbers fluctuate."""
    signal, background = rng.poisson([signal, background])
    falling = stats.truncexpon(b=500 / 300, loc=5150, scale=300)
    masses = np.hstack([rng.normal(5280, 18, signal), falling.rvs(background, random_state=rng)])
    flat = np.array([rng.uniform(*limits, background) for limits in basis.ranges.values()])
    flat[0] *= np.where(2 * rng.random(background) < 1 + 0.3 * flat[0], 1, -1)
    angles = np.hstack([afb.generate(truth, signal, basis, rng=rng).angles, flat])
    return np.column_stack([masses, *angles])


def scan_in_place_of_a_file(asymmetries, sizes, axis):
    rng = np.random.default_rng(1)
    pairs = zip(asymmetries, sizes, strict=True)
    y = np.hstack([afb.generate(a, n, rng=rng, signed=True).cos_theta for a, n in pairs])
    return afb.MomentsEstimator().estimate_binned(y, by=np.repeat(axis.centers, sizes), axes=axis)


def write_parquet_files(folder):
    """Return the paths of eight, with an asymmetry of 0.1."""
    paths = [Path(folder) / f"part{i}.parquet" for i in range(8)]
    for seed, path in enumerate(paths):
        events = afb.generate(0.1, 250_000, rng=seed)
        pd.DataFrame({"cos_theta": events.cos_theta, "charge": events.charge}).to_parquet(path)
    return paths
