"""The asymmetries of signal and background together (Pretz and Le Goff, arXiv:0811.1426).

An event with the probability p to be signal has the terms ``v = (p·t, (1 - p)·t')``, with t and t'
the scores of signal and background. Its density is in proportion to ``1 + A·v``.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._checks.diagnostics import Diagnostics
from .._checks.findings import Findings
from .._checks.traits import Traits
from .._input.columns import Columns
from .._input.inputs import Input
from .._input.passes import Pass
from .._input.screen import Screen
from .._input.totals import S, Totals
from .._model.arrays import name_for
from .._model.common import Additive, Array, NoEstimateError, warn
from .._model.density import Density
from .._model.model import Model, density_of, fixed_model
from .._model.scores import Scores
from .._model.shapes import Shape
from .._results.assumptions import PER_EVENT, assumed_by
from .._results.solution import DATA, Quantity, Solution, Solutions, Value
from .._results.sources import STATISTICAL, Source
from .._systems import solver
from .asymmetry import density_for, scores_of
from .base import Route


@dataclass(frozen=True)
class _Mixture:
    """A block of events."""

    #: The signal's.
    scores: Scores
    v: Array
    w: Array


@dataclass
class _Remainder(Additive):
    """What the two asymmetries leave unexplained."""

    traits: Traits
    diagnostics: Diagnostics
    #: Σ w²·s·sᵀ for the residuals of the moment equations, ``s = v·(1 - A·v)``.
    spread: Array
    #: The events that have a weight.
    events: int
    #: Σw and Σw²
    weights: Array


@dataclass(frozen=True)
class _MixtureReader:
    """Runs passes over the data. With no density of its own, the background has the signal's."""

    data: Input
    signal: Density
    background: Density | None

    def add_up(self, take: Callable[[_Mixture], S]) -> Totals[S]:
        each = partial(_take, self.signal, self.background, take)
        return self.data.add_up(Pass(Screen.for_density(self.signal), each, thread_safe=False))

    def sums(self, take: Callable[[_Mixture], S]) -> S:
        """Return those of events that are known to be there."""
        (sums,) = self.add_up(take).sums
        assert sums is not None
        return sums


@dataclass(frozen=True)
class JointRoute(Route):
    """The signal's model, and the background's shape if it differs."""

    model: Model
    background_shape: Shape | None
    method: str

    def solve(self, data: Input) -> Solutions:
        signal = density_for(self.model, data)
        if self.model.background is not None or not signal.symmetric:
            raise ValueError(
                "a joint estimate needs a model that is even in C·cos θ and has no Background; for "
                "any other, fit the PDFs of zfit_afb.pdf"
            )
        if signal.uncertain_map is not None:
            warn("a joint estimate takes the efficiency map as exact, and leaves its errors out")
        background = None
        if self.background_shape is not None:
            other = replace(self.model, shape=self.background_shape, acceptance=signal.acceptance)
            background = density_of(fixed_model(other), signed=signal.signed)
        reader = _MixtureReader(data, signal, background)
        totals = reader.add_up(partial(_slope, np.zeros(2)))
        quantities = [_quantity(signal, "a0" in data.names)] * 2
        if background is not None:
            quantities[1] = _quantity(background, own_a0=False)
        return self._solutions(reader, totals, quantities)

    def _solutions(
        self, reader: _MixtureReader, totals: Totals[solver.Slope], quantities: list[Quantity]
    ) -> Solutions:
        (at_zero,) = totals.sums
        unresolved = (
            f"these {totals.n_events:,} events cannot tell signal from background; "
            "signal_probability must vary between them, and weights must leave S2 positive"
        )
        if at_zero is None or not np.linalg.eigvalsh(at_zero.information)[0] > 0:
            raise NoEstimateError(unresolved)
        numbers = solver.invert(at_zero.information, unresolved) @ at_zero.gradient
        maximum = None
        if self.method == "exact":
            maximum = solver.maximum(lambda a: reader.sums(partial(_slope, a)), np.zeros(2))
        if maximum is not None:
            numbers = maximum[0]
        remainder = reader.sums(partial(_remainder, numbers))
        traits = remainder.traits
        if remainder.events <= 2:  # The two asymmetries explain them whole.
            traits = traits._replace(backward=0)
        slope = replace(at_zero, spread=remainder.spread)
        if not (traits.forward and traits.backward):
            slope = at_zero
        elif maximum is not None:
            slope = reader.sums(partial(_slope, numbers))
        shifts = solver.invert(slope.information, unresolved) @ solver.square_root(slope.spread)
        values = tuple(
            Value(
                quantity,
                float(number),
                (Source(STATISTICAL, name_for(shifts), row),),
                bool(abs(number) <= quantity.physical_range[1]),
            )
            for quantity, number, row in zip(quantities, numbers, shifts, strict=True)
        )
        w, w2 = remainder.weights.tolist()
        solution = Solution(
            values,
            w * w / w2,
            traits=traits,
            check=Findings.of(remainder.diagnostics, 0.0, symmetric=True),
            flags=("fit_failed",) if self.method == "exact" and maximum is None else (),
        )
        return Solutions(self.method, quantities, [solution], totals, yields={DATA: [w]})


def _quantity(density: Density, own_a0: bool) -> Quantity:
    limit = density.shape.max_asymmetry
    assumed = assumed_by(density) | ({"a0": PER_EVENT} if own_a0 else {})
    return Quantity("asymmetry", (-limit, limit), assumed)


def _take(
    signal: Density,
    background: Density | None,
    take: Callable[[_Mixture], S],
    _: int,
    events: Columns,
) -> S:
    p = events["signal_probability"]
    own = events.without(["signal_probability"])
    scores = scores_of(signal, own)
    other = scores if background is None else scores_of(background, own.without(["a0"]))
    w = events.get("weights", np.ones(events.size))
    # An event of no weight must not limit the range of the asymmetries.
    return take(_Mixture(scores, np.array([p * scores.t, (1 - p) * other.t]) * (w != 0), w))


def _slope(asymmetries: Array, events: _Mixture) -> solver.Slope:
    return solver.Slope.of(events.v, 1 + asymmetries @ events.v, events.w, events.w * events.w)


def _remainder(asymmetries: Array, events: _Mixture) -> _Remainder:
    # It must be balanced, as for one asymmetry.
    left = events.w * (1 - asymmetries @ events.v)
    balance = Diagnostics.of(replace(events.scores, w=left, w2=left * left))
    residuals = events.v * left
    w = events.w
    return _Remainder(
        Traits.of(events.scores),
        balance,
        residuals @ residuals.T,
        int(np.count_nonzero(w)),
        np.array([w.sum(), w @ w]),
    )
