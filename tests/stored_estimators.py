"""What the fixture of pickled estimators was made from. It is never written again."""

import hist
import numpy as np
from reference import FIXTURES

import zfit_afb as afb

Y = np.loadtxt(FIXTURES / "events.txt")
MAP = hist.Hist(hist.axis.Regular(2, -1, 1), data=np.array([400.0, 420.0]))


def estimators():
    """Those with a simulation in a file look for ``simulated.csv`` in the working folder."""
    polar, cut = afb.bases.Polar(), {"cos_theta": (-0.9, 0.95)}
    in_arrays = afb.Simulation(Y, Y, selected=abs(Y) < 0.99, by=abs(Y), weights=1 + Y * Y / 99)
    selection = afb.files.Selection(cos_theta="y", where="abs(y) < 0.99 && y > -2")
    in_a_file = afb.files.simulation("simulated.csv", selection, true="1 * y", generated=0.3)
    model = afb.Model(afb.shapes.ZPole(0.1), acceptance=(-0.9, 0.9))
    return {
        "plain": afb.CoefficientEstimator(polar, method="plain", efficiency=MAP),
        "exact": afb.CoefficientEstimator(polar, method="exact", acceptance=cut, fixed={"A0": 0.1}),
        "coefficients": afb.CoefficientEstimator(polar, acceptance=cut, simulation=in_arrays),
        "arrays": afb.MomentsEstimator(model, backend="numpy", simulation=in_arrays),
        "file": afb.MomentsEstimator(model, simulation=in_a_file),
        "map": afb.MomentsEstimator(afb.Model(efficiency=MAP), method="corrected"),
    }
