"""What ``--plot``, ``--distribution`` and ``--plots`` draw."""

from pathlib import Path

from .._estimators.any import AnyEstimator
from .._files.request import Request
from .._model.common import require
from .._plots.angular.distributions import draw_files
from .._plots.budgets import budget
from .._plots.comparisons import comparison
from .._plots.correlations import correlation
from .._plots.panels import new_figure
from .._plots.plots import angular_asymmetry
from .._plots.scans import scan
from .._results.coefficients import AnyResult, CoefficientResult
from .._results.result import Result


def check_path(option: str, path: Path) -> None:
    """Fail before the files are read, not after."""
    require("mplhep", "plot")
    formats = new_figure()[0].canvas.get_supported_filetypes()
    if path.suffix.lower().removeprefix(".") not in formats:
        raise ValueError(f"--{option} {path}: the name must end in one of {', '.join(formats)}")
    if not path.parent.is_dir():
        raise ValueError(f"--{option} {path}: there is no folder {path.parent}")


def draw_result(result: AnyResult, path: str) -> None:
    """Draw a scan, the correlations of coefficients, or the asymmetry by angle."""
    figure, ax = new_figure()
    if isinstance(result, CoefficientResult):
        correlation(result, ax=ax)
    elif not isinstance(result, Result):
        scan(result, ax=ax)
    elif result.goodness_of_fit is None:
        comparison({result.method: result}, ax=ax)
    else:
        angular_asymmetry(result.goodness_of_fit, ax=ax)
        ax.set_title(f"A = {result}")
    figure.savefig(path)


def draw_budget(result: AnyResult, path: str) -> None:
    """Draw the sources of error."""
    figure, ax = new_figure()
    budget(result, ax=ax)
    figure.savefig(path)


def draw_distribution(
    request: Request, estimator: AnyEstimator, result: AnyResult, path: str
) -> None:
    """Draw the data with the model."""
    figure, ax = new_figure()
    draw_files(request, result, estimator, None, ax)
    figure.savefig(path)
