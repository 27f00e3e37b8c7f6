"""How S = R·x looks at measured angles, of data and of simulated events alike."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._checks.coverage import Coverage
from .._input.columns import Columns, weights_of
from .._input.histograms.cells import Cells
from .._input.histograms.contents import NAME
from .._input.passes import SMALL_BLOCK, Pass
from .._input.screen import COSINE, Screen
from .._input.totals import S
from .._model import bases
from .._model.common import Array, Mask
from .._model.density import Density
from .._model.histograms import Grid
from .._model.region import Limits, Region
from .._model.shapes import ratio
from .._systems.family import Family, Points


class View(ABC):
    """The angles that are accepted, and the functions that the test functions are made of."""

    @property
    @abstractmethod
    def angles(self) -> tuple[bases.Angle, ...]:
        """The variables."""

    @property
    @abstractmethod
    def limits(self) -> Limits:
        """The acceptance in each."""

    @property
    @abstractmethod
    def screen(self) -> Screen:
        """What the data must pass."""

    @property
    @abstractmethod
    def thread_safe(self) -> bool:
        """Whether it calls no function of a user's."""

    @abstractmethod
    def at(self, angles: Sequence[Array], dilution: Array | None) -> Points:
        """Return the functions at accepted angles."""

    def of_data(self, events: Columns) -> Points:
        """Return the functions of checked events, with their weights."""
        angles = [events[angle.name] for angle in self.angles]
        dilution = events.get("dilution")
        if (charge := events.get("charge")) is not None:
            angles = [angles[0] * charge]
            charge = charge if dilution is None else np.where(dilution < 0, -charge, charge)
        w, w2 = weights_of(events)
        return self.at(angles, dilution)._replace(w=w, w2=w2, charge=charge)

    def coverage(self, points: Points) -> Coverage:
        """Return where those points lie that have a weight."""
        return Coverage.of(self.limits, points.angles, None if points.w is None else points.w != 0)

    def data_pass(self, take: Callable[[int, Columns], S]) -> Pass[S]:
        """Return a pass over the data."""
        return Pass(self.screen, take, self.thread_safe, SMALL_BLOCK, heavy=True)


@dataclass(frozen=True)
class BasisView(View):
    """The functions of a family."""

    region: Region
    family: Family

    @property
    def angles(self) -> tuple[bases.Angle, ...]:
        return self.region.angles

    @property
    def limits(self) -> Limits:
        return self.region.limits

    @property
    def screen(self) -> Screen:
        return Screen.for_region(self.region)

    @property
    def thread_safe(self) -> bool:
        own_efficiency = isinstance(self.region.efficiency, Grid | None)
        return own_efficiency and not isinstance(self.region.basis, bases.Custom)

    def at(self, angles: Sequence[Array], dilution: Array | None) -> Points:
        return self.family.points(*angles)


@dataclass(frozen=True)
class AsymmetryView(View):
    """(t², t) with t = d·h, and not (1, t): so an even efficiency still cancels."""

    density: Density

    @property
    def angles(self) -> tuple[bases.Angle, ...]:
        return (COSINE,)

    @property
    def limits(self) -> Limits:
        return (self.density.acceptance,)

    @property
    def screen(self) -> Screen:
        return Screen.for_density(self.density)

    @property
    def thread_safe(self) -> bool:
        return self.density.parabola is not None

    def at(self, angles: Sequence[Array], dilution: Array | None) -> Points:
        t = self.density.shape.h(*angles)
        return asymmetry_points(t if dilution is None else t * dilution, angles)


@dataclass(frozen=True)
class CellView(View):
    """Another view through the cells of a histogram: all events in one look the same."""

    of_events: View
    cells: Cells
    #: A point for each cell. Its weight, if it has one, is 0 where no event can be.
    table: Points

    @property
    def angles(self) -> tuple[bases.Angle, ...]:
        return self.of_events.angles

    @property
    def limits(self) -> Limits:
        return self.cells.accepted

    @property
    def screen(self) -> Screen:
        return replace(self.of_events.screen, detectable=self._refuse_impossible)

    def _refuse_impossible(self, _: Columns, events: Columns, keep: Mask) -> Mask:
        cell = self.cells.index(*(events[angle.name] for angle in self.angles))
        if not (self.table.weights[cell] > 0).all():
            raise ValueError(
                f"{NAME} has events in a region of zero efficiency; correct the efficiency, or "
                "narrow the acceptance"
            )
        return keep

    @property
    def thread_safe(self) -> bool:
        return self.of_events.thread_safe

    def at(self, angles: Sequence[Array], dilution: Array | None) -> Points:
        cell = self.cells.index(*angles)
        table = self.table
        at_cells = [values[cell] for values in table.angles]
        return Points(table.b[:, cell], table.reference[cell], angles=at_cells)

    def coverage(self, points: Points) -> Coverage:
        events = None if points.w2 is None else ratio(points.weights**2, points.w2).clip(1)
        return Coverage.of(self.limits, points.angles, events)


def asymmetry_points(t: Array, angles: Sequence[Array]) -> Points:
    """Return the points with these scores."""
    square = t * t
    return Points(np.array([square, t]), square, angles=angles)
