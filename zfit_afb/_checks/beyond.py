"""The moments beyond a basis. They vanish unless an efficiency or a background was left out."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._model.common import Additive, Array
from .._model.peaks import usual_size
from .._model.region import Nodes, Region
from .base import FALSE_ALARMS, Check

#: From so many effective events for each moment on, their own spread gives a p-value that holds.
_OWN_SPREAD_FROM = 50


@dataclass
class Residuals(Additive):
    """``Σ w·r`` and ``Σ w²·r·rᵀ`` for functions r whose mean is 0 whatever the coefficients."""

    total: Array
    spread: Array

    @classmethod
    def of(cls, r: Array, w: Array | None) -> Residuals:
        """Sum over a block, given a row for each function."""
        terms = r if w is None else r * w
        return cls(terms.sum(axis=1), terms @ terms.T)

    def p_value(self) -> float | None:
        """Return that of their χ², or ``None`` if there is nothing to test."""
        from scipy.special import chdtrc

        if not len(self.total):
            return None
        solution, _, rank, _ = np.linalg.lstsq(self.spread, self.total, rcond=1e-8)
        return float(chdtrc(rank, self.total @ solution)) if rank else None


@dataclass
class BeyondCheck(Check):
    """Whether the moments beyond a basis are those that the solution predicts.

    In a small sample their own spread is too small just when they are far off. So the model's takes
    its place, in part only if the weights differ, since those may depend on the angles.
    """

    residuals: Residuals
    #: The effective events, and whether all have the same weight.
    events: float
    equal_weights: bool = False
    #: The spread that the model gives, if it is known.
    expected: Array | None = None
    #: How far they move as each bin of an efficiency map rises by its error.
    by_map: Array | None = None
    #: The effective events of the simulation behind them.
    simulated_events: float = math.inf

    @property
    def p_value(self) -> float | None:
        size = len(self.residuals.total)
        needed: float = _OWN_SPREAD_FROM * size
        if self.expected is not None:
            needed = max(25, 2.5 * size) if self.equal_weights else 15 * size
        if self.events < needed or self.simulated_events < _OWN_SPREAD_FROM * size:
            return None
        return self._with_spread(self._own_share).p_value()

    @property
    def _own_share(self) -> float:
        """How much of the covariance is the events' own spread, from 0 to 1."""
        size = len(self.residuals.total)
        if not needs_expectation(self.events, size):
            return 1.0
        return 0.0 if self.equal_weights else self.events / (self.events + 5 * size)

    def _with_spread(self, own_share: float) -> Residuals:
        spread = self.residuals.spread
        if self.expected is not None:
            spread = own_share * spread + (1 - own_share) * self.expected
        if self.by_map is not None:
            spread = spread + self.by_map @ self.by_map.T
        return Residuals(self.residuals.total, spread)

    def fails(self, trials: int = 1) -> bool:
        # Far out in the tail, one event where the model expects next to none would decide.
        p_value = self._with_spread(max(self._own_share, 0.5)).p_value()
        return p_value is not None and p_value < FALSE_ALARMS / trials

    @property
    def pulls(self) -> Array:
        residuals = self._with_spread(max(self._own_share, 0.5))
        variances, directions = np.linalg.eigh(residuals.spread)
        tested = variances > 1e-8 * variances.max()
        kept = directions[:, tested]
        return np.asarray(kept @ (residuals.total @ kept / np.sqrt(variances[tested])))

    def pooled_with(self, others: Sequence[BeyondCheck]) -> BeyondCheck:
        parts = [self, *others]
        expected = [p.residuals.spread if p.expected is None else p.expected for p in parts]
        by_map = [part.by_map for part in parts if part.by_map is not None]
        return BeyondCheck(
            sum((other.residuals for other in others), self.residuals),
            sum(part.events for part in parts),
            expected=np.sum(expected, axis=0),
            by_map=np.sum(by_map, axis=0) if by_map else None,
        )


def needs_expectation(events: float, size: int) -> bool:
    """Whether so many effective events leave the spread of so many moments in doubt."""
    return events < 2 * _OWN_SPREAD_FROM * size


