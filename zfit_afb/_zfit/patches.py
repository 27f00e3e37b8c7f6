"""Corrections to how zfit 0.28 treats constraints. Importing this module puts them in place.

A purity that several parts of a loss share is constrained once, and a constraint keeps its
variance beside weighted data. No number changes unless a constraint or the minimizer is ours.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import NamedTuple

import numpy as np
import zfit
from zfit.constraint import SimpleConstraint
from zfit.core import loss as losses
from zfit.core.constraint import BaseConstraint
from zfit.core.loss import BaseLoss
from zfit.minimizers import errors, fitresult
from zfit.result import FitResult
from zfit.util.exception import ParamNameNotUniqueError

from .._model.common import warn
from .sandwich import Covariance, sandwich

_ATTRIBUTE = "_zfit_afb_mark"
_zfit_check_constraints = losses._constraint_check_convert
_zfit_init = BaseLoss.__init__
_zfit_add_constraints = BaseLoss._add_constraints


class Tangent(NamedTuple):
    """Where a summary's likelihood, a curved valley in (A, purity), is replaced by a straight one.

    Minuit is far more precise along a straight valley. But valleys that are not parallel cross,
    which would pull the purity and pin it; so each loss chooses the tangents of its summaries.
    """

    #: The summary's own estimate and its statistical error.
    value: float
    error: float
    #: The asymmetry at which the tangent is taken, or ``None`` for the curve itself.
    anchor: float | None
    remake: Callable[[float | None], SimpleConstraint]


@dataclass(frozen=True)
class Mark:
    """Says that a constraint is ours. dill stores it, and so imports this module on loading."""

    #: The value and the error, if it constrains a purity.
    purity: tuple[float, float] | None = None
    #: If it is a summary's likelihood with a floating purity.
    tangent: Tangent | None = None

    def put_on(self, constraint: BaseConstraint) -> BaseConstraint:
        """Mark a constraint, and return it."""
        setattr(constraint, _ATTRIBUTE, self)
        return constraint


def _mark_on(constraint: BaseConstraint) -> Mark:
    """Return a constraint's mark, or an empty one if it is not ours."""
    return getattr(constraint, _ATTRIBUTE, Mark())


def has_floating_summary(loss: BaseLoss) -> bool:
    """Whether the loss holds a summary's likelihood with a floating purity."""
    return any(_mark_on(constraint).tangent for constraint in _list_of(loss))


def _check_constraints(constraints: Iterable[BaseConstraint]) -> list[BaseConstraint]:
    """Stand in for the check that every loss runs on its list, and drop a purity's repeats."""
    kept: list[BaseConstraint] = []
    seen: dict[str, tuple[zfit.Parameter, list[tuple[float, float]]]] = {}
    for constraint in _zfit_check_constraints(constraints):
        if purity := _mark_on(constraint).purity:
            (parameter,) = constraint.params.values()
            first, known = seen.setdefault(parameter.name, (parameter, []))
            if first is not parameter:
                raise ParamNameNotUniqueError(
                    f"two parts of this loss each have their own parameter {parameter.name!r}. If "
                    "they share one purity, pass the same zfit.Parameter as purity= to both; if "
                    "not, pass parameters with different names"
                )
            if any(all(map(math.isclose, purity, other)) for other in known):
                continue
            known.append(purity)
        kept.append(constraint)
    for name, (_, known) in seen.items():
        if len(known) > 1:
            warn(
                f"the parameter {name!r} stands for different purities, "
                f"{' and '.join(f'{value:.9g} ± {error:.9g}' for value, error in known)}, which "
                "the fit takes for independent measurements of one number. Give the models the "
                "same Background, or give each its own purity= parameter"
            )
    return kept


def _list_of(loss: BaseLoss) -> list[BaseConstraint]:
    """Return zfit's own list of constraints, whatever a subclass has made of the property."""
    constraints: list[BaseConstraint] = BaseLoss.constraints.fget(loss)
    return constraints


def _add_constraints(loss: BaseLoss, constraints: Iterable[BaseConstraint]) -> list[BaseConstraint]:
    """Stand in for the method that extends a loss's list, and so passes its check by."""
    added: list[BaseConstraint] = _zfit_add_constraints(loss, constraints)
    _list_of(loss)[:] = _check_constraints(_list_of(loss))
    _align_tangents(loss)
    return added


