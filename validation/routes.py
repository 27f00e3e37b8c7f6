"""Intervals, p-values and false alarms on the four routes: ``python validation/routes.py``.

The events come from the tests' generators, which share no physics with the package.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from route_cases import ROUTES, toys

TOYS = 2000
ASYMMETRY = 0.4
SAMPLES = {
    "plain": {},
    "weights": {"weighted": True},
    "dilution": {"diluted": True},
    "both": {"weighted": True, "diluted": True},
}


def row(rng, route, options):
    sizes = (20, 100, 1000) if "asymmetry" in route else (None, 100, 1000)
    found = [n and toys(rng, route, n, ASYMMETRY, TOYS, **options) for n in sizes]
    coverage = [f"{100 * np.mean(each[0]):.1f}" if each else "" for each in found]
    small = [f"{100 * np.mean(np.less(each[2], 0.05)):.1f}" for each in found[1:]]
    return [*coverage, *small, str(sum(sum(each[1]) for each in found if each))]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(1)
    print("| route | events | covered of 20 | 100 | 1000 | p < 0.05 at 100 | 1000 | flagged |")
    print("| --- " * 8 + "|")
    for route in ROUTES:
        for name, options in SAMPLES.items():
            # Coefficients take a dilution only through a simulation.
            if route != "coefficients" or "diluted" not in options:
                print("|", " | ".join([route, name, *row(rng, route, options)]), "|", flush=True)
