"""The careful reader of text, which takes any rows that `compiled` does not vouch for.

A row with more or fewer cells than the header, or a number that could be read two ways, stops the
reading with its line number.
"""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._expressions.arithmetic import LARGE
from ..._expressions.values import Text, Values
from .layout import (
    GUESSED,
    SAMPLE_LINES,
    SIGNS,
    TextLayout,
    check_comments,
    fits,
    is_number,
    plain,
    split_rows,
)

_ROWS = 1 << 15
MISSING = ("", "na", "n/a", "#n/a", "<na>", "null", "none", "-")
_WORDS = {"true": 1.0, "false": 0.0} | dict.fromkeys(MISSING, np.nan)
#: 1,234 or 1.234 may be a fraction or a thousand; 0,234 and 1,23 cannot be a thousand.
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
#: Rows with their line numbers.
Batch = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class CellReader:
    """Which cells of each line to read, and how."""

    layout: TextLayout
    encoding: str
    positions: dict[str, int]
    #: The columns that hold text, and those whose first cell is true or false.
    texts: frozenset[str]
    booleans: frozenset[str]

    def batches(self, lines: Iterable[str], skip: int) -> Iterator[Batch]:
        """Split the lines that come after ``skip`` others."""
        rows = split_rows(check_comments(lines, self.layout, skip), self.layout.delimiter, skip)
        while batch := list(itertools.islice(rows, _ROWS)):
            _check_widths(batch, self.layout)
            yield batch

    def marked(self, batch: Batch) -> list[str]:
        """Return the first cells of the needed numbers that hold a point or a comma."""
        positions = [i for name, i in self.positions.items() if name not in self.texts]
        cells = (row[i] for _, row in batch for i in positions if i < len(row))
        marked = (cell for cell in cells if "." in cell or "," in cell)
        return list(itertools.islice(marked, SAMPLE_LINES * len(positions)))

    def columns(self, batch: Batch, mark: str) -> dict[str, Values]:
        """Return the needed columns, with NaN for empty cells."""
        columns: dict[str, Values] = {}
        for name, i in self.positions.items():
            if name in self.texts:
                cells = (row[i] for _, row in batch)
                columns[name] = Text.of(cells, guessed=self.encoding == GUESSED)
            else:
                columns[name] = _numbers(batch, i, name, mark)
        return columns


def _check_widths(batch: Batch, layout: TextLayout) -> None:
    width = len(layout.header)
    for line, cells in batch:
        if len(cells) != width and not fits(cells, layout.header):
            raise ValueError(
                f"line {line} has {len(cells)} cell(s) but {width} columns are named: "
                f"{layout.delimiter.join(cells)!r:.60}; the file may be truncated, or have decimal "
                "commas between commas"
            )


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the mark that most numbers use, of those that cannot be thousands."""
    cells = [cell.translate(SIGNS).strip() for cell in cells if "." in cell or "," in cell]
    clear = [cell for cell in cells if is_number(cell) and not _MAYBE_THOUSANDS.fullmatch(cell)]
    commas = sum(cell.count(",") == 1 for cell in clear)
    points = sum(cell.count(".") == 1 for cell in clear)
    if commas > points:
        return ","
    return "." if points else None


def _numbers(batch: Batch, position: int, name: str, mark: str) -> np.ndarray:
    values = _floats(batch, position, name, mark)
    # Integers too long for a float keep their digits, as in the other kinds of file.
    long = {}
    for i in np.flatnonzero(abs(values) >= LARGE):
        _, row = batch[i]
        cell = plain(row[position])
        if re.fullmatch(r"[+-]?\d{1,38}", cell):
            long[i] = int(cell)
    if long:
        values = values.astype(object)
        values[list(long)] = np.array(list(long.values()), object)
    return values


def _floats(batch: Batch, position: int, name: str, mark: str) -> np.ndarray:
    cells = [row[position] for _, row in batch]
    # Swapping the marks makes the wrong one unreadable, where it might have meant thousands.
    swap = str.maketrans(",.", ".,") if mark == "," else {}
    try:
        swapped = [cell.translate(swap) for cell in cells] if swap else cells
        return np.array(list(map(float, swapped)))
    except ValueError:
        values = np.empty(len(cells))
    for i, cell in enumerate(cells):
        clean = plain(cell)
        try:
            values[i] = _WORDS[clean] if clean in _WORDS else float(clean.translate(swap))
        except ValueError:
            line, _ = batch[i]
            raise ValueError(
                f"line {line}: {cell!r:.40} in column {name!r} is not a number with "
                f"{mark!r} as its decimal mark; correct the cell, and use no thousands separators"
            ) from None
    return values
