"""The reference: an unbinned likelihood fit with zfit."""

from __future__ import annotations

import math
from typing import NamedTuple, cast

import numpy as np
import zfit
from zfit.exception import MaximumIterationReached
from zfit.minimizers.strategy import FailMinimizeNaN

from .._estimators.base import Estimator, shared_fits
from .._input.columns import Columns
from .._input.inputs import Arrays, Input
from .._input.passes import keeping
from .._input.screen import Screen
from .._model.common import Array, Operand, overrides
from .._model.density import Density
from .._model.model import Model
from .._results.finish import finish
from .._results.intervals import Evidence
from .._results.result import Result, purity_shift
from .._results.solution import Solution
from .._results.sources import SIMULATION, STATISTICAL, Source, error_of, purity_source
from .._routes.asymmetry import AsymmetryRoute, density_for
from . import seeding
from .assembly import Assembly, from_model
from .constraints import purity_parameter


class _Problem(NamedTuple):
    loss: zfit.loss.UnbinnedNLL
    #: The asymmetry and then, if it floats, the purity.
    parameters: list[zfit.Parameter]


class LikelihoodEstimator(Estimator):
    """An unbinned maximum-likelihood fit with zfit, started from the moments.

    The asymmetry is limited to the physical range, and a purity with an error floats under a
    Gaussian constraint. The result's ``fit_result`` is zfit's.

    Parameters
    ----------
    model
        By default, the Z shape with a perfect detector.
    minimizer
        Any zfit minimizer; `zfit_afb.fit.minimizer` by default.

    Examples
    --------
    >>> events = afb.generate(0.1, 2000, rng=1)
    >>> result = afb.LikelihoodEstimator().estimate(events.cos_theta, events.charge)
    >>> result.fit_result.valid
    True
    """

    __module__ = "zfit_afb"
    _method = "likelihood"

    def __init__(
        self, model: Model | None = None, *, minimizer: zfit.minimize.BaseMinimizer | None = None
    ) -> None:
        super().__init__(model)
        self._minimizer = seeding.minimizer() if minimizer is None else minimizer

    def _estimate(self, data: Input) -> Result:
        data = data.loaded()
        start = cast(Result, finish(AsymmetryRoute(self.model).solve(data)))
        solutions = AsymmetryRoute(self.model, "exact").solve(data)
        (solution,) = solutions.bins
        if isinstance(solution, Solution):
            solution = self._fitted(data, start, solution)
        return cast(Result, finish(solutions._replace(method=self._method, bins=[solution])))

    def _estimate_bin(self, data: Arrays) -> Result:
        own = overrides(self, Estimator, "estimate")
        return super()._estimate_bin(data) if own else self._estimate(data)

    def _fitted(self, data: Arrays, start: Result, exact: Solution) -> Solution:
        """Return the solution of ``exact``, with the fit's value and errors in place of its own."""
        (closed,) = exact.values
        density = density_for(self.model, data)
        events = _accepted(data, density)
        fit = self._set_up(density, events, closed.quantity.physical_range)
        asymmetry, *purity = fit.parameters
        start.seed(asymmetry)
        for parameter in purity:
            parameter.set_value(min(density.purity, 1 - density.purity_error / 10))
        fitted = self._minimize(fit)
        value = float(asymmetry.value())
        errors = None if fitted is None else _errors(fit, events, density.purity_error)
        statistical, shift = errors or (start.statistical_error, purity_shift(start))
        if "unstable" in exact.flags:
            statistical = error_of(closed.sources, STATISTICAL)
        flags = [flag for flag in exact.flags if flag != "no_root"]
        margin = min(value - float(asymmetry.lower), float(asymmetry.upper) - value)
        if margin < 0.02 * min(statistical, 1.0) or (fitted is not None and fitted.params_at_limit):
            flags.append("at_limit")
        elif fitted is None or errors is None or not fitted.valid:
            flags.append("fit_failed")
        sources = (
            Source.single(STATISTICAL, None, statistical),
            *[purity_source(shift)] * bool(density.purity_error),
            *(source for source in closed.sources if source.kind == SIMULATION),
        )
        found = closed._replace(value=value, sources=sources, physical=True)
        if density.purity_error and density.background_density:
            # The score test is for a fixed purity, from which the data may have pulled the fit.
            found = found._replace(evidence=Evidence())
        return exact._replace(values=(found,), flags=tuple(flags), fit_result=fitted)

    def _minimize(self, fit: _Problem) -> zfit.result.FitResult | None:
        try:
            fitted = self._minimizer.minimize(fit.loss, params=fit.parameters)
        except (FailMinimizeNaN, MaximumIterationReached):
            return None
        for parameter in fit.parameters:
            parameter.set_value(fitted.params[parameter]["value"], clip=True)
        return fitted

    def _set_up(self, density: Density, events: Columns, limits: tuple[float, float]) -> _Problem:
        if "dilution" in events or "a0" in events:
            return _conditional_fit(density, events, *limits)
        table = np.column_stack([events[n] for n in ("cos_theta", "charge") if n in events])
        kept = None if "weights" in events else shared_fits.get()
        if kept is not None and density in kept:
            fit: _Problem = kept[density]
            fit.loss.data[0].update_data(table, guarantee_limits=True)
            return fit
        obs = zfit.Space("cos_theta", *density.support)
        if not density.signed:
            obs = obs * zfit.Space("charge", -1, 1)
        asymmetry = zfit.Parameter("asymmetry", 0.0, *limits)
        built = from_model(self.model, asymmetry, obs)
        if kept is None:
            return _fit(built, _data(table, obs, events.get("weights")), asymmetry)
        data = zfit.data.SamplerData.from_sampler(
            sample_func=lambda n, params: table, n=len(table), obs=obs, guarantee_limits=True
        )
        fit = kept[density] = _fit(built, data, asymmetry)
        return fit


