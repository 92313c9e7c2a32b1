"""Every column and row is used or named, a default gives way to a candidate, and advice works when it is followed."""

import re

import pandas as pd
import pytest

import mrlang

ROWS = [(10, 100, 10, 500), (11, 200, 25, 1200), (12, 150, 12, 2400), (14, 90, 9, 300), (15, 80, 7, 120)]
WEEKS = pd.DataFrame(ROWS, columns=["week", "released", "recaptured", "unmarked"])
# Chapman's estimate of the unmarked fish: (620 + 1) * 4520 / (63 + 1).
TOTAL = 621 * 4520 / 64
DAYS = WEEKS.drop(columns="recaptured").to_csv(index=False)
LISTED = [(10, 10, 8), (10, 11, 2), (11, 11, 25), (12, 12, 12), (14, 14, 9), (15, 15, 7)]
LAGS = WEEKS.assign(lag0=WEEKS.recaptured - 3, lag1=[3, 2, 0, 3, 0], lag2=[0, 1, 3, 0, 0]).drop(columns="recaptured")
LAGS.loc[4, "lag0"] = 7


def csv(frame):
    return frame.to_csv(index=False)


def total(outcome):
    assert outcome.status == 0, outcome.error
    return outcome.estimates["total"]["estimate"]


def with_list(classical, header, rows):
    text = "\n".join([header, *(",".join(map(str, row)) for row in rows)])
    return classical("petersen", "w.csv", "--data", "recaptures=r.csv", w_csv=DAYS, r_csv=text)


def test_one_note_says_back_the_totals_and_names_the_rest(classical, cli, tmp_path):
    text = "Upper trap\n\n" + csv(WEEKS.assign(flow=3.5, crew="AB")) + "Total,620,63,4520,,\n\nChecked by AB\n"
    outcome = classical("petersen", "w.csv", "--read", "ignore=crew", "--out", "out", w_csv=text)
    assert outcome.account == (
        "Read from w.csv: 6 weeks, 10 to 15; 620 released; 63 recaptured; 4,520 unmarked. "
        "Left out of w.csv: the columns `flow`, `crew` (as asked); row 1 (above the header); "
        "row 11 (notes below the table); row 9 (summaries: `Total`)."
    )
    assert "4,520 unmarked" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "4,520 unmarked" in " ".join(cli("check", "petersen", "w.csv").out.split())


def test_a_column_is_used_only_if_the_model_reads_it(cli, tmp_path):
    (tmp_path / "w.csv").write_text(csv(WEEKS.assign(flow=[1, 2, 4, 3, 2]).replace({"week": {14: 13, 15: 14}})))
    assert "`flow`" in cli("check", "pspline", tmp_path / "w.csv").out
    assert "Left out" not in cli("check", "pspline", tmp_path / "w.csv", "--set", "efficiency_covariates=flow").out


def test_steps_carry_the_accounts_of_all_their_files(classical):
    study = """data fish = "fish.csv"\ndata trial = "trial.csv"
    data weeks from fish {\n where run == "Fall"\n group by week { unmarked = sum(n) }\n join trial on week }
    use petersen(data = weeks)"""
    fish = "run,week,n,length\nFall,1,30,40\nFall,2,50,41\nSpring,2,9,80\n"
    trial = "week,released,recaptured,dye\n1,100,10,red\n2,100,12,red\n3,100,50,red\n"
    account = classical("s.mr", s_mr=study, fish_csv=fish, trial_csv=trial).account
    assert "Read from weeks: 2 weeks, 1 to 2; 80 unmarked; 200 released; 22 recaptured." in account
    assert 'Left out of fish.csv: the column `length`; 1 row (by `where run == "Fall"`).' in account
    assert "Left out of trial.csv: the column `dye`; row 4 (no match in weeks)." in account


@pytest.mark.parametrize(
    "header",
    [
        *(f"released_on,recaptured_on,{n}" for n in ("count", "n", "N fish", "# of fish", "Freq", "Anzahl", "recaps")),
        "Release date,Recapture date,Number",
        "Week marked,Week recaptured,No. recaptured",
        "ReleaseWeek,RecapWeek,Qty",
        "tag_date,recovery_date,total",
    ],
)
def test_a_list_of_recaptures_under_other_headers(classical, header):
    outcome = with_list(classical, header, LISTED)
    assert total(outcome) == pytest.approx(TOTAL) and "63 recaptured" in outcome.account


