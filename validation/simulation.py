"""Pulls beside a simulation with everything at once: ``python validation/simulation.py``.

The events come from the tests' generators, which share no physics with the package.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parent.parent / "tests"))
sys.path.append(str(Path(__file__).parent.parent / "tests" / "routes"))
from simulation_cases import mean_asymmetries, peak, recorded
from test_real_simulations import at_the_peak

SIZE = 30_000


def pulls(rng, kind, truth):
    simulated = peak(rng, SIZE, nature=False)
    scan = at_the_peak(kind, simulated, recorded(peak(rng, SIZE, nature=True)), smooth=True)
    return (scan.values() - truth) / scan.errors()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    both = np.c_[mean_asymmetries(), [0.1, 0.5, 0.3]]
    for kind, truth, toys, seed in (("numba", both[:, 0], 400, 5), ("polar", both, 1500, 6)):
        rng = np.random.default_rng(seed)
        found = [pulls(rng, kind, truth) for _ in range(toys)]
        print(kind, np.mean(found, axis=0).T.round(2), np.std(found, axis=0).T.round(2), sep="\n")
