"""Several coefficients that were measured together."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from .._input.binning import bin_names
from .._model.common import Array
from . import export, render
from .binned import (
    BinnedResult,
    Index,
    announce_scan,
    as_hist,
    axes_of,
    estimated_bins,
    part_of,
    scan_dict,
    with_results,
)
from .budget.budgeted import Budgeted
from .budget.layout import Layout
from .combining.agreement import Combinable, agreement_entry, agreement_notes
from .flags import warn_of_flags
from .result import (
    Result,
    adding,
    announce,
    cells,
    header,
    layout_for,
    notes_on,
    seed_all,
    subtracted_from,
    subtraction_note,
)
from .slicing import pick
from .sources import Source

if TYPE_CHECKING:
    import hist
    import pandas as pd
    import zfit


def _position(names: tuple[str, ...], name: str) -> int:
    if name not in names:
        raise KeyError(f"{name!r} was not measured; the free coefficients are {', '.join(names)}")
    return names.index(name)


@dataclass(frozen=True, repr=False)
class CoefficientResult(Budgeted, Combinable):
    """The coefficients of a basis, with their covariance.

    ``result["A0"]`` is a `Result`, with ``value``, ``error`` and ``interval``.

    Attributes
    ----------
    names
        The coefficients that were measured, in the order of `values`.
    p_value
        Of the test that the moments beyond the basis vanish, or ``None`` if there was none.

    Examples
    --------
    >>> events = afb.generate({"A_FB": 0.1, "A0": 0.5}, 100_000, afb.bases.Polar(), rng=1)
    >>> result = afb.CoefficientEstimator(afb.bases.Polar()).estimate(*events.angles)
    >>> result.values().round(1), result.covariance().shape
    (array([0.1, 0.5]), (2, 2))
    """

    names: tuple[str, ...]
    _results: tuple[Result, ...]
    p_value: float | None = None
    _agreement: tuple[float, int] | None = None

    def __getitem__(self, name: str) -> Result:
        return self._results[_position(self.names, name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    @property
    def flags(self) -> tuple[str, ...]:
        """Why the result needs a second look; ``unphysical`` if its density goes negative."""
        return tuple(dict.fromkeys(flag for result in self._results for flag in result.flags))

    @property
    def valid(self) -> bool:
        """Whether the result has no flags."""
        return not self.flags

    @property
    def n_events(self) -> int:
        """The events used. Each coefficient's own `Result` counts those left out."""
        return max(result.n_events for result in self._results)

    def values(self) -> Array:
        """Return the coefficients, in the order of `names`."""
        return np.array([result.value for result in self._results])

    def errors(self) -> Array:
        """Return their total errors."""
        return np.array([result.error for result in self._results])

    def seed(self, parameters: Mapping[str, zfit.Parameter] | Sequence[zfit.Parameter]) -> None:
        """Set the values and step sizes of zfit parameters.

        If the density goes negative, they are set to the nearest point on the way to the middle
        of the physical region at which it does not, so that a fit can start.

        Parameters
        ----------
        parameters
            A dict by coefficient, which may leave some out; or a list in the order of `names`.
        """
        seed_all(matched(self, parameters))

    def to_dict(self) -> dict[str, Any]:
        """Return numbers, flags and assumptions as JSON holds them; ``None`` for no estimate."""
        each = {name: self[name].to_dict() for name in self.names}
        own = {
            n: {key: entry.pop(key) for key in _OWN if key in entry} for n, entry in each.items()
        }
        shared = each[self.names[0]]
        covariance = None if "no_estimate" in self.flags else self.covariance().tolist()
        shared["flags"] = list(self.flags)
        shared |= {"p_value": self.p_value} | agreement_entry(self.agreement)
        return {"coefficients": own, "covariance": covariance, **shared}

    def to_dataframe(self) -> pd.DataFrame:
        """Return a pandas table with a row for each coefficient, as that of a scan has."""
        return export.dataframe(
            self[name].to_dict() | {"p_value": self.p_value, "coefficient": name}
            for name in self.names
        )

    def _layout(self) -> Layout:
        return layout_for(self._results, self.names, has_names=True)

    def _adding(self, sources: Sequence[Source | None]) -> CoefficientResult:
        return replace(self, _results=adding(self._results, sources))

    def _table(self) -> tuple[list[str], list[list[str]]]:
        rows = [[name, cells(self[name])[0], ""] for name in self.names]
        return ["coefficient", "value", ""], rows

    def _notes(self) -> list[str]:
        first = self._results[0]
        line = f"{self.n_events:,} events{subtraction_note(first)}, {first.method}"
        line += "" if self.p_value is None else f", p = {self.p_value:.2g} beyond the basis"
        return [
            line + (f" [{', '.join(self.flags)}]" if self.flags else ""),
            *notes_on(self._results),
            *agreement_notes(self.agreement),
        ]


