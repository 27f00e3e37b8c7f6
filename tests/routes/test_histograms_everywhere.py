"""A histogram is data on every route, with no bias from wide or uneven bins."""

import json
import shlex

import hist
import numpy as np
import pytest
import uproot
from angular_cases import CASES, draw, polar, sculpted
from reference import SIGMAS, assert_standard_normal, produce, pull
from route_cases import GENERATED, ROUTES, Route, detected, efficiency, simulation
from scipy import integrate, optimize, stats

import zfit_afb as afb

allow_flags = pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
UNEVEN = hist.axis.Variable([-1, -0.8, -0.1, 0.3, 0.45, 1], name="y")
MASS = hist.axis.Regular(3, 0, 3, name="mass")


def filled(axes, *columns, weight=None):
    return hist.Hist(*axes, storage="weight").fill(*columns, weight=weight)


@pytest.mark.slow
def test_wide_and_uneven_bins_cause_no_bias(route, rng):
    _, y, _ = detected(rng, 1_000_000, 0.4)
    result = route.estimator.estimate(filled([UNEVEN], y))
    assert result.valid
    assert result.n_events == len(y)
    assert abs(pull(route.asymmetry(result), 0.4)) < SIGMAS
    assert route.asymmetry(result).error < 0.0025


@pytest.mark.slow
@allow_flags
def test_pulls_and_p_values_with_weights(route, rng):
    pulls, p_values = [], []
    for _ in range(200):
        own = Route(route.name, simulation(rng, 4000))
        _, y, _ = detected(rng, 2000, 0.3)
        # For one asymmetry, only edges that mirror give a p-value.
        axis = hist.axis.Variable([-1, -0.8, -0.45, 0, 0.3, 0.45, 0.8, 1])
        histogram = filled([axis], y, weight=rng.exponential(1, len(y)))
        result = own.estimator.estimate(histogram)
        assert "model_mismatch" not in result.flags
        pulls.append(pull(own.asymmetry(result), 0.3))
        p_values.append(own.p_value(result, histogram))
    assert_standard_normal(np.array(pulls))
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3


def test_fine_bins_give_the_result_of_the_events_in_a_scan(route, rng):
    _, y, _ = detected(rng, 30_000, 0.3)
    mass = rng.uniform(-0.2, 3, len(y))
    histogram = filled([hist.axis.Regular(400, -1, 1), MASS], y, mass)
    found = route.asymmetry(route.estimator.estimate_binned(histogram, by="mass"))
    expected = route.asymmetry(route.measure(y, by=mass, axes=MASS))
    assert found.values() == pytest.approx(expected.values(), abs=0.05 * expected.errors().min())
    assert found.covariance() == pytest.approx(expected.covariance(), rel=0.01, abs=1e-7)
    assert (found.counts().tolist(), found.n_outside) == (expected.counts().tolist(), sum(mass < 0))


@allow_flags
@pytest.mark.parametrize("axis", [UNEVEN, hist.axis.Regular(10, -1, 1)], ids=["uneven", "even"])
def test_a_fault_is_flagged(route, rng, axis):
    _, y, _ = detected(rng, 50_000, 0.2)
    histogram = filled([axis], y[(y < 0.5) | (y > 0.7)])
    assert "model_mismatch" in route.estimator.estimate(histogram).flags


def test_a_narrow_axis_is_an_acceptance(route, rng):
    _, y, _ = detected(rng, 300_000, 0.4)
    result = route.estimator.estimate(filled([hist.axis.Regular(5, -0.9, 0.5)], y))
    assert route.asymmetry(result).n_outside == np.sum((y < -0.9) | (y >= 0.5))
    assert abs(pull(route.asymmetry(result), 0.4)) < SIGMAS


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "simulated"),
    [("plain", False), ("optimal", False), ("exact", False), ("optimal", True)],
)
@pytest.mark.parametrize("name", ["DrellYan", "KStarLL"])
def test_several_angles(rng, name, simulated, method):
    basis, truth = getattr(afb.bases, name)(), CASES[name][2]
    detector = {"efficiency": sculpted}
    if simulated:
        flat = rng.uniform(-1, 1, (len(basis.ranges), 300_000)) * np.c_[CASES[name][1]]
        flat = tuple(flat[:, rng.random(300_000) < sculpted(*flat)])
        detector = {"simulation": afb.Simulation(flat, flat, generated="flat")}
    cosines = [hist.axis.Variable([-1, -0.5, 0.1, 0.4, 1], name=n) for n in list(basis.ranges)[:-1]]
    phi = hist.axis.Regular(6, 0, 2 * np.pi, name="phi")
    *others, azimuth = draw(name, rng, 100_000, efficiency=sculpted)
    histogram = filled([phi, *cosines], azimuth % (2 * np.pi), *others)
    result = afb.CoefficientEstimator(basis, method=method, **detector).estimate(histogram)
    gaps = result.values() - [truth[each] for each in result.names]
    assert result.valid
    assert stats.chi2.sf(gaps @ np.linalg.solve(result.covariance(), gaps), len(gaps)) > 1e-4


