"""Nothing is lost on the way in: masks, flow bins, the order of observables, a bin's edge."""

import itertools
from types import SimpleNamespace

import boost_histogram as bh
import dask.array as da
import dask.dataframe as dd
import hist
import numpy as np
import pandas as pd
import pytest
import uproot
import vector
from reference import FIXTURES, SIGMAS, produce, pull

import zfit_afb as afb

X, C = produce(np.random.default_rng(1), 0.2, 4000)
W = np.linspace(0.5, 2, 4000)
LINEAR = afb.MomentsEstimator()
MASKED = np.ma.masked_greater(W, 1.5)


def numbers(result):
    return pytest.approx((result.value, result.error, result.n_events))


@pytest.mark.parametrize("x", [X, da.from_array(X, 700)], ids=["numpy", "dask"])
@pytest.mark.parametrize(
    "weights",
    [
        MASKED,
        MASKED.astype(object),
        da.from_array(MASKED, 1000, asarray=False),
        pd.Series(MASKED).astype("Float64"),
        np.array([w if w <= 1.5 else pd.NA for w in W]),
    ],
    ids=lambda weights: type(weights).__name__,
)
def test_missing_entries_stay_missing(x, weights):
    result = LINEAR.estimate(x, C, weights=weights, invalid="drop")
    keep = W <= 1.5
    expected = LINEAR.estimate(X[keep], C[keep], weights=W[keep])
    assert (result.value, result.error, result.n_events) == numbers(expected)
    assert result.n_dropped == 4000 - keep.sum()


def test_missing_entries_of_a_dask_table():
    table = pd.DataFrame({"x": X, "c": pd.array(np.where(W > 1.5, None, C), dtype="Int64")})
    table = dd.from_pandas(table, npartitions=3)
    assert LINEAR.estimate(table["x"], table["c"], invalid="drop").n_events == MASKED.count()


def test_a_masked_charge_masks_the_angle():
    one = vector.array({"pt": [40.0, 40], "eta": [1.0, 1], "phi": [0.0, 0], "mass": [0.0, 0]})
    two = vector.array({"pt": [40.0, 40], "eta": [0.0, 0], "phi": [3.0, 3], "mass": [0.0, 0]})
    cosine = afb.kinematics.collins_soper(one, two, np.ma.masked_array([1, 1], [False, True]))
    assert np.ma.getmaskarray(cosine).tolist() == [False, True]


def test_pandas_columns_in_another_order_draw_a_warning():
    table = pd.DataFrame({"x": X, "c": C})
    with pytest.warns(afb.AsymmetryWarning, match="paired by position"):
        LINEAR.estimate(table["x"], table["c"].sample(frac=1, random_state=1))


def test_zfit_data_in_either_order_with_its_limits(zfit):
    x, q = zfit.Space("a", -0.9, 0.5), zfit.Space("b", -1, 1)
    expected = afb.MomentsEstimator(afb.Model(acceptance=(-0.9, 0.5))).estimate(X, C)
    for data in (zfit.Data(np.c_[X, C], obs=x * q), zfit.Data(np.c_[C, X], obs=q * x)):
        result = LINEAR.estimate(data)
        assert (result.value, result.error, result.n_events) == numbers(expected)


@pytest.mark.slow
def test_zfits_binned_samples(zfit):
    obs = zfit.Space("charge", -1, 1, binning=2) * zfit.Space("cos_theta", -1, 1, binning=20)
    binned = afb.pdf.ChargeAsymmetry(0.2, obs.with_binning(None)).to_binned(obs)
    for sample in (
        binned.sample(20_000),
        binned.sample(20_000).to_hist(),
        binned.create_sampler(20_000),
    ):
        result = LINEAR.estimate(sample)
        assert result.n_events == 20_000
        assert abs(pull(result, 0.2)) < SIGMAS


def test_a_charge_lost_to_the_overflow_is_flagged(zfit):
    filled = hist.Hist.new.Reg(8, -1, 1, name="x").Reg(2, -1, 1, name="q").Double().fill(X, C)
    assert LINEAR.estimate(filled).n_events == 4000
    with pytest.warns(afb.AsymmetryWarning, match="overflow"):
        assert "one_charge" in LINEAR.estimate(zfit.data.BinnedData.from_hist(filled)).flags


@pytest.mark.parametrize(
    "axes",
    [
        [bh.axis.Regular(8, -0.8, 0.8, circular=True)],
        [bh.axis.Regular(8, -1, 1), bh.axis.Regular(2, -1, 1, circular=True)],
    ],
)
def test_an_axis_that_wraps_round_is_refused(axes):
    with pytest.raises(ValueError, match="circular"):
        LINEAR.estimate(bh.Histogram(*axes).fill(*(X, C)[: len(axes)]))


def test_a_histogram_with_nothing_but_the_protocol():
    contents, edges = np.histogram(X * C, 8, (-1, 1))

    class Axis(list):
        traits = SimpleNamespace(circular=False, discrete=False)

    class Plain:
        kind, axes = "COUNT", (Axis(itertools.pairwise(edges)),)
        values = variances = counts = lambda self: contents

    result = LINEAR.estimate(Plain())
    expected = LINEAR.estimate(hist.Hist.new.Reg(8, -1, 1).Double().fill(X * C))
    assert (result.value, result.error, result.n_events) == numbers(expected)


def test_maps_with_the_charge_first_or_another_variable_second():
    values = np.array([np.linspace(0.5, 0.9, 8), np.linspace(0.9, 0.6, 8)])
    q, x = hist.axis.Regular(2, -1, 1, name="charge"), hist.axis.Regular(8, -1, 1)
    one, other = (
        afb.Model(efficiency=table).efficiency(X, C)
        for table in (hist.Hist(x, q, data=values.T), hist.Hist(q, x, data=values))
    )
    assert one.tolist() == other.tolist() == values[(C > 0) * 1, x.index(X)].tolist()
    with pytest.raises(ValueError, match="seems not to be the charge"):
        afb.Model(efficiency=hist.Hist(hist.axis.Regular(2, -1, 1), x, data=values))


def test_an_event_on_the_upper_edge_of_the_acceptance_belongs_to_the_bin_below():
    table = hist.Hist(hist.axis.Regular(4, -1, 1), data=np.array([np.nan, 0.5, 0.7, np.nan]))
    estimate = afb.MomentsEstimator(afb.Model(acceptance=(-0.5, 0.5), efficiency=table)).estimate
    assert estimate([0.5, -0.5, -0.2]).value == pytest.approx(
        estimate([0.5 - 1e-12, -0.5, -0.2]).value
    )


def test_a_tefficiency_is_the_share_that_passed():
    with uproot.open(FIXTURES / "tefficiency.root") as file:
        efficiency = afb.Model(efficiency=file["eff"]).efficiency
    assert efficiency(np.array([-0.5, 0.5]), np.ones(2)).tolist() == [0.5, 0.9]


def test_a_map_whose_edges_miss_the_acceptance_by_a_rounding():
    values = np.where((np.arange(10) >= 3) & (np.arange(10) < 6), 0.5, np.nan)
    model = afb.Model(
        acceptance=(-0.4, 0.2), efficiency=hist.Hist(hist.axis.Regular(10, -1, 1), data=values)
    )
    y, plain = [-0.4, 0.2, -0.1, 0.1], afb.Model(acceptance=(-0.4, 0.2))
    one, other = (afb.MomentsEstimator(m).estimate(y).value for m in (model, plain))
    assert one == pytest.approx(other)
