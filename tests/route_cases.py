"""One toy experiment, measured on each of the four routes. Its physics shares no code with them.

The detector has an uneven efficiency, the events an A0, and the simulation other coefficients than
the data.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from reference import produce

import zfit_afb as afb

ROUTES = ["asymmetry", "simulated asymmetry", "coefficients", "simulated coefficients"]
A0, GENERATED = 0.3, {"A_FB": -0.15, "A0": 0.3}


def efficiency(y, *_):
    return 0.8 + 0.1 * y - 0.2 * y * y


def detected(rng, n, asymmetry, diluted=False):
    """Return the true and the measured C·cos θ, and the dilution, of n events."""
    size = 2 * n + 100
    true = np.multiply(*produce(rng, asymmetry, size, A0))
    dilution = rng.uniform(0.3, 1, size) if diluted else np.ones(size)
    y = np.where(2 * rng.random(size) < 1 + dilution, true, -true)
    kept = np.flatnonzero(rng.random(size) < efficiency(y))[:n]
    return true[kept], y[kept], dilution[kept]


def simulation(rng, n, diluted=False, bins=1):
    """Return one whose events are spread evenly over so many bins, with edges at whole numbers."""
    true, y, dilution = detected(rng, n, GENERATED["A_FB"], diluted)
    by = rng.uniform(0, bins, n)
    return afb.Simulation(
        y, true, generated=GENERATED, dilution=dilution if diluted else None, by=by
    )


@cache
def large_simulation(diluted=False, bins=1):
    return simulation(np.random.default_rng([bins, diluted]), 300_000, diluted, bins)


@dataclass
class Route:
    """The same calls for every route."""

    name: str
    simulated: afb.Simulation | None = None

    @property
    def estimator(self):
        if "simulated" in self.name:
            detector = {"simulation": self.simulated or large_simulation(bins=3)}
        else:
            detector = {"efficiency": efficiency}
        if "coefficients" in self.name:
            return afb.CoefficientEstimator(afb.bases.Polar(), **detector)
        simulated = detector.pop("simulation", None)
        model = afb.Model(afb.shapes.ZPole(A0), **detector)
        return afb.MomentsEstimator(model, simulation=simulated)

    def asymmetry(self, result):
        """Return that of a result or of a scan."""
        return result["A_FB"] if "coefficients" in self.name else result
