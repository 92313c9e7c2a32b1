"""The Python interface. Each method imports the stages that it needs, since most uses need few."""

from mrlang.api.study import Result, Study, batch, compare, load, models_for, open_result, parse, sample
from mrlang.language.terms.python import term

__all__ = ["Result", "Study", "batch", "compare", "load", "models_for", "open_result", "parse", "sample", "term"]
