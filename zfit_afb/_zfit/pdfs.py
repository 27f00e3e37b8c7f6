"""The public PDFs."""

from __future__ import annotations

from typing import Any, ClassVar, Literal

import zfit
from zfit.core.serialmixin import SerializableMixin

from .._model.common import Scalar, number_or_parameter
from .._model.detector import Map, as_function
from .._model.shapes import Linear, Shape, ZPole
from .base_pdf import AngularPDF
from .unphysical import Negative


class _SignalPDF(AngularPDF):
    _N_OBS: ClassVar[int]

    def __init__(
        self,
        asymmetry: Scalar,
        obs: zfit.Space,
        *,
        shape: Shape | None = None,
        efficiency: Map | None = None,
        negative: Negative = "clip",
        extended: Scalar | None = None,
        norm: zfit.Space | Literal[False] | None = None,
        name: str | None = None,
        label: str | None = None,
    ) -> None:
        options = {"extended": extended, "norm": norm, "name": name, "label": label}
        super().__init__(
            asymmetry=number_or_parameter("asymmetry", asymmetry),
            obs=obs,
            shape=shape or ZPole(),
            efficiency=as_function("efficiency", efficiency),
            negative=negative,
            options=options,
        )

    def _arguments(self) -> dict[str, Any]:
        return {
            "asymmetry": self._inputs.asymmetry,
            "shape": self._formula.shape,
            "efficiency": self._formula.efficiency,
        }


class ForwardBackward(_SignalPDF, SerializableMixin):
    """The density ``efficiency * (f + A * g)`` in C·cos θ.

    Parameters
    ----------
    asymmetry
        A: a number, a ``zfit.Parameter`` or a composed parameter.
    obs
        A ``zfit.Space`` within (-1, 1). Its limits are the acceptance, and may be one-sided.
    shape
        One of `zfit_afb.shapes`; `ZPole` by default, whose ``a0`` may be a zfit parameter.
    efficiency
        A NumPy function of ``(cos_theta, charge)``, which gets charge +1; a histogram of
        efficiencies; or a `PolynomialEfficiency`, whose coefficients may be zfit parameters.
    negative
        What the PDF is where its formula is negative. ``"clip"`` makes it 0 there, and normalises
        what is left. ``"keep"`` gives the formula with its sign, as zfit's polynomials do. Use that
        beside a background, which keeps the sum positive: the likelihood then stays smooth.
    extended, norm, name, label
        As for any zfit PDF.

    Raises
    ------
    ValueError
        If the limits of ``obs`` reach beyond ±1 or the efficiency's histogram, or a fixed
        asymmetry lies outside the physical range, unless ``negative="keep"``.

    Warns
    -----
    UnphysicalWarning
        If a negative part is cut off: in a sample, or by ``negative="clip"``.

    Examples
    --------
    >>> import zfit
    >>> pdf = afb.pdf.ForwardBackward(0.1, zfit.Space("cos_theta", -1, 1))
    >>> print(f"{float(pdf.integrate((0, 1))[0]):.4f}")
    0.5500
    """

    _N_OBS = 1


class ChargeAsymmetry(_SignalPDF, SerializableMixin):
    """The density ``efficiency * (f + A * C * g)`` in cos θ and the charge C.

    zfit has no discrete observables, so C is the sign of a variable with the limits (-1, 1).
    Integrating over it sums the two charges, and samples hold exactly ±1. A 0 counts as -1,
    so 0 and 1 will do; tags -1, 0 and +1 would dilute the asymmetry, and cause a warning.

    Parameters
    ----------
    obs
        The product of cos θ's Space and the charge's. The charge is taken to come second, unless
        only the first has the limits (-1, 1), or else is named like one (``charge``, ``q``)
        or the second like a cosine.
    asymmetry, shape, efficiency, negative, extended, norm, name, label
        As for `ForwardBackward`; the efficiency may depend on the charge.

    Raises
    ------
    ValueError
        As for `ForwardBackward`, or if the charge's limits are not (-1, 1).

    Examples
    --------
    >>> import zfit
    >>> obs = zfit.Space("cos_theta", -0.9, 0.9) * zfit.Space("charge", -1, 1)
    >>> sample = afb.pdf.ChargeAsymmetry(0.1, obs).sample(100)
    >>> np.unique(sample["charge"]).tolist()
    [-1.0, 1.0]
    """

    _N_OBS = 2


class Template(AngularPDF, SerializableMixin):
    """A fixed distribution on the observables of either PDF, for use as a background.

    For a background shaped like f, or with an asymmetry of its own, use the signal's class.

    Parameters
    ----------
    obs
        As for `ForwardBackward` or `ChargeAsymmetry`.
    density
        A histogram of event counts, or a NumPy function of ``(cos_theta, charge)``, in any
        normalisation. Flat by default.
    extended, norm, name, label
        As for any zfit PDF.

    Raises
    ------
    ValueError
        If ``obs`` is not one or two observables with limits.

    Examples
    --------
    >>> import zfit
    >>> flat = afb.pdf.Template(zfit.Space("cos_theta", -1, 1))
    >>> print(f"{float(flat.pdf([0.3])[0]):.4f}")
    0.5000
    """

    _FACTOR = "density"

    def __init__(
        self,
        obs: zfit.Space,
        *,
        density: Map | None = None,
        extended: Scalar | None = None,
        norm: zfit.Space | Literal[False] | None = None,
        name: str | None = None,
        label: str | None = None,
    ) -> None:
        options = {"extended": extended, "norm": norm, "name": name, "label": label}
        # With no asymmetry the linear shape is flat, which leaves the factor alone.
        factor = as_function("density", density, counts=True)
        super().__init__(0.0, obs, Linear(), factor, "clip", options)

    def _arguments(self) -> dict[str, Any]:
        return {"density": self._formula.efficiency}
