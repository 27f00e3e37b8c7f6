"""The fast reader of text: pyarrow, on whole lines that it is sure to read as `careful` does.

It never raises. At the least doubt it declines, so every message has one source.
"""

import re

import numpy as np

from ..._expressions.arithmetic import LARGE
from ..._expressions.values import Text, Values
from .careful import MISSING, CellReader
from .layout import GUESSED

_NULLS = sorted({case(word) for word in MISSING for case in (str.lower, str.upper, str.title)})
#: A line with no more than delimiters and padding, which is skipped and not a row of gaps.
_EMPTY_ROW = re.compile(rb'\n[\x00-\x09\x0b-\x20\x7f-\xff",;|]+\n')
_SPACE, _NEWLINE, _RETURN, _QUOTE = b' \n\r"'


def rows_are_lines(block: bytes, delimiter: str) -> bool:
    """Whether every quotation mark is around a whole cell, and closes on its own line."""
    if b'"' not in block:
        return True
    data = np.frombuffer(b"\n" + block + b"\n", np.uint8)
    quotes = np.flatnonzero(data == _QUOTE)
    opening = quotes[::2]
    closing = quotes[1::2]
    beside = np.concatenate([data[opening - 1], data[closing + 1]])
    borders = np.zeros(256, bool)
    borders[[ord(delimiter), _NEWLINE, _RETURN, _QUOTE]] = True
    ends = np.flatnonzero((data == _NEWLINE) | (data == _RETURN))
    if not borders[beside].all():
        return False
    open_at_end = np.searchsorted(quotes, ends) & 1  # An odd number of marks comes before it.
    return not open_at_end.any()


def read(block: bytes, cells: CellReader, mark: str, encoding: str) -> dict[str, Values] | None:
    """Return the needed columns of lines for which `rows_are_lines`, or ``None`` to decline."""
    try:
        import pyarrow as pa
        from pyarrow import csv
    except ImportError:
        return None
    delimiter = cells.layout.delimiter
    positions = cells.positions
    if delimiter == " ":
        block = _single_spaces(block)
    # A comment, or what pyarrow takes for a number and Python does not
    if not block or b"#" in block or (b"(" in block and b"nan(" in block.lower()):
        return None
    kinds = {}
    for name, i in positions.items():
        if name in cells.texts:
            kinds[str(i)] = pa.dictionary(pa.int32(), pa.binary())
        elif name in cells.booleans:
            kinds[str(i)] = pa.bool_()
        else:
            kinds[str(i)] = pa.float64()
    if {positions[name] for name in cells.texts} & _others(cells):
        return None
    names = list(map(str, range(len(cells.layout.header))))
    try:
        table = csv.read_csv(
            pa.BufferReader(block),
            csv.ReadOptions(column_names=names, use_threads=False),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(
                column_types=kinds,
                include_columns=list(kinds),
                null_values=_NULLS,
                decimal_point=mark,
            ),
        )
    except pa.ArrowInvalid:
        return None
    columns: dict[str, Values] = {}
    empty = np.ones(table.num_rows, bool)
    for name, i in positions.items():
        if name in cells.texts:
            array = table[str(i)].combine_chunks()
            labels = (label.decode(encoding, "replace") for label in array.dictionary.to_pylist())
            found = Text.of(labels, guessed=cells.encoding == GUESSED)
            columns[name] = found[array.indices.to_numpy()]
            continue
        values = table[str(i)].to_numpy().astype(np.float64, copy=False)
        columns[name] = values
        size = abs(values)
        if not size.max(initial=0) < LARGE and (size[size >= LARGE] < np.inf).any():
            return None  # It may be an integer whose last digits matter.
        empty &= np.isnan(values)
    if empty.any() and _EMPTY_ROW.search(b"\n" + block.replace(b"\r", b"\n") + b"\n"):
        return None
    return columns


def _others(cells: CellReader) -> set[int]:
    """Return the places of the numbers. Under another spelling, one may be a text too."""
    return {i for name, i in cells.positions.items() if name not in cells.texts}


def _single_spaces(block: bytes) -> bytes:
    """Return aligned columns with one space between them, or nothing if that is not simple."""
    if not block.isascii() or b'"' in block:
        return b""
    data = np.frombuffer(b"\n" + block.replace(b"\t", b" ").replace(b"\r", b"\n") + b"\n", np.uint8)
    if np.count_nonzero(data < _SPACE) != np.count_nonzero(data == _NEWLINE):
        return b""
    spare = (data[1:] == _SPACE) & (data[:-1] <= _SPACE)
    single = (data[1:][~spare] if spare.any() else data[1:]).tobytes()
    return single.replace(b" \n", b"\n")
