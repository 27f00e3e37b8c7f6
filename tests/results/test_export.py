"""`to_dict` and `to_dataframe` on every route, for single results and for scans."""

import json

import numpy as np
import pytest
from route_cases import detected

import zfit_afb as afb

_, Y, _ = detected(np.random.default_rng(1), 6000, 0.3)
MASS = np.linspace(-1, 2, 6000, endpoint=False)


def through_json(result):
    return json.loads(json.dumps(result.to_dict(), allow_nan=False))


def values_in(entry):
    return [each["value"] for each in entry.get("coefficients", {"asymmetry": entry}).values()]


def test_a_single_result(route):
    result = route.estimator.estimate(Y)
    entry, table, asymmetry = through_json(result), result.to_dataframe(), route.asymmetry(result)
    assert table["value"].tolist() == values_in(entry)
    assert table.loc[0, ["value", "error", "n_events"]].tolist() == [
        asymmetry.value,
        asymmetry.error,
        6000,
    ]
    assert table["p_value"].dtype == float


def test_a_scan_with_an_empty_bin_and_an_open_end(route):
    with pytest.warns(afb.AsymmetryWarning, match="1 of 3 bins"):
        scan = route.estimator.estimate_binned(Y, by=MASS, axes=[0, 1, 2, np.inf])
    entries, table = through_json(scan), scan.to_dataframe()
    *filled, empty = entries["results"]
    assert [values_in(entry) for entry in filled] == scan.values()[:2].reshape(2, -1).tolist()
    assert (set(values_in(empty)), empty["bin"]) == ({None}, {"by": [2, None]})
    assert entries["n_unbinned"] == 2000
    assert list(table.columns) == ["by_low", "by_high", *scan[0].to_dataframe().columns]
    assert len(table) == scan.values().size
    if "simulated" in route.name:
        assert entries["covariance"][0][:2] == scan.covariance()[0, :2].tolist()
        assert set(entries["covariance"][-1]) == {None}
    else:
        assert entries["covariance"] is None
