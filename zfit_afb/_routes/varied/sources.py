"""From the solution in each member to the sources of error in a route's solutions."""

from __future__ import annotations

import math

import numpy as np

from ..._input.inputs import Input
from ..._input.varied.rules import warn_of_pairs
from ..._model.common import Array, warn
from ..._model.shapes import ratio
from ..._results.solution import Solution, Solutions
from ..._results.sources import SIMULATION, STATISTICAL, SYSTEMATIC, Source, error_of
from .backgrounds import with_backgrounds
from .data import DataSums
from .equations import Equations, Moved

#: A shift must be that of a new estimate to this share of itself, or of the value's error.
_OF_ITSELF = 0.03
_OF_THE_ERROR = 0.02


def with_variations(solutions: Solutions, data: Input, equations: Equations) -> Solutions:
    """Add a source for each background and variation. One name moves all samples together."""
    if not any(isinstance(each, Solution) for each in solutions.bins):
        # The yields may show that a background has outweighed the data.
        sums = DataSums(data, equations.functions) if len(data.samples) > 1 else None
        return solutions if sums is None else with_backgrounds(solutions, sums)
    outlines = {**data.variations, **equations.own_variations}
    sizes = {name: outline.size for name, outline in outlines.items()}
    outcome = equations.solve(sizes, data)
    if outcome.sums is not None and len(data.samples) > 1:
        solutions = with_backgrounds(solutions, outcome.sums)
    backgrounds = (each for name, each in data.samples.items() if name)
    simulated = set(equations.own_variations).union(*(each.variations for each in backgrounds))
    for name, moved in outcome.moved.items():
        rule, _, _, scale = outlines[name]
        source = Source(SYSTEMATIC, name, moved.shifts, rule, scale, simulated=name in simulated)
        solutions = _with_one(solutions, source, moved, equations.reach)
    return solutions


def _with_one(solutions: Solutions, source: Source, moved: Moved, reach: float) -> Solutions:
    """Add a variation to every value, with that value's shifts."""
    name = str(source.name)
    shifts = moved.shifts
    variance = np.maximum(moved.variance, 0)
    fields = [shifts, np.sqrt(variance), np.sqrt(variance + abs(moved.following))]
    # By bin, value, field and member
    table = np.nan_to_num(fields, posinf=0, neginf=0).transpose(2, 3, 0, 1).copy()
    other = np.broadcast_to(moved.of_generator, shifts.shape)
    solved = {i: each for i, each in enumerate(solutions.bins) if isinstance(each, Solution)}
    lost = np.isnan(shifts[:, list(solved), 0]).all(axis=1)
    if lost.any():
        raise ValueError(
            f"member {lost.argmax()} of the variation {name!r} leaves no estimate: it "
            "has no events, or their sum of weights is not positive"
        )
    bins = list(solutions.bins)
    doubtful: set[int] = set()
    for i, solution in solved.items():
        members = np.flatnonzero(_is_doubtful(solution, shifts[:, i], other[:, i], reach))
        doubtful |= set(members.tolist())
        added = (source._replace(shifts=d, noise=n, scatter=s) for d, n, s in table[i])
        values = tuple(
            value._replace(sources=(*value.sources, own))
            for value, own in zip(solution.values, added, strict=True)
        )
        flags = (*solution.flags, "large_variation") if len(members) else solution.flags
        bins[i] = solution._replace(values=values, flags=tuple(dict.fromkeys(flags)))
    if doubtful:
        warn(f"member {min(doubtful)} of the variation {name!r} is too large to be followed")
    warn_of_pairs(name, source.rule, np.vstack(list(table[:, :, 0])).T)
    return solutions._replace(bins=bins)


def _is_doubtful(solution: Solution, shifts: Array, other: Array, reach: float) -> np.ndarray:
    """Return which members' shifts may not be those of a new estimate, or are missing."""
    statistical, simulated = (
        np.array([error_of(value.sources, kind) for value in solution.values])
        for kind in (STATISTICAL, SIMULATION)
    )
    largest = ratio(abs(shifts), statistical).max(axis=1)
    # What is left out is of second order in the change of the density, and can reach any value.
    per_event = statistical * math.sqrt(
        max(solution.sensitive_events or solution.effective_events, 1)
    )
    change = ratio(np.maximum(abs(shifts), abs(other)), per_event).max(axis=1)
    doubt = np.outer(_OF_ITSELF * (change / reach) ** 2 * largest, statistical)
    allowed = np.maximum(_OF_ITSELF * abs(shifts), _OF_THE_ERROR * np.hypot(statistical, simulated))
    return np.asarray(~(doubt <= allowed).all(axis=1))
