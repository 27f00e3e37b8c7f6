"""A detector that is known through simulated events."""

import pickle

import dask.array as da
import hist
import numpy as np
import pandas as pd
import pytest
import vector
from angular_cases import HIGH_Q2, LOW_Q2, draw, sculpted
from hypothesis import given
from hypothesis import strategies as st
from reference import signed
from scipy import stats
from simulation_cases import EDGES, GENERATOR, NATURE, STEPS, collide, recorded

import zfit_afb as afb

RNG = np.random.default_rng(1)
SIMULATED, DATA = collide(RNG, 200_000, GENERATOR), recorded(collide(RNG, 100_000, NATURE))
pytestmark = pytest.mark.filterwarnings(STEPS)
K_STAR = afb.bases.KStarLL()
quiet = pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")


def scan(simulated=SIMULATED, data=DATA, axes=EDGES, model=None, **changes):
    simulation = afb.Simulation(**simulated | changes)
    return afb.MomentsEstimator(model, simulation=simulation).estimate_binned(**data, axes=axes)


def assert_standard(gaps, covariances):
    """Pulls have mean 0 and width 1, and the χ² its distribution, all within 4 σ."""
    gaps, covariances = np.array(gaps), np.array(covariances)
    (toys, n), pulls = gaps.shape, gaps / np.sqrt(covariances.diagonal(axis1=1, axis2=2))
    assert abs(pulls.mean(axis=0)).max() < 4 / np.sqrt(toys)
    assert abs(pulls.std(axis=0) - 1).max() < 4 / np.sqrt(2 * toys)
    chi2 = np.einsum("ti,tij,tj->t", gaps, np.linalg.inv(covariances), gaps)
    assert abs(chi2.mean() - n) < 4 * np.sqrt(2 * n / toys)
    assert stats.kstest(chi2, "chi2", (n,)).pvalue > 1e-4


@pytest.mark.slow
@quiet
@pytest.mark.parametrize(
    "case", ["a third", "equal", "ten times", "wrong dilution", "stated", "weighted"]
)
def test_pulls_and_chi2_in_toys(case):
    rng, results = np.random.default_rng(2), []
    size = {"a third": 4000, "ten times": 60_000}.get(case, 12_000)
    for _ in range(150 if case == "ten times" else 250):
        simulated = collide(rng, size, GENERATOR)
        data = recorded(collide(rng, 6000 if case == "ten times" else 12_000, NATURE))
        if case == "wrong dilution":
            for events in (simulated, data):
                events["dilution"] = np.sqrt(1 - events["dilution"] / 2)
        if case == "weighted":
            simulated["weights"] = rng.normal(1, 0.7, size)
            data["weights"] = rng.normal(1, 0.5, len(data["by"]))
        results.append(scan(simulated, data, generated=GENERATOR if case == "stated" else None))
    assert_standard([r.values() - NATURE for r in results], [r.covariance() for r in results])
    flags = {flag for r in results for part in r for flag in part.flags}
    assert flags <= {"unphysical", "needs_smooth"}


@pytest.mark.slow
@quiet
def test_an_even_efficiency_that_the_simulation_lacks_cancels():
    def detect(rng, n, asymmetry):
        true, dilution = signed(rng, asymmetry, n), rng.uniform(0.1, 1, n)
        return true * np.where(2 * rng.random(n) < 1 + dilution, 1, -1), true, dilution

    rng, results = np.random.default_rng(3), []
    for _ in range(300):
        (measured, true, d), (y, _, dilution) = detect(rng, 10_000, 0.1), detect(rng, 15_000, 0.4)
        keep = rng.random(len(y)) < 1 - 0.67 * y * y
        simulation = afb.Simulation(measured, true, selected=np.ones(10_000, bool), dilution=d)
        results.append(
            afb.MomentsEstimator(simulation=simulation).estimate(y[keep], dilution=dilution[keep])
        )
    assert_standard([[r.value - 0.4] for r in results], [[[r.error**2]] for r in results])


