"""The likelihood of any number of events in an array of fixed size.

Each narrow bin of u keeps Σw, Σwδ, Σwδ² and Σwδ³, with δ the distance to its centre. These fix
two pseudo-events that stand for all events of the bin: a Gauss rule, exact for cubics, and for
anything if the bin holds two values or fewer. That second property matters near a pole of the
likelihood, which a root approaches only when few events are there. The rule needs weights of
one sign, so positive, negative and squared weights have rows of their own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._model.common import Additive, Array
from .likelihood import Likelihood, LogTerms

#: Bins are even in u / (1 + |u|), which covers every u and is finest where u usually is.
BINS = 4096
_HALF = BINS / 2
_MAPPED = (np.arange(BINS) + 0.5) / _HALF - 1
CENTRES: Array = _MAPPED / (1 - np.abs(_MAPPED))
SHAPE = (14, BINS)
_NONE = np.zeros((4, BINS))


@dataclass(frozen=True)
class PseudoEvents(Additive):
    """The four sums in every bin: for positive weights, squared ones, and negative ones."""

    positive: Array
    squared: Array
    negative: Array | None = None
    #: Σw²·gamma and Σw²·gamma²
    gamma: Array | None = None

    @classmethod
    def of(cls, terms: LogTerms) -> PseudoEvents:
        """Sum over a block."""
        index, delta = _locate(terms.u)
        positive, negative = _by_sign(index, delta, terms.w)
        squared = positive if terms.w is None else _powers(index, delta, terms.w2)
        if terms.gamma is None:
            return cls(positive, squared, negative)
        _, gamma_sums, gamma2_sums, _ = _powers(
            index, np.broadcast_to(terms.gamma, index.shape), terms.w2
        )
        events = cls(positive, squared, negative, np.array([gamma_sums, gamma2_sums]))
        # The normalisation enters as events at u = gamma, which have no variance of their own.
        _, (u, w) = terms.logs()
        norm_index, norm_delta = _locate(u)
        norm_positive, norm_negative = _by_sign(norm_index, norm_delta, w)
        return events + cls(positive=norm_positive, squared=_NONE, negative=norm_negative)

    def to_array(self) -> Array:
        """Return the stored layout."""
        negative = _NONE if self.negative is None else self.negative
        gamma = _NONE[:2] if self.gamma is None else self.gamma
        return np.vstack([self.positive, negative, self.squared, gamma])

    @classmethod
    def from_array(cls, array: Array) -> PseudoEvents:
        """Undo `to_array`."""
        positive, negative, squared, gamma = np.split(array, [4, 8, 12])
        return cls(positive, squared, negative, gamma)

    def likelihood(self) -> Likelihood:
        """Return the likelihood of the pseudo-events."""
        u, w2 = _gauss_rule(self.squared)
        events = [LogTerms(u, gamma=None, w=None, w2=w2)]
        if self.gamma is not None and self.gamma.any():
            total = self.squared[0]
            filled = total > 0
            # Both pseudo-events of a bin get its mean of gamma and of gamma².
            mean, square = np.tile(self.gamma[:, filled] / total[filled], 2)
            spread = np.sqrt(np.maximum(square - mean**2, 0))
            events = [
                LogTerms(u, gamma=mean - spread, w=None, w2=w2 / 2),
                LogTerms(u, gamma=mean + spread, w=None, w2=w2 / 2),
            ]
        u_positive, w_positive = _gauss_rule(self.positive)
        u_negative, w_negative = _gauss_rule(_NONE if self.negative is None else self.negative)
        return Likelihood([(u_positive, w_positive), (u_negative, -w_negative)], events)


def _locate(u: Array) -> tuple[np.ndarray, Array]:
    """Return the bin of each u, and its distance δ to the centre."""
    # (u / (1 + |u|) + 1) * BINS / 2, in one array
    mapped = np.abs(u)
    mapped += 1
    np.divide(u, mapped, out=mapped)
    mapped += 1
    mapped *= _HALF
    index = np.minimum(mapped.astype(np.intp), BINS - 1)
    return index, u - CENTRES.take(index)


def _by_sign(index: np.ndarray, delta: Array, w: Array | None) -> tuple[Array, Array | None]:
    if w is None or w.min(initial=0) >= 0:
        return _powers(index, delta, w), None
    return _powers(index, delta, np.maximum(w, 0)), _powers(index, delta, np.maximum(-w, 0))


def _powers(index: np.ndarray, delta: Array, w: Array | None) -> Array:
    """Return Σw, Σwδ, Σwδ² and Σwδ³ in each bin."""
    sums = np.empty((4, BINS))
    sums[0] = np.bincount(index, w, BINS)
    term = delta.copy() if w is None else w * delta
    for power in (1, 2, 3):
        sums[power] = np.bincount(index, term, BINS)
        if power < 3:
            term *= delta
    return sums


def _gauss_rule(sums: Array) -> tuple[Array, Array]:
    """Return u and w of two pseudo-events for each filled bin: all the lower, then the upper."""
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
    upper_share = np.where(spread_out, (1 - lean / reach) / 2, 0.0)
    lower = np.where(spread_out, centre + (lean - reach), centre)
    upper = np.where(spread_out, centre + (lean + reach), centre)
    u = np.append(lower, upper)
    w = np.append(total * (1 - upper_share), total * upper_share)
    return u, w
