"""Asymmetries and coefficients against another variable."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._input.binning import Axis, all_bins, bin_names
from .._model.common import Array, Mask, require
from .._results.binned import BinnedResult, axes_of
from .._results.budget.budgeted import layout_of
from .._results.coefficients import BinnedCoefficientResult, first_of
from .._results.result import name_of
from . import labels
from .panels import Panels
from .predictions import by_coefficient, in_bins_of
from .style import GUIDE, POINTS, Artists, legend, make_room, span

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: More slices than this share one panel.
MAX_PANELS = 36
_FLAGGED: dict[str, Any] = {"color": "red", "linestyle": "none", "markersize": 8, "zorder": 3}
_STATISTICAL: dict[str, Any] = {"linestyle": "none", "elinewidth": 0, "capsize": 3}


class _Series(NamedTuple):
    """One quantity along the first axis."""

    #: The name of its artist, and the range of its slice in the other variables.
    key: str
    title: str
    values: Array
    errors: Array
    valid: Mask
    #: The prediction's values and errors.
    expected: tuple[Array, Array] | None
    #: The statistical errors, if there are variations.
    inner: Array | None


class _Drawn(NamedTuple):
    """What the limits and the legend of a panel need to know of a series in it."""

    ax: Any
    #: All that must be in view, and what else should be if there is nothing of that.
    trusted: Array
    doubtful: Array
    entries: list[tuple[Any, str]]
    #: The flagged points, and the artists for those in view, below and above.
    flagged: Array
    marks: list[Any]


def scan(
    result: BinnedResult | BinnedCoefficientResult,
    *,
    label: str | None = None,
    prediction: Any = None,
    prediction_label: str = "prediction",
    panels: bool = True,
    ax: Axes | None = None,
) -> Artists:
    """Draw the asymmetry, or each coefficient, against the first binned variable.

    A second call on the same axes overlays its scan. Flagged bins do not set the range: they
    get a red cross, or a red arrowhead at the edge. Bins with no estimate stay empty. With
    variations, ticks within each error bar mark its statistical part.

    Parameters
    ----------
    result
        A scan. It gets a panel for each coefficient, or else for each bin of further variables.
    label
        Its name in the legend.
    prediction
        Another scan or a histogram with the same bins, an array with a value for each bin, or a
        number. For coefficients, also a dict of such by name. The difference goes below.
    prediction_label
        Its name in the legend.
    panels
        If false, the bins of further variables share one panel, as more than 36 always do.
    ax
        The axes whose place the panels take; by default the current ones.

    Returns
    -------
    dict
        The points as ``data`` or, if there are several series, by coefficient and slice, as in
        ``"A0"`` or ``"y: 0 to 1"``. Where they apply: ``statistical``, ``prediction`` and
        ``difference``, followed by ``": "`` and that name; ``flagged``; and ``legend``.

    Raises
    ------
    ValueError
        If the prediction has other bins, or the axes hold a plot with other panels.

    Examples
    --------
    >>> events = afb.generate(0.1, 5000, rng=1)
    >>> mass = np.linspace(80, 100, 5000)
    >>> binned = afb.MomentsEstimator().estimate_binned(
    ...     events.cos_theta, events.charge, by=mass, axes=[80, 90, 100]
    ... )
    >>> list(afb.plot.scan(binned, prediction=[0.09, 0.11]))
    ['data', 'prediction', 'difference', 'legend']
    """
    if isinstance(result, BinnedCoefficientResult):
        expected = by_coefficient(prediction, result)
        groups = [_slices(result[name], expected.get(name), name) for name in result.names]
        binned = first_of(result)
        names = list(result.names)
        share = "x"
    elif isinstance(result, BinnedResult):
        groups = [_slices(result, prediction)]
        binned = result
        names = [name_of(result[0])]
        share = "xy"
    else:
        raise TypeError(f"result must come from estimate_binned, but is a {type(result).__name__}")
    first, *others = axes_of(binned)
    grid = Panels.of(ax)
    crowded = len(groups[0]) > MAX_PANELS or (len(grid.main) == 1 and grid.drawn)
    if share == "xy" and panels and not crowded:
        groups = [[each] for each in groups[0]]
        # One series is a reference for every slice that is there.
        if len(groups) == 1:
            groups *= len(grid.main)
        names *= len(groups)
    if len(grid.main) != len(groups) and (grid.drawn or len(grid.main) > 1):
        raise ValueError("these axes hold a plot with other panels; draw on new ones")
    grid.divide(len(groups), strips=prediction is not None, share=share)
    artists: Artists = {}
    for i, (group, name) in enumerate(zip(groups, names, strict=True)):
        for place, series in enumerate(group):
            added = _draw(
                grid,
                i,
                first,
                series,
                place=place,
                count=len(group),
                label=label,
                prediction_label=prediction_label,
            )
            artists = added | artists
        grid.label_x(i, label_of(first), shared=True)
        if share == "x" or i % grid.columns == 0:
            grid.main[i].set_ylabel("").set(**labels.literal(labels.coefficient(name)))
            if grid.strips:
                grid.strips[i].set_ylabel("Diff." if len(groups) > 1 else "Difference")
    artists = dict(sorted(artists.items(), key=lambda item: _order(item[0], groups)))
    wanted = bool(others) or "flagged" in artists or label is not None or prediction is not None
    return artists | _finish(grid, shared=share == "xy", wanted=wanted)


def _order(key: str, groups: list[list[_Series]]) -> int:
    keys = [series.key for group in groups for series in group]
    if key in keys:
        return keys.index(key)
    return len(keys) + 1 if key == "flagged" else len(keys)


def _slices(scan: BinnedResult, prediction: Any, coefficient: str = "") -> list[_Series]:
    first, *others = axes_of(scan)

    def by_slice(table: Array) -> Array:
        return table.reshape(first.size, -1).T

    values = by_slice(scan.values())
    errors = by_slice(scan.errors())
    valid = by_slice(np.array([part.valid for part in scan])).astype(bool)
    statistical = by_slice(np.array([part.statistical_error for part in scan]))
    is_varied = bool(layout_of(scan).variations)
    if prediction is not None:
        predicted, predicted_errors = map(by_slice, in_bins_of(scan, prediction))
    found = []
    for i, (names, ends) in enumerate(zip(bin_names(others), all_bins(others), strict=True)):
        parts = [f"{axis.label}: {name}" for axis, name in zip(others, names, strict=True)]
        key = ", ".join(filter(None, [coefficient, *parts])) or "data"
        title = ", ".join(
            labels.one_bin(axis, low, high) for axis, (low, high) in zip(others, ends, strict=True)
        )
        expected = None if prediction is None else (predicted[i], predicted_errors[i])
        inner = statistical[i] if is_varied else None
        found.append(_Series(key, title, values[i], errors[i], valid[i], expected, inner))
    return found


def label_of(axis: Axis) -> dict[str, Any]:
    """Return that of a scan's first variable."""
    cut_short = " (open bins cut short)" if np.isinf(axis.points).any() else ""
    return labels.literal(labels.variable(axis) + cut_short)


