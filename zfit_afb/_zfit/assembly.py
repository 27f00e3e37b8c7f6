"""The whole zfit model for a `Model`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import zfit

from .._model.common import AngularFunction, Scalar
from .._model.density import Density
from .._model.histograms import Table
from .._model.model import Model, density_of, fixed_model
from .constraints import Constraints, purity_parameter
from .formula import closed_at
from .observables import bounds, roles
from .pdfs import ChargeAsymmetry, ForwardBackward, Template
from .unphysical import Negative


class Assembly(NamedTuple):
    """What `from_model` builds.

    Attributes
    ----------
    pdf
        Signal plus background.
    constraints
        For the loss: the purity's Gaussian constraint, if the purity has an error.
    purity
        The signal's fraction, a number or a ``zfit.Parameter``.
    """

    pdf: zfit.pdf.BasePDF
    constraints: Constraints
    purity: Scalar


def from_model(
    model: Model,
    asymmetry: Scalar,
    obs: zfit.Space,
    *,
    purity: Scalar | None = None,
    extended: Scalar | None = None,
    negative: Negative = "clip",
) -> Assembly:
    """Build the PDF of signal and background, with the constraint that belongs to it.

    Parameters
    ----------
    model
        Its shape and polynomial efficiency may hold zfit parameters.
    asymmetry
        The signal's asymmetry.
    obs
        C·cos θ, or cos θ and the charge, with the model's acceptance as limits. It may be binned.
    purity
        Your own parameter for the signal's fraction. By default one named ``purity`` is made
        if the model's has an error, and else the fraction is fixed. A loss constrains a parameter
        that several models share only once.
    extended
        The yield of signal and background together.
    negative
        What the signal is where its formula is negative, as for `ForwardBackward`.

    Returns
    -------
    named tuple
        ``pdf`` is signal plus background. ``constraints`` is for the loss, and holds the purity's
        if that has an error. ``purity`` is the signal's fraction, a number or a parameter.

    Raises
    ------
    ValueError
        If the limits of ``obs`` reach beyond the model's acceptance, or ``purity`` is given for a
        model without a `Background`.

    Examples
    --------
    >>> import zfit
    >>> model = afb.Model(background=afb.Background(0.9, purity_error=0.01))
    >>> asymmetry = zfit.Parameter("asymmetry", 0.1, *model.physical_range)
    >>> built = afb.pdf.from_model(model, asymmetry, zfit.Space("cos_theta", -1, 1))
    >>> data = built.pdf.sample(100)
    >>> loss = zfit.loss.UnbinnedNLL(built.pdf, data, constraints=built.constraints)
    >>> sorted(parameter.name for parameter in loss.get_params())
    ['asymmetry', 'purity']
    """
    cosine, charge = roles(obs)
    low, high = bounds(obs, cosine)
    lowest, highest = model.acceptance
    if low < lowest or high > highest:
        raise ValueError(
            f"the limits of {cosine}, ({low:g}, {high:g}), reach beyond the model's acceptance "
            f"{model.acceptance}; give the Space those limits"
        )
    checked = fixed_model(model) if model.min_efficiency else model
    detected = density_of(checked, signed=charge is None).within(low, high)
    efficiency, density = _above_threshold(detected, (low, high))
    if obs.binning is not None:
        unbinned = obs.with_binning(None)
        built = from_model(
            model, asymmetry, unbinned, purity=purity, extended=extended, negative=negative
        )
        return Assembly(built.pdf.to_binned(obs), built.constraints, built.purity)
    kind = ForwardBackward if charge is None else ChargeAsymmetry
    options: dict[str, Any] = {"obs": obs, "shape": model.shape, "efficiency": efficiency}
    if model.background is None:
        if purity is not None:
            raise ValueError("purity needs a model with a Background")
        return Assembly(kind(asymmetry, extended=extended, negative=negative, **options), [], 1.0)
    if density is None:
        background = kind(0.0, name="Background", label="background", **options)
    else:
        background = Template(obs, density=density, name="Background", label="background")
    purity, constraints = purity_parameter(detected.purity, detected.purity_error, purity)
    components = [kind(asymmetry, label="signal", negative=negative, **options), background]
    return Assembly(zfit.pdf.SumPDF(components, purity, extended=extended), constraints, purity)


def _above_threshold(
    density: Density, limits: tuple[float, float]
) -> tuple[AngularFunction | None, AngularFunction | None]:
    """Return efficiency and background density, set to 0 below the efficiency threshold."""
    efficiency = density.efficiency
    background = density.background_density
    if not density.min_efficiency:
        return efficiency, background
    # The PDFs cannot see the maps within these functions, and so cannot close them.
    closed = replace(
        density,
        efficiency=closed_at(efficiency, limits),
        background_density=closed_at(background, limits),
    )
    if background is not None:
        background = closed.background
    if isinstance(efficiency, Table):  # It stays a map, which JSON can hold.
        passed = np.where(efficiency.values < density.min_efficiency, 0.0, efficiency.values)
        return Table(efficiency.edges, passed), background
    return density.detection, background
