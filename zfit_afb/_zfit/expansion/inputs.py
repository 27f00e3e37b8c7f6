"""Checks of an expansion's arguments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import zfit

from ..._model.bases import Basis, vector_of
from ..._model.common import Scalar, is_number, number_or_parameter
from ..._model.detector import PolynomialEfficiency
from ..._model.histograms import Efficiencies, Grid, axis_name
from ..._model.region import Limits, Region


def checked_coefficients(basis: Basis, given: Mapping[str, Scalar]) -> dict[str, Scalar]:
    """Return a copy that holds only known names, with finite numbers or parameters."""
    vector_of(basis, dict.fromkeys(given, 0.0) if isinstance(given, Mapping) else given)
    return {name: number_or_parameter(name, value) for name, value in given.items()}


def in_basis_order(basis: Basis, obs: zfit.Space) -> tuple[str, ...]:
    """Return the name of the observable for each of the basis's angles."""
    angles = tuple(basis.ranges)
    if not isinstance(obs, zfit.Space) or not obs.has_limits or obs.n_obs != len(angles):
        raise ValueError(f"obs must be a zfit.Space with limits for {', '.join(angles)}: {obs!r}")
    if set(obs.obs) == set(angles):
        return angles
    for name, angle in zip(obs.obs, angles, strict=True):
        # If a name contradicts its place, either reading would be a guess.
        if name in angles and name != angle:
            raise ValueError(
                f"obs has {name} in the place of {angle}; give the observables in the order "
                f"{', '.join(angles)}, or give all of them these names"
            )
    return tuple(obs.obs)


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
    if contents and set(map(axis_name, contents.axes)) == set(names):
        efficiency = Grid.of(contents, names)
    return Region.of(basis, acceptance, efficiency)
