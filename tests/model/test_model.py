import dataclasses
import pickle

import hist
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import zfit_afb as afb
from zfit_afb.shapes import Custom, Linear, ZPole

X = np.linspace(-1, 1, 200_001)


@pytest.mark.slow
def test_z_shape_is_eq_2_and_16():
    assert ZPole().f(X) == pytest.approx(3 / 8 * (1 + X**2))
    assert ZPole().h([0.5, -1]) == pytest.approx([8 / 3 * 0.5 / 1.25, -4 / 3])


@given(st.floats(-1.9, 1.9))
def test_a0_keeps_the_normalisation_and_sets_the_physical_range(a0):
    shape = ZPole(a0)
    f = 3 / 8 * (1 + X**2 + a0 / 2 * (1 - 3 * X**2))
    np.testing.assert_allclose(shape.f(X), f)
    assert quad(shape.f, -1, 1)[0] == pytest.approx(1)
    assert shape.max_asymmetry == pytest.approx(1 / np.abs(X / f).max(), rel=1e-8)


def test_linear_shape():
    assert Linear().h([0.25]) == pytest.approx([0.5])
    assert Linear().max_asymmetry == 0.5


def test_custom_shape_is_scaled_so_that_a_is_the_counting_asymmetry():
    shape = Custom(lambda x: 5 + np.cos(x), lambda x: 7 * x**3)
    assert 2 * quad(shape.g, 0, 1)[0] == pytest.approx(quad(shape.f, -1, 1)[0])
    assert Custom(lambda x: 1, lambda x: 7 * x, normalize=False).g([0.5]) == pytest.approx([3.5])


def test_custom_shape_equals_the_built_in_one():
    events = afb.generate(0.3, 500, rng=1)
    custom = afb.Model(Custom(lambda x: 2 + 2 * x * x, lambda x: x))
    ours, built_in = (
        afb.MomentsEstimator(m).estimate(events.cos_theta, events.charge) for m in (custom, None)
    )
    assert (ours.value, ours.error) == pytest.approx((built_in.value, built_in.error))


def test_custom_shape_may_vanish_at_the_ends():
    shape = Custom(lambda x: 1 - x * x, lambda x: x * (1 - x * x), normalize=False)
    assert shape.max_asymmetry == pytest.approx(1, abs=1e-3)
    assert afb.MomentsEstimator(afb.Model(shape)).estimate([1, 0.5, -0.5]).value == 0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Custom(lambda x: 1 + x, lambda x: x), "f must be even"),
        (lambda: Custom(lambda x: 1, lambda x: x * x), "g must be odd"),
        (lambda: Custom(lambda x: x * x - 0.5, lambda x: x), "f must be positive"),
        (lambda: Custom(lambda x: 1, lambda x: 0 * x), "g is 0"),
        (lambda: Custom(lambda x: np.where(abs(x) > 0.9, np.inf, 1), lambda x: x), "finite"),
        (lambda: ZPole(2.0), "a0 must lie"),
        (lambda: ZPole(np.nan), "a0 must be a finite"),
        (lambda: afb.Model(acceptance=(20, 160)), "acceptance must be two cosines"),
        (lambda: afb.Model(acceptance=(0.5, -0.5)), "acceptance must be two cosines"),
        (lambda: afb.Model(acceptance=0.9), "acceptance must be two cosines"),
        (lambda: afb.Model(efficiency=lambda x, c: x), "efficiency is -.*not negative"),
        (lambda: afb.Model(efficiency=lambda x, c: np.where(x > 0.9, np.nan, 1)), "is nan"),
        (lambda: afb.Model(efficiency=lambda x, c: np.where(x > 0.9, np.inf, 1)), "is inf"),
        (lambda: afb.Model(efficiency=lambda x: x * x), "efficiency must take 2"),
        (lambda: afb.Model(efficiency=lambda x, c: 1 if x > 0 else 2), "np.where"),
        (lambda: afb.Model(min_efficiency=0.1), "needs an efficiency"),
        (lambda: afb.Model(background=afb.Background(0.9, density=lambda x, c: x)), "density is -"),
        (lambda: afb.Background(0), r"purity must be .*\(0, 1\]"),
        (lambda: afb.Background(95), r"purity must be .*\(0, 1\]"),
        (lambda: afb.Background(np.nan), "purity must be"),
        (lambda: afb.Background(0.9, purity_error=-0.1), "purity_error"),
        (lambda: afb.MomentsEstimator(method="fast"), "method must be one of 'linear'"),
    ],
)
def test_impossible_models_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_shape_is_not_a_model():
    with pytest.raises(TypeError, match=r"Model\(shape\)"):
        afb.MomentsEstimator(ZPole())


def test_efficiency_negative_for_one_charge_only():
    model = afb.Model(efficiency=lambda x, c: 0.5 + 0.6 * c)
    with pytest.raises(ValueError, match="charge = -1"):
        afb.MomentsEstimator(model).estimate([0.1, 0.2], [1, -1])


def test_model_is_immutable_even_if_its_histogram_changes():
    efficiency = hist.Hist.new.Reg(2, -1, 1).Double()
    efficiency[:] = [0.5, 1.0]
    model = afb.Model(efficiency=efficiency)
    efficiency[:] = [1.0, 1.0]
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.acceptance = (0, 1)
    for copy in (model, pickle.loads(pickle.dumps(model))):
        assert copy.efficiency(np.array([-0.5, 0.5]), np.ones(2)).tolist() == [0.5, 1.0]


def test_a_map_must_cover_the_events():
    efficiency = hist.Hist.new.Reg(4, -0.8, 0.8).Double()
    efficiency[:] = np.ones(4)
    estimator = afb.MomentsEstimator(afb.Model(efficiency=efficiency))
    assert estimator.estimate([0.8, -0.8]).value == 0
    with pytest.raises(ValueError, match=r"outside the map.* index 1.*acceptance=\(-0.8, 0.8\)"):
        estimator.estimate([0.5, -0.9])


def test_events_where_the_efficiency_is_zero_are_refused_or_cut():
    def gap(x, c):
        return np.where(abs(x) < 0.2, 0.0, 1.0)

    events = [0.1, 0.5, -0.6]
    with pytest.raises(ValueError, match=r"zero efficiency.*min_efficiency"):
        afb.MomentsEstimator(afb.Model(efficiency=gap)).estimate(events)
    result = afb.MomentsEstimator(afb.Model(efficiency=gap, min_efficiency=0.01)).estimate(events)
    assert (result.n_events, result.n_outside) == (2, 1)
