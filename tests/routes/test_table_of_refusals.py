"""Each row of the manual's table of refusals."""

import hist
import numpy as np
import pytest
from reference import FIXTURES, ROOT, signed

import zfit_afb as afb

Y = signed(np.random.default_rng(1), 0.1, 2000)
SHARE = np.linspace(0.1, 0.9, len(Y))
HISTOGRAM = hist.Hist.new.Reg(10, -1, 1).Double().fill(Y)
SIMULATION = afb.Simulation(Y, Y, generated=0.1, by=Y)
DILUTED = afb.Simulation(Y, Y, generated=0.1, dilution=SHARE)
ONE_SIDED = afb.Model(acceptance=(-1, 0.5))
IMPURE = afb.Model(background=afb.Background(0.9))
DRELL_YAN = afb.CoefficientEstimator(afb.bases.DrellYan())
VARIATIONS = {"a": afb.Variation({"weights": [SHARE]})}
FILE = FIXTURES / "layouts.root"
SELECTION = afb.files.Selection(cos_theta="x")
VARIED = SELECTION.replace(variations={"a": afb.Variation({"x": "-x"})})
BACKGROUND = {"top": afb.files.Sample(FILE)}
COS = (4, -1, 1, "cos_theta")


def empty(*axes):
    return hist.Hist(*(hist.axis.Regular(*bins, name=name) for *bins, name in axes))


def moments(model=None, simulation=SIMULATION, **options):
    return afb.MomentsEstimator(model, simulation=simulation, **options)


def polar(simulation=SIMULATION, **options):
    if simulation is SIMULATION:
        simulation = afb.Simulation(Y, Y, generated={"A_FB": 0.1}, by=Y)
    return afb.CoefficientEstimator(afb.bases.Polar(), simulation=simulation, **options)


def on_all_routes(call):
    estimators = [moments, lambda: moments(simulation=None), polar, lambda: polar(None)]
    return [lambda make=make: call(make()) for make in estimators]


#: By the row's first cell: what the message says, and the calls.
def without_events():
    import zfit

    loss = zfit.loss.SimpleLoss(lambda p: p[0] ** 2, [zfit.Parameter("a", 1.0)], errordef=1)
    afb.fit.MomentsMinimizer(fallback=False).minimize(loss)


