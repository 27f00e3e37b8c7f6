"""The choice of a reader for a file, whose kind is told by its content."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from .formats import refuse_foreign
from .parquet_files import ParquetReader
from .paths import split_path
from .root import files as root_files
from .tables import Reader, Wanted, listing, load_pyarrow
from .text.files import TextReader
from .text.layout import decompressed

if TYPE_CHECKING:
    from uproot.behaviors.TH1 import Histogram


def open_table(location: str, wanted: Wanted) -> AbstractContextManager[Reader]:
    """Open a file of events."""
    path, tree = split_path(location)
    kind = _kind(path, tree)
    if kind != "ROOT":
        load_pyarrow()
    if kind == "text":
        return nullcontext(TextReader(Path(path), wanted))
    if wanted.header:
        raise ValueError(f"columns names those of text without a header, but this is a {kind} file")
    if kind == "Parquet":
        return nullcontext(ParquetReader(path, wanted.names))
    return root_files.open_tree(path, tree, wanted.names)


def read_histogram(location: str) -> Histogram:
    """Return the histogram that ``file.root:name`` stands for."""
    path, name = split_path(location)
    if _kind(path, name) != "ROOT":
        raise ValueError(f"this is no ROOT file with histograms; for events, {root_files.NO_ANGLE}")
    return root_files.read_histogram(path, name)


def rows_and_generated(location: str) -> tuple[int, int] | None:
    """Return a file's rows, and how many were generated, if it records that."""
    path, tree = split_path(location)
    return root_files.rows_and_generated(path, tree) if _kind(path, tree) == "ROOT" else None


def _kind(path: str, tree: str | None) -> Literal["ROOT", "Parquet", "text"]:
    if "://" in path:
        return "ROOT"
    file = Path(path)
    if not file.is_file():
        folder = next(folder for folder in (file, *file.absolute().parents) if folder.is_dir())
        there = sorted(entry.name for entry in folder.iterdir() if not entry.name.startswith("."))
        raise ValueError(f"no such file; {folder} holds: {listing(there)}")
    with file.open("rb") as stream:
        magic = stream.peek(8)
        if magic.startswith(b"root\0"):
            return "ROOT"
        if not magic.startswith(b"PAR1"):
            refuse_foreign(decompressed(stream).read(4096))
    if tree is not None or file.suffix == ".root":
        raise ValueError("this is not a ROOT file, or its start is damaged")
    return "Parquet" if magic.startswith(b"PAR1") or file.suffix == ".parquet" else "text"
