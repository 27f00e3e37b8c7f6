"""Why a sample has given no event, or has put its events into the wrong bin."""

import numpy as np

from ..._input.binning import Axes, by_names
from ..._input.columns import Columns
from ..._input.totals import Counts
from ..._input.varied.variation import WEIGHTS

#: By field of `Counts`.
_REASONS = {
    "no_entry": "lack an entry or a lepton",
    "cut": "fail its selection",
    "same_sign": "are same-sign pairs, which only a selection with same_sign=True takes",
    "outside": "lie outside the bins or the acceptance",
    "dropped": "have a missing entry or a bad value",
}
#: No slice in mass lies so many times above the middle edge of a scan, but a file in MeV does.
_FAR = 100


def count_weighted(events: Columns) -> int:
    """Return the number of selected events whose weight is not 0."""
    factors = [events[name] != 0 for name in (*WEIGHTS, "selected") if name in events]
    return int(np.count_nonzero(np.all(factors, axis=0))) if factors else events.size


def count_far_beyond(events: Columns, axes: Axes) -> np.ndarray:
    """Return, for each axis, how many events lie as far above its edges as MeV do above GeV."""
    counts = np.zeros(len(axes), int)
    for number, (name, axis) in enumerate(zip(by_names(len(axes)), axes, strict=True)):
        sizes = np.abs(axis.points)
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        if len(sizes) and not axis.discrete:
            limit = max(sizes.max(), _FAR * np.median(sizes))
            counts[number] = np.count_nonzero(events[name] > limit)
    return counts


def why_no_event(counts: Counts, weighted: int) -> str | None:
    """Return what became of a sample's rows, unless it has events and some have a weight."""
    if counts.events:
        return None if weighted else f"all its {counts.events:,} selected rows have the weight 0"
    fates = [f"{n:,} {words}" for key, words in _REASONS.items() if (n := getattr(counts, key))]
    if not fates:
        return "its files have no rows"
    hint = ". Check its units" if counts.outside else ""
    return f"of its rows, {', '.join(fates)}{hint}"
