"""The summary file: a version line, a checksum, a JSON header and raw float64 arrays."""

from __future__ import annotations

import json
import math
import os
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from . import goodness, spectrum
from .binning import Axis
from .fingerprint import Fingerprint
from .finish import Context
from .tally import COUNTS, SHIFTED, Tally

VERSION = 1
_MAGIC = b"zfit_afb summary "
Skipped = Sequence[tuple[str, str]]
Contents = tuple[Context, Fingerprint, Sequence[Axis], Sequence[Tally], Skipped]


def encode(
    context: Context,
    fingerprint: Fingerprint,
    axes: Sequence[Axis],
    tallies: Sequence[Tally],
    skipped_files: Skipped,
) -> bytes:
    """Return the file's content."""
    header = {
        "estimator": context._asdict(),
        "model": fingerprint,
        "axes": [axis._asdict() for axis in axes],
        "skipped_files": skipped_files,
        "tallies": [
            {key: int(value) if key in COUNTS else value.shape for key, value in tally.items()}
            for tally in tallies
        ],
    }
    arrays = [value for tally in tallies for key, value in tally.items() if key not in COUNTS]
    body = b"".join(
        [json.dumps(header).encode(), b"\n", *(a.astype("<f8").tobytes() for a in arrays)]
    )
    return b"%b%d\n%08x\n%b" % (_MAGIC, VERSION, zlib.crc32(body), body)


def write(path: str | os.PathLike[str], data: bytes) -> None:
    """Write beside the target and rename, so that a crash leaves the old file whole."""
    target = Path(path)
    scratch = target.with_name(f".{target.name}.{os.urandom(6).hex()}.tmp")
    try:
        with scratch.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> Contents:
    """Read a file, looking at its first line before the rest."""
    with Path(path).open("rb") as file:
        start = file.read(64)
        _check_version(start, str(path))
        return decode(start + file.read(), str(path))


def _check_version(start: bytes, name: str) -> None:
    version = start[:64].partition(b"\n")[0].removeprefix(_MAGIC)
    if not (start.startswith(_MAGIC) and version.isdigit()):
        raise ValueError(f"{name} is not a zfit_afb summary, or is damaged")
    if int(version) > VERSION:
        raise ValueError(
            f"{name} has format version {int(version)}, newer than the {VERSION} that this "
            "zfit_afb reads; upgrade zfit_afb"
        )


def decode(data: bytes, name: str) -> Contents:
    """Check and unpack a file's content."""
    _check_version(data, name)
    try:
        first_line, checksum, body = data.split(b"\n", 2)
        if first_line != b"%b%d" % (_MAGIC, VERSION) or checksum != b"%08x" % zlib.crc32(body):
            raise ValueError("its checksum does not match")
        text, _, raw = body.partition(b"\n")
        return _unpack(json.loads(text), np.frombuffer(raw, dtype="<f8"))
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise ValueError(f"{name} is damaged or cut short ({error}); write it again") from error


def _unpack(header: Any, numbers: Any) -> Contents:
    context = Context(**header["estimator"])
    axes = [Axis(**axis | {"points": tuple(axis["points"])}).checked() for axis in header["axes"]]
    features = {"linear": 2, "counting": 2, "angular": 2, "corrected": 4, "exact": 0}[
        context.method
    ]
    sums = {"moments": (1 + 2 * features, features)} if features else {"spectrum": spectrum.SHAPE}
    if context.purity_error:
        sums |= {SHIFTED + key: shape for key, shape in sums.items()}
    shapes = sums | {"angular": (goodness.ROWS, goodness.DEFAULT_BINS + 3), "angular_range": (4,)}
    shapes["a0"] = (2,)
    tallies, start = [], 0
    for stored in header["tallies"]:
        tally = Tally({key: int(value) for key, value in stored.items() if key in COUNTS})
        for key in (key for key in stored if key not in COUNTS):
            stop = start + math.prod(shapes[key])
            tally[key], start = numbers[start:stop].reshape(shapes[key]), stop
        if tally["events"] and not sums.keys() <= tally.keys():
            raise ValueError("sums are missing")
        tallies.append(tally)
    if start != len(numbers) or len(tallies) != math.prod(a.size for a in axes) + bool(axes):
        raise ValueError("its size does not match its header")
    skipped = [(str(path), str(reason)) for path, reason in header["skipped_files"]]
    return context, dict(header["model"]), axes, tallies, skipped
