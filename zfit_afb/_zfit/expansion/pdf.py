"""The public PDF of a basis: zfit's hooks for its density, integrals and samples."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from types import ModuleType, SimpleNamespace
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np
import tensorflow as tf
import zfit
from tensorflow import Tensor
from zfit import Space
from zfit.core.serialmixin import SerializableMixin

from ..._model.bases import BUILT_IN, Basis, Function, check_basis, rows_with, vector_of
from ..._model.common import Array, Operand, Scalar, is_number
from ..._model.region import Limits, goes_negative
from .. import unphysical
from ..formula import as_tensor
from ..native import NativePDF, current, pdfs_within
from ..observables import bounds
from .inputs import checked_coefficients, in_basis_order, region_of
from .strips import NegativePart
from .terms import NO_POINTS, Terms, span

if TYPE_CHECKING:
    from hist import Hist

_MATHS = cast(ModuleType, SimpleNamespace(sqrt=tf.sqrt, abs=tf.abs, tan=tf.tan))


def _in_numpy(function: Callable[..., Array], shape: Sequence[int | None], *x: Tensor) -> Tensor:
    """Call a function at once if no graph is being built, and else when the graph runs."""
    if tf.executing_eagerly():
        return as_tensor(np.array(function(*map(np.asarray, x))))
    # TensorFlow may write into the array that it is handed, so it gets a copy.
    values = tf.numpy_function(lambda *a: np.array(function(*a)), x, tf.float64, stateful=False)
    return tf.ensure_shape(values, shape)


def _known(box: Limits) -> bool:
    return not any(tf.is_tensor(end) for side in box for end in side)


def _weighted(weights: Tensor, rows: Tensor) -> Tensor:
    return tf.linalg.matvec(rows, weights, transpose_a=True)


def _stacked(box: Sequence[Sequence[Operand]]) -> Tensor:
    return tf.stack([tf.stack([as_tensor(end) for end in side]) for side in box])


class Expansion(NativePDF, SerializableMixin):
    """The density ``efficiency * (f + Σ a_k * g_k)`` of a basis, with coefficients a_k.

    Parameters
    ----------
    basis
        One of `zfit_afb.bases`.
    coefficients
        Maps names of the basis to numbers, ``zfit.Parameter`` or composed parameters.
        A coefficient that is not named is 0.
    obs
        A ``zfit.Space`` with the basis's angles in the order of ``basis.ranges``, or in any order
        that their names tell. Its limits are the acceptance.
    efficiency
        A NumPy function of the angles, or a histogram of efficiencies with an axis for each.
        Both take the basis's order, unless the axes are named like the angles or the observables.
    negative
        What the PDF is where its formula is negative, as for `ForwardBackward`. Beside a
        background, use ``"keep"``.
    extended, norm, name, label
        As for any zfit PDF.

    Raises
    ------
    ValueError
        If ``coefficients`` names one that the basis lacks, or if all are fixed numbers that make
        the density negative at some angles, unless ``negative="keep"``.

    Warns
    -----
    UnphysicalWarning
        If a negative part is cut off: in a sample, or by ``negative="clip"``.

    Examples
    --------
    >>> import zfit
    >>> obs = zfit.Space("cos_theta", -1, 1) * zfit.Space("phi", -np.pi, np.pi)
    >>> a4 = zfit.Parameter("A4", 0.2)
    >>> pdf = afb.pdf.Expansion(afb.bases.DrellYan(), {"A0": 0.1, "A4": a4}, obs)
    >>> print(f"{float(pdf.create_projection_pdf(obs='cos_theta').integrate((0, 1))[0]):.4f}")
    0.5375
    """

    def __init__(
        self,
        basis: Basis,
        coefficients: Mapping[str, Scalar],
        obs: Space,
        *,
        efficiency: Function | Hist[Any] | None = None,
        negative: unphysical.Negative = "clip",
        extended: Scalar | None = None,
        norm: Space | Literal[False] | None = None,
        name: str | None = None,
        label: str | None = None,
    ) -> None:
        self._refuse_other_density(Expansion, "a bases.Custom")
        check_basis(basis)
        self._basis = basis
        self._coefficients = checked_coefficients(basis, coefficients)
        self._angles = in_basis_order(basis, obs)
        options = {"extended": extended, "norm": norm, "name": name, "label": label}
        super().__init__(obs, self._coefficients, negative, options)
        boxes = self._own_boxes()
        region = region_of(basis, self._angles, span(*boxes), efficiency)
        self._terms = Terms(region, boxes[0])
        fixed = self._clips and not self.params
        if fixed and goes_negative(np.array(self._numbers()), region.lattice):
            raise ValueError(
                f"the density of {basis} is negative at some angles for {coefficients}; "
                + unphysical.KEEP_INSTEAD
            )

    def _arguments(self) -> dict[str, Any]:
        efficiency = self._terms.region.efficiency
        return {"basis": self._basis, "coefficients": self._coefficients, "efficiency": efficiency}

    def _box(self, limits: Space) -> Limits:
        return tuple(bounds(limits, name) for name in self._angles)

    def _own_boxes(self) -> list[Limits]:
        """Return the limits of the observables, and then of the norm."""
        spaces = (space for space in (self.space, self.norm) if space.has_limits)
        return [self._box(part) for space in spaces for part in space]

    def _numbers(self) -> list[Operand]:
        """Return the weights of f and each g."""
        return [1.0, *(current(self._coefficients.get(name, 0.0)) for name in self._basis.names)]

    def _weights(self) -> Tensor:
        return tf.stack([as_tensor(number) for number in self._numbers()])

    def _sizes(self, rows: Tensor) -> Tensor:
        """Return how large the terms are, given rows for f and each g."""
        return _weighted(as_tensor(self._terms.units), tf.abs(rows))

    def _report(self, weights: Tensor, depth: Operand = 0.0) -> None:
        """Warn if the density is negative on the lattice, or by this relative depth at an event."""
        lattice = self._terms.region.lattice

        def check(now: Array, found: Array) -> None:
            if found > 1e-9 or goes_negative(now, lattice):
                unphysical.warn_of_clipping()

        unphysical.when_run(check, weights, as_tensor(depth))

    def _clipped(self, weights: Tensor, rows: Tensor) -> Tensor:
        """Return ``f + Σ a_k * g_k`` from rows for f and each g, or its stand-in; and warn."""
        values = _weighted(weights, rows)

        def replaced() -> tuple[Tensor, Tensor]:
            sizes = self._sizes(rows)
            depth = tf.reduce_max(tf.math.divide_no_nan(-values, sizes))
            return unphysical.clipped(values, sizes), tf.stop_gradient(depth)

        safe, depth = tf.cond(tf.reduce_min(values) < 0, replaced, lambda: (values, as_tensor(0.0)))
        self._report(weights, depth)
        return safe

    def _integrated(
        self, weights: Tensor, rows: Tensor, points: Tensor, over: Mapping[int, Sequence[Operand]]
    ) -> Tensor:
        """Return the density's integral over the angles with these numbers, at some points.

        ``rows`` are the same integrals of f and each g.
        """
        signed = _weighted(weights, rows)
        if not self._clips:
            return signed

        def find(now: Array, at: Array, sides: Array) -> NegativePart:
            return self._terms.negative_part(now, at, dict(zip(over, sides, strict=True)))

        now = tf.stop_gradient(weights)
        inputs = [now, points, _stacked(list(over.values()))]
        gradient, hessian = tf.numpy_function(find, inputs, [tf.float64] * 2, stateful=False)
        gradient = tf.ensure_shape(gradient, rows.shape)
        hessian = tf.ensure_shape(hessian, [rows.shape[0], *rows.shape])
        # The move is 0, but gives TensorFlow the second derivatives.
        move = weights - now
        bend = tf.reduce_sum(move[:, None, None] * move[:, None] * hessian, axis=[0, 1])
        negative = _weighted(weights, gradient) + bend / 2
        return unphysical.positive_part(signed, negative, self._sizes(rows))

    def _over_box(self, weights: Tensor, box: Limits) -> Tensor:
        """Return the density's integral over all angles."""
        terms = self._terms
        if _known(box):
            rows = as_tensor(terms.integrals(box))
        else:
            rows = _in_numpy(terms.integrals, terms.units.shape, _stacked(box))
        integral = self._integrated(
            weights, rows[:, None], as_tensor(NO_POINTS), dict(enumerate(box))
        )
        if self._clips and _known(box) and box in self._own_boxes():
            return tf.maximum(integral, terms.least_norm(box))
        return integral

    @zfit.supports(norm=True)
    def _pdf(self, x: zfit.Data, norm: Space) -> Tensor:
        terms = self._terms
        weights = self._weights()
        angles = [as_tensor(x[name]) for name in self._angles]
        events = angles[0].shape
        if type(self._basis) in BUILT_IN.values():
            rows = tf.stack(rows_with(_MATHS, self._basis, *angles))
        else:
            rows = _in_numpy(terms.functions, [len(terms.units), *events], tf.stack(angles))
        values = self._clipped(weights, rows) if self._clips else _weighted(weights, rows)
        if terms.region.efficiency is not None:
            values *= _in_numpy(terms.efficiency, events, tf.stack(angles))
        if norm and norm.has_limits:
            return values * (1 / sum(self._over_box(weights, self._box(part)) for part in norm))
        return values

    @zfit.supports()
    def _analytic_integrate(self, limits: Space, norm: Space) -> Tensor:
        weights = self._weights()
        box = self._box(limits)
        if self._clips and _known(box):  # A bin's box is not, and the warning comes with the norm.
            self._report(weights)
        return self._over_box(weights, box)

    @zfit.supports()
    def _partial_analytic_integrate(self, x: zfit.Data, limits: Space, norm: Space) -> Tensor:
        weights = self._weights()
        numbered = enumerate(self._angles)
        over = {i: bounds(limits, name) for i, name in numbered if name in limits.obs}
        points = tf.stack([as_tensor(x[name]) for name in self._angles if name not in limits.obs])

        def integrate(at: Array, sides: Array) -> Array:
            return self._terms.partial_integrals(at, dict(zip(over, sides, strict=True)))

        shape = [len(self._terms.units), points.shape[1]]
        rows = _in_numpy(integrate, shape, points, _stacked(list(over.values())))
        if self._clips:
            self._report(weights)
        return self._integrated(weights, rows, points, over)

    @zfit.supports()
    def _sample(self, n: Tensor, limits: Space) -> Tensor:
        terms = self._terms
        order = [self._angles.index(name) for name in self.obs]

        def sample(size: int, seed: int, numbers: Array) -> Array:
            weights, ends = np.split(numbers, [len(terms.units)])
            if goes_negative(weights, terms.region.lattice):
                unphysical.warn_of_sampling()
            by_angle = terms.sample(weights, ends.reshape(-1, 2), size, seed)
            return by_angle[order].T.copy()

        ends = [end for side in self._box(limits) for end in side]
        return self._draw(sample, n, [*self._numbers(), *ends])


