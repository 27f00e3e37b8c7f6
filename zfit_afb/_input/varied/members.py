"""Events beside the members of their variations, a stretch at a time."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._model.arrays import keep_heap_warm
from ..._model.common import Column, InvalidEventsError, is_number
from ..columns import Columns, Given, as_array, as_table, check_row_labels
from ..threads import in_stretches
from ..totals import S
from .variation import GENERATED, Variation, is_table, member_of

#: A stretch copies no more of the members' values than this.
MOST_VALUES = 1 << 23
_MOST_ROWS = 1 << 16
#: By variation and column: the name of one array of events × members, or one for each member.
MemberLayout = Mapping[str, Mapping[str, str | list[str]]]


class VariedChunk(NamedTuple):
    """Some rows. If they have a column ``selected``, only those count, in each member too."""

    events: Columns
    #: By variation and column: its values by row and member.
    members: Mapping[str, Mapping[str, np.ndarray]]


@dataclass(frozen=True, eq=False)
class ArrayMembers:
    """Those that a user has given as arrays."""

    #: By what a message calls each.
    given: Given
    layout: MemberLayout

    @classmethod
    def of(
        cls, variations: Mapping[str, Variation], arguments: Mapping[str, Sequence[str]]
    ) -> ArrayMembers:
        """Arrange them, given the columns of each argument that can vary."""
        given: dict[str, Column] = {}
        layout: dict[str, dict[str, str | list[str]]] = {}
        for name, variation in variations.items():
            layout[name] = {}
            for argument, members in variation.changes.items():
                if argument not in arguments:
                    raise ValueError(
                        f"the variation {name!r} changes {argument!r}, which nothing uses; it can "
                        f"change {', '.join(arguments)}"
                    )
                for column, own in _by_column(name, argument, arguments[argument], members).items():
                    if isinstance(own, list):
                        labels = [member_of(column, i, name) for i in range(len(own))]
                        given |= zip(labels, own, strict=True)
                        layout[name][column] = labels
                    else:
                        layout[name][column] = label = f"{column} of the variation {name!r}"
                        given[label] = own
        return cls(given, layout)

    @property
    def tables(self) -> list[str]:
        """The names of the arrays of events × members."""
        return [
            label
            for own in self.layout.values()
            for label in own.values()
            if isinstance(label, str)
        ]

    def converted(self, events: Columns) -> ArrayMembers:
        """Return them as NumPy arrays as long as these events, or refuse."""
        first, x = next(iter(events.items()))
        self._refuse_unwrapped(events.size)
        check_row_labels(self.given, events.labelled)
        tables = self.tables
        single = {
            label: as_array(label, values)
            for label, values in self.given.items()
            if label not in tables
        }
        given = Columns.of({first: x, **single}).without([first])
        for label in tables:
            given[label] = _table(label, self.given[label], events.size)
        return ArrayMembers(given, self.layout)

    def _refuse_unwrapped(self, size: int) -> None:
        """A list with a number for each event would pass for so many constant members."""
        for name, own in self.layout.items():
            for column, labels in own.items():
                as_many = isinstance(labels, list) and len(labels) == size > 1
                if as_many and all(is_number(self.given[label]) for label in labels):
                    raise ValueError(
                        f"{column} of the variation {name!r} is a list of members, but holds a "
                        "number for each event; if that is one member, write [values]"
                    )

    def add_up(self, events: Columns, take: Callable[[VariedChunk], S], *, threads: bool) -> S:
        """Add up over events and members that are NumPy arrays."""
        given: Mapping[str, Any] = self.given

        def stretch(rows: slice) -> S:
            def table(labels: str | list[str]) -> np.ndarray:
                if isinstance(labels, str):
                    return np.asarray(given[labels][rows])
                return np.array([given[label][rows] for label in labels]).T

            members = {
                name: {column: table(labels) for column, labels in own.items()}
                for name, own in self.layout.items()
            }
            try:
                return take(VariedChunk(events.take(rows), members))
            except InvalidEventsError as error:
                raise error.but(index=rows.start + error.index) from None

        keep_heap_warm()
        length = min(_MOST_ROWS, MOST_VALUES // max(len(given), 1))
        return in_stretches(stretch, events.size, threads=threads, length=length)


NO_MEMBERS = ArrayMembers({}, {})


def _by_column(name: str, argument: str, columns: Sequence[str], members: Any) -> dict[str, Any]:
    """Return a list of members, or an array of them, for each column of an argument."""
    if argument == GENERATED:
        return {}
    if isinstance(members, str) or (
        isinstance(members, list | tuple) and any(isinstance(each, str | None) for each in members)
    ):
        raise TypeError(
            f"{argument} of the variation {name!r} needs arrays; only files take expressions"
        )
    if not isinstance(members, list | tuple):
        if len(columns) == 1 and is_table(members):
            return {columns[0]: members}
        members = [members]
    if len(columns) == 1:
        return {columns[0]: list(members)}
    if not all(isinstance(each, list | tuple) and len(each) == len(columns) for each in members):
        raise ValueError(
            f"each member of the variation {name!r} must be a tuple of {len(columns)} arrays, as "
            f"{argument} is; or change one of {', '.join(columns)}"
        )
    return dict(zip(columns, map(list, zip(*members, strict=True)), strict=True))


def _table(label: str, values: Any, size: int) -> np.ndarray:
    table = as_table(label, values)
    if len(table) != size:
        raise ValueError(
            f"{label} has the shape {table.shape}, but must be {size:,} events × members"
        )
    return table


def columns_by_argument(names: Sequence[str], *others: str) -> dict[str, list[str]]:
    """Return what can vary: each column, each argument with several, and ``others``."""
    arguments = {name: [name] for name in (*names, *others)}
    for name in names:
        if "[" in name:
            arguments.setdefault(name.partition("[")[0], []).append(name)
    return arguments