#: The entries of a dict that each coefficient has for itself.
_OWN = (*export.NUMBERS, "variations")


def matched(result: CoefficientResult, parameters: Any) -> list[tuple[zfit.Parameter, Result]]:
    """Return each parameter with its coefficient."""
    if not isinstance(parameters, Mapping):
        if not isinstance(parameters, Sequence) or len(parameters) != len(result.names):
            raise ValueError(
                f"give a dict of parameters, or a list with one for each of {result.names}"
            )
        parameters = dict(zip(result.names, parameters, strict=True))
    # A PDF's dict holds numbers too, for what it does not float.
    return [(p, result[name]) for name, p in parameters.items() if not isinstance(p, int | float)]


@dataclass(frozen=True, repr=False)
class BinnedCoefficientResult(Budgeted, Combinable):
    """The coefficients of a basis in bins of other variables.

    ``scan["A0"]`` is a `BinnedResult` of one coefficient, and ``scan[i]`` the `CoefficientResult`
    of one bin. It slices as a `BinnedResult` does. Iterating gives the bins, with the last axis
    running fastest.

    Examples
    --------
    >>> events = afb.generate({"A_FB": 0.1, "A0": 0.5}, 3000, afb.bases.Polar(), rng=1)
    >>> scan = afb.CoefficientEstimator(afb.bases.Polar()).estimate_binned(
    ...     *events.angles, by=np.arange(3000), axes=[0, 1000, 2000, 3000]
    ... )
    >>> scan.values().shape, scan["A0"].values().shape
    ((3, 2), (3,))
    """

    names: tuple[str, ...]
    _scans: tuple[BinnedResult, ...]
    _p_values: tuple[float | None, ...]
    _agreement: tuple[float, int] | None = None

    @property
    def axes(self) -> tuple[Any, ...]:
        """The binning, as hist axes."""
        return self._scans[0].axes

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of bins on each axis."""
        return self._scans[0].shape

    def __len__(self) -> int:
        return len(self._p_values)

    def __iter__(self) -> Iterator[CoefficientResult]:
        bins = zip(*self._scans, strict=True)
        return map(CoefficientResult, itertools.repeat(self.names), bins, self._p_values)

    @overload
    def __getitem__(self, index: str) -> BinnedResult: ...
    @overload
    def __getitem__(self, index: int | tuple[int, ...]) -> CoefficientResult: ...
    @overload
    def __getitem__(self, index: slice) -> BinnedCoefficientResult: ...
    @overload
    def __getitem__(self, index: Index) -> Any: ...
    def __getitem__(self, index: str | Index) -> AnyResult:
        if isinstance(index, str):
            return self._scans[_position(self.names, index)]
        picked = pick(axes_of(self._scans[0]), index)
        p_values = tuple(self._p_values[number] for number in picked.numbers)
        if picked.axes:
            scans = tuple(part_of(scan, picked) for scan in self._scans)
            return BinnedCoefficientResult(self.names, scans, p_values)
        parts = tuple(scan[picked.numbers[0]] for scan in self._scans)
        return CoefficientResult(self.names, parts, p_values[0])

    def values(self) -> Array:
        """Return the coefficients by bin, and then in the order of `names`."""
        return np.stack([scan.values() for scan in self._scans], axis=-1)

    def errors(self) -> Array:
        """Return their total errors."""
        return np.stack([scan.errors() for scan in self._scans], axis=-1)

    def seed(
        self, parameters: Sequence[Mapping[str, zfit.Parameter] | Sequence[zfit.Parameter]]
    ) -> None:
        """Seed the parameters of each bin, given as for `CoefficientResult.seed`.

        Those of a bin with no estimate stay as they are.
        """
        bins = estimated_bins(self, parameters)
        seed_all(pair for entry, result in bins for pair in matched(result, entry))

    def to_hist(self) -> hist.Hist[Any]:
        """Return the values and their variances as a histogram, as ``hist.Hist(scan)`` does.

        It keeps neither flags nor correlations, and its sums over bins mean nothing.

        Returns
        -------
        hist.Hist
            With weighted storage, and a last axis ``coefficient`` that holds the names.

        Examples
        --------
        >>> events = afb.generate({"A0": 0.5}, 3000, afb.bases.Polar(), rng=1)
        >>> scan = afb.CoefficientEstimator(afb.bases.Polar()).estimate_binned(
        ...     *events.angles, by=np.arange(3000), axes=[0, 1000, 3000]
        ... )
        >>> scan.to_hist().axes.name
        ('by', 'coefficient')
        """
        import hist

        names = hist.axis.StrCategory(self.names, name="coefficient", overflow=False)
        return as_hist([*self.axes, names], self.values(), self.errors(), "value")

    def _to_boost_histogram_(self) -> hist.Hist[Any]:
        return self.to_hist()

    def to_dataframe(self) -> pd.DataFrame:
        """Return a pandas table with a row for each coefficient in each bin."""
        import pandas as pd

        tables = (
            self[n].to_dataframe().assign(coefficient=n, p_value=self._p_values) for n in self.names
        )
        return pd.concat(tables, ignore_index=True).astype({"p_value": float})

    def to_dict(self) -> dict[str, Any]:
        """As `BinnedResult.to_dict`, with each bin's `CoefficientResult.to_dict`."""
        entries = [result.to_dict() for result in self]
        return scan_dict(self._scans[0], entries, self) | agreement_entry(self.agreement)

    def _layout(self) -> Layout:
        return layout_for(flat(self), self.names, axes_of(self._scans[0]), has_names=True)

    def _adding(self, sources: Sequence[Source | None]) -> BinnedCoefficientResult:
        results = adding(flat(self), sources)
        step = len(self.names)
        scans = (with_results(scan, results[i::step]) for i, scan in enumerate(self._scans))
        return replace(self, _scans=tuple(scans))

    def _table(self) -> tuple[list[str], list[list[str]]]:
        axes = axes_of(self._scans[0])
        rows = [
            [
                *ends,
                *(_total(result[n]) for n in self.names),
                f"{result.n_events:,}",
                *map(render.weight, subtracted_from(first_of(result)).values()),
                ", ".join(result.flags),
            ]
            for ends, result in zip(bin_names(axes), self, strict=True)
        ]
        _, *others = header(self._scans[0][0])
        return [*(axis.label for axis in axes), *self.names, *others], rows

    def _notes(self) -> list[str]:
        return notes_on(self._scans[0]) + agreement_notes(self.agreement)


