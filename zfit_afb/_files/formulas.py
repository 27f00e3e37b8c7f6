"""A selection's expressions, checked and parsed."""

from __future__ import annotations

import copy
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from .._expressions.expressions import Expression
from .._expressions.grammar import PICKED
from .._input.binning import by_names
from .._input.varied.variation import WEIGHTS, Outline, Variation, outlines_of
from .._model.bases import Basis, DrellYan, Polar
from .._model.common import is_number
from .._readers.collections import CARTESIAN, POLAR, Particles
from .._readers.root.files import NO_ANGLE
from .._readers.tables import Wanted
from .leptons import PAIR, PICKS, Lepton
from .varied.alternatives import Alternatives, unused


@dataclass(frozen=True, kw_only=True)
class SelectionFields:
    """The arguments of a `Selection`, which documents them and checks them with `Formulas`."""

    cos_theta: str | None = None
    charge: str | None = None
    weights: str | None = None
    dilution: str | None = None
    a0: str | None = None
    where: str | None = None
    by: str | Sequence[str] = ()
    lepton1: Sequence[str] | Mapping[str, str] = ()
    lepton2: Sequence[str] | Mapping[str, str] = ()
    beams: Literal["pp", "ppbar", "ee"] = "pp"
    leptons: str | None = None
    lepton_where: str | None = None
    angles: str | Sequence[str] = ()
    columns: Sequence[str] = field(default=(), repr=False)
    scale_factors: str | None = None
    lepton_mass: float = 0
    variations: Mapping[str, Variation] | None = field(default=None, hash=False)
    same_sign: bool = False


