"""Advice must be right when it is followed.

Each case is a file that draws advice. Every option that the message offers must be accepted and must end that doubt,
and the one that is true of the file must give the clean file's reading. Every function that advises needs a case.
"""

import ast
import io
import re
import shlex
import sys
from dataclasses import dataclass, field

import numpy as np
import openpyxl
import pandas as pd
import pytest
from layout_samples import (
    BATCHES,
    CAPTURES,
    CHOPS,
    DETECTIONS,
    GENETICS,
    HISTORIES,
    LAGS,
    MARKS,
    MATRIX,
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
    typed,
)
from support import ROOT

import mrlang
from mrlang.errors import faults_of
from mrlang.tables import notes

NOT_ACCEPTED = "is not an option|cannot be `|does not apply|applies to none|has no column `[^`]*` (to|for) "


@dataclass
class Case:
    model: str
    files: object
    clean: object
    true: int = 0  # Which of the options is true of the file.
    header: str = ""  # For the user to write in, where the message cannot know it.
    settings: dict = field(default_factory=dict)
    read: dict = field(default_factory=dict)  # Options that were given already.


def book(hide=None, **sheets):
    workbook, file = openpyxl.Workbook(), io.BytesIO()
    workbook.remove(workbook.active)
    for title, table in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in [list(table), *table.to_numpy().tolist()]:
            sheet.append(row)
        if hide:
            sheet.row_dimensions[hide].hidden = True
    workbook.save(file)
    return file.getvalue()


def headed(table, **headers):
    return table.rename(columns=headers)


def relabelled(labels):
    return CAPTURES.assign(occasion=np.array(labels)[CAPTURES.occasion - 1])


def weeks(**columns):
    return WEEKS.assign(**columns)


