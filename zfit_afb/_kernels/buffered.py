"""The loops of `fused` in NumPy, on buffers that are reused and stay in the cache."""

import numpy as np

from .._input.lookup import Lookup
from .._input.passes import NoKernelError
from .._model.arrays import BLOCK, buffers, dot
from .._model.common import Array, Mask
from .._model.shapes import A0_LIMIT
from .layout import HIGHEST, OUTSIDE, SLOTS, CellSums, Powers, Setup, Unchecked

_ONES = np.ones(BLOCK)


def _as_float(block: np.ndarray, buffer: Array) -> Array:
    if block.dtype == np.float64:
        return block
    buffer[:] = block
    return buffer


def _score(
    block: Unchecked, setup: Setup, t: Array, square: Array, spare: Array
) -> tuple[Array | None, Array | None, Mask | None]:
    """Check a block and fill t. Return its charges, its weights and which events are accepted."""
    (x, charge, weights, dilution, a0), accepted, c, w = block, None, None, None
    odd = _as_float(x, t)
    np.multiply(odd, odd, out=square)
    # Comparing squares could err by a rounding at the edge, so leave that to the long way.
    if not np.maximum.reduce(square) < setup.edge**2:
        if not np.maximum.reduce(np.abs(odd, out=spare)) <= setup.largest:
            raise NoKernelError
        odd = np.clip(odd, -1.0, 1.0, out=t)
        np.multiply(odd, odd, out=square)
        accepted = None if setup.edge == 1 else spare <= setup.edge
    if dilution is not None:
        d = _as_float(dilution, spare)
        odd = np.multiply(odd, d, out=t)
        if not np.maximum.reduce(np.abs(d, out=spare)) <= setup.largest:
            raise NoKernelError
    if charge is not None:
        c = _as_float(charge, spare)
        odd = np.multiply(odd, c, out=t)
        if np.count_nonzero(c == 1.0) + np.count_nonzero(c == -1.0) < len(c):
            raise NoKernelError
    if a0 is not None:
        a0 = a0.astype(np.float64, copy=False)
        if not np.maximum.reduce(abs(a0)) < A0_LIMIT:
            raise NoKernelError
        square *= setup.beta + setup.beta_slope * a0
        square += setup.alpha_slope * a0
    elif setup.beta != 1.0:
        square *= setup.beta
    square += setup.alpha
    if setup.centre:
        square += odd * setup.centre
    np.divide(odd, square, out=t)
    if weights is not None:
        w = weights.astype(np.float64, copy=False)
        if not np.isfinite(w).all():
            raise NoKernelError
        w = w if accepted is None else w * accepted
        if not w.all():
            t *= w != 0
    elif accepted is not None:
        t *= accepted
        c = c if c is None else np.multiply(c, accepted, out=spare)
    return c, w, accepted


