"""Same-sign pairs, which have no forward side."""

import json
import pickle

import awkward as ak
import numpy as np
import pytest
import vector
from matplotlib.figure import Figure
from nano_cases import EDGES, collisions, with_muons, write
from reference import SIGMAS, assert_standard_normal, h
from variation_cases import assert_as_reruns

import zfit_afb as afb
from zfit_afb import Variation
from zfit_afb.files import Sample, Selection

DATA = Selection(leptons="Muon")
SAME = DATA.replace(same_sign=True)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def with_fakes(rng, n, n_fakes):
    """Signal, and about so many fakes of either kind. The first same-sign lepton is forward."""
    signal = collisions(rng, n, 0.3, eta=99)
    opposite = collisions(rng, rng.poisson(n_fakes), 0.0, peaked=False, eta=99)
    same = collisions(rng, rng.poisson(n_fakes), 0.6, peaked=False, eta=99)
    signs = rng.choice([-1, 1], len(same["Muon"]))
    same = with_muons(same, charge=abs(same["Muon"].charge) * signs)
    return {"Muon": np.concatenate([each["Muon"] for each in (signal, opposite, same)])}


def by_hand(muons, estimator, factor=1.0, scale=1.0):
    """Each same-sign pair counts half with either lepton as the negative one."""
    muons = muons[ak.num(muons) == 2]
    pt, eta, phi, charge = (muons[key].to_numpy().T for key in ("pt", "eta", "phi", "charge"))
    same = charge[0] == charge[1]
    pt = np.where(same, scale * pt, pt)
    one, two = (
        vector.array({"pt": pt[i], "eta": eta[i], "phi": phi[i], "mass": 0 * pt[i]}) for i in (0, 1)
    )
    rows = np.r_[np.flatnonzero(~same), np.flatnonzero(same), np.flatnonzero(same)]
    first = np.r_[charge[0][~same], np.repeat([-1, 1], same.sum())]
    angles = [afb.kinematics.collins_soper(one[rows], two[rows], first)]
    if len(getattr(getattr(estimator, "basis", None), "ranges", ())) == 2:
        angles.append(afb.kinematics.collins_soper_phi(one[rows], two[rows], first))
    weights = np.where(same[rows], -factor / 2, 1)
    return estimator.estimate_binned(
        *angles, weights=weights, by=(one + two).mass[rows], axes=EDGES
    )


def subtracted(selection=SAME, estimator=None, axes=EDGES, **options):
    fakes = Sample("data.root", selection, **options)
    return afb.files.estimate("data.root", DATA, estimator, axes=axes, subtract={"fakes": fakes})


@pytest.fixture
def muons(rng):
    events = with_fakes(rng, 6000, 1000)
    write("data.root", events)
    return events["Muon"]


def estimator_for(name, rng):
    options = {}
    if "simulated" in name:
        write("dy.root", collisions(rng, 20_000, 0.1, eta=99))
        options["simulation"] = afb.files.simulation("dy.root", DATA, true_leptons="LHEPart")
    if "DrellYan" in name:
        return afb.CoefficientEstimator(afb.bases.DrellYan(), method="plain", **options)
    return afb.MomentsEstimator(
        afb.Model(afb.shapes.ZPole(0.1)), method=name.split()[-1], **options
    )


@pytest.mark.parametrize(
    "name", ["linear", "exact", "DrellYan", "simulated linear", "simulated DrellYan"]
)
def test_they_are_subtracted_half_from_either_side(rng, muons, name):
    estimator = estimator_for(name, rng)
    found = subtracted(SAME.replace(scale_factors="1.2"), estimator)
    np.testing.assert_allclose(found.values(), by_hand(muons, estimator, 1.2).values(), atol=1e-6)
    if "linear" in name:
        assert (abs(subtracted(SAME, estimator).values() - 0.3) < SIGMAS * found.errors()).all()


