"""Results as plain dicts and as pandas tables, in one layout for all four kinds."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.binning import Axes, all_bins
from .._model.common import Array
from .sources import KINDS

if TYPE_CHECKING:
    import pandas as pd

#: The entries of a dict that are ``None`` if there is no estimate.
NUMBERS = ("value", "error", *(f"{kind}_error" for kind in KINDS))
#: The dict of a scan of more values than this leaves out their covariance.
MOST_VALUES = 1000


def dataframe(rows: Iterable[dict[str, Any]]) -> pd.DataFrame:
    """Return a table of results' dicts, with NaN for a number that is missing."""
    import pandas as pd

    return pd.DataFrame(list(rows)).astype(dict.fromkeys((*NUMBERS, "p_value"), float))


def bin_columns(axes: Axes) -> list[dict[str, float]]:
    """Return each bin's ends, as the first columns of a table."""
    return [
        {
            f"{axis.name}_{side}": end
            for axis, pair in zip(axes, ends, strict=True)
            for side, end in zip(("low", "high"), pair, strict=True)
        }
        for ends in all_bins(axes)
    ]


def with_bins(axes: Axes, entries: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Add to each bin's dict its ends by axis. JSON has no infinity, so an open end is ``None``."""
    names = [axis.name for axis in axes]
    found = []
    for entry, ends in zip(entries, all_bins(axes), strict=True):
        finite = ([end if math.isfinite(end) else None for end in pair] for pair in ends)
        found.append(entry | {"bin": dict(zip(names, finite, strict=True))})
    return found


def matrix(covariance: Array, values: Array) -> list[list[float | None]]:
    """Return a covariance as lists, with ``None`` for the values that are missing."""
    entries = covariance.astype(object)
    missing = np.isnan(values.ravel())
    entries[missing] = None
    entries[:, missing] = None
    rows: list[list[float | None]] = entries.tolist()
    return rows
