"""What the fixture of format 4 was made from. It is never written again."""

import numpy as np
from stored_v3 import BINS, Y

import zfit_afb as afb


def results():
    """Return two scans that use one simulation and one background under other weights."""
    np.savetxt("top.csv", np.transpose([-Y[::2], BINS["by"][::2]]), header="y m")
    found = []
    for steps in (100, 250):
        np.savetxt("data.csv", np.transpose([np.roll(Y, steps), BINS["by"]]), header="y m")
        own = {"pdf": afb.Variation({"scale_factors": [1 + Y / 10]}, scale=1 / 1.645)}
        factors = 1 + np.cos(steps * BINS["by"]) / 10
        options = {"by": BINS["by"], "scale_factors": factors, "variations": own}
        estimator = afb.MomentsEstimator(simulation=afb.Simulation(Y, Y, generated=0.3, **options))
        data = afb.files.Selection(cos_theta="y", by="m")
        top = afb.files.Sample("top.csv", data.replace(weights=f"{steps} + m"), expected=30)
        found.append(
            afb.files.estimate(
                "data.csv", data, estimator, axes=BINS["axes"], subtract={"top": top}
            )
        )
    return found