class Expectation(NamedTuple):
    """What a detector that is given as a formula says of those moments, for each unknown x_k."""

    #: ∫ E·b_k and ∫ E·b_k·r·rᵀ
    totals: Array
    spread: Array
    #: By k, moment and bin of an efficiency map: how far the moment moves with that bin's error.
    by_map: Array

    def spread_for(self, x: Array, sum_w2: float) -> Array:
        """Return that of events with this density and this sum of squared weights."""
        return np.tensordot(x, self.spread, axes=1) * (sum_w2 / (x @ self.totals))


class WithFunctions(Protocol):
    """Events with the functions of a family."""

    @property
    def angles(self) -> Sequence[Array]: ...
    @property
    def b(self) -> Array: ...
    @property
    def w(self) -> Array | None: ...
    @property
    def w2(self) -> Array | None: ...


def _probes(region: Region, angles: Sequence[Array], precision: Any) -> list[Array]:
    """Return functions of the kind that an efficiency adds: low orders, and their products."""
    rows = [np.ones(len(angles[0]), precision)]
    firsts = []
    seconds = []
    for angle, (low, high), wide in zip(region.angles, region.limits, angles, strict=True):
        if angle.kind == "azimuth":
            x = wide.astype(precision)
            cosine = np.cos(x)
            sine = np.sin(x)
            second = cosine * cosine
            rows += [cosine, sine, second, sine * cosine, second * second]
            firsts.append([cosine, sine])
        else:
            u = (wide - (low + high) / 2).astype(precision) * (2 / (high - low))
            second = u * u
            rows += [u, second, second * u, second * second]
            firsts.append([u])
        seconds.append(second)
    rows += [a * b for one, two in itertools.combinations(firsts, 2) for a in one for b in two]
    return rows + [a * b for a, b in itertools.combinations(seconds, 2)]


def _capped(b: Array, usual: float) -> Array:
    """Cut off the functions' peaks, since a few events there would rule the sums."""
    return b if usual == math.inf else b / np.maximum(abs(b).sum(axis=0) / usual, 1)


@dataclass(frozen=True, eq=False)
class Beyond:
    """The probes, less all that the family's functions b can describe."""

    region: Region
    #: One row each, of the probes and then of b.
    combinations: Array
    #: Beyond this sum of their sizes, the functions b have a peak.
    usual_size: float = math.inf

    @classmethod
    def of(cls, region: Region, nodes: Nodes, b: Array) -> Beyond:
        """Find the combinations, given b at the nodes of a quadrature over the region."""
        angles, volume = nodes
        probes = np.array(_probes(region, angles, np.float64))

        def share_of(rows: Array, functions: Array) -> Array:
            """Return how much of these functions to take from each row, so that b sees no more."""
            return np.asarray(np.linalg.solve((b * volume) @ functions.T, (b * volume) @ rows.T).T)

        rest = probes - share_of(probes, b) @ b
        strengths, directions = np.linalg.eigh((rest * volume) @ rest.T / volume.sum())
        kept = directions[:, strengths > 1e-6].T / np.sqrt(strengths[strengths > 1e-6])[:, None]
        usual = usual_size(region.lattice) if any(region.peaks) else math.inf
        along = share_of(kept @ probes, _capped(b, usual))
        return cls(region, np.hstack([kept, -along]).astype(np.float32), usual)

    def functions(self, angles: Sequence[Array], b: Array) -> Array:
        """Return them at these angles, where the family's functions are b.

        They only feed a test, for which single precision will do, at a third of the time.
        """
        rows = np.array(
            [*_probes(self.region, angles, np.float32), *_capped(b, self.usual_size)],
            dtype=np.float32,
        )
        return np.asarray(self.combinations @ rows)

    def sums(self, events: WithFunctions) -> Residuals:
        """Sum over a block."""
        r = self.functions(events.angles, events.b)
        if events.w is None or events.w2 is None:
            total = r @ np.ones(r.shape[1], np.float32)
            return Residuals(total.astype(float), (r @ r.T).astype(float))
        scale = math.sqrt(events.w2.max()) or 1.0
        total = r @ (events.w / scale).astype(np.float32)
        r *= (np.sqrt(events.w2) / scale).astype(np.float32)
        return Residuals(total.astype(float) * scale, (r @ r.T).astype(float) * scale**2)
