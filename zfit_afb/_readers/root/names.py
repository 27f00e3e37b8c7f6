"""What the names of columns stand for in a TTree or an RNTuple."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache, cached_property
from typing import TYPE_CHECKING, NamedTuple

from ..._expressions.expressions import Expression
from ..._model.common import warn
from ..tables import UnreadableError, check_unique, listing, no_column, spellings, unreadable
from .leaves import head_of, is_leaf_list, members_with_a_range

if TYPE_CHECKING:
    import awkward as ak
    from uproot import TBranch, TTree
    from uproot.models.RNTuple import RField

#: The sizes that end the name of a member which is an array.
_SIZES = re.compile(r"(\[\d+\])+$")


class Column(NamedTuple):
    """A branch or field, or a member of what it holds."""

    #: As uproot spells it, and as ROOT does.
    path: str
    dotted: str
    source: TBranch | RField
    members: tuple[str, ...] = ()


class Friend(NamedTuple):
    """A tree whose columns count as those of another."""

    name: str
    columns: list[Column]
    #: Why its rows cannot be laid beside the other's, if they cannot.
    obstacle: str | None = None
    #: What to say of it if it cannot be opened.
    lost: str | None = None


class Catalogue:
    """Finds what names stand for.

    As in ROOT, a branch or a leaf comes first, then one of a friend, and then an alias.
    """

    def __init__(self, tree: TTree | RField, friends: Callable[[], list[Friend]]) -> None:
        self.is_rntuple = hasattr(tree, "cluster_summaries")
        self.columns = list(fields(tree) if self.is_rntuple else branches(tree))
        self.aliases: Mapping[str, str] = {} if self.is_rntuple else tree.aliases
        self.friends = cache(friends)
        #: What was asked for. An alias comes after all that it needs.
        self.stored: dict[str, Column] = {}
        self.formulas: dict[str, Expression] = {}

    @cached_property
    def with_members(self) -> list[Column]:
        """The columns, and what each holds. This takes long for a tree with many classes."""
        return self.columns if self.is_rntuple else with_members(self.columns)

    def listings(self) -> list[Callable[[], list[str]]]:
        """Return ever longer lists of names: of the columns, their members, and the friends'."""

        def names(columns: list[Column]) -> list[str]:
            return [*(column.dotted for column in columns), *self.aliases]

        def with_friends() -> list[str]:
            beside = [c for friend in self.friends() for c in with_members(friend.columns)]
            return names(self.with_members + beside)

        return [lambda: names(self.columns), lambda: names(self.with_members), with_friends]

    def add(self, name: str, within: tuple[str, ...] = (), *, optional: bool = False) -> None:
        """Look a name up, for the aliases that it is ``within``."""
        if name in within:
            raise ValueError(f"the alias {name!r} is defined by itself")
        if name in self.stored or name in self.formulas:
            return
        is_alias = name.partition(".")[0] in self.aliases
        found = _exactly(name, self.columns) or _by_its_end(name, self.with_members)
        if is_alias:  # Only a leaf hides it, and not what lies within an object.
            found = [c for c in found if not c.members or is_leaf_list(c.source)]
        elif not found:
            found = [c for c in self.with_members if name in spellings(c.dotted)]
        if not (found or optional):
            found = self._of_friends(name)
        if found:
            check_unique(name, [c.dotted for c in found])
            self.stored[name] = self._single(name, found[0])
        elif is_alias:
            self._add_alias(name, within)
        elif not optional:
            raise self._not_found(name)

    def _of_friends(self, name: str) -> list[Column]:
        """Return what the first friend has under this name, which may start with its own."""
        lost = None
        for friend in self.friends():
            lost = lost or friend.lost
            own = name.removeprefix(f"{friend.name}.")
            every = with_members(friend.columns)
            if found := _exactly(own, friend.columns) or _by_its_end(own, every):
                if lost and own == name:
                    raise ValueError(
                        f"{lost}, and may hold {name!r}; else write {friend.name}.{name}"
                    )
                if friend.obstacle:
                    raise unreadable(name, f"it is in the friend {friend.name}, {friend.obstacle}")
                return found
        if lost and name in self.aliases:
            warn(f"{name!r} is taken for the tree's alias, but {lost}, and may hold it too")
        return []

    def _add_alias(self, name: str, within: tuple[str, ...]) -> None:
        head, dot, rest = name.partition(".")
        try:
            formula = Expression(self.aliases[head] + dot + rest, alias=True)
        except ValueError as error:
            raise UnreadableError(f"in the alias {head!r}: {error}") from None
        for needed in (*formula.names, *formula.words):
            self.add(needed, (*within, name), optional=needed in formula.words)
        self.formulas[name] = formula

    def _not_found(self, name: str) -> ValueError:
        for column in () if self.is_rntuple else self.columns:
            branch = column.source
            unsplit = branch.classname != "TBranch" and not branch.branches
            if unsplit and name.startswith(f"{column.dotted}.") and not members_of(column):
                reason = f"uproot cannot look into {branch.typename}, unless it is split"
                return unreadable(name, reason)
        beside = [f"{friend.name}.{c.dotted}" for friend in self.friends() for c in friend.columns]
        lost = [friend.lost for friend in self.friends() if friend.lost]
        error = no_column(name, [*(c.dotted for c in self.with_members), *beside, *self.aliases])
        return ValueError("; ".join([str(error), *lost]))

    def _single(self, name: str, column: Column) -> Column:
        """Refuse a whole object or leaf list, and name its members."""
        inner = [c for c in self.columns if c.source.parent is column.source]
        if not (self.is_rntuple or column.members):
            inner += [c for c in members_of(column) if c.members]
        if inner:
            held = listing([c.dotted for c in inner])
            raise ValueError(f"{name!r} is not one number a row; it holds: {held}")
        listed = column.members and is_leaf_list(column.source)
        if listed and column.members[0] not in (head_of(column.source).names or ()):
            raise unreadable(name, "it is packed or of varying length, or follows a leaf that is")
        unsplit = column.members and not listed
        if unsplit and column.members[-1] in members_with_a_range(column.source):
            raise unreadable(name, "uproot ignores the range of a packed member that is not split")
        return column


