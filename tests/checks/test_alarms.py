"""The same fault is flagged whatever ran, and what does no harm is not."""

import warnings

import hist
import numpy as np
import pandas as pd
import pytest
from reference import SIGMAS, assert_standard_normal, h, produce, pull, signed
from scipy import stats

import zfit_afb as afb

pytestmark = pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
POLAR = afb.bases.Polar()
KINDS = ["asymmetry", "coefficients"]


def estimator_for(kind, simulation=None):
    if kind == "asymmetry":
        return afb.MomentsEstimator(simulation=simulation)
    return afb.CoefficientEstimator(POLAR, simulation=simulation)


def a_fb(result):
    return result if isinstance(result, afb.Result | afb.BinnedResult) else result["A_FB"]


def losing_one_charge_at_one_end(rng, size, loss):
    x, c = produce(rng, 0.1, size)
    return x, c, ~((c > 0) & (x > 0) & (rng.random(size) < loss))


@pytest.mark.parametrize("form", ["events", "scan", "histogram"])
@pytest.mark.parametrize("simulated", [False, True])
def test_one_charge_that_is_lost_at_one_end_is_flagged(rng, form, simulated):
    x, c, kept = losing_one_charge_at_one_end(rng, 200_000, 0.08)
    x, c, true = x[kept], c[kept], signed(rng, 0.1, 400_000)
    simulation = afb.Simulation(true, true, generated=0.1, by=np.arange(len(true)) % 10)
    estimator = estimator_for("asymmetry", simulation if simulated else None)
    if form == "scan":
        result = afb.combine(
            estimator.estimate_binned(x, c, by=np.arange(len(x)) % 10, axes=range(11))
        )
    elif form == "histogram":
        axes = hist.axis.Regular(20, -1, 1), hist.axis.IntCategory([-1, 1], name="charge")
        result = estimator.estimate(hist.Hist(*axes).fill(x, c.astype(int)))
    else:
        result = estimator.estimate(x, c)
    assert result.flags == ("model_mismatch",)
    assert pull(result, 0.1) < -SIGMAS


def test_such_a_loss_is_no_fault_if_the_simulation_has_it(rng):
    x, c, kept = losing_one_charge_at_one_end(rng, 400_000, 0.2)
    simulation = afb.Simulation(x * c, x * c, selected=kept)
    x, c, kept = losing_one_charge_at_one_end(rng, 200_000, 0.2)
    result = estimator_for("asymmetry", simulation).estimate(x[kept], c[kept])
    assert result.valid
    assert abs(pull(result, 0.1)) < SIGMAS


def test_an_excess_of_a_charge_and_of_an_end_is_no_fault_if_the_simulation_has_it(rng):
    def events(size):
        x, c = produce(rng, 0.1, size)
        return x, c, (x < 0.5) & ((c > 0) | (rng.random(size) < 0.5))

    x, c, kept = events(400_000)
    estimator = estimator_for("asymmetry", afb.Simulation(x * c, x * c, selected=kept))
    x, c, kept = events(200_000)
    result = estimator.estimate(x[kept], c[kept])
    assert result.valid
    assert abs(pull(result, 0.1)) < SIGMAS


def test_a_small_tilt_in_the_simulation_excuses_no_such_loss(rng):
    true = signed(rng, 0.1, 1_000_000)
    simulation = afb.Simulation(true, true, generated=0.1, scale_factors=1 + 0.02 * true)
    x, c, kept = losing_one_charge_at_one_end(rng, 100_000, 0.13)
    kept &= rng.random(len(x)) < 0.9 * (1 + 0.02 * x * c)
    result = estimator_for("asymmetry", simulation).estimate(x[kept], c[kept])
    assert result.flags == ("model_mismatch",)


def migrating(rng, size, slope, resolution=1.0, offset=0.0):
    """Return the cosine, and the measured and the true mass. The spectrum falls from 0 to 6."""
    true_mass = 6 * rng.beta(1, 3, size)
    y = signed(rng, offset + slope * true_mass, size)
    return y, rng.normal(true_mass, resolution), true_mass


