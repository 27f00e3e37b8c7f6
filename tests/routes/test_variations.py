"""The shifts that variations give in one pass are those of new estimates, on every route."""

import pickle

import awkward as ak
import dask.array as da
import hist
import numpy as np
import pandas as pd
import pytest
from reference import SIGMAS, produce
from route_cases import GENERATED, Route, detected
from simulation_cases import PEAK_EDGES, peak, recorded
from variation_cases import assert_as_reruns, members_of

import zfit_afb as afb

pytestmark = pytest.mark.filterwarnings("ignore:.* the data's difference from the simulation")

MODEL = afb.Model(afb.shapes.ZPole(0.3), acceptance=(-0.9, 0.9))
POLAR = afb.bases.Polar()
FORMULAS = {
    **{name: afb.MomentsEstimator(MODEL, method=name) for name in ("linear", "corrected", "exact")},
    "counting": afb.CountingEstimator(MODEL),
    "angular": afb.AngularWeightEstimator(MODEL),
    **{
        f"{name} coefficients": afb.CoefficientEstimator(POLAR, method=name, acceptance=(-0.9, 0.9))
        for name in ("plain", "optimal", "exact")
    },
}


def events(rng, n):
    y = np.multiply(*produce(rng, 0.25, n, 0.3))
    by = rng.uniform(-0.1, 2.1, n) + 0.1 * y
    return {"cos_theta": y, "weights": rng.uniform(0.5, 1.5, n), "by": by}


def measure(estimator, cos_theta, by=None, axes=(0, 1, 2), **options):
    if by is None:
        return estimator.estimate(cos_theta, **options)
    return estimator.estimate_binned(cos_theta, by=by, axes=list(axes), **options)


def variations_of(changes):
    return {name: afb.Variation(each, "shift") for name, each in changes.items()}


@pytest.mark.parametrize("scan", [False, True], ids=["single", "scan"])
@pytest.mark.parametrize("name", FORMULAS)
def test_variations_of_the_data(rng, name, scan):
    estimator = FORMULAS[name]
    given = events(rng, 8000)
    y, w, by = given.values()
    changes = {
        "weights": {"weights": [w * (1 + 0.04 * y), w * (1.2 - 0.05 * y * y), w * (y > -0.895)]},
        "angle": {"cos_theta": [np.clip(y + 0.01, -1, 1), 0.99 * y], "weights": [w, w + 0.03 * y]},
        "scale": {"by": [by + 0.15 * y]},
    }
    if not scan:
        del changes["scale"], given["by"]
    result = measure(estimator, **given, variations=variations_of(changes))
    np.testing.assert_array_equal(result.values(), measure(estimator, **given).values())
    for key, each in changes.items():
        reruns = [measure(estimator, **given | own) for own in members_of(each)]
        assert_as_reruns(result, key, reruns)


def test_the_charge_the_dilution_and_a0_vary_beside_an_efficiency_and_a_background(rng):
    model = afb.Model(
        efficiency=afb.PolynomialEfficiency([0.7, 0.1], charge_coefficients=[0, 0.05]),
        background=afb.Background(0.9, purity_error=0.01),
    )
    events = afb.generate(0.3, 8000, model, rng=rng)
    x, charge = events.cos_theta, events.charge
    given = {"charge": charge, "dilution": np.full(8000, 0.98), "a0": np.full(8000, 0.01)}
    changes = {
        "charge": {"charge": [np.where(np.arange(8000) % 50, charge, -charge)]},
        "dilution": {"dilution": [np.full(8000, 0.95), np.ones(8000)]},
        "a0": {"a0": [np.full(8000, 0.2)]},
    }
    estimator = afb.MomentsEstimator(model)
    result = estimator.estimate(x, **given, variations=variations_of(changes))
    for key, each in changes.items():
        reruns = [estimator.estimate(x, **given | own) for own in members_of(each)]
        assert_as_reruns(result, key, reruns)
    assert list(result.budget().index) == ["statistical", "purity", *changes, "total"]


