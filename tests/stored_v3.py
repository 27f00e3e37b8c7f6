"""What the fixtures of format 3 were made from. They are never written again."""

import hist
import numpy as np
from reference import FIXTURES

import zfit_afb as afb

Y = np.loadtxt(FIXTURES / "events.txt")
MAP = hist.Hist(hist.axis.Regular(2, -1, 1), data=np.array([400.0, 420.0]))
HISTOGRAM = hist.Hist(hist.axis.Regular(5, -1, 1)).fill(Y)
BINS = {"by": np.arange(len(Y)), "axes": [0, 200, 600]}


def summaries():
    polar = afb.CoefficientEstimator(afb.bases.Polar(), efficiency=MAP)
    selection = afb.files.Selection(cos_theta="y")
    np.savetxt("events.csv", Y, header="y")
    moments = afb.MomentsEstimator(afb.Model(efficiency=MAP))
    return {
        "map": afb.files.summarize("events.csv", selection, moments, goodness_of_fit=True),
        "histogram": polar.summarize(HISTOGRAM),
    }


def results():
    simulation = afb.Simulation(Y, Y, generated=0.3, by=BINS["by"])
    return {
        "simulated": afb.MomentsEstimator(simulation=simulation).estimate_binned(Y[::-1], **BINS),
        "uneven": afb.MomentsEstimator(afb.Model(efficiency=MAP)).estimate_binned(Y, **BINS),
    }


def with_variations():
    """Return an estimator whose simulation has some, and a combination of its scans."""
    own = {"pdf": afb.Variation({"scale_factors": [1 + Y / 10, 1 + Y * Y / 10]}, "hessian")}
    simulation = afb.Simulation(Y, Y, generated=0.3, by=BINS["by"], variations=own)
    estimator = afb.MomentsEstimator(simulation=simulation)
    scans = [estimator.estimate_binned(np.roll(Y, steps), **BINS) for steps in (100, 250)]
    return estimator, afb.combine(scans)