@pytest.mark.parametrize("kind", [*KINDS, "numba"])
@pytest.mark.parametrize(
    ("slope", "resolution", "flagged"), [(0.1, 1.0, True), (0.0, 0.3, False), (0.1, 0.01, False)]
)
def test_a_lone_bin_is_flagged_if_migration_can_bias_it(rng, kind, slope, resolution, flagged):
    z, mass, true_mass = migrating(rng, 200_000, 0.0, resolution)
    simulation = afb.Simulation(z, z, selected=abs(z) < 0.95, by=mass, true_by=true_mass)
    estimator = estimator_for(kind, simulation)
    if kind == "numba":
        estimator = afb.MomentsEstimator(simulation=simulation, backend="numba")
    y, mass, true_mass = migrating(rng, 200_000, slope, resolution)
    (result,) = a_fb(
        estimator.estimate_binned(y[abs(y) < 0.95], by=mass[abs(y) < 0.95], axes=[2, 6])
    )
    assert result.flags == ("needs_smooth",) * flagged
    assert (abs(pull(result, slope * true_mass[true_mass > 2].mean())) > SIGMAS) == flagged


def test_much_migration_is_flagged_even_if_the_bin_agrees_with_the_simulation(rng):
    z, mass, true_mass = migrating(rng, 200_000, 0.0)
    simulation = afb.Simulation(z, z, generated=0, by=mass, true_by=true_mass)
    centre = true_mass[(mass > 2) & (mass < 4)].mean()
    y, mass, true_mass = migrating(rng, 200_000, 0.15, offset=-0.15 * centre)
    (result,) = estimator_for("asymmetry", simulation).estimate_binned(y, by=mass, axes=[2, 4])
    assert abs(pull(result, 0)) < SIGMAS
    assert pull(result, 0.15 * (true_mass[abs(true_mass - 3) < 1].mean() - centre)) < -SIGMAS
    assert result.flags == ("needs_smooth",)


def test_so_is_a_scan_with_one_bin_on_its_second_axis(rng):
    z, mass, true_mass = migrating(rng, 200_000, 0.0)
    other = np.arange(len(z)) % 2
    simulation = afb.Simulation(
        z, z, generated=0, by=(other, mass), true_by=(other, true_mass), smooth=True
    )
    y, mass, _ = migrating(rng, len(z), 0.1)
    scan = estimator_for("asymmetry", simulation).estimate_binned(
        y, by=(other, mass), axes=[[0, 1, 2], [2, 6]]
    )
    assert [each.flags for each in scan] == [("needs_smooth",)] * 2


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("measured", [False, True])
def test_the_events_from_a_vetoed_bin_are_allowed_for(rng, kind, measured):
    """They have a wrong sign more often than others, which only the simulation can know."""

    def events(asymmetry):
        true_mass = rng.uniform(0, 3, 600_000)
        z, mass = signed(rng, asymmetry, 600_000), rng.normal(true_mass, 0.3)
        wrong = (abs(true_mass - 1.5) < 0.5) & (rng.random(600_000) < 0.4)
        return np.where(wrong, -z, z), z, mass, true_mass, abs(mass - 1.5) > 0.5

    y, z, mass, true_mass, kept = events(0.1)
    generated = None if measured else {"A_FB": 0.1}
    own = {"tilt": afb.Variation({"scale_factors": [1 + 0.01 * y]})}
    options = {"selected": kept, "by": mass, "true_by": true_mass, "generated": generated}
    estimator = estimator_for(kind, afb.Simulation(y, z, variations=own, **options))
    tilted = estimator_for(kind, afb.Simulation(y, z, scale_factors=1 + 0.01 * y, **options))
    y, _, mass, _, kept = events(0.5)
    scan, rerun = (
        a_fb(each.estimate_binned(y[kept], by=mass[kept], axes=range(4)))
        for each in (estimator, tilted)
    )
    assert [each.flags for each in scan] == [(), ("no_estimate",), ()]
    assert (abs(rerun.values() - scan.values())[::2] > 0.002).all()
    assert scan.shifts("tilt")["shift"].iloc[0, 0] == pytest.approx(
        rerun[0].value - scan[0].value, 0.03
    )
    errors = np.sqrt(scan.covariance(["statistical", "simulation"]).diagonal())
    assert (abs(scan.values() - 0.5) < SIGMAS * errors)[::2].all()


