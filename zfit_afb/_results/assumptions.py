"""The shape, A0 and acceptance behind a result. No test of the events can stand in for them."""

from collections.abc import Iterable, Mapping
from typing import Any

from .._model.density import Density
from .._model.region import Region
from .._model.shapes import Linear, ZPole

#: ``shape``, ``a0`` and ``acceptance``, as JSON holds them. Empty for what version 0.1.0 pickled.
Assumed = dict[str, Any]
#: What stands for a number that is not the same for all events, or for all parts of a whole.
PER_EVENT = "per event"
MIXED = "mixed"


def assumed_by(density: Density) -> Assumed:
    """Describe a density."""
    assumed: Assumed = {"shape": "custom", "a0": None, "acceptance": list(density.acceptance)}
    if density.parabola and isinstance(density.shape, ZPole):
        return assumed | {"shape": "z", "a0": density.shape.a0}
    if density.parabola and isinstance(density.shape, Linear):
        return assumed | {"shape": "linear"}
    return assumed


def assumed_in_region(region: Region, fixed: Mapping[str, float]) -> Assumed:
    """Describe a basis with its acceptance, and the coefficients that are held fixed."""
    cuts = zip(region.basis.ranges.items(), region.limits, strict=True)
    acceptance = {name: list(ends) for (name, whole), ends in cuts if ends != whole}
    assumed = {"basis": type(region.basis).__name__, "fixed": dict(fixed), "acceptance": acceptance}
    return assumed | {"efficiency": "flat" if region.efficiency is None else "given"}


def _of_basis(basis: str, fixed: Any, acceptance: Any, efficiency: str, **_: Any) -> str:
    if MIXED in (fixed, acceptance):
        return f"{basis} basis, with settings that are {MIXED}"
    held = [f"{name} = {value:.6g}" for name, value in fixed.items()]
    cuts = [f"{name} {low:.4g} to {high:.4g}" for name, (low, high) in acceptance.items()]
    return ", ".join(
        [f"{basis} basis", *held, *(cuts or ["full acceptance"]), f"efficiency {efficiency}"]
    )


def common(parts: Iterable[Assumed]) -> Assumed:
    """Return what all parts assumed."""
    first, *others = [part for part in parts if part] or [{}]
    if any(("basis" in other) != ("basis" in first) for other in others):
        return {}
    return {k: v if all(other.get(k) == v for other in others) else MIXED for k, v in first.items()}


def notes(assumed: Assumed) -> list[str]:
    """Return the line that goes under a table."""
    if not assumed:
        return []
    if "basis" in assumed:
        return [f"Assumed: {_of_basis(**assumed)}", *_of_the_truth(assumed)]
    shape = assumed["shape"]
    a0 = assumed["a0"]
    acceptance = assumed["acceptance"]
    parts = [f"{'Z' if shape == 'z' else shape} shape"]
    if assumed.get("a0_from") == "simulation":
        parts.append("A0 from simulation" if a0 == MIXED else f"A0 = {a0:.3f} from simulation")
    elif a0 is not None:
        parts.append(f"A0 {a0}" if isinstance(a0, str) else f"A0 = {a0:.6g}")
    ends = acceptance if acceptance == MIXED else "{:.6g} to {:.6g}".format(*acceptance)
    parts.append(f"acceptance {ends}")
    if "efficiency" in assumed:
        parts.append(f"efficiency {assumed['efficiency']}")
    return [f"Assumed: {', '.join(parts)}", *_of_the_truth(assumed)]


def _of_the_truth(assumed: Assumed) -> list[str]:
    """Return what a simulation's true leptons have meant for the result."""
    lines = []
    if direction := assumed.get("direction"):
        against = {"quark": "the true quark", "pair": "the true pair's pz"}.get(direction, MIXED)
        lines.append(f"Forward is the direction of {against}")
    rows = assumed.get("n_not_signal")
    selected = assumed.get("n_not_signal_selected")
    if isinstance(rows, int) and isinstance(selected, int):
        lines.append(
            f"Simulated rows that are not signal: {rows:,}, of which {selected:,} selected"
        )
    return lines
