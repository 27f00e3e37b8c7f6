"""A zfit loss taken apart into factors, each compiled as a function of its own few parameters.

A parameter usually moves one factor of one term, such as the signal's peak. Its derivative then
costs one evaluation of that factor, and not of the whole model.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Hashable, Iterable
from functools import partial
from typing import NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
import tensorflow as tf
import zfit
from tensorflow import Tensor
from zfit.core.constraint import BaseConstraint
from zfit.core.loss import BaseLoss

from ..._model.common import Array, overrides
from ..expansion.pdf import Expansion, NumpyDensity
from ..native import current, pdfs_within
from .differences import Around

_UNBINNED = (zfit.loss.UnbinnedNLL, zfit.loss.ExtendedUnbinnedNLL)
_BINNED = (zfit.loss.BinnedNLL, zfit.loss.ExtendedBinnedNLL)
#: A product of sums is multiplied out only up to so many terms.
_MAX_TERMS = 64


class Compiled:
    """A function of some independent parameters, which gives one number or one for each event."""

    def __init__(self, function: Callable[[], Tensor], parameters: Iterable[zfit.Parameter]):
        self.parameters = list(parameters)

        def at(values: Tensor) -> Tensor:
            for number, parameter in enumerate(self.parameters):
                parameter.assign(values[number])
            return tf.reshape(tf.cast(function(), tf.float64), [-1])

        def traced() -> tf.types.experimental.ConcreteFunction:
            values = tf.TensorSpec([len(self.parameters)], tf.float64)
            return tf.function(at, autograph=False).get_concrete_function(values)

        self._run = at
        if zfit.run.get_graph_mode() is False:
            return
        try:
            graph = traced()
        except zfit.z.DoNotCompile:
            return
        # A constraint or a composed parameter may use parameters that it has not declared.
        declared = {id(parameter) for parameter in self.parameters}
        hidden = [v for v in graph.variables if isinstance(v, zfit.Parameter)]
        hidden = [parameter for parameter in hidden if id(parameter) not in declared]
        self.parameters += hidden
        self._run = traced() if hidden else graph

    def __call__(self, values: Array) -> Array:
        """Return the function's values, or NaN where one of zfit's assertions refuses the point."""
        try:
            return np.asarray(self._run(tf.constant(values)))
        except tf.errors.InvalidArgumentError as error:
            # TensorFlow gives the same type to an exception from the user's NumPy code.
            if "Traceback (most recent call last)" in error.message:
                raise
            return np.array([np.nan])


class Identity:
    """Independent parameters as a function of themselves, which needs no graph."""

    def __init__(self, parameters: Iterable[zfit.Parameter]) -> None:
        self.parameters = list(parameters)

    def __call__(self, values: Array) -> Array:
        return values.copy()


def _values_of(given: Collection[zfit.Parameter]) -> Compiled | Identity:
    """Return the values of some parameters, composed ones too."""
    independent = {id(p): p for each in given for p in each.get_params(floating=None)}
    if list(independent) == list(map(id, given)):
        return Identity(given)
    return Compiled(lambda: tf.stack(list(map(current, given))), independent.values())


class Tabulated:
    """The density of an `Expansion`. It needs no graph, but the events of each fit."""

    def __init__(self, pdf: Expansion, norm: zfit.Space) -> None:
        self._pdf = pdf
        self._norm = norm
        self._coefficients = _values_of(pdf.params.values())
        self.parameters = self._coefficients.parameters

    def at_events(self, data: zfit.Data) -> Around:
        """Return the function for these events."""
        density = NumpyDensity(self._pdf, data, self._norm)

        def around(centre: Array) -> Callable[[Array], Array]:
            near = density.around(self._coefficients(centre))
            return lambda values: near(self._coefficients(values))

        return around


Function: TypeAlias = Compiled | Identity | Tabulated
#: A sum of products.
Terms: TypeAlias = list[list[Function]]


class Columns:
    """A sampler's events, by observable. zfit would copy their whole table for every factor."""

    def __init__(self, events: zfit.Data) -> None:
        self._space = events.space
        none = np.empty(0)
        self._columns = [tf.Variable(none, shape=[None], trainable=False) for _ in events.obs]
        self._weights = (
            tf.Variable(none, shape=[None], trainable=False) if events.has_weights else None
        )
        self.load(events)

    def load(self, events: zfit.Data) -> None:
        """Take the events of one fit."""
        for column, values in zip(self._columns, np.asarray(events.value()).T, strict=True):
            column.assign(np.ascontiguousarray(values))
        if self._weights is not None:
            self._weights.assign(events.weights)

    def data(self) -> zfit.Data:
        """Return them for a graph, which then follows `load`."""
        columns = {name: c.value() for name, c in zip(self._space.obs, self._columns, strict=True)}
        weights = None if self._weights is None else self._weights.value()
        return zfit.Data.from_mapping(columns, self._space, weights=weights, guarantee_limits=True)


