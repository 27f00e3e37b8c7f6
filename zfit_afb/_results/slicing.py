"""Which bins of a scan an index means, by the rules of hist."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._input.binning import Axes, Axis, count_bins

_NO_SUMS = (
    "a scan cannot be rebinned, summed or sliced with a step, since asymmetries do not add; merge "
    "bins with zfit_afb.combine(scan[2:5]), or estimate again with other axes"
)


class Picked(NamedTuple):
    """Some bins of a scan. No axes are left of a single bin."""

    axes: Axes
    #: Their places in the order of iteration.
    numbers: list[int]


def pick(axes: Axes, index: Any) -> Picked:
    """Resolve an index. A lone integer counts through all bins, whatever the number of axes."""
    numbers = np.arange(count_bins(axes))
    if hasattr(index, "__index__") and not np.ndim(index):
        return Picked((), [int(numbers[operator.index(index)])])
    numbers = numbers.reshape([axis.size for axis in axes])
    kept = []
    places: list[int | slice] = []
    for axis, item in zip(axes, _one_for_each(axes, index), strict=True):
        if isinstance(item, slice):
            start, stop = _range(axis, item)
            kept.append(axis._replace(points=axis.points[start : stop + (not axis.discrete)]))
            places.append(slice(start, stop))
        else:
            places.append(_bin(axis, item))
    return Picked(tuple(kept), np.ravel(numbers[tuple(places)]).tolist())


def _one_for_each(axes: Axes, index: Any) -> list[Any]:
    names = [axis.name for axis in axes]
    if isinstance(index, Mapping):
        items: list[Any] = [slice(None)] * len(axes)
        for key, item in index.items():
            if key not in (*names, *range(-len(axes), len(axes))):
                raise KeyError(f"the scan has no axis {key!r}; its axes are {', '.join(names)}")
            items[names.index(key) if isinstance(key, str) else key] = item
        return items
    items = list(index) if isinstance(index, tuple) else [index]
    gap = next((i for i, item in enumerate(items) if item is Ellipsis), len(items))
    before = items[:gap]
    after = items[gap + 1 :]
    if (missing := len(axes) - len(before) - len(after)) < 0:
        raise IndexError(f"too many indices for a scan with the axes {', '.join(names)}")
    return [*before, *[slice(None)] * missing, *after]


def _is_locator(item: object) -> bool:
    return isinstance(item, complex) or callable(item) or hasattr(item, "factor")


def _located(axis: Axis, item: Any) -> int:
    """Return the bin of ``90j`` or ``hist.loc(90)``: -1 below the axis, and its size above."""
    if item is sum or hasattr(item, "factor"):
        raise ValueError(_NO_SUMS)
    if hasattr(item, "value") and not axis.discrete:
        return _holding(axis, item.value) + int(item.offset)
    if not isinstance(item, complex):
        return int(item(axis.to_hist()))
    if not item.real.is_integer():
        raise ValueError(f"the real part of {item} counts bins, so must be a whole number")
    if axis.discrete and item.imag not in axis.points:
        raise KeyError(f"{axis.name} has no bin for {item.imag:g}")
    if axis.discrete:
        return axis.points.index(item.imag) + int(item.real)
    return _holding(axis, item.imag) + int(item.real)


def _holding(axis: Axis, value: float) -> int:
    """Return a value's bin. A typed 0.3 means an edge that was worked out as 0.1 + 0.2."""
    rounding = 1e-9 * np.diff(axis.points).min()
    return (
        int(np.searchsorted(axis.points, value + (rounding if rounding < np.inf else 0), "right"))
        - 1
    )


def _integer(item: Any) -> int:
    try:
        return operator.index(item)
    except TypeError:
        raise TypeError(
            "index a scan with a bin's number, a value such as 90j or hist.loc(90), a slice of "
            f"these, or a dict of them by axis; not with {item!r}"
        ) from None


def _bin(axis: Axis, item: Any) -> int:
    located = _is_locator(item)
    number = _located(axis, item) if located else _integer(item)
    if getattr(item, "value", None) == axis.points[-1] and not axis.discrete:
        number -= 1  # On an axis with no overflow, hist counts the top edge to the last bin.
    if not (0 if located else -axis.size) <= number < axis.size:
        raise IndexError(
            f"{item!r} is beyond the {axis.size} bin(s) of {axis.name}, which run from "
            f"{axis.points[0]:g} to {axis.points[-1]:g}; a scan has no flow bins"
        )
    return number


def _range(axis: Axis, item: slice) -> tuple[int, int]:
    if item.step is not None:
        raise ValueError(_NO_SUMS)
    ends = [
        end if end is None else max(_located(axis, end), 0) if _is_locator(end) else _integer(end)
        for end in (item.start, item.stop)
    ]
    start, stop, _ = slice(*ends).indices(axis.size)
    if start >= stop:
        raise IndexError(f"{item} leaves no bin of {axis.name}")
    return start, stop