@pytest.mark.parametrize("cell", ["c. 8", "#REF!", "inf"])
def test_a_typo_does_not_hide_a_column_of_counts(classical, cell):
    rows = [(10, 10, cell), *LISTED[1:]]
    assert "row 2, column `n`" in with_list(classical, "released_on,recaptured_on,n", rows).error
    assert "column `Stk`" in with_list(classical, "released_on,recaptured_on,Stk", rows).error


def test_a_doubtful_count_stops_and_both_options_settle_it(classical):
    outcome = with_list(classical, "released_on,recaptured_on,Stück gesamt", LISTED)
    assert outcome.status == 2 and "r.csv, column `Stück gesamt`" in outcome.error
    assert total(outcome.following(0)) == pytest.approx(TOTAL)
    assert "6 recaptured, one to a row" in outcome.following(1).account


@pytest.mark.parametrize("header", ["fork_length", "FL (mm)", "tag", "No.", "xyz"])
def test_a_list_of_single_fish_may_describe_them(classical, header):
    fish = [(a, b) for a, b, n in LISTED for _ in range(n)]
    values = range(1, 64) if header == "No." else [80 + i * 7 % 31 for i in range(63)]
    outcome = with_list(classical, f"released_on,recaptured_on,{header}", [(*f, x) for f, x in zip(fish, values)])
    assert total(outcome) == pytest.approx(TOTAL) and header in outcome.account and header not in outcome.doubts


def test_a_list_is_compared_with_a_total_beside_it(classical):
    with_list(classical, "released_on,recaptured_on,count", LISTED[1:])
    outcome = classical("petersen", "w.csv", "--data", "recaptures=r.csv", w_csv=csv(WEEKS))
    assert "adds up to 63, but r.csv lists 55" in outcome.doubts


def test_an_option_for_every_table_must_fit_one(classical):
    outcome = with_list(classical, "released_on,recaptured_on,count", LISTED)
    assert "applies to none" in classical(*outcome.arguments, "--read", "ignore=absent").error
    assert "no column `absent`" in classical("petersen", "w.csv", "--read", "ignore=absent").error


@pytest.mark.parametrize(
    "first",
    [
        {"ID": range(1, 6)},
        {"Record no.": [7, 8, 9, 10, 11]},
        {"River": "Conne"},
        {"year": 2021},
        {"OBJECTID": range(1, 6), "Site": "Upper", "Year": 2021},
        {"sample": ["S1", "S2", "S3", "S4", "S5"]},
        {"month": [3, 3, 3, 4, 4]},
        {"flow": [3.5, 1.5, 2.5, 9.5, 4.5]},
    ],
    ids=lambda first: next(iter(first)),
)
def test_the_strata_need_not_come_first(classical, first):
    outcome = classical("petersen", "w.csv", w_csv=csv(pd.concat([pd.DataFrame(first, index=range(5)), WEEKS], axis=1)))
    assert list(outcome.estimates) == list(classical("petersen", "w.csv", w_csv=csv(WEEKS)).estimates)


def test_row_numbers_before_labels_with_an_unknown_header(classical):
    outcome = classical(
        "petersen", "w.csv", w_csv=csv(WEEKS.rename(columns={"week": "tydzien"}).reset_index(names="id"))
    )
    assert "`tydzien` looks more like them" in outcome.doubts
    assert "abundance[13]" in outcome.following().estimates


def test_trips_that_count_the_weeks_stay_the_strata(classical):
    table = WEEKS.assign(trip=range(1, 6))[["trip", *WEEKS]]
    assert "abundance[13]" in classical("petersen", "w.csv", w_csv=csv(table)).estimates
    outcome = classical("petersen", "w.csv", "--set", "set_aside=3", w_csv=csv(table.assign(week=range(10, 15))))
    assert "abundance[3]" in outcome.estimates and "the column `week`" in outcome.account


