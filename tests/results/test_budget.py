"""Variations in results: the rules, the tables, and all that takes errors from a result."""

import dataclasses
import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import signed

import zfit_afb as afb

Y = signed(np.random.default_rng(1), 0.2, 6000)
BY = np.arange(6000) % 3
KINDS = {
    "single": lambda w: afb.MomentsEstimator().estimate(Y, weights=w),
    "scan": lambda w: afb.MomentsEstimator().estimate_binned(Y, by=BY, axes=range(4), weights=w),
    "coefficients": lambda w: afb.CoefficientEstimator(afb.bases.Polar()).estimate(Y, weights=w),
    "scan of coefficients": lambda w: afb.CoefficientEstimator(afb.bases.Polar()).estimate_binned(
        Y, by=BY, axes=range(4), weights=w
    ),
}
WEIGHTS = [
    1 + a * Y + b * Y * Y * BY for a, b in [(0.02, 0), (0.01, 0.03), (-0.03, 0.02), (0, -0.02)]
]


def by_the_book(rule, d):
    """Return the covariance, given a row of shifts for each member."""
    if rule == "pairs":
        d = (d[0::2] - d[1::2]) / 2
    outer = sum(np.outer(row, row) for row in d)
    if rule == "envelope":
        scale = abs(d).max(axis=0) / np.sqrt(outer.diagonal())
        return outer * np.outer(scale, scale)
    return {"shift": outer / len(d), "replicas": np.atleast_2d(np.cov(d.T))}.get(rule, outer)


@pytest.mark.parametrize("rule", ["shift", "hessian", "pairs", "replicas", "envelope"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_rule_on_each_kind_of_result(kind, rule):
    nominal = KINDS[kind](None)
    members = list(map(KINDS[kind], WEIGHTS))
    d = np.array([(each.values() - nominal.values()).ravel() for each in members])
    expected = by_the_book(rule, d)
    result = pickle.loads(pickle.dumps(nominal.with_variation("<b>", members, rule)))
    np.testing.assert_array_equal(result.values(), nominal.values())
    np.testing.assert_allclose(result.covariance("<b>"), expected)
    np.testing.assert_allclose(result.covariance(["statistical"]), nominal.covariance())
    np.testing.assert_allclose(result.covariance(), nominal.covariance() + expected)
    np.testing.assert_allclose(np.ravel(result.systematic_error) ** 2, expected.diagonal())
    budget = result.budget()
    assert list(budget.index) == ["statistical", "<b>", "total"]
    errors = result.error if kind == "single" else result.errors().ravel()
    np.testing.assert_allclose(budget.loc["total"], errors)
    np.testing.assert_allclose(budget.loc["<b>"] ** 2, expected.diagonal())
    shifts = result.shifts("<b>")
    np.testing.assert_allclose(shifts["shift"], d)
    assert list(shifts["error"].columns) == list(budget.columns)
    assert '"variations": {"<b>"' in json.dumps(result.to_dict(), allow_nan=False)


@given(st.lists(st.floats(-0.1, 0.1), min_size=1, max_size=5))
def test_everything_that_quotes_an_error_includes_the_variations(shifts):
    nominal = KINDS["single"](None)
    members = [dataclasses.replace(nominal, value=nominal.value + each) for each in shifts]
    result = nominal.with_variation("a", members, "hessian")
    size = np.linalg.norm(shifts)
    assert result.error == pytest.approx(np.hypot(nominal.error, size))
    assert result.to_dict()["systematic_error"] == pytest.approx(size, abs=1e-12)
    assert ("syst" in str(result)) == (result.systematic_error > 0)
    before, after = (np.array(each.interval(0.9545)) - nominal.value for each in (nominal, result))
    np.testing.assert_allclose(after**2, before**2 + 4 * size**2, rtol=1e-4)


@pytest.mark.slow
def test_a_constraint_includes_them(zfit):
    result = KINDS["scan"](None).with_variation("a", KINDS["scan"](WEIGHTS[2]))
    constraint = afb.fit.constraint(result, afb.fit.parameter(result))
    np.testing.assert_allclose(constraint.covariance, result.covariance())
    assert result.covariance()[0, 1] > 0


def test_the_rows_and_columns_of_a_budget():
    model = afb.Model(background=afb.Background(0.9, purity_error=0.01))
    with pytest.warns(afb.AsymmetryWarning, match="no events"):
        scan = afb.MomentsEstimator(model).estimate_binned(Y, by=BY, axes=[0, 3, 4])
    varied = scan.with_variation("same", scan)
    budget = varied.budget()
    assert list(budget.index) == ["statistical", "purity", "same", "total"]
    assert list(budget.columns) == ["0 to 3", "3 to 4"]
    assert budget["3 to 4"].isna().all()
    assert varied.shifts("same")["shift"].isna().values.tolist() == [[False, True]]
    assert list(KINDS["scan of coefficients"](None).budget())[:3] == [
        "A_FB, 0 to 1",
        "A0, 0 to 1",
        "A_FB, 1 to 2",
    ]


def test_mistakes():
    single, scan = KINDS["single"](None), KINDS["scan"](None)
    varied = single.with_variation("a", single)
    with pytest.warns(afb.AsymmetryWarning, match="no events"):
        empty = afb.MomentsEstimator().estimate_binned(Y, by=BY % 2, axes=range(4))
    for call, message in [
        (lambda: single.with_variation("total", single), "row of every budget"),
        (lambda: varied.with_variation("a", single), "already"),
        (lambda: single.with_variation("a", [single] * 3, "pairs"), "'a' has 3 members"),
        (lambda: single.with_variation("a", single, "replicas"), "too few"),
        (lambda: single.with_variation("a", []), "too few"),
        (lambda: single.with_variation("a", single, "largest"), "rule must be one of"),
        (lambda: single.with_variation("a", scan), "member 0 of the variation 'a' must be"),
        (lambda: scan.with_variation("a", [scan, scan[1:]]), "member 1 .* same kind, bins"),
        (lambda: scan.with_variation("a", empty), "no estimate for 2 to 3"),
        (lambda: varied.shifts("b"), "its variations are 'a'"),
        (lambda: varied.covariance("b"), "its sources are 'statistical', 'a'"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(afb.AsymmetryWarning, match="member 0 .* has the flags unphysical"):
        single.with_variation("a", dataclasses.replace(single, flags=("unphysical",)))
