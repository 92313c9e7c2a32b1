"""Files in other people's words give the clean file's reading, or stop with the cause."""

import numpy as np
import pandas as pd
import pytest
from layout_samples import CAPTURES, CHOPS, HISTORIES, LAGS, PASSES, SEASONS, WEEKS, checked, reading, sample, typed

import mrlang

COLLARS, NESTS, TRIANGLE = sample("collars")[:40], sample("nests")[:40], sample("recoveries")
IS_DEAD, HAS_FAILED = COLLARS.fate == "dead", NESTS.Fate == 1
RINGS = pd.DataFrame(
    {"band_year": [2015] * 6 + [2016] * 6, "recovery_year": [2015, 2016, 2016, *[None] * 3, 2016, *[None] * 5]}
).astype("Int64")
IS_FOUND = RINGS.recovery_year.notna()
SITES = typed("y1,y2,y3,y4 1,0,1,0 0,0,0,0 0,1,0,0 1,1,1,0 0,0,0,0 0,0,0,1")
VISITS = SITES.set_axis([1, 2, 3, 4], axis=1).assign(site=list("abcdef")).melt("site", None, "visit", "detected")
FIRST = pd.DataFrame({"tag": np.arange(101, 141).astype(str)})
SECOND = pd.DataFrame({"tag": [*FIRST.tag[:12], *[None] * 20], "crew": "Ash"})
FISH = pd.concat([FIRST.assign(event=1), SECOND.assign(event=2)], ignore_index=True).drop(columns="crew")
IS_AGAIN = (FISH.event == 2) & FISH.tag.notna()
COUNTS = "sex,marked,caught,recaptured\nM,30,31,5\nF,39,40,7\n"
RETURNS, RELEASES = sample("returns")[::6], sample("releases")
IS_KEPT = RETURNS.fate == "kept"
TAGS = RINGS.set_axis(["release_year", "return_year"], axis=1)
IS_PEAK = WEEKS.unmarked > WEEKS.unmarked.median()
NO_ZEROS = LAGS.assign(**{lag: LAGS[lag].replace(0, np.nan) for lag in LAGS.filter(like="lag")})
FLOW = 100 + 37 * (WEEKS.index % 5)


def headed(table, *headers):
    return table.set_axis([*headers, *table.columns[len(headers) :]], axis=1)


def fates(dead, alive, header="fate"):
    return COLLARS.assign(fate=np.where(IS_DEAD, dead, alive)).rename(columns={"fate": header})


def days(table, columns, write):
    return table.assign(**{column: write(table[column]) for column in columns})


def returns(header, kept, let_go):
    return {
        "data": RETURNS.drop(columns="fate").assign(**{header: np.where(IS_KEPT, kept, let_go)}),
        "releases": RELEASES,
    }


def at_peak(header, usual, peak):
    return WEEKS.assign(**{header: np.where(IS_PEAK, peak, usual)})


def excel(dates):
    return (pd.to_datetime(dates) - pd.Timestamp("1899-12-30")).dt.days


def compact(day):
    return (pd.Timestamp("2021-04-20") + pd.to_timedelta(day, "D")).dt.strftime("%Y%m%d")


