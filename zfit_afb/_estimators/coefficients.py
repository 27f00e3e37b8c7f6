"""The estimator for all coefficients of a basis."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, cast

import numpy as np

from .. import _systems
from .._input import arguments
from .._input.arguments import Binning
from .._input.binning import BinLimit
from .._input.inputs import Input
from .._input.simulation import Simulation
from .._input.varied.variation import Variation
from .._model import bases
from .._model.common import Column, Invalid, check_choice, is_number, overrides
from .._model.region import Region
from .._results.coefficients import BinnedCoefficientResult, CoefficientResult, announce_any
from .._results.finish import finish
from .._routes.coefficients import CoefficientRoute
from .._routes.simulated import refuse_simulation
from .._routes.simulated_coefficients import SimulatedCoefficientRoute
from .._summaries.coefficients import summarize
from .._summaries.stored import Stored
from .._summaries.summary import CoefficientSummary, as_summary
from .._systems.family import Family

#: A summary takes up to 0.3 MB a bin.
MAX_BINS = 1_000


class CoefficientEstimator:
    """Measure all coefficients of a basis at once, with their covariance.

    Unlike a single asymmetry, they need every cut and efficiency declared, even ones too.

    Parameters
    ----------
    basis
        One of `zfit_afb.bases`.
    method
        ``"optimal"`` is as precise as a likelihood fit, and more so in small samples. ``"plain"``
        gives the usual orthogonal moments, and ``"exact"`` the likelihood's maximum.
    fixed
        Coefficients to hold at a value, by name.
    acceptance
        Lowest and highest value of some angles, as in ``{"cos_theta": (-0.9, 0.9)}``, or a list
        with an entry for each angle. Events beyond are cut and counted.
    efficiency
        A function of the angles on NumPy arrays, or a histogram with an axis for each.
    simulation
        A `Simulation`, in place of an efficiency.

    Raises
    ------
    TypeError
        If ``basis`` is not one of `zfit_afb.bases`.
    ValueError
        For an unknown method, or a name in ``fixed`` or ``acceptance`` that the basis lacks.

    Examples
    --------
    >>> basis = afb.bases.Polar()
    >>> events = afb.generate({"A_FB": 0.1, "A0": 1.2}, 10_000, basis, rng=1)
    >>> result = afb.CoefficientEstimator(basis).estimate(*events.angles)
    >>> abs(result["A0"].value - 1.2) < 3 * result["A0"].error
    True
    """

    def __init__(
        self,
        basis: bases.Basis,
        *,
        method: Literal["plain", "optimal", "exact"] = "optimal",
        fixed: Mapping[str, float] | None = None,
        acceptance: Any = None,
        efficiency: Any = None,
        simulation: Simulation | None = None,
    ) -> None:
        check_choice("method", method, _systems.METHODS)
        region = Region.of(basis, acceptance, efficiency)
        bases.vector_of(basis, {} if fixed is None else fixed, "fixed")
        self._set_up(region, dict(fixed or {}), method, simulation)

    def _set_up(
        self, region: Region, fixed: dict[str, float], method: str, simulation: Simulation | None
    ) -> None:
        self._formula = CoefficientRoute(region, Family(region.basis, fixed), method)
        self._simulation = simulation
        self._route: CoefficientRoute | SimulatedCoefficientRoute = self._formula
        if simulation is not None:
            self._route = SimulatedCoefficientRoute(self._formula, simulation)

    @property
    def basis(self) -> bases.Basis:
        """The basis whose coefficients it measures."""
        return self._formula.region.basis

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._formula.method}, {self.basis}>"

    def estimate(
        self,
        *angles: Column,
        weights: Column = None,
        invalid: Invalid = "raise",
        variations: Mapping[str, Variation] | None = None,
    ) -> CoefficientResult:
        """Measure the coefficients.

        Parameters
        ----------
        angles
            One array for each of the basis's angles, in its order; or a ``zfit.Data`` or a
            histogram with all.
        weights, invalid
            As in `Estimator.estimate`.
        variations
            Likewise. An angle is an input by its name in the basis, and all as ``angles``.

        Returns
        -------
        CoefficientResult
            The coefficients with their covariance.

        Raises
        ------
        ValueError
            For an angle that is missing or beyond its range, or if no events are left.
        """
        data = arguments.of_basis(self.basis, angles, weights, invalid)
        data = arguments.varied(data, variations, list(self.basis.ranges))
        return cast(CoefficientResult, announce_any(finish(self._route.solve(data))))

    def estimate_binned(
        self,
        *angles: Column,
        by: Column,
        axes: object = None,
        weights: Column = None,
        invalid: Invalid = "raise",
        variations: Mapping[str, Variation] | None = None,
    ) -> BinnedCoefficientResult:
        """Measure the coefficients in up to 1000 bins of other variables.

        ``by`` and ``axes`` are as in `Estimator.estimate_binned`.

        Returns
        -------
        BinnedCoefficientResult
            A `CoefficientResult` for each bin.

        Raises
        ------
        ValueError
            For bad input, as in `estimate`, or too many bins.
        """
        refuse_overrides(self, "estimate_binned")
        scan = Binning(by, axes, bin_limit(self))
        data = arguments.of_basis(self.basis, angles, weights, invalid, scan)
        data = arguments.varied(data, variations, list(self.basis.ranges))
        return cast(BinnedCoefficientResult, announce_any(finish(self._route.solve(data))))

    def summarize(
        self, *angles: Column, weights: Column = None, invalid: Invalid = "raise"
    ) -> CoefficientSummary:
        """Reduce events to a summary that can be merged and saved. Arguments as in `estimate`.

        For ``optimal`` and ``exact`` it holds a fine histogram, which costs up to 2% in precision.

        Returns
        -------
        CoefficientSummary
            Sums of a fixed size, which add with ``+``.

        Raises
        ------
        ValueError
            For bad input, or if the estimator has a simulation.
        """
        refuse_overrides(self, "summarize")
        return summary_of(self, arguments.of_basis(self.basis, angles, weights, invalid))

    def summarize_binned(
        self,
        *angles: Column,
        by: Column,
        axes: object = None,
        weights: Column = None,
        invalid: Invalid = "raise",
    ) -> CoefficientSummary:
        """Reduce events to a summary of each bin. Arguments as in `estimate_binned`.

        Returns
        -------
        CoefficientSummary
            Sums of a fixed size for each bin, which add with ``+``.

        Raises
        ------
        ValueError
            For bad input, or if the estimator has a simulation.
        """
        refuse_overrides(self, "summarize_binned")
        scan = Binning(by, axes, bin_limit(self))
        return summary_of(self, arguments.of_basis(self.basis, angles, weights, invalid, scan))

    def forecast(self, coefficients: Mapping[str, float], n_events: float) -> CoefficientResult:
        """Return the result that a large sample would give on average, scaled to so many events.

        With ``method="exact"`` its errors are the Cramér-Rao bound.

        Parameters
        ----------
        coefficients
            The true values by name. One that is not named is at its fixed value, or else 0.
        n_events
            The number of detected events.

        Returns
        -------
        CoefficientResult
            The given coefficients, with the covariance to expect.

        Raises
        ------
        ValueError
            If ``n_events`` is not positive, or the estimator has a simulation.

        Examples
        --------
        >>> estimator = afb.CoefficientEstimator(afb.bases.Polar(), fixed={"A0": 0})
        >>> print(estimator.forecast({"A_FB": 0.0}, 10_000)["A_FB"])
        0.000 ± 0.009
        """
        if not (is_number(n_events) and 0 < n_events < np.inf):
            raise ValueError(f"n_events must be a positive number, not {n_events!r}")
        refuse_simulation(self._simulation, "a forecast")
        return cast(CoefficientResult, finish(self._formula.forecast(coefficients, n_events)))

    def __getstate__(self) -> dict[str, object]:
        region = self._formula.region
        ours = ("_formula", "_route", "_simulation")
        given = {
            "basis": region.basis,
            "method": self._formula.method,
            "fixed": self._formula.family.fixed,
            "acceptance": region.limits,
            "efficiency": region.efficiency,
            "simulation": self._simulation,
        }
        return {k: v for k, v in vars(self).items() if k not in ours} | {"_arguments": given}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_measurement" in state:  # Version 0.2.0 held all that it had worked out.
            old = state.pop("_measurement")
            self._set_up(old.region, old.family.fixed, old.method, state.pop("_simulation"))
        else:
            given = state.pop("_arguments")
            region = Region(given["basis"], given["acceptance"], given["efficiency"])
            self._set_up(region, given["fixed"], given["method"], given["simulation"])
        vars(self).update(state)


def route_of(estimator: CoefficientEstimator) -> CoefficientRoute | SimulatedCoefficientRoute:
    """Return what stands for an estimator."""
    return estimator._route


def formula_of(estimator: CoefficientEstimator) -> CoefficientRoute:
    """Return the family, the declared detector and the method behind an estimator."""
    return estimator._formula


def simulation_of(estimator: CoefficientEstimator) -> Simulation | None:
    """Return the simulation of an estimator that has one."""
    return estimator._simulation


def summary_of(estimator: CoefficientEstimator, data: Input) -> CoefficientSummary:
    """Reduce events to their summary."""
    refuse_simulation(estimator._simulation, "a summary")
    return cast(CoefficientSummary, as_summary(Stored(*summarize(estimator._formula, data))))


def refuse_overrides(estimator: CoefficientEstimator, call: str) -> None:
    """Refuse a call that would pass by an overridden ``estimate``, unless it is overridden too."""
    if overrides(estimator, CoefficientEstimator, "estimate") and not overrides(
        estimator, CoefficientEstimator, call
    ):
        raise TypeError(
            f"this would not go through the estimate of {type(estimator).__name__}; override "
            f"{call} too, if only to call the inherited one"
        )


def bin_limit(estimator: CoefficientEstimator) -> BinLimit:
    """Return how many bins a scan may have."""
    return BinLimit(estimator._formula.method, MAX_BINS)
