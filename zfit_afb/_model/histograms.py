"""Reading histograms through Scikit-HEP's common protocol, UHI."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, TypeGuard

import numpy as np

from .arrays import cell_of, name_for
from .bases import Angle
from .common import Array
from .uhi.names import Variable, angle_then_charge, axis_name, charge_likeness, order_of_angles
from .uhi.root import as_root_sees

if TYPE_CHECKING:
    from hist import Hist


def is_histogram(value: object) -> TypeGuard[Hist[Any]]:
    """Whether this follows the plottable-histogram protocol of Scikit-HEP."""
    return hasattr(type(value), "variances") and hasattr(value, "axes")


def edges_of(name: str, axis: Any) -> Array:
    """Return the edges of a continuous axis."""
    bins = np.array([axis[i] for i in range(len(axis))], dtype=np.float64)
    edges: Array = np.append(bins[:, 0], bins[-1, 1])
    if not (np.diff(edges) > 0).all():
        raise ValueError(f"the axes of {name} must ascend")
    return edges


def passed_and_total(value: Any) -> tuple[Hist[Any], Hist[Any]] | None:
    """Return the two histograms of a ``TEfficiency`` from uproot or from ROOT, if it is one."""
    if hasattr(value, "GetPassedHistogram"):
        return value.GetPassedHistogram(), value.GetTotalHistogram()
    if getattr(value, "classname", None) == "TEfficiency":
        return value.member("fPassedHistogram"), value.member("fTotalHistogram")
    return None


class Efficiencies(NamedTuple):
    """A map's contents, with each bin's error over its value if it came with its statistics."""

    axes: Sequence[Any]
    values: Array
    relative_errors: Array | None

    @classmethod
    def of(cls, given: Any) -> Efficiencies | None:
        """Read a ``TEfficiency`` or a histogram; anything else gives ``None``."""
        given = as_root_sees(given)
        if pair := passed_and_total(given):
            histograms = list(map(as_root_sees, pair))
            (passed, passed2), (total, total2) = map(_sums, histograms)
            with np.errstate(invalid="ignore", divide="ignore"):
                values = passed / total  # NaN where there were no events
                variances = (passed2 * (1 - 2 * values) + values**2 * total2) / total**2
            return cls(list(histograms[0].axes), values, _relative(values, variances))
        if not is_histogram(given):
            return None
        values, variances = _sums(given)
        # A histogram with no errors of its own reports its contents as their variances. That is
        # right for counts of events, but not for efficiencies that were put into it.
        counts = (values == values.round()).all() and values.max() > 1
        known = given.variances() is not None and (
            counts or not np.array_equal(abs(values), abs(variances), equal_nan=True)
        )
        return cls(list(given.axes), values, _relative(values, variances) if known else None)


def _sums(histogram: Hist[Any]) -> tuple[Array, Array]:
    values = np.array(histogram.values(), dtype=np.float64)
    variances = histogram.variances()
    return values, values if variances is None else np.array(variances, dtype=np.float64)


def _relative(values: Array, variances: Array) -> Array | None:
    known = (values > 0) & (variances > 0)
    errors = np.sqrt(variances, where=known, out=np.zeros_like(values)) / np.where(known, values, 1)
    return errors if known.any() else None


class MapPieces(NamedTuple):
    """How the errors of an efficiency map bear on events, or on cells that span several bins.

    A bin that rises by its error acts as if the events in it had that much more weight.
    """

    #: For each piece: its event, its bin of the map, and the relative change of the event's weight.
    event: np.ndarray | slice
    bin: np.ndarray
    shift: Array
    n_bins: int

    def shifts(self, rows: Sequence[Array] | Array) -> Array:
        """Return how far the sum of each row moves, by row and bin of the map."""
        return self.shifts_by_group(rows, None, 1)[:, 0]

    def shifts_by_group(
        self, rows: Sequence[Array] | Array, group: np.ndarray | None, n_groups: int
    ) -> Array:
        """Return the same by row, group of events and bin of the map."""
        place = self.bin if group is None else group[self.event] * self.n_bins + self.bin
        size = n_groups * self.n_bins
        sums = [np.bincount(place, row[self.event] * self.shift, size) for row in rows]
        return np.reshape(sums, (len(rows), n_groups, self.n_bins))


def map_name(values: Array, relative_errors: Array) -> str:
    """Return the name under which results share a map's errors, whichever way they use it."""
    # The scale of a map has no effect, beyond the rounding.
    shape = values / (np.nanmax(values) or 1.0)
    return name_for(shape.astype(np.float32), relative_errors.astype(np.float32))


