"""Coefficients from several methods, and from a fit, side by side."""

import numpy as np
import pytest
from reference import signed

import zfit_afb as afb
from zfit_afb._plots.panels import new_figure

TRUTH = {"A_FB": 0.2, "A0": 0.0}


@pytest.mark.slow
def test_coefficients_and_their_fit(rng, zfit):
    y = signed(rng, 0.2, 3000)
    basis = afb.bases.Polar()
    exact = afb.CoefficientEstimator(basis, method="exact").estimate(y)
    obs = zfit.Space("cos_theta", -1, 1)
    pdf = afb.pdf.Expansion(basis, afb.fit.parameter(exact), obs)
    fit = afb.fit.minimizer().minimize(zfit.loss.UnbinnedNLL(pdf, zfit.Data(y, obs=obs)))
    artists = afb.plot.comparison({"fit": fit, "_exact": exact}, truth=TRUTH, ax=new_figure()[1])
    for name in ("fit", "_exact"):
        points, _, (bars,) = artists[name].lines
        np.testing.assert_allclose(
            points.get_ydata().astype(float), exact.values() - [0.2, 0], atol=1e-3
        )
        np.testing.assert_allclose(
            np.ptp(bars.get_segments(), axis=1)[:, 1] / 2, exact.errors(), rtol=0.05
        )
    with pytest.raises(ValueError, match="'one' has no A_FB"):
        afb.plot.comparison({"both": exact, "one": exact["A0"]}, ax=new_figure()[1])