PEAKS = {
    "logarithm": (lambda x: -np.log(abs(x)) / 2, lambda u, v: u * v),
    "root": (lambda x: abs(x) ** -0.5 / 4, lambda u, v: u * u),
}


@pytest.mark.parametrize("method", ["plain", "optimal"])
@pytest.mark.parametrize("centre", [0.0, 0.37])
@pytest.mark.parametrize(("even", "draw"), PEAKS.values(), ids=PEAKS)
def test_a_density_with_an_integrable_peak_passes_its_own_test(rng, even, draw, centre, method):
    size = draw(*rng.random((2, 1_000_000)))
    x = np.where(2 * rng.random(len(size)) < 1 + 0.3 * size, size, -size)

    def f(angle):
        return even(np.maximum(abs(angle - centre), 1e-14))

    basis = afb.bases.Custom(f, {"C": lambda a: (a - centre) * f(a)}, [(centre - 1, centre + 1)])
    result = afb.CoefficientEstimator(basis, method=method).estimate(x + centre)
    # The plain moments integrate f², which has no limit for a root.
    diverges = method == "plain" and bool(even(1e-12) > 100)
    assert result.flags == ("rough_efficiency",) * diverges
    assert diverges or abs(pull(result["C"], 0.3)) < SIGMAS


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*KINDS, "formula"])
@pytest.mark.parametrize(("step", "flagged"), [(0.1, False), (0.4, True)])
def test_a_misfit_is_flagged_unless_a_variation_covers_it(rng, kind, step, flagged):
    true, y = signed(rng, 0.1, 1_000_000), signed(rng, 0.1, 1_000_000)
    y = y[rng.random(len(y)) < 1 - step * (y > 0.7)]

    def measure(size):
        if kind == "formula":
            own = {"endcap": afb.Variation({"weights": [1 + size * (y > 0.7)]})}
            return afb.MomentsEstimator().estimate(y, variations=own)
        own = {"endcap": afb.Variation({"scale_factors": [1 - size * (true > 0.7)]})}
        simulation = afb.Simulation(true, true, generated={"A_FB": 0.1}, variations=own)
        return estimator_for(kind, simulation).estimate(y)

    assert measure(0.001).flags == ("model_mismatch",)
    result = measure(0.1)
    assert result.flags == ("model_mismatch",) * flagged
    assert (abs(pull(a_fb(result), 0.1)) > 2) == flagged


@pytest.mark.parametrize("kind", [*KINDS, "formula", "formula of a basis"])
def test_a_variation_of_another_shape_covers_a_misfit_only_if_it_dwarfs_it(rng, kind):
    true, y = signed(rng, 0.1, 200_000), signed(rng, 0.1, 200_000)
    y = y[abs(y - 0.8) > 0.04]

    def measure(size):
        # This one looks like an asymmetry, so no check sees it.
        if kind in KINDS:
            own = {"tilt": afb.Variation({"scale_factors": [1 + 0.02 * h(true)]}, scale=size)}
            simulation = afb.Simulation(true, true, generated={"A_FB": 0.1}, variations=own)
            return a_fb(estimator_for(kind, simulation).estimate(y))
        own = {"tilt": afb.Variation({"weights": [1 + 0.02 * h(y)]}, scale=size)}
        estimator = estimator_for("asymmetry" if kind == "formula" else "coefficients")
        return a_fb(estimator.estimate(y, variations=own))

    assert measure(2).flags == ("model_mismatch",)
    assert measure(200).valid


