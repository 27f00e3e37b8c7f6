"""The size of each source of error."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.binning import Axis, all_bins, bin_names
from .._model.common import Array
from .._results.budget.budgeted import Budgeted, layout_of
from .._results.coefficients import AnyResult
from .._results.sources import STATISTICAL
from . import labels
from .panels import Panels
from .scans import MAX_PANELS, ends_of, label_of
from .style import Artists, legend, make_room

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLES: dict[str, dict[str, Any]] = {
    "total": {"color": "black", "linewidth": 2},
    STATISTICAL: {"color": "grey", "linestyle": "--", "linewidth": 1.6},
}
#: Errors that span more than this factor get a logarithmic axis, which reaches down so far.
_WIDE = 10
_DEEPEST = 1e-3


def budget(result: AnyResult, *, ax: Axes | None = None) -> Artists:
    """Draw the rows of a result's ``budget()``: against a scan's first variable, or else as bars.

    Parameters
    ----------
    result
        Of any kind. Each coefficient, and each bin of further variables, gets a panel.
    ax
        The axes whose place the panels take; by default the current ones.

    Returns
    -------
    dict
        An artist for each row. With several panels its key names the panel too, as in
        ``"pdf: A0"``. A scan also has a ``legend``.

    Raises
    ------
    ValueError
        For more than 36 panels, or if the axes hold a plot with other panels.

    Examples
    --------
    >>> y = afb.generate(0.1, 10_000, rng=1, signed=True).cos_theta
    >>> tilt = afb.Variation({"weights": [1 + 0.01 * y]})
    >>> result = afb.MomentsEstimator().estimate(y, variations={"efficiency": tilt})
    >>> list(afb.plot.budget(result))
    ['statistical', 'efficiency', 'total']
    """
    if not isinstance(result, Budgeted):
        raise TypeError(f"result must come from an estimator, but is a {type(result).__name__}")
    layout = layout_of(result)
    table = result.budget()
    others = layout.axes[1:]
    places = [
        (name, names, ends)
        for names, ends in zip(bin_names(others), all_bins(others), strict=True)
        for name in layout.names
    ]
    if len(places) > MAX_PANELS:
        raise ValueError(f"{len(places)} panels are past the limit of {MAX_PANELS}; draw a slice")
    panels = Panels.of(ax)
    if len(panels.main) not in (1, len(places)):
        raise ValueError("these axes hold a plot with other panels; draw on new ones")
    panels.divide(len(places), share="x" if layout.axes else "y")
    rows = list(table.index)
    sizes = table.to_numpy().reshape(len(rows), -1, len(places))
    artists: Artists = {}
    for i, (name, bins, ends) in enumerate(places):
        panel = panels.main[i]
        label = labels.literal(f"Error on {labels.coefficient(name)}")
        if layout.axes:
            drawn = _steps(panel, layout.axes[0], rows, sizes[..., i])
            panel.set_ylabel("").set(**label)
            panels.label_x(i, label_of(layout.axes[0]), shared=True)
        else:
            drawn = _bars(panel, rows, sizes[:, 0, i])
            panel.tick_params(labelleft=i % panels.columns == 0)
            panels.label_x(i, label)
        title = ", ".join(
            labels.one_bin(axis, *own) for axis, own in zip(others, ends, strict=True)
        )
        panel.set_title("", loc="right", size="medium", pad=4).set(**labels.literal(title))
        place = ", ".join([name] * (len(layout.names) > 1) + bins) if len(places) > 1 else ""
        artists |= {f"{row}: {place}" if place else row: each for row, each in drawn.items()}
    panels.fit()
    if not layout.axes:
        return artists
    box = legend(panels.main[0], list(zip(artists.values(), rows, strict=False)))
    make_room(box)
    panels.fit()
    return artists | {"legend": box}


def _style(row: str, number: int) -> dict[str, Any]:
    """The colours repeat after ten rows, and then the line changes."""
    turn, color = divmod(number - 1, 10)
    return _STYLES.get(row, {"color": f"C{color}", "linestyle": ("-", ":", "-.")[turn % 3]})


def _steps(ax: Any, axis: Axis, rows: list[str], sizes: Array) -> Artists:
    low, high = ends_of(axis)
    if axis.discrete:
        low = low - 0.4
        high = high + 0.4
    # A third point joins a bin's level to the next, or at NaN parts them.
    x = np.column_stack([low, high, high]).ravel()
    artists = {}
    for number, (row, own) in enumerate(zip(rows, sizes, strict=True)):
        y = np.outer(own, [1, 1, np.nan if axis.discrete else 1]).ravel()
        (artists[row],) = ax.plot(x, y, **_style(row, number))
    ax.set_xlim(low.min(), high.max())
    positive = sizes[sizes > 0]
    if len(positive) and positive.max() > _WIDE * np.median(positive):
        ax.set_yscale("log")
        ax.set_ylim(
            max(positive.min(), _DEEPEST * np.nanmin(sizes[-1])) / 1.5, 1.5 * positive.max()
        )
    else:
        ax.set_ylim(0, 1.08 * positive.max(initial=0) or 1)
    return artists


def _bars(ax: Any, rows: list[str], sizes: Array) -> Artists:
    colors = [_style(row, number)["color"] for number, row in enumerate(rows)]
    bars = ax.barh(range(len(rows)), sizes, color=colors)
    ax.set_yticks(range(len(rows)), [" "] * len(rows))
    ax.set_yticklabels(
        [labels.literal(row)["text"] for row in rows], parse_math=False, usetex=False
    )
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.locator_params(axis="x", nbins=4)
    return dict(zip(rows, bars, strict=True))
