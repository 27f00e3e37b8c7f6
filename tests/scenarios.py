"""Detectors and backgrounds: a model for the estimator, and events made without it."""

import hist
import numpy as np
from reference import produce

import zfit_afb as afb


def blind(x, c):
    return 0.6 + 0.3 * x - 0.25 * x**2


def by_charge(x, c):
    return 0.8 + 0.1 * c * x + 0.05 * c - 0.1 * x


def dead_corner(x, c):
    return np.where((x > 0.6) & (c > 0), 0.02, 0.9 * np.exp(-0.3 * x * x))


def forward_peak(x, c):
    return 0.1 + 0.9 * ((1 + c * x) / 2) ** 3


def flat(x, c):
    return np.ones_like(x)


MAP = hist.Hist.new.Var([-1, -0.5, 0, 0.7, 1]).IntCat([1, -1]).Double()
MAP[...] = np.array([[0.5, 0.9], [0.8, 0.8], [0.9, 0.7], [1.0, 0.4]])


def from_map(x, c):
    return MAP.values()[MAP.axes[0].index(x), (c < 0).astype(int)]


class Scenario:
    """Settings from which both the model and, independently, the events follow."""

    def __init__(
        self,
        *,
        signed=False,
        acceptance=(-1, 1),
        efficiency=None,
        declared=None,
        threshold=0.0,
        purity=1.0,
        density=None,
        mistag=False,
        a0=False,
        weighted=False,
    ):
        self.__dict__.update(locals())
        background = afb.Background(purity, density=density) if purity < 1 else None
        self.model = afb.Model(
            acceptance=acceptance,
            efficiency=efficiency if declared is None else declared,
            min_efficiency=threshold,
            background=background,
        )

    def _detect(self, rng, n, asymmetry, density=None):
        """Return n rows of cos θ, C, dilution and A0."""
        rows = np.empty((4, 0))
        while rows.shape[1] < n:
            m = 2 * n + 10
            a0 = rng.uniform(0, 0.4, m) * self.a0
            x, c = produce(rng, asymmetry, m, a0)
            if density is not None:
                x = rng.uniform(-1, 1, m)
                c = rng.choice([-1.0, 1.0], m)
            mistag = rng.uniform(0, 0.5, m) * self.mistag
            c = np.where(rng.random(m) < mistag, -c, c)
            if self.signed:
                x, c = x * c, np.ones(m)
            efficiency = self.efficiency(x, c) if self.efficiency else np.ones(m)
            keep = (x >= self.acceptance[0]) & (x <= self.acceptance[1])
            keep &= efficiency >= self.threshold
            keep &= rng.random(m) < (efficiency if density is None else density(x, c))
            rows = np.hstack([rows, np.array([x, c, 1 - 2 * mistag, a0])[:, keep]])
        return rows[:, :n]

    def events(self, rng, asymmetry, n):
        n_signal = rng.binomial(n, self.purity)
        signal = self._detect(rng, n_signal, asymmetry)
        x, c, d, a0 = np.hstack([signal, self._detect(rng, n - n_signal, 0.0, self.density)])
        return {
            "cos_theta": x,
            "charge": None if self.signed else c,
            "dilution": d if self.mistag else None,
            "a0": a0 if self.a0 else None,
            "weights": rng.normal(1, 0.6, n) if self.weighted else None,
        }


SCENARIOS = {
    "charge-blind efficiency": Scenario(efficiency=blind),
    "efficiency by charge": Scenario(efficiency=by_charge),
    "efficiency map": Scenario(efficiency=from_map, declared=MAP),
    "efficiency threshold": Scenario(efficiency=dead_corner, threshold=0.1),
    "uneven efficiency, no charge": Scenario(efficiency=blind, signed=True),
    "one-sided cut, no charge": Scenario(acceptance=(-0.9, 0.5), signed=True),
    "one-sided cut, both charges": Scenario(acceptance=(-0.9, 0.5)),
    "background like f": Scenario(purity=0.7),
    "flat background": Scenario(purity=0.7, density=flat),
    "uneven background": Scenario(purity=0.7, density=forward_peak),
    "dilution": Scenario(mistag=True),
    "per-event A0": Scenario(a0=True),
    "efficiency, background and weights": Scenario(
        efficiency=by_charge,
        acceptance=(-0.9, 0.95),
        purity=0.8,
        density=forward_peak,
        weighted=True,
    ),
    "dilution and A0 in a one-sided detector": Scenario(
        acceptance=(-0.9, 0.5), signed=True, mistag=True, a0=True, purity=0.9
    ),
}
