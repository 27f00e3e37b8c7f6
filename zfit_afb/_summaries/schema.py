"""What a summary file holds, under which names and in which order.

This is the format. It is written out here so that no change to a class can alter it unnoticed.

The header has ``estimator``, the numbers and texts of the settings, and ``constants``, their
arrays. ``tallies`` has the entries of each bin and then, in a scan, of the events in none. A number
that is 0 is left out. The bins of `_methods.pseudo_events` and the numbers of `fingerprint` are
part of the format too.

Version 2 lacks ``marks``, ``spread``, ``trend``, ``gentle``, ``map_pieces``, ``beyond_*``
and ``*by_map``.
Version 1 also lacks ``assumed``, the diagnostics, maps with errors, and coefficients.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._checks.angular import DEFAULT_BINS, ROWS, AngularSums, even_edges
from .._checks.beyond import Expectation, Residuals
from .._checks.diagnostics import Diagnostics
from .._checks.traits import Traits
from .._input.totals import Counts
from .._methods import METHODS
from .._methods.map_errors import MapSums
from .._methods.sums import AsymmetrySums
from .._model.common import Additive, Array
from .._routes.asymmetry import AsymmetrySettings
from .._routes.base import Inspected
from .._systems.family import Points
from .._systems.fits import SystemSums
from .._systems.integrals import Integrals, MapErrors
from .._systems.unknowns import Unknowns
from . import fingerprint
from .coefficients import Design, Filled

#: Numbers, texts and arrays by name.
Entries = dict[str, Any]
Settings = AsymmetrySettings | Design

_COUNTS = ("events", "outside", "dropped", "cut", "same_sign", "no_entry")
#: Two more traits are in the array ``a0``.
_TRAITS = (
    "forward",
    "backward",
    "weighted",
    "asymmetric",
    "fermions",
    "antifermions",
    "without_charge",
    "a0_squares",
)
_ESTIMATOR = ("method", "errors", "limit", "purity", "purity_error", "assumed", "map_name")
#: With their shapes. At the lower purity, these and the method's sums have the prefix `_SHIFTED`.
_DIAGNOSTICS = {
    "powers": (3, 7),
    "charge": (2,),
    "trend": (11,),
    "profile": (4, 2),
    "spread": (8,),
    "by_map": (12, -1),
}
_SHIFTED = "shifted_"
_EXPECTATION = ("beyond_totals", "beyond_spread", "beyond_by_map")


def settings_entries(settings: Settings) -> tuple[Entries, Entries]:
    """Return the header's ``estimator``, and the ``constants``."""
    if isinstance(settings, AsymmetrySettings):
        return {name: getattr(settings, name) for name in _ESTIMATOR}, {}
    nodes = settings.integrals.nodes
    errors = settings.integrals.map_errors
    estimator = {
        "method": settings.method,
        "assumed": settings.assumed,
        "map_name": errors.name if errors else "",
        "names": settings.unknowns.names,
        "n_beyond": settings.n_beyond,
        # These mean nothing for coefficients.
        "errors": "sandwich",
        "limit": 1.0,
        "purity": 1.0,
        "purity_error": 0.0,
    }
    whole = errors is not None and len(errors.node) == len(nodes.reference)
    map_bin = errors.bin if errors and whole else np.zeros(len(nodes.reference))
    constants = {
        "ranges": settings.unknowns.ranges,
        "lattice": settings.unknowns.lattice,
        "anchor": settings.unknowns.anchor,
        "nodes": np.vstack([nodes.b, nodes.reference, nodes.weights, map_bin]),
        "map_errors": errors.relative_errors if errors else np.empty(0),
    }
    if other := settings.integrals.other_nodes:
        constants["other_nodes"] = np.vstack([other.b, other.reference, other.weights])
    if errors and not whole:
        constants["map_pieces"] = np.vstack([errors.node, errors.bin, errors.b])
    if settings.expectation is not None:
        constants |= dict(zip(_EXPECTATION, settings.expectation, strict=True))
    return estimator, constants


