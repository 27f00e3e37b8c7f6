"""Applying a selection: the values in all rows of a chunk, and a mask of those that are events."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._expressions.expressions import Evaluated
from .._expressions.grammar import PICKED
from .._expressions.values import Values
from .._input.columns import Columns
from .._input.totals import Counts
from .._model.arrays import keep_heap_warm
from .._model.common import Array, InvalidEventsError, Mask
from .._model.kinematics import Pair, fermion_sign
from .._readers.tables import Chunk
from .formulas import Formulas
from .leptons import PAIR, POLAR_KEYS, Leading, Members, charge_of, check_polar, pair_of
from .varied.alternatives import Change

#: Few enough rows for the processor's cache, and enough that threads seldom wait for each other.
BLOCK = 1 << 16
_ONLY_LEPTONS = "Pick only charged leptons, with lepton_where"
#: Radians per unit of η: far finer than a detector, and far coarser than rounding in float64.
_TOSSES = 1e4


class Selected(NamedTuple):
    """The rows of a chunk under a selection."""

    #: The estimator's columns in *all* rows. In one that is not kept they may hold anything.
    values: Columns
    keep: Mask
    left_out: Counts
    #: From one block alone: the columns that the expressions saw.
    columns: Mapping[str, Values] = {}


def select(formulas: Formulas, chunk: Chunk, required: Collection[str] = ()) -> Selected:
    """Apply a selection. The index of an `InvalidEventsError` is a row of the chunk.

    A row that lacks an entry is left out, unless the column is ``required``, which then holds NaN.
    """
    if not (formulas.is_paired or formulas.cut) and all(
        e.is_name for e in formulas.outputs.values()
    ):
        return select_block(formulas, chunk, required)
    if chunk.size > BLOCK:
        keep_heap_warm()
    blocks = []
    errors = []
    for number, block in enumerate(chunk.blocks(BLOCK)):
        try:
            blocks.append(select_block(formulas, block, required))
        except InvalidEventsError as error:
            errors.append(error.but(index=number * BLOCK + error.index))
    if errors:
        first, *later = errors
        raise sum(later, first)
    return Selected(
        values=Columns.concatenate([block.values for block in blocks]),
        keep=np.concatenate([block.keep for block in blocks]),
        left_out=sum((block.left_out for block in blocks), Counts()),
    )


class _Sieve:
    """The rows that are left. Each of the others is counted once, for its first reason."""

    def __init__(self, size: int) -> None:
        self.keep = np.ones(size, bool)
        self.size = size
        self.counts = Counts()

    def remove(self, rows: Mask | None, reason: str) -> None:
        if rows is not None:
            self.keep &= ~rows
            before = self.size
            self.size = int(np.count_nonzero(self.keep))
            self.counts += Counts(**{reason: before - self.size})


def select_block(
    formulas: Formulas, block: Chunk, required: Collection[str], change: Change | None = None
) -> Selected:
    """Do as `select` does for a few rows, whose columns a member of a variation may change."""
    columns = block.columns | (change.of_file(block) if change else {})
    size = block.size
    sieve = _Sieve(size)
    values = Columns()
    # What is not finite is refused later, with its row.
    with np.errstate(all="ignore"):
        if formulas.is_paired:
            keys, leptons = _leptons(formulas, columns, sieve)
            pair = pair_of(keys, leptons, formulas.lepton_mass)
            columns |= {name: PAIR[name](pair) for name in formulas.derived}
            if change:
                columns |= change.of_pair(block, columns)
        rejected = None
        if formulas.cut is not None:
            passes, lacking, false = formulas.cut.evaluate(columns, size, sieve.keep)
            rejected = None if false is None else np.broadcast_to(false, size)
            sieve.remove(lacking, "no_entry")
            sieve.remove(~passes, "cut")
        if formulas.is_paired:
            for lepton, parts in zip(formulas.leptons, leptons, strict=False):
                if lepton.keys == POLAR_KEYS:
                    check_polar(lepton, parts, rejected)
            charges = _charges(formulas, keys, leptons, columns, sieve)
            (_, charge1), _ = charges
            sign = _either_lepton(pair) if formulas.same_sign else charge1 * -1.0
            values["cos_theta"] = pair.cos_theta(formulas.beams) * sign
            _sieve_by_charge(formulas, charges, values["cos_theta"], sieve)
            if "phi" in formulas.angles:
                values["phi"] = pair.phi(formulas.beams, sign=sign)
    lost = []
    for name, expression in formulas.outputs.items():
        found = expression.evaluate(columns, size, sieve.keep)
        if name in formulas.essential:
            values[name] = found.plain()
            lost.append(found.lacking)
        else:
            values[name] = with_nan(found) if name in required else _present(found, sieve)
    # These come last, so that they count only rows which would else have been events.
    for rows in lost:
        sieve.remove(rows, "dropped")
    return Selected(values, sieve.keep, sieve.counts, columns)


def weigh(events: Columns, chunk: Chunk) -> None:
    """Multiply the weights by that of the chunk's tree, as ``TTree::Draw`` does."""
    if chunk.weight != 1:
        events["weights"] = np.full(events.size, chunk.weight) * events.get("weights", 1)


