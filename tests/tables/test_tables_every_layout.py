"""In every layout, a file as people save it gives the clean file's reading, or a message that names the cause."""

import random

import numpy as np
import pandas as pd
import pytest
from layout_samples import (
    BATCHES,
    CAPTURES,
    CHOPS,
    DETECTIONS,
    GENETICS,
    HISTORIES,
    JOURNEYS,
    LAGS,
    M_ARRAY,
    MARKS,
    MATRIX,
    PASSES,
    RETURNS,
    RUNS,
    SEASONS,
    SITES,
    STATISTICS,
    STOCKS,
    STRINGS,
    WEEKS,
    WIDE,
    checked,
    reading,
    sample,
)

import mrlang

TAGS = {"id": ["Tag", "PIT tag", "Animal ID", "ring"], "occasion": ["Occasion", "Survey", "Trip no", "Session"]}
COUNTS = {"history": ["ch", "Capture history", "EH"], "count": ["freq", "No. of fish", "N", "Number"]}
TRAP = {"released": ["Marks", "No. released"], "recaptured": ["Recaps", "m2"], "unmarked": ["Unmarked catch", "u2"]}
# The model, its tables with the one to disguise first, other headers for its columns, and what may be put out of order.
LAYOUTS = {
    "histories": ("cjs", {"data": HISTORIES}, COUNTS, "rows columns"),
    "a column for each occasion": ("closed", {"data": WIDE}, {}, "rows columns"),
    "a row for each capture": ("closed", {"data": CAPTURES}, TAGS, "rows columns"),
    "batch marks": ("closed", {"data": BATCHES}, {"caught": ["Catch", "Captured"], "marked": ["Recaps"]}, "rows"),
    "m-array": ("cjs", {"data": M_ARRAY}, {"released": ["Releases", "No. released"]}, "rows"),
    "statistics": (
        "jolly_seber",
        {"data": STATISTICS},
        {"caught": ["Catch"], "marked": ["Recaptures"]},
        "rows columns",
    ),
    "passes": ("removal", {"data": PASSES}, {"site": ["Reach"], "pass": ["Run"], "catch": ["No. caught"]}, "columns"),
    "chops": (
        "popan",
        {"chops": CHOPS, "data": HISTORIES},
        {"occasion": ["Week"], "chopped": ["Chops"]},
        "rows columns",
    ),
    "lags": ("smolt_run", {"data": LAGS}, TRAP | {"lag0": ["Lag 0", "lag_0"]}, "rows"),
    "a list of recaptures": (
        "petersen",
        {"recaptures": RETURNS, "data": WEEKS.drop(columns="recaptured")},
        {"released_on": ["Release week", "Week tagged"], "recaptured_on": ["Recap week"], "count": ["n", "Recaps"]},
        "rows columns",
    ),
    "a matrix": ("darroch", {"data": MATRIX}, {"not_seen": ["Never recovered", "Not seen again"]}, "nothing"),
    "stratified histories": ("darroch", {"data": JOURNEYS}, COUNTS, "rows columns"),
    "stocks": (
        "genetic_dirichlet",
        {"data": GENETICS},
        {"stock": ["Reporting group"], "proportion": ["Prop"], "sd": ["SE", "Std. dev"], "sample_size": ["n"]},
        "columns",
    ),
    "detections": ("river_survival", {"data": DETECTIONS, "sites": SITES}, {"tag": ["Tag Code"]}, "rows columns"),
    "sites": ("river_survival", {"sites": SITES, "data": DETECTIONS}, {"site": ["Site code"]}, "rows columns"),
    "runs": ("run_forecast", {"data": RUNS}, {"count": ["Daily count", "Fish", "Passage"]}, "rows columns"),
    "two events": (
        "two_event",
        {"data": sample("marking").dropna(), "second": sample("recapture")},
        {"tag": ["Tag No"], "length": ["FL"]},
        "columns",
    ),
    "anglers' returns": (
        "tag_returns",
        {"data": sample("returns"), "releases": sample("releases")},
        {"release_year": ["Year tagged"]},
        "rows columns",
    ),
    "dead recoveries": ("dead_recovery", {"data": sample("recoveries")}, {"released": ["No. released"]}, "rows"),
    "live and dead": ("live_dead", {"data": sample("live-dead")}, COUNTS, "rows columns"),
    "collars": ("known_fate", {"data": sample("collars")}, {"id": ["Animal ID"]}, "rows columns"),
    "nests": ("nest_survival", {"data": sample("nests")}, {"FirstFound": ["First found"]}, "rows columns"),
    "visits": ("occupancy", {"data": sample("occupancy")}, {"history": ["ch"]}, "rows columns"),
    "seasons": ("smolt_seasons", {"data": SEASONS}, TRAP | {"year": ["Run year"]}, "columns"),
}
SETTINGS = {"stocks": STOCKS, "collars": {"step": 28}, "visits": {"visits": 3}}


