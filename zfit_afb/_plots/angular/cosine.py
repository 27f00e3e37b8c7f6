"""Data in C·cos θ, and the curves of a single asymmetry."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._estimators.base import Estimator
from ..._input.columns import Columns, weights_of
from ..._input.histograms.cells import Cells
from ..._input.histograms.scores import CellScorer
from ..._input.inputs import Input
from ..._input.passes import Pass
from ..._input.screen import Screen
from ..._model.common import Additive, Array, warn
from ..._model.density import CosineNodes, Density
from ..._model.model import Model, fixed_model
from ..._model.shapes import Linear, ZPole
from ..._results.result import Result, assumed_in
from ..._routes.asymmetry import density_for
from ..labels import ASYMMETRY, SIGNED_COSINE
from .counted import SAME, Counted, Curve, Filling, Rulers, Sketch
from .simulated import is_from_simulation, simulated_curves


@dataclass
class _Mixed(Additive):
    """The events of one bin, with the sums for the mean of their dilutions and of their A0."""

    filling: Filling
    w: float
    dilution: float
    #: Each event counts with w / F here, since its density is f / F.
    norm: float
    a0: float


@dataclass(frozen=True)
class SignedData:
    """Events or a histogram in bins of C·cos θ."""

    density: Density
    rulers: Rulers
    #: A quadrature over where events can be, with no panel across an edge.
    nodes: CosineNodes
    by_bin: list[_Mixed | None]

    @classmethod
    def of(cls, data: Input, model: Model, bins: int | None) -> SignedData:
        """Read those that a model accepts."""
        density = density_for(model, data)
        screen = Screen.for_density(density)
        if data.cells is None:
            low, high = density.support
            ends = (low, high) if density.signed else (min(low, -high), max(high, -low))
            rulers = Rulers.even((ends,), bins)
            (edges,) = rulers.edges
            nodes = density.grid(np.append(edges, -edges))
        else:
            scorer = CellScorer(density, data.cells)
            screen = replace(screen, detectable=scorer.detectable)
            edges = scorer.edges if density.signed else folded_edges(scorer.edges)
            rulers = Rulers.of_cells(Cells((edges,)), bins)
            nodes = scorer.usable_nodes()
        totals = data.add_up(Pass(screen, partial(_take, density, rulers), thread_safe=False))
        return cls(density, rulers, nodes, totals.sums)

    def counted(self, number: int) -> Counted:
        """Return those of one bin of the scan."""
        sums = self.by_bin[number]
        return self.rulers.counted(sums.filling if sums else None)[0]

    def curves(self, number: int, asymmetry: float) -> dict[str, Curve]:
        """Return the model's, for the mean dilution and A0 in one bin of the scan."""
        density = self.density
        x, charge, width = self.nodes
        (edges,) = self.rulers.edges
        sums = self.by_bin[number]
        a0 = sums.a0 / sums.norm if sums and sums.norm else None
        diluted = asymmetry * (sums.dilution / sums.w if sums and sums.w else 1.0)

        def shares(heights: Array) -> Array:
            return np.asarray(np.histogram(charge * x, edges, weights=width * heights)[0])

        total = shares(density.probability(x, charge, diluted, a0))
        even = shares(density.probability(x, charge, 0.0, a0))
        curves = {
            "model": Curve("model", total / total.sum()),
            "even": Curve(f"{ASYMMETRY} = 0", even / even.sum()),
        }
        if density.purity < 1:
            rest = shares((1 - density.purity) * density.components(x, charge, a0)[2])
            curves["background"] = Curve("background", rest / total.sum())
        return curves


def _take(density: Density, rulers: Rulers, _: int, events: Columns) -> _Mixed:
    w, w2 = weights_of(events)
    filling = rulers.fill([events["cos_theta"] * events.get("charge", 1)], w, w2)
    w = np.ones(events.size) if w is None else w
    sums = _Mixed(filling, float(w.sum()), float(np.sum(w * events.get("dilution", 1))), 0.0, 0.0)
    if "a0" in events:
        shares = w / density.even_integral(events["a0"])
        sums.norm = float(shares.sum())
        sums.a0 = float(shares @ events["a0"])
    return sums


def folded_edges(edges: Array) -> Array:
    """Return those in C·cos θ that part none of these bins in cos θ, for either charge."""
    both = np.sort(np.append(edges, -edges))
    both = both[np.append(True, np.diff(both) > SAME)]
    inside = [
        (x[:, None] > edges[:-1] + SAME) & (x[:, None] < edges[1:] - SAME) for x in (both, -both)
    ]
    usable = both[~np.hstack(inside).any(axis=1)]
    if len(usable) < min(3, len(edges)):
        raise ValueError("to be drawn in C·cos θ, the histogram needs edges that mirror about 0")
    return np.asarray(usable)


def _inferred(result: Result, own_a0: bool) -> Model:
    """Return as much of the model as a result remembers, and warn if more is known to exist."""
    shape, a0, acceptance = (assumed_in([result]).get(key) for key in ("shape", "a0", "acceptance"))
    if own_a0:
        a0 = 0.0
    known = shape in (None, "linear") or (shape == "z" and not isinstance(a0, str))
    more_errors = (result.purity_error or result.simulation_error) and not is_from_simulation(
        result
    )
    if not known or isinstance(acceptance, str) or more_errors:
        warn("the curve lacks this result's shape, efficiency or background; pass its model=")
    return Model(
        Linear() if shape == "linear" else ZPole(a0 if known and a0 else 0.0),
        acceptance=(acceptance[0], acceptance[1]) if isinstance(acceptance, list) else (-1, 1),
    )


def of_asymmetry(
    data: Input, results: Mapping[int, Result], model: Any, bins: int | None
) -> list[list[Sketch]]:
    """Compare the data with single asymmetries, given by the number of their bin in the data."""
    first = next(iter(results.values()))
    own = model.model if isinstance(model, Estimator) else model
    own = _inferred(first, "a0" in data.names) if own is None else fixed_model(own)
    data = data.within((own.acceptance,))
    signed = SignedData.of(data, own, bins)
    if is_from_simulation(first):
        limits = signed.rulers.limits if data.cells is None else data.cells.accepted
        found = simulated_curves(list(results.values()), model, signed.rulers, limits)
        curves = [{"model": curve} for (curve,) in found]
    else:
        curves = [signed.curves(number, result.value) for number, result in results.items()]
    backgrounds = {
        name: SignedData.of(each, own, bins) for name, each in data.samples.items() if name
    }
    sketches = []
    for number, each in zip(results, curves, strict=True):
        lost = {name: background.counted(number) for name, background in backgrounds.items()}
        sketches.append([Sketch("cos_theta", SIGNED_COSINE, signed.counted(number), each, lost)])
    return sketches
