"""Tags that were put on fish, and those that anglers sent back, from rows of tags or of counts."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mrlang.errors import error
from mrlang.tables import names
from mrlang.tables.identity import identity, show
from mrlang.tables.layouts.animals import GROUP, is_not_told, says_dead
from mrlang.tables.layouts.fishery.captures import SECOND_TAG, TAG, tags_in
from mrlang.tables.layouts.fishery.catchers import by_agency
from mrlang.tables.layouts.fishery.filling import ALL
from mrlang.tables.layouts.fishery.traits import refuse_other_waters, sexes
from mrlang.tables.layouts.occasions import occasion_headers
from mrlang.tables.layouts.row_counts import refuse_copied_counts
from mrlang.tables.matcher import Bound, Layout, Role, match
from mrlang.tables.notes import note, option_advice
from mrlang.tables.roles import flags_in, tell_rows_apart, whole_numbers_in
from mrlang.tables.table import Table

_RELEASE = "(released?|rel|marked|marking|tagged|tagging|tag)"
_RETURN = f"(returned|returns?|reported|report|caught|catch|capture|harvest(ed)?|{names.RECAPTURE})"
_KEPT = re.compile(r"k|h|y|yes|true|1|(not released|kept|keep|harvest|retain|kill|dead|ate|eaten|creel).*")
_LET_GO = re.compile(r"r|n|no|false|0|c ?[&/]? ?r|(releas|let go|put back|return|alive|catch[ -](and|&)[ -]releas).*")
# Rewards that are named, and not priced. A price lies between the last two.
_LOW, _HIGH = -1.0, np.inf
_FIRST_YEAR = 1850
_NAMED = {
    **dict.fromkeys(("none", "no", "n", "false", "no reward", "non-reward", "nonreward"), -2.0),
    **dict.fromkeys(("standard", "regular", "normal", "low", "low reward", "low-reward", "control"), _LOW),
    **dict.fromkeys(("high", "high reward", "high-reward", "reward", "yes", "y", "true"), _HIGH),
}
_KEEPING, _FATE = "kept|retained|harvested|harvest", "(.*_)?(fate|disposition|outcome)"
_LIKE = "as `reward`, `release_year`, `return_year`"


def _time(name: str, what: str, event: str, *others: str) -> Role:
    forms = ("|".join([f"{event}_?{when}|{when}_?{event}", *others]) for when in ("(year|yr|season)", "(date|day|on)"))
    return Role(name, what, tuple(forms), ("release_date", "return_date"))


def _holds_counts(table: Table, column: str) -> bool:
    return whole_numbers_in(table, column) is not None and flags_in(table, column) is None


def _holds_one_or_two(table: Table, column: str) -> bool:
    values = whole_numbers_in(table, column)
    return flags_in(table, column) is not None or (values is not None and values.max() <= 2)


def _holds_fates(table: Table, column: str) -> bool:
    """Under any other header, the cells must say in so many words that some fish were kept and some let go."""
    if any(re.fullmatch(f"{_KEEPING}|{_FATE}", x) for x in (column, names.gist(table.header(column)))):
        return True
    words = set(map(identity, set(table.texts(column)))) - {""} if flags_in(table, column) is None else set()
    kept, let_go = (set(filter(kind.fullmatch, words)) for kind in (_KEPT, _LET_GO))
    return bool(kept and let_go) and len(words - kept - let_go) < 2 and not {"alive", "dead", "y", "n", "1"} & words


def _could_be_fates(table: Table, column: str) -> bool:
    return re.search("kept|keep|harvest|retain", column) is not None and flags_in(table, column) is not None


def _could_be_rewards(table: Table, column: str) -> bool:
    is_priced = any("$" in (text or "") for text in table.texts(column))
    return is_priced or re.search("reward|dollar|usd|prize|tag_(type|kind)", column) is not None


_RETURNED = f"(tags_)?({_RETURN}|recoveries)"
_LAYOUT = Layout(
    (
        _time("release_year", "when the fish was tagged", _RELEASE, "cohort"),
        _time("return_year", "when it was caught", _RETURN),
        Role("when", "the year or the date", ("year|yr|season", "date|day"), ("year", "date")),
        Role("reward", "the tag's reward", ("(tag_)?reward(_.*)?|(tag_)?value",), could_be=_could_be_rewards),
        Role("tags_put_on", "its tags", ("tags(_(put_on|applied))?|double(_?tag(ged)?)?",), holds=_holds_one_or_two),
        Role(
            "tags_seen", "the tags that it still had", ("tags_(seen|left|present|returned)",), holds=_holds_one_or_two
        ),
        Role(
            "released",
            "the fish that were tagged",
            ("(tags_)?(released|releases)|tagged|marked|tags",),
            (),
            _holds_counts,
        ),
        Role(
            "kept",
            "the fish that were kept",
            (_KEEPING, _FATE, ".*"),
            ("fate",),
            _holds_fates,
            could_be=_could_be_fates,
        ),
        Role(
            "let_go",
            "whether the angler let it go",
            ("(was_)?released(_(alive|again|y))?|c_r|catch_(and_)?release",),
            holds=lambda *x: flags_in(*x) is not None,
        ),
        Role("returned", "the tags that came back", (_RETURNED,), ("returns",)),
        Role("count", "the number of fish in each row", ("count|freq|frequency|n|number",), holds=_holds_counts),
        SECOND_TAG,
        TAG,
        replace(GROUP, headers=("group|sex",)),
    )
)


def _times(bound: Bound, role: str) -> pd.Series:
    """Dates, or years as numbers."""
    table, column = bound.table, bound[role]
    if table.kind(column) == "date":
        return pd.Series(pd.to_datetime(np.floor(table.moments(column)), unit="D"))
    if table.kind(column) == "number":
        if (is_none := table.counts(column) == 0).any() and np.nanmax(table.counts(column)) > _FIRST_YEAR:
            bound.refuse(is_none, role, "0 is not a year.", "If it stands for none, leave it blank.")
        return pd.Series(table.counts(column))
    # A season such as 2015-16 goes by its first year.
    seasons = [re.fullmatch(r"(\d{4})([-/]\d\d(\d\d)?)?", text or "") for text in bound.texts(role)]
    is_odd = np.array([bool(text) and not season for text, season in zip(bound.texts(role), seasons)])
    bound.refuse(is_odd, role, "{} is not a year or a date.", "Write it like 2021 or 2021-05-28, or leave it blank.")
    return pd.Series([float(season[1]) if season else np.nan for season in seasons])


def _rewards(bound: Bound) -> pd.DataFrame:
    """Each row's label, and a `worth` that puts the rewards in order. A blank is no reward."""
    texts = [(text or "0").casefold() for text in bound.texts("reward")]
    prices = [re.fullmatch(r"[^\d-]{0,4}(\d[\d,]*(?:\.\d+)?)(?: ?\D{1,8})?", text) for text in texts]
    if bound.table.kind(bound["reward"]) == "number" and not set(texts) & _NAMED.keys():
        worth = np.nan_to_num(bound.numbers("reward"))
    else:
        worth = np.array([float(x[1].replace(",", "")) if x else _NAMED.get(t, np.nan) for t, x in zip(texts, prices)])
    bound.refuse(np.isnan(worth), "reward", "{} is not a reward.", "Write its amount, with 0 for none.")
    labels = [text if text in _NAMED else show(float(x)) for text, x in zip(texts, worth)]
    return pd.DataFrame({"reward": pd.Series(labels).groupby(worth).transform("first"), "worth": worth})


