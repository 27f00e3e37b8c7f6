"""The sums from which every closed-form result follows."""

from __future__ import annotations

from typing import Any, NamedTuple

#: Prefix of the sums for a slightly lower purity, which give the purity's error.
SHIFTED = "shifted_"
#: Up to here an `exact` result keeps its events' terms for `interval`. Beyond, ±zσ is as good.
MAX_KEPT = 1 << 17
COUNTS = (
    "events",  # used for the estimate
    "outside",  # cut by the acceptance or the efficiency threshold
    "dropped",  # not valid, and dropped on request
    "cut",  # rows of a file that fail its selection
    "same_sign",  # lepton pairs in a file that carry no direction
    "forward",  # with t > 0; only whether this is 0 has a meaning
    "backward",  # with t < 0, likewise
    "weighted",  # with a weight of their own
    "asymmetric",  # under a model without mirror symmetry
    "fermions",  # of charge +1, counted where the model relies on seeing both charges
    "antifermions",  # of charge -1, likewise
)


class Recipe(NamedTuple):
    """Which sums to take, and how."""

    #: linear, corrected, exact, counting or angular
    method: str
    errors: str = "sandwich"
    backend: str = "auto"
    #: Whether `exact` keeps every event's term, in place of a spectrum of fixed size.
    keep_terms: bool = False
    #: The number of bins for a goodness-of-fit test, or 0 for none.
    angular_bins: int = 0


class Tally(dict[str, Any]):
    """Named sums that all merge by addition; one that is absent is 0.

    Beside `COUNTS` there are ``moments`` (see `ratio`); ``terms``, ``spectrum`` or ``root`` (see
    `likelihood`, `spectrum` and `expansion`); ``angular`` (see `goodness`); and ``a0``, the sum
    and the number of per-event A0s.
    """

    def __missing__(self, key: str) -> int:
        return 0

    def add(self, key: str, value: Any) -> None:
        """Add to one sum, leaving whatever was stored there before untouched."""
        self[key] = self[key] + value if key in self else value

    def absorb(self, other: Tally) -> None:
        """Add all sums of another tally."""
        for key, value in other.items():
            self.add(key, value)