def _exactly(name: str, columns: list[Column]) -> list[Column]:
    found = [c for c in columns if c.path == name]
    found = found or [c for c in columns if c.dotted == name]
    return found or [c for c in columns if c.source.name == name]


def _by_its_end(name: str, columns: list[Column]) -> list[Column]:
    found = [c for c in columns if c.dotted == name]
    return found or [c for c in columns if c.dotted.endswith(f".{name}")]


def with_members(columns: list[Column]) -> list[Column]:
    """Return some branches, each followed by what it holds."""
    return [each for column in columns for each in (column, *members_of(column))]


def branches(parent: TTree | TBranch, above: Column | None = None) -> Iterator[Column]:
    """Yield all branches, however deep."""
    for branch in parent.branches:
        path = branch.name
        dotted = _SIZES.sub("", branch.name).rstrip(".")
        if above is not None:
            # ROOT repeats the parent's name in some members' names, and not in others.
            own = dotted.removeprefix(parent.name.rstrip(".") + ".")
            path = f"{above.path}/{path}"
            dotted = f"{above.dotted}.{own}"
        column = Column(path, dotted, branch)
        yield column
        yield from branches(branch, column)


def fields(ntuple: RField) -> Iterator[Column]:
    """Yield all fields of an RNTuple."""
    for key in ntuple.keys():  # noqa: SIM118 (iterating gives the fields)
        # uproot calls the parts of a pair 0 and 1, and ROOT _0 and _1.
        yield Column(key, re.sub(r"\.(?=\d+(\.|$))", "._", key), ntuple[key])


def members_of(column: Column) -> list[Column]:
    """Return the leaves of a leaf list, or the members of an object that was not split."""
    branch = column.source

    def member(*names: str) -> Column:
        return Column(column.path, ".".join((column.dotted, *names)), branch, names)

    def within(form: ak.forms.Form, *above: str) -> Iterator[Column]:
        while form.is_list:
            form = form.content
        if not form.is_record:
            return
        for name in form.fields:
            yield member(*above, name)
            yield from within(form.content(name), *above, name)

    if branch.branches:
        return []
    if branch.classname == "TBranch":
        names = [leaf.member("fName") for leaf in branch.member("fLeaves")]
        if len(names) > 1:
            return [member(name) for name in names]
        if names == [branch.name]:
            return []
        # A single leaf is the branch itself, under one more name.
        return [member(*names)._replace(members=())]
    try:
        return list(within(branch.interpretation.awkward_form(branch.file)))
    except Exception:  # A class that uproot cannot read matters only to those who use it.
        return []
