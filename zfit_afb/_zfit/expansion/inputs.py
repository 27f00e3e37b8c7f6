"""Checks of an expansion's arguments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import zfit

from ..._model.bases import Basis, angles_of, vector_of
from ..._model.common import Scalar, is_number, number_or_parameter
from ..._model.detector import PolynomialEfficiency
from ..._model.histograms import Efficiencies, Grid
from ..._model.region import Limits, Region
from ..._model.uhi.names import order_of_angles, variables_of


def checked_coefficients(basis: Basis, given: Mapping[str, Scalar]) -> dict[str, Scalar]:
    """Return a copy that holds only known names, with finite numbers or parameters."""
    vector_of(basis, dict.fromkeys(given, 0.0) if isinstance(given, Mapping) else given)
    return {name: number_or_parameter(name, value) for name, value in given.items()}


def in_basis_order(basis: Basis, obs: zfit.Space) -> tuple[str, ...]:
    """Return the name of the observable for each of the basis's angles."""
    angles = tuple(basis.ranges)
    if not isinstance(obs, zfit.Space) or not obs.has_limits or obs.n_obs != len(angles):
        raise ValueError(f"obs must be a zfit.Space with limits for {', '.join(angles)}: {obs!r}")
    variables = variables_of(obs)
    return tuple(obs.obs[i] for i in order_of_angles("obs", variables, angles_of(basis)))


def region_of(basis: Basis, names: Sequence[str], limits: Limits, efficiency: object) -> Region:
    """Return the region for observables with these names and limits."""
    acceptance = dict(zip(basis.ranges, limits, strict=True))
    try:
        Region.of(basis, acceptance)
    except ValueError:
        raise ValueError(
            f"the limits of obs and norm, {dict(zip(names, limits, strict=True))}, must lie within "
            f"{basis.ranges}, in that order"
        ) from None
    if isinstance(efficiency, PolynomialEfficiency):
        coefficients = (*efficiency.coefficients, *efficiency.charge_coefficients)
        if not all(map(is_number, coefficients)):
            raise ValueError("the efficiency of an Expansion cannot float; give it numbers")
    # A map's axes may also be named like the observables.
    contents = Efficiencies.of(efficiency)
    if contents:
        efficiency = Grid.of(contents, angles_of(basis), names)
    return Region.of(basis, acceptance, efficiency)