@pytest.mark.slow
@pytest.mark.parametrize("how", ["single", "scan", "smooth"])
@pytest.mark.parametrize("method", ["asymmetry", "plain", "optimal"])
def test_variations_of_a_simulation_and_of_both_together(rng, method, how):
    simulated = peak(rng, 60_000, nature=False)
    data = recorded(peak(rng, 60_000, nature=True))
    if method != "asymmetry":
        del simulated["dilution"], data["dilution"]
    v, s, true, y, mass = map(simulated.get, ("weights", "scale_factors", "true", "measured", "by"))
    true_mass = simulated["true_by"]
    changes = {
        "generator": {
            "weights": [v * (1.2 + 0.05 * true), v * (1 + 0.2 * true**2), v * (true_mass / 91) ** 3]
        },
        "efficiency": {"scale_factors": [s * (1 + 0.03 * y), s * (0.9 + 0.05 * y * y)]},
        "selection": {
            "selected": [simulated["selected"] & ((y < 0.5) | (rng.random(60_000) < 0.9))],
            "measured": [1.001 * y],
        },
        "both": {"scale_factors": [s * (1 - 0.02 * y), s * (1 + 0.03 * y)]},
        "scale": {"by": [1.003 * mass, 0.997 * mass]},
    }
    in_data = {"both": {"weights": [1 + 0.03 * data["cos_theta"]] * 2}}
    if how == "single":
        del changes["scale"], data["by"]

    def run(simulated, data, **options):
        simulation = afb.Simulation(**simulated, smooth=how == "smooth")
        estimator = afb.MomentsEstimator(simulation=simulation)
        if method != "asymmetry":
            estimator = afb.CoefficientEstimator(POLAR, method=method, simulation=simulation)
        return measure(estimator, **data, axes=PEAK_EDGES, **options)

    varied = simulated | {"variations": variations_of(changes)}
    result = run(varied, data, variations=variations_of(in_data))
    for key, each in changes.items():
        others = members_of(in_data[key]) if key in in_data else [{}] * 3
        pairs = zip(members_of(each), others, strict=False)
        assert_as_reruns(result, key, [run(simulated | a, data | b) for a, b in pairs])


@pytest.mark.parametrize("name", ["simulated asymmetry", "simulated coefficients"])
def test_a_stated_generator_varies_with_its_weights(rng, name):
    true, y, _ = detected(rng, 30_000, GENERATED["A_FB"])
    _, data, _ = detected(rng, 10_000, 0.2)
    even = 3 / 8 * (1 + true**2 + 0.15 * (1 - 3 * true**2))
    weights = (even - 0.1 * true) / (even - 0.15 * true)
    changes = {
        "weights": [weights, weights],
        "generated": [GENERATED | {"A_FB": a} for a in (-0.1, -0.13)],
    }

    def run(**given):
        return Route(name, afb.Simulation(y, true, **{"generated": GENERATED} | given)).measure(
            data
        )

    result = run(variations={"pdf": afb.Variation(changes)})
    assert_as_reruns(result, "pdf", [run(**own) for own in members_of(changes)])
    with pytest.raises(ValueError, match=r"'pdf' changes the simulation's weights.*scale factor"):
        run(variations={"pdf": afb.Variation({"weights": [weights]})})


def test_a_change_to_the_measured_variable_leaves_the_truth_that_it_stands_in_for(rng):
    true, y, _ = detected(rng, 30_000, GENERATED["A_FB"])
    by = rng.uniform(0, 2, 30_000)
    data = {"y": detected(rng, 10_000, 0.2)[1], "by": rng.uniform(0, 2, 10_000), "axes": [0, 1, 2]}

    def run(**given):
        simulation = afb.Simulation(y, true, generated=GENERATED, **given)
        return Route("simulated asymmetry", simulation).measure(**data)

    result = run(by=by, variations={"scale": afb.Variation({"by": [by + 0.03 * y]})})
    assert_as_reruns(result, "scale", [run(by=by + 0.03 * y, true_by=by)])


@pytest.mark.parametrize("rule", ["shift", "hessian", "pairs", "replicas", "envelope"])
def test_each_rule_gives_the_covariance_that_reruns_give(rng, route, rule):
    _, y, _ = detected(rng, 3000, 0.2)
    members = 1 + np.outer(y, [0.03, -0.02, 0.01, 0.02]) + np.outer(y * y, [0, 0.02, -0.04, 0])
    result = route.measure(y, variations={"a": afb.Variation({"weights": members}, rule)})
    reruns = [route.measure(y, weights=w) for w in members.T]
    expected = route.measure(y).with_variation("a", reruns, rule).covariance("a")
    np.testing.assert_allclose(result.covariance("a"), expected, atol=0.06 * expected.max())


