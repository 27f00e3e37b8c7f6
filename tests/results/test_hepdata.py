"""Records for HEPData: its validator accepts them, and they hold our numbers."""

import hepdata_lib
import hist
import numpy as np
import pytest
import yaml
from reference import signed

import zfit_afb as afb

pytestmark = pytest.mark.filterwarnings("ignore:.*no events")

Y = signed(np.random.default_rng(1), 0.2, 6000)
BY = np.arange(6000) % 3
ODD_NAMES = ["1e3", "yes", "a: [b] #c", "!!python/none"]
AXES = {
    "none": None,
    "an empty bin": ([0, 1, 3, 4],),
    "open bins and categories": ([-np.inf, 1, np.inf], hist.axis.IntCategory([0, 1], name="year")),
}


@pytest.mark.parametrize("axes", AXES)
@pytest.mark.parametrize("basis", [None, afb.bases.Polar()], ids=["asymmetry", "coefficients"])
def test_a_record_is_valid_and_reads_back(tmp_path, monkeypatch, basis, axes):
    estimator = afb.CoefficientEstimator(basis) if basis else afb.MomentsEstimator()

    def measure(weights):
        if AXES[axes] is None:
            return estimator.estimate(Y, weights=weights)
        by = (BY, np.arange(6000) % 2)[: len(AXES[axes])]
        return estimator.estimate_binned(Y, by=by, axes=AXES[axes], weights=weights)

    result = measure(None)
    for size, name in enumerate(ODD_NAMES, start=1):
        result = result.with_variation(name, measure(1 + 0.01 * size * Y**size))
    monkeypatch.chdir(tmp_path)
    submission = hepdata_lib.Submission()
    for table in result.to_hepdata("Table 1"):
        submission.add_table(table)
    submission.create_files("record", validate=True)
    values, covariance = (
        yaml.safe_load((tmp_path / "record" / name).read_text())["dependent_variables"]
        for name in ("table_1.yaml", "table_1_covariance.yaml")
    )
    entries = [entry for row in zip(*(v["values"] for v in values), strict=True) for entry in row]
    budget = result.budget().drop("total")
    for entry, value, label in zip(entries, result.values().ravel(), budget, strict=True):
        if np.isnan(value):
            assert entry == {"value": "-"}
            continue
        assert entry["value"] == pytest.approx(value, rel=1e-5)
        errors = {each["label"]: each["symerror"] for each in entry["errors"]}
        assert errors == pytest.approx(budget[label].to_dict(), rel=1e-5)
    matrix = [0 if each["value"] == "-" else each["value"] for each in covariance[0]["values"]]
    np.testing.assert_allclose(matrix, result.covariance().ravel(), rtol=1e-5)


@pytest.mark.parametrize("name", ["../up", "a/b", "", "x" * 54])
def test_a_name_that_no_table_can_have(name):
    with pytest.raises(ValueError, match="that of its file"):
        afb.MomentsEstimator().estimate(Y).to_hepdata(name)
