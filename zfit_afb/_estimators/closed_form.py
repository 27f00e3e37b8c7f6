"""The estimators in closed form."""

from functools import cached_property
from typing import Any, Literal, cast

from .._input import arguments
from .._input.arguments import Binning
from .._input.inputs import Input
from .._input.simulation import Simulation
from .._methods import METHODS
from .._model.common import Column, Invalid, check_choice, overrides, require
from .._model.model import Model
from .._results.binned import BinnedResult
from .._results.finish import finish
from .._results.result import Result
from .._routes.asymmetry import AsymmetryRoute
from .._routes.simulated import refuse_simulation
from .._routes.simulated_asymmetry import SimulatedAsymmetryRoute
from .._summaries.stored import Stored
from .._summaries.summary import AnySummary, BinnedSummary, Summary, as_summary
from .base import Estimator, bin_limit

ERRORS = ("sandwich", "analytic")


class ClosedFormEstimator(Estimator):
    """Base of the estimators that need only sums over the events."""

    _takes_variations = True
    _errors = "sandwich"
    _backend = "auto"
    _simulation: Simulation | None = None

    def summarize(
        self,
        cos_theta: Column,
        charge: Column = None,
        *,
        weights: Column = None,
        dilution: Column = None,
        a0: Column = None,
        invalid: Invalid = "raise",
    ) -> Summary:
        """Reduce events to a `Summary` that can be merged and saved. Arguments as in `estimate`.

        Returns
        -------
        Summary
            Sums of a fixed size, which add with ``+``.

        Raises
        ------
        TypeError
            If a subclass overrides `estimate` but not this method.
        ValueError
            For bad input, or if the estimator has a simulation.
        """
        data = arguments.of_asymmetry(
            cos_theta, charge, weights=weights, dilution=dilution, a0=a0, invalid=invalid
        )
        return cast(Summary, self._summary("summarize", data))

    def summarize_binned(
        self,
        cos_theta: Column,
        charge: Column = None,
        *,
        by: Column,
        axes: object = None,
        weights: Column = None,
        dilution: Column = None,
        a0: Column = None,
        invalid: Invalid = "raise",
    ) -> BinnedSummary:
        """Reduce events to a `BinnedSummary`. Arguments as in `estimate_binned`.

        Returns
        -------
        BinnedSummary
            Sums of a fixed size for each bin, which add with ``+``.

        Raises
        ------
        TypeError
            If a subclass overrides `estimate` but not this method.
        ValueError
            For bad input, or if the estimator has a simulation.
        """
        scan = Binning(by, axes, bin_limit(self))
        data = arguments.of_asymmetry(
            cos_theta, charge, weights=weights, dilution=dilution, a0=a0, invalid=invalid, scan=scan
        )
        return cast(BinnedSummary, self._summary("summarize_binned", data))

    @cached_property
    def _route(self) -> AsymmetryRoute | SimulatedAsymmetryRoute:
        if self._simulation is not None:
            return SimulatedAsymmetryRoute(self._model, self._simulation, self._backend)
        return AsymmetryRoute(self._model, self._method, self._errors, self._backend)

    def _estimate(self, data: Input) -> Result:
        return cast(Result, finish(self._route.solve(data)))

    def _scan(self, data: Input) -> BinnedResult:
        if overrides(self, Estimator, "estimate"):
            refuse_simulation(self._simulation, "a scan through an overridden estimate")
            return super()._scan(data)
        return cast(BinnedResult, finish(self._route.solve(data)))

    def _summary(self, call: str, data: Input) -> AnySummary:
        refuse_simulation(self._simulation, "a summary")
        own = overrides(self, Estimator, "estimate", call.replace("summarize", "estimate"))
        if own and not overrides(self, ClosedFormEstimator, call):
            raise TypeError(
                f"a summary would not go through the estimate of {type(self).__name__}; override "
                f"{call} too, if only to call the inherited one"
            )
        assert isinstance(self._route, AsymmetryRoute)
        return as_summary(Stored.of_asymmetry(self._route, data))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_route"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_recipe" in state:  # from version 0.1.0
            self._method, self._errors, self._backend, *_ = state["_recipe"]
        old = ("_recipe", "_direct_recipe", "_context")
        vars(self).update({name: value for name, value in state.items() if name not in old})


