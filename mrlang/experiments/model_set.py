"""Fit a study with every combination of some values of its settings."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from mrlang.analysis.fit import Options, fit
from mrlang.analysis.record import Record
from mrlang.compiler import check
from mrlang.errors import error
from mrlang.experiments.journal import Journal
from mrlang.experiments.workers import Pool, Task
from mrlang.language.describe import spell
from mrlang.language.loading.source import Source

_MOST_FITS = 1024


def combinations(studies: Mapping[str, Source], vary: Mapping[str, Sequence[Any]]) -> dict[str, Source]:
    """Each under a label that gives its settings."""
    for name, values in vary.items():
        if not isinstance(values, list | tuple) or not values:
            raise error(None, f"`{name}` needs a list of values to try.", 'Give one, such as [None, "time"].')
    if (count := len(studies) * math.prod(map(len, vary.values()))) > _MOST_FITS:
        raise error(None, f"that makes {count:,} fits, and the limit is {_MOST_FITS:,}.", "Vary fewer settings.")
    found = {}
    for (title, source), values in product(studies.items(), product(*vary.values())):
        settings = dict(zip(vary, values))
        label = ", ".join(f"{name} = {spell(value)}" for name, value in settings.items())
        found[f"{title}: " * (len(studies) > 1) + label] = replace(source, settings={**source.settings, **settings})
    return found


def fit_each(studies: Mapping[str, Source], options: Options, pool: Pool) -> dict[str, Record]:
    """A set with a model missing would give the others too much weight, so any failure stops it."""
    journal = Journal(None, [], list(studies.values()), options, (), force=False)
    each = replace(journal.options, cores=1) if options.method in ("nuts", "svi") else journal.options
    tasks = (Task(label, _fitted, (source, each)) for label, source in studies.items())
    results = dict(zip(studies, pool.run(tasks, len(studies), journal)))
    for label, result in results.items():
        if "error" in result:
            raise error(f"The fit with {label}", result["error"], "")
    return {label: result["record"] for label, result in results.items()}


def _fitted(source: Source, options: Options) -> dict[str, Any]:
    return {"record": fit(*check(source), options)}
