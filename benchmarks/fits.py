"""Our PDF, seeds and toys inside zfit."""

import numpy as np
import peers
import zfit
from measure import in_new_process, in_turn, row

import zfit_afb as afb


def pdf_speed():
    for size, label, rounds in ((1600, "1600", 200), (1_000_000, "10⁶", 40)):
        y = afb.generate(0.1, size, rng=1, signed=True).cos_theta
        both = {"ours": peers.zfit_fit(y, afb.pdf.ForwardBackward), "peer": peers.zfit_fit(y)}
        times = in_turn(both, rounds)
        row(
            f"zfit fit with our PDF, {label} events",
            times["ours"],
            "hand-written `ZPDF`",
            times["peer"],
            at_most=1,
        )


def seeding():
    rng, obs = np.random.default_rng(1), zfit.Space("y", -1, 1)
    samples = [
        afb.generate(a, 5000, rng=rng, signed=True).cos_theta for a in np.linspace(-0.5, 0.6, 12)
    ]
    parameters = [zfit.Parameter(f"a{i}", 0, -0.75, 0.75) for i in range(12)]
    pdfs = [afb.pdf.ForwardBackward(parameter, obs) for parameter in parameters]
    loss = zfit.loss.UnbinnedNLL(pdfs, [zfit.Data(y, obs=obs) for y in samples])

    def calls(minimizer, *, seeded):
        """Count evaluations of the loss and of its gradient alike."""
        for parameter, y in zip(parameters, samples, strict=True):
            parameter.set_value(0)
            parameter.stepsize = None
            if seeded:
                afb.MomentsEstimator().estimate(y).seed(parameter)
        result = minimizer.minimize(loss)
        assert result.valid
        return result.info["minuit"].nfcn + result.info["minuit"].ngrad

    unseeded = {
        f"mode={mode}, gradient={gradient!r}": calls(
            zfit.minimize.Minuit(mode=mode, gradient=gradient), seeded=False
        )
        for mode in (0, 1)
        for gradient in (True, "zfit")
    }
    best = min(unseeded, key=unseeded.get)
    seeded, default = calls(afb.fit.minimizer(), seeded=True), unseeded["mode=1, gradient=True"]
    what = "loss calls, 12 bins, seeded"
    row(
        f"{what}, `fit.minimizer()`",
        seeded,
        "`Minuit()` unseeded",
        default,
        times_faster=5,
        show="{:.0f}".format,
    )
    row(
        f"{what}, `fit.minimizer()`",
        seeded,
        f"best unseeded, `{best}`",
        unseeded[best],
        show="{:.0f}".format,
    )
    row(
        f"{what}, `Minuit()`",
        calls(zfit.minimize.Minuit(), seeded=True),
        "`Minuit()` unseeded",
        default,
        show="{:.0f}".format,
    )


def toys():
    loop, estimators = peers.zfit_toy(peers.HandWritten, 1600), [afb.MomentsEstimator()]
    times = in_turn(
        {
            "ours": lambda: afb.toys.study(estimators, 0.1, 1600, 2000, rng=1, progress=False),
            "peer": lambda: [loop() for _ in range(4)],
        },
        rounds=15,
    )
    row(
        "a toy of 1600 events in `toys.study`",
        times["ours"] / 2000,
        "zfit's loop",
        times["peer"] / 4,
        times_faster=300,
    )


TOY_MEMORY = """
import sys, psutil, peers, zfit, zfit_afb.pdf
gauss = lambda asymmetry, obs: zfit.pdf.Gauss(asymmetry, 0.5, obs)
toy = peers.zfit_toy(gauss if sys.argv[1] == "Gauss" else zfit_afb.pdf.ForwardBackward, 1600)
for count in (20, 200):
    for _ in range(count):
        toy()
    print(psutil.Process().memory_info().rss / 1e6)
"""


def toy_memory():
    # In new processes, where no memory freed earlier can hide the growth.
    ours, gauss = (np.diff(in_new_process(TOY_MEMORY, name))[0] for name in ("ours", "Gauss"))
    row("memory gained in 200 toy fits", ours, "`zfit.pdf.Gauss`", gauss, show="{:.1f} MB".format)


def run():
    pdf_speed()
    seeding()
    toys()
    toy_memory()
