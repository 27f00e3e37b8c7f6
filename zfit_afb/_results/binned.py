"""The asymmetry in bins of other variables."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from types import EllipsisType
from typing import TYPE_CHECKING, Any, Protocol, overload

import numpy as np

from .._input.binning import Axis, bin_names
from .._model.common import Array, comes_from
from . import export
from .budget.budgeted import Budgeted
from .budget.layout import Layout
from .combining.agreement import Combinable, agreement_entry, agreement_notes
from .flags import warn_of_flags, warn_of_misfit
from .result import (
    Result,
    adding,
    cells,
    header,
    is_derived,
    layout_for,
    name_of,
    notes_on,
    seed_all,
    table_of,
    uncovered_test,
)
from .slicing import Picked, pick
from .sources import Source

if TYPE_CHECKING:
    import hist
    import pandas as pd
    import zfit

#: What hist takes as an index.
Index = complex | slice | Callable[..., int] | EllipsisType | tuple[Any, ...] | Mapping[Any, Any]


@dataclass(frozen=True, repr=False)
class BinnedResult(Budgeted, Combinable):
    """One `Result` for each bin.

    Index and slice it like a hist: ``scan[1, 2]``, ``scan[80j:100j]``, ``scan[{"mass": 0}]``.
    A lone integer counts through all bins as iteration does, with the last axis running fastest.
    A bin that gave nothing has the flag ``no_estimate`` and the value NaN. It follows Scikit-HEP's
    protocol for histograms, so ``mplhep.histplot`` draws it and uproot writes it, with its errors.

    Attributes
    ----------
    n_outside, n_dropped
        The events that fell in no bin, and those dropped because ``by`` was not valid.
    n_cut, n_same_sign, n_no_entry, skipped_files
        As in `Result`.

    Examples
    --------
    >>> events = afb.generate(0.1, 3000, rng=1)
    >>> mass = np.linspace(80, 100, 3000, endpoint=False)
    >>> scan = afb.MomentsEstimator().estimate_binned(
    ...     events.cos_theta, events.charge, by=mass, axes=hist.axis.Regular(2, 80, 100, name="m")
    ... )
    >>> [result.n_events for result in scan]
    [1500, 1500]
    >>> scan[95j] == scan[1], scan[90j:].shape
    (True, (1,))
    """

    _axes: tuple[Axis, ...]
    _results: tuple[Result, ...]
    n_outside: int = 0
    n_dropped: int = 0
    n_cut: int = 0
    n_same_sign: int = 0
    skipped_files: tuple[tuple[str, str], ...] = ()
    n_no_entry: int = 0
    _agreement: tuple[float, int] | None = None

    #: For the histogram protocol: contents with variances of their own, as in a TH1D with Sumw2.
    #: uproot would take "MEAN" for a profile, and refuse to write it.
    kind = "COUNT"

    @property
    def axes(self) -> tuple[hist.axis.IntCategory | hist.axis.Variable, ...]:
        """The binning, as hist axes."""
        return tuple(axis.to_hist() for axis in self._axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of bins on each axis."""
        return tuple(axis.size for axis in self._axes)

    def _array(self, name: str) -> Array:
        return np.array([getattr(result, name) for result in self], dtype=float).reshape(self.shape)

    def values(self, flow: bool = False) -> Array:
        """Return the asymmetries. ``flow`` is for mplhep; there are no flow bins."""
        return self._array("value")

    def errors(self) -> Array:
        """Return their total errors."""
        return self._array("error")

    def variances(self, flow: bool = False) -> Array:
        """Return the squares of the errors."""
        return self.errors() ** 2

    def counts(self) -> Array:
        """Return the numbers of events."""
        return self._array("n_events")

    def __len__(self) -> int:
        return len(self._results)

    def __iter__(self) -> Iterator[Result]:
        return iter(self._results)

    @overload
    def __getitem__(self, index: int | tuple[int, ...]) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> BinnedResult: ...
    @overload
    def __getitem__(self, index: Index) -> Any: ...
    def __getitem__(self, index: Index) -> Result | BinnedResult:
        picked = pick(self._axes, index)
        return part_of(self, picked) if picked.axes else self._results[picked.numbers[0]]

    def to_hist(self) -> hist.Hist[Any]:
        """Return the values and their variances as a histogram, as ``hist.Hist(scan)`` does.

        It keeps neither flags nor correlations, and its sums over bins mean nothing.

        Returns
        -------
        hist.Hist
            With weighted storage, and NaN where there is no estimate.

        Examples
        --------
        >>> y = afb.generate(0.1, 3000, rng=1, signed=True).cos_theta
        >>> scan = afb.MomentsEstimator().estimate_binned(y, by=range(3000), axes=[0, 900, 3000])
        >>> bool(scan.to_hist()[1].value == scan[1].value)
        True
        """
        return as_hist(self.axes, self.values(), self.errors(), name_of(self[0]))

    def _to_boost_histogram_(self) -> hist.Hist[Any]:
        return self.to_hist()

    def seed(self, parameters: Sequence[zfit.Parameter]) -> None:
        """Seed one ``zfit.Parameter`` per bin. One whose bin has no estimate stays as it is."""
        seed_all(estimated_bins(self, parameters))

    def to_dataframe(self) -> pd.DataFrame:
        """Return a pandas table with one row a bin: its ends, then `Result.to_dict`."""
        rows = zip(export.bin_columns(self._axes), self, strict=True)
        return export.dataframe(ends | result.to_dict() for ends, result in rows)

    def to_dict(self) -> dict[str, Any]:
        """Return numbers, flags and assumptions as JSON holds them.

        Returns
        -------
        dict
            ``results`` has each bin's `Result.to_dict`, with its ends in ``bin``. ``covariance`` is
            that of all values, or ``None`` if their errors are statistical only or they are over
            1000. The other entries count the rows that no estimate uses, by reason.
        """
        return scan_dict(self, [result.to_dict() for result in self], self) | agreement_entry(
            self.agreement
        )

    def _layout(self) -> Layout:
        return layout_for(self._results, [name_of(self[0])], self._axes, has_names=False)

    def _adding(self, sources: Sequence[Source | None]) -> BinnedResult:
        return with_results(self, adding(self._results, sources))

    def _table(self) -> tuple[list[str], list[list[str]]]:
        return table(self)

    def _notes(self) -> list[str]:
        return notes_on(self) + agreement_notes(self.agreement)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_axes": list(map(tuple, self._axes))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _axes=tuple(Axis(*axis) for axis in state["_axes"]))


