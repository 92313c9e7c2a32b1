import csv
import pickle
from collections import Counter
from datetime import date, datetime, timedelta

import pytest

from mrlang.errors import InputError
from mrlang.tables.labels import order_labels
from mrlang.tables.read import read_table

CATCH = """\
visitTime,trap,run,n,releaseID,flow
2026-01-12T06:00:00Z,A,Fall,4,2,10
2026-01-05T18:00:00Z,A, fall ,3,1,20
2026-01-11T12:00:00Z,B,Winter,NA,1,NA
2026-01-06T06:00:00Z,a,NA,0,7,40
"""
RELEASES = "releaseID,n,site\n1,100,weir\n2,200,bridge\n"


def january(*days):
    return [date(2026, 1, day) for day in days]


@pytest.fixture
def steps(read, run_steps):
    def run(text, releases=RELEASES):
        tables = {"catch": read(CATCH, "catch.csv"), "releases": read(releases, "releases.csv")}
        return run_steps(f"data out from catch {{ {text} }}", **tables, least=3.0, traps=["b"], flow=-1.0)

    return run


@pytest.mark.parametrize(
    "condition, rows",
    [
        ('run == "FALL"', [2, 3]),
        ('run != "fall"', [4]),
        ('not run == "fall"', [4, 5]),
        ("n >= least", [2, 3]),
        ("n != 4", [3, 5]),
        ("trap in traps or releaseID in [2, 7]", [2, 4, 5]),
        ("flow > 10 and flow < 40", [3]),
        ("visitTime <= 2026-01-11", [3, 4, 5]),
        ('visitTime == "2026-01-12"', [2]),
        ("blank(n) or blank(run)", [4, 5]),
        ("true", [2, 3, 4, 5]),
    ],
)
def test_where(steps, condition, rows):
    table = steps(f"where {condition}")
    assert [table.locate(i) for i in range(len(table))] == [f"catch.csv, row {row}" for row in rows]


@pytest.mark.parametrize(
    "expression, expected",
    [
        ("-n * 2 + 2 ^ 3", [0, 2, None, 8]),
        ("date(visitTime) + 1", january(13, 6, 12, 7)),
        ("week(visitTime)", january(12, 5, 5, 5)),
        ("week(visitTime, start = 2026-01-18)", january(11, 4, 11, 4)),
        ("month(visitTime)", january(1, 1, 1, 1)),
        ("year(visitTime)", [2026] * 4),
        ("period(visitTime, starts = [2026-01-01, 2026-01-11])", january(11, 1, 11, 1)),
        ("period(flow, starts = [35, 15])", [35, 15, None, 35]),
        ("hours(2026-01-05, visitTime)", [174, 18, 156, 30]),
        ("days(to = visitTime, from = 2026-01-05)", [7.25, 0.75, 6.5, 1.25]),
        ("coalesce(n, 9)", [4, 3, 9, 0]),
        ('coalesce(run, "other")', ["Fall", "fall", "Winter", "other"]),
        ("choose(n > 0, 12 / n, none)", [3, 4, None, None]),
        ("max(min(n, 3), sqrt(abs(-1))) + log(exp(0))", [3, 3, None, 1]),
        ("n > 3", [1, 0, 0, 0]),
        ('"x"', ["x"] * 4),
        ("catch.flow", [10, 20, None, 40]),
    ],
)
def test_new_columns(steps, expression, expected):
    table = steps(f"x = {expression}")
    assert table.labels("x") == expected and table.notices == ()


def test_group(steps):
    table = steps(
        "group by week = week(visitTime) { total = sum(n); rows = count(); flow = mean(flow); run = first(run)\n"
        "each = total / rows; span = hours(min(visitTime), max(visitTime)); some = count(n > 0) }"
    )
    assert [table.labels(column) for column in table.columns] == [
        january(5, 12), [3, 4], [3, 1], [30, 10], ["fall", "Fall"], [1, 4], [138, 0], [1, 1],
    ]  # fmt: skip
    (notice,) = table.notices
    assert notice.level == "warning" and "catch.csv, row 4" in notice.message
    assert pickle.loads(pickle.dumps(table)).locate(1, "total") == "out, week 2026-01-12, column `total`"


def test_a_sum_of_nothing_known_is_missing(steps):
    table = steps("group by trap { n = sum(n) }")
    assert (table.labels("trap"), table.labels("n"), table.notices) == (["A", "B"], [7, None], ())


def test_given_periods_are_the_strata(steps):
    table = steps("group by p = period(visitTime, [2026-01-02, 2026-01-07, 2026-01-10]) { n = count() }")
    assert order_labels(table, "p") == (tuple(january(2, 7, 10)), True)


def test_join(steps):
    table = steps("join releases on releaseID keeping matched; share = n / releases.n")
    assert table.labels("share") == [0.02, 0.03, None]
    assert table.locate(0, "site") == "releases.csv, row 3, column `site`"
    (notice,) = table.notices
    assert notice.level == "warning" and "releaseID 7 (catch.csv, row 5)" in notice.message
    assert steps("join releases on releaseID keeping all").labels("site") == ["bridge", "weir", "weir", None]


def test_a_join_refuses_repeated_keys(steps):
    with pytest.raises(InputError, match="releases.csv, rows 2, 4: releaseID 1 is there twice"):
        steps("join releases on releaseID", RELEASES + "1,5,weir\n")


def test_no_rows_is_not_a_crash(steps):
    table = steps(
        "where n > 99; join releases on releaseID; group by w = week(visitTime), site { n = sum(n); f = first(run) }"
    )
    assert table.frame().shape == (0, 4) and [notice.code for notice in table.notices] == ["no-rows"]


