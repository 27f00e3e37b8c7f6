"""PyROOT's own histograms. Without ROOT, a stand-in with the same calls takes their place."""

import importlib.util
from types import SimpleNamespace

import hist
import numpy as np
import pytest

import zfit_afb as afb


class StandIn:
    """The calls of a TH1 or a TProfile, answered from a hist."""

    def __init__(self, source, kind):
        self.axes = [None] * source.ndim
        values = source.values(flow=True).ravel(order="F")
        variances = source.variances(flow=True).ravel(order="F")
        self.GetBinContent = values.__getitem__
        self.GetBinError = lambda cell: np.nan_to_num(variances[cell]) ** 0.5
        self.GetSumw2N = lambda: len(variances)
        self.GetSumw2 = lambda: SimpleNamespace(At=variances.__getitem__)
        self.GetDimension = lambda: source.ndim
        self.ClassName = lambda: kind
        self.BufferEmpty = lambda: 0
        for letter, axis in zip("XYZ", [*source.axes] * 3, strict=False):
            calls = SimpleNamespace(
                GetNbins=lambda axis=axis: len(axis),
                GetTitle=lambda axis=axis: axis.label,
                GetBinLabel=lambda i: "",
                GetBinLowEdge=lambda i, axis=axis: axis.edges[i - 1],
                GetBinUpEdge=lambda i, axis=axis: axis.edges[i],
            )
            setattr(self, f"Get{letter}axis", lambda calls=calls: calls)

    def variances(self):
        raise AssertionError("PyROOT's own are wrong for a profile")


def in_root(kind, axes, *columns):
    """Return a histogram or profile, and the same in hist. The last column is the weight or y."""
    *points, last = columns
    if kind == "TProfile":
        source = hist.Hist(*axes, storage=hist.storage.Mean()).fill(*points, sample=last)
    else:
        source = hist.Hist(*axes, storage=hist.storage.Weight()).fill(*points, weight=last)
    if not importlib.util.find_spec("ROOT"):
        return StandIn(source, kind), source
    import ROOT

    bins = [x for axis in axes for x in (len(axis), axis.edges[0], axis.edges[-1])]
    made = getattr(ROOT, kind)("", "".join(f";{axis.label}" for axis in axes), *bins)
    for entry in np.transpose(columns).tolist():
        made.Fill(*entry)
    return made, source


def test_the_titles_of_the_axes_count(rng):
    events = afb.generate(0.3, 4000, rng=rng)
    mass = rng.uniform(80, 100, 4000)
    axes = [
        hist.axis.Regular(2, -2, 2, label="charge"),
        hist.axis.Regular(2, 80, 100, label="mass"),
        hist.axis.Regular(10, -1, 1, label="cos#theta"),
    ]
    both = in_root("TH3D", axes, events.charge, mass, events.cos_theta, mass / 90)
    one, other = (afb.MomentsEstimator().estimate_binned(each, by="mass") for each in both)
    np.testing.assert_allclose(one.values(), other.values())
    np.testing.assert_allclose(one.variances(), other.variances())


def test_a_profile_is_a_map_with_errors_but_no_data(rng):
    x, u = rng.uniform([-1, 0], 1, (5000, 2)).T
    both = in_root("TProfile", [hist.axis.Regular(10, -1, 1)], x, 1.0 * (u < 0.6))
    y = afb.generate(0.2, 20_000, rng=rng, signed=True).cos_theta
    one, other = (afb.MomentsEstimator(afb.Model(efficiency=each)).estimate(y) for each in both)
    # ROOT divides by n where hist divides by n - 1, and n is 500.
    assert one.simulation_error == pytest.approx(other.simulation_error, rel=2e-3)
    assert one.simulation_error > 0
    with pytest.raises(ValueError, match="is a profile"):
        afb.MomentsEstimator().estimate(both[0])