def test_exact_is_the_maximum_of_the_binned_likelihood(rng):
    histogram = filled([UNEVEN], detected(rng, 3000, 0.3)[1])

    def loss(values):
        point = dict(zip(("A_FB", "A0"), values, strict=True))
        shares = [
            integrate.quad(lambda y: polar(point, y) * efficiency(y), *ends)[0] for ends in UNEVEN
        ]
        return -histogram.values() @ np.log(np.divide(shares, sum(shares)))

    expected = optimize.minimize(loss, [0.3, 0.3], method="Nelder-Mead", tol=1e-7).x
    estimator = afb.CoefficientEstimator(afb.bases.Polar(), method="exact", efficiency=efficiency)
    result = estimator.estimate(histogram)
    assert [result["A_FB"].value, result["A0"].value] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", ROUTES[1:])
def test_a_charge_axis_is_folded(rng, name):
    route = Route(name)
    estimator = route.estimator
    _, y, _ = detected(rng, 20_000, 0.3)
    charge = rng.choice([-1, 1], len(y))
    x = y * charge
    cosine = hist.axis.Variable([-1, -0.6, -0.2, 0.2, 0.3, 0.6, 1])
    both = filled([cosine, hist.axis.IntCategory([-1, 1], name="charge")], x, charge.astype(int))
    folded = filled([hist.axis.Variable([-1, -0.6, -0.2, 0.2, 0.6, 1])], x * charge)
    found, expected = (route.asymmetry(estimator.estimate(each)) for each in (both, folded))
    assert (found.value, found.error) == pytest.approx((expected.value, expected.error))


def test_simulated_events_on_the_top_edge_are_lost_as_the_datas_are(rng):
    def measured(true):
        return np.clip(true + rng.normal(0, 0.1, len(true)), -1, 1)

    true = np.multiply(*produce(rng, 0.0, 300_000))
    simulated = afb.Simulation(measured(true), true, generated=0.0)
    histogram = filled([UNEVEN], measured(np.multiply(*produce(rng, 0.3, 300_000))))
    result = afb.MomentsEstimator(simulation=simulated).estimate(histogram, invalid="drop")
    assert result.n_dropped > 5000
    assert abs(pull(result, 0.3)) < SIGMAS


@pytest.mark.slow
@allow_flags
@pytest.mark.parametrize("method", ["plain", "optimal"])
def test_the_errors_of_a_map_that_is_finer_than_the_bins(rng, method, tmp_path):
    axis, pulls = hist.axis.Regular(12, -1, 1), []
    for _ in range(150):
        true = 0.6 * rng.normal(1, 0.05, 12)
        table = hist.Hist(axis, storage="weight", data=np.tile([0.6, 0.03**2], (12, 1)))
        (y,) = draw("Polar", rng, 20_000, efficiency=lambda y, true=true: true[axis.index(y)])
        estimator = afb.CoefficientEstimator(afb.bases.Polar(), method=method, efficiency=table)
        result = estimator.estimate(filled([UNEVEN], y))
        pulls.append(pull(result["A0"], 0.6))
    assert result["A0"].simulation_error > 1.5 * result["A0"].statistical_error
    assert_standard_normal(np.array(pulls))
    halves = [estimator.summarize(filled([UNEVEN], y[i::2])) for i in (0, 1)]
    sum(halves).save(tmp_path / "sum.afb")
    stored = afb.load_summary(tmp_path / "sum.afb").estimate()
    assert stored.values() == pytest.approx(result.values())
    assert stored.covariance() == pytest.approx(result.covariance())
    with pytest.raises(ValueError, match="different models"):
        halves[0] + estimator.summarize(filled([axis], y))


