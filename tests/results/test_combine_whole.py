"""Combinations of whole scans and of coefficients."""

import json
import pickle

import hist
import numpy as np
import pytest
from reference import signed

import zfit_afb as afb
from zfit_afb._cli import report
from zfit_afb._results.result import start_of

MOMENTS = afb.MomentsEstimator()
POLAR = afb.CoefficientEstimator(afb.bases.Polar(), method="plain")


def year(rng, n, estimator, axes, variations=()):
    y = signed(rng, 0.2, n)
    by = rng.uniform(0, 3.2, n)

    stated = {
        name: afb.Variation({"weights": [1 + size * by * y, 1 + size * y * y]}, "hessian")
        for name, size in dict(variations).items()
    }
    if axes is None:
        return estimator.estimate(y, variations=stated)
    return estimator.estimate_binned(y, by=by, axes=axes, variations=stated)


@pytest.mark.parametrize("axes", [None, range(4)])
@pytest.mark.parametrize("estimator", [MOMENTS, POLAR], ids=["asymmetry", "coefficients"])
def test_the_best_linear_estimate_with_shared_and_own_variations(rng, estimator, axes):
    one = year(rng, 9000, estimator, axes, {"pdf": 0.02, "2016": 0.03})
    two = year(rng, 4000, estimator, axes, {"pdf": 0.04})
    size = one.values().size
    shared = np.hstack([each.shifts("pdf")["shift"] for each in (one, two)])
    covariance = shared.T @ shared
    covariance[:size, :size] += one.covariance(["statistical", "2016"])
    covariance[size:, size:] += two.covariance("statistical")
    values = np.append(one.values(), two.values())
    design, precision = np.vstack([np.eye(size)] * 2), np.linalg.inv(covariance)
    expected = np.linalg.inv(design.T @ precision @ design)
    best = expected @ design.T @ precision @ values
    gaps = values - design @ best
    found = pickle.loads(pickle.dumps(afb.combine([one, two, one])))
    assert isinstance(found, type(one))
    np.testing.assert_allclose(found.values().ravel(), best)
    np.testing.assert_allclose(found.covariance(), expected, atol=1e-15)
    assert found.agreement == pytest.approx((gaps @ precision @ gaps, size))
    assert 0 < found.agreement.p_value < 1
    assert list(found.budget().index) == ["statistical", "pdf", "2016", "total"]
    assert "χ²/ndf" in repr(found)
    json.dumps(found.to_dict(), allow_nan=False)


def test_plain_scans_are_pooled_bin_by_bin(rng):
    one, two = (year(rng, n, MOMENTS, range(4)) for n in (300, 900))
    found = afb.combine([one, two])
    singles = [afb.combine(pair) for pair in zip(one, two, strict=True)]
    assert found.values().tolist() == [each.value for each in singles]
    assert found.errors().tolist() == [each.error for each in singles]
    assert found.agreement == pytest.approx((sum(each.chi2 for each in singles), 3))
    assert found.n_outside == one.n_outside + two.n_outside > 0
    assert found.to_dict()["agreement"]["ndf"] == 3
    assert (one.agreement, found[1:].agreement) == (None, None)


@pytest.mark.filterwarnings("ignore:.*no events")
def test_bins_that_only_one_scan_has_or_none(rng):
    one = year(rng, 3000, MOMENTS, [0, 2, 4, 5], {"pdf": 0.02})
    two = MOMENTS.estimate_binned(signed(rng, 0.2, 3000), by=1, axes=[0, 2, 4, 5])
    found = afb.combine([one, two])
    assert (found.agreement.ndf, found[2].flags) == (1, ("no_estimate",))
    assert found.counts().tolist() == (one.counts() + two.counts()).tolist()
    assert abs(found[1].value - one[1].value) < one[1].systematic_error * 3


def test_the_bins_of_one_scan_of_coefficients(rng):
    scan = year(rng, 30_000, POLAR, range(4))
    found = afb.combine(scan)
    assert (found.names, found.agreement.ndf) == (scan.names, 4)
    assert found["A0"].value == pytest.approx(
        afb.combine(scan["A0"]).value, abs=0.1 * found["A0"].error
    )


@pytest.mark.parametrize(
    "functions",
    [
        {"shape": lambda a: a / a.mean()},
        {"rest": lambda a: a - a.mean()},
        {"rise": lambda a: a - a[0]},
        {"A": lambda a: a[0], "1 + 2A": lambda a: 1 + 2 * a[0]},
        {"A": lambda a: a[0], "A²": lambda a: a[0] ** 2},
    ],
)
def test_derived_quantities_that_follow_from_each_other_are_refused(rng, functions):
    years = [year(rng, 30_000, MOMENTS, range(4)).derive(functions) for _ in range(2)]
    with pytest.raises(ValueError, match="combine the results first"):
        afb.combine(years)


def test_other_derived_quantities_combine_as_their_values_do(rng):
    functions = {"A": lambda a: a[0], "sum": lambda a: a[0] + 2 * a[1]}
    years = [year(rng, n, POLAR, None) for n in (3000, 9000)]
    found = afb.combine([each.derive(functions) for each in years])
    expected = afb.combine(years).derive(functions)
    np.testing.assert_allclose(found.values(), expected.values())
    np.testing.assert_allclose(found.covariance(), expected.covariance())


