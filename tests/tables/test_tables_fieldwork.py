"""Field work as crews record it: idle days, subsampled nights, unequal effort, stratified histories."""

import numpy as np
import pandas as pd
import pytest
from support import SAMPLES, estimates, fit

import mrlang
from mrlang.tables.layouts.captures import summarise_captures
from mrlang.tables.layouts.matrix import by_lag, read_matrix
from mrlang.tables.layouts.passes import as_passes

DAY = np.arange(70)
DAYS = pd.DataFrame({"date": pd.date_range("2021-04-05", periods=70), "released": (DAY % 7 == 0) * 400})
DAYS = DAYS.assign(recaptured=DAYS.released // 10, n=np.round(200 * np.exp(-(((DAY - 35) / 14) ** 2))))
IS_IDLE = DAY % 7 > 4
STUDY = """data days
data weeks from days {{
  group by week = week(date) {{ unmarked = sum(n); released = sum(released); recaptured = sum(recaptured); {} }}
}}
strata week = weeks.week
population run[week] {{ log(abundance) ~ normal(8, 5) }}
trap screw catches run {{ catch = weeks.unmarked; efficiency = 10%; {} }}
"""


def weekly(days, summary="", effort=""):
    return mrlang.parse(STUDY.format(summary, effort), data={"days": days.reset_index(drop=True)})


def full_catch(study, share):
    weeks = study.tables()["weeks"]
    return (weeks.unmarked / share(weeks)).sum()


@pytest.mark.parametrize("days", [DAYS[~IS_IDLE], DAYS.assign(n=DAYS.n.mask(IS_IDLE))], ids=["no rows", "blanks"])
def test_weeks_summed_from_fewer_days_need_an_effort(days):
    cause = "is blank here" if days.n.isna().any() else "fewer days"
    with pytest.raises(mrlang.InputError, match=rf"(?s){cause}.*about 2[89]% too low.*days_fished = count\(n\)"):
        weekly(days)
    study = weekly(days, "days_fished = count(n)", "effort = weeks.days_fished / 7")
    assert full_catch(study, lambda weeks: weeks.days_fished / 7) == pytest.approx(DAYS.n.sum(), rel=0.01)


@pytest.mark.parametrize("days", [DAYS, DAYS[DAYS.n > 0], DAYS[24:46], DAYS[DAY // 7 != 4], DAYS[DAY % 7 == 0]])
def test_whole_weeks_and_the_ends_of_a_season_need_none(days):
    assert weekly(days).tables()["weeks"].unmarked.sum() == days.n.sum()


def test_subsampled_nights_are_given_as_an_effort():
    share = np.where(DAYS.n > 150, 0.25, 1)
    days = DAYS.assign(n=np.round(DAYS.n * share), subsample=share)
    with pytest.raises(mrlang.InputError, match="`subsample`.*only a part of the catch"):
        weekly(days)
    study = weekly(days, "counted = coalesce(sum(n) / sum(n / subsample), 1)", "effort = weeks.counted")
    assert full_catch(study, lambda weeks: weeks.counted) == pytest.approx(DAYS.n.sum(), rel=0.01)


def test_an_effort_stops_a_model_that_lacks_it_only_if_it_would_change_the_answer():
    weeks = pd.read_csv(SAMPLES / "simulated-weeks.csv")
    at_peak, at_start = (weeks.unmarked > weeks.unmarked.quantile(0.8), weeks.index == 0)
    mrlang.load("smolt_run", data=weeks.assign(days_fished=7 - 3 * at_start))
    weeks["Hours fished"] = 168 - 72 * at_peak
    with pytest.raises(
        mrlang.InputError, match="(?s)nothing uses this effort.*effort=hours_fished --set full_effort=168"
    ):
        mrlang.load("smolt_run", data=weeks)
    mrlang.load("smolt_run", data=weeks, effort="hours_fished", full_effort=168, meets_effort=False)
    with pytest.raises(mrlang.InputError, match="nothing uses this effort"):
        weekly(DAYS.assign(hours=24 - 12 * IS_IDLE))


def test_a_week_that_was_not_fished_keeps_its_efficiency():
    weeks = pd.DataFrame({"week": [1, 2, 3], "n": [50, None, 70], "fished": [1, 0, 1]})
    text = """data weeks; strata week = weeks.week
    population run[week] { log(abundance) ~ intercept() }
    trap screw catches run {
      catch = weeks.n; efficiency[week] ~ beta(100, 900); effort = weeks.fished; prior_only = true
    }"""
    assert estimates(fit(mrlang.parse(text, data=weeks), chains=1, draws=200, cores=1))[
        "efficiency[2]"
    ] == pytest.approx(0.1, rel=0.05)


def test_the_seconds_of_each_pass_are_its_effort(read):
    text = "site,pass,catch,Shock time (s)\nA,1,50,{}\nA,2,30,600\nB,1,40,900\nB,2,20,900\n"
    assert as_passes(read(text.format(800))).numbers("effort").tolist() == [800, 600, 900, 900]
    assert "effort" not in as_passes(read(text.format(600))).columns


def test_unequal_effort_among_passes_some_of_which_were_not_made():
    """The catches are those expected of 1,000 and 400 fish, where 600 seconds take half."""
    passes = {"Site": ["A", "B"], "Pass 1": [500, 300], "Pass 2": [375, 50], "Pass 3": [62, None]}
    passes |= {"Seconds 1": [600, 1200], "Seconds 2": [1200, 600], "Seconds 3": [600, None]}
    for capture_by in (None, "site"):
        found = estimates(mrlang.load("removal", data=pd.DataFrame(passes), capture_by=capture_by).fit("ml"))
        assert found[["abundance[A]", "abundance[B]"]].tolist() == pytest.approx([1000, 400], rel=0.01)


def test_chops_in_a_list_of_carcasses_or_beside_statistics(read):
    rows = "tag,survey\n" + "".join(f"{tag},{t}\n" for tag, t in ["a1", "b1", "a2", "c2", "b3", "c3"])
    listed = summarise_captures(read(rows + "CHOP,1\nchop,2\nchop,2\nchop,3\n"), 1)
    text = (
        "occasion,caught,marked,released,recaptured_later,missed,chops\n1,{},0,2,2,0,1\n2,{},1,2,1,1,2\n3,{},2,2,0,0,1"
    )
    for caught in ((2, 2, 2), (3, 4, 3)):
        assert summarise_captures(read(text.format(*caught)), 1).frame().equals(listed.frame())


FISH = {(1, 1): 40, (1, 2): 12, (2, 2): 55, (1, 0): 300, (2, 0): 380, (0, 1): 700, (0, 2): 1100}


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("cap_hist,freq", lambda a, b, n: f"{a:02}..{b:02},{n}\n"),
        ("history,n", lambda a, b, n: f"{'0AB'[a]}{'0AB'[b]},{n}\n"),
        ("ch", lambda a, b, n: f"{a}{b}\n" * n),
        ("Tagging week,Recovery week,Fish", lambda a, b, n: f"{a or ''},{b or ''},{n}\n"),
    ],
)
def test_a_matrix_from_stratified_histories(read, header, row):
    table = read(f"{header}\n" + "".join(row(*strata, n) for strata, n in reversed(FISH.items())))
    matrix = read_matrix(table)
    assert matrix.recaptured.tolist() == [[40, 12], [0, 55]] and by_lag(table).counts("lag1").tolist() == [12, 0]
    assert (matrix.released.tolist(), matrix.unmarked.tolist()) == ([352, 435], [700, 1100])
