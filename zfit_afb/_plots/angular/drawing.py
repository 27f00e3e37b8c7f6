"""From sketches to panels: the data, the curves, the stacked backgrounds and the pulls."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._model.common import Array
from ..._model.shapes import ratio
from ..labels import literal
from ..panels import Panels
from ..style import CURVE, Artists, finish, points
from .counted import Counted, Curve, Sketch

if TYPE_CHECKING:
    from matplotlib.axes import Axes as PlotAxes

_BAND: dict[str, Any] = {"fill": True, "color": "C0", "alpha": 0.3, "linewidth": 0}
_STYLES: dict[str, dict[str, Any]] = {
    "model": CURVE | {"linewidth": 1.8},
    "even": CURVE | {"linestyle": ":"},
    "background": {"fill": True, "color": "C1", "alpha": 0.5},
}


def draw_sketches(
    rows: dict[tuple[str, str], list[Sketch]], note: str, ax: PlotAxes | None
) -> Artists:
    """Draw the angles of each bin, given by its key and its title."""
    n_angles = len(next(iter(rows.values())))
    count = len(rows) * n_angles
    panels = Panels.of(ax)
    if len(panels.main) not in (1, count):
        raise ValueError("these axes hold a plot with other panels; draw on new ones")
    panels.divide(count, strips=True, columns=n_angles if min(len(rows), n_angles) > 1 else None)
    artists: Artists = {}
    every = [(*row, sketch) for row, sketches in rows.items() for sketch in sketches]
    for i, (place, title, sketch) in enumerate(every):
        name = ", ".join(filter(None, [place, sketch.name if n_angles > 1 else ""]))
        drawn = _draw(panels.main[i], panels.strips[i], sketch)
        artists |= {f"{key}: {name}" if name else key: artist for key, artist in drawn.items()}
        panels.label_x(i, literal(sketch.label))
        if title:
            panels.main[i].set_title("", loc="right", size="small", pad=4).set(**literal(title))
    return artists | {"legend": finish(panels, note)}


def _draw(ax: Any, strip: Any, sketch: Sketch) -> Artists:
    edges, counts, variances = sketch.data
    total = counts.sum()
    stack = np.cumsum([0 * counts, *(-each.counts for each in sketch.subtracted.values())], axis=0)
    below = stack[-1]
    counts = counts + below
    variances = np.maximum(
        variances - sum(each.variances for each in sketch.subtracted.values()), 0
    )
    artists = {"data": points(ax, counts, edges, np.sqrt(variances), "data")}
    for i, (key, curve) in enumerate(sketch.curves.items()):
        style = _STYLES.get(key, CURVE | {"color": f"C{i}", "linestyle": "--"})
        artists[key] = ax.stairs(below + total * curve.shares, edges, label=curve.label, **style)
    for i, name in enumerate(sketch.subtracted):
        # A legend leaves out a label that starts with an underscore.
        style = _STYLES["background"] | {
            "color": f"C{1 + i % 9}",
            "label": f" {name}" if name[0] == "_" else name,
        }
        artists[f"background {name}"] = ax.stairs(stack[i + 1], edges, baseline=stack[i], **style)
    model = sketch.curves["model"]
    if model.variances is not None:
        middle = below + total * model.shares
        error = abs(total) * np.sqrt(model.variances)
        artists["band"] = ax.stairs(middle + error, edges, baseline=middle - error, **_BAND)
    widths = np.diff(edges)
    even = np.allclose(widths, widths[0], rtol=1e-3)
    ax.set(xlim=edges[[0, -1]], ylabel=f"Events / {widths[0]:.3g}" if even else "Events / bin")
    ax.set_ylim(min(0, counts.min()), 1.05 * max(ax.dataLim.y1, 1e-300))
    artists["pulls"] = strip.stairs(_pulls(sketch.data, model), edges, fill=True, color="grey")
    reach = max(3.5, 1.1 * abs(strip.dataLim.intervaly).max())
    strip.set(ylabel="Pull", ylim=(-reach, reach))
    return artists


def _pulls(data: Counted, model: Curve) -> Array:
    total = data.counts.sum()
    expected = total * model.shares
    # For unit weights the model gives the variance, which holds in an empty bin too.
    variances = abs(expected) if np.array_equal(data.counts, data.variances) else data.variances
    if model.variances is not None:
        variances = variances + total**2 * model.variances
    # Where the model has nothing at all, the events themselves say how far off it is.
    variances = np.where(variances > 0, variances, data.variances)
    return ratio(data.counts - expected, np.sqrt(variances))
