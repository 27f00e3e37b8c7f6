"""The covariance of a fit to weighted events under constraints."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from types import SimpleNamespace

import numpy as np
import zfit
from zfit.constraint import SimpleConstraint
from zfit.core.constraint import BaseConstraint
from zfit.core.loss import BaseLoss
from zfit.minimizers import errors
from zfit.result import FitResult

from .._model.common import Array

Covariance = dict[tuple[zfit.Parameter, zfit.Parameter], float]
#: The step of a second difference, in standard deviations.
_STEP = 0.05


def loss_of(constraints: Sequence[BaseConstraint]) -> zfit.loss.UnbinnedNLL:
    """Return a loss that is the sum of these constraints."""
    # One event of density 1 adds nothing. zfit.loss.SimpleLoss could not be added to other losses.
    obs = zfit.Space("zfit_afb_summary", 0, 1)
    flat = zfit.pdf.Uniform(0, 1, obs)
    one_event = zfit.Data(np.array([0.5]), obs=obs)
    return zfit.loss.UnbinnedNLL(flat, one_event, constraints=list(constraints))


def sandwich(
    hinv: Callable[..., Covariance],
    result: FitResult,
    params: Sequence[zfit.Parameter],
    weightcorr: errors.WeightCorr | None,
) -> Covariance:
    """Return H⁻¹ (the variance of the events' score + the constraints' Hessian) H⁻¹."""
    loss = result.loss
    best = [result.params[p]["value"] for p in params]
    with zfit.param.set_values(params, best, clip=True):
        plain = hinv(result=result, params=params)
        if not plain:
            return {}
        inverse = errors.dict_to_matrix(params, plain)
        if not (np.isfinite(inverse).all() and inverse.diagonal().all()):
            return dict.fromkeys(plain, np.nan)
        zfit.param.set_values(params, best, clip=True)  # Minuit leaves them a step away.
        steps, hessian = _steps_and_hessian(loss, params, inverse)
        # Minuit's Hessian is too rough: the sandwich magnifies its errors to several per cent.
        if hinv is FitResult._hesse_methods["minuit_hesse"]:
            inverse = _inverse(hessian)
        middle = _hessian(loss_of(loss.constraints), params, steps)
        if weightcorr == errors.WeightCorr.SUMW2:
            middle += _scaled_hessians(loss, params, steps)
        else:
            middle += _squared_scores(loss, params)
    covariance: Covariance = errors.matrix_to_dict(params, inverse @ middle @ inverse)
    return covariance


def _inverse(matrix: Array) -> Array:
    """Return the inverse, or NaN if there is none."""
    try:
        return np.asarray(np.linalg.inv(matrix), dtype=np.float64)
    except np.linalg.LinAlgError:
        return np.full_like(matrix, np.nan)


def _steps_and_hessian(
    loss: BaseLoss, params: Sequence[zfit.Parameter], guess: Array
) -> tuple[Array, Array]:
    """Return steps that suit the loss's curvature, and its Hessian, from a guess at the inverse."""
    curvature = np.fmax(abs(_inverse(guess).diagonal()), 1 / abs(guess.diagonal()))
    for _ in range(4):
        steps = _STEP / np.sqrt(curvature)
        hessian = _hessian(loss, params, steps)
        # Near a parameter's limit Minuit's error is far too small, and rounding would take over.
        found = np.fmax(abs(hessian.diagonal()), 1e-6 * curvature)
        if (found > 1e-2 * curvature).all():
            break
        curvature = found
    return steps, hessian


def _squared_scores(loss: BaseLoss, params: Sequence[zfit.Parameter]) -> Array:
    """Return the sum of w² s sᵀ over the events: zfit's own sandwich, between unit matrices."""
    # zfit cannot take the derivative by a parameter on which nothing depends.
    zero = SimpleConstraint(lambda: sum(0 * p.value() for p in params), params=params)
    events = SimpleNamespace(
        model=loss.model, data=loss.data, is_extended=loss.is_extended, constraints=[zero]
    )
    unit = errors.matrix_to_dict(params, np.eye(len(params)))
    found = errors.covariance_with_weights(lambda **_: unit, SimpleNamespace(loss=events), params)
    return np.asarray(errors.dict_to_matrix(params, found))


def _scaled_hessians(loss: BaseLoss, params: Sequence[zfit.Parameter], steps: Array) -> Array:
    """Return the sum of the data sets' Hessians, each times its own Σw²/Σw."""
    total = np.zeros((len(params), len(params)))
    for model, data, limits in zip(loss.model, loss.data, loss.fit_range, strict=True):
        w = np.asarray(data.weights) if data.has_weights else np.ones(1)
        part = loss.create_new(model=[model], data=[data], fit_range=[limits], constraints=[])
        total += (w @ w) / w.sum() * _hessian(part, params, steps)
    return total


def _hessian(loss: BaseLoss, params: Sequence[zfit.Parameter], steps: Array) -> Array:
    """Return second differences, which unlike automatic derivatives suit any PDF or constraint."""
    used = loss.get_params(floating=None)
    index = [i for i, p in enumerate(params) if p in used]
    hessian = np.zeros((len(params), len(params)))
    if not index:
        return hessian
    own = [params[i] for i in index]
    start, low, high = np.array([(p.value(), p.lower, p.upper) for p in own], dtype=np.float64).T
    steps = np.minimum(steps[index], (high - low) / 4)
    centre = np.clip(start, low + 1.5 * steps, high - 1.5 * steps)

    def shift(moved: Sequence[int], sign: int) -> None:
        for i in moved:
            own[i].assign(centre[i] + sign * steps[i])

    def around(*moved: int) -> float:
        """Return the loss one step up plus that one step down."""
        shift(moved, +1)
        up = float(loss.value(full=False))
        shift(moved, -1)
        down = float(loss.value(full=False))
        shift(moved, 0)
        return up + down

    with zfit.param.set_values(own, centre):
        base = around()
        alone = [around(i) - base for i in range(len(own))]
        rises = np.diag(alone)
        for i, j in itertools.combinations(range(len(own)), 2):
            rises[i, j] = rises[j, i] = (around(i, j) - base - alone[i] - alone[j]) / 2
    hessian[np.ix_(index, index)] = rises / np.outer(steps, steps)
    return hessian
