"""The layout of CSV and its relatives, as spreadsheets and people save them.

It is worked out from the first lines, and after that every row must fit it.
"""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from types import ModuleType
from typing import NamedTuple

from ..tables import check_unique, no_column

SAMPLE_LINES = 500
LONGEST_LINE = 1 << 24
#: A space stands for any run of white space.
_DELIMITERS = (",", ";", "\t", "|", " ")
_COMPRESSED: dict[bytes, ModuleType] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
#: UTF-32 comes first, since one of its marks begins with one of UTF-16's.
_MARKS = {"\ufeff".encode(f"utf-{n}-{end}"): f"utf-{n}" for n in (32, 16) for end in ("le", "be")}
_MARKS[codecs.BOM_UTF8] = "utf-8-sig"
#: Digits are the same in every code page, so a wrong guess can only garble a name or a text.
GUESSED = "cp1252"
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?")
_NAME = re.compile(r"(?!(nan|inf)$)[^\W\d][\w.]*", re.IGNORECASE)
SIGNS = str.maketrans({"−": "-", "–": "-", "\u200b": None, "\ufeff": None})
#: A spreadsheet's error values are cells, not comments.
_ERROR_VALUE = re.compile(r"#(N/A|[A-Z/0]+[!?])")


class TextLayout(NamedTuple):
    """How the lines of a file split into named cells."""

    delimiter: str
    header: list[str]
    #: The number of lines up to and including the header.
    skip: int


def first_lines(text: io.TextIOWrapper) -> list[str]:
    """Read enough to tell the layout, however long a block of comments comes first."""
    lines = []
    wanted = SAMPLE_LINES
    while wanted:
        line = text.readline(LONGEST_LINE)
        if not line:
            break
        if "\0" in line or len(line) == LONGEST_LINE:
            raise ValueError("this is not a ROOT, Parquet or text file; save a spreadsheet as CSV")
        lines.append(line)
        if not line.startswith("#"):
            wanted -= 1
    return lines


def has_no_rows(sample: list[str]) -> bool:
    """Whether the first lines are the whole file, and hold at most a header and comments.

    A line with spaces between words is no such header, since it may be a message of an error.
    """
    lines = [line for line in sample if not line.startswith("#") or _ERROR_VALUE.match(line)]
    filled = [line for line in lines if line.strip(' \t\r\n"')]
    if len(lines) >= SAMPLE_LINES or len(filled) > 1:
        return False
    cells = [cell.strip(' \r\n"') for line in filled for cell in re.split(r"[,;\t|]", line)]
    return all(_NAME.fullmatch(cell) for cell in cells if cell)


def check_comments(lines: Iterable[str], layout: TextLayout, skip: int) -> Iterator[str]:
    """Pass lines on, but stop at a comment that may be a row, or a header in another order."""
    header = list(map(name_key, layout.header))
    for number, line in enumerate(lines, skip + 1):
        if line.startswith("#") and len(header) > 1 and not _ERROR_VALUE.match(line):
            cells = _as_header(line, layout.delimiter)
            keys = list(map(name_key, cells))
            if keys != header and sorted(keys) == sorted(header):
                raise ValueError(f"line {number} names the columns in another order; split it")
            if line[1:2] != " " and fits(cells, header) and any(map(is_number, cells[1:])):
                raise ValueError(
                    f"line {number} starts with # but looks like a row; remove the #, or put a "
                    "space after it to make it a comment"
                )
        yield line


def _as_header(line: str, delimiter: str) -> list[str]:
    """Split a line, even a comment: numpy.savetxt writes its header as one."""
    return _first_row([line.lstrip("# \ufeff")], delimiter)


def _first_row(lines: Iterable[str], delimiter: str) -> list[str]:
    for _, cells in split_rows(lines, delimiter):
        return cells
    return []


def decompressed(raw: io.BufferedReader) -> io.BufferedReader:
    """Undo any compression."""
    for magic, module in _COMPRESSED.items():
        if raw.peek(8).startswith(magic):
            raw = io.BufferedReader(module.open(raw))
    return raw


def encoding_of(raw: io.BufferedReader) -> str:
    """Tell the encoding from the first bytes."""
    start = raw.peek(4096)[:4096]
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if start.count(0) > len(start) / 3:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return GUESSED
    return "utf-8"


def split_rows(
    lines: Iterable[str], delimiter: str, skip: int = 0
) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and cells of every row that is not empty or a comment."""
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    # Blanked before parsing, since a quotation mark in a comment would swallow the next rows.
    lines = ("" if line.lstrip().startswith("# ") else line for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)
    previous = 0
    for cells in reader:
        first = cells[0].strip() if cells else ""
        comment = first.startswith("#") and not _ERROR_VALUE.match(first)
        if not comment and (first or any(cell.strip() for cell in cells)):
            # Text may span lines, but not lines that look like rows.
            if reader.line_num > previous + 1 and any(
                "\n" in cell and cell.count(delimiter) >= len(cells) - 1 for cell in cells
            ):
                raise ValueError(f"a quotation mark is open at line {skip + reader.line_num}")
            yield skip + reader.line_num, cells
        previous = reader.line_num


def name_key(name: str) -> str:
    """Return a column's name without regard to case, spaces and Unicode spelling."""
    return re.sub(r"[\s_-]+", "_", plain(name))


