"""Toy studies: several estimators on the same generated samples."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._estimators.any import AnyEstimator, method_of, simulation_of
from .._estimators.base import Estimator, sharing_fits
from .._estimators.coefficients import CoefficientEstimator, formula_of
from .._input.progress import progress_bar
from .._model.bases import Basis
from .._model.common import NoEstimateError, check_count
from .._model.model import Model, density_of
from .._results import assumptions, intervals, render
from .._results.flags import quietly
from .._results.result import covers
from .generator import Events, generate

_COLUMNS = ("toy", "estimator", "coefficient", "value", "error", "covered", "flags", "time")
_FIGURES = ("bias", "spread", "pull_mean", "pull_width", "coverage")


@dataclass(frozen=True, eq=False, repr=False)
class Study(render.Tabular):
    """The outcome of `study`.

    Attributes
    ----------
    results
        A pandas table with a row for each toy and estimator: ``toy``, ``estimator``, ``value``,
        ``error``, ``pull``, ``covered``, ``failed``, ``flags`` and ``time`` in seconds. For a
        basis there is a row for each ``coefficient`` too.
    asymmetry, cl
        The true value, and the confidence level at which ``covered`` was judged.
    """

    results: pd.DataFrame
    asymmetry: float | Mapping[str, float]
    cl: float
    _assumed: assumptions.Assumed | None = None

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A pandas table with a row for each estimator, or for each estimator and coefficient.

        It has ``bias``, ``spread``, ``pull_mean``, ``pull_width``, ``coverage``, the shares
        ``failed`` and ``flagged``, and the ``time`` per toy in seconds, each with an ``_error``
        column; and ``n_toys`` and ``n_failed``. A toy that gave no value or whose fit did not
        converge has failed: it is missing from the first four, and counts as not covered. Toys
        with other flags stay in, since leaving them out would bias the rest.
        """
        groups = self.results.groupby(self._keys if self._keys[1:] else "estimator", sort=False)
        return pd.DataFrame.from_dict({name: self._figures(toys) for name, toys in groups}, "index")

    @property
    def _keys(self) -> list[str]:
        return [key for key in ("estimator", "coefficient") if key in self.results]

    def _figures(self, toys: pd.DataFrame) -> dict[str, float]:
        good = toys[~toys["failed"]]
        figures = {
            "bias": _mean(_deviations(good, self.asymmetry)),
            "spread": _width(good["value"]),
        }
        figures |= {"pull_mean": _mean(good["pull"]), "pull_width": _width(good["pull"])}
        figures["coverage"] = _share(toys["covered"] & ~toys["failed"])
        figures |= {"failed": _share(toys["failed"]), "flagged": _share(toys["flags"] != "")}
        row: dict[str, float] = {}
        for name, (value, error) in (figures | {"time": _mean(toys["time"])}).items():
            row |= {name: value, f"{name}_error": error}
        return row | {"n_toys": len(toys), "n_failed": len(toys) - len(good)}

    def _notes(self) -> list[str]:
        return assumptions.notes(self._assumed or {})

    def _table(self) -> tuple[list[str], list[list[str]]]:
        header = [*self._keys, "bias", "spread", "pull mean", "pull width"]
        header += [f"coverage at {self.cl:.3g}", "time (ms)", "failed"]
        rows = []
        for label, row in self.summary.iterrows():
            cells = [figure_of(row, name) for name in _FIGURES] + [figure_of(row, "time", 1e3)]
            labels = map(str, label if self._keys[1:] else [label])
            rows.append([*labels, *cells, f"{row['n_failed']:.0f} of {row['n_toys']:.0f}"])
        return header, rows


def figure_of(row: pd.Series, name: str, scale: float = 1) -> str:
    """Return a figure from a row of a study's summary, with its error."""
    return render.with_error(scale * row[name], scale * row[f"{name}_error"])


def _deviations(toys: pd.DataFrame, truth: float | Mapping[str, float]) -> pd.Series:
    return toys["value"] - (toys["coefficient"].map(truth) if isinstance(truth, Mapping) else truth)


def _mean(values: pd.Series) -> tuple[float, float]:
    return values.mean(), values.sem()


def _width(values: pd.Series) -> tuple[float, float]:
    """Return the standard deviation, with an error that does not assume Gaussian tails."""
    width = values.std()
    return width, ((values - values.mean()) ** 2).sem() / (2 * width) if width > 0 else math.nan


def _share(passed: pd.Series) -> tuple[float, float]:
    """Return a share with half of Wilson's interval, which is not 0 for none or all."""
    n = len(passed)
    p = passed.mean()
    return p, math.sqrt(n * p * (1 - p) + 0.25) / (n + 1)


