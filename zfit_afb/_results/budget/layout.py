"""The values of any kind of result as one flat list."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._input.binning import Axes, bin_names
from ..._model.common import Array, warn
from ..sources import PURITY, SIMULATION, STATISTICAL, SYSTEMATIC, Source, covariance


class Layout(NamedTuple):
    """They are in the order of ``values().ravel()``: by bin, and then by name."""

    #: What is measured in each bin, and whether ``values()`` has an axis for that.
    names: tuple[str, ...]
    has_names: bool
    axes: Axes
    #: NaN where there is no estimate.
    values: Array
    sources: Sequence[Sequence[Source]]
    flags: Sequence[tuple[str, ...]]
    #: By value: something that is equal only for the same data, and for the same simulation.
    samples: Sequence[tuple[object, object]]
    #: By bin: the sum of weights of the data, under the empty name, and of each subtracted sample.
    yields: Sequence[Mapping[str, float]]

    @property
    def shape(self) -> tuple[int, ...]:
        """That of ``values()``."""
        return (*(axis.size for axis in self.axes), *[len(self.names)] * self.has_names)

    @property
    def labels(self) -> list[str]:
        """A heading for each value."""
        named = self.has_names or not self.axes
        bins = bin_names(self.axes)
        return [", ".join([name] * named + ends) for ends in bins for name in self.names]

    @property
    def rows(self) -> list[str]:
        """Those of its budget, but for the total."""
        present = [source for own in self.sources for source in own]
        others = {
            source.kind for source in present if source.kind != SYSTEMATIC and source.variance
        }
        kinds = [kind for kind in (SIMULATION, PURITY) if kind in others]
        return [STATISTICAL, *kinds, *self.variations]

    @property
    def variations(self) -> list[str]:
        """Their names."""
        return list(dict.fromkeys(s.row for own in self.sources for s in own if s.rule))

    def measures_like(self, other: Layout) -> bool:
        """Whether both have the same quantities in the same bins."""
        names = [[n.replace("asymmetry", "A_FB") for n in each.names] for each in (self, other)]
        edges = [[np.array(axis.points) for axis in each.axes] for each in (self, other)]
        same_bins = (
            self.has_names == other.has_names
            and self.shape == other.shape
            and all(
                one.shape == two.shape and np.allclose(one, two, rtol=1e-9, atol=1e-12)
                for one, two in zip(*edges, strict=True)
            )
        )
        ours, theirs = ([axis.name for axis in each.axes] for each in (self, other))
        swapped = any(a != b and a in theirs for a, b in zip(ours, theirs, strict=False))
        return names[0] == names[1] and same_bins and not swapped

    def warn_of_other_variables(self, other: Layout) -> None:
        """Bins are paired by their edges, since two channels may name one variable differently."""
        for one, two in zip(self.axes, other.axes, strict=True):
            named = not any(re.fullmatch(r"by\d*", axis.name) for axis in (one, two))
            if named and one.name != two.name:
                warn(
                    f"the bins of {one.name} and of {two.name} are taken for those of one variable"
                )

    def errors(self, rows: Sequence[str]) -> Array:
        """Return each value's standard deviation from these rows together."""
        variances = [sum(s.variance for s in own if s.row in rows) for own in self.sources]
        return np.where(np.isnan(self.values), np.nan, np.sqrt(variances))

    def covariance(self, rows: Sequence[str] | None = None) -> Array:
        """Return that from some rows, or from all."""
        if rows is None:
            return covariance(self.sources)
        return covariance([[s for s in own if s.row in rows] for own in self.sources])