AnyResult = Result | BinnedResult | CoefficientResult | BinnedCoefficientResult


def flat(result: AnyResult) -> list[Result]:
    """Return one for each entry of ``values().ravel()``."""
    if isinstance(result, Result):
        return [result]
    if isinstance(result, CoefficientResult):
        return [result[name] for name in result.names]
    return [part for each in result for part in flat(each)]


@overload
def first_of(result: BinnedResult | BinnedCoefficientResult) -> BinnedResult: ...
@overload
def first_of(result: Result | CoefficientResult) -> Result: ...
def first_of(result: AnyResult) -> Result | BinnedResult:
    """Return the first quantity, which has the bins and the counts that all share."""
    return result if isinstance(result, Result | BinnedResult) else result[result.names[0]]


def _total(result: Result) -> str:
    return (
        "none" if "no_estimate" in result.flags else render.with_error(result.value, result.error)
    )


def _with_all_flags(scan: BinnedCoefficientResult) -> BinnedResult:
    """Return the first quantity's scan, with the flags of all."""
    first = first_of(scan)
    pairs = zip(first, scan, strict=True)
    return with_results(first, [replace(one, flags=whole.flags) for one, whole in pairs])


def announce_any(result: AnyResult) -> AnyResult:
    """Warn of the flags of a result or of a scan's bins, and pass it on."""
    if isinstance(result, Result):
        announce(result)
    elif isinstance(result, CoefficientResult):
        warn_of_flags(f"the coefficients {', '.join(result.names)}", result.flags)
    else:
        announce_scan(result if isinstance(result, BinnedResult) else _with_all_flags(result))
    return result
