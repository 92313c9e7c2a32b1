"""Raw detections of tags, as PTAGIS exports them, as one history for each tag."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from mrlang.errors import Notice, counted, error, listing
from mrlang.tables import names
from mrlang.tables.account import Account
from mrlang.tables.layouts.river import River
from mrlang.tables.layouts.sightings import write_histories
from mrlang.tables.notes import note
from mrlang.tables.table import Table

# Other headers for each column, the best first. They are matched against its normalised name.
_HEADERS = {
    "tag": ("(pit_?)?tag_?(code|id)", "pit(_?tag)?|id"),
    "site": ("(event_|obs_)?site_code(_value)?", "(event_|obs_)?site(_name)?|station|receiver"),
    "time": ("(event|obs)_(date_)?time(_value)?", "(det(ection)?_)?date_?time|timestamp", "(event_|obs_)?date.*"),
    "event": ("event_type(_name)?",),
    "species": ("(mark_)?species(_name)?",),
}
# PTAGIS gives these to records that are no sighting of a live, known fish.
_VOID_EVENTS = re.compile(r"mark duplicate|orphan|disown")
# Above these shares, what was dropped or mixed in is no longer a matter of a few stray records.
_MANY_DROPPED, _MANY_OTHERS = 0.1, 0.05


def _column(table: Table, name: str, is_needed: bool = True) -> str | None:
    if name in table.parts:
        return name
    for pattern in _HEADERS[name]:
        if len(found := [column for column in table.columns if re.fullmatch(pattern, column)]) == 1:
            return found[0]
    return table.require(name) if is_needed else None


def _texts(table: Table, column: str) -> pd.Series:
    return pd.Series(table.texts(column), dtype=object).fillna("").str.casefold()


def detection_histories(table: Table, river: River) -> Table:
    """A row for each tag that was released, with its `history` and the other columns of its first record there."""
    table = table.keeping(table.parts)
    tag, site, time = (str(_column(table, name)) for name in ("tag", "site", "time"))
    tags, codes, moments = _texts(table, tag), _texts(table, site), table.moments(time)
    table.refuse((tags == "").to_numpy(), tag, "the tag is missing.", "Fill it in, or leave the row out.")
    rounded = tags.str.fullmatch(r"\d([.,]\d+)?e\+\d\d").to_numpy(bool)
    table.refuse(rounded, tag, "{} has lost some of its digits in a spreadsheet.", "Export it again, as text.")
    # A site's name in PTAGIS is its code, a dash and a description.
    found = {x: river.sites.get(x) or river.sites.get(x.partition(" - ")[0].rstrip(".")) for x in set(codes)}
    places = [found[code] for code in codes]
    step = np.array([-1 if place is None else place.step for place in places])
    slot = np.array([0 if place is None else place.slot for place in places])
    table.refuse(np.isnan(moments) & (step >= 0), time, "the time is missing.", "Fill it in, or leave the row out.")
    records = pd.DataFrame({"tag": pd.factorize(tags)[0], "time": moments, "step": step, "slot": slot})

    dropped: dict[str, pd.DataFrame] = {}

    def drop(kept: pd.DataFrame, unwanted: np.ndarray | pd.Series, why: str) -> pd.DataFrame:
        dropped[why] = kept[unwanted]
        return kept[~unwanted]

    if event := _column(table, "event", is_needed=False):
        is_void = _texts(table, event).str.fullmatch(_VOID_EVENTS).to_numpy(bool)
        records = drop(records, is_void, "duplicate, orphan or disowned records")
    unlisted = table.peek().take(np.flatnonzero(step < 0)).texts(site)
    why = f"at sites that are not listed: {listing(pd.Series(unlisted).fillna('blank').value_counts().index, 12)}"
    records = drop(records, records.step < 0, why).sort_values(["tag", "time", "step"], kind="stable")
    release = river.steps[0][0].node
    is_release = (records.step == 0).groupby(records.tag)
    if not is_release.any().any():
        fix = "Include each tag's mark record, and spell its site as the table of sites does."
        fix += f" These sites are not in that table: {listing(dict.fromkeys(filter(None, unlisted)))}." * any(unlisted)
        raise error(table.name, f"no tag has a record at {release}, the release.", fix)
    strangers, early = ~is_release.transform("any"), ~is_release.cummax()
    records = drop(records, strangers, f"of tags with no record at {release}")
    records = drop(records, early[~strangers], f"before the tag's first record at {release}")
    back = "upstream of where the tag had already been, as when it returns"
    records = drop(records, records.step < records.step.groupby(records.tag).cummax(), back)
    other = "on a route that the tag left for another"
    records = drop(records, _on_abandoned_route(records, river), other)

    firsts = records.drop_duplicates("tag")
    seen = np.zeros((len(firsts), len(river.steps)), np.int8)
    seen[np.searchsorted(firsts.tag, records.tag), records.step] = records.slot + 1
    result = _with_histories(table.take(firsts.index.to_numpy()), (tag, site, time, event), seen, river)
    _account(result, dropped, len(firsts), doubtful=(back, other))
    result.accounts += (Account(table.name, said=f"{counted(len(table), 'detection')}"),)
    _doubt_species(result)
    return result


def _on_abandoned_route(records: pd.DataFrame, river: River) -> pd.Series:
    """Where a tag was seen on several routes side by side, the last is the one that it took."""
    is_branched = np.array([bool(step[0].branch) for step in river.steps])
    sections = np.cumsum(~(is_branched & np.roll(is_branched, 1)))
    return records.slot != records.slot.groupby([records.tag, sections[records.step]]).transform("last")


def _with_histories(tags: Table, used: tuple[str | None, ...], seen: np.ndarray, river: River) -> Table:
    own = {"history": write_histories(seen, river.codes), "count": np.ones(len(seen)), "lost": np.zeros(len(seen))}
    taken = {*used, *filter(None, map(tags.find, own))}
    others = {c: part for c, part in tags.parts.items() if c not in taken and not names.HISTORY.fullmatch(c)}
    return tags.keeping({"id": tags.parts[str(used[0])], **Table.of("", own).parts, **others})


def _account(result: Table, dropped: dict[str, pd.DataFrame], tags: int, doubtful: tuple[str, ...]) -> None:
    parts = [
        f"{counted(len(x), 'row')} of {counted(x.tag.nunique(), 'tag')} ({why})" for why, x in dropped.items() if len(x)
    ]
    result.accounts += (Account(result.name, rows=tuple(parts)),)
    for why in doubtful:
        if (affected := dropped[why].tag.nunique()) > _MANY_DROPPED * tags:
            message = f"{result.name}: {affected:,} of {tags:,} tags have detections {why}. Those were dropped. "
            result.remark(Notice("out-of-order", f"{message}Check the order of the sites, and their clocks."))


def _doubt_species(tags: Table) -> None:
    if column := _column(tags, "species", is_needed=False):
        counts = pd.Series(tags.peek().texts(column)).value_counts()
        if len(counts) > 1:
            kinds = listing(f"{count:,} {name}" for name, count in counts.items())
            message = f"{tags.name}: the tags are of several species ({kinds}), and all were used. "
            message += "To fit one, keep only its rows."
            is_minor = counts.iloc[1:].sum() <= _MANY_OTHERS * counts.sum()
            tags.remark(note(message) if is_minor else Notice("mixed-species", message))
