"""A simulation whose events stay in their files."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._expressions.expressions import Expression
from .._expressions.values import ColumnError
from .._input.binning import Axes, by_names
from .._input.columns import Columns
from .._input.inputs import Input
from .._input.simulation import (
    REJECTS_NOTHING,
    Generated,
    Inventory,
    Simulation,
    Skim,
    numbered,
    refuse_unstated_change,
)
from .._input.totals import NOTHING, Counts
from .._input.varied.variation import WEIGHTS
from .._model.bases import Basis, DrellYan
from .._model.common import AsymmetryWarning, warn
from .._readers.paths import Paths, locations
from .._readers.sources import rows_and_generated
from .._readers.tables import Chunk, Wanted
from .._routes.simulated_asymmetry import NO_OWN_A0
from .events import Files
from .leptons import FLAVOURS, PAIR, PICKS
from .old_pickles import selection_in_old_pickle
from .rows import Selected, select, select_block, weigh
from .selection import Formulas, Selection, as_tuple, binned_in_mass, is_paired
from .truth import TrueLeptons, has_cuts_of_its_own
from .varied.alternatives import Alternatives, Change
from .varied.blocks import Evaluation, Factor

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class _Rows:
    """How each row of a file becomes a simulated event."""

    measured: Formulas
    true: Formulas | TrueLeptons

    def _of_measured(self) -> dict[str, str]:
        """Return some of the simulation's columns, each with the formulas' name for it."""
        own = _numbered("measured", self.measured.angles) | _numbered("by", self.measured.by)
        extras = ("dilution", "scale_factors")
        return own | {extra: extra for extra in extras if extra in self.measured.outputs}

    def _of_true(self) -> dict[str, str]:
        """Return the others."""
        outputs = [name for name in self.true.outputs if name not in self.true.angles]
        own = _numbered("true", self.true.angles)
        own |= _numbered("true_by", [name for name in outputs if name != "weights"])
        return own | {"weights": "weights"} if "weights" in outputs else own

    @property
    def names(self) -> tuple[str, ...]:
        return (*self._of_true(), *self._of_measured(), "selected")

    @property
    def wanted(self) -> Wanted:
        both = self.measured.wanted | self.true.wanted
        return both._replace(optional=both.optional | set(self._picks_in_truth))

    @cached_property
    def _picks_in_truth(self) -> list[str]:
        return [
            name for name in PICKS if self.measured.collection and name in self.true.wanted.names
        ]

    def events(self, chunk: Chunk) -> tuple[Columns, np.ndarray | None, Counts]:
        """Rows that are not signal count as ``no_entry``, and if selected also as ``dropped``."""
        self._refuse_picks(chunk)
        measured = select(self.measured, chunk, required=WEIGHTS)
        signal = None
        if isinstance(self.true, TrueLeptons):
            true, signal, *_ = self.true.of(chunk)
        else:
            true = select(self.true, chunk, required=self.true.outputs).values
        events = self._events(chunk, measured, true)
        if signal is None or signal.all():
            return events, None, NOTHING
        rows = np.flatnonzero(signal)
        selected = int(np.count_nonzero(measured.keep & ~signal))
        return events.take(rows), rows, Counts(no_entry=chunk.size - len(rows), dropped=selected)

    def _refuse_picks(self, chunk: Chunk) -> None:
        if absent := [name for name in self._picks_in_truth if name not in chunk.columns]:
            raise ColumnError(
                f"{absent[0]} exists for selected events only, so it cannot stand in the "
                "simulation's weights or true values; a lepton's weight belongs in scale_factors"
            )

    def _events(self, chunk: Chunk, measured: Selected, true: Columns) -> Columns:
        events = Columns({name: true[column] for name, column in self._of_true().items()})
        events |= {name: measured.values[column] for name, column in self._of_measured().items()}
        if (charge := measured.values.get("charge")) is not None:
            events["measured"] = events["measured"] * np.where(abs(charge) == 1, charge, np.nan)
        events["selected"] = measured.keep
        weigh(events, chunk)
        return events

    @property
    def variations(self) -> Sequence[Alternatives]:
        return self.measured.variations

    def varied(self) -> _Rows:
        return replace(self, measured=self.measured.varied())

    def evaluate(self, block: Chunk, change: Change | None) -> Evaluation:
        """A change reaches the truth only through a column that nothing measured depends on."""
        of_measured = self.measured.placing(block.columns)
        of_true = self.true.placing(block.columns)
        measured = select_block(self.measured, block, WEIGHTS, change)
        in_truth = None
        of_true_pair: Collection[str] = ()
        if change:
            shared = block.reaching(change.columns, of_measured)
            in_truth = change.only(set(block.reaching(change.columns, of_true)) - set(shared))
        if isinstance(self.true, TrueLeptons):
            true = self.true.of(block, in_truth)
            signal = true.keep
            of_true_pair = PAIR
        else:
            true = select_block(self.true, block, self.true.outputs, in_truth)
            signal = None
        factors = {}
        if weights := self.true.outputs.get("weights"):
            factors["weights"] = [
                Factor(weights, {**true.columns, **block.columns}, signal, of_true_pair)
            ]
        if scale := self.measured.outputs.get("scale_factors"):
            factors["scale_factors"] = [Factor(scale, measured.columns, measured.keep)]
        if change and weights:
            true.values["weights"] = factors["weights"][0].values(block, change)
        events = Columns.of(self._events(block, measured, true.values))
        return Evaluation(
            events, factors, of_measured | of_true, None if signal is None else ~signal
        )

    def describe(self, name: str) -> str:
        own = name.split()[-1]
        formulas = self.measured if own in self._of_measured() else self.true
        column = (self._of_measured() | self._of_true()).get(own, own)
        if isinstance(formulas, TrueLeptons):
            return f"{name} ({formulas.describe(column)})"
        return f"{name} ({formulas.outputs[column].text})" if column in formulas.outputs else name


def _numbered(name: str, columns: Sequence[str]) -> dict[str, str]:
    return numbered(name, columns) if columns else {}


class _InFiles(Simulation):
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
            variations=self._inventory.variations,
            paths=self._paths,
            reader=self._rows,
            skip_bad_files=False,
            **self._how,
        )

    def _for_angles(self, count: int) -> Simulation:
        measured = self._rows.measured
        true = self._rows.true
        if not (count == 1 and isinstance(true, TrueLeptons) and "phi" in measured.angles):
            return self
        selection = binned_in_mass(self._arguments["selection"])
        rows = _Rows(Formulas(selection), replace(true, angles=true.angles[:1]))
        inventory = self._inventory._replace(columns=rows.names)
        return _InFiles(self._paths, rows, inventory, self._arguments, **self._how)

    def _skim(self) -> Skim | None:
        found = [each for path in self._paths if (each := rows_and_generated(path))]
        skim = Skim(sum(rows for rows, _ in found), sum(generated for _, generated in found))
        return skim if skim.rows < skim.generated else None

    def __reduce__(self) -> tuple[Any, ...]:
        # This keeps the names of private classes out of the pickle.
        return partial(simulation, **self._arguments, **self._how), (self._paths,)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Make it anew from the parsed expressions that version 0.2.0 pickled."""
        true = state["_rows"].true
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AsymmetryWarning)  # They came when it was made.
            made = simulation(
                state["_paths"],
                selection_in_old_pickle(state["_rows"].measured),
                true=[true.outputs[name].text for name in true.angles],
                true_by=[true.outputs[name].text for name in true.by],
                generated=state["_contents"].generated,
                **state["_how"],
            )
        vars(self).update(vars(made))


