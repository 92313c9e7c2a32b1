"""A programme's catch and trials are read alike in each form that crews keep them."""

import numpy as np
import pandas as pd
import pytest

import mrlang

WEEKS = [*range(47, 53), *range(1, 9)]


def winters():
    """Four seasons that cross New Year, each named after the year in which it ends."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame([(year, week) for year in range(2011, 2015) for week in WEEKS], columns=["year", "week"])
    released = np.where(table.week % 3 == 0, 300, 0)
    counts = {"unmarked": rng.poisson(80, len(table)), "released": released, "recaptured": rng.binomial(released, 0.1)}
    return table.assign(**counts)


def calendar_year(table):
    return table.year - (table.week > 40)


def dates(table, weekday):
    days = zip(calendar_year(table), table.week)
    return [pd.Timestamp.fromisocalendar(year, week, 1) + pd.Timedelta(days=weekday) for year, week in days]


def read(data, trials=None, **settings):
    tables = data if trials is None else {"data": data, "trials": trials}
    table = mrlang.load("smolt_seasons", data=tables, **settings).tables()["seasons"]
    return table.fillna({"released": 0, "recaptured": 0})


def apart(table, keys):
    return {"data": table[[*keys, "unmarked"]], "trials": table[table.released > 0][[*keys, "released", "recaptured"]]}


def forms():
    t = winters()
    both = t.assign(run_year=t.year, year=calendar_year(t))
    dated, later = (t.assign(date=dates(t, weekday)) for weekday in (3, 8))
    halves = pd.concat([t.assign(released=t.released // 2, recaptured=x) for x in (0, t.recaptured)])
    return {
        "apart": apart(t, ["year", "week"]),
        "two columns of years, in no order": {"data": both.sample(frac=1, random_state=1)},
        "trials by calendar year alone": apart(both, ["run_year", "year", "week"])
        | {"trials": apart(both, ["year", "week"])["trials"]},
        "calendar years": {"data": t.assign(year=calendar_year(t)), "calendar_years": True},
        "sorted by week": {"data": t.sort_values(["year", "week"]), "calendar_years": False},
        "dates": {"data": dated.drop(columns=["year", "week"])},
        "trials later in the week": apart(dated, ["date"]) | {"trials": apart(later, ["date"])["trials"]},
        "two trials a week": apart(t, ["year", "week"]) | {"trials": apart(halves, ["year", "week"])["trials"]},
        "the whole catch": {"data": t.assign(examined=t.unmarked + t.recaptured).drop(columns="unmarked")},
        "lags": {
            "data": t.assign(lag0=t.recaptured - t.recaptured // 4, lag1=t.recaptured // 4).drop(columns="recaptured")
        },
    }


@pytest.mark.parametrize("form", forms())
def test_each_form_gives_the_table_itself(form):
    expected = winters()
    assert read(**forms()[form])[expected.columns].astype(float).equals(expected.astype(float))


def test_hours_are_found_and_two_traps_are_told_from_one():
    table = winters().assign(hours_fished=168.0)
    table.loc[table.year == 2012, "hours_fished"] = 336
    table.loc[table.week == 2, "hours_fished"] = 84
    found = read(table)
    assert (
        found.effort[found.week == 2].tolist() == [0.5, 0.25, 0.5, 0.5] and (found.effort[found.week != 2] == 1).all()
    )
    assert found.groupby("year").traps.max().tolist() == [1, 2, 1, 1]


@pytest.mark.parametrize(("years", "lengths"), [([2012], [0, 1, 0, 0]), ([2011, 2012, 2013, 2014], [1 / 7] * 4)])
def test_a_week_53_is_whole_if_it_is_rare_and_a_day_if_it_is_usual(years, lengths):
    table = winters()
    table = pd.concat([table, table[(table.week == 52) & table.year.isin(years)].assign(week=53)])
    found = read(table.assign(run_year=table.year, year=calendar_year(table)))
    assert found.length[found.week == 53].tolist() == pytest.approx(lengths)


def test_flow_is_measured_from_each_sites_own_mean():
    table = winters()
    flow = np.exp(np.sin(np.arange(len(table))))
    found = read(pd.concat([table.assign(site="creek", flow=flow), table.assign(site="river", flow=500 * flow)]))
    for _, site in found.groupby("site"):
        assert site.log_flow.to_numpy() == pytest.approx(np.log(flow) - np.log(flow).mean())


def test_many_weeks_without_a_row_get_a_warning():
    def levels(table):
        return [
            notice.level
            for notice in mrlang.load("smolt_seasons", data=table)._model.remarks.notices
            if notice.code == "gap"
        ]

    table = winters()
    assert (levels(table), levels(table.drop(3)), levels(table[::2])) == ([], ["note"], ["warning"])


def faults():
    t = winters()
    sited = apart(pd.concat([t.assign(site=site) for site in ("Alder", "Birch")]), ["site", "year", "week"])
    staged = apart(pd.concat([t.assign(stage=stage) for stage in ("fry", "smolt")]), ["stage", "year", "week"])
    return {
        "could mean two things": {"data": t.assign(year=calendar_year(t))[6:-8]},
        "far from that of every other": {"data": t[t.week < 9].assign(week=lambda x: x.week.where(x.index != 7, 20))},
        "appears twice": {"data": pd.concat([t, t[:1]])},
        "more fish were recaptured": {"data": t.assign(recaptured=t.recaptured + 1)},
        "has no trials": {"data": t[["year", "week", "unmarked"]]},
        "has some too": {"data": t, "trials": t.drop(columns="unmarked")},
        "which season": {"data": t[t.year == 2011].drop(columns="year")},
        "which was marked": {"data": staged["data"], "trials": staged["trials"].drop(columns="stage")},
        "not among the stages": staged | {"trials": staged["trials"].replace("fry", "sub")},
        "not among the sites": sited | {"trials": sited["trials"].replace("Birch", "Brich")},
        "names none": sited | {"trials": sited["trials"].drop(columns="site")},
        "unit of this effort": {"data": t.assign(effort=7)},
        "caught with no effort": {"data": t.assign(days_fished=t.week % 7)},
        "no marked fish were recaptured": {"data": t.assign(recaptured=0)},
        "no season has enough data": {"data": t.assign(unmarked=t.unmarked.where(t.week == 3))},
    }


@pytest.mark.parametrize("words", faults())
def test_what_cannot_be_read_is_refused(words):
    with pytest.raises(mrlang.InputError, match=words):
        read(**faults()[words])
