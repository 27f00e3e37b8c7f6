"""What a pass over events gives: sums by bin, and a count of every event."""

from __future__ import annotations

import operator
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

from .._model.common import Additive, warn
from .binning import Axes, count_bins
from .marks import Mark, joined

S = TypeVar("S", bound=Additive)
#: Each file that was skipped on request, with the reason.
Skipped = tuple[tuple[str, str], ...]

#: From so many events on, cosines that are all signs are no accident.
_MANY_SIGNS = 20


class Counts(NamedTuple):
    """How many events were used, and how many were left out for each reason."""

    events: int = 0
    #: Cut by the acceptance or the efficiency threshold.
    outside: int = 0
    #: Not valid, and dropped on request.
    dropped: int = 0
    #: Rows that fail a selection, and lepton pairs that carry no direction.
    cut: int = 0
    same_sign: int = 0
    #: Rows of a file whose lists are too short for the entries or the leptons asked for.
    no_entry: int = 0

    def __add__(self, other: Counts) -> Counts:  # type: ignore[override]
        return Counts._make(map(operator.add, self, other))


NOTHING = Counts()


def add_sums(one: S | None, other: S | None) -> S | None:
    """Add sums, for which ``None`` stands if there were no events."""
    if one is None:
        return other
    return one if other is None else one + other


@dataclass
class Totals(Additive, Generic[S]):
    """The outcome of a pass. A single estimate is a scan with no axes and one bin."""

    axes: Axes
    #: By bin, with the last axis running fastest. A bin with no events has no sums.
    counts: list[Counts]
    sums: list[S | None]
    #: The events that are in no bin.
    unbinned: Counts = NOTHING
    skipped_files: Skipped = ()
    #: By which the events can be recognised.
    marks: tuple[Mark, ...] = ()
    #: The rows of those chunks in which every cosine is -1, 0 or 1, as charges are.
    signs: int = 0

    @classmethod
    def empty(cls, axes: Axes) -> Totals[S]:
        """Return those of no events."""
        size = count_bins(axes)
        return cls(axes, [NOTHING] * size, [None] * size)

    @property
    def n_events(self) -> int:
        """The number of events that are used."""
        return sum(counts.events for counts in self.counts)

    @property
    def all_counts(self) -> Counts:
        """Those of all bins, and of the events in none."""
        return sum(self.counts, self.unbinned)

    def add(self, number: int, counts: Counts, sums: S | None) -> None:
        """Add a block of events to its bin."""
        self.counts[number] += counts
        self.sums[number] = add_sums(self.sums[number], sums)

    def leaving_out(self, rows: Counts) -> Totals[S]:
        """Return them with the count of further rows, which never became events."""
        if self.axes:
            return replace(self, unbinned=self.unbinned + rows)
        return replace(self, counts=[self.counts[0] + rows])

    def warn_of_signs(self) -> None:
        """Warn if the cosines of all events seem to be charges."""
        if self.signs >= _MANY_SIGNS and self.signs >= self.n_events:
            warn(
                "every cos_theta is -1, 0 or 1, as if charges stood in place of the cosines, and "
                "the result is then wrong; for a counted asymmetry, take the mean of the charges"
            )

    def __add__(self, other: Totals[S]) -> Totals[S]:
        return Totals(
            self.axes,
            list(map(operator.add, self.counts, other.counts)),
            [add_sums(one, two) for one, two in zip(self.sums, other.sums, strict=True)],
            self.unbinned + other.unbinned,
            self.skipped_files + other.skipped_files,
            joined(self.marks, other.marks),
            self.signs + other.signs,
        )
