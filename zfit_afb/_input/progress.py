"""The progress bar."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm


def progress_bar(total: int, unit: str, *, show: bool) -> tqdm:
    """Return a tqdm bar that appears only on a terminal, and only if the work takes a while."""
    from tqdm import tqdm

    layout = "{percentage:3.0f}% of {total_fmt} " + unit + " |{bar}| [{elapsed}<{remaining}]"
    disable = None if show else True
    return tqdm(total=total, disable=disable, delay=0.5, leave=False, bar_format=layout)
