"""Dask arrays as input: each chunk is summarized where it lives."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._model.common import is_number, require
from .._model.events import Columns, InvalidEventsError


def holds_dask(columns: Columns) -> bool:
    """Whether the cosines are a Dask collection."""
    return hasattr(type(columns.cos_theta), "__dask_graph__")


def summarize(function: Callable[[Columns], Any], columns: Columns) -> Any:
    """Apply ``function`` to every chunk and add the summaries, on Dask's current scheduler."""
    dask, da = require("dask", "dask"), require("dask.array", "dask")
    x = _as_dask(da, "cos_theta", columns.cos_theta)

    def chunks(name: str, values: Any) -> list[Any]:
        if values is None or is_number(values):
            return [values] * x.numblocks[0]
        array = _as_dask(da, name, values)
        if np.isnan(x.size) or np.isnan(array.size):
            # After a cut the sizes are unknown; each chunk's are compared when it is read.
            if array.numblocks != x.numblocks:
                raise ValueError(f"{name} and cos_theta must have the same chunks; rechunk them")
        elif array.size != x.size:
            raise ValueError(f"{name} has {array.size:,} entries but cos_theta has {x.size:,}")
        else:
            array = array.rechunk(x.chunks)
        # Optimizing each column alone would compute their common inputs once for each.
        return list(array.to_delayed(optimize_graph=False))

    names = [name for name, _ in columns.others]
    inputs = [*zip(columns._fields[:5], columns, strict=False), *columns.others]
    starts = np.cumsum([0, *x.chunks[0][:-1]]).tolist()
    task = dask.delayed(_summarize_chunk)
    parts = [
        task(function, names, start, *values)
        for start, *values in zip(starts, *(chunks(*column) for column in inputs), strict=True)
    ]
    while len(parts) > 1:
        parts = [dask.delayed(_add)(*parts[i : i + 8]) for i in range(0, len(parts), 8)]
    total = parts[0].compute()
    if isinstance(total, InvalidEventsError):
        raise total
    return total


def _as_dask(da: Any, name: str, values: Any) -> Any:
    array = values.to_dask_array() if hasattr(values, "to_dask_array") else da.asarray(values)
    if array.ndim != 1:
        raise ValueError(f"{name} has shape {array.shape}; it must hold one number per event")
    return array


def _summarize_chunk(
    function: Callable[[Columns], Any], names: list[str], start: float, *values: Any
) -> Any:
    """Return the summary, or the error, so that bad events are counted in all chunks."""
    try:
        return function(
            Columns(*values[:5])._replace(others=tuple(zip(names, values[5:], strict=True)))
        )
    except InvalidEventsError as error:
        if np.isnan(start):
            return error.but(remedy=f"{error.remedy} (the index counts within its chunk)")
        return error.but(index=int(start) + error.index)


def _add(*parts: Any) -> Any:
    errors = [part for part in parts if isinstance(part, InvalidEventsError)]
    return sum(errors[1:], errors[0]) if errors else sum(parts)
