import pickle

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from reference import FIXTURES, h, likelihood_root, run_python

import zfit_afb as afb

METHODS = ["linear", "corrected", "exact"]
Y = reference.signed(np.random.default_rng(1), 0.3, 2000)
W = np.random.default_rng(2).normal(1, 0.6, 2000)


@pytest.mark.slow
@given(
    st.sampled_from(METHODS),
    st.lists(st.integers(0, 2000), max_size=6),
    st.integers(0, 99),
    st.booleans(),
)
def test_any_split_and_order_gives_the_same_result(method, cuts, seed, weighted):
    estimator, rng = afb.MomentsEstimator(method=method), np.random.default_rng(seed)
    parts = np.split(rng.permutation(2000), sorted(cuts))
    merged = sum(
        estimator.summarize(Y[i], weights=W[i] if weighted else None) for i in parts
    ).estimate()
    whole = estimator.estimate(Y, weights=W if weighted else None)
    assert merged.value == pytest.approx(whole.value, abs=1e-12 if method != "exact" else 1e-9)
    assert merged.error == pytest.approx(whole.error, rel=1e-9)
    assert merged.interval(0.9) == pytest.approx(whole.interval(0.9), rel=1e-6)
    assert merged.n_events == 2000


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.UnphysicalWarning")
@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize(("n", "toys"), [(100, 100), (3000, 50), (100_000, 4), (2_000_000, 1)])
@pytest.mark.parametrize("asymmetry", [-0.72, 0.1, 0.72])
def test_one_pass_finds_the_unbinned_maximum(asymmetry, n, toys, backend):
    estimator, rng = afb.MomentsEstimator(method="exact", backend=backend), np.random.default_rng(n)
    for toy in range(toys):
        y, w = reference.signed(rng, asymmetry, n), rng.exponential(1, n) if toy % 2 else np.ones(n)
        result = sum(
            estimator.summarize(y[i::3], weights=w[i::3] if toy % 2 else None) for i in range(3)
        ).estimate()
        assert abs(result.value - likelihood_root(h(y), w)) < 1e-3 * result.error


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.GoodnessOfFitWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "shape",
    [afb.shapes.ZPole(0.3), afb.shapes.ZPole(2 / 3), afb.shapes.ZPole(1.0), afb.shapes.Linear()],
)
def test_numba_numpy_and_the_general_code_agree(method, shape, monkeypatch, summed_by):
    monkeypatch.setattr("zfit_afb._input.threads._STRETCH", 100_000)
    rng, n = np.random.default_rng(3), 600_001
    x, c = reference.produce(rng, 0.2, n)
    x[:2] = 0.9, -0.9
    options = {"acceptance": (-0.9, 0.9), "background": afb.Background(0.9, purity_error=0.01)}
    model = afb.Model(shape, **options)
    general = afb.Model(shape, efficiency=afb.PolynomialEfficiency([1.0]), **options)
    for extra in ({}, {"weights": rng.normal(1, 1, n), "dilution": rng.uniform(0.5, 1, n)}):
        results = []
        for chosen, backend in ((general, "numpy"), (model, "numpy"), (model, "numba")):
            estimator = afb.MomentsEstimator(chosen, method=method, backend=backend)
            expected = "general" if chosen is general else backend
            results.append(estimator.estimate(x, c, **extra))
            assert summed_by() - {"Series", "KeptEvents"} == {expected}
            results.append(estimator.summarize(x, c, **extra).estimate())
            # In NumPy, no kernel would make a summary of exact any faster.
            slow = (method, backend) == ("exact", "numpy")
            assert summed_by() - {"PseudoEvents"} == {"general" if slow else expected}
        first, *others = ((r.value, r.statistical_error, r.n_events, r.n_outside) for r in results)
        assert others == [pytest.approx(first, rel=1e-10)] * 5
        assert len({r.flags for r in results}) == 1


