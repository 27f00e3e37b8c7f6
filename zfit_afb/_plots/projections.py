"""Data and model in bins of one angle, and those of a single asymmetry in C·cos θ."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._estimators.base import Estimator
from .._input import arguments
from .._input.columns import Columns
from .._input.histograms.histogram import Histogram
from .._input.histograms.scores import CellScorer
from .._input.inputs import Input
from .._input.passes import keeping
from .._input.screen import Screen
from .._model.common import Array, Column, Invalid, warn
from .._model.histograms import is_histogram
from .._model.model import Model, fixed_model
from .._model.shapes import Linear, ZPole
from .._results import render
from .._results.assumptions import Assumed
from .._results.result import Result, assumed_in, name_of
from .._routes.asymmetry import density_for
from .labels import ASYMMETRY, SIGNED_COSINE

DEFAULT_BINS = 20
#: Edges this close count as the same.
SAME = 1e-6


class Counted(NamedTuple):
    """Sums of weights, and of their squares, in bins of one angle."""

    edges: Array
    counts: Array
    variances: Array

    @classmethod
    def of(cls, x: Array, w: Array | None, low: float, high: float, bins: int | None) -> Counted:
        """Fill events into equal bins."""
        edges, w = (
            np.linspace(low, high, (bins or DEFAULT_BINS) + 1),
            np.ones(len(x)) if w is None else w,
        )
        return cls(edges, *(np.histogram(x, edges, weights=power)[0] for power in (w, w * w)))

    def merged(self, bins: int | None) -> Counted:
        """Join neighbours, so that at most so many bins are left."""
        size = len(self.counts)
        starts = np.arange(0, size, -(-size // (bins or size)))
        sums = (np.add.reduceat(values, starts) for values in (self.counts, self.variances))
        return Counted(np.append(self.edges[starts], self.edges[-1]), *sums)


class Projection(NamedTuple):
    """What one panel shows."""

    name: str
    label: str
    data: Counted
    #: By the artist's key: its label, and the share of all events in each bin.
    curves: dict[str, tuple[str, Array]]


def accepted(data: Input, screen: Screen) -> Columns:
    """Return the events that pass."""
    (kept,) = data.add_up(keeping(screen)).sums
    return kept.events if kept else Columns.empty(data.names)


def check_drawable(result: Result) -> Assumed:
    """Refuse a result that has no curve, and return what it assumed."""
    if "no_estimate" in result.flags:
        raise ValueError("this result holds no estimate, so there is no curve to draw")
    assumed = assumed_in([result])
    if assumed.get("efficiency") == "from simulation":
        raise ValueError(
            "this result was corrected by a Simulation, so it describes the true angles, and no "
            "model describes the measured ones; compare the data with the simulated events instead"
        )
    return assumed


def folded(edges: Array, w: Array, w2: Array) -> Counted:
    """Turn contents by charge (+1, then -1 if there are two) and cos θ into those in C·cos θ."""
    if len(w) == 1:
        return Counted(edges, w[0], w2[0])
    both = np.sort(np.append(edges, -edges))
    both = both[np.append(True, np.diff(both) > SAME)]
    # An edge is of no use if it, or its mirror image, parts a bin.
    inside = [
        (x[:, None] > edges[:-1] + SAME) & (x[:, None] < edges[1:] - SAME) for x in (both, -both)
    ]
    usable = both[~np.hstack(inside).any(axis=1)]
    if len(usable) < min(3, len(edges)):
        raise ValueError("to be drawn in C·cos θ, the histogram needs edges that mirror about 0")
    y = np.outer([1, -1], edges[:-1] + edges[1:]) / 2
    return Counted(usable, *(np.histogram(y, usable, weights=sums)[0] for sums in (w, w2)))


def _inferred(result: Result, assumed: Assumed) -> Model:
    """Return as much of the model as a result remembers, and warn if more is known to exist."""
    shape, a0, acceptance = (assumed.get(key) for key in ("shape", "a0", "acceptance"))
    known = shape in (None, "linear") or (shape == "z" and not isinstance(a0, str))
    if not known or isinstance(acceptance, str) or result.error > result.statistical_error:
        warn("the curve lacks this result's shape, efficiency or background; pass its model=")
    return Model(
        Linear() if shape == "linear" else ZPole(a0 if known and a0 else 0.0),
        acceptance=(acceptance[0], acceptance[1]) if isinstance(acceptance, list) else (-1, 1),
    )


def of_asymmetry(
    data: Any, charge: Column, weights: Column, result: Result, model: Any, bins: int | None
) -> Projection:
    """Compare events or a histogram with a single asymmetry."""
    assumed = check_drawable(result)
    if "basis" in assumed:
        raise ValueError(f"{name_of(result)} is one coefficient of several; pass the whole result")
    model = model.model if isinstance(model, Estimator) else model
    model = _inferred(result, assumed) if model is None else fixed_model(model)
    invalid: Invalid = "drop" if is_histogram(data) else "raise"
    given = arguments.of_asymmetry(data, charge, weights=weights, invalid=invalid)
    given = given.within((model.acceptance,))
    density = density_for(model, given)
    if isinstance(given, Histogram):
        (edges,), content = given.cells.edges, given.contents[0]
        usable = CellScorer(density, given.cells).usable.reshape(content.w.shape)
        if not usable.any():
            raise ValueError("no bin of the histogram lies within the acceptance")
        counted = folded(edges, content.w * usable, content.w2 * usable).merged(bins)
        x, c, width = density.grid(np.append(edges, -edges))
        cell = np.searchsorted(edges, x)
        width = width * np.pad(usable, [(0, 0), (1, 1)])[(c < 0).astype(int), cell]
    else:
        events = accepted(given, Screen.for_density(density))
        low, high = density.support
        if not density.signed:
            low, high = min(low, -high), max(high, -low)
        y = events["cos_theta"] * events.get("charge", 1)
        counted = Counted.of(y, events.get("weights"), low, high, bins)
        x, c, width = density.grid(np.append(counted.edges, -counted.edges))

    def shares(heights: Array) -> Array:
        return np.asarray(np.histogram(c * x, counted.edges, weights=width * heights)[0])

    total, even = (shares(density.probability(x, c, a)) for a in (result.value, 0.0))
    label = f"{ASYMMETRY} = {render.with_error(result.value, result.error)}"
    label += f" [{', '.join(result.flags)}]" if result.flags else ""
    curves = {
        "model": (label, total / total.sum()),
        "even": (f"{ASYMMETRY} = 0", even / even.sum()),
    }
    if density.purity < 1:
        rest = shares((1 - density.purity) * density.components(x, c)[2])
        curves["background"] = "background", rest / total.sum()
    return Projection("cos_theta", SIGNED_COSINE, counted, curves)
