"""A result as the tables of a HEPData record."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from ..._input.binning import all_bins, bin_name
from ..._model.common import require
from .layout import Layout

_DIGITS = 6
_COVARIANCE = " covariance"
#: HEPData's limit on a table's name, which also names its file.
_LONGEST = 64


def tables_of(layout: Layout, name: str, notes: list[str]) -> list[Any]:
    """Return the values with their uncertainties, and their covariance."""
    most = _LONGEST - len(_COVARIANCE)
    if not (isinstance(name, str) and re.fullmatch(rf"\w[\w .,+=()-]{{0,{most - 1}}}", name)):
        raise ValueError(
            f"a table's name is also that of its file, so give up to {most} letters, digits, "
            f"spaces and the like, not {name!r:.80}"
        )
    flagged = [
        f"{label}: {', '.join(flags)}"
        for label, flags in zip(layout.labels, layout.flags, strict=True)
        if flags and "no_estimate" not in flags
    ]
    notes = [f"Measured values of {', '.join(layout.names)}", *notes]
    if flagged:
        notes.append(f"Flagged: {'; '.join(flagged)}")
    values = _table(name, ". ".join(notes), [*_bins(layout), *_values(layout)])
    about = f"Covariance of the values in {name}, from all sources of error"
    return [values, _table(name + _COVARIANCE, about, _covariance(layout))]


def _table(name: str, description: str, variables: list[Any]) -> Any:
    table = require("hepdata_lib", "hepdata").Table(name)
    table.description = f"{description}."
    table.location = ""
    for variable in variables:
        table.add_variable(variable)
    return table


def _variable(name: str, values: list[Any], **options: bool) -> Any:
    options = {"is_binned": False, "zero_uncertainties_warning": False} | options
    variable = require("hepdata_lib", "hepdata").Variable(name, values=values, **options)
    variable.digits = _DIGITS
    return variable


def _bins(layout: Layout) -> list[Any]:
    found = []
    for axis, ends in zip(layout.axes, zip(*all_bins(layout.axes), strict=True), strict=False):
        if axis.discrete:
            found.append(_variable(axis.label, [int(low) for low, _ in ends]))
        elif np.isfinite(axis.points).all():
            found.append(_variable(axis.label, list(ends), is_binned=True))
        else:  # HEPData has no open bins.
            found.append(_variable(axis.label, [bin_name(*each) for each in ends]))
    return found


def _values(layout: Layout) -> list[Any]:
    """Return a variable for each quantity. A dash stands for a bin with no estimate."""
    uncertainty = require("hepdata_lib", "hepdata").Uncertainty
    errors = {row: np.nan_to_num(layout.errors([row])) for row in layout.rows}
    found = []
    for number, name in enumerate(layout.names):
        own = slice(number, None, len(layout.names))
        values = ["-" if math.isnan(value) else value for value in layout.values[own].tolist()]
        variable = _variable(name, values, is_independent=False)
        for row, sizes in errors.items():
            each = uncertainty(row)
            each.values = sizes[own].tolist()
            variable.add_uncertainty(each)
        found.append(variable)
    return found


def _covariance(layout: Layout) -> list[Any]:
    """Return the variables of a table with a row for each pair of values."""
    labels = layout.labels
    missing = np.logical_or.outer(*[np.isnan(layout.values)] * 2)
    entries = np.where(missing, "-", layout.covariance().astype(object))
    return [
        _variable("first value", [label for label in labels for _ in labels]),
        _variable("second value", labels * len(labels)),
        _variable("covariance", entries.ravel().tolist(), is_independent=False),
    ]
