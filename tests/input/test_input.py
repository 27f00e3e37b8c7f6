import awkward as ak
import numpy as np
import pandas as pd
import pytest
import reference

import zfit_afb as afb

X = np.array([0.5, -0.25, 0.75, -0.125, 0.375, -0.875, -0.5])
C = np.array([1, 1, -1, -1, 1, 1, -1])
W = np.array([1.0, 2.0, 1.0, 3.0, 1.0, 2.0, 1.0])


@pytest.fixture(params=["numpy", "numba", "exact", "counting"])
def estimator(request):
    """One for each piece of code that reads events."""
    if request.param == "counting":
        return afb.CountingEstimator()
    if request.param == "exact":
        return afb.MomentsEstimator(method="exact")
    return afb.MomentsEstimator(backend=request.param)


def numbers(result):
    return pytest.approx((result.value, result.error, result.n_events), rel=1e-13)


def frozen(values):
    values = values.copy()
    values.flags.writeable = False
    return values


@pytest.mark.slow
@pytest.mark.parametrize(
    "convert",
    [
        list,
        tuple,
        frozen,
        lambda v: v.astype(np.float16),
        lambda v: v.astype(np.float32),
        lambda v: v.astype(np.longdouble),
        lambda v: v.astype(">f8"),
        lambda v: v.astype(object),
        lambda v: v.astype(np.int8) if v is not X else v,
        lambda v: np.repeat(v, 2)[::2],
        lambda v: pd.Series(v, index=np.arange(len(v))[::-1]),
        lambda v: pd.Series(v).convert_dtypes(),
        np.ma.masked_array,
        ak.Array,
        lambda v: ak.mask(v, np.ones(len(v), bool)),
    ],
)
def test_every_kind_of_array_gives_the_same_result(estimator, convert):
    result = estimator.estimate(convert(X), convert(C), weights=convert(W))
    assert (result.value, result.error, 7) == numbers(estimator.estimate(X, C, weights=W))


@pytest.mark.slow
def test_float32_is_summed_in_float64_and_the_input_is_unchanged(estimator):
    y = reference.signed(np.random.default_rng(1), 0.1, 200_000).astype(np.float32)
    y[0] = np.nextafter(np.float32(1), 2, dtype=np.float32)
    wide, before = y.astype(np.float64), y.copy()
    assert estimator.estimate(y).value == pytest.approx(estimator.estimate(wide).value, rel=1e-12)
    assert np.array_equal(y, before)
    assert np.array_equal(wide, before)


