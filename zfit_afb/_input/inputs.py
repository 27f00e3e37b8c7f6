"""What every kind of input is: events that a pass can add up. Here are those in arrays."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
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
from .varied.members import NO_MEMBERS, ArrayMembers, MemberLayout, VariedChunk
from .varied.variation import Outline, Variation, outlines_of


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
    variations: Mapping[str, Outline] = field(default_factory=dict)

    @abstractmethod
    def add_up(self, one: Pass[S]) -> Totals[S]:
        """Run a pass over all the events."""

    def add_up_varied(self, take: Callable[[VariedChunk], S], *, thread_safe: bool) -> S | None:
        """Add up over all the rows, each beside its members. ``None`` stands for no rows."""
        raise NotImplementedError

    @property
    def samples(self) -> Mapping[str, Input]:
        """The measured events under the empty name, and then each background that is subtracted."""
        return {"": self}

    @property
    def is_varied(self) -> bool:
        """Whether its errors take a further pass."""
        return bool(self.variations) or len(self.samples) > 1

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
    members: ArrayMembers = NO_MEMBERS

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

    def add_up_varied(self, take: Callable[[VariedChunk], S], *, thread_safe: bool) -> S:
        return self.members.add_up(self.columns, take, threads=thread_safe)

    def loaded(self) -> Arrays:
        return self


@dataclass(kw_only=True)
class DaskArrays(Input):
    """Events in Dask arrays. Each chunk is added up where it lives."""

    given: Given
    members: ArrayMembers = NO_MEMBERS

    def add_up(self, one: Pass[S]) -> Totals[S]:
        return dask_arrays.add_chunks(partial(_run, one, self.axes, self.invalid), self.given)

    def add_up_varied(self, take: Callable[[VariedChunk], S], *, thread_safe: bool) -> S:
        run = partial(_run_varied, take, self.names, self.members.layout)
        return dask_arrays.add_chunks(
            run, {**self.given, **self.members.given}, self.members.tables
        )


def _run_varied(
    take: Callable[[VariedChunk], S], names: Sequence[str], layout: MemberLayout, chunk: Given
) -> S:
    events = Columns.of({name: chunk[name] for name in names})
    given = {label: values for label, values in chunk.items() if label not in names}
    members = ArrayMembers({k: v for k, v in given.items() if v is not None}, layout)
    return members.converted(events).add_up(events, take, threads=False)


def _run(one: Pass[S], axes: Axes, invalid: Invalid, chunk: Given) -> Totals[S]:
    return one.run(Columns.of(chunk), axes, invalid)


def in_arrays(given: Given, axes: Axes, invalid: Invalid, limits: Limits | None = None) -> Input:
    """Return the input for columns in any kind of array."""
    if not dask_arrays.holds_dask(given):
        return Arrays.of(Columns.of(given), axes, invalid, limits)
    names = tuple(name for name, values in given.items() if values is not None)
    return DaskArrays(given=given, names=names, axes=axes, invalid=invalid, limits=limits)


def with_variations(
    data: Input, variations: Mapping[str, Variation] | None, arguments: Mapping[str, Sequence[str]]
) -> Input:
    """Return events in arrays with their variations, given the columns of each argument."""
    outlines = outlines_of(variations)
    if not variations:
        return data
    if not isinstance(data, Arrays | DaskArrays):
        raise ValueError(
            "a histogram has no single events to vary; measure one for each member, and pass "
            "those to with_variation"
        )
    members = ArrayMembers.of(variations, arguments)
    if isinstance(data, Arrays):
        members = members.converted(data.columns)
    return replace(data, variations=outlines, members=members)