def test_a_first_column_of_sites_stays_the_strata(classical):
    table = WEEKS.rename(columns={"week": "date"}).assign(date=[f"2021-05-0{d}" for d in range(1, 6)])
    table.insert(0, "site", list("ABCDE"))
    assert "abundance[C]" in classical("petersen", "w.csv", w_csv=csv(table)).estimates


def test_weeks_that_never_repeat_can_still_be_of_two_seasons(classical):
    table = WEEKS.assign(year=[2020, 2020, 2020, 2021, 2021])[["year", *WEEKS]]
    refusal = classical("petersen", "w.csv", w_csv=csv(table))
    assert "several seasons" in refusal.error and total(refusal.following()) == pytest.approx(TOTAL)
    assert (
        "5 weeks, 50 to 2" in classical("petersen", "w.csv", w_csv=csv(table.assign(week=[50, 51, 52, 1, 2]))).account
    )


def test_several_seasons_in_one_table_point_to_batch(classical):
    both = pd.concat([WEEKS.assign(year=2020), WEEKS.assign(year=2021)])[["year", *WEEKS]]
    assert "`--by year`" in classical("petersen", "w.csv", w_csv=csv(both)).error
    fits = mrlang.batch("petersen", both, by="year", method="classical", cores=1)
    assert fits[fits.name == "total"].estimate.tolist() == pytest.approx([TOTAL, TOTAL])


@pytest.mark.parametrize(
    "header",
    ["Week,Marks,Recaps,Unmarked catch", "wk,No. released,# recaptured,Unmarked (n)", "Stat week,Marked,Recovered,u2"],
)
def test_plain_words_for_the_counts(classical, header):
    outcome = classical("petersen", "w.csv", w_csv=csv(WEEKS.set_axis(header.split(","), axis=1)))
    assert total(outcome) == pytest.approx(TOTAL)


@pytest.mark.parametrize("header", ["Week,Marks,Recaps,Catch", "week,marked,recaptured,Total caught"])
def test_a_catch_may_or_may_not_include_the_recaptures(classical, header):
    outcome = classical("petersen", "w.csv", w_csv=csv(WEEKS.set_axis(header.split(","), axis=1)))
    assert outcome.status == 2
    assert total(outcome.following(0)) == pytest.approx(TOTAL)
    assert total(outcome.following(1)) == pytest.approx(621 * (4520 - 63) / 64)


def test_a_study_may_take_its_catch_from_any_column(classical):
    study = 'use petersen(data = "w.csv") { catch = data.catch }'
    outcome = classical("s.mr", s_mr=study, w_csv=csv(WEEKS.rename(columns={"unmarked": "catch"})))
    assert total(outcome) == pytest.approx(TOTAL)


def test_advice_for_a_study_file_works_too(classical):
    table = csv(WEEKS.rename(columns={"unmarked": "Wild, all sizes"}))
    refusal = classical("s.mr", s_mr='use petersen(data = "w.csv")', w_csv=table)
    assert total(refusal.following()) == pytest.approx(TOTAL)
    line = re.search(r"`(data NAME [^`]+)`", refusal.error)[1].replace("NAME", "weeks").replace("FILE", "w.csv")
    assert total(classical("s.mr", s_mr=f"{line}\nuse petersen(data = weeks)")) == pytest.approx(TOTAL)


@pytest.mark.parametrize(
    "text",
    [
        "released,recaptured,unmarked\n200,25,300",
        "lake,marked,caught,recap\nNorth,200,325,25",
        "Marked,Captured,Recaptured\n200,325,25",
        "year,tagged,examined,recaptures\n2021,200,325,25",
        "M,C,R\n200,325,25",
        "M,n,m\n200,325,25",
        "n1,n2,m2\n200,325,25",
        "ch,freq\n11,25\n10,175\n01,300",
        "history,sex,n\n11,F,12\n11,M,13\n10,F,87\n10,M,88\n01,F,150\n01,M,150",
    ],
)
def test_two_samples(classical, text):
    estimates = classical("petersen", "w.csv", w_csv=text).estimates
    assert estimates["total_with_marked"]["estimate"] == pytest.approx(201 * 326 / 26 - 1)


