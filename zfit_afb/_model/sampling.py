"""Drawing angles and charges from a density."""

from collections.abc import Callable, Sequence

import numpy as np

from .arrays import keep_heap_warm
from .common import Array, Operand

_BATCH = 1 << 15


def draw(
    density: Callable[[Array, Operand], Array],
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
    cos_theta = np.empty(size)
    charge = np.full(size, charges[0])
    low, high = limits
    filled = 0
    while filled < size:
        batch = min(_BATCH, 2 * (size - filled) + 256)
        x, height = generator.random((2, batch))
        x *= high - low
        x += low
        c: Operand = charges[0]
        if len(charges) == 2:
            # One random number gives both the charge, by its sign, and the height.
            height -= 0.5
            c = np.copysign(1.0, height)
            height *= 2 * c
        values = density(x, c)
        if values.max() > ceiling * (1 + 1e-12):
            ceiling = 2 * float(values.max())
            filled = 0
            continue
        height *= ceiling
        kept = np.flatnonzero(height < values)[: size - filled]
        x.take(kept, out=cos_theta[filled : filled + len(kept)], mode="clip")
        if isinstance(c, np.ndarray):
            c.take(kept, out=charge[filled : filled + len(kept)], mode="clip")
        filled += len(kept)
    return cos_theta, charge


def draw_in_box(
    density: Callable[..., Array],
    ceiling: float,
    limits: Sequence[tuple[float, float]],
    size: int,
    rng: int | np.random.Generator | None,
) -> Array:
    """Sample a function of several angles as `draw` does, and return one row an angle."""
    if not 0 < ceiling < np.inf:
        raise ValueError("cannot draw events: the density is 0 in all of this range")
    generator = np.random.default_rng(rng)
    low, high = np.transpose(limits)[..., None]
    events = np.empty((len(limits), size))
    filled = 0
    while filled < size:
        batch = min(_BATCH, 4 * (size - filled) + 64)
        # A row for each angle, and one for the height
        uniform = generator.random((len(limits) + 1, batch))
        points = low + (high - low) * uniform[:-1]
        height = uniform[-1]
        values = density(*points)
        if values.max() > ceiling * (1 + 1e-12):
            ceiling = 1.5 * float(values.max())
            filled = 0
            continue
        kept = points[:, height * ceiling < values][:, : size - filled]
        events[:, filled : filled + kept.shape[1]] = kept
        filled += kept.shape[1]
    return events