def _accepted(data: Arrays, density: Density) -> Columns:
    """Return the events to fit."""
    (kept,) = data.add_up(keeping(Screen.for_density(density))).sums
    assert kept is not None
    events = kept.events
    if "weights" in events:
        events = events.take(events["weights"] != 0)
        # On this scale the minimizer's tolerance and a constraint mean what they should.
        w = events["weights"]
        events["weights"] = w * (abs(w.sum()) / (w @ w) or 1.0)
    return events


def _data(table: Array, obs: zfit.Space, weights: Array | None) -> zfit.Data:
    # The events are cut already, and zfit must not drop any more.
    return zfit.Data(table, obs=obs, weights=weights, name="events", guarantee_limits=True)


def _fit(built: Assembly, data: zfit.Data, asymmetry: zfit.Parameter) -> _Problem:
    loss = zfit.loss.UnbinnedNLL(built.pdf, data, constraints=built.constraints)
    return _Problem(loss, [asymmetry, built.purity] if built.constraints else [asymmetry])


class _Conditional(zfit.pdf.BasePDF):
    """The density of each event's angle, given its own dilution and A0."""

    COLUMNS = ("even", "odd", "background", "gamma")

    @zfit.supports(norm=True)
    def _pdf(self, x: zfit.Data, norm: zfit.Space, params: dict[str, zfit.Parameter]) -> Operand:
        even, odd, background, gamma = (x[name] for name in self.COLUMNS)
        asymmetry = params["asymmetry"]
        purity = params["purity"]
        signal = (even + asymmetry * odd) / (1 + asymmetry * gamma)
        return purity * signal + (1 - purity) * background


def _conditional_fit(density: Density, events: Columns, low: float, high: float) -> _Problem:
    charge = events.get("charge", 1.0)
    dilution = events.get("dilution", 1.0)
    a0 = events.get("a0")
    even, odd, background = density.components(events["cos_theta"], charge, a0)
    odd = dilution * odd
    gamma = dilution * density.gamma(a0)
    # A large A0 narrows the range in which an event's density is positive.
    low = np.max(-even[odd > 0] / odd[odd > 0] * (1 - 1e-9), initial=low)
    high = np.min(-even[odd < 0] / odd[odd < 0] * (1 - 1e-9), initial=high)
    asymmetry = zfit.Parameter("asymmetry", 0.0, low, high)
    purity, constraints = purity_parameter(density.purity, density.purity_error, None)
    table = np.column_stack(np.broadcast_arrays(even, odd, background, gamma))
    reach = np.full(table.shape[1], abs(table).max() + 1)
    obs = zfit.Space(_Conditional.COLUMNS, limits=(-reach, reach))
    pdf = _Conditional(obs=obs, params={"asymmetry": asymmetry, "purity": purity})
    data = _data(table, obs, events.get("weights"))
    return _fit(Assembly(pdf, constraints, purity), data, asymmetry)


def _errors(fit: _Problem, events: Columns, purity_error: float) -> tuple[float, float] | None:
    """Return the statistical error and the purity's signed share, or ``None`` off a minimum.

    The sandwich is formed here, since ``hesse`` would rest on the minimizer's numerical Hessian.
    """
    hessian = np.reshape(fit.loss.hessian(fit.parameters, numgrad=False), (len(fit.parameters), -1))
    if not (np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 0):
        return None
    inverse = np.linalg.inv(hessian)
    spread = hessian
    if "weights" in events:
        scores = events["weights"] * np.array([_event_scores(fit, p) for p in fit.parameters])
        spread = scores @ scores.T
        if purity_error:
            spread[1, 1] += purity_error**-2
    covariance = inverse @ spread @ inverse
    shift = float(covariance[0, 1] / math.sqrt(covariance[1, 1])) if purity_error else 0.0
    variance = covariance[0, 0] - shift**2
    return (math.sqrt(variance), shift) if 0 < variance < math.inf else None


def _event_scores(fit: _Problem, parameter: zfit.Parameter) -> Array:
    """Return each event's d log p / d parameter. p is nearly linear, so a difference is exact."""
    pdf = fit.loss.model[0]
    data = fit.loss.data[0]
    value = float(parameter.value())
    low = max(value - 1e-5, float(parameter.lower))
    high = min(value + 1e-5, float(parameter.upper))
    below, above = (np.asarray(pdf.pdf(data, params={parameter: v})) for v in (low, high))
    return np.asarray((above - below) / (high - low) / pdf.pdf(data))