def test_a_perfect_detector_gives_the_plain_estimate(rng):
    true, y = signed(rng, 0.1, 1_000_000), signed(rng, 0.3, 10_000)
    plain, simulation = (
        afb.MomentsEstimator().estimate(y),
        afb.Simulation(true, true, selected=True),
    )
    result = afb.MomentsEstimator(simulation=simulation).estimate(y)
    assert abs(result.value - plain.value) < 4 * result.simulation_error < 0.2 * plain.error
    assert result.statistical_error == pytest.approx(plain.error, rel=0.005)


@pytest.mark.slow
def test_pythia_table(public_data):
    def load(name):
        t = pd.read_parquet(public_data / f"pythia_dy_{name}.parquet").astype(float)
        one, two = (
            vector.array({k: t[f"{k}{i}"] for k in ("pt", "eta", "phi")} | {"mass": 0 * t["pt1"]})
            for i in (1, 2)
        )
        pair = one + two
        t = t.assign(y=afb.kinematics.collins_soper(one, two, -1), m=pair.mass)
        cuts = "pt1 > 15 and pt2 > 15 and abs(eta1) < 4.5 and abs(eta2) < 4.5 and 50 <= m < 200"
        return t.assign(d=np.tanh(0.4 * abs(pair.rapidity)), selected=t.eval(cuts, engine="python"))

    s, d = load("simulation"), load("data").query("selected")
    simulation = afb.Simulation(
        s.y, s.true_cos_theta, selected=s.selected, dilution=s.d, by=s.m, true_by=s.true_mass
    )
    result = afb.MomentsEstimator(simulation=simulation).estimate_binned(
        d.y, dilution=d.d, by=d.m, axes=[50, 76, 86, 96, 106, 200]
    )
    expected = [
        (-0.5013, 0.0286, 0.0211),
        (-0.2287, 0.0374, 0.0284),
        (0.1078, 0.0063, 0.0045),
        (0.3490, 0.0303, 0.0219),
        (0.5794, 0.0328, 0.0236),
    ]
    # That separate calculation took A0 = 0, where the simulation has 0.04 to 0.09.
    values, *errors = np.transpose(expected)
    assert result.values() == pytest.approx(values, rel=0.02)
    assert result.errors() == pytest.approx(np.hypot(*errors), rel=0.02)
    generator_level = [-0.484, -0.227, 0.115, 0.339, 0.585]
    assert (abs(result.values() - generator_level) < 2 * result.errors()).all()


def phase_space(rng, n):
    true = rng.uniform(-1, 1, (3, n)) * [[1], [1], [np.pi]]
    return true[:, rng.random(n) < sculpted(*true)]


def smeared(rng, angles):
    x, y, phi = angles + rng.normal(0, 0.08, angles.shape)
    return np.clip(x, -1, 1), np.clip(y, -1, 1), (phi + np.pi) % (2 * np.pi) - np.pi


@pytest.mark.slow
@quiet
@pytest.mark.parametrize("method", ["plain", "optimal"])
@pytest.mark.parametrize("generator", ["flat", "measured"])
def test_k_star_coefficients_through_an_efficiency_that_does_not_factorise(method, generator):
    rng, results = np.random.default_rng(4), []
    middle = {name: value / 3 for name, value in HIGH_Q2.items()} | {"F_L": 0.5}
    for _ in range(100):
        if generator == "flat":
            true = phase_space(rng, 8000)
            simulation = afb.Simulation(smeared(rng, true), tuple(true), generated="flat")
        else:
            true = draw("KStarLL", rng, 8000, middle)
            selected = rng.random(8000) < sculpted(*true)
            simulation = afb.Simulation(smeared(rng, true), tuple(true), selected=selected)
        data = smeared(rng, draw("KStarLL", rng, 3000, LOW_Q2, sculpted))
        estimator = afb.CoefficientEstimator(K_STAR, method=method, simulation=simulation)
        results.append(estimator.estimate(*data))
    truth = list(LOW_Q2.values())
    assert_standard([r.values() - truth for r in results], [r.covariance() for r in results])
    assert stats.kstest([r.p_value for r in results], "uniform").pvalue > 1e-4


