"""The public minimizer: the steps of the moments, with Minuit for where they fail."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import zfit
from zfit.core.loss import BaseLoss
from zfit.minimize import EDM, BaseMinimizer, minimize_supports
from zfit.minimizers.strategy import FailMinimizeNaN
from zfit.result import FitResult

from ..._model.common import Array, UnphysicalWarning, warn
from .binding import constant_of, likelihood_of, limits_of, tolerance_scale
from .result import MomentsResult
from .splitting import forget, has_events
from .steps import FLAT, NOT_FINITE, Descent, Outcome

_MAX_STEPS = 60
#: Faults that Minuit may pass over, with what they mean if they are still there at its minimum.
_DOUBTS = {
    FLAT: "the loss is flat in some direction, so that some values and errors mean nothing. Fix "
    "a parameter that does nothing, or the same as another",
    NOT_FINITE: "the model's density is 0 at some events, which the fit has ignored. Give the "
    "model a part that describes them, or narrow its range",
}


class MomentsMinimizer(BaseMinimizer):
    """A zfit minimizer that finds the maximum of any likelihood by optimal moments.

    It weights each event with ``h = (∂λ/∂θ)/λ`` for each parameter θ, where λ is the model's rate,
    and solves for all parameters at once. A handful of such steps reach the maximum, which the true
    second derivatives then confirm. If they do not, Minuit takes over from the best point.

    The result is zfit's ``FitResult``. Its ``hesse()`` and ``covariance()`` come from the true
    second derivatives, corrected for weights. ``hesse(method="approx")`` gives the closed-form
    errors, which need a model that fits. ``info["steps"]`` counts the steps, and
    ``info["fallback"]`` says why Minuit took over, or is ``None``.

    Parameters
    ----------
    tol
        How far the loss may be above its minimum. That is ``sqrt(2 * tol)`` standard deviations.
    fallback
        If false, Minuit never takes over. A fit that would need it is not valid, and its
        ``message`` says why.
    verbosity, criterion, strategy, name
        As for any zfit minimizer.
    maxiter
        The most steps before Minuit takes over; 60 by default.

    Raises
    ------
    ValueError
        In ``minimize``, if ``fallback`` is false and the loss is no likelihood, such as a χ².

    Examples
    --------
    >>> import zfit
    >>> obs, asymmetry = zfit.Space("cos_theta", -1, 1), zfit.Parameter("asymmetry", 0)
    >>> data = zfit.Data(afb.generate(0.1, 10_000, rng=1, signed=True).cos_theta, obs=obs)
    >>> loss = zfit.loss.UnbinnedNLL(afb.pdf.ForwardBackward(asymmetry, obs), data)
    >>> fit = afb.fit.MomentsMinimizer().minimize(loss)
    >>> print(f"{fit.params[asymmetry]['value']:.2f} ± {fit.hesse()[asymmetry]['error']:.2f}")
    0.09 ± 0.01
    """

    def __init__(
        self,
        tol: float | None = 1e-4,
        *,
        fallback: bool = True,
        verbosity: int | None = None,
        maxiter: int | str | None = None,
        criterion: type | None = None,
        strategy: type | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(
            tol=1e-4 if tol is None else tol,
            verbosity=verbosity,
            criterion=criterion,
            strategy=strategy,
            maxiter=_MAX_STEPS if maxiter in (None, "auto") else maxiter,
            name=name,
        )
        self.fallback = fallback

    @minimize_supports(init=True)
    def _minimize(
        self, loss: BaseLoss, params: list[zfit.Parameter], init: FitResult | None
    ) -> FitResult:
        # zfit has already set the parameters to the values of `init`.
        start = np.array([float(parameter.value()) for parameter in params])
        try:
            return self._fit(loss, params, start)
        except BaseException:
            _assign(params, start)
            raise

    def _fit(self, loss: BaseLoss, params: list[zfit.Parameter], start: Array) -> FitResult:
        if not has_events(loss):
            reason = f"this {type(loss).__name__} is no likelihood of events or of bin contents"
            if not self.fallback:
                raise ValueError(f"{reason}, so it has no moments; allow the fallback to Minuit")
            return self._by_minuit(
                loss, params, start, Outcome(start, math.nan, 0, reason), self.tol
            )
        low, high = limits_of(params)
        for _ in range(2):
            likelihood = likelihood_of(loss, params)
            tolerance = self.tol * tolerance_scale(likelihood)
            descent = Descent(likelihood, low, high, tolerance)
            with _searching():
                outcome = descent.run(start, self.maxiter)
            if self.verbosity > 5:
                print(f"{self.name}: {outcome.failure or 'converged'} after {outcome.steps} steps")
            if outcome.failure:
                break
            result = self._result(loss, params, outcome)
            if _is_zfits_loss(outcome.loss, result, tolerance):
                if type(result.criterion) is EDM or result.criterion.converged(result):
                    return result
                outcome = outcome._replace(failure=f"{result.criterion} was not met")
                break
            # Something that is compiled into our graphs or zfit's may have changed. So both are
            # made anew, for one more try.
            forget(loss)
            reason = "the model's factors do not give its loss"
            outcome = Outcome(start, math.nan, outcome.steps, reason)
        if not self.fallback:
            return self._result(loss, params, outcome)
        result = self._by_minuit(loss, params, start, outcome, tolerance)
        if result.valid and outcome.failure in _DOUBTS:
            _warn_if_in_doubt(descent, result)
        return result

    def _result(self, loss: BaseLoss, params: list[zfit.Parameter], outcome: Outcome) -> FitResult:
        _assign(params, outcome.x)
        criterion = self.create_criterion(loss, params)
        criterion.last_value = outcome.distance
        arguments: dict[str, Any] = {
            "loss": loss,
            "params": dict(zip(params, outcome.x.tolist(), strict=True)),
            "minimizer": self.copy(),
            "valid": not outcome.failure,
            "converged": not outcome.failure,
            "message": outcome.failure,
            "edm": outcome.distance,
            # The profile errors measure from this, and with the same offset.
            "fminopt": float(loss.value(full=False)),
            "criterion": criterion,
            "niter": outcome.steps,
            "info": {"steps": outcome.steps, "niter": outcome.steps, "fallback": None},
        }
        if outcome.failure or outcome.sums is None or outcome.held is None:
            return FitResult(**arguments)
        return MomentsResult(outcome.sums, outcome.held, **arguments)

    def _by_minuit(
        self,
        loss: BaseLoss,
        params: list[zfit.Parameter],
        start: Array,
        outcome: Outcome,
        tolerance: float,
    ) -> FitResult:
        """Let Minuit go on from the best point; and if that leads nowhere, start as it would."""

        def attempt(origin: Array, mode: int) -> FitResult | None:
            _assign(params, origin)
            minuit = zfit.minimize.Minuit(
                tol=tolerance,
                mode=mode,
                verbosity=self.verbosity,
                criterion=self.criterion,
                strategy=self._strategy,
            )
            with suppress(FailMinimizeNaN), _searching():
                return minuit.minimize(loss, params)
            return None

        # Minuit's default mode trusts its estimate of the Hessian, and may stop short of a
        # minimum that was too hard for the moments.
        result = attempt(outcome.x, mode=2)
        if not _has_succeeded(result):
            again = attempt(start, mode=1)
            if result is None or again is None:
                result = result or again
            elif _has_succeeded(again):
                if (rise := again.fminopt - result.fminopt) > loss.errordef:
                    warn(
                        f"this fit has ended in a local minimum. The loss is lower by {rise:.3g} "
                        "at a point where no fit converged, and may fall without end; fix or "
                        "limit some parameters"
                    )
                result = again
        if result is None:
            failure = f"{outcome.failure}, and Minuit found no finite loss"
            result = self._result(loss, params, outcome._replace(failure=failure))
        else:
            _assign(params, list(result.values))
            loss.value()  # A PDF that has ended beyond its physical limit warns here.
        result.info.update(steps=outcome.steps, fallback=outcome.failure)
        return result


def _warn_if_in_doubt(descent: Descent, result: FitResult) -> None:
    values = np.array(result.values)
    with _searching():
        failure = descent.run(values, max_steps=5).failure
    _assign(list(result.params), values)
    if failure in _DOUBTS:
        warn(f"Minuit calls this fit valid, but {_DOUBTS[failure]}")


def _has_succeeded(result: FitResult | None) -> bool:
    return result is not None and (result.valid or (result.converged and result.params_at_limit))


def _is_zfits_loss(ours: float, result: FitResult, tolerance: float) -> bool:
    """Whether our value at the minimum is the one that zfit has taken for the result."""
    if math.isnan(result.fmin):  # log n! is NaN for a bin with a negative content.
        return math.isfinite(result.fminopt)
    gap = abs(result.fmin - constant_of(result.loss) - ours)
    return bool(gap < 0.01 * tolerance + 1e-11 * abs(ours))


def _assign(parameters: Sequence[zfit.Parameter], values: Sequence[float] | Array) -> None:
    for parameter, value in zip(parameters, values, strict=True):
        parameter.assign(value)


@contextmanager
def _searching() -> Iterator[None]:
    """A trial point may lie anywhere, so only the last one should warn."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", UnphysicalWarning)
        yield
