import io
import threading
import time

import awkward as ak
import numpy as np
import pandas as pd
import pytest
import uproot
from text_cases import BODY, CLEAN, GERMAN, SAVED, SELECTION, TABLE, C, X, savetxt

import zfit_afb as afb
from zfit_afb.files import BadFileError, Selection

EXPECTED = afb.MomentsEstimator().estimate(X, C)


def assert_expected(result):
    assert (result.value, result.n_events) == (pytest.approx(EXPECTED.value, rel=1e-12), 300)


def write_root(path, columns, kind="TTree", name="events", pieces=1):
    with uproot.recreate(path) as file:
        for i in range(pieces):
            part = {key: np.array_split(values, pieces)[i] for key, values in columns.items()}
            if i:
                file[name].extend(part)
            else:
                (file.mktree if kind == "TTree" else file.mkrntuple)(name, part)


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_csv_as_people_save_it(tmp_path, content):
    (tmp_path / "events.csv").write_bytes(content)
    assert_expected(afb.files.estimate(tmp_path / "events.csv", SELECTION))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "0.5", "line 302 has 1 cell"),
        (CLEAN + "0,5,1,Zürich\n", "line 302 has 4 cell.*decimal commas"),
        (CLEAN + "about 0.5,1,x\n", "line 302: 'about 0.5' in column 'cos_theta'"),
        (CLEAN + "#DIV/0!,1,x\n", "line 302: '#DIV/0!'"),
        (CLEAN + "#17,1,x\n", "line 302 starts with # but looks like a row"),
        (savetxt() + "# charge cos_theta\n1 0.5\n", "line 303 names the columns in another order"),
        (CLEAN + "#N/A,1,x\n", "missing.* index 300"),
        (CLEAN + '0.5,1,"x\n' + BODY, "quotation mark"),
        (GERMAN + "0.5;1;x\n", "'0.5' .* with ',' as its decimal mark"),
        ("cos_theta;charge\n1,000;1\n", "thousands"),
        (f"cos_theta,charge,charge\n{BODY}", "2 columns are named 'charge'"),
        (f"cos,charge,note\n{BODY}", "no column 'cos_theta'.*it has: cos, charge, note"),
        (BODY, "no header"),
        ("", "no header"),
        ("PK\3\4\0\0", "save a spreadsheet as CSV"),
    ],
    ids=lambda value: value[-25:].encode("unicode_escape").decode(),
)
def test_ambiguous_or_broken_csv_names_the_cause(tmp_path, content, message):
    (tmp_path / "events.csv").write_text(content, encoding="utf-8")
    with pytest.raises(BadFileError, match=message):
        afb.files.estimate(tmp_path / "events.csv", SELECTION)


def test_several_files_of_all_kinds(tmp_path):
    parts = [{"cos_theta": X[i::4], "charge": C[i::4].astype("i4")} for i in range(4)]
    write_root(tmp_path / "a.root", parts[0])
    write_root(tmp_path / "b.root", parts[1], "RNTuple", "dir/events")
    pd.DataFrame(parts[2]).to_parquet(tmp_path / "c.parquet")
    pd.DataFrame(parts[3]).to_csv(tmp_path / "d.csv.gz")
    write_root(tmp_path / "empty.root", {key: values[:0] for key, values in parts[0].items()})
    paths = [
        f"{tmp_path}/a.root:events",
        f"file://{tmp_path}/b.root",
        *(tmp_path / n for n in ("c.parquet", "d.csv.gz", "empty.root")),
    ]
    assert_expected(afb.files.estimate(paths, SELECTION))
    with pytest.raises(ValueError, match="given twice"):
        afb.files.estimate([*paths, tmp_path / "a.root"], SELECTION)


