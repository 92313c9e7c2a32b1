"""Raw records of tags in a river as one history for each tag, with an account of every record that was left out."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mrlang.errors import Notice, counted, error, listing
from mrlang.tables import names
from mrlang.tables.account import Account
from mrlang.tables.layouts import passage
from mrlang.tables.layouts.histories import history_column
from mrlang.tables.layouts.river import River
from mrlang.tables.layouts.sightings import NOT_SAMPLED, read_sightings, write_histories
from mrlang.tables.layouts.tag_records import UNLISTED, Records, read_detections, read_releases, releases_beside
from mrlang.tables.leftovers import watch_species
from mrlang.tables.table import Table

# Above these shares of the tags, what was dropped is no longer a matter of a few stray records.
_MANY_DROPPED, _MANY_EARLY = 0.1, 0.05
_BACK = "upstream of where the tag had already been, as when it returns"
_ASIDE = "on a route that the tag left for another"
# The roles whose columns say nothing of the animal, and so are no covariates.
_OF_THE_RECORD = ("tag", "site", "time", "clock", "event", "detected", "passed_filter", "false_detection", "removed")


class _Dropped:
    """The records that were left out, by the reason."""

    def __init__(self) -> None:
        self.records: dict[str, pd.DataFrame] = {}

    def drop(self, records: pd.DataFrame, unwanted: np.ndarray | pd.Series, why: str) -> pd.DataFrame:
        self.records[why] = records[unwanted]
        return records[~unwanted]

    def account(self, name: str, is_release: bool) -> Account:
        own = {why: x[x.is_release == is_release] for why, x in self.records.items()}
        parts = [(why, len(x), x.tag.nunique()) for why, x in own.items() if len(x)]
        return Account(name, rows=tuple(f"{counted(n, 'row')} of {counted(tags, 'tag')} ({x})" for x, n, tags in parts))


def detection_histories(table: Table, river: River, releases: Table | None = None) -> Table:
    """A row for each tag that was released, with its `history` and the other columns of the record of its release."""
    if history_column(table) and not table.find("site") and releases is None:
        return _written_histories(table, river)
    detections, dropped = read_detections(table, river), _Dropped()
    freed = releases_beside(detections, river) if releases is None else read_releases(releases, river)
    records = _together(detections, freed)
    if freed and releases is None:
        _refuse_only_detected(records, detections)
    for why in records.void[records.void != ""].unique():
        records = dropped.drop(records, records.void == why, why)
    records = passage.in_order_of_time(records, river)
    passage.refuse_reversed(records[records.node != UNLISTED], river)
    records = _from_release(records, river, detections, releases is not None, dropped)
    records = _until_taken(records, river, detections, dropped)
    passage.refuse_misplaced(records, river)
    records = dropped.drop(records, passage.on_another_route(records, river), _ASIDE)
    records = dropped.drop(records, records.step < records.step.groupby(records.tag).cummax(), _BACK)
    never_left = records.is_taken & (records.node == records.node.groupby(records.tag).transform("first"))
    records = dropped.drop(records, records.tag.isin(records.tag[never_left]), "dead or taken out at the release")
    if not (records.step.groupby(records.tag).nunique() > 1).any():
        fix = f"Check that the tags are written alike throughout, and the sites as they are in {river.name}."
        raise error(table.name, "no tag was detected at any node after its release.", fix)

    source = freed if freed and releases is not None else detections
    result = _histories(records, source, river)
    result.inherit(detections.rows.table)
    said = counted(int((detections.frame.void != "not detected").sum()), "detection")
    result.accounts += (dropped.account(table.name, False), Account(table.name, said=said))
    result.accounts += (dropped.account(releases.name, True),) if releases is not None else ()
    _doubt_order(result, records, river, dropped)
    watch_species(result)
    return result


def _together(detections: Records, releases: Records | None) -> pd.DataFrame:
    """One frame, with a number for each tag. `is_release` marks the rows of `releases`, and `row` is a row's own."""
    frames = [detections.frame.assign(is_release=False)]
    if releases is not None:
        frames.append(releases.frame.assign(is_release=True))
    records = pd.concat(frames).rename_axis("row").reset_index()
    is_spaced = records.space != ""
    whole = records.tag.mask(is_spaced, records.space + "-" + records.tag)
    # A number with no code space is the tag that has that number, if only one has.
    spaces = whole[is_spaced].groupby(records.tag[is_spaced]).unique()
    is_bare = ~is_spaced & records.tag.isin(spaces.index)
    for part, is_release in ((detections, False), (releases, True)):
        unsure = is_bare & (records.is_release == is_release) & (records.tag.map(spaces.str.len()) > 1)
        if part is not None and unsure.any():
            cause, fix = "the tag {} is in several code spaces.", "Give every row its `codespace`."
            part.rows.refuse(np.isin(np.arange(len(part.rows)), records.row[unsure]), "tag", cause, fix)
    records["tag"] = pd.factorize(whole.mask(is_bare, records.tag.map(spaces.str[0])))[0]
    is_beside = releases is not None and releases.rows.table is detections.rows.table
    return records[~(records.is_release & is_beside & records.duplicated(["tag", "node", "time", "is_release"]))]


