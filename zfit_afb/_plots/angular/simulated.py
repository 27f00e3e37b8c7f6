"""A simulation, reweighted to a result, as the curve beside the data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..._estimators.any import AnyEstimator, route_of
from ..._model.region import Limits
from ..._results.result import Result, assumed_in, true_bins_of
from ..._routes.simulated import FROM_SIMULATION, SimulatedRoute
from .counted import Curve, Rulers


def is_from_simulation(result: Result) -> bool:
    """Whether a simulation has corrected it."""
    return assumed_in([result]).get("efficiency") == FROM_SIMULATION["efficiency"]


def simulated_curves(
    results: Sequence[Result], model: Any, rulers: Rulers, limits: Limits
) -> list[list[Curve]]:
    """Return one for each angle, by result. The results are bins of one estimate or scan."""
    route = route_of(model) if isinstance(model, AnyEstimator) else None
    if not isinstance(route, SimulatedRoute):
        raise ValueError(
            "this result was corrected by a Simulation, so only that describes the measured "
            "angles; pass the estimator that gave it as model="
        )
    kept = [true_bins for result in results if (true_bins := true_bins_of(result))]
    if len(kept) < len(results):
        raise ValueError(
            "this result does not say how to reweight its simulation, since it was combined, or "
            "stored by version 0.2.0; estimate again"
        )
    axes, x, _ = kept[0]
    sums = route.detector(limits, axes).as_data(x, rulers.fill_points)
    curves = []
    for each in kept:
        counted = rulers.counted(sums[each.number])
        total = counted[0].counts.sum() or 1.0
        curves.append(
            [Curve("simulation", c.counts / total, c.variances / total**2) for c in counted]
        )
    return curves
