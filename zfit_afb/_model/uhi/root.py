"""ROOT's histograms, where PyROOT or uproot show less of them than ROOT knows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common import Array, comes_from

#: The bit in fBits2 of an axis that grows to hold what is filled.
_CAN_EXTEND = 1 << 1
_UNFINISHED = (
    "the histogram was saved with entries in its buffer, and is a profile or lacks its final "
    "range; call BufferEmpty() before you write it"
)


@dataclass(frozen=True)
class _Copy:
    """A histogram with a flow bin at each end of every axis."""

    axes: tuple[Any, ...]
    kind: str
    w: Array
    w2: Array

    def values(self, flow: bool = False) -> Array:
        return self.w if flow else self.w[(slice(1, -1),) * self.w.ndim]

    def variances(self, flow: bool = False) -> Array:
        return self.w2 if flow else self.w2[(slice(1, -1),) * self.w2.ndim]


def as_root_sees(histogram: Any) -> Any:
    """Return a histogram with its titles, errors and buffered entries; anything else as it is."""
    if hasattr(histogram, "GetBinError") and hasattr(histogram, "GetDimension"):
        return _from_pyroot(histogram)
    buffer = histogram.all_members.get("fBuffer") if _is_uproots(histogram) else None
    # A negative count says that the entries are in the bins too.
    if buffer is not None and len(buffer) and buffer[0] > 0:
        return _with_buffer(histogram, np.asarray(buffer, np.float64))
    return histogram


def _is_uproots(histogram: Any) -> bool:
    return comes_from(histogram, "uproot") and hasattr(histogram, "axes")


def _from_pyroot(histogram: Any) -> _Copy:
    """PyROOT's axes have no titles, and a profile's variances are its sums of squares."""
    histogram.BufferEmpty()
    every = histogram.GetXaxis(), histogram.GetYaxis(), histogram.GetZaxis()
    axes = tuple(map(_axis, every[: histogram.GetDimension()]))
    shape = [len(axis) + 2 for axis in axes]
    cells = range(int(np.prod(shape)))
    w = np.array([histogram.GetBinContent(cell) for cell in cells])
    is_profile = histogram.ClassName().startswith("TProfile")
    if is_profile:
        w2 = np.square([histogram.GetBinError(cell) for cell in cells])
    elif histogram.GetSumw2N():
        w2 = np.array([histogram.GetSumw2().At(cell) for cell in cells])
    else:
        w2 = w
    kind = "MEAN" if is_profile else "COUNT"
    return _Copy(axes, kind, w.reshape(shape, order="F"), w2.reshape(shape, order="F"))


def _axis(axis: Any) -> Any:
    import hist

    bins = range(1, axis.GetNbins() + 1)
    title = str(axis.GetTitle())
    labels = [str(axis.GetBinLabel(i)) for i in bins]
    if all(labels):
        return hist.axis.StrCategory(labels, label=title)
    edges = [*map(axis.GetBinLowEdge, bins), axis.GetBinUpEdge(bins[-1])]
    return hist.axis.Variable(edges, label=title)


def _with_buffer(histogram: Any, buffer: Array) -> _Copy:
    """Fill in the entries that were saved before they reached the bins."""
    edges = [axis.edges() for axis in histogram.axes]
    if histogram.kind != "COUNT" or any(each[0] >= each[-1] for each in edges):
        raise ValueError(_UNFINISHED)
    # After their number come the weight and the coordinates of each entry.
    count = int(buffer[0])
    weights, *points = buffer[1 : 1 + count * (1 + len(edges))].reshape(count, -1).T
    cells = tuple(np.searchsorted(e, x, "right") for e, x in zip(edges, points, strict=True))
    for axis, each, cell in zip(histogram.axes, edges, cells, strict=True):
        if axis.member("fBits2") & _CAN_EXTEND and ((cell == 0) | (cell == len(each))).any():
            raise ValueError(_UNFINISHED)
    w = np.array(histogram.values(flow=True), np.float64)
    w2 = np.array(histogram.variances(flow=True), np.float64)
    np.add.at(w, cells, weights)
    np.add.at(w2, cells, weights**2)
    return _Copy(tuple(histogram.axes), "COUNT", w, w2)
