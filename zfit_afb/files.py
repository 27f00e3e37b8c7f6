"""Asymmetries straight from ROOT, Parquet and CSV files, in constant memory."""

from ._app.selection import Selection
from ._app.streaming import BadFileError, estimate, summarize

__all__ = ["BadFileError", "Selection", "estimate", "summarize"]
