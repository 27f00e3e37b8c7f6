"""The weighted mean of several results, and whether they agree."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._model.common import Array, warn
from .. import sources
from ..binned import BinnedResult
from ..budget.budgeted import layout_of
from ..coefficients import (
    AnyResult,
    BinnedCoefficientResult,
    CoefficientResult,
    announce_any,
    first_of,
    flat,
)
from ..flags import MENDED_BY_POOLING, mismatch_flags
from ..result import (
    Result,
    assumed_in,
    name_of,
    origins_of,
    sources_of,
    total_harm,
    total_yields,
    true_bins_of,
)
from ..sources import PURITY, STATISTICAL, Source
from .agreement import Agreement, agreement_entry, agreement_notes
from .means import Errors, Mean, common_range, means_of
from .physical import judged_by_bin
from .shared import fully_correlated, simulated_correlation
from .shifts import warn_of_opposite_shifts

#: The rows that no estimate uses.
_COUNTS = ("n_outside", "n_dropped", "n_cut", "n_same_sign", "n_no_entry")


@dataclass(frozen=True, repr=False, kw_only=True)
class Combination(Result):
    """A `Result` that is the mean of others.

    Attributes
    ----------
    chi2, ndf, p_value
        The test of whether they all measure the same asymmetry.
    """

    chi2: float
    ndf: int
    p_value: float

    @property
    def agreement(self) -> Agreement:
        """The same test, as a combination of scans or of coefficients has it."""
        return Agreement(self.chi2, self.ndf)

    def to_dict(self) -> dict[str, Any]:
        """As `Result.to_dict`, with the ``agreement``."""
        return super().to_dict() | agreement_entry(self.agreement)

    def _notes(self) -> list[str]:
        return super()._notes() + agreement_notes(self.agreement)

    def __str__(self) -> str:
        return f"{super().__str__()}, {self.agreement}"


def combine(results: Iterable[AnyResult] | AnyResult, *, shared_purity: bool = True) -> Any:
    """Measure what several results have in common: one value, coefficients, or a whole scan.

    Their sums are pooled, so that even the smallest sample counts for what it is worth. A result
    that has kept no sums, such as one made by hand, is weighted with its inverse variance.
    Coefficients of a basis, and results with a simulation or with variations, are fitted with their
    covariance, all bins at once.

    Errors that results share do not shrink in the mean: those of one purity, map or simulation,
    and variations of one name. A result that is given twice counts once. Others from the same
    events, or from one simulation or background under other weights, cuts, bins or methods, get
    the flag ``shared_events``.

    Parameters
    ----------
    results
        Results of one kind, with the same bins and coefficients; or one scan, whose bins are then
        combined. Bins with no estimate are left out. Flags carry over, except
        those that only say that a sample is small.
    shared_purity
        Whether one uncertain purity is common to all, as for the bins of one model. Its error
        then does not shrink in the mean and, if all results have it, plays no part in the χ².

    Returns
    -------
    Combination, BinnedResult, CoefficientResult or BinnedCoefficientResult
        Of the same kind. Its ``agreement`` has the ``chi2``, ``ndf`` and ``p_value``.

    Raises
    ------
    TypeError
        If the entries are not results of one kind.
    ValueError
        If no result holds an estimate, or they measure different things.

    Examples
    --------
    >>> estimator = afb.MomentsEstimator()
    >>> samples = [afb.generate(0.1, 5000, rng=seed) for seed in range(3)]
    >>> mean = afb.combine(estimator.estimate(s.cos_theta, s.charge) for s in samples)
    >>> mean.n_events, mean.ndf
    (15000, 2)
    """
    given: list[AnyResult] = (
        [results] if isinstance(results, Result | CoefficientResult) else list(results)
    )
    if isinstance(results, Mapping):
        raise TypeError("results is a dict; pass its values()")
    _check_alike(given)
    given = _once_each(given)
    columns = list(zip(*map(flat, given), strict=True))
    combined, agreement = _combined(columns, shared_purity)
    if isinstance(given[0], CoefficientResult | BinnedCoefficientResult):
        combined = list(judged_by_bin(combined, columns, len(given[0].names)))
    if isinstance(results, BinnedResult | BinnedCoefficientResult):
        # A scan also counts the events that fell in none of its bins.
        combined = [replace(each, **_counts([each, first_of(results)])) for each in combined]
    return announce_any(_like(given, combined, agreement))


def _check_alike(given: list[AnyResult]) -> None:
    if not given:
        raise ValueError("results holds no estimate to combine")
    kinds = (Result, BinnedResult, CoefficientResult, BinnedCoefficientResult)
    if not any(all(isinstance(result, kind) for result in given) for kind in kinds):
        raise TypeError(
            "results must all be of one kind: single values, scans or coefficients. To combine a "
            "coefficient with a single value, pick one, as scan['A_FB']"
        )
    first, *others = map(layout_of, given)
    for other in others:
        if not first.measures_like(other):
            names = ", ".join(sorted({*first.names, *other.names}))
            what = (
                names
                if first.names != other.names
                else "their bins differ, or the order of their axes"
            )
            raise ValueError(f"results measure different things: {what}")
        first.warn_of_other_variables(other)
    _check_directions(given)


def _check_directions(given: list[AnyResult]) -> None:
    """An asymmetry about the pair's direction is smaller than that about the quark's."""
    known = [assumed for result in given if (assumed := assumed_in(flat(result)))]
    directions = {assumed.get("direction") for assumed in known}
    if len(directions - {None}) > 1:
        raise ValueError(
            "results measure different things: forward is the direction of the true quark in "
            "some, and of the pair in others; give true_partons or true_direction to all "
            "simulations or to none"
        )
    if directions == {"quark", None}:
        warn("only some of these results are known to be about the direction of the true quark")


def _once_each(given: list[AnyResult]) -> list[AnyResult]:
    """Leave out each result that an earlier one is, or that is the same from the same events."""

    def identity(part: Result) -> object:
        known = any(origin.marks for origin in origins_of(part) if origin.kind == STATISTICAL)
        return (origins_of(part), part.value, part.error) if known else id(part)

    kept: dict[object, AnyResult] = {}
    for result in given:
        parts = tuple(identity(part) for part in flat(result) if _has_estimate(part))
        kept.setdefault(parts or id(result), result)
    return list(kept.values())


def _has_estimate(result: Result) -> bool:
    return "no_estimate" not in result.flags


def _combined(
    columns: Sequence[Sequence[Result]], shared_purity: bool
) -> tuple[list[Result], Agreement]:
    """Return the mean of each column of results."""
    filled = [number for number, own in enumerate(columns) if any(map(_has_estimate, own))]
    if not filled:
        raise ValueError("results holds no estimate to combine")
    measured = [list(filter(_has_estimate, columns[number])) for number in filled]
    parts = [part for own in measured for part in own]
    which = np.repeat(np.arange(len(filled)), list(map(len, measured)))
    errors = [sources_of(part) for part in parts]
    if not shared_purity:
        errors = [[s._replace(name=None) if s.kind == PURITY else s for s in e] for e in errors]
    means, shares, chi2 = means_of(parts, errors, which)
    shared = None
    if any(source.rule for own in errors for source in own):
        warn_of_opposite_shifts(errors, which, _numbered_by_data(parts))
        shared = simulated_correlation(parts, errors, which)
    combined = [own[0] for own in columns]
    for i, summed in enumerate(sources.of_sums(errors, shares, shared)):
        own = np.flatnonzero(which == i)
        own_errors = [errors[k] for k in own]
        combined[filled[i]] = _mean(means[i], summed, measured[i], own_errors, shares[i, own])
    counted = [
        replace(mean, **_counts(own), _yields=total_yields(own))
        for mean, own in zip(combined, columns, strict=True)
    ]
    return counted, Agreement(chi2, len(parts) - len(filled))


def _numbered_by_data(parts: Sequence[Result]) -> np.ndarray:
    """Return a number for each part, which the bins and coefficients of one estimate share."""
    numbers: dict[object, int] = {}
    marks = (tuple(o.marks for o in origins_of(part) if o.kind == STATISTICAL) for part in parts)
    keys = (own if any(own) else i for i, own in enumerate(marks))
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def _mean(
    mean: Mean, summed: list[Source], parts: list[Result], errors: Errors, shares: Array
) -> Result:
    """Return one common value, given its sources, and the parts that measure it."""
    if mean.statistical_error is not None:
        summed = sources.resized(summed, STATISTICAL, mean.statistical_error)
    flags = parts[0].flags if len(parts) == 1 else _flags(parts, mean)
    if largest := fully_correlated(summed, parts, errors, shares):
        summed = largest
        flags += ("shared_events",)
    # A variation that has covered a misfit in the parts may have cancelled in their mean.
    harm = total_harm(parts, shares)
    return Result(
        mean.value,
        sources.error_of(summed, STATISTICAL),
        n_events=sum(part.n_events for part in parts),
        method="+".join(dict.fromkeys(part.method for part in parts)),
        physical_range=common_range(parts),
        flags=tuple(dict.fromkeys(flags + mismatch_flags(harm, summed))),
        _harm=harm,
        _sources=tuple(summed),
        _origins=tuple(origin for part in parts for origin in origins_of(part)),
        _assumed=assumed_in(parts),
        _name=name_of(parts[0]),
    )


def _counts(parts: Sequence[Result | BinnedResult]) -> dict[str, Any]:
    counts = {name: sum(getattr(part, name) for part in parts) for name in _COUNTS}
    return counts | {"skipped_files": tuple(file for part in parts for file in part.skipped_files)}


def _like(given: list[Any], results: list[Result], agreement: Agreement) -> AnyResult:
    """Return the means as a result of the kind that was given."""
    first = given[0]
    test = agreement.chi2, agreement.ndf
    if isinstance(first, Result):
        return Combination(**vars(results[0]), **agreement._asdict(), p_value=agreement.p_value)
    if isinstance(first, CoefficientResult):
        return CoefficientResult(first.names, tuple(results), _agreement=test)
    scan: BinnedResult = replace(
        first_of(first), **_counts(list(map(first_of, given))), _agreement=None
    )
    if isinstance(first, BinnedResult):
        return replace(scan, _results=tuple(results), _agreement=test)
    step = len(first.names)
    scans = tuple(replace(scan, _results=tuple(results[i::step])) for i in range(step))
    return BinnedCoefficientResult(first.names, scans, (None,) * len(scan), _agreement=test)


def _flags(parts: list[Result], mean: Mean) -> tuple[str, ...]:
    low, high = common_range(parts)
    flags = [] if low <= mean.value <= high else ["unphysical"]
    flags += [flag for part in parts for flag in part.flags if flag not in MENDED_BY_POOLING]
    if mean.few_events:
        flags.append("few_events")
    # Each part that is weighted by its own error adds a bias of up to two events' worth.
    if mean.by_errors and len(parts) - 1 > 0.2 * math.sqrt(sum(map(_events_behind, parts))):
        flags.append("small_bins")
    return tuple(dict.fromkeys(flags))


def _events_behind(part: Result) -> float:
    """Return how many events would give its error. A small simulation counts as few data do."""
    if true_bins_of(part) is None:
        return part.n_events
    of_sizes = math.hypot(part.statistical_error, part.simulation_error)
    return part.n_events * (part.statistical_error / of_sizes) ** 2
