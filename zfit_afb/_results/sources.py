"""The one form of an error: a source, and how far each of its unit errors moves a value.

Every error, covariance and combination follows from the sources, whatever their kind.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._model.common import Array

#: The kinds of source: the events themselves, the purity, and simulated events or a map of them.
STATISTICAL = "statistical"
PURITY = "purity"
SIMULATION = "simulation"
#: What each is called in print. A result's dict has each as ``KIND_error``.
KINDS = {STATISTICAL: "stat", PURITY: "purity", SIMULATION: "simulation"}


class Source(NamedTuple):
    """Some independent errors of unit size, and what they do."""

    kind: str
    #: Values whose sources have the same kind and name share those errors, unit by unit. ``None``
    #: is for errors that no other value has.
    name: Hashable
    #: How far the value moves, by unit error. For several values there is a row for each.
    shifts: Array

    @classmethod
    def single(cls, kind: str, name: Hashable, shift: float) -> Source:
        """Return a source of one unit error."""
        return cls(kind, name, np.array([shift]))

    @property
    def variance(self) -> float:
        """What it adds to that of a single value."""
        return float(self.shifts @ self.shifts)


def purity_source(shift: float) -> Source:
    """Return the source for a value that moves so far if the purity rises by its error."""
    return Source.single(PURITY, PURITY, shift)


def error_of(sources: Iterable[Source], kind: str) -> float:
    """Return the standard deviation from the sources of one kind."""
    return math.sqrt(sum([source.variance for source in sources if source.kind == kind]))


def resized(sources: Sequence[Source], kind: str, error: float) -> list[Source]:
    """Return the sources, with those of one kind scaled to give this error."""
    present = error_of(sources, kind)
    if not present > 0:
        others = [source for source in sources if source.kind != kind]
        return [Source.single(kind, None, error), *others]
    return [
        source._replace(shifts=source.shifts * (error / present)) if source.kind == kind else source
        for source in sources
    ]


class Effect(NamedTuple):
    """What one source does to several values."""

    #: As the first of those values has it.
    source: Source
    #: The numbers of the values that it moves, and a row of shifts for each.
    moved: list[int]
    shifts: Array


def effects_on(values: Sequence[Iterable[Source]]) -> list[Effect]:
    """Group by source, given the sources of each of several values."""
    groups: dict[Hashable, list[tuple[int, Source]]] = {}
    for number, sources in enumerate(values):
        for source in sources:
            key = object() if source.name is None else (source.kind, source.name)
            groups.setdefault(key, []).append((number, source))
    return [
        Effect(group[0][1], [i for i, _ in group], np.array([source.shifts for _, source in group]))
        for group in groups.values()
    ]


def covariance(values: Sequence[Iterable[Source]]) -> Array:
    """Return that of several values, given the sources of each."""
    matrix = np.zeros((len(values), len(values)))
    for _, moved, shifts in effects_on(values):
        matrix[np.ix_(moved, moved)] += shifts @ shifts.T
    return matrix


def of_sum(values: Sequence[Iterable[Source]], factors: Array) -> tuple[Source, ...]:
    """Return the sources of a sum of values, each multiplied by its factor."""
    return tuple(
        source._replace(shifts=factors[moved] @ shifts)
        for source, moved, shifts in effects_on(values)
    )
