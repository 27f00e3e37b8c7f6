"""What an axis or an observable is. Its name decides, and its position only if it has none."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from ..bases import Angle
from ..common import warn

#: Names that an analyst gives the charge, and those that it may have.
_CHARGE = re.compile(r"charge|^q(\d|_.*)?$", re.IGNORECASE)
_LIKE_A_CHARGE = re.compile(r"^[cq]$|sign|tag|flavou?r", re.IGNORECASE)
_KINEMATIC = re.compile(
    r"rapidity|mass|(?<![a-z])(eta|p_?\{?t|phi)(?![a-z])|^[my]_?\{?(ll|z)|\|y", re.IGNORECASE
)
#: A cosine that has lost its sign, and one that holds the charge already.
_UNSIGNED = re.compile(r"^\$?(\||abs)", re.IGNORECASE)
_SIGNED = re.compile(r"^\$?([CQq]\s*[*·×]|signed)")
#: The start of a cosine's name, and other words for the particle that follows it.
_COSINE = re.compile(r"cos(theta|the|th|t)?|cth?")
_PARTICLES = {
    **dict.fromkeys(["lepton", "lep", "ell", "mu", "muon", "e"], "l"),
    **dict.fromkeys(["kaon", "kst", "kstar"], "k"),
}
_GREEK = str.maketrans({"θ": "theta", "φ": "phi", "ϕ": "phi", "ℓ": "l", "μ": "mu"})
#: Names that say no more than a position.
_PLACEHOLDER = re.compile(r"([xyz]\d?)?")
#: No axis of a cosine reaches so far.
_BEYOND_A_COSINE = 2.5


def axis_name(axis: object) -> str:
    """Return an axis's name or else its label, which the protocol does not promise."""
    name = str(getattr(axis, "name", "") or "")
    name = axis_title(axis) if name in ("", "xaxis", "yaxis", "zaxis") else name
    return "" if re.fullmatch(r"Axis \d+", name) else name  # hist's label for want of one


def axis_title(axis: Any) -> str:
    """Return the label of a hist axis, or the title of one that uproot has read."""
    return str(axis.member("fTitle") if hasattr(axis, "member") else getattr(axis, "label", ""))


def charge_likeness(name: str) -> int:
    """Return +1 for a name that suggests the charge, -1 for a cosine, and 0 for neither."""
    return bool(_CHARGE.search(name)) - ("cos" in name.lower())


def angle_then_charge(what: str, axes: Sequence[Any]) -> list[int]:
    """Return the numbers of the axes: the cosine comes first, unless their names say otherwise."""
    if len(axes) > 2:
        raise ValueError(f"{what} has {len(axes)} axes; keep cos_theta, or cos_theta and charge")
    order = sorted(range(len(axes)), key=lambda i: charge_likeness(axis_name(axes[i])))
    if axes[order[0]].traits.discrete:
        raise ValueError(
            f"the first axis of {what} must be cos_theta and the second the charge, unless they "
            "are named so"
        )
    cosine = axis_name(axes[order[0]])
    _warn_of_misuse(what, cosine, "cos_theta", "cosine")
    if len(axes) == 2 and _SIGNED.search(cosine):
        warn(f"{cosine!r} of {what} is multiplied by the charge, which it seems to hold already")
    name = axis_name(axes[order[1]]) if len(axes) == 2 else ""
    if name and not (_CHARGE.search(name) or _LIKE_A_CHARGE.search(name)):
        remedy = "name it 'charge' if it is; else scan it with `by`, or project it out"
        if _KINEMATIC.search(name) or charge_likeness(name) < 0:
            raise ValueError(f"the axis {name!r} of {what} seems not to be the charge; {remedy}")
        warn(f"the axis {name!r} of {what} is taken for the charge by its position; {remedy}")
    return order


