"""Telling models apart by their numbers, so that a summary need not hold their functions."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._model.common import Array
from .._model.density import Density
from .._model.model import Model, density_of
from .._model.shapes import A0_LIMIT, Shape, ZPole
from .._results.assumptions import Assumed

#: Names of the model's parts, each with numbers that change when the part does.
Fingerprint = dict[str, list[float]]
_POINTS = np.linspace(0.013, 1, 32)


def take(model: Model, signed: bool | None) -> Fingerprint:
    """Describe a model. ``signed`` is ``None`` if there were no events to say."""
    density = density_of(model, signed=True)
    integrals = _integrals(density)
    parts: dict[str, ArrayLike] = {
        "shape": _sampled(model.shape),
        "acceptance": [*model.acceptance, model.min_efficiency],
        "purity": [density.purity, density.purity_error],
        "efficiency": integrals.get("efficiency", []),
        "background density": integrals.get("density", []),
    }
    if signed is not None and (density.functions or not density.symmetric):
        # Such a model means one thing for C·cos θ and another for (cos θ, C).
        parts["use of charge"] = [signed]
        if not signed:
            integrals = _integrals(density_of(model, signed=False))
            parts |= {f"{name} for both charges": values for name, values in integrals.items()}
    return {name: np.asarray(numbers, dtype=float).tolist() for name, numbers in parts.items()}


def _integrals(density: Density) -> dict[str, Array]:
    """Integrate over 16 stretches of angle; unlike a sample of points, this misses no step."""

    def shares(function: Callable[[Array, Array], Array]) -> Array:
        edges = np.linspace(*density.support, 17)
        x, charge, weight = density.grid(edges)
        cell = np.searchsorted(edges[1:-1], x) + 16 * (charge < 0)
        integrals: Array = np.bincount(cell, weight * function(x, charge)).astype(float)
        return integrals / (float(integrals.sum()) or 1.0)

    functions = {"efficiency": density.detection, "density": density.background}
    return {name: shares(functions[name]) for name in density.functions}


def merge(one: Fingerprint, other: Fingerprint) -> Fingerprint:
    """Return the common fingerprint, or refuse if the models differ beyond rounding."""
    for name in (name for name in one if name in other):
        same_size = len(one[name]) == len(other[name])
        if not (same_size and np.allclose(one[name], other[name], rtol=1e-9, atol=1e-12)):
            raise ValueError(f"cannot add summaries of different models: they differ in {name}")
    return one | other


def assumptions_of(fingerprint: Fingerprint) -> Assumed:
    """Work out shape, A0 and acceptance, which a summary of format 1 holds in no other form."""
    # f(1) = 3/8 (2 - A0) is the last of the values of f.
    a0 = round(2 - 8 / 3 * fingerprint["shape"][len(_POINTS) - 1], 9) + 0.0
    name = "linear" if abs(a0 - 2 / 3) < 1e-8 else "z"
    if not (abs(a0) < A0_LIMIT and np.allclose(fingerprint["shape"], _sampled(ZPole(a0)))):
        name = "custom"
    acceptance = fingerprint["acceptance"][:2]
    return {"shape": name, "a0": a0 if name == "z" else None, "acceptance": acceptance}


def _sampled(shape: Shape) -> list[float]:
    return [*shape.f(_POINTS), *shape.g(_POINTS)]
