"""Files as an input: each chunk of rows becomes events, and goes through the pass."""

from __future__ import annotations

import threading
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np

from .._input.binning import Axes
from .._input.columns import Columns
from .._input.inputs import Input
from .._input.passes import Pass
from .._input.totals import Counts, S, Totals
from .._model.common import Invalid, InvalidEventsError
from .._readers.tables import Chunk, Wanted
from .jobs import Job
from .rows import select, weigh
from .selection import Formulas
from .streaming import stream

if TYPE_CHECKING:
    from distributed import Client

_USERS_CODE = threading.RLock()


class RowReader(Protocol):
    """Makes events out of the rows of a file."""

    @property
    def names(self) -> tuple[str, ...]:
        """The columns of the events."""

    @property
    def wanted(self) -> Wanted:
        """What to read from a file."""

    def events(self, chunk: Chunk) -> tuple[Columns, np.ndarray | None, Counts]:
        """Return the events, their rows unless they are all, and the count of the other rows."""

    def describe(self, name: str) -> str:
        """Add the expression to what an error calls a column."""


@dataclass(frozen=True)
class DataRows:
    """The rows that pass a selection."""

    formulas: Formulas

    @property
    def names(self) -> tuple[str, ...]:
        own = ("weights" if name == "scale_factors" else name for name in self.formulas.outputs)
        return tuple(dict.fromkeys([*self.formulas.angles, *own]))

    @property
    def wanted(self) -> Wanted:
        return self.formulas.wanted

    def events(self, chunk: Chunk) -> tuple[Columns, np.ndarray | None, Counts]:
        selected = select(self.formulas, chunk)
        values = selected.values
        if "scale_factors" in values:
            factors = values.pop("scale_factors").astype(np.float64)
            with np.errstate(all="ignore"):  # What is not finite is refused later, with its row.
                values["weights"] = factors * values.get("weights", 1)
        weigh(values, chunk)
        if selected.keep.all():
            return selected.values, None, selected.left_out
        rows = np.flatnonzero(selected.keep)
        return selected.values.take(rows), rows, selected.left_out

    def describe(self, name: str) -> str:
        factors = self.formulas.outputs.get("scale_factors")
        if name == "weights" and factors is not None:
            return f"{self.formulas.describe(name)} times the scale factors ({factors.text})"
        return self.formulas.describe(name)


@dataclass
class _PassOverRows(Job[Totals[S]]):
    reader: RowReader
    one: Pass[S]
    axes: Axes
    invalid: Invalid

    def __post_init__(self) -> None:
        self.wanted = self.reader.wanted

    def empty(self) -> Totals[S]:
        return Totals.empty(self.axes)

    def __call__(self, chunk: Chunk) -> Totals[S]:
        events, rows, left_out = self.reader.events(chunk)
        try:
            with _taking_turns(self.one.thread_safe):
                totals = self.one.run(Columns.of(events), self.axes, self.invalid)
        except InvalidEventsError as error:
            row = error.index if rows is None else int(rows[error.index])
            raise error.but(name=self.reader.describe(error.name), index=row) from None
        return totals.leaving_out(left_out)


def _taking_turns(thread_safe: bool) -> AbstractContextManager[object]:
    """A user's efficiency or shape need not be thread-safe, so threads take turns with it."""
    return nullcontext() if thread_safe else _USERS_CODE


@dataclass(kw_only=True)
class Files(Input):
    """The events in some files."""

    paths: list[str]
    reader: RowReader
    client: Client | None
    skip_bad_files: bool
    progress: bool

    def add_up(self, one: Pass[S]) -> Totals[S]:
        """Read them once. Later passes read the same files as the first."""
        job = _PassOverRows(self.reader, one, self.axes, self.invalid)
        totals, skipped = stream(
            job, self.paths, self.client, skip=self.skip_bad_files, progress=self.progress
        )
        self.paths = [path for path in self.paths if path not in dict(skipped)]
        self.skip_bad_files = False
        return replace(totals, skipped_files=skipped)