@pytest.mark.filterwarnings("ignore::zfit_afb.UnphysicalWarning")
@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("asymmetry", [0.0, 0.3, -0.6, 0.7, 0.74])
def test_the_series_for_many_events_finds_the_root_however_they_are_ordered(
    asymmetry, backend, summed_by
):
    rng = np.random.default_rng(4)
    y, w = reference.signed(rng, asymmetry, 200_000), rng.exponential(1, 200_000)
    root = likelihood_root(h(y), w)
    s = h(y) / (1 + root * h(y))
    error = np.sqrt(np.sum((w * s) ** 2)) / np.sum(w * s * s)
    for order in (slice(None), np.argsort(y)):
        result = afb.MomentsEstimator(method="exact", backend=backend).estimate(
            y[order], weights=w[order]
        )
        # Close to a pole the series must leave the events to the general solver.
        allowed = {"Series"} if asymmetry < 0.7 else {"Series", "KeptEvents"}
        taken = summed_by()
        assert backend in taken
        assert taken - {backend} <= ({"KeptEvents"} if asymmetry == 0.74 else allowed)
        assert abs(result.value - root) < 1e-6 * error
        assert result.error == pytest.approx(error, rel=1e-6)


@pytest.mark.slow
def test_numba_is_loaded_only_once_it_has_paid():
    code = """
import sys, numpy as np, zfit_afb as afb
y = np.resize([0.5, -0.4], 10_000_000)
for _ in range(6):
    afb.MomentsEstimator().estimate(y)
    print(int("numba" in sys.modules), end="")
"""
    assert run_python(code) == "000011"


def test_empty_parts_and_parts_with_and_without_weights_merge():
    estimator = afb.MomentsEstimator(afb.Model(acceptance=(-0.9, 0.8)))
    c = np.resize([1, -1], 2000)
    parts = [
        estimator.summarize([]),
        estimator.summarize(Y[:900], c[:900]),
        estimator.summarize(Y[900:], c[900:], weights=W[900:]),
    ]
    whole = estimator.estimate(Y, c, weights=np.where(np.arange(2000) < 900, 1, W))
    assert sum(parts).estimate().error == pytest.approx(whole.error)
    assert parts[1].n_events + parts[2].n_events == whole.n_events
    with pytest.raises(ValueError, match="no events"):
        parts[0].estimate()


def gap(edge):
    return afb.Model(efficiency=lambda x, c: np.where((x > 0.3) & (x < edge), 0.5, 1.0))


@pytest.mark.parametrize(
    ("one", "other", "message"),
    [
        (None, afb.Model(afb.shapes.ZPole(0.01)), "shape"),
        (None, afb.Model(acceptance=(-1, 0.99)), "acceptance"),
        (None, afb.Model(background=afb.Background(0.99)), "purity"),
        (None, gap(0.4), "efficiency"),
        (gap(0.4), gap(0.4001), "efficiency"),
    ],
)
def test_different_models_refuse_to_merge(one, other, message):
    with pytest.raises(ValueError, match=f"different models: they differ in {message}"):
        afb.MomentsEstimator(one).summarize(Y) + afb.MomentsEstimator(other).summarize(Y)


def test_different_methods_bins_and_uses_of_the_charge_refuse_to_merge():
    estimator = afb.MomentsEstimator(gap(0.4))
    assert (estimator.summarize(Y) + afb.MomentsEstimator(gap(0.4)).summarize(Y)).n_events == 4000
    for other, message in (
        (afb.MomentsEstimator(gap(0.4), method="exact").summarize(Y), "different estimators"),
        (estimator.summarize_binned(Y, by=W, axes=[0, 1]), "different bins"),
        (estimator.summarize(Y, np.resize([1, -1], 2000)), "use of charge"),
    ):
        with pytest.raises(ValueError, match=message):
            estimator.summarize(Y) + other