@pytest.mark.parametrize(
    ("old", "new"), [("lag2", "lga2"), ("lag1", "lag_one"), ("lag2", "later"), ("lag0", "lag O"), ("lag0", "same week")]
)
def test_a_stray_column_among_the_lags(classical, old, new):
    outcome = classical("petersen", "w.csv", w_csv=csv(LAGS.rename(columns={old: new})))
    assert f"column `{new}`" in outcome.error
    assert total(outcome.following()) == pytest.approx(TOTAL)


def test_covariates_beside_the_lags_are_no_strays(classical):
    outcome = classical("petersen", "w.csv", w_csv=csv(LAGS.assign(flow=40, temp1=9, days_fished=7)))
    assert total(outcome) == pytest.approx(TOTAL)


def test_totals_that_disagree_with_their_parts(classical):
    assert "sum" not in classical("petersen", "w.csv", w_csv=csv(LAGS.assign(recaptured=WEEKS.recaptured))).doubts
    outcome = classical("petersen", "w.csv", w_csv=csv(LAGS.assign(**{"Total recaps": WEEKS.recaptured + 1})))
    assert "`Total recaps` is not the sum" in outcome.doubts
    outcome = classical("petersen", "w.csv", w_csv=csv(WEEKS.assign(flow=2)) + "Total,620,63,4920,77\n")
    assert "row 7, column `unmarked`: the total is 4,920, but the rows add up to 4,520" in outcome.doubts
    assert "flow" not in outcome.doubts


@pytest.mark.parametrize("code", [-999, -9999, -99, -999.9])
def test_a_code_for_a_missing_value_is_no_measurement(code):
    table = WEEKS.assign(week=range(5), flow=[31.5, code, 44, 40, -2])
    with pytest.raises(mrlang.InputError, match=f"(?s)row 2, column `flow`: {code}.*--read missing={code}`"):
        mrlang.load("pspline", data=table, efficiency_covariates="flow")
    with pytest.raises(mrlang.InputError, match="row 2, column `flow`.*blank"):
        mrlang.load("pspline", data=table, efficiency_covariates="flow", read={"missing": code})
    assert mrlang.load("pspline", data=table)


def test_a_code_among_counts(classical):
    for code in (-999, 99999):
        outcome = classical("petersen", "w.csv", w_csv=csv(WEEKS.replace({2400: code})))
        assert "row 4, column `unmarked`" in outcome.doubts
        assert "2,120 unmarked (1 blank)" in outcome.following().account
    assert "code" not in classical("petersen", "w.csv", w_csv=csv(WEEKS.replace({1200: 999}))).doubts


def test_a_step_warns_of_a_code_unless_the_study_deals_with_it(classical):
    study = 'data raw = "w.csv"\ndata w from raw {{ {} }}\nuse petersen(data = w)'
    table = csv(WEEKS.assign(flow=[3, -999, 4, 5, 6]))
    assert "-999" in classical("s.mr", s_mr=study.format("x = flow / 2"), w_csv=table).doubts
    assert "-999" not in classical("s.mr", s_mr=study.format("x = choose(flow == -999, none, flow / 2)")).doubts


@pytest.mark.parametrize(
    "step", ["unmarked = 2021", "unmarked = 2020 + 2021", "group by week { unmarked = sum(2021) }"]
)
def test_a_column_headed_by_a_number(classical, step):
    study = f'data raw = "w.csv"\ndata w from raw {{ {step} }}\nuse petersen(data = w)'
    table = csv(WEEKS.rename(columns={"unmarked": 2021}))
    refusal = classical("s.mr", s_mr=study, w_csv=table)
    assert "not the column headed `2021`" in refusal.error
    classical("s.mr", s_mr=study.replace(step, "unmarked = chosen; year = 2021"))
    assert total(refusal.following()) == pytest.approx(TOTAL)


@pytest.mark.parametrize("name", ["Sum", "SUM", "Somme", "Total Creek"])
def test_records_that_are_named_like_totals(read, name):
    text = f"run,date,n\n{name},2021-04-05,10\n{name},2021-04-06,5\nSpr,2021-04-06,3\nSpr,2021-04-14,3\n"
    assert len(read(text)) == len(read(text + "Total,,21\n")) == 4
    assert len(read(f"run,n\nSpr,30\n{name},10\nFall,50\n")) == 3
    assert len(read(f"run,n\nSpr,30\nFall,50\n{name},80\n")) == 2


