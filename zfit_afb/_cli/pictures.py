"""What ``--plot`` and ``--distribution`` draw."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from .._estimators.any import AnyEstimator
from .._files.distributions import histograms
from .._files.estimates import Request
from .._model.common import require
from .._plots import plots
from .._readers.paths import locations
from .._readers.sources import read_histogram
from .._results.coefficients import AnyResult, CoefficientResult
from .._results.result import Result


def check_path(option: str, path: Path) -> None:
    """Fail before the files are read, not after."""
    require("mplhep", "plot")
    formats = plots.new_figure()[0].canvas.get_supported_filetypes()
    if path.suffix.lower().removeprefix(".") not in formats:
        raise ValueError(f"--{option} {path}: the name must end in one of {', '.join(formats)}")
    if not path.parent.is_dir():
        raise ValueError(f"--{option} {path}: there is no folder {path.parent}")


def check_distribution(options: Namespace) -> None:
    """Refuse options under which no one curve describes the events."""
    for name in ("by", "edges", "simulation", "dilution", "a0"):
        if options.distribution is not None and getattr(options, name, None):
            raise ValueError(f"--distribution has no one curve to draw with --{name}; use --plot")


def draw_result(result: AnyResult, path: str) -> None:
    """Draw a scan, the correlations of coefficients, or the asymmetry by angle."""
    figure, ax = plots.new_figure()
    if isinstance(result, CoefficientResult):
        plots.correlation(result, ax=ax)
    elif not isinstance(result, Result):
        plots.scan(result, ax=ax)
    elif result.goodness_of_fit is None:
        plots.comparison({result.method: result}, ax=ax)
    else:
        plots.angular_asymmetry(result.goodness_of_fit, ax=ax)
        ax.set_title(f"A = {result}")
    figure.savefig(path)


def draw_distribution(request: Request, estimator: AnyEstimator, result: Any, path: str) -> None:
    """Draw the data with the model."""
    if request.selection is not None:
        data = histograms(request.events(estimator), estimator)
    elif len(paths := locations(request.paths)) == 1:
        data = read_histogram(paths[0])
    else:
        raise ValueError("--distribution takes one histogram; add them up first, as with hadd")
    figure, ax = plots.new_figure()
    plots.distribution(data, result=result, model=estimator, ax=ax)
    figure.savefig(path)
