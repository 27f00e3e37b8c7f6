"""Numbers and tables as text and HTML."""

import html
import math
from collections.abc import Sequence

Rows = Sequence[Sequence[str]]


def rounded(value: float, *errors: float) -> list[str]:
    """Round a value and its errors to one place: two digits of the largest error, or one.

    This is the Particle Data Group's rule: an error whose leading digits lie between 355 and 949
    keeps one.
    """
    largest = max(errors)
    if not (math.isfinite(value) and 0 < largest < math.inf):
        return [f"{number:g}" for number in (value, *errors)]
    mantissa, exponent = f"{largest:.2e}".split("e")
    decimals = -int(exponent) + (float(mantissa) < 3.55)
    return [f"{round(number, decimals) + 0.0:.{max(decimals, 0)}f}" for number in (value, *errors)]


def with_error(value: float, error: float) -> str:
    """Return ``value ± error``, rounded."""
    return " ± ".join(rounded(value, error))


def weight(total: float) -> str:
    """Return a sum of weights: as a whole number from 100 on, and else with three digits."""
    return f"{total:,.0f}" if abs(total) >= 100 else f"{total:.3g}"


def plain(text: object) -> str:
    """Escape the control characters of a name that came from a file."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def text_table(header: Sequence[str], rows: Rows) -> str:
    """Return aligned columns: the first and last to the left, the others to the right."""
    cells = [[plain(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    left = (0, len(widths) - 1)
    for row in cells:
        row[:] = [(str.ljust if i in left else str.rjust)(c, widths[i]) for i, c in enumerate(row)]
    return "\n".join("  ".join(row).rstrip() for row in cells)


def html_table(header: Sequence[str], rows: Rows) -> str:
    """Return a table in which every cell is plain text, also to MathJax."""

    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row("td", cells) for cells in rows)
    content = f"<thead>{row('th', header)}</thead><tbody>{body}</tbody>"
    return f'<table class="tex2jax_ignore mathjax_ignore">{content}</table>'


class Tabular:
    """Base of what shows as a table, in a terminal and in a notebook."""

    def _table(self) -> tuple[Sequence[str], Rows]:
        raise NotImplementedError

    def _notes(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        return "\n".join([text_table(*self._table()), *self._notes()])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        return html_table(*self._table()) + notes
