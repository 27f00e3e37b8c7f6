"""The finite size of subtracted backgrounds, as sources of error beside that of the data.

A route takes its statistical error from all events, the subtracted ones too, with all that it does
for small samples. Each background's part is taken out of that error, and becomes a source of its
own. So the total stays as the route gave it.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ..._model.arrays import name_for, rounded_name
from ..._model.common import Array
from ..._model.shapes import ratio
from ..._results.flags import FEW_EVENTS
from ..._results.solution import DATA, Solution, Solutions
from ..._results.sources import BACKGROUND, SIMULATION, STATISTICAL, Source
from ..._systems.solver import square_root
from .data import DILUTIONS, EVENTS, SQUARED_WEIGHT, WEIGHT, DataSums


def with_backgrounds(solutions: Solutions, sums: DataSums) -> Solutions:
    """Split each statistical error by sample, and state what each sample weighs."""
    solved = {m: each for m, each in enumerate(solutions.bins) if isinstance(each, Solution)}
    n_bins, n_sums = sums.nominal.shape
    roots = {name: np.array(list(map(square_root, own))) for name, own in sums.spreads.items()}
    del roots[DATA]
    bins = list(solutions.bins)
    # Beside a simulation all bins follow the same sums, and else each follows its own.
    mixed = any(each.true_bins for each in solved.values())
    for group in [list(solved)] if mixed else [[m] for m in solved]:
        reached = slice(0, n_bins) if mixed else slice(group[0], group[0] + 1)
        values = [value for m in group for value in solved[m].values]
        # By value, measured bin and sum
        derivative = np.reshape([solved[m].derivative for m in group], (len(values), -1, n_sums))
        names = _names(sums, reached, solutions.method)
        # The same events may serve as two backgrounds.
        shifts: dict[str, Array] = {}
        for sample, name in names.items():
            own = np.einsum("vij,iju->viu", derivative, roots[sample][reached])
            shifts[name] = shifts.get(name, 0) + own.reshape(len(values), -1)
        whole = [s.shifts for value in values for s in value.sources if s.kind == STATISTICAL]
        parts = (np.einsum("vij,iju->viu", derivative, root[reached]) for root in roots.values())
        of_data = _without(np.array(whole), np.hstack(list(parts)).reshape(len(values), -1))
        split = iter(
            value._replace(
                sources=(
                    *(
                        s._replace(shifts=of_data[v]) if s.kind == STATISTICAL else s
                        for s in value.sources
                    ),
                    *(Source(SIMULATION, name, own[v]) for name, own in shifts.items()),
                )
            )
            for v, value in enumerate(values)
        )
        for m in group:
            bins[m] = solved[m]._replace(
                values=tuple(next(split) for _ in solved[m].values),
                events_needed=max(solved[m].events_needed, FEW_EVENTS),
                subtracted=tuple((name, sums.marks[sample]) for sample, name in names.items()),
            )
    yields = {
        name: (own[:, WEIGHT] * (1 if name == DATA else -1) + 0.0).tolist()
        for name, own in sums.digests.items()
    }
    return solutions._replace(bins=bins, yields=yields)


def _without(whole: Array, part: Array) -> Array:
    """Return shifts whose covariance is that of the whole less that of a part. Rows are values.

    With L the whole and P the part, L·Lᵀ - P·Pᵀ = L·(1 - Q·Qᵀ)·Lᵀ for Q = L⁺·P.
    """
    q = np.linalg.pinv(whole, rcond=1e-10) @ part
    return np.asarray(whole @ square_root(np.eye(len(q)) - q @ q.T))


def _names(sums: DataSums, reached: slice, method: str) -> dict[str, str]:
    """Return the name of each sample's source. Only the same events under the same weights get it.

    A common factor of the weights, such as a luminosity, makes no difference.
    """
    of_events = {}
    of_weights: dict[str, set[str]] = defaultdict(set)
    for sample, digest in sums.digests.items():
        if sample != DATA:
            own = digest[reached]
            total = own.sum(axis=0)
            events = of_events[sample] = name_for(own[:, : DILUTIONS + 1].round(3))
            unevenness = ratio(total[SQUARED_WEIGHT] * total[EVENTS], total[WEIGHT] ** 2)
            of_weights[events].add(rounded_name(unevenness))
    return {
        sample: f"{BACKGROUND}{method} {events} {'+'.join(sorted(of_weights[events]))}"
        for sample, events in of_events.items()
    }
