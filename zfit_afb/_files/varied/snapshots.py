"""The checks of a snapshot that RDataFrame wrote with its variations.

It holds each row that passes the filters nominally or in any variation. Each of these has a bit in
a mask, and a varied column holds 0 in the rows that its variation does not select.
"""

from collections.abc import Callable, Collection

import numpy as np

from ..._expressions.doubts import doubt
from ..._expressions.values import as_numbers
from ..._input.columns import Columns
from ..._input.totals import Counts
from ..._readers.tables import RDF_MASK, Chunk, UnreadableError
from .alternatives import Alternatives


def check_nominal_rows(
    chunk: Chunk,
    events: Columns,
    rows: np.ndarray | None,
    select: Callable[[Chunk], tuple[Columns, np.ndarray | None, Counts]],
) -> None:
    """Refuse or doubt selected events that passed only the filters of a variation."""
    masks = (name for name in chunk.columns if name.startswith(RDF_MASK) and name.endswith("_0"))
    name = chunk.ignored_mask or next(masks, None)
    if name is None:
        return
    mask = as_numbers(name, chunk.columns[name])
    only_varied = mask % 2 == 0
    if not _takes_any(only_varied, events, rows):
        return
    fault = (
        "RDataFrame wrote it with variations, and the selection takes rows that only a "
        f"variation has passed; add ({name} & 1) to `where`, which keeps the nominal rows"
    )
    if chunk.ignored_mask:
        raise UnreadableError(fault)
    # A cut on the bit of one variation is meant so. It rejects rows with the nominal bit alone.
    nominal = chunk.following({name: np.ones_like(mask)})
    events, rows, _ = select(chunk._replace(columns=chunk.columns | nominal))
    if _takes_any(only_varied, events, rows):
        doubt(f"a file is a snapshot: {fault}")


def _takes_any(marked: np.ndarray, events: Columns, rows: np.ndarray | None) -> bool:
    return bool(((marked if rows is None else marked[rows]) & events.get("selected", True)).any())


def check_mask_is_varied(variation: Alternatives, placing: Collection[str]) -> None:
    """Doubt a variation that moves events by RDataFrame's columns, but keeps the nominal rows."""
    masks = sorted(name for name in placing if name.startswith(RDF_MASK))
    if not masks or variation.formulas.keys() & masks:
        return
    for column in variation.formulas:
        if varied := [name for name in variation.inputs(column) if name.startswith(f"{column}__")]:
            doubt(
                f"the variation {variation.name!r} takes {varied[0]}, but the nominal rows of "
                f"{masks[0]}; change that too, as in '{masks[0]} >> BIT' with each member's bit"
            )
