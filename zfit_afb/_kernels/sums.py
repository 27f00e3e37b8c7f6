"""The sums for one asymmetry from the kernels, which check, score and sum each event in one go."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from types import ModuleType
from typing import Any

import numpy as np

from .._checks import diagnostics
from .._checks.angular import AngularSums
from .._checks.diagnostics import Diagnostics
from .._checks.traits import Traits
from .._input.binning import Axes, by_names
from .._input.columns import Columns
from .._input.passes import NoKernelError, sort
from .._input.screen import ROUNDING
from .._input.threads import in_stretches, stretches
from .._input.totals import Counts, Totals
from .._methods import series
from .._methods.base import Method
from .._methods.exact import MAX_KEPT, Exact, KeptEvents
from .._methods.likelihood import LogTerms
from .._methods.ratio import Moments, RatioMethod
from .._methods.sums import AsymmetrySums
from .._model.common import Additive, Array, InvalidEventsError
from .._model.density import Density
from .._model.shapes import Parabola, parabola
from . import buffered
from .choice import kernels_for
from .layout import Powers, Setup, Unchecked
from .scans import sum_scan

Kernel = Callable[[Columns, Axes], Totals[AsymmetrySums]]
#: Closer than this to a possible pole, the events' own poles matter and the series is no use.
_SAFE = 0.95
_FOR_A_CENTRE = 1 << 15
#: Events are sorted into bins this many at a time, which bounds the memory for it.
_SORTED_AT_ONCE = 1 << 20


def kernel_for(
    method: Method[Any], densities: Sequence[Density], backend: str, sandwich: bool, bins: int
) -> Kernel | None:
    """Return the kernel for a density and, if that has an error, the one at a lower purity.

    ``bins`` are those of the goodness-of-fit test.
    """
    density, *less_pure = densities
    known = isinstance(method, Exact) or (isinstance(method, RatioMethod) and method.sums_powers)
    even = not density.functions and not sum(density.acceptance)
    if not (known and even and density.parabola):
        return None
    kernel = _Kernel(method, _setups(density), backend, sandwich, bins)
    if not less_pure:
        return kernel
    return partial(_both, kernel, replace(kernel, setups=_setups(less_pure[0]), angular_bins=0))


def _both(nominal: Kernel, less_pure: Kernel, chunk: Columns, axes: Axes) -> Totals[AsymmetrySums]:
    totals = nominal(chunk, axes)
    pairs = zip(totals.sums, less_pure(chunk, axes).sums, strict=True)
    totals.sums = [one.beside(other) if one and other else None for one, other in pairs]
    return totals


def _setups(density: Density) -> tuple[Setup, Setup]:
    """Return the one for the shape's A0, and the one for events that have their own."""

    def even_part(a0: float | None) -> list[float]:
        return [float(c) / density.purity for c in parabola(density.shape, a0) or ()]

    edge = density.acceptance[1]
    alpha, beta = even_part(None)
    alpha_at_0, beta_at_0 = even_part(0.0)
    alpha_at_1, beta_at_1 = even_part(1.0)
    slopes = alpha_at_1 - alpha_at_0, beta_at_1 - beta_at_0
    return (
        Setup(alpha, beta, edge, 1 + ROUNDING, 0.0, 0.0),
        Setup(alpha_at_0, beta_at_0, edge, 1 + ROUNDING, *slopes),
    )


