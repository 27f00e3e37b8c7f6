"""Every table and JSON says what was assumed, and the manual's warnings about it are true."""

import json

import hist
import numpy as np
import pytest
import reference
import vector
from reference import FIXTURES, SIGMAS, h, produce, pull

import zfit_afb as afb

Y = reference.signed(np.random.default_rng(1), 0.05, 600)
MODEL = afb.Model(afb.shapes.ZPole(0.25), acceptance=(-0.9, 0.9))
LINE = "Assumed: Z shape, A0 = 0.25, acceptance -0.9 to 0.9"


def test_every_table_states_shape_a0_and_acceptance(tmp_path):
    estimator, bins = afb.MomentsEstimator(MODEL), {"by": np.arange(600), "axes": [0, 300, 600]}
    scan = estimator.estimate_binned(Y, **bins)
    estimator.summarize_binned(Y, **bins).save(tmp_path / "s")
    tables = [
        scan,
        afb.load_summary(tmp_path / "s").estimate(),
        afb.estimate_jointly(Y, signal_probability=np.linspace(0, 1, 600), model=MODEL),
        afb.toys.study([estimator], 0.1, 100, 3, rng=1),
    ]
    assert all(repr(table).endswith(LINE) for table in tables)
    assert all(LINE in table._repr_html_() for table in (*tables, scan[0], afb.combine(scan)))
    assert scan.to_dataframe().loc[1, ["shape", "a0", "acceptance"]].tolist() == [
        "z",
        0.25,
        [-0.9, 0.9],
    ]


def stated(result):
    return [result.to_dict()[key] for key in ("shape", "a0", "acceptance")]


def test_it_is_what_the_estimate_really_used():
    estimate, linear = afb.MomentsEstimator().estimate, afb.Model(afb.shapes.Linear())
    narrow = estimate(hist.Hist.new.Reg(4, -0.8, 0.8).Double().fill(Y))
    assert stated(narrow) == ["z", 0, [-0.8, 0.8]]
    assert stated(estimate(Y, a0=abs(Y) / 9)) == ["z", "per event", [-1, 1]]
    assert stated(afb.MomentsEstimator(linear).estimate(Y)) == ["linear", None, [-1, 1]]
    assert stated(afb.combine([narrow, estimate(Y)])) == ["z", 0, "mixed"]
    old = afb.load_summary(FIXTURES / "summary_v1_binned.afb").estimate()
    assert stated(old[0]) == ["z", 0, [-1, 1]]


def test_on_the_command_line(cli):
    line = ["estimate", FIXTURES / "events.txt", "--cos-theta", "y", "--acceptance", "0.9"]
    assert "Assumed: Z shape, A0 = 0, acceptance -0.9 to 0.9" in cli(*line)[1]
    (entry,) = json.loads(cli(*line, "--a0", "0.25", "--json")[1])["results"]
    assert (entry["shape"], entry["a0"], entry["acceptance"]) == ("z", 0.25, [-0.9, 0.9])


@pytest.mark.filterwarnings("ignore::zfit_afb.GoodnessOfFitWarning")
def test_an_average_dilution_must_be_weighted_with_h_squared():
    rng = np.random.default_rng(2)
    x, c = produce(rng, 0.3, 400_000)
    d = 0.9 - 0.6 * abs(x)
    c = np.where(2 * rng.random(len(x)) < 1 - d, -c, c)
    estimate = afb.MomentsEstimator().estimate
    assert pull(estimate(x, c, dilution=d.mean()), 0.3) < -SIGMAS
    assert abs(pull(estimate(x, c, dilution=np.average(d, weights=h(x) ** 2)), 0.3)) < SIGMAS
    rms = np.average(d * d, weights=h(x) ** 2) ** 0.5
    forecast = afb.expected_error(len(x), asymmetry=0.3, dilution=rms)
    assert estimate(x, c, dilution=d).error == pytest.approx(forecast, rel=0.01)


def test_a_purity_per_bin_goes_in_as_a_dilution():
    rng, purity = np.random.default_rng(3), np.repeat([0.9, 0.5], 100_000)
    x, c = produce(rng, 0.3 * (rng.random(200_000) < purity), 200_000)
    scan = afb.MomentsEstimator().estimate_binned(
        x, c, dilution=purity, by=purity, axes=[0, 0.7, 1]
    )
    assert all(abs(pull(result, 0.3)) < SIGMAS for result in scan)


def test_collins_soper_gives_beta_times_the_cosine_for_heavy_leptons():
    lepton = vector.obj(px=3.0, py=0.0, pz=4.0, E=10.0)
    other = vector.obj(px=-3.0, py=0.0, pz=-4.0, E=10.0)
    assert afb.kinematics.collins_soper(lepton, other, -1) == pytest.approx(0.5 * 0.8)