def test_what_a_histogram_cannot_give_is_refused(rng):
    (y,) = draw("Polar", rng, 1000)
    estimator = afb.CoefficientEstimator(afb.bases.Polar())
    with pytest.raises(ValueError, match="not independent in the bins of the histogram"):
        estimator.estimate(filled([hist.axis.Regular(2, -1, 1)], y))
    with pytest.raises(ValueError, match="takes no weights"):
        estimator.estimate(filled([UNEVEN], y), weights=y)
    with pytest.raises(ValueError, match="its projections lack"):
        afb.CoefficientEstimator(afb.bases.DrellYan()).estimate(*[filled([UNEVEN], y)] * 2)
    dead = afb.CoefficientEstimator(afb.bases.Polar(), efficiency=lambda y: 1.0 * (y < 0.45))
    with pytest.raises(ValueError, match="zero efficiency"):
        dead.estimate(filled([UNEVEN], y))


@pytest.fixture
def in_files(rng, tmp_path, monkeypatch):
    """Two files with a histogram each, and one with simulated events. Gives their sum."""
    monkeypatch.chdir(tmp_path)
    parts = [
        filled([MASS, UNEVEN], rng.uniform(0, 3, 9000), detected(rng, 9000, 0.3)[1]) for _ in "ab"
    ]
    for name, part in zip("ab", parts, strict=True):
        with uproot.recreate(f"{name}.root") as file:
            file["h"] = part
    true, y, _ = detected(rng, 30_000, GENERATED["A_FB"])
    columns = {"y": y, "z": true, "m": rng.uniform(0, 3, len(y))}
    np.savetxt("sim.csv", np.transpose(list(columns.values())), header=" ".join(columns))
    return sum(parts), afb.Simulation(y, true, generated=GENERATED, by=columns["m"])


def test_from_root_files(route, in_files):
    histogram, simulated = in_files
    estimator = Route(route.name, simulated).estimator
    found = afb.files.estimate("?.root:h", afb.files.Selection(by="mass"), estimator)
    expected = estimator.estimate_binned(histogram, by="mass")
    assert found.values() == pytest.approx(expected.values())
    assert found.errors() == pytest.approx(expected.errors())


@allow_flags
def test_files_with_other_bins_are_refused_and_bad_ones_can_be_skipped(in_files):
    estimator = Route("coefficients").estimator
    selection = afb.files.Selection(by="mass")
    found = afb.files.estimate(["a.root:h", "c.root:h"], selection, estimator, skip_bad_files=True)
    assert [name for name, _ in found["A0"].skipped_files] == ["c.root:h"]
    with uproot.recreate("c.root") as file:
        file["h"] = filled([MASS, hist.axis.Regular(5, -1, 1)], [1.0], [0.5])
    with pytest.raises(ValueError, match="the same bins"):
        afb.files.estimate("?.root:h", selection, estimator)


@pytest.mark.parametrize("command", ["estimate", "coefficients --basis polar"])
def test_from_the_command_line_with_a_simulation(cli, in_files, command):
    histogram, simulated = in_files
    line = f"{command} ?.root:h --by mass --json --simulation sim.csv --true z"
    line += " --generated A_FB=-0.15" + ("" if command == "estimate" else ",A0=0.3")
    assert "needs --measured" in cli(*shlex.split(line))[2]
    code, out, complaints = cli(*shlex.split(line + " --measured y --measured-by m"))
    assert (code, complaints) == (0, "")
    if command == "estimate":
        y, z, m = np.loadtxt("sim.csv").T
        estimator = afb.MomentsEstimator(simulation=afb.Simulation(y, z, generated=-0.15, by=m))
        expected = estimator.estimate_binned(histogram, by="mass")
        values = [entry["value"] for entry in json.loads(out)["results"]]
    else:
        estimator = Route("simulated coefficients", simulated).estimator
        expected = estimator.estimate_binned(histogram, by="mass")["A_FB"]
        values = [entry["coefficients"]["A_FB"]["value"] for entry in json.loads(out)["results"]]
    assert values == pytest.approx(expected.values())
