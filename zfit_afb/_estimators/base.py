"""What all estimators of one asymmetry share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from .._input import arguments
from .._input.arguments import Binning
from .._input.binning import BinLimit
from .._input.columns import Columns
from .._input.inputs import Arrays, Input
from .._input.passes import keeping
from .._input.varied.variation import Variation
from .._methods import METHODS
from .._model.common import Column, Invalid, NoEstimateError
from .._model.density import Density
from .._model.model import Model, fixed_model
from .._results.binned import BinnedResult, announce_scan
from .._results.finish import no_estimate, scan_of
from .._results.flags import quietly
from .._results.result import Result, announce
from .._results.solution import Quantity
from .._routes.asymmetry import AsymmetryRoute, density_for

#: While `sharing_fits`, each density's zfit model and loss.
shared_fits: ContextVar[dict[Density, Any] | None] = ContextVar("shared_fits", default=None)


class Estimator(ABC):
    """Base of all estimators."""

    _method: str
    _takes_variations = False

    def __init__(self, model: Model | None = None) -> None:
        self._model = fixed_model(model)

    @property
    def model(self) -> Model:
        """The description of the measurement."""
        return self._model

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._method}, {self._model}>"

    def estimate(
        self,
        cos_theta: Column,
        charge: Column = None,
        *,
        weights: Column = None,
        dilution: Column = None,
        a0: Column = None,
        invalid: Invalid = "raise",
        variations: Mapping[str, Variation] | None = None,
    ) -> Result:
        """Measure the asymmetry.

        Parameters
        ----------
        cos_theta
            The cosine of each event's angle or, without ``charge``, C·cos θ: a list, a NumPy,
            pandas, flat Awkward or Dask array, or a ``zfit.Data``. The closed-form estimators
            also take a histogram of C·cos θ, or of cos θ and the charge.
        charge
            C: +1 for the fermion and -1 for the antifermion, so **+1 for a μ⁻**.
        weights
            Event weights, such as sWeights. They may be negative.
        dilution
            Per event or for all, the factor from -1 to 1 that multiplies the asymmetry:
            ``1 - 2 * mistag``, or a polarisation.
        a0
            Per event, the coefficient A0 of the `ZPole` shape.
        invalid
            ``"drop"`` drops and counts events with a missing or non-finite value or a cosine
            beyond ±1. By default they raise a ``ValueError``.
        variations
            A `Variation` of these arguments for each source of systematic error, by name.

        Returns
        -------
        Result
            The asymmetry with its errors. A doubtful one has ``flags``, and comes with an
            `AsymmetryWarning`.

        Raises
        ------
        ValueError
            For a missing or impossible value, arrays of unequal length, or if no events that are
            sensitive to A are left.
        """
        data = arguments.of_asymmetry(
            cos_theta, charge, weights=weights, dilution=dilution, a0=a0, invalid=invalid
        )
        return announce(self._estimate(self._varied(data, variations)))

    def estimate_binned(
        self,
        cos_theta: Column,
        charge: Column = None,
        *,
        by: Column,
        axes: object = None,
        weights: Column = None,
        dilution: Column = None,
        a0: Column = None,
        invalid: Invalid = "raise",
        variations: Mapping[str, Variation] | None = None,
    ) -> BinnedResult:
        """Measure the asymmetry in bins of other variables. See `estimate` for the rest.

        Parameters
        ----------
        by
            Each event's mass, energy or the like; for several variables, a tuple of such. For a
            histogram, the name of the axis to scan, or a tuple of such.
        axes
            A hist axis or bin edges, or a tuple of such. A histogram has its own.

        Returns
        -------
        BinnedResult
            A `Result` for each bin. An empty or insensitive one has the flag ``no_estimate``.

        Raises
        ------
        TypeError
            If events come without ``axes``, or a histogram with them.
        ValueError
            For bad input, as in `estimate`, or too many bins.
        """
        scan = Binning(by, axes, bin_limit(self))
        data = arguments.of_asymmetry(
            cos_theta, charge, weights=weights, dilution=dilution, a0=a0, invalid=invalid, scan=scan
        )
        return announce_scan(self._scan(self._varied(data, variations)))

    def _varied(self, data: Input, variations: Mapping[str, Variation] | None) -> Input:
        data = arguments.varied(data, variations)
        if not self._takes_variations:
            refuse_varied(self, data)
        return data

    @abstractmethod
    def _estimate(self, data: Input) -> Result:
        """Return the result without warning of its flags."""

    def _scan(self, data: Input) -> BinnedResult:
        """Estimate each bin's events apart, after a pass that checks and counts them all."""
        refuse_varied(self, data)
        data = data.loaded()
        _, counted = AsymmetryRoute(self._model).add_up(data)
        quantity = Quantity("asymmetry", self._model.physical_range, {})
        results = [no_estimate(self._method, quantity, counts) for counts in counted.counts]
        for number, kept in enumerate(data.add_up(keeping(None)).sums):
            if kept is not None:
                with suppress(NoEstimateError):
                    own = Arrays.of(kept.events, (), data.invalid, data.limits)
                    results[number] = self._estimate_bin(own)
        return scan_of(counted, results)

    def _estimate_bin(self, data: Arrays) -> Result:
        """Go through ``estimate``, which a subclass may have overridden."""
        acceptance = density_for(self._model, data).acceptance
        if acceptance != self._model.acceptance:
            raise ValueError(
                f"{type(self).__name__} cannot take the limits of a zfit.Data into its bins; "
                f"give the model acceptance={acceptance}"
            )
        return estimate_columns(self, data.columns, data.invalid)


def refuse_varied(estimator: Estimator, data: Input) -> None:
    """Refuse variations and backgrounds for an estimator that gives no influence of its events."""
    if data.is_varied:
        raise ValueError(
            f"{type(estimator).__name__} takes no variations or backgrounds here; use "
            "MomentsEstimator(method='exact'), which equals the fit, or with_variation"
        )


@contextmanager
def sharing_fits() -> Iterator[None]:
    """Let fits reuse their set-up. Each then overwrites the data behind the last ``fit_result``."""
    token = shared_fits.set({} if shared_fits.get() is None else shared_fits.get())
    try:
        yield
    finally:
        shared_fits.reset(token)


@quietly()
def estimate_columns(estimator: Estimator, events: Columns, invalid: Invalid) -> Result:
    """Call ``estimate`` quietly, and with no argument that a subclass need not know."""
    options: dict[str, Any] = dict(events) | ({} if invalid == "raise" else {"invalid": invalid})
    return estimator.estimate(options.pop("cos_theta"), options.pop("charge", None), **options)


def method_of(estimator: Estimator) -> str:
    """Return the name that it gives its results."""
    return estimator._method


def bin_limit(estimator: Estimator) -> BinLimit:
    """Return how many bins a scan may have. A fit may have as many as ``exact``."""
    method = method_of(estimator)
    return BinLimit(method, METHODS.get(method, METHODS["exact"]).max_bins)
