"""A simulation whose events stay in their files."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from .._input.binning import Axes
from .._input.inputs import Input
from .._input.simulation import (
    REJECTS_NOTHING,
    Generated,
    Inventory,
    Simulation,
    Skim,
    differs_by_bin,
    refuse_unstated_change,
)
from .._input.varied.variation import merged
from .._model.common import AsymmetryWarning, warn
from .._readers.paths import Paths, locations
from .._readers.sources import generation_of
from .._routes.simulated_asymmetry import NO_OWN_A0
from .events import Files
from .faults import in_sample
from .formulas import Formulas, as_tuple, is_paired
from .samples.inputs import check_alike
from .samples.sample import Sample, checked_samples, scale_of, with_normalisation
from .selection import Selection, binned_in_mass
from .simulated.direction import QuarkDirection
from .simulated.old_pickles import selection_in_old_pickle
from .simulated.rows import SimulationRows, with_true_columns, with_true_leptons
from .simulated.survey import Joined, SurveyedSample, complaints
from .simulated.truth import TrueLeptons
from .varied.blocks import Normalisation

if TYPE_CHECKING:
    from distributed import Client


#: Version 0.2.0 pickled a class of this name.
_Rows = SimpleNamespace


@dataclass(frozen=True)
class _Part:
    """The files of one sample, or of a simulation that has no samples."""

    name: str | None
    sample: Sample
    selection: Selection
    rows: SimulationRows
    inventory: Inventory

    def with_one_angle(self) -> _Part:
        """Return it without the φ that leptons give."""
        true = self.rows.true
        if not (isinstance(true, TrueLeptons) and "phi" in self.rows.measured.angles):
            return self
        rows = SimulationRows(Formulas(self.selection), replace(true, angles=true.angles[:1]))
        return replace(self, rows=rows, inventory=self.inventory._replace(columns=rows.names))

    def files(self, client: Client | None, progress: bool) -> Files:
        """Return them scaled, which may read them."""
        with in_sample(self.name):
            scale = scale_of(self.sample, self.selection, client, progress=progress)
        normalisation = None
        if self.name and self.sample.error:
            normalisation = Normalisation(self.name, self.sample.error)
        return Files(
            names=self.rows.names,
            variations=self.inventory.variations,
            paths=locations(self.sample.paths),
            reader=self.rows,
            client=client,
            skip_bad_files=False,
            progress=progress,
            sample=self.name,
            scale=scale,
            normalisation=normalisation,
        )


class _InFiles(Simulation):
    def __init__(self, parts: list[_Part], given: dict[str, Any], **how: Any) -> None:
        self._parts = parts
        self._arguments = given
        self._how = how
        first = parts[0]
        for part in parts[1:]:
            with in_sample(part.name):
                check_alike(part.rows.names, first.rows.names, f"the sample {first.name!r}")
        self._inventory = first.inventory._replace(
            columns=tuple(dict.fromkeys(name for part in parts for name in part.rows.names)),
            must_reject=all(part.inventory.must_reject for part in parts),
            variations=merged({f"the sample {p.name!r}": p.inventory.variations for p in parts}),
        )

    @cached_property
    def _samples(self) -> list[SurveyedSample]:
        has_others = len(self._parts) > 1
        shows_generator = self._inventory.generated is None
        return [
            SurveyedSample(part.files(**self._how), part.rows, has_others, shows_generator)
            for part in self._parts
        ]

    def _input(self, axes: Axes) -> Input:
        inventory = self._inventory
        return Joined(
            names=inventory.columns, axes=axes, variations=inventory.variations, parts=self._samples
        )

    def _complaints(self, not_signal: int, data: Input) -> Iterable[str]:
        return complaints(self._samples, not_signal, data)

    def _for_angles(self, count: int) -> Simulation:
        parts = [part.with_one_angle() if count == 1 else part for part in self._parts]
        return self if parts == self._parts else _InFiles(parts, self._arguments, **self._how)

    def _skim(self) -> Skim | None:
        paths = [path for part in self._parts for path in locations(part.sample.paths)]
        found = list(filter(None, map(generation_of, paths)))
        generated = sum(max(each.events, each.rows) for each in found)
        skim = Skim(sum(each.rows for each in found), generated)
        return skim if skim.rows < skim.generated else None

    def __reduce__(self) -> tuple[Any, ...]:
        # This keeps the names of private classes out of the pickle.
        samples = {part.name: part.sample for part in self._parts}
        paths = samples[None].paths if None in samples else samples
        return partial(simulation, **self._arguments, **self._how), (paths,)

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
    paths: Paths | Mapping[str, Sample],
    selection: Selection,
    *,
    true: str | Sequence[str] = (),
    true_by: str | Sequence[str] = (),
    generated: Generated = None,
    true_leptons: str | None = None,
    true_lepton_where: str | None = None,
    true_partons: str | Sequence[str] | None = None,
    true_direction: str | None = None,
    smooth: bool = False,
    client: Client | None = None,
    progress: bool = True,
) -> Simulation:
    """Return a `Simulation` that streams its events from files, whenever an estimate needs them.

    Parameters
    ----------
    paths, client, progress
        As in `estimate`. A bad file always raises. ``paths`` may also be a `Sample` for each of
        several names, as for slices in mass.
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
    true_partons
        Two expressions: the PDG ids of the partons along +z and along -z, such as
        ``("Generator_id1", "Generator_id2")``. Forward follows the quark, or runs against the
        antiquark. Without them, or where they do not tell, as for gg or qq, the direction is that
        of the true pair in pp collisions, and else that of the beam.
    true_direction
        In place of ``true_partons``: an expression with the sign of the true quark's pz, which is
        0 where nothing tells it.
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
        "true_partons": true_partons,
        "true_direction": true_direction,
        "smooth": smooth,
    }
    if bool(true) == (true_leptons is not None):
        raise ValueError("a simulation needs either true, the generated angle, or true_leptons")
    if true_leptons is None and (true_lepton_where or true_partons or true_direction):
        raise ValueError("true_lepton_where, true_partons and true_direction go with true_leptons")
    samples: dict[str | None, Sample] = {}
    if isinstance(paths, Mapping | Sample):
        samples.update(checked_samples(paths, "paths, if they are no files,").items())
        if len({each.expected is None for each in samples.values()}) != 1:
            raise ValueError(
                "a simulation needs samples, and `expected` for all of them or for none"
            )
    else:
        samples[None] = Sample(paths)
    parts = []
    for name, sample in samples.items():
        with in_sample(name):
            own = replace(sample, paths=locations(sample.paths))
            arguments: dict[str, Any] = given | {"selection": sample.selection or selection}
            parts.append(_part(name, own, **arguments))
    return _InFiles(parts, given, client=client, progress=progress)


