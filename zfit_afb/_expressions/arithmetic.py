"""The operators and functions of expressions, whose results depend on values and never on types.

Numbers are float64, with NaN for a missing one. That is exact for whole numbers below 2**53.
Larger ones, such as event numbers and trigger words, are held as int64 where all rows allow it
and else as Python's integers, so that they neither round nor overflow.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._model.common import Array, Mask

#: From here on float64 skips whole numbers.
LARGE = 2**53
#: Beyond this a whole number is nobody's label, and becomes a float.
_HUGE = 2.0**128
_Binary = Callable[[np.ndarray, np.ndarray], np.ndarray]
_to_int = np.frompyfunc(int, 1, 1)
_is_int = np.frompyfunc(lambda value: isinstance(value, int), 1, 1)


class FormulaError(ValueError):
    """Why an expression cannot be used."""


class Function(NamedTuple):
    """Something to call in an expression."""

    arguments: int
    apply: Callable[..., np.ndarray]


def has_large(values: np.ndarray) -> bool:
    """Whether float64 might round any of these, were they whole numbers."""
    if values.dtype.kind == "O":  # Among objects, comparing NaN draws a warning.
        values = floats(values)
    return bool(((values >= LARGE) | (values <= -LARGE)).any())


def widen(values: np.ndarray) -> np.ndarray:
    """Return numbers of any stored type in one of the types that are used here."""
    if values.dtype.kind in "fb" or values.itemsize < 8 or not has_large(values):
        return floats(values)
    if values.dtype.kind == "O" or int(values.max()) >= 2**63:
        return values.astype(object, copy=False)
    return values.astype(np.int64, copy=False)


def literal(value: float) -> np.ndarray:
    """Return a number that was typed."""
    return widen(np.array([value], object if value < _HUGE else np.float64))


def floats(values: np.ndarray) -> Array:
    """Round to float64."""
    return values.astype(np.float64, copy=False)


def _exact(values: np.ndarray) -> Mask:
    """Return which are whole numbers with every digit known."""
    if values.dtype.kind == "i":
        return np.ones(values.shape, bool)
    x = floats(values)
    small: Mask = (np.trunc(x) == x) & (abs(x) < LARGE)
    return small | _is_int(values).astype(bool) if values.dtype.kind == "O" else small


def _redo(operation: _Binary, a: np.ndarray, b: np.ndarray, rows: Mask, rest: Array) -> np.ndarray:
    """Return ``rest``, but for some rows, which are worked out in Python's integers."""
    if not rows.any():
        return rest
    a, b = np.broadcast_arrays(a, b)
    result = rest.astype(object)
    result[rows] = operation(np.asarray(_to_int(a[rows])), np.asarray(_to_int(b[rows])))
    return widen(result)


