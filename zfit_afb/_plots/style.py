"""What all plots draw alike: points, curves and legends."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._model.common import Array, Operand, require
from .labels import literal
from .panels import Panels

Artists = dict[str, Any]
POINTS: dict[str, Any] = {"color": "black", "marker": "o", "markersize": 4, "linestyle": "none"}
CURVE: dict[str, Any] = {"baseline": None, "color": "C0"}
GUIDE: dict[str, Any] = {"color": "grey", "linewidth": 0.8, "zorder": 0}
_LEGEND: dict[str, Any] = {"frameon": False, "columnspacing": 1.2, "handletextpad": 0.5}


def points(ax: Any, values: Array, edges: Array, errors: Array, label: str) -> object:
    """Draw a histogram as points with error bars."""
    return require("mplhep", "plot").histplot(
        values, edges, yerr=errors, xerr=True, histtype="errorbar", ax=ax, label=label, **POINTS
    )[0]


def span(*values: Operand) -> tuple[float, float]:
    """Return limits with a margin around all finite values."""
    joined = np.hstack([np.ravel(each) for each in values])
    finite = joined[np.isfinite(joined)]
    low = finite.min()
    high = finite.max()
    margin = 0.08 * (high - low) or 1.0
    return low - margin, high + margin


def _arrangements(count: int) -> list[tuple[str | None, int]]:
    """Return the font sizes and numbers of columns to try for so many entries, the best first."""
    most_columns = 2 if count == 4 else min(count, 4)
    if most_columns <= 1:
        return [(size, 1) for size in (None, "small", "x-small", "xx-small")]
    wide = [(size, n) for size in (None, "small") for n in range(most_columns, 1, -1)]
    narrow = [(size, 1) for size in ("small", "x-small", "xx-small")]
    return [*wide, *narrow]


def legend(ax: Any, entries: Sequence[tuple[Any, str]] | None = None, title: str = "") -> Any:
    """Put a legend at the top of a panel, in as few rows and as large as its width allows."""
    if entries is None:
        entries = list(zip(*ax.get_legend_handles_labels(), strict=True))
        # matplotlib lists points with error bars, which are tuples, last.
        entries = sorted(entries, key=lambda entry: not isinstance(entry[0], tuple))
    handles = [handle for handle, _ in entries]
    labels = [literal(label) for _, label in entries]
    for size, columns in _arrangements(len(entries)):
        # A blank stands in for each label, which matplotlib would hide for a leading underscore.
        options = {"ncols": columns, "fontsize": size, "title_fontsize": size, **_LEGEND}
        box = ax.legend(handles, [" "] * len(handles), loc="upper center", **options)
        for text, label in zip(box.get_texts(), labels, strict=True):
            text.set(**label)
        box.set_title(" " if title else "")
        box.get_title().set(**literal(title))
        if box.get_window_extent().width <= 0.98 * ax.bbox.width:
            break
    box.set_in_layout(False)
    return box


def make_room(box: Any, top: float | None = None) -> None:
    """Raise the upper limit of a legend's panel, so that all up to ``top`` stays below it."""
    ax = box.axes
    share = min((ax.bbox.y1 - box.get_window_extent().y0) / ax.bbox.height, 0.6)
    low, high = ax.get_ylim()
    if top is None:
        top = high
    if ax.get_yscale() == "log":
        needed = low * (top / low) ** (1 / (1 - share))
    else:
        needed = low + (top - low) / (1 - share)
    ax.set_ylim(low, max(high, needed))


def finish(panels: Panels, title: str = "") -> Any:
    """Fit a plot into its place, and return a legend above the data of its first panel."""
    panels.fit()
    box = legend(panels.main[0], title=title)
    make_room(box)
    panels.fit()
    return box
