"""The private names that pickles and dill files of earlier versions hold.

This module stands in for every module of those versions that is gone.
"""

from __future__ import annotations

import importlib
import sys
from types import SimpleNamespace

from ._input import simulation
from ._methods import METHODS
from ._model import density
from ._model.density import Density
from ._model.model import Model, density_of
from ._summaries import storage
from ._summaries.summary import as_summary
from ._systems import integrals

_GONE = """_app _app.expressions _app.selection _app.streaming _app.toys _model.response _estimate
_estimate.binned_result _estimate.binning _estimate.combination _estimate.estimators
_estimate.finish _estimate.generator _estimate.goodness _estimate.joint _estimate.likelihood
_estimate.ratio _estimate.result _estimate.summary _estimate.tally
_estimators.measurement _estimators.passes _input.angles _summaries.design _summaries.fitted
_summaries.sums"""
#: Where the classes are that still exist.
_HOMES = ("", "._model.density", ".files", ".toys")


class _Fields(tuple[object, ...]):
    """A named tuple that is now read as a plain one."""

    def __new__(cls, *fields: object) -> _Fields:
        return super().__new__(cls, fields)


class _Unused:
    """What a used `CoefficientEstimator` of version 0.2.0 had worked out, and now does again."""

    @staticmethod
    def of() -> None:
        """It held this method of a class too."""


Axis = Context = Recipe = Terms = Unknowns = _Fields
Expression = Likelihood = Measurement = SimpleNamespace
Design = Pass = Settings = accept_angles = _take = _fill = _Unused
#: Names that are gone from modules that are not, with what stands for each.
_RENAMED = [
    (density, "Grid", density.CosineNodes),
    (integrals, "TestSums", _Unused),
    (simulation, "Contents", simulation.Inventory),
]


class ScoreTest(SimpleNamespace):
    def evidence(self, method: str) -> tuple[str, tuple[object, ...]]:
        return method, (*vars(METHODS[method].from_array(self.moments)).values(), self.symmetric)


class LikelihoodTest(SimpleNamespace):
    def evidence(self, method: str) -> tuple[str, tuple[object, ...]]:
        events = list(map(tuple, self.likelihood.events))
        return "exact", (self.likelihood.logs, events, self.symmetric, self.best)


class Response(Density):
    """A PDF with an efficiency threshold holds two of its methods."""

    def __setstate__(self, state: dict[str, Model]) -> None:
        vars(self).update(vars(density_of(state["model"], signed=bool(state["signed"]))))


def from_bytes(data: bytes) -> object:
    return as_summary(storage.decode(data, "the pickle"))


def __getattr__(name: str) -> object:
    for home in () if name.startswith("_") else _HOMES:
        if found := getattr(importlib.import_module(f"zfit_afb{home}"), name, None):
            return found
    raise AttributeError(name)


def install() -> None:
    """Make the old modules and names importable."""
    sys.modules.update({f"zfit_afb.{path}": sys.modules[__name__] for path in _GONE.split()})
    for module, name, stand_in in _RENAMED:
        setattr(module, name, stand_in)