@pytest.mark.parametrize("form", ["table", "frame", "awkward", "dask", "dask table", "pickle"])
def test_members_and_events_come_in_any_form(rng, form):
    true, y, _ = detected(rng, 3000, GENERATED["A_FB"])
    _, data, _ = detected(rng, 3000, 0.2)

    def run(column, members, through=lambda simulation: simulation):
        own = {"a": afb.Variation({"scale_factors": members([1 + 0.1 * y, 1 - 0.05 * y])})}
        simulation = afb.Simulation(column(y), column(true), generated=GENERATED, variations=own)
        own = {"a": afb.Variation({"weights": members([1 + 0.02 * data, 1 + 0 * data])})}
        estimator = afb.MomentsEstimator(simulation=through(simulation))
        return estimator.estimate(column(data), variations=own).shifts("a")

    def chunked(values):
        return da.from_array(values, chunks=700)

    forms = {
        "table": (np.asarray, np.column_stack),
        "frame": (pd.Series, lambda members: pd.DataFrame(np.column_stack(members))),
        "awkward": (ak.Array, lambda members: ak.Array(np.column_stack(members).tolist())),
        "dask": (chunked, lambda members: list(map(chunked, members))),
        "dask table": (chunked, lambda members: da.from_array(np.column_stack(members), (500, 1))),
        "pickle": (np.asarray, list, lambda simulation: pickle.loads(pickle.dumps(simulation))),
    }
    pd.testing.assert_frame_equal(run(*forms[form]), run(np.asarray, list), rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["asymmetry", "simulated asymmetry", "simulated coefficients"])
def test_the_own_error_of_a_shift_is_its_spread(rng, name):
    """A weight that is odd in the angle, one that is noise, and events that change their bin."""
    found = []
    count = 100
    _, data, _ = detected(rng, 20_000, 0.2)
    fixed = {"y": data, "by": rng.uniform(0, 2, 20_000), "axes": [0, 1, 2]}
    for _ in range(count):
        true, y, _ = detected(rng, 4000, GENERATED["A_FB"])
        by = rng.uniform(0, 2, 4000)
        weights = [1 + 0.05 * y, rng.normal(1, 0.1, 4000), np.ones(4000)]
        key = "scale_factors" if "simulated" in name else "weights"
        own = {"a": afb.Variation({key: weights, "by": [by, by, 1.02 * by]}, "shift")}
        if "simulated" in name:
            simulation = afb.Simulation(y, true, generated=GENERATED, by=by, variations=own)
            found.append(Route(name, simulation).measure(**fixed).shifts("a"))
        else:
            found.append(Route(name).measure(y, by=by, axes=[0, 1, 2], variations=own).shifts("a"))
    spread = np.std([table["shift"] for table in found], axis=0, ddof=1)
    error = np.sqrt(np.mean([table["error"] ** 2 for table in found], axis=0))
    np.testing.assert_allclose(spread, error, rtol=SIGMAS / np.sqrt(2 * count))


@pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")
@pytest.mark.parametrize("name", FORMULAS)
def test_a_large_variation_is_right_or_flagged(rng, name):
    y = events(rng, 20_000)["cos_theta"]
    estimator = FORMULAS[name]
    for weights in (1 + 0.9 * y, 1 - 0.9 * y, 1 - 0.3 * y, 1.1 - y * y, 0.3 + y**4, y > -0.7):
        result = estimator.estimate(y, variations={"a": afb.Variation({"weights": [weights]})})
        if "large_variation" not in result.flags:
            assert_as_reruns(result, "a", [estimator.estimate(y, weights=weights)], telling=False)


def test_the_flag_comes_with_a_warning_that_names_the_member(rng):
    given = events(rng, 2000)
    empties = afb.Variation({"weights": [given["weights"], given["by"] > 1]})
    with pytest.warns(afb.AsymmetryWarning) as caught:
        scan = measure(FORMULAS["linear"], **given, variations={"a": empties})
    assert any("member 1 of the variation 'a'" in str(each.message) for each in caught)
    assert [each.flags for each in scan] == [("large_variation",), ()]


