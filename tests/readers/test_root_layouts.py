"""Trees and histograms that are more than their columns.

validation/root_files/write_layouts.py had ROOT write them.
"""

import numpy as np
import pytest
from reference import FIXTURES

import zfit_afb as afb
from zfit_afb._readers.sources import open_table
from zfit_afb._readers.tables import Wanted
from zfit_afb.files import Selection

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
