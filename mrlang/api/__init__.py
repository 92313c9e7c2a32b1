"""The Python interface. Each method imports the stages that it needs, since most uses need few."""

from mrlang.api.result import Result, compare, open_result
from mrlang.api.study import Study, batch, load, parse
from mrlang.language.terms.python import term

__all__ = ["Result", "Study", "batch", "compare", "load", "open_result", "parse", "term"]
