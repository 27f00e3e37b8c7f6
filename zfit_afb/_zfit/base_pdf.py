"""What the PDFs of one asymmetry share: zfit's hooks for densities, integrals and sampling."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
import zfit
from tensorflow import Tensor
from zfit import Space

from .._model import quadrature
from .._model.common import AngularFunction, Array, Operand, Scalar, is_number
from .._model.detector import PolynomialEfficiency, evaluate
from .._model.histograms import Table
from .._model.sampling import draw
from .._model.shapes import A0_LIMIT, Shape, a0_of, check_shape, parabola
from . import unphysical
from .formula import Formula, Values, as_tensor, side_widths
from .native import NativePDF, Options, Projection, current, pdfs_within
from .observables import bounds, charge_signs, roles

#: The name that older dill files know it by.
_Projection = Projection


class AngularPDF(NativePDF):
    """``E(x, C) * (f + A C g)`` in one or two observables."""

    #: What users call the factor E, for messages.
    _FACTOR = "efficiency"

    def __init__(
        self,
        asymmetry: Scalar,
        obs: Space,
        shape: Shape,
        efficiency: Any,
        negative: unphysical.Negative,
        options: Options,
    ) -> None:
        self._refuse_other_density(AngularPDF, "a shape")
        self._cosine, self._charge = roles(obs)
        check_shape(shape)
        blind = []
        charged = []
        if isinstance(efficiency, PolynomialEfficiency):
            blind = list(efficiency.coefficients)
            charged = list(efficiency.charge_coefficients)
        self._inputs = Values(asymmetry, a0_of(shape), blind, charged)
        named = {"asymmetry": asymmetry, "a0": self._inputs.a0}
        named |= {f"efficiency_{i}": value for i, value in enumerate(self._inputs.blind)}
        named |= {f"charge_efficiency_{i}": value for i, value in enumerate(self._inputs.charged)}
        super().__init__(obs, named, negative, options)
        ranges = [bounds(s, self._cosine) for s in (self.space, self.norm) if s.has_limits]
        span = min(low for low, _ in ranges), max(high for _, high in ranges)
        self._formula = Formula(shape, efficiency, self._FACTOR, span=span, limits=ranges[0])
        self._check(span)

    def _check(self, span: tuple[float, float]) -> None:
        shape = self._formula.shape
        efficiency = self._formula.factor
        low, high = span
        if low < -1 or high > 1:
            raise ValueError(f"the limits of {self._cosine} must lie within (-1, 1), not {span}")
        asymmetry = self._inputs.asymmetry
        fixed = self._clips and is_number(asymmetry) and "a0" not in self.params
        if fixed and abs(float(asymmetry)) > shape.max_asymmetry:
            raise ValueError(
                f"asymmetry must lie within ±{shape.max_asymmetry:.6g}, not {asymmetry}; "
                + unphysical.KEEP_INSTEAD
            )
        if isinstance(efficiency, Table):
            covers = efficiency.edges[0] <= low + 1e-9 and high - 1e-9 <= efficiency.edges[-1]
            if not covers:
                raise ValueError(
                    f"{self._FACTOR}, a {efficiency}, does not cover the limits {span}"
                )
        if efficiency is not None:
            nodes = {charge: self._nodes(low, high, charge) for charge in self._charges}
            # A list, so that bad values are refused for both charges
            values = [evaluate(self._FACTOR, efficiency, x, charge) for charge, x in nodes.items()]
            if not any(value.any() for value in values):
                raise ValueError(f"{self._FACTOR} is 0 in all of {self._cosine}'s limits {span}")

    @property
    def _charges(self) -> tuple[float, ...]:
        return (1.0,) if self._charge is None else (1.0, -1.0)

    def _nodes(self, low: float, high: float, charge: float) -> Array:
        nodes, _ = quadrature.rule(self._formula.panels(low, high, charge))
        return nodes.ravel()

    def _values(self) -> Values:
        a0 = current(self._inputs.a0)
        if tf.is_tensor(a0):
            a0 = tf.clip_by_value(a0, 1e-9 - A0_LIMIT, A0_LIMIT - 1e-9)
        return Values(
            asymmetry=current(self._inputs.asymmetry),
            a0=a0,
            blind=[current(coefficient) for coefficient in self._inputs.blind],
            charged=[current(coefficient) for coefficient in self._inputs.charged],
        )

    def _stays_physical(self) -> bool:
        """Whether no value that the parameters can take leaves the physical range."""
        asymmetry = self._inputs.asymmetry
        if "a0" in self.params:
            return is_number(asymmetry) and not asymmetry
        if is_number(asymmetry):
            return True
        if not isinstance(asymmetry, zfit.Parameter):
            return False
        reach = max(-float(asymmetry.lower), float(asymmetry.upper))
        return reach <= self._formula.shape.max_asymmetry

    def _branch(
        self, signed: Callable[[], Tensor], clipped: Callable[[], Tensor], *, warn: bool = True
    ) -> Tensor:
        """Return ``signed()``, or ``clipped()`` if there is a negative part to cut off."""
        if not self._clips or self._stays_physical():
            return signed()

        def report() -> Tensor:
            if warn:
                unphysical.when_run(unphysical.warn_of_clipping)
            return clipped()

        values = self._values()
        beyond = tf.abs(as_tensor(values.asymmetry)) > self._formula.limit(values)
        return tf.cond(beyond, report, signed)

    def _density(self, cosine: Tensor, charge: Operand, scale: Operand = 1.0) -> Tensor:
        values = self._values()

        def signed() -> Tensor:
            density = self._formula.density(cosine, charge, values, scale)
            # Where f and g both vanish, a user's functions may round to below 0.
            rounds = self._clips and not parabola(self._formula.shape, 0.0)
            return tf.maximum(density, 0.0) if rounds else density

        def clipped() -> Tensor:
            even, odd = self._formula.parts(cosine, charge, values)
            return scale * unphysical.clipped(even + values.asymmetry * odd, even + tf.abs(odd))

        return self._branch(signed, clipped)

    def _over_cosine(self, limits: Space) -> Tensor:
        """Return the integral over cos θ for each of the `_charges`."""
        values = self._values()
        low, high = bounds(limits, self._cosine)
        parts = [self._formula.integrals(low, high, charge, values) for charge in self._charges]
        even, odd = (tf.stack(list(map(as_tensor, each))) for each in zip(*parts, strict=True))
        signed = even + values.asymmetry * odd

        def clipped() -> Tensor:
            negative = [self._formula.negative_part(low, high, c, values) for c in self._charges]
            return unphysical.positive_part(signed, tf.stack(negative), even + tf.abs(odd))

        # A bin's limits are tensors. Its warning comes with the norm.
        return self._branch(lambda: signed, clipped, warn=not tf.is_tensor(low))

    def _sides(self, limits: Space) -> dict[float, Operand]:
        if self._charge is None:
            return {1.0: 1.0}
        low, high = bounds(limits, self._charge)
        return side_widths(low, high)

    def _sign(self, x: zfit.Data) -> Operand:
        if self._charge is None:
            return 1.0
        asymmetry = self._inputs.asymmetry
        blind = is_number(asymmetry) and not asymmetry and self._formula.efficiency is None
        return charge_signs(x, self._charge, check=not blind)

    @zfit.supports(norm=True)
    def _pdf(self, x: zfit.Data, norm: Space) -> Tensor:
        scale = 1.0
        if norm and norm.has_limits:
            scale /= tf.reshape(self._hook_integrate(limits=norm, norm=False), [])
        return self._density(as_tensor(x[self._cosine]), self._sign(x), scale)

    @zfit.supports()
    def _analytic_integrate(self, limits: Space, norm: Space) -> Tensor:
        sides = self._sides(limits)
        widths = tf.stack([as_tensor(sides[charge]) for charge in self._charges])
        return tf.reduce_sum(widths * self._over_cosine(limits), keepdims=True)

    @zfit.supports()
    def _partial_analytic_integrate(self, x: zfit.Data, limits: Space, norm: Space) -> Tensor:
        if self._cosine in limits.obs:
            plus, minus = tf.unstack(self._over_cosine(limits), 2)
            return tf.where(self._sign(x) > 0, plus, minus)
        cosine = as_tensor(x[self._cosine])
        return sum(self._density(cosine, c, width) for c, width in self._sides(limits).items())

    @zfit.supports()
    def _sample(self, n: Tensor, limits: Space) -> Tensor:
        low, high = (float(np.clip(end, -1, 1)) for end in bounds(limits, self._cosine))
        widths = {c: float(width) for c, width in self._sides(limits).items() if width > 0}
        values = self._values()
        n_blind = len(values.blind)

        def sample(size: int, seed: int, numbers: Array) -> Array:
            asymmetry, a0, limit, *coefficients = numbers.tolist()
            if abs(asymmetry) > limit:
                unphysical.warn_of_sampling()
            now = Values(
                asymmetry, a0, blind=coefficients[:n_blind], charged=coefficients[n_blind:]
            )

            def density(x: Array, charge: Operand) -> Tensor:
                width = np.where(np.greater(charge, 0), widths.get(1.0, 0), widths.get(-1.0, 0))
                return width * self._formula.density(x, charge, now)

            ceiling = 1.02 * max(density(self._nodes(low, high, c), c).max() for c in widths)
            x, charge = draw(density, ceiling, (low, high), tuple(widths), size, seed)
            return np.stack([x if name == self._cosine else charge for name in self.obs], axis=1)

        # In the order in which `sample` unpacks them
        a0 = 0.0 if values.a0 is None else values.a0
        numbers = [
            values.asymmetry,
            a0,
            self._formula.limit(values),
            *values.blind,
            *values.charged,
        ]
        return self._draw(sample, n, numbers)


class Definition(NamedTuple):
    """What an `AngularPDF` was built from."""

    shape: Shape
    #: The factor E as it was given, and what users call it.
    factor: AngularFunction | None
    factor_name: str
    #: Numbers and zfit parameters.
    inputs: Values


def definition_of(pdf: AngularPDF) -> Definition:
    """Return what a PDF was built from, in one form for all its subclasses."""
    return Definition(pdf._formula.shape, pdf._formula.efficiency, pdf._FACTOR, pdf._inputs)


def angular_pdf_within(pdf: zfit.pdf.BasePDF) -> AngularPDF | None:
    """Return the first PDF of one asymmetry in a model, if there is one."""
    return next((part for part in pdfs_within(pdf) if isinstance(part, AngularPDF)), None)
