"""Sums over the rows that lie in the same bins, for many members at once."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..._model.common import Additive, Array
from .versions import NOWHERE

T = TypeVar("T")
#: So many values of the members stay in the processor's cache.
_VALUES = 1 << 16


@dataclass
class ByKey(Additive, Generic[T]):
    """Sums by a variation's name, some of its members and some bins. A chunk has only some."""

    sums: dict[Any, T] = field(default_factory=dict)

    def add(self, key: Hashable, sums: Any) -> None:
        """Add some to those of their key."""
        self.sums[key] = self.sums[key] + sums if key in self.sums else sums

    def of_variation(self, name: str) -> Iterator[tuple[slice, list[int], T]]:
        """Yield the members, the bins and the sums."""
        for (variation, numbers, *bins), sums in self.sums.items():
            if variation == name:
                yield slice(numbers.start, numbers.stop), bins, sums

    def __add__(self, other: ByKey[T]) -> ByKey[T]:
        total = ByKey(dict(self.sums))
        for key, sums in other.sums.items():
            total.add(key, sums)
        return total


def groups(
    bins: Sequence[np.ndarray], members: int
) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """Yield the rows that agree in all these bins, in blocks, but for those that are in none."""
    code = np.zeros(len(bins[0]), np.int64)
    for each in {id(each): each for each in bins}.values():
        code = code * (each.max(initial=0) + 2) + (each - NOWHERE)
    # NumPy sorts keys of one or two bytes in linear time.
    code = code.astype(np.min_scalar_type(code.max(initial=0)))
    order = np.argsort(code, kind="stable")
    ordered = code[order]
    starts = np.flatnonzero(ordered != np.append(0, ordered[:-1])).tolist()
    step = min(max(_VALUES // members, 64), 1 << 14)
    for start, stop in zip(starts, [*starts[1:], len(order)], strict=False):
        key = tuple(int(each[order[start]]) for each in bins)
        for first in range(start, stop, step):
            yield key, order[first : min(first + step, stop)]


class Share(NamedTuple):
    """What each row adds to some sums in each member: functions of the row, times a weight."""

    #: By function and row; and by row and member, or ``None`` if the rows add nothing.
    functions: Array
    weights: Array | None


@dataclass
class Gram(Additive):
    """With z the shares of a row in some members, and n its nominal ones."""

    #: Σ z, Σ z·zᵀ and Σ z·nᵀ, each by member; and Σ n·nᵀ and Σ n.
    total: Array
    varied: Array
    mixed: Array
    nominal: Array
    nominal_total: Array

    @classmethod
    def of(cls, shares: Sequence[Share], nominal: Array, members: int) -> Gram:
        """Sum over a block, given n by function and row."""
        ends = np.cumsum([0, *(len(share.functions) for share in shares)]).tolist()
        with_ones = np.vstack([nominal, np.ones(nominal.shape[1])])
        varied = np.zeros((members, ends[-1], ends[-1]))
        mixed = np.zeros((members, ends[-1], len(with_ones)))
        present = [
            (slice(start, stop), share.functions, share.weights)
            for start, stop, share in zip(ends, ends[1:], shares, strict=False)
            if share.weights is not None
        ]
        for number, (own, functions, weights) in enumerate(present):
            mixed[:, own] = products(functions, with_ones, weights)
            for other, theirs, their_weights in present[number:]:
                varied[:, own, other] = products(functions, theirs, weights, their_weights)
                varied[:, other, own] = varied[:, own, other].swapaxes(1, 2)
        return cls(
            mixed[..., -1], varied, mixed[..., :-1], nominal @ nominal.T, nominal.sum(axis=1)
        )

    def spread(self, varied: Array, nominal: Array, members: slice = slice(None)) -> Array:
        """Return Σ (I′ - I)² by member and value, given what turns z into I′, and n into I."""
        mixed = self.mixed[members].swapaxes(1, 2)
        own = (varied @ self.varied[members] - 2 * nominal @ mixed) * varied
        return np.asarray(own.sum(axis=-1) + (nominal @ self.nominal * nominal).sum(axis=-1))


def products(one: Array, other: Array, weights: Array, factors: Array | None = None) -> Array:
    """Return Σ w·a·bᵀ by member, given a and b by function and row. w may have factors."""
    if factors is not None and factors.shape[1] == 1:
        one = one * factors[:, 0]
    elif factors is not None:
        weights = weights * factors
    if weights.shape[1] == 1:
        return np.asarray((one * weights[:, 0]) @ other.T)[None]
    # Unlike @, dot lets other threads run also where the outcome is small.
    pairs = (one[:, None] * other).reshape(-1, len(weights))
    return (
        np.asarray(pairs.dot(weights))
        .reshape(len(one), len(other), weights.shape[1])
        .transpose(2, 0, 1)
    )
