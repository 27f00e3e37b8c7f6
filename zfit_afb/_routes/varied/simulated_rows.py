"""The pass over a simulation that its variations take.

A selected event adds ``v·s·φ·ω`` to the predicted sums, with v its weight, s its scale factor and
``ω = (b·x) / p_gen``. If the generator is measured, every event also adds v times its moments.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._input.binning import Axes
from ..._input.columns import Columns
from ..._input.passes import Pass
from ..._input.simulation import simulated_error
from ..._input.varied.members import VariedChunk
from ..._input.varied.variation import WEIGHTS
from ..._model.common import Additive, Array, InvalidEventsError
from ..._systems.fits import Choice
from ..._systems.simulated_sums import Reweighting, Simulated, in_own_bin
from ..._systems.slopes import sloped_axes
from ..._systems.truth import Truth
from ..sweeps import Sweeps
from .equations import solved_and_tuning
from .grams import ByKey, Gram, Share, groups, products
from .versions import NOWHERE, Version, locate, nominal_version, nominal_weights, tuned, versions_of


class SimulatedRows(NamedTuple):
    """The rows of a chunk, with a weight of 1."""

    #: Each one's measured bin, its true bin if it has a measured one, and the bin among whose
    #: generated events it counts.
    bins: tuple[np.ndarray, np.ndarray, np.ndarray]
    #: The test functions, and any tuning.
    phi: Array
    tuning: Array
    #: b, and then the generator's functions.
    true: Array
    #: The moments that measure the generator, if it is measured; then 1 and the true positions.
    generated: Array


@dataclass
class MemberSums(Additive):
    """Those of one pass, by member."""

    #: By measured and true bin: Σ v·s·φ/p_gen times b and each inherited g, and then times ω·g.
    response: ByKey[Array]
    #: By measured bin: Σ v·s·φ·ω times each tuning.
    by_tuning: ByKey[Array]
    #: By true bin: Σ v times `SimulatedRows.generated`.
    generated: ByKey[Array]
    #: By a row's own three bins and its nominal ones. Its shares are in R·x and in the moments.
    grams: ByKey[Gram]


class Densities(NamedTuple):
    """What gives ω in each member of a variation or in all, by member and true bin."""

    #: The weights of `SimulatedRows.true` in b·x, and of the generator's functions in p_gen.
    solution: Array
    generator: Array | None
    #: What the test functions follow, as in `data.Changes`.
    changes: Array

    def at(self, members: slice, home: int, true: Array) -> tuple[Array, Array]:
        """Return ω and 1 / p_gen, by row and member."""

        def combined(weights: Array) -> Array:
            own = weights if len(weights) == 1 else weights[members]
            return np.asarray(true[-weights.shape[2] :].T @ own[:, home].T)

        if self.generator is None:
            return combined(self.solution), np.ones((true.shape[1], 1))
        inverse = _inverse(combined(self.generator))
        return combined(self.solution) * inverse, inverse


def _inverse(density: Array) -> Array:
    if density.min(initial=1.0) > 0:
        return np.reciprocal(density, out=density)
    return np.divide(1, density, out=np.zeros_like(density), where=density > 0)


@dataclass(frozen=True, eq=False)
class SimulatedSumming:
    """What both passes need. It is sent to workers, and so holds no events."""

    axes: Axes
    #: The variations that change the simulation.
    varied: frozenset[str]
    reweighting: Reweighting
    #: The nominal solution by true bin, with any slopes.
    extended: Array
    n_tuned: int
    selected: Pass[Any]
    #: If the generator is measured.
    all_generated: Pass[Any] | None

    @classmethod
    def of(
        cls, sweeps: Sweeps, reweighting: Reweighting, choice: Choice, extended: Array
    ) -> SimulatedSumming:
        """Prepare for a solution with these test functions."""
        take: Any = partial(_of_selected, reweighting, choice)
        of_generated: Any = partial(_of_generated, sweeps.truth)
        measured = sweeps.inventory.generated is None
        return cls(
            sweeps.axes,
            frozenset(sweeps.inventory.variations),
            reweighting,
            extended,
            0 if choice.tuning is None else len(sweeps.truth.free),
            sweeps.over_selected(take),
            sweeps.over_generated(of_generated) if measured else None,
        )

    @property
    def n_moments(self) -> int:
        """How many of `SimulatedRows.generated` measure the generator."""
        return 1 + len(self.reweighting.truth.names) if self.all_generated else 0

    def _rows(self, events: Columns) -> SimulatedRows:
        truth = self.reweighting.truth
        n_places = 1 + len(sloped_axes(self.axes))
        n_true = self.extended.shape[1] + 1 + len(truth.names)
        sizes = [1, 1 + len(truth.free), self.n_tuned, n_true, n_places]
        measured, functions = locate(self.selected, sum(sizes), events, self.axes, "raise")
        number, phi, tuning, true, generated = np.split(functions, np.cumsum(sizes[:-1]))
        home = np.where(measured == NOWHERE, NOWHERE, number[0].astype(np.intp))
        if self.all_generated:
            size = self.n_moments + n_places
            counted, generated = locate(self.all_generated, size, events, self.axes, "raise")
        else:
            counted = np.where(generated[0] > 0, home, NOWHERE)
        return SimulatedRows((measured, home, counted), phi, tuning, true, generated)

    def _versions(
        self, chunk: VariedChunk, nominal: SimulatedRows, sizes: Mapping[str, int]
    ) -> Iterator[tuple[Version, SimulatedRows]]:
        yield nominal_version(chunk), nominal
        for version in versions_of(chunk, sizes):
            try:
                own = nominal if version.events is None else self._rows(version.events)
            except InvalidEventsError as error:
                raise version.blamed(error) from None
            yield version, own

    @property
    def nominal(self) -> Densities:
        """Those of the estimate."""
        generator = self.reweighting.generated
        solution = np.pad(self.extended, [(0, 0), (0, 1 + len(self.reweighting.truth.names))])
        unchanged = np.zeros((1, len(solution), self.n_tuned))
        return Densities(solution[None], None if generator is None else generator[None], unchanged)

    def __call__(
        self,
        sizes: Mapping[str, int],
        densities: Mapping[str, Densities] | None,
        chunk: VariedChunk,
    ) -> MemberSums:
        """Sum at each variation's own densities; or at the nominal ones, and then no grams."""
        sums = MemberSums(ByKey(), ByKey(), ByKey(), ByKey())
        nominal = self._rows(chunk.events)
        shares = None if densities is None else self._shares(chunk.events, nominal)
        for version, own in self._versions(chunk, nominal, sizes):
            key = version.name, version.numbers
            at = (densities or {}).get(version.name, self.nominal)
            for bins, rows in groups([*own.bins, *nominal.bins], len(version.numbers)):
                measured, home, counted, *_ = bins
                phi = own.phi.take(rows, 1)
                generated = own.generated.take(rows, 1)
                v, w = _weights(version, rows, bins)
                if v is not None:
                    sums.generated.add((*key, counted), (generated @ v).T)
                if w is not None:
                    true = own.true.take(rows, 1)
                    ratio, inverse = at.at(version.members, home, true)
                    if self.n_tuned:
                        tuning = own.tuning.take(rows, 1)
                        sums.by_tuning.add((*key, measured), products(phi, tuning, w, ratio))
                        w = tuned(w, tuning, at.changes[version.members, measured])
                    response = self._response(phi, true, w, ratio, inverse)
                    sums.response.add((*key, measured, home), response)
                if shares is not None and version.name in self.varied:
                    in_response = Share(phi, None if w is None else w * ratio)
                    in_moments = Share(generated[: self.n_moments], v if self.n_moments else None)
                    gram = Gram.of(
                        [in_response, in_moments], shares.take(rows, 1), len(version.numbers)
                    )
                    sums.grams.add((*key, *bins), gram)
        return sums

    def _response(self, phi: Array, true: Array, w: Array, ratio: Array, inverse: Array) -> Array:
        size = self.extended.shape[1]
        linear = true[[*range(size), *(size + place for place in self.reweighting.truth.inherited)]]
        terms = true[size + 1 :]
        if ratio.shape[1] == 1:  # All members share it, so one product does.
            return products(phi, np.vstack([linear, terms * ratio[:, 0]]), w, inverse)
        w = w * inverse
        linear_part = products(phi, linear, w)
        slopes = products(phi, terms, w, ratio)
        return np.concatenate(
            [linear_part.repeat(len(slopes) // len(linear_part), axis=0), slopes], axis=2
        )

    def _shares(self, events: Columns, rows: SimulatedRows) -> Array:
        """Return the nominal ones."""
        _, home, _ = rows.bins
        size = self.extended.shape[1]
        ratio = in_own_bin(self.extended, home, rows.true[:size])
        if self.reweighting.generated is not None:
            ratio *= _inverse(in_own_bin(self.reweighting.generated, home, rows.true[size:]))
        v, factors = (nominal_weights(events, name) for name in WEIGHTS)
        return np.vstack([rows.phi * (v * factors * ratio), rows.generated[: self.n_moments] * v])


def _weights(
    version: Version, rows: np.ndarray, bins: Sequence[int]
) -> tuple[Array | None, Array | None]:
    """Return v if the rows count as generated, and v·s if they are selected."""
    measured, _, counted, *_ = bins
    if measured == counted == NOWHERE:
        return None, None
    try:
        v = w = version.scaled("weights", rows)
        if measured != NOWHERE and "scale_factors" in version.weights:
            w = v * version.scaled("scale_factors", rows)
    except InvalidEventsError as error:
        raise simulated_error(error) from None
    return None if counted == NOWHERE else v, None if measured == NOWHERE else w


def _of_selected(reweighting: Reweighting, choice: Choice, block: Simulated) -> Array:
    truth = reweighting.truth
    functions = truth.functions(*block.true)
    inside = block.as_generated
    return np.vstack(
        [
            np.broadcast_to(block.home, inside.shape),
            solved_and_tuning(choice, 1 + len(truth.free), block.points, block.number),
            reweighting.unknowns(block, functions),
            functions,
            inside,
            *(inside * position for position in block.positions),
        ]
    )


def _of_generated(
    truth: Truth, true: Sequence[Array], positions: Sequence[Array], _: object
) -> Array:
    return np.vstack([truth.moments(truth.functions(*true)), np.ones(len(true[0])), *positions])
