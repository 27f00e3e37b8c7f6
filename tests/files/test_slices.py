"""Samples of a simulation that overlap, or give nothing."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nano_cases import EDGES, collisions, write
from reference import signed

import zfit_afb as afb
from zfit_afb._files import jobs
from zfit_afb._files.simulated.overlap import Spectrum, counted_twice
from zfit_afb.files import Sample, Selection

MC = Selection(cos_theta="y", where="ok", by="m", weights="w")
BELOW = MC.replace(weights="w * (t < 110)")
N = 20_000


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def masses(rng, n, low=60, high=200):
    """A falling spectrum, and the share of it that lies between two cuts."""
    ends = np.array([low, high]) ** -2.0
    return rng.uniform(ends[1], ends[0], n) ** -0.5, (ends[0] - ends[1]) / (60**-2 - 200**-2)


def sample(rng, name, selection=None, n=N, rate=1.0, smear=0.0, **cuts):
    t, share = masses(rng, n, **cuts)
    t = t * (1 - rng.exponential(smear, n) * (rng.random(n) < 0.4))
    y = signed(rng, 0.1, n)
    columns = {"y": y, "t": t, "m": rng.normal(t, 2), "ok": rng.random(n) < 0.8}
    pd.DataFrame(columns | {"w": rng.choice([2, -2], n, p=[0.9, 0.1])}).to_parquet(name)
    return Sample(name, selection, expected=1e6 * share * rate)


def measured(simulation, axes=(60, 90, 120, 200)):
    """Return a scan, and the warnings that name a sample."""
    y = np.linspace(-0.9, 0.95, 900)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimator = afb.MomentsEstimator(simulation=simulation)
        by = np.tile(np.linspace(axes[0] + 1, axes[-1] - 1, 9), 100)
        scan = estimator.estimate_binned(y, by=by, axes=list(axes))
    return scan, [str(w.message) for w in caught if re.search("samples? '", str(w.message))]


def said(samples, **options):
    return measured(afb.files.simulation(samples, MC, true="y", true_by="t", **options))[1]


@pytest.mark.parametrize(
    ("first", "second", "stretch"),
    [
        ({}, {"low": 110}, r"110 to (199|200)"),
        ({"selection": MC.replace(where="ok && t < 110")}, {"low": 110}, r"110 to (199|200)"),
        ({}, {"high": 110}, "60 to 110"),
        ({"high": 120}, {"low": 100}, "100 to 120"),
        ({"selection": BELOW}, {"low": 95}, "95 to 110"),
        ({"n": 1500}, {"low": 150, "rate": 1.3}, r"150 to (19\d|200)"),
        ({"smear": 0.1}, {"low": 110, "smear": 0.1}, r"1\d\d to (199|200)"),
    ],
    ids=[
        "no cut",
        "cut by where",
        "low slice",
        "in part",
        "stitched too high",
        "few rows",
        "after radiation",
    ],
)
def test_slices_that_overlap_are_named(rng, first, second, stretch):
    (found,) = said({"a": sample(rng, "a", **first), "b": sample(rng, "b", **second)})
    assert re.search(rf"'a' and 'b' .* true_by \(t\) from about {stretch} count twice", found)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"high": 110}, {"low": 110}),
        ({"selection": BELOW}, {"low": 110}),
        ({"high": 110, "smear": 0.1}, {"low": 110, "smear": 0.1}),
        ({"rate": 0.6}, {"rate": 0.4, "n": 500}),
        ({}, {"low": 110, "rate": 0.05}),
    ],
    ids=["adjacent", "stitched", "after radiation", "jet bins", "another process"],
)
def test_no_false_alarm(rng, first, second):
    assert said({"a": sample(rng, "a", **first), "b": sample(rng, "b", **second)}) == []


def test_beside_a_stated_generator_only_selected_rows_count(rng):
    high = sample(rng, "b", low=110)
    cut = sample(rng, "a", MC.replace(where="ok && t < 110"))
    assert said({"a": cut, "b": high}, generated=0.1) == []
    assert len(said({"a": sample(rng, "a"), "b": high}, generated=0.1)) == 1


@given(
    st.floats(1e-3, 1e6),
    st.sampled_from([1, -1]),
    st.integers(200, 5000),
    st.sampled_from([0, 0.001, 0.01, 0.05]),
    st.integers(0, 2**32),
)
def test_in_any_unit_and_at_any_resolution_touching_is_no_overlap(unit, sign, n, resolution, seed):
    rng = np.random.default_rng(seed)

    def spectrum(size, **cuts):
        t, share = masses(rng, size, **cuts)
        t = sign * unit * t * rng.normal(1, resolution, size)
        first, second = (Spectrum.of(x, np.full(len(x), share / size)) for x in (t[:99], t[99:]))
        return first + second

    high = spectrum(n, low=110)
    assert counted_twice(spectrum(3000, high=110), high) is None
    assert counted_twice(spectrum(3000, low=110), high) is None
    assert counted_twice(spectrum(3000), high) is not None


def test_true_leptons_show_the_mass_and_stitch_as_the_manual_says(rng):
    inclusive = collisions(rng, 6000, 0.1, peaked=False)
    (pt1, pt2), (eta1, eta2), (phi1, phi2) = (
        inclusive["LHEPart"][key].to_numpy().T for key in ("pt", "eta", "phi")
    )
    high = 2 * pt1 * pt2 * (np.cosh(eta1 - eta2) - np.cos(phi1 - phi2)) > 100**2
    write("all.root", inclusive)
    write("high.root", {key: x[high] for key, x in inclusive.items()})
    mc = Selection(leptons="Muon", weights="genWeight")
    total = inclusive["genWeight"].sum()
    slice_ = Sample("high.root", expected=inclusive["genWeight"][high].sum())

    def scan(samples, selection=mc, axes=EDGES):
        return measured(afb.files.simulation(samples, selection, true_leptons="LHEPart"), axes)

    below = mc.replace(weights="genWeight * (pair_mass < 100)")
    low = Sample("all.root", below, expected=total, sum_of_weights=total)
    stitched, complaints = scan({"low": low, "high": slice_})
    assert complaints == []
    np.testing.assert_allclose(stitched.values(), scan("all.root")[0].values(), atol=1e-9)
    twice = {"low": Sample("all.root", expected=total), "high": slice_}
    (found,) = scan(twice, mc.replace(by="pair_pt"), [0, 10, 30])[1]
    assert "the true pair_mass from about 100 to 110" in found


@pytest.mark.parametrize(
    ("selection", "reason"),
    [
        (MC.replace(by="1000 * m"), "lie outside the bins"),
        (MC.replace(where="m < 0"), "500 fail its selection"),
        (MC.replace(scale_factors="0"), "have the weight 0"),
    ],
)
def test_a_slice_that_gives_no_event_is_named(rng, selection, reason):
    samples = {"a": sample(rng, "a", high=170), "b": sample(rng, "b", selection, 500, low=170)}
    (found,) = said(samples)
    assert re.search(f"the sample 'b' gives the simulation no event: .*{reason}", found)


def test_without_a_sum_of_weights_expected_is_that_below_the_cut(rng):
    inclusive, high = sample(rng, "a"), sample(rng, "b", low=110)
    table = pd.read_parquet("a")
    whole = Sample("a", BELOW, expected=inclusive.expected, sum_of_weights=table.w.sum())
    part = Sample(
        "a", BELOW, expected=whole.expected * table.w[table.t < 110].sum() / table.w.sum()
    )
    one, other = (
        measured(afb.files.simulation({"a": low, "b": high}, MC, true="y", true_by="t"))[0]
        for low in (whole, part)
    )
    np.testing.assert_allclose(one.values(), other.values())


def test_the_checks_take_no_further_pass(rng, monkeypatch):
    opened = []
    original = jobs.open_table
    monkeypatch.setattr(
        jobs, "open_table", lambda *given: opened.append(given[0]) or original(*given)
    )
    for name in "ab":
        sample(rng, name, n=2000)
    said(["a", "b"])
    plain = len(opened)
    said({name: Sample(name) for name in "ab"})
    assert len(opened) == 2 * plain
