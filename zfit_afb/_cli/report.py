"""What the commands on files print."""

import json
import math
from typing import Any

from .._results import render
from .._results.binned import BinnedResult, each_result, left_out, scan_dict, table
from .._results.coefficients import AnyResult, BinnedCoefficientResult, CoefficientResult, first_of
from .._results.combining.agreement import agreement_notes
from .._results.combining.combination import Combination
from .._results.result import Result, notes_on

JSON_VERSION = 1
_REASONS = {
    "n_no_entry": "lack an entry or a lepton",
    "n_cut": "fail --where",
    "n_same_sign": "same-sign pairs",
    "n_unbinned": "in no bin",
    "n_outside": "outside the acceptance",
    "n_dropped": "not valid",
}


def as_dict(result: AnyResult) -> dict[str, Any]:
    """Return the dict of a scan, which for a single result has one bin."""
    if isinstance(result, Result | CoefficientResult):
        entry = result.to_dict()
        whole = {"agreement": entry.pop("agreement")} if "agreement" in entry else {}
        return scan_dict(first_of(result), [entry], None) | whole
    return result.to_dict()


def as_json(result: AnyResult, warnings: list[str], **more: Any) -> str:
    """Return that, and the warnings."""
    document = {"format_version": JSON_VERSION, **as_dict(result), **more, "warnings": warnings}
    return json.dumps(document, indent=2, allow_nan=False)


def budget_as_text(result: AnyResult) -> str:
    """Return a table with a row for each value, and a column for each source."""
    table = result.budget()
    rows = []
    for label, sizes in table.items():
        # The total gets three digits, so that the larger sources still show two.
        total = sizes.iloc[-1]
        decimals = max(2 - math.floor(math.log10(total)), 0) if 0 < total < math.inf else 0
        rows.append([str(label), *("" if math.isnan(x) else f"{x:.{decimals}f}" for x in sizes)])
    return render.text_table(["Errors", *table.index], rows)


def as_text(result: AnyResult) -> str:
    """Return a table, and a line that accounts for the rows left out."""
    counted = first_of(result)
    unused = [f"{n:,} {_REASONS[key]}" for key, n in left_out(counted).items() if n]
    unused += [f"the file {render.plain(path)}" for path, _ in counted.skipped_files]
    last = [f"Left out: {', '.join(unused)}"] if unused else []
    if isinstance(result, CoefficientResult | BinnedCoefficientResult):
        return "\n".join([repr(result), *last])
    header, rows = table(result)
    parts = each_result(result)
    if any(part.goodness_of_fit for part in parts):
        header.insert(-1, "p-value")
        for row, part in zip(rows, parts, strict=True):
            row.insert(-1, f"{part.goodness_of_fit.p_value:.2g}" if part.goodness_of_fit else "")
    notes = notes_on(parts)
    if isinstance(result, Combination | BinnedResult):
        notes += agreement_notes(result.agreement)
    return "\n".join([render.text_table(header, rows), "", *notes, *last])