def plain(text: str) -> str:
    """Return a text in lower case, with ordinary signs and no padding."""
    return unicodedata.normalize("NFKC", text).translate(SIGNS).strip().casefold()


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell.translate(SIGNS).strip()))


class _Merit(NamedTuple):
    """How well a line would do as the header. Earlier fields count for more."""

    #: How many of the wanted columns it names.
    named: int
    #: Whether the row below has as many cells, and a number among them.
    fitting: bool
    uncommented: bool
    #: The number of its cells, or 0 unless it is fitting.
    width: int


class _Candidate(NamedTuple):
    """A line and a delimiter that may give the header."""

    merit: _Merit
    layout: TextLayout

    def beats(self, earlier: "_Candidate") -> bool:
        if self.merit != earlier.merit:
            return self.merit > earlier.merit
        # Of two comments that could be the header, the lower one is.
        return not self.merit.uncommented and self.layout.skip > earlier.layout.skip


def _candidates(sample: list[str], number: int, wanted: set[str]) -> Iterator[_Candidate]:
    """Yield the ways in which one line could be the header."""
    line = sample[number]
    numeric = all(map(is_number, re.findall(r"[^\s,;|]+", line)))
    amid_comments = number + 1 < len(sample) and sample[number + 1].startswith("#")
    uncommented = not line.lstrip().startswith("#")
    for delimiter in _DELIMITERS:
        header = _as_header(line, delimiter)
        named = len(wanted & set(map(name_key, header)))
        unlikely = numeric or amid_comments or any(map(is_number, header))
        if not header or (unlikely and not named):
            continue
        below = _first_row(sample[number + 1 :], delimiter)
        fitting = fits(below, header) and any(map(is_number, below))
        if named or fitting:
            merit = _Merit(named, fitting, uncommented, width=len(header) if fitting else 0)
            names = [cell.strip() for cell in header]
            yield _Candidate(merit, TextLayout(delimiter, names, skip=number + 1))


def find_layout(sample: list[str], names: Sequence[str]) -> TextLayout:
    """Find the line and delimiter that best name the wanted columns above a row of numbers."""
    wanted = set(map(name_key, names))
    best: _Candidate | None = None
    for number, line in enumerate(sample):
        if best and best.merit.named == len(wanted) and best.merit.fitting:
            cells = _as_header(line, best.layout.delimiter)
            is_row = not line.startswith("#") and any(map(is_number, cells))
            if best.merit.uncommented or is_row:
                break  # The header is found, or the rows have begun.
        for candidate in _candidates(sample, number, wanted):
            if best is None or candidate.beats(best):
                best = candidate
    if best is None:
        raise ValueError(
            "found no header row with column names above rows of numbers; if there is none, name "
            "the columns, as in --columns a,b,c"
        )
    layout = best.layout
    for _, cells in split_rows(sample[: layout.skip - 1], layout.delimiter):
        if all(map(is_number, cells)) and len(cells) > 1 and fits(cells, layout.header):
            raise ValueError(f"there are rows of numbers above the header in line {layout.skip}")
    return layout


def _best_delimiter(splits: dict[str, list[str]], width: int) -> str:
    """Pick the delimiter of a row of numbers, given its cells under each."""

    def merit(delimiter: str) -> tuple[float, bool]:
        cells = splits[delimiter]
        share_of_numbers = sum(map(is_number, cells)) / sum(map(bool, cells))
        # The row decides, or a wrong count of names could pick the decimal comma.
        return share_of_numbers, len(cells) == width

    return max(splits, key=merit)


def layout_for(sample: list[str], header: Sequence[str]) -> TextLayout:
    """Find the delimiter and the first row of a file whose columns the user has named."""
    keys = list(map(name_key, header))
    for number, line in enumerate(sample):
        splits = {d: cells for d in _DELIMITERS for _, cells in split_rows([line], d)}
        if any(is_number(cell) for cells in splits.values() for cell in cells):
            layout = TextLayout(_best_delimiter(splits, len(keys)), list(header), skip=number)
            break
    else:
        raise ValueError("found no rows of numbers")
    above = check_comments(sample[: layout.skip], layout, 0)
    for number, cells in split_rows(above, layout.delimiter):
        is_title = len(cells) != len(keys) or sum(map(bool, cells)) < min(2, len(keys))
        if not is_title and list(map(name_key, cells)) != keys:
            raise ValueError(
                f"line {number} holds no number, so it seems to be a header: "
                f"{sample[number - 1].strip()!r:.60}; leave --columns out, and use these names"
            )
    return layout


def fits(cells: list[str], header: list[str]) -> bool:
    """Whether a row has one cell for each name. Empty ones at the end do not count."""
    shorter = min(len(cells), len(header))
    return not any(cell.strip() for cell in (*cells[shorter:], *header[shorter:]))


def position_of(name: str, header: list[str]) -> int:
    """Return the number of the column with this name."""
    for same in (str, name_key):
        found = [i for i, column in enumerate(header) if same(column) == same(name)]
        check_unique(name, [name] * len(found))
        if found:
            return found[0]
    raise no_column(name, [column for column in header if column])
