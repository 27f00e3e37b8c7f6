"""What kind the events were, as far as the flags and the assumptions of a result depend on it."""

from __future__ import annotations

import operator
from typing import NamedTuple

from .._model.arrays import dot
from .._model.scores import Scores


class Traits(NamedTuple):
    """Numbers of events."""

    #: On each side. Only whether these are 0 has a meaning.
    forward: int = 0
    backward: int = 0
    #: With a weight of their own, and under a model without mirror symmetry.
    weighted: int = 0
    asymmetric: int = 0
    #: By charge, counted where the model relies on seeing both.
    fermions: int = 0
    antifermions: int = 0
    #: Given as C·cos θ, though the model tells the charges apart.
    without_charge: int = 0
    #: With an A0 of their own, and the sums of those and of their squares.
    with_a0: int = 0
    a0_sum: float = 0.0
    a0_squares: float = 0.0

    def __add__(self, other: Traits) -> Traits:  # type: ignore[override]
        return Traits._make(map(operator.add, self, other))

    @classmethod
    def of(cls, scores: Scores) -> Traits:
        """Describe a block."""
        events = scores.count()
        t = scores.t if scores.w2 is None else scores.t * scores.w2
        traits = cls(
            forward=int(t.max() > 0),
            backward=int(t.min() < 0),
            weighted=events if scores.weighted else 0,
            asymmetric=0 if scores.symmetric else events,
            without_charge=events if scores.density.needs_charge else 0,
        )
        if scores.charge is not None and scores.needs_both_charges:
            fermions = scores.charge > 0
            traits += cls(fermions=scores.count(fermions), antifermions=scores.count(~fermions))
        if scores.a0 is not None:
            squares = dot(scores.a0, scores.a0)
            traits += cls(with_a0=events, a0_sum=float(scores.a0.sum()), a0_squares=squares)
        return traits

    def common_a0(self, events: int) -> float | None:
        """Return the own A0 of so many events, if they all have the same."""
        mean = self.a0_sum / events
        same = self.with_a0 == events and abs(self.a0_squares / events - mean**2) < 1e-12
        return round(mean, 9) if same else None
