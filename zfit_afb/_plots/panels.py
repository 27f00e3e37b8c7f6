"""Dividing the place of one axes into panels, with all their labels inside the figure."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._model.common import Array, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Marks a figure that was made for one plot, and so may grow to hold its panels.
_OWN = "zfit_afb"
#: The attribute by which a later plot on the same axes finds the panels.
_ATTRIBUTE = "_zfit_afb_panels"
#: The height of a strip, over that of its panel.
_STRIP = 0.3
#: Inches kept clear around labels.
_PAD = 0.04


def new_figure(columns: int = 1) -> tuple[Any, Any]:
    """Return a figure and its axes for writing to a file, with no window and no global state."""
    size = (6.4 if columns == 1 else 5.2 * columns, 4.4)
    figure = require("matplotlib.figure", "plot").Figure(size, dpi=120, layout="constrained")
    figure.set_gid(_OWN if columns == 1 else None)
    return figure, figure.subplots(1, columns)


def _current_axes() -> Any:
    pyplot = require("matplotlib.pyplot", "plot")
    figure = pyplot.gcf()
    if not figure.axes and list(figure.get_size_inches()) == pyplot.rcParams["figure.figsize"]:
        figure.set_gid(_OWN)
    return figure.gca()


def _columns_for(count: int) -> int:
    return count if count <= 3 else math.ceil(count**0.5)


class _Reach(NamedTuple):
    """How far labels may reach, in shares of the figure."""

    left: float
    bottom: float
    right: float
    top: float


class Panels:
    """A grid of panels, of which the user's axes is the first. Each may have a strip below."""

    def __init__(self, ax: Any) -> None:
        self.main: list[Any] = [ax]
        self.strips: list[Any] = []
        self.columns = 1
        #: What earlier scans drew here.
        self.drawn: list[Any] = []
        self._spec = ax.get_subplotspec()
        self._place = ax.get_position(original=True).frozen()
        #: Whether the user has set the vertical range, and not an earlier plot on a shared axis.
        self.fixed = not ax.get_autoscaley_on() and len(ax.get_shared_y_axes().get_siblings(ax)) < 2
        self._locator = ax.get_axes_locator()

    @classmethod
    def of(cls, ax: Axes | None) -> Panels:
        """Return the panels of an earlier plot on these axes, unless they were cleared since."""
        given: Any = _current_axes() if ax is None else ax
        panels: Panels | None = getattr(given, _ATTRIBUTE, None)
        if panels is None or not given.has_data():
            if panels is not None:
                panels._undo()
            panels = cls(given)
            setattr(given, _ATTRIBUTE, panels)
        return panels

    @property
    def figure(self) -> Any:
        """The whole figure, also for axes in a subfigure."""
        figure = self.main[0].figure
        while figure.figure is not figure:
            figure = figure.figure
        return figure

    @property
    def rows(self) -> int:
        """The number of rows of panels."""
        return math.ceil(len(self.main) / self.columns)

    @property
    def _alone(self) -> bool:
        """Whether the figure was made for these panels, and holds nothing else."""
        return self.figure.get_gid() == _OWN and len(self.figure.axes) == len(self._cells())

    def _undo(self) -> None:
        for other in (*self.main[1:], *self.strips):
            other.remove()
        ax = self.main[0]
        ax.tick_params(labelbottom=True)
        self._move(ax, self._place)
        if self._spec is not None:
            ax.set_subplotspec(self._spec)

    def divide(
        self, count: int, *, strips: bool = False, share: str = "", columns: int | None = None
    ) -> None:
        """Make so many panels, which share the axes named in ``share``, unless there are some."""
        ax = self.main[0]
        if len(self.main) == 1 and count > 1:
            self.columns = columns or _columns_for(count)
            shared = {f"share{name}": ax for name in share}
            self.main += [self._add(**shared) for _ in range(count - 1)]
        if strips and not self.strips:
            for panel in self.main:
                like = self.strips[0] if self.strips and "y" in share else None
                self.strips.append(self._add(sharex=panel, sharey=like))
                panel.tick_params(labelbottom=False)
                panel.set_xlabel("")
        if len(self.main) > 1:
            if self._alone:
                row_height = 3.0 if self.strips else 2.3
                wanted = (3.2 * self.columns, row_height * self.rows)
                self.figure.set_size_inches(np.maximum(self.figure.get_size_inches(), wanted))
            for each, _, _ in self._cells():
                each.tick_params(labelsize="small")
        if len(self._cells()) > 1:
            self._assign(0.0, 0.0)

    def _add(self, **shared: Any) -> Any:
        ax = self.main[0]
        current = ax.figure.gca()
        if self._spec is None:
            added = ax.figure.add_axes(self._place.bounds, **shared)
        else:
            added = ax.figure.add_subplot(self._spec, **shared)
        # pyplot's title and limits must still go to the user's axes.
        ax.figure.sca(current)
        return added

    def _cells(self) -> list[tuple[Any, int, int]]:
        """Return all axes with their row and column."""
        layers = [self.main, self.strips] if self.strips else [self.main]
        cells = []
        for level, layer in enumerate(layers):
            for number, ax in enumerate(layer):
                row, column = divmod(number, self.columns)
                cells.append((ax, row * len(layers) + level, column))
        return cells

    def _heights(self) -> Array:
        return np.array(([1.0, _STRIP] if self.strips else [1.0]) * self.rows)

    def _assign(self, wspace: float, hspace: float) -> None:
        """Put the panels on a nested grid, by which matplotlib's own layouts place them."""
        if self._spec is not None:
            heights = self._heights()
            grid = self._spec.subgridspec(
                len(heights), self.columns, height_ratios=heights, wspace=wspace, hspace=hspace
            )
            for ax, row, column in self._cells():
                ax.set_subplotspec(grid[row, column])

    def label_x(self, number: int, label: dict[str, Any], *, shared: bool = False) -> None:
        """Label a panel's x axis: below its strip and, if ``shared``, only below a column."""
        if not shared or number + self.columns >= len(self.main):
            (self.strips or self.main)[number].set_xlabel("").set(**label)

    def fit(self) -> None:
        """Make room for the labels, by the figure's layout engine if it has one."""
        engine = self.figure.get_layout_engine()
        layouts = require("matplotlib.layout_engine", "plot")
        constrained = type(engine) is layouts.ConstrainedLayoutEngine and self._spec is not None
        if self._locator is not None and len(self._cells()) == 1:
            return  # An inset stays where its owner has put it.
        if not constrained:
            # Twice: ticks change with the size of a panel, and so do their labels.
            self._arrange()
            self._arrange()
        if engine is not None:
            engine.execute(self.figure)

    def _room(self, place: Any) -> _Reach:
        """Return how far labels may reach: to the figure's edge, or nearly to the neighbours."""
        room = _Reach(left=0.0, bottom=0.0, right=1.0, top=1.0)
        if self._spec is None:
            return room
        grid = self._spec.get_gridspec()
        bottoms, tops, lefts, rights = grid.get_grid_positions(self.main[0].figure)
        rows = self._spec.rowspan
        columns = self._spec.colspan
        if columns.start:
            room = room._replace(left=0.9 * rights[columns.start - 1] + 0.1 * place.x0)
        if rows.stop < len(tops):
            room = room._replace(bottom=0.9 * tops[rows.stop] + 0.1 * place.y0)
        if columns.stop < len(lefts):
            room = room._replace(right=0.9 * place.x1 + 0.1 * lefts[columns.stop])
        if rows.start:
            room = room._replace(top=0.9 * place.y1 + 0.1 * bottoms[rows.start - 1])
        return room

    def _arrange(self) -> None:
        """Measure the labels, and shrink the panels no more than these need."""
        parent = self.main[0].figure
        cells = self._cells()
        heights = self._heights()
        if len(cells) == 1:
            place = self.main[0].get_position(original=True)
        else:
            place = self._place if self._spec is None else self._spec.get_position(parent)
            self.main[0].set_axes_locator(None)
            if self._alone and len(self.main) > 1:
                place = place.from_extents(0.0, 0.0, 0.98, 0.94)  # The rest is for a title.
        # How far the labels stand out to the left, bottom, right and top.
        out = np.zeros((len(heights), self.columns, 4))
        for ax, row, column in cells:
            box = ax.get_tightbbox(for_layout_only=False)
            if box is not None:
                beyond = (box.extents - ax.bbox.extents) * [-1, -1, 1, 1] + _PAD * parent.dpi
                out[row, column] = beyond / np.tile(parent.bbox.size, 2)
        left, _, right, _ = out.max(axis=0).T  # By column
        _, below, _, above = out.max(axis=1).T  # By row
        room = self._room(place)
        x0 = max(place.x0, room.left + left[0])
        x1 = min(place.x1, room.right - right[-1])
        y0 = max(place.y0, room.bottom + below[-1])
        y1 = min(place.y1, room.top - above[0])
        # The gaps between columns, and between rows
        across = right[:-1] + left[1:]
        down = below[:-1] + above[1:]
        # In a place too small for the labels, they overlap rather than leave no panel.
        width = max(x1 - x0 - across.sum(), 0.3 * place.width) / self.columns
        heights *= max(y1 - y0 - down.sum(), 0.3 * place.height) / heights.sum()
        if len(cells) > 1:
            self._assign(across.max(initial=0) / width, down.max(initial=0) / heights.mean())
        for ax, row, column in cells:
            x = x0 + column * width + across[:column].sum()
            y = y1 - heights[: row + 1].sum() - down[:row].sum()
            self._move(ax, (x, y, width, heights[row]))

    @staticmethod
    def _move(ax: Any, place: Any) -> None:
        managed = ax.get_in_layout()
        ax.set_position(place)
        ax.set_in_layout(managed)
