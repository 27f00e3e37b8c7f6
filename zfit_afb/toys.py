"""Toy studies of estimators, and the paper's own."""

from ._app.paper import reproduce_paper
from ._app.toys import Study, study

__all__ = ["Study", "reproduce_paper", "study"]
