"""The friends that are stored with a tree, as by ``TTree::AddFriend``."""

from __future__ import annotations

import posixpath
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from ..tables import UnreadableError
from .names import Friend, branches

if TYPE_CHECKING:
    from uproot import TTree


def friends_of(tree: TTree, stack: ExitStack) -> list[Friend]:
    """Open a tree's friends, and theirs. The files close with the stack."""
    friends: list[Friend] = []
    if not hasattr(tree, "aliases"):  # An RNTuple has none.
        return friends
    waiting = [("", tree.file.file_path, tree.object_path)]
    seen = set()
    for name, path, key in waiting:
        try:
            found = _open_whole(path, key, stack)
            listed = found.member("fFriends") or []
        except Exception as error:  # That matters only to those who use its columns.
            whose = f"its friend {name} in {path}" if name else "its list of friends"
            friends.append(
                Friend(name, [], lost=f"{whose} cannot be opened ({type(error).__name__})")
            )
            continue
        if (identity := (found.file.uuid, found.object_path, name)) in seen:
            continue
        seen.add(identity)
        if name:
            friends.append(Friend(name, list(branches(found)), _obstacle(found, tree)))
        for element in listed:
            place = _place(str(element.member("fTitle")), path)
            waiting.append((str(element.member("fName")), place, str(element.member("fTreeName"))))
    return friends


def _open_whole(path: str, key: str, stack: ExitStack) -> TTree:
    """Return a tree with the parts of its description that uproot skips by default."""
    import uproot

    file = uproot.open({path: None}, array_cache=None, minimal_ttree_metadata=False)
    return stack.enter_context(file)[key]


def _place(stored: str, beside: str) -> str:
    """Return a friend's file. ROOT looks in the working folder, and we also beside the tree."""
    if not stored:
        return beside
    if "://" in stored or Path(stored).is_absolute():
        return stored
    near = posixpath.join(posixpath.dirname(beside), stored)
    if not Path(stored).is_file():
        return near
    if Path(near).is_file() and not Path(near).samefile(stored):
        raise UnreadableError(
            f"its friend {stored} is both in the working folder and beside it; work elsewhere"
        )
    return stored


def _obstacle(friend: TTree, tree: TTree) -> str | None:
    if friend.member("fTreeIndex") is not None:
        return "whose rows ROOT matches by an index; store them in the tree's order"
    if friend.num_entries < tree.num_entries:
        return f"which has only {friend.num_entries:,} of the {tree.num_entries:,} rows"
    return None
