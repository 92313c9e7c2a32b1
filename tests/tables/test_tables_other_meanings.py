"""Rows that mean something else than they seem to: they are read for what they are, or stop the study."""

import numpy as np
import pandas as pd
import pytest
from layout_samples import HISTORIES, SEASONS, WEEKS, checked, reading, sample, typed
from support import estimates

import mrlang

RETURNS, RELEASES = sample("returns")[::6].reset_index(drop=True), sample("releases")
IS_OURS = RETURNS.index % 5 == 0
TAGS = typed("tag,release_year,return_year 1,2020,2020 2,2020,2021 3,2020,2020 4,2020, 5,2020, 6,2021,2021 7,2021,")
TALLIED = typed("release_year,released,return_year,returned 2020,90,2020,12 2020,90,2021,7 2021,80,2021,9")
TRIANGLE = typed("release_year,released,2020,2021 2020,90,12,7 2021,80,,9")
FOUND = typed("release_year,recovery_year,count 2020,2020,12 2020,2021,7 2020,,71 2021,2021,9 2021,,71")
BIRDS = pd.DataFrame({"release_year": [2015] * 10 + [2016] * 5, "recovery_year": [2016, None, 2016] * 5})
CODES, CLASSES = [1, 3, 4, 5, 6] * 3, ["1", "1", "2+", "2+", "2+"] * 3
COLLARS = sample("collars")[:40]
LONG_LIVED = pd.DataFrame(
    {
        "start": "2010-05-01",
        "end": ["2010-09-01", "2011-02-01", "2011-08-01", "2012-05-01", "2014-05-01"],
        "fate": "dead",
    }
)
SITES = typed("y1,y2,y3 1,0,1 0,0,0 0,1,0 1,1,1 0,0,0 0,0,1")
PLACES, YEARS = ["Ash", "Elm", "Oak"] * 2, [2019] * 3 + [2020] * 3
COUNTS = typed("released,recaptured,unmarked 90,9,70 80,17,60 70,12,50")
IS_PEAK = WEEKS.unmarked > WEEKS.unmarked.median()
EMPTY = WEEKS.assign(unmarked=WEEKS.unmarked.mask(WEEKS.unmarked == WEEKS.unmarked.max(), 0))
RISKS = typed("week,at_risk,deaths,censored,added 1,20,0,0,1 2,21,2,1,0 3,18,5,0,4 4,17,0,2,0 5,15,3,0,0")


def first(table, **columns):
    return pd.concat([pd.DataFrame(columns), table], axis=1)


def twice(table, row=0):
    return pd.concat([table, table[row : row + 1]], ignore_index=True)


def caught(header, anglers, ours):
    return {"data": RETURNS.assign(**{header: np.where(IS_OURS, ours, anglers)}), "releases": RELEASES}


def mistyped(column, year):
    return COLLARS.assign(**{column: COLLARS[column].mask(COLLARS.index == 3, year + COLLARS[column][3][4:])})


def at_peak(header, usual, peak):
    return WEEKS.assign(**{header: np.where(IS_PEAK, peak, usual)})


def when_empty(header, usual, empty):
    return EMPTY.assign(**{header: np.where(EMPTY.unmarked == 0, empty, usual)})