class NumpyDensity:
    """``pdf.pdf(data, norm)`` as a function of the values of ``pdf.params``. It gives no warning.

    The basis is worked out once, so that a call costs one product.
    """

    def __init__(self, pdf: Expansion, data: zfit.Data, norm: Space) -> None:
        self._terms = terms = pdf._terms
        self._clips = pdf._clips
        angles = np.asarray(data.value()).T[[data.obs.index(name) for name in pdf._angles]]
        self._rows = pdf._basis.functions(*angles)
        self._efficiency = 1.0 if terms.region.efficiency is None else terms.efficiency(angles)
        self._boxes = [pdf._box(part) for part in norm]
        self._integrals = sum(map(terms.integrals, self._boxes))
        self._least_norm = sum(map(terms.least_norm, self._boxes))
        fixed = {name: a for name, a in pdf._coefficients.items() if is_number(a)}
        self._fixed = vector_of(pdf._basis, fixed)
        self._places = [1 + pdf._basis.names.index(name) for name in pdf.params]

    def _weights(self, values: Array) -> Array:
        weights = self._fixed.copy()
        weights[self._places] = values
        return weights

    def around(self, centre: Array) -> Callable[[Array], Array]:
        """Return the function as it is at these values, and to second order near them.

        Finding the negative part takes far longer than the rest, so it is found only once.
        """
        terms = self._terms
        origin = self._weights(centre)
        parts = [
            terms.negative_part(origin, NO_POINTS, dict(enumerate(box)))
            for box in (self._boxes if self._clips else ())
        ]

        def density(values: Array) -> Array:
            weights = self._weights(values)
            formula = weights @ self._rows
            total = float(weights @ self._integrals)
            if self._clips:
                if (negative := formula < 0).any():
                    sizes = terms.units @ abs(self._rows[:, negative])
                    formula[negative] = unphysical.clipped(formula[negative], sizes)
                move = weights - origin
                for gradient, hessian in parts:
                    total += float(weights @ gradient[:, 0] + move @ hessian[..., 0] @ move / 2)
                total = max(total, self._least_norm)
            return np.asarray(formula * (self._efficiency / total))

        return density


def expansion_within(pdf: zfit.pdf.BasePDF) -> Expansion | None:
    """Return the first `Expansion` in a model, if there is one."""
    return next((part for part in pdfs_within(pdf) if isinstance(part, Expansion)), None)


def basis_and_observables(pdf: Expansion) -> tuple[Basis, list[str]]:
    """Return a PDF's basis, and the name of the observable for each of its angles."""
    return pdf._basis, list(pdf._angles)
