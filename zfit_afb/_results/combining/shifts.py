"""How a variation's shifts compare between the parts of a combination.

A least-squares fit takes any difference between the parts' shifts for a lever on the variation. If
the difference is only noise, the fit cancels an error that is still there. A shift in proportion to
the value is the same fault, since its differences are the noise of the values themselves.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._model.common import Array, warn
from ..sources import SYSTEMATIC, Source, effects_on

#: Squared differences are real if they are so many times what the shifts' scatter gives.
_BEYOND_NOISE = 10


class _Table(NamedTuple):
    """One variation. Its arrays are by part and member, in units of the part's value's errors."""

    name: object
    shifts: Array
    scatter: Array
    #: How many parts it moves.
    reach: int


def _tables(errors: Sequence[Sequence[Source]], which: np.ndarray) -> Iterator[_Table]:
    """Yield each variation, given the number of the common value that each part measures."""
    variances = [sum(each.variance for each in own if each.kind != SYSTEMATIC) for own in errors]
    unit = np.sqrt(np.bincount(which, variances) / np.bincount(which))[which, None]
    for source, moved in effects_on([[each for each in own if each.rule] for own in errors]):
        both = np.zeros((2, len(errors), source.shifts.shape[1]))
        both[:, moved] = source.shifts, source.scatter
        shifts, scatter = both / np.where(unit > 0, unit, 1)
        yield _Table(source.name, shifts, scatter, len(moved))


def alike_but_for_noise(
    errors: Sequence[Sequence[Source]], which: np.ndarray
) -> tuple[set[object], set[object]]:
    """Return the variations whose shifts differ by noise alone, and those that move all parts."""
    counts = np.bincount(which)
    noisy = set()
    common = set()
    for name, shifts, scatter, reach in _tables(errors, which):
        totals = np.zeros((len(counts), shifts.shape[1]))
        np.add.at(totals, which, shifts)
        differences = shifts - (totals / counts[:, None])[which]
        expected = (1 - 1 / counts[which]) @ (scatter**2).sum(axis=1)
        # A scatter that is not known is NaN.
        if not np.sum(differences**2) > _BEYOND_NOISE * expected:
            noisy.add(name)
        if reach == len(errors):
            common.add(name)
    return noisy, common


def warn_of_opposite_shifts(
    errors: Sequence[Sequence[Source]], which: np.ndarray, results: np.ndarray
) -> None:
    """Warn of a variation that moves two results against each other, and so cancels in their mean.

    ``results`` has the number of the result that each part belongs to.
    """
    for name, shifts, scatter, _ in _tables(errors, which):
        # a and its variance v: by result, and then by value and member
        both = np.zeros((2, results.max() + 1, which.max() + 1, shifts.shape[1]))
        np.add.at(both[0], (results, which), shifts)
        np.add.at(both[1], (results, which), scatter**2)
        a, v = both.reshape(2, results.max() + 1, -1)
        products = a @ a.T
        noise = np.sqrt(a**2 @ v.T + v @ (a**2).T)
        lengths = np.sqrt(products.diagonal())
        opposite = -products > np.maximum(3 * noise, np.outer(lengths, lengths) / 2)
        # Rounding leaves a shift where there is none.
        if (opposite & (-products > 1e-6)).any():
            warn(
                f"the variation {name!r} moves some of these results in opposite directions, so it "
                "cancels in their mean; see that its members stand in the same order in all, as "
                "up and then down. If it is not common to them, give each its own name"
            )
