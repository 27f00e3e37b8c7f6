"""Several unknowns at once: S = R·x, the methods that choose S, and the detectors that give R."""

from . import optimal, plain
from .fits import Choice, Pilot

METHODS = ("plain", "optimal", "exact")


def choose(method: str, pilot: Pilot) -> Choice:
    """Return a method's test functions. ``exact`` starts from the solution of ``optimal``."""
    return plain.CHOICE if method == "plain" else optimal.choose(pilot)
