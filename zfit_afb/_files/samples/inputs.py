"""The data less their backgrounds, as one input."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from ..._input.columns import Columns
from ..._input.inputs import Input
from ..._input.passes import Pass
from ..._input.totals import NOTHING, Counts, S, Totals, add_sums
from ..._input.varied.members import VariedChunk
from ..._input.varied.variation import WEIGHTS
from ..._model.common import Additive, warn
from ..events import Files
from ..formulas import Formulas
from .losses import count_weighted, why_no_event
from .passes import add_up_and_look, running
from .same_sign import Half, halves_for, run_in_halves, take_in_halves


def check_alike(names: Sequence[str], others: Sequence[str], other: str) -> None:
    """Refuse a sample whose events have other columns, but for the weights."""
    if odd := sorted((set(names) ^ set(others)) - set(WEIGHTS)):
        column = odd[0].partition("[")[0]
        raise ValueError(f"its selection must give the same {column} as that of {other}, or none")


@dataclass
class _Weighted(Additive):
    count: int

    @classmethod
    def of(cls, events: Columns) -> _Weighted:
        return cls(count_weighted(events))


@dataclass(kw_only=True)
class BackgroundSample(Input):
    """The events of one, with negative weights. Its first pass warns of what it has lost."""

    files: Files
    formulas: Formulas
    #: The rows that stand for each of its pairs, if these have the same sign.
    halves: Sequence[Half]
    #: Those of the first pass.
    counts: Counts | None = None

    @classmethod
    def of(cls, files: Files, formulas: Formulas, *, coefficients: bool) -> BackgroundSample:
        """Take its files, the formulas that they are read with, and the kind of estimate."""
        return cls(
            names=files.names,
            axes=files.axes,
            invalid=files.invalid,
            variations=files.variations,
            files=files,
            formulas=formulas,
            halves=halves_for(coefficients=coefficients) if formulas.same_sign else (),
        )

    @property
    def selected_rows(self) -> int:
        """How many rows pass its selection, in a bin or not, once it has been read."""
        counts = self.counts or NOTHING
        return counts.events + counts.outside + counts.dropped

    def add_up(self, one: Pass[S]) -> Totals[S]:
        if self.halves:
            one = running(one, partial(run_in_halves, self.halves, one))
        if self.counts is not None:
            return self.files.add_up(one)
        totals, weighted = add_up_and_look(self.files, one, _Weighted.of, _Weighted(0))
        self.counts = totals.all_counts
        for loss in self._losses(self.counts, weighted.count):
            warn(f"the sample {self.files.sample!r} {loss}")
        return totals

    def add_up_varied(self, take: Callable[[VariedChunk], S], *, thread_safe: bool) -> S | None:
        if self.halves:
            take = partial(take_in_halves, self.halves, take)
        return self.files.add_up_varied(take, thread_safe=thread_safe)

    def _losses(self, counts: Counts, weighted: int) -> Iterator[str]:
        """Yield one complaint at most, which names the expressions that may be at fault."""
        formulas = self.formulas
        if self.invalid == "drop":
            suspects = [*formulas.angles, *formulas.outputs]
            fault = "a missing entry or a bad value"
        else:
            suspects = [name for name in formulas.essential if "[" in formulas.outputs[name].text]
            fault = "a missing entry"
        where = f"{fault} in {' or '.join(map(formulas.describe, dict.fromkeys(suspects)))}"
        if reason := why_no_event(counts, weighted):
            blame = f". Look for {where}" if counts.dropped else ""
            yield f"gives no event, so nothing is subtracted for it: {reason}{blame}"
        elif counts.dropped:
            yield (
                f"loses {counts.dropped:,} selected rows to {where}, and keeps {counts.events:,}, "
                "so too little is subtracted. Give those rows a value, as in 'nX > 4 ? X[4] : 1', "
                "or cut them with `where` if the data lose such events too"
            )


@dataclass(kw_only=True)
class Subtracted(Input):
    """The data, and backgrounds with negative weights. Only the data's events are counted."""

    data: Input
    backgrounds: Mapping[str, BackgroundSample]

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
