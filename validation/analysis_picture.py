"""Draw the README's picture: ``python validation/analysis_picture.py docs/images/analysis.png``."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import zfit_afb as afb
from zfit_afb._cli.analysis.run import datasets_in, measure
from zfit_afb._files.estimates import Request

sys.path.append(str(Path(__file__).parent.parent / "tutorials"))
import electroweak
import toy_events

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        toy_events.write_two_years(folder, np.random.default_rng(1))
        running = Request((), None, None, "raise", False, False, None, True)
        scan = measure(datasets_in(Path(folder, "analysis.toml"), running)).result
    figure = Figure((10, 3.9), dpi=110, layout="constrained")
    left, right = figure.subplots(1, 2)
    truth = electroweak.predict(toy_events.SIN2, scan.axes[0].edges)
    afb.plot.scan(scan, label="toy data", prediction=truth, prediction_label="truth", ax=left)
    afb.plot.budget(scan, ax=right)
    figure.savefig(sys.argv[1])