def test_coefficients_in_bins_with_migration_and_one_held_fixed():
    rng, points = np.random.default_rng(5), [{"A_FB": -0.2, "A0": 0.8}, {"A_FB": 0.3, "A0": 0.8}]
    y = np.hstack([draw("Polar", rng, 50_000, point, sculpted)[0] for point in points])
    q2, true = np.repeat([0.5, 1.5], 50_000), rng.uniform(-1, 1, 400_000)
    true_q2 = rng.choice([0.5, 1.5], 400_000)
    simulation = afb.Simulation(
        true,
        true,
        selected=rng.random(400_000) < sculpted(true),
        generated="flat",
        by=rng.normal(true_q2, 0.5),
        true_by=true_q2,
    )
    for fixed in ({}, {"A0": 0.8}):
        estimator = afb.CoefficientEstimator(afb.bases.Polar(), fixed=fixed, simulation=simulation)
        result = estimator.estimate_binned(y, by=rng.normal(q2, 0.5), axes=[0, 1, 2])
        gap = (result.values() - [[p[n] for n in result.names] for p in points]).ravel()
        assert stats.chi2.sf(gap @ np.linalg.solve(result.covariance(), gap), len(gap)) > 1e-4
        assert result["A_FB"].covariance()[0, 1] < 0


def test_an_efficiency_that_the_simulation_lacks_is_flagged_for_coefficients(rng):
    true = phase_space(rng, 100_000)
    estimator = afb.CoefficientEstimator(
        K_STAR, simulation=afb.Simulation(tuple(true), tuple(true), generated="flat")
    )
    with pytest.warns(afb.AsymmetryWarning):
        assert "model_mismatch" in estimator.estimate(*draw("KStarLL", rng, 30_000)).flags


def test_cuts_in_the_generator_are_flagged_unless_its_coefficients_are_stated(rng):
    true = tuple(draw("KStarLL", rng, 100_000, LOW_Q2, sculpted))
    data = draw("KStarLL", rng, 5000, LOW_Q2, sculpted)

    def flags(**options):
        simulation = afb.Simulation(true, true, selected=True, **options)
        return afb.CoefficientEstimator(K_STAR, simulation=simulation).estimate(*data).flags

    with pytest.warns(afb.AsymmetryWarning, match="true angles contradict"):
        assert "generator_mismatch" in flags()
    assert flags(generated=LOW_Q2) == ()


def test_two_axes_are_one_axis_with_their_bins_in_a_row():
    def side(events, name):
        return 1.0 * (events["dilution"] > 0.5), np.clip(events[name], 0, 3.99)

    def in_a_row(events, name):
        return 4 * side(events, name)[0] + side(events, name)[1]

    two = scan(
        data=DATA | {"by": side(DATA, "by")},
        axes=(hist.axis.IntCategory([0, 1]), EDGES),
        **{name: side(SIMULATED, name) for name in ("by", "true_by")},
    )
    one = scan(
        data=DATA | {"by": in_a_row(DATA, "by")},
        axes=np.arange(9),
        **{name: in_a_row(SIMULATED, name) for name in ("by", "true_by")},
    )
    assert two.values().ravel() == pytest.approx(one.values())
    assert two.covariance() == pytest.approx(one.covariance())
    assert abs((two.values() - NATURE) / two.errors()).max() < 4


def test_a_generator_with_an_a0_of_its_own(rng):
    (true,) = draw("Polar", rng, 300_000, {"A_FB": -0.2, "A0": 1.0})
    y = signed(rng, 0.4, 100_000)
    simulation = afb.Simulation(true, true, generated={"A_FB": -0.2, "A0": 1.0})
    result = afb.MomentsEstimator(simulation=simulation).estimate(y)
    assert abs(result.value - 0.4) < 4 * result.error


