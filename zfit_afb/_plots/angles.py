"""Data in several angles, and the projections of measured coefficients on each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._estimators.coefficients import CoefficientEstimator, formula_of
from .._input import arguments
from .._input.columns import is_zfit_data
from .._input.screen import Screen
from .._model import bases
from .._model.common import Array, Column, is_number
from .._model.histograms import axis_name, edges_of, is_histogram
from .._model.region import Limits, Region
from .._results.assumptions import MIXED, Assumed
from .._results.coefficients import CoefficientResult
from . import labels
from .projections import SAME, Counted, Projection, accepted, check_drawable

#: Nodes along each angle that is integrated out, by the number of angles.
_NODES = {1: 0, 2: 96, 3: 32, 4: 12}


def label_of(angle: bases.Angle) -> str:
    """Return an angle's symbol."""
    return labels.symbol(angle.label)[0]


def counted_angles(
    region: Region, data: Any, weights: Column, bins: int | None
) -> tuple[list[Counted], Limits]:
    """Bin events or histograms in each angle. Also return the limits that they cover."""
    several = isinstance(data, tuple | list) and len(data) > 0 and not is_number(data[0])
    parts = list(data) if several else [data]
    if any(is_histogram(part) and not is_zfit_data(part) for part in parts):
        if weights is not None:
            raise ValueError("a histogram has no single events, so takes no weights")
        counted = [each.merged(bins) for each in _from_histograms(region, parts)]
        return counted, tuple((each.edges[0], each.edges[-1]) for each in counted)
    if len(parts) != len(region.angles) and not is_zfit_data(parts[0]):
        raise ValueError(f"give the angles as a tuple ({', '.join(region.basis.ranges)})")
    given = arguments.of_basis(region.basis, parts, weights)
    cuts = zip(region.limits, given.limits or region.limits, strict=True)
    limits = tuple((max(own[0], cut[0]), min(own[1], cut[1])) for own, cut in cuts)
    events = accepted(given, Screen.for_region(replace(region, limits=limits)))
    pairs = zip(region.angles, limits, strict=True)
    w = events.get("weights")
    return [Counted.of(events[a.name], w, *ends, bins) for a, ends in pairs], limits


def _from_histograms(region: Region, parts: Sequence[Any]) -> list[Counted]:
    names = list(region.basis.ranges)
    sizes = [len(part.axes) if is_histogram(part) else 0 for part in parts]
    if sizes not in ([len(names)], [1] * len(names)):
        raise ValueError(
            f"give one histogram with the axes {', '.join(names)}, or a tuple with one for each"
        )
    axes = [axis for part in parts for axis in part.axes]
    found = [axis_name(axis) for axis in axes]
    order = [found.index(name) for name in names] if set(found) == set(names) else range(len(names))
    pairs = list(zip(region.angles, region.limits, order, strict=True))
    if len(parts) > 1:
        # These cannot be cut in one another's angle, so must hold accepted events only.
        counted, totals = [], [_sums(part)[0].sum() for part in parts]
        for angle, limits, i in pairs:
            edges, kept = _within(angle, axes[i], limits, whole=False)
            counted.append(Counted(edges, *_sums(parts[i])[:, kept]))
        totals += [each.counts.sum() for each in counted]
        if not np.allclose(totals, totals[0], rtol=1e-3):
            raise ValueError(
                "the histograms must all hold the same events, and only those within the "
                "acceptance; cut before filling, or give one histogram with an axis for each angle"
            )
        return counted
    all_edges, cuts = zip(
        *(_within(a, axes[i], ends, whole=True) for a, ends, i in pairs), strict=True
    )
    sums = _sums(parts[0]).transpose(0, *(i + 1 for i in order))[np.ix_([0, 1], *cuts)]
    return [
        Counted(edges, *np.moveaxis(sums, i + 1, 1).reshape(2, len(edges) - 1, -1).sum(axis=2))
        for i, edges in enumerate(all_edges)
    ]


