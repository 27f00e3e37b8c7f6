"""The projections of a zfit fit on its observables. zfit is loaded only once there is a fit."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..._input import arguments
from ..._input.columns import is_zfit_data, zfit_weights
from ..._input.histograms.axes import find_axis
from ..._input.histograms.contents import Contents
from ..._input.screen import Screen
from ..._model import quadrature
from ..._model.common import Array, Column, comes_from
from ..._model.histograms import edges_of, is_histogram
from ..._model.model import Model
from ..._model.region import Region
from ..labels import SIGNED_COSINE
from .angles import angle_data, counted_angles, label_of
from .cosine import SignedData
from .counted import Counted, Curve, Rulers, Sketch

#: The PDF is evaluated at about so many points for each projection.
_POINTS = 500_000
#: The label that zfit gives a product if the user gives none.
_UNNAMED_PRODUCT = "ProductPDF"


class _Target(NamedTuple):
    """The variable to project on: an observable, times the charge if there is one."""

    angle: str
    charge: str | None
    edges: Array
    #: The limits of the normalisation, and those that the data cover, by observable.
    norm: dict[str, tuple[float, float]]
    shown: dict[str, tuple[float, float]]


def _pdf_of(result: Any, model: Any) -> Any:
    from ..._zfit.native import unbinned

    if model is None:
        models = list(getattr(result.loss, "model", None) or ())
        if len(models) != 1:
            raise ValueError(f"this fit has {len(models)} PDFs; pass the one to draw as model=")
        (model,) = models
    elif not (comes_from(model, "zfit") and hasattr(model, "pdf")):
        raise TypeError(f"for a zfit FitResult, model must be a zfit PDF, not {model!r}")
    return unbinned(model)


def _limits(pdf: Any) -> dict[str, tuple[float, float]]:
    return _ranges(pdf.norm if pdf.norm.has_limits else pdf.space)


def _ranges(space: Any) -> dict[str, tuple[float, float]]:
    if not space.has_limits:
        return {}
    if len(list(space)) > 1:
        raise ValueError("a PDF whose range has several parts cannot be drawn")
    lower, upper = (np.ravel(end).astype(float).tolist() for end in (space.lower, space.upper))
    return dict(zip(space.obs, zip(lower, upper, strict=True), strict=True))


def _rule(name: str, target: _Target, nodes: float) -> tuple[Array, Array]:
    if name == target.charge:
        return np.array([-1.0, 1.0]), np.ones(2)
    low, high = target.norm[name]
    panels = max(int(nodes / 8), 1)
    # A charge that is not the target's still has its step at 0.
    cuts = np.append(np.linspace(low, high, panels + 1), [0.0, *target.shown.get(name, ())])
    if name == target.angle:
        cuts = np.append(cuts, target.edges)
        if target.charge:
            cuts = np.append(cuts, -target.edges)
    x, w = quadrature.rule(np.unique(np.clip(cuts, low, high).round(12)))
    return x.ravel(), w.ravel()


def _shares(pdf: Any, target: _Target) -> list[tuple[Any, Array]]:
    """Return the terms of a PDF, each with its probability in every bin."""
    from ..._zfit.native import factors, summands

    if parts := summands(pdf):
        return [
            (term, fraction * shares)
            for part, fraction in parts
            for term, shares in _shares(part, target)
        ]
    wanted = {target.angle, *target.shown}
    if target.charge:
        wanted.add(target.charge)
    # A factor in other observables alone, such as a mass peak, integrates to 1.
    relevant = [part for part in factors(pdf) if wanted & set(part.obs)]
    others = {name for part in factors(pdf) if not wanted & set(part.obs) for name in part.obs}
    if len(relevant) == 1 and not others & set(relevant[0].obs):
        terms = _shares(relevant[0], target)
        if len(terms) == 1 and pdf.label != _UNNAMED_PRODUCT:
            ((_, shares),) = terms
            return [(pdf, shares)]
        return terms
    return [(pdf, _integrated(pdf, target))]


def _integrated(pdf: Any, target: _Target) -> Array:
    """Return a PDF's probability in every bin, by a quadrature over all its observables."""
    continuous = sum(name != target.charge for name in pdf.obs)
    rules = [_rule(name, target, min(_POINTS ** (1 / continuous), 2000)) for name in pdf.obs]
    grid = [x.ravel() for x in np.meshgrid(*(x for x, _ in rules), indexing="ij")]
    p = reduce(np.multiply.outer, [w for _, w in rules]).ravel()
    p = p * np.asarray(pdf.pdf(np.column_stack(grid)))
    p = p / p.sum()
    at = dict(zip(pdf.obs, grid, strict=True))
    for name, (low, high) in target.shown.items():
        p = p * ((at[name] >= low) & (at[name] <= high))
    y = at[target.angle] * (at[target.charge] if target.charge else 1)
    shares, _ = np.histogram(y, target.edges, weights=p)
    return shares


