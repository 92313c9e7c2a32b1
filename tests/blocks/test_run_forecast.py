"""In-season forecasts, against the truth of simulated rivers. `benchmarks/forecasts.py` tries many more."""

import json

import numpy as np
import pandas as pd
import pytest
from simulated_series import SERIES
from support import codes, fit

import mrlang
from mrlang.tables.layouts.run_tables import waits


def river(name, seed=0):
    """The table that a crew would have, and the fish that had passed by each day of its last year."""
    table = SERIES[name](np.random.default_rng(seed))
    return table.drop(columns="passed"), table[table.year == table.year.max()].set_index("day").passed.cumsum()


def study(table, day, **settings):
    return mrlang.load("run_forecast", data=table, as_of=[table.year.max(), day], **settings)


def forecast(table, day, **settings):
    return fit(study(table, day, **settings), chains=2, draws=500, cores=1)


def covers(row, truth):
    return row["lower"] <= truth <= row["upper"]


def width(row):
    return np.log(row["upper"] / row["lower"])


@pytest.mark.parametrize("name", ["ordinary", "trap"])
def test_adding_a_day_compiles_nothing(name, monkeypatch):
    table, _ = river(name)
    forecast(table.query("year < 2016 or day <= 132"), 200)

    def refuse(*_):
        raise AssertionError("it was compiled again")

    monkeypatch.setattr("mrlang.engine.compile.build", refuse)
    # The trap has a new trial on day 133.
    assert forecast(table.query("year < 2016 or day <= 133"), 200).to_dict()["engine"] == "native"
    assert len({study(table, day)._model.structure for day in (99, 100, 133, 160, 188)}) == 1


def test_totals_and_dates_are_covered_and_beat_the_mean_timing():
    errors, totals, dates = [], [], []
    for seed in range(12):
        table, passed = river("ordinary", seed)
        rows, truth = forecast(table, 130).summary(), passed.iloc[-1]
        earlier = table.query("year < 2016")
        usual = (
            earlier.query("day <= 130").groupby("year")["count"].sum() / earlier.groupby("year")["count"].sum()
        ).mean()
        errors.append(abs(np.log(np.array([rows.loc["total", "median"], passed[130] / usual]) / truth)))
        totals.append(covers(rows.loc["total"], truth))
        dates += [
            covers(rows.loc[f"passage[{x:.0%}]"], np.interp(x * truth, passed, passed.index + 1)) for x in (0.5, 0.9)
        ]
    ours, expanded = np.mean(errors, 0)
    assert sum(totals) >= 10 and sum(dates) >= 20 and ours < expanded


def test_the_results_agree_with_each_other(tmp_path):
    table, passed = river("ordinary")
    result = forecast(table, 130, goals=[passed.iloc[-1]])
    draws, chance = result.draws(), result.summary().loc[f"chance_of_goal[{passed.iloc[-1]}]", "estimate"]
    curve = draws[[f"passed[{day}]" for day in passed.index]].to_numpy()
    assert (draws["total"] == passed[130] + draws["to_come"]).all() and (np.diff(curve) > -1e-6).all()
    np.testing.assert_allclose(curve[:, :31], np.tile(passed.loc[:130], (len(curve), 1)), atol=1e-6)
    np.testing.assert_allclose(curve[:, -1], draws["total"])
    assert 0 < chance == (draws["total"] >= passed.iloc[-1]).mean() < 1
    assert study(table, 130, goals=[1]).fit("ml").to_dict()["estimates"]["chance_of_goal[1]"]["estimate"] is None
    result.save(tmp_path)
    saved = mrlang.open_result(tmp_path)
    lines = saved.plot("outlook").axes[0].lines
    assert [line.get_ydata()[-1] for line in lines[:15]] == table.groupby("year")["count"].sum()[:-1].tolist()
    assert saved.study()._model.fingerprint() == result.study()._model.fingerprint()


def test_waits_are_the_quantiles_of_the_later_fish():
    assert waits(np.full((2, 10), 50.0))[0, [2, 4, 6]] == pytest.approx([1.5, 5, 8.5])


def test_before_the_run_a_preseason_forecast_is_the_answer_and_the_counts_overrule_it():
    table, passed = river("ordinary")
    wrong = 2 * passed.iloc[-1]
    before = forecast(table, 99, preseason=wrong, preseason_cv=0.2).draws()["total"]
    # The 95% interval reaches into the small chance that the run fails, so the spread is read nearer the middle.
    low, middle, high = np.quantile(before, [0.16, 0.5, 0.84])
    assert middle == pytest.approx(wrong, rel=0.15) and 0.18 < np.log(high / low) / 2 < 0.3
    late = forecast(table, 160, preseason=wrong, preseason_cv=0.2).summary().loc["total"]
    assert late["median"] == pytest.approx(passed.iloc[-1], rel=0.1)


