"""The entry points that measure what is in files."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from .._estimators import closed_form, coefficients
from .._estimators.any import AnyEstimator, bin_limit, simulation_of
from .._estimators.base import Estimator, estimate_columns, refuse_varied
from .._estimators.closed_form import MomentsEstimator
from .._estimators.coefficients import CoefficientEstimator, refuse_overrides, summary_of
from .._input import arguments, binning
from .._input.arguments import Binning
from .._input.histograms.histogram import Histogram
from .._input.inputs import Input
from .._input.totals import S, Skipped
from .._input.varied.variation import GENERATED, merged
from .._model.common import Invalid, check_choice, overrides, warn
from .._readers.paths import Paths, locations
from .._readers.root.files import NO_ANGLE
from .._results.binned import BinnedResult, with_results
from .._results.coefficients import AnyResult, announce_any
from .._results.finish import finish
from .._results.flags import quietly
from .._results.result import Result
from .._routes.asymmetry import AsymmetryRoute
from .._routes.base import Route
from .._routes.simulated import refuse_simulation
from .._summaries.stored import Stored
from .._summaries.summary import AnySummary, as_summary
from .events import DataRows, Files
from .faults import in_sample
from .histograms import add_histograms
from .samples.inputs import Subtracted, check_alike
from .samples.sample import Sample, checked_samples, scale_of, warn_if_unscaled, with_normalisation
from .selection import Formulas, Selection, binned_in_mass
from .varied.alternatives import unused
from .varied.blocks import Normalisation

if TYPE_CHECKING:
    from distributed import Client


R = TypeVar("R", bound=Route)


class Request(NamedTuple):
    """The arguments of `estimate`."""

    paths: Paths
    selection: Selection | None
    axes: object
    invalid: Invalid
    goodness_of_fit: bool
    skip_bad_files: bool
    client: Client | None
    progress: bool
    subtract: Mapping[str, Sample] = {}

    @property
    def of_histograms(self) -> bool:
        """Whether it names no column, and so is for histograms."""
        return self.selection is None or not self.selection.columns

    def events(self, estimator: AnyEstimator) -> Input:
        """Return the events in the files less any backgrounds, as this estimator takes them."""
        assert self.selection is not None
        data = self._files(estimator, self.paths, self.selection)
        for name, outline in data.variations.items():
            if outline.generated is not None:
                raise ValueError(unused(name, GENERATED))
        assert isinstance(data.reader, DataRows)
        if isinstance(estimator, CoefficientEstimator) and data.reader.formulas.cuts_on_leptons:
            _warn_of_sculpted_angles(estimator)
        if not self.subtract:
            return data
        backgrounds = {
            name: self._background(estimator, data, name, sample)
            for name, sample in self.subtract.items()
        }
        variations = {f"the sample {name!r}": each.variations for name, each in backgrounds.items()}
        return Subtracted(
            names=data.names,
            axes=data.axes,
            variations=merged({"the data": data.variations, **variations}),
            data=data,
            backgrounds=backgrounds,
        )

    def _background(self, estimator: AnyEstimator, data: Files, name: str, sample: Sample) -> Files:
        selection = sample.selection or self.selection
        assert selection is not None
        with in_sample(name):
            # A single estimate has no use for a variable that the simulation's selection may name.
            own = selection if data.axes else selection.replace(by=())
            files = self._files(estimator, sample.paths, own)
            check_alike(files.names, data.names, "the data")
            warn_if_unscaled(name, sample, selection)
            return replace(
                files,
                skip_bad_files=False,
                variations=with_normalisation(name, sample, files.variations),
                sample=name,
                scale=-scale_of(sample, selection, self.client, progress=self.progress),
                normalisation=Normalisation(name, sample.error) if sample.error else None,
            )

    def _files(self, estimator: AnyEstimator, paths: Paths, selection: Selection) -> Files:
        check_choice("invalid", self.invalid, ("raise", "drop"))
        selection = selection if self.axes is None else binned_in_mass(selection)
        basis = estimator.basis if isinstance(estimator, CoefficientEstimator) else None
        formulas = Formulas(selection, basis)
        if basis is None and formulas.angles[1:]:
            raise ValueError("several angles need a CoefficientEstimator")
        axes: binning.Axes = ()
        if self.axes is not None:
            axes = binning.as_axes(self.axes, bin_limit(estimator), selection.by)
        if len(axes) != len(formulas.by):
            raise ValueError(
                f"by has {len(formulas.by)} variable(s), but there are edges for {len(axes)}"
            )
        reader = DataRows(formulas)
        return Files(
            names=reader.names,
            axes=axes,
            variations=formulas.outlines(),
            invalid=self.invalid,
            paths=locations(paths),
            reader=reader,
            client=self.client,
            skip_bad_files=self.skip_bad_files,
            progress=self.progress,
        )

    def adapted(self, route: R) -> R:
        """Return a route as it runs on files."""
        return route.for_files().tested() if self.goodness_of_fit else route.for_files()

    def stored(self, estimator: Estimator, route: AsymmetryRoute) -> Stored:
        """Return the sums for one asymmetry."""
        route = self.adapted(route)
        if not self.of_histograms:
            return Stored.of_asymmetry(route, self.events(estimator))
        # Each is summed by itself, so their bins may differ.
        stored, skipped = self._add_histograms(estimator, partial(Stored.of_asymmetry, route))
        return replace(stored, totals=replace(stored.totals, skipped_files=skipped))

    def data(self, estimator: AnyEstimator) -> Input:
        """Return the events in the files, or the sum of their histograms."""
        if not self.of_histograms:
            return self.events(estimator)
        total, skipped = self._add_histograms(estimator, lambda histogram: histogram)
        return replace(total, skipped_files=skipped)

    def _add_histograms(
        self, estimator: AnyEstimator, take: Callable[[Histogram], S]
    ) -> tuple[S, Skipped]:
        if self.subtract:
            raise ValueError(
                "samples can be subtracted from events only; subtract histograms yourself"
            )
        if self.axes is not None:
            raise ValueError(f"for events, {NO_ANGLE}; a histogram has its own bins, and no edges")
        by = self.selection.by if self.selection else ()
        scan = Binning(tuple(by), None, bin_limit(estimator)) if by else None

        def read(histogram: Any) -> S:
            if isinstance(estimator, CoefficientEstimator):
                data = arguments.of_basis(estimator.basis, [histogram], None, self.invalid, scan)
            else:
                data = arguments.of_asymmetry(histogram, invalid=self.invalid, scan=scan)
            assert isinstance(data, Histogram)
            return take(data)

        paths = locations(self.paths)
        return add_histograms(paths, read, skip=self.skip_bad_files, progress=self.progress)


def _warn_of_sculpted_angles(estimator: CoefficientEstimator) -> None:
    if not (simulation_of(estimator) or coefficients.formula_of(estimator).region.efficiency):
        warn(
            "the cuts on the leptons sculpt their angles, which biases the coefficients even where "
            "their test passes; correct for that with a simulation or an efficiency"
        )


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
    estimator = estimator or MomentsEstimator()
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
    estimator = estimator or MomentsEstimator()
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
