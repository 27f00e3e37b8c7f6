"""The loops of `fused` in NumPy, on buffers that are reused and stay in the cache."""

import math
from typing import NamedTuple

import numpy as np

from .._checks.diagnostics import STRIPS_TO_EDGE
from .._input.lookup import Lookup
from .._input.passes import NoKernelError
from .._methods.series import POWERS
from .._model.arrays import BLOCK, buffers, dot
from .._model.common import Array, Mask
from .._model.shapes import A0_LIMIT
from .layout import (
    HIGHEST,
    OUTSIDE,
    SLOTS,
    TO_UNIT_RANGE,
    CellSums,
    Powers,
    Setup,
    Strips,
    Unchecked,
)

_ONES = np.ones(BLOCK)


class _Scored(NamedTuple):
    """What `_score` finds beside t. Each is ``None`` if it is the same for all events."""

    #: These two are 0 for events that are not accepted.
    charge: Array | None
    w: Array | None
    accepted: Mask | None


def _as_float(block: np.ndarray, buffer: Array) -> Array:
    if block.dtype == np.float64:
        return block
    buffer[:] = block
    return buffer


def _score(
    block: Unchecked, setup: Setup, t: Array, q: Array, even: Array, spare: Array
) -> _Scored:
    """Check a block and fill t. If q is not ``even``, it gets the trend's variable."""
    x, charge, weights, dilution, a0 = block
    accepted = c = w = None
    odd = _as_float(x, t)
    np.multiply(odd, odd, out=q)
    # Comparing squares could err by a rounding at the edge, so leave that to the long way.
    if not np.maximum.reduce(q) < setup.edge**2:
        if not np.maximum.reduce(np.abs(odd, out=spare)) <= setup.largest:
            raise NoKernelError
        odd = np.clip(odd, -1.0, 1.0, out=t)
        np.multiply(odd, odd, out=q)
        accepted = None if setup.edge == 1 else spare <= setup.edge
    _fill_even(q, a0, setup, even)
    if q is not even:
        np.floor(np.multiply(odd, STRIPS_TO_EDGE / setup.edge, out=q), out=q)
        q += 0.5
        q *= q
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
    np.divide(odd, even, out=t)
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
    return _Scored(c, w, accepted)


def _fill_even(q: Array, a0: np.ndarray | None, setup: Setup, even: Array) -> None:
    """Write f, which is ``alpha + beta·q``."""
    if a0 is not None:
        a0 = a0.astype(np.float64, copy=False)
        if not np.maximum.reduce(abs(a0)) < A0_LIMIT:
            raise NoKernelError
        q = np.multiply(q, setup.beta + setup.beta_slope * a0, out=even)
        even += setup.alpha_slope * a0
    elif setup.beta != 1.0:
        q = np.multiply(q, setup.beta, out=even)
    np.add(q, setup.alpha, out=even)