def _sums(histogram: Any) -> Array:
    if getattr(histogram.kind, "value", histogram.kind) != "COUNT":
        raise ValueError("the histogram is a profile, but must count events")
    w, w2 = np.asarray(histogram.values(), dtype=float), histogram.variances()
    if w2 is None and (w % 1).any():
        raise ValueError(
            "the histogram was filled with weights, or scaled, but kept no variances; create it "
            "with storage=hist.storage.Weight()"
        )
    return np.array([w, w if w2 is None or not np.any(w2) else w2], dtype=float)


def _within(
    angle: bases.Angle, axis: Any, limits: tuple[float, float], *, whole: bool
) -> tuple[Array, np.ndarray]:
    """Return the edges and numbers of the bins that lie within limits, wholly or in part."""
    if axis.traits.discrete:
        raise ValueError(f"the histogram's axis for {angle.name} must have edges, not categories")
    # A typed 3.1416 means π.
    edges, slack = edges_of("the histogram", axis), 100 * SAME
    low, high = edges[:-1], edges[1:]
    if angle.kind == "azimuth":  # It may be given from 0 to 2π.
        low, high = np.array([low, high]) - 2 * math.pi * (low > math.pi - slack)
    if whole:
        kept = np.flatnonzero((low > limits[0] - slack) & (high < limits[1] + slack))
    else:
        kept = np.flatnonzero((high > limits[0] + slack) & (low < limits[1] - slack))
    kept = kept[np.argsort(low[kept])]
    wraps = angle.kind == "azimuth" and edges[0] > -slack and (high > math.pi + slack).any()
    if not len(kept) or wraps or not np.allclose(low[kept][1:], high[kept][:-1], atol=slack):
        raise ValueError(
            f"the histogram's bins in {angle.name} do not fit its range; put edges at "
            f"{limits[0]:.6g} and {limits[1]:.6g}"
        )
    return np.clip(np.append(low[kept], high[kept[-1]]), *limits), kept


def _region(result: CoefficientResult, assumed: Assumed, model: Any) -> Region:
    """Return the basis and detector behind a result, or ask for what it does not remember."""
    if not assumed or MIXED in assumed.values():
        raise ValueError("this result does not stem from one basis and detector, so has no curve")
    efficiency, name = None, assumed["basis"]
    if isinstance(model, CoefficientEstimator):
        model, efficiency = model.basis, formula_of(model).region.efficiency
    elif model is None and name in bases.BUILT_IN:
        model = bases.BUILT_IN[name]()
    elif model is None:
        raise ValueError(f"pass this result's {name} basis, or its CoefficientEstimator, as model=")
    elif not isinstance(model, bases.Basis):
        raise TypeError(f"model must be a basis or a CoefficientEstimator, not {model!r}")
    if type(model).__name__ != name or set(model.names) != {*result.names, *assumed["fixed"]}:
        raise ValueError(f"the result is of another basis, {name}, than the model's {model}")
    if (efficiency is None) != (assumed["efficiency"] == "flat"):
        raise ValueError(
            f"this result was measured with {'an' if efficiency is None else 'no'} efficiency; "
            "pass the CoefficientEstimator that gave it as model="
        )
    return Region.of(model, assumed["acceptance"], efficiency)


def of_coefficients(
    data: Any, weights: Column, result: CoefficientResult, model: Any, bins: int | None
) -> list[Projection]:
    """Compare each angle with the density of the measured coefficients."""
    assumed = check_drawable(result[result.names[0]])
    region = _region(result, assumed, model)
    values = dict(zip(result.names, result.values().tolist(), strict=True))
    vector = bases.vector_of(region.basis, assumed["fixed"] | values)
    counted, limits = counted_angles(region, data, weights, bins)
    label = "model" + (f" [{', '.join(result.flags)}]" if result.flags else "")
    projections = []
    for i, (angle, each) in enumerate(zip(region.angles, counted, strict=True)):
        rules = [
            region.rule(j, each.edges, 64) if j == i else region.rule(j, ends, _NODES[len(limits)])
            for j, ends in enumerate(limits)
        ]
        nodes = region.product(rules)
        heights = vector @ region.basis.functions(*nodes.angles) * nodes.weights
        shares = np.histogram(nodes.angles[i], each.edges, weights=heights)[0]
        curves = {"model": (label, shares / shares.sum())}
        projections.append(Projection(angle.name, label_of(angle), each, curves))
    return projections
