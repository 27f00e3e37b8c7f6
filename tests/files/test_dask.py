import json
import os
import signal
from pathlib import Path

import dask.array as da
import distributed
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
import uproot
from reference import produce

import zfit_afb as afb

X, C = produce(np.random.default_rng(1), 0.3, 60_000)
W = np.random.default_rng(2).uniform(0, 2, 60_000)
SELECTION = afb.files.Selection(cos_theta="x", charge="c", weights="w")
EXACT = afb.MomentsEstimator(method="exact")


@pytest.fixture(scope="module")
def client():
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def paths(tmp_path):
    for i in range(12):
        pd.DataFrame({"x": X[i::12], "c": C[i::12], "w": W[i::12]}).to_parquet(
            tmp_path / f"{i:02}.parquet"
        )
    return sorted(tmp_path.iterdir())


@pytest.mark.slow
def test_dask_arrays_with_any_chunks(client):
    x, c = da.from_array(X, 5000), da.from_array(C, 7000)
    result = EXACT.estimate(x, c, weights=W, dilution=0.9)
    assert result.value == pytest.approx(
        EXACT.estimate(X, C, weights=W, dilution=0.9).value, rel=1e-10
    )
    cut = abs(x) < 0.5
    assert EXACT.estimate(x[cut], c.rechunk(5000)[cut]).n_events == np.sum(abs(X) < 0.5)
    import dask

    with dask.config.set(scheduler=client):
        scan = EXACT.estimate_binned(x, c, by=da.from_array(W), axes=[0, 1, 2])
    assert scan.values() == pytest.approx(
        EXACT.estimate_binned(X, C, by=W, axes=[0, 1, 2]).values()
    )


def test_bad_values_in_dask_arrays_are_counted_over_all_chunks():
    x = X.copy()
    x[[12_345, 50_000]] = 999
    with pytest.raises(ValueError, match=r"2 event\(s\), first at index 12345"):
        EXACT.estimate(da.from_array(x, 5000))
    with pytest.raises(ValueError, match="charge has 5 entries"):
        EXACT.estimate(da.from_array(X), C[:5])


@pytest.mark.slow
def test_a_cluster_run_equals_the_serial_one(client, paths):
    serial = afb.files.estimate(paths, SELECTION, EXACT)
    assert afb.files.estimate(paths, SELECTION, EXACT, client=client) == serial
    assert serial.value == pytest.approx(EXACT.estimate(X, C, weights=W).value, rel=1e-10)


@pytest.mark.slow
def test_a_worker_killed_halfway_loses_and_repeats_nothing(client, paths, tmp_path):
    parent, marker, middle = os.getpid(), str(tmp_path / "killed"), X[6::12][:5].tolist()

    def efficiency(x, c):
        """Kill the worker that first reads the seventh file, while it holds earlier results."""
        if os.getpid() != parent and x[:5].tolist() == middle and not Path(marker).exists():
            Path(marker).write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return 1.0

    estimator = afb.MomentsEstimator(afb.Model(efficiency=efficiency), method="exact")
    workers = client.run(os.getpid).values()
    result = afb.files.estimate(paths, SELECTION, estimator, client=client)
    assert int(Path(marker).read_text()) in workers
    assert result == afb.files.estimate(paths, SELECTION, estimator)
    assert result.n_events == 60_000


def test_a_bad_file_fails_the_run_unless_it_is_skipped(client, paths):
    paths[3].write_bytes(paths[3].read_bytes()[:-100])
    with pytest.raises(afb.files.BadFileError, match=r"03\.parquet"):
        afb.files.estimate(paths, SELECTION, client=client)
    with pytest.warns(afb.AsymmetryWarning, match="skipped"):
        result = afb.files.estimate(paths, SELECTION, client=client, skip_bad_files=True)
    assert (result.n_events, [path for path, _ in result.skipped_files]) == (
        55_000,
        [str(paths[3])],
    )


@pytest.mark.slow
def test_workers_skip_a_file_without_a_variations_column_but_not_an_empty_one(client, tmp_path):
    frame = pd.DataFrame({"y": (X * C)[:900], "w": 1.0, "up": W[:900]})
    paths = [tmp_path / name for name in ("good", "bad", "empty")]
    for path, table in zip(paths, (frame, frame[["y", "w"]], pd.DataFrame()), strict=True):
        table.to_parquet(path)
    variations = {"sf": afb.Variation({"w": "up"})}
    selection = afb.files.Selection(cos_theta="y", weights="w", variations=variations)
    with pytest.warns(afb.AsymmetryWarning, match=r"skipped .*bad: no column 'up'"):
        result = afb.files.estimate(paths, selection, client=client, skip_bad_files=True)
    assert len(result.skipped_files) == 1
    assert result.error == afb.files.estimate(paths[0], selection).error


@pytest.mark.slow
def test_command_line_with_local_workers_or_a_scheduler(client, paths, cli):
    line = [
        "estimate",
        *paths,
        "--cos-theta",
        "x",
        "--charge",
        "c",
        "--by",
        "w",
        "--edges",
        "0,1,2",
        "--json",
    ]
    serial = json.loads(cli(*line)[1])
    for extra in (["--workers", "2"], ["--scheduler", client.scheduler.address]):
        code, out, err = cli(*line, *extra)
        assert (code, err) == (0, "")
        assert json.loads(out) == serial


@pytest.fixture(scope="module", params=["mktree", "mkrntuple", "parquet", "csv"])
def large(request, tmp_path_factory):
    """One file of several parts, at their true size, since workers see no patch."""
    path, size = tmp_path_factory.mktemp("large") / "events", 300_000
    x, c = produce(np.random.default_rng(3), 0.3, 4 * size)
    columns = {"x": x.round(3), "c": c.astype("i1"), "spoilt": x.round(3)}
    columns["spoilt"][[700_000, 1_100_000]] = 9
    if request.param == "parquet":
        pq.write_table(pa.table(columns), path, row_group_size=size)
    elif request.param == "csv":
        pyarrow.csv.write_csv(pa.table(columns), path)
    else:
        with uproot.recreate(path, compression=uproot.ZLIB(0)) as file:
            getattr(file, request.param)("t", {k: v[:size] for k, v in columns.items()})
            for start in range(size, 4 * size, size):
                file["t"].extend({k: v[start : start + size] for k, v in columns.items()})
    return path, afb.MomentsEstimator().estimate(columns["x"], c)


@pytest.mark.slow
def test_one_file_gives_the_same_digits_however_it_is_shared(client, large, monkeypatch):
    (path, expected), selection = large, afb.files.Selection(cos_theta="x", charge="c")
    with distributed.get_task_stream(client) as tasks:
        result = afb.files.estimate(path, selection, client=client)
    assert sum("sum_parts" in str(task["key"]) for task in tasks.data) >= 3
    assert (result.value, result.n_events) == (pytest.approx(expected.value, 1e-12), 1_200_000)
    for cores in (1, 3, 16):
        monkeypatch.setattr("zfit_afb._input.threads.cores", lambda cores=cores: cores)
        assert afb.files.estimate(path, selection) == result


@pytest.mark.slow
def test_bad_values_are_counted_over_all_parts(client, large):
    for each in (None, client):
        with pytest.raises(afb.files.BadFileError, match=r"2 event\(s\), first at index 700000"):
            afb.files.estimate(large[0], afb.files.Selection(cos_theta="spoilt"), client=each)
