"""Simulations in files, as experiments have them."""

import json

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


def test_scale_factors_in_files_are_those_of_arrays(rng, cli):
    y = signed(rng, 0.1, 4000)
    factors = 1 + 0.1 * y
    lists = ak.unflatten(factors[y < 0.95], 1 * (y < 0.95))
    write("a.root", t={"y": y, "w": 1 + y * y / 9, "sf": lists})
    data = y[y < 0.95]
    in_arrays = afb.Simulation(
        y, y, selected=y < 0.95, weights=1 + y * y / 9, scale_factors=factors
    )
    expected = afb.MomentsEstimator(simulation=in_arrays).estimate(data)
    line = "estimate a.root --cos-theta y --where y<0.95 --json --simulation a.root --true y"
    out = cli(*line.split(), "--simulation-weights", "w", "--scale-factors", "sf[0]")[1]
    (found,) = json.loads(out)["results"]
    assert (found["value"], found["error"]) == pytest.approx((expected.value, expected.error))
    everything = Selection(cos_theta="y", where="y < 0.99", scale_factors="sf[0]")
    lacking = afb.MomentsEstimator(simulation=afb.files.simulation("a.root", everything, true="y"))
    with pytest.raises(ValueError, match=r"scale_factors \(sf\[0\]\) is missing"):
        lacking.estimate(data)


def test_scale_factors_of_data_multiply_the_weights(rng):
    y = signed(rng, 0.1, 1000)
    write("a.root", t={"y": y})
    both = Selection(cos_theta="y", weights="2 + y * y", scale_factors="1 + y / 99")
    expected = afb.MomentsEstimator().estimate(y, weights=(2 + y * y) * (1 + y / 99))
    assert afb.files.estimate("a.root", both).value == pytest.approx(expected.value)


def test_one_number_for_a0_is_the_models_also_beside_a_simulation(rng, cli):
    y = signed(rng, 0.1, 4000)
    write("a.root", t={"y": y})
    line = "estimate a.root --cos-theta y --json --a0 0.05 --simulation a.root --true y"
    (found,) = json.loads(cli(*line.split(), "--generated", "0.1")[1])["results"]
    model = afb.Model(afb.shapes.ZPole(0.05))
    estimator = afb.MomentsEstimator(model, simulation=afb.Simulation(y, y, generated=0.1))
    assert (found["value"], found["a0"]) == pytest.approx((estimator.estimate(y).value, 0.05))
