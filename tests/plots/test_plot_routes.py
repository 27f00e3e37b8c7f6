"""`plot.distribution` on every route, for single results and for scans."""

import pickle
import shlex

import hist
import numpy as np
import pytest
from angular_cases import draw as draw_angles
from angular_cases import sculpted
from matplotlib.figure import Figure
from reference import SIGMAS, produce
from route_cases import GENERATED, Route, detected, simulation
from scipy import stats

import zfit_afb as afb

allow_flags = pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
MASS = hist.axis.Regular(3, 0, 3, name="mass")


def draw(*data, **options):
    return afb.plot.distribution(*data, **options, ax=Figure().subplots())


def pulls(artists):
    return {k: v.get_data().values for k, v in artists.items() if k.startswith("pulls")}


def assert_describes(artists, panels=1):
    found = pulls(artists)
    assert len(found) == panels
    for each in found.values():
        assert stats.chi2.sf(each @ each, len(each) - 1) > stats.norm.sf(SIGMAS)


def three_bins(rng, n=20_000):
    y = np.hstack([detected(rng, n, asymmetry)[1] for asymmetry in (-0.4, 0.1, 0.5)])
    return y, np.repeat([0.5, 1.5, 2.5], n)


@pytest.mark.slow
@allow_flags
def test_the_curve_describes_good_events_and_shows_a_fault(route, rng):
    _, y, _ = detected(rng, 100_000, 0.4)
    weights = rng.uniform(0.5, 1.5, len(y))
    options = {"result": route.measure(y, weights=weights), "model": route.estimator}
    assert_describes(draw(y, weights=weights, **options))
    faulty = y[(y < 0.5) | (y > 0.55)]
    artists = draw(faulty, result=route.measure(faulty), model=route.estimator)
    assert pulls(artists)["pulls"].argmin() == 15
    assert "model_mismatch" in artists["model"].get_label()


@pytest.mark.slow
def test_a_scan_has_a_panel_for_each_bin(route, rng):
    y, mass = three_bins(rng)
    scan = route.measure(y, by=mass, axes=MASS)
    options = {"model": route.estimator}
    events = draw(y, by=mass, result=scan, **options)
    assert_describes(events, panels=3)
    assert "1 ≤ mass < 2" in events["model: 1 to 2"].axes.get_title(loc="right")
    histogram = hist.Hist(hist.axis.Regular(20, -1, 1), MASS).fill(y, mass)
    last = pulls(events)["pulls: 2 to 3"]
    assert pulls(draw(histogram, result=scan[1:], **options))["pulls: 2 to 3"] == pytest.approx(
        last
    )
    one_bin = pickle.loads(pickle.dumps(scan[2]))
    assert pulls(draw(y[mass > 2], result=one_bin, **options))["pulls"] == pytest.approx(last)


def test_one_bin_of_a_scan_has_what_migrates_into_it(rng):
    def collide(n, asymmetries):
        true = np.hstack([np.multiply(*produce(rng, a, n)) for a in asymmetries])
        true_mass = np.repeat([0.5, 1.5], n)
        return true, true_mass, np.where(rng.random(2 * n) < 0.3, 2 - true_mass, true_mass)

    true, true_mass, mass = collide(100_000, (0, 0))
    simulated = afb.Simulation(true, true, by=mass, true_by=true_mass, generated=0.0)
    estimator = afb.MomentsEstimator(simulation=simulated)
    y, _, mass = collide(50_000, (-0.5, 0.5))
    scan = estimator.estimate_binned(y, by=mass, axes=[0, 1, 2])
    assert_describes(draw(y[mass > 1], result=scan[1], model=estimator))


@pytest.mark.slow
@allow_flags
@pytest.mark.parametrize("name", ["simulated asymmetry", "simulated coefficients"])
def test_the_pulls_have_the_statistics_of_a_small_simulation(rng, name):
    found = []
    for _ in range(8):
        route = Route(name, simulation(rng, 3000))
        _, y, _ = detected(rng, 30_000, 0.1)
        artists = draw(y, result=route.measure(y), model=route.estimator, bins=40)
        found += list(pulls(artists)["pulls"])
    assert "band" in artists
    assert np.std(found) == pytest.approx(1, abs=SIGMAS / np.sqrt(2 * len(found)))