def _growing(operation: _Binary, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Add, subtract, multiply or raise to a power."""
    x = floats(a)
    y = floats(b)
    result = operation(x, y)
    if a.dtype == b.dtype == np.float64 and not has_large(result):
        return result
    rows = _exact(a) & _exact(b) & (abs(result) < _HUGE)
    if operation is np.power:
        rows = rows & (y >= 0)  # A negative power is no whole number.
    return _redo(operation, a, b, rows, result)


def _on_digits(operation: _Binary, a: np.ndarray, b: np.ndarray, rows: Mask) -> np.ndarray:
    """Apply an operation that cannot overflow to some whole numbers, and give NaN for the rest."""
    if rows.all() and "O" not in (a.dtype.kind, b.dtype.kind):
        return widen(operation(a.astype(np.int64, copy=False), b.astype(np.int64, copy=False)))
    if a.dtype == b.dtype == np.float64:
        x = np.where(rows, a, 1).astype(np.int64)
        y = np.where(rows, b, 1).astype(np.int64)
        return np.where(rows, operation(x, y), np.nan)
    return _redo(operation, a, b, rows, np.full(rows.shape, np.nan))


def _known_digits(values: np.ndarray) -> Mask:
    """Return which are whole numbers, and refuse floats that may have been rounded to one."""
    exact = _exact(values)
    if exact.all():
        return exact
    rest = floats(values[~exact])
    if has_large(rest[np.isfinite(rest)]):
        raise FormulaError("a floating-point number is too large for its last digits to be known")
    return exact


def _bits(operation: _Binary, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    whole_a = _known_digits(a)
    whole_b = _known_digits(b)
    for values, whole in ((a, whole_a), (b, whole_b)):
        rest = floats(values[~whole])
        odd = rest[~np.isnan(rest)]
        if odd.size:
            raise FormulaError(
                f"& | << >> work on bits, but {odd[0]:g} is not an integer; put comparisons in "
                "brackets, or join them with && and ||"
            )
    return _on_digits(operation, a, b, whole_a & whole_b)


def _shift(a: np.ndarray, b: np.ndarray, *, left: bool) -> np.ndarray:
    if ((floats(b) < 0) | (floats(b) > 64)).any():
        raise FormulaError("a shift must be by 0 to 64 bits")
    # For either direction, this refuses what is not an integer.
    shifted = _bits(np.right_shift, a, b)
    if left:
        return _growing(np.multiply, a, _growing(np.power, literal(2), b))
    return shifted


def _modulo(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the remainder with the divisor's sign, as in Python."""
    rows = _known_digits(a) & _exact(b) & (b != 0)
    whole = _on_digits(np.remainder, a, b, rows)
    return whole if rows.all() else select(rows, whole, np.remainder(floats(a), floats(b)))


def _fmod(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the remainder with the dividend's sign, as in C++."""
    size = _modulo(_absolute(a), _absolute(b))
    return select(floats(a) < 0, _negative(size), size)


def _integer_remainder(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return C++'s %, which exists only for integers."""
    whole = all((_exact(side) | np.isnan(floats(side))).all() for side in (a, b))
    return _fmod(a, b) if whole else _modulo(a, b)


def _draw_remainder(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the % of TTree::Draw, which first cuts both sides to integers."""
    truncate = FUNCTIONS["trunc"].apply
    return _fmod(truncate(a), truncate(b))


def _draw_remainder_if_whole(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Nobody who divides by 2π means TTree::Draw's remainder, which would divide by 6."""
    rows = _exact(b) & ~_exact(a)
    return select(rows, _draw_remainder(a, b), _modulo(a, b)) if rows.any() else _modulo(a, b)


def _negative(a: np.ndarray) -> np.ndarray:
    # The lowest int64 has no opposite.
    if a.dtype.kind == "i" and (a == -(2**63)).any():
        a = a.astype(object)
    return -a


def _absolute(a: np.ndarray) -> np.ndarray:
    return abs(a) if a.dtype == np.float64 else select(floats(a) < 0, _negative(a), a)


def _rounding(function: np.ufunc) -> Function:
    return Function(1, lambda a: select(_exact(a), a, function(floats(a))))


def _alike(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return both in one type, which loses no digit."""
    if a.dtype == b.dtype:
        return a, b
    whole = "O" not in (a.dtype.kind, b.dtype.kind) and _exact(a).all() and _exact(b).all()
    kind = np.int64 if whole else object
    return a.astype(kind, copy=False), b.astype(kind, copy=False)


def select(rows: Mask, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return ``a`` in these rows and ``b`` in the others."""
    a, b = _alike(a, b)
    return widen(np.where(rows, a, b))


def compare(symbol: str, a: np.ndarray, b: np.ndarray) -> tuple[Mask, Mask]:
    """Return where a comparison is true and where it is false. With NaN it is neither."""
    holds = COMPARISONS[symbol](*_alike(a, b))
    known = ~np.isnan(floats(a))
    missing = np.isnan(floats(b))
    if missing.any():
        known = known & ~missing
    return holds & known, ~holds & known


def _extreme(symbol: str, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    a_wins, _ = compare(symbol, a, b)
    return select(a_wins | np.isnan(floats(a)), a, b)


def _copysign(a: Array, b: Array) -> Array:
    """Return |a| with the sign of b, or NaN if b is missing. Either zero counts as positive."""
    sign = np.where(b < 0, -1, 1)
    return np.where(np.isnan(b), b, sign * abs(a))


def _real(function: Callable[..., np.ndarray], arguments: int = 1) -> Function:
    return Function(arguments, lambda *values: floats(function(*map(floats, values))))


COMPARISONS: dict[str, _Binary] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_UNARY = """sqrt exp log log10 log2 sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh
arctanh isnan isfinite"""
FUNCTIONS = {
    "abs": Function(1, _absolute),
    "pow": Function(2, partial(_growing, np.power)),
    "sq": Function(1, lambda a: _growing(np.multiply, a, a)),
    **{name: _real(getattr(np, name)) for name in _UNARY.split()},
    **{name: _real(getattr(np, name), 2) for name in ("arctan2", "hypot")},
    "copysign": _real(_copysign, 2),
    **{name: _rounding(getattr(np, name)) for name in ("floor", "ceil", "trunc")},
    "min": Function(2, partial(_extreme, "<")),
    "max": Function(2, partial(_extreme, ">")),
    "mod": Function(2, _modulo),
    "fmod": Function(2, _fmod),
    "pi": Function(0, lambda: literal(np.pi)),
}
#: By the kind of a tree's node.
OPERATIONS: dict[str, Callable[..., np.ndarray]] = {
    **{name: function.apply for name, function in FUNCTIONS.items()},
    "positive": lambda a: a,
    "negative": _negative,
    "+": partial(_growing, np.add),
    "-": partial(_growing, np.subtract),
    "*": partial(_growing, np.multiply),
    "/": _real(np.divide, 2).apply,
    "&": partial(_bits, np.bitwise_and),
    "|": partial(_bits, np.bitwise_or),
    "<<": partial(_shift, left=True),
    ">>": partial(_shift, left=False),
    "integer %": _integer_remainder,
    "draw %": _draw_remainder,
    "draw % of a whole divisor": _draw_remainder_if_whole,
}
_SYNONYMS = {"fabs": "abs", "power": "pow", "int": "trunc", "finite": "isfinite"}
_SYNONYMS |= {name.replace("arc", "a"): name for name in FUNCTIONS if name.startswith("arc")}


def function_name(spelling: str) -> str:
    """Return our name for a function of C++, of ROOT's TMath or of NumPy."""
    if spelling == "TMath::Sign":
        return "copysign"
    space, _, name = spelling.rpartition("::")
    name = {"TMath": name.lower(), "std": name}.get(space, spelling)
    return _SYNONYMS.get(name, name)
