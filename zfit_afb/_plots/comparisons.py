"""Several results of one thing, side by side."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._model.common import Array, comes_from
from .._results import render
from .._results.coefficients import CoefficientResult
from .._results.result import name_of
from . import labels
from .panels import Panels
from .style import GUIDE, POINTS, Artists, legend, make_room

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def comparison(results: Mapping[str, Any], *, truth: Any = None, ax: Axes | None = None) -> Artists:
    """Draw named results side by side, with the true value if it is known.

    Parameters
    ----------
    results
        Each `Result` by its name. Or each `CoefficientResult`; beside those, also zfit's
        ``FitResult`` of parameters with their names.
    truth
        Where to draw a line. For coefficients it is a dict, and is subtracted from them.
    ax
        The axes to draw on; by default the current ones.

    Returns
    -------
    dict
        The artist ``data``, and with a true value ``truth`` and ``legend``. For coefficients, an
        artist by each name, and ``legend``.

    Raises
    ------
    ValueError
        If there are no results, or one lacks a coefficient.

    Examples
    --------
    >>> signed = afb.generate(0.1, 5000, rng=1, signed=True).cos_theta
    >>> estimators = {"moments": afb.MomentsEstimator(), "counting": afb.CountingEstimator()}
    >>> list(afb.plot.comparison({name: e.estimate(signed) for name, e in estimators.items()}))
    ['data']
    """
    if not results:
        raise ValueError("results holds nothing to compare")
    panels = Panels.of(ax)
    for each in results.values():
        if isinstance(each, CoefficientResult):
            return _of_coefficients(results, each.names, truth, panels)
    ax = panels.main[0]
    rows = np.arange(len(results))
    values, errors = np.array([(result.value, result.error) for result in results.values()]).T
    artists: Artists = {"data": ax.errorbar(values, rows, xerr=errors, capsize=3, **POINTS)}
    # The parts of an error, and the flags, go on lines of their own.
    texts = [re.sub(r" (?=[(\[])|, (?=χ)", "\n", str(result)) for result in results.values()]
    names = [f"{render.plain(name)}\n{text}" for name, text in zip(results, texts, strict=True)]
    ax.set_yticks(rows, names, parse_math=False, usetex=False)
    ax.set_ylim(len(rows) - 0.5, -0.9)
    measured = dict.fromkeys(labels.coefficient(name_of(result)) for result in results.values())
    panels.label_x(0, labels.literal(", ".join(measured)))
    if truth is not None:
        artists["truth"] = ax.axvline(truth, color="C0", linestyle="--", label="true value")
        artists["legend"] = ax.legend(loc="upper right", framealpha=1)
    panels.fit()
    return artists


def _of_coefficients(
    results: Mapping[str, Any],
    names: Sequence[str],
    truth: Mapping[str, float] | None,
    panels: Panels,
) -> Artists:
    ax = panels.main[0]
    if truth is not None and not (isinstance(truth, Mapping) and set(names) <= set(truth)):
        raise ValueError(f"truth must be a dict with {', '.join(names)}")
    zero = np.array([truth[name] if truth else 0.0 for name in names])
    ax.axhline(0, **GUIDE)
    artists = {}
    for number, (label, result) in enumerate(results.items()):
        values, errors = _numbers(label, result, names)
        x = np.arange(len(names)) + 0.5 * ((number + 0.5) / len(results) - 0.5)
        artists[label] = ax.errorbar(x, values - zero, errors, **POINTS | {"color": f"C{number}"})
    symbols = [labels.literal(labels.coefficient(name)) for name in names]
    ax.set_xticks(range(len(names)), [symbol["text"] for symbol in symbols])
    for tick, symbol in zip(ax.get_xticklabels(), symbols, strict=True):
        tick.set(**symbol)
    ax.set_ylabel("Value" if truth is None else "Measured − true")
    panels.fit()
    box = legend(ax, [(artist, label) for label, artist in artists.items()])
    make_room(box)
    panels.fit()
    return artists | {"legend": box}


def _numbers(label: str, result: Any, names: Sequence[str]) -> Array:
    """Return the values and the errors of these coefficients."""
    found = {}
    if isinstance(result, CoefficientResult):
        found = {name: (result[name].value, result[name].error) for name in result.names}
    elif comes_from(result, "zfit") and hasattr(result, "hesse"):
        errors = result.hesse([each for each in result.params if each.name in names])
        found = {p.name: (result.params[p]["value"], own["error"]) for p, own in errors.items()}
    if absent := [name for name in names if name not in found]:
        raise ValueError(f"{label!r} has no {absent[0]}; it must be coefficients, or a fit of such")
    return np.transpose([found[name] for name in names])
