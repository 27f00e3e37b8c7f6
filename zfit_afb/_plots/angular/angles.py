"""Data in several angles, and the projections of measured coefficients on each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._estimators.coefficients import CoefficientEstimator, formula_of
from ..._input import arguments
from ..._input.columns import Columns, is_zfit_data, weights_of
from ..._input.histograms.histogram import Histogram
from ..._input.inputs import Input
from ..._input.passes import Pass
from ..._input.screen import Screen
from ..._model import bases
from ..._model.common import Array, Column, Invalid, is_number
from ..._model.histograms import is_histogram
from ..._model.region import Limits, Region
from ..._model.uhi.names import Variable, order_of_angles
from ..._model.uhi.root import as_root_sees
from ..._results.assumptions import MIXED
from ..._results.coefficients import CoefficientResult, first_of
from ..._results.result import assumed_in
from .. import labels
from .counted import SAME, Counted, Curve, Filling, Rulers, Sketch
from .simulated import is_from_simulation, simulated_curves

#: All angles together, or a histogram of each.
AngleData = Input | list[Histogram]
#: Nodes along each angle that is integrated out, by the number of angles.
_NODES = {1: 1, 2: 96, 3: 32, 4: 12}


def label_of(angle: bases.Angle) -> str:
    """Return an angle's symbol."""
    return labels.symbol(angle.label)[0]


def angle_data(
    basis: bases.Basis,
    data: Any,
    weights: Column,
    scan: arguments.Binning | None = None,
    invalid: Invalid = "raise",
) -> AngleData:
    """Return the input for what a user has given as the angles."""
    several = isinstance(data, tuple | list) and len(data) > 0 and not is_number(data[0])
    parts = list(data) if several else [data]
    angles = bases.angles_of(basis)
    names = ", ".join(basis.ranges)
    if not any(map(is_histogram, parts)):
        if len(parts) != len(angles) and not is_zfit_data(parts[0]):
            raise ValueError(f"give the angles as a tuple ({names})")
        return arguments.of_basis(basis, parts, weights, invalid, scan)
    if weights is not None:
        raise ValueError("a histogram has no single events, so takes no weights")
    sizes = [len(part.axes) if is_histogram(part) else 0 for part in parts]
    if len(parts) == 1 and sizes[0] >= len(angles):
        return arguments.of_basis(basis, parts, None, "drop", scan)
    if sizes != [1] * len(angles) or scan is not None:
        raise ValueError(
            f"give one histogram with the axes {names}; or, outside a scan, a tuple with one for "
            "each"
        )
    parts = list(map(as_root_sees, parts))
    order = order_of_angles("the tuple", [Variable.of_axis(part.axes[0]) for part in parts], angles)
    return [
        Histogram.of(parts[i], (angle,), (), "drop", with_charge=False)
        for angle, i in zip(angles, order, strict=True)
    ]


def counted_angles(
    region: Region, data: AngleData, bins: int | None
) -> tuple[list[list[Counted]], Limits]:
    """Return the accepted data by bin of a scan and by angle, and the limits that they cover."""
    if isinstance(data, list):
        counted = [each.merged(bins) for each in _of_projections(region, data)]
        return [counted], Rulers(tuple(each.edges for each in counted)).limits
    if isinstance(data, Histogram):
        data = data.within(region.limits, quiet=True)
        rulers = Rulers.of_cells(data.cells, bins)
        limits = data.cells.accepted
        screen = Screen({})
    else:
        region = region.within(data.limits)
        rulers = Rulers.even(region.limits, bins)
        limits = region.limits
        screen = Screen.for_region(region)
    take = partial(_take, list(region.basis.ranges), rulers)
    totals = data.add_up(Pass(screen, take, thread_safe=False))
    return [rulers.counted(sums) for sums in totals.sums], limits


def _take(names: list[str], rulers: Rulers, _: int, events: Columns) -> Filling:
    return rulers.fill([events[name] for name in names], *weights_of(events))


