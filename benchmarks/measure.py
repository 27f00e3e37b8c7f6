"""Timing and printing."""

import subprocess
import sys
import timeit
from contextlib import contextmanager
from pathlib import Path

import numpy as np

#: Ends a new process's code. Linux's ru_maxrss would start from the parent's size.
PRINT_PEAK = """
print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1e3)
"""
_SERVE = """
for _ in sys.stdin:
    print(*job(), flush=True)
"""


def in_turn(functions, rounds=9, calls=1):
    """Return each function's warm time in each round. They take turns, to see the same machine."""
    for function in functions.values():
        function()
    times = {name: [] for name in functions}
    for _ in range(rounds):
        for name, function in functions.items():
            times[name].append(timeit.timeit(function, number=calls) / calls)
    return {name: np.array(values) for name, values in times.items()}


def fastest(times, names):
    return min(names, key=lambda name: np.median(times[name]))


def _command(code, arguments):
    return [sys.executable, "-W", "ignore", "-c", code, *map(str, arguments)]


def in_new_process(code, *arguments):
    """Run code and return the numbers that it prints."""
    printed = subprocess.check_output(_command(code, arguments), cwd=Path(__file__).parent)
    return list(map(float, printed.split()))


@contextmanager
def in_other_process(code, *arguments):
    """Give a function that calls the code's ``job`` in a process which stays warm."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    pipes["cwd"] = Path(__file__).parent
    with subprocess.Popen(_command(code + _SERVE, arguments), **pipes) as process:

        def job():
            print(file=process.stdin, flush=True)
            return list(map(float, process.stdout.readline().split()))

        yield job


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 1e-9:.3g} ns"


def megabytes(size):
    return f"{size:.0f} MB"


def row(what, ours, peer_name, peer, *, at_most=None, times_faster=None, show=duration):
    """Print the medians, and that of the rounds' ratios with its range."""
    ratios = np.atleast_1d(np.divide(ours, peer))
    ratio = np.median(ratios)
    inverted = at_most is None and ratio < 0.9
    middle, low, high = (
        f"{each:.0f}" if each >= 10 else f"{each:.2f}" if each < 2 else f"{each:.1f}"
        for each in np.quantile(1 / ratios if inverted else ratios, [0.5, 0, 1])
    )
    shown = f"{middle}× {'less' if inverted else 'as much'}" + f" ({low} to {high})" * (
        len(ratios) > 1
    )
    target = ""
    if at_most is not None:
        target = f"at most {at_most}×" + ", **missed**" * bool(ratio > at_most)
    if times_faster:
        target = f"{times_faster}× less" + ", **missed**" * bool(1 / ratio < times_faster)
    figures = (show(np.median(each).item()) for each in (ours, peer))
    print(
        f"| {what} | {next(figures)} | {peer_name}: {next(figures)} | {shown} | {target} |",
        flush=True,
    )
