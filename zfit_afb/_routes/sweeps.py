"""The passes over a simulation, for one view and one set of bins."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._input.binning import Axes, count_bins
from .._input.columns import Columns
from .._input.inputs import Input
from .._input.lookup import bins_of
from .._input.screen import Screen
from .._input.simulation import Inventory, SimulatedPass, Simulation, input_of, inventory_of
from .._input.totals import S, Totals
from .._kernels.sweeps import SweepKernels
from .._model.arrays import BLOCK
from .._model.common import Array, Mask
from .._systems.family import TestFunctions
from .._systems.simulated_sums import (
    Fluctuations,
    GeneratorSums,
    Predict,
    Response,
    Reweighting,
    Simulated,
)
from .._systems.slopes import position_on, sloped_axes
from .._systems.truth import Truth
from .views import View


@dataclass(frozen=True)
class Sweeps:
    """Each method that gives totals reads the simulated events once."""

    simulation: Simulation
    view: View
    truth: Truth
    axes: Axes
    #: Faster ways to the same sums, if there are any.
    kernels: SweepKernels | None = None

    @property
    def inventory(self) -> Inventory:
        """What the simulation holds."""
        return inventory_of(self.simulation)

    def generator(self) -> Totals[GeneratorSums]:
        """Sum over all generated events, by true bin."""
        take = partial(GeneratorSums.of, self.truth)
        kernel = self.kernels.generator if self.kernels else None
        return self.events.add_up(self.over_generated(take, kernel))

    @property
    def events(self) -> Input:
        """The simulated events."""
        return input_of(self.simulation, self.axes)

    def over_generated(
        self,
        take: Callable[[Sequence[Array], Sequence[Array], Array | None], S],
        kernel: Callable[[Columns, Axes], Totals[S]] | None = None,
    ) -> SimulatedPass[S]:
        """Return a pass over all events. It gives ``take`` their angles, positions and weights."""
        true = self.inventory.named("true")
        by = self.inventory.named("true_by")[: len(self.axes)]
        return self._pass(
            Screen(dict(zip(true, self.view.angles, strict=True))),
            partial(_take_generated, take, true, self.axes, by),
            [*true, "weights"],
            by,
            kernel,
        )

    def response(self, reweighting: Reweighting, tests: TestFunctions) -> Totals[Response]:
        """Sum R over the selected events, by measured bin."""
        kernel = partial(self.kernels.response, reweighting) if self.kernels else None
        one = self.over_selected(partial(_response, reweighting, tests, self.view), kernel)
        return self.events.add_up(replace(one, lists_selected=True))

    def fluctuations(
        self,
        reweighting: Reweighting,
        tests: TestFunctions,
        x: Array,
        generator_measured: bool,
        predict: Predict,
    ) -> Totals[Fluctuations]:
        """Sum the selected events' shares of R·x, by measured bin."""
        take = partial(Fluctuations.of, reweighting, tests, x, generator_measured, predict)
        kernel = None
        if self.kernels:
            kernel = partial(self.kernels.fluctuations, reweighting, x, generator_measured)
        return self.selected(take, kernel)

    def selected(
        self,
        take: Callable[[Simulated], S],
        kernel: Callable[[Columns, Axes], Totals[S]] | None = None,
    ) -> Totals[S]:
        """Sum over the events that count as data would."""
        return self.events.add_up(self.over_selected(take, kernel))

    def over_selected(
        self,
        take: Callable[[Simulated], S],
        kernel: Callable[[Columns, Axes], Totals[S]] | None = None,
    ) -> SimulatedPass[S]:
        """Return a pass over those events."""
        named = self.inventory.named
        measured = named("measured")
        angles = dict(zip(named("true"), self.view.angles, strict=True))
        angles |= zip(measured, self.view.angles, strict=True)
        by = named("by")[: len(self.axes)]
        true_by = named("true_by")[: len(self.axes)]
        migrates = true_by != by
        blocks = _Blocks(self.view, self.axes, measured, named("true"), true_by, migrates)
        return self._pass(
            Screen(angles, dict(zip(measured, self.view.limits, strict=True))),
            partial(blocks.take, take),
            [*angles, *true_by, "selected", "weights", "scale_factors", "dilution"],
            by,
            kernel,
        )

    def _pass(
        self,
        screen: Screen,
        take: Callable[[int, Columns], S],
        wanted: list[str],
        by: list[str],
        kernel: Callable[[Columns, Axes], Totals[S]] | None,
    ) -> SimulatedPass[S]:
        return SimulatedPass(
            screen,
            take,
            self.view.thread_safe,
            # Blocks must be large beside the sums of all true bins, and else fit the cache.
            block_size=max(BLOCK // len(self.view.angles) ** 2, 10 * count_bins(self.axes)),
            kernel=kernel,
            columns=tuple(dict.fromkeys((*wanted, *by))),
            by=tuple(by),
            true_by=tuple(self.inventory.named("true_by")),
        )


@dataclass(frozen=True)
class _Blocks:
    """Makes `Simulated` out of checked columns with these names."""

    view: View
    axes: Axes
    measured: list[str]
    true: list[str]
    true_by: list[str]
    migrates: bool

    def take(self, take: Callable[[Simulated], S], number: int, events: Columns) -> S:
        points = self.view.at([events[name] for name in self.measured], events.get("dilution"))
        weights = events.get("weights")
        factors = events.get("scale_factors")
        points = points._replace(
            w=weights if factors is None else factors * events.get("weights", 1)
        )
        home, inside = self._true_bins(events) if self.migrates else (number, None)
        counted = np.ones(events.size) if weights is None else weights
        if inside is not None:
            counted = counted * inside
        true = [events[name] for name in self.true]
        positions = _positions(self.axes, self.true_by, events)
        return take(Simulated(number, points, true, home, counted, positions))

    def _true_bins(self, events: Columns) -> tuple[np.ndarray, Mask | None]:
        for axis, name in zip(self.axes, self.true_by, strict=True):
            if axis.discrete and not np.isin(events[name], axis.points).all():
                raise ValueError(f"selected simulated events have a {name} that is in no bin")
        return bins_of(self.axes, [events[name] for name in self.true_by])


def _positions(axes: Axes, true_by: list[str], events: Columns) -> list[Array]:
    return [position_on(axes[i], events[true_by[i]]) for i in sloped_axes(axes)]


def _take_generated(
    take: Callable[[Sequence[Array], Sequence[Array], Array | None], S],
    true: list[str],
    axes: Axes,
    true_by: list[str],
    _: int,
    events: Columns,
) -> S:
    angles = [events[name] for name in true]
    return take(angles, _positions(axes, true_by, events), events.get("weights"))


def _response(
    reweighting: Reweighting, tests: TestFunctions, view: View, block: Simulated
) -> Response:
    return Response.of(reweighting, tests, view.coverage(block.points), block)
