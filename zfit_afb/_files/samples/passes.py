"""A sample's own work within a route's pass, so that it never reads the files again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

from ..._input.binning import Axes
from ..._input.columns import Columns
from ..._input.passes import Pass
from ..._input.totals import Counts, S, Totals
from ..._model.common import Additive, Invalid
from ..events import Files

Seen = TypeVar("Seen", bound=Additive)
#: Gives the totals of a chunk, as `Pass.run` does.
Run = Callable[[Columns, Axes, Invalid], Totals[S]]


@dataclass(frozen=True, kw_only=True)
class _Replaced(Pass[S]):
    instead: Run[S]

    def run(self, chunk: Columns, axes: Axes, invalid: Invalid) -> Totals[S]:
        return self.instead(chunk, axes, invalid)


def running(one: Pass[Any], run: Run[S]) -> Pass[S]:
    """Return a pass that does something else with each chunk. It is sent to workers."""
    return _Replaced(one.screen, one.take, one.thread_safe, instead=run)


@dataclass
class _Beside(Additive, Generic[S, Seen]):
    """The sums of the first bin, which carry what was seen in whole chunks."""

    sums: S | None
    seen: Seen


def add_up_and_look(
    files: Files,
    one: Pass[S],
    look: Callable[[Columns], Seen],
    nothing: Seen,
    each_file: Callable[[str, Counts, Seen], None],
) -> tuple[Totals[S], Seen]:
    """Run a pass, and add up what a function sees in each chunk; or ``nothing``, with no chunk.

    ``each_file`` is shown the counts of every file that has rows, and what was seen in it.
    """

    def show(path: str, totals: Totals[Any]) -> None:
        first = totals.sums[0]
        each_file(path, totals.all_counts, nothing if first is None else first.seen)

    totals = files.add_up(running(one, partial(_run_and_look, one, look)), show)
    first, *others = totals.sums
    if first is None:
        return totals, nothing
    return replace(totals, sums=[first.sums, *others]), first.seen


def _run_and_look(
    one: Pass[Any], look: Callable[[Columns], Seen], chunk: Columns, axes: Axes, invalid: Invalid
) -> Totals[Any]:
    totals = one.run(chunk, axes, invalid)
    first, *others = totals.sums
    return replace(totals, sums=[_Beside(first, look(chunk)), *others])
