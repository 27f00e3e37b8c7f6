"""From the shifts that a variation's members give to their covariance."""

from collections.abc import Callable

import numpy as np

from ..._model.common import Array, check_choice, warn

MAX_MEMBERS = 10_000
#: The other rows of a budget.
RESERVED = ("statistical", "simulation", "purity", "total")


def _shift(d: Array) -> Array:
    """The mean of d·dᵀ, so that two members which pull the same way do not cancel."""
    return np.asarray(d / np.sqrt(d.shape[-1]))


def _hessian(d: Array) -> Array:
    return d


def _pairs(d: Array) -> Array:
    return (d[..., 0::2] - d[..., 1::2]) / 2


def _replicas(d: Array) -> Array:
    return np.asarray((d - d.mean(axis=-1, keepdims=True)) / np.sqrt(d.shape[-1] - 1))


def _envelope(d: Array) -> Array:
    """Each value's largest |d| as its standard deviation, with the correlations of Σ d·dᵀ."""
    length = np.linalg.norm(d, axis=-1, keepdims=True)
    return np.asarray(d * abs(d).max(axis=-1, keepdims=True) / np.where(length > 0, length, 1))


#: Each takes shifts d with the members along the last axis, and gives L. The covariance is L·Lᵀ.
RULES: dict[str, Callable[[Array], Array]] = {
    "shift": _shift,
    "hessian": _hessian,
    "pairs": _pairs,
    "replicas": _replicas,
    "envelope": _envelope,
}


def checked_rule(rule: str) -> str:
    """Return a rule's name in `RULES`. LHAPDF calls our ``"hessian"`` ``"symmhessian"``."""
    check_choice("rule", rule, [*RULES, "symmhessian"])
    return "hessian" if rule == "symmhessian" else str(rule)


def check_size(count: int) -> None:
    """Refuse more members than a pass can hold."""
    if count > MAX_MEMBERS:
        raise ValueError(f"{count:,} members are past the limit of {MAX_MEMBERS:,} for a variation")


def check_variation(name: str, rule: str, count: int) -> None:
    """Refuse a name that a budget cannot show, or a number of members that the rule cannot take."""
    if not isinstance(name, str) or not name.strip():
        raise TypeError(f"a variation's name must be text, not {name!r}")
    if name in RESERVED:
        raise ValueError(f"a variation cannot be named {name!r}, which is a row of every budget")
    check_size(count)
    if rule == "pairs" and count % 2:
        raise ValueError(f"the variation {name!r} has {count} members, which are no pairs")
    if count < 1 + (rule == "replicas"):
        raise ValueError(f"the variation {name!r} has {count} member(s), too few for {rule!r}")


def warn_of_pairs(name: str, rule: str, shifts: Array) -> None:
    """Warn of a ``"hessian"`` whose members go up and down, given shifts by member and value.

    Symmetric eigenvectors know nothing of their neighbours. For such a pair a and b, the angle
    ``arctan(|a + b| / |a - b|)`` is as likely to be small as large.
    """
    if rule != "hessian" or len(shifts) < 6:
        return
    from scipy.special import chdtrc

    up, down = shifts[:-1:2], shifts[1::2]
    along, against = (np.linalg.norm(each, axis=1) for each in (up + down, up - down))
    chances = (np.arctan2(along, against) / (np.pi / 2))[along + against > 0]
    opposite = np.count_nonzero(chances < 0.25)
    # Fisher's method joins the chances.
    if opposite >= 3 and chdtrc(2 * len(chances), -2 * np.log(chances.clip(1e-3)).sum()) < 1e-3:
        warn(
            f"the variation {name!r} has {opposite} pairs of members with opposite shifts, so the "
            "rule 'hessian' counts each eigenvector twice; use 'pairs', which LHAPDF calls hessian"
        )