def test_earlier_preseason_forecasts_show_their_bias():
    table, _ = river("pre-season forecasts")
    totals = table.groupby("year")["count"].transform("sum")
    total = forecast(table.assign(preseason=1.5 * totals), 99).summary().loc["total"]
    assert total["median"] == pytest.approx(totals.iloc[-1], rel=0.1)


def test_a_covariate_of_timing_narrows_the_forecast():
    table, passed = river("timing set by temperature")
    plain, warm = (forecast(table, 130, covariates=names).summary() for names in ([], ["temperature"]))
    assert warm.loc["run.share_passed.temperature", "lower"] > 0 and covers(warm.loc["total"], passed.iloc[-1])
    assert width(warm.loc["total"]) < width(plain.loc["total"])


def test_a_covariate_is_taken_as_it_stood_on_the_day():
    table, _ = river("timing set by temperature")
    changed = table.assign(temperature=table.temperature.where(table.day <= 130, table.day))
    first, second = (study(x, 130, covariates=["temperature"])._model.data for x in (table, changed))
    assert all(np.array_equal(a, b, equal_nan=True) for a, b in zip(first, second, strict=True))


def test_a_catch_is_expanded_by_its_trials():
    table, passed = river("trap")
    rows = forecast(table, 145).summary()
    assert covers(rows.loc["so_far"], passed[145]) and covers(rows.loc["total"], passed.iloc[-1])
    assert width(rows.loc["so_far"]) < 1.2
    without = table.assign(
        released=table.released * (table.year < 2016), recaptured=table.recaptured * (table.year < 2016)
    )
    borrowed = forecast(without, 145)
    assert "borrowed-efficiency" in codes(borrowed) and width(borrowed.summary().loc["so_far"]) > width(
        rows.loc["so_far"]
    )


def test_a_run_that_is_nearly_over_has_little_to_come():
    table, passed = river("ordinary")
    result = forecast(table, 180)
    assert result.reliable and covers(total := result.summary().loc["total"], passed.iloc[-1]) and width(total) < 0.02


def test_a_hindcast_is_the_forecast_from_a_table_cut_by_hand(cli, tmp_path):
    table, _ = river("ordinary")
    table.query("year < 2016 or day <= 130").to_csv(tmp_path / "runs.csv", index=False)
    done = cli(
        "hindcast",
        "run_forecast",
        tmp_path / "runs.csv",
        "--years",
        1,
        "--set",
        "preseason=90000",
        "--seed",
        1,
        "--json",
    )
    (row,) = json.loads(done.out)["years"]
    totals = table.groupby("year")["count"].sum()
    assert (row["year"], row["total"], row["last_total"]) == (2015, totals[2015], totals[2014])
    by_hand = fit(mrlang.load("run_forecast", data=table.query("year < 2015 or (year == 2015 and day <= 130)")))
    total = by_hand.summary().loc["total"]
    assert abs(row["median"] - total["median"]) < 0.15 * total["sd"]


def test_a_failing_run_is_not_taken_for_a_late_one():
    """An ordinary year with nine tenths of its fish taken out."""
    table, _ = river("ordinary")
    table["count"] //= np.where(table.year == 2016, 10, 1)
    text, truth = "use run_forecast(as_of = [2016, 130]) { run.failure_chance = 0 }", table["count"][-90:].sum()
    ours, without = (x.summary().loc["total"] for x in (forecast(table, 130), fit(mrlang.parse(text, data=table))))
    assert covers(ours, truth) and abs(ours["median"] - truth) < abs(without["median"] - truth)


def test_simulated_counts_follow_their_truth_and_are_read_back():
    table, _ = river("ordinary")
    made = study(table, 130).simulate(seed=1)
    years, truth = made["data"]["run_years"], made["truth"]
    size, share = (truth.filter(like=f"run.{name}[").to_numpy() for name in ("run_size", "share_passed"))
    expected = size * np.append(np.ones(15), share[-1])
    assert 0.1 < np.mean((years["count"] - expected) ** 2 / expected) < 3
    assert (years.early / years.dated)[:15].tolist() == pytest.approx(share[:15], abs=0.02)
    again = mrlang.load("run_forecast", data=made["data"], as_of=[2016, 130])
    assert f"{years['count'].iloc[-1]:,} counted" in again._model.plain.outlook.meaning
    assert again._model.fingerprint() != study(table, 130)._model.fingerprint()


def test_every_prior_is_listed():
    listed = study(river("trap")[0], 130).explain()
    assert all(f"run.{name}" in listed for name in ("returning ~", "progress[part] ~", "wait_sd[part] ~", "efficiency"))


def test_only_a_forecast_has_a_hindcast():
    weeks = pd.DataFrame({"week": [1, 2], "released": 100, "recaptured": 10, "unmarked": 50})
    with pytest.raises(mrlang.InputError, match="run in progress"):
        mrlang.load("petersen", data=weeks).hindcast()
