"""Every plot keeps its labels inside the figure, and clear of its neighbours."""

import io
import itertools
import pickle

import hist
import matplotlib.pyplot as plt
import numpy as np
import pytest

import zfit_afb as afb

BASIS = afb.bases.KStarLL()
ANGLES = afb.generate({"F_L": 0.5, "S5": -0.2}, 30_000, BASIS, rng=1).angles
Y = afb.generate(0.1, 30_000, rng=1, signed=True).cos_theta
BY = tuple(np.random.default_rng(1).random((2, len(Y))))
AXES = hist.axis.Regular(3, 0, 1, name="pair_mass"), hist.axis.Regular(4, 0, 1, name="eta")
IMPURE = afb.MomentsEstimator(afb.Model(background=afb.Background(0.9, purity_error=0.01)))
RESULT, SCAN = IMPURE.estimate(Y), IMPURE.estimate_binned(Y, by=BY, axes=AXES)
ESTIMATOR = afb.CoefficientEstimator(BASIS, method="plain")
COEFFICIENTS = ESTIMATOR.estimate_binned(*ANGLES, by=BY[0], axes=AXES[0])
VARIED = COEFFICIENTS.with_variation("a long name for a source", [COEFFICIENTS])
PLOTS = {
    "distribution": lambda ax: afb.plot.distribution(Y, result=RESULT, model=IMPURE, ax=ax),
    "three angles": lambda ax: afb.plot.distribution(ANGLES, result=COEFFICIENTS[0], ax=ax),
    "angular": lambda ax: afb.plot.angular_asymmetry(afb.goodness_of_fit(Y), ax=ax),
    "scan": lambda ax: afb.plot.scan(SCAN[:, 0], prediction=SCAN[:, 1], ax=ax),
    "slices": lambda ax: afb.plot.scan(SCAN, prediction=0.1, ax=ax),
    "coefficients": lambda ax: afb.plot.scan(COEFFICIENTS, ax=ax),
    "budget": lambda ax: afb.plot.budget(SCAN[:, 0], ax=ax),
    "one budget": lambda ax: afb.plot.budget(VARIED[0]["F_L"], ax=ax),
    "correlation": lambda ax: afb.plot.correlation(COEFFICIENTS, ax=ax),
    "pulls": lambda ax: afb.plot.pulls(Y, ax=ax),
    "acceptance": lambda ax: afb.plot.error_vs_acceptance(ax=ax),
    "comparison": lambda ax: afb.plot.comparison({"moments": RESULT}, truth=0.1, ax=ax),
}
PLACES = {
    "current axes": lambda: None,
    "given axes": lambda: plt.subplots()[1],
    "constrained": lambda: plt.subplots(layout="constrained")[1],
    "tight": lambda: plt.subplots(layout="tight", figsize=(8, 6))[1],
    "grid": lambda: plt.subplots(2, 2, figsize=(14, 11))[1][0, 1],
    "constrained grid": lambda: plt.subplots(2, 2, figsize=(14, 11), layout="constrained")[1][0, 1],
    "subfigure": lambda: plt.figure(figsize=(13, 5)).subfigures(1, 2)[1].subplots(),
    "placed by hand": lambda: plt.figure().add_axes((0.02, 0.02, 0.96, 0.96)),
}


@pytest.fixture(autouse=True)
def close():
    plt.close("all")
    yield
    plt.close("all")


def assert_fits(figure):
    figure.draw_without_rendering()
    boxes = [ax.get_tightbbox().padded(-1) for ax in figure.axes]
    for box in boxes:
        assert figure.bbox.contains(*box.min)
        assert figure.bbox.contains(*box.max)
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    for ax in figure.axes:
        assert min(ax.bbox.size) > 0.2 * figure.dpi
        if legend := ax.get_legend():
            assert ax.bbox.contains(*legend.get_window_extent().min)
            assert ax.bbox.contains(*legend.get_window_extent().max)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plot", "place"),
    [
        *itertools.product(PLOTS, ["current axes", "constrained", "grid"]),
        *itertools.product(["distribution", "slices"], ["given axes", "tight", "constrained grid"]),
        *itertools.product(["distribution", "comparison"], ["subfigure", "placed by hand"]),
    ],
)
def test_every_plot_fits(plot, place):
    ax = PLACES[place]()
    before = plt.gcf().get_size_inches()
    PLOTS[plot](ax)
    assert_fits(plt.gcf())
    assert any(each.get_xlabel() for each in plt.gcf().axes)
    assert ax is None or (plt.gcf().get_size_inches() == before).all()


def test_pyplot_still_addresses_the_main_panel_and_may_lay_it_out_again():
    artists = PLOTS["distribution"](None)
    plt.title("a title")
    assert artists["model"].axes.get_title() == "a title"
    assert_fits(plt.gcf())
    plt.tight_layout()
    assert_fits(plt.gcf())
    pickle.loads(pickle.dumps(plt.gcf())).savefig(io.BytesIO())


def test_drawing_again_reuses_the_panels_and_clearing_removes_them():
    ax = plt.gca()
    first, second = (PLOTS["distribution"](ax) for _ in range(2))
    assert first["pulls"].axes is second["pulls"].axes
    ax.clear()
    PLOTS["pulls"](ax)
    assert ax.figure.axes == [ax]
    assert ax.get_position().height == pytest.approx(0.77, abs=0.02)


def test_an_inset_keeps_its_place():
    outer = plt.gca()
    PLOTS["distribution"](outer.inset_axes((0.5, 0.4, 0.45, 0.55)))
    outer.figure.draw_without_rendering()
    for ax in (*outer.child_axes, *outer.figure.axes[1:]):
        assert outer.bbox.contains(*ax.bbox.min)
        assert outer.bbox.contains(*ax.bbox.max)