OURS = [
    ("Source", "Angler", "Survey"),
    ("Recap gear", "rod and reel", "Boat electrofishing"),
    ("Recaptured by", "J. Smith", "DNR staff"),
    ("Program", "creel survey", "survey"),
    ("Agency recap", "N", "Y"),
    ("Comments", "", "caught in the fall survey"),
]
STOPS = {
    "not to be anglers' returns": ("tag_returns", *(caught(*x) for x in OURS), caught("Reporter", "angler", "TWRA")),
    "copies": (
        "tag_returns",
        {"data": RETURNS, "releases": twice(RELEASES)},
        {"data": RETURNS, "releases": twice(RELEASES).to_csv()},
        {"data": TALLIED.drop(columns="released"), "releases": TALLIED},
        twice(TALLIED),
        twice(TRIANGLE),
        twice(typed("reward,released,returned 0,90,9 100,40,8")),
    ),
    "one release or several": ("tag_returns", pd.concat([TALLIED.assign(site="a"), TALLIED.assign(site="b")])),
    "copies|same animals and year": (
        "dead_recovery",
        twice(FOUND, 2),
        twice(TRIANGLE),
        {"data": twice(FOUND.dropna()), "releases": TRIANGLE.iloc[:, :2]},
    ),
    "could be years, or codes": (
        "dead_recovery",
        *(BIRDS.assign(**{header: CODES}) for header in ("age", "Age at ringing", "Age code", "EURING age")),
        BIRDS.assign(age=[4, 5, 6] * 5),
        BIRDS.assign(age=["3J", "3", "4"] * 5),
    ),
    "far from the other dates": (
        "known_fate",
        mistyped("end", "2032"),
        mistyped("end", "2026"),
        mistyped("start", "2021"),
    ),
    "a year or more after": (
        "nest_survival",
        "FirstFound,LastPresent,LastChecked,Fate\n2021-05-01,2022-05-20,2022-05-20,0\n2021-05-03,2021-05-09,2021-05-12,1",
    ),
    "same sites in several seasons": (
        "occupancy",
        first(SITES, Location=PLACES, Year=YEARS),
        first(SITES, Location=PLACES),
        first(SITES, ID=range(6), Lokalitet=PLACES, Season=YEARS),
        first(SITES, Marsh=PLACES, Date=[f"{year}-05-02" for year in YEARS]),
    ),
    "not fishing in full": (
        "petersen",
        at_peak("Half cone", "N", "Y"),
        at_peak("halfConeID", 2, 1)[:11],
        at_peak("Cone", "Full", "Half"),
        at_peak("Cone setting", 1, 0.5),
        at_peak("Comments", "", "fished at half-cone"),
        at_peak("trapFunctioning", "Trap functioning normally", "Trap stopped functioning"),
        when_empty("Trap status", "Fishing", "Not fishing"),
        when_empty("Status", "R", "P"),
        when_empty("Fishing?", "yes", "no"),
        when_empty("Notes", "", "trap pulled for the flood"),
    ),
    "may be separate waters": (
        "petersen",
        *(first(COUNTS, **{header: PLACES[:3]}) for header in ("Stream", "Water", "River name")),
        first(COUNTS, Stream=[1, 2, 3]),
        first(COUNTS, Site=["Ash Creek", "Elm Creek", "Oak Lake"]),
        first(COUNTS, Section=["A1", "A2", "B1"], Stream=["Ash", "Ash", "Elm"]),
    ),
    "added leave 18": ("known_fate", RISKS.replace({"at_risk": {18: 19}})),
    "no row for 3": ("known_fate", RISKS.drop(index=2)),
    "has an earlier row": ("known_fate", twice(RISKS)),
    "more than were at risk": ("known_fate", RISKS.replace({"deaths": {3: 30}})),
}


@pytest.mark.parametrize(
    ("words", "number"), [(words, number) for words, files in STOPS.items() for number in range(1, len(files))]
)
def test_what_may_mean_something_else_stops(tmp_path, words, number):
    with pytest.raises(mrlang.InputError, match=words):
        checked(tmp_path, STOPS[words][0], STOPS[words][number])


@pytest.mark.parametrize(
    ("model", "files"),
    [
        ("tag_returns", caught("Source", "phone", "creel survey")),
        ("tag_returns", caught("Tagging gear", "trap net", "electrofishing")),
        ("tag_returns", caught("Location", "Hatchery Road", "weir")),
        ("tag_returns", TAGS.assign(gear=["electrofishing", "angling"] * 3 + ["fyke net"])),
        ("tag_returns", {"data": RETURNS, "releases": pd.concat([RELEASES.assign(site=x) for x in "ab"])}),
        (
            "tag_returns",
            {
                "data": RETURNS,
                "releases": pd.concat([RELEASES, RELEASES, RELEASES[:1].assign(released=90)]),
            },
        ),
        ("dead_recovery", BIRDS.assign(age=[1, 2, 1] * 5)),
        ("known_fate", mistyped("end", "2024").assign(end=lambda x: x.end.mask(x.index == 3, "2024-09-01"))),
        ("known_fate", LONG_LIVED),
        ("occupancy", first(SITES, Location=["north", "south"] * 3)),
        ("occupancy", first(SITES, Location=list("abcdef"), Year=YEARS, Habitat=["bog", "bog", "fen"] * 2)),
        ("petersen", at_peak("Half cone", "Y", "Y")),
        ("petersen", at_peak("Cone RPM", 3, 6)),
        ("petersen", at_peak("Status", "final", "provisional")),
        ("petersen", at_peak("Notes", "", "stopped for an hour")),
        ("petersen", when_empty("Trap status", "Fishing", "Pulled").replace({"unmarked": {0: None}})),
        ("petersen", at_peak("Water", "low", "high")),
        ("petersen", WEEKS.assign(Water=WEEKS.index + 4, Stream="Ash")),
        ("petersen", first(COUNTS, Stream=["Upper Ash Creek", "Ash Creek 2", "Lower Ash Creek"])),
        ("petersen", first(COUNTS, Section=PLACES[:3])),
    ],
)
def test_what_only_looks_like_that_is_read(tmp_path, model, files):
    assert reading(checked(tmp_path, model, files))


@pytest.mark.parametrize(("header", "anglers", "ours"), OURS)
def test_the_agencys_recaptures_are_not_returns(tmp_path, header, anglers, ours):
    found = checked(tmp_path, "tag_returns", caught(header, anglers, ours), {"column.caught_by": header})
    assert reading(found) == reading(
        checked(tmp_path, "tag_returns", {"data": RETURNS[~IS_OURS], "releases": RELEASES})
    )


