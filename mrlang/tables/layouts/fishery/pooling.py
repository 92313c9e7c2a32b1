"""Two samples are pooled only where the fish's own sexes, lengths and areas show no bias in doing so."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mrlang.errors import InputError, error
from mrlang.tables.layouts.fishery.traits import SAMPLES
from mrlang.tables.layouts.fishery.two_samples import read_two_samples
from mrlang.tables.table import Table

# Pooling is biased only if both samples favour some fish. Alike fish fail both tests in one study of 400.
_LEVEL = 0.05
_LEAST_SHIFT = 1.0  # In standard errors of the pooled estimate.


def refuse_unlike_fish(table: Table) -> None:
    from scipy.stats import chi2_contingency

    try:
        fish = read_two_samples(table.peek(), None, None, None, False).frame()
    except InputError:
        return  # Its traits cannot be read, so they are no evidence.
    for trait, classes in _classes(fish):
        counts = fish["count"].groupby([classes, fish["sample"]]).sum().unstack(fill_value=0)
        marked, again, new = counts.reindex(columns=SAMPLES, fill_value=0).to_numpy(float).T
        comparisons = np.array([again, marked - again]), np.array([again, new])
        if len(marked) < 2 or not all((x >= 0).all() and x.sum(0).all() and x.sum(1).all() for x in comparisons):
            continue
        pooled, variance = _chapman(marked.sum(), again.sum(), new.sum())
        apart = _chapman(marked, again, new)[0].sum()
        differ = all(chi2_contingency(x).pvalue < _LEVEL for x in comparisons)
        if differ and abs(apart - pooled) > _LEAST_SHIFT * np.sqrt(variance):
            cause = f"in both samples, how easily fish were caught went with their {trait}. Pooled, they give "
            cause += f"{pooled:,.0f} fish, but they give {apart:,.0f} when taken apart."
            raise error(table.name, cause, "Use the model `two_event`, which allows for that.")


def _classes(fish: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    for column, trait in (("group", "sex or group"), ("area", "area")):
        yield trait, fish[column].fillna("").astype(str)
    if (lengths := fish["length"].astype(float)).notna().all():
        counts = fish["count"].groupby(lengths).sum()
        thirds = 3 * (counts.cumsum() - counts / 2) // counts.sum()
        yield "length", lengths.map(thirds)


def _chapman(marked: np.ndarray, again: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The estimate and its variance (Seber 1982, section 3.1)."""
    product = (marked + 1) * (again + new + 1)
    return product / (again + 1) - 1, product * (marked - again) * new / ((again + 1) ** 2 * (again + 2))
