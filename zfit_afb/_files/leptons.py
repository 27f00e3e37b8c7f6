"""The two leptons of each row: how they are named, picked from a collection and checked."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._expressions.arithmetic import floats
from .._expressions.expressions import Expression
from .._expressions.grammar import PICKED
from .._expressions.values import ColumnError, Lists, Values, as_numbers, picked
from .._model.common import Mask
from .._model.kinematics import Pair
from .._readers.collections import CARTESIAN, POLAR, Particles

#: The columns of a lepton, in either form.
POLAR_KEYS = (*POLAR, "q")
_CARTESIAN_KEYS = (*CARTESIAN, "q")
#: Columns that exist when leptons are given, and how each follows from their pair.
PAIR = {"pair_mass": Pair.mass, "pair_pt": Pair.pt, "pair_rapidity": Pair.rapidity}
#: Columns that exist when leptons are picked from a collection, unless the file has its own.
PICKS = (*PICKED, "n_leptons")
#: The PDG ids of the negative leptons, by the name of their collection in NanoAOD.
FLAVOURS = {"Electron": 11, "Muon": 13, "Tau": 15}
_KEY = re.compile(r"\s*(?P<key>\w+)\s*=(?!=)(?P<text>.*)", re.DOTALL)
_NAME_THEM = "name them, as in px=px1,py=py1,pz=pz1,q=Q1"
#: Enough rows to tell momenta from angles.
_SAMPLE = 256


class Lepton(NamedTuple):
    """The expressions of one lepton, in the order of its keys."""

    keys: tuple[str, ...]
    texts: tuple[str, ...]

    @property
    def momentum(self) -> tuple[str, ...]:
        """The three expressions of the momentum."""
        return self.texts[:3]

    @property
    def charge(self) -> str:
        """The expression of the electric charge."""
        return self.texts[3]

    @classmethod
    def of(cls, given: Sequence[str]) -> "Lepton":
        """Read four expressions, of which all or none say what they are, as in ``px=a``."""
        if len(given) != 4:
            raise ValueError(
                "each lepton needs four expressions: pt, eta, phi and charge; or px=, py=, pz=, q="
            )
        tried = [_KEY.fullmatch(str(text)) for text in given]
        matches = [match for match in tried if match]
        if not matches:
            if _named_like_momenta(given[:3]):
                raise ValueError(
                    f"{', '.join(given[:3])} seem to be px, py and pz, but would be taken for pt, "
                    f"eta and phi; {_NAME_THEM}"
                )
            return cls(POLAR_KEYS, tuple(given))
        named = {match["key"].lower(): match["text"].strip() for match in matches}
        for keys in (POLAR_KEYS, _CARTESIAN_KEYS):
            if set(keys) == set(named):
                return cls(keys, tuple(named[key] for key in keys))
        raise ValueError(
            f"name all four parts of a lepton, as px=, py=, pz=, q= or pt=, eta=, phi=, q=; not "
            f"{','.join(given)!r:.80}"
        )


def _named_like_momenta(texts: Sequence[str]) -> bool:
    """Whether three texts differ only in that they hold px, py and pz."""
    stripped = [
        re.subn(f"p_?{axis}", "", str(text).lower())
        for axis, text in zip("xyz", texts, strict=True)
    ]
    _, removals = stripped[0]
    return len(set(stripped)) == 1 and removals > 0


class Members(NamedTuple):
    """A collection in some rows."""

    #: Its three parts of the momentum, and then ``charge`` or ``pdgId``.
    keys: tuple[str, ...]
    #: The values of each for all particles.
    items: list[np.ndarray]
    #: Those of the first, by row.
    lists: Lists

    @classmethod
    def of(cls, collection: Particles, columns: Mapping[str, Values]) -> "Members":
        """Take them from the columns of a chunk."""
        keys = collection.among(columns)
        names = list(map(collection.column, keys))
        lists = [values for name in names if isinstance(values := columns[name], Lists)]
        if len(lists) < len(names):
            raise ColumnError(
                f"{', '.join(names)} must hold a list in each row; use lepton1 and lepton2"
            )
        if not all(np.array_equal(each.offsets, lists[0].offsets) for each in lists[1:]):
            raise ColumnError(f"the lists in {', '.join(names)} differ in length")
        items = [as_numbers(name, each.items) for name, each in zip(names, lists, strict=True)]
        return cls(keys, items, lists[0])

    def check_indexed(self, columns: Mapping[str, Values]) -> None:
        """Refuse lists of other things, in which a lepton's index means nothing."""
        for name, values in columns.items():
            if isinstance(values, Lists) and not np.array_equal(values.offsets, self.lists.offsets):
                raise ColumnError(f"column {name!r} does not have one entry for each lepton")

    def pt(self) -> np.ndarray:
        """Return each particle's transverse momentum."""
        return self.items[0] if self.keys[0] == "pt" else np.hypot(*map(floats, self.items[:2]))

    def nulls(self) -> Mask:
        """Return which items are no particle, but padding without any momentum or charge."""
        *momentum, sign = map(floats, self.items)
        nulls: Mask = np.isnan(momentum).all(axis=0) & ~(abs(sign) > 0)
        return nulls

    def at(self, places: np.ndarray, absent: Mask) -> list[np.ndarray]:
        """Return the members of one particle in each row."""
        first, *others = self.items
        # With no first part the whole lepton is missing, so the rest may be any other lepton's.
        no_gaps = np.zeros_like(absent)
        parts = [picked(first, places, absent), *(picked(each, places, no_gaps) for each in others)]
        return [as_numbers("", part) for part in parts]


