"""Variations beside a simulation: each member is solved anew.

A first pass gives each member's generator, and its solution to first order in that. A second one
takes R with the member's own generator and test functions, and each event's influence.

Indices are as in `equations`; a is one of the generator's coefficients.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._input.inputs import Input
from ..._input.varied.variation import Outline, member_of
from ..._model.common import Array, NoEstimateError
from ..._model.shapes import ratio
from ..._systems import solver
from ..._systems.fits import Choice
from ..._systems.simulated_sums import Reweighting
from ..._systems.slopes import Slopes, sloped_axes
from ..._systems.truth import stated
from ..._systems.unfolding import Unfolding
from ..sweeps import Sweeps
from .data import DataSums, Functions
from .equations import (
    TUNED_REACH,
    Equations,
    Moved,
    Outcome,
    functions_of,
    solved_and_tuning,
)
from .grams import ByKey, Gram
from .simulated_rows import Densities, MemberSums, SimulatedSumming
from .versions import NOMINAL, NOWHERE

#: The members that are held at once have no more entries than this in their inverses.
_MOST_ENTRIES = 1 << 21


class _Solved(NamedTuple):
    """One member; or several, with M as a first index."""

    #: By m.
    x: Array
    #: How all values follow the sums by i and j, and the generator's moments by m and moment.
    by_sums: Array
    by_moments: Array

    def of_data(self, bins: Sequence[int]) -> Array:
        """Return what turns the shares of a row of the data into its influence."""
        return self.by_sums[..., bins[0], :] * (bins[0] != NOWHERE)

    def of_simulation(self, bins: Sequence[int]) -> Array:
        """Return the same for a simulated row."""
        *_, counted = bins
        through_generator = self.by_moments[..., counted, :] * (counted != NOWHERE)
        return np.concatenate([self.of_data(bins), through_generator], axis=-1)


class _Member(NamedTuple):
    """What a pass has found of one."""

    #: The data's sums, and the derivative of S - R·x by what the test functions follow.
    totals: Array
    gaps: Array
    #: R by i, j, m and k, with any slopes; and the derivative of R·x / x_0 by p_gen's coefficients.
    response: Array
    by_density: Array
    #: R for each g that the data inherit, by a.
    inherited: Array
    #: By m: the sums that measure the generator, and how far its weights are from the nominal.
    moments: Array
    change: Array
    slopes: Slopes | None


@dataclass(frozen=True, eq=False)
class UnfoldingEquations(Equations):
    """S = R·x for all bins together."""

    reach: float
    functions: Functions
    unfolding: Unfolding
    slopes: Slopes | None
    sweeps: Sweeps
    summing: SimulatedSumming
    #: Those for the test functions whose solution its own follow, if they follow any.
    pilot: UnfoldingEquations | None

    @classmethod
    def of(
        cls,
        sweeps: Sweeps,
        reweighting: Reweighting,
        choice: Choice,
        unfolding: Unfolding,
        slopes: Slopes | None,
    ) -> UnfoldingEquations:
        """Return those behind a solution."""
        size = unfolding.n_unknowns
        summing = SimulatedSumming.of(sweeps, reweighting, choice, unfolding.extended)
        tests = partial(solved_and_tuning, choice, size)
        functions = functions_of(sweeps.view, tests, size, summing.n_tuned)
        if choice.tuning is None:
            return cls(math.inf, functions, unfolding, slopes, sweeps, summing, None)
        pilot = cls.of(sweeps, reweighting, choice.pilot, unfolding, slopes)
        return cls(TUNED_REACH, functions, unfolding, slopes, sweeps, summing, pilot)

    @property
    def size(self) -> int:
        """The number of a bin's unknowns."""
        return self.functions.size

    @property
    def own_variations(self) -> Mapping[str, Outline]:
        return self.sweeps.inventory.variations

    def solve(self, sizes: Mapping[str, int], data: Input) -> Outcome:
        if not sizes:
            return Outcome({}, DataSums(data, self.functions))
        if self.pilot is None:
            sums = DataSums(data, self.functions) if data.is_varied else None
            densities = self._first_densities(sizes, sums)
        else:
            densities = self.pilot._first_densities(sizes, DataSums(data, self.pilot.functions))
            changes = {name: each.changes for name, each in densities.items()}
            sums = DataSums(data, self.functions, changes)
        simulated = self._add_up(sizes, densities)

        def solved(name: str, size: int) -> Iterator[_Solved]:
            at = densities.get(name, self.summing.nominal)
            return map(self._exactly, self._members(simulated, sums, name, size, at))

        (nominal,) = solved(NOMINAL, 1)
        found = {}
        spread = self.unfolding.spread[:, : self.size, : self.size]
        generator = self.summing.nominal.generator
        for name, size in sizes.items():
            found[name] = _moved(
                name, size, solved(name, size), nominal, simulated.grams, sums, spread
            )
            if (own := densities[name].generator) is not None and generator is not None:
                change = (own - generator)[..., self.sweeps.truth.free]
                found[name] = found[name]._replace(of_generator=change)
        return Outcome(found, sums)

    def _add_up(
        self, sizes: Mapping[str, int], densities: Mapping[str, Densities] | None
    ) -> MemberSums:
        take = partial(self.summing, sizes, densities)
        sums = self.sweeps.events.add_up_varied(take, thread_safe=self.sweeps.view.thread_safe)
        assert sums is not None
        return sums

    def _members(
        self, sums: MemberSums, data: DataSums | None, name: str, size: int, at: Densities
    ) -> Iterator[_Member]:
        """Yield those of a variation, given the densities that they were summed at."""
        totals = np.tile(self.unfolding.totals[:, : self.size], (size, 1, 1))
        gaps = np.zeros((*totals.shape, self.summing.n_tuned))
        if data is not None:
            totals = data.of_members(name, size)
            gaps = data.by_tuning(name, size)
        for members, (measured,), own in sums.by_tuning.of_variation(name):
            gaps[members, measured] -= own
        truth = self.sweeps.truth
        n_bins, n_extended = self.unfolding.extended.shape
        n_moments = self.summing.n_moments
        generated = np.zeros(
            (len(totals), n_bins, n_moments + 1 + len(sloped_axes(self.sweeps.axes)))
        )
        for members, (counted,), own in sums.generated.of_variation(name):
            generated[members, counted] += own
        moments, places = np.split(generated, [n_moments], axis=2)
        changes = self._changes(name, moments)
        entries = list(sums.response.of_variation(name))
        n_linear = n_extended + len(truth.inherited)
        for number, change in enumerate(changes):
            table = np.zeros((n_bins, self.size, n_bins, n_linear + len(truth.names)))
            for members, (measured, home), own in entries:
                if members.start <= number < members.stop:
                    table[measured, :, home] += own[min(number - members.start, len(own) - 1)]
            response, of_inherited, with_ratio = np.split(table, [n_extended, n_linear], axis=3)
            inherited = of_inherited @ np.eye(1 + len(truth.names))[list(truth.inherited), 1:]
            norm = at.solution[min(number, len(at.solution) - 1), :, :1]
            slopes = self._slopes(places[number], change)
            by_density = -ratio(with_ratio, norm)
            yield _Member(
                totals[number],
                gaps[number],
                response,
                by_density,
                inherited,
                moments[number],
                change,
                slopes,
            )

    def _changes(self, name: str, moments: Array) -> Array:
        """Return how far the generator's coefficients move, by M, m and a."""
        nominal = self.summing.reweighting.generated
        changes = np.zeros((*moments.shape[:2], len(self.sweeps.truth.names)))
        if self.summing.n_moments:
            assert nominal is not None
            return np.nan_to_num(solver.coefficients(moments) - nominal[:, 1:])
        shape = tuple(axis.size for axis in self.sweeps.axes)
        members = self.own_variations[name].generated if name in self.own_variations else None
        if isinstance(members, np.ndarray) and members.shape == shape and members.size > 1:
            raise ValueError(
                f"generated of the variation {name!r} has the shape of the scan; write [array] for "
                "one member that differs by bin, or list(array) for several members"
            )
        for number, given in enumerate(() if members is None else members):
            what = member_of("generated", number, name)
            if (isinstance(given, str) and given == "flat") != (nominal is None):
                raise ValueError(f"{what} must be 'flat' if the simulation's is, and else not")
            try:
                if nominal is not None:
                    changes[number] = (stated(self.sweeps.truth, given, shape) - nominal)[:, 1:]
            except (TypeError, ValueError) as error:
                raise ValueError(f"{what}: {error}") from None
        return changes

    def _slopes(self, places: Array, change: Array) -> Slopes | None:
        if self.slopes is None:
            return None
        generated = self.slopes.generated + change @ self._free.T
        means = ratio(places[:, 1:], places[:, :1])
        return Slopes.of(self.sweeps.axes, means, generated, self.slopes.measured)

    @property
    def _free(self) -> Array:
        """What picks the free ones among the generator's coefficients."""
        truth = self.sweeps.truth
        return np.eye(1 + len(truth.names))[truth.free, 1:]

    def _solve(self, member: _Member, by_generator: Array) -> Unfolding | None:
        """Solve with no slopes, given how R·x / x_0 follows the change of the generator."""
        response = member.response.copy()
        response[..., 0] += (by_generator * member.change).sum(axis=-1)
        try:
            return self.unfolding.again(member.totals, response)
        except NoEstimateError:
            return None

    def _first_densities(
        self, sizes: Mapping[str, int], sums: DataSums | None
    ) -> dict[str, Densities]:
        """Move the nominal ones as far as the solution for its own test functions moves."""
        simulated = self._add_up(sizes, None)
        nominal = self.summing.nominal
        truth = self.sweeps.truth
        is_inherited = np.isin(np.arange(1 + len(truth.names)), truth.inherited)

        def first_order(name: str, size: int) -> list[Array]:
            found = []
            for member in self._members(simulated, sums, name, size, nominal):
                plain = self._solve(member, member.inherited + member.by_density) or self.unfolding
                solved = plain.smoothed(member.slopes) if member.slopes else plain
                found.append((plain.x, solved.extended, np.pad(member.change, [(0, 0), (1, 0)])))
            return list(map(np.array, zip(*found, strict=True)))

        x_before, before, _ = first_order(NOMINAL, 1)
        densities = {}
        for name, size in sizes.items():
            x, extended, change = first_order(name, size)
            extended += (self.unfolding.extended - before) * ratio(x[..., :1], x_before[..., :1])
            solution = np.concatenate([extended, extended[..., :1] * change * is_inherited], axis=2)
            generator = nominal.generator
            if generator is not None and abs(change).max() > 1e-12:
                generator = generator + change
            changes = np.nan_to_num(solver.coefficients(x) - solver.coefficients(x_before))
            densities[name] = Densities(solution, generator, changes)
        return densities

    def _exactly(self, member: _Member) -> _Solved:
        n_bins, size = self.unfolding.x.shape
        by_moments = np.zeros((n_bins * (size - 1), n_bins, self.summing.n_moments))
        found = self._solve(member, member.inherited)
        if found is None:
            return _Solved(
                np.zeros((n_bins, size)), np.zeros((len(by_moments), n_bins, size)), by_moments
            )
        if member.slopes is not None:
            found = found.smoothed(member.slopes)
        by_sums = solver.by_unknowns(found.x) @ found.inverse.reshape(n_bins, size, -1)
        by_sums = by_sums.reshape(-1, n_bins, size)
        if self.pilot is not None:
            # An event also moves the test functions, which counts where the model is off.
            by_values = np.einsum("vij,ijc->vic", by_sums, member.gaps).reshape(len(by_sums), -1)
            by_sums = by_sums + np.tensordot(by_values, by_sums, axes=1)
        if not self.summing.n_moments:
            return _Solved(found.x, by_sums, by_moments)
        predicted = (member.inherited + member.by_density) * found.x[:, :1]
        if found.through_slopes is not None:
            predicted += found.through_slopes @ self._free
        by_generator = np.tensordot(by_sums, predicted)
        by_moments = np.einsum("vma,mas->vms", by_generator, solver.by_unknowns(member.moments))
        return _Solved(found.x, by_sums, by_moments)


