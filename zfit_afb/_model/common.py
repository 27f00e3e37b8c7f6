"""Types, warnings and argument checks that every layer uses."""

from __future__ import annotations

import importlib
import numbers
import sys
import warnings
from collections.abc import Callable, Collection
from types import FrameType, FunctionType, ModuleType
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    import tensorflow as tf
    import zfit
    from typing_extensions import Self

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
#: One number per event: a list, or a NumPy, pandas, flat Awkward or Dask array; or nothing.
Column: TypeAlias = ArrayLike | None
#: A function of ``(cos_theta, charge)`` that takes and returns NumPy arrays.
AngularFunction: TypeAlias = Callable[[Array, Array], ArrayLike]
#: A number of a model, which in a PDF may float.
Scalar: TypeAlias = "float | zfit.Parameter"
#: What a formula that the estimators and the PDFs share works on.
Operand: TypeAlias = "float | Array | tf.Tensor"
Invalid: TypeAlias = Literal["raise", "drop"]


class AsymmetryWarning(UserWarning):
    """Base of all warnings of this package: a number came back that needs a second look."""


class UnphysicalWarning(AsymmetryWarning):
    """An asymmetry lies where the angular distribution would be negative."""


class GoodnessOfFitWarning(AsymmetryWarning):
    """The events do not follow the model."""


class NoEstimateError(ValueError):
    """The events hold no information on the asymmetry. A scan marks the bin and goes on."""


class InvalidEventsError(ValueError):
    """Some events hold values that cannot be used. Errors from several blocks add up."""

    def __init__(self, name: str, problem: str, count: int, index: int, value: float, remedy: str):
        super().__init__(name, problem, count, index, value, remedy)
        self.name = name
        self.problem = problem
        self.count = count
        self.index = index
        self.value = value
        self.remedy = remedy

    def but(self, **changes: Any) -> InvalidEventsError:
        """Return a copy with some parts replaced."""
        return InvalidEventsError(**vars(self) | changes)

    def __add__(self, later: InvalidEventsError) -> InvalidEventsError:
        """Count later events too, if they have the same problem."""
        same = (later.name, later.problem) == (self.name, self.problem)
        return self.but(count=self.count + later.count) if same else self

    def __str__(self) -> str:
        return (
            f"{self.name} is {self.problem} in {self.count:,} event(s), first at index "
            f"{self.index} with the value {self.value:.9g}. {self.remedy}"
        )


class Additive:
    """Base of the dataclasses whose fields all add. ``None`` stands for zero."""

    def __add__(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*[b if a is None else a if b is None else a + b for a, b in pairs])


def add_if_both(one: Array | None, other: Array | None) -> Array | None:
    """Add sums that older summaries lack, and that must cover all events or none."""
    return None if one is None or other is None else one + other


def warn(message: str, category: type[AsymmetryWarning] = AsymmetryWarning) -> None:
    """Warn from the first frame outside this package, so the user sees their own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("zfit_afb."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ModuleNotFoundError(
            f"this needs {package}, from zfit_afb's extra '{extra}': run `pip install {package}`, "
            f'or `pip install ".[{extra}]"` in a checkout of zfit_afb',
            name=package,
        ) from error


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of the choices."""
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def check_count(name: str, value: float, minimum: int = 0) -> int:
    """Return a whole number, which may be written as 1e6."""
    if not is_number(value) or not float(value).is_integer() or value < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    return int(value)


def is_number(value: object) -> bool:
    """Whether this is a plain real number."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def comes_from(value: object, package: str) -> bool:
    """Whether a class of this package is among the value's types, without importing it."""
    return any(cls.__module__.partition(".")[0] == package for cls in type(value).__mro__)


def number_or_parameter(name: str, value: Scalar) -> Scalar:
    """Return a finite float, or a zfit parameter as it is."""
    if comes_from(value, "zfit"):
        return value
    if not is_number(value) or not np.isfinite(value):
        raise ValueError(f"{name} must be a finite number or a zfit parameter, not {value!r}")
    return float(value)


def call_on_arrays(name: str, function: Callable[..., ArrayLike], *arrays: Array) -> Array:
    """Call a user's function on read-only arrays and return one float per entry."""
    views = [np.broadcast_to(array, arrays[0].shape) for array in arrays]
    try:
        return np.broadcast_to(np.asarray(function(*views), dtype=np.float64), arrays[0].shape)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must take {len(arrays)} NumPy array(s), leave them unchanged and return one "
            f"number per entry (use np.where in place of `if`); calling it gave: {error}"
        ) from error


def publish(module: str) -> None:
    """Give what a public module exports its name, which is what a pickle stores."""
    names = vars(sys.modules[module])
    for name in names["__all__"]:
        if isinstance(names.get(name), type | FunctionType):
            names[name].__module__ = module


def overrides(value: object, base: type, *names: str) -> bool:
    """Whether a subclass of ``base`` has its own version of one of these attributes."""
    return any(getattr(type(value), name) is not getattr(base, name) for name in names)
