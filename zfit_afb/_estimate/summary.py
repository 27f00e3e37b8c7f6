"""Summaries: the sums of a sample, which merge, travel and give the result."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from .._model.common import NoEstimateError
from . import fingerprint, storage
from .binned_result import BinnedResult
from .binning import Axis
from .finish import Context, finish, no_estimate
from .result import Result
from .tally import Tally

SummaryT = TypeVar("SummaryT", bound="BaseSummary")


@dataclass(frozen=True, eq=False, repr=False)
class BaseSummary:
    """What `Summary` and `BinnedSummary` share."""

    _context: Context
    _fingerprint: fingerprint.Fingerprint
    _axes: tuple[Axis, ...]
    #: One for each bin and then, if there are axes, one for the events in no bin.
    _tallies: tuple[Tally, ...]
    #: Each file that was skipped on request, with the reason.
    skipped_files: tuple[tuple[str, str], ...] = ()

    @property
    def n_events(self) -> int:
        """The number of events that the estimate will use."""
        return sum(tally["events"] for tally in self._tallies)

    def __add__(self: SummaryT, other: SummaryT) -> SummaryT:
        if not isinstance(other, BaseSummary):
            return NotImplemented
        if self._context[:2] != other._context[:2]:
            raise ValueError(
                "cannot add summaries of different estimators: "
                f"{'/'.join(self._context[:2])} and {'/'.join(other._context[:2])}"
            )
        ours, theirs = ([axis._replace(label="") for axis in s._axes] for s in (self, other))
        if ours != theirs:
            raise ValueError(
                "cannot add summaries with different bins: compare the edges and the names, "
                f"{[axis.name for axis in ours]} and {[axis.name for axis in theirs]}"
            )
        merged = fingerprint.merge(self._fingerprint, other._fingerprint)
        tallies = tuple(map(_add, self._tallies, other._tallies))
        skipped = self.skipped_files + other.skipped_files
        return replace(self, _fingerprint=merged, _tallies=tallies, skipped_files=skipped)

    def __radd__(self: SummaryT, other: int) -> SummaryT:
        # The built-in sum starts from 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file for `load_summary`. It appears whole or not at all."""
        storage.write(path, self._to_bytes())

    def _to_bytes(self) -> bytes:
        return storage.encode(
            self._context, self._fingerprint, self._axes, self._tallies, self.skipped_files
        )

    def __reduce__(self) -> tuple[Callable[[bytes], BaseSummary], tuple[bytes]]:
        # A pickle holds the versioned format, so it opens wherever the file would.
        return from_bytes, (self._to_bytes(),)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._context.method}, {self.n_events:,} events>"


def _add(one: Tally, other: Tally) -> Tally:
    total = Tally(one)
    total.absorb(other)
    # A goodness-of-fit test must cover all events, in the same bins.
    ranges = [tally.get("angular_range") for tally in (one, other) if tally["events"]]
    if len(ranges) == 2 and not (
        ranges[0] is not None
        and ranges[1] is not None
        and abs(ranges[0] / ranges[0][-1] - ranges[1] / ranges[1][-1]).max() < 1e-9
    ):
        total.pop("angular", None)
        total.pop("angular_range", None)
    return total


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
        """Return the result for all events that went in."""
        return self._finish()._warn()

    def _finish(self) -> Result:
        return replace(finish(self._context, self._tallies[0]), skipped_files=self.skipped_files)


class BinnedSummary(BaseSummary):
    """A `Summary` for each bin of other variables. It merges and saves in the same way."""

    def estimate(self) -> BinnedResult:
        """Return the result in every bin."""
        return self._finish()._warn()

    def _finish(self) -> BinnedResult:
        *bins, rest = self._tallies
        results = []
        for tally in bins:
            try:
                results.append(finish(self._context, tally))
            except NoEstimateError:
                results.append(no_estimate(self._context.method, self._context.limit, tally))
        counts = rest["outside"], rest["dropped"], rest["cut"], rest["same_sign"]
        return BinnedResult(self._axes, tuple(results), *counts, self.skipped_files)


def build(
    context: Context,
    model_fingerprint: fingerprint.Fingerprint,
    axes: Sequence[Axis],
    tallies: Sequence[Tally],
    skipped_files: Sequence[tuple[str, str]] = (),
) -> Any:
    """Return a `BinnedSummary` if there are axes, else a `Summary`."""
    kind = BinnedSummary if axes else Summary
    return kind(context, model_fingerprint, tuple(axes), tuple(tallies), tuple(skipped_files))


def from_bytes(data: bytes) -> BaseSummary:
    """Rebuild a pickled summary. Stored pickles name this function, so it must stay here."""
    return build(*storage.decode(data, "the pickle"))  # type: ignore[no-any-return]


def load_summary(path: str | os.PathLike[str]) -> Summary | BinnedSummary:
    """Read a file written by ``summary.save``. No code in it is ever run.

    Examples
    --------
    >>> afb.MomentsEstimator().summarize([0.5, -0.2, 0.7]).save("part.afb")
    >>> afb.load_summary("part.afb")
    <Summary: linear, 3 events>
    """
    return build(*storage.read(path))  # type: ignore[no-any-return]
