"""In-season forecasts: what is read from the counts, and whether the forecasts are any good."""

import numpy as np
import pandas as pd
import pytest
from support import codes, fit

import mrlang


def runs(seed, years=16):
    """Whole seasons, whose size follows the last one's and whose timing varies."""
    rng, day, size, tables = np.random.default_rng(seed), np.arange(100, 160), 0.0, []
    for year in range(2001, 2001 + years):
        size = 0.6 * size + rng.normal(0, 0.4)
        shape = np.exp(-0.5 * ((day - rng.normal(128, 4)) / 9) ** 2 + rng.normal(0, 0.25, len(day)))
        count = rng.poisson(2e4 * np.exp(size) * shape / shape.sum())
        tables.append(pd.DataFrame({"year": year, "day": day, "count": count}))
    return pd.concat(tables, ignore_index=True)


def until(table, day):
    return table[(table.year < table.year.max()) | (table.day <= day)]


def years(table, **settings):
    return mrlang.load("run_forecast", data=table, **settings).tables()["years"]


def test_each_year_is_cut_on_the_last_years_day():
    table = runs(1)
    cut, early = years(until(table, 125)), table[table.day <= 125].groupby("year")["count"].sum()
    totals = table.groupby("year")["count"].sum()
    assert cut.so_far.tolist() == early.tolist() and cut.later[:-1].tolist() == (totals - early)[:-1].tolist()
    assert pd.isna(cut.later.iloc[-1]) and cut.last_total[1:].tolist() == totals[:-1].tolist()


def test_dates_and_blanks_to_come_give_the_same_years():
    table = runs(1)
    dates = pd.to_datetime(table.year * 1000 + table.day, format="%Y%j")
    blanked = table["count"].where(table.index.isin(until(table, 125).index))
    pd.testing.assert_frame_equal(years(pd.DataFrame({"date": dates, "count": blanked})), years(until(table, 125)))


def test_a_covariate_is_taken_as_it_stood_on_that_day():
    table = until(runs(1), 125).assign(flow=lambda x: x.day + x.year)
    assert years(table, covariates=["flow"]).flow.tolist() == [125 + year for year in range(2001, 2017)]


def test_adding_a_day_needs_no_new_code():
    first, second = (mrlang.load("run_forecast", data=until(runs(1), day))._model.structure for day in (125, 126))
    assert first is not None and first == second


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (runs(1), "still to come blank"),
        (until(runs(1, years=4), 125), "fewer than 5 earlier years"),
        (pd.concat([until(runs(1), 125), runs(1)[:1]]), "has a count already"),
    ],
)
def test_a_table_with_nothing_to_learn_from_is_refused(table, words):
    with pytest.raises(mrlang.InputError, match=words):
        years(table)


def test_a_year_unlike_the_rest_is_flagged():
    table = until(runs(1), 125)
    table = table.assign(count=table["count"] * np.where(table.year == 2016, 100, 1))
    assert "unusual-year" in codes(fit(mrlang.load("run_forecast", data=table), method="svi"))


def test_forecasts_cover_and_beat_expanding_by_the_mean_timing():
    ours, expanded, covered = [], [], []
    for table in map(runs, range(12)):
        totals, early = (x.groupby("year")["count"].sum().to_numpy() for x in (table, table[table.day <= 126]))
        total = fit(mrlang.load("run_forecast", data=until(table, 126)), chains=2).summary().loc["total"]
        ours.append(abs(np.log(total["median"] / totals[-1])))
        expanded.append(abs(np.log(early[-1] / (early / totals)[:-1].mean() / totals[-1])))
        covered.append(total["lower"] <= totals[-1] <= total["upper"])
    assert sum(covered) >= 10 and np.mean(ours) < np.mean(expanded)
