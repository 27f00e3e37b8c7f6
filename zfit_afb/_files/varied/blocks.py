"""A block of rows beside its members: new weights where that is all, and else a new selection."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._expressions.expressions import Expression
from ..._expressions.values import ColumnError, Values
from ..._input.columns import Columns
from ..._input.varied.members import VariedChunk
from ..._input.varied.variation import WEIGHTS
from ..._model.common import Mask
from ..._readers.tables import Chunk
from .alternatives import Alternatives, Change, unused
from .snapshots import check_mask_is_varied


class Factor(NamedTuple):
    """An expression that is a factor of some weights, with the columns that it sees."""

    expression: Expression
    columns: Mapping[str, Values]
    #: The rows in which it needs a clear meaning, and the columns that no change reaches.
    used: Mask | None
    fixed: Collection[str] = ()

    def values(self, block: Chunk, change: Change) -> np.ndarray:
        """Return them under a change, with NaN where a list lacks an entry."""
        own = [name for name in change.columns if name not in self.fixed]
        change = change.only(block.reaching(own, self.expression.names))
        columns = {**self.columns, **change.of_file(block), **change.of_pair(block, self.columns)}
        several = change.number is None and change.columns
        shape = (change.alternatives.outline.size, block.size) if several else block.size
        return self.expression(columns, shape, self.used)


class Evaluation(NamedTuple):
    """What a block's rows are as events."""

    #: All of them, with the column ``selected``.
    events: Columns
    #: Those of each column of weights, beside the block's own weight.
    factors: Mapping[str, Sequence[Factor]]
    #: The file's columns that all else depends on.
    placing: Collection[str]
    #: The rows that are no events at all.
    ignored: Mask | None = None


class Normalisation(NamedTuple):
    """The variation of a whole sample's rate."""

    name: str
    error: float

    def added_to(self, chunk: VariedChunk) -> VariedChunk:
        """Return a chunk with its one member too."""
        weights = np.full(chunk.events.size, 1 + self.error) * chunk.events.get("weights", 1)
        return chunk._replace(members={**chunk.members, self.name: {"weights": weights[:, None]}})


#: Evaluates a block, nominally or for one member.
Evaluate = Callable[[Chunk, Change | None], Evaluation]


def weights_under(change: Change, block: Chunk, nominal: Evaluation) -> dict[str, np.ndarray]:
    """Return the columns of weights that a change reaches."""
    found = {}
    for column, factors in nominal.factors.items():
        if any(block.reaching(change.columns, each.expression.names) for each in factors):
            first, *others = (each.values(block, change) for each in factors)
            if column == "weights" and block.weight != 1:
                others.append(np.array(block.weight))
            with np.errstate(all="ignore"):  # What is not finite is refused later, with its row.
                found[column] = math.prod(others, start=first)
    return found


def with_members(
    block: Chunk, evaluate: Evaluate, variations: Collection[Alternatives]
) -> tuple[VariedChunk, np.ndarray | None]:
    """Return the events and their members, and their rows unless they are all."""
    nominal = evaluate(block, None)
    members = {each.name: _members(block, evaluate, nominal, each) for each in variations}
    if nominal.ignored is None or not nominal.ignored.any():
        return VariedChunk(nominal.events, members), None
    rows = np.flatnonzero(~nominal.ignored)
    for own in members.values():
        own |= {column: table[rows] for column, table in own.items()}
    return VariedChunk(nominal.events.take(rows), members), rows


def _members(
    block: Chunk, evaluate: Evaluate, nominal: Evaluation, variation: Alternatives
) -> dict[str, np.ndarray]:
    """Return the columns of the events that change, by row and member."""
    columns = list(variation.formulas)
    in_weights = [
        name for own in nominal.factors.values() for f in own for name in f.expression.names
    ]
    for column in columns:
        if not block.reaching([column], [*nominal.placing, *in_weights]):
            raise ColumnError(unused(variation.name, column))
    every = Change(variation, None, columns)
    numbers = range(variation.outline.size)
    each: Sequence[Mapping[str, np.ndarray]]
    if block.reaching(columns, nominal.placing):
        check_mask_is_varied(variation, nominal.placing)
        used = nominal.events["selected"]
        for name in nominal.events.keys() & WEIGHTS:
            used = used & (nominal.events[name] != 0)
        each = [evaluate(block, every._replace(number=i, used=used)).events for i in numbers]
    elif (
        all(isinstance(block.columns.get(name), np.ndarray) for name in columns)
        and not block.formulas
    ):
        return {name: table.T for name, table in weights_under(every, block, nominal).items()}
    else:
        each = [weights_under(every._replace(number=i), block, nominal) for i in numbers]
    return {name: np.array([own[name] for own in each]).T for name in each[0]}
