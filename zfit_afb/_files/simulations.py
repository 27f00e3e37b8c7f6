"""A simulation whose events stay in their files."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.binning import Axes
from .._input.columns import Columns
from .._input.inputs import Input
from .._input.simulation import REJECTS_NOTHING, Generated, Inventory, Simulation, numbered
from .._input.totals import NOTHING, Counts
from .._model.bases import Basis, DrellYan
from .._model.common import warn
from .._readers.paths import Paths, locations
from .._readers.tables import Chunk, Wanted
from .._routes.simulated_asymmetry import NO_OWN_A0
from .events import Files
from .leptons import PAIR
from .rows import select
from .selection import Formulas, Selection, as_tuple, binned_in_mass

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class _Rows:
    """How each row of a file becomes a simulated event."""

    measured: Formulas
    true: Formulas

    def _origins(self) -> dict[str, tuple[Formulas, str]]:
        """Return the simulation's columns, each with the formulas' name for it."""
        origins: dict[str, tuple[Formulas, str]] = {}
        for formulas, angle, by, extras in (
            (self.true, "true", "true_by", ["weights"]),
            (self.measured, "measured", "by", ["dilution", "scale_factors"]),
        ):
            own = _numbered(angle, formulas.angles) | _numbered(by, formulas.by)
            own |= {extra: extra for extra in extras if extra in formulas.outputs}
            origins |= {name: (formulas, column) for name, column in own.items()}
        return origins

    @property
    def names(self) -> tuple[str, ...]:
        return (*self._origins(), "selected")

    @property
    def wanted(self) -> Wanted:
        one = self.measured.wanted
        other = self.true.wanted
        names = list(dict.fromkeys([*one.names, *other.names]))
        return Wanted(names, one.texts | other.texts, one.header)

    @property
    def needed(self) -> Sequence[str]:
        return self.measured.needed + self.true.needed

    def events(self, chunk: Chunk) -> tuple[Columns, None, Counts]:
        measured = select(self.measured, chunk, required=["weights", "scale_factors"])
        true = select(self.true, chunk, required=self.true.outputs)
        events = Columns()
        for name, (formulas, column) in self._origins().items():
            events[name] = (measured if formulas is self.measured else true).values[column]
        if (charge := measured.values.get("charge")) is not None:
            events["measured"] = events["measured"] * np.where(abs(charge) == 1, charge, np.nan)
        events["selected"] = measured.keep
        return events, None, NOTHING

    def describe(self, name: str) -> str:
        formulas, column = self._origins()[name.split()[-1]]
        return f"{name} ({formulas.outputs[column].text})" if column in formulas.outputs else name


def _numbered(name: str, columns: Sequence[str]) -> dict[str, str]:
    return numbered(name, columns) if columns else {}


class _InFiles(Simulation):
    #: The other arguments of `simulation`, unless it was pickled by version 0.2.0.
    _arguments: dict[str, Any] | None = None

    def __init__(
        self, paths: list[str], rows: _Rows, inventory: Inventory, given: dict[str, Any], **how: Any
    ) -> None:
        self._paths = paths
        self._rows = rows
        self._arguments = given
        self._how = how
        self._inventory = inventory

    def _input(self, axes: Axes) -> Input:
        return Files(
            names=self._rows.names,
            axes=axes,
            paths=self._paths,
            reader=self._rows,
            skip_bad_files=False,
            **self._how,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        if self._arguments is None:
            return object.__new__, (_InFiles,), vars(self)
        # This keeps the names of private classes out of the pickle.
        return partial(simulation, **self._arguments, **self._how), (self._paths,)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_contents" in state:  # from version 0.2.0
            state["_inventory"] = state.pop("_contents")
        vars(self).update(state)


def simulation(
    paths: Paths,
    selection: Selection,
    *,
    true: str | Sequence[str],
    true_by: str | Sequence[str] = (),
    generated: Generated = None,
    smooth: bool = False,
    client: Client | None = None,
    progress: bool = True,
) -> Simulation:
    """Return a `Simulation` that streams its events from files, whenever an estimate needs them.

    Parameters
    ----------
    paths, client, progress
        As in `estimate`. A bad file always raises.
    selection
        The measured angles, ``by``, ``dilution``, ``weights`` and ``scale_factors``. Rows that
        fail it are generated events that were not selected.
    true
        The expression for the generated C·cos θ, or one for each angle of a basis.
    true_by
        For a scan, the generated value of each variable in ``selection.by``. By default they are
        the measured ones, so that no events migrate.
    generated, smooth
        As in `Simulation`. Without ``generated``, the files must hold every generated event.

    Returns
    -------
    Simulation

    Raises
    ------
    ValueError
        If the selection rejects nothing and ``generated`` is not given, since the files then seem
        to hold selected events alone.

    Examples
    --------
    >>> true = afb.generate(0.0, 20_000, rng=1, signed=True).cos_theta
    >>> np.savetxt("simulated.csv", np.transpose([true, -true]), header="truth y")
    >>> selection = afb.files.Selection(cos_theta="y", where="abs(y) < 0.9")
    >>> mirror = afb.files.simulation("simulated.csv", selection, true="truth")
    >>> result = afb.MomentsEstimator(simulation=mirror).estimate([0.5] * 60 + [-0.5] * 40)
    >>> round(result.value, 1)
    -0.2
    """
    selection = binned_in_mass(selection) if true_by else selection
    true = as_tuple(true, split=True)
    true_by = as_tuple(true_by) or as_tuple(selection.by)
    if selection.a0 is not None:
        raise ValueError(NO_OWN_A0)
    paired = bool(selection.lepton1 or selection.leptons)
    must_reject = generated is None and not (paired or selection.where)
    # Whether rows lack an entry of a list shows only once they are read.
    if must_reject and not any("[" in each.text for each in Formulas(selection).outputs.values()):
        raise ValueError(REJECTS_NOTHING)
    # Generated events need a weight also where they have no leptons.
    own = {"weights": selection.weights, "columns": as_tuple(selection.columns)}
    truth = Formulas(Selection(angles=true, by=true_by, **own))  # type: ignore[arg-type]
    if paired and set(PAIR) & set(truth.needed):
        raise ValueError(
            f"{', '.join(PAIR)} exist for selected events only, so they cannot stand in the "
            "simulation's weights or true values; give true_by, the generated variable"
        )
    basis: Basis | None = DrellYan() if paired and len(true) == 2 else None
    rows = _Rows(Formulas(selection, basis), truth)
    cut = rows.measured.cut
    if cut and "pair_mass" in cut.names and not any("pair_mass" in by for by in selection.by):
        warn(
            "the simulation takes the cut on pair_mass for an inefficiency, so the result is that "
            "of all generated masses; for that of the window, make it a bin, and give true_by"
        )
    given: dict[str, Any] = {
        "selection": selection,
        "true": true,
        "true_by": true_by,
        "generated": generated,
    }
    given["smooth"] = smooth
    inventory = Inventory(rows.names, generated, must_reject, smooth).checked()
    return _InFiles(locations(paths), rows, inventory, given, client=client, progress=progress)