def _counts_kept(bound: Bound) -> bool:
    """Whether each row gives a number of fish that were kept. A 1 or a 2 for each tag is a code."""
    if "kept" not in bound or not _holds_counts(bound.table, bound["kept"]):
        return False
    is_tallied = bool({"returned", "released", "count"} & bound.columns.keys())
    is_coded = not is_tallied and _holds_one_or_two(bound.table, bound["kept"])
    return not is_coded and not re.fullmatch(_FATE, names.normalise(bound.header("kept")))


def _kept(bound: Bound, returned: pd.Series) -> pd.Series:
    """How many of each row's fish the anglers kept. NaN where that is not told."""
    role = "kept" if "kept" in bound else "let_go"
    if role not in bound:
        return returned
    if _counts_kept(bound):
        kept = pd.Series(bound.counts(role))
        bound.refuse((kept > returned).to_numpy(), role, "{} is more than were returned.", "Correct one of them.")
        return kept
    words = ["" if is_not_told(text or "u") else identity(text) for text in bound.texts(role)]
    flags = pd.Series([1.0 if _KEPT.fullmatch(x) else 0.0 if _LET_GO.fullmatch(x) else np.nan for x in words])
    is_odd = flags.isna() & (returned > 0) & np.array(words, bool)
    bound.refuse(is_odd.to_numpy(), role, "{} is not a fate.", "Write `kept` or `released`, or a blank if unknown.")
    return returned * (flags if role == "kept" else 1 - flags)


