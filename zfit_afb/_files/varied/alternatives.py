"""The members of a variation as expressions, and the columns that they replace in some rows."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._expressions.arithmetic import floats
from ..._expressions.expressions import Expression
from ..._expressions.values import ColumnError, Lists, Text, Values, as_numbers
from ..._input.screen import refuse
from ..._input.varied.variation import GENERATED, SLICE, Outline, Variation, listed, member_of
from ..._model.common import Mask
from ..._readers.collections import is_same_member
from ..._readers.tables import Chunk, spellings

_REMEDY = "A member must have a value wherever the column has one"


class _Formula:
    """One member; or with a slice, one for each of its entries."""

    def __init__(self, text: str) -> None:
        self.text = text
        #: Each slice becomes a column of that name: the list, and its entries.
        self.slices = {
            found[0].replace("`", ""): (
                found[1].strip("`"),
                range(int(found[2] or 0), int(found[3])),
            )
            for found in SLICE.finditer(text)
        }
        sizes = {len(entries) for _, entries in self.slices.values()} or {1}
        if len(sizes) > 1:
            raise ValueError(f"the slices in {text!r:.80} have unequal numbers of members")
        (self.size,) = sizes
        self.expression = Expression(
            SLICE.sub(lambda found: f"`{found[0].replace('`', '')}`", text)
        )

    @property
    def names(self) -> list[str]:
        """The columns that it reads."""
        return [
            self.slices[name][0] if name in self.slices else name for name in self.expression.names
        ]

    def of_member(self, number: int) -> str:
        """Return the text with each slice's entry."""
        return SLICE.sub(lambda found: f"{found[1]}[{int(found[2] or 0) + number}]", self.text)

    def with_entries(self, columns: Mapping[str, Values], number: int | None) -> dict[str, Values]:
        """Return the columns and the slices: of one member, or by member and row."""
        found = dict(columns)
        for name, (column, entries) in self.slices.items():
            own = entries if number is None else entries[number : number + 1]
            table = _entries(column, columns[column], own).T
            found[name] = table if number is None else table[0]
        return found


def _entries(name: str, lists: Values, entries: range) -> np.ndarray:
    """Return them by row and entry, with NaN where a list is too short."""
    if not isinstance(lists, Lists):
        raise ColumnError(f"column {name!r} has no list to take a slice of")
    items = as_numbers(name, lists.items)
    counts = lists.counts
    longest = int(counts.max(initial=0))
    if not longest:
        return np.full((len(counts), len(entries)), np.nan)
    if counts.min() == longest >= entries.stop:
        return items.reshape(-1, longest)[:, entries.start : entries.stop]
    found = items.take(np.add.outer(lists.offsets[:-1], entries), mode="clip")
    return np.where(np.greater.outer(counts, entries), found, np.nan)


class Alternatives:
    """A variation of some columns, checked and parsed."""

    def __init__(self, name: str, variation: Variation, outline: Outline) -> None:
        self.name = name
        self.outline = outline
        self.formulas: dict[str, list[_Formula]] = {}
        for column, members in variation.changes.items():
            if column == GENERATED:
                continue
            if not all(isinstance(text, str) for text in listed(members)):
                raise TypeError(
                    f"{column} of the variation {name!r} needs expressions as text, such as "
                    f"'1.1 * {column}'"
                )
            try:
                self.formulas[column] = list(map(_Formula, listed(members)))
            except ValueError as error:
                raise ValueError(f"in the variation {name!r}: {error}") from None

    def inputs(self, column: str) -> list[str]:
        """Return a column that it changes, and those that its members read."""
        return [column, *(name for each in self.formulas[column] for name in each.names)]

    @property
    def expressions(self) -> list[Expression]:
        """Those of all members."""
        return [each.expression for own in self.formulas.values() for each in own]

    def changed_among(self, names: Collection[str]) -> set[str]:
        """Return the columns that it changes and that may be one of these, in any spelling."""
        return {
            column
            for column in self.formulas
            for name in names
            if {*spellings(column)} & {*spellings(name)} or is_same_member(column, name)
        }

    @cached_property
    def entries(self) -> dict[str, set[int]]:
        """The entries of each list that its members read, by a slice or one by one."""
        found: dict[str, set[int]] = {}
        for formula in (each for own in self.formulas.values() for each in own):
            for name, entries in formula.slices.values():
                found.setdefault(name, set()).update(entries)
            for name, entry in formula.expression.entries:
                found.setdefault(name, set()).add(entry)
        return found

    def slices(self) -> Iterator[tuple[str, range, bool]]:
        """Yield the list and the entries of each, and whether it is a bare factor of its column."""
        for column, own in self.formulas.items():
            for formula in own:
                for name, entries in formula.slices.values():
                    others = set(formula.names) - {name, f"n{name}"}
                    yield name, entries, others == {column}

    def formula(self, column: str, number: int) -> tuple[_Formula, int]:
        """Return that of a member, and which of its own members that is."""
        for each in self.formulas[column]:
            if number < each.size:
                break
            number -= each.size
        return each, number

    def describe(self, number: int) -> str:
        """Return what a member does."""
        found = ((column, *self.formula(column, number)) for column in self.formulas)
        return ", ".join(f"{column} = {each.of_member(own)}" for column, each, own in found)

    def refuse_short_lists(self, number: int, columns: Mapping[str, Values]) -> None:
        """Explain a member's missing values, if no list has the entry that its slice takes."""
        for formula, own in (self.formula(column, number) for column in self.formulas):
            for name, entries in formula.slices.values():
                lists = columns[name]
                longest = lists.counts.max(initial=0) if isinstance(lists, Lists) else 0
                if 0 < longest <= entries[own]:
                    raise ColumnError(
                        f"in the variation {self.name!r}: the lists in {name!r} have {longest} "
                        "entries, and are shorter than the slice"
                    )