def test_a_variation_of_all_bins_explains_no_misfit_of_one(rng):
    y, by = signed(rng, 0.1, 900_000), np.arange(900_000) % 3
    kept = rng.random(len(y)) < 1 - 0.2 * (y > 0.7) * (by == 1)
    y, by = y[kept], by[kept]

    def flags(reached):
        own = {"endcap": afb.Variation({"weights": [1 + 0.2 * (y > 0.7) * reached]})}
        scan = afb.MomentsEstimator().estimate_binned(y, by=by, axes=range(4), variations=own)
        return scan[1].flags

    assert (flags(True), flags(by == 1)) == (("model_mismatch",), ())


def test_a_misfit_is_flagged_again_where_the_variation_cancels(rng):
    y, by = signed(rng, 0.1, 400_000), np.arange(400_000) % 2
    y, by = y[(by == 0) | (y < 0.96)], by[(by == 0) | (y < 0.96)]
    own = {"tilt": afb.Variation({"weights": [1 + 0.02 * h(y)]}, scale=15)}
    scan = afb.MomentsEstimator().estimate_binned(y, by=by, axes=[0, 1, 2], variations=own)
    derived = scan.derive({"sum": np.sum, "rise": lambda a: a[1] - a[0]})
    assert scan[1].valid
    assert (derived["sum"].flags, derived["rise"].flags) == ((), ("model_mismatch",))
    assert pull(derived["rise"], 0) < -SIGMAS


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("bins", [1, 8])
def test_a_variation_explains_a_misfit_in_files_with_a_background(rng, tmp_path, kind, bins):
    """The data are off by half of the member, and the other way."""

    def write(name, y):
        table = {"y": y, "m": np.arange(len(y)) % bins, "sf": 1.0, "ok": abs(y) < 0.95}
        pd.DataFrame(table).to_parquet(tmp_path / name)
        return tmp_path / name

    y = signed(rng, 0.1, 300_000)
    data = write(
        "data", np.append(y[rng.random(len(y)) < 1 - 0.2 * (y > 0.7)], signed(rng, 0, 5000))
    )
    subtract = {"top": afb.files.Sample(write("top", signed(rng, 0, 20_000)), expected=5000)}
    selection = afb.files.Selection(cos_theta="y", where="ok", by="m")
    path = write("simulated", signed(rng, 0.1, 600_000))

    def flags(variations):
        own = selection.replace(scale_factors="sf", variations=variations)
        estimator = estimator_for(kind, afb.files.simulation(path, own, true="y"))
        scan = afb.files.estimate(
            data, selection, estimator, axes=range(bins + 1), subtract=subtract
        )
        return {each.flags for each in scan}

    assert ("model_mismatch",) in flags(None)
    assert flags({"endcap": afb.Variation({"sf": ["1 + 0.4 * (y > 0.7)"]})}) == {()}


def test_a_covered_misfit_draws_no_warning_from_the_test_of_a_file(rng, tmp_path):
    y = signed(rng, 0.1, 400_000)
    pd.DataFrame({"y": y[rng.random(len(y)) < 1 - 0.15 * (y > 0.7)], "w": 1.0}).to_parquet(
        tmp_path / "a"
    )
    own = {"endcap": afb.Variation({"w": ["1 + 0.15 * (y > 0.7)"]})}
    selection = afb.files.Selection(cos_theta="y", weights="w", variations=own)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = afb.files.estimate(tmp_path / "a", selection, goodness_of_fit=True)
    assert result.goodness_of_fit.p_value < 1e-3


