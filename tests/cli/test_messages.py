"""What is typed from habit gets advice that names the right spelling, and following it works."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from support import WEEKS

STUDY = """data weeks = "w.csv"
data kept from weeks {
  where week in [10, 11, 12, 13, 14, 15, 16] or flow > 0 and not blank(flow)
  squared = flow ^ 2
}
strata week = weeks.week
population smolts[week] {
  log(abundance) ~ pspline(week) + iid(week)
}
trap screw catches smolts {
  catch = weeks.unmarked
  logit(efficiency) ~ intercept(normal(0, 2)) + linear(log(kept.flow))
}
release dyed to screw {
  marked = weeks.released
  recaptures = weeks.recaptured
}
"""
USE = 'use pspline(data = "w.csv", jumps_after = [12, 14], effort = none, passage_fish = [10000], tag_loss = none)'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(WEEKS, "w.csv")


def check(cli, text):
    Path("s.mr").write_text(text, encoding="utf-8")
    return cli("check", "s.mr")


def test_the_advised_forms_are_right(cli):
    assert check(cli, STUDY).status == check(cli, USE).status == 0


def assert_advises(cli, text, right, habit):
    assert right in text
    run = check(cli, text.replace(right, habit, 1))
    assert run.status == 2 and re.search(rf"write `{re.escape(right.strip())}`", run.err, re.I), run.err


@pytest.mark.parametrize(
    ("right", "habit"),
    [
        ("weeks.unmarked", "weeks$unmarked"),
        ("weeks.unmarked", 'weeks[, "unmarked"]'),
        ("weeks.unmarked", "weeks[@unmarked]"),
        ("kept.flow", "kept$flow"),
        (" = ", " <- "),
        (" or ", " | "),
        (" or ", " || "),
        (" or ", " OR "),
        (" and ", " & "),
        ("not ", "!"),
        ("^", "**"),
        ("in [10, 11, 12, 13, 14, 15, 16]", "%in% c(10, 11, 12, 13, 14, 15, 16)"),
        ("iid(week)", "(1 | week)"),
    ],
)
def test_habits_that_break_the_grammar(cli, right, habit):
    assert_advises(cli, STUDY, right, habit)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ('data w = read.csv("w.csv")', 'data weeks = "weeks.csv"'),
        ("library(mrlang)", "not R"),
        ("// a note", "`#`"),
        ("x = 1:5", "[3, 4, 5]"),
        ("x = \u22121", "minus sign"),
        ("x = Sheet1!B2", "no cell references"),
        ("data v from w { where week = 3 }", "`==`"),
        ("data v from w { where week <> 3 }", "`!=`"),
        ("data v from w { where !is.na(flow) }", "blank(x)"),
        ("data v = w %>% filter(week > 3)", "one to a line"),
        ('pspline(data = "w.csv")', "use pspline("),
        ("x = normal(0; 1)", "a comma"),
        ("x = w$`Fish caught`", 'w."Fish caught"'),
        ('x = "a$b <- c" )', "Expected"),
    ],
)
def test_lines_from_other_languages(cli, line, advice):
    assert advice in check(cli, line).err


@pytest.mark.parametrize("closing", [m.start() for m in re.finditer("}", STUDY)])
def test_any_brace_left_open_is_pointed_at(cli, closing):
    opening = STUDY[:closing].rindex("{")
    run = check(cli, STUDY[:closing] + STUDY[closing + 1 :])
    assert re.match(rf"s.mr:{STUDY[:opening].count(chr(10)) + 1}:\d+: this `{{` is never closed", run.err), run.err


def test_other_brackets(cli):
    assert "s.mr:8:39: this `(` is never closed" in check(cli, STUDY.replace("iid(week)", "iid(week")).err
    assert "`(` is never closed" in check(cli, "use pspline() { x ~ normal(0, 1 }").err
    assert "closes nothing" in check(cli, STUDY + "}").err


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        ("fit w.csv", "mrlang fit smolt_run w.csv"),
        ("fit w.csv smolt_run", "mrlang fit smolt_run w.csv"),
        ("batch w.csv --by week", "mrlang check w.csv"),
        ("fit 'My counts.xlsx'", 'mrlang fit smolt_run "My counts.xlsx"'),
        ("fit analysis.R", "this is R code"),
        ("fit pspline.mr w.csv", "write `pspline` alone"),
        ("fit study", "Did you mean `study.mr`"),
        ("fit notes.mr", "Did you mean `notes.mr.txt`"),
        ("study.mr", "mrlang fit study.mr"),
        ("chekc study.mr", "mrlang check"),
        ("fit pspline --data w.csv", "--data data=w.csv"),
        ("fit pspline my counts.csv", '"quotes"'),
        ("fit pspline w.csv jumps_after=12", "--set jumps_after=12"),
        ("fit pspline w.csv seed=1", "--seed 1"),
        ("fit pspline w.csv --jumps_after 12", "--set jumps_after=VALUE"),
        ("fit pspline w.csv --set jumps_after = 12", "no space"),
        ("fit pspline w.csv --target_accept 0.9", "`--target-accept`"),
        ("fit pspline w.csv --n.iter 500", "`--draws`"),
        ("fit pspline w.csv --set passage_fish=1,050", "as 1050"),
    ],
)
def test_commands(cli, command, advice):
    for name in ("study.mr", "notes.mr.txt"):
        Path(name).write_text(USE)
    run = cli(*shlex.split(command))
    assert run.status == 2 and advice in run.err, run.err


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("jumps_after=c(12, 14)", "jumps_after=12,14"),
        ("set_aside=12:14", "set_aside=12,13,14"),
        ("set_aside=12;14", "set_aside=12,14"),
        ("effort=NULL", "effort=none"),
        ("available=0,8", "available=0.8"),
        ("efficiency_covariates=data$flow", "efficiency_covariates=flow"),
        ("efficiency_covariates=c('flow')", "efficiency_covariates=flow"),
    ],
)
def test_settings_written_as_in_r(cli, typed, meant):
    assert cli("check", "pspline", "w.csv", "--set", typed).err.endswith(f"Try --set {meant}\n")
    assert cli("check", "pspline", "--set", meant, "w.csv").status == 0


def test_a_study_file_may_have_any_ending(cli):
    Path("study.txt").write_text(USE)
    assert cli("check", "study.txt").status == 0


@pytest.mark.parametrize(
    ("text", "right", "habit"),
    [
        (STUDY, "weeks.unmarked", "unmarked"),
        (STUDY, "weeks.unmarked", '"unmarked"'),
        (STUDY, "weeks.unmarked", 'weeks["unmarked"]'),
        (STUDY, "weeks.unmarked", 'weeks[["unmarked"]]'),
        (STUDY.replace("kept.flow", "kept.squared"), "kept.squared", "squared"),
        (STUDY, "weeks.week", "week"),
        (STUDY, "[10, 11, 12, 13, 14, 15, 16]", "c(10, 11, 12, 13, 14, 15, 16)"),
        (STUDY, '"w.csv"', "w.csv"),
        (USE, '"w.csv"', "w.csv"),
        (USE, "[12, 14]", "c(12, 14)"),
        (USE, "[12, 14]", "(12, 14)"),
        (USE, "none", "NULL"),
        (USE.replace("effort = none", "meets_effort = true"), "true", "TRUE"),
        (USE.replace("effort = none", 'efficiency_covariates = ["flow"]'), '"flow"', "flow"),
        (USE + " { logit(efficiency) ~ intercept() + linear(data.flow) }", "data.flow", "flow"),
    ],
    ids=lambda text: text[:16],
)
def test_habits_that_the_grammar_lets_through(cli, text, right, habit):
    assert_advises(cli, text, right, habit)


@pytest.mark.parametrize(
    ("right", "habit", "advice"),
    [
        ("normal(0, 2)", "dnorm(0, 0.25)", "JAGS take a precision"),
        ("log(kept.flow)", "LN(kept.flow)", "Write `log`"),
        ("flow ^ 2", "ifelse(flow > 1, 1, 0)", "choose("),
        ('"w.csv"', 'read_csv("w.csv")', "name alone"),
    ],
)
def test_functions_of_other_languages(cli, right, habit, advice):
    assert advice in check(cli, STUDY.replace(right, habit, 1)).err


def test_a_name_of_the_studys_own_gets_no_such_advice(cli):
    run = check(cli, STUDY.replace("normal(0, 2)", "normal(0, T)") + "T = -1")
    assert run.status == 2 and "true" not in run.err