def part_of(scan: BinnedResult, picked: Picked) -> BinnedResult:
    """Return some bins as a scan. The events of the others then count as outside."""
    kept = set(picked.numbers)
    others = [result for number, result in enumerate(scan) if number not in kept]
    return replace(
        scan,
        _axes=picked.axes,
        _agreement=None,
        _results=tuple(scan._results[number] for number in picked.numbers),
        n_outside=scan.n_outside + sum(r.n_events + r.n_outside for r in others),
        n_dropped=scan.n_dropped + sum(r.n_dropped for r in others),
    )


def with_results(scan: BinnedResult, results: Sequence[Result]) -> BinnedResult:
    """Return a scan with other results in its bins."""
    return replace(scan, _results=tuple(results))


def as_hist(axes: Sequence[Any], values: Array, errors: Array, label: str) -> hist.Hist[Any]:
    """Return a histogram that holds these values and errors."""
    import hist

    histogram = hist.Hist(*axes, storage=hist.storage.Weight(), label=label)
    histogram[...] = np.stack([values, errors**2], axis=-1)
    return histogram


def each_result(result: Result | BinnedResult) -> list[Result]:
    """Return the results of all bins, or the only one."""
    return [result] if isinstance(result, Result) else list(result)


def estimated_bins(scan: Iterable[Any], parameters: Sequence[Any]) -> list[tuple[Any, Any]]:
    """Return the entry for each bin that has an estimate, with that bin's result."""
    bins = list(scan)
    if isinstance(parameters, Mapping) or comes_from(parameters, "zfit"):
        raise TypeError(f"a scan needs a list with an entry for each of its {len(bins)} bins")
    if len(parameters) != len(bins):
        raise ValueError(f"{len(bins)} bins need as many parameters, not {len(parameters)}")
    pairs = zip(parameters, bins, strict=True)
    return [(entry, result) for entry, result in pairs if "no_estimate" not in result.flags]


def axes_of(result: Result | BinnedResult) -> tuple[Axis, ...]:
    """Return the binning as plain data. A single result is a scan with no axes."""
    return () if isinstance(result, Result) else result._axes


class Correlated(Protocol):
    """A scan of one quantity or of several."""

    def values(self) -> Array: ...
    def covariance(self) -> Array: ...


def scan_dict(
    counted: Result | BinnedResult, entries: list[dict[str, Any]], scan: Correlated | None
) -> dict[str, Any]:
    """Return the dict of a scan, given one of its quantities and the dicts of its bins."""
    covariance = None
    parts = each_result(counted)
    correlated = any(part.error > part.statistical_error or is_derived(part) for part in parts)
    if scan is not None and correlated and scan.values().size <= export.MOST_VALUES:
        covariance = export.matrix(scan.covariance(), scan.values())
    return {
        "results": export.with_bins(axes_of(counted), entries),
        "covariance": covariance,
        **left_out(counted),
        "skipped_files": [{"file": path, "reason": why} for path, why in counted.skipped_files],
    }


def left_out(result: Result | BinnedResult) -> dict[str, int]:
    """Count the rows that no estimate uses, by reason."""
    parts = each_result(result)
    is_scan = isinstance(result, BinnedResult)
    return {
        "n_no_entry": result.n_no_entry,
        "n_cut": result.n_cut,
        "n_same_sign": result.n_same_sign,
        "n_unbinned": result.n_outside if is_scan else 0,
        "n_outside": sum(part.n_outside for part in parts),
        "n_dropped": sum(part.n_dropped for part in parts) + (result.n_dropped if is_scan else 0),
    }


def table(result: Result | BinnedResult) -> tuple[list[str], list[list[str]]]:
    """Return the header, and a row for each bin."""
    if isinstance(result, Result):
        return table_of(result)
    rows = [names + cells(r) for names, r in zip(bin_names(result._axes), result, strict=True)]
    return [*(axis.label for axis in result._axes), *header(result[0])], rows


def announce_scan(scan: BinnedResult) -> BinnedResult:
    """Warn of the bins' flags and of failed tests of the model, and pass the scan on."""
    flags = [result.flags for result in scan if result.flags]
    warn_of_flags(f"{len(flags)} of {len(scan)} bins are flagged", itertools.chain(*flags))
    if any(result.goodness_of_fit for result in scan):
        for names, result in zip(bin_names(scan._axes), scan, strict=True):
            where = f" in the bin {', '.join(names)}"
            warn_of_misfit(uncovered_test(result), where, len(scan))
    return scan
