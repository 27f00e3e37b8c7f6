"""The projections of a zfit fit on its angles. zfit is loaded only once there is a fit to draw."""

from __future__ import annotations

from contextlib import ExitStack
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..._input import arguments
from ..._input.columns import is_zfit_data, zfit_weights
from ..._input.screen import Screen
from ..._model import quadrature
from ..._model.common import Array, Column, comes_from
from ..._model.histograms import is_histogram
from ..._model.model import Model
from ..._model.region import Region
from ..labels import SIGNED_COSINE
from .angles import angle_data, counted_angles, label_of
from .cosine import SignedData
from .counted import Counted, Curve, Sketch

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
    space = pdf.norm if pdf.norm.has_limits else pdf.space
    if len(list(space)) > 1:
        raise ValueError("a PDF whose range has several parts cannot be drawn")
    lower, upper = (np.ravel(end).astype(float).tolist() for end in (space.lower, space.upper))
    return dict(zip(space.obs, zip(lower, upper, strict=True), strict=True))


def _rule(name: str, target: _Target, nodes: float) -> tuple[Array, Array]:
    if name == target.charge:
        return np.array([-1.0, 1.0]), np.ones(2)
    low, high = target.norm[name]
    panels = max(int(nodes / 8), 1)
    cuts = np.append(np.linspace(low, high, panels + 1), target.shown.get(name, ()))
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


def of_fit(
    data: Any, charge: Column, weights: Column, result: Any, model: Any, bins: int | None
) -> list[Sketch]:
    """Compare data with a PDF at the fitted values, and leave its parameters as they were."""
    from ..._zfit.base_pdf import angular_pdf_within
    from ..._zfit.expansion.pdf import expansion_within

    pdf = _pdf_of(result, model)
    expansion = expansion_within(pdf)
    angular = angular_pdf_within(pdf)
    if expansion is None and angular is None:
        raise ValueError(
            "the fit has no PDF from zfit_afb.pdf, which would say where its angles are"
        )
    with ExitStack() as stack:
        for parameter, entry in result.params.items():
            stack.enter_context(parameter.set_value(entry["value"]))
        if expansion is None:
            return [_of_cosine(pdf, angular, data, charge, weights, bins)]
        if charge is not None:
            raise ValueError("an Expansion takes its angles as a tuple, and no charge")
        return _of_expansion(pdf, expansion, data, weights, bins)
