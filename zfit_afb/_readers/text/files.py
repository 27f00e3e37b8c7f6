"""A text file as blocks of whole lines, each read by `compiled` or else by `careful`.

The blocks are the same for both, so the sums are too, to the last digit.
"""

import csv
import io
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..._expressions.values import Values, joined
from ..tables import Chunk, NoRows, Reader, Wanted
from . import compiled
from . import layout as text_layout
from .careful import Batch, CellReader, decimal_mark
from .compiled import rows_are_lines
from .layout import GUESSED, LONGEST_LINE, decompressed, name_key, plain, split_rows

#: The bytes in a block, before its last line is completed.
_BLOCK = 1 << 22
#: Encodings in which a byte that looks like ASCII is ASCII, with the name for mid-file.
_BYTEWISE = {"utf-8": "utf-8", "utf-8-sig": "utf-8", GUESSED: GUESSED}


def open_text(path: Path, wanted: Wanted) -> Reader:
    """Return the reader of a file."""
    if not path.stat().st_size:
        raise ValueError("it has no header and not a single byte, as after a copy that failed")
    with path.open("rb") as raw:
        stream = decompressed(raw)
        encoding = text_layout.encoding_of(stream)
        splits = stream is raw and encoding in _BYTEWISE
        with io.TextIOWrapper(stream, encoding, errors="replace") as text:
            sample = text_layout.first_lines(text)
    if text_layout.has_no_rows(sample):
        return NoRows()
    if wanted.collections:
        raise ValueError(
            "a collection must hold a list in each row, which text cannot; use lepton1 and lepton2"
        )
    return TextReader(path, wanted, sample, encoding, splits=splits)


class TextReader(Reader):
    """A part is one block, by its bytes. The last part may be all the rest of the file."""

    def __init__(
        self, path: Path, wanted: Wanted, sample: list[str], encoding: str, *, splits: bool
    ) -> None:
        """Take the layout from the first lines. If it ``splits``, a part can start at any line."""
        # The limit is the whole process's. At its default, a long text in any column is an error.
        csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
        self.path = path
        self.size = path.stat().st_size
        self.splits = splits
        if wanted.header:
            layout = text_layout.layout_for(sample, wanted.header)
        else:
            needed = [name for name in wanted.names if name not in wanted.optional]
            layout = text_layout.find_layout(sample, needed or wanted.names)
        there = set(map(name_key, layout.header))
        names = [
            name for name in wanted.names if name not in wanted.optional or name_key(name) in there
        ]
        positions = {name: text_layout.position_of(name, layout.header) for name in names}
        rows = list(split_rows(sample[layout.skip :], layout.delimiter))
        booleans = frozenset(name for name, i in positions.items() if _starts_boolean(rows, i))
        self.cells = CellReader(layout, encoding, positions, wanted.texts, booleans)
        self.mark = decimal_mark(self.cells.marked(rows))
        # The other columns have a say only if the needed ones leave the decimal mark open.
        self.usual = self.mark or decimal_mark(cell for _, row in rows for cell in row) or "."

    def parts(self) -> list[range]:
        if not (self.splits and self.mark):
            return [range(self.size)]
        with self.path.open(encoding="latin-1", newline="") as text:
            start = sum(map(len, itertools.islice(text, self.cells.layout.skip)))
        parts = []
        with self.path.open("rb") as raw:
            raw.seek(start)
            while block := self._block(raw):
                if not self._stands_alone(block, raw.tell()):
                    break
                parts.append(range(start, start + len(block)))
                start += len(block)
        if start < self.size:
            parts.append(range(start, self.size))
        return parts

    def _block(self, raw: io.BufferedReader) -> bytes:
        start = raw.tell()
        raw.seek(start + _BLOCK)
        rest = len(raw.readline(_BLOCK))
        raw.seek(start)
        return raw.read(_BLOCK + rest)

    def _stands_alone(self, block: bytes, stop: int) -> bool:
        whole = block.endswith(b"\n") or stop == self.size
        return whole and rows_are_lines(block, self.cells.layout.delimiter)

    def chunks(self, part: range) -> Iterator[Chunk]:
        try:
            yield from self._chunks(part, 0)
        except ValueError:
            if not part.start:
                raise
            # Only a message needs the line's number, which takes a pass over all before it.
            for _ in self._chunks(part, self._lines_before(part.start)):
                pass
            raise

    def _lines_before(self, stop: int) -> int:
        with self.path.open(encoding="latin-1", newline="") as text:
            ends = itertools.accumulate(map(len, text))
            return sum(1 for _ in itertools.takewhile(lambda end: end <= stop, ends))

    def _chunks(self, part: range, skip: int) -> Iterator[Chunk]:
        encoding = self.cells.encoding
        with self.path.open("rb") as raw:
            if part.start or (self.splits and self.mark):
                if part.start:
                    encoding = _BYTEWISE[encoding]
                raw.seek(part.start)
                block = self._block(raw)
                if len(block) == len(part) and self._stands_alone(block, part.stop):
                    assert self.mark
                    columns = self._read(block, self.mark, encoding, skip)
                    yield from _chunk(columns, part.stop / self.size)
                    return
                raw.seek(part.start)
            text = io.TextIOWrapper(raw if self.splits else decompressed(raw), encoding, "replace")
            if not part.start:
                skip = sum(1 for _ in itertools.islice(text, self.cells.layout.skip))
            for columns in self._in_turn(text, skip):
                yield from _chunk(columns, raw.tell() / self.size)

    def _in_turn(self, text: io.TextIOWrapper, skip: int) -> Iterator[dict[str, Values]]:
        """Read where one block depends on those before it."""
        mark = self.mark
        while lines := text.read(_BLOCK) + text.readline():
            block = lines.encode(errors="replace")
            alone = rows_are_lines(block, self.cells.layout.delimiter)
            if alone and mark:
                yield self._read(block, mark, "utf-8", skip)
            else:
                # A cell may go on in the next block, so all the rest is read with care.
                rest: Iterable[str] = () if alone else text
                for batch in self.cells.batches(itertools.chain(io.StringIO(lines), rest), skip):
                    if mark is None and (marked := self.cells.marked(batch)):
                        mark = decimal_mark(marked) or self.usual
                    yield self.cells.columns(batch, mark or self.usual)
            skip += block.count(b"\n")

    def _read(self, block: bytes, mark: str, encoding: str, skip: int) -> dict[str, Values]:
        columns = compiled.read(block, self.cells, mark, encoding)
        if columns is not None:
            return columns
        lines = io.TextIOWrapper(io.BytesIO(block), encoding, "replace")
        pieces = [self.cells.columns(batch, mark) for batch in self.cells.batches(lines, skip)]
        if not pieces:
            return {}
        return {name: joined([piece[name] for piece in pieces]) for name in pieces[0]}


def _starts_boolean(rows: Batch, position: int) -> bool:
    """Whether a column's first cell is true or false."""
    if not rows:
        return False
    _, cells = rows[0]
    return position < len(cells) and plain(cells[position]) in ("true", "false")


def _chunk(columns: dict[str, Values], progress: float) -> Iterator[Chunk]:
    any_column = next(iter(columns.values()), ())
    size = len(any_column)
    if size:
        yield Chunk(columns, size, progress)
