"""What every kind of input is: events that a pass can add up. Here are those in arrays."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

from .._model.common import Invalid
from .._model.region import Limits
from . import dask_arrays
from .binning import Axes
from .columns import Columns, Given
from .histograms.cells import Cells
from .passes import Pass, keeping
from .totals import S, Totals


@dataclass(kw_only=True)
class Input(ABC):
    """Events, of data or of a simulation, whose values have not been looked at yet."""

    #: Whether all are at hand at once, so that their sums need not be small.
    in_memory: ClassVar[bool] = False

    #: The columns that each event has.
    names: tuple[str, ...]
    axes: Axes = ()
    invalid: Invalid = "raise"
    #: The range of each angle, if the events were cut to it before they reached us.
    limits: Limits | None = None
    #: The cells, if the events are those of a histogram.
    cells: Cells | None = None

    @abstractmethod
    def add_up(self, one: Pass[S]) -> Totals[S]:
        """Run a pass over all the events."""

    def within(self, acceptance: Limits) -> Input:
        """Return it ready for this acceptance. Single events are, since a pass cuts them."""
        return self

    def folded(self) -> Input:
        """Return it ready for a route that knows only C·cos θ. Single events are."""
        return self

    @property
    def covered(self) -> Limits | None:
        """The range of each angle that the events can lie in, if that is known."""
        return self.limits if self.cells is None else self.cells.limits

    def loaded(self) -> Arrays:
        """Return all events in memory, unchecked."""
        (kept,) = replace(self, axes=()).add_up(keeping(None)).sums
        columns = kept.events if kept else Columns.empty(self.names)
        return Arrays.of(columns, axes=self.axes, invalid=self.invalid, limits=self.limits)


@dataclass(kw_only=True)
class Arrays(Input):
    """Events in memory."""

    in_memory: ClassVar[bool] = True

    columns: Columns

    @classmethod
    def of(
        cls,
        columns: Columns,
        axes: Axes = (),
        invalid: Invalid = "raise",
        limits: Limits | None = None,
    ) -> Arrays:
        """Take the names from the columns."""
        return cls(columns=columns, names=tuple(columns), axes=axes, invalid=invalid, limits=limits)

    def add_up(self, one: Pass[S]) -> Totals[S]:
        return one.run(self.columns, self.axes, self.invalid)

    def loaded(self) -> Arrays:
        return self


@dataclass(kw_only=True)
class DaskArrays(Input):
    """Events in Dask arrays. Each chunk is added up where it lives."""

    given: Given

    def add_up(self, one: Pass[S]) -> Totals[S]:
        return dask_arrays.add_chunks(partial(_run, one, self.axes, self.invalid), self.given)


def _run(one: Pass[S], axes: Axes, invalid: Invalid, chunk: Given) -> Totals[S]:
    return one.run(Columns.of(chunk), axes, invalid)


def in_arrays(given: Given, axes: Axes, invalid: Invalid, limits: Limits | None = None) -> Input:
    """Return the input for columns in any kind of array."""
    if not dask_arrays.holds_dask(given):
        return Arrays.of(Columns.of(given), axes, invalid, limits)
    names = tuple(name for name, values in given.items() if values is not None)
    return DaskArrays(given=given, names=names, axes=axes, invalid=invalid, limits=limits)
