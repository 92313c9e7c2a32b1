"""Signs that a catch is only a part of what would have been caught: an effort, a share counted, a trap's status,
or days with no count.

Each is a `Shortfall`. It stops a model that takes the catch as whole, unless its column is used for something.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from mrlang.errors import Fault, InputError
from mrlang.tables import names
from mrlang.tables.account import Shortfall
from mrlang.tables.notes import option_advice
from mrlang.tables.roles import numbers_in
from mrlang.tables.table import Table
from mrlang.tables.trap_status import shares_fished

# A shortfall below the first share of the catch is well inside any interval, and one below the second is not worth a
# word. Crews' weeks of 6 and 8 days lie between them.
_MATTERS, SHOWS = 0.05, 0.01
_LATE_LIFT = 0.1  # A trap that is emptied a little early or late differs by this share, and has fished all the while.
_HOURS, _WEEK, _BREAK = 24, 7, 14
_MANY_A_DAY = 5  # Where a file leaves its zeros out, a day with no row among such catches was no zero.
_USUAL = 0.75  # The quantile of an effort that is taken as full.
_ONE_IN = re.compile(r"(\d+) ?(?:[/:]|in|of) ?(?!\1$)\d+")


def share_counted(values: np.ndarray) -> np.ndarray:
    """From a share, a percentage, or the N of one in N. A blank is all of it."""
    known = np.where(values > 0, values, np.nan)
    most = np.nanmax(known, initial=0)
    return np.nan_to_num(known if most <= 1 else known / 100 if most == 100 else 1 / known, nan=1)


def is_subsampled(table: Table, column: str) -> bool:
    """Whether a column says that some rows' catch was not all counted, by a share or by yes and no."""
    header = table.header(column)
    spelt_out = names.normalise(header.replace("%", " percent ")) if "%" in header else column
    if not any(map(names.SUBSAMPLE.fullmatch, (column, spelt_out))):
        return False
    is_written_out = any(_ONE_IN.fullmatch(text or "") for text in set(table.peek().texts(column)))
    if is_written_out or (values := numbers_in(table, column)) is None:
        return is_written_out
    return bool((share_counted(values) != 1).any() or {0, 1} <= set(np.unique(values).tolist()))


def unused_share(table: Table, column: str, fix: str) -> Fault:
    values = numbers_in(table, column)
    row = 0 if values is None else int((share_counted(values) != 1).argmax())
    cause = "this seems to say that only a part of the catch was counted, but nothing uses it."
    fix += f" If the counts are of the whole catch, {option_advice('ignore', table.header(column))}."
    return Fault(table.locate(row, column), cause, fix)


def could_be_effort(table: Table, column: str) -> bool:
    """Whether a column is headed like an effort, and differs enough among the rows to matter."""
    values = numbers_in(table, column) if names.LIKE_EFFORT.fullmatch(column) else None
    return values is not None and bool(np.nanmin(values) < (1 - _LATE_LIFT) * np.nanmax(values))


def _as_effort(column: str, whole: float) -> str:
    given = f"--set effort={column}" + f" --set full_effort={whole:g}" * (whole != 1)
    return (
        "Give it as the trap's `effort`. For that, use a model such as `smolt_run` with "
        f"`{given} --set meets_effort=false`, or `meets_effort=true` if the recaptures were cut by it too."
    )


def _effort_in(table: Table, column: str) -> tuple[np.ndarray, float, str] | None:
    """Each row's effort, a full one, and how to give it to the model."""
    is_idle, are_days = names.IDLE.fullmatch(column), re.search("day|night", column)
    values = numbers_in(table, column) if is_idle or names.LIKE_EFFORT.fullmatch(column) else None
    if values is None or not (values > 0).any():
        return None
    usual = float(np.quantile(values[values > 0], _USUAL, method="higher"))
    if is_idle:
        whole = _WEEK if are_days else _HOURS * (_WEEK if np.nanmax(values) > _HOURS else 1)
        return whole - values, whole, "Work out the time that was fished in a step, and give it as the trap's `effort`."
    usual = 1 if usual <= 1 else _WEEK if are_days and usual <= _WEEK else usual
    return values, usual, _as_effort(column, usual)


def _missed(catch: np.ndarray, effort: np.ndarray, whole: float) -> float:
    """What a full effort would add. A catch of 0 with no effort would have been like those on either side."""
    is_odd = (effort > 0) & (np.abs(effort - whole) > _LATE_LIFT * whole)
    is_idle = ~(effort > 0) & (catch == 0)
    around = pd.Series(catch).mask(is_idle).interpolate(limit_direction="both").to_numpy()
    return float(np.nansum(catch[is_odd] * (whole / effort[is_odd] - 1)) + np.nansum(around[is_idle]))


