"""Making all estimates of an analysis, and printing and writing what they give."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._files import estimates
from ..._files.request import Request
from ..._input.progress import progress_bar
from ..._input.varied.rules import check_variation, checked_rule
from ..._model.common import require, warn
from ..._results import export, render
from ..._results.budget.budgeted import layout_of
from ..._results.coefficients import AnyResult
from ..._results.combining.combination import combine
from .. import pictures, report
from . import keys
from .plan import Plan, Planner, within

#: Datasets whose χ² has a lower p-value draw a warning.
_DISAGREE = 1e-3


class Dataset(NamedTuple):
    """Its nominal estimate, and the rule and the members of each alternative."""

    nominal: Plan
    alternatives: Mapping[str, tuple[str, list[Plan]]]

    @property
    def size(self) -> int:
        """The number of its estimates."""
        return 1 + sum(len(members) for _, members in self.alternatives.values())


def datasets_in(path: Path, running: Request) -> dict[str, Dataset]:
    """Return them by name, which is empty if the file names none."""
    tables = keys.read(path)
    found = {}
    for name, own in (tables.get("datasets") or {"": {}}).items():
        with within(f"datasets.{name}") if name else nullcontext():
            whole = keys.merged(tables, own)
            nominal = Planner(whole, path.parent, running).plan()
            found[name] = Dataset(nominal, dict(_alternatives(whole, path.parent, running)))
    return found


def _alternatives(
    tables: keys.Table, folder: Path, running: Request
) -> Iterator[tuple[str, tuple[str, list[Plan]]]]:
    for name, given in tables.get("alternatives", {}).items():
        members = given if isinstance(given, list) else [given]
        with within(f"alternatives.{name}"):
            stated = {checked_rule(each["rule"]) for each in members if "rule" in each}
            rule, *others = stated or {"shift"}
            if others or not all(each.keys() - {"rule"} for each in members):
                raise ValueError("its members need one rule, and each must change something")
            if name in tables.get("variations", {}):
                raise ValueError("a variation has that name already")
            check_variation(name, rule, len(members))
            quick = running._replace(goodness_of_fit=False)
            plans = [
                Planner(keys.merged(tables, each), folder, quick, with_errors=False).plan()
                for each in members
            ]
        yield name, (rule, plans)


class Measured(NamedTuple):
    """What an analysis gives."""

    #: The only dataset's result, or the combination of all.
    result: AnyResult
    parts: Mapping[str, AnyResult]

    def as_text(self) -> str:
        """Return each dataset's table, their combination, and the budget."""
        if len(self.parts) == 1:
            sections = [report.as_text(self.result)]
        else:
            named = [*self.parts.items(), ("Combined", self.result)]
            sections = [f"{render.plain(name)}\n\n{report.as_text(each)}" for name, each in named]
        return "\n\n".join([*sections, report.budget_as_text(self.result)]).replace(
            "fail --where", "fail `where`"
        )

    def as_json(self, warnings: list[str]) -> str:
        """Return that of the other commands, with the covariance and each dataset's too."""
        more = {"covariance": export.matrix(self.result.covariance(), self.result.values())}
        if len(self.parts) > 1:
            datasets = {name: report.as_dict(each) for name, each in self.parts.items()}
            return report.as_json(self.result, warnings, **more, datasets=datasets)
        return report.as_json(self.result, warnings, **more)


def measure(datasets: Mapping[str, Dataset]) -> Measured:
    """Make every estimate."""
    parts = {}
    with progress_bar(sum(each.size for each in datasets.values()), "estimates", show=True) as bar:

        def estimate(plan: Plan) -> AnyResult:
            result = estimates.estimate(estimator=plan.estimator, **plan.request._asdict())
            bar.update()
            return result

        for name, dataset in datasets.items():
            with within(f"datasets.{name}") if name else nullcontext():
                parts[name] = estimate(dataset.nominal)
                for key, (rule, members) in dataset.alternatives.items():
                    with within(f"alternatives.{key}"):
                        found = list(map(estimate, members))
                        _warn_of_no_change(key, parts[name], found)
                        parts[name] = parts[name].with_variation(key, found, rule)
    first, *others = parts.values()
    if not others:
        return Measured(first, parts)
    combined = combine(parts.values())
    if combined.agreement.p_value < _DISAGREE:
        warn(f"the datasets do not agree: {combined.agreement}")
    return Measured(combined, parts)


def _warn_of_no_change(name: str, nominal: AnyResult, members: list[AnyResult]) -> None:
    if any(np.nanmax(abs(each.values() - nominal.values())) < 1e-12 for each in members):
        warn(
            f"the alternative {name!r} gives just the same result; a sample's own keys win over "
            "those of [mc] and [selection], so change them there"
        )


def write_plots(measured: Measured, datasets: Mapping[str, Dataset], folder: Path) -> None:
    """Draw the result, its budget, and the angles of each dataset."""
    pictures.draw_result(measured.result, str(folder / "result.png"))
    pictures.draw_budget(measured.result, str(folder / "budget.png"))
    for name, dataset in datasets.items():
        path = folder / re.sub(
            r"[^\w.-]", "_", f"distribution_{name}.png" if name else "distribution.png"
        )
        pictures.draw_distribution(*dataset.nominal, measured.parts[name], str(path))


def write_record(measured: Measured, folder: Path) -> None:
    """Write the tables for HEPData, and the archive to upload."""
    submission = require("hepdata_lib", "hepdata").Submission()
    has_names = layout_of(measured.result).has_names
    for table in measured.result.to_hepdata("Coefficients" if has_names else "Asymmetry"):
        submission.add_table(table)
    folder = folder.absolute()
    home = Path.cwd()
    # hepdata_lib packs whatever lies beside the tables, and puts the archive where it runs.
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        try:
            submission.create_files("tables")
            for path in (Path("submission.tar.gz"), *Path("tables").iterdir()):
                shutil.copy(path, folder)
        finally:
            os.chdir(home)
