"""The one form of an error: a source, and how far each of its unit errors moves a value.

Every error, covariance and combination follows from the sources, whatever their kind.
"""

from __future__ import annotations

import math
import uuid
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._input.varied.rules import RULES
from .._model.common import Array

#: The kinds of source: the events themselves, the purity, simulated events or a map of them, and
#: variations.
STATISTICAL = "statistical"
PURITY = "purity"
SIMULATION = "simulation"
SYSTEMATIC = "systematic"
#: Starts the name of a source that is the finite size of a subtracted sample.
BACKGROUND = "background "
#: What each is called in print. A result's dict has each as ``KIND_error``.
KINDS = {STATISTICAL: "stat", PURITY: "purity", SIMULATION: "simulation", SYSTEMATIC: "syst"}


class Source(NamedTuple):
    """Some independent errors of unit size, or the members of a variation; and what they do."""

    kind: str
    #: Values whose sources have the same kind and name share those errors, unit by unit. ``None``
    #: is for errors that no other value has.
    name: Hashable
    #: How far the value moves, by unit error or by member. For several values, a row for each.
    shifts: Array
    #: Of a variation: what turns its members into unit errors, and each shift's own error.
    rule: str = ""
    noise: Array | None = None
    #: How far each shift follows the value, if that is known.
    slopes: Array | None = None

    @classmethod
    def single(cls, kind: str, name: Hashable, shift: float) -> Source:
        """Return a source of one unit error."""
        return cls(kind, name, np.array([shift]))

    @property
    def variance(self) -> float:
        """What it adds to that of a single value."""
        units = self.units
        return float(units.dot(units))

    @property
    def units(self) -> Array:
        """The shifts by independent unit error."""
        return RULES[self.rule](self.shifts) if self.rule else self.shifts

    def at(self, distance: float) -> Source:
        """Return it for a value that lies so far from its own."""
        if self.slopes is None:
            return self
        return self._replace(shifts=self.shifts + self.slopes * distance)

    @property
    def row(self) -> str:
        """Its name in a budget."""
        return str(self.name) if self.rule else self.kind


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

    #: With a row for each of the values that it moves, which have these numbers.
    source: Source
    moved: list[int]


def effects_on(values: Sequence[Iterable[Source]]) -> list[Effect]:
    """Group by source, given the sources of each of several values."""
    groups: dict[Hashable, dict[int, Source]] = {}
    for number, sources in enumerate(values):
        for source in sources:
            key = object() if source.name is None else (source.kind, source.name)
            groups.setdefault(key, {})[number] = source
    return [Effect(_stacked(list(group.values())), list(group)) for group in groups.values()]


def _stacked(same: list[Source]) -> Source:
    first = same[0]
    if not first.rule:
        return first._replace(shifts=np.array([each.shifts for each in same]))
    if len(forms := {f"{len(each.shifts)} by {each.rule!r}" for each in same}) > 1:
        raise ValueError(
            f"the variation {first.name!r} must have one rule and one number of members wherever "
            f"it stands, but has {' and '.join(sorted(forms))}"
        )
    shifts = np.array([each.shifts for each in same])
    return first._replace(shifts=shifts, noise=np.array([each.noise for each in same]), slopes=None)


def covariance(values: Sequence[Iterable[Source]]) -> Array:
    """Return that of several values, given the sources of each."""
    matrix = np.zeros((len(values), len(values)))
    for source, moved in effects_on(values):
        units = source.units
        matrix[np.ix_(moved, moved)] += units @ units.T
    return matrix


def of_sums(values: Sequence[Iterable[Source]], factors: Array) -> list[list[Source]]:
    """Return the sources of sums of values. Each sum has a row of factors, one for each value."""
    sums: list[list[Source]] = [[] for _ in factors]
    for source, moved in effects_on(values):
        reached = np.flatnonzero(factors[:, moved].any(axis=1))
        own = factors[reached][:, moved]
        if source.name is None and len(reached) > 1:  # These now share it.
            source = source._replace(name=uuid.uuid4().hex)
        shifts = own @ source.shifts
        # The values' own errors are taken as independent.
        noise = None if source.noise is None else np.sqrt(own**2 @ source.noise**2)
        for row, number in enumerate(reached):
            own_noise = None if noise is None else noise[row]
            sums[number].append(source._replace(shifts=shifts[row], noise=own_noise))
    return sums


def of_sum(values: Sequence[Iterable[Source]], factors: Array) -> list[Source]:
    """Return the sources of one such sum."""
    return of_sums(values, factors[None])[0]
