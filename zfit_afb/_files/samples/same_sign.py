"""Same-sign pairs as a background: each counts half with either lepton as the negative one.

Let e and o be the parts of a pair's influence that are even and odd under that swap. The pair
moves a value by w·e, so its variance is w²·e². A route takes every row for an event of its own,
and so finds w²·(e² + o²)/2 for the two halves. For one asymmetry that is an upper limit, since
e = -A·t² is never larger than o = t. For an even coefficient, such as A0, it is too small by half.
So coefficients get two more halves that cancel in every sum, and raise it to w²·(e² + o²).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._input.binning import Axes
from ..._input.columns import Columns
from ..._input.passes import Pass
from ..._input.totals import S, Totals
from ..._input.varied.members import VariedChunk
from ..._model.common import Invalid


class Half(NamedTuple):
    """One of the rows that stand for a pair."""

    factor: float
    #: Whether the other lepton is the negative one. It runs the opposite way.
    swapped: bool

    def of(self, columns: Mapping[str, np.ndarray]) -> Columns:
        """Return events, or the columns that some members change, as this row has them."""
        found = Columns(columns)
        if "weights" in found:
            found["weights"] = np.multiply(self.factor, found["weights"], dtype=np.float64)
        if self.swapped and "cos_theta" in found:
            found["cos_theta"] = -found["cos_theta"]
        if self.swapped and "phi" in found:
            found["phi"] = found["phi"] - np.copysign(np.pi, found["phi"])
        return found


def halves_for(*, coefficients: bool) -> list[Half]:
    """Return the rows that stand for each pair."""
    cancelling = [Half(0.5, False), Half(-0.5, False)] if coefficients else []
    return [Half(0.5, False), Half(0.5, True), *cancelling]


def _weighted(events: Columns) -> Columns:
    return events if "weights" in events else Columns(events, weights=np.ones(events.size))


def run_in_halves(
    halves: Sequence[Half], one: Pass[S], chunk: Columns, axes: Axes, invalid: Invalid
) -> Totals[S]:
    """Sum over all halves of a chunk's pairs, and count each pair once."""
    first, *others = (one.run(half.of(_weighted(chunk)), axes, invalid) for half in halves)
    return replace(first, sums=sum(others, first).sums)


def take_in_halves(
    halves: Sequence[Half], take: Callable[[VariedChunk], S], chunk: VariedChunk
) -> S:
    """Do the same for pairs beside their members."""

    def of_half(half: Half) -> S:
        members = {name: half.of(columns) for name, columns in chunk.members.items()}
        return take(VariedChunk(half.of(_weighted(chunk.events)), members))

    first, *others = map(of_half, halves)
    return sum(others, first)
