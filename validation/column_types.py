"""Hold our reading of every type of column against ROOT's and pyarrow's.

    python validation/column_types.py [PYTHON]

PYTHON is an interpreter that has ROOT, which then writes the files anew and reads them itself.
Without it, the copies in tests/fixtures are taken.
"""

import datetime
import gzip
import json
import math
import re
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import uproot

from zfit_afb._expressions.values import Lists, Text
from zfit_afb._readers.parquet_files import ParquetReader
from zfit_afb._readers.root.trees import TreeReader
from zfit_afb._readers.tables import UnreadableError, Wanted

HERE = Path(__file__).parent
FIXTURES = HERE.parent / "tests" / "fixtures"
#: Each table of types.root, with the one that ROOT has read and that holds the same.
TABLES = {"tree": "tree", "no_offsets": "tree", "ntuple": "ntuple", "uncompressed": "ntuple"}
#: uproot unpacks a number that is stored within a range with the roundings of a 32-bit float.
IN_A_RANGE = re.compile(r"/[fd]\[|Quantized")
ROWS = 14


def rows_of(values):
    """Return the numbers or texts in each row, with ``None`` for a missing one."""
    if isinstance(values, Lists):
        items = rows_of(values.items)
        ends = zip(values.offsets, values.offsets[1:], strict=False)
        return [[x for item in items[start:stop] for x in item] for start, stop in ends]
    if isinstance(values, Text):
        return [[values.labels[code]] for code in values.codes]
    return [[None if x != x else x] for x in values.tolist()]


def verdict(open_reader, name, expected, tolerance=0):
    """Return "equal", "DIFFERENT", or the reason for the refusal."""
    try:
        reader = open_reader(Wanted([name]))
        chunks = [chunk for part in reader.parts() for chunk in reader.chunks(part)]
    except UnreadableError as error:
        return str(error).partition(": ")[2]
    found = [row for chunk in chunks for row in rows_of(chunk.columns[name])]
    if found == expected:
        return "equal"
    if tolerance and list(map(len, found)) == list(map(len, expected)):
        pairs = zip(np.concatenate(found), np.concatenate(expected), strict=True)
        if all(math.isclose(a, b, abs_tol=tolerance) for a, b in pairs):
            return "equal"
    return "DIFFERENT"


def of_root(folder, table):
    """Return the verdict on each type in one table."""
    columns = json.loads(gzip.decompress((folder / "types.json.gz").read_bytes()))[TABLES[table]]
    with uproot.open(folder / "types.root", array_cache=None) as file, ExitStack() as stack:
        tree = file[table]
        return {
            column["type"]: verdict(
                lambda wanted: TreeReader(tree, wanted, stack),
                name,
                column["rows"],
                tolerance=2**-21 if IN_A_RANGE.search(column["type"]) else 0,
            )
            for name, column in columns.items()
        }


def arrow_arrays():
    """Yield three items a row of each type that is no list or struct. Every fifth is missing."""
    k = np.arange(3 * ROWS)

    def array(values, kind=None):
        return pa.array(values, kind, mask=k % 5 == 4)

    for name in (f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)):
        limits = np.iinfo(name)
        yield array(np.array([[limits.max, limits.min, i][i % 3] for i in k], name))
    for name in ("f2", "f4", "f8"):
        yield array((k / 7 - 3).astype(name))
    yield array(k % 3 == 0)
    yield pa.nulls(len(k))
    for kind in (pa.decimal128(5, 2), pa.decimal128(18, 9), pa.decimal256(50, 20)):
        yield array([Decimal(int(i) - 9) / 10 for i in k], kind)
    for kind in (pa.decimal128(20, 0), pa.decimal128(38, 10)):
        yield array([Decimal(2**60 + int(i)) for i in k], kind)
    texts = [chr(97 + i // 4) * 2 for i in k]
    for kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary(), pa.binary(2)):
        yield array(texts, pa.string()).cast(kind)
    for values in (texts, k // 4, k / 4):
        yield array(values).dictionary_encode()
    for kind in (pa.timestamp("ms"), pa.duration("s"), pa.time64("us")):
        yield array(k, kind)
    yield array([datetime.date(2026, 1, 1)] * len(k))
    yield array([[("key", 1)]] * len(k), pa.map_(pa.string(), pa.int8()))


def in_each_shape(items):
    """Yield a column of single items, of arrays, of lists and of structs, with its name."""
    offsets = np.cumsum([0, *(row % 4 for row in range(ROWS))])
    yield items[:ROWS], "x"
    yield pa.FixedSizeListArray.from_arrays(items, 3), "x"
    yield pa.ListArray.from_arrays(offsets, items), "x"
    yield pa.LargeListArray.from_arrays(offsets, pa.FixedSizeListArray.from_arrays(items, 2)), "x"
    yield pa.StructArray.from_arrays([items[:ROWS]], ["a"]), "x.a"
    yield pa.ListArray.from_arrays(offsets, pa.StructArray.from_arrays([items], ["a"])), "x.a"


def flattened(value, missing):
    """Return what pyarrow has in a row as `rows_of` would."""
    if isinstance(value, list | dict):
        parts = value.values() if isinstance(value, dict) else value
        return [x for part in parts for x in flattened(part, missing)]
    if isinstance(value, Decimal):
        return [int(value) if value == int(value) else float(value)]
    return [value.decode() if isinstance(value, bytes) else missing if value is None else value]


def of_parquet(folder):
    """Return the verdict on each type, written in three row groups."""
    path = str(folder / "types.parquet")
    found = {}
    for items in arrow_arrays():
        missing = "" if isinstance(items[0].as_py(), str | bytes) else None
        for column, name in in_each_shape(items):
            pq.write_table(pa.table({"x": column}), path, row_group_size=6)
            with pq.ParquetFile(path) as file:
                rows = [row for i in range(3) for row in file.read_row_group(i)["x"].to_pylist()]
            expected = [flattened(row, missing) for row in rows]
            found[str(column.type)] = verdict(lambda w: ParquetReader(path, w), name, expected)
    return found


def main(python=None):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if python:
            subprocess.run([python, HERE / "root_files" / "write_types.py", folder], check=True)
        verdicts = {table: of_root(folder if python else FIXTURES, table) for table in TABLES}
        verdicts["Parquet"] = of_parquet(folder)
    print("| table | types | outcome |\n| --- | --- | --- |")
    for table, found in verdicts.items():
        for outcome, count in Counter(found.values()).most_common():
            print(f"| {table} | {count} | {outcome} |")
    return any("DIFFERENT" in found.values() for found in verdicts.values())


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