def settings_from(
    estimator: Entries, constants: Entries, model: fingerprint.Fingerprint
) -> Settings:
    """Undo `settings_entries`."""
    if "names" not in estimator:
        fields = {"map_name": "", **estimator}
        if "assumed" not in fields:
            fields["assumed"] = fingerprint.assumptions_of(model)
        return AsymmetrySettings(**{name: fields[name] for name in _ESTIMATOR})
    *b, reference, weights, map_bin = constants["nodes"]
    nodes = Points(np.array(b), reference, weights)
    errors = None
    if name := estimator["map_name"]:
        errors = MapErrors.at_nodes(name, constants["map_errors"], map_bin.astype(int), nodes)
    if errors and "map_pieces" in constants:
        node, map_bin, *pieces = constants["map_pieces"]
        errors = errors._replace(node=node.astype(int), bin=map_bin.astype(int), b=np.array(pieces))
    other = constants.get("other_nodes")
    other_nodes = None if other is None else Points(other[:-2], other[-2], other[-1])
    anchor = constants["anchor"]
    return Design(
        estimator["method"],
        estimator["assumed"],
        Unknowns(tuple(estimator["names"]), constants["ranges"], constants["lattice"], anchor),
        Integrals(nodes, anchor, errors, other_nodes),
        estimator["n_beyond"],
        Expectation(*(constants[name] for name in _EXPECTATION))
        if _EXPECTATION[0] in constants
        else None,
    )


def bin_entries(settings: Settings, counts: Counts, sums: Any) -> Entries:
    """Return those of one bin."""
    entries = _nonzero(counts, _COUNTS)
    if sums is None:
        return entries
    if isinstance(settings, Design):
        return entries | _coefficient_entries(sums)
    return entries | _asymmetry_entries(settings, sums)


def bin_from(settings: Settings, entries: Entries) -> tuple[Counts, Additive | None]:
    """Undo `bin_entries`. An entry that is missing, unknown or of another shape raises."""
    counts = Counts(**_numbers(entries, _COUNTS))
    if not counts.events:
        return counts, None
    sums: Additive
    if isinstance(settings, Design):
        sums = _coefficient_sums(settings, entries)
    else:
        sums = _asymmetry_sums(settings, entries)
    if entries:
        raise ValueError(f"it has unknown entries: {', '.join(entries)}")
    return counts, sums


def _nonzero(record: object, names: tuple[str, ...]) -> Entries:
    return {name: getattr(record, name) for name in names if getattr(record, name)}


def _numbers(entries: Entries, names: tuple[str, ...]) -> Entries:
    """Take out some that must be numbers."""
    return {name: entries.pop(name, 0) + 0 for name in names}


def _array(entries: Entries, name: str, *shape: int) -> Array:
    """Take out one that must be an array of this shape."""
    return np.reshape(entries.pop(name), shape)


def _asymmetry_entries(settings: AsymmetrySettings, sums: AsymmetrySums) -> Entries:
    entries = _nonzero(sums.traits, _TRAITS)
    if sums.traits.with_a0:
        entries["a0"] = np.array([sums.traits.a0_sum, sums.traits.with_a0])
    method = METHODS[settings.method]
    for prefix, part in (("", sums), (_SHIFTED, sums.less_pure)):
        if part is None:
            continue
        entries[prefix + method.layout[0]] = method.to_array(part.method)
        for name in _DIAGNOSTICS if part.diagnostics else ():
            if (array := getattr(part.diagnostics, name)) is not None:
                entries[prefix + name] = array
    if sums.angular:
        entries["angular"] = np.hstack([sums.angular.bins, sums.angular.moments])
        entries["edges"] = np.array(sums.angular.edges)
        entries["signed"] = int(sums.angular.signed)
        if sums.angular.by_map is not None:
            entries["angular_by_map"] = sums.angular.by_map
    if sums.by_map:
        entries["map_shares"] = sums.by_map.shares
        entries["map_slope"] = sums.by_map.slope
    return entries


