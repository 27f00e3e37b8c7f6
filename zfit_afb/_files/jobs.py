"""A job on the chunks of one file, and how threads share it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Generic, TypeVar

from .._expressions.values import ColumnError
from .._input import threads
from .._model.common import Additive, InvalidEventsError
from .._readers.sources import open_table
from .._readers.tables import Chunk, Table, Wanted

if TYPE_CHECKING:
    pass

T = TypeVar("T", bound=Additive)
_In = TypeVar("_In")
_Out = TypeVar("_Out")
#: Takes the share of a file that is done.
Report = Callable[[float], object]


class BadFileError(ValueError):
    """A file is missing or damaged, lacks a tree or column, or holds events that cannot be used."""

    def __init__(self, path: str, reason: str) -> None:
        super().__init__(path, reason)
        self.path, self.reason = path, reason

    def __str__(self) -> str:
        return f"{self.path}: {self.reason}"


class Job(ABC, Generic[T]):
    """Turns rows into something that adds. It is pickled for workers, and shared by threads."""

    #: What to read, and which of these columns a file must have.
    wanted: Wanted
    needed: Sequence[str]

    @abstractmethod
    def empty(self) -> T:
        """Return the outcome of no rows."""

    @abstractmethod
    def __call__(self, chunk: Chunk) -> T:
        """Return the outcome of some rows. An `InvalidEventsError` must index these rows."""


@dataclass(frozen=True)
class Tally(Generic[T]):
    """Consecutive rows. Reading goes on after bad values, to count them in the whole file."""

    rows: int = 0
    total: T | None = None
    errors: tuple[InvalidEventsError, ...] = ()

    def __add__(self, later: Tally[T]) -> Tally[T]:
        a, b = self.total, later.total
        errors = tuple(error.but(index=self.rows + error.index) for error in later.errors)
        total = b if a is None else a if b is None else a + b
        return Tally(self.rows + later.rows, total, self.errors + errors)


@contextmanager
def blaming(path: str) -> Iterator[None]:
    """Blame a file for whatever a reader raises."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        reason = " ".join(str(error).split())
        if type(error) not in (ValueError, ColumnError):
            detail = reason[:200] or type(error).__name__
            reason = f"cannot be read; it may be truncated or damaged ({detail})"
        raise BadFileError(path, reason) from error


def _in_order(work: Callable[[_In], _Out], items: Iterable[_In], count: int) -> Iterator[_Out]:
    """Work on so many threads, and take up only as many items as keep them busy."""
    if count < 2:
        yield from map(work, items)
        return
    pool, waiting = ThreadPoolExecutor(count), deque[Future[_Out]]()
    try:
        for item in items:
            waiting.append(pool.submit(work, item))
            del item
            if len(waiting) > count:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class _File(Generic[T]):
    """A job on one open file."""

    job: Job[T]
    path: str
    table: Table
    report: Report

    def parts(self) -> list[range]:
        with blaming(self.path):
            return self.table.parts()

    def tally(self, part: range, n_threads: int = 1) -> Tally[T]:
        return sum(_in_order(self._tally, self._chunks(part), n_threads), Tally[T]())

    def _chunks(self, part: range) -> Iterator[Chunk]:
        with blaming(self.path):
            for chunk in self.table.chunks(part):
                # A reader takes a name such as `true` for optional.
                if absent := [name for name in self.job.needed if name not in chunk.columns]:
                    raise ValueError(f"no column {absent[0]!r}")
                yield chunk
                self.report(chunk.progress)
                del chunk

    def _tally(self, chunk: Chunk) -> Tally[T]:
        try:
            return Tally(chunk.size, self.job(chunk))
        except InvalidEventsError as error:
            # A copy has no traceback, which would keep the chunk in memory.
            return Tally(chunk.size, None, (error.but(),))
        except ColumnError as error:
            raise BadFileError(self.path, str(error)) from None


@contextmanager
def opened(job: Job[T], path: str, report: Report = float) -> Iterator[_File[T]]:
    """Open a file for a job."""
    with ExitStack() as stack:
        with blaming(path):
            table = stack.enter_context(open_table(path, job.wanted))
        yield _File(job, path, table, report)


def on_threads(job: Job[T], path: str, report: Report) -> Tally[T]:
    """Give each thread a part. If there are too few, threads share the chunks of each."""
    with opened(job, path, report) as file:
        parts, cores = file.parts(), threads.cores()
        readers = max(1, min(cores, len(parts)))
        work = partial(file.tally, n_threads=cores // readers)
        return sum(_in_order(work, parts, readers), Tally[T]())
