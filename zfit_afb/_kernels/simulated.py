"""The loops over simulated events for one asymmetry and a built-in shape. Needs numba.

The letters are those of `_systems.simulated_sums`. z is the true cosine and y the measured one, so
b = (f, z) and φ = (t², t). A cell is a bin of the axes with their flow bins.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._checks.comparison import T1_W, T2_W, T2_W2, T3_W2, T4_W2, AngularBins
from .._checks.coverage import CELLS
from .._input.binning import Axes, count_bins
from .._input.columns import Columns
from .._input.lookup import lookup_for
from .._input.passes import NoKernelError
from .._input.simulation import Inventory
from .._model.common import Additive, Array
from .._model.shapes import Parabola
from .._systems.slopes import position_on, sloped_axes
from .compiling import compiled, inner
from .fused import locate

#: The places of t² and t in φ; and those of f, g and A0's term among the generator's functions.
EVEN, ODD = range(2)
F, G, A0 = range(3)


@dataclass
class GeneratorTables(Additive):
    """By true bin: Σ v·uᵏ up to k = 4, Σ v²·uᵏ up to 8, `GeneratorSums.placed`, and the events."""

    once: Array
    twice: Array
    placed: Array
    events: np.ndarray


def generator(
    block: Columns, by: Sequence[str], axes: Axes, shape: Parabola | None
) -> GeneratorTables:
    """Sum over all generated events. u is the h of a shape, or else the cosine itself."""
    own, _ = _bins_by_cell(axes)
    cell = _cells(axes, [block[name] for name in by[: len(axes)]], block.size)
    once = np.zeros((len(own), 5))
    twice = np.zeros((len(own), 9))
    events = np.zeros(len(own), dtype=np.intp)
    alpha, beta = map(float, shape or (1, 0))
    if not _generator(block["true"], block.get("weights"), cell, alpha, beta, once, twice, events):
        raise NoKernelError
    if "weights" not in block:
        once = twice[:, :5]
    placed = np.zeros((len(own), 1 + len(sloped_axes(axes))))
    placed[:, 0] = once[:, 0]
    for a, axis in enumerate(sloped_axes(axes)):
        _add_by_cell(cell, block.get("weights"), block[by[axis]], placed[:, 1 + a])
    inside = own >= 0
    return GeneratorTables(once[inside], twice[inside], placed[inside], events[inside])


@compiled
def _add_by_cell(
    cells: np.ndarray, weights: np.ndarray | None, values: np.ndarray, sums: Array
) -> None:
    for i in range(len(cells)):
        sums[np.uint64(cells[i])] += values[i] if weights is None else values[i] * weights[i]


@compiled
def _generator(
    true: np.ndarray,
    weights: np.ndarray | None,
    cells: np.ndarray,
    alpha: float,
    beta: float,
    once: Array,
    twice: Array,
    events: np.ndarray,
) -> bool:
    valid = True
    for i in range(len(true)):
        z = float(np.float64(true[i]))
        u = z / (alpha + beta * z * z)
        v = 1.0 if weights is None else float(np.float64(weights[i]))
        valid &= (abs(z) <= 1) & (abs(v) < np.inf)
        cell = np.uint64(cells[i])
        events[cell] += 1
        square = u * u
        fourth = square * square
        powers = (1.0, u, square, square * u, fourth)
        for k in range(5):
            twice[cell, k] += v * v * powers[k]
            if weights is not None:
                once[cell, k] += v * powers[k]
        for k in range(1, 5):
            twice[cell, 4 + k] += v * v * fourth * powers[k]
    return valid


class Prepared(NamedTuple):
    """The selected events of a block, with all that does not depend on the pass."""

    n_bins: int
    acceptance: tuple[float, float]
    #: The measured bin, or -1 for an event that is not used; and the nearest true bin.
    number: np.ndarray
    home: np.ndarray
    #: v, and `Simulated.as_generated`.
    v: Array
    counted: Array
    t: Array
    f: Array
    z: Array
    y: Array
    #: `Simulated.positions`, a row each.
    positions: Array

    @classmethod
    def of(
        cls,
        block: Columns,
        inventory: Inventory,
        axes: Axes,
        shape: Parabola,
        acceptance: tuple[float, float],
    ) -> Prepared:
        """Pick, check and score them."""
        chosen = block.get("selected", np.ones(block.size, dtype=bool))
        if chosen.dtype != bool:
            raise NoKernelError
        rows = _picked(chosen, None, np.empty(block.size, np.int32))

        def picked(argument: str) -> list[np.ndarray]:
            columns = [block[name] for name in inventory.named(argument)[: len(axes)]]
            return [_picked(chosen, x, np.empty_like(x)) for x in columns]

        true_by = picked("true_by")
        positions = np.empty((len(sloped_axes(axes)), len(rows)))
        for a, axis in enumerate(sloped_axes(axes)):
            positions[a] = position_on(axes[axis], true_by[axis])
        cells = [_cells(axes, columns, len(rows)) for columns in (picked("by"), true_by)]
        fields: list[Any] = [*cells, *np.empty((6, len(rows)))]
        names = "measured", "true", "weights", "scale_factors", "dilution"
        columns: list[Any] = [block.get(name) for name in names]
        numbers = float(shape.alpha), float(shape.beta), *acceptance
        arguments: list[Any] = [*columns, numbers, *_bins_by_cell(axes), tuple(fields)]
        if not _fill(rows, *arguments):
            raise NoKernelError
        return cls._make([count_bins(axes), acceptance, *fields, positions])


@compiled
def _fill(
    rows: np.ndarray,
    measured: np.ndarray,
    true: np.ndarray,
    weights: np.ndarray | None,
    scale_factors: np.ndarray | None,
    dilution: np.ndarray | None,
    numbers: tuple[float, float, float, float],
    own: np.ndarray,
    nearest: np.ndarray,
    out: tuple[np.ndarray, ...],
) -> bool:
    """Fill the arrays of `Prepared`, of which the first two come in as cells."""
    alpha, beta, low, high = numbers
    number, home, v, counted, t, f, z, y = out
    valid = True
    for k in range(len(rows)):
        i = np.uint64(rows[k])
        y[k] = measured[i]
        d = 1.0 if dilution is None else float(np.float64(dilution[i]))
        z[k] = true[i]
        weight = 1.0 if weights is None else float(np.float64(weights[i]))
        v[k] = weight if scale_factors is None else weight * scale_factors[i]
        valid &= (abs(y[k]) <= 1) & (abs(z[k]) <= 1) & (abs(d) <= 1) & (abs(v[k]) < np.inf)
        t[k] = d * y[k] / (alpha + beta * y[k] * y[k])
        f[k] = alpha + beta * z[k] * z[k]
        number[k] = own[np.uint64(number[k])] if low <= y[k] <= high else -1
        counted[k] = weight if own[np.uint64(home[k])] >= 0 else 0.0
        home[k] = nearest[np.uint64(home[k])]
    return valid


@inner
def _a0_term(z: float) -> float:
    return 3 / 16 * (1 - 3 * z * z)


@inner
def _with_a0(generated: Array | None, home: np.uint64, f: float, z: float) -> float:
    """Return f with the A0 that it inherits from the generator."""
    return f if generated is None else f + generated[home, A0] * _a0_term(z)


@inner
def _inverse_density(generated: Array | None, home: np.uint64, f: float, z: float) -> float:
    p = 1.0 if generated is None else generated[home, F] * f + generated[home, G] * z
    return 1 / p if p > 0 else 0.0


@dataclass
class ResponseTables(Additive):
    """The fields of `Response`, by measured bin."""

    matrix: Array
    counts: np.ndarray
    impossible: np.ndarray
    v: Array
    v2: Array
    coverage: np.ndarray
    placed: Array
    beyond: np.ndarray


def response(events: Prepared, generated: Array | None) -> ResponseTables:
    """Sum R over selected events."""
    n = events.n_bins
    tables = ResponseTables(
        np.zeros((n, n, 2, 2 + len(events.positions))),
        np.zeros((n, n), dtype=np.intp),
        np.zeros((n, n), dtype=np.intp),
        np.zeros(n),
        np.zeros(n),
        np.zeros((n, CELLS[1]), dtype=np.intp),
        np.zeros((n, n, 1 + len(events.positions))),
        np.zeros(n, dtype=np.intp),
    )
    _response(events, generated, *vars(tables).values())
    return tables


@compiled
def _response(
    events: Prepared,
    generated: Array | None,
    matrix: Array,
    counts: np.ndarray,
    impossible: np.ndarray,
    v: Array,
    v2: Array,
    coverage: np.ndarray,
    placed: Array,
    beyond: np.ndarray,
) -> None:
    low, high = events.acceptance
    per_cell = coverage.shape[1] * (1 - 1e-12) / (high - low)
    for k in range(len(events.t)):
        if events.number[k] < 0:
            continue
        i = np.uint64(events.number[k])
        m = np.uint64(events.home[k])
        z = events.z[k]
        f = _with_a0(generated, m, events.f[k], z)
        scale = _inverse_density(generated, m, f, z)
        odd = events.v[k] * events.t[k] * scale
        even = odd * events.t[k]
        matrix[i, m, EVEN, F] += even * f
        matrix[i, m, EVEN, G] += even * z
        matrix[i, m, ODD, F] += odd * f
        matrix[i, m, ODD, G] += odd * z
        placed[i, m, 0] += events.counted[k]
        for a in range(len(events.positions)):
            position = events.positions[a, k]
            matrix[i, m, EVEN, 2 + a] += even * z * position
            matrix[i, m, ODD, 2 + a] += odd * z * position
            placed[i, m, 1 + a] += events.counted[k] * position
        counts[i, m] += 1
        beyond[i] += (events.counted[k] == 0) & (events.v[k] != 0)
        if scale == 0:
            impossible[i, m] += 1
        v[i] += events.v[k]
        v2[i] += events.v[k] * events.v[k]
        coverage[i, np.uint64((events.y[k] - low) * per_cell)] += events.v[k] != 0


@dataclass
class FluctuationTables(Additive):
    """What makes up `Fluctuations` and `Predicted`, and the number of events, by measured bin."""

    #: By cell of `SidedSums`, and then by its rows.
    sided: Array
    powers: Array
    slope: Array
    #: With the powers of the generator's u in place of its moments.
    together: Array
    events: np.ndarray


def fluctuations(
    events: Prepared, generated: Array | None, x: Array, angular: AngularBins, of_cosine: bool
) -> FluctuationTables:
    """Sum the shares of R·x over selected events. ``of_cosine`` says that u is z, and not h."""
    n = events.n_bins
    tables = FluctuationTables(
        np.zeros((n, 2 * angular.size, T4_W2 + 1)),
        np.zeros((n, 2, 4)),
        np.zeros((n, n, 2, 2)),
        np.zeros((n, n, 2, 3)),
        np.zeros(n, np.intp),
    )
    _fluctuations(events, generated, x, float(angular.edge), of_cosine, *vars(tables).values())
    return tables


@compiled
def _fluctuations(
    events: Prepared,
    generated: Array | None,
    x: Array,
    edge: float,
    of_cosine: bool,
    sided: Array,
    powers: Array,
    slope: Array,
    together: Array,
    counts: np.ndarray,
) -> None:
    angular_bins = sided.shape[1] // 2
    per_bin = angular_bins * (1 - 1e-12) / edge
    for k in range(len(events.t)):
        if events.number[k] < 0:
            continue
        i = np.uint64(events.number[k])
        m = np.uint64(events.home[k])
        t = events.t[k]
        z = events.z[k]
        f = _with_a0(generated, m, events.f[k], z)
        scale = _inverse_density(generated, m, f, z)
        term = events.v[k] * scale * t
        of_g = x[m, G]
        for a in range(x.shape[1] - 2):
            of_g += x[m, 2 + a] * events.positions[a, k]
        odd = term * (x[m, F] * f + of_g * z)
        even = odd * t
        counts[i] += 1
        cell = np.uint64(int(abs(events.y[k]) * per_bin) + angular_bins * (t < 0))
        sided[i, cell, T1_W] += odd
        sided[i, cell, T2_W] += even
        sided[i, cell, T2_W2] += odd * odd
        sided[i, cell, T3_W2] += odd * even
        sided[i, cell, T4_W2] += even * even
        by_a0 = (term * x[m, F] - odd * scale) * _a0_term(z)
        for power in range(4):
            powers[i, F, power] += term * f
            powers[i, G, power] += term * z
            term *= t
        slope[i, m, EVEN, 0] -= even * z * scale
        slope[i, m, ODD, 0] -= odd * z * scale
        slope[i, m, EVEN, 1] += by_a0 * t
        slope[i, m, ODD, 1] += by_a0
        u = z if of_cosine else z / f
        moment = events.counted[k]
        for power in range(3):
            together[i, m, EVEN, power] += even * moment
            together[i, m, ODD, power] += odd * moment
            moment *= u


@compiled
def _picked(chosen: np.ndarray, values: np.ndarray | None, kept: np.ndarray) -> np.ndarray:
    """Return the chosen values or else their indices, with no branch to mispredict."""
    count = np.uint64(0)
    for i in range(len(chosen)):
        kept[count] = i if values is None else values[i]
        count += np.uint64(chosen[i])
    return kept[:count]


@lru_cache(maxsize=8)
def _bins_by_cell(axes: Axes) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's own bin or -1, and its nearest."""
    numbers = np.arange(count_bins(axes)).reshape([axis.size for axis in axes] or [1])
    flow = int(bool(axes))
    return np.pad(numbers, flow, constant_values=-1).ravel(), np.pad(numbers, flow, "edge").ravel()


def _cells(axes: Axes, columns: Sequence[np.ndarray], size: int) -> np.ndarray:
    cells = np.zeros(size, dtype=np.intp)
    for axis, values in zip(axes, columns, strict=True):
        lookup = lookup_for(axis)
        if lookup is None:
            raise NoKernelError
        locate(values, lookup, axis.size + 2, cells)
    return cells