@pytest.mark.slow
def test_a_dilution_and_an_a0_for_each_event_enter_the_curve(rng):
    y = np.hstack([np.multiply(*produce(rng, 0.5, 50_000, a0)) for a0 in (0.2, 1.0)])
    columns = {"a0": np.repeat([0.2, 1.0], 50_000), "dilution": rng.uniform(0.1, 0.7, len(y))}
    y = np.where(2 * rng.random(len(y)) < 1 + columns["dilution"], y, -y)
    result = afb.MomentsEstimator(afb.Model(acceptance=(-0.8, 0.8))).estimate(y, **columns)
    assert_describes(draw(y, result=result, **columns))


@pytest.mark.slow
def test_three_angles_in_a_scan_beside_a_simulation(rng):
    flat = rng.uniform(-1, 1, (3, 100_000)) * [[1], [1], [np.pi]]
    flat = tuple(flat[:, rng.random(100_000) < sculpted(*flat)])
    simulated = afb.Simulation(flat, flat, generated="flat", by=rng.uniform(0, 2, len(flat[0])))
    estimator = afb.CoefficientEstimator(afb.bases.KStarLL(), simulation=simulated)
    angles = tuple(draw_angles("KStarLL", rng, 20_000, efficiency=sculpted))
    q2 = rng.uniform(0, 2, 20_000)
    scan = estimator.estimate_binned(*angles, by=q2, axes=[0, 1, 2])
    artists = draw(angles, by=q2, result=scan, model=estimator)
    assert_describes(artists, panels=6)
    assert "pulls: 1 to 2, phi" in artists


@pytest.mark.slow
@allow_flags
def test_a_bin_with_no_estimate_has_no_panel_and_mistakes_are_named(rng):
    route = Route("simulated asymmetry")
    y, mass = three_bins(rng, 500)
    scan = route.measure(y[500:], by=mass[500:], axes=MASS)
    options = {"model": route.estimator}
    assert len(pulls(draw(y[500:], by=mass[500:], result=scan, **options))) == 2
    with pytest.raises(TypeError, match="by="):
        draw(y, result=scan, **options)
    with pytest.raises(ValueError, match="the events of that bin"):
        draw(y, by=mass, result=scan[1], **options)
    with pytest.raises(ValueError, match="combined"):
        draw(y, result=afb.combine(scan), **options)
    other = hist.Hist(hist.axis.Regular(4, -1, 1), hist.axis.Regular(2, 0, 3, name="mass"))
    with pytest.raises(ValueError, match="bins of this scan"):
        draw(other, result=scan, **options)
    by = np.arange(len(y)) % 101
    with pytest.raises(ValueError, match="101 panels"):
        draw(y, by=by, result=afb.MomentsEstimator().estimate_binned(y, by=by, axes=range(102)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", ["estimate --cos-theta y", "coefficients --basis polar --angles y"]
)
def test_the_command_line_draws_a_scan_beside_its_simulation(
    cli, rng, tmp_path, monkeypatch, command
):
    from zfit_afb._cli import pictures

    monkeypatch.chdir(tmp_path)
    np.savetxt("data.csv", np.transpose(three_bins(rng, 3000)), header="y m")
    true, y, _ = detected(rng, 20_000, GENERATED["A_FB"])
    np.savetxt("sim.csv", np.c_[y, true, rng.uniform(0, 3, len(y))], header="y z m")
    line = f"{command} data.csv --by m --edges 0,1,2,3 --simulation sim.csv --true z"
    line += " --generated A_FB=-0.15" + (",A0=0.3" if "polar" in command else "")
    drawn, original = {}, pictures.draw_files
    monkeypatch.setattr(pictures, "draw_files", lambda *given: drawn.update(original(*given)))
    assert cli(*shlex.split(line), "--distribution", "angles.png")[0] == 0
    assert_describes(drawn, panels=3)
    assert (tmp_path / "angles.png").stat().st_size > 5000
