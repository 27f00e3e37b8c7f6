"""The one description of a measurement that feeds every estimator, PDF and generator."""

from dataclasses import KW_ONLY, dataclass, field, fields
from functools import cache, cached_property
from typing import Any

import numpy as np

from .common import is_number
from .density import Density
from .detector import Background, PolynomialEfficiency, as_function, checked_acceptance
from .shapes import Shape, ZPole, a0_of, check_shape


@dataclass(frozen=True)
class Model:
    """Shape, detector and background of a measurement.

    Acceptance, efficiency and background refer to the variables that you pass to an
    estimator: (cos θ, C), or C·cos θ alone, for which functions are called with charge +1.

    Parameters
    ----------
    shape
        The functions f and g; see `zfit_afb.shapes`.
    acceptance
        Lowest and highest cosine. Events beyond are cut and counted.
    efficiency
        A function of ``(cos_theta, charge)`` on NumPy arrays, a histogram of efficiencies
        in cos θ or (cos θ, charge), or a `PolynomialEfficiency`.
    min_efficiency
        Regions of lower efficiency count as outside the acceptance.
    background
        A `Background`.

    Raises
    ------
    TypeError
        If ``shape``, ``efficiency`` or ``background`` is not of a kind listed above.
    ValueError
        If the acceptance is no range within -1 to 1, or ``min_efficiency`` is negative or comes
        without an efficiency.

    Examples
    --------
    >>> model = afb.Model(acceptance=(-0.9, 0.9), background=afb.Background(0.95))
    >>> model.physical_range
    (-0.75, 0.75)
    """

    shape: Shape = field(default_factory=ZPole)
    _: KW_ONLY
    acceptance: tuple[float, float] = (-1.0, 1.0)
    efficiency: Any = None
    min_efficiency: float = 0.0
    background: Background | None = None

    def __post_init__(self) -> None:
        check_shape(self.shape)
        if not isinstance(self.background, Background | None):
            raise TypeError(f"background must be a Background, not {self.background!r}")
        object.__setattr__(self, "acceptance", checked_acceptance(self.acceptance))
        object.__setattr__(self, "efficiency", as_function("efficiency", self.efficiency))
        if not (is_number(self.min_efficiency) and 0 <= self.min_efficiency < np.inf):
            raise ValueError(f"min_efficiency must not be negative, but is {self.min_efficiency!r}")
        if self.min_efficiency and self.efficiency is None:
            raise ValueError("min_efficiency needs an efficiency to compare with")
        density = density_of(self, signed=True)
        if density.functions and not self._has_parameters:
            # Find a negative efficiency now. Charge -1 may never be asked for, so leave it.
            density.check_functions()

    @property
    def physical_range(self) -> tuple[float, float]:
        """The asymmetries for which the angular distribution is nowhere negative."""
        return -self.shape.max_asymmetry, self.shape.max_asymmetry

    @cached_property
    def _has_parameters(self) -> bool:
        a0 = a0_of(self.shape)
        values = [] if a0 is None else [a0]
        if isinstance(self.efficiency, PolynomialEfficiency):
            values += [*self.efficiency.coefficients, *self.efficiency.charge_coefficients]
        return not all(map(is_number, values))

    @cached_property
    def _densities(self) -> dict[bool, Density]:
        return {signed: self._density(signed) for signed in (True, False)}

    def _density(self, signed: bool) -> Density:
        background = self.background or Background(1.0)
        return Density(
            shape=self.shape,
            acceptance=self.acceptance,
            efficiency=self.efficiency,
            min_efficiency=self.min_efficiency,
            background_density=background.density,
            purity=background.purity,
            purity_error=background.purity_error,
            signed=signed,
        )

    def __getstate__(self) -> dict[str, object]:
        # Leave the cached integrals behind.
        return {item.name: getattr(self, item.name) for item in fields(self)}


def density_of(model: Model, *, signed: bool) -> Density:
    """Return a model's density in C·cos θ if ``signed``, and else in (cos θ, C)."""
    return model._densities[signed]


@cache
def _default_model() -> Model:
    return Model()


def fixed_model(model: Model | None) -> Model:
    """Return the model, or the default one, after checking that it holds only numbers."""
    if model is None:
        return _default_model()
    if not isinstance(model, Model):
        raise TypeError(f"model must be a Model, such as Model(shape), not {model!r}")
    if model._has_parameters:
        raise ValueError(
            "this model holds zfit parameters, which only a PDF can float: put numbers in "
            "their place, or fit zfit_afb.pdf.from_model(...) yourself"
        )
    return model


def check_physical(asymmetry: float, model: Model) -> None:
    """Refuse a true asymmetry that would make the density negative."""
    limit = model.shape.max_asymmetry
    if not (is_number(asymmetry) and abs(asymmetry) <= limit):
        raise ValueError(
            f"asymmetry must lie between {-limit:.6g} and {limit:.6g}, where the density is "
            f"positive, not {asymmetry!r}"
        )
