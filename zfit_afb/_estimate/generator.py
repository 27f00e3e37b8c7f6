"""Events drawn from a model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._model.common import Array, check_count, is_number, keep_heap_warm
from .._model.model import Model, fixed_model
from .._model.response import Response
from .._model.shapes import Quadratic

_BATCH = 1 << 15


@dataclass(frozen=True, eq=False)
class Events:
    """Generated events.

    Attributes
    ----------
    cos_theta
        The cosine of each event's angle.
    charge
        C, +1 for the fermion; or ``None`` if ``cos_theta`` is C·cos θ.
    """

    cos_theta: Array
    charge: Array | None

    def __len__(self) -> int:
        return len(self.cos_theta)


def generate(
    asymmetry: float,
    size: int,
    model: Model | None = None,
    *,
    rng: int | np.random.Generator | None = None,
    signed: bool = False,
) -> Events:
    """Draw detected events, signal and background, from a model.

    Parameters
    ----------
    asymmetry
        The true A, within the model's physical range.
    size
        The number of events after acceptance and efficiency.
    model
        By default, the Z shape with a perfect detector.
    rng
        A seed or a NumPy generator.
    signed
        Draw C·cos θ alone, and apply acceptance, efficiency and background to that.

    Examples
    --------
    >>> events = afb.generate(0.1, 1000, afb.Model(acceptance=(-0.9, 0.9)), rng=1)
    >>> len(events), bool(abs(events.cos_theta).max() <= 0.9)
    (1000, True)
    """
    model = fixed_model(model)
    check_physical(asymmetry, model)
    response = model._response(signed=signed)
    density, ceiling = _density(response, float(asymmetry))
    x, charge = draw(
        density, ceiling, model._support, response.charges, check_count("size", size), rng
    )
    return Events(x, None if signed else charge)


def check_physical(asymmetry: float, model: Model) -> None:
    """Refuse a true asymmetry that would make the density negative."""
    limit = model.physical_range[1]
    if not (is_number(asymmetry) and abs(asymmetry) <= limit):
        raise ValueError(
            f"asymmetry must lie between {-limit:.6g} and {limit:.6g}, where the density is "
            f"positive, not {asymmetry!r}"
        )


def _density(response: Response, asymmetry: float) -> tuple[Callable[[Array, Any], Array], float]:
    """Return the density in some normalisation, and its highest value."""
    shape = response.shape
    if isinstance(shape, Quadratic) and not response.functions and response.symmetric:
        slope = asymmetry * response.purity
        alpha, beta = shape._coefficients()
        ceiling = alpha + max(beta, 0.0) + abs(slope)
        return lambda x, charge: shape.f(x) + slope * charge * shape.g(x), ceiling
    x, charge, _ = response._grid
    ceiling = 1.02 * response.probability(x, charge, asymmetry).max()
    return lambda x, charge: response.probability(x, charge, asymmetry), float(ceiling)


def draw(
    density: Callable[[Array, Any], Array],
    ceiling: float,
    limits: tuple[float, float],
    charges: tuple[float, ...],
    size: int,
    rng: int | np.random.Generator | None,
) -> tuple[Array, Array]:
    """Sample by rejection, starting again if the density tops the ceiling."""
    if not 0 < ceiling < np.inf:
        raise ValueError("cannot draw events: the density is 0 in all of this range")
    generator = np.random.default_rng(rng)
    if size > _BATCH:
        keep_heap_warm()
    cos_theta, charge = np.empty(size), np.full(size, charges[0])
    low, high = limits
    filled = 0
    while filled < size:
        x, height = generator.random((2, min(_BATCH, 2 * (size - filled) + 256)))
        x *= high - low
        x += low
        c: Any = charges[0]
        if len(charges) == 2:
            # One random number gives both the charge, by its sign, and the height.
            height -= 0.5
            c = np.copysign(1.0, height)
            height *= 2 * c
        values = density(x, c)
        if values.max() > ceiling * (1 + 1e-12):
            ceiling, filled = 2 * float(values.max()), 0
            continue
        height *= ceiling
        kept = np.flatnonzero(height < values)[: size - filled]
        x.take(kept, out=cos_theta[filled : filled + len(kept)], mode="clip")
        if len(charges) == 2:
            c.take(kept, out=charge[filled : filled + len(kept)], mode="clip")
        filled += len(kept)
    return cos_theta, charge