def test_every_way_to_give_the_same_events_gives_the_same(rng):
    expected, keep = scan(generated=GENERATOR), SIMULATED["selected"]
    charge = rng.choice([-1, 1], len(DATA["by"]))
    only = {name: values[keep] for name, values in SIMULATED.items() if name != "selected"}
    lazy = {name: da.from_array(values, 30_000) for name, values in SIMULATED.items()}
    for result in (
        scan(only, generated={"A_FB": GENERATOR}),
        scan(lazy, generated=GENERATOR),
        scan(generated=GENERATOR, selected=keep.astype(int), weights=3.0),
        scan(
            data=DATA | {"cos_theta": DATA["cos_theta"] * charge, "charge": charge},
            generated=GENERATOR,
        ),
        pickle.loads(pickle.dumps(expected)),
    ):
        assert result.values() == pytest.approx(expected.values())
        assert result.covariance() == pytest.approx(expected.covariance())


@pytest.mark.slow
@pytest.mark.parametrize("generated", [None, GENERATOR, "flat"])
@pytest.mark.parametrize("variables", [0, 1, 2])
@quiet
def test_numba_takes_the_same_sums(monkeypatch, generated, variables):
    simulated, data, axes = SIMULATED | {"weights": 1 + SIMULATED["true_by"] / 5}, DATA, EDGES
    if variables == 2:
        simulated = {n: v if n == "selected" else v.astype("f4") for n, v in SIMULATED.items()}
        simulated |= {name: (simulated["dilution"], simulated[name]) for name in ("by", "true_by")}
        data, axes = DATA | {"by": (DATA["dilution"], DATA["by"])}, ([0.2, 0.4, 0.9], EDGES)
    if generated is GENERATOR:
        generated = [0.1, GENERATOR, [GENERATOR] * 2][variables]
    simulation, results = afb.Simulation(**simulated, generated=generated), []
    for backend in ("numpy", "numba"):
        model = afb.Model(
            afb.shapes.ZPole(0 if generated is None else 0.1), acceptance=(-0.85, 0.7)
        )
        estimator = afb.MomentsEstimator(model, backend=backend, simulation=simulation)
        if variables:
            results.append(list(estimator.estimate_binned(**data, axes=axes)))
        else:
            results.append([estimator.estimate(data["cos_theta"], dilution=data["dilution"])])
        # From now on the general code must not run.
        monkeypatch.setattr("zfit_afb._input.simulation.SimulatedPass._add_up", None)
    for one, other in zip(*results, strict=True):
        assert (other.value, other.error) == pytest.approx((one.value, one.error), rel=1e-9)
        assert other.flags == one.flags


@pytest.mark.parametrize("name", ["measured", "true", "dilution", "by", "true_by", "weights"])
def test_numba_lets_no_bad_value_pass(name):
    values = SIMULATED.get(name, np.ones(200_000)).copy()
    values[index := np.flatnonzero(SIMULATED["selected"])[-9]] = np.nan
    simulation = afb.Simulation(**SIMULATED | {name: values})
    estimator = afb.MomentsEstimator(backend="numba", simulation=simulation)
    with pytest.raises(ValueError, match=f"simulated {name} .* index {index}"):
        estimator.estimate_binned(**DATA, axes=EDGES)


def test_the_models_acceptance_cuts_both_samples():
    inside = abs(DATA["cos_theta"]) <= 0.7
    by_hand = scan(
        data={name: values[inside] for name, values in DATA.items()},
        selected=abs(SIMULATED["measured"]) <= 0.7,
    )
    assert scan(model=afb.Model(acceptance=(-0.7, 0.7))).values() == pytest.approx(by_hand.values())


@given(asymmetry=st.floats(-0.7, 0.7), generated=st.floats(-0.5, 0.5))
def test_the_simulation_reweighted_to_any_asymmetry_gives_that_back(asymmetry, generated):
    y, true = (SIMULATED[name][SIMULATED["selected"]][:3000] for name in ("measured", "true"))
    weights = (3 / 8 * (1 + true**2) + asymmetry * true) / (
        3 / 8 * (1 + true**2) + generated * true
    )
    estimator = afb.MomentsEstimator(simulation=afb.Simulation(y, true, generated=generated))
    assert estimator.estimate(y, weights=weights).value == pytest.approx(asymmetry, abs=1e-9)


