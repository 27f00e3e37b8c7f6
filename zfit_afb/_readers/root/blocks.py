"""A column as the blocks in which it is stored, so that none is unpacked twice."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING, Protocol, TypeAlias

import numpy as np

from ..._expressions.values import Lists

if TYPE_CHECKING:
    import awkward as ak

Unpacked: TypeAlias = "ak.Array | np.ndarray | Lists"
#: For objects uproot builds its readers on first use, which it does not promise to be thread-safe.
OBJECTS = threading.Lock()


class Blocks(Protocol):
    """The baskets of a branch, or the pages of a field."""

    #: The rows at which it can be split, from 0 to the end.
    edges: list[int]
    #: About how many it takes unpacked.
    n_bytes: int

    def read(self, rows: range) -> Iterator[Unpacked]:
        """Yield these rows, and perhaps more, in blocks of any size."""


class Cutter:
    """Hands out the rows of blocks of any size."""

    def __init__(self, blocks: Iterator[Unpacked]) -> None:
        self.blocks = blocks
        self.rest: Unpacked = np.empty(0)

    def take(self, size: int) -> list[Unpacked]:
        """Return the next rows, in pieces."""
        pieces = []
        while size:
            if not len(self.rest):
                self.rest = np.empty(0)  # Even an empty view keeps its block in memory.
                if (block := next(self.blocks, None)) is None:
                    raise ValueError(
                        "the file is damaged: a column has fewer entries than its tree"
                    )
                self.rest = block
                del block
                continue
            if len(self.rest) <= size:
                piece = self.rest
                self.rest = np.empty(0)
            else:
                piece = self.rest[:size]
                self.rest = self.rest[size:]
            if isinstance(piece, np.ndarray):
                piece = native(piece)
            pieces.append(piece)
            size -= len(piece)
        return pieces


def native(values: np.ndarray) -> np.ndarray:
    """Return a copy in this machine's byte order."""
    return values.astype(values.dtype.newbyteorder("="))