def test_the_errors_of_one_asymmetry(muons):
    """The linear estimate is Σ w·h / Σ w·h², in which their h cancels, and their h² does not."""
    found = subtracted(axes=None)
    cosines, same = cosines_of(muons)
    charge = muons[ak.num(muons) == 2].charge[:, 0].to_numpy()
    t = h(cosines) * -charge
    odd, even = t / (t**2 @ (1 - 2 * same)), -found.value * t**2 / (t**2 @ (1 - 2 * same))
    assert found.n_events == np.count_nonzero(~same)
    assert found.statistical_error == pytest.approx(np.linalg.norm((odd + even)[~same]), rel=0.01)
    limit = np.linalg.norm([odd[same], even[same]]) / np.sqrt(2)
    assert np.linalg.norm(even[same]) < found.simulation_error == pytest.approx(limit, rel=0.01)


def test_the_error_of_an_even_coefficient_is_that_of_whole_pairs(muons):
    estimator = afb.CoefficientEstimator(afb.bases.Polar(), method="plain")
    found = subtracted(estimator=estimator, axes=None)["A0"]
    cosines, same = cosines_of(muons)
    expected = estimator.estimate(cosines, weights=1 - 2 * same)["A0"]
    assert found.value == pytest.approx(expected.value)
    assert found.error == pytest.approx(expected.error, rel=1e-3)


def cosines_of(muons):
    muons = muons[ak.num(muons) == 2]
    leptons = vector.zip({key: muons[key] for key in ("pt", "eta", "phi")} | {"mass": 0})
    cosines = afb.kinematics.collins_soper(leptons[:, 0], leptons[:, 1], -1).to_numpy()
    return cosines, (muons.charge[:, 0] == muons.charge[:, 1]).to_numpy()


@pytest.mark.parametrize("name", ["linear", "simulated DrellYan"])
def test_their_variations(rng, muons, name):
    estimator = estimator_for(name, rng)
    varied = SAME.replace(variations={"scale": Variation({"Muon_pt": "1.1 * Muon_pt"})})
    found = subtracted(varied, estimator, error=0.5)
    assert_as_reruns(found, "fakes", [by_hand(muons, estimator, factor=1.5)])
    assert_as_reruns(found, "scale", [by_hand(muons, estimator, scale=1.1)])


def test_measured_by_themselves_they_are_even_in_any_order(rng):
    events = with_fakes(rng, 100, 20_000)
    write("data.root", events)
    write("reversed.root", {"Muon": events["Muon"][::-1, ::-1]})
    cosines, same = cosines_of(events["Muon"])
    assert cosines[same].mean() > 0.3
    result = afb.files.estimate("data.root", pickle.loads(pickle.dumps(SAME)))
    assert (result.n_events, result.n_cut, result.n_same_sign) == (same.sum(), (~same).sum(), 0)
    assert afb.files.estimate("reversed.root", SAME).value == pytest.approx(result.value)
    slices = np.linspace(70, 110, 41)
    scan = afb.files.estimate("data.root", SAME, axes=slices)
    assert_standard_normal(scan.values() / scan.errors())
    basis = afb.CoefficientEstimator(afb.bases.DrellYan())
    found = afb.files.estimate("data.root", SAME, basis)
    for name, truth in {"A0": 0.1, "A3": 0, "A4": 0, "A7": 0}.items():
        assert abs(found[name].value - truth) < SIGMAS * found[name].error


def test_the_control_plot_stacks_them_evenly(muons):
    subtract = {"fakes": Sample("data.root", SAME)}
    result = afb.files.estimate("data.root", DATA, subtract=subtract)
    artists = afb.plot.distribution(
        "data.root", selection=DATA, subtract=subtract, result=result, ax=Figure().subplots()
    )
    heights, edges, _ = artists["background fakes"].get_data()
    cosines, same = cosines_of(muons)
    counts, _ = np.histogram(cosines[same], edges)
    np.testing.assert_allclose(heights, (counts + counts[::-1]) / 2)


