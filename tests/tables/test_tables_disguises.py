"""A clean table, disguised at random, gives the clean answer or a message that names what was changed."""

import datetime
import random

import pandas as pd
import pytest

from mrlang.tables.labels import extend, order_labels, show
from mrlang.tables.table import Table

SPELLINGS = {
    "week": lambda day: day.isocalendar().week,
    "Stat week": lambda day: "{}{:02}".format(*day.isocalendar()),
    "year_week": lambda day: "{}-{:02}".format(*day.isocalendar()),
    "Week": lambda day: "{} wk {}".format(*day.isocalendar()),
    "period": lambda day: "{1}/{0}".format(*day.isocalendar()),
    "Week starting": lambda day: f"{day.month}/{day.day}",
    "Datum": lambda day: f"{day.day}.{day.month}.",
    "date": lambda day: f"{day.day}.{day.month}",
    "Date": lambda day: day.strftime("%d-%b"),
    "start date": lambda day: day.isoformat(),
    "doy": lambda day: day.timetuple().tm_yday,
}
RENAMES = {
    "released": ["Marks", "No. released", "n1", "Marked", "merkityt"],
    "recaptured": ["Recaps", "# recaptured", "m2", "Recoveries", "takaisin"],
    "unmarked": ["Unmarked catch", "u2", "UNMARKED", "Catch", "wild"],
}
EXTRAS = {
    "ID": lambda rng, size: range(1, size + 1),
    "River": lambda rng, size: ["Conne"] * size,
    "flow": lambda rng, size: [round(rng.uniform(5, 90), 1) for _ in range(size)],
    "days_fished": lambda rng, size: [rng.choice([7, 7, 6.9]) for _ in range(size)],
    "remarks": lambda rng, size: [rng.choice(["", "high water", "ok"]) for _ in range(size)],
}
SUMMARIES = {"Total": "sum", "ALL WEEKS": "sum", "Season": "sum", "Mean": "mean", "Max": "max", "": "sum"}


def clean_season(rng):
    """Weekly dates with a gap or two, which may cross New Year but not a week 53."""
    start = datetime.date(2021, 1, 4) + datetime.timedelta(weeks=rng.randrange(52))
    weeks = sorted({0, 1, 2, 13, *rng.sample(range(14), 11)})
    released = [rng.randint(80, 300) for _ in weeks]
    counts = {"released": released, "recaptured": [rng.randint(5, n // 5) for n in released]}
    counts["unmarked"] = [rng.randint(20, 900) for _ in weeks]
    return pd.DataFrame({"date": [start + datetime.timedelta(weeks=week) for week in weeks], **counts})


def disguise(rng, season):
    """The text of a file, and the words by which a message could name its doubtful parts."""
    header = rng.choice(list(SPELLINGS))
    table = season.drop(columns="date").rename(columns={old: rng.choice([old, *new]) for old, new in RENAMES.items()})
    counts = list(table)
    table[header] = season.date.map(SPELLINGS[header])
    for name in rng.sample(list(EXTRAS), rng.randint(0, 3)):
        table[name] = EXTRAS[name](rng, len(table))
    table = table[rng.sample(list(table), table.shape[1])].astype(object)[:: rng.choice([1, 1, -1])]
    for word in rng.sample(list(SUMMARIES), rng.randint(0, 1)):
        table.loc[99] = {header: word, **table[counts].agg(SUMMARIES[word])}
    text = rng.choice(["", "Upper trap\n\n"]) + table.to_csv(index=False, sep=rng.choice(",;\t"))
    return text, {old: new for old, new in zip(RENAMES, counts) if new in ("merkityt", "takaisin", "Catch", "wild")}


@pytest.mark.parametrize("seed", range(8))
def test_a_disguised_season(classical, seed):
    rng = random.Random(seed)
    season = clean_season(rng)
    clean = classical("petersen", "w.csv", w_csv=season.to_csv(index=False))
    for _ in range(15):
        text, unknown = disguise(rng, season)
        outcome = classical("petersen", "w.csv", w_csv=text)
        if unknown:
            assert outcome.status == 2 and any(word in outcome.error for word in unknown.values()), text
            options = (f"--read=column.{old}={new}" for old, new in unknown.items())
            outcome = classical("petersen", "w.csv", *options)
        assert outcome.values == clean.values, text


def strata(column, values):
    table = Table.of("t", {column: values})
    return [show(label) for label in order_labels(table, column)[0]], table.notices


@pytest.mark.parametrize(
    ("column", "values", "expected"),
    [
        ("week", [202151, 202152, 202202], "202151 202152 202201 202202"),
        ("week", [202052, 202053, 202101], "202052 202053 202101"),
        ("week", [2151, 2152, 2202], "2151 2152 2201 2202"),
        (
            "week",
            ["2021.51", "2022.01", "2022.10"],
            "2021.51 2021.52 " + " ".join(f"2022.{w:02}" for w in range(1, 10)) + " 2022.1",
        ),
        ("week", ["2021_52", "2022_2"], "2021_52 2022_1 2022_2"),
        ("week", ["21-51", "21-52", "22-02"], "21-51 21-52 22-01 22-02"),
        ("date", ["29,4", "30,4", "2,5"], "29,4 30,4 1,5 2,5"),
        ("month", [202111, 202112, 202202], "202111 202112 202201 202202"),
        ("day", [2021364, 2022001], "2021364 2021365 2022001"),
        ("date", ["4/29", "4/30", "5/2"], "4/29 4/30 5/1 5/2"),
        ("date", ["30/12", "02/01"], "30/12 31/12 01/01 02/01"),
        ("date", ["2/22", "3/7", "3/14"], "2/22 2/29 3/7 3/14"),
        ("date", [29.9, 30.9, 1.1, 3.1], "29.9 30.9 1.1 2.10 3.1"),
        ("date", [4.28, 4.29, 4.3, 5.01], "4.28 4.29 4.3 5.01"),
        ("stratum", [29.4, 30.4, 1.5, 2.5], "29.4 30.4 1.5 2.5"),
        ("depth", [4.5, 1.5, 2.5, 3.5], "1.5 2.5 3.5 4.5"),
        ("date", ["30 Apr", "2 May", "29 Apr"], "29 Apr 30 Apr 1 May 2 May"),
    ],
)
def test_labels_of_time(column, values, expected):
    assert " ".join(strata(column, values)[0]) == expected


def test_labels_that_hold_their_year_continue_through_it():
    assert extend([202151, 202152], 0, 2, column="week") == (202151, 202152, 202201, 202202)
    assert extend(["4/22", "4/29"], 1, 1, column="date") == ("4/15", "4/22", "4/29", "5/6")


@pytest.mark.parametrize("seed", range(20))
def test_odd_dates_do_not_turn_weeks_into_days(seed):
    rng = random.Random(seed)
    days = [datetime.date(2021, 3, 1) + datetime.timedelta(weeks=week) for week in range(12) if week != 5]
    odd = rng.randrange(len(days))
    days[odd] += datetime.timedelta(rng.choice([-3, -2, -1, 1, 2, 3]))
    labels, (notice,) = strata("date", days)
    assert len(labels) == 12 and f"except at {days[odd]}." in notice.message


def test_days_with_gaps_stay_days():
    days = [datetime.date(2021, 3, day) for day in (1, 2, 3, 10, 17, 18, 19, 26)]
    assert len(strata("date", days)[0]) == 26