def in_status(table: Table, catch: np.ndarray) -> Iterator[Shortfall]:
    """From the columns that say how the trap was fishing. `catch` has a value for each row."""
    for column, part in table.parts.items():
        if not part.entry or not (shares := shares_fished(table, column, catch)):
            continue
        for share, is_of_cone in ((shares[0] * shares[1], False), (shares[0], True)):
            if (change := _missed(catch, share, 1) / max(np.nansum(catch), 1)) > _MATTERS:
                is_short = (share < 1) & ~np.isnan(catch)
                cause = f"this seems to say that the trap was not fishing in full in {is_short.sum():,} of the rows, "
                ignoring = option_advice("ignore", part.header)
                if is_of_cone:
                    cause += "and its effort may not allow for that."
                    fix = f"Halve the effort wherever half the cone was fished. Once that is so, {ignoring}."
                else:
                    cause += f"but nothing uses it. In full, the catch might be {change:+.0%}."
                    fix = "Put in its place a column `effort`: 1 for a whole stratum, 0.5 for half the time or half "
                    fix += f"the cone, and 0 for none. {_as_effort('effort', 1)} If no fish were missed, {ignoring}."
                yield Shortfall(Fault(table.locate(int(is_short.argmax()), column), cause, fix), part.entry, is_of_cone)
            elif change > SHOWS and not is_of_cone:
                part.entry.aside = f"had the trap fished in full, the catch might be {change:+.0%}"


def in_columns(table: Table, catch: np.ndarray) -> Iterator[Shortfall]:
    """`catch` has a value for each row."""
    yield from in_status(table, catch)
    for column, part in table.parts.items():
        if part.entry and is_subsampled(table, column) and (values := numbers_in(table, column)) is not None:
            most = float(np.nanmax(values))
            fix = "Work the share that was counted out in a step, and give that as the trap's `effort`."
            if most in (1, 100) and (share_counted(values) != 1).any() and not np.isnan(values[catch > 0]).any():
                fix = _as_effort(column, most)
            yield Shortfall(unused_share(table, column, fix), part.entry)
        elif part.entry and (found := _effort_in(table, column)):
            effort, whole, fix = found
            if abs(change := _missed(catch, effort, whole) / max(np.nansum(catch), 1)) > _MATTERS:
                cause = f"nothing uses this effort. At a full one of {whole:g}, the catch would be {change:+.0%}."
                fix += f" If no fish passed while the trap was idle, {option_advice('ignore', part.header)}."
                yield Shortfall(Fault(f"{table.name}, column `{part.header}`", cause, fix), part.entry)
            elif abs(change) > SHOWS:
                part.entry.aside = f"at a full effort the catch would be {change:+.0%}"


def if_not_zeros(catch: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The `usual` catches, as those of days with no count. Among small catches and no 0, such days are the zeros."""
    return usual * ((catch == 0).any() | (usual >= _MANY_A_DAY))


def in_days(table: Table, catch: np.ndarray, days: str, groups: np.ndarray, are_weeks: bool) -> Iterator[Shortfall]:
    """For the sums of `catch` by `groups`, which number the rows' strata from 0. `days` is the column of their days."""
    seen = table.peek()
    day = np.floor(seen.moments(days) if seen.kind(days) == "date" else seen.numbers(days))
    if not (known := ~np.isnan(catch + day)).any():
        return
    catch, groups, day = catch[known], groups[known], (day[known] - day[known].min()).astype(np.int64)
    length = int(day.max()) + 1
    group_of, day_of = np.divmod(pd.unique(groups.astype(np.int64) * length + day), length)
    every = np.unique(day_of)
    # A trap that is emptied only twice a week or so has fished all the while.
    if len(every) < _WEEK or np.median(np.diff(every)) > 2:
        return
    strata = pd.Series(day_of).groupby(group_of).agg(["min", "max", "size"])
    first, last, counted = (strata[name].to_numpy() for name in strata)
    steps = np.diff(every, prepend=-np.inf, append=np.inf)
    is_inside = np.maximum(steps[every.searchsorted(first)], steps[every.searchsorted(last) + 1]) <= _BREAK
    spans = last - first + 1
    idle = np.where(are_weeks & (is_inside | (spans > _WEEK)), _WEEK, spans) - counted
    daily = np.bincount(groups, catch)[strata.index] / counted
    missed = np.maximum(idle, 0) * if_not_zeros(catch, daily)
    if missed.sum() > _MATTERS * catch.sum():
        share = missed.sum() / (missed.sum() + catch.sum())
        cause = (
            f"{(missed > 0).sum():,} of the {len(missed):,} sums of this catch are from fewer days than their strata "
            f"hold. With no effort to say so, the total would be about {share:.0%} too low."
        )
        fix = "Count the days that were fished in the `group by`, as `days_fished = count(n)` does for a row a day. "
        fix += f"{_as_effort('days_fished', _WEEK)} If the trap fished every day, write `days_fished = 7`."
        yield Shortfall(Fault(table.name, cause, fix))


def expect_whole(table: Table, column: str, has_effort: bool) -> None:
    """The model takes this catch to be all that its effort gives, or with none, all that a full effort does."""
    watch((*in_columns(table, table.numbers(column)), *table.parts[column].shortfalls), has_effort)


def watch(shortfalls: Iterable[Shortfall], has_effort: bool) -> None:
    for shortfall in (shortfall for shortfall in shortfalls if shortfall.is_of_cone == has_effort):
        if shortfall.entry is None:
            raise InputError([shortfall.fault])
        shortfall.entry.if_unused = shortfall.fault
