"""Which axis of a histogram is an angle, which the charge, and which belongs to a scan."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._model.bases import TYPED, Angle
from ..._model.common import Array
from ..._model.histograms import edges_of
from ..._model.uhi.names import (
    Variable,
    angle_then_charge,
    axis_name,
    axis_title,
    charge_likeness,
    order_of_angles,
)
from ..binning import Axes, Axis
from .contents import NAME


class Roles(NamedTuple):
    """The numbers of a histogram's axes, by what they hold."""

    angles: list[int]
    #: One, or none.
    charge: list[int]
    scan: list[int]
    #: Those that span a whole turn of an azimuth, and so may be circular.
    periodic: list[int]

    @classmethod
    def of(
        cls, axes: Sequence[Any], angles: Sequence[Angle], scan: Axes, *, with_charge: bool
    ) -> Roles:
        """Give every axis its role, or refuse."""
        scanned = [find_axis(axes, axis.name) for axis in scan]
        rest = [i for i in range(len(axes)) if i not in scanned]
        if not len(angles) <= len(rest) <= len(angles) + with_charge:
            wanted = ", ".join(angle.name for angle in angles)
            if len(rest) < len(angles):
                raise ValueError(
                    f"{NAME} has the axes {axis_names(axes)}, but needs one for each of {wanted} "
                    "beside those in `by`"
                )
            if with_charge:
                wanted += " and the charge"
            raise ValueError(
                f"{NAME} has the axes {axis_names(axes)}; name all but {wanted} in `by`, as in "
                "by='mass', or project them out. Only a charge must "
                "not be projected out, but enter the angles' signs"
            )
        own = [axes[i] for i in rest]
        if with_charge:
            order = angle_then_charge(NAME, own)
        else:
            order = order_of_angles(NAME, list(map(Variable.of_axis, own)), angles)
        placed = [rest[i] for i in order]
        periodic = [
            i
            for i, angle in zip(placed, angles, strict=False)
            if angle.kind == "azimuth"
            and math.isclose(np.ptp(angle_edges(angle, axes[i])), math.tau)
        ]
        return cls(placed[: len(angles)], placed[len(angles) :], scanned, periodic)


def angle_edges(angle: Angle, axis: Any) -> Array:
    """Return the edges of an angle's axis."""
    if axis.traits.discrete:
        raise ValueError(f"{NAME}'s axis for {angle.name} must have edges, not categories")
    edges = edges_of(NAME, axis)
    if angle.kind != "azimuth":
        return edges
    if abs(edges[np.isfinite(edges)]).max(initial=0) > 2 * math.tau:
        raise ValueError(
            f"{NAME}'s axis for {angle.name} runs from {edges[0]:g} to {edges[-1]:g}, but must "
            "hold that angle in radians"
        )
    half_turns = math.pi * np.round(edges / math.pi)
    return np.where(abs(edges - half_turns) < TYPED, half_turns, edges)


def scan_axes(histogram: Any, by: str | Sequence[str]) -> Axes:
    """Return the axes of a histogram that have these names or titles."""
    axes = list(histogram.axes)
    names = [by] if isinstance(by, str) else by
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise ValueError(f"for a histogram, by must name some of its axes: {axis_names(axes)}")
    numbers = [find_axis(axes, name) for name in names]
    if not 0 < len(numbers) == len(set(numbers)):
        raise ValueError(f"by must name each axis to scan once, out of {axis_names(axes)}")
    return tuple(_scan_axis(axes[i], name) for i, name in zip(numbers, names, strict=True))


def has_charge_axis(histogram: Any, by: Any) -> bool:
    """Whether an axis that is not scanned says by its name that it is the charge."""
    scanned = [by] if isinstance(by, str) else by
    names = [name for name in map(axis_name, histogram.axes) if name not in scanned]
    return any(charge_likeness(name) > 0 for name in names)


def axis_names(axes: Sequence[object]) -> str:
    """Return them for a message."""
    return ", ".join(repr(axis_name(axis) or getattr(axis, "name", "")) for axis in axes)


def find_axis(axes: Sequence[object], name: str) -> int:
    """Return the number of the axis with this name or else this title."""
    for attribute in (lambda axis: getattr(axis, "name", None), axis_title):
        found = [i for i, axis in enumerate(axes) if attribute(axis) == name]
        if len(found) == 1:
            return found[0]
    raise ValueError(f"{NAME} has no one axis named {name!r}; its axes are {axis_names(axes)}")


def _scan_axis(axis: Any, name: str) -> Axis:
    label = axis_title(axis) or name
    discrete = bool(axis.traits.discrete)
    try:
        points = [axis[i] for i in range(len(axis))] if discrete else edges_of(NAME, axis)
        return Axis(name, label, tuple(map(float, points)), discrete)
    except ValueError as error:
        raise ValueError(f"the axis {name!r} must hold ascending edges or numbers") from error
