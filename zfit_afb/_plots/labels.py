"""Names as a physicist writes them."""

import re
from typing import Any

import numpy as np

from .._input.binning import Axis
from .._model.common import require
from .._results import render

ASYMMETRY = r"$A_\mathrm{FB}$"
SIGNED_COSINE = r"$C\,\cos\theta$"
#: The symbol and unit of variables whose names leave no doubt.
_VARIABLES = {
    "pair_mass": (r"m_{\ell\ell}", "GeV"),
    "pair_pt": (r"p_\mathrm{T}^{\ell\ell}", "GeV"),
    "pair_rapidity": (r"y_{\ell\ell}", ""),
    "pt": (r"p_\mathrm{T}", ""),
    "eta": (r"\eta", ""),
    "phi": (r"\phi", ""),
    "cos_theta": (r"\cos\theta", ""),
    "q2": ("q^2", ""),
    "sqrt_s": (r"\sqrt{s}", ""),
}
#: No collider reaches this many GeV, so such edges are in another unit.
_MOST_GEV = 14_000


def coefficient(name: str) -> str:
    """Return the symbol of a coefficient, or its name if that is not a letter with an index."""
    if name in ("asymmetry", "A_FB"):
        return ASYMMETRY
    match = re.fullmatch(r"([A-Za-z])(?:_([A-Za-z0-9]+)|(\d+[a-z]?))", name)
    if not match:
        return name
    letter, after_underscore, digits = match.groups()
    return f"${letter}_{{{after_underscore or digits}}}$"


def symbol(name: str) -> tuple[str, str]:
    """Return a variable's symbol and unit, or else its name."""
    absolute = re.fullmatch(r"abs\((\w+)\)|abs_(\w+)", name)
    inner = (absolute[1] or absolute[2]) if absolute else name
    if inner not in _VARIABLES:
        return name, ""
    known, unit = _VARIABLES[inner]
    text = f"$|{known}|$" if absolute else f"${known}$"
    return text, unit


def _symbol_of(axis: Axis) -> tuple[str, str]:
    if axis.label != axis.name:
        return axis.label, ""
    text, unit = symbol(axis.name)
    largest_edge = abs(np.nan_to_num(axis.points, posinf=0, neginf=0)).max()
    if largest_edge > _MOST_GEV:
        return text, ""
    return text, unit


def variable(axis: Axis) -> str:
    """Return an axis's own label, or else its symbol and unit."""
    text, unit = _symbol_of(axis)
    return f"{text} [{unit}]" if unit else text


def one_bin(axis: Axis, low: float, high: float) -> str:
    """Return a bin's range with its variable."""
    text, unit = _symbol_of(axis)
    if axis.discrete:
        return f"{text} = {low:.10g}"
    if np.isinf(high) and np.isfinite(low):
        return f"{text} ≥ {low:.5g} {unit}".strip()
    if np.isfinite(low):
        return f"{low:.5g} ≤ {text} < {high:.5g} {unit}".strip()
    return f"{text} < {high:.5g} {unit}".strip()


def literal(text: str) -> dict[str, Any]:
    """Return the properties of a text from a user or a file.

    It never goes to TeX, and is read as a formula only if it is a valid one.
    """
    formula = "$" in text
    text = "\n".join(map(render.plain, text.split("\n")))
    if formula:
        try:
            parser = require("matplotlib.mathtext", "plot").MathTextParser("path")
            parser.parse(text.replace("\n", " "))
        except (ValueError, RecursionError):
            formula = False
    return {"text": text, "parse_math": formula, "usetex": False}