def simulation(
    paths: Paths,
    selection: Selection,
    *,
    true: str | Sequence[str] = (),
    true_by: str | Sequence[str] = (),
    generated: Generated = None,
    true_leptons: str | None = None,
    true_lepton_where: str | None = None,
    true_direction: str | None = None,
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
    true_leptons
        In place of ``true`` and ``true_by``: a collection such as ``"LHEPart"``, with lists of
        momenta and of ``pdgId``. Its two leptons give the true angles, and the true
        ``pair_mass``, ``pair_pt`` and ``pair_rapidity`` for ``selection.by``. A row without a
        lepton and its antiparticle is not signal, and is left out.
    true_lepton_where
        Which of its leptons can be those two. By default, all that have the flavour of
        ``selection.leptons``; or of any flavour, if that is not ``Electron``, ``Muon`` or ``Tau``.
    true_direction
        An expression with the sign of the true quark's pz. Without it, or where it is 0, the
        direction is that of the true pair in pp collisions, and else that of the beam.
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
    given: dict[str, Any] = {
        "selection": selection,
        "true": true,
        "true_by": true_by,
        "generated": generated,
        "true_leptons": true_leptons,
        "true_lepton_where": true_lepton_where,
        "true_direction": true_direction,
        "smooth": smooth,
    }
    if bool(true) == (true_leptons is not None):
        raise ValueError("a simulation needs either true, the generated angle, or true_leptons")
    if true_leptons is None and (true_lepton_where or true_direction):
        raise ValueError("true_lepton_where and true_direction go with true_leptons")
    if selection.a0 is not None:
        raise ValueError(NO_OWN_A0)
    selection = binned_in_mass(selection) if true_by or true_leptons else selection
    true_by = as_tuple(true_by) or as_tuple(selection.by)
    stated = {}
    if true_leptons is None:
        rows = _with_true_columns(selection, as_tuple(true, split=True), true_by)
    else:
        rows = _with_true_leptons(
            selection, true_leptons, true_lepton_where, true_direction, true_by
        )
        if selection.beams == "pp" or true_direction is not None:
            stated["direction"] = "pair" if true_direction is None else "quark"
    must_reject = generated is None and not (is_paired(selection) or selection.where)
    # Whether rows lack an entry of a list shows only once they are read.
    if must_reject and not any("[" in each.text for each in rows.measured.outputs.values()):
        raise ValueError(REJECTS_NOTHING)
    _warn_of_mass_window(rows.measured, selection)
    variations = rows.measured.outlines(elsewhere=rows.true.may_use)
    if generated is not None and selection.weights is not None:
        for each in rows.variations:
            in_weights = each.formulas.keys() & rows.true.outputs["weights"].names
            if in_weights and each.outline.generated is None:
                refuse_unstated_change(each.name)
    inventory = Inventory(rows.names, generated, must_reject, smooth, stated, variations).checked()
    return _InFiles(locations(paths), rows, inventory, given, client=client, progress=progress)


def _with_true_columns(selection: Selection, true: Sequence[str], true_by: Sequence[str]) -> _Rows:
    # Generated events need a weight also where they have no leptons.
    own = Selection(
        angles=true, by=true_by, weights=selection.weights, columns=as_tuple(selection.columns)
    )
    truth = Formulas(own)
    if is_paired(selection) and set(PAIR) & set(truth.needed):
        raise ValueError(
            f"{', '.join(PAIR)} exist for selected events only, so they cannot stand in the "
            "simulation's weights or true values; give true_leptons, or true_by, the generated "
            "variable"
        )
    basis: Basis | None = DrellYan() if is_paired(selection) and len(true) == 2 else None
    return _Rows(Formulas(selection, basis), truth)


def _with_true_leptons(
    selection: Selection,
    collection: str,
    where: str | None,
    direction: str | None,
    true_by: Sequence[str],
) -> _Rows:
    if not isinstance(collection, str):
        raise TypeError(f"true_leptons must name a collection, as 'LHEPart', not {collection!r}")
    if direction is not None and selection.beams == "ee":
        raise ValueError("true_direction is that of a quark, which beams='ee' do not have")
    if has_cuts_of_its_own(collection):
        warn(
            f"{collection} holds only the leptons that pass cuts, which sculpt the true angles; "
            "take LHEPart or GenPart, or state what was `generated`"
        )
    texts = dict(zip(by_names(len(true_by)), true_by, strict=True))
    if selection.weights is not None:
        texts["weights"] = selection.weights
    own_flavour = FLAVOURS.get(selection.leptons or "") if where is None else None
    # Leptons give φ too. `_InFiles` drops it for an estimate that takes one angle.
    with_phi = is_paired(selection) and selection.beams != "ee" and selection.dilution is None
    measured = Formulas(selection, DrellYan() if with_phi else None)
    if len(measured.angles) > (1 if selection.beams == "ee" else 2):
        raise ValueError("true_leptons give cos θ, and in hadron collisions φ; for more, give true")
    leptons = TrueLeptons(
        collection,
        None if where is None else Expression(where, condition=True),
        (own_flavour,) if own_flavour else tuple(FLAVOURS.values()),
        None if direction is None else Expression(direction),
        selection.beams,
        selection.lepton_mass,
        tuple(measured.angles),
        {name: Expression(text) for name, text in texts.items()},
    )
    return _Rows(measured, leptons)


def _warn_of_mass_window(measured: Formulas, selection: Selection) -> None:
    cut = measured.cut
    if cut and "pair_mass" in cut.names and not any("pair_mass" in by for by in selection.by):
        warn(
            "the simulation takes the cut on pair_mass for an inefficiency, so the result is that "
            "of all generated masses; for that of the window, make it a bin, and give true_by"
        )
