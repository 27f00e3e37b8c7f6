"""Warnings about expressions, which are evaluated in threads and in other processes."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_DOUBTS: ContextVar[set[str]] = ContextVar("doubts")


@contextmanager
def collecting_doubts() -> Iterator[set[str]]:
    """Give the set into which this thread's doubts go, for the caller to pass on."""
    doubts: set[str] = set()
    token = _DOUBTS.set(doubts)
    try:
        yield doubts
    finally:
        _DOUBTS.reset(token)


def doubt(message: str) -> None:
    """Note something that the user must be warned of."""
    _DOUBTS.get(set()).add(message)
