"""Whether a species was detected on each visit to each site: as histories, or with a column or a row for each visit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from mrlang.errors import error
from mrlang.tables.identity import Label
from mrlang.tables.layouts.animals import COUNT, read_counts
from mrlang.tables.layouts.histories import HISTORY, history_column, marks_in
from mrlang.tables.layouts.occasion_columns import occasion_columns
from mrlang.tables.layouts.occasions import check_occasions, named_by_option, occasions_of_rows
from mrlang.tables.layouts.pairs import NOT_LOOKED_FOR, UNSEEN
from mrlang.tables.layouts.rewritten import as_histories
from mrlang.tables.layouts.row_counts import with_count
from mrlang.tables.matcher import Bound, Layout, Role, candidates, fits, match
from mrlang.tables.notes import note
from mrlang.tables.roles import flags_in
from mrlang.tables.table import Table

_SITE = Role(
    "site",
    "the site",
    ("site(_?(id|no|number|name|code))?|id", "(plot|unit|point|station|pond|cell|transect|reach)(_?(id|name))?"),
    is_label=True,
)
_VISIT = Role(
    "occasion", "the visit", ("(visit|survey|occasion|replicate|rep)(_?(no|number))?",), ("visit",), is_needed=True
)
_SEASON = Role("season", "the season", ("season|year",), ("year",))
_DETECTED = Role(
    "detected", "whether it was detected", ("detect(ed|ion)|y|present|presence|seen|found|count",), is_needed=True
)
_WIDE = Layout((HISTORY, _SITE, COUNT))
_LONG = Layout((replace(_SITE, is_needed=True), _VISIT, _DETECTED, _SEASON))
_MARKS_FIX = "Write 1 for detected, 0 for not detected, and a dot for no visit."


def as_visits(table: Table, visits: list[int]) -> Table:
    """`visits` are those of each season, or of every season, as the study gives them."""
    if not history_column(table) and fits(table, _LONG):
        return _from_rows(match(table, _LONG), visits)
    if history_column(table):
        bound = match(table, _WIDE)
        marks, spent = marks_in(bound), [bound["history"]]
        marks = np.where(marks == b"-", NOT_LOOKED_FOR, marks)
        is_known = np.asarray(np.isin(marks, (b"1", UNSEEN, NOT_LOOKED_FOR)).all(1))
        bound.refuse(~is_known, "history", "{} is not a history of detections.", _MARKS_FIX)
        occasions = named_by_option(table, marks.shape[1])
    else:
        described = {column for role in _WIDE.roles for column in candidates(table, role)}
        occasions, spent = occasion_columns(table, [c for c in table.columns if c not in described], False)
        marks = np.column_stack([_detections(table, column) for column in spent])
        others = table.keeping({column: part for column, part in table.parts.items() if column not in spent})
        bound = Bound(table, match(others, _WIDE).columns)
    if "site" in bound:
        sites = bound.identities("site")
        fix = "Give each site one row, with its seasons one after another. Or ignore this column, to take each row "
        fix += "as a site of its own."
        bound.refuse(pd.Series(sites).duplicated().to_numpy() & (sites >= 0), "site", "{} has an earlier row.", fix)
    elif len(np.unique(marks, axis=0)) == len(marks):
        bound = with_count(bound, keys=spent)
    spent += [bound[role] for role in ("count", "site") if role in bound]
    return _rewritten(bound.table, marks, occasions, spent, read_counts(bound)[0])


def _detections(table: Table, column: str) -> np.ndarray:
    values = flags_in(table, column)
    table.use(column)
    values = table.counts(column) if values is None else values
    if (values > 1).any():
        table.remark(note(f"{table.name}: any count above 0 was read as a detection."))
    return np.where(np.isnan(values), NOT_LOOKED_FOR, np.where(values > 0, b"1", UNSEEN))


def _rewritten(
    table: Table, marks: np.ndarray, occasions: tuple[Label, ...], spent: list[str], count: np.ndarray
) -> Table:
    is_visited, is_found = marks != NOT_LOOKED_FOR, marks == b"1"
    if not count @ is_found.any(1):
        raise error(table.name, "the species was never detected.", _MARKS_FIX)
    kept = is_visited.any(1)
    said = f"{count @ kept:,.0f} sites; {count @ is_visited.sum(1):,.0f} visits; "
    said += f"{count @ is_found.sum(1):,.0f} detections, at {count @ is_found.any(1):,.0f} sites"
    return as_histories(table.leave_out(~kept, "never visited"), marks[kept], occasions, spent, said, count=count[kept])


def _from_rows(bound: Bound, visits: list[int]) -> Table:
    """A column that changes from visit to visit becomes a numbered series of them."""
    table, site = bound.table, bound.identities("site")
    bound.refuse(site < 0, "site", "the site is missing.", "Fill it in.")
    occasions, visit = occasions_of_rows(bound)
    if "season" in bound:
        seasons, season = occasions_of_rows(bound.having("occasion", bound["season"]))
        if len(seasons) > 1:
            # Visits may be numbered afresh in each season, or straight through.
            visit = pd.Series(visit).groupby(season).rank(method="dense").to_numpy(int) - 1
            each = int(visit.max()) + 1
            if visits not in ([each], [each] * len(seasons)):
                cause = f"there are {len(seasons)} seasons, with up to {each} visits in each."
                raise error(bound.where("season"), cause, f"Say so, with the setting `visits = {each}`.")
            if all(isinstance(x, int) for x in seasons) and np.ptp(np.diff(np.array(seasons))) > 0:
                fix = "Add a row for each season that is missing, with a blank for the detection."
                raise error(bound.where("season"), "the seasons are not evenly spaced.", fix)
            occasions, visit = tuple(range(1, each * len(seasons) + 1)), season * each + visit
    check_occasions(table, len(occasions))
    is_again = pd.Series(site * len(occasions) + visit).duplicated().to_numpy()
    fix = "Keep one row for each visit. If there are several species, keep one with `where`, or use `batch`."
    bound.refuse(is_again, "site", "{} has an earlier row for the same visit.", fix)
    rows = np.full((site.max() + 1, len(occasions)), -1)
    rows[site, visit] = np.arange(len(table))
    marks = np.append(_detections(table, bound["detected"]), NOT_LOOKED_FOR)[rows]
    sites, seen = table.take(np.unique(site, return_index=True)[1]), table.peek()
    changing = [c for c in bound.spare if pd.Series(seen.texts(c)).groupby(site).nunique(dropna=False).max() > 1]
    parts = {column: part for column, part in sites.parts.items() if column not in changing}
    for number, at in enumerate(rows.T, 1):
        parts |= {f"{c}_{number}": part for c, part in table.parts_at(at).items() if c in changing}
    return _rewritten(sites.keeping(parts), marks, occasions, list(bound.columns.values()), np.ones(len(sites)))
