"""The log-likelihood ``Σ w log((1 + A u) / (1 + A gamma))``, whose maximum solves eq. 12."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._model.arrays import BLOCK, buffers, dot
from .._model.common import Array
from .._model.scores import Scores
from .base import Verdict

#: Values u and their weights (``None`` for 1) in a sum of ``w log(1 + A u)``.
Logs = tuple[Array, Array | None]


class LogTerms(NamedTuple):
    """A block of events. ``gamma`` is ``None`` for 0, a number or an array."""

    u: Array
    gamma: float | Array | None
    w: Array | None
    w2: Array | None

    @classmethod
    def of(cls, scores: Scores) -> LogTerms:
        """Return the terms of a block."""
        u = scores.t
        gamma = None
        w = scores.w
        w2 = scores.w2
        if not scores.symmetric:
            gamma = scores.constants().gamma
            u = u + gamma
        if w is not None and w2 is not None and not w2.all():
            # An event of no weight must not limit the range of A.
            used = w2 != 0
            u = u[used]
            w = w[used]
            w2 = w2[used]
            if isinstance(gamma, np.ndarray):
                gamma = gamma[used]
        # A result may outlive the user's array of weights, or see it changed.
        return cls(u, gamma, None if w is None else w.copy(), w2)

    def logs(self) -> list[Logs]:
        """Return the events, and the normalisation as events of opposite weight."""
        if self.gamma is None:
            return [(self.u, self.w)]
        w = np.ones(len(self.u)) if self.w is None else self.w
        if isinstance(self.gamma, np.ndarray):
            return [(self.u, self.w), (self.gamma, -w)]
        return [(self.u, self.w), (np.array([self.gamma]), np.array([-w.sum()]))]

    def scores(self, asymmetry: float) -> Array:
        """Return the events' full scores s."""
        s = self.u / (1 + asymmetry * self.u)
        if self.gamma is not None:
            s -= self.gamma / (1 + asymmetry * self.gamma)
        return s

    def squared_scores(self, asymmetry: float) -> float:
        """Return ``Σ w² s²``."""
        s = self.scores(asymmetry)
        weighted = s if self.w2 is None else self.w2 * s
        return float(weighted @ s)


def _weighted_sum(values: Array, w: Array | None) -> float:
    return float(values.sum() if w is None else w @ values)


def _derivatives(logs: Sequence[Logs], asymmetry: float) -> tuple[float, float]:
    """Return ``Σ w s`` and ``Σ w s²``, with ``s = u / (1 + A u)``."""
    score = 0.0
    information = 0.0
    for u, w in logs:
        (buffer,) = buffers(1, len(u))
        for start in range(0, len(u), BLOCK):
            block = u[start : start + BLOCK]
            if asymmetry:
                s = np.multiply(block, asymmetry, out=buffer[: len(block)])
                s += 1
                np.divide(block, s, out=s)
            else:
                s = block
            weighted = s if w is None else w[start : start + BLOCK] * s
            score += float(np.add.reduce(weighted))
            information += dot(weighted, s)
    return score, information


