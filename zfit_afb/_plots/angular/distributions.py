"""The angular distribution of the data, with the model and the pulls."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..._estimators.any import AnyEstimator
from ..._estimators.closed_form import MomentsEstimator
from ..._estimators.coefficients import CoefficientEstimator
from ..._files.request import Request
from ..._files.samples.sample import Sample, checked_samples
from ..._files.selection import Selection
from ..._input import arguments
from ..._input.binning import MAX_BINS, Axes, BinLimit, all_bins, bin_name
from ..._input.inputs import Input
from ..._model.common import AsymmetryWarning, Column, Invalid, check_count, comes_from, warn
from ..._model.histograms import is_histogram
from ..._results import render
from ..._results.binned import BinnedResult, axes_of, left_out
from ..._results.coefficients import (
    AnyResult,
    BinnedCoefficientResult,
    CoefficientResult,
    first_of,
    flat,
)
from ..._results.result import Result, assumed_in, name_of, sources_of
from ..._results.sources import BACKGROUND
from ..labels import ASYMMETRY, one_bin
from ..style import Artists
from .angles import AngleData, angle_data, of_coefficients, region_of
from .cosine import of_asymmetry
from .counted import Sketch
from .drawing import draw_sketches
from .fits import of_fit

if TYPE_CHECKING:
    import zfit
    from matplotlib.axes import Axes as PlotAxes

MAX_PANELS = 100
#: Of one bin of a scan, on each axis.
_Ends = tuple[tuple[float, float], ...]
_Scan = BinnedResult | BinnedCoefficientResult


def distribution(
    cos_theta: Any,
    charge: Column = None,
    *,
    result: AnyResult | zfit.result.FitResult,
    model: Any = None,
    weights: Column = None,
    bins: int | None = None,
    ax: PlotAxes | None = None,
    by: Column = None,
    dilution: Column = None,
    a0: Column = None,
    selection: Selection | None = None,
    subtract: Mapping[str, Sample] | None = None,
    obs: str | zfit.Space | Sequence[str | zfit.Space] | None = None,
) -> Artists:
    """Draw the data in each angle with the model, and their pulls in a strip below.

    Unlike a single asymmetry, the curve depends on every cut and efficiency, so the model must
    state them all. Beside a simulation, the curve is the simulation at the measured values, and
    the pulls have the statistics of both. A scan gets panels for each bin that has an estimate.

    Parameters
    ----------
    cos_theta, charge, weights, dilution, a0
        Events, a ``zfit.Data`` or a histogram, as for `Estimator.estimate`. For a basis,
        ``cos_theta`` holds all angles: a tuple of arrays, a tuple of histograms, or one histogram
        with an axis for each.
    result
        A `Result`, a `CoefficientResult`, a scan of either, or zfit's ``FitResult`` of a fit with
        `zfit_afb.pdf`.
    model
        For a `Result`, its `Model` or estimator. For coefficients, their `CoefficientEstimator`
        or basis. Without it the curve has the result's built-in shape and acceptance, a flat
        efficiency and no background. For a simultaneous fit, the PDF to draw. A result from a
        simulation needs its estimator.
    bins
        20 for events. A histogram keeps its own, or has them merged to at most so many.
    ax
        The axes whose place the panels take; by default the current ones.
    by
        For a scan, its variables, as for `Estimator.estimate_binned`. A histogram needs none.
    selection, subtract
        As for `zfit_afb.files.estimate`, with the paths as the first argument. The backgrounds are
        stacked below the model.
    obs
        For a zfit fit, what to draw in place of its angles: any of its observables, such as the
        mass, or a list of them. The data are then the fit's, or that one column or its histogram.

    Returns
    -------
    dict
        The artists ``data``, ``model``, ``pulls`` and ``legend``, and where they apply ``even``,
        ``background`` and ``component 1``, ``component 2``, …. A simulation adds ``band``, and a
        subtracted sample ``background NAME``. With several panels, all keys but ``legend`` name
        theirs, as in ``"pulls: phi"`` or ``"pulls: 80 to 90, phi"``.

    Raises
    ------
    ValueError
        If ``model`` lacks the basis, the efficiency or the simulation behind the result, or for
        more than 100 panels.

    Examples
    --------
    >>> events = afb.generate(0.1, 5000, rng=1)
    >>> result = afb.MomentsEstimator().estimate(events.cos_theta, events.charge)
    >>> sorted(afb.plot.distribution(events.cos_theta, events.charge, result=result))
    ['data', 'even', 'legend', 'model', 'pulls']
    """
    bins = None if bins is None else check_count("bins", bins, minimum=1)
    is_fit = comes_from(result, "zfit") and hasattr(result, "loss")
    if obs is not None and not is_fit:
        raise ValueError("obs is for a zfit fit; a result of ours is drawn in all its angles")
    own = {"charge": charge, "dilution": dilution, "a0": a0}
    if not subtract and isinstance(result, AnyResult) and _is_subtracted(result):
        warn("this result had backgrounds subtracted, which the plot lacks; pass them as subtract=")
    if selection is not None or subtract is not None:
        arrays = (*own.values(), weights, by)
        if (
            selection is None
            or any(each is not None for each in arrays)
            or not isinstance(result, AnyResult)
        ):
            raise ValueError("files take a selection and a result of theirs, and no arrays")
        samples = checked_samples(subtract or {}, "subtract")
        skip = bool(first_of(result).skipped_files)
        invalid = _as_estimated(result)
        request = Request(cos_theta, selection, None, invalid, False, skip, None, True, samples)
        return draw_files(request, result, model, bins, ax)
    if is_fit:
        if any(column is not None for column in (by, dilution, a0)):
            raise ValueError("a zfit fit is drawn from its own PDF, with no by, dilution or a0")
        return draw_sketches(
            {("", ""): of_fit(cos_theta, charge, weights, result, model, bins, obs)}, "", ax
        )
    if not isinstance(result, AnyResult):
        raise TypeError(
            "result must be a Result, a CoefficientResult, a scan or a zfit FitResult, not a "
            f"{type(result).__name__}"
        )
    scan = _binning(cos_theta, by, axes_of(first_of(result)))
    first = next(iter(_estimated(result).values()))
    data: AngleData
    if isinstance(first, Result):
        if "basis" in assumed_in([first]):
            name = name_of(first)
            raise ValueError(f"{name} is one coefficient of several; pass the whole result")
        invalid = "drop" if is_histogram(cos_theta) else _as_estimated(result)
        data = arguments.of_asymmetry(
            cos_theta, charge, weights=weights, dilution=dilution, a0=a0, invalid=invalid, scan=scan
        )
    elif given := [name for name, column in own.items() if column is not None]:
        raise ValueError(f"for coefficients, give all angles as one tuple, and no {given[0]}")
    else:
        data = angle_data(
            region_of(first, model).basis, cos_theta, weights, scan, _as_estimated(result)
        )
    return _draw_input(data, result, model, bins, ax)


def _is_subtracted(result: AnyResult) -> bool:
    every = (source for part in flat(result) for source in sources_of(part))
    return any(not each.rule and str(each.name).startswith(BACKGROUND) for each in every)


def _as_estimated(result: AnyResult) -> Invalid:
    """Return what the estimate has done about events that are not valid."""
    return "drop" if left_out(first_of(result))["n_dropped"] else "raise"


def draw_files(
    request: Request, result: AnyResult, model: Any, bins: int | None, ax: PlotAxes | None
) -> Artists:
    """Draw as `distribution` does, from files in the result's bins."""
    first = next(iter(_estimated(result).values()))
    estimator: AnyEstimator = MomentsEstimator()
    if isinstance(first, CoefficientResult):
        estimator = CoefficientEstimator(region_of(first, model).basis)
    if (axes := axes_of(first_of(result))) and not request.of_histograms:
        request = request._replace(axes=[axis.to_hist() for axis in axes])
    # The estimate has already warned of skipped files and of split bins.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AsymmetryWarning)
        return _draw_input(request.data(estimator), result, model, bins, ax)


