"""How often the checks raise a false alarm, and what they can see: ``python validation/checks.py``.

The events come from the tests' generators, which share no physics with the package.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from reference import produce, signed
from scenarios import SCENARIOS

import zfit_afb as afb

TOYS, SIZE = 20_000, 100_000
ONE_SIDED = afb.MomentsEstimator(afb.Model(acceptance=(-0.9, 0.5)))
MOMENTS, COUNTING = afb.MomentsEstimator(), afb.CountingEstimator()


def thinned(rng, efficiency, *columns):
    keep = rng.random(len(efficiency)) < efficiency
    return [column[keep] for column in columns]


def lopsided(rng, n, excess, asymmetry=0.1):
    c = np.where(2 * rng.random(n) < 1 + excess, 1.0, -1.0)
    x = signed(rng, asymmetry, n) * c
    return thinned(rng, (x > -0.9) & (x < 0.5), x, c)


def shaped(efficiency, asymmetry=0.1):
    def draw(rng, n, size):
        y = signed(rng, asymmetry, n)
        return thinned(rng, efficiency(y, size), y)

    return draw


def scenario(name):
    def draw(rng, n, asymmetry):
        events, order = SCENARIOS[name].events(rng, asymmetry, n), rng.permutation(n)
        return {key: values[order] for key, values in events.items() if values is not None}

    return afb.MomentsEstimator(SCENARIOS[name].model), draw


def plain(rng, n, asymmetry):
    return dict(zip(("cos_theta", "charge"), produce(rng, asymmetry, n), strict=True))


def excess_of_fermions(rng, n, asymmetry):
    c = np.where(rng.random(n) < 0.7, 1.0, -1.0)
    return {"cos_theta": signed(rng, asymmetry, n) * c, "charge": c}


GOOD = {
    "Σt³ = A·Σt⁴, the trend and the charges, perfect detector": (MOMENTS, plain),
    "the same, 70% fermions": (MOMENTS, excess_of_fermions),
    "t² and t³, one-sided cut": scenario("one-sided cut, no charge"),
    "t² and t³, with efficiency, background and weights": scenario(
        "efficiency, background and weights"
    ),
    "t², counting": (COUNTING, plain),
}
#: The estimator, the true A, the faulty events for a fault of some size, and the sizes to try.
FAULTS = {
    "efficiency 1 − s·x² under the acceptance −0.9 to 0.5": (
        ONE_SIDED,
        0.1,
        shaped(lambda y, s: 1 - s * y * y),
    ),
    "excess s of fermions behind the cut −0.9 < cos θ < 0.5": (MOMENTS, 0.1, lopsided),
    "cut C·cos θ < 1 − s": (MOMENTS, 0.1, shaped(lambda y, s: y < 1 - s)),
    "dead strip 0.62 < C·cos θ < 0.62 + s": (
        MOMENTS,
        0.1,
        shaped(lambda y, s: (y < 0.62) | (y > 0.62 + s)),
    ),
    "efficiency 1 + s·C·cos θ": (MOMENTS, 0.1, shaped(lambda y, s: (1 + s * y) / (1 + s))),
    "efficiency 1 − s·x², counting at A = 0.5": (
        COUNTING,
        0.5,
        shaped(lambda y, s: 1 - s * y * y, 0.5),
    ),
}


def false_alarms(rng, estimator, draw, n, asymmetry):
    count = 0
    for _ in range(TOYS // 1000):
        events = draw(rng, 1000 * n, asymmetry)
        for i in range(1000):
            sample = {key: values[i * n : (i + 1) * n] for key, values in events.items()}
            count += "model_mismatch" in estimator.estimate(**sample).flags
    return count


def smallest_seen(rng, estimator, truth, draw):
    """Return the size of fault that half of the samples flag, and the bias then, in σ."""
    low, high = 1e-3, 0.9
    for _ in range(7):
        size = (low * high) ** 0.5
        results = [estimator.estimate(*draw(rng, SIZE, size)) for _ in range(20)]
        seen = np.mean(["model_mismatch" in result.flags for result in results])
        low, high = (low, size) if seen >= 0.5 else (size, high)
    return size, np.mean([(result.value - truth) / result.error for result in results])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rng, cases = np.random.default_rng(1), [(30, 0.6), (300, 0.1), (300, 0.6)]
    print("| check and sample |", " | ".join(f"{n} events, A = {a}" for n, a in cases), "|")
    print("| --- " * 4 + "|")
    for name, good in GOOD.items():
        print(
            f"| {name} |", " | ".join(str(false_alarms(rng, *good, *case)) for case in cases), "|"
        )
    print("\n| undeclared fault | s | bias at that s |\n| --- | --- | --- |")
    for name, fault in FAULTS.items():
        print("| {} | {:.2g} | {:+.0f} σ |".format(name, *smallest_seen(rng, *fault)))
