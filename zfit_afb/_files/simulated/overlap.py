"""Whether two samples of a simulation hold the same stretch of a generated variable twice.

Samples may rightly share a stretch, as bins in the number of jets or different processes do. A
slice that is counted twice shows two signs together: it ends where the other sample goes on, and
where both have events, they predict the same spectrum at about the same rate.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._model.common import Additive, Array

#: A float32 without so many of its last bits is a bin that is 0.2% to 0.4% wide, at any scale.
_DROPPED_BITS = 15
#: The rows of `Spectrum.sums`.
_ROWS, _WEIGHTS, _SQUARES = range(3)
#: Fewer rows than this show nothing. It takes more to tell a short overlap from a blurred border.
_FEWEST = 20
_FEWEST_IF_SHORT = 200
#: The factors by which the rates of one process may differ, overall and along the spectrum.
_RATE = 2.0
_SHAPE = 1.3
#: Beyond its end a slice has less than this share of the other sample's rate.
_ENDED = 0.2
#: The share of a slice's rows that may lie beyond its cut: none, or what radiation moves there.
_LEAKS = (0.0, 0.25)


@dataclass
class Spectrum(Additive):
    """A fine histogram that needs no range. It keeps its filled bins only."""

    keys: np.ndarray
    #: The number of rows, Σw and Σw², by bin.
    sums: Array

    @classmethod
    def of(cls, values: np.ndarray, weights: Array) -> Spectrum:
        """Take the rows that have a value and a weight."""
        used = np.isfinite(values) & np.isfinite(weights) & (weights != 0)
        with np.errstate(over="ignore"):
            keys = values[used].astype(np.float32).view(np.uint32) >> _DROPPED_BITS
        w = weights[used]
        return cls._binned(keys, [np.ones(len(w)), w, w * w])

    @classmethod
    def _binned(cls, keys: np.ndarray, terms: list[Array]) -> Spectrum:
        sums = np.array([np.bincount(keys, each) for each in terms], float)
        filled = np.flatnonzero(sums[_ROWS])
        return cls(filled.astype(np.uint32), sums[:, filled])

    def __add__(self, other: Spectrum) -> Spectrum:
        return self._binned(np.append(self.keys, other.keys), [*np.hstack([self.sums, other.sums])])

    @property
    def values(self) -> np.ndarray:
        """The end of each bin that is nearer to 0."""
        return np.asarray(self.keys << _DROPPED_BITS).view(np.float32)

    def on(self, grid: np.ndarray) -> Array:
        """Return the sums at sorted values, which include all of its own."""
        sums = np.zeros((3, len(grid)))
        np.add.at(sums.T, np.searchsorted(grid, self.values), self.sums.T)
        return sums


def counted_twice(one: Spectrum, other: Spectrum) -> tuple[float, float] | None:
    """Return the stretch that two samples both stand for, if they show one."""
    if not (len(one.keys) and len(other.keys)):
        return None
    grid = np.union1d(one.values, other.values)
    for leak in _LEAKS:
        for step in (1, -1):
            both = [each.on(grid)[:, ::step] for each in (one, other)]
            for wide, sliced in (both, both[::-1]):
                if ends := _shared_after_a_cut(wide, sliced, leak):
                    low, high = sorted(grid[::step][list(ends)].tolist())
                    return low, high
    return None


def _shared_after_a_cut(wide: Array, sliced: Array, leak: float) -> tuple[int, int] | None:
    """Return the first and last bin that both hold, if the slice starts later than the other."""
    rows = np.cumsum(sliced[_ROWS])
    first = int(np.searchsorted(rows, leak * rows[-1], "right"))
    last = min(int(np.flatnonzero(each[_ROWS])[-1]) for each in (wide, sliced))
    before = wide[:, :first].sum(axis=1)
    # Without a cut, the slice would have so many effective events there.
    missing = before[_WEIGHTS] / sliced[_SQUARES].sum() * sliced[_WEIGHTS].sum()
    if min(before[_ROWS], missing) < _FEWEST:
        return None
    if sliced[_WEIGHTS, :first].sum() > _ENDED * before[_WEIGHTS]:
        return None
    # Slices that only touch share the bin at their border.
    inside = [each[:, first + 1 : last] for each in (wide, sliced)]
    share = max(inside[0][_ROWS].sum() / wide[_ROWS].sum(), inside[1][_ROWS].sum() / rows[-1])
    if min(each[_ROWS].sum() for each in inside) < (_FEWEST if share > 0.5 else _FEWEST_IF_SHORT):
        return None
    return (first, last) if _are_alike(*inside) else None


def _are_alike(one: Array, other: Array) -> bool:
    """Whether two spectra agree in up to four parts, which share the sparser one's rows equally."""
    rows = np.cumsum(min(one[_ROWS], other[_ROWS], key=np.sum))
    count = min(4, int(2 * rows[-1] // _FEWEST))
    starts = np.unique(np.searchsorted(rows, np.arange(count) * rows[-1] / count))
    (_, w1, v1), (_, w2, v2) = (np.add.reduceat(each, starts, axis=1) for each in (one, other))
    if len(starts) < 2 or min(w1.min(), w2.min()) <= 0:
        return False
    overall = math.log(w1.sum() / w2.sum())
    allowed = math.log(_SHAPE) + 3 * np.sqrt(v1 / w1**2 + v2 / w2**2)
    return abs(overall) < math.log(_RATE) and bool((abs(np.log(w1 / w2) - overall) < allowed).all())