def test_a_misspelt_optional_column(classical):
    table = "year,caught,killed,marked,examined,recaptured\n1984,167,13,154,22,12\n1985,264,48,216,25,21\n"
    outcome = classical("yearly_resight", "y.csv", y_csv=table)
    assert "`killed`: this could be the column `removed`" in outcome.error
    assert (
        outcome.following().values == classical("yearly_resight", "y.csv", y_csv=table.replace("kill", "remov")).values
    )


STOCKS = pd.DataFrame(
    {
        "week": [26] * 3 + [27] * 3,
        "stock": ["Upper", "Lower", "Main"] * 2,
        "percent": [50, 20, 30, 40, 10, 50],
        "sd": [5, 4, 5, 5, 3, 5],
        "sample_size": [72] * 3 + [90] * 3,
        "weight": [25] * 3 + [60] * 3,
    }
)
SIGNED = {column: STOCKS[column].astype(str) + "%" for column in ("percent", "sd")}
POOLED = STOCKS[:3].assign(percent=[43, 13, 44], sample_size=162, weight=85)
GENETICS = {
    "signs": STOCKS.assign(**SIGNED),
    "signs on the shares": STOCKS.assign(percent=SIGNED["percent"]),
    "signs on the SDs": STOCKS.assign(sd=SIGNED["sd"]),
    "signs under proportion": STOCKS.assign(**SIGNED).rename(columns={"percent": "proportion"}),
    "a stock in capitals": STOCKS.assign(stock=["Upper", "Lower", "Main", "UPPER", "lower", "Main"]),
    "one sign": STOCKS.assign(percent=["50%", 20, 30, 40, 10, 50]),
    "fractions under percent": STOCKS.assign(percent=STOCKS.percent / 100, sd=STOCKS.sd / 100),
    "other words": STOCKS.set_axis(["Stat week", "Reporting group", "Pct", "SE", "n", "Weight"], axis=1),
    "a year and an ID first": STOCKS.assign(year=2019, id=range(1, 7))[["id", "year", *STOCKS]],
    "a total for each week": pd.concat([STOCKS, STOCKS[2:4].assign(stock="Total", percent=100, sd=0)]),
    **{
        f"a stratum {word}": pd.concat([STOCKS, POOLED.assign(week=word)])
        for word in ("All", "Season", "Kaikki", "26-27")
    },
}


@pytest.mark.parametrize("form", GENETICS)
def test_genetic_results(classical, form):
    settings = ("--set", "counted_stocks=Upper", "--set", "counted_total=10000")
    outcome = classical("genetic_dirichlet", "g.csv", *settings, g_csv=csv(GENETICS[form]))
    assert total(outcome) == pytest.approx(10_000 * 85 / (0.5 * 25 + 0.4 * 60))
    clean = classical("genetic_dirichlet", "g.csv", *settings, g_csv=csv(STOCKS))
    assert outcome.estimates["total"]["sd"] == pytest.approx(clean.estimates["total"]["sd"])


@pytest.mark.parametrize("name", ["trials", "screw", "run", "data", "recaptures", "stratum", "set_aside"])
def test_a_table_may_be_named_like_a_part_of_the_model(classical, name):
    study = f'data {name} = "w.csv"\ndata weeks from {name} {{ where {name}.week > 9 }}\nuse petersen(data = weeks)'
    early = csv(pd.concat([WEEKS[:1].assign(week=9), WEEKS]))
    assert total(classical("s.mr", s_mr=study, w_csv=early)) == pytest.approx(TOTAL)
    assert total(classical("s.mr", "--data", f"{name}=x.csv", x_csv=early, w_csv="")) == pytest.approx(TOTAL)


def test_a_table_that_the_model_is_not_handed_is_a_fault(classical):
    with_list(classical, "released_on,recaptured_on,count", LISTED)
    study = 'data recaptures = "r.csv"\nuse petersen(data = "w.csv"{})'
    assert "recaptures = recaptures" in classical("s.mr", s_mr=study.format("")).error
    assert total(classical("s.mr", s_mr=study.format(", recaptures = recaptures"))) == pytest.approx(TOTAL)