def ends_of(axis: Axis) -> tuple[Array, Array]:
    """Return where each bin is drawn."""
    low, high = np.array(axis.bins()).T
    # An open bin is drawn as wide as the widest other one.
    width = max((high - low)[np.isfinite(high - low)], default=1.0)
    low = np.where(np.isinf(low), np.nan_to_num(high, posinf=0) - width, low)
    return low, np.where(np.isinf(high), low + width, high)


def _offset(place: int, count: int, earlier: int) -> float:
    """Return where in its bin a series sits, from 0 to 1, so that none hides another."""
    if count > 1:
        return 0.25 + (place + 1) / (count + 1) / 2
    # Scans that are laid over the first go to its right and left in turn.
    distance = 0.1 * ((earlier + 1) // 2)
    step = distance if earlier % 2 else -distance
    return float(np.clip(0.5 + step, 0.1, 0.9))


def _draw(
    grid: Panels,
    number: int,
    axis: Axis,
    series: _Series,
    *,
    place: int,
    count: int,
    label: str | None,
    prediction_label: str,
) -> Artists:
    """Draw a series, which has this ``place`` among the ``count`` that a scan puts in a panel."""
    ax = grid.main[number]
    low, high = ends_of(axis)
    earlier = sum(drawn.ax is ax for drawn in grid.drawn)
    x = low + (high - low) * _offset(place, count, earlier)
    alone = count == 1
    color = "black" if alone and not earlier else f"C{earlier}"
    name = ", ".join(filter(None, [label, "" if alone else series.title]))

    inner_bars = []

    def plot(on: Any, values: Array) -> tuple[Any, _Drawn]:
        if not any(drawn.ax is on for drawn in grid.drawn):
            on.axhline(0, **GUIDE)
        style = POINTS | {"color": color}
        bars = on.errorbar(x, values, yerr=series.errors, xerr=(x - low, high - x), **style)
        if series.inner is not None:
            inner = on.errorbar(x, values, yerr=series.inner, color=color, **_STATISTICAL)
            inner_bars.append(inner)
        flagged = ~series.valid & np.isfinite(values)
        marks = []
        if flagged.any():
            opacity = np.where(flagged, 0.25, 1)
            pale = require("matplotlib.colors", "plot").to_rgba_array(color, opacity)
            _points, _caps, error_lines = bars.lines
            for lines in error_lines:
                lines.set_color(pale)
            marks = [on.plot([], [], marker=marker, **_FLAGGED)[0] for marker in "xv^"]
        reach = np.array([values - series.errors, values + series.errors])
        points = np.array([x, values])[:, flagged]
        return bars, _Drawn(
            ax=on,
            trusted=reach[:, series.valid],
            doubtful=reach,
            entries=[],
            flagged=points,
            marks=marks,
        )

    if alone and series.title:
        ax.set_title("", loc="right", size="medium", pad=4).set(**labels.literal(series.title))
    bars, drawn = plot(ax, series.values)
    drawn.entries.append((bars, name or "data"))
    artists = {series.key: bars}
    suffix = "" if series.key == "data" else f": {series.key}"
    if inner_bars:
        artists[f"statistical{suffix}"] = inner_bars[0]
    if series.expected is not None:
        values, errors = series.expected
        strip = grid.strips[number]
        shade = "C0" if color == "black" else color
        ends = (low - 0.3, high + 0.3) if axis.discrete else (low, high)
        line = _band(ax, ends, values, errors, shade)
        _band(strip, ends, 0 * values, errors, shade)
        if place == 0:
            drawn.entries.append((line, prediction_label))
        drawn = drawn._replace(trusted=np.append(drawn.trusted, values[series.valid]))
        difference, below = plot(strip, series.values - values)
        grid.drawn.append(below)
        artists |= {f"prediction{suffix}": line, f"difference{suffix}": difference}
    grid.drawn.append(drawn)
    if drawn.marks:
        artists["flagged"] = drawn.marks[0]
    return artists


def _band(ax: Any, ends: tuple[Array, Array], values: Array, errors: Array, color: str) -> Any:
    """Draw a level in each bin, with a box for its error."""
    low, high = ends
    # A third point, at NaN, parts each bin's level from the next.
    x = np.column_stack([low, high, high])
    y = np.outer(values, [1, 1, np.nan])
    e = errors[:, None]
    if errors.any():
        ax.fill_between(x.ravel(), (y - e).ravel(), (y + e).ravel(), color=color, alpha=0.25, lw=0)
    return ax.plot(x.ravel(), y.ravel(), color=color, linewidth=1.8, zorder=1.5)[0]


def _set_range(axes: list[Any], drawn: list[_Drawn]) -> None:
    own = [each for each in drawn if each.ax in axes]
    trusted = any(np.isfinite(each.trusted).any() for each in own)
    reach = [each.trusted if trusted else each.doubtful for each in own]
    if any(each.marks for each in drawn) or len(axes) > 1:
        axes[0].set_ylim(span(0.0, *reach))
    else:
        # matplotlib's own range also holds whatever else the user has drawn.
        axes[0].autoscale(axis="y")


def _mark(drawn: _Drawn) -> None:
    x, y = drawn.flagged
    low, high = drawn.ax.get_ylim()
    edge = 0.03 * (high - low)
    places = (
        ((y >= low) & (y <= high), y),
        (y < low, 0 * y + low + edge),
        (y > high, 0 * y + high - edge),
    )
    for mark, (chosen, heights) in zip(drawn.marks, places, strict=False):
        mark.set_data(x[chosen], heights[chosen])


def _finish(grid: Panels, *, shared: bool, wanted: bool) -> Artists:
    """Set the ranges, the legends and the marks of all that has been drawn in the panels."""
    for layer in filter(None, (grid.main, grid.strips)):
        sharing = [layer] if shared else [[ax] for ax in layer]
        for axes in sharing:
            if not (grid.fixed and axes[0] is grid.main[0]):
                _set_range(axes, grid.drawn)
    grid.fit()
    ax = grid.main[0]
    artists = {}
    if wanted or ax.get_legend():
        own = [each for each in grid.drawn if each.ax is ax]
        entries = [entry for each in own for entry in each.entries]
        marks = [mark for each in grid.drawn for mark in each.marks]
        if marks:
            entries.append((marks[0], "flagged"))
        artists["legend"] = legend(ax, entries)
        # Where panels share their range, only the data of the first must make way.
        top = None
        if shared and len(grid.main) > 1:
            _, top = span(0.0, *(each.trusted for each in own))
        if not grid.fixed:
            make_room(artists["legend"], top)
        grid.fit()
    for drawn in grid.drawn:
        _mark(drawn)
    return artists
