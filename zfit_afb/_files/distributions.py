"""Histograms of the angles in files, to draw them beside a result."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._estimators.base import Estimator
from .._estimators.coefficients import CoefficientEstimator, formula_of
from .._input.columns import Columns
from .._input.passes import Pass
from .._input.screen import Screen
from .._model.region import Limits
from .._routes.asymmetry import density_for
from .._summaries.coefficients import Filled
from .events import Files

_BINS = 20


def _fill(names: list[str], limits: Limits, _: int, events: Columns) -> Filled:
    """Sum by angle, bin, charge and power of the weight."""
    w, charge = (
        events.get("weights", np.ones(events.size)),
        events.get("charge", np.ones(events.size)),
    )
    cells = [
        [
            np.histogram2d(events[name], charge, (_BINS, 2), (ends, (-2, 2)), weights=v)[0]
            for v in (w, w * w)
        ]
        for name, ends in zip(names, limits, strict=True)
    ]
    return Filled(*np.moveaxis(np.array(cells), 1, 0))


def histograms(events: Files, estimator: Estimator | CoefficientEstimator) -> Any:
    """Read the files once more, for the accepted events as `plot.distribution` takes them."""
    import hist

    signed = "charge" not in events.names
    if isinstance(estimator, CoefficientEstimator):
        screen = formula_of(estimator).view.screen
    else:
        screen = Screen.for_density(density_for(estimator.model, events))
    names = list(screen.limits)
    limits = tuple(screen.limits.values())
    (filled,) = events.add_up(Pass(screen, partial(_fill, names, limits), False)).sums
    charges = hist.axis.IntCategory([-1, 1], name="charge")
    assert isinstance(filled, Filled)
    each = [
        hist.Hist(hist.axis.Regular(_BINS, *ends, name=name), charges, storage="weight", data=cells)
        for name, ends, cells in zip(
            names, limits, np.stack([filled.w, filled.w2], axis=-1), strict=True
        )
    ]
    each = [histogram.project(0) if signed else histogram for histogram in each]
    return tuple(each) if isinstance(estimator, CoefficientEstimator) else each[0]
