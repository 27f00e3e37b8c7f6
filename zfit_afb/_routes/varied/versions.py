"""The rows of a chunk as each member has them: in which bin, with which functions and weights."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._input.binning import Axes
from ..._input.columns import Columns
from ..._input.passes import ROW, Pass
from ..._input.screen import DROP_REMEDY, refuse
from ..._input.varied.members import VariedChunk
from ..._input.varied.variation import WEIGHTS, member_of
from ..._model.common import Array, Invalid, InvalidEventsError

#: The bin of a row that is not used.
NOWHERE = -1
#: Stands in place of a variation's name.
NOMINAL = ""
_REMEDY = "A member must have a value for every event that is used"


class Located(NamedTuple):
    """What a pass makes of each row, for a weight of 1."""

    bins: np.ndarray
    #: By function and row, with zeros in a row that is not used.
    functions: Array


def locate(one: Pass[Any], size: int, events: Columns, axes: Axes, invalid: Invalid) -> Located:
    """Run a pass whose ``take`` returns so many functions of each event, and not their sums."""
    found = Located(np.full(events.size, NOWHERE), np.zeros((size, events.size)))

    def keep(number: int, block: Columns) -> None:
        rows = block.pop(ROW).astype(np.intp)
        found.bins[rows] = number
        for row, values in zip(found.functions, one.take(number, block), strict=True):
            row[rows] = values

    numbered = Columns(events.without(WEIGHTS), **{ROW: np.arange(events.size, dtype=np.float64)})
    replace(one, take=keep, kernel=None, heavy=False).run(numbered, axes, invalid)
    return found


class Version(NamedTuple):
    """Some members of a variation that have the same events, but for their weights."""

    name: str
    numbers: range
    #: ``None`` if they are the nominal ones.
    events: Columns | None
    #: By row and member; or by row, if the members share them.
    weights: Mapping[str, np.ndarray]

    @property
    def members(self) -> slice:
        """Its place among those of the variation."""
        return slice(self.numbers.start, self.numbers.stop)

    def scaled(self, column: str, rows: np.ndarray) -> Array:
        """Return a column of `WEIGHTS` in some rows that use it, by row and member."""
        given = self.weights.get(column)
        if given is None:
            return np.ones((len(rows), 1))
        values: Array = (
            (given.take(rows, 0) if given.flags.c_contiguous else given[rows])
            .astype(np.float64, copy=False)
            .reshape(len(rows), -1)
        )
        if not np.isfinite(values.sum()) and (bad := ~np.isfinite(values)).any():
            member = int(bad.any(axis=0).argmax())
            name = member_of(column, self.numbers[member], self.name)
            try:
                refuse(name, values[:, member], bad[:, member], "missing or not finite", _REMEDY)
            except InvalidEventsError as error:
                raise error.but(index=int(rows[error.index])) from None
        return values

    def blamed(self, error: InvalidEventsError) -> InvalidEventsError:
        """Return an error in its events, with the member's name."""
        name = member_of(error.name, self.numbers[0], self.name)
        return error.but(name=name, remedy=error.remedy.replace(DROP_REMEDY, _REMEDY))


def nominal_weights(events: Columns, column: str) -> Array | float:
    """Return a column of `WEIGHTS`, with 0 where it is not valid: the estimate left those out."""
    if column not in events:
        return 1.0
    return np.nan_to_num(events[column].astype(np.float64), posinf=0, neginf=0)


def nominal_version(chunk: VariedChunk) -> Version:
    """Return the events as they are."""
    weights = {name: chunk.events[name] for name in WEIGHTS if name in chunk.events}
    return Version(NOMINAL, range(1), None, weights)


def versions_of(chunk: VariedChunk, sizes: Mapping[str, int]) -> Iterator[Version]:
    """Yield one for each variation of the weights, and one for each member of any other."""
    nominal = nominal_version(chunk).weights
    weightless = {column: np.flatnonzero(values == 0) for column, values in nominal.items()}
    for name, size in sizes.items():
        changed = chunk.members.get(name, {})
        if any(map(len, weightless.values())):
            changed = _filled_where_weightless(changed, chunk.events, weightless)
        weights = {**nominal, **{key: changed[key] for key in WEIGHTS if key in changed}}
        if set(changed) <= set(WEIGHTS):
            yield Version(name, range(size), None, weights)
            continue
        for number in range(size):
            events = Columns(chunk.events, **{key: x[:, number] for key, x in changed.items()})
            own = {key: events[key] for key in WEIGHTS if key in events}
            yield Version(name, range(number, number + 1), events, own)


def _filled_where_weightless(
    members: Mapping[str, np.ndarray], events: Columns, weightless: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Give members the nominal value where they have none, in events that weigh nothing.

    A ratio of weights is 0/0 there. ``weightless`` has the rows in which each of `WEIGHTS` is 0.
    """
    filled = dict(members)
    # The weights come first, since a member that gives an event a weight needs its other values.
    for column in sorted(members, key=lambda column: column != "weights"):
        rows = weightless.get("weights", np.empty(0, np.intp))
        if column == "scale_factors":
            rows = np.union1d(rows, weightless.get(column, rows))
        missing = np.isnan(members[column][rows].astype(np.float64))
        if column not in WEIGHTS and "weights" in members:
            missing &= filled["weights"][rows] == 0
        if missing.any():
            nominal = events[column][rows, None] if column in events else 1.0
            filled[column] = table = members[column].astype(np.float64)
            table[rows] = np.where(missing, nominal, table[rows])
    return filled


def tuned(weights: Array, tuning: Array, changes: Array) -> Array:
    """Let weights by row and member stand also for the change of the test functions.

    ``tuning`` is a `Choice`'s, by coefficient and row. ``changes`` are by member and coefficient.
    """
    factors: Array = tuning.T @ changes.T
    factors += 1
    factors *= weights
    return factors