def power_sums(events: Unchecked, setup: Setup, highest: int, out: Array | None) -> Powers:
    """Sum powers of t up to the ``highest``, and those of the diagnostics. Write t to ``out``."""
    size, scale = len(events.cos_theta), 1.0
    if out is None and size > BLOCK and events.a0 is None and setup.beta > 1e-3 * setup.alpha:
        # Taking beta out of f saves a multiplication; the sums get it back at the end.
        scale = 1 / setup.beta
        setup = setup._replace(alpha=setup.alpha * scale, beta=1.0, centre=setup.centre * scale)
    sums = [[0.0] * (HIGHEST + 1) for _ in range(1 if events.weights is None else 3)]
    inside = forward = backward = 0
    signs = signed_scores = 0.0
    rows, a0 = buffers(3, size), np.zeros(2)
    for start in range(0, size, BLOCK):
        part = slice(start, start + BLOCK)
        t, square, cube = rows if not start else (row[: size - start] for row in rows)
        t, block = t if out is None else out[part], events if size <= BLOCK else events.take(part)
        c, w, accepted = _score(block, setup, t, square, cube)
        inside += len(t) if accepted is None else int(np.count_nonzero(accepted))
        if not (forward and backward):
            # Only whether each side has events matters, which the first few mostly show.
            few = t[:16].tolist()
            low, high = min(few), max(few)
            if not low < 0 < high:
                low, high = t.min(), t.max()
            forward, backward = forward + int(high > 0), backward + int(low < 0)
        one = _ONES[: len(t)]
        if c is not None:
            c = c if w is None else c * w
            c = c if block.dilution is None else np.where(block.dilution < 0, -c, c)
            signs, signed_scores = signs + dot(c, one), signed_scores + dot(c, t)
        if block.a0 is not None:
            own = block.a0.astype(np.float64) * (1 if accepted is None else accepted)
            a0 += dot(own, one), dot(own, own)
        np.multiply(np.multiply(t, t, out=square), t, out=cube)
        factors = [one, t, square, cube] + ([square * square] if highest > 6 else [])
        if w is None:
            for k in (1, 2, 3, 4, 6) if highest <= 4 else range(1, highest + 1):
                sums[0][k] += dot(factors[k // 2], factors[k - k // 2])
            continue
        plain, top = w, w * factors[-1]
        for row in sums:
            # Each row has one more power of the weight.
            terms = [dot(plain, factor) for factor in factors] + [dot(top, f) for f in factors[1:]]
            row[: len(terms)] = [a + b for a, b in zip(row, terms, strict=False)]
            plain, top = plain * w, top * w
    if events.weights is None:
        sums[0][0], sums = inside, sums * 3
    totals = np.array(sums)
    if scale != 1.0:
        totals *= scale ** np.arange(HIGHEST + 1)
    return Powers(totals, np.array([signs, signed_scores * scale]), inside, forward, backward, a0)


def locate(values: np.ndarray, lookup: Lookup, size: int, bins: np.ndarray) -> None:
    """Go on counting ``bins`` along one more axis, of this size with its flow bins."""
    if not np.isfinite(values).all():
        raise NoKernelError
    bins *= size
    bins += lookup.edges_passed(values)


def add_cells(
    block: Unchecked, bins: np.ndarray, setup: Setup, angular_bins: int, highest: int, to: CellSums
) -> None:
    """Add a block of events to the cells. ``bins`` is used up."""
    (t, square, spare), x, cell = np.empty((3, len(bins))), block.cos_theta, bins
    c, w, accepted = _score(block, setup, t, square, spare)
    if angular_bins > 1:
        low = 0.0 if c is None else -setup.edge
        position = np.subtract(abs(x) if c is None else x, low, dtype=np.float64)
        position *= angular_bins / (setup.edge - low)
        cell *= angular_bins
        cell += position.clip(0, angular_bins - 1, out=position).astype(np.intp)
    backward = (x if block.charge is None else block.charge) < 0
    if block.dilution is not None:
        backward ^= block.dilution < 0
    slot = backward.view(np.uint8) * 2 + (x == 0 if c is None else x < 0)
    cell *= SLOTS
    cell += slot if accepted is None else np.where(accepted, slot, OUTSIDE)
    size, orders, powers = to.sums.shape
    counts = to.sums[:, 0, 0] if w is None else to.others[:, 0]
    counts += np.bincount(cell, minlength=size)
    for order in range(orders):
        term = t if w is None else w ** (order + 1)
        for power in range(w is None, powers):
            # Of unweighted events, only eq. 13 needs the fifth and seventh power.
            if w is not None or power not in (5, 7) or power < highest:
                to.sums[:, order, power] += np.bincount(cell, term, size)
            if power + 1 < powers:
                term = np.multiply(term, t, out=square)
    if block.a0 is not None:
        a0 = block.a0.astype(np.float64)
        to.others[:, 1:] += np.transpose([np.bincount(cell, v, size) for v in (a0, a0 * a0)])
