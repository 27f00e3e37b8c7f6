"""From what a user asks of files to the input that a route takes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from .._estimators import coefficients
from .._estimators.any import AnyEstimator, bin_limit, simulation_of
from .._estimators.base import Estimator
from .._estimators.coefficients import CoefficientEstimator
from .._input import arguments, binning
from .._input.arguments import Binning
from .._input.histograms.histogram import Histogram
from .._input.inputs import Input
from .._input.totals import S, Skipped
from .._input.varied.variation import GENERATED, merged
from .._model.common import Invalid, check_choice, warn
from .._readers.paths import Paths, in_both, locations
from .._readers.root.files import NO_ANGLE
from .._routes.asymmetry import AsymmetryRoute
from .._routes.base import Route
from .._summaries.stored import Stored
from .events import DataRows, Files
from .faults import in_sample
from .formulas import Formulas
from .histograms import add_histograms
from .samples.inputs import BackgroundSample, Subtracted, check_alike
from .samples.sample import (
    Sample,
    scale_of,
    warn_if_unscaled,
    warn_of_scaled_data,
    with_normalisation,
)
from .selection import Selection, binned_in_mass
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
        formulas = self._formulas(estimator, self.selection)
        data = self._files(estimator, self.paths, formulas)
        for name, outline in data.variations.items():
            if outline.generated is not None:
                raise ValueError(unused(name, GENERATED))
        if isinstance(estimator, CoefficientEstimator) and formulas.cuts_on_leptons:
            _warn_of_sculpted_angles(estimator)
        if not self.subtract:
            return data
        backgrounds = {
            name: self._background(estimator, data, formulas, name, sample)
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

    def _background(
        self, estimator: AnyEstimator, data: Files, of_data: Formulas, name: str, sample: Sample
    ) -> BackgroundSample:
        selection = sample.selection or self.selection
        assert selection is not None
        with in_sample(name):
            # A single estimate has no use for a variable that the simulation's selection may name.
            own = selection if data.axes else selection.replace(by=())
            formulas = self._formulas(estimator, own).as_background_of(of_data)
            files = self._files(estimator, sample.paths, formulas)
            check_alike(files.names, data.names, "the data")
            warn_if_unscaled(name, sample, selection)
            assert self.selection is not None
            weighted_as_data = selection.weights == self.selection.weights
            if selection.same_sign and weighted_as_data and in_both(files.paths, data.paths):
                warn_of_scaled_data(name, sample)
            ours, theirs = (binned_in_mass(each).by for each in (self.selection, selection))
            if data.axes and ours != theirs:
                warn(f"the sample {name!r} is binned in {', '.join(theirs)}, unlike the data")
            files = replace(
                files,
                skip_bad_files=False,
                variations=with_normalisation(name, sample, files.variations),
                sample=name,
                scale=-scale_of(sample, selection, self.client, progress=self.progress),
                normalisation=Normalisation(name, sample.error) if sample.error else None,
            )
        has_basis = isinstance(estimator, CoefficientEstimator)
        return BackgroundSample.of(files, formulas, coefficients=has_basis)

    def _formulas(self, estimator: AnyEstimator, selection: Selection) -> Formulas:
        selection = selection if self.axes is None else binned_in_mass(selection)
        basis = estimator.basis if isinstance(estimator, CoefficientEstimator) else None
        formulas = Formulas(selection, basis)
        if basis is None and formulas.angles[1:]:
            raise ValueError("several angles need a CoefficientEstimator")
        return formulas

    def _files(self, estimator: AnyEstimator, paths: Paths, formulas: Formulas) -> Files:
        check_choice("invalid", self.invalid, ("raise", "drop"))
        axes: binning.Axes = ()
        if self.axes is not None:
            by = tuple(formulas.outputs[name].text for name in formulas.by)
            axes = binning.as_axes(self.axes, bin_limit(estimator), by)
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
