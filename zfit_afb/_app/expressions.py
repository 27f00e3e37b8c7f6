"""Expressions of a file's columns, checked here and evaluated by numexpr."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

MAX_LENGTH = 1000
MAX_COLUMNS = 30
FUNCTIONS = (
    *("abs", "sqrt", "exp", "log", "log10", "where"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "arctan2"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"),
)
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr)
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)


class Expression:
    """A formula, rebuilt from its syntax tree so that numexpr sees only arithmetic."""

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise TypeError(f"an expression must be text, such as 'cos_theta', not {text!r}")
        if len(text) > MAX_LENGTH:
            raise ValueError(
                f"an expression of {len(text):,} characters is past the limit of {MAX_LENGTH:,}"
            )
        self.text = text
        #: The columns that it reads.
        self.names: list[str] = []
        self._quoted: dict[str, str] = {}
        source = re.sub(r"`([^`]+)`", self._unquote, text)
        source = source.replace("&&", " and ").replace("||", " or ").replace("−", "-")
        try:
            self._source = source.strip()
            self._code = ast.unparse(self._rebuild(ast.parse(self._source, mode="eval").body))
        except (SyntaxError, RecursionError, MemoryError, OverflowError) as error:
            raise self._refusal(
                "it is no formula; put a column with an odd name in `backticks`"
            ) from error
        if len(self.names) > MAX_COLUMNS:
            raise self._refusal(f"it is past the limit of {MAX_COLUMNS} columns")

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"cannot use the expression {self.text!r:.80}: {reason}")

    def _unquote(self, match: re.Match[str]) -> str:
        placeholder = f"quoted_{len(self._quoted)}_"
        self._quoted[placeholder] = match[1]
        return placeholder

    def _rebuild(self, node: ast.expr) -> ast.expr:
        match node:
            case ast.Constant(value=int() | float() as value):
                return ast.Constant(value if abs(value) < 2**63 else float(value))
            case ast.Name() | ast.Attribute() if re.fullmatch(r"[\w.]+", ast.unparse(node)):
                # From the text, since Python's parser normalises letters such as µ.
                name = ast.get_source_segment(self._source, node) or ""
                name = self._quoted.get(name, name)
                if name not in self.names:
                    self.names.append(name)
                return ast.Name(f"v{self.names.index(name)}")
            case ast.UnaryOp(op=op, operand=operand):
                return ast.UnaryOp(
                    ast.Invert() if isinstance(op, ast.Not) else op, self._rebuild(operand)
                )
            case ast.BinOp(left=left, op=op, right=right) if isinstance(op, _OPERATORS):
                first = self._rebuild(left)
                if isinstance(op, ast.Pow):  # An integer power could take for ever.
                    first = ast.BinOp(first, ast.Mult(), ast.Constant(1.0))
                return ast.BinOp(first, op, self._rebuild(right))
            case ast.BoolOp(op=op, values=values):
                return _join(
                    ast.BitAnd() if isinstance(op, ast.And) else ast.BitOr(),
                    list(map(self._rebuild, values)),
                )
            case ast.Compare(left=left, ops=ops, comparators=rest) if all(
                isinstance(op, _COMPARISONS) for op in ops
            ):
                if any(
                    isinstance(getattr(middle, "op", None), ast.BitAnd | ast.BitOr)
                    for middle in rest[:-1]
                ):
                    raise self._refusal("put each comparison in brackets, as in (a > 1) & (b < 2)")
                sides = [self._rebuild(side) for side in (left, *rest)]
                pairs = zip(sides, ops, sides[1:], strict=False)
                return _join(ast.BitAnd(), [ast.Compare(a, [op], [b]) for a, op, b in pairs])
            case ast.Call(func=ast.Name(id=name), args=args, keywords=[]) if name in FUNCTIONS:
                return ast.Call(ast.Name(name), list(map(self._rebuild, args)), [])
        raise self._refusal(
            f"{ast.unparse(node)!r:.40} is not allowed; use columns, numbers, + - * / % **, "
            f"comparisons, & | ~ and {', '.join(FUNCTIONS)}"
        )

    def __call__(self, columns: Mapping[str, Any], size: int) -> Any:
        """Return one value for each of ``size`` rows."""
        if self._code == "v0":
            return columns[self.names[0]]
        import numexpr

        inputs = {f"v{i}": _widen(columns[name]) for i, name in enumerate(self.names)}
        try:
            values = numexpr.evaluate(self._code, local_dict=inputs, global_dict={}, truediv=True)
        except (
            ArithmeticError,
            TypeError,
            ValueError,
            NotImplementedError,
            RecursionError,
        ) as error:
            raise self._refusal(
                f"{error}; note that & | ~ join comparisons, not numbers"
            ) from error
        return np.broadcast_to(values, size)


def _join(operator: ast.operator, parts: list[ast.expr]) -> ast.expr:
    return reduce(lambda left, right: ast.BinOp(left, operator, right), parts)


def _widen(values: Any) -> Any:
    """Work in 64 bits, so that a result does not depend on how the file stores its columns."""
    return values.astype({"f": np.float64, "b": bool}.get(values.dtype.kind, np.int64), copy=False)
