"""The axes of a scan, and its bins."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._model.common import Column, comes_from, is_number
from .columns import Given

if TYPE_CHECKING:
    import hist

MAX_BINS = 10_000


class Axis(NamedTuple):
    """A hist axis as plain data."""

    name: str
    label: str
    #: Bin edges or, if ``discrete``, the integer that each bin stands for.
    points: tuple[float, ...]
    discrete: bool = False

    @classmethod
    def of(cls, axis: Any, default_name: str) -> Axis:
        """Copy a hist or boost-histogram axis, or take a sequence of edges."""
        if not comes_from(axis, "boost_histogram"):
            return cls(default_name, default_name, tuple(map(float, axis))).checked()
        if axis.traits.circular or (axis.traits.discrete and isinstance(next(iter(axis), ""), str)):
            raise ValueError("axes must hold numbers, have their bins fixed and not be circular")
        name = getattr(axis, "name", "") or default_name
        points = tuple(map(float, axis if axis.traits.discrete else axis.edges))
        return cls(name, getattr(axis, "label", "") or name, points, axis.traits.discrete).checked()

    def checked(self) -> Axis:
        """Refuse edges that do not ascend."""
        if self.size < 1 or not (self.discrete or (np.diff(self.points) > 0).all()):
            raise ValueError(
                f"the edges for {self.name} must be two or more ascending numbers, "
                f"not {self.points!r:.80}"
            )
        return self

    @property
    def size(self) -> int:
        """The number of bins."""
        return len(self.points) if self.discrete else len(self.points) - 1

    def bins(self) -> list[tuple[float, float]]:
        """Return each bin's lower and upper end; they are equal on a discrete axis."""
        upper = self.points if self.discrete else self.points[1:]
        return list(zip(self.points, upper, strict=False))

    def to_hist(self) -> hist.axis.IntCategory | hist.axis.Variable:
        """Return it as a hist axis."""
        import hist

        names: dict[str, Any] = {"name": self.name, "label": self.label, "overflow": False}
        if self.discrete:
            return hist.axis.IntCategory([int(point) for point in self.points], **names)
        return hist.axis.Variable(self.points, underflow=False, **names)


Axes = tuple[Axis, ...]


def is_one_axis(axes: object) -> bool:
    """Whether this is an axis or its edges, and not a sequence of such."""
    if isinstance(axes, tuple | list | np.ndarray | range):
        return not len(axes) or is_number(axes[0])
    if not comes_from(axes, "boost_histogram"):
        raise TypeError(f"axes must be a hist axis, edges, or a tuple of such, not {axes!r:.60}")
    return True


class BinLimit(NamedTuple):
    """The most bins that something takes."""

    what: str
    bins: int

    def check(self, size: int) -> None:
        """Refuse more."""
        if size > self.bins:
            raise ValueError(
                f"{size:,} bins are past the limit of {self.bins:,} for {self.what}; use fewer"
            )


def as_axes(axes: Any, limit: BinLimit, names: Sequence[str] = ()) -> Axes:
    """Return one or several axes as a tuple, within a method's limit on their bins."""
    given = [axes] if is_one_axis(axes) else list(axes)
    # Count before copying: an axis of a billion bins is cheap to make, but not its edges.
    size = math.prod(len(axis) - (not comes_from(axis, "boost_histogram")) for axis in given)
    limit.check(size)
    if len(names) != len(given):
        names = ["by"] if len(given) == 1 else [f"by{i}" for i in range(len(given))]
    return tuple(Axis.of(axis, name) for axis, name in zip(given, names, strict=True))


def by_names(count: int) -> list[str]:
    """Return the names of the columns to bin in, one for each axis."""
    return ["by"] if count == 1 else [f"by[{i}]" for i in range(count)]


def by_columns(by: Column | Sequence[Column], axes: Any) -> Given:
    """Return the columns to bin in, by name."""
    given = (by,) if is_one_axis(axes) else by
    if not isinstance(given, tuple | list) or (given is by and len(given) != len(axes)):
        raise ValueError(f"by must be a tuple of {len(axes)} column(s), one for each axis")
    if any(column is None for column in given):
        raise TypeError("by must hold each event's value on each axis, but is None")
    return dict(zip(by_names(len(given)), given, strict=True))


def count_bins(axes: Sequence[Axis]) -> int:
    """Return the number of bins. With no axes, all events share one."""
    return math.prod(axis.size for axis in axes)


def all_bins(axes: Sequence[Axis]) -> list[tuple[tuple[float, float], ...]]:
    """Return the ends of every bin on every axis, the last axis running fastest."""
    return list(itertools.product(*(axis.bins() for axis in axes)))


def bin_names(axes: Sequence[Axis]) -> list[list[str]]:
    """Return `all_bins` as text."""
    return [[bin_name(low, high) for low, high in ends] for ends in all_bins(axes)]


def bin_name(low: float, high: float) -> str:
    """Return the ends of a bin as text."""
    return f"{low:.10g}" if low == high else f"{low:.10g} to {high:.10g}"
