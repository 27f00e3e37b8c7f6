"""Which keys an analysis file may have, and what each holds."""

from __future__ import annotations

import difflib
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

Table = dict[str, Any]


class Kind(NamedTuple):
    """What a key holds: one of some types, or a list whose items are of some types."""

    words: str
    types: tuple[type, ...]
    items: tuple[type, ...] = ()

    def holds(self, value: object) -> bool:
        """Whether a value is of this kind."""
        if isinstance(value, list):
            return bool(self.items) and all(type(item) in self.items for item in value)
        return type(value) in self.types


class Named(NamedTuple):
    """A table whose keys the user chooses."""

    each: Any
    #: Whether each may be a list of such too.
    several: bool = False


TEXT = Kind("text in quotation marks", (str,))
TEXTS = Kind("text, or a list of texts", (str,), (str,))
SWITCH = Kind("true or false", (bool,))
NUMBER = Kind("a number", (int, float))
NUMBERS = Kind("a list of numbers", (), (int, float))
LIMITS = Kind("a limit, two limits, or a table of such by angle", (int, float, dict), (int, float))
LEPTON = Kind("four expressions", (str, dict), (str,))
GENERATED = Kind('"flat", numbers, or a table of such', (str, int, float, dict), (int, float))
MEMBERS = Kind(
    "an expression, or a list of members", (str, int, float, dict), (str, int, float, dict, list)
)

SELECTION = {
    **dict.fromkeys(["cos_theta", "charge", "weights", "scale_factors", "dilution", "a0"], TEXT),
    **dict.fromkeys(["where", "leptons", "lepton_where", "beams"], TEXT),
    **dict.fromkeys(["by", "angles", "columns"], TEXTS),
    **dict.fromkeys(["lepton1", "lepton2"], LEPTON),
    "lepton_mass": NUMBER,
    "same_sign": SWITCH,
}
SCALING = dict.fromkeys(["expected", "error", "sum_of_weights"], NUMBER)
TRUTH = {
    **dict.fromkeys(["true", "true_by", "true_partons"], TEXTS),
    **dict.fromkeys(["true_leptons", "true_lepton_where", "true_direction"], TEXT),
    "generated": GENERATED,
    "smooth": SWITCH,
}
_SAMPLE = {"paths": TEXTS, **SCALING, **SELECTION}
#: What a dataset or an alternative may change.
_ESTIMATE = {
    "selection": SELECTION,
    "estimator": {
        **dict.fromkeys(["basis", "method", "errors", "shape"], TEXT),
        **dict.fromkeys(["a0", "purity", "purity_error"], NUMBER),
        "acceptance": LIMITS,
        "fixed": Named(NUMBER),
    },
    "data": {"paths": TEXTS, **SELECTION},
    "mc": SELECTION,
    "simulation": {"paths": TEXTS, "samples": Named(_SAMPLE), **TRUTH, **SELECTION},
    "backgrounds": Named({**_SAMPLE, "data": SWITCH}),
}
_VARIATIONS = Named({"changes": Named(MEMBERS), "rule": TEXT, "scale": NUMBER, "on": TEXTS})
_DATASET = {
    **_ESTIMATE,
    "variations": _VARIATIONS,
    "alternatives": Named({**_ESTIMATE, "rule": TEXT}, several=True),
}
_FILE = {**_DATASET, "bins": Named(NUMBERS), "datasets": Named(_DATASET)}


def read(path: Path) -> Table:
    """Return the tables of a file, once every key is known."""
    try:
        # Some editors start a file with a byte order mark.
        tables = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"{path} is no TOML: {error}") from None
    _check(tables, _FILE, ())
    return tables


def nearest(name: str, known: Mapping[str, object] | list[str]) -> str:
    """Return the end of a complaint about an unknown name."""
    close = difflib.get_close_matches(name.replace("-", "_").lower(), list(known), n=1, cutoff=0.5)
    return f"did you mean {close[0]!r}?" if close else f"it takes {', '.join(known)}"


def _check(value: Any, form: Any, place: tuple[str, ...]) -> None:
    name = ".".join(place)
    if isinstance(form, Kind):
        if not form.holds(value):
            raise ValueError(f"{name} must be {form.words}, not {value!r:.60}")
        return
    if not isinstance(value, dict):
        raise ValueError(f"{name} must be a table, as [{name}] starts one, not {value!r:.60}")
    for key, inner in value.items():
        if isinstance(form, Named):
            for each in inner if form.several and isinstance(inner, list) else [inner]:
                _check(each, form.each, (*place, key))
        elif key in form:
            _check(inner, form[key], (*place, key))
        else:
            raise ValueError(
                f"{f'[{name}]' if name else 'the file'} has no key {key!r}; {_hint(key, form)}"
            )


def _hint(key: str, form: Mapping[str, object]) -> str:
    homes = [name for name, keys in _FILE.items() if isinstance(keys, dict) and key in keys]
    return f"it belongs in [{homes[0]}]" if homes else nearest(key, form)


def merged(base: Table, changes: Table) -> Table:
    """Return some tables with the keys of others in place of their own."""
    found = dict(base)
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(base.get(key), dict)
        whole = key in ("changes", "generated", "lepton1", "lepton2")
        found[key] = merged(base[key], value) if both and not whole else value
    return found
