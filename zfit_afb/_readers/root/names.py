"""What the names of columns stand for in a TTree or an RNTuple."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

from ..._expressions.expressions import Expression
from .. import tables
from ..tables import check_unique, listing, no_column, spellings, unreadable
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


class Catalogue:
    """Finds what names stand for."""

    def __init__(
        self,
        columns: list[Column],
        aliases: Mapping[str, str],
        members: Callable[[Column], list[Column]] = lambda _: [],
    ) -> None:
        self.columns = columns
        self.aliases = aliases
        self.members = members
        #: What was asked for. An alias comes after all that it needs.
        self.stored: dict[str, Column] = {}
        self.formulas: dict[str, Expression] = {}

    def add(self, name: str, within: tuple[str, ...] = ()) -> None:
        """Look a name up, for the aliases that it is ``within``."""
        if name in within:
            raise ValueError(f"the alias {name!r} is defined by itself")
        if name in self.stored or name in self.formulas:
            return
        # As in ROOT, a branch hides an alias of its name.
        found = [c for c in self.columns if c.path == name]
        found = found or [c for c in self.columns if c.dotted == name]
        found = found or [c for c in self.columns if c.source.name == name]
        head, dot, rest = name.partition(".")
        if not found and head in self.aliases:
            try:
                formula = Expression(self.aliases[head] + dot + rest, alias=True)
            except ValueError as error:
                raise ValueError(f"in the alias {head!r}: {error}") from None
            for needed in (*formula.names, *formula.words):
                self.add(needed, (*within, name))
            self.formulas[name] = formula
            return
        if not found:
            every = [each for column in self.columns for each in (column, *self.members(column))]
            found = [c for c in every if c.dotted == name]
            found = found or [c for c in every if c.dotted.endswith(f".{name}")]
            found = found or [c for c in every if name in spellings(c.dotted)]
            if not found and name not in tables.OPTIONAL:
                self._refuse_unknown_class(name)
                raise no_column(name, [*(c.dotted for c in every), *self.aliases])
        if found:
            check_unique(name, [c.dotted for c in found])
            self.stored[name] = self._single(name, found[0])

    def _refuse_unknown_class(self, name: str) -> None:
        """Raise if the name may be a member of an object that uproot cannot look into."""
        for column in self.columns:
            is_object = getattr(column.source, "classname", "TBranch") != "TBranch"
            whole = is_object and not column.source.branches
            if whole and name.startswith(f"{column.dotted}.") and not self.members(column):
                kind = column.source.typename
                raise unreadable(name, f"uproot cannot look into {kind}, unless it is split")

    def _single(self, name: str, column: Column) -> Column:
        """Refuse a whole object or leaf list, and name its members."""
        inner = [c for c in self.columns if c.source.parent is column.source]
        inner += [c for c in self.members(column) if c.members and not column.members]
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
