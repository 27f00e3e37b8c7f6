"""The trees and histograms of a ROOT file."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from ..paths import plain_tree_name
from ..tables import NoRows, Reader, Wanted, listing
from .runs import Generation, is_record, runs_beside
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
        if name is None and trees == ["Runs"] and is_record(file["Runs"]):
            raise ValueError(
                "it holds the tree Runs, but no tree of events, as after a job that failed. If a "
                "skim has left no event, write an empty tree beside Runs"
            )
        name = name or _only_tree(trees)
        if name is None:
            raise ValueError(f"name a tree, as in {base}:TREE; it has: {held}")
        if plain_tree_name(name) not in trees:
            raise ValueError(f"no tree {name!r}; it holds: {held}")
        with ExitStack() as stack:
            tree = file[name]
            yield TreeReader(tree, wanted, stack) if tree.num_entries else NoRows()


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


def generation_of(path: str, name: str | None) -> Generation | None:
    """Return what was generated for a tree's rows, if its file records that."""
    with _opened(path) as (file, trees, _):
        name = name or _only_tree(trees)
        if name is None or plain_tree_name(name) not in trees:
            return None  # Reading its rows will say what is wrong.
        runs = runs_beside(plain_tree_name(name), trees)
        if runs is None or runs == name:
            return None
        return Generation.of(file[name], file[runs])


def _only_tree(trees: list[str]) -> str | None:
    """Return the tree that needs no name: the only one, or NanoAOD's beside its bookkeeping."""
    if len(trees) == 1:
        return trees[0]
    events = [tree for tree in trees if posixpath.basename(tree) == "Events"]
    if "Events" in events:
        events = ["Events"]
    return events[0] if len(events) == 1 and runs_beside(events[0], trees) else None