def _of_projections(region: Region, histograms: Sequence[Histogram]) -> list[Counted]:
    """These cannot be cut in one another's angle, so must hold accepted events only."""
    counted = []
    totals = []
    for histogram, (low, high) in zip(histograms, region.limits, strict=True):
        (edges,) = histogram.cells.edges
        w = histogram.contents.w.ravel()
        kept = np.flatnonzero((edges[1:] > low + SAME) & (edges[:-1] < high - SAME))
        own = np.clip(np.append(edges[kept], edges[kept + 1][-1:]), low, high)
        counted.append(Counted(own, w[kept], histogram.contents.w2.ravel()[kept]))
        totals += [w.sum(), w[kept].sum()]
    if not np.allclose(totals, totals[0], rtol=1e-3):
        raise ValueError(
            "the histograms must all hold the same events, and only those within the acceptance; "
            "cut before filling, or give one histogram with an axis for each angle"
        )
    return counted


def region_of(result: CoefficientResult, model: Any) -> Region:
    """Return the basis and detector behind a result, or ask for what it does not remember."""
    first = first_of(result)
    assumed = assumed_in([first])
    if "basis" not in assumed or MIXED in assumed.values():
        raise ValueError("this result does not stem from one basis and detector, so has no curve")
    efficiency = None
    name = assumed["basis"]
    if isinstance(model, CoefficientEstimator):
        efficiency = formula_of(model).region.efficiency
        model = model.basis
    elif model is None and name in bases.BUILT_IN:
        model = bases.BUILT_IN[name]()
    elif model is None:
        raise ValueError(f"pass this result's {name} basis, or its CoefficientEstimator, as model=")
    elif not isinstance(model, bases.Basis):
        raise TypeError(f"model must be a basis or a CoefficientEstimator, not {model!r}")
    if type(model).__name__ != name or set(model.names) != {*result.names, *assumed["fixed"]}:
        raise ValueError(f"the result is of another basis, {name}, than the model's {model}")
    if (efficiency is None) != (assumed["efficiency"] == "flat") and not is_from_simulation(first):
        raise ValueError(
            f"this result was measured with {'an' if efficiency is None else 'no'} efficiency; "
            "pass the CoefficientEstimator that gave it as model="
        )
    return Region.of(model, assumed["acceptance"], efficiency)


def _projected_functions(region: Region, rulers: Rulers, axis: int) -> Array:
    """Return the integrals of E times f and each g, by function and bin of one angle."""
    limits = rulers.limits
    rules = [region.rule(j, ends, _NODES[len(limits)]) for j, ends in enumerate(limits)]
    edges = rulers.edges[axis]
    rules[axis] = region.rule(axis, edges, 64)
    nodes = region.product(rules)
    heights = region.basis.functions(*nodes.angles) * nodes.weights
    return np.array([np.histogram(nodes.angles[axis], edges, weights=row)[0] for row in heights])


def _model_curves(
    region: Region, rulers: Rulers, results: Sequence[CoefficientResult]
) -> list[list[Curve]]:
    """Return one for each angle, by result."""
    integrals = [_projected_functions(region, rulers, axis) for axis in range(len(rulers.edges))]
    curves = []
    for result in results:
        values = dict(zip(result.names, result.values().tolist(), strict=True))
        fixed = assumed_in([first_of(result)])["fixed"]
        heights = [bases.vector_of(region.basis, fixed | values) @ each for each in integrals]
        curves.append([Curve("model", each / each.sum()) for each in heights])
    return curves


def of_coefficients(
    data: AngleData, results: Mapping[int, CoefficientResult], model: Any, bins: int | None
) -> list[list[Sketch]]:
    """Compare each angle with coefficients, given by the number of their bin in the data."""
    parts = list(results.values())
    region = region_of(parts[0], model)
    counted, limits = counted_angles(region, data, bins)
    rulers = Rulers(tuple(each.edges for each in counted[0]))
    firsts = [first_of(part) for part in parts]
    if is_from_simulation(firsts[0]):
        curves = simulated_curves(firsts, model, rulers, limits)
    else:
        curves = _model_curves(region, rulers, parts)
    samples = data.samples if isinstance(data, Input) else {}
    backgrounds = {
        name: counted_angles(region, each, bins)[0] for name, each in samples.items() if name
    }

    def sketch(number: int, place: int, curve: Curve) -> Sketch:
        angle = region.angles[place]
        lost = {name: each[number][place] for name, each in backgrounds.items()}
        return Sketch(angle.name, label_of(angle), counted[number][place], {"model": curve}, lost)

    return [
        [sketch(number, place, curve) for place, curve in enumerate(own)]
        for number, own in zip(results, curves, strict=True)
    ]