def _draw_input(
    data: AngleData, result: AnyResult, model: Any, bins: int | None, ax: PlotAxes | None
) -> Artists:
    """Draw as `distribution` does, from any kind of input."""
    axes = axes_of(first_of(result))
    estimated = _estimated(result)
    numbers = {ends: i for i, ends in enumerate(all_bins(getattr(data, "axes", ())))}
    if not all(ends in numbers for ends in estimated):
        raise ValueError("the histogram does not have the bins of this scan")
    results = {numbers[ends]: part for ends, part in estimated.items()}
    note = ""
    if isinstance(result, Result | BinnedResult):
        assert isinstance(data, Input)
        _check_panels(len(results))
        sketches = of_asymmetry(data, results, model, bins)
        # A result does not record these two, so the reader must see what the curve takes.
        note = "flat efficiency, no background" if model is None else ""
    else:
        _check_panels(len(results) * len(region_of(next(iter(results.values())), model).angles))
        sketches = of_coefficients(data, results, model, bins)
    rows = {}
    for (ends, part), own in zip(estimated.items(), sketches, strict=True):
        if axes:
            rows[_key(ends), _title(axes, ends, part)] = own
        else:
            rows["", ""] = [_labelled(sketch, part) for sketch in own]
    return draw_sketches(rows, note, ax)


