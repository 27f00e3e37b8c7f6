"""Layouts of ROOT and Parquet files, spellings of paths, and memory.

ROOT wrote the .root fixtures; the tests say what is in them.
"""

import os
import shutil
import tracemalloc
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import awkward as ak
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uproot
from reference import FIXTURES, h

import zfit_afb as afb
from zfit_afb._readers.paths import locations
from zfit_afb._readers.root.trees import TreeReader
from zfit_afb._readers.sources import open_table
from zfit_afb._readers.tables import UnreadableError, Wanted
from zfit_afb.files import BadFileError, Selection

SIX, CHARGES = np.array([0.9, 0.5, -0.3, 0.2, -0.7, 0.6]), np.array([-1, 1, 1, -1, 1, 1])
X = Selection(cos_theta="x")


def read_chunks(path, names):
    with open_table(path, Wanted(names)) as table:
        for part in table.parts():
            yield from table.chunks(part)


def read(path, *names):
    chunks = [chunk.columns for chunk in read_chunks(str(path), names)]
    return [np.concatenate([chunk[name] for chunk in chunks]) for name in names]


def count(paths, selection=X):
    return afb.files.summarize(paths, selection).n_events


@pytest.mark.parametrize(
    ("file", "selection", "y"),
    [
        ("leaf_list.root", Selection(cos_theta="ev.c", charge="ev.q"), SIX * CHARGES),
        ("alias.root", Selection(cos_theta="cs"), SIX),
        ("objects.root", Selection(cos_theta="signed_c", where="central"), (SIX * CHARGES)[1:]),
    ],
)
def test_an_estimate_from_a_leaf_list_or_alias(file, selection, y):
    value = afb.files.summarize(FIXTURES / file, selection).estimate().value
    assert value == pytest.approx(h(y).sum() / (h(y) ** 2).sum(), abs=1e-6)


def test_names_in_a_tree_mean_what_they_do_in_root(monkeypatch):
    monkeypatch.setattr("zfit_afb._readers.tables.CHUNK", 4)
    row = np.arange(6)
    expected = {
        # Split objects, from branches named with and without a final dot, and an unsplit one.
        **dict.fromkeys(["pair.reco.c", "reco.c", "pair/reco/reco.c", "mu.c", "whole.c"], SIX),
        "pair.gen.c": -SIX,
        "el.c": SIX / 2,
        "el.q": -CHARGES,
        "whole.q": CHARGES,
        # A leaf list that also holds an array, and a leaf that is not named as its branch.
        **dict.fromkeys(["ev.cc", "cc", "single", "single.leaf", "leaf"], SIX),
        # The aliases x+1, x^2, 0.5 and mu; and -single, which a branch named x hides.
        "sum": row + 1,
        "sq": row**2,
        "half": [0.5] * 6,
        "lepton.c": SIX,
        "x": row,
    }
    for name, values in zip(expected, read(FIXTURES / "objects.root", *expected), strict=True):
        np.testing.assert_array_equal(values, expected[name], name)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("el", "it holds: el.c, el.q"),
        ("ev", "it holds: ev.cc, ev.qq, ev.arr"),
        ("ev.arr", "one number per event"),
        ("pair.hits", "jagged"),
        ("el.cc", "no column 'el.cc' .did you mean 'el.c'"),
        ("loop", "defined by itself"),
        ("odd", "in the alias 'odd'"),
    ],
)
def test_what_is_not_one_number_a_row_is_refused(name, message):
    with pytest.raises(BadFileError, match=message):
        count(FIXTURES / "objects.root", Selection(cos_theta=name))


@pytest.mark.parametrize(
    "text",
    ["k & 2 == 2", "0 < k < 2", "(k > 0) & k", "k / 2 % 2", "k % 3 * 2", "!k^2", "(k > 0) | k / 2"],
)
def test_an_alias_that_root_reads_in_another_way_is_refused(monkeypatch, tmp_path, text):
    with uproot.recreate(tmp_path / "a.root") as file:
        file.mktree("t", {"k": np.arange(4)})
    monkeypatch.setattr(uproot.TTree, "aliases", {"a": text})
    with pytest.raises(ValueError, match="cannot use the expression"):
        read(tmp_path / "a.root", "a")


