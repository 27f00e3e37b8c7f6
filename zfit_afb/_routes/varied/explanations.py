"""Checks the events again in a few members, to see whether a variation explains a misfit.

That takes a whole new estimate for each such member, and so is done only once a check has failed.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._checks.misfits import MemberChecks, misfits
from ..._input.binning import Axes
from ..._input.columns import Columns
from ..._input.inputs import Input
from ..._input.passes import Pass
from ..._input.simulation import SimulatedPass, Simulation, input_of, inventory_of
from ..._input.totals import S, Totals
from ..._input.varied.members import VariedChunk
from ..._input.varied.variation import WEIGHTS
from ..._model.common import AsymmetryWarning, Invalid
from ..._results.solution import Solution, Solutions
from ..._results.sources import sampling_error

_MOST_MEMBERS = 3
#: A member that moves no value by this share of the misfit is not tried.
_LEAST_SHIFT = 0.2


@dataclass(frozen=True)
class Member:
    """One member of a variation."""

    name: str
    number: int

    def of(self, events: Input) -> Input:
        """Return events as it has them, with no variations."""
        if not events.is_varied:
            return events
        return _InMember(
            names=events.names, axes=events.axes, limits=events.limits, nominal=events, member=self
        )

    def of_simulation(self, simulation: Simulation) -> Simulation:
        """Do the same for a simulation."""
        return _SimulationInMember(simulation, self)

    def run(self, one: Pass[S], axes: Axes, invalid: Invalid, chunk: VariedChunk) -> Totals[S]:
        """Run a pass over some rows."""
        events = Columns(chunk.events)
        for column, table in chunk.members.get(self.name, {}).items():
            own = table[:, self.number]
            # An event of no weight needs no member.
            events[column] = np.nan_to_num(own) if column in WEIGHTS else own
        if "selected" in events and not isinstance(one, SimulatedPass):
            events = events.without(["selected"]).take(np.flatnonzero(events["selected"]))
        return replace(one, kernel=None).run(events, axes, invalid)


@dataclass(kw_only=True)
class _InMember(Input):
    nominal: Input
    member: Member

    def add_up(self, one: Pass[S]) -> Totals[S]:
        total: Totals[S] = Totals.empty(self.axes)
        for sample in self.nominal.samples.values():
            run = partial(self.member.run, one, self.axes, sample.invalid)
            if found := sample.add_up_varied(run, thread_safe=one.thread_safe):
                total += found
        return total


class _SimulationInMember(Simulation):
    def __init__(self, nominal: Simulation, member: Member) -> None:
        self._nominal = nominal
        self._member = member
        inventory = inventory_of(nominal)
        outline = inventory.variations.get(member.name)
        if outline is not None and outline.generated is not None:
            inventory = inventory._replace(generated=outline.generated[member.number])
        self._inventory = inventory._replace(variations={})

    def _input(self, axes: Axes) -> Input:
        return self._member.of(input_of(self._nominal, axes))


def with_member_checks(solutions: Solutions, solve: Callable[[Member], Solutions]) -> Solutions:
    """Add the checks in the members that may explain a misfit, given what solves a member."""
    found = []
    for member, scale in _candidates(solutions):
        # A member that gives no estimate explains nothing, and the misfit then keeps its flag.
        with warnings.catch_warnings(), suppress(ValueError):
            warnings.simplefilter("ignore", AsymmetryWarning)
            found.append(MemberChecks(solve(member).checks, scale))
    return solutions._replace(member_checks=found)


def _candidates(solutions: Solutions) -> list[tuple[Member, float]]:
    """Return the largest member of each of the largest variations, with its scale."""
    largest: dict[str, tuple[float, Member, float]] = {}
    for solution, misfit in zip(solutions.bins, misfits(solutions.checks), strict=True):
        if not (misfit and isinstance(solution, Solution)):
            continue
        for value in solution.values:
            own = sampling_error(value.sources)
            for source in (each for each in value.sources if each.rule):
                name = str(source.name)
                number = int(abs(source.shifts).argmax())
                share = source.scale * abs(source.shifts[number]) / (own * misfit or np.inf)
                if share > largest.get(name, (_LEAST_SHIFT,))[0]:
                    largest[name] = share, Member(name, number), source.scale
    ranked = sorted(largest.values(), key=lambda each: -each[0])
    return [(member, scale) for _, member, scale in ranked[:_MOST_MEMBERS]]
