"""Sums that every estimate takes beside its method's, to see whether its result can be trusted.

An even model relies only on each event having an equally likely mirror image. The third moment
(eq. 14) can show that false, and so can a sample that is lopsided in both charge and angle.

Any other model relies on knowing the whole density, and so does counting. Then the second and third
moment of the score are compared with the model's, in combinations that do not depend on A.

Under any model, the asymmetry must also be the same at every angle. Its slope and curvature over a
few strips of |cos θ| show a fault in one of them, which a single moment can be blind to.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._model.arrays import dot
from .._model.common import Additive, Array, add_if_both
from .._model.scores import Scores, cubes
from .mirror import Mirrored
from .spread import spread_sums

#: The highest power of t that is summed.
HIGHEST = 6
#: The trend is taken over so many equal strips of |cos θ|. More would see a loss at the very end
#: sooner, but leave angles at which a dead strip hides for longer.
STRIPS = 5
#: So many fit between 0 and the acceptance's edge. An event on a border belongs to the inner one.
STRIPS_TO_EDGE = STRIPS * (1 - 1e-12)
#: The parts of `Diagnostics.trend`. With q from `trend_variable`, and the residual ``a - A·k``,
#: which for an even model is ``t - A·t²``:
#: Σ w·a·qʲ and Σ w·k·qʲ up to j = 2, and Σ w²·a²·qʲ up to j = 4.
TREND_A = slice(0, 3)
TREND_K = slice(3, 6)
TREND_VARIANCE = slice(6, 11)
#: The rows of `Diagnostics.by_map` are the first two parts of the trend, and then: Σ w·tᵏ from
#: k = 1 to 4, and the two residuals of the profile or else 0.
MAP_POWERS = slice(6, 10)
MAP_PROFILE = slice(10, 12)


@dataclass
class Diagnostics(Additive):
    """The sums of one bin."""

    #: Σ w·tᵏ, Σ w²·tᵏ and Σ w³·tᵏ by k. Unused powers may be left at 0.
    powers: Array
    #: Σ w·C and Σ w·C·t if charges were given, with C flipped where the dilution is negative.
    charge: Array | None = None
    trend: Array | None = None
    #: The rows of `_profile`, if the estimate relies on the whole density.
    profile: Array | None = None
    #: The `spread_sums`, if the model is uneven.
    spread: Array | None = None
    #: How far sums move as each bin of an efficiency map rises by its error.
    by_map: Array | None = None

    @classmethod
    def of(cls, scores: Scores, *, relies_on_detector: bool = False) -> Diagnostics:
        """Sum over a block. A method may rely on the whole detector even if the model is even."""
        sums = cls(power_sums(scores.t, scores.w, scores.w2))
        w = np.ones(len(scores.t)) if scores.w is None else scores.w
        w2 = w if scores.w2 is None else scores.w2
        if scores.charge is not None and not scores.density.signed:
            # A polarisation of either sign mends an excess of one charge.
            signs = w * scores.charge
            if scores.dilution is not None:
                np.negative(signs, out=signs, where=scores.dilution < 0)
            sums.charge = np.array([signs.sum(), dot(signs, scores.t)])
        terms, variances = _trend_terms(scores, w, w2)
        sums.trend = np.array([dot(*pair) for pair in (*terms, *variances)])
        residuals = [np.zeros(len(w))] * 2
        shaped = relies_on_detector or scores.density.background_density is not None
        if shaped or not scores.symmetric:
            residuals = _profile_residuals(scores)
            sums.profile = _profile(scores, residuals, w, w2, shaped)
        if not scores.symmetric:
            sums.spread = spread_sums(scores)
        if (pieces := scores.map_pieces) is not None:
            powers = np.cumprod([w * scores.t, scores.t, scores.t, scores.t], axis=0)
            rows = [*(term * q for term, q in terms), *powers, *(w * r for r in residuals)]
            sums.by_map = pieces.shifts(rows)
        return sums

    def __add__(self, other: Diagnostics) -> Diagnostics:
        total = super().__add__(other)
        total.trend = add_if_both(self.trend, other.trend)
        total.spread = add_if_both(self.spread, other.spread)
        total.by_map = add_if_both(self.by_map, other.by_map)
        return total

    def effective_events(self) -> float:
        """Return (Σw)²/Σw²; or fewer, if dilutions leave a small share all of the sensitivity."""
        w = self.powers.item(0, 0)
        w2 = self.powers.item(1, 0)
        return min(w * w / w2 if w2 > 0 else math.inf, 3 * self.sensitive_events())

    def sensitive_events(self) -> float:
        """Return how many events of equal weight and sensitivity would say as much."""
        s2 = self.powers.item(0, 2)
        q4 = self.powers.item(1, 4)
        return float(s2 * s2 / q4) if q4 > 0 else math.inf

    def skewness(self, asymmetry: float) -> float:
        """Return what unequal weights add to that of ``Σ w·(t - A·t²)``, the sum of eq. 15."""
        once, twice, thrice = self.powers
        square = np.array([1, -2 * asymmetry, asymmetry**2])
        cube = np.array([1, -3 * asymmetry, 3 * asymmetry**2, -(asymmetry**3)])
        variance = twice[2:5] @ square
        if not (variance > 0 and once[2] > 0):
            return 0.0
        # Events with weights that know nothing of their side would give the second term.
        third = thrice[3:] @ cube - (once[3:] @ cube) * (thrice[2] / once[2])
        return float(third / variance**1.5) if math.isfinite(third) else 0.0


def power_sums(t: Array, w: Array | None, w2: Array | None) -> Array:
    """Return Σ w·tᵏ, Σ w²·tᵏ and Σ w³·tᵏ by k."""
    square = t * t
    factors = [np.ones(len(t)), t, square, square * t]
    pairs = [(factors[k // 2], factors[k - k // 2]) for k in range(HIGHEST + 1)]
    if w is None or w2 is None:
        return np.tile([dot(a, b) for a, b in pairs], (3, 1))
    terms = [a * b for a, b in pairs]
    return np.array([[dot(v, term) for term in terms] for v in (w, w2, cubes(w, w2))])


def trend_variable(cos_theta: Array, edge: float) -> Array:
    """Return q, which is cos²θ at the centre of each event's strip, in units of the edge.

    Any even function of the angle would do. With steps, a scan needs no sums but those by strip.
    """
    strip = np.floor(abs(cos_theta) * (STRIPS_TO_EDGE / edge))
    return np.asarray(((strip + 0.5) / STRIPS) ** 2)


#: Two factors, whose product is summed.
_Terms = list[tuple[Array, Array]]


def _trend_terms(scores: Scores, w: Array, w2: Array) -> tuple[_Terms, _Terms]:
    """Return those of the trend's residuals, and of their variance."""
    if scores.symmetric:
        x = scores.cos_theta
        a = scores.t
        k = variance = a * a
    else:
        events = Mirrored.of(scores)
        x = events.x
        delta = events.delta * abs(events.side)
        a = delta * events.a
        k = delta * events.k
        # Either variance alone is too small in some samples of few events.
        variance = np.maximum(a * a, delta * delta * (1 - events.o**2))
    q = trend_variable(x, max(map(abs, scores.density.acceptance)))
    powers = [np.ones(len(q)), q, q * q]
    terms = [(part, power) for part in (w * a, w * k) for power in powers]
    low = w2 * variance
    high = low * powers[2]
    return terms, [(low, power) for power in powers] + [(high, power) for power in powers[1:]]


