"""What the commands on files print."""

import json

from .._results import render
from .._results.binned import BinnedResult, each_result, left_out, scan_dict, table
from .._results.coefficients import AnyResult, BinnedCoefficientResult, CoefficientResult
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


def _counted(result: AnyResult) -> Result | BinnedResult:
    """Return what holds the bins and the counts, which all coefficients share."""
    return result if isinstance(result, Result | BinnedResult) else result[result.names[0]]


def as_json(result: AnyResult, warnings: list[str]) -> str:
    """Return the dict of a scan, which for a single result has one bin, and the warnings."""
    if isinstance(result, Result | CoefficientResult):
        entries = scan_dict(_counted(result), [result.to_dict()], None)
    else:
        entries = result.to_dict()
    document = {"format_version": JSON_VERSION, **entries, "warnings": warnings}
    return json.dumps(document, indent=2, allow_nan=False)


def as_text(result: AnyResult) -> str:
    """Return a table, and a line that accounts for the rows left out."""
    counted = _counted(result)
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
    return "\n".join([render.text_table(header, rows), "", *notes_on(parts), *last])
