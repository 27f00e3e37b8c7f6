"""What tests of variations share."""

import numpy as np


def members_of(changes):
    """Return each member's inputs."""
    return [dict(zip(changes, own, strict=True)) for own in zip(*changes.values(), strict=True)]


def assert_as_reruns(result, name, reruns, *, telling=True):
    """The shifts are those of new estimates, to 3% or to 0.02 of the value's own error."""
    expected = np.array([np.ravel(each.values() - result.values()) for each in reruns])
    error = np.sqrt(np.diag(result.covariance(["statistical", "simulation"])))
    allowed = np.maximum(0.03 * abs(expected), 0.02 * error)
    np.testing.assert_array_less(abs(result.shifts(name)["shift"].to_numpy() - expected), allowed)
    assert (abs(expected) > 4 * allowed).any() or not telling, (
        "no shift at all would nearly have passed"
    )
