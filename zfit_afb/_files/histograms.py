"""Histograms in ROOT files as input."""

from collections.abc import Callable
from typing import TypeVar

from .._input.totals import Skipped
from .._model.common import Additive
from .._readers.sources import read_histogram
from .faults import BadFileError, blaming
from .jobs import Report
from .streaming import add_files

T = TypeVar("T", bound=Additive)


def add_histograms(
    paths: list[str], take: Callable[[object], T], *, skip: bool, progress: bool
) -> tuple[T, Skipped]:
    """Add up what each file's histogram gives."""

    def read(path: str, _: Report) -> T:
        with blaming(path):
            histogram = read_histogram(path)
        try:
            return take(histogram)
        except ValueError as error:
            raise BadFileError(path, str(error)) from error

    total, skipped = add_files(read, paths, None, skip=skip, progress=progress)
    assert total is not None
    return total, skipped