def test_zfit_data_brings_its_weights_charge_and_limits(zfit):
    estimator = afb.MomentsEstimator()
    x, q = zfit.Space("x", -1, 1), zfit.Space("q", -1, 1)
    both = zfit.Data(np.column_stack([X, C]).astype(float), obs=x * q, weights=W)
    expected = estimator.estimate(X, C, weights=W).value
    assert estimator.estimate(both).value == pytest.approx(expected)
    assert estimator.estimate(both.with_obs("x"), C).value == pytest.approx(expected)
    with pytest.raises(ValueError, match="twice"):
        estimator.estimate(both, weights=W)
    y = reference.signed(np.random.default_rng(1), 0.1, 20_000)
    cut = estimator.estimate(zfit.Data(y, obs=zfit.Space("y", -0.9, 0.5)))
    assert abs(reference.pull(cut, 0.1)) < reference.SIGMAS


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 999.0, 45.0, -1.001])
def test_bad_cosines_are_named_counted_and_located(estimator, bad):
    y = reference.signed(np.random.default_rng(1), 0.1, 70_000)
    y[[40_000, 40_001, 69_999]] = bad
    message = rf"cos_theta is .* in 3 event\(s\), first at index 40000 with the value {bad:g}.*drop"
    with pytest.raises(ValueError, match=message):
        estimator.estimate(y)
    result = estimator.estimate(y, invalid="drop")
    assert result.n_dropped == 3
    assert (result.value, result.error, result.n_events) == numbers(
        estimator.estimate(y[abs(y) <= 1])
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cos_theta", "charge", "weights", "dilution", "a0"])
@pytest.mark.parametrize(
    "with_gap",
    [
        lambda v: [*v[:2], None, *v[3:]],
        lambda v: np.ma.masked_array(v, np.arange(7) == 2),
        lambda v: pd.Series([*v[:2], pd.NA, *v[3:]], dtype="Float64"),
        lambda v: ak.mask(v, np.arange(7) != 2),
        lambda v: np.where(np.arange(7) == 2, np.inf, v),
    ],
)
def test_missing_entries_in_any_column(estimator, name, with_gap):
    columns = {"cos_theta": X, "charge": C, "weights": W, "dilution": W / 3}
    columns |= {"a0": W / 10} if name == "a0" else {}
    holed = columns | {name: with_gap(columns[name])}
    with pytest.raises(ValueError, match=rf"{name} is missing.* 1 event\(s\), first at index 2"):
        estimator.estimate(**holed)
    dropped = estimator.estimate(**holed, invalid="drop")
    clean = estimator.estimate(**{key: np.delete(v, 2) for key, v in columns.items()})
    assert (dropped.value, dropped.n_dropped) == (pytest.approx(clean.value), 1)


@pytest.mark.slow
@pytest.mark.parametrize("invalid", ["raise", "drop"])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"charge": (C + 1) // 2}, r"charge is neither .* 3 event.*index 2 with the value 0.*2\*c"),
        ({"charge": ((C + 1) // 2).astype(np.uint8)}, "charge is neither"),
        ({"charge": 13 * C}, "charge is neither .*value 13.*PDG"),
        ({"charge": C > 0}, "charge is a boolean"),
        ({"charge": np.ones(7, bool)}, "charge is a boolean"),
        ({"charge": C[:5]}, "charge has 5 entries but cos_theta has 7"),
        ({"weights": W[:1]}, "weights has 1 entries"),
        ({"dilution": 80.0}, "dilution is beyond ±1"),
        ({"dilution": -W}, "dilution is beyond ±1 in 3"),
        ({"a0": W}, "a0 is not between"),
        ({"cos_theta": np.ones((7, 1))}, r"cos_theta has shape \(7, 1\)"),
        ({"cos_theta": [[0.1, 0.2], [0.3]]}, "cos_theta is jagged"),
        ({"cos_theta": ak.Array([[0.1, 0.2], [0.3]])}, "cos_theta is jagged"),
        ({"cos_theta": pd.DataFrame({"x": X, "c": C})}, "cos_theta has shape"),
        ({"cos_theta": ["0.1", "0.2"]}, "real numbers"),
        ({"cos_theta": X + 0j}, "real numbers"),
        ({"cos_theta": 0.5}, "sequence of cosines"),
        ({"cos_theta": []}, "no events"),
        ({"cos_theta": np.zeros(7)}, "no sensitivity"),
        ({"weights": np.zeros(7)}, "no sensitivity"),
        ({"dilution": 0.0}, "no sensitivity"),
        ({"weights": -W}, "S2 .* must be positive"),
        ({"weights": 1e-200 * W}, "rescale"),
    ],
)
def test_misunderstandings_are_refused_and_never_dropped(estimator, arguments, message, invalid):
    with pytest.raises(ValueError, match=message):
        estimator.estimate(**{"cos_theta": X} | arguments, invalid=invalid)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_events_outside_the_acceptance_are_cut_with_their_weights(backend):
    estimator = afb.MomentsEstimator(afb.Model(acceptance=(-0.5, 0.5)), backend=backend)
    inside = abs(X) <= 0.5
    result = estimator.estimate(X, C, weights=W)
    u, w = (C * reference.h(X))[inside], W[inside]
    assert (result.n_events, result.n_outside) == (5, 2)
    assert result.value == pytest.approx(w @ u / (w @ u**2))
    with pytest.raises(ValueError, match="2 lie outside the acceptance"):
        estimator.estimate([0.6, 0.7])


def test_an_unphysical_estimate_is_returned_flagged_with_a_warning_at_the_callers_line():
    y = np.array([0.2, 0.3, 0.25, -0.1])
    with pytest.warns(afb.UnphysicalWarning, match="physical range") as caught:
        result = afb.MomentsEstimator().estimate(y)
    assert caught[0].filename == __file__
    assert result.value == pytest.approx(reference.h(y).sum() / (reference.h(y) ** 2).sum())
    assert (result.flags, result.valid) == (("unphysical",), False)
    assert "unphysical" in str(result)


def test_one_charge_in_a_one_sided_detector_is_flagged():
    y = reference.signed(np.random.default_rng(1), 0.1, 500)
    with pytest.warns(afb.AsymmetryWarning, match="one charge"):
        result = afb.MomentsEstimator(afb.Model(acceptance=(-0.9, 0.5))).estimate(y, np.ones(500))
    assert "one_charge" in result.flags
    assert afb.MomentsEstimator().estimate(y, np.ones(500)).valid