def _profile_residuals(scores: Scores) -> list[Array]:
    """Return t² and t³ less their parts along 1 and t."""
    t = scores.undiluted
    c = scores.undiluted_constants()
    m2 = np.maximum(c.m2, 1e-300)
    square = t * t
    return [square - c.m3 / m2 * t - m2, (square - c.m4 / m2) * t - c.m3]


def _profile(scores: Scores, residuals: list[Array], w: Array, w2: Array, shaped: bool) -> Array:
    """Return for each residual its sum, and its variance from the events and from the model.

    A last row says how far a mismatch of one standard deviation may move the value, at A = 0 and
    per unit of A. It is multiplied by Σw², so that it adds.
    """
    c = scores.undiluted_constants()
    m2 = np.maximum(c.m2, 1e-300)
    # Two cells of a histogram leave nothing to test, and their variances are all rounding.
    expected = (
        c.m4 - m2**2 - c.m3**2 / m2 + 1e-9 * c.m4,
        c.m6 - c.m3**2 - c.m4**2 / m2 + 1e-9 * c.m6,
    )
    # Beside an uneven background, any mismatch may be a wrong purity, which feigns an asymmetry.
    exposed = not scores.symmetric and scores.density.background_density is not None
    uneven = 0.5 if exposed else min(scores.unevenness, 0.99)
    always = math.sqrt(uneven / (1 - uneven))
    per_unit = np.mean(abs(expected[0] / m2) ** 0.5) / 2 if shaped else 0.0
    return np.array(
        [
            [dot(w, r) for r in residuals],
            [dot(w2 * r, r) for r in residuals],
            [np.sum(w2 * variance) for variance in expected],
            [always * w2.sum(), per_unit * w2.sum()],
        ]
    )
