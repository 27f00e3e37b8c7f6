"""The command line's options."""

import argparse
import re
from collections.abc import Callable, Sequence
from functools import partial
from importlib.metadata import version
from typing import Any, NoReturn

from .. import _systems
from .._estimators.closed_form import ERRORS
from .._files.selection import BEAMS
from .._methods import METHODS
from .._model import bases

BASES: dict[str, Callable[[], bases.Basis]] = {
    "polar": bases.Polar,
    "drell-yan": bases.DrellYan,
    "kstarll": bases.KStarLL,
}


SHAPES = ("z", "linear")
ASYMMETRY_METHODS = (*METHODS, "likelihood")
#: The options for one asymmetry, on the command line and in an analysis file.
DEFAULTS = {"errors": "sandwich", "shape": "z", "a0": None, "purity": None, "purity_error": 0.0}


def basis_named(text: str) -> str:
    """Return the key in `BASES` for any spelling of it."""
    spelt = {name.replace("-", ""): name for name in BASES}
    return spelt.get(re.sub("[-_]", "", text.lower()), text)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


class _Once(argparse.Action):
    """Store a value. A second one would silently replace it, where a product may be meant."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        if getattr(namespace, self.dest) is not self.default:
            parser.error(f"{option_string} is given twice")
        setattr(namespace, self.dest, values)


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r:.60} is not numbers between commas") from None


def _named_numbers(text: str) -> dict[str, float]:
    pairs = [part.partition("=")[::2] for part in text.split(",")]
    try:
        named = {name.strip(): float(value) for name, value in pairs}
    except ValueError:
        named = {}
    if len(named) != len(pairs):
        raise argparse.ArgumentTypeError(
            f"{text!r:.60} is not like A0=0.1,A2=0, with each name once"
        )
    return named


def _generated(text: str) -> object:
    if text == "flat":
        return text
    if "=" in text:
        return _named_numbers(text)
    numbers = _numbers(text)
    return numbers if len(numbers) > 1 else numbers[0]


def _limits(text: str) -> tuple[str, list[float]]:
    name, _, numbers = text.rpartition("=")
    return name.strip(), _numbers(numbers)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Return the options, or raise a ``ValueError``."""
    parser = _Parser(
        prog="zfit-afb", description="Measure a forward-backward asymmetry.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=version("zfit_afb"))
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    demo = command("demo", "compare three estimators on generated events")
    demo.add_argument("--asymmetry", type=float, default=0.1, help="the true value (default: 0.1)")
    demo.add_argument("--events", type=int, default=100_000, help="how many (default: 100000)")
    demo.add_argument("--seed", type=int, default=1, help="of the generator (default: 1)")
    demo.add_argument("--plot", metavar="FILE", help="also write a plot")
    estimate = command("estimate", "measure the asymmetry in ROOT, Parquet or CSV files")
    _add_file_options(estimate, basis=False)
    coefficients = command("coefficients", "measure all coefficients of a basis in such files")
    _add_file_options(coefficients, basis=True)
    _add_analysis_options(command("run", "run a whole analysis that a TOML file describes"))
    paper = command("paper", "reproduce the figures and toy studies of Brümmer's paper")
    paper.add_argument("folder", help="where to write figures and tables")
    paper.add_argument("--quick", action="store_true", help="use a fiftieth of the toys")
    paper.add_argument("--seed", type=int, default=1, help="of the generator (default: 1)")
    return parser.parse_args(_attach_negative_values(argv))


def _attach_negative_values(argv: Sequence[str]) -> list[str]:
    """Join ``--charge -Q`` into ``--charge=-Q``, or argparse would take -Q for an option."""
    joined: list[str] = []
    for argument in argv:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-(?!-|h$)", argument):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


def _group(parser: argparse.ArgumentParser, title: str) -> Callable[..., object]:
    """Return a function that adds an option, given its flag and help, to a new group."""
    group = parser.add_argument_group(title)
    return lambda flag, text, **options: group.add_argument(flag, help=text, **options)


def _add_file_options(parser: argparse.ArgumentParser, *, basis: bool) -> None:
    parser.register("action", None, _Once)
    picks = "file.root:NAME picks a tree, or a histogram, which needs none of the events' options"
    parser.add_argument("files", nargs="+", metavar="FILE", help=picks)

    add = _group(parser, "events (EXPR is a column, or a formula of columns)")
    formula = partial(add, metavar="EXPR")
    repeated = partial(add, action="append", default=[])
    if basis:
        add("--angles", "each angle of the basis, in its order", metavar="EXPR,..")
    else:
        formula("--cos-theta", "cos(theta), or C*cos(theta) if there is no --charge")
        formula("--charge", "C: +1 for the fermion, so minus a muon's electric charge")
    lepton = "in place of an angle; Q is the electric charge. Or px=EXPR,py=EXPR,pz=EXPR,q=EXPR"
    for name in ("--lepton1", "--lepton2"):
        add(name, lepton, metavar="PT,ETA,PHI,Q")
    add("--leptons", "or the two highest in pT of a collection, such as Muon", metavar="NAME")
    repeated("--lepton-where", "pick only leptons for which this is true", metavar="EXPR")
    add("--lepton-mass", "in the momenta's units (default: 0)", type=float, metavar="MASS")
    add("--same-sign", "take the same-sign pairs, and no others", action="store_const", const=True)
    add("--beams", "for the leptons' angle (default: pp)", choices=BEAMS)
    formula("--weights", "event weights")
    if not basis:
        formula("--dilution", "1 - 2*mistag, or a polarisation")
        formula("--a0", "the angular coefficient A0: a number, or one for each event")
    repeated("--where", "use only rows where this is true", metavar="EXPR")
    by = "bin in this (with leptons: pair_mass, pair_pt, pair_rapidity); repeatable"
    repeated("--by", by, metavar="EXPR")
    repeated("--edges", "bin edges, once for each --by", type=_numbers, metavar="1,2,3")
    add("--columns", "names of all columns, for text without a header", metavar="A,B,C")
    add("--drop-invalid", "drop and count NaN, inf and |cos| > 1", action="store_true")

    (_add_basis_options if basis else _add_model_options)(_group(parser, "model and method"))
    _add_simulation_options(
        _group(parser, "simulation (it takes the events' options but --weights)")
    )

    add = _group(parser, "running and output")
    add("--json", "print JSON in place of a table", action="store_true")
    add("--plot", "also draw the result", metavar="FILE")
    add("--distribution", "also draw the angles with the model and the pulls", metavar="FILE")
    if not basis:
        add("--no-goodness-of-fit", "skip the model's test, which is faster", action="store_true")
    _add_running_options(parser, add)


def _add_analysis_options(parser: argparse.ArgumentParser) -> None:
    parser.register("action", None, _Once)
    parser.add_argument("analysis", metavar="FILE", help="the samples, bins and variations")
    add = _group(parser, "running and output")
    add(
        "--json",
        "write JSON; or print it in place of the tables",
        nargs="?",
        const="",
        metavar="FILE",
    )
    add("--plots", "also draw the result, the budget and the angles", metavar="FOLDER")
    add("--hepdata", "also write a record for HEPData", metavar="FOLDER")
    add("--drop-invalid", "drop and count NaN, inf and |cos| > 1", action="store_true")
    add("--no-goodness-of-fit", "skip the model's test, which is faster", action="store_true")
    _add_running_options(parser, add)


def _add_running_options(parser: argparse.ArgumentParser, add: Callable[..., object]) -> None:
    add("--skip-bad-files", "list a bad file and go on without it", action="store_true")
    cluster = parser.add_mutually_exclusive_group().add_argument
    cluster("--workers", type=int, metavar="N", help="share the files among N local Dask processes")
    cluster("--scheduler", metavar="ADDRESS", help="share them on this Dask cluster")


def _add_model_options(add: Callable[..., object]) -> None:
    add("--method", "(default: linear)", choices=ASYMMETRY_METHODS, default="linear")
    add(
        "--errors",
        "for the moments (default: sandwich)",
        choices=ERRORS,
        default=DEFAULTS["errors"],
    )
    add("--shape", "(default: z)", choices=SHAPES, default=DEFAULTS["shape"])
    add("--acceptance", "limits of the cosine", type=_numbers, default=[1.0], metavar="[LOW,]HIGH")
    add("--purity", "share of signal; the background is shaped like f", type=float)
    add("--purity-error", "its uncertainty", type=float, default=DEFAULTS["purity_error"])


def _add_basis_options(add: Callable[..., object]) -> None:
    angles = "; ".join(f"{name}: {', '.join(basis().ranges)}" for name, basis in BASES.items())
    add("--basis", f"with the angles {angles}", type=basis_named, choices=BASES, required=True)
    add("--method", "(default: optimal)", choices=_systems.METHODS, default="optimal")
    add("--fixed", "coefficients to hold", type=_named_numbers, metavar="A5=0,A6=0")
    limits = "limits of an angle, by default the first; repeatable"
    add(
        "--acceptance",
        limits,
        type=_limits,
        action="append",
        default=[],
        metavar="[ANGLE=][LOW,]HIGH",
    )


def _add_simulation_options(add: Callable[..., object]) -> None:
    repeated = partial(add, action="append")
    angles = partial(add, metavar="EXPR,..")
    repeated("--simulation", "correct with these events; a pattern, or repeated", metavar="FILE")
    angles("--true", "their generated C*cos(theta), or each angle of the basis")
    repeated("--true-by", "the generated value of each --by", metavar="EXPR")
    add("--true-leptons", "or their generated leptons, such as LHEPart", metavar="NAME")
    repeated("--true-lepton-where", "pick only those for which this is true", metavar="EXPR")
    add("--true-partons", "the PDG ids of the partons along +z and -z", metavar="EXPR,EXPR")
    add("--true-direction", "or what has the sign of the true quark's pz", metavar="EXPR")
    generated = "flat, the asymmetry, or A0=0.1,A4=0.2 (default: measured on --true in all rows)"
    add("--generated", generated, type=_generated, metavar="WHAT")
    add("--smooth", "let the result run across each bin", action="store_const", const=True)
    angles("--measured", "their measured angles, if not spelt as the data's")
    repeated("--measured-by", "and their measured value of each --by", metavar="EXPR")
    repeated("--simulation-where", "their selection, in place of --where", metavar="EXPR")
    add("--simulation-weights", "the generator's weights", metavar="EXPR")
    add("--scale-factors", "corrections to their efficiency", metavar="EXPR")
