"""The moments beyond a basis. They vanish unless an efficiency or a background was left out."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._model.common import Additive, Array
from .._model.region import Nodes, Region
from .base import FALSE_ALARMS, Check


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
    """Whether the moments beyond a basis are those that the solution predicts."""

    residuals: Residuals

    @property
    def p_value(self) -> float | None:
        return self.residuals.p_value()

    def fails(self, trials: int = 1) -> bool:
        return self.p_value is not None and self.p_value < FALSE_ALARMS / trials

    def pooled_with(self, others: Sequence[BeyondCheck]) -> BeyondCheck:
        return BeyondCheck(sum((other.residuals for other in others), self.residuals))


class Evaluated(Protocol):
    """Events with the functions of a family."""

    @property
    def angles(self) -> Sequence[Array]: ...
    @property
    def b(self) -> Array: ...
    @property
    def w(self) -> Array | None: ...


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


@dataclass(frozen=True, eq=False)
class Beyond:
    """The probes, less all that the family's functions b can describe."""

    region: Region
    #: One row each, of the probes and then of b.
    combinations: Array

    @classmethod
    def of(cls, region: Region, nodes: Nodes, b: Array) -> Beyond:
        """Find the combinations, given b at the nodes of a quadrature over the region."""
        angles, volume = nodes
        probes = np.array(_probes(region, angles, np.float64))
        along = np.linalg.solve((b * volume) @ b.T, (b * volume) @ probes.T).T
        rest = probes - along @ b
        strengths, directions = np.linalg.eigh((rest * volume) @ rest.T / volume.sum())
        kept = directions[:, strengths > 1e-6].T / np.sqrt(strengths[strengths > 1e-6])[:, None]
        return cls(region, np.hstack([kept, -kept @ along]).astype(np.float32))

    def functions(self, angles: Sequence[Array], b: Array) -> Array:
        """Return them at these angles, where the family's functions are b.

        They only feed a test, for which single precision will do, at a third of the time.
        """
        rows = np.array([*_probes(self.region, angles, np.float32), *b], dtype=np.float32)
        return np.asarray(self.combinations @ rows)

    def sums(self, events: Evaluated) -> Residuals:
        """Sum over a block."""
        r = self.functions(events.angles, events.b)
        scale = 1.0
        if events.w is not None:
            scale = float(abs(events.w).max()) or 1.0
            r *= (events.w / scale).astype(np.float32)
        total = r @ np.ones(r.shape[1], np.float32)
        spread = r @ r.T
        return Residuals(total.astype(float) * scale, spread.astype(float) * scale**2)