class Likelihood:
    """A sum of logarithms, and the events whose scores give its variance."""

    def __init__(self, logs: Sequence[Logs], events: Sequence[LogTerms]) -> None:
        self.logs = [(u, w) for u, w in logs if len(u)]
        self.events = [block for block in events if len(block.u)]
        self._plain = all(block.w2 is None and block.gamma is None for block in events)
        # The last answer of `slope`, which is often asked for again
        self._at = math.nan
        self._slope = (0.0, 0.0)
        lowest = min((float(np.minimum.reduce(u)) for u, _ in self.logs), default=0.0)
        highest = max((float(np.maximum.reduce(u)) for u, _ in self.logs), default=0.0)
        self._unit = 1 / (max(highest, -lowest) or 1.0)
        lower_pole = -1 / highest if highest > 0 else -1e6 * self._unit
        upper_pole = -1 / lowest if lowest < 0 else 1e6 * self._unit
        #: Between these every logarithm exists.
        self.poles = (lower_pole, upper_pole)

    @property
    def usable_range(self) -> tuple[float, float]:
        """The asymmetries just inside the poles, where the likelihood is still finite."""
        lower_pole, upper_pole = self.poles
        return lower_pole * (1 - 1e-9), upper_pole * (1 - 1e-9)

    def value(self, asymmetry: float) -> float:
        """Return the log-likelihood, less its value at A = 0."""
        total = 0.0
        for u, w in self.logs:
            total += _weighted_sum(np.log1p(asymmetry * u), w)
        return total

    def slope(self, asymmetry: float) -> tuple[float, float]:
        """Return the first derivative and minus the second."""
        if asymmetry != self._at:
            self._slope = _derivatives(self.logs, asymmetry)
            self._at = asymmetry
        return self._slope

    def score(self, asymmetry: float) -> float:
        """Return the first derivative."""
        score, _ = self.slope(asymmetry)
        return score

    def information(self, asymmetry: float) -> float:
        """Return minus the second derivative."""
        _, information = self.slope(asymmetry)
        return information

    def score_variance(self, asymmetry: float) -> float:
        """Return the variance of the first derivative."""
        if self._plain:
            return self.information(asymmetry)
        return sum(block.squared_scores(asymmetry) for block in self.events)

    def null_information(self) -> float:
        """Return ``Σ w t²``, the information at A = 0."""
        score, information = self.slope(0.0)
        if all(block.gamma is None for block in self.events):
            return information
        # Σ w (u² - gamma²) = Σ w t² + 2 gamma Σ w t; a mean gamma does for a varying one.
        gamma = np.mean([np.mean(block.gamma) for block in self.events if block.gamma is not None])
        return information - 2 * float(gamma) * score

    def sandwich_error(self, asymmetry: float, *, weighted: bool) -> float:
        """Return the error of an estimate at this value, or 0 if there is none."""
        information = self.information(asymmetry)
        if information <= 0:
            return 0.0
        variance = self.score_variance(asymmetry) if weighted else information
        return math.sqrt(variance) / information

    def analytic_error(self, asymmetry: float) -> float:
        """Return the error of eq. 12, scaled to the weights, or 0 if an event has |A u| ≥ 1."""
        if abs(asymmetry) >= self._unit:
            return 0.0
        expected = self.expected_information(asymmetry)
        scale = self.score_variance(0.0) / self.information(0.0)
        return math.sqrt(scale / expected) if expected > 0 else 0.0

    def expected_information(self, asymmetry: float) -> float:
        """Return eq. 11: ``Σ w s²``, averaged over the two sides that each event could take."""
        total = 0.0
        for u, w in self.logs:
            product = asymmetry * u
            # An event whose other side is impossible counts as it is.
            term = u * u / ((1 + product) * np.where(product < 1, 1 - product, 1 + product))
            total += _weighted_sum(term, w)
        return total

    def maximum(self) -> float | None:
        """Return where the score falls through 0, or ``None`` if it does not."""
        lower_pole, upper_pole = self.poles
        root = self._newton(0.0, lower_pole, upper_pole)
        if root is None and not self._plain:
            # Negative weights can turn the score back up near a pole and hide the root.
            pole = upper_pole if self.score(0.0) > 0 else lower_pole
            steps = np.union1d(np.linspace(0, 1, 65), 0.5 ** np.arange(30))[:-1] * pole
            for near, far in pairwise(steps.tolist()):
                if self.score(far) * pole < 0:
                    return self._newton((near + far) / 2, min(near, far), max(near, far))
        return root

    def _newton(self, point: float, low: float, high: float) -> float | None:
        """Newton's method inside a bracket, with bisection wherever it would leave it."""
        lower_pole, upper_pole = self.poles
        for _ in range(200):
            score, information = self.slope(point)
            room = min(point - lower_pole, upper_pole - point, self._unit + abs(point))
            step = score / information if information > 0 else math.inf
            # The error left after a step is about step² / room.
            if abs(step) <= 1e-7 * room:
                self._at = point + step
                self._slope = (0.0, information)
                return point + step
            if score > 0:
                low = point
            else:
                high = point
            if high - low <= 1e-13 * max(abs(low), abs(high)):
                break
            point = point + step if low < point + step < high else (low + high) / 2
        return None

    def verdict(self, asymmetry: float, *, symmetric: bool, best: float) -> Verdict:
        """Judge a hypothesis. ``best`` is the physical asymmetry of highest likelihood."""
        low, high = self.usable_range
        at = min(max(asymmetry, low), high)
        score, information = self.slope(at)
        variance = self.score_variance(at)
        lower_pole, upper_pole = self.poles
        if not lower_pole < asymmetry < upper_pole:
            distance = math.inf
        elif symmetric:
            # The score over its variance under the hypothesis, which holds for few events.
            expected = self.expected_information(at)
            ratio = expected / information if min(expected, information) > 0 else 1.0
            distance = abs(score) / math.sqrt(variance * ratio)
        else:
            # Without the symmetry that variance is unknown, and the likelihood ratio does better.
            # With weights it follows a χ² only on this scale.
            unit = abs(self.information(best)) / self.score_variance(best)
            distance = math.sqrt(2 * max(self.value(best) - self.value(at), 0.0) * unit)
        scale = self._scale
        return Verdict(
            score=scale * score,
            slope=scale * information,
            variance=scale**2 * variance,
            distance=distance,
        )

    @cached_property
    def _scale(self) -> float:
        """What turns the weighted logarithms into a log-likelihood; 1 for unit weights."""
        return abs(self.null_information()) / self.score_variance(0.0)
