"""A simulation's samples as one input, and what the passes over them show of each."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce

import numpy as np

from ..._input.columns import Columns
from ..._input.inputs import Input
from ..._input.passes import Pass
from ..._input.simulation import SimulatedPass
from ..._input.totals import NOTHING, Counts, S, Totals, add_sums
from ..._input.varied.members import VariedChunk
from ..._model.common import Additive
from ..._readers.paths import in_both
from ..events import Files
from ..samples.inputs import BackgroundSample
from ..samples.losses import count_weighted, why_no_event
from ..samples.passes import add_up_and_look
from .direction import DirectionTally
from .overlap import Spectrum, counted_twice
from .rows import SimulationRows
from .truth import QUARK

_TRUE_MASS = "pair_mass"
#: A background may miss this share of the rows that are not signal, such as a rare kind of fake.
_FEW = 0.01


@dataclass
class _Survey(Additive):
    """What a sample's rows look like, whatever the bins and the method."""

    #: The number of selected events whose weight is not 0.
    weighted: int
    #: Whether some of its generator's weights are 0, as the factor of a stitch makes them.
    stitched: bool
    direction: DirectionTally | None
    #: By column: the true mass, and each true variable of a scan.
    spectra: dict[str, Spectrum]

    def __add__(self, other: _Survey) -> _Survey:
        return _Survey(
            self.weighted + other.weighted,
            self.stitched or other.stitched,
            add_sums(self.direction, other.direction),
            {name: each + other.spectra[name] for name, each in self.spectra.items()},
        )


_NO_ROWS = _Survey(0, False, None, {})


def _look(events: Columns, *, with_spectra: bool, selected_only: bool) -> _Survey:
    direction = None
    if QUARK in events:
        direction = DirectionTally.of(events[QUARK], events["pair_rapidity"])
    spectra = {}
    if with_spectra:
        weights = events.get("weights", np.ones(events.size)).astype(np.float64)
        if selected_only:
            weights = np.where(events["selected"], weights, 0.0)
        names = [name for name in events if name == _TRUE_MASS or name.startswith("true_by")]
        spectra = {name: Spectrum.of(events[name], weights) for name in names}
    stitched = "weights" in events and not events["weights"].all()
    return _Survey(count_weighted(events), stitched, direction, spectra)


@dataclass
class SurveyedSample:
    """The files of one sample. The first pass over them also looks at their rows."""

    files: Files
    rows: SimulationRows
    #: Whether it is one of several, and whether its unselected rows say what was generated.
    has_others: bool
    shows_generator: bool
    survey: _Survey | None = None
    #: Those of the latest pass over its selected events.
    counts: Counts = NOTHING
    #: By file: the selected rows that are not signal, in that pass; and the quarks' directions.
    not_signal: dict[str, int] = field(default_factory=dict)
    directions: dict[str, DirectionTally] = field(default_factory=dict)

    def add_up(self, files: Files, one: Pass[S]) -> Totals[S]:
        """Run a pass, given the files with its axes."""
        not_signal = {}

        def note(path: str, counts: Counts, survey: _Survey = _NO_ROWS) -> None:
            not_signal[path] = counts.dropped
            if survey.direction:
                self.directions[path] = survey.direction

        if self.survey is None and (self.has_others or self.rows.direction):
            files = replace(files, reader=replace(self.rows, with_true_pair=True))
            look = partial(
                _look, with_spectra=self.has_others, selected_only=not self.shows_generator
            )
            totals, self.survey = add_up_and_look(files, one, look, _NO_ROWS, note)
        else:
            totals = files.add_up(one, lambda path, own: note(path, own.all_counts))
        if isinstance(one, SimulatedPass) and "selected" in one.columns:
            self.counts = totals.all_counts
            self.not_signal = not_signal
        return totals

    def complaints(self) -> Iterator[str]:
        """Yield those that concern this sample alone. This happens once in each estimate."""
        self.files.said.clear()  # The sample outlasts an estimate, and the next one must warn too.
        name = self.files.sample
        survey = self.survey or _NO_ROWS
        # A simulation's `dropped` are rows that are not signal, and so never became events.
        counts = self.counts._replace(dropped=0)
        if self.has_others and (reason := why_no_event(counts, survey.weighted)):
            yield f"the sample {name!r} gives the simulation no event: {reason}"
        if found := self._wrong_direction():
            yield found if name is None else f"in the sample {name!r}: {found}"

    def _wrong_direction(self) -> str | None:
        """Return the complaint of all files together, or else of the first that has one."""
        direction = self.rows.direction
        if not (direction and self.survey and self.survey.direction):
            return None
        if found := direction.complaint(self.survey.direction):
            return found
        for path, tally in self.directions.items():
            if found := direction.complaint(tally):
                return f"in {path}, {found}"
        return None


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


