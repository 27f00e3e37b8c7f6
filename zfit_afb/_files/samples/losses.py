"""Why a sample has given no event."""

import numpy as np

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


def count_weighted(events: Columns) -> int:
    """Return the number of selected events whose weight is not 0."""
    factors = [events[name] != 0 for name in (*WEIGHTS, "selected") if name in events]
    return int(np.count_nonzero(np.all(factors, axis=0))) if factors else events.size


def why_no_event(counts: Counts, weighted: int) -> str | None:
    """Return what became of a sample's rows, unless it has events and some have a weight."""
    if counts.events:
        return None if weighted else f"all its {counts.events:,} selected rows have the weight 0"
    fates = [f"{n:,} {words}" for key, words in _REASONS.items() if (n := getattr(counts, key))]
    if not fates:
        return "its files have no rows"
    hint = ". Check its units" if counts.outside else ""
    return f"of its rows, {', '.join(fates)}{hint}"
