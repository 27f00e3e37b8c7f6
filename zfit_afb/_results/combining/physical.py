"""Whether combined coefficients give a density, which no range of a single one can say."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ..._model import bases
from ..._model.common import Array
from ..._model.region import goes_negative
from ..assumptions import MIXED
from ..result import Result, assumed_in, is_derived, name_of, start_of


def judged_by_bin(
    means: Sequence[Result], parts: Sequence[Sequence[Result]], size: int
) -> Iterator[Result]:
    """Yield the means, of which each bin has so many, given the parts of each."""
    for first in range(0, len(means), size):
        own = slice(first, first + size)
        if not _is_unphysical(means[own], parts[own]):
            yield from means[own]
            continue
        for mean, its_parts in zip(means[own], parts[own], strict=True):
            flags = tuple(dict.fromkeys(("unphysical", *mean.flags)))
            # Each part starts at a positive density, and so does their plain mean.
            start = float(np.nanmean([start_of(part) for part in its_parts]))
            yield replace(mean, flags=flags, _start=start)


def _is_unphysical(means: Sequence[Result], parts: Sequence[Sequence[Result]]) -> bool:
    if any(is_derived(mean) or "no_estimate" in mean.flags for mean in means):
        return False
    assumed = assumed_in(means)
    if assumed.get("basis") in bases.BUILT_IN and assumed["fixed"] != MIXED:
        basis, functions = _built_in(assumed["basis"])
        point = assumed["fixed"] | {name_of(mean): mean.value for mean in means}
        if set(point) == set(basis.names):
            return goes_negative(bases.vector_of(basis, point), functions)
    # A result does not keep a user's own basis.
    return any("unphysical" in part.flags for own in parts for part in own)


@cache
def _built_in(name: str) -> tuple[bases.Basis, Array]:
    basis = bases.BUILT_IN[name]()
    return basis, bases.lattice(basis)