def _check_panels(count: int) -> None:
    """Refuse more than anybody could read."""
    if count > MAX_PANELS:
        raise ValueError(
            f"{count:,} panels are past the limit of {MAX_PANELS}; draw a slice of the scan, or "
            "use fewer bins"
        )


def _estimated(result: AnyResult) -> dict[_Ends, Any]:
    """Return the result of each bin that has one."""
    axes = axes_of(first_of(result))
    parts: list[Any] = list(result) if isinstance(result, _Scan) else [result]
    pairs = zip(all_bins(axes), parts, strict=True)
    estimated = {ends: part for ends, part in pairs if "no_estimate" not in part.flags}
    if not estimated:
        raise ValueError("this result holds no estimate, so there is no curve to draw")
    return estimated


def _binning(data: Any, by: Column, axes: Axes) -> arguments.Binning | None:
    """Return how to sort the data into the bins of a scan."""
    if not axes:
        if by is not None:
            raise ValueError("by is for a whole scan; for one bin, pass the events of that bin")
        return None
    limit = BinLimit("a scan", MAX_BINS)
    if is_histogram(data):
        return arguments.Binning([axis.name for axis in axes] if by is None else by, None, limit)
    if by is None:
        raise TypeError("a scan needs its variables as by=; or pick one bin, with its events")
    own = [axis.to_hist() for axis in axes]
    if len(own) > 1 or (isinstance(by, tuple | list) and len(by) == 1):
        return arguments.Binning(by, own, limit)
    return arguments.Binning(by, own[0], limit)


def _key(ends: _Ends) -> str:
    return ", ".join(bin_name(low, high) for low, high in ends)


def _summary(result: Result | CoefficientResult) -> list[str]:
    """Return the value, if there is just one, and the flags."""
    words = [f"[{', '.join(result.flags)}]"] if result.flags else []
    if isinstance(result, Result):
        words.insert(0, f"{ASYMMETRY} = {render.with_error(result.value, result.error)}")
    return words


def _title(axes: Axes, ends: _Ends, result: Result | CoefficientResult) -> str:
    place = ", ".join(one_bin(axis, *own) for axis, own in zip(axes, ends, strict=True))
    return "\n".join([place, *_summary(result)])


def _labelled(sketch: Sketch, result: Result | CoefficientResult) -> Sketch:
    """Put a single result into the label of its curve."""
    curve = sketch.curves["model"]
    words = _summary(result)
    if not isinstance(result, Result):
        words.insert(0, curve.label)
    elif curve.variances is not None:
        words.insert(0, f"{curve.label} at")
    label = " ".join(words)
    return sketch._replace(curves=sketch.curves | {"model": curve._replace(label=label)})
