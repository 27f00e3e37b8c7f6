"""Simulated events, each with what was generated and what was measured."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, NoReturn

import numpy as np

from .._model.common import Column, Invalid, InvalidEventsError, warn
from . import dask_arrays
from .binning import Axes
from .columns import Columns, Given
from .inputs import Input, in_arrays, with_variations
from .passes import ROW, Pass
from .screen import DROP_REMEDY, refuse
from .totals import S, Totals
from .varied.members import columns_by_argument
from .varied.variation import GENERATED, WEIGHTS, Outline, Variation, outlines_of

Generated = float | Sequence[float] | Mapping[str, Any] | Literal["flat"] | None
REJECTS_NOTHING = (
    "this selection rejects nothing, so the files seem to hold selected events alone: say with "
    "`where` which are selected, or state what was `generated`"
)
_REMEDY = "Remove these simulated events, or give them a value"


class Inventory(NamedTuple):
    """What a simulation holds, beside its events."""

    #: The names of its columns: ``true``, or ``true[0]``, ``true[1]`` and so on.
    columns: tuple[str, ...]
    generated: Generated
    #: Whether it has yet to show that it holds events which are not selected.
    must_reject: bool = False
    smooth: bool = False
    #: What results must say of how the truth was defined.
    stated: Mapping[str, str] | None = None
    variations: Mapping[str, Outline] = {}

    def named(self, argument: str) -> list[str]:
        """Return the columns of one argument. ``by`` and ``true_by`` stand in for each other."""
        own = [name for name in self.columns if name.partition("[")[0] == argument]
        if own or "by" not in argument:
            return own
        return [name for name in self.columns if "by" in name]

    def checked(self) -> Inventory:
        """Refuse arguments that do not go together."""
        for one, other in (("measured", "true"), ("by", "true_by")):
            if len(self.named(one)) != len(self.named(other)):
                raise ValueError(f"{one} and {other} must hold as many variables as each other")
        if self.generated is None and "selected" not in self.columns:
            raise ValueError(
                "selected events alone do not show what was generated: pass every generated event "
                "with `selected`, or state the generator's coefficients with `generated`"
            )
        if not isinstance(self.smooth, bool | np.bool_):
            raise TypeError(f"smooth must be True or False, not {self.smooth!r:.60}")
        if isinstance(self.generated, str) and self.generated != "flat":
            raise ValueError(f"generated must be 'flat' or coefficients, not {self.generated!r}")
        for name, outline in self.variations.items():
            if outline.generated is not None and self.generated is None:
                raise ValueError(f"the variation {name!r} changes `generated`, which is not stated")
        return self


def refuse_unstated_change(name: str, what: str = "weights") -> NoReturn:
    """Refuse a variation of what was generated that leaves a stated generator as it was."""
    remedy = ". A weight that does not depend on the true angles can be a scale factor"
    raise ValueError(
        f"the variation {name!r} changes the simulation's {what}, and so what was generated; give "
        f"it members for `generated` too{remedy * (what == 'weights')}"
    )


def differs_by_bin(generated: Generated) -> bool:
    """Whether a stated generator does, so that it changes as events change their true bin."""
    stated: Any = generated.values() if isinstance(generated, Mapping) else [generated]
    return any(np.size(each) > 1 for each in stated)


class Skim(NamedTuple):
    """Files that hold fewer rows than they record to have been generated."""

    rows: int
    generated: int


class Simulation:
    """A detector that is known through simulated events.

    An estimator that is given one corrects for acceptance, efficiency, resolution, a wrong charge
    or quark direction and, in a scan, migration between bins. Every array has one entry for each
    simulated event, and may be a Dask array. For files, see `zfit_afb.files.simulation`.

    Parameters
    ----------
    measured, true
        C·cos θ as reconstructed and as generated, or a tuple of a basis's angles for each.
    selected
        Whether each event passes the data's selection. If it does not, ``measured``, ``dilution``
        and ``by`` are ignored. Without this, the events are the selected ones alone.
    generated
        What the events were generated with: the asymmetry, coefficients by name, or ``"flat"``
        for phase space. In a scan, a number may be an array with a value for each bin. By default
        it is measured on ``true`` in each bin, which needs every generated event.
    weights
        The generator's weights, which may be negative. They say what was generated.
    scale_factors
        Corrections to the efficiency. They count for selected events only, and may hold anything
        for the others.
    dilution
        The same guess as the data's ``dilution``. A poor guess costs precision only.
    by, true_by
        For a scan, the variable as reconstructed and as generated, or a tuple of such for each.
        If only one is given, no events migrate, and it is needed for unselected events too.
    smooth
        Let the data's difference from the generator run across each true bin, with the slope that
        its neighbours show. Without it, a bin that this would move gets the flag ``needs_smooth``.
    variations
        A `Variation` of these arguments for each source of systematic error, by name. A change to
        ``by`` leaves the true value as it was. Beside a stated ``generated``, one that changes
        ``weights`` must change that too.

    Raises
    ------
    TypeError
        If ``measured`` or ``true`` is ``None``.
    ValueError
        If the arrays differ in length, or neither ``selected`` nor ``generated`` is given.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> def detect(y):  # a wrong sign in a quarter of the events
    ...     return y * rng.choice([1, -1], len(y), p=[0.75, 0.25])
    >>> true = afb.generate(0.0, 400_000, rng=rng, signed=True).cos_theta
    >>> simulation = afb.Simulation(detect(true), true, generated=0.0)
    >>> data = detect(afb.generate(0.3, 100_000, rng=rng, signed=True).cos_theta)
    >>> result = afb.MomentsEstimator(simulation=simulation).estimate(data)
    >>> round(result.value, 1), 0 < result.simulation_error < result.statistical_error
    (0.3, True)
    """

    def __init__(
        self,
        measured: Column | Sequence[Column],
        true: Column | Sequence[Column],
        *,
        selected: Column = None,
        generated: Generated = None,
        weights: Column = None,
        dilution: Column = None,
        by: Column | Sequence[Column] = None,
        true_by: Column | Sequence[Column] = None,
        scale_factors: Column = None,
        smooth: bool = False,
        variations: Mapping[str, Variation] | None = None,
    ) -> None:
        if measured is None or true is None:
            raise TypeError("a Simulation needs both measured and true")
        given = numbered("true", true) | numbered("measured", measured)
        given |= numbered("by", by) | numbered("true_by", true_by)
        given |= {"selected": selected, "weights": weights, "dilution": dilution}
        given |= {"scale_factors": scale_factors}
        given = {name: values for name, values in given.items() if values is not None}
        self._hold(given, generated, smooth, variations)

    def _hold(
        self,
        given: Given,
        generated: Generated,
        smooth: bool,
        variations: Mapping[str, Variation] | None,
    ) -> None:
        outlines = outlines_of(variations)
        self._variations = dict(variations or {})
        changed = {key.partition("[")[0] for v in self._variations.values() for key in v.changes}
        if "by" in changed and not any(name.startswith("true_by") for name in given):
            given = {**given, **{f"true_{k}": v for k, v in given.items() if k.startswith("by")}}
        self._inventory = Inventory(
            tuple(given), generated, smooth=smooth, variations=outlines
        ).checked()
        for name, variation in self._variations.items():
            unstated = generated is not None and GENERATED not in variation.changes
            if unstated and "weights" in variation.changes:
                refuse_unstated_change(name)
            moves = any(key.startswith("true_by") for key in variation.changes)
            if unstated and moves and differs_by_bin(generated):
                refuse_unstated_change(name, "true_by")
        self._given: Given = given if dask_arrays.holds_dask(given) else Columns.of(given)
        arguments = columns_by_argument(list(given), *WEIGHTS, GENERATED)
        self._events = with_variations(in_arrays(self._given, (), "raise"), variations, arguments)

    def _input(self, axes: Axes) -> Input:
        return replace(self._events, axes=axes)

    def _for_angles(self, count: int) -> Simulation:
        return self

    def _skim(self) -> Skim | None:
        return None

    def _complaints(self, not_signal: int, data: Input) -> Iterable[str]:
        return ()

    def __repr__(self) -> str:
        return f"<Simulation with {', '.join(self._inventory.columns)}>"

    def __getstate__(self) -> dict[str, Any]:
        others = {
            k: v for k, v in vars(self).items() if k not in ("_inventory", "_given", "_events")
        }
        inventory = self._inventory
        given = {"_generated": inventory.generated, "_smooth": inventory.smooth}
        return others | given | {"_given": dict(self._given)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Version 0.2.0 held its inventory.
        old = state.pop("_contents", None)
        generated = old.generated if old else state.pop("_generated")
        self._hold(
            state.pop("_given"),
            generated,
            state.pop("_smooth", False),
            state.pop("_variations", None),
        )
        vars(self).update(state)


def inventory_of(simulation: Simulation) -> Inventory:
    """Return what a simulation holds, and refuse anything else."""
    if not isinstance(simulation, Simulation):
        raise TypeError(f"simulation must be a Simulation, not {simulation!r:.60}")
    return simulation._inventory


def for_angles(simulation: Simulation, count: int) -> Simulation:
    """Return it with so many angles, if it can give more than an estimate takes."""
    inventory_of(simulation)
    return simulation._for_angles(count)


def skim_of(simulation: Simulation) -> Skim | None:
    """Return the counts that show it to lack generated events, if it has any such record."""
    return simulation._skim()


def warn_of_simulation(simulation: Simulation, selected: int, data: Input) -> None:
    """Warn of what a simulation's rows have shown, of which so many selected ones are not signal.

    A route calls this once for each estimate, after it has read the data and the simulation.
    """
    for message in simulation._complaints(selected, data):
        warn(message)


def input_of(simulation: Simulation, axes: Axes) -> Input:
    """Return the simulated events, to be binned on these axes. A bad value is never dropped."""
    return simulation._input(axes)


def numbered(name: str, given: Any) -> dict[str, Any]:
    """Name one variable, or each of several."""
    listed = isinstance(given, tuple | list | np.ndarray) and 0 < len(given) <= 4
    if listed and all(hasattr(each, "__len__") for each in given):
        return {name if len(given) == 1 else f"{name}[{i}]": each for i, each in enumerate(given)}
    return {name: given}


@dataclass(frozen=True, kw_only=True)
class SimulatedPass(Pass[S]):
    """A pass over all generated events or, if it has the column ``selected``, over those."""

    #: The columns that it uses if they are there, and those of them that place events on the axes.
    columns: tuple[str, ...]
    by: tuple[str, ...]
    true_by: tuple[str, ...]

    def run(self, chunk: Columns, axes: Axes, invalid: Invalid) -> Totals[S]:
        try:
            if "selected" in chunk:
                _check_selected(chunk["selected"])
                if "selected" not in self.columns:
                    _refuse_placeholder(chunk.take(slice(1 << 16)), self.by)
            own = Columns({name: chunk[name] for name in (*self.columns, ROW) if name in chunk})
            return super().run(own, axes, invalid)
        except InvalidEventsError as error:
            raise simulated_error(error) from None

    def rows_used(self, events: Columns) -> np.ndarray | None:
        return np.flatnonzero(events["selected"]) if "selected" in events else None

    def binned_by(self, axes: Axes) -> Sequence[str]:
        return self.by

    def used_up(self, by: Sequence[str]) -> Sequence[str]:
        """A slope within the bins needs the true values."""
        return ["selected", *(name for name in by if name not in self.true_by)]

    def suspects(self, name: str) -> Sequence[str]:
        """If events that are not measured pass for selected, their angle says so best."""
        return self.columns


def simulated_error(error: InvalidEventsError) -> InvalidEventsError:
    """Return an error as it reads for simulated events, which are never dropped."""
    hint = error.remedy.removesuffix(DROP_REMEDY).removesuffix(". ")
    return error.but(
        name=f"simulated {error.name}", remedy=f"{hint}. {_REMEDY}" if hint else _REMEDY
    )


def _check_selected(selected: np.ndarray) -> None:
    if selected.dtype != bool:
        bad = (selected != 0) & (selected != 1)
        refuse("selected", selected, bad, "neither true nor false", "")


def _refuse_placeholder(events: Columns, names: Sequence[str]) -> None:
    """Refuse a true value that all unselected events share, and no selected one has."""
    selected = events["selected"].astype(bool)
    for name in names:
        own = events[name][selected]
        others = events[name][~selected]
        if len(others) >= 20 and len(own) and (others == others[0]).all() and others[0] not in own:
            raise ValueError(
                f"simulated {name} is {others[0]:g} in every event that is not selected, which "
                "seems to be a placeholder; give true_by, with the generated value of all events"
            )
