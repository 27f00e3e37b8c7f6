"""Which bins contradict the model, and whether a variation explains that."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._model.common import Array
from .base import Check

#: A variation explains a misfit only within so many of its own standard deviations.
_FARTHEST = 2.5
#: Residuals with a lower p-value are not explained.
_UNLIKELY = 1e-3
#: By bin.
Checks = Sequence[Check | None]


class MemberChecks(NamedTuple):
    """The checks in one member of a variation."""

    checks: Checks
    #: The variation's ``scale``.
    scale: float


def misfits(checks: Checks, members: Sequence[MemberChecks] = ()) -> list[float | None]:
    """Return by how many standard deviations each bin contradicts the model.

    That is ``None`` if it does not, and 0 if these members explain it.
    """

    theta = _fitted_sizes(checks, members) if members else None

    def size(check: Check, bins: list[int]) -> float:
        explained = theta is not None and _is_explained(*_pulls(checks, members, bins), theta)
        return 0.0 if explained else check.size / math.sqrt(len(bins))

    sizes = [
        size(check, [i]) if check and check.fails(len(checks)) else None
        for i, check in enumerate(checks)
    ]
    passed = [i for i, check in enumerate(checks) if check and sizes[i] is None]
    # A mismatch that is too small to see in any one bin still adds up in a fit to them all.
    if len(passed) > 1 and (pooled := _pooled(checks, passed)) and pooled.fails():
        common = size(pooled, passed)
        return [max(each or 0.0, common) for each in sizes]
    return sizes


def _pooled(checks: Checks, bins: list[int]) -> Check | None:
    present = [check for i in bins if (check := checks[i])]
    if len(present) < len(bins):
        return None
    first, *others = present
    return first.pooled_with(others) if others else first


def _pulls(checks: Checks, members: Sequence[MemberChecks], bins: list[int]) -> tuple[Array, Array]:
    """Return the pulls z of some bins together, and how each member changes them, D."""
    check = _pooled(checks, bins)
    assert check is not None
    z = check.pulls
    others = ((_pooled(member.checks, bins), member.scale) for member in members)
    return z, np.array([scale * (other.pulls - z) if other else 0 * z for other, scale in others])


def _fitted_sizes(checks: Checks, members: Sequence[MemberChecks]) -> Array:
    """Return how much of each member the pulls ask for. A variation moves all bins together.

    With a unit prior, that is θ = (1 + Σ D·Dᵀ)⁻¹ · Σ D·z.
    """
    by_bin = [_pulls(checks, members, [i]) for i, check in enumerate(checks) if check]
    z, d = (np.hstack(each) for each in zip(*by_bin, strict=True))
    return np.asarray(np.linalg.solve(np.eye(len(d)) + d @ d.T, d @ z))


def _is_explained(z: Array, d: Array, theta: Array) -> bool:
    from scipy.special import chdtrc

    before, after = (chdtrc(max(np.count_nonzero(z), 1), r @ r) for r in (z, z - theta @ d))
    # A check may also fail for a reason that its pulls do not show.
    return bool(abs(theta).max() < _FARTHEST and before < _UNLIKELY < after)