def _tags_put_on(bound: Bound, other: pd.Series) -> np.ndarray:
    if "tags_put_on" not in bound:
        return 1 + other.notna().to_numpy()
    if "double" in bound["tags_put_on"] or "double" in bound.header("tags_put_on").casefold():
        return 1 + (np.nan_to_num(bound.numbers("tags_put_on")) == 1)
    tags = np.nan_to_num(bound.numbers("tags_put_on"), nan=1)
    bound.refuse((tags != 1) & (tags != 2), "tags_put_on", "{} is not 1 or 2.", "Give the tags on each fish.")
    return tags.astype(int)


def _described(bound: Bound) -> pd.DataFrame:
    """What a row says of its fish's release. Only what the table has gets a column."""
    refuse_other_waters(bound)
    rows = pd.DataFrame({"tag": tags_in(bound, "tag"), "other": tags_in(bound, "second_tag")})
    if "release_year" in bound:
        rows["start"] = _times(bound, "release_year")
        bound.refuse(rows.start.isna().to_numpy(), "release_year", "this is blank.", "Fill it in.")
    if "reward" in bound:
        rows[["reward", "worth"]] = _rewards(bound)
    if "group" in bound:
        rows["group"] = [label or "unknown" for label in sexes(bound.labels("group"))]
    if "tags_put_on" in bound or "second_tag" in bound:
        rows["tags"] = _tags_put_on(bound, rows.other)
    return rows


def _counts(bound: Bound, *roles: str) -> pd.Series:
    role = next((role for role in roles if role in bound), None)
    if role is None:
        return pd.Series(np.ones(len(bound)))
    counts = bound.counts(role) if _holds_counts(bound.table, bound[role]) else np.nan_to_num(bound.numbers(role))
    bound.refuse(np.isnan(counts), role, "this count is blank.", "Fill it in, with 0 if there were none.")
    return pd.Series(counts)


def _columns(bound: Bound, *roles: str) -> list[str]:
    return [bound[role] for role in roles if role in bound]


def _with_when_as(bound: Bound, *roles: str) -> Bound:
    """A column that is just `year` or `date` takes the first of these roles that has no other."""
    role = next((role for role in roles if role not in bound), None)
    return bound.having(role, bound["when"]).having("when", None) if role and "when" in bound else bound


def _returns(bound: Bound, rows: pd.DataFrame, count: pd.Series) -> pd.DataFrame:
    refuse_copied_counts(bound.table, _columns(bound, "released", "returned", "count", *["kept"] * _counts_kept(bound)))
    is_back = count > 0
    count = count.mask(by_agency(bound, is_back.to_numpy()))
    rows = rows.assign(count=count, kept=_kept(bound, count), row=np.arange(len(bound)))
    if "tags_seen" in bound:
        rows["seen"] = bound.numbers("tags_seen")
    if "return_year" in bound:
        rows["end"] = _times(bound, "return_year")
        is_undated = (rows.end.isna() & (count > 0)).to_numpy()
        bound.refuse(is_undated, "return_year", "a tag came back, but this is blank.", "Fill in at least its year.")
    return rows[(count > 0) | (~is_back & rows.get("end", pd.Series(np.nan, rows.index)).notna())]


def _from_triangle(bound: Bound, rows: pd.DataFrame, years: dict) -> pd.DataFrame:
    """A column of returns for each year."""
    refuse_copied_counts(bound.table, [*years, *_columns(bound, "released")])
    parts, is_angled = [], ~by_agency(bound, np.ones(len(bound), bool))
    for column, year in years.items():
        counts = bound.table.counts(column)
        is_blank = np.isnan(counts) & (rows.start <= year).to_numpy()
        bound.table.refuse(is_blank, column, "this count is blank.", "Fill it in, with 0 if there were none.")
        counts = np.nan_to_num(counts)
        own = rows.assign(end=float(year), count=counts, kept=counts, row=np.arange(len(rows)))
        parts.append(own[is_angled & ((counts > 0) | (rows.start <= year))])
    return pd.concat(parts, ignore_index=True)