def with_nan(found: Evaluated) -> np.ndarray:
    """Return an expression's values, with NaN where a list lacks the entry."""
    values = found.plain()
    return values if found.lacking is None else np.where(found.lacking, np.nan, values)


def _present(found: Evaluated, sieve: _Sieve) -> np.ndarray:
    sieve.remove(found.lacking, "no_entry")
    return found.plain()


def _leptons(
    formulas: Formulas, columns: dict[str, Values], sieve: _Sieve
) -> tuple[tuple[str, ...], list[list[np.ndarray]]]:
    """Return the names of a lepton's parts, and both momenta; from a collection, the signs too."""
    if formulas.collection:
        members = Members.of(formulas.collection, columns)
        leading = Leading.of(members, columns, formulas.lepton_cut)
        absent = leading.counts < 2
        sieve.remove(absent, "no_entry")
        if formulas.picks:
            if not any(name in columns for name in PICKED):
                members.check_indexed({name: columns[name] for name in formulas.indexed})
            columns |= leading.as_columns(members) | columns
        return members.keys, [members.at(place, absent) for place in leading.places]
    size = len(sieve.keep)
    parsed = formulas.components
    return formulas.leptons[0].keys, [
        [_present(parsed[text].evaluate(columns, size), sieve) for text in lepton.momentum]
        for lepton in formulas.leptons
    ]


def _charges(
    formulas: Formulas,
    keys: tuple[str, ...],
    leptons: list[list[np.ndarray]],
    columns: dict[str, Values],
    sieve: _Sieve,
) -> list[tuple[str, np.ndarray]]:
    """Return the electric charges and their origin. Only rows that pass need a clear meaning."""
    if formulas.collection:
        name = formulas.collection.column(keys[-1])
        return [(name, charge_of(sign) if keys[-1] == "pdgId" else sign) for *_, sign in leptons]
    parsed = (formulas.components[lepton.charge] for lepton in formulas.leptons)
    size = len(sieve.keep)
    return [(q.text, _present(q.evaluate(columns, size, sieve.keep), sieve)) for q in parsed]


def _either_lepton(pair: Pair) -> Array:
    """Return +1 where lepton 1 stands in for the negative one of a same-sign pair, and else -1.

    The fine digits of their difference in η toss the coin. So it falls alike in every pass, in any
    order of the rows and of the leptons, and under any change of their momentum scale.
    """
    one, two = (np.arcsinh(lepton.pz / lepton.pt) for lepton in (pair.one, pair.two))
    return np.where(np.sin(_TOSSES * (one - two)) < 0, -1.0, 1.0)


def _sieve_by_charge(
    formulas: Formulas, charges: Sequence[tuple[str, np.ndarray]], cosine: Array, sieve: _Sieve
) -> None:
    """Remove the pairs whose signs are not wanted, and make the cosine NaN where one is missing."""
    (_, charge1), (_, charge2) = charges
    unwanted = charge1 != charge2 if formulas.same_sign else charge1 == charge2
    odd = sieve.keep & ((abs(charge1) != 1) | (abs(charge2) != 1))
    if odd.any() or any(charge.dtype.kind == "b" for _, charge in charges):
        known = sieve.keep & np.isfinite(charge1) & np.isfinite(charge2)
        for name, charge in charges:
            try:
                fermion_sign(np.where(known, charge, charge.dtype.type(1)))
            except InvalidEventsError as error:
                remedy = _ONLY_LEPTONS if formulas.collection else error.remedy
                raise error.but(name=f"the charge ({name})", remedy=remedy) from None
        cosine[odd] = np.nan
        unwanted = unwanted & known
    sieve.remove(unwanted, "cut" if formulas.same_sign else "same_sign")