def charge_bins(name: str, axis: Any) -> tuple[int, int]:
    """Return the bins of charge -1 and +1. A top edge at +1 counts as inside."""
    bins = [axis[i] for i in range(len(axis))]
    found: list[list[int]] = []
    for charge in (-1, 1):
        if axis.traits.discrete:
            found.append([i for i, label in enumerate(bins) if _is_charge(label, charge)])
        else:
            inside = [i for i, (low, high) in enumerate(bins) if low <= charge < high]
            found.append(inside or ([len(bins) - 1] if bins[-1][1] == charge else []))
    if not all(found) or found[0] == found[1]:
        raise ValueError(
            f"the charge axis of {name} needs a bin for charge -1 and one for +1, as in "
            f"hist.axis.IntCategory([-1, 1]); its bins are {bins[:4]}"
        )
    return found[0][0], found[1][0]


def _is_charge(label: object, charge: int) -> bool:
    # ROOT stores the labels of a category axis as text.
    return str(label).removeprefix("+") == str(charge)


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """A step function of (cos θ, charge) copied from a histogram; 0 beyond its edges."""

    edges: Array
    #: Row 0 is for charge -1, row 1 for charge +1.
    values: Array
    #: As in `Efficiencies`. It has one row only if both charges share their bins.
    relative_errors: Array | None = None

    def __post_init__(self) -> None:
        for field in ("edges", "values"):
            array = np.array(getattr(self, field), dtype=np.float64)
            array.flags.writeable = False
            object.__setattr__(self, field, array)

    @classmethod
    def of(cls, name: str, contents: Efficiencies, *, counts: bool = False) -> Table:
        """Arrange a histogram's contents. ``counts`` says that they grow with the bin width."""
        axes = contents.axes
        order = angle_then_charge(name, axes)
        edges = edges_of(name, axes[order[0]])
        values = contents.values.transpose(order)
        errors = None if counts else contents.relative_errors
        widths = np.diff(edges) if counts else 1
        if values.ndim == 1:
            return cls(
                edges, np.stack([values / widths] * 2), errors if errors is None else errors[None]
            )
        axis = axes[order[1]]
        bins = charge_bins(name, axis)
        others = np.nan_to_num(np.delete(values, bins, axis=1)).any(axis=0).sum()
        if others > 2 and charge_likeness(axis_name(axis)) < 1:
            raise ValueError(
                f"the second axis of {name} has {others + 2} filled bins, so it seems not to be "
                "the charge; put cos_theta first, project other variables out, or name it 'charge'"
            )
        errors = errors if errors is None else errors.transpose(order)[:, bins].T
        return cls(edges, values[:, bins].T / widths, errors)

    def index(self, cos_theta: Array) -> np.ndarray:
        """Return each cosine's bin. The outermost ones have no end."""
        return np.searchsorted(self.edges[1:-1], cos_theta, side="right")

    def __call__(self, cos_theta: Array, charge: Array) -> Array:
        index = self.index(cos_theta)
        inside = (cos_theta >= self.edges[0]) & (cos_theta <= self.edges[-1])
        return np.where(inside, self.values[np.greater(charge, 0).astype(np.intp), index], 0.0)

    def __repr__(self) -> str:
        return f"<map of {len(self.edges) - 1} bins from {self.edges[0]:g} to {self.edges[-1]:g}>"


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """A step function of a basis's angles, copied from a histogram of efficiencies."""

    edges: tuple[Array, ...]
    values: Array
    #: As in `Efficiencies`.
    relative_errors: Array | None = None

    @classmethod
    def of(cls, contents: Efficiencies, angles: Sequence[Angle], also: Sequence[str] = ()) -> Grid:
        """Arrange them. The axes may ``also`` have these names."""
        axes, values, errors = contents
        if len(axes) != len(angles) or any(axis.traits.discrete for axis in axes):
            names = ", ".join(angle.name for angle in angles)
            raise ValueError(f"efficiency needs a continuous axis for each of {names}")
        order = order_of_angles("efficiency", list(map(Variable.of_axis, axes)), angles, also)
        edges = tuple(edges_of("efficiency", axes[i]) for i in order)
        return cls(
            edges, values.transpose(order), errors if errors is None else errors.transpose(order)
        )

    def cell(self, *angles: Array) -> np.ndarray:
        """Return the flat number of the bin for each point. The outermost bins have no end."""
        return cell_of(self.edges, angles)

    def __call__(self, *angles: Array) -> Array:
        return np.asarray(self.values.ravel()[self.cell(*angles)])

    def __repr__(self) -> str:
        return f"<map of {' × '.join(map(str, self.values.shape))} bins>"
