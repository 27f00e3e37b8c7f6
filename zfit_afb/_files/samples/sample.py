"""A simulated sample, and the factor that scales it to the data."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._expressions.expressions import Expression
from ..._expressions.values import ColumnError
from ..._input.screen import refuse
from ..._input.varied.rules import check_variation
from ..._input.varied.variation import Outline
from ..._model.common import Additive, is_number, warn
from ..._readers.paths import Paths, locations
from ..._readers.root.runs import RECORDED
from ..._readers.sources import generation_of
from ..._readers.tables import Chunk, Wanted
from ..faults import blaming
from ..formulas import Formulas
from ..jobs import Job
from ..leptons import PAIR
from ..rows import with_nan
from ..selection import Selection
from ..streaming import stream
from .skims import recorded_sum

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Sample:
    """Simulated files that stand for a known number of events.

    Pass it by name: in ``subtract`` of `estimate` as a background, or in a dict of such for the
    ``paths`` of `simulation`.

    Parameters
    ----------
    paths
        As in `estimate`. A bad file always raises.
    selection
        By default, that of the call.
    expected
        σ·L: how many such events the data hold before any cut. Without it, the weights are
        taken as they are.
    error
        The relative error of that. It becomes a variation with the sample's name.
    sum_of_weights
        The sum of the selection's ``weights`` over all generated events. By default it is summed
        from the rows. For a skim of NanoAOD it is all that the tree ``Runs`` records, which holds
        for ``genWeight`` and for no weights. It stays as it is in every variation.

    Raises
    ------
    ValueError
        If a number is out of range.

    Examples
    --------
    >>> np.savetxt("data.csv", [0.5] * 700 + [-0.5] * 500, header="y")
    >>> np.savetxt("top.csv", [0.5, -0.5] * 5000, header="y")
    >>> top = afb.files.Sample("top.csv", expected=200, error=0.06)
    >>> selection = afb.files.Selection(cos_theta="y")
    >>> result = afb.files.estimate("data.csv", selection, subtract={"top": top})
    >>> list(result.budget().index)
    ['statistical', 'simulation', 'top', 'total']
    """

    paths: Paths
    selection: Selection | None = None
    _: KW_ONLY
    expected: float | None = None
    error: float = 0
    sum_of_weights: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.paths, Iterator):  # They are needed more than once.
            object.__setattr__(self, "paths", tuple(self.paths))
        if not isinstance(self.selection, Selection | None):
            raise TypeError(f"a Sample's selection must be a Selection, not {self.selection!r:.60}")
        for name in ("expected", "sum_of_weights"):
            value = getattr(self, name)
            if value is not None and not (is_number(value) and 0 < value < math.inf):
                raise ValueError(f"a Sample's {name} must be a positive number, not {value!r:.60}")
        if not (is_number(self.error) and 0 <= self.error <= 1):
            raise ValueError(
                f"a Sample's error is relative, from 0 to 1, and not {self.error!r:.60}"
            )
        if self.sum_of_weights is not None and self.expected is None:
            raise ValueError("a Sample's sum_of_weights scales it to `expected`, so give that too")


def checked_samples(samples: object, argument: str) -> dict[str, Sample]:
    """Refuse anything but samples by name."""
    if not (
        isinstance(samples, Mapping)
        and all(isinstance(name, str) and name.strip() for name in samples)
        and all(isinstance(each, Sample) for each in samples.values())
    ):
        raise TypeError(f"{argument} must be a dict of Samples by name, not {samples!r:.60}")
    return dict(samples)


def with_normalisation(
    name: str, sample: Sample, variations: Mapping[str, Outline]
) -> dict[str, Outline]:
    """Return the variations of a sample, given those of its selection."""
    if not sample.error:
        return dict(variations)
    check_variation(name, "shift", 1)
    if name in variations:
        raise ValueError(f"its error becomes the variation {name!r}, which it has already")
    return {**variations, name: Outline("shift", 1)}


@dataclass
class _Sum(Additive):
    value: float = 0.0
    of_sizes: float = 0.0


@dataclass
class _SummingWeights(Job[_Sum]):
    weights: Expression | None
    wanted: Wanted

    def empty(self) -> _Sum:
        return _Sum()

    def __call__(self, chunk: Chunk) -> _Sum:
        if self.weights is None:
            return _Sum(chunk.weight * chunk.size, abs(chunk.weight) * chunk.size)
        if absent := [name for name in self.weights.names if name not in chunk.columns]:
            raise ColumnError(
                f"{absent[0]} exists for selected events only, so the weights have no sum over all "
                "generated ones; make it part of scale_factors, or give sum_of_weights"
            )
        w = (
            with_nan(self.weights.evaluate(chunk.columns, chunk.size)).astype(np.float64)
            * chunk.weight
        )
        name = f"weights ({self.weights.text})"
        refuse(name, w, ~np.isfinite(w), "missing or not finite", "Every generated event needs one")
        return _Sum(float(w.sum()), float(abs(w).sum()))


def scale_of(
    sample: Sample, selection: Selection, client: Client | None, *, progress: bool
) -> float:
    """Return the factor for its weights."""
    if sample.expected is None:
        return 1.0
    if sample.sum_of_weights is not None:
        return sample.expected / sample.sum_of_weights
    formulas = Formulas(selection)
    weights = formulas.outputs.get("weights")
    wanted = _wanted(formulas, weights)
    recorded, whole = recorded_sum(locations(sample.paths), weights, wanted)
    total = _Sum()
    if whole:
        job = _SummingWeights(weights, wanted)
        total, _ = stream(job, whole, client, skip=False, progress=progress)
    value = total.value + recorded
    if not value > 1e-9 * total.of_sizes:
        raise ValueError(f"its sum of weights is {value:.3g}, so it cannot be scaled to `expected`")
    return sample.expected / value


def warn_if_unscaled(name: str, sample: Sample, selection: Selection) -> None:
    """Warn of a background from NanoAOD that has nothing to scale it to the data."""
    if sample.expected is None and selection.weights in (None, RECORDED):
        path = locations(sample.paths)[0]
        with blaming(path):
            simulated = generation_of(path) is not None
        if simulated:
            warn(f"the sample {name!r} has no `expected`, and so is subtracted unscaled")


def warn_of_scaled_data(name: str, sample: Sample) -> None:
    """Warn of `expected` for a background that is known to consist of recorded events."""
    if sample.expected is not None and sample.sum_of_weights is None:
        warn(
            f"the sample {name!r} consists of data, but has `expected`, which is spread over all "
            "rows of its files, selected or not. Leave that out, and scale it with scale_factors"
        )


def _wanted(formulas: Formulas, weights: Expression | None) -> Wanted:
    """Return the columns of the weights; or those of the selection, to count rows by."""
    own = [*weights.names, *weights.words] if weights else []
    names = [name for name in own if not (formulas.is_paired and name in PAIR)]
    if not set(names) - formulas.wanted.optional:
        return formulas.wanted
    return formulas.wanted._replace(names=names, collections=())
