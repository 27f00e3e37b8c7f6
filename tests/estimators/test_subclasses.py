"""A subclass is honoured or refused, never ignored."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import reference

import zfit_afb as afb

Y = reference.signed(np.random.default_rng(1), 0.2, 4000)
HALVES = {"by": np.arange(4000), "axes": [0, 2000, 4000]}


def shifted(base):
    class Shifted(base):
        def estimate(self, x, c=None):
            result = super().estimate(x, c)
            return dataclasses.replace(result, value=result.value + 0.25)

    return Shifted()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["MomentsEstimator", "CountingEstimator", "LikelihoodEstimator"])
def test_an_overridden_estimate_is_used_in_toys_scans_and_files(name, tmp_path):
    base = getattr(afb, name)
    pd.DataFrame({"y": Y, "row": HALVES["by"]}).to_parquet(tmp_path / "a.parquet")

    def values(estimator):
        plain, binned = (afb.files.Selection(cos_theta="y", by=by) for by in ((), "row"))
        path, axes = tmp_path / "a.parquet", HALVES["axes"]
        return np.r_[
            afb.toys.study([estimator], 0.1, 500, 3, rng=1).results["value"],
            estimator.estimate_binned(Y, **HALVES).values(),
            afb.files.estimate(path, plain, estimator).value,
            afb.files.estimate(path, binned, estimator, axes=axes).values(),
        ]

    assert values(shifted(base)) == pytest.approx(values(base()) + 0.25, abs=1e-4)


def test_what_cannot_go_through_an_overridden_estimate_is_refused(zfit):
    estimator = shifted(afb.MomentsEstimator)
    with pytest.raises(TypeError, match="override summarize too"):
        estimator.summarize(Y)
    with pytest.raises(TypeError, match="override summarize_binned too"):
        estimator.summarize_binned(Y, **HALVES)
    with pytest.raises(ValueError, match="overrides"):
        afb.files.summarize("a.csv", afb.files.Selection(cos_theta="y"), estimator)
    data = zfit.Data(Y[Y < 0.5], obs=zfit.Space("y", -1, 0.5))
    with pytest.raises(ValueError, match=r"acceptance=\(-1.0, 0.5\)"):
        estimator.estimate_binned(data, by=0.5, axes=[0, 1])

    class Aware(type(estimator)):
        def summarize(self, x):
            return super().summarize(x)

    assert Aware().summarize(Y).n_events == 4000


class Flat(afb.shapes.ZPole):
    def f(self, cos_theta):
        return np.full(np.shape(cos_theta), 0.5)


@pytest.mark.filterwarnings("ignore:.*EXPERIMENTAL")
def test_an_overridden_f_reaches_estimates_events_and_pdfs(zfit):
    own, built_in = afb.Model(Flat()), afb.Model(afb.shapes.Linear())
    assert own.physical_range == pytest.approx((-0.5, 0.5))
    for method in ("linear", "exact"):
        one, other = (afb.MomentsEstimator(m, method=method).estimate(Y) for m in (own, built_in))
        assert (one.value, one.error) == pytest.approx((other.value, other.error))
    squares = afb.generate(0.0, 40_000, own, rng=1).cos_theta ** 2
    assert abs(squares.mean() - 1 / 3) < reference.SIGMAS * squares.std() / 200
    pdf = afb.pdf.ForwardBackward(0.2, zfit.Space("y", -1, 1), shape=Flat())
    assert np.asarray(pdf.pdf([-1.0, 0.0])) == pytest.approx([0.3, 0.5])
    with pytest.raises(NotImplementedError, match="the shape"):
        pdf.to_json()
    with pytest.raises(ValueError, match="a0 belongs"):
        afb.MomentsEstimator(own).estimate(Y, a0=0.1)
    with pytest.raises(ValueError, match="a0 cannot float"):
        afb.Model(Flat(zfit.Parameter("a0", 0.1)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"g": lambda _, x: x + 0.3 * x * x}, "g must be odd"),
        ({"f": lambda _, x: 1 + x / 2}, "f must be even"),
        ({"h": lambda _, x: 3 * x}, "must be g / f"),
    ],
)
def test_a_shape_that_breaks_the_rules_is_refused(changes, message):
    good = {"f": lambda _, x: 1 + 0 * x, "g": lambda _, x: 2 * x, "max_asymmetry": 0.5}
    fine = afb.MomentsEstimator(afb.Model(type("Own", (afb.shapes.Shape,), good)()))
    assert fine.estimate(Y).value == pytest.approx(Y.sum() / (2 * Y @ Y))
    with pytest.raises(ValueError, match=message):
        afb.Model(type("Own", (afb.shapes.Shape,), good | changes)())


def test_an_overridden_polynomial_reaches_the_pdf(zfit):
    class Squared(afb.PolynomialEfficiency):
        def __call__(self, cos_theta, charge):
            return super().__call__(cos_theta, charge) ** 2

    obs, x = zfit.Space("y", -1, 1), np.array([-0.5, 0.7])
    own, same = (
        np.asarray(afb.pdf.ForwardBackward(0.1, obs, efficiency=efficiency).pdf(x))
        for efficiency in (Squared([1, 0.5]), afb.PolynomialEfficiency([1, 1, 0.25]))
    )
    assert own == pytest.approx(same)
    with pytest.raises(ValueError, match="cannot float"):
        afb.Model(efficiency=Squared([1, zfit.Parameter("slope", 0.5)]))


def test_a_pdf_with_a_density_of_its_own_is_refused(zfit):
    class Own(afb.pdf.ForwardBackward):
        def _unnormalized_pdf(self, x):
            return x[0] ** 2

    with pytest.raises(TypeError, match="overrides the density"):
        Own(0.1, zfit.Space("y", -1, 1))
