"""The likelihood of any number of events in an array of fixed size.

Each narrow bin of u keeps Σw, Σwδ, Σwδ² and Σwδ³, with δ the distance to its centre. These fix
two pseudo-events that stand for all events of the bin: a Gauss rule, exact for cubics, and for
anything if the bin holds two values or fewer. That second property matters near a pole of the
likelihood, which a root approaches only when few events are there. The rule needs weights of
one sign, so positive, negative and squared weights have rows of their own.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._model.common import Array
from .likelihood import Likelihood, Terms

#: Bins are even in u / (1 + |u|), which covers every u and is finest where u usually is.
BINS = 4096
HALF = BINS / 2
_MAPPED = (np.arange(BINS) + 0.5) / HALF - 1
CENTRES: Array = _MAPPED / (1 - np.abs(_MAPPED))

POSITIVE, NEGATIVE, SQUARED = slice(0, 4), slice(4, 8), slice(8, 12)
#: Σw²·gamma and Σw²·gamma²
_GAMMA = slice(12, 14)
SHAPE = (14, BINS)


def fill(spectrum: Array, terms: Terms) -> None:
    """Add a block of events, in place."""
    index, delta = _locate(terms.u)
    if terms.w is None:
        sums = _powers(index, delta, None)
        spectrum[POSITIVE] += sums
        spectrum[SQUARED] += sums
    else:
        _fill_signed(spectrum, index, delta, terms.w)
        spectrum[SQUARED] += _powers(index, delta, terms.w2)
    if terms.gamma is not None:
        gamma = np.broadcast_to(terms.gamma, index.shape)
        spectrum[_GAMMA] += _powers(index, gamma, terms.w2)[1:3]
        u, w = terms.logs()[1]
        _fill_signed(spectrum, *_locate(u), w)


def _locate(u: Array) -> tuple[Any, Array]:
    mapped = np.abs(u)
    mapped += 1
    np.divide(u, mapped, out=mapped)
    mapped += 1
    mapped *= HALF
    index = np.minimum(mapped.astype(np.intp), BINS - 1)
    return index, u - CENTRES.take(index)


def _fill_signed(spectrum: Array, index: Any, delta: Array, w: Any) -> None:
    positive = np.maximum(w, 0)
    spectrum[POSITIVE] += _powers(index, delta, positive)
    if (w < 0).any():
        spectrum[NEGATIVE] += _powers(index, delta, positive - w)


def _powers(index: Any, delta: Array, w: Array | None) -> Array:
    sums = np.empty((4, BINS))
    sums[0] = np.bincount(index, w, BINS)
    term = delta.copy() if w is None else w * delta
    for power in (1, 2, 3):
        sums[power] = np.bincount(index, term, BINS)
        if power < 3:
            term *= delta
    return sums


def to_likelihood(spectrum: Array) -> Likelihood:
    """Return the likelihood of the pseudo-events."""
    positive, negative = _gauss_rule(spectrum[POSITIVE]), _gauss_rule(spectrum[NEGATIVE])
    u, w2 = _gauss_rule(spectrum[SQUARED])
    events = [Terms(u, None, None, w2)]
    if spectrum[_GAMMA].any():
        filled = spectrum[:, spectrum[SQUARED][0] > 0]
        mean, square = np.tile(filled[_GAMMA] / filled[SQUARED][0], 2)
        spread = np.sqrt(np.maximum(square - mean**2, 0))
        events = [Terms(u, mean + sign * spread, None, w2 / 2) for sign in (-1, 1)]
    return Likelihood([positive, (negative[0], -negative[1])], events)


def _gauss_rule(sums: Array) -> tuple[Array, Array]:
    filled = sums[0] > 0
    total = sums[0, filled]
    mean, second, third = sums[1:, filled] / total
    variance = second - mean**2
    # Below this, the variance is rounding and the bin holds a single value.
    spread_out = variance > 1e-10 * second
    variance = np.where(spread_out, variance, 1.0)
    lean = (third - 3 * mean * second + 2 * mean**3) / variance / 2
    reach = np.sqrt(lean**2 + variance)
    centre = CENTRES[filled] + mean
    upper_share = spread_out * (1 - lean / reach) / 2
    return (
        np.concatenate(
            [centre + spread_out * (lean - reach), centre + spread_out * (lean + reach)]
        ),
        np.concatenate([total * (1 - upper_share), total * upper_share]),
    )
