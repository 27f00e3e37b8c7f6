"""Functions of a result's values, as results of their own."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..._input.binning import count_bins
from ..._model.common import Array, Mask
from .. import sources
from ..binned import BinnedResult, with_results
from ..coefficients import (
    AnyResult,
    BinnedCoefficientResult,
    CoefficientResult,
    announce_any,
    first_of,
    flat,
)
from ..flags import mismatch_flags
from ..result import Result, assumed_in, origins_of, total_harm, total_yields
from ..sources import STATISTICAL, SYSTEMATIC, Source
from .budgeted import Budgeted, derived, layout_of
from .layout import Layout

#: The step for a derivative, in standard deviations.
_STEP = 0.03
#: How far, in its own errors, a quantity may bend away from its tangent within one error.
_BEND = 0.15
#: How far it may scatter about its tangent. In quadrature, that adds under a tenth to its error.
_WOBBLE = 0.45
#: So many typical fluctuations of the values are tried, and so many of them in each member.
_FLUCTUATIONS = 32
_FOR_A_MEMBER = 4


class _Functions:
    """The user's functions as one, from all values to all new quantities."""

    def __init__(self, functions: Mapping[str, Callable[[Array], Any]], layout: Layout) -> None:
        named = isinstance(functions, Mapping) and all(isinstance(name, str) for name in functions)
        if not (named and functions and all(map(callable, functions.values()))):
            raise TypeError(f"derive takes a dict of functions by name, not {functions!r:.60}")
        self.functions = functions
        self.layout = layout
        self.shapes = {name: self._one(name, layout.values).shape for name in functions}

    def _one(self, name: str, values: Array) -> Array:
        with np.errstate(all="ignore"):
            found = np.asarray(
                self.functions[name](values.reshape(self.layout.shape).copy()), float
            )
        bins = tuple(axis.size for axis in self.layout.axes)
        if found.shape not in ((), bins):
            each = f", or one for each bin in the shape {bins}" if bins else ""
            raise ValueError(
                f"the function for {name!r} must return one number{each}, not the shape "
                f"{found.shape}; give each number a function of its own"
            )
        return found

    def __call__(self, values: Array) -> Array:
        return np.concatenate([self._one(name, values).ravel() for name in self.functions])

    def near(self, step: Array) -> Array:
        """Return the quantities at the values plus a step, with NaN where they do not exist."""
        try:
            return self(self.layout.values + step)
        except (ValueError, ArithmeticError):
            return np.full(sum(map(math.prod, self.shapes.values())), np.nan)


@derived.register(Budgeted)
def _derive(result: AnyResult, functions: Mapping[str, Callable[[Array], Any]]) -> Any:
    layout = layout_of(result)
    function = _Functions(functions, layout)
    values = function(layout.values)
    covariance = layout.covariance()
    derivative = _derivative(function, np.sqrt(covariance.diagonal()), len(values))
    usable = np.isfinite(values) & np.isfinite(derivative).all(axis=1)
    derivative[~usable] = 0
    errors = sources.of_sums(layout.sources, derivative)
    steps = _fluctuations(covariance)
    bent = _bent(function, values, derivative, covariance)
    bent |= _bent_across(function, values, derivative, covariance, steps)
    bent |= _follow_members(function, values, errors, steps[:_FOR_A_MEMBER])
    parts = flat(result)
    made = iter(
        _result(value if ok else math.nan, own, parts, row, bends)
        for value, ok, own, row, bends in zip(values, usable, errors, derivative, bent, strict=True)
    )
    by_name = {
        name: [replace(next(made), _name=name) for _ in range(math.prod(shape))]
        for name, shape in function.shapes.items()
    }
    return _assembled(result, by_name, function.shapes)


def _derivative(function: _Functions, errors: Array, size: int) -> Array:
    """Return that of each quantity by each value."""
    derivative = np.zeros((size, len(errors)))
    for i in np.flatnonzero(errors > 0):
        step = _STEP * errors * (np.arange(len(errors)) == i)
        derivative[:, i] = (function.near(step) - function.near(-step)) / (2 * step[i])
    return derivative


def _bent(function: _Functions, values: Array, derivative: Array, covariance: Array) -> Mask:
    """Return which quantities leave their tangent, as the values move them by one error."""
    bent = np.zeros(len(values), bool)
    for i, row in enumerate(derivative):
        towards = covariance @ row
        if (variance := row @ towards) > 0:
            error = math.sqrt(variance)
            ends = [function.near(side * towards / error)[i] - side * error for side in (-1, 1)]
            bent[i] = not all(abs(end - values[i]) <= _BEND * error for end in ends)
    return bent


