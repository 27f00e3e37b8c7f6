"""Recognising events that have been seen before, by the first few of each chunk."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .columns import Columns

#: A mark takes so many events, which are looked for among so many.
_TAKEN = 8
_SEARCHED = 4096
#: An input keeps the marks of no more chunks than this.
MOST = 8


class Mark(NamedTuple):
    """Numbers that only a chunk which starts with the same events gets."""

    events: int
    #: For each axis, one for the variable that it bins in.
    by: tuple[int, ...] = ()


def marks_of(chunk: Columns, by: Sequence[str]) -> tuple[Mark, ...]:
    """Return the chunk's mark, or none if other events could have the same by chance.

    It takes the size of the first angle, so that cos θ and C·cos θ give the same. An event of no
    weight does not count, since such weights may pick different events out of one array.
    """
    angle = next(iter(chunk.values()))
    rows: slice | np.ndarray = slice(_TAKEN)
    sizes = list(map(abs, angle[rows].tolist()))
    weights = chunk.get("weights")
    if not sum(sizes) < np.inf or (weights is not None and not weights[rows].all()):
        counted = np.isfinite(angle[:_SEARCHED])
        if weights is not None:
            counted &= weights[:_SEARCHED] != 0
        rows = np.flatnonzero(counted)[:_TAKEN]
        sizes = list(map(abs, angle[rows].tolist()))
    if not is_telling(sizes):
        return ()
    if weights is not None and _is_sorted(angle[rows].tolist()):
        # They may be the centres of bins, which samples share, with the contents as weights.
        sizes += weights[rows].tolist()
    # The hash of a NaN differs from one to the next.
    variables = (np.nan_to_num(chunk[name][rows]).tolist() for name in by)
    return (Mark(hash(tuple(sizes)), tuple(hash(tuple(values)) for values in variables)),)


def is_telling(values: Sequence[float]) -> bool:
    """Whether numbers vary enough that another sample will not have just the same."""
    return len(values) >= _TAKEN and len(set(values)) >= _TAKEN / 2


def _is_sorted(values: list[float]) -> bool:
    return sorted(values) in (values, values[::-1])
