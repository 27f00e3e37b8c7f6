"""From the state of a result that an earlier version pickled to today's."""

from typing import Any

import numpy as np

from . import sources
from .sources import SIMULATION, STATISTICAL, SYSTEMATIC, Source


def migrated(state: dict[str, Any], version: int) -> dict[str, Any]:
    """Return the state of a pickle of this version. Fields that it lacks keep their defaults."""
    if version < 3:
        return _of_version_1_or_2(state)
    if version == 3:
        error = state["statistical_error"]
        state["_sources"] = [_source_of_version_3(error, each) for each in state["_sources"]]
    return state


def _of_version_1_or_2(old: dict[str, Any]) -> dict[str, Any]:
    state: dict[str, Any] = {"_assumed": {}, "_origins": (), **old}
    # Version 1 held its test as an object.
    if test := state.pop("_test", None):
        state["_evidence"] = test.evidence(state["method"])
    state["_evidence"] = (*state.get("_evidence", ("", ())), state.pop("_skewness", 0.0))
    # Both kept the purity apart, and knew other sources only as simulated or not.
    state["_sources"] = [
        Source(SIMULATION if simulated else STATISTICAL, name, shifts)
        for name, simulated, shifts in old.get("_sources", ())
    ]
    if shift := state.pop("_purity_shift", 0.0):
        state["_sources"].append(sources.purity_source(shift))
    return state


def _source_of_version_3(error: float, fields: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the fields of a `Source`. Version 3 held how far each shift follows the value."""
    kind, name, shifts, *of_variation = fields
    if kind != SYSTEMATIC:
        return kind, name, shifts
    rule, noise, *slopes = of_variation
    scatter = np.hypot(noise, slopes[0] * error) if slopes and slopes[0] is not None else noise
    return kind, name, shifts, rule, 1.0, noise, scatter, True
