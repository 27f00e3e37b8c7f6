"""Long lists make short chunks, so that memory does not grow with their length."""

import awkward as ak
import numpy as np
import pytest
import uproot

from zfit_afb._readers import tables
from zfit_afb._readers.sources import open_table


@pytest.mark.parametrize("kind", ["tree", "rntuple", "parquet"])
def test_a_chunk_has_a_limited_number_of_bytes(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(tables, "CHUNK_BYTES", 40_000)
    values = np.arange(100_000, dtype=np.float64)
    rows = {"w": ak.unflatten(values, 1000 * [100])}
    path = tmp_path / "wide"
    if kind == "parquet":
        ak.to_parquet(ak.Array(rows), path)
    else:
        with uproot.recreate(path) as file:
            (file.mktree if kind == "tree" else file.mkrntuple)("Events", rows)
    with open_table(str(path), tables.Wanted(["w"])) as reader:
        chunks = [chunk for part in reader.parts() for chunk in reader.chunks(part)]
    assert 45 <= max(chunk.size for chunk in chunks) <= 50
    np.testing.assert_array_equal(np.concatenate([c.columns["w"].items for c in chunks]), values)
