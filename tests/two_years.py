"""A toy analysis of two years, whose truth is drawn from its variations."""

import numpy as np
import pandas as pd
from reference import signed

import zfit_afb as afb

TRUTH = np.array([-0.2, 0.3])
#: The size of the efficiency's tilt in both years, of each year's own, and of two eigenvectors.
TILT, OWN_TILT, EIGENVECTORS = 0.04, 0.04, np.array([0.2, -0.1])
TOP_ERROR = 0.2
DATA = afb.files.Selection(cos_theta="y", where="ok", by="m")


def signal(rng, n, asymmetries, tilt=0.0, wrong=0.0):
    """The efficiency has a ``tilt``, and a wrong sign is 1 + ``wrong`` times as common."""
    true_mass = rng.uniform(0, 2, n)
    true = np.where(true_mass < 1, *(signed(rng, each, n) for each in asymmetries))
    flipped = rng.random(n) < 0.15 * (1 + wrong) / (1 + 0.15 * wrong)
    y = np.where(flipped, -true, true)
    selected = rng.random(n) < (0.75 - 0.2 * y * y) * (1 + tilt * y)
    columns = {"y": y, "m": rng.normal(true_mass, 0.1), "ok": selected, "z": true, "t": true_mass}
    return pd.DataFrame(columns | {"flipped": flipped, "w": 1.0, "sf": 1.0})


def top(rng, n):
    columns = {"y": rng.triangular(-1, -0.6, 1, n), "m": rng.uniform(0, 2, n)}
    return pd.DataFrame(columns | {"ok": rng.random(n) < 0.6})


def year(rng, folder, name, size, shared):
    """Each has its own signal simulation, and both the same sample of top."""
    tilt, eigenvectors, rate = shared
    tilt += OWN_TILT * rng.normal()
    events = signal(rng, size, TRUTH, tilt, EIGENVECTORS @ eigenvectors)
    background = top(rng, rng.poisson(size / 5 * rate))
    pd.concat([events[background.columns], background]).to_parquet(folder / "data")
    signal(rng, 2 * size, TRUTH).to_parquet(folder / "signal")
    variations = {
        "tilt": afb.Variation({"sf": [f"1 + {TILT} * y", f"1 - {TILT} * y"]}),
        f"tilt {name}": afb.Variation({"sf": f"1 + {OWN_TILT} * y"}),
        "pdf": afb.Variation({"w": [f"1 + {each} * flipped" for each in EIGENVECTORS]}, "hessian"),
    }
    mc = DATA.replace(weights="w", scale_factors="sf", variations=variations)
    simulation = afb.files.simulation(folder / "signal", mc, true="z", true_by="t")
    sample = afb.files.Sample(folder / "top", expected=size / 5, error=TOP_ERROR)
    estimator = afb.MomentsEstimator(simulation=simulation)
    return afb.files.estimate(
        folder / "data", DATA, estimator, axes=[0, 1, 2], subtract={"top": sample}
    )


def toy(rng, folder):
    """Return the combined pulls, the χ² with two degrees of freedom, and the budget."""
    shared = TILT * rng.normal(), rng.normal(size=2), 1 + TOP_ERROR * rng.normal()
    top(rng, 2000).to_parquet(folder / "top")
    both = afb.combine([year(rng, folder, *each, shared) for each in (("a", 8000), ("b", 14_000))])
    return (both.values() - TRUTH) / both.errors(), both.agreement.chi2, both.budget()
