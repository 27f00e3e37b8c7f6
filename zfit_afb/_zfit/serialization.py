"""Our PDFs in zfit's JSON and HS3 formats."""

from __future__ import annotations

from typing import Any, ForwardRef, Literal, Union

import numpy as np
import pydantic.v1 as pydantic
import zfit
from pydantic.v1.fields import ModelField
from zfit.serialization import Serializer, SpaceRepr
from zfit.serialization.pdfrepr import BasePDFRepr
from zfit.serialization.serializer import convert_to_orm

from .._model.bases import BUILT_IN
from .._model.common import AngularFunction, Scalar, overrides
from .._model.detector import PolynomialEfficiency
from .._model.histograms import Grid, Table
from .._model.shapes import Linear, Quadratic, ZPole, parabola
from .base_pdf import AngularPDF, definition_of
from .expansion.pdf import Expansion
from .native import NativePDF, arguments_of
from .pdfs import ChargeAsymmetry, ForwardBackward, Template

VERSION = 2
_KEPT = ("class_validators", "model_config", "default", "required", "alias", "field_info")


def _stored(value: Scalar | None) -> object:
    describe = getattr(value, "get_repr", None)
    return describe().from_orm(value) if describe else value


def _not_storable(what: str, pdf: NativePDF, remedy: str) -> NotImplementedError:
    # Inside a SumPDF, pydantic would swallow a ValueError or TypeError.
    return NotImplementedError(
        f"the {what} of {pdf.name} is a Python function, which JSON cannot hold; save the "
        f"model with zfit.dill, or use {remedy}"
    )


class _NativeRepr(BasePDFRepr):
    """The stored fields that all our PDFs have."""

    _implementation: Any = None
    format_version: int = VERSION
    spaces: list[SpaceRepr]
    #: Absent if they are the same as ``spaces``, and empty for ``norm=False``.
    norm_spaces: list[SpaceRepr] | None = None
    label: str | None = None
    #: Since version 2. It is no word, which HS3 would take for a parameter of that name.
    keep_negative: bool = False

    @classmethod
    def _describe(cls, pdf: NativePDF, **fields: object) -> BasePDFRepr:
        def spaces(space: zfit.Space) -> list[SpaceRepr]:
            if not space.has_limits:
                return []
            return [SpaceRepr.from_orm(space.with_obs(name)) for name in pdf.obs]

        return cls.construct(
            name=pdf.name,
            label=pdf.label,
            keep_negative=arguments_of(pdf).get("negative") == "keep",
            extended=_stored(pdf.get_yield()),
            spaces=spaces(pdf.space),
            norm_spaces=None if pdf.norm == pdf.space else spaces(pdf.norm),
            **fields,
        )

    @classmethod
    def orm_mode(cls, values: object) -> bool:
        """`from_orm` runs no validators, so any that run are reading stored fields."""
        return False

    def _to_orm(self, init: dict[str, Any]) -> zfit.pdf.BasePDF:
        if init["format_version"] > VERSION:
            raise ValueError(
                f"this PDF was stored in format version {init['format_version']}, newer than the "
                f"{VERSION} that this zfit_afb reads; upgrade zfit_afb"
            )
        init = convert_to_orm(init)
        options = {name: init.get(name) for name in ("extended", "name", "label")}
        options["obs"] = zfit.dimension.combine_spaces(*init["spaces"])
        if init.get("keep_negative"):
            options["negative"] = "keep"
        if "norm_spaces" in init:
            spaces = init["norm_spaces"]
            options["norm"] = zfit.dimension.combine_spaces(*spaces) if spaces else False
        return self._build(init, options)

    def _build(self, init: dict[str, Any], options: dict[str, Any]) -> zfit.pdf.BasePDF:
        """Return the PDF, given its stored fields and zfit's own arguments."""
        raise NotImplementedError


