"""`combine` cancels no error with its noise, and says when members seem to be swapped."""

import pickle

import many_years
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import SIGMAS, signed

import zfit_afb as afb

MOMENTS = afb.MomentsEstimator()
BINS = 12


def binned(rng, size):
    return {"by": rng.uniform(0, BINS, size), "axes": range(BINS + 1)}


def wrong_sign(rng, true, rate):
    return np.where(rng.random(len(true)) < rate, -true, true)


def simulation(rng, size, rate, variation=None):
    """A wrong sign is 1 + ``variation`` times as common in its one member."""
    true = signed(rng, 0.3, size)
    y = wrong_sign(rng, true, rate)
    own = variation and {"rate": afb.Variation({"scale_factors": [1 + variation * (y != true)]})}
    return afb.Simulation(y, true, generated=0.3, by=rng.uniform(0, BINS, size), variations=own)


def scan(y, bins, simulated):
    return afb.MomentsEstimator(simulation=simulated).estimate_binned(y, **bins)


@pytest.mark.parametrize("years", [2, 4])
def test_an_alternative_generator_keeps_its_error_in_the_mean(rng, years):
    def year():
        y, bins = wrong_sign(rng, signed(rng, 0.3, 60_000), 0.1), binned(rng, 60_000)
        nominal, other = (scan(y, bins, simulation(rng, 60_000, rate)) for rate in (0.1, 0.16))
        return nominal.with_variation("generator", other)

    parts = [year() for _ in range(years)]
    found = afb.combine(parts)
    shifts = found.shifts("generator")["shift"].to_numpy()
    noise = 2**0.5 * found.budget().loc["simulation"].mean() / BINS**0.5
    assert shifts.mean() == pytest.approx(0.3 * (0.8 / 0.68 - 1), abs=SIGMAS * noise * 1.2)
    assert found.values().mean() == pytest.approx(0.3, abs=SIGMAS * noise)


def scaled_by_a_member(rng):
    y = signed(rng, 0.2, 24_000)
    own = {"a": afb.Variation({"dilution": [np.full(len(y), 0.7)]})}
    return MOMENTS.estimate_binned(y, dilution=1, variations=own, **binned(rng, len(y)))


def scaled_apart(rng):
    y, bins = signed(rng, 0.2, 24_000), binned(rng, 24_000)
    other = MOMENTS.estimate_binned(y, dilution=0.7, **bins)
    return MOMENTS.estimate_binned(y, **bins).with_variation("a", other)


def scaled_by_a_large_simulation(rng):
    """The shifts have next to no error of their own, and differ as the data do."""
    return scan(signed(rng, 0.2, 3600), binned(rng, 3600), simulation(rng, 600_000, 0.2, 0.6))


def squared(rng):
    """The shift is the same in all bins, until the function makes it follow the value."""
    y = signed(rng, 0.4, 240_000)
    own = {"a": afb.Variation({"weights": [1 + 0.3 * y]})}
    found = MOMENTS.estimate_binned(y, variations=own, **binned(rng, len(y)))
    return found.derive({"x": lambda a: np.exp(a) / 100})["x"]


@pytest.mark.filterwarnings("ignore:.*small samples")
@pytest.mark.parametrize(
    "make", [scaled_by_a_member, scaled_apart, scaled_by_a_large_simulation, squared]
)
@pytest.mark.parametrize("derived", [False, True])
def test_a_shift_that_follows_the_value_has_no_say_in_the_weights(rng, make, derived):
    found = make(rng)
    if derived:
        found = found.derive({"same": lambda a: a})["same"]
    weights = np.linalg.inv(found.covariance(["statistical", "simulation"])).sum(axis=0)
    mean = afb.combine(pickle.loads(pickle.dumps(found)))
    assert mean.value == pytest.approx(np.average(found.values(), weights=weights))
    assert mean.systematic_error == pytest.approx(
        abs(np.average(found.shifts(found.budget().index[-2])["shift"].iloc[0], weights=weights))
    )


def test_a_noisy_variation_of_one_part_still_counts_in_the_agreement(rng):
    y, bins = signed(rng, 0.3, 24_000), binned(rng, 24_000)
    nominal, other = (scan(y, bins, simulation(rng, 24_000, 0.0)) for _ in range(2))
    one = nominal.with_variation("own", other)
    two = MOMENTS.estimate_binned(signed(rng, 0.3, 24_000), **binned(rng, 24_000))
    gaps = one.values() - two.values()
    chi2 = gaps @ np.linalg.solve(one.covariance() + two.covariance(), gaps)
    found = afb.combine([one, two])
    assert found.agreement.chi2 == pytest.approx(chi2)
    assert found.values() == pytest.approx(afb.combine([nominal, two]).values())


def test_the_own_error_of_a_shift_averages_only_between_different_events(rng):
    def own_error(simulations, variations=None):
        estimators = (afb.MomentsEstimator(simulation=each) for each in simulations)
        samples = (signed(rng, 0.2, 20_000) for _ in simulations)
        parts = [
            estimator.estimate(y, variations=variations and variations(y))
            for estimator, y in zip(estimators, samples, strict=True)
        ]
        name = "tilt" if variations else "rate"
        alone = np.mean([each.shifts(name)["error"].to_numpy() for each in parts])
        return afb.combine(parts).shifts(name)["error"].to_numpy().item() / alone

    def tilt(y):
        return {"tilt": afb.Variation({"weights": [1 + 0.1 * y]})}

    one = simulation(rng, 40_000, 0.1, 0.2)
    assert own_error([one] * 4) == pytest.approx(1, abs=0.03)
    assert own_error([one] * 4, tilt) == pytest.approx(0.5, abs=0.03)
    assert own_error([simulation(rng, 40_000, 0.1, 0.2) for _ in range(4)]) == pytest.approx(
        0.5, abs=0.03
    )


