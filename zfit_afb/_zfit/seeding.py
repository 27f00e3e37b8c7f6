"""Closed-form results as the start of a zfit fit, or as a part of one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import zfit
from zfit.constraint import GaussianConstraint

from .._model.common import Scalar
from .._results.coefficients import AnyResult, CoefficientResult, matched
from .._results.flags import warn_of_flags
from .._results.joint import JointResult
from .._results.result import Result, covariance_of, is_derived, name_of
from .constraints import gaussian

#: A zfit parameter, composed or not; for a scan, one per bin.
Parameters: TypeAlias = "zfit.Parameter | Sequence[zfit.Parameter]"


def parameter(result: AnyResult | JointResult, name: str | None = None) -> Any:
    """Return a seeded ``zfit.Parameter`` whose limits are the physical range.

    A quantity from ``derive`` has no known range, and gets no limits.

    Parameters
    ----------
    result
        Coefficients give a dict by name, as `zfit_afb.pdf.Expansion` takes it. A scan gives a
        list with an entry for each bin, and names that end in ``_0``, ``_1`` and so on. A
        `JointResult` gives a list of two, whose names end in ``_signal`` and ``_background``.
    name
        By default ``"asymmetry"``, or the coefficient's. For several coefficients it is a prefix.

    Returns
    -------
    zfit.Parameter, or a dict or list of them
        Each starts at its result, with the error as its step size.

    Raises
    ------
    ValueError
        If a single result holds no estimate. In a scan, such a bin is left unseeded.

    Examples
    --------
    >>> result = afb.MomentsEstimator().estimate([0.5] * 60 + [-0.5] * 40)
    >>> asymmetry = afb.fit.parameter(result)
    >>> float(asymmetry.upper), round(asymmetry.stepsize, 3)
    (0.75, 0.092)
    """
    if isinstance(result, Result | CoefficientResult):
        return _seeded(result, name, "", required=True)
    if isinstance(result, JointResult):
        parts = {"_signal": result.signal, "_background": result.background}
        return [_seeded(each, name, suffix, required=True) for suffix, each in parts.items()]
    return [_seeded(each, name, f"_{i}", required=False) for i, each in enumerate(result)]


def _seeded(result: Any, name: str | None, suffix: str, *, required: bool) -> Any:
    if isinstance(result, CoefficientResult):
        return {n: _seeded(result[n], (name or "") + n, suffix, required=required) for n in result}
    limits = () if is_derived(result) else result.physical_range
    single = zfit.Parameter((name or name_of(result)) + suffix, sum(limits) / 2, *limits)
    if required or "no_estimate" not in result.flags:
        result.seed(single)
    return single


def constraint(result: AnyResult, asymmetry: Any) -> GaussianConstraint:
    """Return a Gaussian constraint that ties parameters to a result, with its full covariance.

    Parameters
    ----------
    result
        Bins with no estimate constrain nothing.
    asymmetry
        A parameter, composed or not. Coefficients take a dict by name, which may leave some out.
        A scan takes a list with an entry for each bin.

    Returns
    -------
    zfit.constraint.GaussianConstraint
        For the ``constraints`` of any loss.

    Raises
    ------
    ValueError
        If the number of parameters is not that of the bins, or no bin holds an estimate.

    Examples
    --------
    >>> result = afb.MomentsEstimator().estimate([0.5] * 60 + [-0.5] * 40)
    >>> type(afb.fit.constraint(result, afb.fit.parameter(result))).__name__
    'GaussianConstraint'
    """
    parameters, results = zip(*paired(result, asymmetry), strict=True)
    warn_of_flags("a flagged result became a constraint", (f for r in results for f in r.flags))
    return gaussian(parameters, [part.value for part in results], covariance_of(results))


def paired(result: AnyResult, asymmetry: Any) -> list[tuple[Scalar, Result]]:
    """Return each parameter with its result, leaving out bins with no estimate."""
    if isinstance(result, CoefficientResult):
        bins: list[Result | CoefficientResult] = [result]
        given = [asymmetry]
    else:
        bins = [result] if isinstance(result, Result) else list(result)
        given = list(asymmetry) if isinstance(asymmetry, list | tuple) else [asymmetry]
    if len(given) != len(bins):
        raise ValueError(f"asymmetry must be {len(bins)} parameter(s), not {len(given)}")
    pairs: list[tuple[Scalar, Result]] = []
    for one, own in zip(bins, given, strict=True):
        pairs += [(own, one)] if isinstance(one, Result) else matched(one, own)
    if not (pairs := [(p, r) for p, r in pairs if math.isfinite(r.value)]):
        raise ValueError("no bin holds an estimate")
    return pairs


def minimizer(tol: float = 1e-6) -> zfit.minimize.Minuit:
    """Return a Minuit that makes use of a good start.

    With ``mode=0`` it trusts the step sizes and skips its own Hessian, so call ``hesse`` for
    errors. The minimum is found to about ``sqrt(2 * tol)`` standard deviations.

    Returns
    -------
    zfit.minimize.Minuit
        With ``mode=0`` and zfit's gradient.

    Examples
    --------
    >>> afb.fit.minimizer().tol
    1e-06
    """
    return zfit.minimize.Minuit(tol=tol, mode=0, gradient="zfit")