class NeededColumns(list[str]):
    """The value of ``Selection.columns`` if none was given. Passed on, it still gives none."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self))


def as_tuple(
    value: str | Sequence[str] | Mapping[str, str], *, split: bool = False
) -> tuple[str, ...]:
    """Return one expression or several in one form. ``split`` parts a text at its outer commas."""
    if isinstance(value, Mapping):
        return tuple(f"{key}={text}" for key, text in value.items())
    if not isinstance(value, str):
        return () if type(value) is NeededColumns else tuple(value)
    parts = [""]
    for character in value:
        inside = parts[-1].count("(") != parts[-1].count(")") or parts[-1].count("`") % 2
        if split and character == "," and not inside:
            parts.append("")
        else:
            parts[-1] += character
    return tuple(parts)


def is_paired(selection: SelectionFields) -> bool:
    """Whether its angles come from two leptons."""
    return bool(selection.lepton1 or selection.leptons)


class Formulas:
    """A selection, checked and parsed."""

    def __init__(
        self, selection: SelectionFields, basis: Basis | None = None, *, varied: bool = False
    ) -> None:
        """If it is ``varied``, it also reads what the members of its variations need."""
        self._given = selection, basis
        self.beams = selection.beams
        self.lepton_mass = _lepton_mass(selection)
        self.same_sign = _same_sign(selection)
        #: Two, if they are given one by one.
        self.leptons = _leptons(selection)
        self.collection = None if selection.leptons is None else Particles(selection.leptons)
        self.components = {text: Expression(text) for each in self.leptons for text in each.texts}
        #: The estimator's names for its angles, and for the variables to bin in.
        self.angles = _angles(selection, basis)
        self.by = by_names(len(selection.by))
        #: The expression for each of the estimator's columns.
        self.outputs = _outputs(selection, self.angles, self.by)
        #: Those of the outputs in which a missing entry is a loss, and no part of the selection.
        self.essential: list[str] = []
        self.cut = _condition(selection.where)
        self.lepton_cut = _condition(selection.lepton_where)
        before_pair = list(self.components.values())
        if self.lepton_cut is not None:
            before_pair.append(self.lepton_cut)
        if any(name in PAIR for each in before_pair for name in each.names):
            raise ValueError(f"the leptons cannot depend on {', '.join(PAIR)}")
        every = [*before_pair, *self.outputs.values()]
        if self.cut is not None:
            every.append(self.cut)
        given = selection.variations or {}
        self.variations = [
            Alternatives(n, given[n], each) for n, each in outlines_of(given).items()
        ]
        self._of_leptons = {name for each in before_pair for name in each.names}
        self._refuse_circles()
        #: The columns that its own expressions name.
        self.names = [name for each in every for name in each.names]
        used = list(self.names)
        if varied:
            every += [each for own in self.variations for each in own.expressions]
            used += [
                n for own in self.variations for column in own.formulas for n in own.inputs(column)
            ]
        words = [word for each in every for word in each.words]
        #: Those of the pair's quantities that are used.
        self.derived = [name for name in PAIR if self.is_paired and name in used]
        #: Those of the picked leptons' columns that are used. Their cut can only mean the file's.
        self.picks = [
            name for name in PICKS if self.collection and name in set(used) - self._of_leptons
        ]
        self.indexed = sorted({name for each in every for name in each.indexed})
        #: The columns that a file must have. With no other, a name such as `true` can only be one.
        own = used if used or self.collection else words
        self.needed = [name for name in dict.fromkeys(own) if name not in self.derived + self.picks]
        if not (self.needed or self.collection):
            raise ValueError("the expressions name no column of the file")
        compared = frozenset(name for each in every for name in each.texts)
        numbers = {name for each in every for name in each.numbers}
        if both := compared & numbers:
            raise ValueError(f"the column {min(both)!r} is used both as text and as a number")
        header = _header(as_tuple(selection.columns))
        self.wanted = Wanted(
            list(dict.fromkeys(self.needed + words + self.picks)),
            compared,
            header,
            optional=frozenset(words + self.picks) - set(self.needed),
            collections=(self.collection,) if self.collection else (),
        )

    def varied(self) -> Formulas:
        """Return those that also read what the members need."""
        return Formulas(*self._given, varied=True)

    def as_background_of(self, data: Formulas) -> Formulas:
        """Return those that count a row as ``dropped`` if it lacks what the data do not need.

        A row that lacks its angle, or an entry that the data need too, is not selected.
        """
        theirs = {name: each.text for name, each in data.outputs.items() if name not in WEIGHTS}
        own = copy.copy(self)
        own.essential = [
            name
            for name, each in self.outputs.items()
            if name not in (*self.angles, "charge") and each.text != theirs.get(name)
        ]
        return own

    def outlines(self, *, elsewhere: Collection[str] = ()) -> dict[str, Outline]:
        """Return its variations, and refuse one of a column that neither it nor another uses."""
        for variation in self.variations:
            used = variation.changed_among({*self.may_use, *elsewhere})
            for column in variation.formulas.keys() - used:
                raise ValueError(unused(variation.name, column))
        return {variation.name: variation.outline for variation in self.variations}

    def _refuse_circles(self) -> None:
        """Refuse a member that changes the leptons by what they give."""
        if not self.is_paired:
            return
        for variation in self.variations:
            for column in variation.changed_among({*self._of_leptons, *self._members}):
                if circular := set(variation.inputs(column)) & {*PAIR, *PICKS} - self._of_leptons:
                    raise ValueError(
                        f"the leptons cannot depend on {min(circular)}, as the variation "
                        f"{variation.name!r} makes them"
                    )

    @property
    def _members(self) -> list[str]:
        """The columns that a collection may have."""
        if self.collection is None:
            return []
        return list(map(self.collection.column, (*POLAR, *CARTESIAN, *self.collection.signs)))

    @property
    def may_use(self) -> set[str]:
        """The columns that it uses in some file."""
        return {*self.names, *self._members}

    def placing(self, columns: Collection[str]) -> set[str]:
        """Return those of a chunk's columns that it uses for anything but weights."""
        others = [each for name, each in self.outputs.items() if name not in WEIGHTS]
        names = self._of_leptons.union(*(each.names for each in (*others, self.cut) if each))
        if self.collection:
            names.update(map(self.collection.column, self.collection.among(columns)))
        return names

    @property
    def columns(self) -> list[str]:
        """What is read from a file, with a collection's members as NanoAOD names them."""
        members = map(self.collection.column, (*POLAR, "charge")) if self.collection else ()
        return list(dict.fromkeys([*members, *self.needed]))

    @property
    def is_paired(self) -> bool:
        """Whether its angles come from two leptons."""
        return bool(self.leptons or self.collection)

    @property
    def cuts_on_leptons(self) -> bool:
        """Whether it cuts on single leptons, which sculpts their angles."""
        texts = [text for lepton in self.leptons for text in lepton.momentum]
        momenta = {name for text in texts for name in Expression(text).names}
        if self.collection:
            momenta = set(map(self.collection.column, POLAR + CARTESIAN)) | set(PICKED)
        return self.lepton_cut is not None or bool(self.cut and momenta & set(self.cut.names))

    def describe(self, name: str) -> str:
        """Name one of the estimator's columns together with its expression."""
        found = self.outputs.get(name)
        return f"{name.partition('[')[0]} ({found.text})" if found else name


