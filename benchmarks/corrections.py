"""Eight coefficients beside fits, and a simulation beside a scan."""

import tracemalloc
from functools import partial

import numpy as np
import peers
from measure import fastest, in_turn, row

import zfit_afb as afb

BASIS = afb.bases.KStarLL()
POINT = dict(zip(BASIS.names, (0.7, -0.07, -0.01, -0.13, -0.05, -0.08, -0.03, -0.04), strict=True))
START = dict.fromkeys(POINT, 0.0) | {"F_L": 0.5}


def megabytes(function):
    """Return the most that a call allocates at once."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def memory_row(what, many, few):
    row(what, megabytes(many), "a quarter of them", megabytes(few), show="{:.1f} MB".format)


def coefficients():
    angles = np.array(afb.generate(POINT, 4_000_000, BASIS, rng=1).angles)
    million = np.ascontiguousarray(angles[:, :1_000_000])
    ours = {
        method: partial(afb.CoefficientEstimator(BASIS, method=method).estimate, *million)
        for method in ("plain", "optimal", "exact")
    }
    fits = {
        "iminuit": peers.iminuit_linear_fit(BASIS, million, START),
        "zfit": peers.zfit_expansion(BASIS, million, START)[0],
    }
    exact = ours["exact"]()
    assert all(abs((fit() - exact.values()) / exact.errors()).max() < 0.2 for fit in fits.values())
    times = in_turn(ours | fits, rounds=5)
    best = fastest(times, fits)
    for method in ours:
        what = f"eight coefficients from 10⁶ events, `{method}`"
        row(
            what,
            times[method],
            f"the fastest fit, {best}",
            times[best],
            times_faster=15 * (method == "optimal"),
        )
    estimate = afb.CoefficientEstimator(BASIS).estimate
    memory_row("memory for 4·10⁶ events", partial(estimate, *angles), partial(estimate, *million))
    seeding(angles[:, :10_000])


def seeding(angles):
    import zfit

    _, loss, parameters = peers.zfit_expansion(BASIS, angles, START)

    def calls(minimizer, result=None):
        """Count evaluations of the loss and of its gradient alike."""
        for name, parameter in parameters.items():
            parameter.set_value(START[name])
            parameter.stepsize = None
        if result:
            result.seed(parameters)
        fit = minimizer.minimize(loss)
        return fit.info["minuit"].nfcn + fit.info["minuit"].ngrad if fit.valid else np.inf

    unseeded = {
        f"mode={mode}, gradient={gradient!r}": calls(
            zfit.minimize.Minuit(mode=mode, gradient=gradient)
        )
        for mode in (0, 1)
        for gradient in (True, "zfit")
    }
    best = min(unseeded, key=unseeded.get)
    seeded = calls(afb.fit.minimizer(1e-3), afb.CoefficientEstimator(BASIS).estimate(*angles))
    what = "loss calls, eight coefficients, seeded"
    row(what, seeded, f"best unseeded, `{best}`", unseeded[best], show="{:.0f}".format)


def simulation(size=10_000_000):
    rng, edges = np.random.default_rng(1), np.linspace(60, 120, 51)
    true, true_mass = (
        afb.generate(0.1, size, rng=1, signed=True).cos_theta,
        rng.uniform(60, 120, size),
    )
    y, mass = true * rng.choice([1, -1], size, p=[0.8, 0.2]), rng.normal(true_mass, 0.4)
    selected, d = rng.random(size) < 0.7, rng.random(size)

    def corrected(n, backend):
        simulated = afb.Simulation(
            y[:n],
            true[:n],
            selected=selected[:n],
            dilution=d[:n],
            by=mass[:n],
            true_by=true_mass[:n],
        )
        estimator = afb.MomentsEstimator(simulation=simulated, backend=backend)
        return partial(
            estimator.estimate_binned, y[:9999], dilution=d[:9999], by=mass[:9999], axes=edges
        )

    for backend, name in (("numba", "numba"), ("numpy", "NumPy")):
        scan = partial(
            afb.MomentsEstimator(backend=backend).estimate_binned,
            y,
            dilution=d,
            by=mass,
            axes=edges,
        )
        times = in_turn({"ours": corrected(size, backend), "scan": scan}, rounds=5)
        what = f"10⁷ simulated events in 50 bins with a dilution, {name}"
        row(what, times["ours"], "our scan of 10⁷ events", times["scan"], at_most=3)
    memory_row("memory for them", corrected(size, "numpy"), corrected(size // 4, "numpy"))


def run():
    coefficients()
    simulation()
