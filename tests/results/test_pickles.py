"""What earlier versions stored opens whole."""

import pickle
import re

import numpy as np
import pytest
import stored_estimators
import stored_v2
import stored_v3
import stored_v4
from reference import FIXTURES

import zfit_afb as afb

Y = np.loadtxt(FIXTURES / "events.txt")
UNEVEN = afb.Model(acceptance=(-0.9, 0.8))


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((FIXTURES / "results_v1.pickle").read_bytes())


def numbers(result):
    return result.value, result.error, result.n_events, *result.interval(0.9)


def test_results_with_their_intervals(stored):
    exact = afb.MomentsEstimator(method="exact")
    now = {
        "counting": afb.CountingEstimator().estimate(Y),
        "uneven exact": afb.MomentsEstimator(UNEVEN, method="exact").estimate(Y),
        "exact from a summary": exact.summarize(Y).estimate(),
    }
    for name, result in now.items():
        assert numbers(stored[name]) == pytest.approx(numbers(result))


def test_a_combination(stored):
    mean = stored["combination"]
    assert isinstance(mean, afb.Combination)
    assert numbers(mean) == pytest.approx((0.34973618, 0.03483144, 600, 0.29244356, 0.40702880))
    assert (mean.chi2, mean.ndf) == (pytest.approx(4.123008), 1)
    assert "p = 0.042" in repr(mean)


def test_a_joint_result(stored):
    both = stored["joint"]
    now = afb.estimate_jointly(Y, signal_probability=np.linspace(0, 1, 600))
    assert isinstance(both, afb.JointResult)
    assert numbers(both.signal) == pytest.approx(numbers(now.signal))
    assert numbers(both.background) == pytest.approx(numbers(now.background))
    assert both.covariance == pytest.approx(now.covariance)
    assert f"correlation {now.correlation:+.2f}" in repr(both)


def test_a_goodness_of_fit(stored):
    test, now = stored["goodness of fit"], afb.goodness_of_fit(Y)
    assert isinstance(test, afb.GoodnessOfFit)
    assert vars(test).keys() == vars(now).keys()
    for name, value in vars(now).items():
        assert getattr(test, name) == pytest.approx(value)


def test_an_estimator_a_selection_and_events(stored):
    now = afb.MomentsEstimator(UNEVEN, method="corrected")
    assert stored["estimator"].estimate(Y) == now.estimate(Y)
    assert afb.files.estimate(FIXTURES / "events.txt", stored["selection"]).n_events == 600
    assert stored["events"].cos_theta.tolist() == Y[:5].tolist()


def test_the_efficiency_above_a_threshold_that_a_saved_pdf_holds():
    efficiency = pickle.loads((FIXTURES / "threshold_v1.pickle").read_bytes())
    assert efficiency(np.array([-0.6, 0.5]), 1.0) == pytest.approx([0, 0.7])


def test_new_pickles_name_no_private_module_and_keep_their_intervals(stored):
    exact = afb.MomentsEstimator(UNEVEN, method="exact")
    binning = {"by": np.arange(600), "axes": [0, 200, 600]}
    results = [exact.estimate(Y), afb.MomentsEstimator(method="corrected").estimate(Y)]
    others = [exact, exact.estimate_binned(Y, **binning), exact.summarize_binned(Y, **binning)]
    study = afb.toys.study([exact], 0.1, 100, 3, rng=1)
    assert b"zfit_afb._" not in pickle.dumps([results, others, study, stored])
    for result in results:
        assert numbers(pickle.loads(pickle.dumps(result))) == numbers(result)


def test_a_result_from_a_newer_version_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("zfit_afb._results.result.PICKLE_VERSION", 99)
        data = pickle.dumps(afb.MomentsEstimator().estimate(Y))
    with pytest.raises(ValueError, match="newer zfit_afb"):
        pickle.loads(data)


