"""A Parquet table that is a folder of files, with some of its columns in the folders' names."""

import os
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from .._expressions.values import Text, Values

_MISSING = "__HIVE_DEFAULT_PARTITION__"
_TRUTHS = {"true": "1", "false": "0"}


def files_in(folder: Path) -> list[str]:
    """Return its Parquet files. Writers hide their bookkeeping behind a dot or an underscore."""
    if (folder / "_delta_log").is_dir():
        raise ValueError(
            f"{folder} is a Delta table, which keeps deleted rows in its files; export it"
        )
    found = []
    for place, folders, names in os.walk(folder, followlinks=True):
        folders[:] = filter(_is_shown, folders)
        found += [Path(place, name) for name in filter(_is_shown, names)]
    return [str(path) for path in sorted(found) if _is_part(path)]


def _is_shown(name: str) -> bool:
    return not name.startswith((".", "_"))


def _is_part(path: Path) -> bool:
    """Whether it is meant as one. Hive gives them no suffix, and any may be empty or missing."""
    if path.suffix == ".parquet" or (not path.suffix and "=" in path.parent.name):
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def keys_of(path: str) -> dict[str, str]:
    """Return what folders such as ``year=2016`` say of a file."""
    pairs = (part.partition("=") for part in Path(path).absolute().parent.parts)
    return {unquote(name): unquote(value) for name, equals, value in pairs if equals}


def key_column(value: str, size: int, *, is_text: bool) -> Values:
    """Return a folder's value in each row: a number, unless it is none or is compared with text."""
    if value == _MISSING:
        value = "" if is_text else "nan"
    if not is_text:
        for number in (int, float):
            with suppress(ValueError):
                return np.full(size, number(_TRUTHS.get(value.lower(), value)))
    return Text.of([value])[np.zeros(size, np.intp)]