@pytest.mark.parametrize(
    "text, words",
    [
        ('where run != "Fal"', "Did you mean `Fall`"),
        ("x = 1 / n", "row 5: `1 / n` is undefined"),
        ("group by run { }", "row 5"),
    ],
)
def test_warnings(steps, text, words):
    assert words in steps(text).notices[0].message


@pytest.mark.parametrize(
    "text, words",
    [
        ("join releases on releaseID", r"(?s)releaseID 7 \(catch.csv, row 5\).*keeping matched"),
        ("join release on releaseID", "Did you mean `releases`"),
        ("join least on n", "not a table"),
        ("join releases on trap", "no column `trap`"),
        ("join releases on n keeping some", "keeping all"),
        ("where flw > 1", "Did you mean `flow`"),
        ("where n + 1", "a condition is needed"),
        ("where n == none", r"blank\(n\)"),
        ("where run > 1", "row 2, column `run`"),
        ("x = run * 2", "row 2, column `run`"),
        ("x = week(n)", "row 2, column `n`"),
        ("x = weeks(visitTime)", "Did you mean `week`"),
        ("x = week(visitTime, begin = 1)", "does not take"),
        ("x = hours(visitTime)", "needs `to`"),
        ("x = sum(n)", "group"),
        ("x = releases.n", "not been joined"),
        ("x = releases", "is a table"),
        ("x = [1, 2]", "a list"),
        ("x = n[1]", "where"),
        ("x ~ n", "no priors"),
        ("x = period(visitTime, [2026-01-06])", "row 3.*before the first period"),
        ("x = period(n, [1, 1])", "not in order"),
        ("group by week(visitTime) { }", "needs a name"),
        ("group by trap { x = n }", r"sum\(n\)"),
        ("group by trap { trap = count() }", "already has"),
    ],
)
def test_faults(steps, text, words):
    with pytest.raises(InputError, match=words):
        steps(text)


def records(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def monday(stamp):
    day = date.fromisoformat(stamp[:10])
    return day - timedelta(day.weekday())


def by_key(table, column, *keys):
    pairs = zip(zip(*map(table.labels, keys)), table.labels(column))
    return {key: value for key, value in pairs if value is not None}


def test_knights_landing(real_data, run_steps):
    paths = {name: real_data / "knights-landing" / f"{name}.csv" for name in ("catch", "trap", "release", "recapture")}
    table = run_steps(
        """
        data fish from catch {
            where commonName == "Chinook salmon" and fishOrigin == "Natural" and releaseID == 0
            group by week = week(visitTime), subSiteName { unmarked = sum(n) }
        }
        data trials from recapture {
            join release on releaseID keeping matched
            group by week = week(releaseTime), subSiteName { recaptured = sum(n) }
        }
        data weeks from trap {
            group by week = week(visitTime), subSiteName { fished = sum(hours(trap_start_date, trap_end_date)) }
            join fish on week, subSiteName keeping all
            join trials on week, subSiteName keeping all
        }
        """,
        **{name: read_table(path, path.name) for name, path in paths.items()},
    )
    unmarked, fished, recaptured = Counter(), Counter(), Counter()
    for row in records(paths["catch"]):
        if (row["commonName"], row["fishOrigin"], row["releaseID"]) == ("Chinook salmon", "Natural", "0") and row[
            "n"
        ] != "NA":
            unmarked[monday(row["visitTime"]), float(row["subSiteName"])] += int(row["n"])
    for row in records(paths["trap"]):
        start, end = (datetime.fromisoformat(row[f"trap_{side}_date"]) for side in ("start", "end"))
        fished[monday(row["visitTime"]), float(row["subSiteName"])] += (end - start) / timedelta(hours=1)
    released = {row["releaseID"]: monday(row["releaseTime"]) for row in records(paths["release"])}
    for row in records(paths["recapture"]):
        if row["releaseID"] in released:
            recaptured[released[row["releaseID"]], float(row["subSiteName"])] += int(row["n"])
    assert by_key(table, "unmarked", "week", "subsitename") == dict(unmarked)
    assert by_key(table, "recaptured", "week", "subsitename") == dict(recaptured)
    assert by_key(table, "fished", "week", "subsitename") == pytest.approx(dict(fished))
    assert any("releaseID 626" in notice.message and "releaseID 630" in notice.message for notice in table.notices)


def test_battle_creek(real_data, run_steps):
    paths = {name: real_data / "battle-creek" / f"{name}.csv" for name in ("catch", "trials")}
    tables = {name: read_table(path, path.name) for name, path in paths.items()}
    catch, trials = records(paths["catch"]), records(paths["trials"])
    for season in sorted({row["run_year"] for row in catch}):
        table = run_steps(
            """
            data weekly from trials { group by run_year, year, week { released = sum(released) } }
            data weeks from catch { where run_year == season; join weekly on run_year, year, week keeping all }
            """,
            **tables,
            season=float(season),
        )
        rows = {(int(row["year"]), int(row["week"])): row for row in catch if row["run_year"] == season}
        released = Counter()
        for row in trials:
            if row["run_year"] == season and (key := (int(row["year"]), int(row["week"]))) in rows:
                released[key] += float(row["number_released"])
        assert by_key(table, "released", "year", "week") == dict(released)
        assert by_key(table, "count", "year", "week") == {
            k: float(row["count"]) for k, row in rows.items() if row["count"]
        }
        weeks = [week for _, week in sorted(rows)]
        assert [week for week in order_labels(table, "week")[0] if week in weeks] == weeks