class Change(NamedTuple):
    """One member of a variation, or all at once, in a block of rows."""

    alternatives: Alternatives
    #: ``None`` stands for all. Their values are then by member and row.
    number: int | None
    #: The columns to replace.
    columns: Collection[str]
    #: The rows in which they must have a value, if that is checked here.
    used: Mask | None = None

    def only(self, columns: Collection[str]) -> Change:
        """Return it for those of its columns that are among these."""
        return self._replace(columns=[name for name in self.columns if name in columns])

    def of_file(self, block: Chunk) -> dict[str, Values]:
        """Return the columns that change, as far as the file's own columns give them."""
        early = [name for name in self.columns if not self._lacking(name, block.columns)]
        return block.following(
            {name: self._values(name, block.columns, block.size) for name in early}
        )

    def of_pair(self, block: Chunk, columns: Mapping[str, Values]) -> dict[str, Values]:
        """Return the others, given the columns that the leptons have added."""
        known = {**columns, **block.columns}
        late = [name for name in self.columns if self._lacking(name, block.columns)]
        for name in late:
            if lacking := self._lacking(name, known):
                raise ColumnError(
                    f"the variation {self.alternatives.name!r} changes {name}, which all generated "
                    f"events need, by {lacking[0]}, which exists for selected ones only"
                )
        return block.following({name: self._values(name, known, block.size) for name in late})

    def _lacking(self, column: str, known: Collection[str]) -> list[str]:
        return [name for name in self.alternatives.inputs(column) if name not in known]

    def _values(self, column: str, columns: Mapping[str, Values], size: int) -> Values:
        try:
            if self.number is not None:
                return self._of_one(self.number, column, columns, size)
            tables = [
                each.expression(each.with_entries(columns, None), (each.size, size))
                if each.slices
                else each.expression(columns, size)[None]
                for each in self.alternatives.formulas[column]
            ]
        except ColumnError as error:
            raise ColumnError(f"in the variation {self.alternatives.name!r}: {error}") from None
        return tables[0] if len(tables) == 1 else np.concatenate(tables)

    def _of_one(self, number: int, column: str, columns: Mapping[str, Values], size: int) -> Values:
        formula, own = self.alternatives.formula(column, number)
        known = formula.with_entries(columns, own)
        nominal = columns[column]
        if isinstance(nominal, Text) and formula.expression.is_name:
            return known[formula.expression.names[0]]
        rows = np.arange(size)
        if isinstance(nominal, Lists):
            values = formula.expression.for_items(known, nominal)
            rows = np.repeat(rows, nominal.counts)
        else:
            # Unlike a call, this keeps all digits of a mask of bits.
            values = formula.expression.evaluate(known, size).values
        if self.used is not None and (bad := ~np.isfinite(floats(values))).any():
            before = as_numbers(column, nominal.items if isinstance(nominal, Lists) else nominal)
            bad &= self.used[rows] & np.isfinite(floats(before))
            in_rows = np.bincount(rows[bad], minlength=size) > 0
            if in_rows.any():
                name = member_of(column, number, self.alternatives.name)
                refuse(
                    name, np.full(size, values[bad][0]), in_rows, "missing or not finite", _REMEDY
                )
        return Lists(nominal.offsets, values) if isinstance(nominal, Lists) else values


def unused(variation: str, column: str) -> str:
    """Return the complaint of a change that can have no effect."""
    return f"the variation {variation!r} changes {column!r}, which nothing uses in this selection"
