"""The result of the moments: zfit's, with errors from the sums of the last step."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from zfit.minimizers.errors import WeightCorr, matrix_to_dict
from zfit.result import FitResult

from ..._model.common import Array, Mask
from ..patches import has_floating_summary
from .likelihood import Sums

_TRUE_HESSIAN = "moments_hesse"


def covariance_of(matrix: Array, gradient: Array, held: Mask, spread: Array | None) -> Array:
    """Return a matrix's inverse; or, for weighted events, their ``spread`` between two inverses.

    As in Minuit, a parameter that presses against a limit counts as fixed for the others. Its own
    error is the distance over which the loss rises by 1/2.
    """
    free = np.ix_(~held, ~held)
    covariance = np.zeros_like(matrix)
    covariance[free] = np.linalg.inv(matrix[free])
    if spread is not None:
        covariance = covariance @ spread @ covariance
    # The root of |slope| d + curvature d²/2 = 1/2
    slope = abs(gradient[held])
    covariance[held, held] = (slope + np.sqrt(slope**2 + abs(matrix[held, held]))) ** -2
    return covariance


class MomentsResult(FitResult):
    """A ``FitResult`` that needs no further evaluation of the loss for its covariance."""

    _default_hesse = _TRUE_HESSIAN
    #: Whether ``spread`` holds a summary's curved valley, whose bend is no part of a variance.
    _is_bent = False

    def __init__(self, sums: Sums, held: Mask, **arguments: Any) -> None:
        closed_form = covariance_of(sums.moments, sums.gradient, held, None)
        super().__init__(
            approx={"inv_hessian": closed_form, "gradient": sums.gradient * ~held}, **arguments
        )
        # Only arrays, so that a stored result names no class of ours but this one.
        self._matrices = {_TRUE_HESSIAN: sums.hessian, "approx": sums.moments}
        self._gradient = sums.gradient
        self._spread = sums.spread if self.loss.is_weighted else None
        self._held = held
        self._is_bent = self.loss.is_weighted and has_floating_summary(self.loss)

    @contextmanager
    def _input_check_reset_params(self, params: Any) -> Iterator[list[Any]]:
        # zfit restores all parameters after each call, which takes a good part of a fit's time.
        # Here only `with self` moves them, and that restores them itself.
        yield self._input_check_params(params)

    def _covariance(self, method: Any, *, weightcorr: WeightCorr | None = None) -> Any:
        if method in self._matrices:
            # In these two cases `patches` corrects the plain covariance.
            plain = weightcorr is WeightCorr.FALSE
            later = not plain and (weightcorr is WeightCorr.SUMW2 or self._is_bent)
            spread = None if plain or later else self._spread
            matrix = covariance_of(self._matrices[method], self._gradient, self._held, spread)
            found = matrix_to_dict(list(self.params), matrix)
            if not later:
                return found

            def method(**_: object) -> Any:
                return found

        # zfit's own methods and corrections start from the parameters' present values.
        with self:
            return super()._covariance(method, weightcorr=weightcorr)

    def errors(self, *arguments: Any, **options: Any) -> Any:
        """Return the profile errors as zfit does, wherever the parameters have moved since."""
        with self:
            return super().errors(*arguments, **options)
