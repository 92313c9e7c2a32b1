"""The steps that make one table from another: filter, compute, join and group."""

from mrlang.tables.steps.functions import FUNCTIONS, SUMMARIES
from mrlang.tables.steps.run import derive

__all__ = ["FUNCTIONS", "SUMMARIES", "derive"]