def _warn_of_misuse(what: str, name: str, angle: str, kind: str) -> None:
    """Warn if the variable that is left for an angle is named like something else."""
    like_a_cosine = "cos" in name.lower() or "tanh" in name.lower()
    other = (_KINEMATIC.search(name) or _CHARGE.search(name)) and not like_a_cosine
    if kind == "azimuth":
        other = other and "phi" not in name.lower()
    if name != angle and kind != "other" and (other or _UNSIGNED.search(name)):
        warn(
            f"{name!r} of {what} is taken for {angle}, which its name belies; if it is, name it so"
        )


class Variable(NamedTuple):
    """An axis or an observable."""

    name: str
    #: The largest size that its values can have, or 0 if that is unknown.
    reach: float = 0.0

    @classmethod
    def of_axis(cls, axis: Any) -> Variable:
        """Read an axis of a histogram."""
        if axis.traits.discrete:
            return cls(axis_name(axis))
        return cls(axis_name(axis), max(abs(axis[0][0]), abs(axis[len(axis) - 1][1])))


def variables_of(space: Any) -> list[Variable]:
    """Return the observables of a ``zfit.Space``."""
    if not space.has_limits:
        return list(map(Variable, space.obs))
    ends = [end for part in space for end in (part.v1.lower, part.v1.upper)]
    return list(map(Variable, space.obs, np.abs(ends).max(axis=0).tolist()))


def order_of_angles(
    what: str, variables: Sequence[Variable], angles: Sequence[Angle], also: Sequence[str] = ()
) -> list[int]:
    """Return each angle's variable. ``also`` holds one more name for each angle."""
    order = [0] if len(angles) == 1 else _order_of_several(what, variables, angles, also)
    for number, angle in zip(order, angles, strict=True):
        if variables[number].name not in also:
            _warn_of_misuse(what, variables[number].name, angle.name, angle.kind)
    return order


def _order_of_several(
    what: str, variables: Sequence[Variable], angles: Sequence[Angle], also: Sequence[str]
) -> list[int]:
    possible = [_angles_named_so(variable, angles, also) for variable in variables]
    numbers = range(len(angles))
    orders = [
        order for order in permutations(numbers) if all(i in possible[order[i]] for i in numbers)
    ]
    given = ", ".join(repr(variable.name) for variable in variables)
    wanted = ", ".join(angle.name for angle in angles)
    if not orders:
        raise ValueError(f"{what} has {given}, which do not fit the angles; name them {wanted}")
    first, *others = orders
    unsure = [first[i] for i in numbers if any(other[i] != first[i] for other in others)]
    # The angles of a basis that was given no names can be told by nothing but their position.
    named = any(not _PLACEHOLDER.fullmatch(variables[i].name) for i in unsure)
    if named and angles[0].name != "angle_1":
        taken = ", ".join(repr(variables[i].name) for i in first)
        warn(
            f"the names in {what} leave open which angle is which, so {taken} are taken for "
            f"{wanted} by their position; give them these names"
        )
    return list(first)


def _angles_named_so(variable: Variable, angles: Sequence[Angle], also: Sequence[str]) -> set[int]:
    """Return the numbers of the angles that a variable can be."""
    for names in ([angle.name for angle in angles], also):
        if variable.name in names:
            return {names.index(variable.name)}
    name = _plain(variable.name)
    if alike := {i for i, angle in enumerate(angles) if _plain(angle.name) == name}:
        return alike
    every = set(range(len(angles)))
    cosines = {i for i in every if angles[i].kind == "cosine"}
    if name.startswith("cos"):
        return cosines or every
    if "phi" in name or (name and variable.reach > _BEYOND_A_COSINE):
        return (every - cosines) or every
    return every


def _plain(name: str) -> str:
    """Return one spelling for ``cos_theta_l``, ``ctl``, ``cos#theta_{#mu}`` and the like."""
    letters = re.sub(r"_(reco?|true|gen)$|[^a-z0-9]", "", name.lower().translate(_GREEK))
    if start := _COSINE.match(letters):
        rest = letters[start.end() :]
        return "cos" + _PARTICLES.get(rest, rest)
    return letters