ROWS = {
    "a declared efficiency": (
        "holds the efficiency",
        [
            lambda: moments(afb.Model(efficiency=lambda x, c: 1 + 0 * x)),
            lambda: polar(efficiency=lambda x: 1 + 0 * x),
        ],
    ),
    "a `Background`": ("through weights", [lambda: moments(IMPURE)]),
    "a likelihood, `corrected` or the paper's analytic error": (
        "simulation",
        [
            lambda: moments(method="exact"),
            lambda: moments(method="corrected"),
            lambda: moments(errors="analytic"),
            lambda: polar(method="exact"),
        ],
    ),
    "counting or the angular weights": (
        "simulation",
        [
            lambda: afb.CountingEstimator(simulation=SIMULATION),
            lambda: afb.AngularWeightEstimator(simulation=SIMULATION),
        ],
    ),
    "a histogram with a charge axis": (
        "a charge must not be projected out",
        [lambda: DRELL_YAN.estimate(empty(COS, (4, -np.pi, np.pi, "phi"), (2, -2, 2, "charge")))],
    ),
    "an azimuth from 0 to 2π with no edge at π": (
        "put edges at 0, π and 2π",
        [lambda: DRELL_YAN.estimate(empty(COS, (7, 0, 2 * np.pi, "phi")))],
    ),
    "an A0 for each event": ("holds the A0", [lambda: moments().estimate(Y, a0=0.1)]),
    "a one-sided acceptance with `charge`": (
        "one-sided cut",
        [lambda: moments(ONE_SIDED).estimate(Y, np.sign(SHARE - 0.5))],
    ),
    "a dilution for only one of the data and the simulation": (
        "dilution is given for the",
        [
            lambda: moments().estimate(Y, dilution=SHARE),
            lambda: moments(simulation=DILUTED).estimate(Y),
            lambda: moments(simulation=DILUTED).estimate(HISTOGRAM),
        ],
    ),
    "a summary": (
        "summary cannot hold",
        [lambda: moments().summarize(Y), lambda: polar().summarize(Y)],
    ),
    "a forecast or a toy study": (
        "[Ss]imulation",
        [
            lambda: polar().forecast({}, 100),
            lambda: afb.toys.study([moments()], 0.1, 100, 2),
            lambda: afb.toys.study([polar()], {"A_FB": 0.1}, 100, 2),
        ],
    ),
    "more than 1000 unknowns in a scan": (
        "past the limit",
        [
            lambda: moments().estimate_binned(Y, by=Y, axes=np.linspace(-1, 1, 502)),
            lambda: polar().estimate_binned(Y, by=Y, axes=np.linspace(-1, 1, 335)),
        ],
    ),
    "a dilution for each event": (
        "dilution",
        [lambda: polar(DILUTED), lambda: polar(None).estimate(Y, dilution=SHARE)],
    ),
    "separate histograms of the angles": (
        "one histogram",
        [lambda: DRELL_YAN.estimate(HISTOGRAM, HISTOGRAM)],
    ),
    "bins too wide to tell the terms apart": (
        "not independent in the bins",
        [lambda: polar().estimate(HISTOGRAM[::5j]), lambda: polar(None).estimate(HISTOGRAM[::5j])],
    ),
    "weights, a dilution or an A0 beside a histogram": (
        "no single events",
        [
            *on_all_routes(lambda estimator: estimator.estimate(HISTOGRAM, weights=SHARE)),
            lambda: moments(simulation=None).estimate(HISTOGRAM, dilution=0.5),
            lambda: moments(simulation=None).estimate(HISTOGRAM, a0=0.5),
        ],
    ),
    "variations of a histogram": (
        "no single events to vary",
        on_all_routes(lambda estimator: estimator.estimate(HISTOGRAM, variations=VARIATIONS)),
    ),
    "`subtract`": (
        "subtract|backgrounds",
        [
            lambda: afb.files.estimate(f"{FILE}:h", subtract=BACKGROUND),
            lambda: afb.files.estimate(
                FILE, SELECTION, afb.LikelihoodEstimator(), subtract=BACKGROUND
            ),
            lambda: afb.files.summarize(FILE, SELECTION, subtract=BACKGROUND),
        ],
    ),
    "variations": (
        "variations",
        [
            lambda: afb.LikelihoodEstimator().estimate(Y, variations=VARIATIONS),
            lambda: moments(simulation=None).summarize(Y, variations=VARIATIONS),
            lambda: afb.files.summarize(FILE, VARIED),
            lambda: afb.files.estimate(FILE, VARIED, afb.LikelihoodEstimator()),
            lambda: polar(None).summarize(Y, variations=VARIATIONS),
            lambda: afb.estimate_jointly(Y, signal_probability=SHARE, variations=VARIATIONS),
        ],
    ),
    "a histogram": (
        "histogram",
        [
            lambda: afb.LikelihoodEstimator().estimate(HISTOGRAM),
            lambda: afb.estimate_jointly(HISTOGRAM, signal_probability=SHARE),
        ],
    ),
    "a loss with no events, such as a χ²": ("no moments", [without_events]),
    "an uneven model or a `Background`": (
        "model that is even",
        [
            lambda: afb.estimate_jointly(Y, signal_probability=SHARE, model=ONE_SIDED),
            lambda: afb.estimate_jointly(Y, signal_probability=SHARE, model=IMPURE),
        ],
    ),
}
LINES = (ROOT / "docs" / "refusals.md").read_text(encoding="utf-8").splitlines()
TABLE = [line.split(" | ")[0].removeprefix("| ") for line in LINES if line.startswith("| ")][2:]


@pytest.mark.parametrize("row", dict.fromkeys([*TABLE, *ROWS]))
def test_the_table(row):
    assert row in TABLE
    message, calls = ROWS[row]
    for call in calls:
        with pytest.raises((ValueError, TypeError), match=message):
            call()
