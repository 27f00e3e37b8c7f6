"""The likelihood of a zfit loss for one fit: with its present events, and what floats now."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, partial

import numpy as np
import zfit
from zfit.core.loss import BaseLoss

from ..._model.common import Array
from .differences import Axis, Factor
from .likelihood import Dataset, Likelihood
from .splitting import Function, Tabulated, is_binned, split_of


def limits_of(parameters: Sequence[zfit.Parameter]) -> tuple[Array, Array]:
    """Return the limits, moved inwards by a rounding: ``set_value`` may refuse a limit itself."""
    limits = np.array([(float(p.lower), float(p.upper)) for p in parameters])
    margins = np.fmax(2 * np.spacing(abs(limits)), 1e-14)
    return limits[:, 0] + margins[:, 0], limits[:, 1] - margins[:, 1]


def likelihood_of(loss: BaseLoss, floating: Sequence[zfit.Parameter]) -> Likelihood:
    """Return the loss as a function of these parameters. All others keep their values."""
    split = split_of(loss)
    rows = enumerate(zip(floating, *limits_of(floating), strict=True))
    axes = {id(p): Axis(row, low, high, p.stepsize) for row, (p, low, high) in rows}

    def factor(function: Function, events: zfit.Data | None = None) -> Factor:
        own = function.parameters
        values = np.array([math.nan if id(p) in axes else float(p.value()) for p in own])
        around = (
            function.at_events(events) if isinstance(function, Tabulated) else lambda _: function
        )
        return Factor(around, values, {i: axes[id(p)] for i, p in enumerate(own) if id(p) in axes})

    datasets = []
    for rate, data, fit_range in zip(split.rates, loss.data, loss.fit_range, strict=True):
        events = data if fit_range is None else data.with_obs(fit_range)
        if rate.columns:
            rate.columns.load(events)
        made = cache(partial(factor, events=events))
        terms = [list(map(made, term)) for term in rate.terms]
        yields = list(map(made, rate.yields))
        if is_binned(loss):
            datasets.append(Dataset(terms, [], np.ravel(data.values()), None, binned=True))
            continue
        w = _weights(events)
        datasets.append(Dataset(terms, yields, w, w * w if data.has_weights else None))
        if yields and fit_range is not None:
            # zfit compares the yield with all events, also those beyond the range. They enter as
            # one more event, whose rate is the yield.
            every = _weights(data)
            beyond = np.array([[every.sum() - w.sum()], [every @ every - w @ w]])
            datasets.append(Dataset([[each] for each in yields], [], *beyond))
    return Likelihood(datasets, list(map(factor, split.constraints)))


def _weights(data: zfit.Data) -> Array:
    return np.asarray(data.weights) if data.has_weights else np.ones(int(data.num_entries))


def constant_of(loss: BaseLoss) -> float:
    """Return what zfit's full value has beside ours: Stirling's log n! for each Poisson count."""
    if is_binned(loss):
        counts = np.concatenate([np.ravel(data.values()) for data in loss.data])
    else:
        counts = np.array([_weights(data).sum() for data in loss.data if loss.is_extended])
    n = counts[counts > 1]
    return float(np.sum(n * np.log(n) - n + np.log(2 * np.pi * n) / 2))


def tolerance_scale(likelihood: Likelihood) -> float:
    """Return by how much small weights flatten the loss, so that a tolerance keeps its meaning."""
    weighted = [(each.w, each.w2) for each in likelihood.datasets if each.w2 is not None]
    return min([1.0, *(float(w2.sum() / abs(w).sum()) for w, w2 in weighted if w.any())])
