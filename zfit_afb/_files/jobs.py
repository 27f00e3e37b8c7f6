"""A job on the chunks of one file, and how threads share it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

from .._expressions.doubts import collecting_doubts
from .._expressions.values import ColumnError
from .._input import threads
from .._model.common import Additive, InvalidEventsError
from .._readers.sources import open_table
from .._readers.tables import Chunk, Reader, UnreadableError, Wanted
from .faults import BadFileError, UnreadableFileError, blaming

T = TypeVar("T", bound=Additive)
_In = TypeVar("_In")
_Out = TypeVar("_Out")
#: Takes the share of a file that is done.
Report = Callable[[float], object]


class Job(ABC, Generic[T]):
    """Turns rows into something that adds. It is pickled for workers, and shared by threads."""

    wanted: Wanted
    #: What a later job will read. A file that lacks it is bad for this job too.
    wanted_later: Wanted | None = None

    @abstractmethod
    def empty(self) -> T:
        """Return the outcome of no rows."""

    @abstractmethod
    def __call__(self, chunk: Chunk) -> T:
        """Return the outcome of some rows. An `InvalidEventsError` must index these rows."""


@dataclass(frozen=True)
class Subtotal(Generic[T]):
    """Consecutive rows. Reading goes on after bad values, to count them in the whole file."""

    rows: int = 0
    total: T | None = None
    errors: tuple[InvalidEventsError, ...] = ()
    doubts: frozenset[str] = frozenset()

    def __add__(self, later: Subtotal[T]) -> Subtotal[T]:
        errors = tuple(error.but(index=self.rows + error.index) for error in later.errors)
        if self.total is None:
            total = later.total
        elif later.total is None:
            total = self.total
        else:
            total = self.total + later.total
        return Subtotal(
            self.rows + later.rows, total, self.errors + errors, self.doubts | later.doubts
        )


def _in_order(work: Callable[[_In], _Out], items: Iterable[_In], count: int) -> Iterator[_Out]:
    """Work on so many threads, and take up only as many items as keep them busy."""
    if count < 2:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(count)
    waiting: deque[Future[_Out]] = deque()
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
    reader: Reader
    report: Report

    def parts(self) -> list[range]:
        """Split the file, which happens once for each job."""
        with blaming(self.path):
            if self.job.wanted_later is not None:
                with open_table(self.path, self.job.wanted_later):
                    pass
            return self.reader.parts()

    def sum_part(self, part: range, n_threads: int = 1) -> Subtotal[T]:
        return sum(_in_order(self._sum_chunk, self._chunks(part), n_threads), Subtotal[T]())

    def _chunks(self, part: range) -> Iterator[Chunk]:
        with blaming(self.path):
            for chunk in self.reader.chunks(part):
                yield chunk
                self.report(chunk.progress)
                del chunk

    def _sum_chunk(self, chunk: Chunk) -> Subtotal[T]:
        try:
            with collecting_doubts() as doubts:
                total = self.job(chunk)
            return Subtotal(chunk.size, total, doubts=frozenset(doubts))
        except InvalidEventsError as error:
            # A copy has no traceback, which would keep the chunk in memory.
            return Subtotal(chunk.size, None, (error.but(),))
        except ColumnError as error:
            raise BadFileError(self.path, str(error)) from None
        except UnreadableError as error:
            raise UnreadableFileError(self.path, str(error)) from None


@contextmanager
def opened(job: Job[T], path: str, report: Report = float) -> Iterator[_File[T]]:
    """Open a file for a job."""
    with ExitStack() as stack:
        with blaming(path):
            reader = stack.enter_context(open_table(path, job.wanted))
        yield _File(job, path, reader, report)


def on_threads(job: Job[T], path: str, report: Report) -> Subtotal[T]:
    """Give each thread a part. If there are too few, threads share the chunks of each."""
    with opened(job, path, report) as file:
        parts = file.parts()
        cores = threads.cores()
        readers = max(1, min(cores, len(parts)))
        work = partial(file.sum_part, n_threads=cores // readers)
        return sum(_in_order(work, parts, readers), Subtotal[T]())
