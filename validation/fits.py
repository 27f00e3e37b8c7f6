"""Fits of a mass and angles with a background, in toys: ``python validation/fits.py [K+ | K*]``.

Every row fits the same events from the same rough starting values. The events and the hand-written
PDFs come from the tests' own formulas. It takes about half an hour.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import zfit
from b_decays import KPlus, KStar
from zfit.minimizers.strategy import FailMinimizeNaN

import zfit_afb as afb

#: The model, its signal and background events, and the number of toys.
STUDIES = {"K+": (KPlus, 150, 300, 400), "K*": (KStar, 100, 200, 100)}
MINUIT, MOMENTS = zfit.minimize.Minuit(), afb.fit.MomentsMinimizer()
ROWS = [(None, MINUIT), ("keep", MINUIT), ("keep", MOMENTS), ("clip", MINUIT), ("clip", MOMENTS)]


def fit(decay, minimizer, events):
    """Return the coefficients and their errors, NaN unless valid; and whether Minuit took over."""
    decay.reset(events)
    coefficients = list(decay.coefficients.values())
    found = np.full((2, len(coefficients)), np.nan)
    try:
        result = minimizer.minimize(decay.loss)
    except FailMinimizeNaN:
        return found, False
    if result.valid and (errors := result.hesse(coefficients)):
        found = np.array([(result.params[p]["value"], errors[p]["error"]) for p in coefficients]).T
    return found, bool(result.info.get("fallback"))


def study(name):
    kind, signal, background, count = STUDIES[name]
    rng, first = np.random.default_rng(1), kind(signal, background)
    toys = [first.events(rng) for _ in range(count)]
    truth = next(iter(kind.truth.values()))
    for negative, minimizer in ROWS:
        decay = kind(signal, background, negative)
        found, fell_back = zip(*(fit(decay, minimizer, events) for events in toys), strict=True)
        values, errors = np.moveaxis(found, 1, 0)
        if negative is None:
            by_hand, sigmas = values, errors
        valid = np.isfinite(values[:, 0])
        misses = values[valid, 0] - truth
        gaps = (abs(values - by_hand) / sigmas).max(axis=1)
        cells = [
            name,
            f"`{negative}`" if negative else "hand-written",
            "moments" if minimizer is MOMENTS else "`Minuit()`",
            f"{valid.mean():.1%}",
            f"{np.mean(fell_back):.1%}" if minimizer is MOMENTS else "",
            f"{misses.mean():+.3f}",
            f"{np.sqrt(np.mean(misses**2)):.3f}",
            f"{np.std(misses / errors[valid, 0]):.2f}",
            f"{np.nanmedian(gaps):.3f}, {np.nanmax(gaps):.2f}" if negative else "",
        ]
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header = (
        "decay, PDF, minimizer, valid, fell back to Minuit, bias, RMS error, pull width, gap in σ"
    )
    print("|", " | ".join(header.split(", ")), "|\n" + "| --- " * 9 + "|")
    for name in sys.argv[1:] or STUDIES:
        study(name)