def test_a_fish_that_the_agency_caught_stays_released_and_may_come_back(tmp_path):
    tags = pd.concat([TAGS, TAGS[:1].assign(return_year=2021)])
    tags["by"] = ["survey", "angler", "survey", "", "", "angler", "", "angler"]
    found = checked(tmp_path, "tag_returns", tags, {"column.caught_by": "by"})
    clean = TAGS.assign(return_year=[2021, 2021, None, None, None, 2021, None])
    assert reading(found) == reading(checked(tmp_path, "tag_returns", clean))


def test_euring_codes_in_two_tables_and_in_histories(tmp_path):
    birds, read = BIRDS.assign(Age=CODES), {"column.euring_age": "Age"}
    files = {
        "data": birds.dropna(),
        "releases": birds.value_counts(["release_year", "Age"]).reset_index(name="released"),
    }
    clean = checked(tmp_path, "dead_recovery", BIRDS.assign(age=CLASSES))
    assert reading(checked(tmp_path, "dead_recovery", files, read)) == reading(clean)
    with pytest.raises(mrlang.InputError, match="`EURING 2` does not say whether the bird hatched"):
        checked(tmp_path, "dead_recovery", birds.replace({"Age": {5: 2}}), read)
    with pytest.raises(mrlang.InputError, match="could be years, or codes"):
        checked(tmp_path, "cjs", HISTORIES.assign(Age=CODES), age_classes=2)
    coded = checked(tmp_path, "cjs", HISTORIES.assign(Age=CODES), read, age_classes=2)
    assert reading(coded) == reading(checked(tmp_path, "cjs", HISTORIES.assign(age=CLASSES), age_classes=2))


def test_an_effort_in_days_allows_for_stops_but_not_for_half_a_cone(tmp_path):
    days = {"effort": "days_fished", "full_effort": 7, "meets_effort": False}
    checked(tmp_path, "smolt_run", at_peak("Status", "ok", "stopped").assign(days_fished=7 - 3 * IS_PEAK), **days)
    with pytest.raises(mrlang.InputError, match="not fishing in full"):
        checked(tmp_path, "smolt_run", at_peak("Half cone", "N", "Y").assign(days_fished=7), **days)
    with pytest.raises(mrlang.InputError, match="not fishing in full"):
        checked(tmp_path, "smolt_seasons", SEASONS.assign(half_cone=SEASONS.index % 2))
    checked(tmp_path, "smolt_run", at_peak("effort", 1, 0.5), effort="effort", meets_effort=False)


def test_a_table_of_those_at_risk_gives_the_curve_of_kaplan_and_meier():
    rows = mrlang.load("known_fate", data=RISKS).fit("ml").summary().loc[[f"survival_to[{i}]" for i in (3, 4, 5, 6)]]
    curve = np.cumprod([19 / 21, 13 / 18, 1, 12 / 15])
    greenwood = np.cumsum([2 / (21 * 19), 5 / (18 * 13), 0, 3 / (15 * 12)])
    assert list(rows.estimate) == pytest.approx(curve, abs=1e-4)
    assert list(rows.sd) == pytest.approx(curve * np.sqrt(greenwood), rel=1e-2)
    groups = pd.concat([RISKS.assign(sex="F"), RISKS.assign(sex="M", deaths=1)]).drop(columns=["censored", "added"])
    found = estimates(mrlang.load("known_fate", data=groups, survival_by="group").fit("ml"))
    assert found[["survival[F]", "survival[M]"]].tolist() == pytest.approx([81 / 91, 86 / 91], abs=1e-4)


@pytest.mark.parametrize(
    "table",
    [
        RISKS.set_axis(["Week", "No. at risk (r_i)", "No. deaths", "No. censored", "No. new added"], axis=1).assign(
            Survival=0.9
        ),
        RISKS.set_axis(["time", "n.risk", "n.event", "n.censor", "n.enter"], axis=1),
        RISKS.assign(added=[20, 1, 0, 4, 0])[::-1],
        RISKS.replace(0, np.nan),
        RISKS.drop(columns="added"),
        RISKS.assign(week=["Nov", "Dec", "Jan", "Feb", "Mar"]).rename(columns={"week": "Month"}),
        RISKS.assign(week=pd.date_range("2021-11-01", periods=5, freq="MS")).rename(columns={"week": "Date"}),
        RISKS.assign(Dates=["1-7 Nov", "8-14 Nov", "15-21 Nov", "22-28 Nov", "29 Nov-5 Dec"]),
    ],
)
def test_tables_of_those_at_risk_as_they_are_printed(tmp_path, table):
    assert reading(checked(tmp_path, "known_fate", table)) == reading(checked(tmp_path, "known_fate", RISKS))