def test_leaf_lists_that_end_in_a_varying_array_or_a_string():
    """The branches are e, "c/D:n/I:a[n]/F"; g, "c/D:s/C"; a Double32_t; and two TLorentzVectors."""
    row = np.arange(4)
    found = read(FIXTURES / "tails.root", "e.c", "g.c", "d", "e.n", "v.fP.fX", "u.fP.fX")
    np.testing.assert_array_equal(found, [row / 4] * 3 + [row] * 3)
    with pytest.raises(ValueError, match="varying length"):
        read(FIXTURES / "tails.root", "e.a")


def test_an_rntuple_of_many_pages_and_two_clusters(monkeypatch):
    monkeypatch.setattr("zfit_afb._readers.tables.CHUNK", 70)
    row = np.arange(300)
    c, q = (row - 150) / 200, np.where(row % 3, 1, -1)
    expected = {"c": c, "q": q, "mu.q": q, "good": row % 2}
    # An optional field, and one that was added after 120 entries.
    expected |= {"maybe": np.where(row % 5, row, np.nan), "late": row * (row >= 120)}
    *found, coarse = read(FIXTURES / "pages.root", *expected, "coarse")
    np.testing.assert_array_equal(found, list(expected.values()))
    assert coarse == pytest.approx(c, abs=2**-11)


@pytest.mark.parametrize("table", ["ntuple", "uncompressed"])
@pytest.mark.parametrize("name", ["x", "c51"], ids=["decoded here", "decoded by uproot"])
def test_no_damaged_byte_of_a_page_passes(tmp_path, table, name):
    whole = (FIXTURES / "types.root").read_bytes()
    path = shutil.copy(FIXTURES / "types.root", tmp_path)
    with uproot.open(path, handler=uproot.MemmapSource, array_cache=None) as file:
        reader = TreeReader(file[table], Wanted([name]), ExitStack())
        (pages,) = reader.sources.values()
        page = pages.links[1][max(pages.columns)].pages[0].locator
        with Path(path).open("r+b", buffering=0) as stream:
            for place in range(page.offset, page.offset + page.num_bytes + 8):
                os.pwrite(stream.fileno(), bytes([whole[place] ^ 1]), place)
                with pytest.raises(ValueError, match="damaged: it fails its checksum"):
                    list(reader.chunks(range(reader.size)))
                os.pwrite(stream.fileno(), whole[place : place + 1], place)
        assert sum(chunk.size for chunk in reader.chunks(range(reader.size))) == 14


def test_a_collection_with_as_many_items_as_entries_is_still_jagged(tmp_path):
    with uproot.recreate(tmp_path / "a.root") as file:
        file.mkrntuple("t", {"jets": ak.Array([[{"x": 0.1}, {"x": 0.2}], []])})
    with pytest.raises(BadFileError, match="jagged"):
        count(tmp_path / "a.root", Selection(cos_theta="jets.x"))


def test_small_and_large_baskets_in_any_order(tmp_path, monkeypatch):
    monkeypatch.setattr("zfit_afb._readers.tables.CHUNK", 10)
    with uproot.recreate(tmp_path / "a.root") as file:
        file.mktree("t", {"k": "i4"})
        for part in np.split(np.arange(90, dtype="i4"), [3, 30, 34, 39, 45, 46, 70, 88]):
            file["t"].extend({"k": part})
    assert read(tmp_path / "a.root", "k")[0].tolist() == list(range(90))


def test_lists_without_offsets_whose_counts_have_other_baskets(monkeypatch):
    """The baskets of n are made to look half as long, so their numbers do not match the lists'."""
    with uproot.open(FIXTURES / "types.root") as file:
        expected = file["tree"]["c58"].array().tolist()
        tree = file["no_offsets"]
        counts = tree["n"].array(library="np")
        counter = SimpleNamespace(
            entry_offsets=[0, 3, 6, 9, 12, 14],
            array=lambda entry_start, entry_stop, library: counts[entry_start:entry_stop],
        )
        assert tree["c58"].interpretation
        monkeypatch.setattr(type(tree["c58"]), "count_branch", counter)
        (chunk,) = TreeReader(tree, Wanted(["c58"]), ExitStack()).chunks(range(14))
    lists = chunk.columns["c58"]
    assert ak.unflatten(lists.items, lists.counts).tolist() == expected


