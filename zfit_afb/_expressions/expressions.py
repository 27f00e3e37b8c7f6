"""Expressions of a file's columns, evaluated with NumPy.

As in ROOT, a true comparison counts 1, and a number is true unless it is 0. A comparison with a
missing value is neither true nor false, as in SQL. A text with two plausible meanings is evaluated
with both, and refused if they differ in any row. An entry beyond the end of a list is missing too,
so that ``nJet == 0 || Jet_pt[0] < 30`` holds in a row without jets.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._model.common import Mask
from .arithmetic import (
    COMPARISONS,
    OPERATIONS,
    FormulaError,
    compare,
    floats,
    literal,
    select,
    widen,
)
from .doubts import doubt
from .grammar import WORDS, Rival, parse
from .tree import Node, leaves, nodes
from .values import ColumnError, Lists, Text, Values, as_numbers, as_text, entry

MAX_LENGTH = 1000
#: The number of rows. Columns may also have an axis before that of the rows.
Shape = int | tuple[int, int]
#: Sides of a chain of comparisons are evaluated twice, so a short text can make much work.
_MAX_STEPS = 20 * MAX_LENGTH


class Evaluated(NamedTuple):
    """An expression in some rows."""

    #: With every digit of large integers.
    values: np.ndarray
    #: Where it has no value because a list is too short; ``None`` if it picks from no list.
    lacking: Mask | None = None
    #: Where a condition is false, and not merely undecided.
    false: Mask | None = None

    def plain(self) -> np.ndarray:
        """Return the values in one of NumPy's own types."""
        return floats(self.values) if self.values.dtype.kind == "O" else self.values


class Expression:
    """A formula that gives a number for each row or, as a ``condition``, whether it is true."""

    def __init__(self, text: str, *, condition: bool = False, alias: bool = False) -> None:
        if not isinstance(text, str):
            raise TypeError(f"an expression must be text, such as 'cos_theta', not {text!r}")
        self.text = text
        self._condition = condition
        self._alias = alias
        with self._refusing():
            if len(text) > MAX_LENGTH:
                raise FormulaError(f"it is past the limit of {MAX_LENGTH:,} characters")
            self._tree = parse(text, alias=alias)
            _check_steps(self._tree)
            if nodes(self._tree, "text"):
                raise FormulaError(
                    "text is not allowed here; only compare it with a column, by == or !=, as in "
                    'Type == "GG"'
                )
            rivals = {rival: parse(text, rival, alias=alias) for rival in Rival}
            self._rivals = {
                rival: tree
                for rival, tree in rivals.items()
                if tree != self._tree
                and not nodes(tree, "text")
                and not (alias and rival is Rival.DRAW)
            }
            if self._tree.kind == "word" and not (condition or alias):
                self._tree = self._tree._replace(kind="column")
                self._rivals = {}
            found = leaves(self._tree)
        #: The columns that it reads.
        self.names = list(dict.fromkeys(str(n.value) for n in found if n.kind == "column"))
        #: Names such as ``true``, which are columns only in a file that has them.
        self.words = list(dict.fromkeys(str(n.value) for n in found if n.kind == "word"))
        #: The columns that it compares with text, and those that it takes for numbers.
        texts = [node.operands[0] for node in nodes(self._tree, "is")]
        self.texts = {str(node.value) for node in texts}
        self.numbers = {str(n.value) for n in nodes(self._tree, "is", "column") if n.kind != "is"}
        self._quoted = {str(node.value) for node in nodes(self._tree, "is")}
        #: The lists that it picks from by another column.
        self.indexed = {str(n.value) for n in found if any(i.kind == "column" for i in n.operands)}
        #: The entries that it picks by a number, each with its list.
        self.entries = {
            (str(n.value), int(n.operands[0].value))
            for n in found
            if [index.kind for index in n.operands] == ["number"]
        }
        #: Whether it is no more than a column's name.
        self.is_name = self._tree.kind == "column" and not (self._tree.operands or condition)

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except (FormulaError, RecursionError) as error:
            reason = error if isinstance(error, FormulaError) else "it is nested past the limit"
            raise ValueError(f"cannot use the expression {self.text!r:.80}: {reason}") from None

    def __call__(
        self, columns: Mapping[str, Values], size: Shape, used: Mask | None = None
    ) -> np.ndarray:
        """Return one value for each of ``size`` rows. Only those ``used`` need a clear meaning."""
        return self.evaluate(columns, size, used).plain()

    def for_items(self, columns: Mapping[str, Values], collection: Lists) -> np.ndarray:
        """Return one value for each item of a collection. A row's value holds for all its items."""
        items = _Evaluator(columns, self._quoted, collection)
        return self._checked(items, len(collection.items), used=None).plain()

    def evaluate(
        self, columns: Mapping[str, Values], size: Shape, used: Mask | None = None
    ) -> Evaluated:
        """Return the values of a call, and the reasons where there are none."""
        if self.is_name:
            return Evaluated(as_numbers(self.names[0], columns[self.names[0]]))
        return self._checked(_Evaluator(columns, self._quoted), size, used)

    def _checked(self, rows: "_Evaluator", size: Shape, used: Mask | None) -> Evaluated:
        with self._refusing(), np.errstate(all="ignore"):
            values, false = self._evaluate(self._tree, rows)
            for rival, tree in self._rivals.items():
                try:
                    other, _ = self._evaluate(tree, rows)
                except FormulaError:
                    if self._alias:
                        raise
                    continue  # It cannot have been meant so.
                differ = np.broadcast_to(_differ(widen(values), widen(other)), size)
                if used is not None:
                    differ = differ & used
                if differ.any() and rival is Rival.DRAW:
                    doubt(f"TTree::Draw gives {self.text!r:.80} other values, but {rival.value}")
                elif differ.any():
                    raise FormulaError(f"it can be read in two ways, which differ; {rival.value}")
        lacking = rows.absent
        if lacking is not None:
            undecided = np.isnan(floats(values)) if false is None else ~(values | false)
            lacking = lacking & undecided
        return Evaluated(np.broadcast_to(values, size), lacking, false)

    def _evaluate(self, tree: Node, rows: "_Evaluator") -> tuple[np.ndarray, Mask | None]:
        if self._condition:
            return rows.truth(tree)
        return rows.number(tree), None


