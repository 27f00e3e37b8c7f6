"""From the command line's options to a selection, a simulation and an estimator."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

from .._estimators.base import Estimator
from .._estimators.closed_form import MomentsEstimator
from .._estimators.coefficients import CoefficientEstimator
from .._files import simulations
from .._files.selection import Selection, binned_in_mass
from .._input.simulation import Simulation
from .._methods import METHODS
from .._model.detector import Background
from .._model.model import Model
from .._model.shapes import Linear, ZPole
from .._studies.by_method import by_method
from .arguments import BASES


def selection(options: Namespace) -> Selection | None:
    """Return none if no option speaks of columns, as for a histogram."""
    names = ["cos_theta", "charge", "angles", "weights", "dilution", "a0", "columns"]
    names += ["lepton1", "lepton2", "leptons", "lepton_mass", "beams", "same_sign"]
    given = {name: getattr(options, name, None) for name in names}
    given |= {name: _all_of(getattr(options, name)) for name in ("where", "lepton_where")}
    given["by"] = options.by or None
    if _model_a0(options) is not None:
        given["a0"] = None
    given = {name: value for name, value in given.items() if value is not None}
    return Selection(**given) if given else None  # type: ignore[arg-type]


def _model_a0(options: Namespace) -> float | None:
    """Return the value of --a0 if it is one number, and so belongs to the model."""
    try:
        return float(options.a0) if options.shape == "z" else None
    except (AttributeError, TypeError, ValueError):
        return None


def _all_of(cuts: list[str]) -> str | None:
    if len(cuts) > 1:
        return " and ".join(f"({cut})" for cut in cuts)
    return cuts[0] if cuts else None


def simulation(options: Namespace, data: Selection | None, client: Any) -> Simulation | None:
    """Return the simulation, which is selected as the data are unless options say otherwise."""
    own = ["true", "true_by", "generated", "smooth", "measured", "measured_by"]
    own += ["true_leptons", "true_lepton_where", "true_partons", "true_direction"]
    own += ["simulation_where", "simulation_weights", "scale_factors"]
    if options.simulation is None:
        if given := [name for name in own if getattr(options, name) is not None]:
            raise ValueError(f"--{given[0].replace('_', '-')} needs --simulation")
        return None
    if (options.true is None) == (options.true_leptons is None):
        raise ValueError("--simulation needs --true, the generated angle, or else --true-leptons")
    if data is None or not data.columns:
        if not options.measured:
            raise ValueError(
                "beside a histogram, --simulation needs --measured, its measured angle"
            )
        data = Selection(angles=options.measured, by=options.by)
    data = binned_in_mass(data) if options.edges else data
    changes: dict[str, Any] = {"weights": options.simulation_weights}
    changes["scale_factors"] = options.scale_factors
    if options.simulation_where:
        changes["where"] = _all_of(options.simulation_where)
    if options.measured:
        changes |= dict.fromkeys(("cos_theta", "charge", "leptons", "lepton_where"))
        changes |= {"angles": options.measured, "lepton1": (), "lepton2": (), "lepton_mass": 0}
    if options.measured_by:
        changes["by"] = options.measured_by
    return simulations.simulation(
        options.simulation,
        replace(data, **changes),
        true=options.true or (),
        true_leptons=options.true_leptons,
        true_lepton_where=_all_of(options.true_lepton_where or []),
        true_partons=options.true_partons,
        true_direction=options.true_direction,
        true_by=options.true_by or (),
        generated=options.generated,
        smooth=bool(options.smooth),
        client=client,
    )


def estimator(options: Namespace, simulated: Simulation | None) -> Estimator | CoefficientEstimator:
    """Return the estimator of either command."""
    if options.command == "coefficients":
        basis = BASES[options.basis]()
        cuts = {name or next(iter(basis.ranges)): _ends(x) for name, x in options.acceptance}
        if len(cuts) < len(options.acceptance):
            raise ValueError("--acceptance is given twice for one angle")
        return CoefficientEstimator(
            basis, method=options.method, fixed=options.fixed, acceptance=cuts, simulation=simulated
        )
    if options.purity is None and options.purity_error:
        raise ValueError("--purity-error needs --purity")
    shape = ZPole(_model_a0(options) or 0.0) if options.shape == "z" else Linear()
    background = None
    if options.purity is not None:
        background = Background(options.purity, purity_error=options.purity_error)
    model = Model(shape, acceptance=_ends(options.acceptance), background=background)
    if simulated is not None:
        if (options.method, options.errors) != ("linear", "sandwich"):
            raise ValueError("--simulation works with --method linear and --errors sandwich")
        return MomentsEstimator(model, simulation=simulated)
    analytic = [name for name, method in METHODS.items() if method.has_analytic_error]
    if options.errors == "analytic" and options.method not in analytic:
        raise ValueError(f"--errors analytic is for the methods {', '.join(analytic)}")
    return by_method(options.method, model, options.errors)


def _ends(limits: list[float]) -> Any:
    return (-limits[0], limits[0]) if len(limits) == 1 else tuple(limits)
