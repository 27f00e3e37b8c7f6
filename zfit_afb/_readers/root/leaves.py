"""What the leaves and the class of a branch say about its type."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from uproot import TBranch

#: NumPy's type for each class of leaf, by its last letter.
_LEAVES = {"O": "?", "B": "i1", "S": "i2", "I": "i4", "L": "i8", "G": "i8", "F": "f4", "D": "f8"}
_PACKED_LEAVES = ("TLeafF16", "TLeafD32")
#: The range of a packed number, as in ``[-1,1,20]``.
_RANGE = r"\[[^]]*,"


def is_leaf_list(branch: TBranch) -> bool:
    """Whether it has several leaves."""
    return bool(branch.classname == "TBranch" and len(branch.member("fLeaves")) > 1)


def head_of(branch: TBranch) -> np.dtype[np.void]:
    """Return the layout of the plain leaves that start each entry of a leaf list."""
    layout = []
    for leaf in branch.member("fLeaves"):
        kind = _LEAVES.get(leaf.classname.removeprefix("TLeaf"))
        if kind is None or leaf.member("fLeafCount") is not None:
            break
        if leaf.member("fIsUnsigned"):
            kind = kind.replace("i", "u")
        shape = tuple(map(int, re.findall(r"\[(\d+)\]", leaf.member("fTitle"))))
        if np.prod(shape) != leaf.member("fLen"):
            shape = (leaf.member("fLen"),)
        layout.append((leaf.member("fName"), f">{kind}", () if shape == (1,) else shape))
    return np.dtype(layout)


def misreading_of(branch: TBranch) -> str | None:
    """Return why uproot cannot be trusted with a branch that is no leaf list, if it cannot."""
    if isinstance(branch.interpretation, Exception):
        return "uproot does not know its type"
    for leaf in branch.member("fLeaves"):
        if leaf.classname not in _PACKED_LEAVES:
            continue
        counted = leaf.member("fLeafCount") is not None
        # uproot takes the first brackets for the range, and three bytes a number for a row.
        if re.search(rf"\].*{_RANGE}", leaf.member("fTitle")):
            return "uproot misreads an array of Double32_t or Float16_t with a range"
        if leaf.classname == "TLeafF16" and counted and leaf.member("fLen") > 1:
            return "uproot misreads a list of arrays of Float16_t"
    return None


def members_with_a_range(branch: TBranch) -> set[str]:
    """Return the members of an unsplit object that are packed in a range, which uproot ignores."""
    streamers = branch.file.streamers
    waiting = [branch.typename]
    seen: set[str] = set()
    found = set()
    while waiting:
        kind = waiting.pop()
        names = {kind, *re.findall(r"[\w:]+", kind)} & set(streamers) - seen
        seen |= names
        versions = [info for name in names for info in streamers[name].values()]
        for element in (element for info in versions for element in info.elements):
            is_base = element.typename == "BASE"
            waiting.append(element.name if is_base else element.typename)
            packed = element.typename.startswith(("Double32_t", "Float16_t"))
            if packed and re.search(_RANGE, element.member("fTitle")):
                found.add(element.name)
    return found
