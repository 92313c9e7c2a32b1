"""Programmes of many seasons: the model's laws, what it recovers, and what it declines to estimate."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import simulated_rivers  # noqa: F401 (puts the benchmarks on the path)
from support import codes, fit

import mrlang
from mrlang import compiler
from mrlang.compiler import check
from mrlang.engine.artifact import unit_weights
from mrlang.engine.eager import Eager
from mrlang.graph import arrays as g
from mrlang.graph.stated import Quantity
from mrlang.language.loading.source import Source
from mrlang.report.seasons import season_table

simulated = import_module("simulated_programmes")


def evaluated(model, nodes, points):
    quantities = [Quantity(str(i), g.node(x)) for i, x in enumerate(nodes)]
    model = replace(model, results=replace(model.results, quantities=quantities))
    engine = Eager(model, unit_weights(model))
    names = [f"value/{i}" for i in range(len(nodes))]
    return list(engine.evaluate(names, points(engine.dimension), np.random.default_rng(1)).values())


@pytest.fixture(scope="module")
def weeks():
    """Birch never had a trial. Alder's last year was cut short, and Cedar caught nothing in 2013 and missed 2014."""
    table = simulated.programme(3, simulated.KINDS["three sites"])
    table.loc[table.site == "Birch", ["released", "recaptured"]] = 0
    table.loc[(table.site == "Alder") & (table.year == 2017) & (table.week > 13), "unmarked"] = None
    table.loc[(table.site == "Cedar") & (table.year == 2013), "unmarked"] *= 0
    return table[(table.site != "Cedar") | (table.year != 2014)]


@pytest.fixture(scope="module")
def result(weeks):
    return fit(mrlang.load("smolt_seasons", data=weeks.drop(columns="fish")), chains=2, checks="quick")


def test_totals_and_timing_are_recovered(weeks, result):
    summary, errors, late = result.summary(), [], []
    for (site, year), season in weeks.groupby(["site", "year"]):
        if (site, year) not in (("Alder", 2017), ("Cedar", 2013)):
            logs = np.log(result.draws()[f"total[{site},{year}]"])
            errors.append((logs.mean() - np.log(season.fish.sum())) / logs.std())
            assert site == "Birch" or logs.std() < 0.5
            halfway = np.interp(0.5, np.append(0, season.fish.cumsum()) / season.fish.sum(), np.arange(10, 31))
            late.append(summary.loc[f"passage[50%,{site},{year}]", "median"] - halfway)
    assert result.reliable and np.abs(errors).max() < 3.5 and np.abs(late).mean() < 0.5


def test_a_total_is_the_sum_of_its_weeks_and_holds_the_catch(weeks, result):
    draws, season = result.draws(), weeks[(weeks.site == "Cedar") & (weeks.year == 2015)]
    by_week = draws[[f"abundance[Cedar,2015,{week}]" for week in season.week]]
    assert (by_week.sum(axis=1) == draws["total[Cedar,2015]"]).all()
    assert (by_week.min().to_numpy() >= season.unmarked.fillna(0).to_numpy()).all()


def test_seasons_with_next_to_no_data_are_not_guessed(result):
    rows = result.to_dict()["estimates"]
    assert rows["total[Alder,2017]"]["median"] is None and "under 20%" in rows["total[Alder,2017]"]["reason"]
    assert rows["total[Cedar,2013]"]["median"] is None and "No fish" in rows["total[Cedar,2013]"]["reason"]
    assert not [name for name in rows if "Cedar,2014" in name or "Alder,2017," in name]


def test_seasons_that_borrow_are_named_and_less_sure(result):
    summary, warnings = result.summary(), {w["code"]: w["message"] for w in result.to_dict()["warnings"]}
    assert summary.loc["share_borrowed[Alder,2013]", "median"] == 1
    assert summary.loc["share_borrowed[Alder,2012]", "median"] < 0.3
    assert "Alder 2013" in warnings["borrowed"] and "Alder 2012" not in warnings["borrowed"]
    assert "Birch" in warnings["untried-site"] and "misfit" not in codes(result)
    spans = [(summary.upper / summary.lower)[f"total[{x}]"] for x in ("Alder,2012", "Alder,2013", "Birch,2013")]
    assert spans[0] < 0.8 * spans[1] < 0.4 * spans[2]
    notes = {row[0]: row[-1] for row in season_table(result._record)}
    assert (notes["Alder 2012"], notes["Alder 2013"]) == ("", "efficiency mostly borrowed")