def _refuse_only_detected(records: pd.DataFrame, detections: Records) -> None:
    """Releases that are written beside detections are known only for the tags that have a row."""
    starts = records[records.is_release & (records.node != UNLISTED)].groupby("tag").node.first()
    own = records[~records.is_release & records.tag.isin(starts.index)]
    has_own_row = (own.node == own.tag.map(starts)).groupby(own.tag).any()
    if len(starts) and not has_own_row.all() and not (own.void == "not detected").any():
        cause = "each tag's release is written beside its detections, so the tags that were never detected are missing."
        fix = "List every tag in a table `releases`, or give each undetected one a row with no site and no time. "
        raise error(detections.rows.table.name, cause, f"{fix}From PTAGIS, export the Complete Tag History.")


def _from_release(
    records: pd.DataFrame, river: River, detections: Records, is_listed: bool, dropped: _Dropped
) -> pd.DataFrame:
    """Each tag's records from its release on, which then comes first.

    That is the release that was given for it, or else its first record at a head of the river, or else its marking.
    With `is_listed`, only the first will do.
    """
    name, heads = detections.rows.table.name, [river.nodes.index(head) for head in river.heads]
    at_node = records[records.node != UNLISTED]
    at_head = at_node[at_node.node.isin(heads) & ~(at_node.is_dead & ~at_node.is_mark)]
    choices = [at_node[at_node.is_release], *([] if is_listed else [at_head, at_node[at_node.is_mark]])]
    starts = pd.concat(choices).drop_duplicates("tag")
    unlisted = _unlisted(records)
    if bare := [river.nodes[head].name for head in heads if head not in set(starts.node)]:
        fix = (
            "Include each tag's mark record, or give a table `releases`, and spell its site as the table of sites does."
        )
        fix += f" These sites are not in that table: {unlisted}." * bool(unlisted)
        raise error(name, f"no tag has a record at {listing(bare)}, which {river.name} makes a release site.", fix)
    _refuse_reuse(choices[0])

    is_known = records.tag.isin(starts.tag)
    if not is_listed:
        _refuse_strangers(records, is_known, name)
    why = f"of tags with no record at {listing(river.nodes[node].name for node in sorted(set(starts.node)))}"
    why = "of tags that are not among the releases" if is_listed else why
    records = dropped.drop(records, ~is_known & (records.node != UNLISTED), why)
    starts = starts.assign(place=records.index.get_indexer(starts.index)).set_index("tag")
    start = starts.reindex(records.tag).set_axis(records.index)
    is_start = np.arange(len(records)) == start.place
    is_early = (np.arange(len(records)) < start.place) & (records.node != UNLISTED)
    # A record at the release site just before the release is of the same handling.
    is_handling = is_early & (records.node == start.node) & (records.is_mark | (records.time == start.time))
    is_doomed = records.tag.isin(records.tag[is_handling & records.is_taken])
    is_idle = (np.arange(len(records)) < start.place) | start.place.isna()
    records = records.assign(is_taken=(records.is_taken & ~is_idle) | (is_doomed & is_start))
    _refuse_early(records, is_early & (records.node != start.node), start, detections)
    records = records[~is_handling]
    return dropped.drop(records, is_early[records.index], "before the tag's release")


