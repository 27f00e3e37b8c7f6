"""Recognising events that have been seen before, by the first few of each chunk."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .columns import Columns

#: A mark takes so many events, which are looked for among so many.
_TAKEN = 8
_SEARCHED = 4096
#: An input keeps the marks of no more chunks than this.
MOST = 8
#: The mark of simulated events lists so many, of which so many in common are no accident.
_LISTED = 512
_IN_COMMON = 8


class Mark(NamedTuple):
    """Numbers that only a chunk which starts with the same events gets."""

    events: int
    #: For each axis, one for the variable that it bins in.
    by: tuple[int, ...] = ()
    #: Of simulated events: the first angle of some that are selected, as `listed` gives it.
    selected: bytes = b""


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


def joined(one: tuple[Mark, ...], other: tuple[Mark, ...]) -> tuple[Mark, ...]:
    """Return the marks of two stretches of events. The first mark lists events of both."""
    if not (one and other and (one[0].selected or other[0].selected)):
        return (one + other)[:MOST]
    both = listed(np.frombuffer(one[0].selected + other[0].selected, np.float32))
    rest = (mark._replace(selected=b"") for mark in (*one[1:], *other))
    return (one[0]._replace(selected=both), *rest)[:MOST]


def selected_in(chunk: Columns) -> bytes:
    """Return `Mark.selected`. An event of no weight is not selected."""
    angles = next(iter(chunk.values()))
    # Mostly a narrow window holds enough events, which spares a look at the other columns.
    for window in (8 * _LISTED / chunk.size, np.inf):
        rows = np.flatnonzero(abs(angles) < window)
        for name in chunk.keys() & {"selected", "weights", "scale_factors"}:
            rows = rows[chunk[name][rows] != 0]
        if len(rows) >= _LISTED:
            break
    return listed(angles[rows])


def listed(angles: np.ndarray) -> bytes:
    """Return those of some angles that lie closest to 0.

    Which these are depends neither on the events' order nor on the other events' selection, and
    there single precision has the most digits to tell two events apart.
    """
    if len(angles) > _LISTED:
        angles = angles[np.argpartition(abs(angles), _LISTED)[:_LISTED]]
    return np.sort(angles.astype(np.float32)).tobytes()


@lru_cache(maxsize=256)
def share_events(one: tuple[Mark, ...], other: tuple[Mark, ...]) -> bool:
    """Whether two selections of simulated events have some in common.

    If their lists cannot tell, as when the angles are coarsely rounded, any two of one sample do.
    """
    lists = [
        np.frombuffer(marks[0].selected if marks else b"", np.float32) for marks in (one, other)
    ]
    # Each list is complete only as far as it reaches.
    reach = min(abs(each).max(initial=0) if len(each) == _LISTED else np.inf for each in lists)
    lists = [each[abs(each) <= reach] for each in lists]
    ours, theirs = map(np.unique, lists)
    # The repeats within each list show how often two events agree by chance.
    enough = _IN_COMMON + 6 * (sum(map(len, lists)) - len(ours) - len(theirs))
    if len(np.intersect1d(ours, theirs, assume_unique=True)) >= enough:
        return True
    telling = min(len(ours), len(theirs)) >= 4 * enough
    return not telling and not {m.events for m in one}.isdisjoint(m.events for m in other)
