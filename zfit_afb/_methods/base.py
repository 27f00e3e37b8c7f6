"""What a method is: scores in, sums that add, and an answer out."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from .._input.binning import MAX_BINS
from .._model.common import Additive, Array, NoEstimateError
from .._model.scores import Scores

S = TypeVar("S", bound=Additive)


class Verdict(NamedTuple):
    """What a sample says of one hypothesis for A."""

    #: A sum whose mean is 0 if the hypothesis holds, on the scale of a log-likelihood's slope. So
    #: those of independent samples add, and their sum is 0 at the common value.
    score: float
    #: Minus its derivative, and its variance as the events show it.
    slope: float
    variance: float
    #: By how many standard deviations the hypothesis misses, in a way that holds for few events.
    distance: float


HypothesisTest = Callable[[float], Verdict]


class Conditions(NamedTuple):
    """What a method may need to know beside its sums."""

    #: The largest physical |A|.
    limit: float
    #: Whether to give the paper's error in place of the sandwich.
    analytic: bool
    weighted: bool
    symmetric: bool


class Answer(NamedTuple):
    """What a method makes of its sums."""

    value: float
    #: 0 if the formula gives none.
    error: float
    #: The error if A were 0.
    null_error: float
    #: The arguments of the method's ``test``: numbers, arrays and tuples of them, since results
    #: keep them. Without any, an interval is the error bar.
    evidence: tuple[object, ...] = ()
    flags: tuple[str, ...] = ()
    #: That of the value by the sums of the method's ``functions``.
    derivative: Sequence[float] = ()


class Method(ABC, Generic[S]):
    """A way from events to an asymmetry that needs nothing but sums over them."""

    name: ClassVar[str]
    #: The name and shape of the array that holds its sums in a summary file.
    layout: ClassVar[tuple[str, tuple[int, int]]]
    max_bins: ClassVar[int] = MAX_BINS
    has_analytic_error: ClassVar[bool] = False
    #: Up to which change of A, in standard deviations of one event, `solved` holds.
    reach: ClassVar[float] = math.inf

    @abstractmethod
    def sums(self, scores: Scores) -> S:
        """Return the sums of a block."""

    @abstractmethod
    def solve(self, sums: S, conditions: Conditions) -> Answer:
        """Return the asymmetry, or raise `NoEstimateError`."""

    @abstractmethod
    def test(self, *evidence: Any, **_: Any) -> HypothesisTest:
        """Return the test whose inversion gives intervals."""

    @abstractmethod
    def to_array(self, sums: S) -> Array:
        """Return the sums in their stored layout."""

    @abstractmethod
    def from_array(self, array: Array) -> S:
        """Undo `to_array`."""

    def functions(self, scores: Scores, asymmetry: float) -> list[Array]:
        """Return those of each event whose weighted sums give the estimate, if it is near this."""
        raise ValueError(f"the method {self.name!r} takes no variations")

    def solved(self, sums: Any, asymmetry: Any) -> tuple[Any, Sequence[Any]]:
        """Return the estimate from those sums, and its derivative by each of them.

        The sums are numbers, or an array each. An event's *influence* on the estimate is its share
        of the sums times that derivative.
        """
        raise NotImplementedError

    def relies_on_detector(self, scores: Scores) -> bool:
        """Whether it needs even cuts and efficiencies declared, which the moments cancel."""
        return False

    def in_memory(self) -> Method[S]:
        """Return the variant for sums that are solved at once, and so need not be small."""
        return self


def check_sensitivity(s2: float, q2: float) -> None:
    """Refuse a sample whose Σ w·h² (``s2``) or Σ w²·h² (``q2``) cannot give an estimate."""
    if not (math.isfinite(s2) and math.isfinite(q2)) or 0 < s2 < 1e-140:
        raise ValueError("weights are too large or too small to be squared; rescale them")
    if q2 == 0:
        raise NoEstimateError(
            "the events have no sensitivity to the asymmetry: every cos_theta, dilution or weight "
            "is 0. Check the selection"
        )
    if s2 <= 0:
        raise NoEstimateError(
            f"the sum S2 of weight times h² is {s2:.4g}, but must be positive: negative weights "
            "outweigh the rest, or the events are too few for this model. Use more events"
        )
