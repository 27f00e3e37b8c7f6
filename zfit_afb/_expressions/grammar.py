"""From the text of an expression to its tree.

The grammar is Python's with ROOT's spellings added. Some texts have a second plausible meaning,
and `parse` gives that `Rival` on request, so that the two can be compared on the data.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from enum import Enum

from .arithmetic import COMPARISONS, FUNCTIONS, FormulaError, function_name
from .tree import Node, bare, is_condition, leaves
from .values import plain_text

#: Names that stand for a number in a file with no such column.
WORDS = {"true": 1, "false": 0, "kTRUE": 1, "kFALSE": 0}
#: The columns that can be an index.
PICKED = ("lepton1", "lepton2")
_TOKEN = re.compile(
    r"""\s+ | \#.* | (
        `[^`]+` | "[^"]*" | '[^']*'
        | 0[xXbBoO]\w+ | (?:\d[\d_]*\.?[\d_]*|\.\d[\d_]*)(?:[eE][+-]?\d+)?
        | [^\W\d]\w*(?:(?:\.|::)[^\W\d]\w*)* | \*\* | // | && | \|\| | << | >> | [<>=!]= | \S
    )""",
    re.VERBOSE,
)
_BITS = ("|", "&")
_EQUALITY = ("==", "!=")
_ORDER = ("<", "<=", ">", ">=")
_SYNTAX = "it is no formula; put a column with an odd name in `backticks`"
_UNBRACKETED = "TTree::Draw ranks these operators in a way of its own; type it out with brackets"
_ALLOWED = (
    "use columns, numbers, + - * / % **, comparisons, && || !, & | << >>, where(test, a, b) and "
    + ", ".join(FUNCTIONS)
)


class Rival(Enum):
    """A second meaning of a text, with the advice for when it matters."""

    BIT_PRECEDENCE = "put each comparison in brackets, as in (a > 1) & (b < 2) or (a & b) > 0"
    NEGATION = "use brackets to say what is negated, as in !(a > 0) or (!a) > 0"
    CHAIN = "use brackets, as in (a > 0) == (b > 0), or join the comparisons with &&"
    POWER = "use brackets, as in (a**b)**c or a**(b**c)"
    LOGIC = "write a && !b for conditions, or a - (a & b) to clear bits"
    REMAINDER = "for negative numbers write fmod(a, b) for ROOT's %, or mod(a, b) for Python's"
    #: Only this one draws a warning, and is not refused.
    DRAW = (
        "it is read as in Python. Use brackets, join comparisons with &&, and write mod(a, b) or "
        "int(a) % b for a remainder"
    )


def parse(text: str, rival: Rival | None = None, *, alias: bool = False) -> Node:
    """Return the tree of a text. An ``alias`` was written for ROOT's ``TTree::Draw`` alone."""
    parser = _Descent(text, rival, alias)
    tree = parser.choice()
    parser.expect("")
    return tree


class _Descent:
    """Recursive descent, from the operators that bind least to those that bind most."""

    def __init__(self, text: str, rival: Rival | None, alias: bool) -> None:
        tokens = [token for token in _TOKEN.findall(text.replace("−", "-")) if token]
        #: A stack, with the next token on top. The empty one marks the end of the text.
        self.tokens = ["", *reversed(tokens)]
        self.rival = rival
        self.alias = alias

    def take(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens[-1] in wanted else None

    def expect(self, wanted: str) -> None:
        if self.take(wanted) is None:
            odd = self.tokens[-1] in ("[", "//", "=", "$", "@", "'", '"', "in", "is", "if")
            raise FormulaError(f"{self.tokens[-1]} is not allowed; {_ALLOWED}" if odd else _SYNTAX)

    def run(self, operand: Callable[[], Node], *symbols: str) -> tuple[list[Node], list[str]]:
        """Return operands, and the symbols between them."""
        operands = [operand()]
        between = []
        while symbol := self.take(*symbols):
            between.append(symbol)
            operands.append(operand())
        return operands, between

    def choice(self) -> Node:
        test = self.either()
        if not self.take("?"):
            return test
        one = self.choice()
        self.expect(":")
        return Node("where", (test, one, self.choice()))

    def either(self) -> Node:
        operands, between = self.run(self.negation, "or", "||", "and", "&&")
        between = [{"||": "or", "&&": "and"}.get(symbol, symbol) for symbol in between]
        return self.fold(operands, between, [["or"], ["and"]])

    def negation(self) -> Node:
        return Node("!", (self.negation(),)) if self.take("not") else self.comparison()

    def comparison(self) -> Node:
        """Read comparisons, & and |, which ROOT and Python rank in opposite orders."""
        operands, between = self.run(self.formula, *_BITS, *COMPARISONS)
        places = [i for i, symbol in enumerate(between) if symbol in COMPARISONS]
        bits_between_comparisons = places and places[-1] - places[0] >= len(places)
        if bits_between_comparisons:
            raise FormulaError(Rival.BIT_PRECEDENCE.value)
        shifted = any(operand.kind in ("<<", ">>") for operand in operands)
        if self.alias and places and (len(between) > 1 or shifted):
            raise FormulaError(_UNBRACKETED)
        if self.rival is Rival.BIT_PRECEDENCE and places and not _tests_a_mask(operands, places[0]):
            return self.fold(operands, between, [["|"], ["&"], COMPARISONS])
        return self.fold(operands, between, [COMPARISONS, ["|"], ["&"]])

    def formula(self) -> Node:
        operands, between = self.run(self.signed, "<<", ">>", "+", "-", "*", "/", "%")
        if self.alias and re.search(r"%[*/%]|[+-].*(<<|>>)|(<<|>>).", "".join(between)):
            raise FormulaError(_UNBRACKETED)
        if self.rival is Rival.DRAW:
            return self.fold(operands, between, [["+", "-"], ["%"], ["<<", ">>"], ["*", "/"]])
        return self.fold(operands, between, [["<<", ">>"], ["+", "-"], ["*", "/", "%"]])

    def signed(self) -> Node:
        symbol = self.take("-", "+", "!", "~")
        if symbol is None:
            return self.power()
        operand = self.signed()
        if symbol == "~" and not leaves(operand) and not is_condition(operand):
            raise FormulaError("~ negates a condition, not the bits of a number")
        if self.alias and symbol == "!" and operand.kind == "pow":
            raise FormulaError(_UNBRACKETED)
        return Node({"-": "negative", "+": "positive"}.get(symbol, symbol), (operand,))

    def power(self) -> Node:
        base = self.atom()
        symbol = self.take("**", "^")
        if symbol is None:
            return base
        if symbol == "^" and not self.alias:
            raise FormulaError(
                "^ is not allowed, since it is a power in TTree::Draw but an exclusive or in C++ "
                "and Python; write a**b for a power, or (a) != (b) between conditions"
            )
        exponent = self.signed()
        if self.rival is Rival.POWER and exponent.kind == "pow":
            middle, top = exponent.operands
            return Node("pow", (Node("pow", (base, middle)), top))
        return Node("pow", (base, exponent))

    def atom(self) -> Node:
        token = self.tokens[-1]
        if re.match(r"\.?\d", token):
            return Node("number", value=_number(self.tokens.pop()))
        if self.take("True", "False"):
            return Node("number", value=int(token == "True"))
        if re.fullmatch(r"`.+`", token, re.DOTALL):
            return self.column(self.tokens.pop()[1:-1])
        if len(token) > 1 and token[0] in "'\"":
            return Node("text", value=plain_text(self.tokens.pop()[1:-1]))
        if not re.match(r"\w", token) or token in ("and", "or", "not"):
            self.expect("(")
            inner = self.choice()
            self.expect(")")
            return Node("()", (inner,))
        self.tokens.pop()
        if self.take("("):
            return Node("()", (self.call(token),))
        return Node("word", value=token) if token in WORDS else self.column(token)

    def column(self, name: str) -> Node:
        """Read what follows a name: muon[0].pt is the same as muon.pt[0]."""
        indices = []
        while self.take("["):
            indices.append(self.index(name))
            if self.tokens[-1] == "." and re.match(r"\w", self.tokens[-2]):
                self.expect(".")
                name += "." + self.tokens.pop()
        return Node("column", tuple(indices), name)

    def index(self, name: str) -> Node:
        """Read up to the closing bracket."""
        if picked := self.take(*PICKED):
            index = Node("column", value=picked)
        elif re.fullmatch(r"\d{1,9}", self.tokens[-1]):
            index = Node("number", value=int(self.tokens.pop()))
        else:
            index = None
        if self.tokens[-1] == ":":
            raise FormulaError(
                f"a slice needs its end, as in {name}[1:5], and only a Variation takes one"
            )
        if index is None or not self.take("]"):
            raise FormulaError(
                f"an index must be a whole number from 0 on, as in {name}[0], or lepton1 or lepton2"
            )
        return index

    def call(self, spelling: str) -> Node:
        name = function_name(spelling)
        if name != "where" and name not in FUNCTIONS:
            raise FormulaError(f"{spelling}() is not allowed; {_ALLOWED}")
        arguments = []
        while not self.take(")"):
            arguments.append(self.choice())
            if self.tokens[-1] != ")":
                self.expect(",")
        count = 3 if name == "where" else FUNCTIONS[name].arguments
        if len(arguments) != count:
            raise FormulaError(f"{spelling} takes {count} argument(s), not {len(arguments)}")
        return Node(name, tuple(arguments))

    def fold(
        self, operands: list[Node], between: list[str], ranks: Sequence[Collection[str]]
    ) -> Node:
        """Build the tree of a run of operators, given their ranks from the loosest on."""
        if not between:
            return operands[0]
        cuts = [i for i, symbol in enumerate(between) if symbol in ranks[0]]
        symbols = [between[i] for i in cuts]
        parts = [
            self.fold(operands[a + 1 : b + 1], between[a + 1 : b], ranks[1:])
            for a, b in zip([-1, *cuts], [*cuts, len(between)], strict=True)
        ]
        if symbols and symbols[0] in COMPARISONS:
            return self.chain(parts, symbols)
        if self.rival is Rival.DRAW and symbols and symbols[0] in ("%", "<<", ">>"):
            rest = self.fold(operands[cuts[0] + 1 :], between[cuts[0] + 1 :], ranks)
            return self.binary(symbols[0], parts[0], rest)  # It groups these from the right.
        tree = parts[0]
        for symbol, part in zip(symbols, parts[1:], strict=True):
            tree = self.binary(symbol, tree, part)
        return tree

    def chain(self, sides: list[Node], symbols: list[str]) -> Node:
        """Read a < b < c as Python does. ROOT compares c with the truth of a < b."""
        if self.rival is Rival.NEGATION:
            plain = _without_negation(sides[0])
            if plain:
                return Node("!", (self.chain([plain, *sides[1:]], symbols),))
        mixed = set(symbols) & set(_EQUALITY) and set(symbols) & set(_ORDER)
        if self.rival is Rival.CHAIN and mixed:
            # Equality binds less than order there, so the last one is the root.
            cut = max(i for i, symbol in enumerate(symbols) if symbol in _EQUALITY)
            left = self.fold(sides[: cut + 1], symbols[:cut], [COMPARISONS])
            right = self.fold(sides[cut + 1 :], symbols[cut + 1 :], [COMPARISONS])
            return Node(symbols[cut], (left, right))
        is_range = set(symbols) <= {"<", "<="} or set(symbols) <= {">", ">="}
        if self.rival is Rival.DRAW and len(symbols) > 1 and not (mixed or is_range):
            return _compared(symbols[-1], self.chain(sides[:-1], symbols[:-1]), sides[-1])
        pairs = [_compared(symbol, sides[i], sides[i + 1]) for i, symbol in enumerate(symbols)]
        return pairs[0] if len(pairs) == 1 else Node("and", tuple(pairs))

    def binary(self, symbol: str, left: Node, right: Node) -> Node:
        if symbol == "%" and self.rival is Rival.DRAW:
            return Node("draw % of a whole divisor", (left, right))
        if symbol == "%":
            rival = "draw %" if self.alias else "integer %"
            return Node(rival if self.rival is Rival.REMAINDER else "mod", (left, right))
        if symbol not in _BITS or (self.rival is Rival.LOGIC and self.alias):
            return Node(symbol, (left, right))
        if self.rival is Rival.LOGIC and symbol == "&":
            one = _complement(left)
            other = _complement(right)
            if not is_condition(one) and not is_condition(other):
                return Node(symbol, (one, other))
        if is_condition(left) or is_condition(right):
            return Node("and" if symbol == "&" else "or", (left, right))
        return Node(symbol, (left, right))


def _compared(symbol: str, left: Node, right: Node) -> Node:
    for column, text in ((bare(left), bare(right)), (bare(right), bare(left))):
        if (column.kind, text.kind) == ("column", "text") and symbol in _EQUALITY:
            same = Node("is", (column,), text.value)
            return same if symbol == "==" else Node("!", (same,))
    return Node(symbol, (left, right))


def _number(token: str) -> float:
    try:
        value = int(token, 0) if re.fullmatch(r"0[xXbBoO]\w+|[\d_]+", token) else float(token)
    except ValueError:
        raise FormulaError(_SYNTAX) from None
    if value >= 1e300:
        raise FormulaError(f"{token:.40} is too large")
    return value


def _tests_a_mask(operands: list[Node], place: int) -> bool:
    """Whether it is like flags & 4 == 4, which nobody means as ROOT reads it: flags & (4 == 4)."""
    left = operands[: place + 1]
    right = operands[place + 1 :]
    before = left[-1]
    after = right[0]
    if any(map(is_condition, operands)):
        return False
    if before == after or not (leaves(before) or leaves(after)):
        return True
    return _is_mask_or_constant(left) and _is_mask_or_constant(right)


def _is_mask_or_constant(side: list[Node]) -> bool:
    """Whether some operands hold a constant, and no more than one of them reads a column."""
    variables = [operand for operand in side if leaves(operand)]
    return len(variables) <= 1 and len(variables) < len(side)


def _without_negation(node: Node) -> Node | None:
    """Return what is left of a formula that starts with ! or ~."""
    if node.kind in ("!", "~"):
        return node.operands[0]
    if node.kind in ("+", "-", "*", "/", "mod"):
        left, right = node.operands
        plain = _without_negation(left)
        if plain:
            return Node(node.kind, (plain, right))
    return None


def _complement(node: Node) -> Node:
    """Read ~mask as its bits inverted."""
    inner = bare(node)
    if inner.kind == "~" and bare(inner.operands[0]).kind in ("column", "|", "<<"):
        return Node("-", (Node("number", value=-1), inner.operands[0]))
    return node
