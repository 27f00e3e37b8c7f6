"""Turning what users hold into flat NumPy arrays, without looking at the values yet."""

from __future__ import annotations

import sys
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._model.common import Array, Column, InvalidEventsError, Mask, comes_from, warn

if TYPE_CHECKING:
    import zfit

#: What a user passed, by the name of the argument.
Given = Mapping[str, Column]
#: The column in which the cells of a histogram have Σw², beside their Σw in ``weights``.
SQUARED_WEIGHTS = "Σw²"
_FLAT = "it must hold one number per event: flatten it, or pick one entry for each event"


class Columns(dict[str, np.ndarray]):
    """Arrays of one length, by the name of the argument that each came from."""

    #: One of the pandas columns that they were made of, if there was any: its name and row labels.
    labelled: tuple[str, Any] | None = None

    @classmethod
    def of(cls, given: Given) -> Columns:
        """Convert what is there. After the first, an angle, a single number stands for all."""
        first = next(iter(given))
        x = as_array(first, given[first])
        if x.ndim == 0 or x.dtype.kind == "b":
            what = "cosines" if first == "cos_theta" else "numbers"
            raise ValueError(f"{first} must be a sequence of {what}, not {x!r:.60}")
        columns = cls({first: x})
        columns.labelled = check_row_labels(given, getattr(given, "labelled", None))
        for name, values in given.items():
            if values is not None and name not in columns:
                columns[name] = _like(first, x, name, as_array(name, values))
        return columns

    @classmethod
    def empty(cls, names: Iterable[str]) -> Columns:
        """Return no events."""
        return cls(dict.fromkeys(names, np.empty(0)))

    @classmethod
    def concatenate(cls, parts: Sequence[Columns]) -> Columns:
        """Join the events of several sets with the same columns. Only some may have weights."""
        if len(parts) == 1:
            return parts[0]
        if any("weights" in part for part in parts):
            parts = [
                part if "weights" in part else cls(part, weights=np.ones(part.size))
                for part in parts
            ]
        return cls({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})

    @property
    def size(self) -> int:
        """The number of events."""
        return len(next(iter(self.values())))

    def take(self, selection: slice | Mask | np.ndarray) -> Columns:
        """Select events by a slice, a mask or indices."""
        if isinstance(selection, np.ndarray) and selection.dtype.kind != "b":
            # It takes half the time of an index, but would first copy a column that has gaps.
            return Columns(
                {
                    name: x.take(selection) if x.flags.c_contiguous else x[selection]
                    for name, x in self.items()
                }
            )
        return Columns({name: values[selection] for name, values in self.items()})

    def without(self, names: Collection[str]) -> Columns:
        """Return all other columns."""
        return Columns({name: values for name, values in self.items() if name not in names})

    def stretches(self, size: int) -> Iterator[Columns]:
        """Yield the events in order, this many at a time."""
        return (self.take(slice(start, start + size)) for start in range(0, self.size, size))


def weights_of(events: Columns) -> tuple[Array | None, Array | None]:
    """Return w and w². Both are ``None`` for unit weights, and one array for counts in cells."""
    w = events.get("weights")
    if w is None:
        return None, None
    return w, events[SQUARED_WEIGHTS] if SQUARED_WEIGHTS in events else w * w


def check_row_labels(given: Given, known: tuple[str, Any] | None = None) -> tuple[str, Any] | None:
    """Warn of pandas columns or tables that pandas itself would pair up in another way.

    They are compared with the ``known`` name and row labels, or else with the first that has some.
    Those are returned.
    """
    # Another thread may be halfway through importing it.
    pandas = sys.modules.get("pandas")
    kinds = getattr(pandas, "Series", ()), getattr(pandas, "DataFrame", ())
    for name, values in given.items():
        if not isinstance(values, kinds):
            continue
        index = values.index
        first, labels = known = known or (name, index)
        if len(index) == len(labels) and not index.equals(labels) and index.isin(labels).all():
            warn(
                f"{name} has the row labels of {first} in another order, but events are paired by "
                "position; reindex it, or pass .to_numpy() if that is what you mean"
            )
    return known


def _like(first: str, x: np.ndarray, name: str, array: np.ndarray) -> np.ndarray:
    if array.ndim == 0 and name != "charge":
        return np.broadcast_to(array, x.shape)
    if array.shape != x.shape:
        raise ValueError(
            f"{name} has {array.size:,} entries but {first} has {len(x):,}; apply the same "
            "selection to both"
        )
    if name == "charge" and array.dtype.kind == "b" and len(x):
        remedy = "Convert it with np.where(is_fermion, 1, -1)"
        raise InvalidEventsError(name, "a boolean", len(x), 0, array[0], remedy)
    return array


def as_array(name: str, values: Column) -> np.ndarray:
    """Return a real array of at most one dimension, with NaN for missing entries.

    NumPy input keeps its type and is not copied; blocks of it become float64 later.
    """
    if type(values) is not np.ndarray:
        values = _convert(name, values)
    if values.ndim > 1:
        raise ValueError(f"{name} has shape {values.shape}; {_FLAT}")
    if values.dtype.kind == "O":
        values = _from_objects(name, values)
    if values.dtype.kind not in "fiub":
        raise ValueError(f"{name} must hold real numbers, not values of type {values.dtype}")
    return values


def as_table(name: str, values: Any) -> np.ndarray:
    """Return a real array of events × members, with NaN for missing entries."""
    if hasattr(type(values), "__dask_graph__"):
        values = values.compute()
    if comes_from(values, "awkward"):
        try:
            values = values.to_numpy(allow_missing=True)
        except ValueError:
            raise ValueError(f"{name} must have as many members in every event") from None
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    table = np.asarray(values)
    if table.dtype.kind not in "fiub":
        table = as_array(name, table.ravel()).reshape(table.shape)
    return table


def _convert(name: str, values: Any) -> np.ndarray:
    if hasattr(type(values), "__dask_graph__"):
        values = values.compute()  # np.asarray would drop the masks of its chunks.
    if comes_from(values, "awkward"):
        if values.ndim != 1:
            raise ValueError(f"{name} is jagged or nested ({values.type}); {_FLAT}")
        values = values.to_numpy(allow_missing=True)
    elif comes_from(values, "pandas") and getattr(values, "hasnans", False):
        values = values.astype(object).to_numpy(na_value=np.nan)
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "fiubO":
        mask = np.ma.getmaskarray(values)
        return np.where(mask, np.nan, values.data) if mask.any() else values.data
    try:
        return np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} is jagged; {_FLAT}") from error


def _from_objects(name: str, values: np.ndarray) -> np.ndarray:
    for index, value in enumerate(values.flat):
        if isinstance(value, str | bytes) or np.ndim(value):
            raise ValueError(f"{name} holds {value!r} at index {index}; {_FLAT}")
    # pandas' own missing value cannot be turned into a float.
    missing = [type(value).__name__ in ("NAType", "MaskedConstant") for value in values.flat]
    try:
        return np.where(np.reshape(missing, values.shape), np.nan, values).astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from error


def is_zfit_data(value: object) -> bool:
    """Whether this is an unbinned ``zfit.Data``."""
    return type(value) is not np.ndarray and comes_from(value, "zfit") and hasattr(value, "weights")


def zfit_weights(data: zfit.Data, given: Column) -> Column:
    """Return the data's own weights, or else those given beside it."""
    if data.weights is not None and given is not None:
        raise ValueError("weights are given twice, in the zfit.Data and as an argument")
    return given if data.weights is None else np.asarray(data.weights)