@pytest.mark.parametrize("method", METHODS)
def test_summaries_pickle_and_save_whatever_their_model(tmp_path, method):
    model = afb.Model(
        efficiency=lambda x, c: 1 + x / 2, background=afb.Background(0.9, purity_error=0.01)
    )
    estimator = afb.MomentsEstimator(model, method=method)
    single = estimator.summarize(Y, weights=W)
    binned = estimator.summarize_binned(Y, weights=W, by=np.arange(2000), axes=[0, 500, 1500])
    for summary, bins in ((single, 1), (binned, 2)):
        summary.save(tmp_path / "s.afb")
        assert (tmp_path / "s.afb").stat().st_size < 1e6 * bins
        for copy in (afb.load_summary(tmp_path / "s.afb"), pickle.loads(pickle.dumps(summary))):
            assert copy.estimate() == summary.estimate()
            assert (copy + summary).n_events == 2 * summary.n_events


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "s.afb"
    afb.MomentsEstimator().summarize(Y).save(path)

    def full_disk(_):
        raise OSError("no space left")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        afb.MomentsEstimator().summarize(Y[:5]).save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert afb.load_summary(path).n_events == 2000


def test_damaged_foreign_and_newer_files_are_refused(tmp_path):
    path = tmp_path / "s.afb"
    afb.MomentsEstimator().summarize(Y).save(path)
    good = path.read_bytes()
    flipped = [good[:i] + bytes([good[i] ^ 1]) + good[i + 1 :] for i in range(len(good))]
    for content in (*flipped, *(good[:i] for i in range(0, len(good), 7)), pickle.dumps(print)):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"s\.afb (is .*damaged|has format version 4)"):
            afb.load_summary(path)
    path.write_bytes(good.replace(b"summary 3", b"summary 4"))
    with pytest.raises(ValueError, match="format version 4, newer"):
        afb.load_summary(path)


def test_stored_summaries_and_results_of_version_1_still_open():
    y = np.loadtxt(FIXTURES / "events.txt")
    u = 0.9 * h(y)
    exact = afb.load_summary(FIXTURES / "summary_v1_exact.afb").estimate()
    assert exact.value == pytest.approx(likelihood_root(u))
    assert exact.purity_error == pytest.approx(abs(exact.value) * 0.01 / 0.9)
    assert exact.goodness_of_fit.ndf == 9
    binned = afb.load_summary(FIXTURES / "summary_v1_binned.afb")
    fresh = afb.MomentsEstimator().summarize_binned(y, by=abs(y), axes=[0, 0.5, 1])
    assert (binned + fresh).estimate().values() == pytest.approx(fresh.estimate().values())
    summary, scan, *results = pickle.loads((FIXTURES / "objects_v1.pickle").read_bytes())
    assert summary.estimate().values() == pytest.approx(scan.values())
    for method, stored in zip(METHODS, results, strict=True):
        now = afb.MomentsEstimator(method=method).estimate(y)
        assert (stored.value, *stored.interval(0.9)) == pytest.approx(
            (now.value, *now.interval(0.9))
        )


def test_a_summary_file_keeps_a0_and_the_test_of_the_model_if_it_covers_all_events(tmp_path):
    np.savetxt(tmp_path / "a.csv", Y, header="y")
    selection = afb.files.Selection(cos_theta="y", a0="0.2")
    tested = afb.files.summarize(tmp_path / "a.csv", selection, goodness_of_fit=True)
    tested.save(tmp_path / "s.afb")
    loaded = afb.load_summary(tmp_path / "s.afb")
    assert loaded.skipped_files == ()
    assert loaded.estimate().physical_range[1] == pytest.approx(afb.shapes.ZPole(0.2).max_asymmetry)
    assert loaded.estimate().goodness_of_fit.chi2 == pytest.approx(
        afb.goodness_of_fit(Y, a0=0.2).chi2
    )
    assert (loaded + afb.MomentsEstimator().summarize(Y, a0=0.2)).estimate().goodness_of_fit is None
    charged = afb.files.Selection(cos_theta="abs(y)", charge="where(y > 0, 1, -1)")
    other_bins = afb.files.summarize(tmp_path / "a.csv", charged, goodness_of_fit=True)
    assert (loaded + other_bins).estimate().goodness_of_fit is None


def test_an_event_of_no_weight_changes_nothing_in_the_general_code():
    estimator = afb.MomentsEstimator(afb.Model(acceptance=(-0.9, 1)), method="exact")
    padded = estimator.estimate([*Y, 1.0], weights=[1] * 2000 + [0], dilution=0.9)
    assert padded.value == pytest.approx(estimator.estimate(Y, dilution=0.9).value)
