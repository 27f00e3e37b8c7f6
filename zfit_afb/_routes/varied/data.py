"""Variations of the data and of the backgrounds, in one more pass over each."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._input.binning import Axes, count_bins
from ..._input.columns import Columns
from ..._input.inputs import Input
from ..._input.marks import Mark, joined, listed
from ..._input.passes import Pass
from ..._input.varied.members import VariedChunk
from ..._model.common import Additive, Array, Invalid, InvalidEventsError, Mask
from .grams import ByKey, Gram, Share, groups, products
from .versions import NOMINAL, NOWHERE, Located, locate, nominal_weights, tuned, versions_of

#: By variation: how far the coefficients that the test functions follow move, by member and bin.
Changes = Mapping[str, Array]
#: The sums that tell samples apart: their events, Σ|first angle|, Σ|dilution|, Σw and Σw².
DIGEST = EVENTS, ANGLES, DILUTIONS, WEIGHT, SQUARED_WEIGHT = range(5)


@dataclass(frozen=True, eq=False)
class Functions:
    """Those of each event whose weighted sums a route solves."""

    #: Its ``take`` returns so many, and then so many of a `Choice`'s tuning.
    one: Pass[Any]
    size: int
    n_tuned: int = 0

    def locate(self, events: Columns, axes: Axes, invalid: Invalid) -> Located:
        """Take them for all rows. Where there is a column ``selected``, only those count."""
        count = self.size + self.n_tuned
        if "selected" not in events:
            return locate(self.one, count, events, axes, invalid)
        rows = np.flatnonzero(events["selected"])
        found = Located(np.full(events.size, NOWHERE), np.zeros((count, events.size)))
        try:
            some = locate(self.one, count, events.without(["selected"]).take(rows), axes, invalid)
        except InvalidEventsError as error:
            raise error.but(index=int(rows[error.index])) from None
        found.bins[rows] = some.bins
        found.functions[:, rows] = some.functions
        return found


@dataclass
class _Sums(Additive):
    #: By a row's own bin and its nominal one.
    grams: ByKey[Gram] = field(default_factory=ByKey)
    #: Σ w·φ times each tuning, by bin.
    by_tuning: ByKey[Array] = field(default_factory=ByKey)
    #: The `DIGEST` of the nominal events, by bin.
    digests: ByKey[Array] = field(default_factory=ByKey)
    marks: tuple[Mark, ...] = ()

    def __add__(self, other: _Sums) -> _Sums:
        total = super().__add__(other)
        total.marks = joined(self.marks, other.marks)
        return total


@dataclass(frozen=True, eq=False)
class _Summing:
    """It is sent to workers."""

    functions: Functions
    axes: Axes
    invalid: Invalid
    members: Mapping[str, int]
    changes: Changes
    #: Whether the events are a background, which other results may share.
    subtracted: bool

    def __call__(self, chunk: VariedChunk) -> _Sums:
        sums = _Sums()
        size = self.functions.size
        nominal = self._located(chunk.events, self.invalid)
        weights = np.broadcast_to(nominal_weights(chunk.events, "weights"), nominal.bins.shape)
        shares = nominal.functions[:size] * weights
        angles = next(iter(chunk.events.values()))
        dilutions = chunk.events.get("dilution")
        if self.subtracted and (some := listed(angles[(nominal.bins != NOWHERE) & (weights != 0)])):
            sums.marks = (Mark(zlib.crc32(some), selected=some),)
        for (home,), rows in groups([nominal.bins], 1):
            sums.grams.add((NOMINAL, range(1), home, home), Gram.of([], shares[:, rows], 1))
            by_tuning = shares[:, rows] @ nominal.functions[size:, rows].T
            sums.by_tuning.add((NOMINAL, range(1), home), by_tuning)
            used = rows[weights[rows] != 0]
            diluted = 0.0 if dilutions is None else abs(dilutions[used]).sum(dtype=float)
            kept = weights[used]
            digest = [
                len(used),
                abs(angles[used]).sum(dtype=float),
                diluted,
                kept.sum(),
                kept @ kept,
            ]
            sums.digests.add((NOMINAL, range(1), home), np.array(digest))
        for version in versions_of(chunk, self.members):
            try:
                own = nominal if version.events is None else self._member(version.events, nominal)
            except InvalidEventsError as error:
                raise version.blamed(error) from None
            key = version.name, version.numbers
            count = len(version.numbers)
            for (place, home), rows in groups([own.bins, nominal.bins], count):
                phi = own.functions[:size].take(rows, 1)
                tuning = own.functions[size:].take(rows, 1)
                w = None if place == NOWHERE else version.scaled("weights", rows)
                if w is not None and self.changes:
                    sums.by_tuning.add((*key, place), products(phi, tuning, w))
                    w = tuned(w, tuning, self.changes[version.name][version.members, place])
                gram = Gram.of([Share(phi, w)], shares.take(rows, 1), count)
                sums.grams.add((*key, place, home), gram)
        return sums

    def _located(self, events: Columns, invalid: Invalid) -> Located:
        if invalid == "drop" and "weights" in events:
            events = _among(events, np.isfinite(events["weights"]))
        return self.functions.locate(events, self.axes, invalid)

    def _member(self, events: Columns, nominal: Located) -> Located:
        """Dropping an event in a member alone would fake a shift."""
        if self.invalid == "raise":
            return self._located(events, "raise")
        found = self._located(events, "drop")
        lost = (nominal.bins != NOWHERE) & (found.bins == NOWHERE)
        again = self._located(_among(events, lost), "raise")
        # What is back has a weight that is not valid, and is refused for that.
        return Located(np.maximum(found.bins, again.bins), found.functions)


def _among(events: Columns, rows: Mask) -> Columns:
    return Columns(events, selected=rows & events["selected"] if "selected" in events else rows)


class DataSums:
    """The sums over all samples of an input, nominal and in every member."""

    def __init__(self, data: Input, functions: Functions, changes: Changes | None = None) -> None:
        """With ``changes``, each member has its own test functions."""
        size = functions.size
        #: By bin.
        self.nominal = np.zeros((count_bins(data.axes), size))
        #: Σ w²·φ·φᵀ by sample and bin.
        self.spreads = {name: np.zeros((*self.nominal.shape, size)) for name in data.samples}
        #: The `DIGEST` by sample and bin, and each sample's marks.
        self.digests = {name: np.zeros((len(self.nominal), len(DIGEST))) for name in data.samples}
        self.marks: dict[str, tuple[Mark, ...]] = {}
        #: Of the samples that each variation changes, by a row's own bin and its nominal one.
        self.grams = ByKey[Gram]()
        self._all = _Sums()
        self._changed = {name: sample.variations for name, sample in data.samples.items()}
        #: The variations that each was summed for, and its nominal sums.
        self._by_sample: list[tuple[set[str], Array]] = []
        self._n_tuned = functions.n_tuned
        for name, sample in data.samples.items():
            members = {key: outline.size for key, outline in sample.variations.items()}
            members |= {key: len(each) for key, each in (changes or {}).items()}
            take = _Summing(
                functions, data.axes, sample.invalid, members, changes or {}, bool(name)
            )
            found = sample.add_up_varied(take, thread_safe=functions.one.thread_safe) or _Sums()
            self._all += found
            self.marks[name] = found.marks
            own = {
                key: gram for key, gram in found.grams.sums.items() if key[0] in sample.variations
            }
            self.grams += ByKey(own)
            nominal = np.zeros_like(self.nominal)
            self._by_sample.append((set(members), nominal))
            for _, (_, home), gram in found.grams.of_variation(NOMINAL):
                nominal[home] = gram.nominal_total
                self.nominal[home] += gram.nominal_total
                self.spreads[name][home] = gram.nominal
            for _, (home,), digest in found.digests.of_variation(NOMINAL):
                self.digests[name][home] = digest

    def of_members(self, name: str, size: int) -> Array:
        """Return the sums in each member of a variation, by member and bin."""
        if name == NOMINAL:
            return self.nominal[None]
        unchanged = [own for names, own in self._by_sample if name not in names]
        sums = np.tile(sum(unchanged, np.zeros_like(self.nominal)), (size, 1, 1))
        for members, (place, _), gram in self._all.grams.of_variation(name):
            # The shares of a row that is nowhere are 0.
            sums[members, place] += gram.total
        return sums

    def by_tuning(self, name: str, size: int) -> Array:
        """Return their derivative by the coefficients that a bin's test functions follow."""
        sums = np.zeros((size, *self.nominal.shape, self._n_tuned))
        for members, (place,), own in self._all.by_tuning.of_variation(name):
            sums[members, place] += own
        return sums

    def unchanged_spread(self, name: str) -> Array:
        """Return Σ w²·φ·φᵀ by bin, over the samples that a variation leaves as they are."""
        return np.asarray(
            sum(own * (name not in self._changed[sample]) for sample, own in self.spreads.items())
        )
