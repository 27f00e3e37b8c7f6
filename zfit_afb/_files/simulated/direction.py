"""Which way the true quark runs, and whether the answer can be right in pp collisions."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._expressions.expressions import Expression
from ..._expressions.values import ColumnError, Values
from ..._model.common import Additive, Array, Mask
from ..formulas import as_tuple
from ..rows import with_nan

#: Among so many rows, quarks go both ways.
_TELLING = 50
#: The PDG ids of the quarks. Generators write a gluon as 21, 9 or 0, and a photon is 22.
_QUARKS = (1, 2, 3, 4, 5, 6)
_BOSONS = (21, 9, 0, 22)
#: An excess of rows counts beyond so many standard deviations, and beyond this share of all.
_ALARM = 4.5
_HARMLESS = 0.005
#: Where the pairs favour one beam, their quarks do so by at least this share of their excess.
_LEAST_DILUTION = 0.25
_RECIPE = "In NanoAOD, give true_partons=('Generator_id1', 'Generator_id2')"


@dataclass(frozen=True)
class QuarkDirection:
    """One expression with the sign of the quark's pz, or the two partons' PDG ids."""

    expressions: tuple[Expression, ...]
    beams: str

    @classmethod
    def of(
        cls, direction: str | None, partons: str | Sequence[str] | None, beams: str
    ) -> QuarkDirection | None:
        """Take ``true_direction`` or ``true_partons``, if one of them is given."""
        if partons is None:
            if direction is None:
                return None
            texts: Sequence[str] = [direction]
        elif direction is not None:
            raise ValueError("give either true_partons or true_direction, but not both")
        elif not isinstance(partons, str | Sequence) or (
            len(texts := as_tuple(partons, split=True)) != 2
        ):
            raise ValueError(
                "true_partons needs two expressions, the PDG ids of the partons along +z and -z, "
                f"such as Generator_id1 and Generator_id2; not {partons!r:.60}"
            )
        found = cls(tuple(map(Expression, texts)), beams)
        if beams == "ee":
            raise ValueError(f"{found.name} is for a quark, which beams='ee' do not have")
        return found

    @property
    def name(self) -> str:
        """The argument with its expressions, for messages."""
        argument = "true_direction" if len(self.expressions) == 1 else "true_partons"
        return f"{argument} ({', '.join(each.text.strip() for each in self.expressions)})"

    def signs(self, columns: Mapping[str, Values], used: Mask) -> Array:
        """Return the sign of the quark's pz in each row, with 0 where nothing tells it."""
        found = [with_nan(each.evaluate(columns, len(used), used)) for each in self.expressions]
        if any((np.isnan(each) & used).any() for each in found):
            raise ColumnError(f"{self.name} is missing in a row that has the two true leptons")
        if len(found) == 2:
            along, against = (self._quark_number(ids, used) for ids in found)
            # So forward follows a quark, or runs against an antiquark, also beside a gluon.
            return np.sign(along - against)
        signs: Array = np.sign(found[0] * 1.0)
        self._refuse_condition(signs[used])
        return signs

    def _quark_number(self, ids: np.ndarray, used: Mask) -> Array:
        """Return +1 for a quark, -1 for an antiquark, and 0 for a gluon or a photon."""
        size = abs(ids)
        is_quark = np.isin(size, _QUARKS)
        if (odd := used & ~is_quark & ~np.isin(size, _BOSONS)).any():
            raise ColumnError(
                f"{self.name} gives the PDG id {ids[odd][0]:g}, which is no parton; LHEPart does "
                f"not start with the partons in every file. {_RECIPE}"
            )
        return np.where(is_quark, np.sign(ids * 1.0), 0.0)

    def _refuse_condition(self, signs: Array) -> None:
        # A quark mostly comes with the proton, but in pp collisions from either side.
        one_way = self.beams == "pp" or not signs.all()
        if one_way and len(signs) >= _TELLING and signs.min() >= 0:
            raise ColumnError(
                f"{self.name} is never negative; it needs the sign of the quark's pz, so write a "
                f"condition as 'condition ? 1 : -1'. {_RECIPE} in its place"
            )

    def complaint(self, tally: DirectionTally) -> str | None:
        """Return what is wrong with the directions of a sample or a file, if anything shows."""
        n = tally.told
        remedy = f"{_RECIPE}, in this order"
        # The margin keeps the smallest of many files from falling below a half by chance.
        if tally.rows >= _TELLING and 2 * n < tally.rows - _ALARM * math.sqrt(tally.rows):
            return (
                f"{self.name} gives a direction in only {n:,} of {tally.rows:,} rows, so forward "
                "is mostly not that of a quark"
            )
        if self.beams != "pp" or not n:
            return None
        allowed = max(_ALARM * math.sqrt(n), _HARMLESS * n)
        # Both beams are alike, so only an excess of the pairs on one side explains one of quarks.
        low, high = sorted([_LEAST_DILUTION * tally.pairs, tally.pairs])
        if abs(tally.quarks) > allowed and not low - allowed <= tally.quarks <= high + allowed:
            quarks, pairs = ((1 + excess / n) / 2 for excess in (tally.quarks, tally.pairs))
            return (
                f"{self.name} puts the quark along +z in {quarks:.1%} of the rows, although the "
                f"beams of pp collisions are alike and {pairs:.1%} of the pairs run along +z. It "
                f"may take a gluon or a lepton for the quark, which biases the asymmetry. {remedy}"
            )
        if tally.together < -allowed:
            return (
                f"{self.name} puts the quark against the pair in "
                f"{(1 - tally.together / n) / 2:.1%} of the rows, although in pp collisions the "
                f"pair mostly follows the quark. That reverses the asymmetry. {remedy}"
            )
        return None


@dataclass
class DirectionTally(Additive):
    """Counts of the rows that have the two true leptons."""

    rows: int
    #: Those in which the quark has a direction. The other fields are sums over these.
    told: int
    #: The sums of the sign of the quark's pz, of the pair's, and of their product.
    quarks: int
    pairs: int
    together: int

    @classmethod
    def of(cls, quark: Array, rapidity: Array) -> DirectionTally:
        """Count some rows, given the quark's sign and the pair's rapidity."""
        told = quark != 0
        pair = np.sign(np.nan_to_num(rapidity)) * told
        sums = (told, quark, pair, quark * pair)
        return cls(len(quark), *(int(each.sum()) for each in sums))