def charge_of(pdg_id: np.ndarray) -> np.ndarray:
    """Return the electric charge of leptons. Any other particle gets 0, and is refused."""
    return np.asarray(-np.sign(pdg_id) * np.isin(abs(pdg_id), tuple(FLAVOURS.values())))


class Leading(NamedTuple):
    """The two hardest leptons of each row, out of those that pass a cut. A null never does."""

    #: Their places among all particles, in any order.
    places: list[np.ndarray]
    #: How many pass.
    counts: np.ndarray

    @classmethod
    def of(
        cls, members: Members, columns: Mapping[str, Values], cut: Expression | None
    ) -> "Leading":
        """Pick them. In a row with fewer than two, the places mean nothing."""
        pt = members.pt()
        offsets = members.lists.offsets
        passes = None if cut is None else cut.for_items(columns, members.lists)
        if (missing := pt != pt).any():
            passes = ~members.nulls() if passes is None else passes & ~members.nulls()
            # A lepton's missing pt may have been the largest, so it is picked, and then refused
            # or dropped.
            pt = np.where(missing, np.inf, pt)
        if passes is None:
            return cls(*_two_largest(pt, offsets))
        passed_before = np.zeros(len(passes) + 1, np.int32 if len(passes) < 2**31 else np.intp)
        np.cumsum(passes, out=passed_before[1:])
        passed = np.flatnonzero(passes)
        places, counts = _two_largest(pt.take(passed), passed_before.take(offsets).astype(np.intp))
        if len(passed):
            places = [passed.take(place, mode="clip") for place in places]
        return cls(places, counts)

    def as_columns(self, members: Members) -> dict[str, np.ndarray]:
        """Return `PICKS`. An index is -1 in a row that has no two."""
        one, two = self.places
        pt = np.append(members.pt(), 0)
        swap = pt.take(two, mode="clip") > pt.take(one, mode="clip")
        ordered = np.where(swap, two, one), np.where(swap, one, two)
        starts = members.lists.offsets[:-1]
        indices = [np.where(self.counts < 2, -1, place - starts) for place in ordered]
        return dict(zip(PICKS, [*indices, self.counts], strict=True))


def _two_largest(pt: np.ndarray, offsets: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the places of each list's two largest values, and each list's length.

    Of equal ones, the first wins.
    """
    starts = offsets[:-1]
    counts = np.diff(offsets)
    first = starts.copy()
    second = starts + 1
    rows = np.flatnonzero(counts > 2)
    position = 2
    while len(rows):
        one = first[rows]
        two = second[rows]
        new = starts[rows] + position
        swap = pt[two] > pt[one]
        harder = np.where(swap, two, one)
        softer = np.where(swap, one, two)
        first[rows] = harder
        second[rows] = np.where(pt[new] > pt[softer], new, softer)
        position += 1
        rows = rows[counts[rows] > position]
    return [first, second], counts


def pair_of(keys: tuple[str, ...], leptons: Sequence[Sequence[np.ndarray]], mass: float) -> Pair:
    """Return the pair of two leptons of this mass, given their first three parts."""
    one, two = ([v.astype(np.float64, copy=False) for v in lepton[:3]] for lepton in leptons)
    if keys[0] == "px":
        return Pair.cartesian(one, two, mass)
    return Pair.polar(_without_negative_pt(one), _without_negative_pt(two), mass)


def _without_negative_pt(momentum: Sequence[np.ndarray]) -> list[np.ndarray]:
    pt, eta, phi = momentum
    # A pt such as -999 means "missing", and would pass for a lepton going the other way.
    negative = pt < 0
    if negative.any():
        pt = np.where(negative, np.nan, pt)
    return [pt, eta, phi]


def check_polar(lepton: Lepton, values: Sequence[np.ndarray], rejected: Mask | None) -> None:
    """Refuse px, py and pz in the place of pt, eta and phi, before a cut or a drop can hide it."""
    pt, _, phi = (part[:_SAMPLE] for part in values[:3])
    pt_text, _, phi_text = lepton.momentum
    if rejected is not None:
        pt = pt[~rejected[:_SAMPLE]]
    if _common(phi, abs(phi) > 4 * np.pi):
        sign = f"phi ({phi_text}) lies far beyond ±2π"
        other = "degrees to radians"
    elif _common(pt, pt < 0) and _common(pt, pt > 0):
        sign = f"pt ({pt_text}) is often negative"
        other = "a signed pt with abs()"
    else:
        return
    raise ValueError(
        f"{', '.join(lepton.momentum)} are taken for pt, eta and phi, but {sign}. If they are px, "
        f"py and pz, {_NAME_THEM}; or convert {other}"
    )


def _common(values: np.ndarray, odd: Mask) -> bool:
    """Whether many different values are odd. Codes for "missing" would repeat."""
    enough = max(4, len(values) / 5)
    return bool(np.count_nonzero(odd) >= enough and len(np.unique(values[odd])) >= enough)
