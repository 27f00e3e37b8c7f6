"""What was generated in each row of a simulation's file, from its generated leptons."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._expressions.expressions import Expression
from ..._expressions.values import ColumnError, Values, as_numbers, picked
from ..._input.columns import Columns
from ..._input.totals import NOTHING
from ..._model.common import Array, Mask
from ..._model.kinematics import Pair
from ..._readers.collections import CARTESIAN, POLAR, Particles
from ..._readers.tables import Chunk, Wanted
from ..leptons import PAIR, Members, pair_of
from ..rows import Selected, with_nan
from ..varied.alternatives import Change
from .direction import QuarkDirection

#: A pair's pt below this share of its mass is what rounding has left of 0.
_NO_PT = 2e-4
#: The column with the sign of the quark's pz, beside the true angles.
QUARK = "quark"


@dataclass(frozen=True)
class TrueLeptons:
    """The two generated leptons of each row, and all that follows from them."""

    collection: str
    #: Which of its items can be one, beside that they have one of these ids or its opposite.
    where: Expression | None
    flavours: tuple[int, ...]
    direction: QuarkDirection | None
    beams: str
    lepton_mass: float
    #: The names of the columns for cos θ and perhaps φ; and the other columns, with their formulas.
    angles: tuple[str, ...]
    outputs: Mapping[str, Expression]

    @property
    def _particles(self) -> Particles:
        return Particles(self.collection, signs=("pdgId",))

    @cached_property
    def _expressions(self) -> list[Expression]:
        of_quark = self.direction.expressions if self.direction else ()
        return [each for each in (self.where, *of_quark, *self.outputs.values()) if each]

    @property
    def wanted(self) -> Wanted:
        """What to read."""
        used = [name for each in self._expressions for name in each.names if name not in PAIR]
        words = [word for each in self._expressions for word in each.words]
        return Wanted(
            list(dict.fromkeys(used + words)),
            frozenset(name for each in self._expressions for name in each.texts),
            optional=frozenset(words) - set(used),
            collections=(self._particles,),
        )

    @property
    def may_use(self) -> set[str]:
        """The columns that it uses in some file."""
        return {*self.wanted.names, *map(self._particles.column, (*POLAR, *CARTESIAN, "pdgId"))}

    def placing(self, columns: Collection[str]) -> set[str]:
        """Return those of a chunk's columns that it uses for anything but weights."""
        others = (each for each in self._expressions if each is not self.outputs.get("weights"))
        members = map(self._particles.column, self._particles.among(columns))
        return {*members, *(name for each in others for name in each.names)} - set(PAIR)

    def of(self, chunk: Chunk, change: Change | None = None) -> Selected:
        """Return the columns of all rows. Those to keep are the signal, which has a true pair."""
        columns = chunk.columns | (change.of_file(chunk) if change else {})
        members = Members.of(self._particles, columns)
        one, two = self._leptons(members, columns)
        *_, id1 = one
        *_, id2 = two
        signal = id1 == -id2
        with np.errstate(all="ignore"):
            pair = pair_of(members.keys, [one, two], self.lepton_mass)
            columns |= {name: quantity(pair) for name, quantity in PAIR.items()}
            quark = self.direction.signs(columns, signal) if self.direction else None
            along = np.ones(chunk.size) if quark is None else self._along(quark, pair)
            true = Columns(zip(self.angles, _angles(pair, self.beams, id1, along), strict=False))
        if quark is not None:
            true[QUARK] = quark
        if "phi" in true:
            true["phi"] = self._where_defined(true["phi"], pair, signal)
        for name, expression in self.outputs.items():
            true[name] = with_nan(expression.evaluate(columns, chunk.size, signal))
        return Selected(true, signal, NOTHING, columns)

    def _leptons(self, members: Members, columns: Mapping[str, Values]) -> list[list[np.ndarray]]:
        """Return each one's members, which are NaN in a row that has no two."""
        candidate = np.isin(abs(members.items[-1]), self.flavours)
        if self.where is not None:
            candidate &= self.where.for_items(columns, members.lists)
        before = np.append(0, np.cumsum(candidate))[members.lists.offsets]
        counts = np.diff(before)
        if (counts > 2).any():
            raise ColumnError(self._too_many(int(counts.max())))
        places = np.append(np.flatnonzero(candidate), 0)
        leptons = []
        for offset in (0, 1):
            place = places.take(before[:-1] + offset, mode="clip")
            leptons.append(
                [as_numbers("", picked(each, place, counts < 2)) for each in members.items]
            )
        return leptons

    def _too_many(self, count: int) -> str:
        return (
            f"a row has {count} candidates for the two true leptons in {self.collection}; narrow "
            "them down with true_lepton_where. GenPart holds copies of each lepton, of which "
            "'GenPart_statusFlags & 128' picks those of the hard process"
        )

    def _along(self, quark: Array, pair: Pair) -> Array:
        """Return -1 where the quark runs against the direction that the beams suggest, else +1."""
        suggested = np.where(pair.pz < 0, -1.0, 1.0) if self.beams == "pp" else 1.0
        # With no quark to tell, as for two gluons, the suggestion stands.
        return np.where(quark == 0, 1.0, quark * suggested)

    def _where_defined(self, phi: Array, pair: Pair, used: Mask) -> Array:
        """Refuse a φ that is often no more than rounding. A rare one may be anything."""
        without_pt = used & (pair.pt2 < _NO_PT**2 * pair.mass2)
        if np.count_nonzero(without_pt) > 2 + np.count_nonzero(used) / 1000:
            raise ColumnError(
                f"many true pairs in {self.collection} have no transverse momentum, and so no φ; "
                "take leptons from after the parton shower, as in GenPart, or the basis Polar"
            )
        return np.where(without_pt, 0.0, phi)

    def describe(self, name: str) -> str:
        """Say what a column is made of."""
        if name in self.outputs:
            return self.outputs[name].text
        return f"from {self.collection}"


def _angles(pair: Pair, beams: str, id1: np.ndarray, along: Array) -> Sequence[Array]:
    """Return cos θ and φ of the negative lepton, whose id is positive."""
    negative = np.sign(id1) * 1.0
    cosine = pair.cos_theta(beams) * negative * along
    if beams == "ee":
        return [cosine]
    # Turning z round turns y round too.
    return [cosine, pair.phi(beams, sign=negative) * along]


def has_cuts_of_its_own(collection: str) -> bool:
    """Whether it is one of NanoAOD's that hold only the leptons above some pt."""
    return "Dressed" in collection
