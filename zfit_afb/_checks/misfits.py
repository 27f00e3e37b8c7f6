"""Which bins contradict the model, and whether a variation explains that."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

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

    def size(check: Check, bins: list[int]) -> float:
        varied = [(_pooled(member.checks, bins), member.scale) for member in members]
        return 0.0 if _is_explained(check, varied) else check.size / math.sqrt(len(bins))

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


def _is_explained(check: Check, varied: Sequence[tuple[Check | None, float]]) -> bool:
    """Fit the pulls z with the members' changes D to them, each with a unit prior.

    θ = (1 + D·Dᵀ)⁻¹·D·z,        χ² = |z - θ·D|² + |θ|²
    """
    if not varied:
        return False
    from scipy.special import chdtrc

    z = check.pulls
    ndf = max(np.count_nonzero(z), 1)
    changes = [scale * (other.pulls - z) for other, scale in varied if other]
    # A check may also fail for a reason that its pulls do not show.
    if not changes or chdtrc(ndf, z @ z) > _UNLIKELY:
        return False
    d = np.array(changes)
    theta = np.linalg.solve(np.eye(len(d)) + d @ d.T, d @ z)
    chi2 = z @ z - z @ d.T @ theta
    return bool(abs(theta).max() < _FARTHEST and chdtrc(ndf, chi2) > _UNLIKELY)
