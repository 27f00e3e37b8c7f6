"""Events drawn from a model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._estimators.coefficients import CoefficientEstimator, formula_of, simulation_of
from .._model.bases import Basis, vector_of
from .._model.common import Array, Operand, check_count
from .._model.density import Density
from .._model.model import Model, check_physical, density_of, fixed_model
from .._model.region import check_physical_point
from .._model.sampling import draw, draw_in_box
from .._routes.coefficients import CoefficientRoute
from .._routes.simulated import refuse_simulation

Seed = int | np.random.Generator | None


@dataclass(frozen=True, eq=False)
class Events:
    """Generated events.

    Attributes
    ----------
    cos_theta
        The cosine of each event's angle.
    charge
        C, +1 for the fermion; or ``None`` if ``cos_theta`` is C·cos θ.
    """

    cos_theta: Array
    charge: Array | None
    _others: tuple[Array, ...] = ()

    @property
    def angles(self) -> tuple[Array, ...]:
        """All angles of a basis, in its order. The first is `cos_theta`."""
        return self.cos_theta, *self._others

    def __len__(self) -> int:
        return len(self.cos_theta)


def generate(
    asymmetry: float | Mapping[str, float],
    size: int,
    model: Model | Basis | CoefficientEstimator | None = None,
    *,
    rng: Seed = None,
    signed: bool = False,
) -> Events:
    """Draw detected events, signal and background, from a model.

    Parameters
    ----------
    asymmetry
        The true A, within the model's physical range. For a basis, its coefficients by name; one
        that is not named is 0.
    size
        The number of events after acceptance and efficiency.
    model
        By default, the Z shape with a perfect detector. It may also be a basis, or a
        `CoefficientEstimator`, which brings its acceptance, efficiency and fixed coefficients.
    rng
        A seed or a NumPy generator.
    signed
        Draw C·cos θ alone, and apply acceptance, efficiency and background to that.

    Returns
    -------
    Events
        ``size`` events that passed the acceptance and the efficiency.

    Raises
    ------
    TypeError
        If coefficients are given by name, but the model is not a basis.
    ValueError
        If the asymmetry lies outside the physical range.

    Examples
    --------
    >>> events = afb.generate(0.1, 1000, afb.Model(acceptance=(-0.9, 0.9)), rng=1)
    >>> len(events), bool(abs(events.cos_theta).max() <= 0.9)
    (1000, True)
    """
    if isinstance(model, Basis):
        model = CoefficientEstimator(model)
    if isinstance(model, CoefficientEstimator):
        refuse_simulation(simulation_of(model), "a generator")
        return _of_basis(formula_of(model), asymmetry, check_count("size", size), rng)
    if isinstance(asymmetry, Mapping):
        raise TypeError("coefficients by name need a basis as the model, such as bases.Polar()")
    model = fixed_model(model)
    check_physical(asymmetry, model)
    density = density_of(model, signed=signed)
    function, ceiling = _to_draw(density, float(asymmetry))
    size = check_count("size", size)
    x, charge = draw(function, ceiling, density.support, density.charges, size, rng)
    return Events(x, None if signed else charge)


def _of_basis(route: CoefficientRoute, coefficients: Any, size: int, rng: Seed) -> Events:
    region = route.region
    vector_of(region.basis, coefficients)
    weights = check_physical_point(region, {**route.family.fixed, **coefficients})

    def density(*angles: Array) -> Array:
        return np.asarray(weights @ region.basis.functions(*angles) * region.detection(*angles))

    ceiling = 1.05 * float(density(*region.quadrature(region.limits, 0.4).angles).max())
    first, *others = draw_in_box(density, ceiling, region.limits, size, rng)
    return Events(first, None, tuple(others))


def _to_draw(density: Density, asymmetry: float) -> tuple[Callable[[Array, Operand], Array], float]:
    """Return the density in some normalisation, and its highest value."""
    shape = density.shape
    if density.parabola and not density.functions and density.symmetric:
        slope = asymmetry * density.purity
        ceiling = float(density.parabola.alpha + max(density.parabola.beta, 0.0) + abs(slope))
        return lambda x, charge: shape.f(x) + slope * charge * shape.g(x), ceiling
    x, charge, _ = density.nodes
    ceiling = 1.02 * density.probability(x, charge, asymmetry).max()
    return lambda x, charge: density.probability(x, charge, asymmetry), float(ceiling)
