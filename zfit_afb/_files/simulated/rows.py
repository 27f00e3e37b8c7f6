"""How each row of a file becomes a simulated event."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._expressions.expressions import Expression
from ..._expressions.values import ColumnError, as_numbers
from ..._input.binning import by_names
from ..._input.columns import Columns
from ..._input.simulation import (
    numbered,
)
from ..._input.totals import NOTHING, Counts
from ..._input.varied.variation import WEIGHTS
from ..._model.bases import Basis, DrellYan
from ..._model.common import warn
from ..._readers.tables import Chunk, Wanted
from ..formulas import Formulas, as_tuple, is_paired
from ..leptons import FLAVOURS, PAIR, PICKS
from ..rows import Selected, select, select_block, weigh
from ..selection import Selection
from ..varied.alternatives import Alternatives, Change
from ..varied.blocks import Evaluation, Factor
from .direction import QuarkDirection
from .truth import QUARK, TrueLeptons, has_cuts_of_its_own


@dataclass(frozen=True)
class SimulationRows:
    """What is measured in each, and what was generated."""

    measured: Formulas
    true: Formulas | TrueLeptons
    #: Whether events from true leptons also get the columns `PAIR` and `QUARK`, for a survey.
    with_true_pair: bool = False

    @property
    def direction(self) -> QuarkDirection | None:
        """That of the true quark, if forward follows it."""
        return self.true.direction if isinstance(self.true, TrueLeptons) else None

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
            true, signal, _, columns = self.true.of(chunk)
        else:
            true = select(self.true, chunk, required=self.true.outputs).values
        events = self._events(chunk, measured, true)
        if signal is not None and self.with_true_pair:
            events |= {name: as_numbers(name, columns[name]) for name in PAIR}
            events |= {QUARK: true[QUARK]} if QUARK in true else {}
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

    def varied(self) -> SimulationRows:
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


def with_true_columns(
    selection: Selection, true: Sequence[str], true_by: Sequence[str]
) -> SimulationRows:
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
    return SimulationRows(Formulas(selection, basis), truth)


def with_true_leptons(
    selection: Selection,
    collection: str,
    where: str | None,
    direction: QuarkDirection | None,
    true_by: Sequence[str],
) -> SimulationRows:
    if not isinstance(collection, str):
        raise TypeError(f"true_leptons must name a collection, as 'LHEPart', not {collection!r}")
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
        direction,
        selection.beams,
        selection.lepton_mass,
        tuple(measured.angles),
        {name: Expression(text) for name, text in texts.items()},
    )
    return SimulationRows(measured, leptons)
