"""An axis or an observable is what its name says, wherever it stands."""

import hist
import numpy as np
import pytest

import zfit_afb as afb

BASIS = afb.bases.KStarLL()
ANGLES = afb.generate({"F_L": 0.6, "A_FB": 0.1}, 3000, BASIS, rng=1).angles
RANGES = list(BASIS.ranges.values())
#: The names of the angles in the basis's order, of which enough are known.
SPELLINGS = [
    ("cos_theta_l", "cos_theta_K", "chi"),
    ("ctl", "ctk", "phi"),
    ("cos#theta_{#mu}", "cos#theta_{K}", "#phi"),
    (r"$\cos\theta_\ell$", "cos θ_K", "φ"),
    ("cosThetaL", "other", "third"),
    ("cos_hel", "costhetak", ""),
]
ORDERS = [(0, 1, 2), (1, 0, 2), (2, 0, 1)]


def empty(names, order=(0, 1, 2)):
    return hist.Hist(*(hist.axis.Regular(6, *RANGES[i], label=names[i]) for i in order))


def filled(names, order=(0, 1, 2)):
    return empty(names, order).fill(*(ANGLES[i] for i in order))


def a_map(names, order=(0, 1, 2)):
    table = empty(names, order)
    centres = dict(zip(order, table.axes.centers, strict=True))
    table[...] = (1 - 0.05 * centres[0] ** 2) * (1 - 0.03 * centres[1]) + 0 * centres[2]
    return table


def values(*data, **options):
    return afb.CoefficientEstimator(BASIS, method="plain", **options).estimate(*data).values()


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("names", SPELLINGS)
def test_a_histogram_of_events(names, order):
    np.testing.assert_allclose(values(filled(names, order)), values(filled(["", "", ""])))


@pytest.mark.parametrize("names", SPELLINGS[:3])
def test_a_map(names):
    expected = values(*ANGLES, efficiency=a_map(list(BASIS.ranges)))
    np.testing.assert_allclose(values(*ANGLES, efficiency=a_map(names, (1, 0, 2))), expected)


@pytest.mark.slow
@pytest.mark.parametrize("order", ORDERS)
def test_observables(zfit, order):
    names = SPELLINGS[1]
    obs = zfit.dimension.combine_spaces(*(zfit.Space(names[i], *RANGES[i]) for i in order))
    data = zfit.Data(np.transpose([ANGLES[i] for i in order]), obs=obs)
    np.testing.assert_allclose(values(data), values(*ANGLES))
    density = afb.pdf.Expansion(BASIS, {"F_L": 0.6}, obs).pdf(data)
    expected = np.array([1, 0.6]) @ np.array(BASIS.functions(*ANGLES))[:2]
    np.testing.assert_allclose(density, expected)


def test_names_that_leave_it_open_or_contradict_the_angles():
    with pytest.warns(afb.AsymmetryWarning, match="'a', 'b', 'phi' are taken for cos_theta_l, "):
        found = values(filled(["a", "b", "phi"]))
    np.testing.assert_allclose(found, values(filled(["", "", ""])))
    with pytest.raises(ValueError, match="do not fit the angles"):
        values(filled(["ctk", "cos_theta_K", "phi"]))


def plane(name, axis=None):
    events = afb.generate(0.2, 2000, rng=1)
    second = axis or hist.axis.Regular(2, -2.4, 2.4, label=name)
    return hist.Hist(hist.axis.Regular(10, -1, 1), second).fill(
        events.cos_theta, events.charge.astype(int)
    )


@pytest.mark.parametrize("name", ["rapidity", "#eta_{#mu}", "lepton_eta", "phi", "y_{ll}", "|y|"])
def test_two_bins_of_another_variable_are_not_the_charge(name):
    with pytest.raises(ValueError, match="seems not to be the charge"):
        afb.MomentsEstimator().estimate(plane(name))
    with pytest.raises(ValueError, match="seems not to be the charge"):
        afb.Model(efficiency=plane(name))


def test_an_unknown_name_is_taken_for_the_charge_with_a_warning():
    expected = afb.MomentsEstimator().estimate(plane("")).value
    for name in ("C", "Q_{#mu}", "lepton charge", "tag"):
        assert afb.MomentsEstimator().estimate(plane(name)).value == expected
    for data in (plane("y"), plane("", hist.axis.IntCategory([-1, 1], name="polarity"))):
        with pytest.warns(afb.AsymmetryWarning, match="taken for the charge by its position"):
            assert afb.MomentsEstimator().estimate(data).value == expected


@pytest.mark.slow
def test_a_zfit_data_with_phi_up_to_two_pi(zfit):
    lepton, kaon, phi = ANGLES

    def cut_to(low, high):
        obs = zfit.Space("ctl", -1, 1) * zfit.Space("ctk", -1, 1) * zfit.Space("phi", low, high)
        return zfit.Data(np.c_[lepton, kaon, phi % (2 * np.pi)], obs=obs)

    for top in (2 * np.pi, 6.2832, 7):
        np.testing.assert_allclose(values(cut_to(0, top)), values(*ANGLES))
    for limits, same in [((np.pi, 2 * np.pi), (-np.pi, 0)), ((0, np.pi), (0, np.pi))]:
        np.testing.assert_allclose(
            values(cut_to(*limits)), values(*ANGLES, acceptance={"phi": same})
        )
    with pytest.raises(ValueError, match="no one range"):
        values(cut_to(1, 5))


@pytest.mark.parametrize("name", ["eta", "p_{T}", "charge", "|cos#theta|"])
def test_the_only_axis_that_is_left_but_is_named_otherwise(name):
    one = hist.Hist(hist.axis.Regular(10, -1, 1, label=name)).fill(ANGLES[1])
    both = hist.Hist(one.axes[0], hist.axis.Regular(4, -np.pi, np.pi, name="phi")).fill(*ANGLES[1:])
    for call in (
        lambda: afb.Model(efficiency=one),
        lambda: afb.CoefficientEstimator(afb.bases.Polar(), efficiency=one),
        lambda: afb.CoefficientEstimator(afb.bases.DrellYan(), efficiency=both),
    ):
        with pytest.warns(
            afb.AsymmetryWarning, match="is taken for cos_theta, which its name belies"
        ):
            call()


@pytest.mark.parametrize(
    ("bins", "message"),
    [
        ((10, -180, 180), "in radians"),
        ((2, 60, 120), "in radians"),
        ((2, 7, 9), "no bin of the histogram lies within"),
        ((2, -np.pi, np.pi), "not independent"),
    ],
)
def test_an_axis_that_cannot_be_the_azimuth_is_refused(rng, bins, message):
    histogram = hist.Hist(hist.axis.Regular(10, -1, 1), hist.axis.Regular(*bins))
    histogram.fill(rng.uniform(-1, 1, 3000), rng.uniform(*bins[1:], 3000))
    estimator = afb.CoefficientEstimator(afb.bases.DrellYan(), fixed={"A2": 0, "A4": 0})
    with pytest.raises(ValueError, match=message):
        estimator.estimate(histogram, invalid="drop")
