"""Dask arrays as input: each chunk is summed where it lives."""

from __future__ import annotations

import operator
from collections.abc import Callable, Collection
from functools import partial, reduce
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._model.common import Column, InvalidEventsError, is_number, require
from .columns import Given, as_array, as_table, check_row_labels

if TYPE_CHECKING:
    from dask.array import Array as DaskArray

    from .._model.common import Additive

S = TypeVar("S", bound="Additive")


def holds_dask(given: Given) -> bool:
    """Whether the first column is a Dask collection."""
    return hasattr(type(next(iter(given.values()))), "__dask_graph__")


def add_chunks(function: Callable[[Given], S], given: Given, tables: Collection[str] = ()) -> S:
    """Apply ``function`` to every chunk and add the sums, on Dask's current scheduler.

    The columns named in ``tables`` have several numbers for each event.
    """
    delayed = require("dask", "dask").delayed
    check_row_labels(given)
    first = next(iter(given))
    x = _as_dask(first, given[first])

    def chunks(name: str, values: Column) -> list[object]:
        if values is None or is_number(values):
            return [values] * int(x.numblocks[0])
        array = _as_table(name, values) if name in tables else _as_dask(name, values)
        if np.isnan(x.size) or np.isnan(array.shape[0]):
            # After a cut the sizes are unknown; each chunk's are compared when it is read.
            if array.numblocks[0] != x.numblocks[0]:
                raise ValueError(f"{name} and {first} must have the same chunks; rechunk them")
        elif array.shape[0] != x.size:
            raise ValueError(f"{name} has {array.shape[0]:,} entries but {first} has {x.size:,}")
        else:
            array = array.rechunk({0: x.chunks[0]})
        # Optimizing each column alone would compute their common inputs once for each.
        return list(array.to_delayed(optimize_graph=False).ravel())

    starts = np.cumsum([0, *x.chunks[0][:-1]]).tolist()
    rows = zip(starts, *map(chunks, given, given.values()), strict=True)
    task = partial(delayed(_sum_chunk), function)
    parts = [task(start, dict(zip(given, values, strict=True))) for start, *values in rows]
    while len(parts) > 1:
        parts = [delayed(_add)(*parts[i : i + 8]) for i in range(0, len(parts), 8)]
    total: S | InvalidEventsError = parts[0].compute()
    if isinstance(total, InvalidEventsError):
        raise total
    return total


def _as_table(name: str, values: Any) -> DaskArray:
    if not hasattr(type(values), "__dask_graph__"):
        values = as_table(name, values)  # Dask's own conversion would drop a mask.
    array = values.to_dask_array() if hasattr(values, "to_dask_array") else values
    table: DaskArray = require("dask.array", "dask").asarray(array).rechunk({1: -1})
    return table


def _as_dask(name: str, values: Column) -> DaskArray:
    da = require("dask.array", "dask")
    array: DaskArray = values
    if hasattr(values, "to_dask_array"):
        array = array.to_dask_array()
    elif not isinstance(values, da.Array):
        # Dask's own conversion would drop a mask.
        lazy = hasattr(type(values), "__dask_graph__")
        array = da.asarray(values) if lazy else da.from_array(as_array(name, values))
    if array.ndim != 1:
        raise ValueError(f"{name} has shape {array.shape}; it must hold one number per event")
    return array


def _sum_chunk(take: Callable[[Given], S], start: float, given: Given) -> S | InvalidEventsError:
    """Return the sums, or the error, so that bad events are counted in all chunks."""
    try:
        return take(given)
    except InvalidEventsError as error:
        if np.isnan(start):
            return error.but(remedy=f"{error.remedy} (the index counts within its chunk)")
        return error.but(index=int(start) + error.index)


def _add(*parts: S | InvalidEventsError) -> S | InvalidEventsError:
    errors = [part for part in parts if isinstance(part, InvalidEventsError)]
    total: S | InvalidEventsError = reduce(operator.add, errors or parts)
    return total
