"""Forward-backward and charge asymmetries in closed form, with native zfit PDFs.

zfit and TensorFlow are loaded only when `pdf`, `fit` or `LikelihoodEstimator` is first used.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from . import _legacy, bases, kinematics, shapes
from ._checks.goodness import GoodnessOfFit
from ._estimators.base import Estimator
from ._estimators.closed_form import AngularWeightEstimator, CountingEstimator, MomentsEstimator
from ._estimators.coefficients import CoefficientEstimator
from ._estimators.forecast import events_needed, expected_error
from ._estimators.goodness import goodness_of_fit
from ._estimators.joint import estimate_jointly
from ._input.simulation import Simulation
from ._input.varied.variation import Variation
from ._model.common import AsymmetryWarning, GoodnessOfFitWarning, UnphysicalWarning
from ._model.common import publish as _publish
from ._model.detector import Background, PolynomialEfficiency
from ._model.model import Model
from ._results.binned import BinnedResult
from ._results.budget import derivation as _derivation  # noqa: F401 (it registers itself)
from ._results.coefficients import BinnedCoefficientResult, CoefficientResult
from ._results.combining.combination import Combination, combine
from ._results.joint import JointResult
from ._results.result import Result
from ._studies.generator import Events, generate
from ._summaries.summary import BinnedSummary, CoefficientSummary, Summary, load_summary

if TYPE_CHECKING:
    from . import files, fit, pdf, plot, toys
    from ._zfit.estimator import LikelihoodEstimator

__version__ = "0.3.0"

__all__ = [
    "AngularWeightEstimator",
    "AsymmetryWarning",
    "Background",
    "BinnedCoefficientResult",
    "BinnedResult",
    "BinnedSummary",
    "CoefficientEstimator",
    "CoefficientResult",
    "CoefficientSummary",
    "Combination",
    "CountingEstimator",
    "Estimator",
    "Events",
    "GoodnessOfFit",
    "GoodnessOfFitWarning",
    "JointResult",
    "LikelihoodEstimator",
    "Model",
    "MomentsEstimator",
    "PolynomialEfficiency",
    "Result",
    "Simulation",
    "Summary",
    "UnphysicalWarning",
    "Variation",
    "bases",
    "combine",
    "estimate_jointly",
    "events_needed",
    "expected_error",
    "files",
    "fit",
    "generate",
    "goodness_of_fit",
    "kinematics",
    "load_summary",
    "pdf",
    "plot",
    "shapes",
    "toys",
]

_legacy.install()
_publish(__name__)


def __getattr__(name: str) -> Any:
    if name == "LikelihoodEstimator":
        return importlib.import_module("._zfit.estimator", __name__).LikelihoodEstimator
    if name in ("files", "fit", "pdf", "plot", "toys"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