@pytest.mark.parametrize("header", ["from,to,n", "Week released,Week caught,Number"])
def test_two_columns_of_times_can_only_be_a_list(classical, header):
    assert total(with_list(classical, header, LISTED)) == pytest.approx(TOTAL)


def test_a_list_with_headers_that_say_nothing(classical):
    outcome = with_list(classical, "a,b,n", LISTED)
    assert total(outcome.following()) == pytest.approx(TOTAL)


@pytest.mark.parametrize("place", [0, 2, 5])
@pytest.mark.parametrize("label", ["Both rivers", "Razem", "0"])
def test_a_row_of_sums_under_any_name(classical, place, label):
    rows = csv(WEEKS.assign(week=list("ABCDE")).rename(columns={"week": "site"})).splitlines()
    rows.insert(place + 1, f"{label},620,63,4520")
    outcome = classical("petersen", "w.csv", w_csv="\n".join(rows))
    assert total(outcome) == pytest.approx(TOTAL) and f"row {place + 2} (summaries: `{label}`)" in outcome.account


@pytest.mark.parametrize("month", [[4, 4, 5, 5, 5], ["Apr", "Apr", "May", "May", "May"]])
def test_a_day_and_a_month_in_columns_of_their_own(classical, month):
    table = WEEKS.drop(columns="week").assign(month=month, day=[29, 30, 1, 3, 4])
    clean = classical("petersen", "w.csv", w_csv=csv(WEEKS)).values
    assert classical("petersen", "w.csv", w_csv=csv(table)).values == clean
    assert classical("petersen", "w.csv", w_csv=csv(table.assign(year=2021))).values == clean


def test_a_percentage_that_the_study_divides_again(classical, cli):
    table = csv(WEEKS.assign(week=range(5), fished=["50%", "100%", "80%", "100%", "100%"]))
    study = 'data raw = "w.csv"\ndata w from raw { share = fished / 100 }\nuse petersen(data = w)'
    assert "`fished / 100` divides it again" in classical("s.mr", s_mr=study, w_csv=table).doubts
    settings = ("--set=effort=fished", "--set=meets_effort=false")
    assert "divided again" in cli("check", "pspline", "w.csv", *settings, "--set=full_effort=100").err
    assert cli("check", "pspline", "w.csv", *settings, "--set=full_effort=1").status == 0
    study = 'use pspline(data = "w.csv", meets_effort = false) { screw.effort = data.fished / 100 }'
    assert "`data.fished / 100` divides it again" in classical("s.mr", s_mr=study).error


@pytest.mark.parametrize(
    ("model", "text"),
    [
        ("pspline", csv(WEEKS.assign(week=list("ABCDE")))),
        ("cjs", "ch,freq\n1,25\n"),
        ("genetic_dirichlet", csv(STOCKS.drop(columns="sample_size"))),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_laid_at_the_users_file_and_not_in_the_library(cli, tmp_path, model, text):
    (tmp_path / "mine.csv").write_text(text)
    settings = ("--set=counted_stocks=Upper", "--set=counted_total=9") if "genetic" in model else ()
    run = cli("check", model, tmp_path / "mine.csv", *settings)
    assert run.status == 2 and "mine.csv" in run.err and ".mr" not in run.err


@pytest.mark.parametrize(
    "header", ["2021-04-29,2021-04-30,total", "lag0,lag1,recaptured"], ids=["a matrix of dates", "lags and their total"]
)
def test_simulated_recaptures_leave_no_real_ones_behind(tmp_path, header):
    late = "22,0" if "lag" in header else "0,22"
    rows = f"2021-04-29,100,510,15,1,16\n2021-04-30,200,1525,{late},22"
    (tmp_path / "w.csv").write_text(f"date,released,unmarked,{header}\n{rows}")
    made = mrlang.load("petersen", tmp_path / "w.csv").simulate(values={"abundance": 9000, "efficiency": 0.5}, seed=1)
    table = made["data"]["data"]
    assert "recaptured" not in table and "2021-04-30" not in table
    assert table.filter(like="lag").to_numpy().sum() == pytest.approx(150, abs=4 * 75**0.5)