def test_the_simulations_error_is_in_error_interval_combination_and_constraint(zfit):
    result = scan()
    first, covariance = result[0], result.covariance()
    assert first.error == pytest.approx(np.hypot(first.statistical_error, first.simulation_error))
    ends = first.value - first.error, first.value + first.error
    assert first.interval() == pytest.approx(ends, abs=0.03 * first.error)
    assert np.sqrt(covariance.diagonal()) == pytest.approx(result.errors())
    assert covariance[0, 1] < -0.05 * first.error * result[1].error
    precision, mean = np.linalg.inv(covariance), afb.combine(result)
    assert mean.value == pytest.approx(precision.sum(axis=0) @ result.values() / precision.sum())
    assert mean.error == pytest.approx(precision.sum() ** -0.5)
    gap = result.values() - mean.value
    assert mean.chi2 == pytest.approx(gap @ precision @ gap)
    parameters = afb.fit.parameter(result)
    constraint = afb.fit.constraint(result, parameters)
    before = float(constraint.value())
    with zfit.param.set_values(parameters, [mean.value] * 4):
        assert 2 * (float(constraint.value()) - before) == pytest.approx(mean.chi2)


def test_samples_that_share_a_simulation_share_its_error():
    halves = [scan(data={name: v[i::2] for name, v in DATA.items()})[2] for i in (0, 1)]
    mean, whole = afb.combine(halves), scan()[2]
    assert mean.simulation_error == pytest.approx(whole.simulation_error, rel=0.02)
    assert mean.statistical_error == pytest.approx(whole.statistical_error, rel=0.02)


def test_independent_simulations_of_one_size_share_nothing(rng):
    def measure():
        true = signed(rng, 0.1, 5000)
        estimator = moments(simulation=afb.Simulation(true, true, generated=0.1))
        return estimator.estimate(signed(rng, 0.1, 5000))

    parts = [measure() for _ in range(4)]
    assert afb.combine(parts).error == pytest.approx(parts[0].error / 2, rel=0.05)


def test_merged_bins_keep_their_correlations():
    result = scan()
    singles = [afb.combine(result[i : i + 1]) for i in range(4)]
    assert afb.combine(singles).error == pytest.approx(afb.combine(result).error)
    assert afb.combine(singles).chi2 == pytest.approx(afb.combine(result).chi2)


def test_a_mean_of_many_small_bins_is_flagged(rng):
    by = np.arange(200_000) % 100
    estimator = moments(simulation=afb.Simulation(TRUE, TRUE, generated=0.0, by=by))
    with pytest.warns(afb.AsymmetryWarning):  # noqa: PT031
        bins = estimator.estimate_binned(signed(rng, 0.4, 5000), by=by[:5000], axes=range(101))
        assert "small_bins" in afb.combine(bins).flags


def test_a_model_that_states_its_a0_does_not_take_the_simulations(rng):
    true, (y,) = signed(rng, 0.1, 400_000), draw("Polar", rng, 400_000, {"A_FB": 0.4, "A0": 0.6})
    simulation = afb.Simulation(true, true, selected=abs(true) < 0.9)
    result = moments(afb.Model(afb.shapes.ZPole(0.6)), simulation).estimate(y[abs(y) < 0.9])
    assert abs(result.value - 0.4) < 4 * result.error


def flags_of(**changes):
    with pytest.warns(afb.AsymmetryWarning):
        return [set(result.flags) - {"needs_smooth"} for result in scan(**changes)]


