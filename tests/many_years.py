"""A toy analysis of several years in twelve bins, whose shifts are noisy.

Each toy draws its truth from the variations: how often the sign is wrong, the mass scale, and the
rate of a background.
"""

import numpy as np
import pandas as pd
from reference import signed

import zfit_afb as afb

EDGES = np.arange(13.0)
TRUTH = 0.2 + 0.025 * (EDGES[:-1] + 0.5)
#: The share of wrong signs, and how much larger it is in the alternative generator.
WRONG, MORE_WRONG = 0.15, 0.03
SCALE, TOP_ERROR = 0.01, 0.1
SIZE = 24_000
DATA = afb.files.Selection(cos_theta="y", by="m")


def signal(rng, size, wrong, scale=1.0):
    """Return every generated event. The number of ``vertices`` has no effect on the rest."""
    true_mass = rng.uniform(0, 12, size)
    true = signed(rng, 0.2 + 0.025 * true_mass, size)
    y = np.where(rng.random(size) < wrong, -true, true)
    columns = {"y": y, "m": scale * rng.normal(true_mass, 0.15), "z": true, "t": true_mass}
    columns["ok"] = rng.random(size) < 0.9 - 0.2 * y * y
    return pd.DataFrame(columns | {"vertices": rng.normal(30, 10, size)})


def top(rng, size):
    return pd.DataFrame({"y": signed(rng, -0.1, size), "m": rng.uniform(0, 12, size)})


def simulation(events, pile_up, variations=None):
    return afb.Simulation(
        events.y,
        events.z,
        selected=events.ok,
        by=events.m,
        true_by=events.t,
        scale_factors=np.exp((events.vertices - 30) * pile_up / 100),
        variations=variations,
    )


def generators(rng):
    return [signal(rng, 4 * SIZE, wrong) for wrong in (WRONG, WRONG + MORE_WRONG)]


def year(rng, folder, truth, simulated, pile_up):
    wrong, scale, rate = truth
    events = signal(rng, rng.poisson(SIZE), wrong, scale).query("ok")
    pd.concat([events[["y", "m"]], top(rng, rng.poisson(rate * SIZE / 20))]).to_parquet(
        folder / "data"
    )
    top(rng, SIZE // 4).to_parquet(folder / "top")

    def measure(detector, error):
        sample = afb.files.Sample(folder / "top", expected=SIZE / 20, error=error)
        estimator = afb.MomentsEstimator(simulation=detector)
        return afb.files.estimate(
            folder / "data", DATA, estimator, axes=EDGES, subtract={"top": sample}
        )

    nominal, alternative = simulated
    masses = [(1 + side * SCALE) * nominal.m for side in (1, -1)]
    scan = measure(
        simulation(nominal, pile_up, {"scale": afb.Variation({"by": masses})}), TOP_ERROR
    )
    return scan.with_variation("generator", measure(simulation(alternative, pile_up), 0))


def toy(rng, folder, years, *, one_simulation=False):
    """Return the combination. With one simulation, each year has its own pile-up weights."""
    truth = np.array([WRONG, 1, 1]) + rng.normal(0, [MORE_WRONG, SCALE, TOP_ERROR])
    common = generators(rng) if one_simulation else None
    scans = [
        year(rng, folder, truth, common or generators(rng), 2 * number * one_simulation)
        for number in range(years)
    ]
    return afb.combine(scans)
