"""Brümmer's figures and Monte Carlo study, and where the paper's claims stop holding."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._estimators.base import sharing_fits
from .._estimators.closed_form import MomentsEstimator
from .._estimators.forecast import expected_error
from .._model.detector import Background, PolynomialEfficiency
from .._model.model import Model
from .._plots.panels import new_figure
from .._plots.plots import error_vs_acceptance, pulls
from .._results import render
from .._results.render import with_error
from .by_method import by_method
from .toys import figure_of, study

_PAPER = MomentsEstimator(errors="analytic")
_SIZES = (50, 200, 1600, 16_000, 256_000)
#: The generating models of section 6. The estimators always assume a perfect detector.
_TRUTHS = {
    "perfect detector": Model(),
    "efficiency varies": Model(efficiency=PolynomialEfficiency([0.9, 0.1, -0.5])),
    "purity varies": Model(background=Background(0.9, density=lambda x, charge: 1 + 5 * x**4)),
}


def reproduce_paper(folder: str | os.PathLike[str], *, quick: bool = False, rng: int = 1) -> str:
    """Redo the paper's figures 1 and 2 and its section 6, and test its limits.

    Parameters
    ----------
    folder
        Where the figures and ``results.md`` are written.
    quick
        Use a fiftieth of the toys: under a minute in place of several.
    rng
        The seed.

    Returns
    -------
    str
        The tables of ``results.md``.
    """
    figure, (left, right) = new_figure(columns=2)
    out = Path(folder)
    out.mkdir(parents=True, exist_ok=True)
    error_vs_acceptance(ax=left)
    error_vs_acceptance(produced=True, ax=right)
    left.set_title("(a) fixed number of detected events")
    right.set_title("(b) fixed number of Z decays")
    figure.savefig(out / "figure1.png")
    toys = 400 if quick else 20_000
    fits = 8 if quick else 400
    # One stream for each part, so that each can change without moving the others.
    for_pulls, for_fits, for_variances, for_coverage = np.random.default_rng(rng).spawn(4)
    sections = {
        "Figure 1": _acceptance(),
        "Figure 2": _pulls(out, toys, for_pulls),
        "Section 6": _against_fit(out, fits, for_fits),
        "Large asymmetries": _variances(toys, for_variances),
        "Small samples": _coverage(toys, for_coverage),
    }
    text = "\n".join(f"## {title}\n\n{table}\n" for title, table in sections.items())
    (out / "results.md").write_text(text, encoding="utf-8")
    return text


def _markdown(header: Sequence[str], rows: render.Rows) -> str:
    rule = ["---"] * len(header)
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def _acceptance() -> str:
    rows = []
    for angle in (0, 20, 40):
        edge = float(np.cos(np.radians(angle)))
        model = Model(acceptance=(-edge, edge))
        relative = expected_error(1, model, produced=True) / expected_error(1)
        rows.append([f"{angle}°", f"{expected_error(1, model) ** 2:.6f}", f"{relative**2:.4f}"])
    return _markdown(["θmin", "N·σ² (eq. 17)", "σ² over full acceptance (eq. 18)"], rows)


def _pulls(out: Path, n_toys: int, rng: np.random.Generator) -> str:
    estimators = {"error of eq. 15": _PAPER, "sandwich error": MomentsEstimator()}
    toys = study(estimators, 0.1, 1600, n_toys, rng=rng)
    figure, ax = new_figure()
    pulls(toys.results.query("estimator == 'error of eq. 15'")["pull"], ax=ax)
    ax.set_title(f"{n_toys:,} toys of 1600 events at A = 0.1")
    figure.savefig(out / "figure2.png")
    rows = [["the paper", "-0.005 ± 0.026", "1.012 ± 0.020"]]
    for name, row in toys.summary.iterrows():
        mean = figure_of(row, "pull_mean")
        width = figure_of(row, "pull_width")
        rows.append([f"{name}, {n_toys:,} toys", mean, width])
    return _markdown(["", "pull mean", "pull width"], rows)


def _toys_for(size: int, n_toys: int) -> int:
    """The difference has long tails in small samples, so those get more toys."""
    if size <= 50:
        return n_toys * 5
    if size > 20_000:
        return n_toys // 4
    return n_toys


@sharing_fits()
def _against_fit(out: Path, n_toys: int, rng: np.random.Generator) -> str:
    from .._zfit.estimator import LikelihoodEstimator
    from .._zfit.seeding import minimizer

    # This tolerance finds the minimum to 0.01% of the error.
    fit = LikelihoodEstimator(minimizer=minimizer(tol=1e-8))
    estimators = {"moments": MomentsEstimator(), "fit": fit}
    rows = []
    figure, ax = new_figure()
    for name, truth in _TRUTHS.items():
        differences = []
        difference_errors = []
        for size in _SIZES:
            count = _toys_for(size, n_toys)
            toys = study(estimators, 0.1, size, count, model=truth, rng=rng)
            both = toys.results.pivot(index="toy", columns="estimator")
            value = both["value"]
            error = both["error"]
            square = (100 * (value["moments"] - value["fit"]) / error["fit"]) ** 2
            rms = float(np.sqrt(square.mean()))
            rms_error = square.sem() / (2 * rms)
            differences.append(rms)
            difference_errors.append(rms_error)
            rows.append(
                [
                    name,
                    f"{size:,}",
                    f"{count:,}",
                    with_error(rms, rms_error),
                    f"{error['moments'].mean() / error['fit'].mean():.4f}",
                    figure_of(toys.summary.loc["moments"], "bias"),
                    f"{toys.summary.loc['fit'].n_failed:.0f}",
                ]
            )
        ax.errorbar(_SIZES, differences, yerr=difference_errors, marker="o", label=name)
    ax.set(xscale="log", xlabel="Events", ylabel="RMS of moments − fit (% of the error)")
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)
    figure.savefig(out / "section6.png")
    header = ["truth", "events", "toys", "RMS of moments − fit, % of σ", "σ moments / σ fit"]
    return _markdown([*header, "bias of moments", "failed fits"], rows)


def _variances(n_toys: int, rng: np.random.Generator, size: int = 4000) -> str:
    estimators = {m: by_method(m) for m in ("counting", "angular", "linear", "corrected", "exact")}
    rows = []
    for asymmetry in (0.0, 0.3, 0.6, 0.7):
        summary = study(estimators | {"paper": _PAPER}, asymmetry, size, n_toys, rng=rng).summary
        bound = expected_error(size, asymmetry=asymmetry)
        row = [f"{asymmetry:g}"]
        for name in estimators:
            spread, error = summary.loc[name, ["spread", "spread_error"]] / bound
            expected = (expected_error(size, asymmetry=asymmetry, method=name) / bound) ** 2
            row.append(f"{with_error(spread**2, 2 * spread * error)} ({expected:.4f})")
        rows.append(row + [figure_of(summary.loc[e], "pull_width") for e in ("paper", "linear")])
    table = _markdown(["A", *estimators, "pull width, eq. 15", "pull width, sandwich"], rows)
    caption = f"Variance over the Cramér-Rao bound in {n_toys:,} toys of {size} events"
    return f"{caption}, with the expected value in brackets.\n\n{table}"


def _coverage(n_toys: int, rng: np.random.Generator) -> str:
    estimators = [by_method(method) for method in ("linear", "corrected", "exact")]
    rows = []
    for size, asymmetry in ((20, 0.1), (20, 0.6), (50, 0.7), (200, 0.6)):
        toys = study(estimators, asymmetry, size, n_toys, cl=0.95, rng=rng)
        plain = toys.results.query("estimator == 'linear'")["pull"].abs() < 1.96
        cells = [with_error(100 * plain.mean(), 100 * plain.sem())]
        cells += [figure_of(row, "coverage", 100) for _, row in toys.summary.iterrows()]
        rows.append([str(size), str(asymmetry), *cells])
    header = ["events", "A", "linear ± 1.96 σ", "`interval`, linear", "corrected", "exact"]
    return f"Coverage of 95% intervals in {n_toys:,} toys, in percent.\n\n{_markdown(header, rows)}"