def disguise(rng, table, headers, loose):
    table = table.sample(frac=1, random_state=rng.randrange(99)) if "rows" in loose else table.copy()
    if loose != "nothing":
        table["Comments"] = [rng.choice(["", "", "high water", "ok; checked"]) for _ in range(len(table))]
    if "columns" in loose:
        table = table[rng.sample(list(table), table.shape[1])]
    table = table.rename(columns={old: rng.choice(new) for old, new in headers.items()})
    table = table.rename(columns=rng.choice([str, str.upper, "{} ".format]))
    delimiter = rng.choice(",;\t")
    text = table.to_csv(index=False, sep=delimiter, decimal="," if delimiter == ";" else ".", lineterminator="\r\n")
    text = (
        rng.choice(["", "Upper river, 2021\r\n\r\n"]) + text + rng.choice(["", "\r\nNote: counts by the day crew\r\n"])
    )
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_disguised_table(tmp_path, layout):
    model, files, headers, loose = LAYOUTS[layout]
    settings, name, rng = SETTINGS.get(layout, {}), next(iter(files)), random.Random(layout)
    clean = reading(checked(tmp_path, model, files, **settings))
    for _ in range(3):
        content = disguise(rng, files[name], headers, loose)
        assert reading(checked(tmp_path, model, files | {name: content}, **settings)) == clean, content[:400]


def test_a_table_that_was_copied_with_its_fence(tmp_path):
    fenced = f"```csv\n{BATCHES.to_csv(index=False)}```\n"
    assert reading(checked(tmp_path, "closed", fenced)) == reading(checked(tmp_path, "closed", BATCHES))


IS_AGAIN, ROW = CAPTURES.id.duplicated(), np.arange(len(CAPTURES))
IS_LAST_NEW = (CAPTURES.occasion == 4) & ~IS_AGAIN
IS_DEAD = ~CAPTURES.id.duplicated(keep="last") & (CAPTURES.id % 6 == 0)
UNTAGGED, LOST = CAPTURES.astype(object).assign(id=CAPTURES.id.mask(IS_LAST_NEW)), CAPTURES.assign(lost=IS_DEAD * 1)
PEAK = WEEKS.unmarked == WEEKS.unmarked.max()


def spelt(first, later):
    return "closed", CAPTURES.assign(id=CAPTURES.id.map(first.format).mask(IS_AGAIN, CAPTURES.id.map(later.format)))


def timed(header, *labels):
    table = CAPTURES.assign(occasion=np.array(labels)[CAPTURES.occasion - 1]).sort_values(["occasion", "id"])
    return "closed", table.rename(columns={"occasion": header})


def across(*headers):
    return "closed", WIDE.set_axis(list(headers), axis=1).sort_index(axis=1)


def no_tag(word):
    return "closed", UNTAGGED.fillna(word), UNTAGGED


def fate(header, dead, alive):
    return "cjs", CAPTURES.assign(**{header: np.where(IS_DEAD, dead, alive)}), LOST


def lines(form, header=""):
    return "cjs", header + "".join(form.format(h, n, " ".join(h), ",".join(h)) + "\n" for h, n in HISTORIES.to_numpy())


def trap(header, values):
    return "petersen", WEEKS.assign(**{header: values}), None