def simulation_of(estimator: Estimator) -> Simulation | None:
    """Return the simulation of an estimator that has one."""
    return estimator._simulation if isinstance(estimator, ClosedFormEstimator) else None


def route_of(estimator: Estimator) -> AsymmetryRoute | SimulatedAsymmetryRoute | None:
    """Return what stands for an estimator, or ``None`` if it must see the events itself."""
    if not isinstance(estimator, ClosedFormEstimator):
        return None
    calls = ["estimate", "estimate_binned"]
    if estimator._simulation is None:
        calls += ["summarize", "summarize_binned"]
    return None if overrides(estimator, ClosedFormEstimator, *calls) else estimator._route


class MomentsEstimator(ClosedFormEstimator):
    """Brümmer's optimal method of moments.

    Parameters
    ----------
    model
        By default, the Z shape with a perfect detector.
    method
        With ``u = C * g / f`` for each event, ``"linear"`` is ``Σu / Σu²``, and ``"corrected"``
        adds the next order in A². ``"exact"`` solves ``Σ u / (1 + A * u) = 0``, and equals the
        likelihood fit; choose it for ``|A|`` above 0.5, unless weights are negative.
    errors
        ``"sandwich"`` takes the error from the events' own scatter, and holds for any A, weights
        and model. ``"analytic"`` is the paper's formula, for small A and unit weights.
    backend
        ``"auto"`` turns to numba, if installed, once a process has seen enough events to repay
        loading it. ``"numpy"`` never does, and ``"numba"`` does wherever it has a kernel.
    simulation
        A `Simulation` of the detector. The model then gives the shape and an acceptance only.

    Raises
    ------
    ImportError
        If ``backend="numba"``, and numba is not installed.
    ValueError
        For an unknown option, a model that holds zfit parameters, or a simulation with other than
        the default ``method`` and ``errors``.

    Examples
    --------
    >>> events = afb.generate(0.1, 100_000, rng=1)
    >>> result = afb.MomentsEstimator().estimate(events.cos_theta, events.charge)
    >>> abs(result.value - 0.1) < 3 * result.error
    True
    """

    def __init__(
        self,
        model: Model | None = None,
        *,
        method: Literal["linear", "corrected", "exact"] = "linear",
        errors: Literal["sandwich", "analytic"] = "sandwich",
        backend: Literal["auto", "numpy", "numba"] = "auto",
        simulation: Simulation | None = None,
    ) -> None:
        super().__init__(model)
        check_choice("method", method, [name for name in METHODS if name not in OWN_CLASS])
        check_choice("errors", errors, ERRORS)
        check_choice("backend", backend, ("auto", "numpy", "numba"))
        if backend == "numba":
            require("numba", "numba")
        if errors == "analytic" and not METHODS[method].has_analytic_error:
            raise ValueError(f"the paper gives {method} no error; use errors='sandwich'")
        self._method = method
        self._errors = errors
        self._backend = backend
        if simulation is not None:
            if (method, errors) != ("linear", "sandwich"):
                raise ValueError("a simulation works with method='linear' and errors='sandwich'")
            self._simulation = simulation
            self._route = SimulatedAsymmetryRoute(self._model, simulation, backend)


class CountingEstimator(ClosedFormEstimator):
    """Forward minus backward events over their sum, scaled to full acceptance.

    Unlike the moments, it needs the model to state every cut and efficiency, even ones too.

    Examples
    --------
    >>> print(afb.CountingEstimator().estimate([0.5] * 60 + [-0.5] * 40))
    0.20 ± 0.10
    """

    _method = "counting"


class AngularWeightEstimator(ClosedFormEstimator):
    """Bodek's angular event weights (arXiv:0911.2850), as CMS uses them.

    It needs a model that is even in C·cos θ.

    Examples
    --------
    >>> print(afb.AngularWeightEstimator().estimate([0.5] * 60 + [-0.5] * 40))
    0.19 ± 0.09
    """

    _method = "angular"


OWN_CLASS = {"counting": CountingEstimator, "angular": AngularWeightEstimator}