def _fluctuations(covariance: Array) -> Array:
    """Return some typical steps of all values. Their mean square is exact in each own direction."""
    strengths, directions = np.linalg.eigh(sources.correlation_of(covariance))
    root = np.sqrt(covariance.diagonal())[:, None] * directions * np.sqrt(strengths.clip(0))
    units = np.random.default_rng(0).uniform(-1, 1, (_FLUCTUATIONS, len(root)))
    return np.asarray(units / np.sqrt(np.mean(units**2, axis=0)) @ root.T)


def _bent_across(
    function: _Functions, values: Array, derivative: Array, covariance: Array, steps: Array
) -> Mask:
    """Return which quantities leave their tangent as all values fluctuate at once.

    The noise of every bin adds to a sum of squares, although each alone hardly bends it.
    """
    both_ways = np.vstack([steps, -steps])
    tangent = values + both_ways @ derivative.T
    bends = np.ma.masked_invalid([function.near(step) for step in both_ways] - tangent)
    rounding = 1e-9 * (abs(values) + np.nanmax(abs(function.layout.values), initial=0))
    errors = np.sqrt(abs(np.sum(derivative @ covariance * derivative, axis=1))) + rounding
    far = (abs(bends.mean(axis=0)) > _BEND * errors) | (bends.std(axis=0) > _WOBBLE * errors)
    return np.asarray(np.ma.filled(far, True))


def _follow_members(
    function: _Functions, values: Array, errors: list[list[Source]], fluctuations: Array
) -> Mask:
    """Put each member's exact shift in the place of its linear one; return where there is none."""
    layout = function.layout
    failed = np.zeros(len(values), bool)
    variations = [[each for each in own if each.kind == SYSTEMATIC] for own in layout.sources]
    for source, moved in sources.effects_on(variations):
        steps = np.zeros((source.shifts.shape[1], len(layout.values)))
        steps[:, moved] = source.shifts.T
        exact = np.transpose([function.near(step) - values for step in steps])
        # A function that bends makes the shifts follow the values.
        elsewhere = [
            np.transpose([function.near(step + other) for step in steps] - function.near(other))
            for other in fluctuations
        ]
        following = np.sqrt(np.mean(np.square(elsewhere - exact), axis=0))
        for i, own in enumerate(errors):
            for place in (
                k for k, each in enumerate(own) if each.rule and each.name == source.name
            ):
                if np.isfinite(exact[i]).all():
                    scatter = np.hypot(cast(Array, own[place].scatter), following[i])
                    own[place] = own[place]._replace(shifts=exact[i], scatter=scatter)
                else:
                    failed[i] = True
    return failed


def _result(
    value: float, errors: list[Source], parts: Sequence[Result], derivative: Array, bent: bool
) -> Result:
    """Return one quantity, given its derivative by each of the results."""
    used = np.flatnonzero(derivative).tolist()
    inputs = [parts[i] for i in used] or parts
    # A variation that has covered a misfit in the values may cancel in the quantity.
    harm = total_harm([parts[i] for i in used], derivative[used])
    flags = [flag for part in inputs for flag in part.flags if flag != "no_estimate"]
    flags += mismatch_flags(harm, errors)
    if math.isnan(value):
        flags = ["no_estimate"]
    elif bent:
        flags.append("nonlinear")
    # The coefficients of one bin stem from the same events.
    samples = {(origins_of(part), part.n_events): part for part in inputs}.values()
    return Result(
        float(value),
        math.nan if math.isnan(value) else sources.error_of(errors, STATISTICAL),
        n_events=0 if math.isnan(value) else sum(part.n_events for part in samples),
        method=inputs[0].method,
        physical_range=(-math.inf, math.inf),
        flags=tuple(dict.fromkeys(flags)),
        _assumed=assumed_in(inputs),
        _sources=tuple(errors),
        _harm=harm,
        _yields=total_yields(samples),
        _origins=tuple(dict.fromkeys(each for part in samples for each in origins_of(part))),
    )


def _assembled(
    source: AnyResult, results: dict[str, list[Result]], shapes: dict[str, tuple[int, ...]]
) -> Any:
    names = tuple(results)
    if not any(shapes.values()):
        return announce_any(CoefficientResult(names, tuple(own[0] for own in results.values())))
    like = first_of(source)
    assert isinstance(like, BinnedResult)
    like = replace(like, _agreement=None)
    if all(shapes.values()):
        scans = tuple(with_results(like, own) for own in results.values())
        no_tests = (None,) * count_bins(layout_of(like).axes)
        return announce_any(BinnedCoefficientResult(names, scans, no_tests))
    return {
        name: announce_any(with_results(like, own) if shapes[name] else own[0])
        for name, own in results.items()
    }
