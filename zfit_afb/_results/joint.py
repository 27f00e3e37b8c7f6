"""The result for signal and background together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._model.common import Array
from . import render
from .result import Result, cells, header, notes_on, seed_all

if TYPE_CHECKING:
    import zfit


@dataclass(frozen=True, eq=False, repr=False)
class JointResult(render.Tabular):
    """Two asymmetries measured on the same events.

    Attributes
    ----------
    signal, background
        A `Result` each; its error allows for the other being unknown.
    covariance
        Their 2 × 2 covariance, signal first.
    """

    signal: Result
    background: Result
    covariance: Array

    @property
    def correlation(self) -> float:
        """The correlation coefficient of the two."""
        return float(self.covariance[0, 1] / (self.signal.error * self.background.error))

    def seed(self, parameters: Sequence[zfit.Parameter]) -> None:
        """Set the values and step sizes of two zfit parameters, the signal's first."""
        if not isinstance(parameters, Sequence) or len(parameters) != 2:
            raise ValueError("give a list of two parameters, for the signal and the background")
        seed_all(zip(parameters, (self.signal, self.background), strict=True))

    def _table(self) -> tuple[list[str], list[list[str]]]:
        rows = [["signal", *cells(self.signal)], ["background", *cells(self.background)]]
        return ["component", *header(self.signal)], rows

    def _notes(self) -> list[str]:
        signal = notes_on([self.signal])
        background = notes_on([self.background])
        if signal != background:
            signal = [f"{signal[0]} (signal)", f"{background[0]} (background)"]
        return [f"correlation {self.correlation:+.2f}", *signal]
