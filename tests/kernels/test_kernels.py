"""The kernels give what the general code gives, in scans too."""

import hist
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import produce

import zfit_afb as afb
from zfit_afb._input.binning import Axis
from zfit_afb._input.inputs import in_arrays
from zfit_afb._input.lookup import lookup_for
from zfit_afb._kernels import buffered, fused
from zfit_afb._results.binned import each_result
from zfit_afb._results.finish import finish
from zfit_afb._routes.asymmetry import AsymmetryRoute

pytestmark = pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
RNG, N = np.random.default_rng(1), 150_000
X, C = produce(RNG, 0.3, N)
X = X.round(2)  # Many events lie on the edge of an angular bin, of the acceptance, or at 0.
MASS, RUN = RNG.uniform(50, 130, N).round(), RNG.integers(0, 4, N)
MODEL = afb.Model(acceptance=(-0.9, 0.9), background=afb.Background(0.9, purity_error=0.01))
EXTRAS = {
    "weights": RNG.normal(1, 1, N),
    "dilution": RNG.uniform(-1, 1, N),
    "a0": RNG.random(N) / 3,
}
SAMPLES = {
    "charges": {"cos_theta": X, "charge": C},
    "everything, signed": {"cos_theta": X * C, **EXTRAS},
}
SAMPLES["everything"] = SAMPLES["charges"] | EXTRAS
BINNINGS = {
    "none": ((), {}),
    "one axis": ((Axis.of([60, 61, 90, 120, 200, 300, np.inf], "m"),), {"by": MASS}),
    "two axes": (
        (Axis.of(hist.axis.Regular(3, 60, 120), "m"), Axis.of(hist.axis.IntCategory([3, 1]), "r")),
        {"by[0]": MASS, "by[1]": RUN},
    ),
}


def everything(solutions):
    numbers = list(solutions.totals.unbinned)
    for each, result in zip(solutions.totals.sums, each_result(finish(solutions)), strict=True):
        numbers += [
            result.value,
            result.error,
            result.n_events,
            result.n_outside,
            len(result.flags),
        ]
        if result.n_events:
            test, checks = result.goodness_of_fit, each.diagnostics
            numbers += [*result.interval(), result.physical_range[1], result._evidence.skewness]
            numbers += [
                *checks.powers[1, [0, 2, 3, 4, 6]],
                *([] if checks.charge is None else checks.charge),
            ]
            # The bins of a goodness-of-fit test may cut through the trend's strips, or their edges.
            numbers += list(checks.trend[[0, 3, 6]] if test else checks.trend)
            numbers += [test.chi2, test.third_moment_pull, *test.asymmetry] if test else []
    return numbers


@pytest.mark.slow
@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize(
    ("method", "binning", "angular_bins"),
    [
        ("linear", "none", 0),
        ("linear", "none", 7),
        ("linear", "one axis", 0),
        ("linear", "two axes", 10),
        ("corrected", "one axis", 0),
        ("exact", "one axis", 10),
    ],
)
def test_kernels_change_no_number(method, binning, angular_bins, sample, summed_by, monkeypatch):
    monkeypatch.setattr("zfit_afb._input.threads._STRETCH", 40_000)
    axes, by = BINNINGS[binning]

    def run(backend):
        route = AsymmetryRoute(MODEL, method, "sandwich", backend, angular_bins)
        return everything(route.solve(in_arrays(SAMPLES[sample] | by, axes, "raise")))

    with monkeypatch.context() as patch:
        patch.setattr("zfit_afb._routes.asymmetry.kernel_for", lambda *_: None)
        expected = pytest.approx(run("numpy"), rel=1e-7, abs=1e-9, nan_ok=True)
    assert summed_by() - {"PseudoEvents"} == {"general"}
    for backend in ("numba",) if method == "exact" else ("numpy", "numba"):
        assert run(backend) == expected
        assert summed_by() - {"PseudoEvents"} == {backend}


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_the_number_of_threads_changes_no_digit(backend, monkeypatch):
    monkeypatch.setattr("zfit_afb._input.threads._STRETCH", 10_000)
    estimator, results = afb.MomentsEstimator(backend=backend), []
    for cores in (1, 2, 7):
        monkeypatch.setattr("zfit_afb._input.threads.cores", lambda cores=cores: cores)
        results.append(
            [estimator.estimate(X, C), estimator.estimate_binned(X, C, by=MASS, axes=[60, 90, 120])]
        )
    assert results[0] == results[1] == results[2]


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_bad_values_in_a_scan_go_to_the_general_code(backend):
    estimate = afb.MomentsEstimator(backend=backend).estimate_binned
    with pytest.raises(ValueError, match="by is missing"):
        estimate(X, C, by=np.where(RUN == 2, np.nan, MASS), axes=[60, 90, 120])
    with pytest.raises(ValueError, match="cos_theta is missing"):
        estimate(np.where(RUN == 2, np.nan, X), C, by=MASS, axes=[60, 90, 120])
    harmless = estimate(np.where(MASS < 60, 999, X), C, by=MASS, axes=[60, 90, 120])
    assert harmless.values() == pytest.approx(estimate(X, C, by=MASS, axes=[60, 90, 120]).values())


ends = st.floats(-1e3, 1e3).map(lambda x: round(x, 1)) | st.sampled_from([-np.inf, np.inf])


regular = st.builds(np.linspace, st.integers(-9, 0), st.floats(0.1, 99), st.integers(2, 40))


@pytest.mark.slow
@given(st.lists(ends, min_size=2, max_size=8, unique=True) | regular, st.sampled_from(["f8", "f4"]))
def test_the_lookup_finds_the_bin_of_a_binary_search(points, dtype):
    edges = np.sort(points)
    lookup = lookup_for(Axis.of(edges, "m"))
    finite = edges[np.isfinite(edges)].astype(dtype)
    assert (lookup is None) == (len(finite) < 2)
    values = np.r_[
        finite, np.nextafter(finite, 9999), np.nextafter(finite, -9999), 0, -1e30, 1e30
    ].astype(dtype)
    # One value near an edge sends all to the table, so they go in alone too.
    clear = np.r_[(finite[1:] + finite[:-1]) / 2, -1e30, 1e30].astype(dtype)
    for kernels in (buffered, fused) if lookup else ():
        for few in (clear, *values[:, None]):
            bins = np.zeros(len(few), np.intp)
            kernels.locate(few, lookup, len(edges) + 1, bins)
            assert bins.tolist() == np.searchsorted(edges, few, side="right").tolist()
