"""What every route is, and how one that solves S = R·x reads the data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from .._checks.angular import DEFAULT_BINS
from .._input.columns import Columns
from .._input.inputs import Input
from .._input.passes import Pass
from .._input.totals import S, Totals
from .._model.common import Additive
from .._results.solution import Solutions
from .._systems.family import Points
from .views import View

if TYPE_CHECKING:
    from typing_extensions import Self

T = TypeVar("T", bound=Additive)


class Route(ABC):
    """Says what to sum over the events, and solves those sums."""

    @abstractmethod
    def solve(self, data: Input) -> Solutions:
        """Return the solution in every bin."""

    def tested(self, angular_bins: int = DEFAULT_BINS) -> Self:
        """Return the route whose results have a goodness-of-fit test, unless they always do."""
        return self

    def for_files(self) -> Self:
        """Return the route for data whose reading takes most of the time."""
        return self


@dataclass
class Inspected(Additive, Generic[S, T]):
    """The sums that a solver asked for, and those for the checks."""

    asked: S
    checks: T


class DataReader(Generic[T]):
    """Runs a solver's passes over the data. The first also takes the sums for the checks."""

    def __init__(self, data: Input, view: View, inspect: Callable[[Points], T]) -> None:
        self._data = data
        self._view = view
        self._inspect = inspect
        self._first: Totals[Inspected[Any, T]] | None = None

    def __call__(self, take: Callable[[int, Points], S]) -> Sequence[S | None]:
        view = self._view
        if self._first is not None:
            return self._data.add_up(view.data_pass(partial(_take, view, take))).sums
        self._first = self._data.add_up(first_pass(view, take, self._inspect))
        return [None if sums is None else sums.asked for sums in self._first.sums]

    @property
    def totals(self) -> Totals[Inspected[Any, T]]:
        """Those of the first pass."""
        assert self._first is not None
        return self._first

    @property
    def checks(self) -> list[T | None]:
        """Each bin's sums for the checks."""
        return [None if sums is None else sums.checks for sums in self.totals.sums]


def first_pass(
    view: View, take: Callable[[int, Points], S], inspect: Callable[[Points], T]
) -> Pass[Inspected[S, T]]:
    """Return the pass that takes a solver's sums together with those for the checks."""
    return view.data_pass(partial(_take_and_inspect, view, take, inspect))


def _take(view: View, take: Callable[[int, Points], S], number: int, events: Columns) -> S:
    return take(number, view.of_data(events))


def _take_and_inspect(
    view: View,
    take: Callable[[int, Points], S],
    inspect: Callable[[Points], T],
    number: int,
    events: Columns,
) -> Inspected[S, T]:
    points = view.of_data(events)
    return Inspected(take(number, points), inspect(points))