class _AngularRepr(_NativeRepr):
    """A PDF of one asymmetry. A `Template`'s density is kept where others keep the efficiency."""

    asymmetry: Serializer.types.ParamInputTypeDiscriminated
    #: Present for the Z shape and absent for the linear one.
    a0: Serializer.types.ParamInputTypeDiscriminated | None = None
    coefficients: list[Serializer.types.ParamInputTypeDiscriminated] | None = None
    charge_coefficients: list[Serializer.types.ParamInputTypeDiscriminated] | None = None
    map_edges: list[float] | None = None
    map_values: list[list[float]] | None = None

    @classmethod
    def from_orm(cls, pdf: AngularPDF) -> BasePDFRepr:
        """Describe a PDF."""
        shape, factor, factor_name, inputs = definition_of(pdf)
        built_in = parabola(shape, 0.0) and not overrides(shape, Quadratic, "max_asymmetry")
        if not (built_in and isinstance(factor, Table | PolynomialEfficiency | None)):
            what = factor_name if built_in else "shape"
            raise _not_storable(what, pdf, "a built-in shape with a histogram or a polynomial")
        table = factor if isinstance(factor, Table) else None
        return cls._describe(
            pdf,
            asymmetry=_stored(inputs.asymmetry),
            a0=_stored(inputs.a0),
            coefficients=list(map(_stored, inputs.blind)) or None,
            charge_coefficients=list(map(_stored, inputs.charged)) or None,
            map_edges=None if table is None else table.edges.tolist(),
            map_values=None if table is None else table.values.tolist(),
        )

    def _build(self, init: dict[str, Any], options: dict[str, Any]) -> zfit.pdf.BasePDF:
        factor: AngularFunction | None = None
        if "coefficients" in init:
            charged = init.get("charge_coefficients", ())
            factor = PolynomialEfficiency(init["coefficients"], charge_coefficients=charged)
        elif "map_edges" in init:
            factor = Table(init["map_edges"], init["map_values"])
        if self._implementation is Template:
            return Template(density=factor, **options)
        shape = ZPole(init["a0"]) if "a0" in init else Linear()
        return self._implementation(init["asymmetry"], shape=shape, efficiency=factor, **options)


class _ForwardBackwardRepr(_AngularRepr):
    _implementation = ForwardBackward
    hs3_type: Literal["ForwardBackward"] = pydantic.Field("ForwardBackward", alias="type")


class _ChargeAsymmetryRepr(_AngularRepr):
    _implementation = ChargeAsymmetry
    hs3_type: Literal["ChargeAsymmetry"] = pydantic.Field("ChargeAsymmetry", alias="type")


class _TemplateRepr(_AngularRepr):
    _implementation = Template
    hs3_type: Literal["AngularTemplate"] = pydantic.Field("AngularTemplate", alias="type")


class _ExpansionRepr(_NativeRepr):
    _implementation = Expansion
    hs3_type: Literal["AngularExpansion"] = pydantic.Field("AngularExpansion", alias="type")
    basis: str
    #: The names are keys, since HS3 takes any value that is a parameter's name for that parameter.
    coefficients: dict[str, Serializer.types.ParamInputTypeDiscriminated]
    #: For each angle, in the basis's order.
    map_edges: list[list[float]] | None = None
    #: Flat, with the last angle running fastest.
    map_values: list[float] | None = None

    @classmethod
    def from_orm(cls, pdf: Expansion) -> BasePDFRepr:
        """Describe a PDF."""
        arguments = arguments_of(pdf)
        kind = type(arguments["basis"])
        grid = arguments["efficiency"]
        built_in = kind in BUILT_IN.values()
        if not (built_in and isinstance(grid, Grid | None)):
            what = "efficiency" if built_in else "basis"
            raise _not_storable(what, pdf, "a built-in basis with a histogram")
        return cls._describe(
            pdf,
            basis=kind.__name__,
            coefficients={name: _stored(a) for name, a in arguments["coefficients"].items()},
            map_edges=None if grid is None else [edges.tolist() for edges in grid.edges],
            map_values=None if grid is None else grid.values.ravel().tolist(),
        )

    def _build(self, init: dict[str, Any], options: dict[str, Any]) -> zfit.pdf.BasePDF:
        if init["basis"] not in BUILT_IN:
            raise ValueError(f"this zfit_afb has no basis {init['basis']!r}; upgrade zfit_afb")
        if "map_edges" in init:
            edges = tuple(map(np.array, init["map_edges"]))
            values = np.reshape(init["map_values"], [len(axis) - 1 for axis in edges])
            options["efficiency"] = Grid(edges, values)
        return Expansion(BUILT_IN[init["basis"]](), init["coefficients"], **options)


def _renew_lists_of_pdfs() -> None:
    """Let sums, products and losses hold our PDFs, though zfit fixed their types at first use."""
    for representation in Serializer.constructor_repr.values():
        annotations: dict[str, str] = {}
        for base in reversed(representation.__mro__):
            annotations |= getattr(base, "__annotations__", {})
        for name, field in representation.__fields__.items():
            if "PDFTypeDiscriminated" in str(annotations.get(name)):
                same = {key: getattr(field, key) for key in _KEPT}
                hint: Any = ForwardRef(annotations[name])
                representation.__fields__[name] = ModelField(name=name, type_=hint, **same)
        representation.update_forward_refs(Union=Union, List=list, Literal=Literal)


if Serializer.is_initialized:
    _renew_lists_of_pdfs()
