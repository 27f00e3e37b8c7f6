"""The columns of a Parquet file."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import accumulate, chain, pairwise
from typing import TYPE_CHECKING

import numpy as np

from .._expressions.arithmetic import has_large
from .._expressions.values import Lists, Text, Values, with_gaps
from .._model.common import require
from . import tables
from .partitions import key_column, keys_of
from .tables import (
    Chunk,
    Reader,
    Wanted,
    check_unique,
    grouped,
    no_column,
    spellings,
    unreadable,
    values_of,
)

if TYPE_CHECKING:
    import pyarrow as pa
    from pyarrow.parquet import FileMetaData, ParquetFile

#: Without a buffer, pyarrow loads a column's whole row group before it unpacks the first page.
_BUFFER = 1 << 20
_BYTES_PER_VALUE = 8


class ParquetReader(Reader):
    """The fields of structs, and of lists of structs, have dotted names."""

    def __init__(self, path: str, wanted: Wanted) -> None:
        self.path = path
        with self._open() as file:
            self.metadata = file.metadata
            schema = file.schema_arrow
        routes = list(_routes(schema))
        dotted = [".".join(route) for route in routes]
        self.routes = {}
        keys = keys_of(path)
        #: The columns that the names of its folders give.
        self.keys = {}
        self.texts = wanted.texts
        if not self.metadata.num_rows:  # As `NoRows` explains, it then needs no columns.
            wanted = Wanted(())
        for name, spelt in wanted.spelt_as_in(lambda: dotted).items():
            found = [i for i, other in enumerate(dotted) if other == spelt]
            found = found or [i for i, other in enumerate(dotted) if spelt in spellings(other)]
            check_unique(name, [dotted[i] for i in found])
            if found:
                self.routes[name] = routes[found[0]]
            elif name in keys:
                self.keys[name] = keys[name]
            elif name not in wanted.optional:
                raise no_column(name, [*dotted, *keys])
        leaves = [column.path for column in self.metadata.schema]
        self.leaves = [p for p in leaves if any(_follows(p, r) for r in self.routes.values())]
        outermost = {route[0] for route in self.routes.values()}
        #: pyarrow cannot join the categories of two row groups within a list or a struct.
        self.by_group = any(_has_categories_within(f.type) for f in schema if f.name in outermost)
        sizes = (self.metadata.row_group(i).num_rows for i in range(self.metadata.num_row_groups))
        self.edges = list(accumulate(sizes, initial=0))
        n_values = sum(
            self.metadata.row_group(group).column(number).num_values
            for number, leaf in enumerate(leaves)
            if leaf in self.leaves
            for group in range(self.metadata.num_row_groups)
        )
        self.step = tables.rows_at_a_time(_BYTES_PER_VALUE * n_values / max(self.edges[-1], 1))

    def _open(self, metadata: FileMetaData | None = None) -> ParquetFile:
        options = {"pre_buffer": False, "buffer_size": _BUFFER, "page_checksum_verification": True}
        parquet = require("pyarrow.parquet", "parquet")
        return parquet.ParquetFile(self.path, metadata=metadata, **options)

    def parts(self) -> list[range]:
        return grouped(self.edges, self.step)

    def chunks(self, part: range) -> Iterator[Chunk]:
        groups = [
            number
            for number, (start, stop) in enumerate(pairwise(self.edges))
            if start in part and stop > start
        ]
        done = part.start
        with self._open(self.metadata) as file:
            runs = [[group] for group in groups] if self.by_group else [groups]
            batches = (
                file.iter_batches(self.step, run, self.leaves, use_threads=False) for run in runs
            )
            for batch in chain.from_iterable(batches):
                done += batch.num_rows
                columns = {
                    name: _values(name, batch[route[0]], route[1:])
                    for name, route in self.routes.items()
                }
                for name, value in self.keys.items():
                    columns[name] = key_column(value, batch.num_rows, is_text=name in self.texts)
                yield Chunk(columns, batch.num_rows, done / self.edges[-1], stored=self.routes)
        if done != part.stop:
            raise ValueError("the file is damaged: a column has fewer rows than its row group")


def _is_list(kind: pa.DataType) -> bool:
    return hasattr(kind, "value_field")


def _routes(fields: Iterable[pa.Field], *above: str) -> Iterator[tuple[str, ...]]:
    """Yield the names that lead to each column."""
    types = require("pyarrow", "parquet").types
    for field in fields:
        kind = getattr(field.type, "storage_type", field.type)
        while _is_list(kind):
            kind = getattr(kind.value_type, "storage_type", kind.value_type)
        if types.is_struct(kind):
            yield from _routes(kind, *above, field.name)
        else:
            yield *above, field.name


def _follows(leaf: str, route: tuple[str, ...]) -> bool:
    """Whether a stored column may lie on a route. Writers add steps of their own for lists."""
    steps = iter(leaf.split("."))
    on_route = all(step in steps for step in ".".join(route).split("."))
    return on_route and f"{leaf}.".startswith(f"{route[0]}.")


def _values(name: str, array: pa.Array, route: tuple[str, ...]) -> Values:
    types = require("pyarrow", "parquet").types
    array = getattr(array, "storage", array)
    if _is_list(array.type):
        counts = require("pyarrow.compute", "parquet").list_value_length(array).fill_null(0)
        return Lists.of(counts.to_numpy(), _values(name, array.flatten(), route))
    if route:
        # Unlike field(), this passes a missing struct on to its fields.
        field = array.flatten()[array.type.get_field_index(route[0])]
        return _values(name, field, route[1:])
    if types.is_dictionary(array.type) and not _is_text(array.type.value_type):
        array = array.dictionary_decode()
    kind = array.type
    if types.is_dictionary(kind) or _is_text(kind):
        array = array.dictionary_encode()
        labels = Text.of([*array.dictionary.to_pylist(), None])
        return labels[array.indices.cast("int64").fill_null(-1).to_numpy()]
    if types.is_decimal(kind):
        return _decimals(array)
    if not any(
        test(kind)
        for test in (types.is_integer, types.is_floating, types.is_boolean, types.is_null)
    ):
        raise unreadable(name, f"it holds {kind}, and not numbers or text")
    if array.null_count and types.is_integer(kind):
        missing = array.is_null().to_numpy(zero_copy_only=False)
        return with_gaps(array.fill_null(0).to_numpy(), missing)
    return values_of(name, array.to_numpy(zero_copy_only=False))


def _is_text(kind: pa.DataType) -> bool:
    return not kind.num_fields and bool(re.match(r"\w*(string|binary)", str(kind)))


def _decimals(array: pa.Array) -> np.ndarray:
    """Return the nearest floats, which pyarrow's cast does not give, but all digits of integers."""
    given = array.to_pylist()
    values = np.array([np.nan if x is None else float(x) for x in given])
    if not has_large(values):
        return values
    exact = [
        x if d is None or d != int(d) else int(d)
        for x, d in zip(values.tolist(), given, strict=True)
    ]
    return np.array(exact, dtype=object)


def _has_categories_within(kind: pa.DataType) -> bool:
    types = require("pyarrow", "parquet").types
    inner = [kind.field(i).type for i in range(kind.num_fields)]
    return any(types.is_dictionary(each) or _has_categories_within(each) for each in inner)