def _differ(a: np.ndarray, b: np.ndarray) -> Mask:
    """Return where two values are unequal, or only one of them is missing."""
    unequal, _ = compare("!=", a, b)
    one_missing: Mask = np.isnan(floats(a)) ^ np.isnan(floats(b))
    return unequal | one_missing


def _check_steps(tree: Node) -> None:
    waiting = [tree]
    for _ in range(_MAX_STEPS):
        waiting += waiting.pop().operands
        if not waiting:
            return
    raise FormulaError("its conditions are nested past the limit")


class _Evaluator:
    """Evaluates trees on some rows. A constant is an array of one element."""

    def __init__(
        self, columns: Mapping[str, Values], quoted: set[str], collection: Lists | None = None
    ) -> None:
        self.columns = columns
        self.quoted = quoted
        self.collection = collection
        #: The rows that lack an entry which was picked.
        self.absent: Mask | None = None

    def column(self, node: Node) -> tuple[str, Values]:
        """Return a column or its entries, with the name for messages."""
        name = str(node.value)
        indices = list(map(self._index, node.operands))
        values = self.columns[name]
        if indices:
            values, absent = entry(name, values, indices)
            name += "".join(f"[{index.value}]" for index in node.operands)
            if self.collection is None:
                self.absent = absent if self.absent is None else self.absent | absent
        if self.collection is None or (indices and isinstance(values, Lists)):
            return name, values
        if isinstance(values, np.ndarray | Text):
            return name, values[np.repeat(np.arange(len(values)), self.collection.counts)]
        if not np.array_equal(values.offsets, self.collection.offsets):
            raise ColumnError(f"column {name!r} does not have one entry for each lepton")
        return name, values.items

    def _index(self, node: Node) -> int | np.ndarray:
        """Return a number, or one for each row."""
        if node.kind == "number":
            return int(node.value)
        name = str(node.value)
        values = floats(as_numbers(name, self.columns[name]))
        if (values % 1 > 0).any():
            raise ColumnError(f"column {name!r} is no index, since it holds fractions")
        return np.where((values >= 0) & (values < 2**31), values, -1).astype(np.intp)

    def number(self, node: Node) -> np.ndarray:
        """Return a node's values, with NaN for missing ones."""
        match node:
            case Node("word", _, str(name)) if name not in self.columns:
                return literal(WORDS[name])
            case Node("column" | "word"):
                label, column = self.column(node)
                return widen(as_numbers(label, column))
            case Node("number", _, int(value) | float(value)):
                return literal(value)
            case Node("()", (inner,)):
                return self.number(inner)
            case Node("where", (test, one, other)):
                return self._choice(test, self.number(one), self.number(other))
            case Node(kind, operands) if kind in OPERATIONS:
                arguments = list(map(self.number, operands))
                values = OPERATIONS[kind](*arguments)
                infinite = values.size == 1 and np.isinf(floats(values)).all()
                if infinite and kind in ("pow", "/") and not leaves(node):
                    raise FormulaError("its numbers overflow or divide by zero")
                return values
        return self._choice(node, literal(1), literal(0))

    def _choice(self, test: Node, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        true, false = self.truth(test)
        values = select(true, one, other)
        known = true | false
        return values if known.all() else select(known, values, np.array([np.nan]))

    def truth(self, node: Node) -> tuple[Mask, Mask]:
        """Return where a node is true, and where it is false."""
        match node:
            case Node("()", (inner,)):
                return self.truth(inner)
            case Node("!" | "~", (inner,)):
                true, false = self.truth(inner)
                return false, true
            case Node("is", (column,), str(text)):
                label, values = self.column(column)
                return as_text(label, values).equals(text, self.quoted)
            case Node("and", operands):
                trues, falses = zip(*map(self.truth, operands), strict=True)
                return reduce(np.logical_and, trues), reduce(np.logical_or, falses)
            case Node("or", operands):
                trues, falses = zip(*map(self.truth, operands), strict=True)
                return reduce(np.logical_or, trues), reduce(np.logical_and, falses)
            case Node(symbol, (left, right)) if symbol in COMPARISONS:
                return compare(symbol, self.number(left), self.number(right))
        return compare("!=", self.number(node), literal(0))
