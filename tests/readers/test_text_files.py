"""The two readers of text, files without a header, columns of text, and foreign formats."""

import gzip
import io
import json
import pickle
import sys
import zipfile

import awkward as ak
import numpy as np
import pandas as pd
import pytest
import uproot
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from reference import produce
from text_cases import SAVED, SELECTION

import zfit_afb as afb
from zfit_afb._readers.sources import open_table
from zfit_afb._readers.tables import Wanted
from zfit_afb._readers.text import compiled as text_compiled
from zfit_afb.files import BadFileError, Selection

X, C = produce(np.random.default_rng(1), 0.2, 900)
KINDS = np.resize(["GG", "GT", "", "Zürich"], 900)
TABLE = pd.DataFrame({"x": X, "c": C.astype(int), "Type": KINDS, "good": X > -0.9})


@pytest.fixture
def compiled(monkeypatch):
    """Makes blocks small, and lists whether pyarrow took each."""
    monkeypatch.setattr("zfit_afb._readers.text.files._BLOCK", 1500)
    taken, read = [], text_compiled.read

    def spy(*arguments):
        taken.append((columns := read(*arguments)) is not None)
        return columns

    monkeypatch.setattr(text_compiled, "read", spy)
    return taken


def without_pyarrow(function, *arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "pyarrow", None)
        return function(*arguments)


@pytest.mark.slow
@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_both_readers_give_the_same_digits(tmp_path, compiled, content):
    (path := tmp_path / "a.csv").write_bytes(content)
    result = afb.files.estimate(path, SELECTION)
    compiled.clear()
    assert without_pyarrow(afb.files.estimate, path, SELECTION) == result
    assert (result.n_events, any(compiled)) == (300, False)


@pytest.mark.parametrize(
    "content",
    [
        TABLE.to_csv().encode(),
        TABLE.to_csv(quoting=1, lineterminator="\r\n").encode("utf-8-sig"),
        TABLE.to_csv(sep=";", decimal=",").encode("cp1252"),
        gzip.compress(TABLE.to_csv(sep="\t").encode("utf-16")),
        TABLE.replace({"": "-", "Zürich": "Z"}).to_string(index=False, float_format=str).encode(),
    ],
    ids=["plain", "quoted", "German", "compressed", "aligned"],
)
def test_clean_text_goes_through_pyarrow(tmp_path, compiled, content):
    (path := tmp_path / "a.csv").write_bytes(content)
    selection = Selection(cos_theta="x", charge="c", where="good && Type != 'GT'")
    keep = (X > -0.9) & (KINDS != "GT")
    expected = afb.MomentsEstimator().estimate(X[keep], C[keep]).value
    assert afb.files.summarize(path, selection).estimate().value == pytest.approx(expected, 1e-12)
    assert len(compiled) > 10
    assert all(compiled)


CELLS = ["0.5", "-1e-3", "+2", " 3 ", "", "NA", "nan", "nan(1)", "inf", "1,5", '"1,5"', '"0.25"']
CELLS += ["true", "0x10", "1e", "9007199254740993", "a b", '"a\nb"', 'a"b', '""', "#", "\xa0", "\r"]
ROWS = st.lists(st.lists(st.sampled_from(CELLS), min_size=2, max_size=4), min_size=1, max_size=2)


@pytest.mark.slow
@settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(ROWS, st.sampled_from(",; \t"), st.sampled_from(["0.5", '"0,5"', "true"]))
def test_the_readers_agree_on_any_rows(tmp_path, rows, delimiter, first):
    def read():
        try:
            with open_table(str(path), Wanted(["a", "t"], frozenset("t"))) as table:
                chunks = [c.columns for part in table.parts() for c in table.chunks(part)]
        except ValueError as error:
            return str(error)
        return repr([(c["a"].tolist(), [c["t"].labels[i] for i in c["t"].codes]) for c in chunks])

    lines = [["a", "b", "t"], [first, "1", "u"], ["0.125" if first == "true" else first, "1", "u"]]
    path = tmp_path / "a.csv"
    path.write_bytes("\n".join(map(delimiter.join, lines + rows)).encode())
    assert read() == without_pyarrow(read)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("0.5,1", "line 702 has 2 cell"),
        ("x,1,a,True", "line 702: 'x'"),
        ("9,1,a,True", "index 700"),
    ],
)
def test_a_bad_row_in_a_later_block_is_found(tmp_path, compiled, pack, line, message):
    lines = TABLE.to_csv(index=False).splitlines()
    lines[701] = line
    (tmp_path / "a.csv").write_bytes(pack("\r\n".join(lines).encode()))
    with pytest.raises(BadFileError, match=message):
        afb.files.estimate(tmp_path / "a.csv", Selection(cos_theta="x"))


def test_a_cell_that_spans_blocks_is_not_read_as_rows(tmp_path, compiled):
    table = TABLE.assign(Type=np.where(np.arange(900) == 600, "0.5\n" * 1000, "a"))
    table.to_csv(tmp_path / "a.csv", index=False)
    assert afb.files.summarize(tmp_path / "a.csv", Selection(cos_theta="x")).n_events == 900
    assert any(compiled)


BODY = TABLE[["c", "x"]].to_csv(index=False, header=False, lineterminator="\n")
NAMED = Selection(cos_theta="x", charge="c", columns=["c", "x"])


