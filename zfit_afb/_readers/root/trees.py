"""The rows of a TTree or an RNTuple."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from functools import cached_property, partial
from typing import TYPE_CHECKING

from ..._expressions.expressions import Expression
from ..._expressions.values import Lists, Values, joined
from .. import tables
from ..tables import RDF_MASK, Chunk, Reader, Wanted, grouped, values_of
from .baskets import Baskets
from .blocks import Blocks, Cutter, Unpacked
from .friends import friends_of
from .names import Catalogue, Column
from .pages import Pages

if TYPE_CHECKING:
    from uproot import TTree


class TreeReader(Reader):
    """A part is some baskets or clusters."""

    def __init__(self, tree: TTree, wanted: Wanted, stack: ExitStack) -> None:
        """The files of the tree's friends close with the ``stack``."""
        self.size = int(tree.num_entries)
        self.catalogue = Catalogue(tree, partial(friends_of, tree, stack))
        rntuple = self.catalogue.is_rntuple
        self.weight = 1.0 if rntuple else float(tree.member("fWeight"))
        self.spelt = wanted.spelt_as_in(*self.catalogue.listings())
        for name in self.spelt.values():
            self.catalogue.add(name, optional=name in wanted.optional)
        self.ignored_mask = self._add_ignored_mask()
        # Members of one branch share its baskets.
        sources = {id(column.source): column.source for column in self.catalogue.stored.values()}
        self.sources: dict[int, Blocks] = {
            key: Pages(source) if rntuple else Baskets(source) for key, source in sources.items()
        }
        n_bytes = sum(source.n_bytes for source in self.sources.values())
        self.step = tables.rows_at_a_time(n_bytes / max(self.size, 1))

    def _add_ignored_mask(self) -> str | None:
        """Also read RDataFrame's first mask, unless the expressions deal with a mask themselves."""
        if any(name.startswith(RDF_MASK) for name in self.catalogue.stored):
            return None
        for column in self.catalogue.columns:
            if column.path.startswith(RDF_MASK) and column.path.endswith("_0"):
                self.catalogue.add(column.path)
                return column.path
        return None

    @cached_property
    def _relations(self) -> tuple[dict[str, object], dict[str, Expression]]:
        """A chunk's ``stored`` and ``formulas``."""
        stored: dict[str, object] = {
            name: (id(column.source), column.members)
            for name, column in self.catalogue.stored.items()
        }
        formulas = {}
        for name, formula in self.catalogue.formulas.items():
            stored[name] = stored[formula.names[0]] if formula.is_name else name
            if not formula.is_name:
                formulas[name] = formula
        return stored | {
            name: stored[own] for name, own in self.spelt.items() if own in stored
        }, formulas

    def parts(self) -> list[range]:
        # Cutting between the largest blocks leaves only small ones to be unpacked twice.
        edges = min((source.edges for source in self.sources.values()), key=len, default=[])
        return grouped([*(edge for edge in edges if edge < self.size), self.size], self.step)

    def chunks(self, part: range) -> Iterator[Chunk]:
        cutters = {key: Cutter(source.read(part)) for key, source in self.sources.items()}
        for start in part[:: self.step]:
            size = min(self.step, part.stop - start)
            pieces = {key: cutter.take(size) for key, cutter in cutters.items()}
            columns = {
                name: joined([_values(name, piece, column) for piece in pieces[id(column.source)]])
                for name, column in self.catalogue.stored.items()
            }
            del pieces
            for name, formula in self.catalogue.formulas.items():
                if formula.is_name:  # It may stand for text or lists, too.
                    columns[name] = columns[formula.names[0]]
                else:
                    columns[name] = formula.evaluate(columns, size).values
            columns |= {name: columns[own] for name, own in self.spelt.items() if own in columns}
            progress = (start + size) / self.size
            yield Chunk(columns, size, progress, self.weight, *self._relations, self.ignored_mask)


def _values(name: str, block: Unpacked, column: Column) -> Values:
    if isinstance(block, Lists):
        return block
    for member in column.members:
        block = block[member]
    return values_of(name, block)