def test_summaries_and_results_of_version_2():
    stored = pickle.loads((FIXTURES / "results_v2.pickle").read_bytes())
    for name, summary in stored_v2.summaries().items():
        loaded = afb.load_summary(FIXTURES / f"summary_v2_{name}.afb")
        assert loaded.estimate().covariance() == pytest.approx(stored[name].covariance())
        assert (loaded + summary).n_events == 1200
    for name, now in stored_v2.results().items():
        assert stored[name].values() == pytest.approx(now.values())
        assert stored[name].covariance() == pytest.approx(now.covariance())
        assert repr(stored[name]) == repr(now)


def test_estimators_that_were_used_before_they_were_pickled(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("simulated.csv", Y, header="y")
    stored = pickle.loads((FIXTURES / "estimators_v1.pickle").read_bytes())
    assert stored.keys() == stored_estimators.estimators().keys()
    for estimator, expected in stored.values():
        again = pickle.loads(pickle.dumps(estimator))
        for each in (estimator, again):
            found = each.estimate(Y[::2]).to_dict()
            entries = found.get("coefficients", {"asymmetry": found}).values()
            numbers = [(entry["value"], entry["error"]) for entry in entries]
            assert np.array(numbers) == pytest.approx(np.array(expected))


def intervals(scan):
    return np.array([each.interval(0.9) for each in scan])


def test_summaries_and_results_of_version_3(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored = pickle.loads((FIXTURES / "results_v3.pickle").read_bytes())
    for name, summary in stored_v3.summaries().items():
        loaded = afb.load_summary(FIXTURES / f"summary_v3_{name}.afb")
        assert repr(loaded.estimate()) == repr(stored[name]) == repr(summary.estimate())
        assert (loaded + summary).n_events == 1200
    for name, now in stored_v3.results().items():
        assert stored[name].covariance() == pytest.approx(now.covariance())
        assert intervals(stored[name]) == pytest.approx(intervals(now))


def test_estimators_of_version_2_hold_their_arguments(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("simulated.csv", Y, header="y")
    stored = pickle.loads((FIXTURES / "estimators_v2.pickle").read_bytes())
    now = stored_estimators.estimators()
    for name, estimator in now.items():
        assert repr(stored[name].estimate(Y[::2])) == repr(estimator.estimate(Y[::2]))
    # A map is held as a class of `_model`, whose paths stay for the sake of dill files.
    assert set(re.findall(rb"zfit_afb\.(_[a-z]+)", pickle.dumps(now))) == {b"_model"}


def test_variations_in_version_3():
    estimator, combined = pickle.loads((FIXTURES / "variations_v3.pickle").read_bytes())
    now, expected = stored_v3.with_variations()
    # That version moved the shifts to the common value, and took their own errors as independent.
    assert combined.values() == pytest.approx(expected.values(), abs=0.02 * min(expected.errors()))
    shifts = combined.shifts("pdf")["shift"].to_numpy()
    assert shifts[0] == pytest.approx([-0.054958195, -0.048717547])
    assert combined.covariance("pdf") == pytest.approx(shifts.T @ shifts)
    again = afb.combine([combined, pickle.loads(pickle.dumps(combined))])
    assert again.covariance() == pytest.approx(combined.covariance())
    assert estimator.estimate(Y).budget().equals(now.estimate(Y).budget())
    assert b"zfit_afb._" not in pickle.dumps(expected)


def test_results_of_version_4_keep_their_yields_scales_and_shared_events(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored, now = pickle.loads((FIXTURES / "results_v4.pickle").read_bytes()), stored_v4.results()
    assert repr(stored) == repr(now)
    assert intervals(stored[0]) == pytest.approx(intervals(now[0]))
    assert stored[0].yields().to_numpy() == pytest.approx(now[0].yields().to_numpy())
    with pytest.warns(afb.AsymmetryWarning, match="same simulation or background"):
        means = [afb.combine([each[0], now[1]]) for each in (stored, now)]
    assert means[0].covariance() == pytest.approx(means[1].covariance())
    assert b"zfit_afb._" not in pickle.dumps(now)


def test_older_results_do_not_know_their_yields():
    _, combined = pickle.loads((FIXTURES / "variations_v3.pickle").read_bytes())
    assert np.isnan(combined.yields().to_numpy()).all()