def _moved(
    name: str,
    size: int,
    members: Iterator[_Solved],
    nominal: _Solved,
    grams: ByKey[Gram],
    data: DataSums | None,
    spread: Array,
) -> Moved:
    """Gather the members of a variation, a batch at a time. ``spread`` is that of S, by i."""
    if data is not None:
        spread = data.unchanged_spread(name)
    following = []
    samples = [(grams, _Solved.of_simulation)]
    if data is not None:
        samples.append((data.grams, _Solved.of_data))
    shifts = []
    variances = []
    start = 0
    while batch := list(islice(members, max(1, _MOST_ENTRIES // nominal.by_sums.size))):
        solved = _Solved(*map(np.array, zip(*batch, strict=True)))
        variance = np.zeros(solved.by_sums.shape[:2])
        for of_sample, influence in samples:
            for numbers, bins, gram in of_sample.of_variation(name):
                first = max(numbers.start, start)
                stop = min(numbers.stop, start + len(batch))
                if first < stop:
                    half = len(bins) // 2
                    here = slice(first - start, stop - start)
                    varied = influence(_Solved(*(part[here] for part in solved)), bins[:half])
                    there = slice(first - numbers.start, stop - numbers.start)
                    variance[here] += gram.spread(varied, influence(nominal, bins[half:]), there)
        shifts.append(solver.coefficients(solved.x) - solver.coefficients(nominal.x))
        variances.append(variance.reshape(shifts[-1].shape))
        change = solved.by_sums - nominal.by_sums
        of_sums = np.einsum("Mvij,ijk,Mvik->Mv", change, spread, change, optimize=True)
        following.append(of_sums.reshape(shifts[-1].shape))
        start += len(batch)
    return Moved(*map(np.concatenate, (shifts, variances, following)))
