"""One toy experiment, measured on each of the four routes. Its physics shares no code with them.

The detector has an uneven efficiency, the events an A0, and the simulation other coefficients than
the data.
"""

from dataclasses import dataclass
from functools import cache, cached_property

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


def simulation(rng, n, diluted=False, bins=1, *, tagged=True):
    """Return one whose events are spread evenly over so many bins, with edges at whole numbers.

    Unless it is ``tagged``, its events do not say how diluted they are.
    """
    true, y, dilution = detected(rng, n, GENERATED["A_FB"], diluted)
    by = rng.uniform(0, bins, n)
    return afb.Simulation(
        y, true, generated=GENERATED, dilution=dilution if diluted and tagged else None, by=by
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
    def simulation(self):
        return self.simulated or large_simulation(bins=3) if "simulated" in self.name else None

    @cached_property
    def estimator(self):
        declared = None if self.simulation else efficiency
        if "coefficients" in self.name:
            basis = afb.bases.Polar()
            return afb.CoefficientEstimator(basis, efficiency=declared, simulation=self.simulation)
        model = afb.Model(afb.shapes.ZPole(A0), efficiency=declared)
        return afb.MomentsEstimator(model, simulation=self.simulation)

    def measure(self, y, dilution=None, **options):
        """Return the estimate, or with ``by`` the scan. Coefficients take no dilution."""
        if dilution is not None and "asymmetry" in self.name:
            options["dilution"] = dilution
        estimator = self.estimator
        return (estimator.estimate_binned if "by" in options else estimator.estimate)(y, **options)

    def p_value(self, result, y, dilution=None, weights=None):
        """Return that of the test which can be quoted, or ``None`` if it is withheld."""
        if "coefficients" in self.name:
            return result.p_value
        options = {"dilution": dilution, "weights": weights, "simulation": self.simulation}
        try:
            return afb.goodness_of_fit(y, model=self.estimator.model, **options).p_value
        except ValueError:
            return None

    def asymmetry(self, result):
        """Return that of a result or of a scan."""
        return result["A_FB"] if "coefficients" in self.name else result


def toys(rng, name, n, asymmetry, count, *, weighted=False, diluted=False):
    """Return whether each toy's 95% interval covers, whether it is flagged, and the p-values.

    Each simulation has 5000 to 20,000 events, and serves ten toys.
    """
    route = Route(name)
    covered, flagged, p_values = [], [], []
    for i in range(count):
        if "simulated" in name and not i % 10:
            size = int(np.clip(100 * n, 5000, 20_000))
            route = Route(name, simulation(rng, size, diluted, tagged="asymmetry" in name))
        _, y, dilution = detected(rng, n, asymmetry, diluted)
        options = {
            "dilution": dilution if diluted else None,
            "weights": rng.uniform(0.2, 1.8, n) if weighted else None,
        }
        result = route.measure(y, **options)
        low, high = route.asymmetry(result).interval(0.95)
        covered.append(low <= asymmetry <= high)
        flagged.append("model_mismatch" in result.flags)
        p_values.append(route.p_value(result, y, **options))
    return covered, flagged, [p for p in p_values if p is not None]
