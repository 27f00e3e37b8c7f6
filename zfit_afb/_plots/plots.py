"""The plots with one panel."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._checks.goodness import GoodnessOfFit
from .._estimators.forecast import expected_error
from .._model.common import Column, check_count
from .._model.model import Model, fixed_model
from .._results import render
from .panels import Panels
from .style import CURVE, GUIDE, Artists, finish, points, span

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def angular_asymmetry(test: GoodnessOfFit, *, ax: Axes | None = None) -> Artists:
    """Draw the charge asymmetry in each angular bin, with the model's over it (eq. 7).

    Parameters
    ----------
    test
        From `goodness_of_fit`.
    ax
        The axes to draw on; by default the current ones.

    Returns
    -------
    dict
        The artists ``data``, ``model`` and ``legend``.

    Examples
    --------
    >>> events = afb.generate(0.1, 5000, rng=1)
    >>> sorted(afb.plot.angular_asymmetry(afb.goodness_of_fit(events.cos_theta, events.charge)))
    ['data', 'legend', 'model']
    """
    panels = Panels.of(ax)
    ax = panels.main[0]
    ax.axhline(0, **GUIDE)
    chance = f"p = {test.p_value:.2g}" if test.p_value >= 1e-9 else "p < $10^{-9}$"
    label = rf"model, $\chi^2$/ndf = {test.chi2:.1f}/{test.ndf}, {chance}"
    artists = {"data": points(ax, test.asymmetry, test.edges, test.error, "data")}
    artists["model"] = ax.stairs(test.expected, test.edges, linewidth=1.8, label=label, **CURVE)
    if test.signed:
        ax.set_xlabel(r"$|\cos\theta|$")
        ax.set_ylabel(r"$(N_F - N_B)\,/\,(N_F + N_B)$")
    else:
        ax.set_xlabel(r"$\cos\theta$")
        ax.set_ylabel(r"$(N^+ - N^-)\,/\,(N^+ + N^-)$")
    ax.set_xlim(test.edges[0], test.edges[-1])
    ax.set_ylim(span(0.0, test.expected, test.asymmetry - test.error, test.asymmetry + test.error))
    return artists | {"legend": finish(panels)}


def pulls(values: Column, *, bins: int = 40, ax: Axes | None = None) -> Artists:
    """Draw a histogram of pulls with a unit Gaussian. The legend counts any that it cannot show.

    Parameters
    ----------
    values
        The pulls.
    bins
        The number of bins between -5 and 5.
    ax
        The axes to draw on; by default the current ones.

    Returns
    -------
    dict
        The artists ``data``, ``gaussian`` and ``legend``.

    Raises
    ------
    ValueError
        If fewer than two pulls are finite.

    Examples
    --------
    >>> toys = afb.toys.study([afb.MomentsEstimator()], 0.1, 400, 200, rng=1)
    >>> sorted(afb.plot.pulls(toys.results["pull"]))
    ['data', 'gaussian', 'legend']
    """
    given = np.asarray(values, dtype=np.float64)
    finite = given[np.isfinite(given)]
    if len(finite) < 2:
        raise ValueError(f"values holds {len(finite)} finite pull(s); a plot needs at least two")
    counts, edges = np.histogram(finite, check_count("bins", bins, minimum=1), (-5, 5))
    n = len(finite)
    width = finite.std(ddof=1)
    label = f"mean {render.with_error(finite.mean(), width / n**0.5)}\n"
    label += f"width {render.with_error(width, width / (2 * n) ** 0.5)}"
    if counts.sum() < given.size:
        label += f"\n{given.size - counts.sum():,} failed or beyond ±5"
    x = np.linspace(-5, 5, 400)
    gaussian = n * (edges[1] - edges[0]) * np.exp(-x * x / 2) / np.sqrt(2 * np.pi)
    panels = Panels.of(ax)
    ax = panels.main[0]
    artists = {"data": points(ax, counts.astype(float), edges, np.sqrt(counts), label)}
    artists["gaussian"] = ax.plot(x, gaussian, color="C0", label="unit Gaussian")[0]
    ax.set(xlabel=r"Pull, $(A - A_\mathrm{true})\,/\,\sigma$", ylabel="Toys", xlim=(-5, 5))
    ax.set_ylim(bottom=0)
    return artists | {"legend": finish(panels)}


def error_vs_acceptance(
    model: Model | None = None,
    *,
    asymmetry: float = 0.0,
    produced: bool = False,
    ax: Axes | None = None,
) -> Artists:
    """Draw the statistical variance against the smallest accepted polar angle (figure 1).

    It is N·σ² for N detected events or, with ``produced``, σ² for a fixed number of produced
    events relative to the model's own acceptance.

    Parameters
    ----------
    model, asymmetry, produced
        As in `expected_error`.
    ax
        The axes to draw on; by default the current ones.

    Returns
    -------
    dict
        The artist ``curve``.

    Raises
    ------
    ValueError
        If the asymmetry is not physical.

    Examples
    --------
    >>> list(afb.plot.error_vs_acceptance())
    ['curve']
    """
    model = fixed_model(model)
    if model.background is not None:
        model = replace(model, background=replace(model.background, purity_error=0.0))
    low, high = model.acceptance
    angles = np.linspace(0, 60, 31)
    angles = angles[np.cos(np.radians(angles)) > max(low, -high) + 1e-6]  # The rest leave nothing.
    forecast = partial(expected_error, 1, asymmetry=asymmetry)
    edges = np.cos(np.radians(angles))
    cuts = [replace(model, acceptance=(max(low, -c), min(high, c))) for c in edges]
    variances = np.square([forecast(cut, produced=produced) for cut in cuts])
    panels = Panels.of(ax)
    ax = panels.main[0]
    (curve,) = ax.plot(angles, variances / variances[0] if produced else variances)
    ax.set(xlabel=r"$\theta_\mathrm{min}$ (degrees)", xlim=(0, 60))
    relative = r"$\sigma^2\,/\,\sigma^2(\theta_\mathrm{min} = 0)$"
    ax.set_ylabel(relative if produced else r"$N\,\sigma^2$")
    ax.set_ylim(bottom=0)
    ax.grid(alpha=0.3)
    panels.fit()
    return {"curve": curve}
