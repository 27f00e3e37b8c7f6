"""The ``zfit-afb`` command: options in, calls to the Python interface, text out."""

import argparse
import io
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._files import estimates
from .._files.request import Request
from .._input.screen import DROP_REMEDY
from .._model.common import AsymmetryWarning, check_count, require
from .._results import render
from . import arguments, demo, pictures, report, setup
from .analysis import run as analysis


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. A problem with the input gives one line and the exit code 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    with warnings.catch_warnings(record=True) as caught:
        # Other packages' notices are for programmers, who get them in Python.
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", AsymmetryWarning)
        try:
            _run(arguments.parse(sys.argv[1:] if argv is None else argv), caught)
        except (ValueError, OSError, ImportError) as error:
            remedy = "Cut these events with --where, or pass --drop-invalid to drop and count them"
            message = str(error).replace(DROP_REMEDY, remedy)
            _complain("error", message.replace("invalid='drop'", "--drop-invalid"))
            return 2
        except MemoryError as error:
            _complain("error", f"out of memory: {error}".removesuffix(": "))
            return 2
        except KeyboardInterrupt:
            return 130
        finally:
            for message in _messages(caught):
                _complain("warning", message)
    return 0


def _messages(caught: list[warnings.WarningMessage]) -> list[str]:
    ours = (w for w in caught if issubclass(w.category, AsymmetryWarning))
    return list(dict.fromkeys(str(warning.message) for warning in ours))


def _complain(kind: str, message: str) -> None:
    sys.stdout.flush()
    print(f"zfit-afb: {kind}: {render.plain(message)}", file=sys.stderr)


def _run(options: argparse.Namespace, caught: list[warnings.WarningMessage]) -> None:
    if options.command == "paper":
        from .._studies.paper import reproduce_paper

        print(reproduce_paper(options.folder, quick=options.quick, rng=options.seed))
        return
    for option in ("plot", "distribution"):
        if (path := getattr(options, option, None)) is not None:
            pictures.check_path(option, Path(path))
    if options.command == "demo":
        demo.run(options.asymmetry, options.events, options.seed, options.plot)
        return
    if options.command == "run":
        _run_analysis(options, caught)
        return
    selection = setup.selection(options)
    with _client(options) as client:
        estimator = setup.estimator(options, setup.simulation(options, selection, client))
        request = _running(options, client)
        request = request._replace(
            paths=options.files, selection=selection, axes=options.edges or None
        )
        result = estimates.estimate(estimator=estimator, **request._asdict())
        text = report.as_json(result, _messages(caught)) if options.json else report.as_text(result)
        print(
            text.replace("fail --where", "fail --where or --same-sign")
            if options.same_sign
            else text
        )
        if options.plot is not None:
            pictures.draw_result(result, options.plot)
        if options.distribution is not None:
            pictures.draw_distribution(request, estimator, result, options.distribution)


def _running(options: argparse.Namespace, client: Any) -> Request:
    """Return a request that says how to run, but has no files yet."""
    return Request(
        paths=(),
        selection=None,
        axes=None,
        invalid="drop" if options.drop_invalid else "raise",
        goodness_of_fit=options.command != "coefficients" and not options.no_goodness_of_fit,
        skip_bad_files=options.skip_bad_files,
        client=client,
        progress=True,
    )


def _run_analysis(options: argparse.Namespace, caught: list[warnings.WarningMessage]) -> None:
    with _client(options) as client:
        datasets = analysis.datasets_in(Path(options.analysis), _running(options, client))
        # What cannot be written must fail before the files are read, not after.
        for folder, needs in (
            (options.plots, ("mplhep", "plot")),
            (options.hepdata, ("hepdata_lib", "hepdata")),
        ):
            if folder is not None:
                require(*needs)
                Path(folder).mkdir(parents=True, exist_ok=True)
        if options.json and (Path(options.json).is_dir() or not Path(options.json).parent.is_dir()):
            raise ValueError(f"--json {options.json}: that is no file in a folder that exists")
        measured = analysis.measure(datasets)
        print(measured.as_json(_messages(caught)) if options.json == "" else measured.as_text())
        if options.json:
            Path(options.json).write_text(measured.as_json(_messages(caught)), encoding="utf-8")
        if options.hepdata is not None:
            analysis.write_record(measured, Path(options.hepdata))
        if options.plots is not None:
            analysis.write_plots(measured, datasets, Path(options.plots))


@contextmanager
def _client(options: argparse.Namespace) -> Iterator[Any]:
    if options.workers is None and options.scheduler is None:
        yield None
        return
    distributed = require("distributed", "dask")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    if options.scheduler is not None:
        with distributed.Client(options.scheduler, timeout=10) as client:
            yield client
        return
    cluster = distributed.LocalCluster(
        n_workers=check_count("--workers", options.workers, minimum=1),
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=logging.CRITICAL,
    )
    with cluster, distributed.Client(cluster) as client:
        yield client
