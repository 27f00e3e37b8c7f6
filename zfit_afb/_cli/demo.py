"""A first measurement that needs no file."""

import os
import time
from contextlib import suppress
from pathlib import Path

from .._model.model import Model
from .._plots.angular.distributions import distribution
from .._plots.comparisons import comparison
from .._plots.panels import new_figure
from .._results import render
from .._results.result import notes_on
from .._studies.by_method import by_method
from .._studies.generator import generate

#: Measured at the peak, which is in the fit.
_BYTES_PER_EVENT = 110
#: Where Linux keeps the limit of a container or batch job.
_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def run(asymmetry: float, size: int, seed: int, plot: str | None) -> None:
    """Generate muon pairs as at LEP, and print three measurements of their asymmetry."""
    _check_memory(size)
    canvas = None if plot is None else new_figure(columns=2)
    model = Model(acceptance=(-0.95, 0.95))
    events = generate(asymmetry, size, model, rng=seed)
    print(f"{size:,} generated muon pairs with |cos θ| < 0.95, as at LEP\n", flush=True)
    methods = {"counting": "counting", "moments": "linear", "likelihood": "likelihood"}
    estimators = {name: by_method(method, model) for name, method in methods.items()}
    results = {}
    rows = [["true value", f"{asymmetry:.5f}", "", ""]]
    for name, estimator in estimators.items():
        start = time.perf_counter()
        result = estimator.estimate(events.cos_theta, events.charge)
        milliseconds = 1e3 * (time.perf_counter() - start)
        results[name] = result
        # More digits than one would publish, or the estimators would look the same.
        rows.append([name, f"{result.value:.5f}", f"{result.error:.5f}", f"{milliseconds:7.1f} ms"])
    print(render.text_table(["estimator", "A_FB", "error", "time"], rows))
    print("", *notes_on(results.values()), sep="\n")
    if canvas is not None:
        figure, (left, right) = canvas
        moments = results["moments"]
        comparison(results, truth=asymmetry, ax=right)
        distribution(events.cos_theta, events.charge, result=moments, model=model, ax=left)
        figure.savefig(plot)


def _check_memory(size: int) -> None:
    """Refuse in advance: a system may grant more memory than it has, and then kill the process."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text(encoding="ascii")))
    memory = min((limit for limit in limits if limit > 0), default=None)
    if memory is not None and size * _BYTES_PER_EVENT > memory:
        raise ValueError(
            f"--events {size:,} is too many for {memory / 1e9:.1f} GB of memory; each takes about "
            f"{_BYTES_PER_EVENT} bytes"
        )
