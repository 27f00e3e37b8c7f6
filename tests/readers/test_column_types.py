"""Every type of column is read as ROOT or pyarrow reads it, or is among those that we refuse."""

import re
import runpy

import pytest
from reference import FIXTURES, ROOT

SCRIPT = runpy.run_path(str(ROOT / "validation" / "column_types.py"))
#: As docs/files.md lists them
IN_A_TREE = r"""
    x\[.*/[fd]\[ | x\[n\]\[2\]/f | packs\ of
    | [bc]\ of\ a/F:b/d | b\ of\ a/D
    | unsplit\ (std::vector<)?(Mixed|Packed|Ranged|Holder|Versioned|Plain|TClonesArray)
    | unsplit\ std::vector<ROOT::Math
"""
WITHOUT_OFFSETS = r"| x\[n\]/f | a\ of\ a/D | x/C | ^std::string | TString | (list|text|label)\ of"
IN_AN_RNTUPLE = r"variant | array.*added"


def assert_equal_or_refused(verdicts, refused):
    assert "DIFFERENT" not in verdicts.values()
    expected = {kind for kind in verdicts if re.search(refused, kind, re.VERBOSE)}
    assert {kind for kind, verdict in verdicts.items() if verdict != "equal"} == expected
    assert len(verdicts) > 2 * len(expected) > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "refused"),
    [
        ("tree", IN_A_TREE),
        ("no_offsets", IN_A_TREE + WITHOUT_OFFSETS),
        ("ntuple", IN_AN_RNTUPLE),
        ("uncompressed", IN_AN_RNTUPLE),
    ],
    ids=["tree", "no offsets", "ntuple", "uncompressed ntuple"],
)
def test_what_root_wrote(monkeypatch, table, refused):
    monkeypatch.setattr("zfit_afb._readers.tables.CHUNK", 7)  # Baskets have 6 rows.
    assert_equal_or_refused(SCRIPT["of_root"](FIXTURES, table), refused)


@pytest.mark.slow
def test_what_pyarrow_wrote(tmp_path):
    assert_equal_or_refused(SCRIPT["of_parquet"](tmp_path), "time | duration | date | map")
