"""The data less their backgrounds, as one input."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..._input.binning import Axes
from ..._input.columns import Columns
from ..._input.inputs import Input
from ..._input.passes import Pass
from ..._input.totals import Counts, S, Totals, add_sums
from ..._input.varied.members import VariedChunk
from ..._input.varied.variation import WEIGHTS
from ..._model.common import Additive, warn
from ..._readers.tables import listing
from ..events import Files
from ..formulas import Formulas
from .losses import count_far_beyond, count_weighted, why_no_event
from .passes import add_up_and_look, running
from .same_sign import Half, halves_for, run_in_halves, take_in_halves

#: A file seems to be in other units if it has so many selected rows, and this share is far out.
_FEWEST = 10
_MOST = 0.9


def check_alike(names: Sequence[str], others: Sequence[str], other: str) -> None:
    """Refuse a sample whose events have other columns, but for the weights."""
    if odd := sorted((set(names) ^ set(others)) - set(WEIGHTS)):
        column = odd[0].partition("[")[0]
        raise ValueError(f"its selection must give the same {column} as that of {other}, or none")


@dataclass
class _Seen(Additive):
    """Counts of selected rows: those with a weight, and for each axis those far above it."""

    weighted: int
    far_beyond: np.ndarray

    @classmethod
    def of(cls, axes: Axes, events: Columns) -> _Seen:
        return cls(count_weighted(events), count_far_beyond(events, axes))


@dataclass(kw_only=True)
class BackgroundSample(Input):
    """The events of one, with negative weights. Its first pass warns of what it has lost."""

    files: Files
    formulas: Formulas
    #: The rows that stand for each of its pairs, if these have the same sign.
    halves: Sequence[Half]
    #: Those of the first pass.
    counts: Counts | None = None
    #: By file: how many rows pass its selection, in a bin or not, once it has been read.
    selected_rows: dict[str, int] = field(default_factory=dict)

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

    def add_up(self, one: Pass[S]) -> Totals[S]:
        if self.halves:
            one = running(one, partial(run_in_halves, self.halves, one))
        if self.counts is not None:
            return self.files.add_up(one)
        in_other_units: dict[str, str] = {}

        def note(path: str, counts: Counts, seen: _Seen) -> None:
            rows = self.selected_rows[path] = counts.events + counts.outside + counts.dropped
            for name, far in zip(self.formulas.by, seen.far_beyond, strict=True):
                if rows >= _FEWEST and far > _MOST * rows:
                    in_other_units[path] = self.formulas.outputs[name].text

        look = partial(_Seen.of, self.axes)
        totals, seen = add_up_and_look(self.files, one, look, _Seen(0, np.zeros(0)), note)
        self.counts = totals.all_counts
        for loss in self._losses(self.counts, seen.weighted, in_other_units):
            warn(f"the sample {self.files.sample!r} {loss}")
        return totals

    def add_up_varied(self, take: Callable[[VariedChunk], S], *, thread_safe: bool) -> S | None:
        if self.halves:
            take = partial(take_in_halves, self.halves, take)
        return self.files.add_up_varied(take, thread_safe=thread_safe)

    def _losses(
        self, counts: Counts, weighted: int, in_other_units: Mapping[str, str]
    ) -> Iterator[str]:
        """Yield complaints that name the expressions at fault, given those far out by file."""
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
            return
        if in_other_units:
            yield (
                f"has {next(iter(in_other_units.values()))} far above the edges of the bins in "
                f"{listing(list(in_other_units), 3)}, as if that were in MeV beside bins in GeV. "
                "Check its units; files in other units need a Sample and a selection of their own"
            )
        if counts.dropped:
            has_lists = any("[" in formulas.outputs[n].text for n in formulas.essential)
            example = "nX > 4 ? X[4] : 1" if has_lists else "isfinite(X) ? X : 1"
            yield (
                f"loses {counts.dropped:,} selected rows to {where}, and keeps {counts.events:,}, "
                f"so too little is subtracted. Give those rows a value, as in '{example}', "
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
