"""The choice of a reader for a file, whose kind is told by its content."""

from __future__ import annotations

import re
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from .._model.common import require
from .formats import refuse_foreign
from .parquet_files import ParquetReader
from .paths import split_path
from .root import files as root_files
from .root.runs import Generation
from .tables import Reader, UnreadableError, Wanted, listing, load_pyarrow
from .text.files import open_text
from .text.layout import decompressed

if TYPE_CHECKING:
    from uproot.behaviors.TH1 import Histogram

#: The module that each kind of URL needs.
_PROTOCOLS = {"http": "aiohttp", "https": "aiohttp", "root": "fsspec_xrootd"}


def open_table(location: str, wanted: Wanted) -> AbstractContextManager[Reader]:
    """Open a file of events."""
    path, tree = split_path(location)
    kind = _kind(path, tree)
    if kind != "ROOT":
        load_pyarrow()
    if kind == "text":
        return nullcontext(open_text(Path(path), wanted))
    if wanted.header:
        raise ValueError(f"columns names those of text without a header, but this is a {kind} file")
    if kind == "Parquet":
        return nullcontext(ParquetReader(path, wanted))
    return root_files.open_tree(path, tree, wanted)


def read_histogram(location: str) -> Histogram:
    """Return the histogram that ``file.root:name`` stands for."""
    path, name = split_path(location)
    if _kind(path, name) != "ROOT":
        raise ValueError(f"this is no ROOT file with histograms; for events, {root_files.NO_ANGLE}")
    return root_files.read_histogram(path, name)


def generation_of(location: str) -> Generation | None:
    """Return a file's rows, and what was generated, if it records that."""
    path, tree = split_path(location)
    return root_files.generation_of(path, tree) if _kind(path, tree) == "ROOT" else None


def _require_protocol(url: str) -> None:
    """Say which package a URL needs, before its lack can pass for a fault of the file."""
    import fsspec

    for scheme in re.findall(r"(?:^|::)(\w+)(?=://|::)", url):
        if scheme in _PROTOCOLS:
            require(_PROTOCOLS[scheme], "remote")
        try:
            fsspec.get_filesystem_class(scheme)
        except ValueError:
            raise UnreadableError(f"no installed package reads URLs with {scheme}://") from None


def _kind(path: str, tree: str | None) -> Literal["ROOT", "Parquet", "text"]:
    if "://" in path:
        _require_protocol(path)
        return "ROOT"
    file = Path(path)
    if not file.is_file():
        folder = next(folder for folder in (file, *file.absolute().parents) if folder.is_dir())
        there = sorted(entry.name for entry in folder.iterdir() if not entry.name.startswith("."))
        fault = "this folder has no Parquet file" if file.is_dir() else "no such file"
        raise ValueError(f"{fault}; {folder} holds: {listing(there)}")
    with file.open("rb") as stream:
        magic = stream.peek(10)
        # The version follows, which may be any number; and then where the data start, at 100.
        if magic.startswith(b"root") and (magic[4:5] == b"\0" or magic[8:10] == b"\0\0"):
            return "ROOT"
        if not magic.startswith(b"PAR1"):
            refuse_foreign(decompressed(stream).read(4096))
    if tree is not None or file.suffix == ".root":
        raise ValueError("this is not a ROOT file, or its start is damaged")
    return "Parquet" if magic.startswith(b"PAR1") or file.suffix == ".parquet" else "text"