def test_the_series_is_plotted_as_it_is_reported(result):
    alder = result.plot("total_by_season").axes[0]
    drawn = {line.get_label(): line.get_ydata() for line in alder.lines}
    assert alder.get_title() == "Alder" and len(drawn["no estimate"]) == 1
    assert result.summary().loc["total[Alder,2013]", "median"] in drawn["mostly borrowed"]
    timing = result.plot("timing_by_season").axes[0]
    assert timing.yaxis.get_major_formatter()(19, None) == "19"


def test_the_catch_has_the_law_that_summing_the_run_out_gives(weeks):
    """The likelihood takes a short cut. Totals are drawn back by the long way, through the run and its schools."""
    model, _ = check(Source("use smolt_seasons()", "study.mr", tables={"data": weeks}))
    long, short = model.joint.observed[0].law, model.joint.observed[0].marginal
    nodes = [long.log_mean, short.log_mean, long.shape, short.shape]
    found = evaluated(model, nodes, lambda size: np.random.default_rng(1).normal(0, 0.7, (3, size)))
    assert found[0] == pytest.approx(found[1], abs=1e-8) and found[2] == pytest.approx(found[3], rel=1e-6)


@pytest.mark.parametrize("arguments", ["lasting = 0.4", "start_sd = 0.5"])
def test_a_piecewise_line_has_the_covariance_of_its_process(arguments):
    study = f"""data t
        strata day = t.day
        line[day] ~ piecewise(day, pieces = 4, sd = 2, {arguments})
        observe t.y ~ normal(0, exp(line))"""
    model, _ = check(Source(study, "study.mr", tables={"t": pd.DataFrame({"day": range(1, 10), "y": 1.0})}))
    line = next(q.node for q in model.results.quantities if q.name == "line")
    # With no hint the line is linear in standard normals, so unit vectors give a root of its covariance.
    (root,) = evaluated(model, [line], np.eye)
    share, corners = np.linspace(0, 1, 5), root[:, ::2]
    stays = 4 * np.exp(-abs(share - share[:, None]) / 0.4)
    wanders = 0.25 + 4 * np.minimum(share, share[:, None])
    assert corners.T @ corners == pytest.approx(stays if "lasting" in arguments else wanders, abs=1e-8)
    assert root[:, 1::2] == pytest.approx((corners[:, 1:] + corners[:, :-1]) / 2)


def test_a_simulated_programme_is_read_back(cli, result, tmp_path):
    result.save(tmp_path / "fit")
    assert "Alder 2013" in (tmp_path / "fit" / "report.html").read_text(encoding="utf-8")
    assert cli("simulate", tmp_path / "fit", "--out", tmp_path / "made", "--seed", 1).status == 0
    made, real = pd.read_csv(tmp_path / "made" / "seasons.csv"), result.study().tables()["seasons"]
    again = mrlang.load("smolt_seasons", data={"seasons": made}).tables()["seasons"]
    assert again.unmarked.isna().equals(real.unmarked.isna()) and not again.unmarked.equals(real.unmarked)
    assert 0.5 < again.unmarked.sum() / real.unmarked.sum() < 2


