"""Genetic mark-recapture by the method of moments: Wang, Lysy and Béliveau."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrlang.errors import Notice, error, listing
from mrlang.graph.axes import Axes, cell_names
from mrlang.graph.estimates import Classical


@dataclass(frozen=True)
class GeneticData:
    axes: Axes
    proportion: np.ndarray
    sd: np.ndarray
    weight: np.ndarray | None


@dataclass(frozen=True)
class CountData:
    stocks: np.ndarray
    total: float
    sd: float


def estimate(sample: GeneticData, count: CountData) -> Classical:
    assert sample.weight is not None
    if (blank := np.isnan(sample.proportion[:, 0]) & (sample.weight > 0)).any():
        names = listing(name for name, bad in zip(cell_names(sample.axes[:1]), blank) if bad)
        raise error(
            None, f"the method of moments needs a sample in every stratum, and {names} has none.", "Pool the strata."
        )
    shares, variances = (
        sample.weight @ np.nan_to_num(sample.proportion),
        sample.weight**2 @ np.nan_to_num(sample.sd) ** 2,
    )
    if not (counted := shares @ count.stocks) > 0:
        raise error(None, "the counted stocks were never found in the samples.", "Check `counted_stocks`.")
    size = count.total / counted
    result = Classical("the method of moments", headline=["total"])
    result.add("total", (), size, (size / counted) ** 2 * (variances @ count.stocks) + (count.sd / counted) ** 2)
    slopes = size * (np.eye(len(shares)) - np.outer(shares, count.stocks) / counted)
    result.add("total", sample.axes[1:], size * shares, slopes**2 @ variances + (count.sd * shares / counted) ** 2)
    message = (
        "These intervals use only the table's SDs. If those omit the error of sampling the run, they are too narrow."
    )
    result.notices.append(Notice("moments", message, "note"))
    return result