def test_unused_parquet_columns_do_not_matter(tmp_path):
    nested = pa.array([{"id": b"0" * 16}] * 6, pa.struct([("id", pa.binary(16))]))
    tensor = pa.FixedShapeTensorArray.from_numpy_ndarray(np.zeros((6, 2)))
    odd = [pa.StructArray.from_arrays([tensor], ["t"]), pa.ListArray.from_arrays(range(7), tensor)]
    table = pa.table([SIX, nested, SIX, SIX, *odd], names=["x", "s", "twin", "twin", "t", "u"])
    pq.write_table(table, tmp_path / "a.parquet")
    assert count(tmp_path / "a.parquet") == 6
    with pytest.raises(BadFileError, match="2 columns are named 'twin'"):
        count(tmp_path / "a.parquet", Selection(cos_theta="twin"))


@pytest.mark.parametrize("spelling", ["set", "set/", "set/*/*/*.parquet"])
def test_a_partitioned_parquet_folder(tmp_path, spelling):
    table = pd.DataFrame({"x": SIX, "year": [2016, 2017] * 3, "kind": ["e/μ"] * 4 + ["2", None]})
    table.to_parquet(tmp_path / "set", partition_cols=["year", "kind"])
    (tmp_path / "set" / "README").write_text("x\n0.5\n")
    (tmp_path / "set" / "_temporary").mkdir()
    table.to_parquet(tmp_path / "set" / "_temporary" / "half.parquet")
    counts = {"true": 6, "year == 2016": 3, 'kind == "e/μ"': 4, 'kind == "2"': 1, 'kind == ""': 1}
    for cut, expected in counts.items():
        assert count(f"{tmp_path}/{spelling}", Selection(cos_theta="x", where=cut)) == expected
    assert count(f"{tmp_path}/{spelling}", Selection(cos_theta="year / 3000")) == 6
    with pytest.raises(ValueError, match="given twice"):
        count([tmp_path / "set", tmp_path / "set" / "year=2016"])


def test_no_part_of_a_folder_is_lost_in_silence(tmp_path):
    pd.DataFrame({"x": SIX, "k": [1, 2, 3] * 2}).to_parquet(tmp_path / "set", partition_cols=["k"])
    (tmp_path / "set" / "k=2").rename(tmp_path / "elsewhere")
    (tmp_path / "set" / "k=2").symlink_to(tmp_path / "elsewhere")
    assert count(tmp_path / "set", Selection(cos_theta="x", where="k > 1")) == 4
    (tmp_path / "set" / "k=1" / "000000_0").touch()
    (tmp_path / "set" / "k=1" / "gone.parquet").symlink_to("nowhere")
    with pytest.warns(afb.AsymmetryWarning, match="skipped"):
        summary = afb.files.summarize(tmp_path / "set", X, skip_bad_files=True)
    assert [Path(path).name for path, _ in summary.skipped_files] == ["000000_0", "gone.parquet"]


@pytest.mark.parametrize("name", ["s", "o", "b"])
def test_late_fields_of_a_merged_rntuple(name):
    """Text, an optional, a bool and the number l were added at 433 of 1000 rows, then doubled."""
    c, late = read(FIXTURES / "merged.root", "c", "l")
    np.testing.assert_array_equal(late, c * (np.arange(2000) % 1000 >= 433))
    with pytest.raises(UnreadableError, match="then merged"):
        read(FIXTURES / "merged.root", name)


def test_folders_that_are_no_table(tmp_path):
    with pytest.raises(BadFileError, match="this folder has no Parquet file"):
        count(tmp_path)
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(ValueError, match="Delta table"):
        count(tmp_path)


def test_a_field_of_a_missing_struct_is_missing(tmp_path):
    ak.to_parquet(ak.Array([{"mu": {"x": 0.5, "n": 1}}, {"mu": None}]), tmp_path / "a.parquet")
    found = read(tmp_path / "a.parquet", "mu.x", "mu.n")
    np.testing.assert_array_equal(found, [[0.5, np.nan], [1, np.nan]])


