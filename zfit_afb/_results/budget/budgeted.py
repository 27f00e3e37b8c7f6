"""The methods that all four kinds of result have for their sources of error."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import singledispatch
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._input.binning import bin_names
from ..._input.varied.rules import RESERVED, check_variation, checked_rule, warn_of_pairs
from ..._model.common import Array, warn
from .. import render
from ..sources import SIMULATION, STATISTICAL, SYSTEMATIC, Source
from . import hepdata
from .layout import Layout

if TYPE_CHECKING:
    import pandas as pd
    from typing_extensions import Self


class Budgeted(render.Tabular):
    """Base of the results. Its tables have a column for each entry of ``values().ravel()``."""

    def _layout(self) -> Layout:
        raise NotImplementedError

    def _adding(self, sources: Sequence[Source | None]) -> Self:
        """Return it with one more source for each value that is given one."""
        raise NotImplementedError

    @property
    def systematic_error(self) -> Any:
        """The error from all variations together: a number, or an array like ``values()``."""
        layout = self._layout()
        errors = layout.errors(layout.variations).reshape(layout.shape)
        return errors if layout.shape else float(errors)

    def budget(self) -> pd.DataFrame:
        """Return the standard deviation of each value from each source.

        Returns
        -------
        pandas.DataFrame
            With a column for each value. The rows are ``statistical``; ``simulation`` and
            ``purity`` where there are such; each variation; and ``total``.
        """
        import pandas as pd

        layout = self._layout()
        rows = layout.rows
        table = [*(layout.errors([row]) for row in rows), layout.errors(rows)]
        return pd.DataFrame(table, index=[*rows, "total"], columns=layout.labels)

    def yields(self) -> pd.DataFrame:
        """Return the sums of weights of the data, and of each sample that was subtracted.

        Returns
        -------
        pandas.DataFrame
            With a column for each bin, or the one column ``all``. The rows are ``data``, before
            any subtraction, and then each sample. A result stored before version 0.4.0 has NaN.

        Examples
        --------
        >>> result = afb.MomentsEstimator().estimate([0.5, -0.5] * 50, weights=[1, 2] * 50)
        >>> float(result.yields().loc["data", "all"])
        150.0
        """
        import pandas as pd

        layout = self._layout()
        names = list(dict.fromkeys(name for own in layout.yields for name in own))
        table = [[own.get(name, 0.0) for own in layout.yields] for name in names]
        rows = ["data", *(f"{name} (subtracted)" if name == "data" else name for name in names[1:])]
        labels = [", ".join(ends) or "all" for ends in bin_names(layout.axes)]
        return pd.DataFrame(table, index=rows, columns=labels)

    def shifts(self, name: str) -> pd.DataFrame:
        """Return how far each member of a variation moves each value.

        Returns
        -------
        pandas.DataFrame
            With a row for each member. ``table["shift"]`` has a column for each value, and so has
            ``table["error"]``: the shift's own statistical error, or NaN after `with_variation`.
            Neither holds the variation's ``scale``.

        Raises
        ------
        ValueError
            If there is no such variation.
        """
        import pandas as pd

        layout = self._layout()
        _check_known([name], layout.variations, "variations")
        found = {i: s for i, own in enumerate(layout.sources) for s in own if s.row == name}
        count = len(next(iter(found.values())).shifts)
        # A value that it does not reach stays as it is.
        table = np.tile(np.where(np.isnan(layout.values), np.nan, 0.0), (count, 2, 1))
        for number, source in found.items():
            table[:, :, number] = np.transpose([source.shifts, source.noise])
        columns = pd.MultiIndex.from_product([["shift", "error"], layout.labels])
        members = pd.RangeIndex(count, name="member")
        return pd.DataFrame(table.reshape(count, -1), index=members, columns=columns)

    def covariance(self, sources: str | Iterable[str] | None = None) -> Array:
        """Return the covariance of ``values().ravel()``.

        Parameters
        ----------
        sources
            One row of `budget` or several; by default all.

        Returns
        -------
        numpy.ndarray
            A square matrix, with zeros for a bin that has no estimate.

        Raises
        ------
        ValueError
            If there is no such row.
        """
        layout = self._layout()
        if sources is None:
            return layout.covariance()
        rows = [sources] if isinstance(sources, str) else list(sources)
        _check_known([row for row in rows if row not in RESERVED], layout.rows, "sources")
        return layout.covariance(None if "total" in rows else rows)

    def with_variation(self, name: str, results: Any, rule: str = "shift") -> Self:
        """Return this result with one more variation, from results that were made apart.

        Parameters
        ----------
        name
            Results with a variation of the same name share it, member by member.
        results
            The members: one result of the same kind and bins, or several. They may come from
            another model, generator or method. Only their values count.
        rule
            As for `Variation`.

        Returns
        -------
        Result, BinnedResult, CoefficientResult or BinnedCoefficientResult
            The same values, with larger errors.

        Raises
        ------
        ValueError
            If the name is taken, or a member has other bins or lacks a value.

        Examples
        --------
        >>> y = afb.generate(0.3, 100_000, rng=1, signed=True).cos_theta
        >>> other = afb.MomentsEstimator(afb.Model(afb.shapes.ZPole(0.1))).estimate(y)
        >>> result = afb.MomentsEstimator().estimate(y).with_variation("A0", other)
        >>> list(result.budget().index)
        ['statistical', 'A0', 'total']
        """
        members = [results] if isinstance(results, Budgeted) else list(results)
        rule = checked_rule(rule)
        check_variation(name, rule, len(members))
        layout = self._layout()
        if name in layout.variations:
            raise ValueError(f"this result has a variation {name!r} already")
        layouts = [
            _layout_like(layout, member, f"member {number} of the variation {name!r}")
            for number, member in enumerate(members)
        ]
        shifts = np.array([own.values - layout.values for own in layouts])
        scatter = np.array([_error_of_difference(layout, own) for own in layouts])
        warn_of_pairs(name, rule, np.nan_to_num(shifts))
        source = Source(SYSTEMATIC, name, shifts, rule, noise=np.full(len(members), np.nan))
        return self._adding(
            [
                None if np.isnan(value) else source._replace(shifts=d, scatter=s)
                for value, d, s in zip(layout.values, shifts.T, scatter.T, strict=True)
            ]
        )

    def derive(self, functions: Mapping[str, Callable[[Array], Any]]) -> Any:
        """Return new quantities, with every source of error carried along.

        Errors are propagated to first order, and each member of a variation exactly. A quantity
        that bends within its error gets the flag ``nonlinear``.

        Parameters
        ----------
        functions
            By the quantity's name. Each takes the array ``values()``, and returns one number or,
            for a scan, one for each bin.

        Returns
        -------
        CoefficientResult, BinnedCoefficientResult or dict
            Index it by name, for a `Result` or a scan. It is a dict if it holds both.

        Raises
        ------
        ValueError
            If a function returns anything else.

        Examples
        --------
        >>> basis = afb.bases.DrellYan()
        >>> events = afb.generate({"A0": 0.5, "A2": 0.3}, 100_000, basis, rng=1)
        >>> result = afb.CoefficientEstimator(basis).estimate(*events.angles)
        >>> round(result.derive({"A0 - A2": lambda a: a[0] - a[2]})["A0 - A2"].value, 1)
        0.2
        """
        return derived(self, functions)

    def to_hepdata(self, name: str) -> list[Any]:
        """Return two tables for a ``hepdata_lib.Submission``. This needs the extra ``hepdata``.

        Parameters
        ----------
        name
            That of the first table.

        Returns
        -------
        list of hepdata_lib.Table
            The values, with each row of `budget` but the total as an uncertainty; and their
            covariance. Both have six digits. Add units, keywords and your own description.

        Raises
        ------
        ValueError
            If the name cannot be that of a file, or is too long for HEPData.
        """
        return hepdata.tables_of(self._layout(), name, self._notes())


@singledispatch
def derived(result: object, functions: Mapping[str, Callable[[Array], Any]]) -> Any:
    """Stand for what `derivation` registers. That builds results, so cannot be imported here."""
    raise NotImplementedError


def layout_of(result: Budgeted) -> Layout:
    """Return the values of a result, with their sources."""
    return result._layout()


def _check_known(names: Sequence[str], known: Sequence[str], what: str) -> None:
    for name in names:
        if name not in known:
            listed = ", ".join(map(repr, known)) or "none"
            raise ValueError(f"this result has no {name!r}; its {what} are {listed}")


def _layout_like(nominal: Layout, member: object, what: str) -> Layout:
    if not isinstance(member, Budgeted):
        raise TypeError(f"{what} must be a result, not {member!r:.60}")
    own = layout_of(member)
    if not own.measures_like(nominal):
        raise ValueError(f"{what} must be a result of the same kind, bins and coefficients")
    own.warn_of_other_variables(nominal)
    for label, value, other in zip(nominal.labels, nominal.values, own.values, strict=True):
        if np.isnan(other) and not np.isnan(value):
            raise ValueError(f"{what} has no estimate for {label}")
    pairs = zip(nominal.flags, own.flags, strict=True)
    if flags := sorted({flag for ours, theirs in pairs for flag in theirs if flag not in ours}):
        warn(f"{what} has the flags {', '.join(flags)}, so its shift needs a second look")
    return own


def _error_of_difference(one: Layout, other: Layout) -> Array:
    """Return a rough one for each value, from the finite size of the data and of the simulation.

    Variances from different events add. For the same events, their difference is that of the
    values (Barlow, hep-ex/0207026). That is 0 also for events that were merely changed, as by a
    wrong sign, so it gets a floor.
    """
    pairs = zip(one.samples, other.samples, strict=True)
    same = np.array([[a == b for a, b in zip(*pair, strict=True)] for pair in pairs])
    ours, theirs = (
        np.transpose([each.errors([row]) for row in (STATISTICAL, SIMULATION)]) ** 2
        for each in (one, other)
    )
    nested = np.maximum(abs(ours - theirs), 0.4**2 * ours)
    return np.asarray(np.sqrt(np.where(same, nested, ours + theirs).sum(axis=1)))
