"""What a PDF does where its formula is negative.

With ``negative="keep"`` it does nothing. With ``"clip"`` the density is 0 there, and every integral
leaves that part out. In place of an exact 0 comes a stand-in of the size of a rounding, so that a
likelihood stays finite and leads a minimizer back.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np
import tensorflow as tf
import zfit.z.numpy as znp
from tensorflow import Tensor

from .._model.common import Operand, UnphysicalWarning, warn

Negative: TypeAlias = Literal["clip", "keep"]
#: What a refusal of fixed numbers adds.
KEEP_INSTEAD = 'for the formula with its sign, pass negative="keep"'


def warn_of_clipping() -> None:
    """Say that a PDF was evaluated with its negative part cut off."""
    warn(
        "a PDF was evaluated beyond the physical limit, where its formula is negative at some "
        "angles, and that part was cut off. This does no harm on a minimizer's way, but do not "
        'trust a fit that ends there. Beside a background, give the PDF negative="keep"',
        UnphysicalWarning,
    )


def warn_of_sampling() -> None:
    """Say that a sample lacks the negative part."""
    warn(
        "a PDF was sampled beyond the physical limit, where its formula is negative at some "
        "angles. The events follow the positive part alone",
        UnphysicalWarning,
    )


def when_run(function: Callable[..., None], *tensors: Tensor) -> None:
    """Call a function on arrays: at once, or else when the graph runs and not when it is built."""
    if tf.executing_eagerly():
        function(*map(np.asarray, tensors))
    else:
        tf.numpy_function(function, list(map(tf.stop_gradient, tensors)), [])


def clipped(values: Tensor, sizes: Operand) -> Tensor:
    """Replace negative values, given the size of the terms that each is the sum of.

    The stand-in starts at the size of a rounding, and its logarithm falls steeply with the depth,
    which leads a minimizer back. It flattens out, so that its square does not underflow.
    """
    maths = znp if tf.is_tensor(values) else np
    negative = values < 0
    depth = maths.where(negative, -values, 0.0) / maths.where(negative, sizes, 1.0)
    fall = maths.minimum(20 * maths.arcsinh(10 * depth), 250.0)
    return maths.where(negative, 1e-15 * sizes * maths.exp(-fall), values)


def negative_part(left: Tensor, right: Tensor, areas: Tensor, integrals: Tensor) -> Tensor:
    """Return ``∫ E * max(-formula, 0)`` in each of some short intervals, with E the efficiency.

    ``left`` and ``right`` are the formula at the ends, ``areas`` is ``∫ E``, and ``integrals`` is
    ``∫ E * formula``. Unlike a sum over nodes, this has no kink where a root passes a node, which
    would spoil a fit's second derivatives.
    """
    # Take the formula as the straight line between its ends, plus the arch u * (1 - u) that makes
    # the integral right. The line is negative over the share t, and reaches the depth d there:
    #   negative part = area * t * d/2 - (3t² - 2t³) * (integral of the arch)
    depth = tf.nn.relu(-left) + tf.nn.relu(-right)
    t = depth / tf.maximum(tf.abs(left) + tf.abs(right), 1e-60)
    arch = integrals - areas * (left + right) / 2
    return areas * t * depth / 2 - t * t * (3 - 2 * t) * arch


def positive_part(signed: Tensor, negative: Tensor, sizes: Operand) -> Tensor:
    """Return an integral without its negative part, or the stand-in if nothing else is left."""
    rest = signed + negative
    return clipped(tf.where(rest > 1e-7 * negative, rest, signed), sizes)