def _curves(pdf: Any, target: _Target) -> dict[str, Curve]:
    terms = _shares(pdf, target)
    total = np.sum([shares for _, shares in terms], axis=0)
    curves = {"model": Curve("fit", total / total.sum())}
    if len(terms) > 1:
        for i, (term, shares) in enumerate(terms, start=1):
            curves[f"component {i}"] = Curve(str(term.label or term.name), shares / total.sum())
    return curves


def _select(data: Any, names: list[str], weights: Column) -> tuple[Any, Column]:
    """Take some columns of a ``zfit.Data``, and pass anything else on."""
    if not is_zfit_data(data) or is_histogram(data):
        return data, weights
    if not set(names) <= set(data.obs):
        raise ValueError(f"the fit is in {', '.join(names)}, but the data hold {data.obs}")
    return tuple(np.asarray(data[name]) for name in names), zfit_weights(data, weights)


def _of_expansion(
    pdf: Any, ours: Any, data: Any, weights: Column, bins: int | None
) -> list[Sketch]:
    from ..._zfit.expansion.pdf import basis_and_observables

    basis, names = basis_and_observables(ours)
    norm = _limits(pdf)
    region = Region.of(basis, [norm[name] for name in names])
    given = angle_data(basis, *_select(data, names, weights))
    (counted,), limits = counted_angles(region, given, bins)
    shown = dict(zip(names, limits, strict=True))
    sketches = []
    for name, angle, counts in zip(names, region.angles, counted, strict=True):
        target = _Target(angle=name, charge=None, edges=counts.edges, norm=norm, shown=shown)
        sketches.append(Sketch(angle.name, label_of(angle), counts, _curves(pdf, target)))
    return sketches


def _of_cosine(
    pdf: Any, ours: Any, data: Any, charge: Column, weights: Column, bins: int | None
) -> Sketch:
    from ..._zfit.observables import roles

    angle, tag = roles(ours.space)
    norm = _limits(pdf)
    if is_zfit_data(data) and not is_histogram(data):
        (data, *tags), weights = _select(data, [angle, tag] if tag else [angle], weights)
        charge = np.where(tags[0] > 0, 1, -1) if tags else charge
    shown = norm[angle]
    low, high = shown
    signed = len(data.axes) == 1 if is_histogram(data) else charge is None
    if tag and signed and low != -high:
        raise ValueError("this fit has a one-sided acceptance in cos θ, so pass the charge too")
    # The PDF's limits apply to cos θ if it has a charge, and else to C·cos θ.
    if not (tag or signed or is_histogram(data)):
        events = arguments.of_asymmetry(data, charge).loaded().columns
        checked, _ = Screen({})(events, "raise")
        data = checked["cos_theta"] * checked["charge"]
        charge = None
        signed = True
    model = Model(acceptance=shown) if tag or signed else Model()
    given = arguments.of_asymmetry(
        data, charge, weights=weights, invalid="drop" if is_histogram(data) else "raise"
    ).within((model.acceptance,))
    counted = SignedData.of(given, model, bins if given.cells is None else None).counted(0)
    if given.cells is not None:
        if not (tag or signed):
            edges = counted.edges
            kept = np.flatnonzero((edges > low - 1e-9) & (edges < high + 1e-9))
            counted = Counted(edges[kept], counted.counts[kept[:-1]], counted.variances[kept[:-1]])
        covered = given.cells.edges[0] if tag and not signed else counted.edges
        if tag and signed and not np.isclose(covered[0], -covered[-1]):
            covered = np.array(shown)
        counted = counted.merged(bins)
        shown = (covered[0], covered[-1])
    target = _Target(angle, tag, counted.edges, norm, {angle: shown})
    return Sketch("cos_theta", SIGNED_COSINE, counted, _curves(pdf, target))


