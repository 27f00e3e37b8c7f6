"""The correlation matrix of coefficients or bins."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.binning import bin_names
from .._model.common import Array
from .._results.binned import BinnedResult, axes_of
from .._results.coefficients import BinnedCoefficientResult, CoefficientResult, first_of
from . import labels
from .panels import Panels
from .style import Artists

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The most rows that get their numbers written in, and the most that get a label.
_NUMBERED = 12
_LABELLED = 20


def _rows(result: object) -> tuple[list[str], str]:
    """Return the name of each row, and of the variables that they are bins of."""
    if isinstance(result, CoefficientResult):
        return [labels.coefficient(name) for name in result.names], ""
    if isinstance(result, BinnedCoefficientResult):
        bins, title = _rows(first_of(result))
        pairs = itertools.product(bins, map(labels.coefficient, result.names))
        return [f"{ends}: {name}" for ends, name in pairs], title
    if isinstance(result, BinnedResult):
        axes = axes_of(result)
        return list(map(", ".join, bin_names(axes))), ", ".join(map(labels.variable, axes))
    raise TypeError(f"result must be a scan or a CoefficientResult, not a {type(result).__name__}")


def correlation(
    result: CoefficientResult | BinnedResult | BinnedCoefficientResult, *, ax: Axes | None = None
) -> Artists:
    """Draw the correlations between coefficients, between bins, or both.

    Parameters
    ----------
    result
        The rows are in the order of its ``covariance()``. Bins with no estimate are grey.
    ax
        The axes to draw on; by default the current ones.

    Returns
    -------
    dict
        The artists ``matrix`` and ``colorbar``, and for up to 12 rows a list of ``numbers``.

    Raises
    ------
    TypeError
        For a single `Result`.

    Examples
    --------
    >>> events = afb.generate({"A_FB": 0.3, "A0": 0.5}, 5000, afb.bases.Polar(), rng=1)
    >>> result = afb.CoefficientEstimator(afb.bases.Polar()).estimate(*events.angles)
    >>> list(afb.plot.correlation(result))
    ['matrix', 'colorbar', 'numbers']
    """
    names, title = _rows(result)
    covariance = result.covariance()
    errors = np.where(np.isfinite(result.values().ravel()), np.sqrt(np.diag(covariance)), np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        matrix = covariance / np.outer(errors, errors)
    panels = Panels.of(ax)
    size = len(names)
    on = panels.main[0]
    image = on.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto", interpolation="none")
    on.set_facecolor("lightgrey")
    bar = on.figure.colorbar(image, cax=on.inset_axes((1.03, 0, 0.04, 1)), label="Correlation")
    step = math.ceil(size / _LABELLED)
    if isinstance(result, BinnedCoefficientResult):
        # Label each coefficient in turn, and not the same one in every bin.
        while math.gcd(step, len(result.names)) != 1:
            step += 1
    slanted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if title else {}
    for axis, style in ((on.xaxis, slanted), (on.yaxis, {})):
        axis.set_ticks(range(0, size, step), names[::step], **style)
        axis.set_tick_params(which="minor", length=0)
        for text, name in zip(axis.get_ticklabels(), names[::step], strict=True):
            text.set(**labels.literal(name))
            if title:
                text.set(size="small")
    panels.label_x(0, labels.literal(title))
    panels.fit()
    artists: Artists = {"matrix": image, "colorbar": bar}
    if size <= _NUMBERED:
        artists["numbers"] = _write_numbers(on, matrix)
    return artists


def _write_numbers(ax: Any, matrix: Array) -> list[Any]:
    cell_in_points = ax.bbox.width / len(matrix) * 72 / ax.figure.dpi
    size = min(10, cell_in_points / 3.4)
    options = {"ha": "center", "va": "center", "size": size, "in_layout": False}
    numbers = []
    for (row, column), value in np.ndenumerate(matrix):
        if np.isfinite(value):
            text = f"{round(value, 2) + 0:.2f}"  # Adding 0 turns -0.00 into 0.00.
            color = "white" if abs(value) > 0.6 else "black"
            numbers.append(ax.text(column, row, text, c=color, **options))
    return numbers
