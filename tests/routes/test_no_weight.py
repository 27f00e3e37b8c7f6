"""An event of no weight is as good as absent."""

import numpy as np
import pytest
from reference import signed
from route_cases import detected

import zfit_afb as afb

pytestmark = pytest.mark.filterwarnings("ignore::zfit_afb.AsymmetryWarning")


def padded(y, more):
    return np.append(y, more), np.repeat([1.0, 0.0], [len(y), len(more)])


def test_it_changes_no_value_and_no_flag(rng, route):
    _, y, _ = detected(rng, 3000, 0.3)
    both, weights = padded(y, rng.uniform(-1, 1, 500))
    one, other = route.estimator.estimate(y), route.estimator.estimate(both, weights=weights)
    assert other.flags == one.flags
    np.testing.assert_allclose(other.values(), one.values())


def test_it_does_not_bound_the_likelihood_of_coefficients(rng):
    estimator = afb.CoefficientEstimator(afb.bases.Polar(), method="exact")
    for _ in range(10):
        y = afb.generate({"A0": 1.95}, 400, estimator, rng=rng).cos_theta
        both, weights = padded(y, [-1, 1])
        one, other = estimator.estimate(y), estimator.estimate(both, weights=weights)
        assert other.flags == one.flags
        np.testing.assert_allclose(other.values(), one.values(), atol=1e-4)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_it_neither_fakes_nor_hides_a_gap_in_the_simulation(rng, backend):
    true, y = signed(rng, 0.1, 30_000), signed(rng, 0.3, 3000)

    def flags(weights, **options):
        simulation = afb.Simulation(true, true, generated=0.1, **options)
        estimator = afb.MomentsEstimator(simulation=simulation, backend=backend)
        return estimator.estimate(y, weights=weights).flags

    assert flags(y < 0.7, selected=true < 0.7) == ()
    assert "not_simulated" in flags(None, scale_factors=true < 0.7)


def test_two_events_among_such_give_a_joint_estimate_no_error_of_0():
    y, weights = padded([0.5, -0.3], np.linspace(-1, 1, 50))
    p = np.append([0.9, 0.2], np.linspace(0, 1, 50))
    alone = afb.estimate_jointly(y[:2], signal_probability=p[:2]).signal
    among = afb.estimate_jointly(y, signal_probability=p, weights=weights).signal
    assert among.error == pytest.approx(alone.error)
