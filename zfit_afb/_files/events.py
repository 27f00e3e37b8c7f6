"""Files as an input: each chunk of rows becomes events, and goes through the pass."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Generic, Protocol

import numpy as np

from .._input.binning import Axes
from .._input.columns import Columns
from .._input.inputs import Input
from .._input.passes import Pass
from .._input.totals import Counts, S, Skipped, Totals, add_sums
from .._input.varied.members import MOST_VALUES, VariedChunk
from .._input.varied.variation import WEIGHTS, member_of
from .._model.arrays import keep_heap_warm
from .._model.common import Additive, Invalid, InvalidEventsError
from .._readers.tables import Chunk, Wanted
from .faults import in_sample, warn_in_sample
from .formulas import Formulas
from .jobs import Job
from .rows import BLOCK, select, select_block, weigh
from .streaming import stream
from .varied.alternatives import Alternatives, Change
from .varied.blocks import Evaluation, Factor, Normalisation, with_members
from .varied.pdf_sets import check_entries, moving, unmoved
from .varied.snapshots import check_nominal_rows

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

    @property
    def variations(self) -> Sequence[Alternatives]:
        """Those of its selection."""

    def varied(self) -> RowReader:
        """Return the reader that also reads what their members need."""

    def evaluate(self, block: Chunk, change: Change | None) -> Evaluation:
        """Return all rows of a block, nominally or in one member."""

    def describe(self, name: str) -> str:
        """Add the expression to what an error calls a column."""


@dataclass(frozen=True)
class DataRows:
    """The rows that pass a selection."""

    formulas: Formulas

    @property
    def variations(self) -> Sequence[Alternatives]:
        return self.formulas.variations

    def varied(self) -> DataRows:
        return DataRows(self.formulas.varied())

    @property
    def names(self) -> tuple[str, ...]:
        own = ("weights" if name == "scale_factors" else name for name in self.formulas.outputs)
        return tuple(dict.fromkeys([*self.formulas.angles, *own]))

    @property
    def wanted(self) -> Wanted:
        return self.formulas.wanted

    def events(self, chunk: Chunk) -> tuple[Columns, np.ndarray | None, Counts]:
        selected = select(self.formulas, chunk)
        _join_weights(selected.values, chunk)
        if selected.keep.all():
            return selected.values, None, selected.left_out
        rows = np.flatnonzero(selected.keep)
        return selected.values.take(rows), rows, selected.left_out

    def evaluate(self, block: Chunk, change: Change | None) -> Evaluation:
        values, keep, _, columns = select_block(self.formulas, block, (), change)
        _join_weights(values, block)
        outputs = self.formulas.outputs
        factors = [Factor(outputs[name], columns, keep) for name in WEIGHTS if name in outputs]
        events = Columns.of(Columns(values, selected=keep))
        return Evaluation(events, {"weights": factors}, self.formulas.placing(block.columns))

    def describe(self, name: str) -> str:
        factors = self.formulas.outputs.get("scale_factors")
        if name == "weights" and factors is not None:
            return f"{self.formulas.describe(name)} times the scale factors ({factors.text})"
        return self.formulas.describe(name)


def _join_weights(values: Columns, chunk: Chunk) -> None:
    if "scale_factors" in values:
        factors = values.pop("scale_factors").astype(np.float64)
        with np.errstate(all="ignore"):  # What is not finite is refused later, with its row.
            values["weights"] = factors * values.get("weights", 1)
    weigh(values, chunk)


@dataclass
class _PassOverRows(Job[Totals[S]]):
    reader: RowReader
    one: Pass[S]
    axes: Axes
    invalid: Invalid
    scale: float

    def __post_init__(self) -> None:
        self.wanted = self.reader.wanted

    def empty(self) -> Totals[S]:
        return Totals.empty(self.axes)

    def __call__(self, chunk: Chunk) -> Totals[S]:
        events, rows, left_out = self.reader.events(_scaled(chunk, self.scale))
        check_nominal_rows(chunk, events, rows, self.reader.events)
        try:
            with _taking_turns(self.one.thread_safe):
                totals = self.one.run(Columns.of(events), self.axes, self.invalid)
        except InvalidEventsError as error:
            row = error.index if rows is None else int(rows[error.index])
            raise error.but(name=self.reader.describe(error.name), index=row) from None
        return totals.leaving_out(left_out)


@dataclass
class _Found(Additive, Generic[S]):
    sums: S | None
    #: The variations that read entries of a list, and have been seen to change something.
    moved: frozenset[str] = frozenset()

    def __add__(self, other: _Found[S]) -> _Found[S]:
        return _Found(add_sums(self.sums, other.sums), self.moved | other.moved)


@dataclass
class _PassOverMembers(Job[_Found[S]]):
    reader: RowReader
    take: Callable[[VariedChunk], S]
    thread_safe: bool
    scale: float
    normalisation: Normalisation | None

    def __post_init__(self) -> None:
        self.wanted = self.reader.wanted

    def empty(self) -> _Found[S]:
        return _Found(None)

    def __call__(self, chunk: Chunk) -> _Found[S]:
        members = sum(each.outline.size for each in self.reader.variations)
        length = min(BLOCK, max(MOST_VALUES // 5 // max(members, 1), 256))
        check_entries(self.reader.variations, chunk.columns)
        keep_heap_warm()
        total = self.empty()
        for number, block in enumerate(_scaled(chunk, self.scale).blocks(length)):
            rows = None
            try:
                varied, rows = with_members(block, self.reader.evaluate, self.reader.variations)
                if self.normalisation:
                    varied = self.normalisation.added_to(varied)
                moved = moving(self.reader.variations, varied)
                with _taking_turns(self.thread_safe):
                    total += _Found(self.take(varied), moved)
            except InvalidEventsError as error:
                row = error.index if rows is None else int(rows[error.index])
                name = self._describe(error.name, block)
                raise error.but(name=name, index=number * length + row) from None
        return total

    def _describe(self, name: str, block: Chunk) -> str:
        """Add the expression to what an error calls a column, or raise a clearer error."""
        for each in self.reader.variations:
            for number in range(each.outline.size):
                if each.formulas and name.endswith(member_of("", number, each.name)):
                    each.refuse_short_lists(number, block.columns)
                    return f"{name} ({each.describe(number)})"
        return self.reader.describe(name)


def _scaled(chunk: Chunk, scale: float) -> Chunk:
    return chunk._replace(weight=chunk.weight * scale)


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
    #: If they are a `Sample`: its name, the factor for its weights, and the error of that.
    sample: str | None = None
    scale: float = 1.0
    normalisation: Normalisation | None = None
    #: The warnings that a pass has given, which later passes of the estimate do not repeat.
    said: set[str] = field(default_factory=set)

    def add_up(
        self, one: Pass[S], each_file: Callable[[str, Totals[S]], None] | None = None
    ) -> Totals[S]:
        """Read them once. Later passes read the same files as the first."""
        job = _PassOverRows(self.reader, one, self.axes, self.invalid, self.scale)
        if self.skip_bad_files and self.reader.variations:
            job.wanted_later = self.reader.varied().wanted
        totals, skipped = self._stream(job, each_file)
        self.paths = [path for path in self.paths if path not in dict(skipped)]
        self.skip_bad_files = False
        return replace(totals, skipped_files=skipped)

    def add_up_varied(self, take: Callable[[VariedChunk], S], *, thread_safe: bool) -> S | None:
        job = _PassOverMembers(
            self.reader.varied(), take, thread_safe, self.scale, self.normalisation
        )
        found, _ = self._stream(job)
        if found.sums is not None:
            for message in unmoved(self.reader.variations, found.moved):
                if message not in self.said:
                    with in_sample(self.sample):
                        warn_in_sample(message)
                    self.said.add(message)
        return found.sums

    def _stream(
        self, job: Job[S], each_file: Callable[[str, S], None] | None = None
    ) -> tuple[S, Skipped]:
        with in_sample(self.sample):
            return stream(
                job,
                self.paths,
                self.client,
                skip=self.skip_bad_files,
                progress=self.progress,
                each_file=each_file,
                said=self.said,
            )
