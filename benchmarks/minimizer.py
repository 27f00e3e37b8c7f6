"""`fit.MomentsMinimizer` on the tests' fits of a mass and angles with a background."""

import contextlib
import importlib.util
import io
import json
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import zfit
from measure import in_new_process, in_other_process, row

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from b_decays import KPlus, KStar

import zfit_afb as afb

MINUIT, MOMENTS = zfit.minimize.Minuit(), afb.fit.MomentsMinimizer()


def timed(function, *arguments):
    began = time.perf_counter()
    found = function(*arguments)
    return time.perf_counter() - began, found


def with_errors(decay, minimizer, method=None):
    """Return F_L and its error, or NaN if the fit is not valid."""
    result = minimizer.minimize(decay.loss)
    errors, f_l = result.hesse(method=method), decay.coefficients["F_L"]
    return (result.params[f_l]["value"], errors[f_l]["error"]) if result.valid else (np.nan,) * 2


ROOFIT = """
import json, sys, roofit
job = roofit.fit_of(json.loads(sys.argv[1]), sys.argv[2])
"""


@contextlib.contextmanager
def roofit_for(decay):
    """Give a function that fits some events, and returns the time, F_L and its error."""
    starts = {
        p.name: (float(p), float(p.lower), float(p.upper), p.stepsize) for p in decay.parameters
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "events.npy"
        with in_other_process(ROOFIT, json.dumps(starts), path) as job:

            def fit(events):
                np.save(path, events)
                return job()

            yield fit


def later_fits(half, label, rounds, negative, targets):
    """Each round is a new toy, which all fit from the same start."""
    decay, rng = KStar(half, half, negative), np.random.default_rng(1)

    def in_zfit(minimizer, method, events):
        decay.reset(events)
        seconds, found = timed(with_errors, decay, minimizer, method)
        return seconds, *found

    ways = {
        "closed-form errors": partial(in_zfit, MOMENTS, "approx"),
        "`hesse()`": partial(in_zfit, MOMENTS, None),
        "`Minuit()`": partial(in_zfit, MINUIT, None),
    }
    with contextlib.ExitStack() as stack:
        if negative == "keep":
            ways["`fit.minimizer()`"] = partial(in_zfit, afb.fit.minimizer(), None)
            if importlib.util.find_spec("ROOT"):
                ways["RooFit"] = stack.enter_context(roofit_for(decay))
        toys = [decay.events(rng) for _ in range(rounds + 1)]
        seconds, values, errors = np.transpose(
            [[way(toy) for way in ways.values()] for toy in toys]
        )
    # All must find the same fit. The clipped likelihood may have several maxima.
    gaps = np.median(abs(values - values[0]) / errors[0], axis=1)
    assert (gaps < 0.05).all(), gaps
    times = dict(zip(ways, seconds[:, 1:], strict=True))
    what = f"K\\*μμ, {label} events, `{negative}`"
    for kind, target in targets.items():
        row(
            f"{what}, with {kind}",
            times[kind],
            "`Minuit()`",
            times["`Minuit()`"],
            times_faster=target,
        )
    for peer in list(times)[3:]:
        row(f"{what}, with `hesse()`", times["`hesse()`"], peer, times[peer])


FIRST = """
import sys, minimizer as m
print(m.timed(m.with_errors, m.KStar(400, 400), getattr(m, sys.argv[1]))[0])
"""


def first_fit():
    both = [[in_new_process(FIRST, name)[0] for name in ("MOMENTS", "MINUIT")] for _ in range(3)]
    ours, theirs = np.transpose(both)
    row("K\\*μμ, 800 events, the first fit in a process", ours, "`Minuit()`", theirs, at_most=1)


def interval(negative, minimizer):
    """An interval for F_H, from 20 toys at each of five points. The first lies on the limit."""
    from hepstats.hypotests import ConfidenceInterval
    from hepstats.hypotests.calculators import FrequentistCalculator
    from hepstats.hypotests.parameters import POIarray

    zfit.settings.set_seed(1)
    decay = KPlus(150, 300, negative)
    best = minimizer.minimize(decay.loss)
    f_h = decay.coefficients["F_H"]
    highest = max(best.params[f_h]["value"], 0) + 2.5 * best.hesse()[f_h]["error"]
    points = POIarray(f_h, np.linspace(0, highest, 5))
    calculator = FrequentistCalculator(best, minimizer, ntoysnull=20)
    with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
        for point in points:
            calculator.get_toys_null(point, points)
            calculator.set_params_to_bestfit()  # A failed fit can leave a parameter at NaN.
        p_values = ConfidenceInterval(calculator, points).pvalues()
    assert p_values.max() > 0.32 > p_values[-1], p_values


def hepstats_toys():
    for negative in ("keep", "clip"):
        # A toy may start at a negative density, where the default strategy raises an error.
        minuit = zfit.minimize.Minuit(strategy=zfit.minimize.DefaultToyStrategy)
        ours, theirs = (timed(interval, negative, each)[0] for each in (MOMENTS, minuit))
        row(
            f"hepstats, 100 toys of K⁺μμ for an interval on F_H, `{negative}`",
            ours,
            "`Minuit()`",
            theirs,
        )


def run():
    for negative in ("keep", "clip"):
        later_fits(400, "800", 11, negative, {"closed-form errors": 30, "`hesse()`": 15})
        later_fits(50_000, "10⁵", 3, negative, {"closed-form errors": 10})
    first_fit()
    hepstats_toys()