def complaints(samples: Sequence[SurveyedSample], not_signal: int, data: Input) -> Iterator[str]:
    """Yield what an estimate must warn of, given how many selected rows are not signal."""
    for sample in samples:
        yield from sample.complaints()
    for one, other in itertools.combinations(samples, 2):
        if found := _overlap(one, other):
            yield found
    if not_signal and (found := _not_subtracted(samples, not_signal, data)):
        yield found


def _not_subtracted(samples: Sequence[SurveyedSample], not_signal: int, data: Input) -> str | None:
    """Return the complaint of those rows, unless backgrounds take them from the same files."""
    lack = "selected rows of the simulation lack the two true leptons"
    duty = "the data hold such events too, as a background that you must subtract"
    simulated = [path for sample in samples for path in sample.files.paths]
    # By file of the simulation: the rows that backgrounds take from it.
    taken: Counter[str] = Counter()
    names = []
    for name, each in data.samples.items():
        if isinstance(each, BackgroundSample) and not each.formulas.same_sign:
            shared = in_both(simulated, each.files.paths)
            taken.update({path: each.selected_rows.get(own, 0) for path, own in shared.items()})
            names += [name] if shared else []
    covered = [sample for sample in samples if taken.keys() & sample.files.paths]
    stitched = [sample for sample in covered if sample.survey and sample.survey.stitched]
    left = not_signal - sum(sample.counts.dropped for sample in covered)
    # As a background, an inclusive sample also stands for the slices that it is stitched to.
    if left > 0 and not stitched:
        return f"{left:,} {lack}, and were left out; {duty}"
    there = {path: n for each in covered for path, n in each.not_signal.items() if path in taken}
    needed = dict(there)
    if left <= 0 and len(covered) > 1:
        # The slices are subtracted too, so a stitched sample rightly gives only some of its rows.
        for path in there.keys() & {path for each in stitched for path in each.files.paths}:
            needed[path] = min(there[path], taken[path])
    total = sum(there.values())
    takes = f"`subtract` takes {taken.total():,} rows of them ({', '.join(map(repr, names))})"
    found = f"{total:,} {lack} in the files that backgrounds read too, but {takes}"
    if taken.total() > (1 + _FEW) * total:
        return (
            f"only {found}; their `where` must leave the signal out, and must repeat any cut in "
            "the simulation's `where`, joined with &&"
        )
    if taken.total() < (1 - _FEW) * sum(needed.values()):
        return f"{found} only; {duty}"
    return None


def _overlap(one: SurveyedSample, other: SurveyedSample) -> str | None:
    if one.survey is None or other.survey is None:
        return None
    theirs = other.survey.spectra
    for column, spectrum in one.survey.spectra.items():
        if column in theirs and (ends := counted_twice(spectrum, theirs[column])):
            variable = "the true pair_mass" if column == _TRUE_MASS else one.rows.describe(column)
            return (
                f"the samples {one.files.sample!r} and {other.files.sample!r} seem to be slices "
                f"that overlap, so that events with {variable} from about {ends[0]:.3g} to "
                f"{ends[1]:.3g} count twice; rows that `where` cuts still count as generated. "
                "Stitch them with a factor in one sample's weights, as in 'genWeight * (pair_mass "
                "< 120)', and give that sample the sum_of_weights without the factor"
            )
    return None
