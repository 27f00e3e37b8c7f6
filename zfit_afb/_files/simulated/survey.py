"""A simulation's samples as one input, and what the passes over them show of each."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

from ..._input.columns import Columns
from ..._input.inputs import Input
from ..._input.passes import Pass
from ..._input.totals import S, Totals, add_sums
from ..._input.varied.members import VariedChunk
from ..._model.common import Additive
from ..events import Files
from ..samples.passes import add_up_and_look
from .direction import DirectionTally
from .rows import SimulationRows
from .truth import QUARK


@dataclass
class _Truth(Additive):
    """What a sample's generated values look like."""

    direction: DirectionTally | None


def _look(events: Columns) -> _Truth:
    direction = None
    if QUARK in events:
        direction = DirectionTally.of(events[QUARK], events["pair_rapidity"])
    return _Truth(direction)


@dataclass
class SurveyedSample:
    """The files of one sample. The first pass over them also looks at their truth."""

    files: Files
    rows: SimulationRows
    truth: _Truth | None = None

    def add_up(self, files: Files, one: Pass[S]) -> Totals[S]:
        """Run a pass, given the files with its axes."""
        if self.truth is not None or self.rows.direction is None:
            return files.add_up(one)
        looked_at = replace(files, reader=replace(self.rows, with_true_pair=True))
        totals, truth = add_up_and_look(looked_at, one, _look)
        self.truth = truth
        return totals


@dataclass(kw_only=True)
class Joined(Input):
    """The events of all samples."""

    parts: Sequence[SurveyedSample]

    def _files(self, part: SurveyedSample) -> Files:
        return replace(part.files, axes=self.axes)

    def add_up(self, one: Pass[S]) -> Totals[S]:
        first, *others = (part.add_up(self._files(part), one) for part in self.parts)
        return sum(others, first)

    def add_up_varied(self, take: Callable[[VariedChunk], S], *, thread_safe: bool) -> S | None:
        every = map(self._files, self.parts)
        return reduce(add_sums, (f.add_up_varied(take, thread_safe=thread_safe) for f in every))


def complaints(samples: Sequence[SurveyedSample]) -> Iterator[str]:
    """Yield what an estimate must warn of, once it has read the samples."""
    for sample in samples:
        name = sample.files.sample
        tally = sample.truth.direction if sample.truth else None
        if tally and sample.rows.direction and (found := sample.rows.direction.complaint(tally)):
            yield found if name is None else f"in the sample {name!r}: {found}"