def _outputs(
    selection: SelectionFields, angles: Sequence[str], by: Sequence[str]
) -> dict[str, Expression]:
    given = as_tuple(selection.angles) if selection.cos_theta is None else [selection.cos_theta]
    # Leptons give the angles with no expression.
    texts: dict[str, str | None] = dict(zip(angles, given, strict=False))
    texts["charge"] = selection.charge
    texts["weights"] = selection.weights
    texts["scale_factors"] = selection.scale_factors
    texts["dilution"] = selection.dilution
    texts["a0"] = selection.a0
    texts |= zip(by, selection.by, strict=True)
    return {name: Expression(text) for name, text in texts.items() if text is not None}


def _lepton_mass(selection: SelectionFields) -> float:
    mass = selection.lepton_mass
    if not (is_number(mass) and 0 <= mass < math.inf):
        raise ValueError(f"lepton_mass must be a number of at least 0, not {mass!r}")
    if mass and not is_paired(selection):
        raise ValueError("lepton_mass needs leptons, or lepton1 and lepton2")
    return float(mass)


def _same_sign(selection: SelectionFields) -> bool:
    if not isinstance(selection.same_sign, bool | np.bool_):
        raise TypeError(f"same_sign must be True or False, not {selection.same_sign!r:.60}")
    if selection.same_sign and not is_paired(selection):
        raise ValueError("same_sign needs leptons, or lepton1 and lepton2")
    return bool(selection.same_sign)


def _condition(text: str | None) -> Expression | None:
    return None if text is None else Expression(text, condition=True)


def _angles(selection: SelectionFields, basis: Basis | None) -> list[str]:
    count = len(selection.angles) or 1
    if basis is None:
        return ["cos_theta"] if count == 1 else [f"angles[{i}]" for i in range(count)]
    if any(getattr(selection, name) is not None for name in ("charge", "dilution", "a0")):
        raise ValueError(
            "coefficients take no charge, dilution or a0; put the charge into the angle, as in "
            "-Q*cos_theta"
        )
    if is_paired(selection):
        needs_hadrons = len(basis.names) > 2  # More than A_FB and A0 takes the Collins-Soper φ.
        if not isinstance(basis, Polar | DrellYan) or (needs_hadrons and selection.beams == "ee"):
            raise ValueError(
                "leptons give the angle of Polar or, in hadron collisions, those of DrellYan; for "
                "anything else give angles"
            )
    elif count != len(basis.ranges):
        raise ValueError(f"angles must hold an expression for each of {', '.join(basis.ranges)}")
    return list(basis.ranges)


def _header(names: Sequence[str]) -> list[str]:
    header = [name.strip() for name in (names[0].split(",") if len(names) == 1 else names)]
    if not all(header):
        raise ValueError(f"columns must give every column of the file a name, not {names!r:.80}")
    return header


def _leptons(selection: SelectionFields) -> list[Lepton]:
    explicit = bool(selection.lepton1 or selection.lepton2)
    collection = selection.leptons
    if selection.lepton_where is not None and collection is None:
        raise ValueError("lepton_where picks from a collection; name it, as in --leptons Muon")
    if selection.angles and (explicit or collection or selection.cos_theta is not None):
        raise ValueError("angles stands in place of cos_theta and the leptons; give only one")
    if not explicit and collection is None:
        if selection.cos_theta is None and not selection.angles:
            raise ValueError(
                f"{NO_ANGLE}; a histogram takes none of these, and no other expression"
            )
        return []
    if selection.cos_theta is not None or selection.charge is not None:
        raise ValueError("give either the leptons, or cos_theta and charge, but not both")
    if collection is None:
        one = Lepton.of(as_tuple(selection.lepton1))
        two = Lepton.of(as_tuple(selection.lepton2))
        if one.keys != two.keys:
            raise ValueError("give both leptons as px, py and pz, or both as pt, eta and phi")
        return [one, two]
    if explicit:
        raise ValueError("give either leptons, or lepton1 and lepton2, but not both")
    if not isinstance(collection, str):
        raise TypeError(f"leptons must be a collection's name, such as 'Muon', not {collection!r}")
    return []
