"""A file without rows needs no columns, in any format."""

import gzip
import warnings

import awkward as ak
import numpy as np
import pandas as pd
import pytest
import uproot
from nano_cases import collisions, write
from reference import h, signed

import zfit_afb as afb
from zfit_afb import files

TEXTS = {
    "a blank line": b"\n",
    "an empty frame": b'""\n',
    "another header": b"run,event\r\n",
    "comments": b"# run 5\n# no events\n",
    "compressed": gzip.compress(b""),
}


@pytest.fixture(params=["mktree", "mkrntuple", "Parquet", "bare Parquet", *TEXTS])
def empty(request, tmp_path):
    path = tmp_path / "empty"
    if request.param in TEXTS:
        path.write_bytes(TEXTS[request.param])
    elif request.param == "Parquet":
        ak.to_parquet(ak.Array({"run": np.zeros(0)}), path)
    elif request.param == "bare Parquet":
        pd.DataFrame().to_parquet(path)
    else:
        with uproot.recreate(path) as file:
            getattr(file, request.param)("Events", {"run": np.zeros(0)})
    return path


def test_it_adds_nothing(rng, tmp_path, empty):
    y = signed(rng, 0.2, 500)
    path = write(tmp_path / "a.root", {"y": y, "w": np.ones(500), "up": 1 + y / 9})
    variations = {"sf": afb.Variation({"w": "up"})}
    selection = files.Selection(cos_theta="y", weights="w", variations=variations)
    result = files.estimate([empty, path], selection, skip_bad_files=True)
    assert (result.n_events, result.skipped_files) == (500, ())
    assert result.value == pytest.approx(h(y).sum() / (h(y) ** 2).sum())
    with pytest.raises(ValueError, match="no events"):
        files.estimate(empty, selection)


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
def test_it_needs_no_collection(rng, tmp_path, empty):
    path = write(tmp_path / "a.root", collisions(rng, 300, 0.2))
    selection = files.Selection(leptons="Muon")
    assert files.estimate([path, empty], selection).value == files.estimate(path, selection).value


@pytest.mark.parametrize(
    "content", ["", "Not Found\n", "0.5\n", "run\n5\n", "\n" * 600 + "y\n0.5\n"]
)
def test_text_that_may_have_lost_its_rows_is_a_bad_file(tmp_path, content):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(files.BadFileError):
        files.estimate(tmp_path / "a.csv", files.Selection(cos_theta="y"))


def test_text_is_closed_after_its_first_lines(rng, tmp_path):
    (tmp_path / "a.csv").write_text("y\n")
    np.savetxt(tmp_path / "b.csv", rng.uniform(-1, 1, 200), header="y")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResourceWarning)
        result = files.estimate(tmp_path / "*.csv", files.Selection(cos_theta="y"))
    assert result.n_events == 200
    assert [each for each in caught if ".csv" in str(each.message)] == []