def test_flags():
    lacking = SIMULATED["selected"] & (SIMULATED["by"] < 3)
    assert flags_of(selected=lacking)[3] == {"no_estimate", "few_simulated"}
    assert "few_simulated" in flags_of(selected=lacking)[2]  # Events of bin 3 land in it.
    few = {name: values[:300] for name, values in SIMULATED.items()}
    assert all("few_simulated" in flags for flags in flags_of(simulated=few))
    narrow = abs(SIMULATED["measured"]) < 0.8
    assert flags_of(selected=narrow) == [{"not_simulated"}] * 4
    assert flags_of(generated=GENERATOR + 0.03) == [{"generator_mismatch"}] * 4
    unknown = np.where(SIMULATED["selected"], SIMULATED["true"], np.nan)
    assert flags_of(true=unknown, generated=GENERATOR) == [set()] * 4
    fine = flags_of(axes=np.linspace(0, 4, 41))
    assert all("unresolved" in flags for flags in fine[5:-5])


Y, TRUE = SIMULATED["measured"], SIMULATED["true"]
PLAIN = afb.Simulation(TRUE, TRUE, generated=0.0)


def moments(model=None, simulation=PLAIN, **options):
    return afb.MomentsEstimator(model, simulation=simulation, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: scan(dilution=None), "for the data only"),
        (lambda: scan(data=DATA | {"dilution": None}), "for the simulation only"),
        (lambda: scan(selected=None), "selected events alone"),
        (lambda: scan(selected=None, generated=0.0), r"simulated measured is missing.* Remove"),
        (lambda: scan(selected=2), "neither true nor false"),
        (lambda: scan(selected=False), "too few selected"),
        (
            lambda: scan(true=2 * TRUE),
            rf"simulated true .* {np.sum(abs(TRUE) > 0.5000005):,} event",
        ),
        (lambda: scan(true_by=SIMULATED["by"]), "simulated true_by is missing"),
        (lambda: scan(by=np.nan_to_num(SIMULATED["by"], nan=-999), true_by=None), "placeholder"),
        (lambda: scan(generated=[0.1]), r"shape \(4,\)"),
        (lambda: scan(weights=np.inf), "simulated weights"),
        (lambda: scan(dilution=2), "beyond ±1"),
        (lambda: scan(true=TRUE[:5]), "entries"),
        (lambda: scan(true=(TRUE, TRUE)), "as many variables"),
        (lambda: scan(by=None, true_by=None), "needs as many"),
        (lambda: scan(generated="phase space"), "'flat'"),
        (lambda: scan(generated=[0.1, 0.2]), r"shape \(4,\)"),
        (lambda: scan(generated={"F_L": 0.2}), "can only name"),
        (lambda: scan(generated=0.9), "not generated with it"),
        (lambda: scan(axes=np.linspace(0, 4, 502)), "limit of 500"),
        (lambda: scan(measured=0 * TRUE), "cannot resolve"),
        (lambda: moments(afb.Model(efficiency=lambda x, c: 1 + 0 * x)), "holds the efficiency"),
        (lambda: moments(afb.Model(background=afb.Background(0.9))), "through weights"),
        (lambda: moments(method="exact"), "method='linear'"),
        (lambda: moments(errors="analytic"), "errors='sandwich'"),
        (lambda: moments().summarize(TRUE), "summary cannot hold"),
        (lambda: moments().estimate(TRUE, a0=0.1), "a0"),
        (lambda: moments(afb.Model(acceptance=(-1, 0.5))).estimate([0.1], [1]), "one-sided"),
        (lambda: afb.toys.study([moments()], 0.1, 100, 2), "model="),
        (lambda: afb.CoefficientEstimator(K_STAR, simulation=PLAIN), "cos_theta_l, cos_theta_K"),
        (lambda: polar(method="exact"), "no likelihood"),
        (lambda: polar(efficiency=sculpted), "holds the efficiency"),
        (lambda: polar(afb.Simulation(**SIMULATED)), "no dilution"),
        (lambda: polar().summarize(TRUE), "summary cannot hold"),
        (lambda: polar().forecast({}, 100), "forecast cannot hold"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def polar(simulation=PLAIN, **options):
    return afb.CoefficientEstimator(afb.bases.Polar(), simulation=simulation, **options)
