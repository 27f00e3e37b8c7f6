"""The asymmetry in bins of other variables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._model.common import Array
from . import render
from .binning import Axis, all_bins
from .result import HEADER, Result, warn_about


@dataclass(frozen=True, repr=False)
class BinnedResult:
    """One `Result` for each bin.

    Index it like an array, or iterate over it with the last axis running fastest. A bin that
    gave nothing has the flag ``no_estimate`` and the value NaN. It follows Scikit-HEP's
    protocol for histograms, so ``mplhep.histplot`` draws it with its error bars.

    Attributes
    ----------
    n_outside, n_dropped
        The events that fell in no bin, and those dropped because ``by`` was not valid.
    n_cut, n_same_sign, skipped_files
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
    """

    _axes: tuple[Axis, ...]
    _results: tuple[Result, ...]
    n_outside: int = 0
    n_dropped: int = 0
    n_cut: int = 0
    n_same_sign: int = 0
    skipped_files: tuple[tuple[str, str], ...] = ()

    #: For the histogram protocol: values are means, not counts with Poisson errors.
    kind = "MEAN"

    @property
    def axes(self) -> tuple[Any, ...]:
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

    def __getitem__(self, index: int | tuple[int, ...]) -> Result:
        flat = np.arange(len(self))
        return self._results[int((flat.reshape(self.shape) if np.ndim(index) else flat)[index])]

    def seed(self, parameters: Sequence[Any]) -> None:
        """Seed one ``zfit.Parameter`` per bin. One whose bin has no estimate stays as it is."""
        if len(parameters) != len(self):
            raise ValueError(f"{len(self)} bins need as many parameters, not {len(parameters)}")
        for result, parameter in zip(self, parameters, strict=True):
            if "no_estimate" not in result.flags:
                result.seed(parameter)

    def to_dataframe(self) -> Any:
        """Return a pandas table with one row a bin: its ends, then `Result.to_dict`."""
        import pandas as pd

        rows = [
            {
                f"{axis.name}_{end}": point
                for axis, ends in zip(self._axes, bin_, strict=True)
                for end, point in zip(("low", "high"), ends, strict=True)
            }
            | result.to_dict()
            for bin_, result in zip(all_bins(self._axes), self, strict=True)
        ]
        numbers = ("value", "error", "statistical_error", "purity_error", "p_value")
        return pd.DataFrame(rows).astype(dict.fromkeys(numbers, float))

    def _bin_names(self) -> list[list[str]]:
        return [
            [f"{low:.10g}" if low == high else f"{low:.10g} to {high:.10g}" for low, high in bin_]
            for bin_ in all_bins(self._axes)
        ]

    def _table(self) -> tuple[list[str], list[list[str]]]:
        rows = [names + r._cells() for names, r in zip(self._bin_names(), self, strict=True)]
        return [*(axis.label for axis in self._axes), *HEADER], rows

    def __repr__(self) -> str:
        return render.text_table(*self._table())

    def _repr_html_(self) -> str:
        return render.html_table(*self._table())

    def _warn(self) -> BinnedResult:
        flags = tuple(dict.fromkeys(flag for result in self for flag in result.flags))
        if flags:
            flagged = sum(not result.valid for result in self)
            warn_about(f"{flagged} of {len(self)} bins are flagged", flags)
        for names, result in zip(self._bin_names(), self, strict=True):
            if result.goodness_of_fit:
                result.goodness_of_fit._warn(f" in the bin {', '.join(names)}", trials=len(self))
        return self


def each_result(result: Result | BinnedResult) -> list[Result]:
    """Return the results of all bins, or the only one."""
    return [result] if isinstance(result, Result) else list(result)