def _unlisted(records: pd.DataFrame) -> str:
    return listing(records.site[records.node == UNLISTED].replace("", "blank").value_counts().index, 12)


def _refuse_reuse(releases: pd.DataFrame) -> None:
    days = releases.assign(day=np.floor(releases.time))[np.isfinite(releases.time)].drop_duplicates(["tag", "day"])
    again = pd.concat([x[x.duplicated("tag")] for x in (days, releases.drop_duplicates(["tag", "node"]))])
    if len(again):
        cause = f"the tag `{again.code.iloc[0]}` was released twice, on different days or at different nodes."
        raise error(again.source.iloc[0], cause, "Correct it. If the tag was used again, give each fish its own code.")


def _refuse_strangers(records: pd.DataFrame, is_known: pd.Series, name: str) -> None:
    """A tag that was first seen at a site that is not listed was marked elsewhere. Of the others, nothing is known."""
    firsts = records[~is_known].drop_duplicates("tag")
    unknown = firsts[firsts.node != UNLISTED]
    followed = int((records[is_known & (records.node != UNLISTED)].groupby("tag").node.nunique() > 1).sum())
    if len(unknown) >= passage.FEW_TAGS and len(unknown) > followed:
        cause = f"{len(unknown):,} of the tags that were detected have no record of a release, and only {followed:,} "
        cause += f"have one. Among them are {listing(unknown.code, 3)}."
        fix = "Check that each tag is written in one way. If they are other people's, list yours in a table `releases`."
        raise error(name, cause, fix)


def _refuse_early(records: pd.DataFrame, is_early: pd.Series, start: pd.DataFrame, detections: Records) -> None:
    """A fish that was caught with a tag has a past. One that was given its tag at the release has none."""
    is_new = start.is_mark.eq(True) | start.is_release.eq(True) | ("event" not in detections.rows)
    is_later = ~is_early & (records.node != UNLISTED) & (records.node != start.node)
    is_before_marking = start.is_mark.eq(True) | ~records.tag.isin(records.tag[is_later])
    wrong = records[is_early & is_new & is_before_marking]
    tags = records.tag[is_early | is_later].nunique()
    if wrong.tag.nunique() >= max(passage.FEW_TAGS, _MANY_EARLY * tags):
        cause = f"the tag `{wrong.code.iloc[0]}` was detected here before its release, as were "
        cause += f"{wrong.tag.nunique() - 1:,} more of the {tags:,} that were detected."
        fix = "Check the dates of the releases. If these records are from an earlier migration, leave them out."
        raise error(detections.rows.table.locate(int(wrong.row.iloc[0])), cause, fix)


def _until_taken(records: pd.DataFrame, river: River, detections: Records, dropped: _Dropped) -> pd.DataFrame:
    """Whatever is heard of a tag after its fish has died or been taken out is not of a fish that swam there."""
    is_after = records.is_taken.groupby(records.tag).cumsum() > records.is_taken
    records = dropped.drop(records, is_after, "after the fish had died or been taken out")
    has_way_on = np.array([*(bool(river.ways[node]) for node in river.nodes), False])
    is_under_way = has_way_on[records.node.groupby(records.tag).transform("max")]
    if len(hidden := records[records.is_taken & ~records.is_dead & (records.node == UNLISTED) & is_under_way]):
        cause = f"this fish was taken out at {hidden.site.iloc[0] or 'no site'}, which is not in {river.name}, "
        where = detections.rows.table.locate(int(hidden.row.iloc[0]))
        raise error(where, f"{cause}so it would be counted as dead.", "Add that site to the table.")
    return dropped.drop(records, records.node == UNLISTED, f"at sites that are not listed: {_unlisted(records)}")