Y = np.linspace(-0.8, 0.8, 100)
ONES = np.ones(100)
HOLE = np.where(np.arange(100) == 7, np.nan, 1.0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"weights": [ONES, HOLE]}, r"weights of member 1 of the variation 'a'.*7"),
        ({"cos_theta": [Y, Y * HOLE]}, r"cos_theta of member 1 of the variation 'a'.*7"),
        ({"weights": [ONES, ONES[1:]]}, r"weights of member 1 of the variation 'a'.*99"),
        ({"weights": np.ones((2, 100))}, r"'a' has the shape \(2, 100\).*events × members"),
        ({"weights": [ONES], "cos_theta": [Y, Y]}, "'a' has unequal .* 1 for weights, 2 for cos"),
        ({"dilution": [ONES]}, "'a' changes 'dilution', which nothing uses"),
        ({"weights": ["2 * w"]}, "only files take expressions"),
        ({"weights": [ONES, 0 * ONES]}, "member 1 of the variation 'a' leaves no estimate"),
        ({"weights": []}, "'a' has 0 member"),
        ({"weights": list(1 + 0.1 * Y)}, r"'a' is a list of members, .* write \[values\]"),
    ],
)
def test_bad_members_are_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        afb.MomentsEstimator().estimate(Y, variations={"a": afb.Variation(changes, "shift")})


def test_a_generated_value_for_each_bin_is_not_taken_for_members(rng):
    (y, _), by = produce(rng, 0.0, 9000), np.arange(9000) % 3

    def errors(members):
        variations = {"a": afb.Variation({"generated": members}, "shift")}
        simulation = afb.Simulation(y, y, generated=0.0, by=by, variations=variations)
        scan = afb.MomentsEstimator(simulation=simulation).estimate_binned(y, by=by, axes=range(4))
        return scan.systematic_error

    by_bin = np.array([0, 0, 0.05])
    assert errors([by_bin]) == pytest.approx(by_bin, abs=1e-3)
    assert errors(by_bin[1:]) == pytest.approx([0.05 / np.sqrt(2)] * 3, abs=1e-3)
    with pytest.raises(ValueError, match="has the shape of the scan"):
        errors(by_bin)


def test_many_members_need_a_stated_rule():
    with pytest.warns(afb.AsymmetryWarning, match="8 members and no rule"):
        assert afb.Variation({"w": "w * pdf[1:9]"}).rule == "shift"
    assert type(afb.Variation({"w": ["up", "down"]}).rule) is str
    assert afb.Variation({"w": "w * pdf[1:9]"}, "shift").rule == "shift"


def test_other_bad_variations():
    one = afb.Variation({"weights": [ONES]})
    with pytest.raises(ValueError, match="10,001 members are past the limit"):
        afb.Variation({"weights": [ONES] * 10_001})
    with pytest.raises(ValueError, match="cannot be named 'total'"):
        afb.MomentsEstimator().estimate(Y, variations={"total": one})
    with pytest.raises(TypeError, match="a dict of Variations"):
        afb.MomentsEstimator().estimate(Y, variations=one)
    two = afb.Variation({"scale_factors": [ONES, ONES]})
    simulation = afb.Simulation(Y, Y, generated=0.0, variations={"a": two})
    with pytest.raises(ValueError, match=r"1 member.* in the data, but 2 .* in the simulation"):
        afb.MomentsEstimator(simulation=simulation).estimate(Y, variations={"a": one})


@pytest.mark.parametrize("column", ["weights", "cos_theta"])
def test_an_event_is_dropped_in_all_members_or_in_none(rng, column):
    given = events(rng, 2000)
    del given["by"]
    given[column][5] = np.nan
    member = given[column] * (0.95 + 0.05 * given["cos_theta"])
    changes = {"a": {column: [member]}}
    estimator = FORMULAS["linear"]
    result = estimator.estimate(**given, invalid="drop", variations=variations_of(changes))
    assert_as_reruns(result, "a", [estimator.estimate(**given | {column: member}, invalid="drop")])
    member[abs(given["cos_theta"]) < 0.1] = np.nan
    with pytest.raises(ValueError, match=f"{column} of member 0 .* must have a value"):
        estimator.estimate(**given, invalid="drop", variations=variations_of(changes))


@pytest.mark.parametrize("name", ["simulated asymmetry", "simulated coefficients"])
def test_a_histogram_beside_a_simulation_that_varies(rng, name):
    true, y, _ = detected(rng, 30_000, GENERATED["A_FB"])
    given = {"generated": GENERATED, "by": rng.uniform(0, 2, 30_000)}
    axes = hist.axis.Regular(20, -1, 1, name="cos_theta"), hist.axis.Regular(2, 0, 2, name="m")
    data = hist.Hist(*axes).fill(detected(rng, 10_000, 0.2)[1], rng.uniform(0, 2, 10_000))

    def run(**own):
        return Route(name, afb.Simulation(y, true, **given, **own)).measure(data, by="m")

    result = run(variations={"a": afb.Variation({"scale_factors": [1 + 0.05 * y]})})
    assert_as_reruns(result, "a", [run(scale_factors=1 + 0.05 * y)])
