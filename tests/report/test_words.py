"""Results in a reader's words."""

import pandas as pd
import pytest
from support import SAMPLES, WEEKS, fit

import mrlang
from mrlang.report import wording
from mrlang.report.labels import Labels

# Every fish is caught, so the run is the catch: 10, 30, 60, 90 and 100 fish by the end of each stratum.
KNOWN_RUN = """
data t
strata when = t
population run[when] { abundance ~ log_uniform() }
trap screw catches run { catch = t.unmarked; efficiency = 0.999999 }
report passage(run, [50%], fish = [20, 5000])
"""


@pytest.mark.parametrize(
    ("column", "labels", "half", "twenty"),
    [
        ("week", range(39, 44), "week 41", "week 40"),
        ("date", pd.date_range("2021-03-01", periods=5), "3 March 2021", "2 March 2021"),
        ("date", pd.date_range("2020-12-21", periods=5, freq="7D"), "the week of 4 January 2021", "the week of 28 Dec"),
    ],
)
def test_timing_is_a_sentence_with_dates_as_dates(column, labels, half, twenty):
    table = pd.DataFrame({column: labels, "unmarked": [10, 20, 30, 30, 10]})
    shown = repr(fit(mrlang.parse(KNOWN_RUN, data={"t": table})))
    assert f"Half the run had passed by {half} (" in shown and f"20 fish had passed by {twenty}" in shown
    assert "The run never reached 5,000 fish." in shown and "passage[" not in shown


def test_maximum_likelihood_gives_the_week_too():
    result = mrlang.load("pspline", data=WEEKS).fit("ml")
    assert f"Half the run had passed by week {int(result.summary().loc['passage[50%]', 'estimate'])} (" in repr(result)


def test_a_table_gives_each_result_in_words_and_by_name(cli):
    shown = cli("fit", "age_jolly_seber", SAMPLES / "frome-pike.csv", "--method", "classical").out
    line = next(line for line in shown.splitlines() if "survival[1973/74,2+]" in line)
    assert line.strip().startswith("Survival, occasion 1973/74, age 2+")
    assert "No estimate of survival (occasion 1977/78, age 1)" in shown


def test_no_two_results_share_their_words():
    record = mrlang.load("multistate", data=SAMPLES / "simulated-states.csv").fit("ml")._record
    assert Labels(record)("move[A,B]") == "Chance of moving from state A to B"
    assert len({row.label for row in wording.headline_rows(record)}) == 8
