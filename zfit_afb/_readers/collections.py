"""Collections of particles, as each experiment spells their members."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

POLAR = ("pt", "eta", "phi")
CARTESIAN = ("px", "py", "pz")
#: NanoAOD's name for each member, with those of Delphes, EDM4hep, PHYSLITE and ROOT's vectors.
#: Letter case does not matter, and the earlier of two wins.
_SPELLINGS = {
    "pt": ("pt", "fCoordinates.fPt"),
    "eta": ("eta", "fCoordinates.fEta"),
    "phi": ("phi", "fCoordinates.fPhi"),
    "px": ("px", "momentum.x", "fP.fX", "fCoordinates.fX"),
    "py": ("py", "momentum.y", "fP.fY", "fCoordinates.fY"),
    "pz": ("pz", "momentum.z", "fP.fZ", "fCoordinates.fZ"),
    "charge": ("charge", "q"),
    "pdgId": ("pdgId", "PDG", "PID"),
}
_MEMBERS = {text.lower(): member for member, texts in _SPELLINGS.items() for text in texts}
_COLUMN = re.compile(rf"(.+?)([._:]+)({'|'.join(map(re.escape, _MEMBERS))})", re.IGNORECASE)
#: ATLAS keeps a collection's members in stores with these endings.
_STORE = re.compile(r"(?<=.)Aux(Dyn)?[.:]?$")


class Particles(NamedTuple):
    """A collection that is asked for. A chunk has its members under NanoAOD's names."""

    name: str
    #: The members that can tell a particle from its antiparticle. The first that is there does.
    signs: tuple[str, ...] = ("charge", "pdgId")

    def column(self, member: str) -> str:
        """Return NanoAOD's name for a member's column."""
        return f"{self.name}_{member}"

    def choose(self, members: Collection[str]) -> tuple[str, ...] | None:
        """Return three members for the momentum and one for the sign, if these have them."""
        momenta = [form for form in (POLAR, CARTESIAN) if set(form) <= set(members)]
        signs = [sign for sign in self.signs if sign in members]
        return (*momenta[0], signs[0]) if momenta and signs else None

    def among(self, columns: Collection[str]) -> tuple[str, ...]:
        """Return the members that a reader has chosen, given a chunk's columns."""
        chosen = self.choose([member for member in _SPELLINGS if self.column(member) in columns])
        assert chosen is not None
        return chosen

    def look_up(self, available: Iterable[str], also: Collection[str]) -> dict[str, str] | None:
        """Return the file's name for the column of each chosen member, and of those in ``also``."""
        members = self._members_in(_collections(available))
        chosen = self.choose(members)
        if chosen is None:
            return None
        used = [member for member in members if member in chosen or self.column(member) in also]
        return {self.column(member): members[member] for member in used}

    def _members_in(self, collections: dict[str, dict[str, str]]) -> dict[str, str]:
        name = _STORE.sub("", self.name)
        within = [key for key in collections if key.endswith(f".{name}")]
        return collections.get(
            within[0] if name not in collections and len(within) == 1 else name, {}
        )

    def not_in(self, available: Iterable[str]) -> ValueError:
        """Return the error for a file that does not have it."""
        collections = _collections(available)
        whole = sorted(name for name, members in collections.items() if self.choose(members))
        whole = [name for name in whole if name not in {f"n{each}" for each in whole}]  # counters
        members = self._members_in(collections)
        form = CARTESIAN if set(CARTESIAN) & set(members) else POLAR
        absent = next(member for member in (*form, self.signs[0]) if member not in members)
        return ValueError(
            f"no column {self.column(absent)!r} in any spelling; the collections with momenta and "
            f"{' or '.join(self.signs)} are: {', '.join(whole) or 'none'}"
        )


def is_same_member(column: str, other: str) -> bool:
    """Whether two names can spell one member of a collection, as Muon_pt and MuonAuxDyn.pt do."""
    one, two = _COLUMN.fullmatch(column), _COLUMN.fullmatch(other)
    if not (one and two) or _MEMBERS[one[3].lower()] != _MEMBERS[two[3].lower()]:
        return False
    shorter, longer = sorted((_STORE.sub("", match[1]) for match in (one, two)), key=len)
    return f".{longer}".endswith(f".{shorter}")


def _collections(available: Iterable[str]) -> dict[str, dict[str, str]]:
    """Return the column of each member of each collection."""
    matches = [match for name in available if (match := _COLUMN.fullmatch(name))]
    order = list(_MEMBERS)
    matches.sort(key=lambda m: (order.index(m[3].lower()), m[3] not in _SPELLINGS, m[2] != "_"))
    found: dict[str, dict[str, str]] = {}
    for match in matches:
        members = found.setdefault(_STORE.sub("", match[1]), {})
        members.setdefault(_MEMBERS[match[3].lower()], match[0])
    return found
