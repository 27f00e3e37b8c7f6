"""A toy collider with dilution and migration. No zfit_afb here."""

from functools import cache

import numpy as np
from reference import h, produce, signed

#: The asymmetries of `collide` change in steps, which no estimate can tell from a slope.
STEPS = "ignore:.* the data's difference from the simulation changes"
EDGES = [0, 1, 2, 3, 4]
GENERATOR, NATURE = np.array([-0.3, -0.1, 0.1, 0.3]), np.array([-0.45, 0.0, 0.25, 0.2])


def collide(rng, n, asymmetries):
    """Return every generated event. Masses beyond the edges have the outermost asymmetry."""
    true_mass = rng.triangular(-0.5, 2.5, 4.5, n)
    own, true = np.clip(true_mass, 0, 3).astype(int), np.empty(n)
    for i, asymmetry in enumerate(asymmetries):
        true[own == i] = signed(rng, asymmetry, np.sum(own == i))
    dilution = rng.uniform(0.1, 0.95, n)
    sign = np.where(2 * rng.random(n) < 1 + dilution, 1, -1)
    y = np.clip(sign * true + rng.normal(0, 0.04, n), -1, 1)
    selected = (abs(y) < 0.9) & (rng.random(n) < 0.8 + 0.1 * y - 0.2 * y * y)
    mass = true_mass + rng.normal(-0.05, 0.25, n)
    return {
        "measured": np.where(selected, y, np.nan),
        "true": true,
        "selected": selected,
        "dilution": dilution,
        "by": np.where(selected, mass, np.nan),
        "true_by": true_mass,
    }


def recorded(events):
    """Return what an experiment has of them, as the arguments of a scan."""
    keep = events["selected"]
    y, dilution, by = (events[name][keep] for name in ("measured", "dilution", "by"))
    return {"cos_theta": y, "dilution": dilution, "by": by}


PEAK_EDGES = np.array([76, 86, 96, 106])


def peak(rng, n, *, nature):
    """Return every generated event around a Z peak, with all that a real simulation has.

    A0 differs from bin to bin, and nature's asymmetry runs with the mass, as the generator's does
    not. Nature's efficiency is the simulation's times a scale factor.
    """
    true_mass = 91.2 + 2.5 * np.tan(rng.uniform(-1.405, 1.403, n))
    asymmetry = 0.05 + 0.028 * (true_mass - 91.2) if nature else np.full(n, -0.05)
    a0 = np.select([true_mass < 86, true_mass < 96], [0.1, 0.5], 0.3)
    size = np.empty(n)
    for value in (0.1, 0.5, 0.3):
        size[a0 == value] = abs(produce(rng, 0.0, np.sum(a0 == value), value)[0])
    true = np.where(2 * rng.random(n) < 1 + asymmetry * h(size, a0), size, -size)
    dilution = rng.uniform(0.4, 1, n)
    y = np.where(2 * rng.random(n) < 1 + dilution, true, -true)
    factors = 1 + 0.08 * y - 0.15 * y * y
    efficiency = (abs(y) < 0.9) * (0.9 - 0.2 * y * y) * (factors if nature else 1)
    selected = rng.random(n) < efficiency
    mass = rng.normal(true_mass - rng.exponential(4, n) * (rng.random(n) < 0.2), 2)
    events = {"true": true, "true_by": true_mass, "selected": selected}
    events |= {"weights": np.where(rng.random(n) < 0.1, -1.0, 1.0)}
    seen = {"measured": y, "by": mass, "dilution": dilution, "scale_factors": factors}
    return events | {name: np.where(selected, each, np.nan) for name, each in seen.items()}


@cache
def mean_asymmetries():
    """Return nature's in each bin of the true mass."""
    mass = 91.2 + 2.5 * np.tan(np.linspace(-1.405, 1.403, 1_000_000))
    sums, counts = (np.histogram(mass, PEAK_EDGES, weights=w)[0] for w in (mass, None))
    return 0.05 + 0.028 * (sums / counts - 91.2)