@pytest.mark.parametrize("kind", ["TTree", "RNTuple", "parquet", "csv"])
def test_chunks_lose_no_event_and_bad_ones_are_counted_in_the_whole_file(
    tmp_path, monkeypatch, kind
):
    monkeypatch.setattr("zfit_afb._readers.tables.CHUNK", 50)
    monkeypatch.setattr("zfit_afb._readers.text.files._BLOCK", 2000)
    row = np.arange(300)
    columns = {"x": X, "c": C, "row": row, "spoilt": np.where(row % 100 == 61, 999, X)}
    path = tmp_path / "events"
    if kind in ("parquet", "csv"):
        getattr(pd.DataFrame(columns), f"to_{kind}")(path)
    else:
        write_root(path, columns, kind, pieces=11)
    assert_expected(afb.files.estimate(path, Selection(cos_theta="x", charge="c")))
    selection = Selection(cos_theta="spoilt", where="row > 70 && row != 150")
    with pytest.raises(
        BadFileError, match=r"\(spoilt\) is .* 2 event\(s\), first at index 161 with the value 999"
    ):
        afb.files.estimate(path, selection)
    result = afb.files.estimate(path, selection, invalid="drop")
    assert (result.n_events, result.n_cut, result.n_dropped) == (226, 72, 2)


@pytest.mark.parametrize("kind", ["RNTuple", "parquet"])
def test_nested_fields_need_their_full_name_if_they_share_it(tmp_path, kind):
    path = tmp_path / "events"
    nested = {"gen": ak.zip({"x": -X}), "reco": ak.zip({"x": X, "c": C})}
    if kind == "parquet":
        ak.to_parquet(ak.Array(nested), path, extensionarray=False)
    else:
        with uproot.recreate(path) as file:
            file.mkrntuple("events", ak.Array(nested))
    assert_expected(afb.files.estimate(path, Selection(cos_theta="reco.x", charge="reco.c")))
    with pytest.raises(BadFileError, match=r"gen\.x, reco\.x"):
        afb.files.estimate(path, Selection(cos_theta="x"))


def test_summaries_in_different_variables_refuse_to_merge(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN, encoding="utf-8")
    one, other = (
        afb.files.summarize(
            tmp_path / "a.csv", Selection(cos_theta="cos_theta", by=by), axes=[-2, 2]
        )
        for by in ("charge", "cos_theta")
    )
    with pytest.raises(ValueError, match="different bins"):
        one + other


def test_only_the_needed_columns_are_read_and_a_jagged_one_is_refused(tmp_path):
    with uproot.recreate(tmp_path / "a.root") as file:
        file.mktree("t", {"cos_theta": X, "charge": C, "jets": ak.Array([[1.0, 2.0]] * 300)})
    assert_expected(afb.files.estimate(tmp_path / "a.root", SELECTION))
    with pytest.raises(BadFileError, match="'jets' is jagged"):
        afb.files.estimate(tmp_path / "a.root", Selection(cos_theta="jets"))


def test_a_progress_bar_shows_on_a_terminal_only(monkeypatch):
    from zfit_afb._input.progress import progress_bar

    for terminal in (True, False):
        screen = io.StringIO()
        screen.isatty = lambda terminal=terminal: terminal
        monkeypatch.setattr("sys.stderr", screen)
        with progress_bar(4, "files", show=True) as bar:
            bar.update(1)
            bar.refresh()
        assert ("25%" in screen.getvalue()) == terminal


@pytest.mark.parametrize("row_group_size", [50, 300])
def test_threads_share_a_file_but_not_a_function_of_the_user(tmp_path, monkeypatch, row_group_size):
    monkeypatch.setattr("zfit_afb._readers.tables.CHUNK", 50)
    monkeypatch.setattr("zfit_afb._input.threads.cores", lambda: 3)
    TABLE.to_parquet(tmp_path / "a.parquet", row_group_size=row_group_size)
    alone, seen = threading.Lock(), set()

    def efficiency(x, c):
        assert alone.acquire(blocking=False)
        seen.add(threading.get_ident())
        time.sleep(0.005)
        alone.release()
        return 1.0

    estimator = afb.MomentsEstimator(afb.Model(efficiency=efficiency))
    assert_expected(afb.files.estimate(tmp_path / "a.parquet", SELECTION, estimator))
    assert len(seen - {threading.get_ident()}) > 1