ALIKE = {
    ("known_fate", "collars"): (
        COLLARS,
        headed(COLLARS, "id", "Deploy Date", "DateOut", "Fate Code"),
        fates("Dead - predation", "Censored (collar failed)"),
        fates("Hunter harvest", "dead battery"),
        fates("D", "A"),
        fates("N", "Y", "Alive"),
        fates(0, 1, "Survived"),
        days(COLLARS, ["start", "end"], excel),
        COLLARS.assign(Freq=150_000 + 7 * COLLARS.index),
        COLLARS.assign(Frequency=150.015 + COLLARS.index / 100),
        COLLARS.assign(end=COLLARS.end.mask(IS_DEAD, COLLARS.start), MortDate=COLLARS.end.where(IS_DEAD)),
        COLLARS[["start"]].assign(mort_date=COLLARS.end.where(IS_DEAD), censor_date=COLLARS.end.mask(IS_DEAD)),
    ),
    ("nest_survival", "nests"): (
        NESTS,
        headed(NESTS, "Discovery Date", "Date Last Active", "FinalCheck"),
        NESTS.assign(Fate=np.where(HAS_FAILED, "Destroyed - mowing", "Fledged 3")),
        NESTS.assign(Success=1 - NESTS.Fate).drop(columns="Fate"),
        NESTS.assign(LastChecked=NESTS.LastChecked.where(HAS_FAILED)),
        days(NESTS, NESTS.columns[:3], compact),
    ),
    ("dead_recovery", "a triangle"): (
        TRIANGLE,
        TRIANGLE.assign(Total=TRIANGLE.iloc[:, 2:].sum(axis=1)),
        TRIANGLE.assign(never=TRIANGLE.released - TRIANGLE.iloc[:, 2:].sum(axis=1)).drop(columns="released"),
    ),
    ("dead_recovery", "rings"): (
        RINGS,
        RINGS.assign(recovered=np.where(IS_FOUND, "Y", "N")),
        RINGS.assign(Condition=np.where(IS_FOUND, "dead", "")),
        pd.DataFrame(
            {
                "Banding Date": RINGS.band_year.astype(str) + "-08-01",
                "Recovery Date": ((RINGS.recovery_year + 1).astype(str) + "-01-15").where(IS_FOUND),
            }
        ),
    ),
    ("dead_recovery", "ages"): (
        RINGS.assign(age=["1", "2+"] * 6),
        RINGS.assign(**{"Age at banding": ["HY", "ASY"] * 6}),
    ),
    ("occupancy", "sites"): (
        SITES,
        SITES.assign(Count=SITES.sum(axis=1)),
        SITES.replace({0: "A", 1: "P"}),
        pd.concat(
            [SITES[::-1].reset_index(drop=True).set_axis(["rain1", "rain2", "rain3", "rain4"], axis=1), SITES], axis=1
        ),
        headed(VISITS, "Camera", "Week", "Det"),
        headed(VISITS, "Plot").assign(ID=VISITS.index),
        VISITS.assign(x=500_100, y=4_100_200),
        headed(VISITS.assign(visit=pd.Timestamp("2021-05-01") + pd.to_timedelta(VISITS.index, "D")), "site", "date"),
    ),
    ("occupancy", "a visit that was not made"): (
        VISITS.drop(index=1),
        VISITS.assign(Surveyed=np.where(VISITS.index == 1, "N", "Y")),
        VISITS.assign(effort=7 * (VISITS.index != 1)),
    ),
    ("two_event", "fish"): (
        FISH,
        FISH.assign(event=FISH.event.map({1: "Tag", 2: "Recap"})),
        FISH.assign(tag=FISH.tag.mask(IS_AGAIN), **{"Recap Tag": FISH.tag.where(IS_AGAIN)}),
        FISH[["event"]].assign(**{"Mark status": np.where(IS_AGAIN, "Recap", "New")}),
    ),
    ("two_event", "a first fish with no length"): tuple(
        {"data": FIRST, "second": f"tag,length,sex\n,{blank},F\n101,300,F\n,310,F\n102,320,F\n"} for blank in ("", "NA")
    ),
    ("two_event", "counts"): (
        COUNTS,
        "Sex,M,C,R\nM,30,31,5\nF,39,40,7\nCombined,69,71,12\n",
        COUNTS.replace("marked,caught,recaptured", "No. Marked (M),No. Captured (C),No. Recaptured (R)"),
    ),
    ("tag_returns", "fates"): (
        returns("fate", "kept", "released"),
        returns("Status", "Harvested", "Released"),
        returns("Kept/Released", "K", "R"),
        returns("Was fish released", "no", "yes"),
        returns("Outcome", "Not released", "Catch & release"),
    ),
    ("smolt_run", "one flow in two units"): (
        WEEKS.assign(flow=FLOW),
        WEEKS.assign(flow_cfs=FLOW, discharge_cms=FLOW / 35.3),
    ),
    ("smolt_seasons", "the week of a trial"): (SEASONS, SEASONS.assign(release_week=SEASONS.week - 1).iloc[:, ::-1]),
    ("petersen", "a trap that is lifted early or late"): (WEEKS, at_peak("hours_fished", 172, 160)),
}


