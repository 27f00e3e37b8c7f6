"""The checks of a snapshot that RDataFrame wrote with its variations.

It holds each row that passes the filters nominally or in any variation. Each of these has a bit in
a mask, and a varied column holds 0 in the rows that its variation does not select.
"""

from collections.abc import Collection

import numpy as np

from ..._expressions.doubts import doubt
from ..._expressions.values import as_numbers
from ..._input.columns import Columns
from ..._readers.tables import RDF_MASK, Chunk, UnreadableError
from .alternatives import Alternatives


def refuse_varied_rows(chunk: Chunk, events: Columns, rows: np.ndarray | None) -> None:
    """Refuse selected events that passed only the filters of a variation."""
    if chunk.ignored_mask is None:
        return
    name = chunk.ignored_mask
    mask = as_numbers(name, chunk.columns[name])
    only_varied = (mask if rows is None else mask[rows]) % 2 == 0
    if (only_varied & events.get("selected", True)).any():
        raise UnreadableError(
            "RDataFrame wrote it with variations, and the selection takes rows that only a "
            f"variation has passed; add ({name} & 1) to `where`, which keeps the nominal rows"
        )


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