def _asymmetry_sums(settings: AsymmetrySettings, entries: Entries) -> AsymmetrySums:
    method = METHODS[settings.method]
    key, shape = method.layout

    def part(prefix: str) -> AsymmetrySums:
        names = [name for name in _DIAGNOSTICS if prefix + name in entries]
        checks = {name: _array(entries, prefix + name, *_DIAGNOSTICS[name]) for name in names}
        own = method.from_array(_array(entries, prefix + key, *shape))
        return AsymmetrySums(Traits(), own, Diagnostics(**checks) if checks else None)

    sums = part("")
    a0_sum, with_a0 = _array(entries, "a0", 2).tolist() if "a0" in entries else (0.0, 0)
    sums.traits = Traits(**_numbers(entries, _TRAITS), with_a0=int(with_a0), a0_sum=a0_sum)
    if settings.purity_error:
        sums.less_pure = part(_SHIFTED)
    if "angular" in entries:
        sums.angular = _angular_sums(entries)
    if "map_shares" in entries:
        sums.by_map = MapSums(_array(entries, "map_shares", 2, -1), float(entries.pop("map_slope")))
    return sums


def _angular_sums(entries: Entries) -> AngularSums:
    bins, moments = np.hsplit(_array(entries, "angular", ROWS, -1), [-3])
    if "angular_range" in entries:  # Version 1, in which each block added its range and a 1
        low, high, signed, blocks = _array(entries, "angular_range", 4).tolist()
        edges = even_edges(low / blocks, high / blocks, DEFAULT_BINS)
    else:
        edges = tuple(_array(entries, "edges", bins.shape[1] + 1).tolist())
        signed = entries.pop("signed")
    by_map = None
    if "angular_by_map" in entries:
        by_map = _array(entries, "angular_by_map", 2, bins.shape[1] + 3, -1)
    return AngularSums(bins, moments, edges, signed > 0, by_map)


def _coefficient_entries(sums: Inspected[Any, Residuals]) -> Entries:
    own = sums.asked
    parts = [sums.checks.total, sums.checks.spread]
    if isinstance(own, Filled):
        parts += [own.w, own.w2]
    else:
        parts += [own.total, own.spread, own.w, own.w2, own.w3]
    entries = {"coefficients": np.concatenate([np.ravel(part) for part in parts])}
    if not isinstance(own, Filled) and own.gentle_spread is not None:
        entries["gentle"] = np.append(own.gentle_spread, own.absolute)
    return entries


def _coefficient_sums(design: Design, entries: Entries) -> Inspected[Any, Residuals]:
    n_unknowns = len(design.unknowns.anchor)
    n_cells = len(design.integrals.nodes.reference)
    shapes: list[tuple[int, ...]] = [(design.n_beyond,), (design.n_beyond, design.n_beyond)]
    if design.method == "plain":
        shapes += [(n_unknowns,), (n_unknowns, n_unknowns), (), (), ()]
    else:
        shapes += [(n_cells,), (n_cells,)]
    stops = np.cumsum([math.prod(shape) for shape in shapes])
    pieces = np.split(_array(entries, "coefficients", stops[-1]), stops[:-1])
    parts: list[Any] = [x.reshape(shape)[()] for x, shape in zip(pieces, shapes, strict=True)]
    total, spread, *own = parts
    asked = SystemSums(*own) if design.method == "plain" else Filled(*own)
    if isinstance(asked, SystemSums) and "gentle" in entries:
        gentle = _array(entries, "gentle", n_unknowns**2 + 1)
        asked.gentle_spread = gentle[:-1].reshape(n_unknowns, n_unknowns)
        asked.absolute = float(gentle[-1])
    return Inspected(asked, Residuals(total, spread))
