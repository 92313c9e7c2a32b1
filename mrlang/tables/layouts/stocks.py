"""Tidy genetic results: proportions that add up to 1, with stocks or strata pooled."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mrlang.errors import Fault, Notice, Place, error, listing, raise_all, suggest
from mrlang.tables.cells.dates import is_date
from mrlang.tables.cells.numbers import is_number
from mrlang.tables.formats.totals import SUMMARY
from mrlang.tables.labels import order_labels, show
from mrlang.tables.layouts.strata import label_column
from mrlang.tables.matcher import ITS_NAME, Layout, Role, match
from mrlang.tables.names import USUAL, likeliest, matches
from mrlang.tables.notes import note, option_advice
from mrlang.tables.options import renamed
from mrlang.tables.table import Label, Table
from mrlang.tables.vocabulary import role_for

# A stratum's proportions may miss 1 by this much through rounding alone.
ROUNDING = 0.005
_LARGEST_SD = 0.5  # That any proportion can have.
_TINY_PERCENT = 0.2  # An SD this small would take a sample of tens of thousands.
_VALUES = ("stock", "proportion", "percent", "sd", "sample_size", "weight")


def _is_sample_size(table: Table, column: str) -> bool:
    return column == "sample_size" or matches(USUAL["sample_size"], table.header(column))


def _could_be_weights(table: Table, column: str) -> bool:
    return likeliest("weight", {column: table.header(column)}) is not None and table.kind(column) == "number"


_LAYOUT = Layout(
    (
        *(replace(role_for(name), is_needed=True) for name in ("stock", "sd")),
        *map(role_for, ("proportion", "percent")),
        replace(role_for("weight"), what="each stratum's weight in the run", could_be=_could_be_weights),
        Role("sample_size", "the number of fish sampled", (ITS_NAME, ".*"), holds=_is_sample_size),
    )
)


def precision_of(proportion: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """For each row, the Dirichlet precision whose variances are nearest to `sd` squared (the poster's lambda)."""
    v = proportion * (1 - proportion)
    with np.errstate(all="ignore"):
        return (v * v).sum(1) / (v * sd * sd).sum(1) - 1


def tidy_stocks(
    table: Table, pool_stocks: list, pool_strata: list, places: tuple[Place, Place]
) -> tuple[Table, list[Notice]]:
    table = _with_plain_names(table)
    share = "proportion" if "proportion" in table.parts else "percent"
    table = _without_stock_totals(table, share)
    key = label_column(table, "stratum", ["stock"], _VALUES)
    table = _without_pooled_stratum(table, key)
    strata = list(order_labels(table, key, fill=False)[0])
    spellings: dict[str, str] = {}
    stock_of = [spellings.setdefault(text.casefold(), text) if text else None for text in table.texts("stock")]
    stocks = list(spellings.values())
    if None in stock_of:
        raise error(table.locate(stock_of.index(None), "stock"), "this stock has no name.", "Fill it in.")
    rows = np.full((len(strata), len(stocks)), -1)
    for row, (stratum, stock) in enumerate(zip(table.labels(key), stock_of)):
        cell = strata.index(stratum), stocks.index(stock)  # type: ignore[arg-type]
        if rows[cell] >= 0:
            raise error(
                table.locate(row, "stock"), f"this repeats {table.locate(rows[cell])}.", "Keep one of the rows."
            )
        rows[cell] = row
    proportion, sd = _as_fractions(table, share, rows)
    per_stratum = {name: _per_stratum(table, column, rows) for name in _VALUES[-2:] if (column := table.find(name))}
    origins = [table.locate(int(row if row >= 0 else cells.max())) for cells in rows for row in cells]
    notices: list[Notice] = []
    precision, short = precision_of(proportion, sd), 1 - proportion.sum(1)
    cause, fix = (
        "the proportions of this stratum add up to {:.1%}.",
        "Correct them. They may fall short of 100%, not pass it.",
    )
    raise_all(
        [
            Fault(table.locate(rows[t].max(), share), cause.format(1 - short[t]), fix)
            for t in np.flatnonzero(short < -ROUNDING)
        ]
    )
    names = [str(stock) for stock in stocks]
    members = np.eye(len(names))
    if (short > ROUNDING).any():
        rest = np.maximum(short, 0)
        proportion, sd = np.c_[proportion, rest], np.c_[sd, _dirichlet_sd(rest[:, None], precision)]
        other = next((i for i, name in enumerate(names) if name.casefold() == "other"), None)
        members = np.eye(len(names) + 1) if other is None else np.c_[members, members[:, other]]
        names += ["other"] * (other is None)
        message = (
            f"The stocks add up to as little as {1 - np.nanmax(short):.1%}, "
            f"so the rest is counted as the stock `other`."
        )
        notices.append(Notice("genetics", message, "note"))
    names, merge = merged_pools(names, pool_stocks, places[0], "stocks", notices)
    members = merge @ members
    proportion = proportion @ members.T
    sd = np.where(members.sum(1) > 1, _dirichlet_sd(proportion, precision), sd @ members.T)
    labels: list[Any] = strata
    if pool_strata:
        _, merge = merged_pools([show(label) for label in strata], pool_strata, places[1], "strata", notices)
        # A pool keeps the label of its first stratum, so that the strata stay in order of time.
        labels = [strata[int(row.argmax())] for row in merge]
        weight = np.nan_to_num(per_stratum.get("weight", np.ones(len(strata))))
        mix = merge * np.where((merge.sum(1) > 1)[:, None], weight * ~np.isnan(short), 1.0)
        with np.errstate(all="ignore"):
            mix = mix / mix.sum(1, keepdims=True)
            blank = (mix * np.isnan(short)).sum(1, keepdims=True) > 0
            proportion, sd = (
                np.where(blank, np.nan, x)
                for x in (mix @ np.nan_to_num(proportion), np.sqrt(mix**2 @ np.nan_to_num(sd) ** 2))
            )
            if "sample_size" in per_stratum:
                per_stratum["sample_size"] = 1 / (mix**2 @ np.nan_to_num(1 / per_stratum["sample_size"], posinf=0))
        per_stratum |= {"weight": merge @ weight} if "weight" in per_stratum else {}
    columns: dict[str, Any] = {
        "stratum": [label for label in labels for _ in names],
        "stock": names * len(labels),
        "proportion": proportion.ravel(),
        "sd": sd.ravel(),
        **{name: np.repeat(values, len(names)) for name, values in per_stratum.items()},
    }
    if pool_stocks or pool_strata or len(origins) != proportion.size:
        origins = [f"{table.name}, {key} {show(label)}, stock {name}" for label in labels for name in names]
    result = Table.of(table.name, columns, origins)
    result.inherit(table)
    return result, notices


def _with_plain_names(table: Table) -> Table:
    table = table.keeping(table.parts)
    bound = match(table, _LAYOUT)
    if "percent" in bound:
        bound = bound.having("percent" if table.find("proportion") else "proportion", None)
    elif "proportion" not in bound:
        table.require("proportion")
    return renamed(table, {column: [role] for role, column in bound.columns.items() if column != role})


def _without_stock_totals(table: Table, share: str) -> Table:
    """A row for all stocks together holds 100%."""
    values = table.numbers(share)
    named = np.array([bool(re.match(SUMMARY, text or "", re.IGNORECASE)) for text in table.texts("stock")])
    whole = 1 if np.nanmax(values, initial=0) < 2 else 100
    return table.leave_out(named & np.isclose(values, whole, rtol=2 * ROUNDING), "totals")


def _without_pooled_stratum(table: Table, key: str) -> Table:
    """Whatever it is called, a stratum with a word for a label and the weight of all the others is their sum."""
    labels = np.array([text or "" for text in table.texts(key)])
    words = {label for label in labels.tolist() if label and not is_number(label) and not is_date(label)}
    if len(words) != 1 or len(set(labels.tolist())) < 3:
        return table
    (word,) = words
    for column in (name for name in ("weight", "sample_size") if name in table.parts):
        by_stratum = pd.Series(table.numbers(column)).groupby(labels).max()
        if np.isclose(2 * by_stratum[word], by_stratum.sum(), rtol=ROUNDING):
            return table.leave_out(labels == word, f"`{word}`, the sum of the other strata")
    if not re.search(r"\d", word):
        fix = "If it sums up the others, remove its rows. If not, label it as they are labelled."
        raise error(table.locate_all(np.flatnonzero(labels == word)), f"`{word}` may not be a stratum.", fix)
    return table


def _as_fractions(table: Table, share: str, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shares and their SDs from 0 to 1. A cell with a percent sign has been divided by 100 once already."""
    signed = {c: np.array([(text or "").endswith("%") for text in table.texts(c)]) for c in (share, "sd")}
    shares, sds = (np.where(signed[column], np.nan, table.numbers(column)) for column in (share, "sd"))
    largest_sum = np.nansum(np.append(shares, np.nan)[rows], axis=1).max()
    largest_sd = np.nanmax(sds, initial=0)
    in_percent = share == "percent" and not np.isnan(shares).all()
    # pandas and R read a cell that Excel shows as 50% as 0.5, under whatever header it had.
    if in_percent and not signed[share].any() and largest_sum <= 1 + ROUNDING:
        in_percent, header = False, table.header(share)
        cause = f"`{header}` adds up to 1 or less in every stratum"
        if largest_sum < 1 - ROUNDING:
            fix = f"If it holds proportions, {option_advice('column.proportion', header)}. If not, write % signs."
            raise error(table.name, f"{cause}, so it may not be in percent.", fix)
        table.remark(note(f"{table.name}: {cause}, so it was read as proportions."))
    if in_percent and 0 < largest_sd < _TINY_PERCENT:
        cause = f"the shares are in percent, but no `{table.header('sd')}` is over {largest_sd:g}."
        raise error(table.name, cause, "If they are fractions, multiply them by 100. If not, write % signs.")
    is_bare = signed[share].any() & in_percent & (shares > 0) & (shares <= 1)
    table.refuse(is_bare, share, "{} has no percent sign, as other shares have.", "Write it as a percentage, with one.")
    sd_in_percent = in_percent or (signed[share].any() and largest_sd > _LARGEST_SD)
    scales = {share: 100.0 if in_percent else 1.0, "sd": 100.0 if sd_in_percent else 1.0}
    first, second = (_checked(table, c, np.where(signed[c], 1.0, scale), rows) for c, scale in scales.items())
    return first, second


def _dirichlet_sd(proportion: np.ndarray, precision: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.minimum(np.sqrt(np.maximum(proportion * (1 - proportion), 0) / (precision[:, None] + 1)), 1)


def _checked(table: Table, column: str, scale: np.ndarray, rows: np.ndarray) -> np.ndarray:
    values = table.numbers(column)
    fix = (
        "Give a value from 0 to 100." if scale.max() > 1 else "Give a value from 0 to 1, or name the column `percent`."
    )
    raise_all(
        [
            Fault(table.locate(int(r), column), f"{values[r]:g} is out of range.", fix)
            for r in np.flatnonzero((values < 0) | (values > scale))
        ]
    )
    cells = np.append(values / scale, np.nan)[rows]
    for t, k in np.argwhere(np.isnan(cells) & ~np.isnan(cells).all(1, keepdims=True))[:1]:
        where = table.locate(int(rows[t, np.isnan(cells[t]).argmax()] if rows[t].min() >= 0 else rows[t].max()), column)
        raise error(
            where,
            f"this stratum lacks a value for the stock `{table.text_at(int(rows[:, k].max()), 'stock')}`.",
            "Give every stock a row and a value, with 0 if need be.",
        )
    return cells


def _per_stratum(table: Table, column: str, rows: np.ndarray) -> np.ndarray:
    if entry := table.parts[column].entry:
        # One value for a stratum may well be merged over its stocks.
        entry.merged = None
    cells = np.append(table.numbers(column), np.nan)[rows]
    highest = np.fmax.reduce(cells, axis=1)
    for t, k in np.argwhere((cells < highest[:, None]) | (cells < 0))[:1]:
        raise error(
            table.locate(rows[t, k], column),
            "this must be the same on all of a stratum's rows, and not negative.",
            "Correct it.",
        )
    return highest


def merged_pools(
    names: list[str], pools: list, place: Place, what: str, notices: list[Notice]
) -> tuple[list[str], np.ndarray]:
    """The new names, and a matrix that says which of the old ones each holds. A flat list is one pool."""
    groups: list[list[Label]] = pools if all(isinstance(pool, list) for pool in pools) else [pools]
    leader = list(range(len(names)))
    folded, taken = [name.casefold() for name in names], set()
    for group in groups:
        spelled = [show(label) for label in group]
        for name in spelled:
            if name.casefold() in taken:
                raise error(place, f"`{name}` is pooled twice.", "Put it in one pool.")
            if name.casefold() not in folded:
                raise error(place, f"`{name}` is not among the {what}.", suggest(name, names, what))
            taken.add(name.casefold())
        positions = [folded.index(name.casefold()) for name in spelled]
        for position in positions:
            leader[position] = min(positions)
        notices.append(Notice("genetics", f"These {what} are pooled: {listing(spelled, 20)}.", "note"))
    merge = np.array([[own == first for own in leader] for first in sorted(set(leader))], dtype=float)
    return ["+".join(name for name, inside in zip(names, row) if inside) for row in merge], merge
