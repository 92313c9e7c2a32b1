"""A trap's warnings are rare on a clean river, and common on the river that each is for."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from simulated_rivers import RIVERS
from support import season

import mrlang


def warnings_of(table, model="pspline", **settings):
    notices = mrlang.load(model, data=pd.DataFrame(table), **settings)._model.remarks.notices
    return {notice.code: notice.message for notice in notices if notice.level != "note"}


@cache
def seasons_of(river):
    return [warnings_of(RIVERS[river](seed).table) for seed in range(40)]


def test_few_clean_seasons_warn():
    assert np.mean([bool(found) for found in seasons_of("benign")]) <= 0.1


@pytest.mark.parametrize(
    ("river", "code", "least"),
    [("floods", "untested", 0.8), ("drift", "untested", 0.8), ("late", "run-under-way", 0.9)]
    + [("schools", "overdispersed", 0.5)],
)
def test_each_warning_finds_its_river_and_points_to_the_remedy(river, code, least):
    messages = [found[code] for found in seasons_of(river) if code in found]
    assert len(messages) >= least * len(seasons_of(river)) and all("`smolt_run`" in text for text in messages)


def test_efficiency_that_really_varies_is_not_overdispersion():
    assert sum("overdispersed" in warnings_of(season(seed, noise=0.6)[0]) for seed in range(20)) <= 2


def test_thousands_of_clean_trials_seldom_raise_a_doubt():
    """By chance, about one such study in twenty has a trial with no recaptures, which is worth a look."""
    found = [warnings_of(season(seed, 3000, 5_000_000, 150)[0], "petersen") for seed in range(20)]
    assert not any("overdispersed" in codes for codes in found)
    assert all("recaptured 0 of 150" in codes["odd-trial"] for codes in found if "odd-trial" in codes)


def test_a_flood_with_no_trial_is_named_though_it_holds_little_of_the_catch():
    table = season(0, noise=0.1)[0].assign(flow_cfs=np.linspace(90, 110, 20))
    table.loc[[9, 10], ["released", "recaptured"]] = 0
    assert "untested" not in warnings_of(table)
    table.loc[[9, 10], "flow_cfs"] = 400
    assert "flows outside those of the trials" in warnings_of(table)["untested"]
    assert "untested" not in warnings_of(table.assign(flow_cfs="high"))


def test_a_daily_trial_speaks_for_the_days_around_it():
    table = pd.DataFrame(RIVERS["daily"](0).table)
    assert "untested" not in warnings_of(table)
    table.loc[30:60, ["released", "recaptured"]] = 0
    assert "three days from any trial" in warnings_of(table)["untested"]


def test_an_end_that_is_estimated_leaves_no_fish_out():
    table = season(0, noise=0.1)[0]
    assert "started" in warnings_of(table[7:])["run-under-way"]
    assert "stopped" in warnings_of(table[:13], "petersen")["run-under-way"]
    assert "run-under-way" not in warnings_of(table[7:], strata_before=6)


def test_years_are_no_run():
    table = season(0, noise=0.1)[0][7:15].rename(columns={"week": "year"}).assign(year=range(2001, 2009))
    assert not warnings_of(table, read={"column.stratum": "year"})


def test_a_trial_with_no_recaptures_stands_out_only_where_many_were_due():
    table = season(0, noise=0.1)[0]
    table.loc[4, "recaptured"] = 0
    assert "trial of week 5" in warnings_of(table, "petersen")["odd-trial"]
    table.loc[4, "released"] = 12
    assert "odd-trial" not in warnings_of(table, "petersen")


def test_a_single_trial():
    table = season(0)[0]
    table.loc[table.week != 10, ["released", "recaptured"]] = 0
    assert "only one trial" in warnings_of(table)["few-trials"]
    assert not warnings_of(table[9:10], "petersen")


def test_a_handful_of_recaptures():
    table = season(0, released=5)[0].assign(recaptured=[1, 0] * 10)
    assert "small-trials" not in warnings_of(table, "smolt_run")
    table.loc[0, "recaptured"] = 0
    assert "only 9 fish" in warnings_of(table, "smolt_run")["small-trials"]
