"""The one form of an error: a source, and how far each of its unit errors moves a value.

Every error, covariance and combination follows from the sources, whatever their kind.
"""

from __future__ import annotations

import math
import uuid
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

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
    #: Of a variation: what turns its members into unit errors, and a factor for those.
    rule: str = ""
    scale: float = 1.0
    #: Each shift's own error, from the finite size of the samples that the variation changes.
    noise: Array | None = None
    #: How far each shift would be off in another measurement of the same thing. Beside the noise,
    #: that holds how the shift follows the value.
    scatter: Array | None = None
    #: Whether the variation changes simulated events, whose noise other results may share.
    simulated: bool = False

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
        return self.scale * RULES[self.rule](self.shifts) if self.rule else self.shifts

    @property
    def row(self) -> str:
        """Its name in a budget."""
        return str(self.name) if self.rule else self.kind


def is_background(source: Source) -> bool:
    """Whether a source is the finite size of a subtracted sample."""
    return source.kind == SIMULATION and str(source.name).startswith(BACKGROUND)


def purity_source(shift: float) -> Source:
    """Return the source for a value that moves so far if the purity rises by its error."""
    return Source.single(PURITY, PURITY, shift)


def error_of(sources: Iterable[Source], kind: str) -> float:
    """Return the standard deviation from the sources of one kind."""
    return math.sqrt(sum([source.variance for source in sources if source.kind == kind]))


def sampling_error(sources: Sequence[Source]) -> float:
    """Return the standard deviation from the finite size of the data and of all simulations."""
    return math.hypot(error_of(sources, STATISTICAL), error_of(sources, SIMULATION))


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
    if not all(math.isclose(each.scale, first.scale) for each in same):
        raise ValueError(f"the variation {first.name!r} must have one scale wherever it stands")
    return first._replace(
        shifts=np.array([each.shifts for each in same]),
        noise=np.array([each.noise for each in same]),
        scatter=np.array([each.scatter for each in same]),
        simulated=any(each.simulated for each in same),
    )


def covariance(values: Sequence[Iterable[Source]]) -> Array:
    """Return that of several values, given the sources of each."""
    matrix = np.zeros((len(values), len(values)))
    for source, moved in effects_on(values):
        units = source.units
        matrix[np.ix_(moved, moved)] += units @ units.T
    return matrix


def correlation_of(covariance: Array) -> Array:
    """Return the correlation, with zeros for a value that has no variance."""
    errors = np.sqrt(covariance.diagonal())
    return np.asarray(covariance / np.outer(*[np.where(errors > 0, errors, 1)] * 2))


def of_sums(
    values: Sequence[Iterable[Source]], factors: Array, shared: Array | None = None
) -> list[list[Source]]:
    """Return the sources of sums of values. Each sum has a row of factors, one for each value.

    ``shared`` is the correlation of the values' simulated events. It holds for the own errors of
    shifts that come from those. All other own errors are taken as independent.
    """
    sums: list[list[Source]] = [[] for _ in factors]
    for source, moved in effects_on(values):
        reached = np.flatnonzero(factors[:, moved].any(axis=1))
        own = factors[reached][:, moved]
        if source.name is None and len(reached) > 1:  # These now share it.
            source = source._replace(name=uuid.uuid4().hex)
        fields = {"shifts": own @ source.shifts}
        if source.noise is not None and source.scatter is not None:
            correlation = shared[np.ix_(moved, moved)] if shared is not None else None
            for name, errors in (("noise", source.noise), ("scatter", source.scatter)):
                fields[name] = _added(own, errors, correlation if source.simulated else None)
        for row, number in enumerate(reached):
            rows: dict[str, Any] = {name: table[row] for name, table in fields.items()}
            sums[number].append(source._replace(**rows))
    return sums


def _added(factors: Array, errors: Array, correlation: Array | None) -> Array:
    """Return the errors of some sums by member, given those of their terms."""
    variance = factors**2 @ errors**2
    if correlation is not None:
        # Only pairs that are strongly correlated count, so that the work follows their number.
        one, other = np.nonzero(np.triu(correlation > 0.5, k=1))
        pairs = 2 * factors[:, one] * factors[:, other] * correlation[one, other]
        variance = variance + pairs @ (errors[one] * errors[other])
    return np.asarray(np.sqrt(abs(variance)))


def of_sum(values: Sequence[Iterable[Source]], factors: Array) -> list[Source]:
    """Return the sources of one such sum."""
    return of_sums(values, factors[None])[0]
