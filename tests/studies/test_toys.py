import numpy as np
import pytest
from reference import SIGMAS

import zfit_afb as afb

LINEAR = afb.MomentsEstimator()


@pytest.mark.slow
def test_pulls_of_twenty_thousand_toys():
    estimators = {"sandwich": LINEAR, "paper": afb.MomentsEstimator(errors="analytic")}
    summary = afb.toys.study(estimators, 0.1, 1600, 20_000, rng=1).summary
    assert (abs(summary["pull_width"] - 1) < 0.015).all()
    assert (abs(summary["pull_mean"]) < 0.025).all()
    assert (abs(summary["coverage"] - 0.6827) < SIGMAS * summary["coverage_error"]).all()
    gaussian = [0.5**0.5, 1, (0.6827 * 0.3173) ** 0.5]
    found = summary.loc["paper", ["pull_width_error", "pull_mean_error", "coverage_error"]]
    assert found.tolist() == pytest.approx(np.array(gaussian) / 20_000**0.5, rel=0.05)


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
def test_rows_are_reproducible_and_are_the_estimators_own_results():
    estimators = [LINEAR, afb.MomentsEstimator(method="exact")]
    study = afb.toys.study(estimators, 0.6, 20, 200, cl=0.9, rng=2)
    rng, rows = np.random.default_rng(2), study.results.itertuples()
    for _ in range(200):
        events = afb.generate(0.6, 20, rng=rng)
        for estimator in estimators:
            row, result = next(rows), estimator.estimate(events.cos_theta, events.charge)
            low, high = result.interval(0.9)
            assert (row.value, row.error, row.covered) == (
                result.value,
                result.error,
                low <= 0.6 <= high,
            )
    assert "coverage at 0.9" in repr(study)


def test_the_generating_model_may_differ_from_the_assumed_one():
    truth = afb.Model(background=afb.Background(0.8))
    estimators = {"<unaware>": LINEAR, "aware": afb.MomentsEstimator(truth)}
    study = afb.toys.study(estimators, 0.3, 2000, 400, model=truth, rng=3)
    assert (abs(study.summary["bias"] - [-0.06, 0]) < SIGMAS * study.summary["bias_error"]).all()
    assert "&lt;unaware&gt;" in study._repr_html_()
    with pytest.raises(ValueError, match="models differ"):
        afb.toys.study(estimators, 0.3, 2000, 400)


def test_failures_are_counted():
    narrow = afb.MomentsEstimator(afb.Model(acceptance=(-0.1, 0.1)))
    study = afb.toys.study([narrow], 0.0, 10, 1000, model=afb.Model(), rng=4)
    row = study.summary.loc["linear"]
    assert len(study.results) == row["n_toys"] == 1000
    assert row["n_failed"] == study.results["value"].isna().sum()
    assert abs(row["failed"] - (1 - 0.75 * (0.1 + 0.001 / 3)) ** 10) < SIGMAS * row["failed_error"]
    assert row["coverage"] <= 1 - row["failed"]


@pytest.mark.slow
def test_the_likelihood_reuses_one_loss_and_agrees_with_the_moments(zfit, monkeypatch):
    losses, original = [], zfit.loss.UnbinnedNLL
    monkeypatch.setattr(
        zfit.loss, "UnbinnedNLL", lambda *a, **k: losses.append(1) or original(*a, **k)
    )
    results = afb.toys.study([LINEAR, afb.LikelihoodEstimator()], 0.1, 400, 100, rng=5).results
    both = results.pivot(index="toy", columns="estimator")
    difference = (both["value"]["linear"] - both["value"]["likelihood"]) / both["error"][
        "likelihood"
    ]
    assert len(losses) == 1
    assert 0 < np.sqrt(np.mean(difference**2)) < 0.03


@pytest.mark.slow
def test_one_command_reproduces_the_paper(cli, tmp_path, zfit):
    code, out, err = cli("paper", tmp_path / "paper", "--quick")
    assert (code, err) == (0, "")
    assert {path.name for path in (tmp_path / "paper").iterdir()} == {
        "figure1.png",
        "figure2.png",
        "section6.png",
        "results.md",
    }
    assert "| 20° | 0.922666 |" in out
    assert out.count("| 256,000 |") == 3
    assert "nan" not in out