def test_the_command_line_and_the_analysis_file(rng, muons, cli, tmp_path):
    _, same = cosines_of(muons)
    out = cli("estimate", "data.root", "--leptons", "Muon", "--same-sign")[1]
    assert f"{same.sum():,}" in out
    assert f"{(~same).sum():,} fail --where or --same-sign" in out
    write("top.root", collisions(rng, 500, 0.0, peaked=False))
    (tmp_path / "a.toml").write_text("""
        selection.leptons = "Muon"
        data.paths = "data.root"
        mc.weights = "genWeight"
        backgrounds.top = { paths = "top.root", expected = 50 }
        backgrounds.fakes = { paths = "data.root", data = true, same_sign = true }
        variations.rate = { changes.genWeight = "2 * genWeight" }
        variations.scale = { changes.Muon_pt = "1.05 * Muon_pt", on = "data" }
        bins.pair_mass = [80, 100]
    """)
    (found,) = json.loads(cli("run", "a.toml", "--json")[1])["results"]
    data = DATA.replace(variations={"scale": Variation({"Muon_pt": "1.05 * Muon_pt"})})
    rate = {"rate": Variation({"genWeight": "2 * genWeight"})}
    subtract = {
        "top": Sample("top.root", DATA.replace(weights="genWeight", variations=rate), expected=50),
        "fakes": Sample("data.root", data.replace(same_sign=True)),
    }
    (expected,) = afb.files.estimate("data.root", data, axes=[80, 100], subtract=subtract)
    assert (found["value"], found["error"]) == pytest.approx((expected.value, expected.error))


def test_what_is_refused(muons):
    with pytest.raises(ValueError, match="same_sign needs leptons"):
        Selection(cos_theta="y", same_sign=True)
    with pytest.raises(TypeError, match="True or False"):
        DATA.replace(same_sign="no")
    with pytest.raises(ValueError, match="no forward side"):
        afb.files.simulation("data.root", SAME, true_leptons="LHEPart")
    with pytest.warns(afb.AsymmetryWarning, match="'fakes' gives no event.*same_sign=True"):
        subtracted(DATA.replace(where="Muon_charge[lepton1] == Muon_charge[lepton2]"))


@pytest.mark.slow
def test_workers_give_the_same_digits_and_warnings(rng, muons):
    distributed = pytest.importorskip("distributed")
    write("dy.root", collisions(rng, 8000, 0.1, eta=99))
    fakes = Sample("data.root", SAME.replace(scale_factors="pair_pt > 3 ? 1 : Muon_sf[9]"))

    def measure(client):
        samples = {"a": Sample("dy.root"), "b": Sample("dy.root")}
        partons = {"true_leptons": "LHEPart", "true_partons": "Generator_id2,Generator_id1"}
        simulation = afb.files.simulation(samples, DATA, client=client, **partons)
        estimator = afb.MomentsEstimator(simulation=simulation)
        with pytest.warns(afb.AsymmetryWarning) as caught:
            result = afb.files.estimate(
                "data.root", DATA, estimator, client=client, subtract={"fakes": fakes}
            )
        return result.value, result.error, [str(each.message) for each in caught]

    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        *numbers, messages = measure(client)
    assert (*numbers, messages) == measure(None)
    assert sum("against the pair" in each for each in messages) == 2
    assert sum("'fakes' loses" in each for each in messages) == 1


def test_a_negative_scale_factor_gives_simulated_pairs_back(rng, muons):
    subtract = {
        "fakes": Sample("data.root", SAME),
        "prompt": Sample("data.root", SAME.replace(scale_factors="-0.25")),
    }
    found = afb.files.estimate("data.root", DATA, axes=EDGES, subtract=subtract)
    np.testing.assert_allclose(
        found.values(), by_hand(muons, afb.MomentsEstimator(), 0.75).values()
    )
