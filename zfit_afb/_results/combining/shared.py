"""Errors that the parts of a combination share, to a degree that is not known.

Such a correlation has no say in the weights, and counts as complete in the error of the mean.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from ..._model.common import Array
from .. import sources
from ..result import Result, origins_of
from ..sources import SIMULATION, STATISTICAL, Source, is_background
from .means import Errors
from .origins import Origin, apart_sets, overlaps, simulated_overlaps

#: The pairs of parts whose correlation is not known, and which sources that concerns.
_Unknown = tuple[set[tuple[int, int]], Callable[[Source], bool]]


def fully_correlated(
    summed: list[Source], parts: Sequence[Result], errors: Errors, shares: Array
) -> list[Source] | None:
    """Return a mean's sources as large as they can be, or ``None`` if they are known."""
    unknown = list(_unknown([origins_of(part) for part in parts], errors))
    for pairs, concerns in unknown:
        own = [list(filter(concerns, each)) for each in errors]
        bound = sum(
            _size(sources.of_sum([own[i] for i in apart], shares[apart]))
            for apart in apart_sets(len(parts), pairs)
        )
        factor = max(bound / (_size(list(filter(concerns, summed))) or np.inf), 1.0)
        summed = [s._replace(shifts=s.shifts * factor) if concerns(s) else s for s in summed]
    return summed if unknown else None


def _size(some: Sequence[Source]) -> float:
    return float(np.sqrt(sum(source.variance for source in some)))


def _unknown(origins: Sequence[Sequence[Origin]], errors: Errors) -> Iterator[_Unknown]:
    """Parts whose sources have the same names are correlated in a known way."""
    of_data = [{s.name for s in own if s.kind == STATISTICAL} for own in errors]
    pairs = {(i, j) for i, j in overlaps(origins) if None in of_data[i] or of_data[i] != of_data[j]}
    if pairs:
        yield pairs, lambda source: source.kind == STATISTICAL
    of_detector = [
        {s.name for s in own if s.kind == SIMULATION and not is_background(s)} for own in errors
    ]
    pairs = set()
    names: set[object] = set()
    for (i, one), (j, other) in simulated_overlaps(origins):
        ours = {one.name} if one.name else of_detector[i]
        theirs = {other.name} if other.name else of_detector[j]
        if ours != theirs:
            pairs.add((min(i, j), max(i, j)))
            names |= ours | theirs
    if pairs:
        yield pairs, partial(_is_among, names)


def _is_among(names: set[object], source: Source) -> bool:
    return source.kind == SIMULATION and source.name in names


def simulated_correlation(parts: Sequence[Result], errors: Errors, which: np.ndarray) -> Array:
    """Return how far the parts follow the same simulated events, given what each measures."""
    simulated = [[source for source in own if source.kind == SIMULATION] for own in errors]
    correlation = sources.correlation_of(sources.covariance(simulated))
    for number in range(which.max() + 1):
        own = np.flatnonzero(which == number).tolist()
        for pairs, concerns in _unknown(
            [origins_of(parts[i]) for i in own], [errors[i] for i in own]
        ):
            for i, j in ((own[one], own[other]) for one, other in pairs):
                # The errors that are concerned count as fully correlated.
                shares = [
                    _size(list(filter(concerns, simulated[k]))) / (_size(simulated[k]) or 1)
                    for k in (i, j)
                ]
                correlation[i, j] = correlation[j, i] = max(np.prod(shares), correlation[i, j])
    return correlation
