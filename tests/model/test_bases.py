import hist
import numpy as np
import pytest
from angular_cases import CASES
from hypothesis import given
from hypothesis import strategies as st

import zfit_afb as afb
from zfit_afb._model.region import Region
from zfit_afb.bases import Custom


@given(st.sampled_from(list(CASES)), st.integers(0, 999))
def test_the_functions_are_the_printed_ones_and_keep_the_normalisation(name, seed):
    basis, (density, limits, _), rng = (
        getattr(afb.bases, name)(),
        CASES[name],
        np.random.default_rng(seed),
    )
    weights = np.r_[1, rng.normal(size=len(basis.names))]
    x = rng.uniform(-1, 1, (len(limits), 20)) * np.array(limits)[:, None]
    expected = density(dict(zip(basis.names, weights[1:], strict=True)), *x)
    assert weights @ basis.functions(*x) == pytest.approx(expected, abs=1e-12)
    nodes = Region.of(basis).nodes
    assert weights @ basis.functions(*nodes.angles) @ nodes.weights == pytest.approx(1, abs=1e-12)


def test_integrals_are_exact_across_the_steps_of_a_map_or_a_function():
    values = np.arange(1.0, 7).reshape(3, 2) / 7
    axes = (
        hist.axis.Variable([-1, -0.3, 0.55, 1], name="cos_theta"),
        hist.axis.Variable([-np.pi, 1, np.pi], name="phi"),
    )

    def stepped(x, phi):
        return values[np.digitize(x, [-0.3, 0.55]), np.digitize(phi, [1])]

    # The integral of cos θ, from -0.9 up
    expected = np.diff(np.square([-0.9, -0.3, 0.55, 1])) / 2 @ values @ [np.pi + 1, np.pi - 1]
    for efficiency in (
        stepped,
        hist.Hist(*axes, data=values),
        hist.Hist(*axes[::-1], data=values.T),
    ):
        nodes = Region.of(afb.bases.DrellYan(), {"cos_theta": (-0.9, 1)}, efficiency).nodes
        assert nodes.angles[0] @ nodes.weights == pytest.approx(expected, abs=1e-7)


def one(*_):
    return 1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: Custom(one, {"a": np.sin, "b": np.cos, "c": lambda x: 2 * np.sin(x)}, (0, 3)),
            "terms a, c are not",
        ),
        (
            lambda: Custom(one, {"a": np.square, "b": lambda x: 1 - x * x}, [(-1, 1)]),
            "terms f, a, b are not",
        ),
        (lambda: Custom(one, {"a": np.zeros_like}, [(-1, 1)]), "terms a are not"),
        (
            lambda: Custom(one, {"a": lambda x: np.where(x > 0, np.inf, x)}, [(-1, 1)]),
            "a must be finite",
        ),
        (lambda: Custom(one, {"a": lambda x, y: x}, [(-1, 1)]), "a must take 1"),
        (lambda: Custom(one, [np.sin], [(-1, 1)]), "dict of names"),
        (lambda: Custom(one, {"a": np.sin}, [(1, -1)]), "ranges must hold"),
        (lambda: Custom(one, {"a": np.sin}, {"weights": (0, 1)}), "rename it"),
        (lambda: Region.of(afb.bases.Polar), "like Polar"),
        (
            lambda: Region.of(type("Own", (afb.bases.Polar,), {"functions": one})()),
            "use bases.Custom",
        ),
        (lambda: Region.of(afb.bases.Polar(), (-2, 1)), "acceptance must hold"),
        (lambda: Region.of(afb.bases.DrellYan(), (-0.5, 0.5)), "acceptance must hold"),
        (lambda: Region.of(afb.bases.DrellYan(), {"theta": (0, 1)}), "acceptance must hold"),
        (lambda: Region.of(afb.bases.Polar(), None, lambda x: x), "efficiency is -.* at cos_theta"),
        (lambda: Region.of(afb.bases.Polar(), None, lambda x: 0), "is 0 in all"),
        (lambda: Region.of(afb.bases.Polar(), None, 0.9), "function of"),
        (
            lambda: Region.of(afb.bases.Polar(), None, hist.Hist.new.Reg(2, 0, 1).Double()),
            "from 0 to 1 only",
        ),
        (
            lambda: Region.of(afb.bases.KStarLL(), None, hist.Hist.new.Reg(2, 0, 1).Double()),
            "axis for each",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_a_basis_or_its_detector_is_refused(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
