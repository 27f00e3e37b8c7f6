"""The entry points that measure what is in files."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .._estimators import closed_form, coefficients
from .._estimators.any import AnyEstimator, simulation_of
from .._estimators.base import Estimator, estimate_columns, refuse_varied
from .._estimators.closed_form import MomentsEstimator
from .._estimators.coefficients import CoefficientEstimator, refuse_overrides, summary_of
from .._input import binning
from .._model.common import Invalid, overrides
from .._readers.paths import Paths
from .._readers.root.files import NO_ANGLE
from .._results.binned import BinnedResult, with_results
from .._results.coefficients import AnyResult, announce_any
from .._results.finish import finish
from .._results.flags import quietly
from .._results.result import Result
from .._routes.asymmetry import AsymmetryRoute
from .._routes.base import Route
from .._routes.simulated import refuse_simulation
from .._summaries.summary import AnySummary, as_summary
from .request import Request
from .samples.sample import Sample, checked_samples
from .selection import Selection

if TYPE_CHECKING:
    from distributed import Client


def summarize(
    paths: Paths,
    selection: Selection | None = None,
    estimator: AnyEstimator | None = None,
    *,
    axes: object = None,
    invalid: Invalid = "raise",
    goodness_of_fit: bool = False,
    skip_bad_files: bool = False,
    client: Client | None = None,
    progress: bool = True,
) -> AnySummary:
    """Stream files into a summary. It takes the arguments of `estimate`, but for ``subtract``.

    Returns
    -------
    Summary, BinnedSummary or CoefficientSummary

    Raises
    ------
    ValueError
        For a fit, and for an estimator with a simulation, which have no summary.

    Examples
    --------
    >>> np.savetxt("events.csv", [0.5, -0.2, 0.7], header="cos_theta")
    >>> afb.files.summarize("events.csv", afb.files.Selection(cos_theta="cos_theta"))
    <Summary: linear, 3 events>
    """
    estimator = _checked(selection, estimator)
    request = Request(
        paths, selection, axes, invalid, goodness_of_fit, skip_bad_files, client, progress
    )
    refuse_simulation(simulation_of(estimator), "a summary")
    if selection is not None and selection.variations:
        raise ValueError("a summary cannot hold variations; use files.estimate")
    if isinstance(estimator, CoefficientEstimator):
        refuse_overrides(estimator, "summarize")
        return summary_of(estimator, request.data(estimator))
    route = closed_form.route_of(estimator)
    if not isinstance(route, AsymmetryRoute):
        raise ValueError(
            "a fit has no summary, nor has an estimator that overrides how events are measured; "
            "MomentsEstimator(method='exact') gives the fit's result"
        )
    return as_summary(request.stored(estimator, route))


def estimate(
    paths: Paths,
    selection: Selection | None = None,
    estimator: AnyEstimator | None = None,
    *,
    axes: object = None,
    invalid: Invalid = "raise",
    goodness_of_fit: bool = False,
    skip_bad_files: bool = False,
    client: Client | None = None,
    progress: bool = True,
    subtract: Mapping[str, Sample] | None = None,
) -> AnyResult:
    """Measure an asymmetry or coefficients in ROOT, Parquet or CSV files.

    Parameters
    ----------
    paths
        One file or several, or patterns such as ``*.root``. A ROOT file with more than one tree is
        given as ``file.root:tree``, and a histogram as ``file.root:name``.
    selection
        How rows become events. Histograms take none, or one with nothing but ``by``.
    estimator
        `MomentsEstimator` by default. Memory does not grow with the number of events, except
        for `LikelihoodEstimator`. A `CoefficientEstimator` reads the files once for each pass.
    axes
        For each variable in ``selection.by``, a hist axis or bin edges.
    invalid
        As in `Estimator.estimate`.
    goodness_of_fit
        Also test the model, keep the test in each result, and warn if it fails. Coefficients
        always have their own test.
    skip_bad_files
        Go on without a file that would raise `BadFileError`, and list it in ``skipped_files``.
        A sound file with a type of column that cannot be read still raises.
    client
        A ``distributed.Client``, whose workers then share the files, and the parts of a large one.
        Without it, threads share each file. The result is the same to the last digit.
    progress
        Show a progress bar if the output is a terminal.
    subtract
        A `Sample` for each background, by name. Its finite size counts in ``simulation_error``.

    Returns
    -------
    Result, BinnedResult, CoefficientResult or BinnedCoefficientResult
        What the estimator gives for arrays, with the rows left out counted too.

    Raises
    ------
    BadFileError
        If a file is missing or damaged, lacks a column, or holds a value that cannot be used.

    Examples
    --------
    >>> np.savetxt("events.csv", [0.5] * 60 + [-0.5] * 40, header="cos_theta")
    >>> print(afb.files.estimate("events.csv", afb.files.Selection(cos_theta="cos_theta")))
    0.19 ± 0.09
    """
    estimator = _checked(selection, estimator)
    request = Request(
        paths, selection, axes, invalid, goodness_of_fit, skip_bad_files, client, progress
    )
    if subtract is not None:
        request = request._replace(subtract=checked_samples(subtract, "subtract"))
    route: Route | None
    if isinstance(estimator, CoefficientEstimator):
        if overrides(estimator, CoefficientEstimator, "estimate", "estimate_binned"):
            raise TypeError(
                f"files would not go through the estimate of {type(estimator).__name__}"
            )
        route = coefficients.route_of(estimator)
    else:
        route = closed_form.route_of(estimator)
        if route is None:
            return announce_any(_through_estimate(request, estimator))
        if isinstance(route, AsymmetryRoute) and request.of_histograms:
            return announce_any(finish(request.stored(estimator, route).solve()))
    return announce_any(finish(request.adapted(route).solve(request.data(estimator))))


def _checked(selection: object, estimator: AnyEstimator | None) -> AnyEstimator:
    """Return the estimator, and refuse arguments that have slipped into the wrong place."""
    if not isinstance(selection, Selection | None):
        raise TypeError(
            f"selection must be a Selection, not {selection!r:.60}; for a histogram, pass the "
            "estimator as estimator="
        )
    if not isinstance(estimator, Estimator | CoefficientEstimator | None):
        raise TypeError(
            f"estimator must be one such as MomentsEstimator(simulation=...), not {estimator!r:.60}"
        )
    return estimator or MomentsEstimator()


def _through_estimate(request: Request, estimator: Estimator) -> Result | BinnedResult:
    """Hand all events to an estimator that must see them, after a pass that checks and counts."""
    if request.of_histograms:
        raise ValueError(
            "this estimator needs single events; for a histogram, the method 'exact' gives the "
            f"result of the fit. For events, {NO_ANGLE}"
        )
    files = request.events(estimator)
    refuse_varied(estimator, files)
    counted = finish(request.adapted(AsymmetryRoute(estimator.model)).solve(files))
    events = files.loaded().columns
    if isinstance(counted, Result):
        return _with_bookkeeping(estimate_columns(estimator, events, files.invalid), counted)
    assert isinstance(counted, BinnedResult)
    by = [events.pop(name) for name in binning.by_names(len(files.axes))]
    with quietly():
        given: dict[str, Any] = events
        fits = estimator.estimate_binned(**given, by=by, axes=counted.axes, invalid=files.invalid)
    return with_results(counted, list(map(_with_bookkeeping, fits, counted)))


def _with_bookkeeping(fit: Result, closed: Result) -> Result:
    names = ("goodness_of_fit", "n_cut", "n_same_sign", "n_no_entry", "skipped_files")
    return replace(fit, **{name: getattr(closed, name) for name in names})