def _year_columns(bound: Bound) -> dict:
    found = occasion_headers(bound.table, bound.spare) if "release_year" in bound and "return_year" not in bound else {}
    is_yearly = all(isinstance(year, int) for year in found.values())
    return found if is_yearly and found and bound.table.kind(bound["release_year"]) == "number" else {}


def _from_one_table(bound: Bound) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows, years = _described(bound), _year_columns(bound)
    if not years and not {"return_year", "returned", "kept"} & bound.columns.keys():
        fix = f"Give a row for each tag, or counts with `released` and `returned`, and columns such {_LIKE}."
        raise error(bound.table.name, "no column says which tags came back.", fix)
    if "released" in bound:
        released = rows.assign(count=_counts(bound, "released"))
        if years:
            return released, _from_triangle(bound, rows, years)
        if not {"returned", "count", "kept"} & bound.columns.keys():
            bound.table.require("returned")
        returns = _returns(bound, rows, _counts(bound, "returned", "count", "kept"))
        is_split = "return_year" in bound or "caught_by" in bound.spare or ("kept" in bound and not _counts_kept(bound))
        return _said_once(bound, released) if is_split else released, returns
    has_counts = years or ("returned" in bound and _holds_counts(bound.table, bound["returned"]))
    returned = _counts(bound, "returned") if "returned" in bound else _came_back(bound)
    if has_counts or returned.all():
        cause = "this lists the tags that came back, but not how many were put out."
        raise error(bound.table.name, cause, "Give those as `--data releases=FILE`, or add a column `released`.")
    _refuse_deaths(bound, returned == 0)
    count = _counts(bound, "count")
    is_again = rows.tag.notna() & rows.tag.duplicated()
    is_other = is_again & (rows.start != rows.groupby("tag").start.transform("first")) if "start" in rows else False
    if np.any(is_other):
        fix = "If the tag was used again, give the second fish another. If it is the same fish, give its first release."
        bound.refuse(np.asarray(is_other), "tag", "the tag {} is in an earlier row, with another release.", fix)
    return rows.assign(count=count)[~is_again], _returns(bound, rows, count * returned)


def _refuse_deaths(bound: Bound, is_out: pd.Series) -> None:
    """A fish that died of being tagged was never at large."""
    for column in (column for column in (*bound.spare, bound.columns.get("kept")) if column):
        texts = bound.table.peek().texts(column) if bound.table.kind(column) == "text" else []
        if dead := {text for text in set(texts) if text and says_dead(text)}:
            fix = "Remove the rows of those that died before they were at large, and this remark from any others."
            is_dead = is_out.to_numpy() & np.array([text in dead for text in texts])
            bound.table.refuse(is_dead, column, "this fish did not come back, and is said to be dead: {}.", fix)


def _came_back(bound: Bound) -> pd.Series:
    """A tag that has a date of return, or whose fish was kept. With no dates, also one that is said to be let go."""
    words = pd.Series(map(identity, bound.texts("kept")) if "kept" in bound else [""] * len(bound))
    is_kept = words.str.fullmatch(_KEPT.pattern)
    if "return_year" in bound:
        return is_kept | _times(bound, "return_year").notna()
    return is_kept | (words.str.fullmatch(_LET_GO.pattern) & ~words.isin(["n", "no", "false", "0"]))


def _said_once(bound: Bound, released: pd.DataFrame) -> pd.DataFrame:
    """Beside the returns of each year, the number released is repeated."""
    keys = [column for column in released if column != "count"]
    first = released.groupby(keys, dropna=False)["count"].transform("first")
    fix = "Repeat the whole release in each of its rows, or give the releases as `--data releases=FILE`."
    bound.refuse((released["count"] != first).to_numpy(), "released", "{} differs from this release's first row.", fix)
    # Rows that only a site tells apart may be two releases of the same size.
    counts = _columns(bound, "released", "returned", "count", *["kept"] * _counts_kept(bound))
    about = [column for column in bound.table.columns if column == "caught_by" or column not in (*counts, *bound.spare)]
    if _counts(bound, "returned", "count", "kept").max() > 1 and not tell_rows_apart(bound.table, about):
        cause = "some rows are alike in their release and their return, so this may be one release or several."
        raise error(bound.where("released"), cause, "Give each release one row in a table `--data releases=FILE`.")
    return released.drop_duplicates(keys)