@pytest.mark.parametrize(
    "text",
    [
        BODY,
        "\ufeff" + BODY.replace(",", ", "),
        BODY.replace(",", "  ").replace(".", ","),
        BODY.replace(",", ";").replace(".", ","),
        f"Muon pairs of LEP,\n# run 7\n\n{BODY}",
        f"C,x\n{BODY}",
    ],
    ids=["plain", "mark", "spaces", "German", "title", "the same header"],
)
def test_text_without_a_header(tmp_path, compiled, text):
    (tmp_path / "a.dat").write_text(text, encoding="utf-8")
    result = afb.files.estimate(tmp_path / "a.dat", NAMED)
    assert result.value == pytest.approx(afb.MomentsEstimator().estimate(X, C).value, rel=1e-12)
    assert result.n_events == 900


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        (BODY, "", "--columns a,b,c"),
        (BODY, "c,x,w", "line 1 has 2 cell.* 3 columns"),
        (BODY, "x,x", "2 columns are named"),
        ("0,5;1,5\n" * 9, "x,b,c", "line 1 has 2 cell"),
        (f"x,c\n{BODY}", "c,x", "seems to be a header"),
        (f"# x,c\n{BODY}", "c,x", "another order"),
        (f"0.5\n{BODY}", "c,x", "line 1 has 1 cell"),
    ],
    ids=range(7),
)
def test_names_that_do_not_fit_the_file(tmp_path, text, columns, message):
    (tmp_path / "a.dat").write_text(text, encoding="utf-8")
    with pytest.raises(BadFileError, match=message):
        afb.files.estimate(tmp_path / "a.dat", Selection(cos_theta="x", columns=columns or ()))


def test_l3(cli, public_data):
    line = ["estimate", public_data / "L3.dat", "--columns", "ax,ay,az,bx,by,bz", "--json"]
    line += ["--cos-theta", "bz / sqrt(bx**2 + by**2 + bz**2)"]
    linear, exact = (
        json.loads(cli(*line, "--method", m)[1])["results"][0] for m in ("linear", "exact")
    )
    assert (linear["n_events"], linear["value"]) == (346, pytest.approx(0.221060, abs=1e-6))
    assert exact["value"] == pytest.approx(0.21964, abs=2e-5)


@pytest.mark.parametrize("kind", ["csv", "parquet", "category", "mktree", "mkrntuple"])
def test_cuts_on_text_in_every_format(tmp_path, kind):
    path, gaps = tmp_path / "events", TABLE.replace({"": None})
    if kind.startswith("mk"):
        with uproot.recreate(path) as file:
            getattr(file, kind)("t", {"x": X, "Type": ak.Array(KINDS.tolist())})
    elif kind == "csv":
        gaps.to_csv(path)
    else:
        gaps.astype({"Type": "category"} if kind == "category" else {}).to_parquet(path)
    for cut, keep in {
        'Type == "GG"': KINDS == "GG",
        "'GG' != Type": KINDS != "GG",
        "Type == 'Zu\u0308rich' || Type == ''": np.isin(KINDS, ["Zürich", ""]),
    }.items():
        result = afb.files.summarize(path, Selection(cos_theta="x", where=cut)).estimate()
        assert result.value == pytest.approx(afb.MomentsEstimator().estimate(X[keep]).value)
    with pytest.raises(BadFileError, match=r"'Type' (holds text|is not a number)"):
        afb.files.estimate(path, Selection(cos_theta="x", where="Type > 0"))


@pytest.mark.parametrize("near", ["gg", "GG.", "ＧＧ"])
def test_a_text_that_nearly_matches_must_be_named_too(tmp_path, near):
    TABLE.replace({"GT": near}).to_csv(path := tmp_path / "a.csv")
    with pytest.raises(ValueError, match="nearly 'GG'"):
        afb.files.summarize(path, Selection(cos_theta="x", where="Type == 'GG'"))
    for rest, count in ((f"|| Type == '{near}'", 450), (f"&& Type != '{near}'", 225)):
        selection = Selection(cos_theta="x", where=f"Type == 'GG' {rest}")
        assert afb.files.summarize(path, selection).n_events == count


def test_text_in_an_unknown_code_page_is_not_guessed(tmp_path):
    TABLE.to_csv(tmp_path / "a.csv", encoding="mac-roman")
    with pytest.raises(ValueError, match="use UTF-8"):
        afb.files.estimate(tmp_path / "a.csv", Selection(cos_theta="x", where="Type != 'Zürich'"))


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def workbook(buffer):
    with zipfile.ZipFile(buffer, "w") as file:
        file.writestr("[Content_Types].xml", "<Types/>")


LHE = b'<LesHouchesEvents version="3.0">\n<init>\nx y\n0.5 0.5\n'
FOREIGN = {
    "LHE": LHE,
    "Les Houches": gzip.compress(b'<?xml version="1.0"?>\n' + LHE),
    "HepMC": b"\nHepMC::Version 3.02.05\nHepMC::Asciiv3-START_EVENT_LISTING\nE 0 1 2\n",
    "pickle": pickle.dumps(TABLE),
    "HDF5": b"\x89HDF\r\n\x1a\n" + bytes(99),
    ".npy": written(lambda buffer: np.save(buffer, X)),
    ".npz": written(lambda buffer: np.savez(buffer, x=X)),
    "Excel": written(workbook),
    "Feather": written(TABLE.to_feather),
    "JSON": TABLE.to_json(orient="records").encode(),
    "compressed as a whole": gzip.compress(written(TABLE.to_parquet)),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_format_that_is_not_read_is_named(tmp_path, name):
    (tmp_path / "events").write_bytes(FOREIGN[name])
    with pytest.raises(BadFileError) as caught:
        afb.files.estimate(tmp_path / "events", Selection(cos_theta="x"))
    assert name in caught.value.reason.partition(", but only")[0]
