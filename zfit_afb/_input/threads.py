"""Sharing a long loop among the cores."""

import operator
import os
from collections.abc import Callable
from functools import reduce
from typing import TypeVar

from .._model.common import Additive

S = TypeVar("S", bound=Additive)

#: For fewer events, waking a thread can cost more than it saves.
_STRETCH = 1 << 19


def cores() -> int:
    """Return how many threads to use: the process's cores, or ``NUMBA_NUM_THREADS`` if less."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, min(allowed or 1, int(limit) if limit.isdigit() else 1 << 30))


def stretches(count: int) -> int:
    """Return the length of so many usual stretches."""
    return count * _STRETCH


def in_stretches(
    work: Callable[[slice], S], size: int, *, length: int | None = None, threads: bool = True
) -> S:
    """Add up the sums of stretches of events, of the usual length or of this one.

    The stretches do not depend on the number of threads, so neither does the last digit. These are
    Python's threads, since numba's own would not survive a fork. Short NumPy calls only wait
    for each other in them, and are faster with no ``threads``.
    """
    count = -(-size // (length or _STRETCH))
    if count < 2:
        return work(slice(0, size))
    parts = [slice(size * i // count, size * (i + 1) // count) for i in range(count)]
    if cores() < 2 or not threads:
        return reduce(operator.add, map(work, parts))
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(min(cores(), count)) as pool:
        return reduce(operator.add, pool.map(work, parts))
