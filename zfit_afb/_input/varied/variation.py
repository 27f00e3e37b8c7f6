"""A source of systematic error, as a user states it."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._model.common import comes_from, is_number, warn
from .rules import check_size, check_variation, checked_rule

#: The one input that is no column: what a simulation was generated with.
GENERATED = "generated"
#: The inputs that leave every event where it is.
WEIGHTS = ("weights", "scale_factors")
#: A list's name, and the ends of a slice of it.
SLICE = re.compile(r"(`[^`]+`|[^\W\d][\w.]*)\s*\[\s*(\d*)\s*:\s*(\d+)\s*\]")


class _Unstated(str):
    """A default that can be told from the same text."""


_SHIFT = _Unstated("shift")


@dataclass(frozen=True, repr=False)
class Variation:
    """Alternatives to some inputs, which give one source of systematic error.

    Pass it by name, as ``variations={"pileup": Variation(...)}``, to ``estimate``,
    ``estimate_binned``, `Simulation` or `zfit_afb.files.Selection`. Wherever one name stands, its
    members move together.

    Parameters
    ----------
    changes
        Maps inputs to their alternatives, the *members*. Several inputs change together, member by
        member. For arrays, an input is an argument such as ``weights`` or ``by``, and its members
        are a list of arrays, or one array of events × members. For files it is a column, and its
        members are a list of expressions, or one with a slice such as ``LHEPdfWeight[1:101]``. A
        simulation's ``generated`` may be an input too.
    rule
        How the members' shifts d give a covariance. ``"shift"`` takes the mean of d·dᵀ, for one
        alternative or for up and down. ``"hessian"`` takes the sum, for symmetric eigenvectors, and
        ``"pairs"`` that of half the differences, for up, down, up, down. ``"replicas"`` takes their
        sample covariance, and ``"envelope"`` each value's largest shift. With more than two
        members, state it. LHAPDF's "hessian" is our ``"pairs"``; its ``"symmhessian"`` is our
        ``"hessian"``, and works too.
    scale
        Multiplies the error, as 1/1.645 does for a PDF set at 90% confidence. The shifts stay.

    Raises
    ------
    ValueError
        For an unknown rule, a scale that is not positive, or more than 10,000 members.

    Examples
    --------
    >>> y = afb.generate(0.1, 100_000, rng=1, signed=True).cos_theta
    >>> tilt = afb.Variation({"weights": [1 + 0.01 * y, 1 - 0.01 * y]})
    >>> result = afb.MomentsEstimator().estimate(y, variations={"efficiency": tilt})
    >>> round(result.systematic_error, 3)
    0.006
    """

    changes: Mapping[str, Any]
    rule: str = _SHIFT
    scale: float = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        named = isinstance(self.changes, Mapping) and all(isinstance(k, str) for k in self.changes)
        if not (named and self.changes):
            raise TypeError(
                "changes must map inputs to their members, as in {'weights': [up, down]}, not "
                f"{self.changes!r:.60}"
            )
        rule = checked_rule(self.rule)
        if not (is_number(self.scale) and 0 < self.scale < math.inf):
            raise ValueError(f"scale must be a positive number, not {self.scale!r:.60}")
        object.__setattr__(self, "changes", dict(self.changes))
        size = max(count_members(name, members) for name, members in self.changes.items())
        check_size(size)
        if self.rule is _SHIFT and size > 2:
            warn(
                f"the variation of {', '.join(self.changes)} has {size} members and no rule, so "
                "they are averaged, which for eigenvectors is far too little; state its rule"
            )
        object.__setattr__(self, "rule", rule)

    def __repr__(self) -> str:
        return f"<Variation of {', '.join(self.changes)}: {self.rule}>"


def count_members(name: str, members: Any) -> int:
    """Return how many an input has."""
    if name == GENERATED:
        return len(listed(members))
    if isinstance(members, str):
        cut = SLICE.search(members)
        return max(int(cut[3]) - int(cut[2] or 0), 0) if cut else 1
    if isinstance(members, list | tuple):
        return sum(count_members(name, each) if isinstance(each, str) else 1 for each in members)
    if is_table(members):
        return len(members[0]) if comes_from(members, "awkward") else int(members.shape[1])
    return 1


def is_table(members: Any) -> bool:
    """Whether they are one array of events × members. A frame of polars has only a shape."""
    return (getattr(members, "ndim", None) or len(getattr(members, "shape", ()))) == 2


def listed(members: Any) -> Any:
    """Return members that are no columns, of which a single one needs no list."""
    if isinstance(members, np.ndarray) and members.ndim:  # A scan must see if it has its shape.
        return members
    several = isinstance(members, list | tuple) or getattr(members, "ndim", 0) > 0
    return list(members) if several else [members]


class Outline(NamedTuple):
    """What a variation is, beside the values of its members."""

    rule: str
    size: int
    #: Its members for `GENERATED`, if it has such.
    generated: Sequence[Any] | None = None
    scale: float = 1.0


def outlines_of(variations: Mapping[str, Variation] | None) -> dict[str, Outline]:
    """Check what a user has given."""
    if variations is None:
        return {}
    if not (
        isinstance(variations, Mapping)
        and all(isinstance(v, Variation) for v in variations.values())
    ):
        raise TypeError(f"variations must be a dict of Variations by name, not {variations!r:.60}")
    outlines = {}
    for name, variation in variations.items():
        counts = {key: count_members(key, members) for key, members in variation.changes.items()}
        if len(set(counts.values())) > 1:
            found = ", ".join(f"{count} for {key}" for key, count in counts.items())
            raise ValueError(f"the variation {name!r} has unequal numbers of members: {found}")
        size = max(counts.values())
        check_variation(name, variation.rule, size)
        generated = variation.changes.get(GENERATED)
        members = None if generated is None else listed(generated)
        outlines[name] = Outline(variation.rule, size, members, float(variation.scale))
    return outlines


def merged(samples: Mapping[str, Mapping[str, Outline]]) -> dict[str, Outline]:
    """Return the variations of several samples, which must agree on those that they share."""
    first: dict[str, tuple[str, Outline]] = {}
    for sample, outlines in samples.items():
        for name, outline in outlines.items():
            other, known = first.setdefault(name, (sample, outline))
            if (known.rule, known.size) != (outline.rule, outline.size):
                raise ValueError(
                    f"the variation {name!r} has {known.size} member(s) by {known.rule!r} in "
                    f"{other}, but {outline.size} by {outline.rule!r} in {sample}"
                )
            if not math.isclose(known.scale, outline.scale):
                raise ValueError(
                    f"the variation {name!r} has the scale {known.scale:g} in {other}, but "
                    f"{outline.scale:g} in {sample}"
                )
            if outline.generated is not None:
                first[name] = sample, outline
    return {name: outline for name, (_, outline) in first.items()}


def member_of(name: str, number: int, variation: str) -> str:
    """Return what a message calls an input of one member."""
    return f"{name} of member {number} of the variation {variation!r}"
