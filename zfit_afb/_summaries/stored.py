"""What a summary holds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from .._input.inputs import Input
from .._input.totals import Totals
from .._model.common import Additive
from .._results import assumptions
from .._results.solution import Solutions
from .._routes.asymmetry import AsymmetryRoute, AsymmetrySettings
from . import fingerprint
from .coefficients import Design
from .fingerprint import Fingerprint


@dataclass(frozen=True)
class Stored(Additive):
    """Sums that add, with what solves them and what tells their model from any other."""

    settings: AsymmetrySettings | Design
    totals: Totals[Any]
    model: Fingerprint

    @classmethod
    def of_asymmetry(cls, route: AsymmetryRoute, data: Input) -> Stored:
        """Reduce events to the sums for one asymmetry."""
        settings, totals = route.add_up(data)
        signed = "charge" not in data.names if totals.n_events else None
        return cls(settings, totals, fingerprint.take(route.model, signed))

    def solve(self) -> Solutions:
        """Return the solution in every bin."""
        return self.settings.solve(self.totals)

    def __add__(self, other: Stored) -> Stored:
        if type(self.settings) is not type(other.settings):
            raise ValueError("cannot add a summary of coefficients to one of a single asymmetry")
        ours, theirs = (f"{s.settings.method}/{s.settings.errors}" for s in (self, other))
        if ours != theirs:
            raise ValueError(f"cannot add summaries of different estimators: {ours} and {theirs}")
        one, two = ([axis._replace(label="") for axis in s.totals.axes] for s in (self, other))
        if one != two:
            raise ValueError(
                "cannot add summaries with different bins: compare the edges and the names, "
                f"{[axis.name for axis in one]} and {[axis.name for axis in two]}"
            )
        model = fingerprint.merge(self.model, other.model)
        filled = [each for each in (self, other) if each.totals.n_events]
        assumed = assumptions.common(each.settings.assumed for each in filled)
        settings = replace(self.settings, assumed=assumed or self.settings.assumed)
        return Stored(settings, self.totals + other.totals, model)
