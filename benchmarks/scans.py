"""Scans of arrays in memory, beside the lines that an analyst would type."""

from functools import partial

import numpy as np
from measure import in_turn, row

import zfit_afb as afb

SIZE = 10_000_000
NAMES = {"numba": "numba", "numpy": "NumPy"}


def numpy_scan(x, c, by, bins, low, high):
    """Eq. 15 with its sandwich error in regular bins, with no check of the input."""
    u = c * x / (3 / 8 * (1 + x * x))
    index = ((by - low) * (bins / (high - low))).astype(np.intp)
    square = u * u
    s1, s2, s3, s4 = (np.bincount(index, v, bins) for v in (u, square, square * u, square * square))
    a = s1 / s2
    return a, np.sqrt(s2 - 2 * a * s3 + a * a * s4) / s2


def run():
    events, rng = afb.generate(0.1, SIZE, rng=1), np.random.default_rng(2)
    x, c, mass, rapidity = (
        events.cos_theta,
        events.charge,
        rng.uniform(60, 120, SIZE),
        rng.random(SIZE),
    )
    for bins, targets in ((12, {"numba": 6, "numpy": 1.3}), (1000, {"numba": 4, "numpy": 1})):
        first = {12: 4, 1000: 50}[bins]
        binnings = {
            "regular": (mass, np.linspace(60, 120, bins + 1)),
            "uneven": (mass, 60 + 60 * np.linspace(1, 2, bins + 1) ** 3 / 7 - 60 / 7),
            "two variables": (
                (mass, rapidity),
                (np.linspace(60, 120, first + 1), np.linspace(0, 1, bins // first + 1)),
            ),
        }
        ours = {
            (kind, backend): partial(
                afb.MomentsEstimator(backend=backend).estimate_binned, x, c, by=by, axes=axes
            )
            for kind, (by, axes) in binnings.items()
            for backend in targets
        }
        peer = partial(numpy_scan, x, c, mass, bins, 60, 120)
        assert np.allclose(ours["regular", "numba"]().values(), peer()[0])
        times = in_turn(ours | {"peer": peer}, rounds=5)
        for (kind, backend), seconds in list(times.items())[:-1]:
            what = f"scan of 10⁷ events, {bins} bins, {kind}, {NAMES[backend]}"
            faster = targets[backend] if kind == "regular" else None
            row(what, seconds, "`bincount` on a regular axis", times["peer"], times_faster=faster)
