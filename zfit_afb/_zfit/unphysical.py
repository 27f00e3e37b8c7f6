"""What an expansion does at coefficients for which it is negative somewhere.

The physical region of several coefficients has no simple edge to continue from. So only the values
that are negative are replaced. A likelihood whose events all have a positive density stays the
formula's, even if the density dips below 0 where there is no event.
"""

from __future__ import annotations

import tensorflow as tf
from tensorflow import Tensor

from .._model.common import Array, UnphysicalWarning, warn
from .._model.region import goes_negative
from .formula import as_tensor

#: The normalisation is the formula's until the negative part is this share of it.
_NEGATIVE_SHARE = 0.1


def report(weights: Tensor, lattice: Array, depth: Tensor = 0.0) -> None:
    """Warn if the density is negative on the lattice, or by this relative depth at an event."""

    def check(now: Array, found: Array) -> None:
        if found > 1e-9 or goes_negative(now, lattice):
            warn(
                "an Expansion was evaluated at coefficients for which it is negative at some "
                "angles, so that it is not a density and only leads the minimizer. That does no "
                "harm on the way, but do not trust a fit that ends there",
                UnphysicalWarning,
            )

    # A graph must warn when it runs, not when it is built.
    if tf.executing_eagerly():
        check(weights.numpy(), as_tensor(depth).numpy())
    else:
        tf.numpy_function(
            check, [tf.stop_gradient(weights), tf.stop_gradient(as_tensor(depth))], []
        )


def positive(values: Tensor, sizes: Tensor) -> Tensor:
    """Replace negative values, given the size of the terms that each is the sum of.

    The stand-in starts at the size of a rounding, and its logarithm falls steeply with the depth,
    which leads a minimizer back. It flattens out, so that its square does not underflow.
    """
    negative = values < 0
    depth = -values / tf.where(negative, sizes, tf.ones_like(sizes))
    fall = tf.minimum(20 * tf.asinh(10 * tf.nn.relu(depth)), 250.0)
    return tf.where(negative, 1e-15 * sizes * tf.exp(-fall), values)


def normalisation(integral: Tensor, weights: Tensor, probes: Array) -> Tensor:
    """Return the integral, unless much of the density is negative at the probes.

    Far outside, the integral may pass through 0. And in a sum with a background, which hides the
    stand-in, a fit would gain without end by raising the positive part at the negative one's cost.
    So there the normalisation outgrows the density, which fades.
    """
    negative = tf.reduce_sum(tf.nn.relu(-tf.linalg.matvec(as_tensor(probes.T), weights)))
    excess = tf.nn.relu(negative / _NEGATIVE_SHARE - integral)
    size_of_f = float(abs(probes[0]).sum()) or 1.0
    return integral + excess * (1 + excess / size_of_f)