class _Tally:
    """The fields of `Powers` while they grow, as plain numbers, which are quicker to add to."""

    def __init__(self, weighted: bool) -> None:
        self.sums = [[0.0] * (HIGHEST + 1) for _ in range(3 if weighted else 1)]
        #: Σ w·t·qʲ and Σ w·t²·qʲ for j = 1 and 2, and Σ w²·t²·qʲ from j = 1 to 4.
        self.trend = [0.0] * 8
        self.signs = self.signed_scores = self.a0 = self.a0_squares = 0.0
        self.inside = self.forward = self.backward = 0

    def count(self, block: Unchecked, t: Array, scored: _Scored) -> None:
        """Add all but the powers and the trend."""
        c, w, accepted = scored
        one = _ONES[: len(t)]
        self.inside += len(t) if accepted is None else int(np.count_nonzero(accepted))
        if not (self.forward and self.backward):
            # Only whether each side has events matters, which the first few mostly show.
            few = t[:16].tolist()
            self.forward += int(max(few) > 0 or t.max() > 0)
            self.backward += int(min(few) < 0 or t.min() < 0)
        if c is not None:
            c = c if w is None else c * w
            c = c if block.dilution is None else np.where(block.dilution < 0, -c, c)
            self.signs += dot(c, one)
            self.signed_scores += dot(c, t)
        if block.a0 is not None:
            own = block.a0.astype(np.float64) * (1 if accepted is None else accepted)
            self.a0 += dot(own, one)
            self.a0_squares += dot(own, own)

    def add_trend(self, t: Array, q: Array, w: Array | None, spare: Array) -> None:
        """Add the sums of the trend. This uses up q."""
        one = _ONES[: len(t)]
        wt = t if w is None else w * t
        first = np.multiply(wt, q, out=spare)
        of_a = [dot(first, one), dot(first, q)]
        second = np.multiply(first, q, out=q)
        of_k = [dot(first, t), dot(second, t)]
        low = of_k if w is None else [dot(first, wt), dot(first, first)]
        terms = [*of_a, *of_k, *low, dot(first, second), dot(second, second)]
        self.trend = [total + term for total, term in zip(self.trend, terms, strict=True)]

    def add_unweighted(self, rows: Array) -> None:
        """Do as `add_trend` and `add_powers` up to 4, given five rows with t first and q third.

        One product with four rows takes half as long as four products.
        """
        t, tq, tqq, square, cube = rows
        np.multiply(t, tqq, out=tq)
        tqq *= tq
        np.multiply(t, t, out=square)
        np.multiply(square, t, out=cube)
        s1, a1, a2, s2 = rows[:4].dot(_ONES[: len(t)]).tolist()
        k1, k2, s3, s4 = rows[1:].dot(t).tolist()
        terms = [a1, a2, k1, k2, k1, k2, dot(tq, tqq), dot(tqq, tqq)]
        self.trend = [total + term for total, term in zip(self.trend, terms, strict=True)]
        for k, term in zip((1, 2, 3, 4, 6), (s1, s2, s3, s4, dot(cube, cube)), strict=True):
            self.sums[0][k] += term

    def add_powers(self, t: Array, w: Array | None, highest: int, spare: list[Array]) -> None:
        """Add the powers of t up to the ``highest``, and those of the diagnostics."""
        square = np.multiply(t, t, out=spare[0])
        factors = [_ONES[: len(t)], t, square, np.multiply(square, t, out=spare[1])]
        if highest > 6:
            factors.append(square * square)
        if w is None:
            for k in (1, 2, 3, 4, 6) if highest <= 4 else range(1, highest + 1):
                self.sums[0][k] += dot(factors[k // 2], factors[k - k // 2])
            return
        low = w
        high = w * factors[-1]
        for order, row in enumerate(self.sums):
            if order:
                low = low * w
                high = high * w
            terms = [dot(low, each) for each in factors] + [dot(high, each) for each in factors[1:]]
            for k, term in enumerate(terms):
                row[k] += term

    def powers(self, scale: float) -> Powers:
        """Return the sums for a t that is ``scale`` times the one that was summed."""
        rows = self.sums
        if len(rows) == 1:
            rows = [[self.inside, *rows[0][1:]]] * 3
        sums = np.array(rows)
        a1, a2, k1, k2, *variances = self.trend
        trend = np.array([rows[0][1], a1, a2, rows[0][2], k1, k2, rows[1][2], *variances])
        trend *= TO_UNIT_RANGE
        if scale != 1.0:
            sums *= scale ** np.arange(HIGHEST + 1)
            trend *= np.repeat([scale, scale * scale], [3, 8])
        charge = np.array([self.signs, self.signed_scores * scale])
        a0 = np.array([self.a0, self.a0_squares])
        return Powers(sums, charge, trend, self.inside, self.forward, self.backward, a0)


def power_sums(events: Unchecked, setup: Setup, highest: int, out: Array | None) -> Powers:
    """Sum powers of t up to the ``highest``, and those of the diagnostics. Write t to ``out``."""
    size = len(events.cos_theta)
    scale = 1.0
    if out is None and size > BLOCK and events.a0 is None and setup.beta > 1e-3 * setup.alpha:
        # Taking beta out of f saves a multiplication; the sums get it back at the end.
        scale = 1 / setup.beta
        setup = setup._replace(alpha=setup.alpha * scale, beta=1.0, centre=setup.centre * scale)
    tally = _Tally(events.weights is not None)
    shifted = None if math.isnan(setup.centre) else _Tally(events.weights is not None)
    rows = buffers(5, size)
    for start in range(0, size, BLOCK):
        part = slice(start, start + BLOCK)
        block = events if size <= BLOCK else events.take(part)
        if size - start < rows.shape[1]:
            rows = buffers(5, size - start)
        t, even, q, spare, _ = rows
        if out is not None:
            t = out[part]
        scored = _score(block, setup, t, q, even, spare)
        tally.count(block, t, scored)
        if scored.w is None and out is None and highest <= 4:
            tally.add_unweighted(rows)
        else:
            tally.add_trend(t, q, scored.w, even)
            tally.add_powers(t, scored.w, highest, [q, even])
        if shifted is not None:
            np.multiply(t, setup.centre, out=spare)
            spare += 1
            shifted.add_powers(np.divide(t, spare, out=spare), scored.w, POWERS, [q, even])
    found = tally.powers(scale)
    if shifted is not None:
        found.series = shifted.powers(scale).sums[:2]
    return found


def locate(values: np.ndarray, lookup: Lookup, size: int, bins: np.ndarray) -> None:
    """Go on counting ``bins`` along one more axis, of this size with its flow bins."""
    if not np.isfinite(values).all():
        raise NoKernelError
    bins *= size
    bins += lookup.edges_passed(values)


def add_cells(
    block: Unchecked, bins: np.ndarray, setup: Setup, strips: Strips, highest: int, to: CellSums
) -> None:
    """Add a block of events to the cells. ``bins`` is used up."""
    t, term, spare = np.empty((3, len(bins)))
    _, w, accepted = _score(block, setup, t, term, term, spare)
    cell = _cells(block, bins, setup.edge, strips, accepted)
    size, orders, powers = to.sums.shape
    if w is None:
        to.sums[:, 0, 0] += np.bincount(cell, minlength=size)
        term[:] = t
        for power in range(1, powers):
            # Only eq. 13 needs the fifth and seventh power.
            if power not in (5, 7) or power < highest:
                to.sums[:, 0, power] += np.bincount(cell, term, size)
            if power + 1 < powers:
                term *= t
    else:
        to.others[:, 0] += np.bincount(cell, minlength=size)
        for order in range(orders):
            term = w ** (order + 1)
            for power in range(powers):
                if power:
                    term *= t
                to.sums[:, order, power] += np.bincount(cell, term, size)
    if block.a0 is not None:
        a0 = block.a0.astype(np.float64)
        to.others[:, 1] += np.bincount(cell, a0, size)
        to.others[:, 2] += np.bincount(cell, a0 * a0, size)


def _cells(
    block: Unchecked, bins: np.ndarray, edge: float, strips: Strips, accepted: Mask | None
) -> np.ndarray:
    """Turn each event's bin into its cell, in place."""
    x = block.cos_theta
    backward = (x if block.charge is None else block.charge) < 0
    if block.dilution is not None:
        backward ^= block.dilution < 0
    slot = backward.view(np.uint8) * 2 + (x == 0 if block.charge is None else x < 0)
    if accepted is not None:
        slot = np.where(accepted, slot, np.uint8(OUTSIDE))
    if strips.size > 1:
        if strips.folded:
            position = np.abs(x, dtype=np.float64)
        else:
            position = np.add(x, edge, dtype=np.float64)
        position *= strips.end / (edge if strips.folded else 2 * edge)
        # Narrow integers are much faster to make and to add.
        narrow = np.uint8 if strips.size * SLOTS < 256 else np.int32
        if accepted is not None:
            position.clip(0, strips.size, out=position)
        strip = np.minimum(position.astype(narrow), narrow(strips.size - 1))
        slot = slot + strip * narrow(SLOTS)
    bins *= strips.size * SLOTS
    bins += slot
    return bins