# The model, the file, and its clean form, which is `CAPTURES` if left out. With None, only a refusal is right.
SIBLINGS = {
    "a record's number beside the tag": ("closed", CAPTURES.rename(columns={"id": "Floy"}).assign(ID=ROW + 1)),
    "fish numbered each day": (
        "closed",
        CAPTURES.rename(columns={"id": "PIT"}).assign(FishID=CAPTURES.groupby("occasion").cumcount() + 1),
    ),
    "times caught": ("closed", WIDE.assign(Total=MARKS.sum(1))),
    "times caught, as n": ("closed", pd.DataFrame({"ch": STRINGS, "n": MARKS.sum(1)})),
    "times caught, as freq": ("closed", WIDE.assign(freq=MARKS.sum(1))),
    "lengths beside histories": ("closed", pd.DataFrame({"ch": STRINGS, "FL": 100 + np.arange(len(STRINGS)) % 40})),
    "new marks": (
        "closed",
        BATCHES.assign(**{"Tags out": BATCHES.caught - BATCHES.marked - 9}),
        BATCHES.assign(released=BATCHES.caught - 9),
    ),
    "months in short": timed("month", "Sept", "Oct", "Nov", "Dec"),
    "a winter's months": timed("month", "Nov", "Dec", "Jan", "Feb"),
    "trips past 9": timed("trip", "T8", "T9", "T10", "T11"),
    "Roman numerals": timed("survey", "VIII", "IX", "X", "XI"),
    "a winter's weeks": timed("week", 51, 52, 1, 2),
    "days through New Year": timed("doy", 360, 364, 3, 7),
    "short years": timed("year", "98", "99", "00", "01"),
    "American dates": timed("date", "9/28/2021", "10/5/2021", "10/12/2021", "10/19/2021"),
    "seasons across": across("Spring19", "Autumn19", "Spring20", "Autumn20"),
    "visits across": across("Visit 8", "Visit 9", "Visit 10", "Visit 11"),
    "short years across": across("Y98", "Y99", "Y00", "Y01"),
    "two series across": across("mark_a", "mark_b", "recap_a", "recap_b"),
    "weekdays across": across("Mon", "Tue", "Wed", "Thu"),
    "padded tags": spelt("{:06}", "{}"),
    "tags with a space": spelt("AB {}", "ab{}"),
    "tags with a dash": spelt("21-{}", "21 {}"),
    "tags with a slash": spelt("Y/{}", "Y{}"),
    "tags with a star": spelt("{}", "{}*"),
    "tags with a remark": spelt("{}", "{} (recap)"),
    "tags marked as recaptures": spelt("{}", "{}R"),
    "PIT tags": spelt("3D9.1C2D000{}", "3d91c2d000{}"),
    **{f"{word} for no tag": no_tag(word) for word in ("No Tag", "UNM", "n/a", "0", "-99", "?", "too small", "X")},
    "a disposition": fate("Disposition", "M", "R"),
    "morts": fate("Mort?", "Y", ""),
    "a status": fate("Status", "Killed", "OK"),
    "released or not": fate("Released", "N", "Y"),
    "a remark": fate("Notes", "died in net", ""),
    "removed for samples": fate("Action", "Removed", "Released"),
    "kept by an angler": fate("Harvest", "1", "0"),
    "a condition": fate("Cond", "DOA", "good"),
    "retained": fate("Retained", "TRUE", "FALSE"),
    "a bad trial": trap("Bad data", PEAK * 1),
    "a QC flag": trap("QC flag", np.where(PEAK, "reject", "ok")),
    "a trial to use": trap("Use?", np.where(PEAK, "N", "Y")),
    "a sampling rate": trap("Sample rate", np.where(PEAK, 0.2, 1)),
    "percent of the catch": trap("% sampled", np.where(PEAK, 20, 100)),
    "hours of trapping": trap("Trap hrs", np.where(PEAK, 40, 168)),
    "effort in hours": trap("Effort (h)", np.where(PEAK, 40, 168)),
    "days the trap was out": trap("Days not fished", PEAK * 5),
    "a running catch": ("petersen", sample("weeks").assign(unmarked=sample("weeks").unmarked.cumsum()), None),
    "running passes": ("removal", PASSES.assign(catch=PASSES.groupby("site").catch.cumsum()), None),
    "no header": lines("{0} {1}"),
    "no header, spaced": lines("{2} {1}"),
    "no header, with commas": lines("{3},{1}"),
    "MARK with comments": lines("/* fish */ {0} {1};"),
    "MARK with tabs": lines("{0}\t{1}\t;"),
    "RMark": lines("{0} {1}", "ch freq\n"),
    "quoted for Excel": lines('="{0}",{1}', "ch,freq\n"),
    "E-SURGE": lines("{2} {1}", "H:o1 H:o2 H:o3 H:o4 S:\n"),
    "saved as numbers": ("cjs", HISTORIES.astype({"history": int})),
    "last zeros dropped": (
        "cjs",
        HISTORIES[HISTORIES.history > "1"].assign(history=lambda x: x.history.str.rstrip("0")),
        None,
    ),
    "a year of minutes": (
        "smolt_seasons",
        SEASONS.assign(days_fished=SEASONS.days_fished * np.where(SEASONS.year == 2013, 24, 1)),
        None,
    ),
    "a year of shares": (
        "smolt_seasons",
        SEASONS.assign(days_fished=SEASONS.days_fished / np.where(SEASONS.year == 2013, 7, 1)),
        None,
    ),
    "a year in thousands": (
        "run_forecast",
        RUNS.assign(count=RUNS["count"] / np.where(RUNS.date.str[:4] == "2014", 1000, 1)),
        None,
    ),
}


@pytest.mark.parametrize("name", SIBLINGS)
def test_a_file_gives_the_clean_reading_or_stops(tmp_path, name):
    model, content, clean = (*SIBLINGS[name], CAPTURES)[:3]
    try:
        found = reading(checked(tmp_path, model, content))
    except mrlang.InputError as problem:
        assert "data.csv" in str(problem)
    else:
        assert clean is not None and found == reading(checked(tmp_path, model, clean))
