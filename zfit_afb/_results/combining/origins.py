"""Which events a result stems from, and which results therefore share errors."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ..._input.marks import Mark, share_events
from ..sources import STATISTICAL

#: A bin's lower and upper end on each axis. They are equal on a discrete one.
Ends = tuple[tuple[float, float], ...]


class Origin(NamedTuple):
    """Some events: of the data, of a simulation or of a subtracted sample."""

    #: `STATISTICAL`, `SIMULATION` or `BACKGROUND`.
    kind: str
    marks: tuple[Mark, ...]
    #: If they are one bin of those events: a name for all the bins, and its ends.
    binning: str = ""
    ends: Ends = ()
    #: Of a subtracted sample: the name of the source of error that it gives.
    name: str = ""

    def plain(self) -> tuple[object, ...]:
        """Return it as tuples, for a pickle."""
        return self.kind, [(*mark,) for mark in self.marks], *self[2:]

    @classmethod
    def from_plain(cls, kind: str, marks: list[tuple[Any, ...]], *others: Any) -> Origin:
        """Undo `plain`."""
        return cls(kind, tuple(Mark(*mark) for mark in marks), *others)


#: An origin, with the number of its result.
Placed = tuple[int, Origin]


def simulated_overlaps(results: Sequence[Sequence[Origin]]) -> Iterator[tuple[Placed, Placed]]:
    """Yield the pairs of simulated samples, in two results, that have events in common."""
    by_marks: dict[tuple[Mark, ...], list[Placed]] = defaultdict(list)
    for number, origins in enumerate(results):
        for origin in origins:
            if origin.kind != STATISTICAL:
                by_marks[origin.marks].append((number, origin))
    for marks in itertools.combinations_with_replacement(by_marks, 2):
        if share_events(*marks):
            for (i, one), (j, other) in itertools.product(*map(by_marks.__getitem__, marks)):
                apart = one.binning == other.binning and one.ends != other.ends
                if i != j and not apart:
                    yield (i, one), (j, other)


def overlaps(results: Sequence[Sequence[Origin]]) -> set[tuple[int, int]]:
    """Return the pairs of results that have data in common, the lower number first."""
    # By the events, then by how they were binned, then by bin: the results
    found: dict[int, dict[tuple[tuple[int, ...], str], dict[Ends, list[int]]]] = {}
    for number, origins in enumerate(results):
        for origin in (each for each in origins if each.kind == STATISTICAL):
            for mark in origin.marks:
                scans = found.setdefault(mark.events, defaultdict(lambda: defaultdict(list)))
                scans[mark.by, origin.binning][origin.ends].append(number)
    pairs = (pair for scans in found.values() for pair in _overlaps_between(scans))
    return {(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]}


def _overlaps_between(
    scans: dict[tuple[tuple[int, ...], str], dict[Ends, list[int]]],
) -> Iterator[tuple[int, int]]:
    """Yield the pairs among scans of the same events. The bins of one scan do not overlap."""
    for bins in scans.values():
        for numbers in bins.values():
            yield from itertools.combinations(numbers, 2)
    for one, other in itertools.combinations(scans, 2):
        for ours, theirs in itertools.product(scans[one], scans[other]):
            if not _apart(
                dict(zip(one[0], ours, strict=False)), dict(zip(other[0], theirs, strict=False))
            ):
                yield from itertools.product(scans[one][ours], scans[other][theirs])


def _apart(one: dict[int, tuple[float, float]], other: dict[int, tuple[float, float]]) -> bool:
    """Whether two bins, each with its ends by variable, can have no event in common."""
    return any(
        _below(one[by], other[by]) or _below(other[by], one[by]) for by in one.keys() & other
    )


def _below(one: tuple[float, float], other: tuple[float, float]) -> bool:
    low, high = one
    # A bin holds its lower edge but not its upper, unless it is a single value.
    return high < other[0] if low == high else high <= other[0]


def apart_sets(size: int, pairs: set[tuple[int, int]]) -> list[list[int]]:
    """Split the numbers of so many results into sets, within each of which no two overlap."""
    earlier = defaultdict(list)
    for lower, higher in pairs:
        earlier[higher].append(lower)
    set_of: list[int] = []
    for number in range(size):
        taken = {set_of[other] for other in earlier[number]}
        set_of.append(next(i for i in itertools.count() if i not in taken))
    return [[i for i in range(size) if set_of[i] == each] for each in range(max(set_of) + 1)]
