"""The members of a variation are held to the same rules as any other column."""

import awkward as ak
import numpy as np
import pandas as pd
import pytest
from reference import h, signed

import zfit_afb as afb
from zfit_afb import Variation

SLOPES = [0.1, -0.05, 0.02]


@pytest.fixture
def y(rng):
    return signed(rng, 0.2, 2000)


def estimate(y, members, **columns):
    variations = {"v": Variation({"weights": members}, "hessian")}
    return afb.MomentsEstimator().estimate(y, variations=variations, **columns)


def in_dask(values):
    return pytest.importorskip("dask.array").from_array(values, chunks=700)


def polars():
    return pytest.importorskip("polars")


CONTAINERS = {
    "masked": np.ma.masked_invalid,
    "awkward": lambda table: ak.nan_to_none(ak.Array(table)),
    "pandas": lambda table: pd.DataFrame(table).astype("Float64"),
    "polars": lambda table: polars().DataFrame(table).fill_nan(None),
    "polars columns": lambda table: polars().DataFrame(table).fill_nan(None).get_columns(),
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("events", [np.asarray, in_dask])
def test_members_in_any_container(y, container, events):
    table = 1 + np.outer(y, SLOPES)
    result = estimate(events(y), CONTAINERS[container](table))
    expected = table.T @ h(y) / (table.T @ h(y) ** 2)
    assert result.value + result.shifts("v")["shift"].to_numpy().ravel() == pytest.approx(expected)

    table[900, 1] = np.nan
    members = CONTAINERS[container](table)
    if container == "masked":
        members.data[900, 1] = 1  # What lies under a mask means nothing.
    with pytest.raises(ValueError, match=r"member 1 of the variation 'v' is missing.* index 900"):
        estimate(events(y), members)


def test_events_in_polars(y):
    frame = polars().DataFrame({"y": np.append(y, np.nan), "w": 2.0}).fill_nan(None)
    result = afb.MomentsEstimator().estimate(frame["y"], weights=frame["w"], invalid="drop")
    assert (result.value, result.n_dropped) == (pytest.approx(h(y).sum() / (h(y) ** 2).sum()), 1)


@pytest.mark.parametrize("form", ["columns", "table"])
@pytest.mark.parametrize("labelled", ["cos_theta", "weights", "weights beside Dask", "simulation"])
def test_members_with_the_row_labels_in_another_order(rng, y, form, labelled):
    frame = pd.DataFrame(1 + np.outer(y, SLOPES))

    def run(table):
        members = table if form == "table" else [table[column] for column in table]
        if labelled == "simulation":
            variations = {"v": Variation({"scale_factors": members}, "hessian")}
            return afb.Simulation(pd.Series(y), y, generated=0.2, variations=variations)
        if labelled == "cos_theta":
            return estimate(pd.Series(y), members)
        events = y if labelled == "weights" else in_dask(y)
        return estimate(events, members, weights=pd.Series(np.ones(len(y))))

    run(frame)
    run(frame.set_axis(frame.index + 10_000))  # pandas could not pair these up at all.
    with pytest.warns(afb.AsymmetryWarning, match="variation 'v' has the row labels of"):
        run(frame.iloc[rng.permutation(len(y))])
