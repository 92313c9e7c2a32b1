"""The catches of removal passes, as a row for each site and pass, from that or from a column for each pass."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mrlang.errors import error
from mrlang.tables import names
from mrlang.tables.effort import could_be_effort
from mrlang.tables.identity import show
from mrlang.tables.labels import order_labels
from mrlang.tables.matcher import Bound, Layout, Role, candidates, match
from mrlang.tables.notes import option_advice
from mrlang.tables.options import renamed
from mrlang.tables.ordinals import in_order_of_time
from mrlang.tables.roles import numbers_in, whole_numbers_in
from mrlang.tables.table import Table

_PASS_WORD = "pass|run|removal|sweep|shock|haul|catch|sample|event|fishing|[cpnr]"
_ORDINAL = r"\d{1,2}(st|nd|rd|th)?|first|second|third|fourth|fifth|one|two|three|four|five|i{1,3}|iv|v"
_OF_A_PASS = re.compile(rf"(({_PASS_WORD}|x)_?){{0,2}}({_ORDINAL})(_?({_PASS_WORD})){{0,2}}")
_EFFORT = re.compile(r"(.*_)?(effort|(ef|shock)?(seconds|secs?)|minutes|mins?|(shock(ing)?|ef)_?time)_?\d*(_.*)?")
_SMALL_CATCH = 10  # After a larger one, a pass that catches nothing is less likely than one that was not made.


def _holds_counts(table: Table, column: str) -> bool:
    return column == "catch" or whole_numbers_in(table, column) is not None


def _differs_among_passes(table: Table, column: str) -> bool:
    """A site's whole time, written on each of its rows, is no pass's effort."""
    if column == "effort" or (effort := numbers_in(table, column)) is None:
        return column == "effort"
    sites = [table.texts(site) for site in candidates(table, _SITE)] or [[""] * len(table)]
    return bool(pd.Series(effort).groupby(list(map(np.array, sites))).nunique().max() > 1)


def _could_be_effort(table: Table, column: str) -> bool:
    """Beside passes, a `time` that is a number is seldom the time of day."""
    return (column == "time" or could_be_effort(table, column)) and _differs_among_passes(table, column)


_SITE = Role(
    "site",
    "the site",
    ("site", "site_?(id|name|code)", "(reach|section|station|unit|plot|pool)(_?(id|name|code))?", "stream|creek|river"),
    is_label=True,
)
_PASS = Role("pass", "the pass", ("pass", "run|removal|sweep|haul", "occasion|sample|event|period"), is_needed=True)
_CATCH = Role(
    "catch", "the catch", ("catch", "caught|captured|removed", "count|n|number|fish"), (), _holds_counts, is_needed=True
)


_PASS_EFFORT = Role(
    "effort",
    "the effort of each pass",
    ("$^", f"{_EFFORT.pattern}|{names.EFFORT.pattern}|duration|nets|hauls"),
    (),
    _differs_among_passes,
    could_be=_could_be_effort,
)


def as_passes(table: Table) -> Table:
    """The table with the columns `site`, `pass` and `catch`."""
    table = table.keeping(table.parts)
    series = [column for column in table.columns if _OF_A_PASS.fullmatch(column)]
    if len(series) > 1 and not (candidates(table, _PASS) and candidates(table, _CATCH)):
        table = _stacked(table, series)
    if not candidates(table, _CATCH) and "site" in table.parts and "pass" in table.parts:
        # A study may take its catch from another column.
        return table
    bound = match(table, Layout((_SITE, _PASS, _CATCH, _PASS_EFFORT)))
    if "site" not in bound:
        table = table.keeping({**Table.of("", {"site": ["all"] * len(table)}).parts, **table.parts})
        bound = Bound(table, bound.columns).having("site", "site")
    table = renamed(table, {column: [role] for role, column in bound.columns.items()})
    _check_catches(table)
    if "effort" in bound:
        is_unknown = ~(table.numbers("effort") > 0) & ~np.isnan(table.counts("catch"))
        table.refuse(is_unknown, "effort", "this pass has a catch, but no effort.", "Fill it in.")
    return table


def _stacked(table: Table, series: list[str]) -> Table:
    in_time = in_order_of_time(series)
    if in_time is None:
        cause = f"`{table.header(series[0])}` to `{table.header(series[-1])}` are not plainly one series of passes."
        raise error(table.name, cause, "Head the catches `pass1`, `pass2` and so on, and nothing else like that.")
    efforts = [column for column in table.columns if _EFFORT.fullmatch(column) and re.search(r"\d", column)]
    others = [column for column in table.columns if column not in (*series, *efforts)]
    for column in (column for column in others if re.search(r"(pass|run)_?\d|\d_?(pass|run)", column)):
        fix = f"If it holds a catch, head it like `{table.header(series[0])}`. "
        fix += f"If not, {option_advice('ignore', table.header(column))}."
        raise error(f"{table.name}, column `{table.header(column)}`", "this is headed unlike the other passes.", fix)
    is_blank = np.isnan([table.counts(column) for column in series]).all(axis=0)
    table = table.leave_out(np.asarray(is_blank & ~is_blank.all()), "no catches")
    columns = {"pass": np.tile(np.arange(len(series)) + 1, len(table))}
    columns["catch"] = np.column_stack([table.counts(column) for column in in_time]).ravel()
    if efforts:
        if len(by_time := in_order_of_time(efforts) or []) != len(series):
            raise error(table.name, "some passes have a column of effort, and others none.", "Give each pass one.")
        columns["effort"] = np.column_stack([table.numbers(column) for column in by_time]).ravel()
    if not candidates(table, _SITE):
        is_named = others and table.kind(others[0]) == "text" and not names.is_time(others[0])
        columns |= {} if is_named or len(table) == 1 else {"site": np.repeat(np.arange(len(table)) + 1, len(series))}
        table = renamed(table, {others[0]: ["site"]}) if is_named else table
    kept = {column: part for column, part in table.parts.items() if column not in (*series, *efforts)}
    rows = table.keeping(kept).take(np.repeat(np.arange(len(table)), len(series)))
    made = {name: replace(part, is_chosen=True) for name, part in Table.of("", columns).parts.items()}
    return rows.keeping({**rows.parts, **made})


def _check_catches(table: Table) -> None:
    if None in table.labels("site"):
        return
    passes = order_labels(table, "pass", fill=False)[0]
    rows = pd.DataFrame({"site": table.labels("site"), "catch": table.counts("catch")})
    rows["pass"] = [passes.index(label) for label in table.labels("pass")]
    if rows.duplicated(["site", "pass"]).any():
        return
    catches = rows.pivot(index="site", columns="pass", values="catch")
    steps = catches.diff(axis=1).to_numpy()[:, 1:]
    if steps.shape[1] > 1 and not (steps < 0).any() and np.nansum(steps[:, 0]) > np.nansum(steps[:, -1]) + _SMALL_CATCH:
        cause = "these catches never fall, so they look like running totals."
        raise error(f"{table.name}, column `{table.header('catch')}`", cause, "Give each pass's own catch.")
    if table.is_grouped:
        has_row = rows.assign(one=1).pivot(index="site", columns="pass", values="one").notna()
        is_later = has_row.iloc[:, ::-1].cummax(axis=1).iloc[:, ::-1]
        could_be_none = ~has_row & (is_later | (catches.shift(axis=1) <= _SMALL_CATCH))
        for site, place in np.argwhere(could_be_none.to_numpy())[:1]:
            cause = f"site {show(catches.index[site])} has no row for the pass `{show(passes[place])}`. "
            cause += "Either that pass caught nothing, or it was not made."
            fix = "Give the file a row for each pass that caught nothing, and count only the fish, as in `catch = "
            fix += 'count(species == "trout")` with no `where`. Or give the catches, with a blank for a pass not made.'
            raise error(table.name, cause, fix)