@dataclass(frozen=True)
class _Kernel:
    """Gives the totals that the loop would, or raises `NoKernelError`."""

    method: Method[Any]
    setups: tuple[Setup, Setup]
    backend: str
    sandwich: bool
    angular_bins: int

    def __call__(self, chunk: Columns, axes: Axes) -> Totals[AsymmetrySums]:
        method = self.method
        columns = dict(chunk)
        by = [columns.pop(name) for name in by_names(len(axes))]
        events = Unchecked(**columns)
        setup = self.setups[events.a0 is not None]
        compressed = isinstance(method, Exact) and not method.keeps_events
        # Per event, numba saves four times as much where NumPy has to sort into bins.
        sorts = bool(by or self.angular_bins or compressed)
        kernels = kernels_for(self.backend, [*events, *by], (method, sorts), 4 if sorts else 1)
        if isinstance(method, Exact):
            if compressed and kernels is buffered:  # NumPy has no faster way than the loop's.
                raise NoKernelError
            return self._exact_by_bin(kernels, chunk, axes, setup, compressed)
        n_terms = method.layout[1][1]
        if not sorts:
            powers = _power_sums(kernels, events, setup, 2 * n_terms)
            counts = Counts(powers.inside, chunk.size - powers.inside)
            return Totals(axes, [counts], [_sums(events, powers, _moments(powers, n_terms))])
        scan = sum_scan(kernels, events, by, axes, setup, 2 * n_terms, self.angular_bins)
        return Totals(
            axes,
            [Counts(each.inside, n) for each, n in zip(scan.powers, scan.outside, strict=True)],
            [
                _sums(events, each, _moments(each, n_terms), angular)
                for each, angular in zip(scan.powers, scan.angular, strict=True)
            ],
            Counts(outside=scan.unbinned),
        )

    def _exact_by_bin(
        self, kernels: ModuleType, chunk: Columns, axes: Axes, setup: Setup, compressed: bool
    ) -> Totals[AsymmetrySums]:
        totals: Totals[AsymmetrySums] = Totals.empty(axes)
        by = by_names(len(axes))
        for stretch in chunk.stretches(_SORTED_AT_ONCE) if axes else [chunk]:
            try:
                bins, unbinned = sort(stretch, None, by, axes, "raise")
            except InvalidEventsError:
                raise NoKernelError from None
            totals.unbinned += unbinned
            for number, rows in bins.items():
                events = Unchecked(**stretch.without(by).take(rows))
                powers, own = self._exact(kernels, events, setup, compressed)
                angular = None
                if self.angular_bins:
                    (angular,) = sum_scan(
                        kernels, events, (), (), setup, 0, self.angular_bins
                    ).angular
                counts = Counts(powers.inside, len(events.cos_theta) - powers.inside)
                totals.add(number, counts, _sums(events, powers, own, angular))
        return totals

    def _exact(
        self, kernels: ModuleType, events: Unchecked, setup: Setup, compressed: bool
    ) -> tuple[Powers, Additive]:
        size = len(events.cos_theta)
        if compressed:
            both = in_stretches(lambda part: kernels.pseudo_events(events.take(part), setup), size)
            return both.powers, both.sums
        near = _series(kernels, events, setup) if self.sandwich and size > MAX_KEPT else None
        if near is not None:
            return near
        t = np.empty(size)
        powers = _power_sums(kernels, events, setup, 0, t)
        w = None if events.weights is None else events.weights.astype(np.float64)
        return powers, KeptEvents((LogTerms(t, None, w, None if w is None else w * w),))


def _power_sums(
    kernels: ModuleType, events: Unchecked, setup: Setup, highest: int, out: Array | None = None
) -> Powers:
    size = len(events.cos_theta)

    def work(part: slice) -> Powers:
        # numba wants views that are read-only, which a small sample in NumPy is spared.
        whole = kernels is buffered and part.stop - part.start == size
        few = events if whole else events.take(part)
        found: Powers = kernels.power_sums(few, setup, highest, None if out is None else out[part])
        return found

    if kernels is buffered:
        return in_stretches(work, size, threads=False)
    # A usual stretch would take numba no longer than waking a thread can.
    return in_stretches(work, size, length=stretches(4))


def _sums(
    events: Unchecked, powers: Powers, own: Additive, angular: AngularSums | None = None
) -> AsymmetrySums | None:
    """Put a method's own sums together with the traits and the diagnostics."""
    used = powers.inside
    if not used:
        return None
    traits = Traits(powers.forward, powers.backward, 0 if events.weights is None else used)
    if events.a0 is not None:
        total, squares = powers.a0.tolist()
        traits += Traits(with_a0=used, a0_sum=total, a0_squares=squares)
    charge = None if events.charge is None else powers.charge
    checks = Diagnostics(powers.sums[:, : diagnostics.HIGHEST + 1], charge, powers.trend)
    return AsymmetrySums(traits, own, checks, angular)


def _moments(powers: Powers, n_terms: int) -> Moments:
    once = powers.sums[0]
    product = _exponents(n_terms)
    return Moments(once[1 : n_terms + 1], powers.sums[1].take(product), once.take(product))


@cache
def _exponents(n_terms: int) -> np.ndarray:
    """The terms are t, t², ..., so their products are further powers of t."""
    single = np.arange(1, n_terms + 1)
    return np.add.outer(single, single)


def _series(
    kernels: ModuleType, events: Unchecked, setup: Setup
) -> tuple[Powers, series.Series] | None:
    """Sum about ever better centres, mostly once."""
    if events.a0 is not None:  # Each event then has its pole elsewhere.
        return None
    limit = float(Parabola(setup.alpha, setup.beta).limit())  # No event has a pole closer to 0.
    # The linear estimate of the first events is mostly near enough.
    first = _power_sums(kernels, events.take(slice(_FOR_A_CENTRE)), setup, 0)
    s1, s2 = first.sums[0, 1:3].tolist()
    centre = s1 / s2 if s2 > 0 and abs(s1) < _SAFE * limit * s2 else 0.0
    for _ in range(5):
        if not abs(centre) < _SAFE * limit:
            break
        plain = _power_sums(kernels, events, setup._replace(centre=centre), 0)
        assert plain.series is not None
        once, twice = plain.series.tolist()
        if not (plain.forward and plain.backward):
            break
        if not (once[2] > 0 and 0 < twice[2] < math.inf):
            break
        sums = series.Series(once, twice, centre, limit - abs(centre))
        if sums.converged:
            return plain, sums
        centre = sums.root
    return None