@wraps(_zfit_init)
def _init(loss: BaseLoss, *arguments: object, **options: object) -> None:
    _zfit_init(loss, *arguments, **options)
    _align_tangents(loss)


def _independent(*things: zfit.Parameter | zfit.pdf.BasePDF) -> set[zfit.Parameter]:
    return {parameter for thing in things for parameter in thing.get_params(floating=None)}


def _mean_value(tangents: Iterable[Tangent]) -> float:
    """Return the mean of the summaries' own estimates, weighted by 1/σ²."""
    values, sigmas = np.array([(tangent.value, tangent.error) for tangent in tangents]).T
    weights = np.clip(np.nan_to_num(sigmas, nan=1.0), 1e-12, 1.0) ** -2
    return float(values @ (weights / weights.sum()))


def _align_tangents(loss: BaseLoss) -> None:
    """Make the summaries that share a purity follow it alike, and as the PDFs do."""
    # By purity and then by asymmetry: each summary's place in the list, with its tangent.
    groups: dict[zfit.Parameter, dict[zfit.Parameter, dict[int, Tangent]]] = {}
    for i, constraint in enumerate(_list_of(loss)):
        if tangent := _mark_on(constraint).tangent:
            group = groups.setdefault(constraint.params["purity"], {})
            group.setdefault(constraint.params["asymmetry"], {})[i] = tangent
    for purity, group in groups.items():
        uses = Counter(parameter for asymmetry in group for parameter in _independent(asymmetry))
        # Bins that a theory ties together have no common tangent that is known before the fit.
        tied = max(uses.values(), default=0) > 1
        curved = tied or _independent(purity) & _independent(*loss.model)
        for tangents in group.values():
            anchor = None if curved else _mean_value(tangents.values())
            for i, tangent in tangents.items():
                if tangent.anchor != anchor:
                    _list_of(loss)[i] = tangent.remake(anchor)


def _defined_here(thing: object) -> bool:
    return str(getattr(thing, "__module__", "")).partition(".")[0] == "zfit_afb"


def _is_ours(constraint: BaseConstraint) -> bool:
    # Older dill files hold no marks; there a summary's likelihood is known by its function.
    function = getattr(constraint, "_simple_func", None)
    return hasattr(constraint, _ATTRIBUTE) or _defined_here(function)


def _holds_our_pdf(pdf: zfit.pdf.BasePDF) -> bool:
    parts = getattr(pdf, "pdfs", ())
    return any(map(_defined_here, type(pdf).__mro__)) or any(map(_holds_our_pdf, parts))


def _covariance_with_weights(
    hinv: Callable[..., Covariance],
    result: FitResult,
    params: Sequence[zfit.Parameter],
    *,
    weightcorr: errors.WeightCorr | None = None,
) -> Covariance:
    """Stand in for zfit's function, which takes a constraint for one more event.

    An event adds its squared gradient to the middle of the sandwich. For a constraint that is 0
    at its own minimum, so its variance is lost; its Hessian belongs there.
    """
    loss = result.loss
    by_moments = "fallback" in result.info  # Only `MomentsMinimizer` puts that there.
    if any(by_moments or _is_ours(constraint) for constraint in loss.constraints):
        return sandwich(hinv, result, params, weightcorr)
    theirs: Covariance = errors.covariance_with_weights(hinv, result, params, weightcorr=weightcorr)
    if theirs and loss.constraints and any(map(_holds_our_pdf, loss.model)):
        right = sandwich(hinv, result, params, weightcorr)
        off = [p for p in params if right and abs(theirs[p, p] - right[p, p]) > 0.02 * right[p, p]]
        if off:
            found = (f"{p.name} ± {right[p, p] ** 0.5:.4g}" for p in off)
            warn(
                "with weighted data, zfit's hesse and covariance lose the variance of a constraint "
                f"that zfit_afb did not make, or that came from JSON. Use {', '.join(found)} "
                "(one standard deviation) in place of its errors"
            )
    return theirs


losses._constraint_check_convert = _check_constraints
BaseLoss.__init__ = _init
BaseLoss._add_constraints = _add_constraints
fitresult.covariance_with_weights = _covariance_with_weights
