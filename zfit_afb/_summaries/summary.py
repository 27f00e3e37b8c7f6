"""Summaries: the sums of a sample, which merge, travel and give the result."""

from __future__ import annotations

import os
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, TypeVar, cast

from .._input.binning import Axes
from .._input.marks import Mark
from .._input.totals import Counts, Totals
from .._results.binned import BinnedResult
from .._results.coefficients import (
    AnyResult,
    BinnedCoefficientResult,
    CoefficientResult,
    announce_any,
)
from .._results.finish import finish
from .._results.result import Result
from .._routes.asymmetry import AsymmetrySettings
from . import storage
from .coefficients import Design
from .fingerprint import Fingerprint
from .stored import Stored

if TYPE_CHECKING:
    from typing_extensions import Self


@dataclass(frozen=True, eq=False, repr=False)
class BaseSummary:
    """What all summaries share: the parts of `Stored`, as a public value."""

    _axes: Axes
    _counts: list[Counts]
    _sums: list[Any]
    _unbinned: Counts
    #: Each file that was skipped on request, with the reason.
    skipped_files: tuple[tuple[str, str], ...] = ()
    _: KW_ONLY
    _settings: AsymmetrySettings | Design
    _model: Fingerprint
    _marks: tuple[Mark, ...]

    @property
    def n_events(self) -> int:
        """The number of events that the estimate will use."""
        return stored_in(self).totals.n_events

    def _estimate(self) -> AnyResult:
        return announce_any(finish(stored_in(self).solve()))

    def __add__(self, other: Self) -> Self:
        if not isinstance(other, BaseSummary):
            return NotImplemented
        return _holding(type(self), stored_in(self) + stored_in(other))

    def __radd__(self, other: int) -> Self:
        # The built-in sum starts from 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file for `load_summary`. It appears whole or not at all.

        Raises
        ------
        OSError
            If the file cannot be written.
        """
        storage.write(path, storage.encode(stored_in(self)))

    def __getstate__(self) -> bytes:
        # A pickle holds the versioned format, so it opens wherever the file would.
        return storage.encode(stored_in(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(vars(as_summary(storage.decode(state, "the pickle"))))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._settings.method}, {self.n_events:,} events>"


class Summary(BaseSummary):
    """The sums of a sample, of a size that does not depend on its number of events.

    ``a + b`` and ``sum(parts)`` merge summaries of the same estimator and model.

    Examples
    --------
    >>> estimator = afb.MomentsEstimator(method="exact")
    >>> parts = [afb.generate(0.1, 1000, rng=seed) for seed in range(4)]
    >>> total = sum(estimator.summarize(part.cos_theta, part.charge) for part in parts)
    >>> total.estimate().n_events
    4000
    """

    def estimate(self) -> Result:
        """Return the result for all events that went in.

        Returns
        -------
        Result
            The asymmetry with its errors and flags.

        Raises
        ------
        ValueError
            If the summary holds no events that are sensitive to A.
        """
        return cast(Result, self._estimate())


class BinnedSummary(BaseSummary):
    """A `Summary` for each bin of other variables. It merges and saves in the same way."""

    def estimate(self) -> BinnedResult:
        """Return the result in every bin.

        Returns
        -------
        BinnedResult
            An empty or insensitive bin has the flag ``no_estimate``.
        """
        return cast(BinnedResult, self._estimate())


class CoefficientSummary(BaseSummary):
    """The sums for the coefficients of a basis, binned or not. It merges and saves likewise."""

    def estimate(self) -> CoefficientResult | BinnedCoefficientResult:
        """Return the result for all events that went in.

        Returns
        -------
        CoefficientResult or BinnedCoefficientResult
            The second if the summary has bins.
        """
        return cast(CoefficientResult | BinnedCoefficientResult, self._estimate())


AnySummary = Summary | BinnedSummary | CoefficientSummary


def as_summary(stored: Stored) -> AnySummary:
    """Return the public class for these sums."""
    kind: type[AnySummary] = BinnedSummary if stored.totals.axes else Summary
    if isinstance(stored.settings, Design):
        kind = CoefficientSummary
    return _holding(kind, stored)


_Kind = TypeVar("_Kind", bound=BaseSummary)


def _holding(kind: type[_Kind], stored: Stored) -> _Kind:
    totals = stored.totals
    fields = totals.axes, totals.counts, totals.sums, totals.unbinned, totals.skipped_files
    totals.warn_of_signs()
    return kind(*fields, _settings=stored.settings, _model=stored.model, _marks=totals.marks)


def stored_in(summary: BaseSummary) -> Stored:
    """Return what a summary holds."""
    totals = Totals(
        summary._axes,
        summary._counts,
        summary._sums,
        summary._unbinned,
        summary.skipped_files,
        summary._marks,
    )
    return Stored(summary._settings, totals, summary._model)


def load_summary(path: str | os.PathLike[str]) -> AnySummary:
    """Read a file written by ``summary.save``. No code in it is ever run.

    Returns
    -------
    Summary, BinnedSummary or CoefficientSummary
        Whichever was saved.

    Raises
    ------
    OSError
        If the file cannot be read.
    ValueError
        If it is no summary, is damaged, or has a newer format than this version reads.

    Examples
    --------
    >>> afb.MomentsEstimator().summarize([0.5, -0.2, 0.7]).save("part.afb")
    >>> afb.load_summary("part.afb")
    <Summary: linear, 3 events>
    """
    return as_summary(storage.read(path))
