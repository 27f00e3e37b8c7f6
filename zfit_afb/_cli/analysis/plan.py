"""From the tables of an analysis file to the arguments of one estimate."""

from __future__ import annotations

import glob
import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..._estimators.any import AnyEstimator
from ..._estimators.closed_form import ERRORS
from ..._files import simulations
from ..._files.request import Request
from ..._files.samples.sample import Sample, warn_of_scaled_data
from ..._files.selection import Selection
from ..._input.simulation import Simulation
from ..._input.varied.variation import Variation
from ..._model.common import check_choice
from .. import setup
from ..arguments import ASYMMETRY_METHODS, BASES, DEFAULTS, SHAPES, basis_named
from .keys import SCALING, SELECTION, TRUTH, Table, nearest


class Plan(NamedTuple):
    """One estimate."""

    request: Request
    estimator: AnyEstimator


@contextmanager
def within(place: str) -> Iterator[None]:
    """Have errors name a table."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ValueError(f"in [{place}]: {error}") from None


def _picked(table: Table, keys: Any) -> Table:
    return {key: value for key, value in table.items() if key in keys}


def _stated(table: Table) -> Table:
    """Leave out an empty text or list, which takes back what an earlier table has said."""
    return {key: value for key, value in table.items() if value not in ("", [])}


@dataclass(frozen=True)
class Planner:
    """The tables of one dataset, or of one alternative to it."""

    tables: Table
    #: That of the file, where its paths start.
    folder: Path
    #: Has the options for running; its paths, selection and axes do not count.
    running: Request
    #: An alternative needs only its values.
    with_errors: bool = True

    def plan(self) -> Plan:
        """Check all that can be checked without the files."""
        self._check_targets()
        data = self.tables.get("data", {})
        bins = self.tables.get("bins", {})
        with within("data"):
            selection = self._selection({"data", "all"}, data)
            paths = self._paths(data)
        subtract = {}
        for name, table in self.tables.get("backgrounds", {}).items():
            with within(f"backgrounds.{name}"):
                subtract[name] = self._sample(name, "backgrounds", table)
            if table.get("data"):
                warn_of_scaled_data(name, subtract[name])
        # A histogram has its own bins.
        axes = list(bins.values()) if bins and selection and selection.columns else None
        request = self.running._replace(
            paths=paths, selection=selection, axes=axes, subtract=subtract
        )
        simulation = self._simulation()
        with within("estimator"):
            return Plan(request, self._estimator(simulation))

    def _check_targets(self) -> None:
        """Refuse a variation that would reach no sample."""
        simulation = self.tables.get("simulation", {})
        backgrounds = self.tables.get("backgrounds", {})
        names = [*simulation.get("samples", {}), *backgrounds]
        simulated = {
            "simulation": bool(simulation),
            "backgrounds": any(not each.get("data") for each in backgrounds.values()),
        }
        groups = ["data", "all", *["mc"] * any(simulated.values())]
        groups += [key for key, present in simulated.items() if present]
        if self.tables.get("mc") and "mc" not in groups:
            raise ValueError("[mc] is for simulated samples, but there are none")
        for name, table in self.tables.get("variations", {}).items():
            with within(f"variations.{name}"):
                if "on" not in table and "mc" not in groups:
                    raise ValueError('there is no simulated sample to vary; say on = "data"')
                for target in _targets(table):
                    if target not in groups + names:
                        raise ValueError(
                            f"on names no sample {target!r}; {nearest(target, groups + names)}"
                        )

    def _paths(self, table: Table) -> list[str]:
        given = table.get("paths")
        if not given:
            raise ValueError("paths is missing")
        return list(map(self._path, _listed(given)))

    def _path(self, path: str) -> str:
        if "://" in path:
            return path
        folder = glob.escape(str(self.folder)) if re.search(r"[*?[]", path) else self.folder
        return str(Path(folder, Path(path).expanduser()))

    def _selection(self, reached_as: set[str], *tables: Table) -> Selection | None:
        """Return a sample's. Each table overrides those before it."""
        given = {"by": list(self.tables.get("bins", {}))} | self.tables.get("selection", {})
        for table in tables:
            given |= _picked(table, SELECTION)
        variations = {}
        for name, table in self.tables.get("variations", {}).items():
            if self.with_errors and reached_as & set(_targets(table)):
                with within(f"variations.{name}"):
                    variations[name] = Variation(
                        table.get("changes", {}), **_picked(table, ["rule", "scale"])
                    )
        given = _stated(given)
        return Selection(**given, variations=variations) if given or variations else None

    def _sample(self, name: str, group: str, *tables: Table) -> Sample:
        if tables[-1].get("data"):
            selection = self._selection({name, "data", "all"}, *tables)
        else:
            mc = self.tables.get("mc", {})
            selection = self._selection({name, group, "mc", "all"}, mc, *tables)
        scaling = _picked(tables[-1], SCALING) | ({} if self.with_errors else {"error": 0})
        return Sample(self._paths(tables[-1]), selection, **scaling)

    def _simulation(self) -> Simulation | None:
        table = self.tables.get("simulation")
        if table is None:
            return None
        samples = {}
        for name, own in table.get("samples", {}).items():
            with within(f"simulation.samples.{name}"):
                samples[name] = self._sample(name, "simulation", table, own)
        with within("simulation"):
            if samples and "paths" in table:
                raise ValueError("give paths or samples, but not both")
            first = next(iter(samples.values()), None) or self._sample("mc", "simulation", table)
            if first.selection is None or not first.selection.columns:
                raise ValueError("it needs a selection, such as cos_theta or leptons")
            return simulations.simulation(
                samples or first.paths,
                first.selection,
                **_stated(_picked(table, TRUTH)),
                client=self.running.client,
            )

    def _estimator(self, simulation: Simulation | None) -> AnyEstimator:
        """Go through the options of the two commands that make one estimate."""
        given = self.tables.get("estimator", {})
        acceptance = given.get("acceptance")
        if "basis" in given:
            odd = given.keys() & DEFAULTS
            basis = basis_named(given["basis"])
            check_choice("basis", basis, BASES)
            cuts = acceptance if isinstance(acceptance, dict) else {"": acceptance}
            limits = [(name, _listed(each)) for name, each in cuts.items() if each is not None]
            options = {"command": "coefficients", "method": "optimal", "fixed": None} | given
            options |= {"basis": basis, "acceptance": limits}
        else:
            odd = given.keys() & {"fixed"}
            options = {"command": "estimate", "method": "linear", **DEFAULTS} | given
            options["acceptance"] = _listed(1.0 if acceptance is None else acceptance)
            check_choice("method", options["method"], ASYMMETRY_METHODS)
            check_choice("shape", options["shape"], SHAPES)
            check_choice("errors", options["errors"], ERRORS)
            if options["shape"] != "z" and options["a0"] is not None:
                raise ValueError('a0 belongs to the shape "z"')
        if odd:
            raise ValueError(
                f"{min(odd)} is for {'one asymmetry' if 'basis' in given else 'a basis'}"
            )
        try:
            return setup.estimator(Namespace(**options), simulation)
        except ValueError as error:
            message = re.sub(r"--([\w-]+)", lambda flag: flag[1].replace("-", "_"), str(error))
            raise ValueError(message) from None


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _targets(variation: Table) -> list[str]:
    targets = _listed(variation.get("on", "mc"))
    if not targets:
        raise ValueError("on names no sample")
    return targets