def three_years(**columns):
    """At an efficiency of 10%, runs of 40,000 fish."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"year": np.repeat([2020, 2021, 2022], 8), "week": [*range(8)] * 3})
    counts = {"unmarked": rng.poisson(500, 24), "released": 2000, "recaptured": rng.binomial(2000, 0.1, 24)}
    return table.assign(week=table.week + 10, **counts | columns)


def test_skipping_cells_changes_neither_the_density_nor_the_efficiencies(weeks, monkeypatch):
    def worked_out():
        model, _ = check(Source("use smolt_seasons()", "study.mr", tables={"data": weeks}))
        engine = Eager(model, unit_weights(model))
        name = f"value/{[q.name for q in model.results.quantities].index('efficiency')}"
        # The sites may come in another order, so all have the same value.
        points = np.outer([-0.4, 0.7], np.ones(engine.dimension))
        cells = sum(x.size for x in g.ancestors(x.site for x in model.joint.likelihoods))
        return cells, engine.density(points)[0], *engine.evaluate([name], points, np.random.default_rng(1)).values()

    sparse = worked_out()
    monkeypatch.setattr(compiler, "skip_unread_cells", lambda model: model)
    dense = worked_out()
    assert sparse[0] < dense[0] and sparse[1] == pytest.approx(dense[1]) and sparse[2] == pytest.approx(dense[2])


def test_ordinary_blocks_take_seasons_whose_totals_add_up():
    """With one efficiency, each run is its catch over the share recaptured. 2022 is too short for a total."""
    table = three_years()
    table.loc[18:, "unmarked"] = None
    study = """data t
        strata year = t.year
        strata week = t.week
        fished = seasons_fished(t.unmarked)
        population run[year, week] { seasons = fished; log(abundance) ~ intercept() + factor(year) }
        trap screw catches run { catch = t.unmarked * fished.counted; logit(efficiency) ~ intercept() }
        release trials to screw { marked = t.released; recaptures = t.recaptured }
        report both = sum(screw.total)"""
    found = mrlang.parse(study, data=table).fit("ml").summary().estimate
    runs = table.groupby("year").unmarked.sum()[:2] * table.released.sum() / table.recaptured.sum()
    assert found[["total[2020]", "total[2021]", "both"]].tolist() == pytest.approx([*runs, runs.sum()], rel=1e-4)
    assert np.isnan(found["total[2022]"])


def test_stages_have_their_own_totals_and_late_fish_meet_a_later_week():
    """Fry are caught half as well as smolts. A third of the marked fish take a week, and none is caught in week 13."""
    rng, stages = np.random.default_rng(2), []
    for stage, efficiency in {"fry": 0.05, "smolt": 0.1}.items():
        table = three_years(stage=stage).drop(columns="recaptured")
        is_open = table.week != 13
        is_next_open = ~table.week.isin([12, 17])
        table["unmarked"] = pd.Series(rng.binomial(5000, efficiency, 24)).where(is_open)
        table["released"] *= is_open
        chances = {"lag0": efficiency * 2 / 3, "lag1": efficiency / 3 * is_next_open}
        stages.append(table.assign(**{lag: rng.binomial(table.released, x) for lag, x in chances.items()}))
    rows = fit(mrlang.load("smolt_seasons", data=pd.concat(stages)), chains=1, draws=300, cores=1).summary()["median"]
    assert rows.filter(regex=r"^total\[").tolist() == pytest.approx([40_000] * 6, rel=0.08)
    assert rows.filter(like="travel_time[").tolist() == pytest.approx([1 / 3] * 6, abs=0.05)
    assert rows["efficiency[fry,2021,15]"] / rows["efficiency[smolt,2021,15]"] == pytest.approx(0.5, abs=0.06)


def test_sheets_of_days_by_years_are_stacked(tmp_path):
    days = pd.date_range("2021-04-01", periods=6).strftime("%d-%b")
    for name, start in {"fry": 0, "parr": 100}.items():
        sheet = pd.DataFrame(np.arange(18).reshape(6, 3) + start, days, [2019, 2020, 2021])
        sheet.to_csv(tmp_path / f"{name}.csv")
    (tmp_path / "study.mr").write_text("""data fry = "fry.csv"; data parr = "parr.csv"
        data both = stack(fry, parr, column = "stage")
        strata row = rows(both)
        rate ~ half_normal(100)
        observe both.count ~ poisson(rate)""")
    table = mrlang.load(tmp_path / "study.mr").tables()["both"].astype({"date": str}).set_index(["stage", "date"])
    assert len(table) == 36 and table["count"][[("fry", "2019-04-02"), ("parr", "2021-04-06")]].tolist() == [3, 117]


def test_the_chiwawas_sheets_give_emigrants_by_stage_and_brood(shared):
    folder = shared / "chiwawa"
    files = {"fry": "fry", "parr": "parr", "yearling": "yearlings", "visits": "trap", "marks": "trials"}
    tables = {name: folder / f"{file}.csv" for name, file in files.items()}
    study = mrlang.load(Path(__file__).with_name("chiwawa.mr"), data=tables)
    rows = fit(study, chains=1, draws=100, warmup=100, cores=1).summary()["median"]
    trials = pd.read_csv(folder / "trials.csv").query("stage == 'yearling'")
    # The efficiency differs fivefold between years, so each year's catch is expanded by its own trials.
    trials = trials.groupby(trials.date.str[:4])[["released", "recaptured"]].sum()
    simple = (pd.read_csv(folder / "yearlings.csv").iloc[:, 1:].sum() * trials.released / trials.recaptured).dropna()
    ours = np.array([rows[f"emigrants[{int(year) - 2},yearling]"] for year in simple.index])
    assert rows["emigrants[2010,parr]"] == rows["total[parr,2011]"]
    assert np.corrcoef(np.log(ours), np.log(simple))[0, 1] > 0.7 and 0.8 < np.median(ours / simple) < 2
