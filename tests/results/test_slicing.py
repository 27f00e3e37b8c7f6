"""Scans slice as histograms do, convert to them, and go into ROOT files."""

import hist
import numpy as np
import pytest
import uproot
from reference import produce

import zfit_afb as afb

RNG = np.random.default_rng(1)
Y = np.prod(produce(RNG, 0.1, 30_000), axis=0)
BY = RNG.uniform(50, 130, len(Y)), RNG.choice([7, 3, 5], len(Y))
AXES = (
    hist.axis.Variable([60, 70, 80, 90, 100, 120], name="mass", label="m (GeV)"),
    hist.axis.IntCategory([7, 3, 5], name="run"),
)
IMPURE = afb.MomentsEstimator(afb.Model(background=afb.Background(0.9, purity_error=0.05)))
SCAN = IMPURE.estimate_binned(Y, by=BY, axes=AXES)
COEFFICIENTS = afb.CoefficientEstimator(afb.bases.Polar(), method="plain").estimate_binned(
    Y, by=BY, axes=AXES
)
S = np.s_


@pytest.mark.parametrize("scan", [SCAN, COEFFICIENTS], ids=["asymmetry", "coefficients"])
@pytest.mark.parametrize(
    "index",
    [
        S[:, 0],
        S[2:5, :],
        S[-2:, -1],
        S[..., 1:],
        S[90j, :],
        S[75j:100j, hist.loc(3)],
        S[hist.loc(70) + 1 : len, :],
        S[0j:500j, 5j],
        {"mass": 0},
        {"run": 3j, 0: S[1:3]},
    ],
    ids=str,
)
def test_slices_are_those_of_hist_and_keep_their_covariance(scan, index):
    numbers = hist.Hist(*AXES, data=np.arange(15).reshape(5, 3))[index]
    part, chosen = scan[index], numbers.values().astype(int).ravel()
    assert [(a.name, a.label, list(a)) for a in part.axes] == [
        (a.name, a.label, list(a)) for a in numbers.axes
    ]
    assert list(part) == [scan[i] for i in chosen]
    rows = np.arange(scan.values().size).reshape(15, -1)[chosen].ravel()
    assert part.covariance() == pytest.approx(scan.covariance()[np.ix_(rows, rows)])
    assert np.triu(part.covariance(), 1).any()


def test_integers_count_through_all_bins_and_values_find_theirs():
    assert SCAN[5] == SCAN[1, 2] == SCAN[np.int64(-10)] == SCAN[75j, 5j] == SCAN[:, 2][70j]
    assert SCAN[65j + 1, 2] == SCAN[{"mass": 1, "run": hist.loc(5)}] == SCAN[5]
    assert COEFFICIENTS[75j, 2] == COEFFICIENTS[5]
    assert SCAN[2:5].shape == COEFFICIENTS[2:5]["A0"].shape == (3, 3)


def test_a_slice_counts_the_other_bins_as_outside():
    part = SCAN[1:3, 0]
    assert part.counts().sum() + part.n_outside == len(Y)
    assert afb.combine(part).n_events == part.counts().sum()


@pytest.mark.parametrize(
    ("index", "error", "message"),
    [
        *[
            (index, ValueError, "combine")
            for index in (S[::2j], S[::sum, 0], S[:: hist.rebin(2)], {"run": sum}, hist.rebin(2))
        ],
        (S[50j, 0], IndexError, "no flow bins"),
        (S[hist.overflow, 0], IndexError, "no flow bins"),
        (S[5, 0], IndexError, "5 bin"),
        (15, IndexError, "15"),
        (S[0, 0, 0], IndexError, "too many"),
        (S[3:3], IndexError, "no bin"),
        (S[0, 4j], KeyError, "no bin for 4"),
        ({"pt": 0}, KeyError, "mass, run"),
        (90.0, TypeError, "90j"),
        (0.5 + 90j, ValueError, "whole number"),
    ],
    ids=str,
)
def test_bad_indices(index, error, message):
    with pytest.raises(error, match=message):
        SCAN[index]


@pytest.mark.parametrize("scan", [SCAN, SCAN[:, 0], COEFFICIENTS], ids=["2-D", "1-D", "named"])
def test_conversion_to_hist(scan):
    for histogram in (scan.to_hist(), hist.Hist(scan)):
        assert histogram.values() == pytest.approx(scan.values())
        assert histogram.variances() == pytest.approx(scan.errors() ** 2)
        assert histogram.axes["mass"].label == "m (GeV)"


def test_uproot_writes_values_and_errors(tmp_path):
    with pytest.warns(afb.AsymmetryWarning):
        gaps = IMPURE.estimate_binned(Y, by=BY[0], axes=[0, 10, 90, 130])
    scans = [SCAN, SCAN[:, 0], SCAN[0, :], COEFFICIENTS["A0"], gaps]
    with uproot.recreate(tmp_path / "a.root") as file:
        for i, scan in enumerate(scans):
            file[f"scan{i}"] = scan
        file["all"] = COEFFICIENTS.to_hist()
    with uproot.open(tmp_path / "a.root") as file:
        for name, scan in [*((f"scan{i}", s) for i, s in enumerate(scans)), ("all", COEFFICIENTS)]:
            assert file[name].values() == pytest.approx(scan.values(), nan_ok=True)
            known = np.isfinite(scan.values())
            assert file[name].errors()[known] == pytest.approx(scan.errors()[known])
        assert list(file["scan1"].axis().edges()) == list(AXES[0].edges)
        assert file["scan1"].axis().member("fTitle") == "m (GeV)"
        assert list(file["all"].axis(2).labels()) == ["A_FB", "A0"]


@pytest.mark.parametrize("locate", [hist.loc, lambda x: 1j * x])
def test_a_slice_between_edges_has_every_bin_between_them(rng, locate):
    y = afb.generate(0.2, 5000, rng=rng, signed=True).cos_theta
    tenths = afb.MomentsEstimator().estimate_binned(
        y, by=rng.random(5000), axes=np.linspace(0, 1, 11)
    )
    for low in range(10):
        for high in range(low + 1, 11):
            part = tenths[locate(low / 10) : locate(high / 10)]
            assert part.values().tolist() == tenths.values()[low:high].tolist()
    assert tenths[hist.loc(1.0)].value == tenths[9].value