def _histories(records: pd.DataFrame, source: Records, river: River) -> Table:
    tags, firsts = pd.factorize(records.tag)[0], records.drop_duplicates("tag")
    lanes = np.array([river.place_of(node).lane for node in river.nodes])
    seen = np.zeros((len(firsts), len(river.steps)), np.int8)
    seen[tags, records.step] = lanes[records.node] + 1
    own = {"id": firsts.code.tolist(), "count": np.ones(len(seen)), "lost": np.bincount(tags, records.is_taken)}
    used = [source.rows[role] for role in _OF_THE_RECORD if role in source.rows]
    return _with_histories(source.rows.table.take(firsts.row.to_numpy()), used, seen, river, own)


def _with_histories(table: Table, used: list[str], seen: np.ndarray, river: River, own: dict[str, object]) -> Table:
    own = {"history": write_histories(seen, river.lanes), **own}
    taken = {*used, *filter(None, map(table.find, own))}
    others = {c: part for c, part in table.parts.items() if c not in taken and not names.HISTORY.fullmatch(c)}
    return table.keeping({**Table.of("", own).parts, **others})


def _written_histories(table: Table, river: River) -> Table:
    """Histories with a character for each step. Where a step has several nodes, that is the node's code."""
    column = str(history_column(table))
    is_plain = set("".join(filter(None, table.peek().texts(column)))) <= set("012.' ")
    found = read_sightings(table, ("1",) if is_plain and len(river.lanes) == 1 else None, unsure="UuXx")
    if len(found.occasions) != len(river.steps):
        cause = f"the histories have {len(found.occasions)} places, but {river.name} has {len(river.steps)} in a row."
        raise error(table.name, cause, "Write one character for each, starting with the release.")
    node = np.full(found.seen.shape, UNLISTED)
    for step in range(len(river.steps)):
        here = [i for i, x in enumerate(river.nodes) if x.step == step]
        codes = {(river.nodes[i].code or letter).upper(): i for i, letter in zip(here, river.lanes)}
        if len(here) == 1:
            codes |= {code.upper(): here[0] for code in found.codes if code == "1" or code.isalpha()}
        meant = [codes.get(code.upper(), UNLISTED) for code in found.codes]
        node[:, step] = np.array([UNLISTED, *meant, UNLISTED])[found.seen[:, step]]
        fix = f"The codes there are {listing(codes)}. To change them, give {river.name} a column `code`."
        is_unknown = found.caught[:, step] & (node[:, step] == UNLISTED)
        found.table.refuse(is_unknown, column, f"place {step + 1} of {{}} is no node's code.", fix)
    last = np.full(len(node), UNLISTED)
    for now in node.T:
        is_impossible = (last != UNLISTED) & (now != UNLISTED) & ~river.leads[last, now]
        found.table.refuse(is_impossible, column, f"{{}} takes a way that {river.name} does not have.", "Correct one.")
        last = np.where(now == UNLISTED, last, now)
    lanes = np.array([*(river.place_of(x).lane + 1 for x in river.nodes), 0], np.int8)
    seen = np.where(found.seen == NOT_SAMPLED, NOT_SAMPLED, lanes[node])
    return _with_histories(found.table, [column], seen, river, {"count": found.count, "lost": found.lost * 1.0})


def _doubt_order(tags: Table, records: pd.DataFrame, river: River, dropped: _Dropped) -> None:
    """Fish often try a branch and leave it. It is suspect only if most of those at one of its nodes do."""
    advice = "Those detections were dropped. Check the order of the sites, and their clocks."
    if (affected := dropped.records[_BACK].tag.nunique()) > _MANY_DROPPED * len(tags):
        message = f"{river.name}: {affected:,} of {len(tags):,} tags have detections {_BACK}."
        tags.remark(Notice("out-of-order", f"{message} {advice}"))
    for node, left in dropped.records[_ASIDE].groupby("node").tag.nunique().items():
        stayed = records.tag[records.node == node].nunique()
        if left > max(stayed, 2 * passage.FEW_TAGS):
            message = f"{river.name}: {left:,} of the {left + stayed:,} tags at {river.nodes[node].name} were later "
            tags.remark(Notice("out-of-order", f"{message}seen on another route. {advice}"))