class Rate(NamedTuple):
    """The expected rate λ at the events of one dataset, or in its bins."""

    terms: Terms
    #: They add up to N, the expected number of events, if the loss is extended and not binned.
    yields: list[Function]
    #: Where the terms read their events, if those come from a sampler.
    columns: Columns | None = None


class Split(NamedTuple):
    """All functions of a loss. It does not hold the loss, which can therefore be freed."""

    rates: list[Rate]
    constraints: list[Function]
    #: Fixed ones too.
    parameters: list[zfit.Parameter]


class _Splitter:
    """Writes a model as a sum of products. A PDF that stands in several terms is compiled once."""

    def __init__(self, data: zfit.Data, fit_range: zfit.Space | None) -> None:
        self._data = data
        self._fit_range = fit_range
        self._made: dict[Hashable, Function] = {}
        self._columns = Columns(self._events()) if isinstance(data, zfit.data.SamplerData) else None

    def _events(self) -> zfit.Data:
        return self._data if self._fit_range is None else self._data.with_obs(self._fit_range)

    def rate(self, model: zfit.pdf.BasePDF, extended: bool) -> Rate:
        """Return the model's density, times its yield if the loss is extended."""
        norm = model.norm if self._fit_range is None else self._fit_range
        if not extended:
            return Rate(self._terms(model, norm), [], self._columns)
        parts = _extended_parts(model, norm)
        yields = [self._number(part.get_yield()) for part in parts]
        pairs = zip(yields, parts, strict=True)
        terms = [[n, *term] for n, part in pairs for term in self._terms(part, norm)]
        return Rate(terms, yields, self._columns)

    def _terms(self, pdf: zfit.pdf.BasePDF, norm: zfit.Space, in_product: bool = False) -> Terms:
        if _is_plain_sum(pdf, norm):
            pairs = zip(pdf.params.values(), pdf.pdfs, strict=True)
            return [
                [self._number(fraction), *term]
                for fraction, part in pairs
                for term in self._terms(part, part.norm)
            ]
        if _is_plain_product(pdf, norm):
            factors = [self._terms(part, norm.with_obs(part.obs), True) for part in pdf.pdfs]
            if math.prod(map(len, factors)) <= _MAX_TERMS:
                return [list(itertools.chain(*each)) for each in itertools.product(*factors)]
        return [[self._density(pdf, norm, in_product)]]

    def _number(self, parameter: zfit.Parameter) -> Function:
        if id(parameter) not in self._made:
            self._made[id(parameter)] = _values_of([parameter])
        return self._made[id(parameter)]

    def _density(self, pdf: zfit.pdf.BasePDF, norm: zfit.Space, in_product: bool) -> Function:
        def density() -> Tensor:
            data = self._columns.data() if self._columns else self._events()
            if in_product:  # zfit's product does not trust its factors to normalise themselves.
                return pdf.pdf(data, norm=False) * (1 / pdf.integrate(norm, norm=False))
            return pdf.pdf(data, norm=norm)

        key = (id(pdf), norm, in_product)
        if key not in self._made:
            if type(pdf) is Expansion and norm.has_limits:
                self._made[key] = Tabulated(pdf, norm)
            else:
                _make_caches(pdf, density)
                self._made[key] = Compiled(density, pdf.get_params(floating=None, is_yield=False))
        return self._made[key]


def _make_caches(pdf: zfit.pdf.BasePDF, evaluate: Callable[[], Tensor]) -> None:
    """A ``CachedPDF`` makes variables at its first call, which it cannot do within our graphs."""
    if any(isinstance(part, zfit.pdf.CachedPDF) for part in pdfs_within(pdf)):
        evaluate()