@pytest.mark.parametrize("coding", [(-1, 1), (0, 1)])
def test_charges_in_place_of_cosines_draw_a_warning(rng, tmp_path, coding):
    charges, true = rng.choice(coding, 2000), signed(rng, 0.1, 5000)
    pd.DataFrame({"q": charges}).to_parquet(tmp_path / "a")
    simulation = afb.Simulation(true, true, generated=0.1)
    for measure in (
        lambda: afb.MomentsEstimator().estimate(charges, dilution=rng.random(2000)),
        lambda: afb.CountingEstimator().estimate_binned(charges, by=true[:2000], axes=[-1, 0, 1]),
        lambda: afb.MomentsEstimator(simulation=simulation).estimate(charges),
        lambda: afb.CoefficientEstimator(POLAR).estimate(charges),
        lambda: afb.MomentsEstimator().summarize(charges),
        lambda: afb.estimate_jointly(charges, signal_probability=rng.random(2000)),
        lambda: afb.files.estimate(tmp_path / "a", afb.files.Selection(cos_theta="q")),
    ):
        with pytest.warns(afb.AsymmetryWarning, match="in place of the cosines"):
            measure()


@pytest.mark.parametrize("size", [7, 8, 9, 10])
def test_small_sample_counts_the_effective_events_of_the_manual(rng, size):
    """Beside a simulation it takes eight. Unequal sensitivities make no difference."""
    true, y = signed(rng, 0.1, 5000), np.resize([0.9, -0.2, -0.8, 0.3], size)
    estimator = estimator_for("asymmetry", afb.Simulation(true, true, generated=0.1))
    for weights in (np.ones(size), np.resize([1.0, 2.0], size)):
        few = weights.sum() ** 2 / (weights @ weights) < 8
        assert ("small_sample" in estimator.estimate(y, weights=weights).flags) == few


@pytest.mark.parametrize(("size", "flagged"), [(24, True), (26, False)])
def test_few_events_counts_them_too_unless_most_have_no_sensitivity(size, flagged):
    y = np.array([-0.3, *np.resize([0.95, 0.9, 0.8, 0.7], size - 1)])
    result = afb.MomentsEstimator().estimate(y)
    scores = h(y)
    assert np.linalg.norm(scores - result.value * scores**2) < 0.6 * np.linalg.norm(scores)
    assert result.flags == ("few_events",) * flagged
    dilution = np.append(np.ones(8), np.full(1000, 1e-4))
    diluted = afb.MomentsEstimator().estimate(np.resize(y, 1008), dilution=dilution)
    assert diluted.flags == ("few_events",)


@pytest.mark.parametrize("width", [3e-4, 1e-3, 3e-3, 0.01, 0.03])
@pytest.mark.parametrize("shape", [stats.norm, stats.cauchy])
def test_a_narrow_resonance_is_integrated_whole(shape, width):
    """Events at the quantiles of the density have no noise, but for their spacing."""
    peak, steps = shape(0.3, width), (np.arange(20_000) + 0.5) / 20_000
    low, high = peak.cdf([-1, 1])
    x = np.append(2 * steps - 1, peak.ppf(low + (high - low) * steps))
    terms = {"share": lambda c: peak.pdf(c) / (high - low) - 0.5}
    basis = afb.bases.Custom(lambda c: 0.5 + 0 * c, terms, [(-1, 1)])
    result = afb.CoefficientEstimator(basis).estimate(x)["share"]
    assert result.valid
    assert result.value == pytest.approx(0.5, abs=0.05 * result.error)


@pytest.mark.parametrize("power", [0.3, 0.5])
def test_a_term_that_is_infinite_at_an_end(rng, power):
    def peak(c):
        return (1 - power) / 2 * ((1 - c) / 2) ** -power - 0.5

    basis = afb.bases.Custom(lambda c: 0.5 + 0 * c, {"a": lambda c: c, "peak": peak}, [(-1, 1)])
    estimator = afb.CoefficientEstimator(basis)
    pulls = []
    for _ in range(30):
        peaked = 1 - 2 * rng.uniform(1e-7, 1, 5000) ** (1 / (1 - power))
        result = estimator.estimate(
            np.where(rng.random(5000) < 0.25, peaked, rng.uniform(-1, 1, 5000))
        )
        assert result.valid
        pulls.append(pull(result["peak"], 0.25))
    assert_standard_normal(pulls)
