"""The data less their backgrounds, as one input."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ..._input.inputs import Input
from ..._input.passes import Pass
from ..._input.totals import S, Totals, add_sums
from ..._input.varied.variation import WEIGHTS


def check_alike(names: Sequence[str], others: Sequence[str], other: str) -> None:
    """Refuse a sample whose events have other columns, but for the weights."""
    if odd := sorted((set(names) ^ set(others)) - set(WEIGHTS)):
        column = odd[0].partition("[")[0]
        raise ValueError(f"its selection must give the same {column} as that of {other}, or none")


@dataclass(kw_only=True)
class Subtracted(Input):
    """The data, and backgrounds with negative weights. Only the data's events are counted."""

    data: Input
    backgrounds: Mapping[str, Input]

    def add_up(self, one: Pass[S]) -> Totals[S]:
        totals = self.data.add_up(one)
        for background in self.backgrounds.values():
            pairs = zip(totals.sums, background.add_up(one).sums, strict=True)
            sums = [None if own is None else add_sums(own, other) for own, other in pairs]
            totals = replace(totals, sums=sums)
        return totals

    @property
    def samples(self) -> Mapping[str, Input]:
        return {"": self.data, **self.backgrounds}