def _is_just(pdf: zfit.pdf.BasePDF, kind: type) -> bool:
    density = ("pdf", "_pdf", "_unnormalized_pdf", "_normalization", "_integrate")
    return isinstance(pdf, kind) and not overrides(pdf, kind, *density)


def _is_plain_sum(pdf: zfit.pdf.BasePDF, norm: zfit.Space) -> bool:
    """Whether the density is the sum of the terms' own, each times its fraction."""
    return _is_just(pdf, zfit.pdf.SumPDF) and all(part.norm == norm for part in pdf.pdfs)


def _is_plain_product(pdf: zfit.pdf.BasePDF, norm: zfit.Space) -> bool:
    """Whether the density is the product of the factors' own, in one box."""
    if not (_is_just(pdf, zfit.pdf.ProductPDF) and norm.has_limits and len(list(norm)) == 1):
        return False
    return sum(len(part.obs) for part in pdf.pdfs) == len(pdf.obs)


def _extended_parts(pdf: zfit.pdf.BasePDF, norm: zfit.Space) -> list[zfit.pdf.BasePDF]:
    """Return the terms of a sum whose fractions zfit has made of their yields; or else the PDF."""
    if not _is_plain_sum(pdf, norm):
        return [pdf]
    for fraction, part in zip(pdf.params.values(), pdf.pdfs, strict=True):
        made_of = list(map(id, fraction.params.values()))
        if made_of != [id(pdf.get_yield()), id(part.get_yield())]:
            return [pdf]
    return [each for part in pdf.pdfs for each in _extended_parts(part, norm)]


def _binned_rate(model: zfit.pdf.BaseBinnedPDF, data: zfit.data.BinnedData, extended: bool) -> Rate:
    def counts() -> Tensor:
        if extended:
            return model.counts(data)
        return model.rel_counts(data) * tf.reduce_sum(data.values())

    _make_caches(model, counts)
    return Rate([[Compiled(counts, model.get_params(floating=None))]], [])


def has_events(loss: BaseLoss) -> bool:
    """Whether this is one of zfit's likelihoods, or a subclass that leaves its value alone."""
    kinds = (kind for kind in (*_UNBINNED, *_BINNED) if isinstance(loss, kind))
    return any(not overrides(loss, kind, "value", "_value", "_loss_func") for kind in kinds)


def is_binned(loss: BaseLoss) -> bool:
    """Whether this likelihood has bins in place of events."""
    return isinstance(loss, _BINNED)


def _total(constraint: BaseConstraint) -> Tensor:
    return tf.reduce_sum(constraint.value())


def _split(loss: BaseLoss) -> Split:
    rates = [
        _binned_rate(model, data, loss.is_extended)
        if is_binned(loss)
        else _Splitter(data, fit_range).rate(model, loss.is_extended)
        for model, data, fit_range in zip(loss.model, loss.data, loss.fit_range, strict=True)
    ]
    constraints: list[Function] = [
        Compiled(partial(_total, each), each.get_params(floating=None)) for each in loss.constraints
    ]
    functions = [*constraints, *(each for rate in rates for term in rate.terms for each in term)]
    parameters = {id(p): p for function in functions for p in function.parameters}
    return Split(rates, constraints, list(parameters.values()))


def _state(loss: BaseLoss, split: Split) -> list[object]:
    """Return what is compiled into the graphs, and can be changed afterwards."""
    parts = [*loss.model, *loss.data, *loss.constraints]
    return [*map(id, parts), *((float(p.lower), float(p.upper)) for p in split.parameters)]


# The graphs are kept here, since dill could not save a minimizer or a loss that held them.
_SPLITS: WeakKeyDictionary[BaseLoss, tuple[Split, list[object]]] = WeakKeyDictionary()


def split_of(loss: BaseLoss) -> Split:
    """Return the functions of a loss, which are compiled only if it is new or has changed."""
    if loss in _SPLITS:
        split, state = _SPLITS[loss]
        if state == _state(loss, split):
            return split
        forget(loss)
    split = _split(loss)
    _SPLITS[loss] = split, _state(loss, split)
    return split


def forget(loss: BaseLoss) -> None:
    """Drop the graphs of a loss that has changed. zfit's own hold the old limits too."""
    del _SPLITS[loss]
    zfit.run.clear_graph_cache()
