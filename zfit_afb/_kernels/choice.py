"""NumPy or numba?"""

from collections import Counter
from collections.abc import Hashable, Sequence
from functools import cache
from types import ModuleType

import numpy as np

from . import buffered

#: Loading a numba kernel takes most of a second, which it repays only over some 10⁸ events. A
#: process that has seen this many of one kind is likely to get there.
_PAYBACK = 50_000_000
_SMALL = 10_000
_seen: Counter[Hashable] = Counter()


def kernels_for(
    backend: str, columns: Sequence[np.ndarray | None], job: Hashable, worth: int
) -> ModuleType:
    """Return `buffered` or `fused`. numba saves ``worth`` times the usual in this job."""
    if not _use_numba(backend, columns, job, worth):
        return buffered
    from . import fused

    return fused


def _use_numba(
    backend: str, events: Sequence[np.ndarray | None], job: Hashable, worth: int
) -> bool:
    size = next(len(column) for column in events if column is not None)
    if backend == "numpy" or (backend == "auto" and size < _SMALL):
        return False
    if any(a is not None and (a.dtype.char in "eg" or not a.dtype.isnative) for a in events):
        return False
    kind = (job, *(None if a is None else (a.dtype, a.flags.c_contiguous) for a in events))
    if backend == "auto":
        _seen[kind] += size * worth
    return backend == "numba" or (_seen[kind] >= _PAYBACK and _numba_works())


@cache
def _numba_works() -> bool:
    try:
        from . import fused  # noqa: F401
    except ImportError:
        return False
    return True