@pytest.mark.parametrize(("model", "name"), ALIKE)
def test_other_words_give_the_same_reading(tmp_path, model, name):
    clean, *others = (reading(checked(tmp_path, model, files)) for files in ALIKE[model, name])
    assert [number for number, other in enumerate(others, 1) if other != clean] == []


@pytest.mark.parametrize(
    ("model", "files", "words"),
    [
        ("known_fate", fates("dead", "failed"), "`failed` does not say"),
        ("known_fate", fates("possible mortality", "alive"), "does not say"),
        ("known_fate", fates(1, 0).assign(censored=1), "both dead and censored"),
        ("known_fate", headed(pd.concat([COLLARS, COLLARS[:1]]), "Deer ID"), "`D001` is a copy"),
        ("known_fate", COLLARS.assign(Species=["deer", "elk"] * 20), "several species"),
        ("known_fate", "left,time,status\n2,5,1\n0,4,0\n", "no column `end`"),
        ("nest_survival", NESTS.assign(Fate=np.where(HAS_FAILED, "missing", "fledged")), "`missing` does not say"),
        ("nest_survival", NESTS.assign(Count=4 + NESTS.index % 3), "that each row stands for"),
        ("dead_recovery", TRIANGLE.assign(**{"2020": None}), "would suggest about"),
        ("dead_recovery", TRIANGLE.assign(Total=TRIANGLE.iloc[:, 2:].sum(axis=1) + 1), "not the sum of this row"),
        ("dead_recovery", RINGS.fillna(0), "0 is not a year"),
        ("dead_recovery", RINGS.assign(recovery_year=RINGS.recovery_year.mask(RINGS.index == 1, 2061)), "long after"),
        ("dead_recovery", RINGS.assign(Condition=["alive", *["dead"] * 11]), "was not found dead"),
        ("occupancy", VISITS[VISITS.detected > 0], "on every visit that is listed"),
        ("occupancy", headed(SITES, "2019.1", "2019.2", "2020.1", "2020.2"), "visits=2,2"),
        ("occupancy", VISITS.assign(date=np.where(VISITS.visit > 2, "2020-05-01", "2019-05-01")), "not to be of one"),
        ("occupancy", VISITS.assign(Yr=2019 + (VISITS.visit > 2)), "there are 2 seasons"),
        ("two_event", FISH[FISH.tag.notna()], "every fish of the second sample is a recapture"),
        ("two_event", {"data": "Y" + FIRST, "second": (FIRST.astype(int) + 30)}, "written in another way"),
        (
            "two_event",
            FISH.assign(recap=1 * IS_AGAIN, tag=FISH.tag.mask(FISH.index.isin(range(40, 45)), "9" + FISH.tag)),
            "5 of the recaptures",
        ),
        ("two_event", FISH.assign(**{"Common Name": ["Walleye", "Pike"] * 36}), "a study of its own"),
        ("tag_returns", returns("fate", 1, 2), "`2` is not a fate"),
        ("tag_returns", TAGS.fillna(0), "0 is not a year"),
        ("tag_returns", TAGS.assign(Comments=[*[""] * 11, "died at tagging"]), "said to be dead"),
        ("petersen", "Species,released,recaptured,unmarked\nWAE,100,20,100\nNOP,300,12,90\n", "a study of its own"),
        (
            "petersen",
            WEEKS.assign(unmarked=[5, 20, 60, 150, 400, 900, 1500, 1900, 2100, 2150, 2160, 2162])[::-1],
            "running totals",
        ),
        (
            "petersen",
            at_peak("days_fished", 7, 0).assign(unmarked=WEEKS.unmarked * ~IS_PEAK),
            "nothing uses this effort",
        ),
        *(("petersen", at_peak(x, 168, 80), "nothing uses this effort") for x in ("Time fished (h)", "Total hours")),
        ("petersen", at_peak("Subsample", "all", "1 in 4"), "only a part of the catch"),
        ("petersen", at_peak("Sampling fraction", "1", "1/4"), "only a part of the catch"),
        ("petersen", at_peak("Percent of catch sampled", "100%", "25%"), "only a part of the catch"),
        ("petersen", at_peak("Include (Y/N)", "Y", "N"), "to be left out"),
        ("smolt_run", WEEKS.assign(flow_cfs=FLOW, discharge_cms=FLOW[::-1]), "could be the river's flow"),
        ("smolt_run", NO_ZEROS, "a blank could be 0 or unknown"),
        ("smolt_seasons", SEASONS.rename(columns={"week": "wk"}).assign(stat_week=SEASONS.week // 2), "they differ"),
        ("smolt_seasons", SEASONS.rename(columns={"days_fished": "days_in_operation"}), "could be the effort"),
        ("removal", PASSES.assign(**{"Net nights": [4, 8, 8] * 2}), "could be the effort"),
        (
            "closed",
            CAPTURES.assign(id="T" + CAPTURES.id.astype(str) + np.where(CAPTURES.id.duplicated(), "R", "")),
            "two spellings",
        ),
        ("closed", CAPTURES.assign(Collected=1 * (CAPTURES.index == 0)), "died or were removed"),
        ("popan", {"data": HISTORIES, "chops": CHOPS.assign(Skeletons=5)}, "could hold more chops"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_what_could_be_misread_stops_with_the_cause(tmp_path, model, files, words):
    with pytest.raises(mrlang.InputError, match=words):
        checked(tmp_path, model, files)


def test_blank_recaptures_can_be_read_as_zeros(tmp_path):
    assert reading(checked(tmp_path, "smolt_run", NO_ZEROS, {"blanks": "zero"})) == reading(
        checked(tmp_path, "smolt_run", LAGS.fillna(dict.fromkeys(LAGS.filter(like="lag"), 0)))
    )
    small = SEASONS.assign(released=SEASONS.released.clip(upper=20), recaptured=SEASONS.recaptured.clip(upper=1))
    zeros = small.assign(recaptured=small.recaptured.mask(small.index % 4 == 0, 0))
    blanks = zeros.assign(recaptured=zeros.recaptured.replace(0, np.nan))
    with pytest.raises(mrlang.InputError, match="a blank could be 0 or unknown"):
        checked(tmp_path, "smolt_seasons", blanks)
    read = (checked(tmp_path, "smolt_seasons", *given) for given in ((blanks, {"blanks": "zero"}), (zeros,)))
    assert reading(next(read)) == reading(next(read))


def test_sites_that_are_all_blanks_are_not_lost(tmp_path):
    with pytest.raises(mrlang.InputError, match="Add a column `site`"):
        checked(tmp_path, "occupancy", SITES.replace(0, np.nan), {"blanks": "zero"})


def test_seasons_in_headers_run_through_the_century(tmp_path):
    crossbills = headed(SITES, "det991", "det992", "det001", "det002")
    read = (checked(tmp_path, "occupancy", files, visits=2) for files in (crossbills, SITES))
    assert reading(next(read)) == reading(next(read))


def test_an_effort_that_hardly_matters_is_sized(tmp_path):
    study = checked(
        tmp_path, "petersen", WEEKS.assign(days_fished=np.where(WEEKS.unmarked == WEEKS.unmarked.max(), 6, 7))
    )
    change = WEEKS.unmarked.max() / 6 / WEEKS.unmarked.sum()
    assert f"the catch would be {change:+.0%}" in str(study._model.remarks.notices)


def test_blanks_that_could_hide_much_of_a_sum_stop_it(read, run_steps):
    catch = read("site,n\nA,40\nA,\nA,0\nB,30\nB,20\n")
    with pytest.raises(mrlang.InputError, match=r"(?s)row 3.*about 18% too low.*sum\(coalesce\(n, 0\)\)"):
        run_steps("data t from c { group by site { n = sum(n) } }", c=catch)
    for summaries in ("n = sum(coalesce(n, 0))", "days_fished = count(n); n = sum(n)"):
        assert run_steps(f"data t from c {{ group by site {{ {summaries} }} }}", c=catch).numbers("n").tolist() == [
            40,
            50,
        ]


def test_tags_that_missed_much_of_the_season_are_not_to_be_trusted(tmp_path):
    tags = pd.DataFrame({"release_date": "2020-09-01", "return_date": ["2020-10-01", "2021-03-01", "2021-04-01", None]})
    notices = checked(tmp_path, "tag_returns", tags, year_starts=1, last_year=2021)._model.remarks.notices
    assert [notice.level for notice in notices if notice.code == "late-tagging"] == ["unreliable"]
