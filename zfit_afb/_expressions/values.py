"""What a column can hold in each row: a number, a text, or a list of these."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from .._model.common import Mask
from .arithmetic import FormulaError, has_large


class ColumnError(ValueError):
    """A column holds another kind of thing than an expression takes it for."""


def plain_text(text: str) -> str:
    """Return a text without padding, and in one Unicode spelling."""
    return unicodedata.normalize("NFC", text).replace("\ufeff", "").strip()


@dataclass(frozen=True)
class Text:
    """A text in each row, given by its place among the labels. A missing text is empty."""

    #: -1 where a list has no such entry.
    codes: np.ndarray
    labels: Sequence[str]
    #: Whether the encoding is a guess, so that only ASCII can be trusted.
    guessed: bool = False

    @classmethod
    def of(cls, texts: Iterable[str | bytes | None], *, guessed: bool = False) -> Text:
        """Take one text for each row."""
        seen: dict[str | bytes | None, int] = {}
        codes = np.array([seen.setdefault(text, len(seen)) for text in texts], np.intp)
        return cls(codes, [_label(text) for text in seen], guessed)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: slice | np.ndarray) -> Text:
        return replace(self, codes=self.codes[rows])

    def equals(self, text: str, named: Collection[str]) -> tuple[Mask, Mask]:
        """Return where it is this text, and where it is another.

        A text that is nearly the same is refused, unless the user has ``named`` it too.
        """
        loose = _loosely(text)
        for code, label in enumerate(self.labels):
            if label not in named and _loosely(label) == loose and (self.codes == code).any():
                raise FormulaError(
                    f"the file also holds {label!r}, which is nearly {text!r}; compare the column "
                    "with that too, by == to take it or by != to leave it"
                )
        if not text.isascii() and (self.guessed or not _readable(self.labels)):
            raise FormulaError(f"{text!r} cannot be found in a file that is not Unicode; use UTF-8")
        matches = [label == text for label in self.labels]
        matches.append(False)  # For the code -1
        same = np.array(matches)[self.codes]
        return same, ~same & (self.codes >= 0)


def _label(text: str | bytes | None) -> str:
    if isinstance(text, bytes):
        text = text.decode(errors="replace")
    return plain_text(text or "")


def _loosely(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().removesuffix(".")


def _readable(labels: Sequence[str]) -> bool:
    return not any("\ufffd" in label or not label.isprintable() for label in labels)


@dataclass(frozen=True)
class Lists:
    """A list in each row, laid out as in Awkward: row i is ``items[offsets[i]:offsets[i + 1]]``."""

    #: From 0 to the number of items.
    offsets: np.ndarray
    items: Values

    @classmethod
    def of(cls, counts: np.ndarray, items: Values) -> Lists:
        """Take the length of each list, and all their items."""
        offsets = np.zeros(len(counts) + 1, np.intp)
        np.cumsum(counts, out=offsets[1:])
        if offsets[-1] != len(items):
            raise ValueError("the lengths of a column's lists do not fit its items")
        return cls(offsets, items)

    @property
    def counts(self) -> np.ndarray:
        """The length of each list."""
        return np.diff(self.offsets)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, rows: slice) -> Lists:
        start, stop, _ = rows.indices(len(self))
        offsets = self.offsets[start : stop + 1]
        return Lists(offsets - offsets[0], self.items[offsets[0] : offsets[-1]])


Values: TypeAlias = np.ndarray | Text | Lists


def entry(name: str, values: Values, indices: Sequence[int | np.ndarray]) -> tuple[Values, Mask]:
    """Return ``values[i][j]...`` of each row, and which rows have no such entry."""
    places = np.arange(len(values))
    absent = np.zeros(len(values), bool)
    for index in indices:
        if not isinstance(values, Lists):
            raise ColumnError(f"column {name!r} has no list to take [{index}] of")
        stops = values.offsets.take(places + 1, mode="clip")
        absent |= index < 0
        places = values.offsets.take(places, mode="clip") + index
        absent |= places >= stops
        values = values.items
    if isinstance(values, Lists):
        return values, absent
    return picked(values, places, absent), absent


def picked(items: np.ndarray | Text, places: np.ndarray, absent: Mask) -> np.ndarray | Text:
    """Return the items at some places, and missing values where these are ``absent``."""
    if isinstance(items, Text):
        codes = items.codes.take(places, mode="clip") if len(items) else -1
        return replace(items, codes=np.where(absent, -1, codes))
    if not len(items):
        return np.full(len(places), np.nan)
    return with_gaps(items.take(places, mode="clip"), absent)


def as_numbers(name: str, values: Values) -> np.ndarray:
    """Refuse a column that is not one number a row."""
    if isinstance(values, Text):
        raise ColumnError(f'column {name!r} holds text; compare it with some, as in {name} == "a"')
    if isinstance(values, Lists):
        raise ColumnError(_jagged(name))
    return values


def as_text(name: str, values: Values) -> Text:
    """Refuse a column that is not one text a row."""
    if isinstance(values, np.ndarray):
        raise ColumnError(f"column {name!r} holds numbers; compare it without quotation marks")
    if isinstance(values, Lists):
        raise ColumnError(_jagged(name))
    return values


def _jagged(name: str) -> str:
    return (
        f"column {name!r} is jagged or an array, but must hold one number per event; pick an "
        f"entry, as in {name}[0]"
    )


def with_gaps(numbers: np.ndarray, missing: Mask) -> np.ndarray:
    """Put NaN among numbers, and keep all digits of large integers."""
    if not missing.any():
        return numbers
    large = numbers.dtype.kind != "f" and numbers.itemsize == 8 and has_large(numbers)
    values = numbers.astype(object if large else np.float64)
    values[np.flatnonzero(missing)] = np.nan
    return values


def joined(parts: Sequence[Values]) -> Values:
    """Join the pieces of a column, of which only some may have gaps."""
    if len(parts) == 1:
        return parts[0]
    if lists := [part for part in parts if isinstance(part, Lists)]:
        return _joined_lists(lists)
    if texts := [part for part in parts if isinstance(part, Text)]:
        return _joined_texts(texts)
    arrays = [part for part in parts if isinstance(part, np.ndarray)]
    if len({part.dtype for part in arrays}) > 1 and any(map(has_large, arrays)):
        arrays = [part.astype(object) for part in arrays]
    return np.concatenate(arrays)


def _joined_lists(parts: Sequence[Lists]) -> Lists:
    offsets = np.zeros(sum(map(len, parts)) + 1, np.intp)
    row = 0
    for part in parts:
        np.add(part.offsets, offsets[row], out=offsets[row : row + len(part) + 1])
        row += len(part)
    return Lists(offsets, joined([part.items for part in parts]))


def _joined_texts(parts: Sequence[Text]) -> Text:
    merged = Text.of(label for part in parts for label in part.labels)
    # For each part, the new code of each of its labels
    new_codes = np.split(merged.codes, np.cumsum([len(part.labels) for part in parts[:-1]]))
    codes = np.concatenate([new[part.codes] for new, part in zip(new_codes, parts, strict=True)])
    return Text(codes, merged.labels, any(part.guessed for part in parts))
