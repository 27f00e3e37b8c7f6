"""Timing and printing."""

import subprocess
import sys
import timeit
from pathlib import Path


def best_times(functions, rounds=9, calls=1):
    """Return each function's shortest warm time. They take turns, so all see the same machine."""
    for function in functions.values():
        function()
    times = {name: [] for name in functions}
    for _ in range(rounds):
        for name, function in functions.items():
            times[name].append(timeit.timeit(function, number=calls) / calls)
    return {name: min(values) for name, values in times.items()}


def in_new_process(code, *arguments):
    """Run code and return the numbers that it prints."""
    command = [sys.executable, "-W", "ignore", "-c", code, *map(str, arguments)]
    return [
        float(word) for word in subprocess.check_output(command, cwd=Path(__file__).parent).split()
    ]


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 1e-9:.3g} ns"


def row(what, ours, peer_name, peer, *, at_most=None, times_faster=None, show=duration):
    """Print ours over the peer's figure or, where ours is far smaller, the inverse."""
    ratio, target = f"{ours / peer:.2f}", ""
    if times_faster or (at_most is None and ours < peer / 2):
        ratio = f"1 / {peer / ours:.3g}" if peer / ours < 1000 else f"1 / {peer / ours:.0f}"
    if at_most is not None:
        target = f"≤ {at_most}" + ", **missed**" * (ours / peer > at_most)
    if times_faster:
        target = f"≤ 1 / {times_faster}" + ", **missed**" * (peer / ours < times_faster)
    print(f"| {what} | {show(ours)} | {peer_name}: {show(peer)} | {ratio} | {target} |", flush=True)
