"""The finite size of subtracted backgrounds, as sources of error beside that of the data."""

from __future__ import annotations

import numpy as np

from ..._model.arrays import name_for
from ..._model.common import Array
from ..._results.flags import FEW_EVENTS
from ..._results.intervals import Evidence
from ..._results.solution import Solution, Solutions
from ..._results.sources import BACKGROUND, SIMULATION, STATISTICAL, Source
from ..._systems.solver import square_root
from .data import DataSums


def with_backgrounds(solutions: Solutions, sums: DataSums, by_sums: Array) -> Solutions:
    """Split each statistical error, which the route took from all events, by sample.

    ``by_sums`` is as in `Outcome`.
    """
    roots = {name: np.array(list(map(square_root, own))) for name, own in sums.spreads.items()}
    bins = list(solutions.bins)
    for m, solution in enumerate(bins):
        if not isinstance(solution, Solution):
            continue
        reached = slice(None) if by_sums.ndim == 4 else slice(m, m + 1)
        own = by_sums[m].reshape(len(solution.values), -1, by_sums.shape[-1])
        data, *backgrounds = (
            np.einsum("vij,iju->viu", own, root[reached]).reshape(len(own), -1)
            for root in roots.values()
        )
        # Results share the errors of the same simulated events, however these were scaled.
        names = [
            BACKGROUND + name_for(each[reached], np.array(own.shape[1:]))
            for each in sums.digests.values()
        ]
        values = []
        for v, value in enumerate(solution.values):
            sources = [
                s._replace(shifts=data[v]) if s.kind == STATISTICAL else s for s in value.sources
            ]
            sources += [
                Source(SIMULATION, n, d[v]) for n, d in zip(names[1:], backgrounds, strict=True)
            ]
            # The test behind exact intervals knows only one kind of event.
            values.append(value._replace(sources=_joined(sources), evidence=Evidence()))
        needed = max(solution.events_needed, FEW_EVENTS)
        bins[m] = solution._replace(values=tuple(values), events_needed=needed)
    return solutions._replace(bins=bins)


def _joined(sources: list[Source]) -> tuple[Source, ...]:
    """Add those of one name, as when the same files serve as two backgrounds."""
    found: dict[object, Source] = {}
    for source in sources:
        other = found.get((source.kind, source.name))
        shifts = source.shifts if other is None else source.shifts + other.shifts
        found[source.kind, source.name] = source._replace(shifts=shifts)
    return tuple(found.values())
