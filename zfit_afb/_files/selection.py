"""Which rows and columns of a file make up the events, as the user states it."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

from .._input.varied.variation import outlines_of
from .._model.common import check_choice
from .formulas import Formulas as Formulas  # Pickles of version 0.2.0 name it here.
from .formulas import NeededColumns, SelectionFields, as_tuple, is_paired

BEAMS = ("pp", "ppbar", "ee")


@dataclass(frozen=True, kw_only=True)
class Selection(SelectionFields):
    """Expressions that make events out of a file's columns.

    An expression holds columns, numbers, ``+ - * / % **``, comparisons, ``&& || !``, ``& | ~`` and
    the usual functions, also as ROOT spells them, in at most 1000 characters. A name with spaces
    goes in backticks. ``Muon_pt[0]`` is the first entry of a list; a row that lacks an entry which
    it needs is left out and counted. Text is compared as in ``Type == "GG"``.

    Parameters
    ----------
    cos_theta, charge, weights, dilution, a0
        As in `Estimator.estimate`.
    scale_factors
        For a simulation, as in `Simulation`. For other events they multiply the weights.
    where
        Only rows for which this is true are used.
    by
        The variable to bin in, or a tuple of several. For leptons it is ``pair_mass`` by default.
    lepton1, lepton2
        In place of ``cos_theta`` and ``charge``: the pt, eta, phi and *electric* charge of two
        leptons; or ``{"px": ..., "py": ..., "pz": ..., "q": ...}``, which may also be
        written ``["px=...", ...]``. Pairs of the same sign are counted and left out, and the other
        expressions may use ``pair_mass``, ``pair_pt`` and ``pair_rapidity``.
    leptons
        In place of these: a collection such as ``"Muon"``, with lists of momenta and charges as
        in NanoAOD, Delphes, EDM4hep or PHYSLITE. The two highest in pt make the pair. The other
        expressions may use their indices, as in ``Muon_eta[lepton1]`` for the harder and
        ``Muon_eta[lepton2]``, and ``n_leptons``, the number of those that could be picked.
    lepton_where
        Only leptons of the collection for which this is true can be picked.
    lepton_mass
        In the units of the momenta. It matters for light pairs, such as the J/ψ.
    beams
        ``"pp"`` and ``"ppbar"`` give the Collins-Soper angle, ``"ee"`` the e⁺e⁻ angle.
    angles
        For a `CoefficientEstimator`, in place of ``cos_theta``: each angle of its basis. Leptons
        give those of `Polar` and `DrellYan` by themselves.
    columns
        For text without a header, the names of all its columns. If you give none, the attribute
        lists the columns that are read.
    variations
        A `Variation` of columns for each source of systematic error, by name. A column is replaced
        wherever it is used, but a change to a measured one leaves a simulation's truth as it was.
    same_sign
        Take the lepton pairs of the same sign in place of the others, which then count as cut.
        They have no forward side, so their distribution counts as even: in a subtracted `Sample`,
        each pair counts half with either lepton as the negative one. Measured by themselves, they
        get one of the two sides each, as if by the toss of a coin.

    Examples
    --------
    >>> afb.files.Selection(cos_theta="cos(theta)", charge="-q", where="pt > 20").columns
    ['theta', 'q', 'pt']
    >>> afb.files.Selection(leptons="Muon", lepton_where="Muon_tightId", by="pair_mass").columns
    ['Muon_pt', 'Muon_eta', 'Muon_phi', 'Muon_charge', 'Muon_tightId']
    """

    def __post_init__(self) -> None:
        check_choice("beams", self.beams, BEAMS)
        for name in ("by", "lepton1", "lepton2", "angles", "columns"):
            split = name not in ("by", "columns")
            given = getattr(self, name)
            object.__setattr__(self, name, () if given is None else as_tuple(given, split=split))
        if outlines_of(self.variations):
            object.__setattr__(self, "variations", dict(self.variations or {}))
        else:
            object.__setattr__(self, "variations", None)
        # With nothing but `by`, it names axes of a histogram.
        others = (getattr(self, f.name) != f.default for f in fields(self) if f.name != "by")
        needed = Formulas(self, varied=True).columns if any(others) or not self.by else []
        object.__setattr__(self, "columns", self.columns or NeededColumns(needed))

    def replace(self, **changes: Any) -> Selection:
        """Return a selection that has these arguments, and else the same as this one.

        Examples
        --------
        >>> data = afb.files.Selection(cos_theta="y", where="pt > 20")
        >>> data.replace(weights="genWeight").columns
        ['y', 'genWeight', 'pt']
        """
        return replace(self, **changes)

    def __getstate__(self) -> dict[str, object]:
        state = {item.name: getattr(self, item.name) for item in fields(self)}
        return state | {"columns": as_tuple(self.columns)}

    def __setstate__(self, state: dict[str, object]) -> None:
        # Version 0.1.0 pickled its parsed expressions too, and had fewer fields.
        vars(self).update({f.name: state.get(f.name, f.default) for f in fields(self)})
        self.__post_init__()


def binned_in_mass(selection: Selection) -> Selection:
    """Give lepton pairs that are to be binned, but name no variable, their mass."""
    if is_paired(selection) and not selection.by:
        return replace(selection, by="pair_mass")
    return selection
