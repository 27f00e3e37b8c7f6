"""A prediction for a scan, in any form, as values and errors in the scan's bins."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._input.binning import Axis
from .._model.common import Array
from .._model.histograms import edges_of, is_histogram
from .._results.binned import BinnedResult, axes_of
from .._results.coefficients import BinnedCoefficientResult


def by_coefficient(prediction: Any, result: BinnedCoefficientResult) -> dict[str, Any]:
    """Return the predictions for those coefficients that have one."""
    if prediction is None:
        return {}
    if is_histogram(prediction) and len(prediction.axes) == len(result.shape) + 1:
        prediction = {name: prediction[..., name] for name in prediction.axes[-1]}
    elif isinstance(prediction, BinnedCoefficientResult):
        prediction = {name: prediction[name] for name in prediction.names}
    elif not is_histogram(prediction) and np.shape(prediction) == result.values().shape:
        return dict(zip(result.names, np.moveaxis(prediction, -1, 0), strict=True))
    if not (isinstance(prediction, Mapping) and set(prediction) & set(result.names)):
        raise ValueError(
            f"prediction must be a scan of coefficients, a dict by {', '.join(result.names)}, or "
            f"an array of the shape {result.values().shape}"
        )
    return dict(prediction)


def in_bins_of(scan: BinnedResult, prediction: Any) -> tuple[Array, Array]:
    """Return values and errors in the shape of the scan. A flagged bin predicts nothing."""
    if isinstance(prediction, BinnedCoefficientResult):
        raise ValueError("the prediction holds several coefficients; pick one, as in scan['A_FB']")
    if not is_histogram(prediction):
        values = np.asarray(prediction, dtype=np.float64)
        if values.shape not in ((), scan.shape):
            raise ValueError(f"prediction has the shape {values.shape}, but the scan {scan.shape}")
        return np.broadcast_to(values, scan.shape), np.zeros(scan.shape)
    axes = axes_of(scan)
    if len(prediction.axes) != len(axes) or not all(map(_same_bins, axes, prediction.axes)):
        raise ValueError("the prediction must have the same bins as the scan, in the same order")
    values = np.array(prediction.values(), dtype=np.float64)
    variances = prediction.variances()
    # A histogram with no errors of its own reports its contents as their variances.
    if variances is None or np.allclose(abs(variances), abs(values), atol=0, equal_nan=True):
        variances = np.zeros(scan.shape)
    if isinstance(prediction, BinnedResult):
        valid = np.reshape([part.valid for part in prediction], scan.shape)
        values[~valid] = np.nan
    return values, np.sqrt(variances)


def _same_bins(own: Axis, other: Any) -> bool:
    if bool(other.traits.discrete) != own.discrete or len(other) != own.size:
        return False
    if own.discrete:
        return [str(other[i]) for i in range(own.size)] == [str(int(x)) for x in own.points]
    return bool(np.allclose(edges_of("the prediction", other), own.points, rtol=1e-6))