@pytest.mark.filterwarnings("ignore::zfit_afb.UnphysicalWarning")
def test_combined_coefficients_are_unphysical_if_their_density_goes_negative(rng):
    def lowest(a_fb, a0):
        x = np.linspace(-1, 1, 2001)
        return (3 / 8 * (1 + x * x) + 3 / 16 * a0 * (1 - 3 * x * x) + a_fb * x).min()

    estimator = afb.CoefficientEstimator(afb.bases.Polar(), method="plain")

    def scan():
        y = afb.generate({"A_FB": 0.55, "A0": 0.5}, 40_000, estimator, rng=rng).cos_theta
        return estimator.estimate_binned(y, by=np.arange(40_000) // 1000, axes=range(41))

    found = afb.combine([scan(), scan()])
    negative = [lowest(*each.values()) < 0 for each in found]
    assert ["unphysical" in each.flags for each in found] == negative
    assert 0 < sum(negative) < len(found)
    assert all(lowest(*(start_of(each[name]) for name in each)) > 0 for each in found)


@pytest.mark.parametrize("axes", [None, range(4)])
@pytest.mark.parametrize("estimator", [MOMENTS, POLAR], ids=["asymmetry", "coefficients"])
def test_every_export_has_the_agreement(rng, estimator, axes):
    found = afb.combine([year(rng, 3000, estimator, axes) for _ in range(2)])
    assert found.to_dict()["agreement"]["chi2"] == found.agreement.chi2
    assert report.as_dict(found)["agreement"]["ndf"] == found.values().size
    assert "Combined: χ²/ndf" in found._repr_html_()
    assert "Combined: χ²/ndf" in report.as_text(found)


def test_a_purity_that_only_one_part_has_counts_in_its_weight(rng):
    impure = afb.MomentsEstimator(afb.Model(background=afb.Background(0.8, purity_error=0.05)))
    one, two = (
        impure.estimate(signed(rng, 0.34, 50_000)),
        MOMENTS.estimate(signed(rng, 0.4, 50_000)),
    )
    found = afb.combine([one, two])
    weights = np.array([one.error, two.error]) ** -2
    assert found.value == pytest.approx(np.average([one.value, two.value], weights=weights))
    assert found.error == pytest.approx(weights.sum() ** -0.5)
    assert found.chi2 == pytest.approx((one.value - two.value) ** 2 / (1 / weights).sum())


def test_mistakes(rng):
    scan = year(rng, 3000, MOMENTS, range(4), {"pdf": 0.02})
    other = year(rng, 3000, MOMENTS, range(4))
    with pytest.raises(ValueError, match="their bins differ"):
        afb.combine([scan, year(rng, 3000, MOMENTS, [0, 1, 2.5, 3])])
    with pytest.raises(ValueError, match=r"'pdf' must have one rule .* 1 by 'shift' and 2 by 'hes"):
        afb.combine([scan, other.with_variation("pdf", other)])
    with pytest.raises(TypeError, match="of one kind"):
        afb.combine([scan, scan[0]])
    with pytest.raises(TypeError, match="pass its values"):
        afb.combine({"2017": scan, "2018": other})


def test_axes_are_paired_by_their_names(rng):
    def scan(*names):
        axes = [hist.axis.Regular(2, 0, 1, name=name) for name in names]
        y = signed(rng, 0.1, 4000)
        return afb.MomentsEstimator().estimate_binned(y, by=tuple(rng.random((2, 4000))), axes=axes)

    with pytest.raises(ValueError, match="the order of their axes"):
        afb.combine([scan("y", "pt"), scan("pt", "y")])
    with pytest.raises(ValueError, match="same kind, bins"):
        scan("y", "pt").with_variation("a", scan("pt", "y"))
    with pytest.warns(afb.AsymmetryWarning, match="bins of pt and of mass"):
        afb.combine([scan("y", "pt"), scan("y", "mass")])


@pytest.mark.parametrize("varied", ["data", "simulation"])
def test_an_error_in_proportion_to_the_value_does_not_pull_the_mean_down(rng, varied):
    """Least squares with each part's own shifts would, by about χ² times the squared 20%."""
    true = signed(rng, 0.0, 20_000)
    by = rng.uniform(0, 10, 20_000)
    right = rng.random(20_000) < 0.9
    own = {"a": afb.Variation({"scale_factors": [np.where(right, 1, 1.8)]})}
    simulation = afb.Simulation(
        np.where(right, true, -true), true, by=by, generated=0, variations=own
    )

    def year():
        y = signed(rng, 0.3, 10_000)
        bins = {"by": rng.uniform(0, 10, 10_000), "axes": range(11)}
        if varied == "simulation":
            return afb.MomentsEstimator(simulation=simulation).estimate_binned(y, **bins)
        diluted = {"a": afb.Variation({"dilution": [np.full(10_000, 0.8)]})}
        return afb.MomentsEstimator().estimate_binned(y, **bins, dilution=1, variations=diluted)

    years = [year(), year()]
    average = np.mean([each.values() for each in years])
    assert afb.combine(years).values().mean() == pytest.approx(average, rel=0.03)
    assert afb.combine(afb.combine(years)).value == pytest.approx(average, rel=0.03)