def study(
    estimators: Mapping[str, AnyEstimator] | Iterable[AnyEstimator],
    asymmetry: float | Mapping[str, float],
    size: int,
    n_toys: int,
    *,
    model: Model | Basis | CoefficientEstimator | None = None,
    signed: bool = False,
    cl: float = intervals.ONE_SIGMA,
    rng: int | np.random.Generator | None = None,
    progress: bool = True,
) -> Study:
    """Run estimators on the same generated samples, to compare them with the truth and each other.

    Parameters
    ----------
    estimators
        By name, or in a list if their methods differ.
    asymmetry, size, signed, rng
        As in `generate`, for each sample. With a basis, an estimator of the asymmetry alone takes
        the first angle and is compared with ``A_FB``.
    n_toys
        The number of samples.
    model
        The model that *generates* the events, which may differ from the ones that the estimators
        assume. By default it is the one that they all share. Its purity does not vary from toy to
        toy, so an estimator that allows for a ``purity_error`` has narrow pulls.
    cl
        The confidence level of the intervals whose coverage is counted.
    progress
        Show a progress bar if the output is a terminal.

    Returns
    -------
    Study
        A table of every result, and a summary for each estimator.

    Raises
    ------
    TypeError
        If ``estimators`` holds anything but estimators, or none.
    ValueError
        If ``model`` is needed, because the estimators' models differ or one has a simulation; if
        two unnamed estimators have the same method; or if ``n_toys`` is below 2.

    Examples
    --------
    >>> estimators = [afb.MomentsEstimator(), afb.CountingEstimator()]
    >>> spread = afb.toys.study(estimators, 0.1, 400, 500, rng=1).summary["spread"]
    >>> bool(spread["linear"] < spread["counting"])
    True
    """
    named = _by_name(estimators)
    first, *others = named.values()
    if model is None:
        if any(map(simulation_of, named.values())):
            raise ValueError(
                "toys cannot be drawn from a simulation; say with model= what generates"
            )
        if any(_setting(other) != _setting(first) for other in others):
            raise ValueError("the estimators' models differ; say with model= which one generates")
        model = first.model if isinstance(first, Estimator) else first
    intervals.standard_deviations(cl)
    truth = _truth(asymmetry, model)
    generator = np.random.default_rng(rng)
    rows = []
    bar = progress_bar(check_count("n_toys", n_toys, minimum=2), "toys", show=progress)
    with bar, quietly(), sharing_fits():
        for toy in range(int(n_toys)):
            sample = generate(asymmetry, size, model, rng=generator, signed=signed)
            for name, estimator in named.items():
                rows += [(toy, name, *row) for row in _measure(estimator, sample, truth, cl)]
            bar.update()
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table.insert(5, "pull", _deviations(table, truth) / table["error"])
    table.insert(7, "failed", table["flags"].str.contains("no_estimate|fit_failed"))
    assumed = assumptions.common(_assumed(estimator, signed) for estimator in named.values())
    if isinstance(truth, Mapping):
        return Study(table, truth, cl, assumed)
    return Study(table.drop(columns="coefficient"), truth, cl, assumed)


def _setting(estimator: AnyEstimator) -> object:
    if isinstance(estimator, Estimator):
        return estimator.model
    route = formula_of(estimator)
    region = route.region
    return region.basis, region.limits, region.efficiency, route.family.fixed


def _assumed(estimator: AnyEstimator, signed: bool) -> assumptions.Assumed:
    if isinstance(estimator, Estimator):
        return assumptions.assumed_by(density_of(estimator.model, signed=signed))
    return formula_of(estimator).assumed


def _truth(given: Any, model: object) -> float | dict[str, float]:
    """Return the asymmetry, or else every coefficient."""
    if not isinstance(given, Mapping):
        return float(given)
    if isinstance(model, CoefficientEstimator):
        given = {**formula_of(model).family.fixed, **given}
        model = model.basis
    return dict.fromkeys(model.names if isinstance(model, Basis) else (), 0.0) | dict(given)


def _measure(
    estimator: AnyEstimator, sample: Events, truth: float | dict[str, float], cl: float
) -> list[tuple[str, float, float, bool, str, float]]:
    """Return a row for each value. Among coefficients, an asymmetry is ``A_FB``."""
    single = isinstance(estimator, Estimator)
    names = ("A_FB",) if isinstance(estimator, Estimator) else formula_of(estimator).family.names
    known = truth if isinstance(truth, dict) else {"A_FB": truth}
    if missing := set(names) - set(known):
        raise ValueError(f"the generating model has no true value for {', '.join(sorted(missing))}")
    start = time.perf_counter()
    try:
        result: Any = estimator.estimate(
            *((sample.cos_theta, sample.charge) if single else sample.angles)
        )
    except NoEstimateError:
        seconds = time.perf_counter() - start
        return [(name, math.nan, math.nan, False, "no_estimate", seconds) for name in names]
    seconds = time.perf_counter() - start
    each = [result if single else result[name] for name in names]
    return [
        (name, r.value, r.error, covers(r, known[name], cl), " ".join(r.flags), seconds)
        for name, r in zip(names, each, strict=True)
    ]


def _by_name(estimators: Any) -> Mapping[str, AnyEstimator]:
    estimators = [estimators] if isinstance(estimators, AnyEstimator) else estimators
    given = list(estimators.values() if isinstance(estimators, Mapping) else estimators)
    if not given or not all(isinstance(estimator, AnyEstimator) for estimator in given):
        raise TypeError(f"estimators must be one or more estimators, not {estimators!r}")
    if isinstance(estimators, Mapping):
        return estimators
    named = {method_of(estimator): estimator for estimator in given}
    if len(named) < len(given):
        raise ValueError("two estimators have the same method; pass a dict that names them")
    return named
