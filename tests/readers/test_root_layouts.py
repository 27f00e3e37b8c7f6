"""Trees and histograms that are more than their columns.

validation/root_files/write_layouts.py had ROOT write them.
"""

import shutil

import hist
import numpy as np
import pytest
import uproot
from reference import FIXTURES

import zfit_afb as afb
from zfit_afb._readers.sources import open_table
from zfit_afb._readers.tables import Wanted
from zfit_afb.files import BadFileError, Selection

pytestmark = pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")

LAYOUTS = FIXTURES / "layouts.root"
ROW = np.arange(12)
X = (ROW - 6) / 8


def read(tree, name, path=LAYOUTS):
    with open_table(f"{path}:{tree}", Wanted([name])) as table:
        chunks = [chunk for part in table.parts() for chunk in table.chunks(part)]
    return np.concatenate([chunk.columns[name] for chunk in chunks]).tolist()


@pytest.mark.parametrize("own", [None, "2 + x"])
@pytest.mark.parametrize(
    "estimator",
    [
        afb.MomentsEstimator,
        lambda: afb.MomentsEstimator(method="exact"),
        lambda: afb.CoefficientEstimator(afb.bases.Polar(), method="plain"),
        pytest.param(lambda: afb.LikelihoodEstimator(), marks=pytest.mark.slow),
    ],
)
def test_a_trees_weight_multiplies_those_of_its_rows(estimator, own):
    y = np.r_[-abs(X), X]
    weights = np.repeat([1, 0.25], 12) * (2 + y if own else 1)
    paths = [f"{LAYOUTS}:heavy", f"{LAYOUTS}:light"]
    found = afb.files.estimate(paths, Selection(cos_theta="x", weights=own), estimator())
    expected = estimator().estimate(y, weights=weights)
    if isinstance(found, afb.CoefficientResult):
        found, expected = found["A_FB"], expected["A_FB"]
    assert (found.value, found.error) == pytest.approx((expected.value, expected.error), rel=1e-6)


def test_a_trees_weight_in_a_simulation():
    true = np.r_[-abs(X), X]
    paths = [f"{LAYOUTS}:heavy", f"{LAYOUTS}:light"]
    in_files = afb.files.simulation(paths, Selection(cos_theta="x", where="x > -0.7"), true="x")
    weights = np.repeat([1, 0.25], 12)
    in_arrays = afb.Simulation(true, true, selected=true > -0.7, weights=weights)
    model = afb.Model(afb.shapes.ZPole(0.1))
    one, other = (
        afb.MomentsEstimator(model, simulation=each).estimate(X[1:])
        for each in (in_files, in_arrays)
    )
    assert (one.value, one.error) == pytest.approx((other.value, other.error))


def test_rows_that_are_still_in_their_branch():
    assert read("embedded", "x") == X.tolist()


def test_a_leaf_hides_an_alias_of_its_name():
    """The leaves a and b are x and -x, and the aliases a and twice are 2*b and 2*a."""
    assert read("aliases", "a") == X.tolist()
    assert read("aliases", "twice") == (2 * X).tolist()


@pytest.mark.parametrize(
    ("tree", "name", "values"),
    [
        ("events", "x", X),
        ("events", "beside.x", -X),
        ("events", "w", ROW + 1),
        ("events", "z", 2 * ROW),
        ("events", "other.z", 2 * ROW),
        ("chained", "deep", ROW),
        ("chained", "w", ROW + 1),
    ],
)
def test_columns_of_friends(tree, name, values):
    assert read(tree, name) == values.tolist()


def test_a_tree_and_friends_with_other_baskets(monkeypatch):
    monkeypatch.setattr("zfit_afb._readers.tables.CHUNK", 4)
    found = afb.files.estimate(f"{LAYOUTS}:events", Selection(cos_theta="x", weights="w + z"))
    expected = afb.MomentsEstimator().estimate(X, weights=3 * ROW + 1)
    assert found.value == pytest.approx(expected.value)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("few", "friend short, which has only 7 of the 12 rows"),
        ("turned", "friend shuffled, whose rows ROOT matches by an index"),
        ("absent", "it has: x, event, beside.w"),
    ],
)
def test_friends_whose_rows_are_not_the_trees(name, message):
    with pytest.raises(BadFileError, match=message):
        afb.files.estimate(f"{LAYOUTS}:events", Selection(cos_theta="x", weights=name))


def test_where_the_file_of_a_friend_is_looked_for(tmp_path, monkeypatch):
    alone = shutil.copy(LAYOUTS, tmp_path)
    assert read("events", "w", alone) == (ROW + 1).tolist()
    with pytest.raises(ValueError, match=r"its friend other in .*friend\.root cannot be opened"):
        read("events", "z", alone)
    with pytest.raises(ValueError, match=r"may hold 'few'; else write short\.few"):
        read("events", "few", alone)
    monkeypatch.chdir(FIXTURES)
    assert read("events", "z", alone) == (2 * ROW).tolist()
    shutil.copy(FIXTURES / "friend.root", tmp_path)
    with pytest.raises(ValueError, match="both in the working folder and beside it"):
        read("events", "z", alone)


@pytest.mark.parametrize("name", ["buffered", "emptied", "buffered_plane"])
def test_a_histogram_that_was_saved_with_its_buffer(name):
    filled = hist.Hist.new.Reg(16, -1, 1).Weight().fill(X)
    if name == "buffered_plane":
        filled = hist.Hist.new.Reg(16, -1, 1).Reg(2, -2, 2).Weight()
        filled.fill(X, np.where(ROW % 3, 1, -1), weight=1 + ROW)
    expected = afb.MomentsEstimator().estimate(filled)
    with uproot.open(LAYOUTS) as file:
        results = (
            afb.files.estimate(f"{LAYOUTS}:{name}"),
            afb.MomentsEstimator().estimate(file[name]),
        )
    for found in results:
        assert (found.value, found.error) == pytest.approx((expected.value, expected.error))


def test_a_buffer_with_no_range_is_refused():
    with pytest.raises(BadFileError, match="BufferEmpty"):
        afb.files.estimate(f"{LAYOUTS}:automatic")
