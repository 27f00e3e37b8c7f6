"""Coefficients that run across the true bins of a scan.

The plain R takes the data's coefficients to differ from the generator's by a constant in each true
bin. Here that difference also has a slope along each axis, which the neighbouring bins give. It
turns about the bin's mean true value, so x remains the mean over the bin, and no unknown is added.

Indices: m and n are true bins, a is an axis, and c a coefficient.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._input.binning import Axes, Axis
from .._model.common import Array, Mask


def sloped_axes(axes: Axes) -> list[int]:
    """Return the numbers of the axes along which there can be a slope."""
    return [i for i, axis in enumerate(axes) if not axis.discrete and axis.size > 1]


def position_on(axis: Axis, values: np.ndarray) -> Array:
    """Return true values as a slope takes them: it runs on for one bin beyond the edges."""
    first, second, *_ = axis.points
    *_, before, last = axis.points
    return np.asarray(values, dtype=np.float64).clip(2 * first - second, 2 * last - before)


def _derivative(positions: Array) -> Array:
    """Return the matrix that gives a function's slope at some points from its values there."""
    if len(positions) < 2 or not (np.diff(positions) > 0).all():
        return np.zeros((len(positions),) * 2)
    return np.asarray(np.gradient(np.eye(len(positions)), positions, axis=0))


@dataclass(frozen=True)
class Slopes:
    """How they follow from x."""

    #: Each bin's mean true value, by m and a.
    means: Array
    #: The generator's coefficients, by m and c.
    generated: Array
    #: What turns a quantity in all bins into its slope, by a, m and n.
    gradient: Array
    #: The bins that give the slopes.
    measured: Mask

    @classmethod
    def of(cls, axes: Axes, means: Array, generated: Array, measured: Mask) -> Slopes:
        """Take the slopes from those bins that are ``measured``."""
        numbers = np.arange(len(means)).reshape([axis.size for axis in axes])
        gradient = np.zeros((means.shape[1], len(means), len(means)))
        for a, axis in enumerate(sloped_axes(axes)):
            for line in np.moveaxis(numbers, axis, -1).reshape(-1, axes[axis].size):
                own = line[measured[line]]
                gradient[a][np.ix_(own, own)] = _derivative(means[own, a])
        return cls(means, generated, gradient, measured)

    def _coefficients(self, x: Array) -> tuple[Array, Array]:
        """Return 1 / x_0, with 0 where that is not positive; and the coefficients."""
        inverse = np.divide(1, x[:, 0], out=np.zeros(len(x)), where=x[:, 0] > 0)
        return inverse, x[:, 1:] * inverse[:, None]

    def _slopes(self, x: Array) -> Array:
        """Return those of the coefficients' differences from the generator's, by m, a and c."""
        _, coefficients = self._coefficients(x)
        return np.asarray(self.gradient @ (coefficients - self.generated)).swapaxes(0, 1)

    def extended(self, x: Array) -> Array:
        """Return by true bin the weights of b, and then of each g times each true value."""
        slopes = self._slopes(x) * x[:, :1, None]
        at_zero = x[:, 1:] - np.einsum("ma,mac->mc", self.means, slopes)
        return np.hstack([x[:, :1], at_zero, slopes.reshape(len(x), -1)])

    def linearised(self, sums: Array, x: Array) -> tuple[Array, Array]:
        """Return the derivatives of the predicted sums by x, and by the generator's coefficients.

        ``sums`` has R in its last two indices, for the functions of `extended`. The prediction is
        in proportion to x, so the first derivative takes the place of R.
        """
        n_unknowns = x.shape[1]
        inverse, coefficients = self._coefficients(x)
        plain = sums[..., :n_unknowns]
        by_slope = sums[..., n_unknowns:].reshape(*sums.shape[:-1], -1, n_unknowns - 1)
        by_slope = by_slope - self.means[:, :, None] * plain[..., None, 1:]
        gradient = self.gradient * x[:, :1]
        by_coefficient = np.einsum("...mac,amn->...nc", by_slope, gradient, optimize=True)
        by_x = by_coefficient * inverse[:, None]
        by_norm = np.einsum("...mac,mac->...m", by_slope, self._slopes(x))
        by_norm -= np.einsum("...nc,nc->...n", by_x, coefficients)
        return plain + np.concatenate([by_norm[..., None], by_x], axis=-1), -by_coefficient
