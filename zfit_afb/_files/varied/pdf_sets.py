"""The warnings of a PDF error whose recipe does not fit the set in the files."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from ..._expressions.doubts import doubt
from ..._expressions.values import Lists, Values, as_numbers
from ..._input.varied.members import VariedChunk
from .alternatives import Alternatives

#: The rules that are right only with all members of a set.
_PDF_RULES = ("hessian", "pairs", "replicas")
#: A list may also hold the central member, and some for the strong coupling.
_MOST_SPARE = 5
#: Rounding moves the weight of a central member by less than this, on average.
_ROUNDING = 1e-3
_TABLE = "take the slice and the rule from the manual's table of PDF sets"


def check_entries(variations: Sequence[Alternatives], columns: Mapping[str, Values]) -> None:
    """Doubt a PDF variation that leaves out much of its list, or mistakes the central member."""
    for variation in variations:
        if variation.outline.rule not in _PDF_RULES or variation.outline.size < 3:
            continue
        _check_central_member(variation, columns)
        for name, own in variation.entries.items():
            lists = columns.get(name)
            if len(own) < 3 or not isinstance(lists, Lists):
                continue
            length = int(lists.counts.max(initial=0))
            spare = set(range(length)).difference(*(v.entries.get(name, ()) for v in variations))
            if len(spare) > _MOST_SPARE:
                doubt(
                    f"{name} has {length} entries, but the variation {variation.name!r} leaves "
                    f"{len(spare)} of them to no variation. A PDF error needs all members of its "
                    f"set: {_TABLE}"
                )


def _check_central_member(variation: Alternatives, columns: Mapping[str, Values]) -> None:
    for name, entries, is_bare in variation.slices():
        lists = columns.get(name)
        if len(entries) < 3 or not isinstance(lists, Lists):
            continue
        # Sets have an even number of members beside the central one.
        length = int(lists.counts.max(initial=0))
        if entries.start == 0 and length > entries.stop and length % 2 and not len(entries) % 2:
            doubt(
                f"{name} has {length} entries, so entry 0 seems to be the central member, but the "
                f"slice of the variation {variation.name!r} starts there; {_TABLE}"
            )
        # The other rules take differences between members, in which a common step cancels.
        undivided = is_bare and entries.start == 1 and 0 not in variation.entries[name]
        if undivided and variation.outline.rule == "hessian":
            central = as_numbers(name, lists.items)[lists.offsets[:-1][lists.counts > 1]]
            central = central[np.isfinite(central) & (central != 0)]
            if abs(central - 1).sum() > _ROUNDING * len(central):
                doubt(
                    f"{name}[0] is not 1, so every member of the variation {variation.name!r} "
                    "also holds the step to the central member, and its error is wrong; divide "
                    f"by {name}[0]"
                )


def _from_lists(variations: Sequence[Alternatives]) -> list[str]:
    """Return the names of those whose members are entries of a list, which a guard may bypass."""
    return [
        each.name
        for each in variations
        if any(each.slices()) or any(len(own) > 2 for own in each.entries.values())
    ]


def moving(variations: Sequence[Alternatives], chunk: VariedChunk) -> frozenset[str]:
    """Return those that read a list, and have a member that differs from the nominal events."""
    return frozenset(
        name
        for name in _from_lists(variations)
        if any(
            not np.allclose(member, chunk.events[column], rtol=2e-7, atol=0, equal_nan=True)
            for column, table in chunk.members[name].items()
            for member in table.T
        )
    )


def unmoved(variations: Sequence[Alternatives], moved: Collection[str]) -> Iterator[str]:
    """Yield the complaint of each other one, given those that `moving` has found in any row."""
    for name in _from_lists(variations):
        if name not in moved:
            yield (
                f"all members of the variation {name!r} equal the nominal values in every row, so "
                "it adds no error. If a condition guards them, check that it fits the length of "
                "the lists in these files"
            )
