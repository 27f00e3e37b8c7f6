"""Asymmetries straight from ROOT, Parquet and CSV files, in constant memory."""

from ._files.estimates import estimate, summarize
from ._files.faults import BadFileError
from ._files.samples.sample import Sample
from ._files.selection import Selection
from ._files.simulations import simulation
from ._model.common import publish as _publish

__all__ = ["BadFileError", "Sample", "Selection", "estimate", "simulation", "summarize"]
_publish(__name__)
