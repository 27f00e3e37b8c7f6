"""A Parquet table that is a folder of files, with some of its columns in the folders' names."""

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
    shown = [
        path
        for path in sorted(folder.rglob("*"))
        if not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
    ]
    return [str(path) for path in shown if path.is_file() and _is_parquet(path)]


def _is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix == ".parquet" or file.read(4) == b"PAR1"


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
