"""The tree of an expression."""

from __future__ import annotations

from typing import NamedTuple

from .arithmetic import COMPARISONS

_CONDITIONS = ("and", "or", "!", "~", "isnan", "isfinite", "is", *COMPARISONS)


class Node(NamedTuple):
    """An operator or function with its operands; or a column, word or number with its value.

    The operands of a column are its indices. ``is`` compares its operand with its value, a text.
    """

    kind: str
    operands: tuple[Node, ...] = ()
    value: str | float = ""


def nodes(node: Node, *kinds: str) -> list[Node]:
    """Return the outermost nodes of some kinds, from left to right."""
    if node.kind in kinds:
        return [node]
    return [found for operand in node.operands for found in nodes(operand, *kinds)]


def leaves(node: Node) -> list[Node]:
    """Return the columns and words of a tree from left to right, also those that are an index."""
    found = nodes(node, "column", "word")
    return [
        leaf for each in found for leaf in (each, *(i for i in each.operands if i.kind == "column"))
    ]


def is_condition(node: Node) -> bool:
    """Whether a node is true or false, and not a number."""
    return bare(node).kind in _CONDITIONS


def bare(node: Node) -> Node:
    """Return a node without its brackets."""
    return bare(node.operands[0]) if node.kind == "()" else node
