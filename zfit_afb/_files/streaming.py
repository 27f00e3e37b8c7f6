"""Doing a job on every chunk of some files, on threads or on a Dask cluster, and adding up.

Chunks add up to their part of a file, parts to their file, and files to the total, each in order.
None of these depends on who does the work, and so neither does the last digit.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING

from .._input.progress import progress_bar
from .._input.totals import Skipped
from .._model.common import warn
from .cluster import Cluster
from .faults import BadFileError, UnreadableFileError, warn_in_sample
from .jobs import Job, Report, Subtotal, T, on_threads

if TYPE_CHECKING:
    from distributed import Client


def stream(
    job: Job[T],
    paths: list[str],
    client: Client | None,
    *,
    skip: bool,
    progress: bool,
    each_file: Callable[[str, T], None] | None = None,
    said: set[str] | None = None,
) -> tuple[T, Skipped]:
    """Return the outcome of all rows of some files.

    ``each_file`` is shown the outcome of every file that has rows. ``said`` holds the doubts that
    earlier passes have warned of, and takes those of this one.
    """
    said = set() if said is None else said
    doubts: set[str] = set()
    with ExitStack() as stack:
        sum_file: Callable[[str, Report], Subtotal[T]] = partial(on_threads, job)
        if client is not None:
            cluster = stack.enter_context(closing(Cluster(job, paths, client)))
            cluster.start()
            sum_file = cluster.sum_file

        def read(path: str, report: Report) -> T | None:
            found = sum_file(path, report)
            if found.errors:
                first, *later = found.errors
                raise BadFileError(path, str(sum(later, first)))
            doubts.update(found.doubts)
            if each_file and found.total is not None:
                each_file(path, found.total)
            return found.total

        total, skipped = add_files(read, paths, job.empty(), skip=skip, progress=progress)
    for message in sorted(doubts - said):
        warn_in_sample(message)
    said |= doubts
    assert total is not None
    return total, skipped


def add_files(
    read: Callable[[str, Report], T | None],
    paths: list[str],
    total: T | None,
    *,
    skip: bool,
    progress: bool,
) -> tuple[T | None, Skipped]:
    """Add what each file gives to a total. A bad one may be skipped, unless all are bad."""
    skipped: list[tuple[str, str]] = []
    with progress_bar(len(paths), "files", show=progress) as bar:

        def advance(done: int, share: float) -> None:
            # Threads report out of order.
            with bar.get_lock():
                bar.update(max(0, done + share - bar.n))

        for done, path in enumerate(paths):
            try:
                outcome = read(path, partial(advance, done))
                if outcome is not None:
                    total = outcome if total is None else total + outcome
            except UnreadableFileError:
                raise
            except BadFileError as error:
                if not skip or len(skipped) + 1 == len(paths):
                    raise
                skipped.append((error.path, error.reason))
    for path, reason in skipped:
        warn(f"skipped {path}: {reason}")
    return total, tuple(skipped)
