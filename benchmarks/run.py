"""Measure zfit_afb beside its peers: ``python benchmarks/run.py [PART ...]``.

Prints one Markdown table. Every figure is a ratio of two measurements from this run.
"""

import importlib
import os
import platform
import sys
import warnings
from importlib.metadata import version

PARTS = (
    "scans",
    "speed",
    "files",
    "decoders",
    "corrections",
    "variations",
    "fits",
    "minimizer",
    "streaming",
)

if __name__ == "__main__":
    chosen = sys.argv[1:] or PARTS
    if not set(chosen) <= set(PARTS):
        sys.exit(f"usage: python benchmarks/run.py [{' | '.join(PARTS)} ...]")
    os.environ.setdefault("ZFIT_DISABLE_TF_WARNINGS", "1")
    warnings.simplefilter("ignore")
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "numba", "zfit", "iminuit")
    )
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {packages}\n")
    print("| what | ours | peer | ratio | target |\n| --- | --- | --- | --- | --- |")
    for part in chosen:
        importlib.import_module(part).run()
