"""Whether the results behind a combination agree."""

from typing import NamedTuple


class Agreement(NamedTuple):
    """A χ² with every source of error, and its degrees of freedom."""

    chi2: float
    ndf: int

    @property
    def p_value(self) -> float:
        """The chance of a larger χ², if all measure the same."""
        from scipy.special import chdtrc

        return float(chdtrc(self.ndf, self.chi2)) if self.ndf else 1.0

    def __str__(self) -> str:
        return f"χ²/ndf = {self.chi2:.1f}/{self.ndf}, p = {self.p_value:.2g}"


class Combinable:
    """Base of the results with several values. One that `combine` made keeps its χ² and ndf."""

    _agreement: tuple[float, int] | None

    @property
    def agreement(self) -> Agreement | None:
        """From `combine`, the ``chi2``, ``ndf`` and ``p_value`` of its parts; else ``None``."""
        return Agreement(*self._agreement) if self._agreement else None


def agreement_notes(test: Agreement | None) -> list[str]:
    """Return the line that goes under a result's table."""
    return [f"Combined: {test}"] if test else []


def agreement_entry(test: Agreement | None) -> dict[str, dict[str, float]]:
    """Return what goes into a result's dict."""
    return {"agreement": test._asdict() | {"p_value": test.p_value}} if test else {}