def tilted(rng, *tilts, axes=None, **options):
    y = signed(rng, 0.2, 6000)
    own = {"sf": afb.Variation({"weights": 1 + np.outer(y, tilts)}, **options)}
    if axes is None:
        return MOMENTS.estimate(y, variations=own)
    return MOMENTS.estimate_binned(y, by=rng.uniform(0, 3, len(y)), axes=axes, variations=own)


@pytest.mark.parametrize("axes", [None, range(4)])
def test_swapped_members_draw_a_warning(rng, axes):
    one, same, swapped = (tilted(rng, each, -each, axes=axes) for each in (0.02, 0.03, -0.02))
    afb.combine([one, same])
    with pytest.warns(afb.AsymmetryWarning, match="'sf' moves some .* opposite directions"):
        afb.combine([one, same, swapped])


def test_noise_and_the_bins_of_one_scan_may_have_opposite_shifts(rng):
    def noise():
        y = signed(rng, 0.2, 2000)
        own = {"sf": afb.Variation({"weights": [rng.uniform(0.9, 1.1, len(y))]})}
        return MOMENTS.estimate(y, variations=own)

    assert afb.combine(noise() for _ in range(40)).valid
    y, by = signed(rng, 0.2, 20_000), rng.uniform(-1, 1, 20_000)
    own = {"sf": afb.Variation({"weights": [1 + 0.1 * y * by]})}
    found = MOMENTS.estimate_binned(y, by=by, axes=[-1, 0, 1], variations=own)
    assert afb.combine(found).systematic_error < 0.2 * found[0].systematic_error


@settings(max_examples=15)
@given(st.floats(0.1, 10), st.sampled_from(["shift", "symmhessian", "pairs", "envelope"]))
def test_scale_multiplies_the_error_and_leaves_the_shifts(scale, rule):
    plain, scaled = (
        tilted(np.random.default_rng(1), 0.02, -0.01, axes=range(4), rule=rule, scale=each)
        for each in (1, scale)
    )
    assert scaled.covariance("sf") == pytest.approx(scale**2 * plain.covariance("sf"))
    assert scaled.shifts("sf").equals(plain.shifts("sf"))
    rises = [each.derive({"rise": lambda a: a[2] - 2 * a[0]})["rise"] for each in (plain, scaled)]
    assert rises[1].systematic_error == pytest.approx(scale * rises[0].systematic_error)


def test_one_name_has_one_scale_and_symmhessian_is_hessian(rng):
    one = tilted(rng, 0.02, 0.01, rule="symmhessian")
    assert one.systematic_error == pytest.approx(np.linalg.norm(one.shifts("sf")["shift"]))
    assert afb.combine([one, tilted(rng, 0.02, 0.01, rule="hessian")]).valid
    with pytest.raises(ValueError, match="'sf' must have one scale"):
        afb.combine([one, tilted(rng, 0.02, 0.01, rule="hessian", scale=2)])
    for bad in (0, -1, np.nan, "90%"):
        with pytest.raises(ValueError, match="scale must be a positive number"):
            afb.Variation({"weights": [1]}, scale=bad)


@pytest.mark.parametrize("pairs", [3, 29])
def test_up_and_down_under_the_rule_hessian_draw_a_warning(rng, pairs):
    up = rng.normal(0, 0.02, pairs)
    # The two sides of a large set differ by a fifth.
    tilts = np.transpose([up, -up * rng.normal(1, 0.2 * (pairs > 3), pairs)]).ravel()
    with pytest.warns(afb.AsymmetryWarning, match="use 'pairs'"):
        tilted(rng, *tilts, rule="hessian")
    tilted(rng, *tilts, rule="pairs")
    y = signed(rng, 0.2, 6000)
    members = [MOMENTS.estimate(y, weights=1 + each * y) for each in tilts]
    with pytest.warns(afb.AsymmetryWarning, match="use 'pairs'"):
        MOMENTS.estimate(y).with_variation("pdf", members, "hessian")


def test_symmetric_eigenvectors_draw_none(rng):
    errors = [tilted(rng, *rng.normal(0, 0.01, 100), rule="hessian").error for _ in range(20)]
    assert min(errors) > 0.03


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
@pytest.mark.parametrize(("years", "one_simulation"), [(2, False), (4, True)])
def test_years_with_a_generator_a_mass_scale_and_a_background(rng, tmp_path, years, one_simulation):
    """validation/years.py has the pulls. Here the generator's error is held to its known size."""
    found = many_years.toy(rng, tmp_path, years, one_simulation=one_simulation)
    assert ("shared_events" in found[0].flags) == one_simulation
    dilution = 1 - 2 * many_years.WRONG
    expected = found.values() * (dilution / (dilution - 2 * many_years.MORE_WRONG) - 1)
    shifts = found.shifts("generator")["shift"].to_numpy()
    noise = 2**0.5 * found.budget().loc["simulation"].mean() / BINS**0.5
    assert shifts.mean() == pytest.approx(expected.mean(), abs=SIGMAS * noise)
    assert (abs(found.values() - many_years.TRUTH) < SIGMAS * found.errors()).all()


def test_a_member_with_the_same_events_and_other_signs_is_noisy_too(rng):
    def year():
        y = signed(rng, 0.3, 10_000)
        other = MOMENTS.estimate(wrong_sign(rng, y, 0.04))
        return MOMENTS.estimate(y).with_variation("sign", other)

    for _ in range(30):
        parts = [year() for _ in range(4)]
        shifts = [part.systematic_error for part in parts]
        assert min(shifts) < afb.combine(parts).systematic_error < max(shifts)
