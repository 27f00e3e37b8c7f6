"""Simulations in files, as experiments have them."""

import awkward as ak
import numpy as np
import pytest
import uproot
from reference import signed

import zfit_afb as afb
from zfit_afb.files import Selection


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, **trees):
    with uproot.recreate(path) as file:
        for name, columns in trees.items():
            file.mktree(name, columns)


@pytest.mark.parametrize(
    ("own", "others", "message"),
    [
        ({"weights": "pdf[5]"}, {}, r"weights \(pdf\[5\]\) is missing"),
        ({"weights": "pdf[5]", "where": "y < 0.9"}, {}, r"weights \(pdf\[5\]\) is missing"),
        ({"where": "y < 0.9"}, {"true": "pdf[4]"}, r"true \(pdf\[4\]\) is missing"),
        ({"by": "y", "where": "y < 0.9"}, {"true_by": "pdf[3]"}, r"true_by \(pdf\[3\]\) is"),
        ({"weights": "pdf[2]"}, {}, "rejects nothing"),
    ],
)
def test_a_message_names_the_expression_at_fault(rng, own, others, message):
    y = signed(rng, 0.1, 2000)
    write("a.root", t={"y": y, "z": y, "pdf": ak.from_regular(np.ones((2000, 3)))})
    selection = Selection(cos_theta="y", **own)
    simulation = afb.files.simulation("a.root", selection, **{"true": "z"} | others)
    with pytest.raises(ValueError, match=message):
        measure(afb.MomentsEstimator(simulation=simulation), y, scan="by" in own)


def measure(estimator, y, scan):
    return estimator.estimate_binned(y, by=y, axes=[-1, 1]) if scan else estimator.estimate(y)
