"""φ = b: the orthogonal moments that LHCb and ATLAS use (Beaujean et al., arXiv:1503.04100)."""

from .._model.common import Array
from .family import Points
from .fits import Choice


def tests(points: Points, _: int) -> Array:
    """Return the basis's own functions."""
    return points.b


CHOICE = Choice(tests, fitted=False)
