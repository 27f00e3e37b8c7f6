"""Estimates on arrays in memory."""

import subprocess
import sys
from functools import partial

import peers
from measure import fastest, in_turn, row

import zfit_afb as afb


def ours(events, method, call="estimate"):
    return {
        backend: partial(
            getattr(afb.MomentsEstimator(method=method, backend=backend), call),
            events.cos_theta,
            events.charge,
        )
        for backend in ("numba", "numpy")
    }


def fits(events):
    """Return the peers' fits, after checking that they find the same value."""
    y = events.cos_theta * events.charge
    expected = afb.MomentsEstimator(method="exact").estimate(y)
    found = {
        "zfit": peers.zfit_fit(y),
        "iminuit": peers.iminuit_fit(y),
        "RooFit": peers.roofit_fit(y),
    }
    found = {name: fit for name, fit in found.items() if fit}
    for name, fit in found.items():
        assert abs(fit() - expected.value) < 0.1 * expected.error, name
    return found


def run():
    events = afb.generate(0.1, 20_000_000, rng=1)
    x, c = events.cos_theta, events.charge
    others = {"read": lambda: (x.sum(), c.sum()), "formula": lambda: peers.numpy_formula(x, c)}
    times = {k: t / len(x) for k, t in in_turn(ours(events, "linear") | others, rounds=15).items()}
    what = "`linear`, 2·10⁷ events, per event"
    row(f"{what}, numba", times["numba"], "summing both arrays", times["read"], at_most=1.2)
    row(f"{what}, NumPy", times["numpy"], "the formula in NumPy", times["formula"], times_faster=3)

    events = afb.generate(0.1, 1_000_000, rng=2)
    others = fits(events)
    one_pass = {
        f"summary {k}": lambda f=f: f().estimate()
        for k, f in ours(events, "exact", "summarize").items()
    }
    times = in_turn(others | ours(events, "exact") | one_pass, rounds=7)
    best = fastest(times, others)
    slower = [name for name in others if name != best]
    for backend, label, target in (("numba", "numba", 60), ("numpy", "NumPy", 12)):
        row(
            f"`exact`, 10⁶ events, {label}",
            times[backend],
            best,
            times[best],
            times_faster=target,
        )
        row(
            f"`exact` through a summary, {label}",
            times[f"summary {backend}"],
            best,
            times[best],
        )
    for name in slower:
        row("`exact`, 10⁶ events, numba", times["numba"], name, times[name])

    events = afb.generate(0.1, 1600, rng=3)
    others = {name: fit for name, fit in fits(events).items() if name != "zfit"}
    estimate = partial(afb.MomentsEstimator().estimate, events.cos_theta, events.charge)
    times = in_turn(others | {"ours": estimate}, rounds=40, calls=20)
    for name in others:
        row(
            "`linear`, 1600 events",
            times["ours"],
            name,
            times[name],
            times_faster=5 * (name == "RooFit"),
        )

    starts = {
        name: partial(subprocess.run, [sys.executable, "-c", f"import {name}"], check=True)
        for name in ("zfit_afb", "hist")
    }
    times = in_turn(starts)
    row("start Python and import", times["zfit_afb"], "`import hist`", times["hist"], at_most=2)
