"""From the arguments of an estimate to its input. Each kind of container is recognised here."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._model.bases import TYPED, Angle, Basis, Polar, angles_of
from .._model.common import Column, Invalid, check_choice
from .._model.histograms import is_histogram
from .._model.region import Limits
from .._model.uhi.names import order_of_angles, variables_of
from .._model.uhi.root import as_root_sees
from . import binning
from .binning import Axes, BinLimit
from .columns import Given, is_zfit_data, zfit_weights
from .histograms.axes import has_charge_axis, scan_axes
from .histograms.histogram import Histogram
from .inputs import Input, in_arrays, with_variations
from .screen import COSINE
from .varied.members import columns_by_argument
from .varied.variation import Variation


class Binning(NamedTuple):
    """The ``by`` and ``axes`` of a scan, as a user gave them."""

    by: Any
    axes: object
    limit: BinLimit

    def for_events(self) -> tuple[Given, Axes]:
        """Return the columns to bin in, and the axes."""
        if self.axes is None:
            raise TypeError(_AXES)
        return binning.by_columns(self.by, self.axes), binning.as_axes(self.axes, self.limit)

    def for_histogram(self, histogram: object) -> Axes:
        """Return those of its axes that ``by`` names."""
        if self.axes is not None:
            raise TypeError(_AXES)
        axes = scan_axes(histogram, self.by)
        self.limit.check(binning.count_bins(axes))
        return axes


_AXES = "events need `axes` beside `by`; a histogram has its own, which `by` names"


def of_asymmetry(
    cos_theta: Column,
    charge: Column = None,
    *,
    invalid: Invalid = "raise",
    scan: Binning | None = None,
    **others: Column,
) -> Input:
    """Return the input for one asymmetry. ``others`` are weights, a dilution and the like."""
    given: Given = {"cos_theta": cos_theta, "charge": charge, **others}
    limits = None
    if type(cos_theta) is not np.ndarray:
        if is_histogram(cos_theta):
            given = {**given, "cos_theta": as_root_sees(cos_theta)}
            return _of_histogram(given, (COSINE,), invalid, scan, with_charge=True)
        if is_zfit_data(cos_theta):
            given, limits = _cosine_from_zfit(cos_theta, given)
    return _of_events(given, invalid, scan, limits)


def of_basis(
    basis: Basis,
    angles: Sequence[Column],
    weights: Column = None,
    invalid: Invalid = "raise",
    scan: Binning | None = None,
) -> Input:
    """Return the input for the coefficients of a basis."""
    names = list(basis.ranges)
    if any(map(is_histogram, angles)):
        if len(angles) > 1:
            raise ValueError(
                f"give one histogram with the axes {', '.join(names)}; its projections lack what "
                "most coefficients are measured from"
            )
        histogram = as_root_sees(angles[0])
        held: Given = {"histogram": histogram, "weights": weights}
        charged = isinstance(basis, Polar) and has_charge_axis(histogram, scan.by if scan else ())
        return _of_histogram(held, angles_of(basis), invalid, scan, with_charge=charged).folded()
    if len(angles) == 1 and is_zfit_data(angles[0]):
        given, limits = _angles_from_zfit(angles[0], angles_of(basis), weights)
        return _of_events(given, invalid, scan, limits)
    if len(angles) != len(names):
        raise ValueError(
            f"{basis} takes {len(names)} angle(s), {', '.join(names)}, but got "
            f"{len(angles)}; pass each as an argument of its own, and weights by name"
        )
    return _of_events(dict(zip(names, angles, strict=True), weights=weights), invalid, scan, None)


def varied(
    data: Input, variations: Mapping[str, Variation] | None, angles: Sequence[str] = ()
) -> Input:
    """Return the data with variations of their arguments, given the angles of any basis."""
    if variations is None:
        return data
    arguments = columns_by_argument(data.names, "weights")
    return with_variations(
        data, variations, arguments | {"angles": angles} if angles else arguments
    )


def _of_events(
    given: Given, invalid: Invalid, scan: Binning | None, limits: Limits | None
) -> Input:
    check_choice("invalid", invalid, ("raise", "drop"))
    if scan is None:
        return in_arrays(given, (), invalid, limits)
    by, axes = scan.for_events()
    return in_arrays({**given, **by}, axes, invalid, limits)


def _of_histogram(
    given: Given,
    angles: tuple[Angle, ...],
    invalid: Invalid,
    scan: Binning | None,
    *,
    with_charge: bool,
) -> Input:
    check_choice("invalid", invalid, ("raise", "drop"))
    first, *others = given
    if extra := [name for name in others if given[name] is not None]:
        raise ValueError(f"a histogram has no single events, so takes no {' or '.join(extra)}")
    axes = () if scan is None else scan.for_histogram(given[first])
    return Histogram.of(given[first], angles, axes, invalid, with_charge=with_charge)


def _cosine_from_zfit(data: Any, given: Given) -> tuple[Given, Limits | None]:
    """Return the columns with those of the data, and the range to which zfit has cut the cosine."""
    table = np.asarray(data.value())
    if table.shape[1] > (2 if given["charge"] is None else 1):
        raise ValueError(
            f"cos_theta is a zfit.Data with the observables {data.obs}; select C·cos θ, or "
            "cos θ and the charge, with data.with_obs(...)"
        )
    angle = 0
    held: dict[str, Column] = {"weights": zfit_weights(data, given.get("weights"))}
    if table.shape[1] == 2:
        # The charge comes second, unless only the first holds nothing but ±1.
        first, second = (abs(table) == 1).all(axis=0)
        angle = int(first and not second)
        held["charge"] = table[:, 1 - angle]
    held["cos_theta"] = table[:, angle]
    limits = _limits_of(data)
    return {**given, **held}, None if limits is None else (limits[angle],)


def _angles_from_zfit(
    data: Any, angles: Sequence[Angle], weights: Column
) -> tuple[Given, Limits | None]:
    """Return the columns by name, and the limits to which zfit has cut them."""
    names = [angle.name for angle in angles]
    if len(data.obs) != len(names):
        raise ValueError(f"select {', '.join(names)} from {data.obs}, with data.with_obs(...)")
    order = order_of_angles("the zfit.Data", variables_of(data.space), angles)
    data = data.with_obs([data.obs[i] for i in order])
    columns = dict(zip(names, np.asarray(data.value()).T, strict=True))
    limits = _limits_of(data)
    if limits is not None:
        limits = tuple(map(_within_a_half_turn, angles, limits, columns.values()))
    return columns | {"weights": zfit_weights(data, weights)}, limits


def _within_a_half_turn(
    angle: Angle, limits: tuple[float, float], values: np.ndarray
) -> tuple[float, float]:
    """Return the limits of an azimuth as they are once it runs from -π to π."""
    low, high = limits
    if angle.kind != "azimuth" or not (values > math.pi + TYPED).any():
        return limits
    if high - low >= math.tau - TYPED:
        return angle.low, angle.high
    if low >= math.pi - TYPED:
        return low - math.tau, min(high - math.tau, 0.0)
    raise ValueError(
        f"the zfit.Data is cut to {low:g} < {angle.name} < {high:g}, which is no one range between "
        "-π and π; write 2π in full, turn the angle, or give the cut as an efficiency"
    )


def _limits_of(data: Any) -> Limits | None:
    if not data.space.has_limits:
        return None
    ends = zip(data.space.v1.lower, data.space.v1.upper, strict=True)
    return tuple((float(low), float(high)) for low, high in ends)
