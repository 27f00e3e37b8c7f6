"""The trees and histograms of a ROOT file."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..paths import plain_tree_name
from ..tables import Reader, Wanted, listing
from .trees import TreeReader

if TYPE_CHECKING:
    from uproot import ReadOnlyDirectory
    from uproot.behaviors.TH1 import Histogram

_TREES = ("TTree", "RNTuple", "TNtuple", "TNtupleD")
_HISTOGRAM = re.compile(r"TH[123][CSILFD]|TProfile(2D|3D)?")
#: What to do with a file of events for which no angle is given.
NO_ANGLE = "give cos_theta or angles, leptons, or lepton1 and lepton2"


@contextmanager
def _opened(path: str) -> Iterator[tuple[ReadOnlyDirectory, list[str], list[str]]]:
    """Give the file with the names of its trees and of its histograms."""
    import uproot

    with uproot.open({path: None}, array_cache=None) as file:
        size = file.file.source.num_bytes
        if size < file.file.fEND:
            raise ValueError(f"the file is truncated: {size:,} of {file.file.fEND:,} bytes")
        kinds = file.classnames(cycle=False)
        trees = [key for key, kind in kinds.items() if kind.endswith(_TREES)]
        histograms = [key for key, kind in kinds.items() if _HISTOGRAM.fullmatch(kind)]
        yield file, trees, histograms


def _contents(trees: list[str], histograms: list[str]) -> str:
    if not histograms:
        return listing(trees)
    if not trees:
        return f"the histogram(s) {listing(histograms)}"
    return f"{listing(trees)}; and the histogram(s) {listing(histograms)}"


@contextmanager
def open_tree(path: str, name: str | None, wanted: Wanted) -> Iterator[Reader]:
    """Open a TTree or RNTuple, which may be left unnamed if it is the only one."""
    with _opened(path) as (file, trees, histograms):
        held = _contents(trees, histograms)
        base = Path(path).name
        means_histogram = not trees if name is None else plain_tree_name(name) in histograms
        if histograms and means_histogram:
            raise ValueError(
                f"a histogram has no columns, so give {base}:{name or 'HISTOGRAM'} with no "
                f"expressions; the file holds: {held}"
            )
        name = name or _only_tree(trees)
        if name is None:
            raise ValueError(f"name a tree, as in {base}:TREE; it has: {held}")
        if plain_tree_name(name) not in trees:
            raise ValueError(f"no tree {name!r}; it holds: {held}")
        with ExitStack() as stack:
            yield TreeReader(file[name], wanted, stack)


def read_histogram(path: str, name: str | None) -> Histogram:
    """Return a histogram, which must be named: most in a file are not of cos θ."""
    with _opened(path) as (file, trees, histograms):
        if name is not None and plain_tree_name(name) in histograms:
            return file[name]
        held = _contents(trees, histograms)
        if name is not None and plain_tree_name(name) not in trees:
            raise ValueError(f"no tree or histogram {name!r}; it holds: {held}")
        remedies = []
        if trees:
            remedies.append(f"for a tree, {NO_ANGLE}")
        if histograms:
            remedies.append(f"name a histogram, as in {Path(path).name}:HISTOGRAM")
        raise ValueError("; ".join([*remedies, f"it holds: {held}"]))


class Generation(NamedTuple):
    """The rows of NanoAOD's events, and what its tree ``Runs`` says was generated."""

    rows: int
    events: int
    sum_of_weights: float | None


def generation_of(path: str, name: str | None) -> Generation | None:
    """Return that of a file which records it."""
    with _opened(path) as (file, trees, _):
        name = name or _only_tree(trees)
        if "Runs" not in trees or name is None:
            return None
        runs = file["Runs"]
        # Some versions spell them with an underscore at the end.
        keys = {key.removesuffix("_"): key for key in runs.keys()}  # noqa: SIM118 (it is no dict)
        events, weights = (
            float(np.sum(runs[keys[key]].array())) if key in keys else None
            for key in ("genEventCount", "genEventSumw")
        )
        return (
            None
            if events is None
            else Generation(int(file[name].num_entries), int(events), weights)
        )


def _only_tree(trees: list[str]) -> str | None:
    """Return the tree that needs no name: the only one, or NanoAOD's beside its bookkeeping."""
    if len(trees) == 1:
        return trees[0]
    return "Events" if {"Events", "Runs"} <= set(trees) else None
