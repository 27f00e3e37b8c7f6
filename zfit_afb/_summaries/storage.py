"""The summary file: a version line, a checksum, a JSON header and raw float64 arrays."""

import json
import math
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from .._input.binning import Axis, count_bins
from .._input.marks import Mark
from .._input.totals import NOTHING, Totals
from .._model.common import Array
from . import schema
from .schema import Entries
from .stored import Stored

VERSION = 3
_MAGIC = b"zfit_afb summary "


def encode(stored: Stored) -> bytes:
    """Return the file's content. In the header, each array's shape stands in its place."""
    totals = stored.totals
    estimator, constants = schema.settings_entries(stored.settings)
    pairs = zip(totals.counts, totals.sums, strict=True)
    bins = [schema.bin_entries(stored.settings, counts, sums) for counts, sums in pairs]
    if totals.axes:
        bins.append(schema.bin_entries(stored.settings, totals.unbinned, None))
    header = {
        "estimator": estimator,
        "constants": {name: array.shape for name, array in constants.items()},
        "model": stored.model,
        "axes": [
            {"name": a.name, "label": a.label, "points": a.points, "discrete": a.discrete}
            for a in totals.axes
        ],
        "skipped_files": totals.skipped_files,
        "marks": [[mark.events, mark.by] for mark in totals.marks],
        "tallies": [{key: np.shape(v) or v for key, v in entries.items()} for entries in bins],
    }
    values = [*constants.values(), *(v for entries in bins for v in entries.values())]
    arrays = [value.astype("<f8").tobytes() for value in values if np.ndim(value)]
    body = b"".join([json.dumps(header).encode(), b"\n", *arrays])
    return b"%b%d\n%b\n%b" % (_MAGIC, VERSION, _checksum(VERSION, body), body)


def _checksum(version: int, body: bytes) -> bytes:
    """From version 3 on it covers the version too, which one wrong bit could turn into another."""
    return b"%08x" % zlib.crc32(body, version if version >= 3 else 0)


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


def read(path: str | os.PathLike[str]) -> Stored:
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


def decode(data: bytes, name: str) -> Stored:
    """Check and unpack a file's content."""
    _check_version(data, name)
    try:
        first_line, checksum, body = data.split(b"\n", 2)
        known = {b"%b%d" % (_MAGIC, version): version for version in range(1, VERSION + 1)}
        if first_line not in known or checksum != _checksum(known[first_line], body):
            raise ValueError("its checksum does not match")
        text, _, raw = body.partition(b"\n")
        return _unpack(json.loads(text), np.frombuffer(raw, dtype="<f8"))
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise ValueError(f"{name} is damaged or cut short ({error}); write it again") from error


def _unpack(header: dict[str, Any], numbers: Array) -> Stored:
    used = 0

    def filled(entries: Entries) -> Entries:
        """Put the next numbers in the place of each shape."""
        nonlocal used
        for key, shape in entries.items():
            if isinstance(shape, list):
                entries[key] = numbers[used : used + math.prod(shape)].reshape(shape)
                used += math.prod(shape)
        return entries

    model = dict(header["model"])
    settings = schema.settings_from(header["estimator"], filled(header.get("constants", {})), model)
    axes = tuple(
        Axis(a["name"], a["label"], tuple(a["points"]), a["discrete"]).checked()
        for a in header["axes"]
    )
    bins = [schema.bin_from(settings, filled(entries)) for entries in header["tallies"]]
    unbinned = bins.pop()[0] if axes else NOTHING
    if used != len(numbers) or len(bins) != count_bins(axes):
        raise ValueError("its size does not match its header")
    skipped = tuple((str(path), str(reason)) for path, reason in header["skipped_files"])
    marks = tuple(Mark(int(events), tuple(map(int, by))) for events, by in header.get("marks", ()))
    counts = [counts for counts, _ in bins]
    totals = Totals(axes, counts, [sums for _, sums in bins], unbinned, skipped, marks)
    return Stored(settings, totals, model)
