"""What every route hands over: values, their sources of error, and what the checks found."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._checks.base import Check
from .._checks.goodness import GoodnessOfFit
from .._checks.misfits import MemberChecks
from .._checks.traits import Traits
from .._input.binning import Axes
from .._input.marks import Mark
from .._input.totals import Totals
from .._model.common import Array
from .assumptions import Assumed
from .intervals import Evidence, Interval
from .sources import Source

#: The name of the measured events among the samples.
DATA = ""


class Quantity(NamedTuple):
    """What is measured."""

    name: str
    physical_range: Interval
    assumed: Assumed


class Value(NamedTuple):
    """One measured number."""

    quantity: Quantity
    value: float
    sources: tuple[Source, ...]
    #: Whether the density that it belongs to is nowhere negative.
    physical: bool
    #: The statistical error if A were 0, to show if the events' own scatter is no guide.
    null_error: float | None = None
    #: What gives its intervals, if they are not the error bar.
    evidence: Evidence = Evidence()
    #: Where a fit should start, if not at the value.
    start: float | None = None


class TrueBins(NamedTuple):
    """What reweights a simulation to the solution, in all bins that migrate into this one."""

    axes: Axes
    #: By true bin: the unknowns, and then any slopes.
    x: Array
    #: This bin.
    number: int


class Solution(NamedTuple):
    """The values that were measured together in one bin."""

    values: tuple[Value, ...]
    #: How many events of equal weight would say as much, and how many the errors need to hold.
    effective_events: float
    events_needed: float = 0.0
    #: The effective events of equal sensitivity too, if the route knows them.
    sensitive_events: float | None = None
    traits: Traits | None = None
    check: Check | None = None
    #: The flags for what only the solver can see.
    flags: tuple[str, ...] = ()
    goodness_of_fit: GoodnessOfFit | None = None
    #: zfit's, from a fit.
    fit_result: Any = None
    #: From a simulation.
    true_bins: TrueBins | None = None
    #: That of the values by the data's sums: those of this bin or, if bins mix, of each in turn.
    derivative: Array | Sequence[float] = ()
    #: For each subtracted sample: the name of its source of error, and the marks of its events.
    subtracted: tuple[tuple[str, tuple[Mark, ...]], ...] = ()


class Unsolved(NamedTuple):
    """A bin that gave nothing."""

    #: What a single estimate raises, unless the reason is that it has no events.
    reason: str = ""
    flags: tuple[str, ...] = ()


class Solutions(NamedTuple):
    """Those of all bins."""

    method: str
    #: As the bins that are unsolved report them.
    quantities: Sequence[Quantity]
    bins: Sequence[Solution | Unsolved]
    #: For the axes, and the counts of events.
    totals: Totals[Any]
    #: Whether the quantities are the coefficients of a basis.
    coefficients: bool = False
    #: Those of the simulated events behind the detector.
    simulation_marks: tuple[Mark, ...] = ()
    #: The sums of weights by bin: of `DATA`, and of each subtracted sample by its name.
    yields: Mapping[str, Sequence[float]] = {}
    #: If a check fails: the checks in those members of variations that may explain it.
    member_checks: Sequence[MemberChecks] = ()

    @property
    def checks(self) -> list[Check | None]:
        """Those of all bins."""
        return [each.check if isinstance(each, Solution) else None for each in self.bins]