def _of_observable(pdf: Any, name: str, data: Any, weights: Column, bins: int | None) -> Sketch:
    """Project on any one observable, as it is."""
    from ..._zfit.base_pdf import angular_pdf_within
    from ..._zfit.observables import roles

    if name not in pdf.obs:
        raise ValueError(f"obs must be one of the fit's {', '.join(pdf.obs)}, not {name!r}")
    norm = _limits(pdf)
    shown = {name: norm[name]}
    if is_zfit_data(data):
        # The curve is that of the events within the data's limits, such as a window in the mass.
        for other, (low, high) in _ranges(data.space).items():
            if other in norm and (low > norm[other][0] or high < norm[other][1]):
                shown[other] = (max(low, norm[other][0]), min(high, norm[other][1]))
    if is_histogram(data):
        if weights is not None:
            raise ValueError("a histogram takes no weights; fill it with them")
        counted = _projected(data, name, shown[name]).merged(bins)
    else:
        values, weights = _select(data, [name], weights)
        values = np.asarray(values[0] if is_zfit_data(data) else values, dtype=float)
        if values.ndim != 1:
            raise ValueError(f"for obs={name!r}, give the fit's zfit.Data, or that one column")
        angular = angular_pdf_within(pdf)
        if angular is not None and name == roles(angular.space)[1]:
            values = np.where(values > 0, 1.0, -1.0)
            bins = 2
        counted = _filled(values, weights, shown[name], bins)
    shown[name] = (counted.edges[0], counted.edges[-1])
    curves = _curves(pdf, _Target(name, None, counted.edges, norm, shown))
    return Sketch(name, pdf.space.with_obs(name).label or name, counted, curves)


def _filled(
    values: Array, weights: Column, limits: tuple[float, float], bins: int | None
) -> Counted:
    w = np.broadcast_to(np.asarray(1.0 if weights is None else weights, dtype=float), values.shape)
    if not (np.isfinite(values).all() and np.isfinite(w).all()):
        raise ValueError("the events and their weights must be finite")
    inside = (limits[0] <= values) & (values <= limits[1])
    rulers = Rulers.even((limits,), bins)
    (counted,) = rulers.counted(rulers.fill([values[inside]], w[inside], w[inside] ** 2))
    return counted


def _projected(histogram: Any, name: str, limits: tuple[float, float]) -> Counted:
    """Return a histogram's bins within the limits of one axis, summed over its other axes."""
    axes = list(histogram.axes)
    axis = find_axis(axes, name) if len(axes) > 1 else 0
    contents = Contents.of(histogram)[(slice(1, -1),) * len(axes)]
    others = tuple(set(range(len(axes))) - {axis})
    edges = edges_of("the histogram", axes[axis])
    slack = 1e-9 * (limits[1] - limits[0])
    kept = np.flatnonzero((edges > limits[0] - slack) & (edges < limits[1] + slack))
    if len(kept) < 2:
        raise ValueError(f"the histogram has no bin within the limits {limits} of {name}")
    return Counted(
        edges[kept], *(each.sum(others)[kept[:-1]] for each in (contents.w, contents.w2))
    )


def _names(obs: Any) -> Sequence[str]:
    """Take a name, a zfit Space, or a list of either."""
    if isinstance(obs, list | tuple):
        return [name for each in obs for name in _names(each)]
    return obs.obs if comes_from(obs, "zfit") else [obs]


def of_fit(
    data: Any, charge: Column, weights: Column, result: Any, model: Any, bins: int | None, obs: Any
) -> list[Sketch]:
    """Compare data with a PDF at the fitted values, and leave its parameters as they were."""
    from ..._zfit.base_pdf import angular_pdf_within
    from ..._zfit.expansion.pdf import expansion_within

    pdf = _pdf_of(result, model)
    with ExitStack() as stack:
        for parameter, entry in result.params.items():
            stack.enter_context(parameter.set_value(entry["value"]))
        if obs is not None:
            names = _names(obs)
            if charge is not None:
                raise ValueError("with obs, each observable is drawn as it is, and takes no charge")
            if len(names) != 1 and not (names and is_zfit_data(data)):
                raise ValueError("obs must name one observable, or several of the fit's zfit.Data")
            return [_of_observable(pdf, name, data, weights, bins) for name in names]
        if (expansion := expansion_within(pdf)) is not None:
            if charge is not None:
                raise ValueError("an Expansion takes its angles as a tuple, and no charge")
            return _of_expansion(pdf, expansion, data, weights, bins)
        if (angular := angular_pdf_within(pdf)) is not None:
            return [_of_cosine(pdf, angular, data, charge, weights, bins)]
    raise ValueError(
        "the fit has no PDF from zfit_afb.pdf, which would say where its angles are; name the "
        "observable to draw as obs="
    )