def _from_two_tables(back: Bound, out: Bound) -> tuple[pd.DataFrame, pd.DataFrame]:
    released, rows = _described(out).assign(count=_counts(out, "released", "count")), _described(back)
    if not {"released", "count", "tag"} & out.columns.keys():
        out.table.require("released")
    # A release that was copied from beside its returns is there once for each year of them.
    of_returns = _columns(out, "return_year", "returned", "kept", "let_go", "tags_seen") if "return_year" in out else []
    refuse_copied_counts(out.table, _columns(out, "released", "count")[:1], of_returns)
    if "tag" in out:
        is_again = (released.tag.notna() & released.tag.duplicated()).to_numpy()
        out.refuse(is_again, "tag", "the tag {} was released twice.", "Give each fish one row, and a tag of its own.")
    traits = [column for column in released if column not in ("tag", "other", "count")]
    if "tag" in out and "tag" in back:
        known = pd.concat([released.tag, released.other]).dropna().drop_duplicates()
        partner = rows.tag.fillna(rows.other).map(pd.Series(known.index, known.to_numpy()))
        back.refuse(
            partner.isna().to_numpy(), "tag", "the tag {} is not among the releases.", "Correct it, or remove it."
        )
        seen = {"seen": rows.tag.notna().astype(int) + rows.other.notna()} if "second_tag" in back else {}
        rows = released.loc[partner, ["tag", *traits]].reset_index(drop=True).assign(**seen)
    elif "group" in traits and "group" not in rows:
        released = released.drop(columns="group")
    for column, role in (("start", "release_year"), ("reward", "reward"), ("tags", "tags_put_on")):
        if column in traits and column not in rows:
            rows[column] = released[column].iloc[0] if released[column].nunique() == 1 else back.table.require(role)
        elif column in rows and column not in traits:
            out.table.require(role)
    rows = rows.drop(columns=[] if "group" in released else ["group"], errors="ignore")
    if years := _year_columns(back):
        return released, _from_triangle(back, rows, years)
    counts = _counts(back, "returned", "count", *["kept"] * _counts_kept(back))
    return released, _returns(back, rows, counts)


def read_returns(table: Table, releases: Table | None) -> tuple[pd.DataFrame, pd.DataFrame, Bound, list[Table]]:
    """The releases and the returns, each with a `count`, a `start`, `reward`, `group` and `tags`.

    A return has its `row`, the number `kept`, the tags `seen`, and perhaps its `end`.
    """
    bound = match(table.keeping(table.parts), _LAYOUT)
    if releases is None:
        bound = _with_when_as(bound, "release_year", "return_year")
        (released, returned), sources = _from_one_table(bound), [bound.table]
    else:
        out = _with_when_as(match(releases.keeping(releases.parts), _LAYOUT), "release_year")
        has_triangle = bool(_year_columns(_with_when_as(bound, "release_year")))
        bound = _with_when_as(bound, *["return_year"] * (not has_triangle), "release_year")
        (released, returned), sources = _from_two_tables(bound, out), [bound.table, out.table]
    usual = {"reward": ALL, "worth": 0.0, "group": ALL, "tags": 1}
    released, returned = (x.assign(**{k: v for k, v in usual.items() if k not in x}) for x in (released, returned))
    is_double = (returned.tags == 2) & (returned["count"] > 0)
    seen = returned.get("seen", pd.Series(np.nan, returned.index)).where(is_double, 1)
    if (is_odd := ~seen.isin((1, 2))).any():
        fix = "Give a column `tags_seen`, with 1 or 2. To take every fish as having one tag, "
        cause = "this fish had two tags, but nothing says how many it still had."
        raise error(
            table.locate(int(returned.row[is_odd].iloc[0])), cause, f"{fix}{option_advice('ignore', 'Its header')}."
        )
    returned = returned.assign(seen=seen.astype(int))
    if "end" in returned:
        returned = returned.sort_values("end", kind="stable")
    if (is_again := returned.tag.notna() & returned.tag.duplicated()).any():
        where = bound.table.locate_all(np.sort(returned.row[is_again]))
        bound.table.remark(note(f"{where}: this tag had been reported before. Only its first report was counted."))
    return released, returned[~is_again], bound, sources