def _part(
    name: str | None,
    sample: Sample,
    selection: Selection,
    true: str | Sequence[str],
    true_by: str | Sequence[str],
    generated: Generated,
    true_leptons: str | None,
    true_lepton_where: str | None,
    true_partons: str | Sequence[str] | None,
    true_direction: str | None,
    smooth: bool,
) -> _Part:
    if selection.a0 is not None:
        raise ValueError(NO_OWN_A0)
    if selection.same_sign:
        raise ValueError(
            "same-sign pairs have no forward side, so a simulation of them corrects nothing; "
            "subtract them as a Sample with same_sign=True"
        )
    selection = binned_in_mass(selection) if true_by or true_leptons else selection
    true_by = as_tuple(true_by) or as_tuple(selection.by)
    stated = {}
    if true_leptons is None:
        rows = with_true_columns(selection, as_tuple(true, split=True), true_by)
    else:
        direction = QuarkDirection.of(true_direction, true_partons, selection.beams)
        rows = with_true_leptons(selection, true_leptons, true_lepton_where, direction, true_by)
        if selection.beams == "pp" or direction is not None:
            stated["direction"] = "pair" if direction is None else "quark"
    must_reject = generated is None and not (is_paired(selection) or selection.where)
    # Whether rows lack an entry of a list shows only once they are read.
    if must_reject and not any("[" in each.text for each in rows.measured.outputs.values()):
        raise ValueError(REJECTS_NOTHING)
    _warn_of_mass_window(rows.measured, selection)
    variations = rows.measured.outlines(elsewhere=rows.true.may_use)
    if generated is not None:
        _refuse_changes_of_the_generator(rows, generated, sample)
    variations = with_normalisation(name, sample, variations) if name else variations
    inventory = Inventory(rows.names, generated, must_reject, smooth, stated, variations).checked()
    return _Part(name, sample, selection, rows, inventory)


def _refuse_changes_of_the_generator(
    rows: SimulationRows, generated: Generated, sample: Sample
) -> None:
    """Refuse those that leave a stated one as it was."""
    if sample.error:
        raise ValueError(
            "its error changes the mix of the samples, and so what was generated; leave "
            "`generated` out, or vary the sample's weights with members for it too"
        )
    weights = rows.true.outputs.get("weights")
    for each in rows.variations:
        if each.outline.generated is not None:
            continue
        if weights and each.changed_among(weights.names):
            refuse_unstated_change(each.name)
        of_the_truth = each.formulas.keys() - each.changed_among(rows.measured.may_use)
        if of_the_truth and differs_by_bin(generated):
            refuse_unstated_change(each.name, "truth")


def _warn_of_mass_window(measured: Formulas, selection: Selection) -> None:
    cut = measured.cut
    if cut and "pair_mass" in cut.names and not any("pair_mass" in by for by in selection.by):
        warn(
            "the simulation takes the cut on pair_mass for an inefficiency, so the result is that "
            "of all generated masses; for that of the window, make it a bin, and give true_by"
        )