ROWS, IS_FOURTH = np.arange(len(CAPTURES)), WEEKS.index == 3
DATES = pd.date_range("2021-03-01", periods=12, freq="7D")
FLOWS = weeks(flow=np.arange(12) + 20.5)
BY_FLOW = {"efficiency_covariates": ["flow"]}
OWN = "data data\nstrata week = data.week\nm ~ normal(0, 9)\nobserve data.y ~ normal(m, 1)"
STEPS = "data raw\ndata weeks from raw {{ {} }}\nuse petersen(data = weeks)"
NEW_MARKS = BATCHES.caught - BATCHES.marked
UNTAGGED = CAPTURES.astype(object).assign(id=CAPTURES.id.mask((CAPTURES.occasion == 4) & ~CAPTURES.id.duplicated()))
STATES = pd.DataFrame({"history": ["1A0B", "AB0A", "0AUB", "B0U0", "AABB"], "count": 9}).replace({"1A0B": "AA0B"})
CODED = pd.DataFrame({"history": ["1132", "2311", "0123", "1233"], "count": 9})
LOST = HISTORIES.assign(lost=(HISTORIES.index % 5 == 0) * 1)
UNBALANCED = STATISTICS.assign(missed=[0, 15, 12, 0])
RISING = weeks(unmarked=[5, 20, 60, 150, 400, 900, 1500, 1900, 2100, 2150, 2160, 2162])
THIS_YEAR = RUNS.date >= RUNS.date.max()[:4]
TRIALS = WEEKS.drop(columns="recaptured")
SUBSAMPLED = {"data": HISTORIES, "chops": CHOPS.assign(one_in=[1, 2, 2, 1])}
FISH = CAPTURES[CAPTURES.occasion < 3]
RIVER = {"data": DETECTIONS, "sites": SITES}
SMALL_TRIALS = typed("week,released,recaptured,unmarked 1,20,0,30 2,90,8,60 3,80,9,70 4,15,0,20")
VISITS = typed("y1,y2,y3 1,0,1 0,0,0 0,1,0 1,0,1")
COLLARS, NESTS = sample("collars"), sample("nests")
CAUGHT, TRAPS = sample("captures"), sample("traps")
PLACED = {"data": CAUGHT, "traps": TRAPS}
GRIDS = {name: pd.concat([x.assign(grid="north"), x.assign(grid="south")]) for name, x in PLACED.items()}
TAGS_BACK = sample("returns")
IS_OURS = TAGS_BACK.index % 5 == 0
BIRDS = pd.DataFrame({"release_year": [2015] * 8 + [2016] * 4, "recovery_year": [2016, None, None] * 4})
STREAMS = typed("Stream,released,recaptured,unmarked Ash,90,9,70 Elm,80,7,60")
CASES = {
    # Traps that have places
    "coordinates in another unit": Case(
        "spatial", PLACED | {"traps": TRAPS.assign(x=TRAPS.x / 30, y=TRAPS.y / 30)}, PLACED
    ),
    "a start and no end": Case("spatial", PLACED | {"traps": TRAPS.assign(start="2024-05-01")}, PLACED),
    "two grids with the same names": Case(
        "spatial", GRIDS, {name: headed(x, grid="session") for name, x in GRIDS.items()}, header="grid"
    ),
    "occasions far apart": Case("spatial", PLACED | {"data": CAUGHT.assign(occasion=CAUGHT.occasion * 7 - 6)}, PLACED),
    "an animal of two sexes": Case(
        "spatial", PLACED | {"data": CAUGHT.assign(sex=np.resize(["F", "M"], len(CAUGHT)))}, PLACED
    ),
    # Files and cells
    "sheets": Case("petersen", book(one=WEEKS, two=WEEKS[:5]), WEEKS),
    "hidden rows": Case("petersen", book(5, one=WEEKS), WEEKS, 1),
    "encoding": Case("petersen", weeks(crew="Šťastný").to_csv(index=False).encode("cp1250"), WEEKS),
    "a narrow row above the header": Case(
        "petersen", "a,b,c\n1,2,3\n4,5,6\n7,8,9\n" + WEEKS[:2].to_csv(index=False), WEEKS[:2]
    ),
    "numbers as headers": Case(
        OWN.replace("data.y", "data.x2"), "1,2\n1,3.5\n2,4.5\n", None, read={"column.week": "1", "column.x2": "2"}
    ),
    "groups of a MARK file": Case("cjs", "".join(f"{h} 1 {i % 2};\n" for i, h in enumerate(STRINGS)), HISTORIES),
    "decimal mark": Case(OWN, 'week,y\n1,"1.250"\n2,"3.500"\n3,"1,250"\n', None),
    "thousands": Case(
        "closed",
        "occasion\tcaught\tmarked\tcost\n1\t1.500\t0\t1.25\n2\t900\t80\t2.5\n",
        "occasion,caught,marked\n1,1500,0\n2,900,80\n",
    ),
    "dates from R": Case("petersen", headed(weeks(week=18687 + 7 * WEEKS.index), week="date"), WEEKS),
    "day or month": Case(
        "petersen",
        headed(WEEKS[:2].assign(week=["01/02/2021", "02/01/2021"]), week="date"),
        headed(WEEKS[:2].assign(week=["2021-02-01", "2021-01-02"]), week="date"),
    ),
    "a date in another order": Case(
        "petersen", headed(weeks(week=DATES.strftime("%m/%d/%Y")), week="date"), WEEKS, read={"dates": "dmy"}
    ),
    "dates with no year": Case(
        STEPS.format("day = date(when)"), {"raw": weeks(when=DATES.strftime("%d %b"))}, {"raw": weeks(when=DATES)}
    ),
    "days of the year": Case(
        STEPS.format("day = date(when)"), {"raw": weeks(when=DATES.dayofyear)}, {"raw": weeks(when=DATES)}
    ),
    "a code": Case(
        OWN,
        "week,y\n" + "".join(f"{w},{w % 3}.5\n" for w in range(1, 9)) + "9,9999\n",
        "week,y\n" + "".join(f"{w},{w % 3}.5\n" for w in range(1, 9)) + "9,\n",
    ),
    "a flag": Case("petersen", weeks(Exclude=IS_FOURTH * 1), WEEKS[~IS_FOURTH]),
    # Traps
    "an unknown header": Case("petersen", headed(WEEKS, released="merkityt"), WEEKS, header="merkityt"),
    "a likely header": Case("petersen", headed(WEEKS, unmarked="wild"), WEEKS),
    "rival headers": Case("petersen", headed(WEEKS, released="Marks").assign(Tagged=500), WEEKS),
    "a catch": Case("petersen", headed(WEEKS, unmarked="Catch"), WEEKS),
    "a catch taken as whole": Case(
        "petersen", "marked,caught,recaptured\n200,300,25\n", "released,unmarked,recaptured\n200,300,25\n"
    ),
    "no recaptures": Case("petersen", headed(WEEKS, recaptured="back"), WEEKS),
    "running totals": Case("petersen", RISING, None),
    "a share counted": Case("smolt_run", weeks(subsample=1 - IS_FOURTH / 2), WEEKS),
    "an effort": Case("smolt_run", weeks(days_fished=5), WEEKS),
    "row numbers": Case(
        "petersen",
        weeks(week=[*range(10, 15), *range(16, 23)])
        .rename(columns={"week": "tydzien"})
        .assign(ID=range(1, 13))[["ID", "tydzien", "released", "recaptured", "unmarked"]],
        weeks(week=[*range(10, 15), *range(16, 23)]),
    ),
    "several years": Case("petersen", weeks(year=[2020] * 6 + [2021] * 6)[["year", *WEEKS]], WEEKS),
    "R's lags": Case("smolt_run", headed(LAGS, lag0="X1", lag1="X2", lag2="X3", lag3="X4"), LAGS),
    "a stray lag": Case("smolt_run", headed(LAGS, lag2="lga2"), LAGS),
    "lags and their total": Case("smolt_run", LAGS.assign(recaptured=1), LAGS),
    "a list and its total": Case(
        "petersen", {"data": WEEKS, "recaptures": RETURNS}, {"data": TRIALS, "recaptures": RETURNS}
    ),
    "a list's times": Case(
        "petersen",
        {"data": TRIALS, "recaptures": headed(RETURNS, released_on="out", recaptured_on="back")},
        {"data": TRIALS, "recaptures": RETURNS},
    ),
    "a year as a value": Case(STEPS.format("x = 2021"), {"raw": weeks(**{"2021": 1})}, None),
    "a matrix's last column": Case("darroch", headed(MATRIX, not_seen="ikke"), MATRIX),
    "a matrix's sums": Case("darroch", MATRIX.assign(total=7), MATRIX),
    # Histories
    "a count": Case("cjs", headed(HISTORIES, count="vogels"), HISTORIES),
    "a count in other words": Case("cjs", headed(HISTORIES, count="No. of birds"), None),
    "two counts": Case("cjs", headed(HISTORIES, count="birds").assign(n=2), HISTORIES),
    "a row's sum": Case("cjs", WIDE.assign(count=MARKS.sum(1)), None),
    "a fate": Case("cjs", headed(LOST, lost="Fate").replace({"Fate": {0: "alive", 1: "dead"}}), LOST),
    "a sex with blanks": Case(
        "cjs", HISTORIES.assign(sex=["F", "M", None] * 5), HISTORIES.assign(group=["F", "M", None] * 5)
    ),
    "ages": Case(
        "age_jolly_seber",
        HISTORIES.assign(Class=[1, 2, 1] * 5),
        HISTORIES.assign(age=[1, 2, 1] * 5),
        settings={"age_classes": 2},
    ),
    "a few lost zeros": Case(
        "cjs", "history,count\n1101,9\n111,4\n1011,7\n11,3\n", "history,count\n1101,9\n0111,4\n1011,7\n0011,3\n"
    ),
    "tags that repeat": Case("cjs", pd.DataFrame({"id": np.arange(len(STRINGS)) // 2, "history": STRINGS}), HISTORIES),
    "U as a state": Case("multistate", STATES, None),
    "no zeros": Case("multistate", CODED, CODED.assign(history=CODED.history.str.replace("3", "0"))),
    "a flag among occasions": Case("cjs", WIDE.assign(odd=MARKS[:, 0])[["2019", "2020", "odd", "2021", "2022"]], WIDE),
    "occasions by the alphabet": Case(
        "cjs", WIDE.set_axis(["dawn trip", "early trip", "noon survey", "spring visit"], axis=1), WIDE
    ),
    "statistics that do not add up": Case("cjs", UNBALANCED, None),
    # A row for each capture
    "daily numbers": Case(
        "closed",
        CAPTURES.assign(merkki=CAPTURES.id, id=CAPTURES.groupby("occasion").cumcount() + 1),
        CAPTURES,
        header="merkki",
    ),
    "repeats on a day": Case("closed", headed(pd.concat([relabelled(DATES[:4])] * 2), occasion="date"), CAPTURES),
    "nights in sessions": Case(
        "closed", CAPTURES.assign(session=(CAPTURES.occasion + 1) // 2, occasion=2 - CAPTURES.occasion % 2), None
    ),
    "occasions in words": Case("closed", relabelled(["oak", "ash", "yew", "elm"]), CAPTURES),
    "years or days": Case(
        "closed", relabelled(["May-19", "Sep-19", "May-20", "Sep-20"]).sort_values("occasion"), CAPTURES
    ),
    "New Year": Case("closed", relabelled([51, 52, 1, 2]).sort_values("occasion"), CAPTURES),
    "a word for no tag": Case("closed", UNTAGGED.fillna("clip"), UNTAGGED),
    "another column of tags": Case("closed", UNTAGGED.assign(floy_no=ROWS + 500), UNTAGGED),
    "tags that nearly match": Case(
        "closed",
        CAPTURES.assign(
            id=CAPTURES.id.astype(str).mask(ROWS[CAPTURES.id.duplicated()][0] == ROWS, "T" + CAPTURES.id.astype(str))
        ),
        None,
    ),
    "tag colours": Case("closed", CAPTURES.assign(colour=np.where(CAPTURES.occasion > 2, "red", "blue")), CAPTURES),
    "a changed sex": Case("closed", CAPTURES.assign(sex=np.where(CAPTURES.occasion > 3, "F", "M")), CAPTURES),
    "double tags or occasions": Case(
        "closed",
        typed("history,count 1100,60 1000,9 1111,20 1110,4 1010,3 0010,99").astype(str).replace("10", "0010"),
        None,
    ),
    # Two samples
    "a row for each lake": Case("petersen", typed("lake,released,recaptured,unmarked Ash,90,9,70 Elm,80,7,60"), None),
    "two species of fish": Case(
        "two_event", FISH.assign(species=np.where(ROWS[: len(FISH)] % 2, "pike", "perch")), FISH
    ),
    "too many areas": Case("two_event", FISH.assign(area=[f"bay {tag}" for tag in FISH.id]), FISH),
    "a catch below its recaptures": Case(
        "two_event", "marked,caught,recaptured\n200,20,25\n", "released,unmarked,recaptured\n200,20,25\n"
    ),
    "double tags that were not counted": Case(
        "tag_returns",
        {"data": sample("returns"), "releases": sample("releases").assign(tags_put_on=2)},
        {"data": sample("returns"), "releases": sample("releases")},
        header="tags_put_on",
    ),
    # Batches, passes and chops
    "marked beside recaptured": Case(
        "closed",
        headed(BATCHES, marked="recaptured").assign(marked=NEW_MARKS - 3),
        BATCHES.assign(released=BATCHES.caught - 3),
    ),
    "new marks as released": Case(
        "closed", BATCHES.assign(released=NEW_MARKS), BATCHES.assign(released=BATCHES.caught)
    ),
    "an odd pass": Case("removal", "site,pass1,pass2,pass3_notes\nAsh,59,19,2\n", "site,pass1,pass2\nAsh,59,19\n"),
    "chops in both tables": Case(
        "popan", {"data": HISTORIES.assign(history=HISTORIES.history.replace("0100", "0200")), "chops": CHOPS}, None
    ),
    "subsampled chops": Case(
        "popan", SUBSAMPLED, {"data": HISTORIES, "chops": CHOPS.assign(chopped=[12, 60, 50, 9])}, 1
    ),
    "chops of two species": Case(
        "popan",
        {
            "data": HISTORIES,
            "chops": pd.concat([CHOPS.assign(species="coho"), CHOPS.assign(species="chum", chopped=1)]),
        },
        {"data": HISTORIES, "chops": CHOPS.assign(chopped=CHOPS.chopped + 1)},
    ),
    "more chops": Case(
        "popan",
        {"data": HISTORIES, "chops": headed(CHOPS, chopped="M").assign(F=0, eggs=40)},
        {"data": HISTORIES, "chops": CHOPS},
    ),
    # Rivers, stocks, runs and seasons
    "two species": Case(
        "river_survival",
        RIVER | {"data": DETECTIONS.assign(species=np.where(DETECTIONS.index < 300, "coho", "chum"))},
        RIVER,
    ),
    "percent or proportion": Case(
        "genetic_dirichlet",
        headed(GENETICS.assign(proportion=GENETICS.proportion * 0.9), proportion="percent"),
        GENETICS.assign(proportion=GENETICS.proportion * 0.9),
        settings=STOCKS,
    ),
    "a run's running totals": Case(
        "run_forecast",
        RUNS.assign(count=RUNS["count"].groupby(RUNS.date.str[:4]).cumsum(), passed=RUNS["count"]),
        RUNS,
        header="passed",
    ),
    "two kinds of season": Case(
        "smolt_seasons", SEASONS.assign(run_year=SEASONS.year, water_year=SEASONS.year), SEASONS
    ),
    "no weeks": Case("smolt_seasons", headed(SEASONS, week="tydzien"), SEASONS, header="tydzien"),
    "sites with no name": Case(
        "smolt_seasons",
        pd.concat([SEASONS.assign(spot="a"), SEASONS.assign(spot="b")]),
        pd.concat([SEASONS.assign(site="a"), SEASONS.assign(site="b")]),
        header="spot",
    ),
    "effort in two units": Case(
        "smolt_seasons",
        headed(
            SEASONS.assign(days_fished=SEASONS.days_fished * np.where(SEASONS.year == 2013, 1, 24)),
            days_fished="hours_fished",
        ),
        None,
    ),
    "effort in no unit": Case(
        "smolt_seasons", headed(SEASONS, days_fished="effort"), SEASONS.drop(columns="days_fished")
    ),
    # Blanks, codes and other counts
    "blanks for no recaptures": Case("petersen", SMALL_TRIALS.replace(0, np.nan), SMALL_TRIALS),
    "blanks for no detection": Case("occupancy", VISITS.replace(0, np.nan).assign(site=VISITS.index), VISITS),
    "a code for no visit": Case("occupancy", VISITS.assign(y3=[9, 1, 0, 9]), VISITS.assign(y3=[None, 1, 0, None])),
    "1 for alive": Case("known_fate", COLLARS.assign(fate=1 * (COLLARS.fate != "dead")), COLLARS),
    "1 for hatched": Case(
        "nest_survival", NESTS.assign(Fate=1 - NESTS.Fate, LastChecked=NESTS.LastChecked + 1 - NESTS.Fate), NESTS
    ),
    "deaths beside two samples": Case(
        "two_event", "marked,morts,unmarked,recaptured\n90,4,70,20\n", "marked,unmarked,recaptured\n90,70,20\n"
    ),
    "chops that only rise": Case(
        "popan", {"data": sample("growth"), "chops": typed("occasion,chopped 1,5 2,20 3,50 4,70 5,78 6,80")}, None
    ),
    # Rows that may mean something else
    "the agency's recaptures": Case(
        "tag_returns",
        {"data": TAGS_BACK.assign(source=np.where(IS_OURS, "survey", "angler")), "releases": sample("releases")},
        {"data": TAGS_BACK[~IS_OURS], "releases": sample("releases")},
    ),
    "EURING's ages": Case("dead_recovery", BIRDS.assign(Age=[1, 3, 4, 6] * 3), BIRDS.assign(age=[1, 1, 2, 2] * 3)),
    "ages in years": Case("dead_recovery", BIRDS.assign(Age=[1, 3, 4, 6] * 3), None, 1),
    "a date far from the rest": Case(
        "known_fate", COLLARS.assign(end=COLLARS.end.mask(COLLARS.index == 3, "2027-08-22")), None
    ),
    "sites in several years": Case("occupancy", VISITS.assign(Location=list("abab"), Year=[1, 1, 2, 2]), VISITS),
    "half a cone": Case("smolt_run", weeks(half_cone=WEEKS.index % 2, effort=1), WEEKS, 1),
    "a row for each stream": Case(
        "petersen", STREAMS, STREAMS.assign(Stream=[1, 2]).rename(columns={"Stream": "reach"})
    ),
    "sections of two streams": Case("petersen", STREAMS.assign(reach=[1, 2])[["reach", *STREAMS]], None),
    "effort that is taken": Case("smolt_seasons", SEASONS, SEASONS.drop(columns="days_fished")),
}


def said(folder, case, read=(), **settings):
    """The study, or None if it is refused, and each message as its cause and its whole text."""
    try:
        study = checked(folder, case.model, case.files, case.read | dict(read), **case.settings, **settings)
    except mrlang.InputError as problem:
        return None, [(fault.cause, str(fault)) for fault in faults_of(problem)]
    return study, [(notice.message, notice.message) for notice in study._model.remarks.notices]


def options_in(message, header):
    """Each piece of advice, as read options and settings."""
    for advice in re.findall(r"`(--(?:read|set) [^`]+)`", message):
        words, given = shlex.split(advice.replace("Its header", header)), {"--read": {}, "--set": {}}
        for flag, (name, _, value) in zip(words[::2], (word.partition("=") for word in words[1::2])):
            is_number = flag == "--set" and value.isdecimal()
            given[flag][name] = int(value) if is_number else {"false": False, "true": True}.get(value, value)
        yield given["--read"], given["--set"]


@pytest.mark.parametrize("name", CASES)
def test_advice_is_right_when_it_is_followed(tmp_path, name):
    case = CASES[name]
    messages = said(tmp_path, case)[1]
    cause, message = next((x for x in messages if "`--read" in x[1]), ("", str(messages)))
    options = list(options_in(message, case.header))
    assert options, message
    for number, (read, settings) in enumerate(options):
        study, later = said(tmp_path, case, read, **settings)
        assert cause not in dict(later) and not re.search(NOT_ACCEPTED, str(later)), (read, later)
        if number == case.true:
            assert study, (read, later)
            if case.clean is not None:
                assert reading(study) == reading(checked(tmp_path, case.model, case.clean, **case.settings)), read


def advisers():
    """Each function in the package that words an option for the user."""
    for path in (ROOT / "mrlang").rglob("*.py"):
        if "option_advice(" in (text := path.read_text(encoding="utf-8")):
            tops = ast.parse(text).body
            for x in (x for top in tops for x in (top.body if isinstance(top, ast.ClassDef) else [top])):
                if any(getattr(getattr(node, "func", None), "id", "") == "option_advice" for node in ast.walk(x)):
                    yield path.stem, x.name


def test_every_function_that_advises_has_a_case(tmp_path, monkeypatch):
    worded, shown, original = {}, set(), notes.option_advice

    def recording(*options):
        code = sys._getframe(1).f_code
        caller = ROOT.joinpath(code.co_filename).stem, code.co_qualname.split(".<")[0].rpartition(".")[2]
        worded.setdefault(text := original(*options), set()).add(caller)
        return text

    said(tmp_path, CASES["sheets"])
    for module in [module for name, module in sys.modules.items() if name.startswith("mrlang.")]:
        if vars(module).get("option_advice") is original:
            monkeypatch.setattr(module, "option_advice", recording)
    for case in CASES.values():
        worded.clear()
        message = next(text for _, text in said(tmp_path, case)[1] if "`--read" in text)
        shown.update(*(callers for text, callers in worded.items() if text.partition("--read ")[2] in message))
    # This one shows how an option is written, and is about no file.
    assert set(advisers()) - shown == {("options", "checked_option")}