@pytest.mark.parametrize(
    "text",
    [
        "x;runs;lumis\n0.5;1,2;3,4\n-0.25;5,6;7,8\n",
        "x;version;build\n0,5;1.2;3.4\n-0,25;1.3;3.5\n",
        f"x,note\n0.5,{'a' * 2_000_000}\n-0.25,b\n",
    ],
    ids=["commas", "points", "long text"],
)
def test_unused_text_columns_do_not_matter(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    assert read(tmp_path / "a.csv", "x")[0].tolist() == [0.5, -0.25]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "sub dir").mkdir()
    (tmp_path / "folder.root").mkdir()
    with uproot.recreate("a.root") as file:
        file.mktree("one", {"x": SIX})
        file.mktree("dir/two", {"x": SIX[:2]})
    for copy in ("b.root", "sub dir/c.root"):
        shutil.copy("a.root", copy)
    for name, rows in (("run[1].csv", 5), ("run1.csv", 3)):
        pd.DataFrame({"x": SIX[:rows]}).to_csv(name)
    return tmp_path


def test_patterns_and_urls(folder):
    assert count("*.root:one") == count("[ab].*:one") == count(f"file://{folder}/?.root:one") == 12
    assert count(["**/*.root:dir/two", "~/a.root:one"]) == 12
    assert count(folder / "*.csv") == 8
    assert count("run[1].csv") == count((folder / "run[1].csv").as_uri()) == 5
    assert locations("*.root:one") == ["a.root:one", "b.root:one"]
    with pytest.raises(BadFileError, match=r"\*\.parquet: no such file"):
        count(["run1.csv", "*.parquet"])


@pytest.mark.parametrize(
    "spelling",
    [
        "./a.root:dir/two",
        "sub dir/../a.root:dir/two",
        "soft:dir/two",
        "hard:dir/two",
        "file://{}/a.root:dir/two",
        "file://localhost{}/sub%20dir/../a.root:dir/two",
        "file:{}/a.root:dir/two",
        "simplecache::file://{}/a.root:dir/two",
        "~/a.root",
        "*.root:dir/two",
        "a.root:dir/two;1",
        "a.root:/dir;1//two",
    ],
)
def test_no_spelling_counts_a_file_twice(folder, spelling):
    (folder / "soft").symlink_to("a.root")
    os.link("a.root", "hard")
    with pytest.raises(ValueError, match="given twice"):
        locations(["a.root:dir/two", spelling.format(folder)])


def test_spellings_of_a_remote_file():
    # Only names are compared; nothing is opened.
    first = "root://host.invalid//data/a.root"
    assert len(locations([first, first.replace("a.root", "b.root")])) == 2
    with pytest.raises(ValueError, match="given twice"):
        locations([first, "root://HOST.invalid:1094/data/./a.root"])


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "copies"), [("mktree", 1.5), ("mkrntuple", 2.5)])
def test_one_large_block_is_not_multiplied_in_memory(tmp_path, monkeypatch, kind, copies):
    monkeypatch.setattr("zfit_afb._readers.tables.CHUNK", 1 << 15)
    c = np.random.default_rng(1).integers(-99, 100, 8_000_000, dtype="i2")
    with uproot.recreate(tmp_path / "a.root", compression=uproot.ZLIB(0)) as file:
        getattr(file, kind)("t", {"c": c})
    tracemalloc.start()
    try:
        kept = count(tmp_path / "a.root", Selection(cos_theta="c/100", where="abs(c) < 90"))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert kept == np.count_nonzero(abs(c) < 90)
    assert peak < copies * c.nbytes


def test_one_large_row_group_is_not_loaded_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("zfit_afb._readers.tables.CHUNK", 1 << 15)
    x = np.random.default_rng(1).random(4_000_000)
    pq.write_table(pa.table({"x": x}), tmp_path / "a.parquet", row_group_size=len(x))
    before = pa.total_allocated_bytes()
    held = [pa.total_allocated_bytes() for _ in read_chunks(str(tmp_path / "a.parquet"), ["x"])]
    assert max(held) - before < x.nbytes / 3
