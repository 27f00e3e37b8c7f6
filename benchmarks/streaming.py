"""Files of 10⁷ and 10⁸ events, which take 1 GB of temporary space, and 10⁹ generated ones."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import uproot
from measure import PRINT_PEAK, in_new_process, megabytes, row

import zfit_afb as afb

BLOCK = 500_000
STREAM = f"""
import sys, time, zfit_afb as afb
from zfit_afb._readers.sources import open_table
from zfit_afb._readers.tables import Wanted
import pyarrow.parquet, uproot, tqdm, scipy.special
path, n, task = sys.argv[1:]
start = time.perf_counter()
if task == "read":
    with open_table(path, Wanted(["x", "c"])) as table:
        assert sum(chunk.size for part in table.parts() for chunk in table.chunks(part)) == int(n)
else:
    selection = afb.files.Selection(cos_theta="x", charge="c")
    assert afb.files.estimate(path, selection, goodness_of_fit=task == "test").n_events == int(n)
print(time.perf_counter() - start)
{PRINT_PEAK}"""


def write(folder, n):
    paths = {"ROOT": folder / f"{n}.root", "Parquet": folder / f"{n}.parquet"}
    schema = pa.schema({"x": pa.float32(), "c": pa.int8()})
    with (
        uproot.recreate(paths["ROOT"]) as root,
        pq.ParquetWriter(paths["Parquet"], schema, use_dictionary=["c"]) as parquet,
    ):
        tree = root.mktree("events", {"x": "float32", "c": "int8"})
        for seed in range(n // BLOCK):
            events = afb.generate(0.1, BLOCK, rng=seed)
            columns = {"x": events.cos_theta.astype("float32"), "c": events.charge.astype("int8")}
            tree.extend(columns)
            parquet.write_table(pa.table(columns))
    return paths


def stream(**jobs):
    """Return each job's times and its peaks of memory, from five new processes in turn."""
    rounds = [[in_new_process(STREAM, *job) for job in jobs.values()] for _ in range(5)]
    return (dict(zip(jobs, each, strict=True)) for each in np.transpose(rounds))


def run():
    with tempfile.TemporaryDirectory() as folder:
        small, large = (write(Path(folder), n) for n in (10**7, 10**8))
        for kind in small:
            times, peaks = stream(
                few=(small[kind], 10**7, "estimate"),
                tested=(small[kind], 10**7, "test"),
                many=(large[kind], 10**8, "estimate"),
                read=(large[kind], 10**8, "read"),
            )
            what, fewer = f"10⁸ events from {kind}", "10⁷ events"
            peak = f"{what}, peak memory"
            row(peak, peaks["many"], fewer, peaks["few"], at_most=1.2, show=megabytes)
            row(what, times["many"], fewer, times["few"], at_most=11)
            row(what, times["many"], "reading alone, on one thread", times["read"])
            tested = f"{fewer} from {kind}, with goodness of fit"
            row(tested, times["tested"], "without", times["few"])

    estimator, total, generating = afb.MomentsEstimator(method="exact"), 0, 0.0
    start = time.perf_counter()
    for seed in range(100):
        generating -= time.perf_counter()
        events = afb.generate(0.1, 10**7, rng=seed)
        generating += time.perf_counter()
        total += estimator.summarize(events.cos_theta, events.charge)
    result = total.estimate()
    assert result.n_events == 10**9
    assert abs(result.value - 0.1) < 4 * result.error
    what = f"`exact` summary of 10⁹ events (A = {result} for 0.1)"
    row(what, time.perf_counter() - start - generating, "generating them", generating)
