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

from ..._model.bases import BUILT_IN, Basis, Function, check_basis, rows_with
from ..._model.common import Array, Operand, Scalar
from ..._model.region import Limits, goes_negative
from .. import unphysical
from ..formula import as_tensor
from ..native import NativePDF, current, pdfs_within
from ..observables import bounds
from .inputs import checked_coefficients, in_basis_order, region_of
from .terms import Terms, span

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


def _stacked(box: Sequence[tuple[Operand, Operand]]) -> Tensor:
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
    extended, norm, name, label
        As for any zfit PDF.

    Raises
    ------
    ValueError
        If ``coefficients`` names one that the basis lacks, or if all are fixed numbers that make
        the density negative at some angles.

    Warns
    -----
    UnphysicalWarning
        If it is evaluated at coefficients that make it negative at some angles. At those angles
        it returns a tiny positive stand-in, which leads a minimizer back.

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
        super().__init__(obs, self._coefficients, options)
        boxes = self._own_boxes()
        region = region_of(basis, self._angles, span(*boxes), efficiency)
        self._terms = Terms(region, boxes[0])
        if not self.params and goes_negative(np.array(self._numbers()), region.lattice):
            raise ValueError(
                f"the density of {basis} is negative at some angles for {coefficients}"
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

    def _integrals(self, limits: Space) -> Tensor:
        """Return the integrals of f and each g."""
        box = self._box(limits)
        terms = self._terms
        if _known(box):
            return as_tensor(terms.integrals(box))
        return _in_numpy(terms.integrals, terms.units.shape, _stacked(box))

    def _total(self, weights: Tensor, norm: Space) -> Tensor:
        """Return what the density is divided by."""
        boxes = [box for box in map(self._box, norm) if _known(box)] or [self._terms.region.limits]
        probes = np.hstack(list(map(self._terms.probes, boxes)))
        integral = tf.reduce_sum(weights * sum(map(self._integrals, norm)))
        return unphysical.normalisation(integral, weights, probes)

    def _combined(self, weights: Tensor, rows: Tensor) -> Tensor:
        """Return ``f + Σ a_k * g_k`` from rows for f and each g, or its stand-in; and warn."""
        values = tf.linalg.matvec(rows, weights, transpose_a=True)

        def replaced() -> tuple[Tensor, Tensor]:
            sizes = tf.linalg.matvec(tf.abs(rows), as_tensor(self._terms.units), transpose_a=True)
            depth = tf.reduce_max(tf.math.divide_no_nan(-values, sizes))
            return unphysical.positive(values, sizes), tf.stop_gradient(depth)

        safe, depth = tf.cond(tf.reduce_min(values) < 0, replaced, lambda: (values, as_tensor(0.0)))
        unphysical.report(weights, self._terms.region.lattice, depth)
        return safe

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
        values = self._combined(weights, rows)
        if terms.region.efficiency is not None:
            values *= _in_numpy(terms.efficiency, events, tf.stack(angles))
        if norm and norm.has_limits:
            return values * (1 / self._total(weights, norm))
        return values

    @zfit.supports(norm=True, multiple_limits=True)
    def _normalization(self, norm: Space, options: object) -> Tensor:
        # Binned fits never ask for the density, so they get their warning here.
        weights = self._weights()
        unphysical.report(weights, self._terms.region.lattice)
        return tf.reshape(self._total(weights, norm), [1])

    @zfit.supports()
    def _analytic_integrate(self, limits: Space, norm: Space) -> Tensor:
        weights = self._weights()
        box = self._box(limits)
        if _known(box):  # A binned PDF's are not, and it would check for each bin.
            unphysical.report(weights, self._terms.region.lattice)
            # Products and projections normalise by this integral.
            if box in self._own_boxes():
                return tf.reshape(self._total(weights, limits), [1])
        integrals = self._integrals(limits)
        size = tf.reduce_sum(tf.abs(integrals) * self._terms.units)
        return tf.reshape(unphysical.positive(tf.reduce_sum(weights * integrals), size), [1])

    @zfit.supports()
    def _partial_analytic_integrate(self, x: zfit.Data, limits: Space, norm: Space) -> Tensor:
        axes = [i for i, name in enumerate(self._angles) if name in limits.obs]
        points = tf.stack([as_tensor(x[name]) for name in self._angles if name not in limits.obs])
        box = _stacked([bounds(limits, self._angles[axis]) for axis in axes])

        def integrate(at: Array, sides: Array) -> Array:
            return self._terms.partial_integrals(at, dict(zip(axes, sides, strict=True)))

        rows = _in_numpy(integrate, [len(self._terms.units), points.shape[1]], points, box)
        return self._combined(self._weights(), rows)

    @zfit.supports()
    def _sample(self, n: Tensor, limits: Space) -> Tensor:
        terms = self._terms
        names = self._basis.names
        order = [self._angles.index(name) for name in self.obs]

        def sample(size: int, seed: int, numbers: Array) -> Array:
            weights, ends = np.split(numbers, [len(terms.units)])
            if goes_negative(weights, terms.region.lattice):
                point = dict(zip(names, weights[1:].tolist(), strict=True))
                raise ValueError(
                    f"cannot sample at {point}: the density is negative at some angles"
                )
            by_angle = terms.sample(weights, ends.reshape(-1, 2), size, seed)
            return by_angle[order].T.copy()

        ends = [end for side in self._box(limits) for end in side]
        return self._draw(sample, n, [*self._numbers(), *ends])


def expansion_within(pdf: zfit.pdf.BasePDF) -> Expansion | None:
    """Return the first `Expansion` in a model, if there is one."""
    return next((part for part in pdfs_within(pdf) if isinstance(part, Expansion)), None)


def basis_and_observables(pdf: Expansion) -> tuple[Basis, list[str]]:
    """Return a PDF's basis, and the name of the observable for each of its angles."""
    return pdf._basis, list(pdf._angles)
