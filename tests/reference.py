"""Events and answers from plain NumPy and SciPy. Nothing here imports zfit_afb."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

ROOT = Path(__file__).parent.parent
FIXTURES = Path(__file__).parent / "fixtures"
#: A statistical test allows this many standard deviations.
SIGMAS = 4


def h(x, a0=0.0):
    return x / (3 / 8 * (1 + x**2 + a0 / 2 * (1 - 3 * x**2)))


def produce(rng, asymmetry, n, a0=0.0):
    """Draw cos θ from a mixture of exact shapes, then the charge from eq. 7."""
    # f = (1 - a0/2) * 3/8 (1 + x²) + a0/2 * 3/4 (1 - x²)
    flat, peaked = rng.uniform(-1, 1, n), np.cbrt(rng.uniform(-1, 1, n))
    x = np.where(rng.random(n) < 0.75, flat, peaked)
    if np.any(a0):
        x = np.where(rng.random(n) < a0 / 2, 2 * rng.beta(2, 2, n) - 1, x)
    return x, np.where(2 * rng.random(n) < 1 + asymmetry * h(x, a0), 1.0, -1.0)


def signed(rng, asymmetry, n):
    return np.multiply(*produce(rng, asymmetry, n))


def likelihood_root(u, w=1.0):
    def score(asymmetry):
        return np.sum(w * u / (1 + asymmetry * u))

    return brentq(score, -(1 - 1e-12) / u.max(), -(1 - 1e-12) / u.min(), xtol=1e-15)


def assert_standard_normal(pulls):
    pulls = np.asarray(pulls)
    assert abs(pulls.mean()) < SIGMAS / np.sqrt(len(pulls))
    assert abs(pulls.std() - 1) < SIGMAS / np.sqrt(2 * len(pulls))


def pull(result, truth):
    return (result.value - truth) / result.error


def run_python(code, *arguments):
    """Run code in a new process and return what it prints."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout
