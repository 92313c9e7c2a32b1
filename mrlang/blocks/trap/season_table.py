"""The function that lays a programme's tables out by site, year and stratum."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mrlang import limits
from mrlang.blocks.trap.flow import on_log_scale
from mrlang.errors import InputError, Notice, counted, error, faults_of, listing, raise_all
from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.evaluate import Call
from mrlang.language.inputs.columns import NamedTable
from mrlang.language.slot import Slot
from mrlang.tables.account import Account
from mrlang.tables.labels import show
from mrlang.tables.layouts.season_effort import with_effort
from mrlang.tables.layouts.season_times import LAST_USUAL, crossed_series, split_series
from mrlang.tables.layouts.seasons import KEYS, Seasons, read_seasons
from mrlang.tables.layouts.trap import FLOW, flow_column
from mrlang.tables.matcher import candidates
from mrlang.tables.notes import note
from mrlang.tables.roles import find_code
from mrlang.tables.table import Table
from mrlang.tables.vocabulary import needed_column

_COLUMNS = ("unmarked", "released", "recaptured", "effort", "traps", "length")
# A covariate must be known in this share of a site's fished strata to be used there.
_MOSTLY = 0.5


@builtin("function", optional="trials effort full_effort covariates use_flow calendar_years life_stage")
def season_table(
    call: Call,
    table: Slot,
    *,
    trials: Slot,
    effort: Slot,
    full_effort: Slot,
    covariates: Slot,
    use_flow: Slot,
    calendar_years: Slot,
    life_stage: Slot,
) -> NamedTable:
    """From the catch and trials of many seasons, a row for each stratum, `stage`, `site` and `year`: `unmarked`,
    `released`, `recaptured`, `effort`, `traps`, `length`, `log_flow` and the `covariates`. The last two are measured
    from each site's mean, and their gaps are filled. With late recaptures it has `lag0`, `lag1` and so on, and
    `closed`, for the strata in which none could have been made."""
    for slot in (effort, life_stage, covariates):
        is_names = all(isinstance(item.value, str) for item in slot.items())
        if not is_names or (slot is not covariates and len(slot.items()) > 1):
            raise slot.wrong("the name of a column")
    source, apart = table.table().table, trials.table().table if trials else None
    stage = next((needed_column(source, item.value) for item in life_stage.items()), None)
    seasons = read_seasons(source, apart, calendar_years.flag() if calendar_years else None, stage)
    full = full_effort.number(support="positive") if full_effort else None
    catch = with_effort(seasons, next((item.value for item in effort.items()), None), full)
    rows = _every_cell(seasons, catch)
    columns = {name: rows[name].to_numpy(float) for name in _COLUMNS} | _lags(rows, len(seasons.numbers))
    rows["stage"], rows["site"] = split_series(rows.site)
    named = {item.value: needed_column(source, item.value) for item in covariates.items()}
    is_named = set(named.values()).intersection(candidates(source, FLOW))
    if use_flow.flag(True) and not is_named and (flow := flow_column(source)):
        columns |= _log_flow(source, flow, rows)
    for name, column in named.items():
        if column in (*columns, "stage", "site", "year", seasons.unit):
            raise covariates.fault(f"the model has its own use for a column `{name}`.", "Rename that covariate.")
        values = _from_site_means(source, column, _measures(source, column), rows)
        if not values.any():
            raise error(f"{source.name}, column `{name}`", "this is mostly blank, or never changes.", "Leave it out.")
        columns[name] = values / values[rows.unmarked.notna()].std()
    keys = {seasons.unit: rows.number.to_numpy(), "stage": rows.stage.tolist(), "site": rows.site.tolist()}
    keys["year"] = rows.season.tolist()
    places = [f"{source.name}, {seasons.unit} {n} of {show(year)}" for n, year in zip(rows.number, rows.season)]
    result = Table.of(source.name, keys | columns, places)
    for given in (source, apart):
        if given is not None:
            result.inherit(given)
    result.accounts += (Account(source.name, said=_said(catch, seasons.trials)),)
    return NamedTable(call.path, result)


def _every_cell(seasons: Seasons, catch: pd.DataFrame) -> pd.DataFrame:
    """`row` is the place in the table of the catch. `length` is blank in a season that a site did not have."""
    years = sorted({*catch.season, *seasons.trials.season}, key=lambda year: (isinstance(year, str), year))
    levels = [crossed_series(catch.site), years, seasons.numbers]
    if (size := np.prod([len(level) for level in levels])) > limits.ARRAY_CELLS:
        cause = f"its sites, years and strata cross in {size:,} ways, and the limit is {limits.ARRAY_CELLS:,}."
        raise error(seasons.table.name, cause, "Add the days up into weeks, or fit fewer sites at once.")
    cells = pd.MultiIndex.from_product(levels, names=KEYS)
    rows = catch.assign(row=catch.index).set_index(KEYS).reindex(cells)
    rows = rows.join(seasons.trials.set_index(KEYS)).reset_index()
    by_season = rows.groupby(["site", "season"])
    # A week 53 or a day 366 that has no row is one that its year did not have.
    is_leap = (rows.number == LAST_USUAL.get(seasons.unit, -2) + 1) & (rows.number == max(seasons.numbers))
    length = rows.length.fillna(1.0 - is_leap).where(by_season.row.transform("count") > 0)
    return rows.assign(length=length, traps=by_season.traps.transform("max").fillna(1))


def _lags(rows: pd.DataFrame, strata: int) -> dict[str, np.ndarray]:
    """A fish that came back after the last stratum counts in that one."""
    given = rows.filter(regex=r"^lag\d+$")
    if not (given.iloc[:, 1:] > 0).any(axis=None):
        return {}
    cells, lags = np.nonzero(given.to_numpy() > 0)
    steps, counts = np.minimum(lags, strata - 1 - cells % strata), np.zeros(given.shape)
    np.add.at(counts, (cells, steps), given.to_numpy()[cells, lags])
    counts[rows.released.isna()] = np.nan
    is_open = rows.unmarked.notna() | rows.released.notna() | rows.index.isin(cells + steps)
    return dict(zip(given, counts.T)) | {"closed": (~is_open).to_numpy(float)}


def _measures(table: Table, column: str) -> np.ndarray:
    raise_all([code] if (code := find_code(table, column)) and code.cause.startswith("-") else [])
    return table.numbers(column)


def _log_flow(table: Table, column: str, rows: pd.DataFrame) -> dict[str, np.ndarray]:
    try:
        flows = _measures(table, column)
    except InputError as problem:
        fault = faults_of(problem)[0]
        table.remark(Notice("flow", f"The column `{column}` is not used. At {fault.where}, {fault.cause} {fault.fix}"))
        return {}
    site_of = rows.dropna(subset="row").sort_values("row").site.to_numpy()
    logs = pd.Series(flows).groupby(site_of).transform(lambda x: on_log_scale(column, x.to_numpy()))
    values = _from_site_means(table, column, logs.to_numpy(), rows)
    return {"log_flow": values} if values.any() else {}


def _from_site_means(table: Table, column: str, values: np.ndarray, rows: pd.DataFrame) -> np.ndarray:
    """Gaps are filled along a line within each season. A season with no values has its site's mean."""
    given = pd.Series(np.append(values, np.nan)[rows.row.fillna(-1).astype(int)])
    fished, header = rows.unmarked.notna(), table.header(column)
    is_used = given.notna()[fished].groupby(rows.site).mean() >= _MOSTLY
    if unused := is_used.index[~is_used].tolist():
        where = f" at {listing(unused)}" if is_used.any() else ""
        table.remark(Notice("flow", f"The column `{header}` is not used{where}, since it is blank in most strata."))
    given = given.where(rows.site.isin(is_used.index[is_used]))
    if (gaps := rows.row[given.isna() & fished & ~rows.site.isin(unused)].astype(int).to_numpy()).size:
        message = f"`{header}` cannot be used at {table.locate_all(gaps)}, so it is taken from the strata on either "
        table.remark(note(f"{message}side, or from the site's mean. If those were floods, fill them in.", "flow"))
    filled = given.groupby([rows.stage, rows.site, rows.season]).transform(
        lambda x: x.interpolate(limit_direction="both")
    )
    return (filled - filled.where(fished).groupby(rows.site).transform("mean")).fillna(0).round(12).to_numpy()


def _said(catch: pd.DataFrame, trials: pd.DataFrame) -> str:
    seasons, tried = (len(table.drop_duplicates(["site", "season"])) for table in (catch, trials))
    return (
        f"{counted(seasons, 'season')}, {tried:,} with trials; {trials.released.sum():,.0f} released; "
        f"{trials.recaptured.sum():,.0f} recaptured; {catch.unmarked.sum():,.0f} unmarked"
    )
