import awkward as ak
import numpy as np
import pytest
import vector

from zfit_afb._model.kinematics import Pair
from zfit_afb.kinematics import collins_soper, collins_soper_phi, electron_positron


def leptons(rng, n=500):
    columns = {
        "pt": rng.uniform(10, 80, n),
        "eta": rng.uniform(-2.4, 2.4, n),
        "phi": rng.uniform(-3, 3, n),
    }
    return vector.array(columns | {"mass": np.zeros(n)})


@pytest.fixture
def pairs():
    rng = np.random.default_rng(1)
    return leptons(rng), leptons(rng), rng.choice([-1, 1], 500)


@pytest.mark.parametrize("beams", ["pp", "ppbar"])
def test_collins_soper_equals_explicit_boosts(pairs, beams):
    one, two, charge = pairs
    pair, zero, unit = one + two, np.zeros(500), np.ones(500)

    def direction(p):
        return p.boostCM_of_p4(pair).to_3D().unit()

    forward, backward = (
        vector.array({"px": zero, "py": zero, "pz": s * unit, "E": unit}) for s in (1, -1)
    )
    axis = (direction(forward) - direction(backward)).unit()
    expected = np.where(charge < 0, direction(one).dot(axis), direction(two).dot(axis))
    expected *= np.sign(pair.pz) if beams == "pp" else 1
    assert collins_soper(one, two, charge, beams=beams) == pytest.approx(expected, abs=1e-9)
    # In the pair's frame, both beams move against its transverse momentum.
    x = (-direction(forward) - direction(backward)).unit()
    y = axis.cross(x) * (np.sign(pair.pz) if beams == "pp" else 1)
    negative = direction(one) * -charge
    phi = np.arctan2(negative.dot(y), negative.dot(x))
    assert collins_soper_phi(one, two, charge, beams=beams) == pytest.approx(phi, abs=1e-7)


def test_phi_needs_a_transverse_momentum():
    muon = vector.obj(pt=30.0, eta=1.0, phi=0.5, mass=0.0)
    other = vector.obj(pt=30.0, eta=0.0, phi=0.5 - np.pi, mass=0.0)
    assert np.isnan(collins_soper_phi(muon, other, -1))


def test_a_pair_at_rest_counts_the_quark_along_plus_z():
    muon = vector.obj(px=30.0, py=0.0, pz=40.0, E=50.0)
    other = vector.obj(px=-30.0, py=0.0, pz=-40.0, E=50.0)
    assert (collins_soper(muon, other, -1), collins_soper(muon, other, 1)) == pytest.approx(
        (0.8, -0.8)
    )


def test_electron_positron_angle_undoes_a_boost_along_the_beam():
    rng = np.random.default_rng(2)
    cosine, boost = rng.uniform(-1, 1, 100), rng.uniform(-0.8, 0.8, 100)
    px = np.sqrt(1 - cosine**2)
    minus, plus = (
        vector.array({"px": s * px, "py": 0 * px, "pz": s * cosine, "E": 1 + 0 * px}).boostZ(
            beta=boost
        )
        for s in (1, -1)
    )
    assert electron_positron(minus, plus, -1) == pytest.approx(cosine)
    assert electron_positron(plus, minus, np.ones(100)) == pytest.approx(cosine)


@pytest.mark.parametrize("angle", [collins_soper, collins_soper_phi, electron_positron])
def test_awkward_arrays_flat_or_jagged(pairs, angle):
    one, two, charge = pairs
    flat = [
        vector.zip({"pt": p.pt, "eta": p.eta, "phi": p.phi, "mass": p.mass}) for p in (one, two)
    ]
    flat.append(ak.Array(charge))
    assert angle(*flat).to_numpy() == pytest.approx(angle(*pairs))
    jagged = angle(*(ak.unflatten(array, [200, 0, 300]) for array in flat))
    assert ak.flatten(jagged).to_numpy() == pytest.approx(angle(*pairs))


def test_float32_input_is_worked_in_float64(pairs):
    def stored_as(kind):
        names = ("pt", "eta", "phi", "mass")
        return [
            vector.array({n: getattr(p, n).astype("f4").astype(kind) for n in names})
            for p in pairs[:2]
        ]

    assert np.array_equal(collins_soper(*stored_as("f4"), -1), collins_soper(*stored_as("f8"), -1))


@pytest.mark.parametrize("charge", [13, 0, True, np.nan])
def test_the_charge_must_be_electric(pairs, charge):
    with pytest.raises(ValueError, match="charge1 is neither"):
        collins_soper(*pairs[:2], np.full(500, charge))


@pytest.mark.parametrize(("form", "names"), [("polar", "pt eta phi"), ("cartesian", "px py pz")])
def test_a_pair_of_plain_arrays_agrees_with_vector(pairs, form, names):
    one, two, _ = pairs
    pair = getattr(Pair, form)(*([getattr(p, n) for n in names.split()] for p in (one, two)))
    for name in ("mass", "pt", "rapidity"):
        assert getattr(pair, name)() == pytest.approx(getattr(one + two, name), rel=1e-9)
    assert pair.cos_theta("pp") == pytest.approx(collins_soper(one, two, -1), abs=1e-10)
