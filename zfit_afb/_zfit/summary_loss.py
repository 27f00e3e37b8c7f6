"""The likelihood of a summary, for zfit's minimizers."""

from __future__ import annotations

import numpy as np
import tensorflow as tf
import zfit
from zfit.constraint import SimpleConstraint

from .._methods.likelihood import Likelihood
from .._methods.pseudo_events import PseudoEvents
from .._model.common import warn
from .._results.binned import each_result
from .._results.result import Result, purity_shift
from .._routes.asymmetry import AsymmetrySettings
from .._summaries.summary import BinnedSummary, Summary, stored_in
from .constraints import purity_parameter
from .formula import as_tensor
from .patches import Mark, Tangent
from .sandwich import loss_of
from .seeding import Parameters, paired


def loss(
    summary: Summary | BinnedSummary, asymmetry: Parameters, *, purity: zfit.Parameter | None = None
) -> zfit.loss.UnbinnedNLL:
    """Return the events' negative log-likelihood, at a cost that does not depend on their number.

    It is a ``zfit.loss.UnbinnedNLL``, so it adds to others with ``+``. All its information is in
    its ``constraints``, which any other kind of loss can take. With weights it is scaled so that
    ``hesse`` and ``errors`` are right as they are.

    Parameters
    ----------
    summary
        From ``MomentsEstimator(method="exact")``.
    asymmetry
        A zfit parameter, composed or not; for a `BinnedSummary`, a list with one per bin.
    purity
        If the model's purity has an error, a constrained parameter named ``purity`` carries it.
        Pass your own to name it, or to share it with other losses: their sum constrains it once.

    Returns
    -------
    zfit.loss.UnbinnedNLL
        A function of ``asymmetry``, and of the purity if that has an error.

    Raises
    ------
    ValueError
        If the summary was not made with ``method="exact"``, or ``purity`` is given though the model
        has no ``purity_error``.

    Examples
    --------
    >>> events = afb.generate(0.1, 100_000, rng=1)
    >>> summary = afb.MomentsEstimator(method="exact").summarize(events.cos_theta, events.charge)
    >>> asymmetry = afb.fit.parameter(summary.estimate())
    >>> afb.fit.minimizer().minimize(afb.fit.loss(summary, asymmetry)).valid
    True
    """
    if not isinstance(summary, Summary | BinnedSummary):
        raise TypeError(
            "summary must be that of one asymmetry; for coefficients, use zfit_afb.fit.constraint "
            "on their result"
        )
    stored = stored_in(summary)
    settings = stored.settings
    assert isinstance(settings, AsymmetrySettings)
    if settings.method != "exact":
        raise ValueError(
            f"a {settings.method} summary holds no likelihood; make it with method='exact', or use "
            "zfit_afb.fit.constraint on its result"
        )
    if purity is not None and not settings.purity_error:
        raise ValueError("purity can float only if the summary's model has a purity_error")
    purity, constraints = purity_parameter(settings.purity, settings.purity_error, purity)
    estimate = summary.estimate()
    floating = {"purity": purity} if constraints else {}
    if any(result.simulation_error for result in each_result(estimate)):
        warn("this loss takes the efficiency map as exact; fit.constraint includes its errors")
    pairs = zip(each_result(estimate), stored.totals.sums, strict=True)
    solved = [sums.method for result, sums in pairs if sums and "no_estimate" not in result.flags]
    for (parameter, result), sums in zip(paired(estimate, asymmetry), solved, strict=True):
        assert isinstance(sums, PseudoEvents)
        parameters = {"asymmetry": parameter} | floating
        slope = purity_shift(result) / (settings.purity_error or 1.0)
        constraints.append(_term(sums.likelihood(), result, settings.purity, slope, parameters))
    return loss_of(constraints)


def _term(
    likelihood: Likelihood,
    result: Result,
    purity: float,
    slope: float,
    parameters: dict[str, zfit.Parameter],
) -> SimpleConstraint:
    """Return one bin's negative log-likelihood, which a loss can remake at another `Tangent`."""
    low, high = likelihood.usable_range
    estimate = result.value
    error = result.statistical_error
    centre = 0.0 if "no_root" in result.flags else estimate
    u, w = (np.concatenate(arrays) for arrays in zip(*likelihood.logs, strict=True))
    w = w * abs(likelihood.slope(centre)[1]) / likelihood.score_variance(centre)
    # Measured from the maximum, the sum stays small, and precise for any number of events.
    s = u / (1 + centre * u)
    # The events measure p A + (1 - p) b, with b the asymmetry that the background seems to have.
    background = estimate + slope * purity

    def at(anchor: float | None) -> SimpleConstraint:
        def function(params: dict[str, zfit.Parameter]) -> tf.Tensor:
            value = as_tensor(params["asymmetry"])
            if "purity" in params:
                lever = (value if anchor is None else anchor) - background
                value += lever * (as_tensor(params["purity"]) / purity - 1)
            inside = tf.clip_by_value(value, low, high)
            wall = tf.abs(value - inside) / error
            return wall - tf.reduce_sum(w * tf.math.log1p((inside - centre) * s))

        term = SimpleConstraint(function, params=parameters)
        tangent = Tangent(estimate, error, anchor, at) if "purity" in parameters else None
        return Mark(tangent=tangent).put_on(term)

    return at(estimate)
