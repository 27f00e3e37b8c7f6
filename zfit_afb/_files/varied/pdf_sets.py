"""The warning of a PDF error that is taken from only a part of its set."""

from collections.abc import Mapping, Sequence

from ..._expressions.doubts import doubt
from ..._expressions.values import Lists, Values
from .alternatives import Alternatives

#: The rules that are right only with all members of a set.
_PDF_RULES = ("hessian", "pairs", "replicas")
#: A list may also hold the central member, and some for the strong coupling.
_MOST_SPARE = 5


def check_entries(variations: Sequence[Alternatives], columns: Mapping[str, Values]) -> None:
    """Doubt a PDF variation whose list has many entries that no variation reads."""
    for variation in variations:
        if variation.outline.rule not in _PDF_RULES or variation.outline.size < 3:
            continue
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
                    "set: take the slice and the rule from the manual's table of PDF sets"
                )
