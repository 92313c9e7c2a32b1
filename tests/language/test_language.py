"""Tiny good and bad programs, each bad one with the words that its message must hold."""

import random
import re

import numpy as np
import pandas as pd
import pytest
from support import ROOT, TERMS, WEEKS

import mrlang
from mrlang.engine.prepare import prepare
from mrlang.syntax import parser

TABLE = pd.DataFrame(
    {
        "week": range(1, 11),
        "released": 100,
        "recaptured": [9, 12, 8, 11, 14, 7, 10, 9, 13, 10],
        "unmarked": [5, 20, 60, 150, 260, 240, 130, 70, 15, 4],
        "flow": [3.0, 4, 6, 5, 8, 7, 4, 3, 2, 2.5],
        "crew": [1, 1, 2, 2, 3, 3, 1, 1, 2, 2],
    }
)


def program(
    abundance="log(abundance) ~ pspline(week) + iid(week)", efficiency="efficiency ~ beta(1, 1)", more="", release=""
):
    return (
        f"data t\nstrata week = t.week\npopulation run[week] {{\n  {abundance}\n}}\n"
        f"trap screw catches run {{\n  catch = t.unmarked\n  {efficiency}\n}}\n"
        f"release trials to screw {{\n  marked = t.released\n  recaptures = t.recaptured\n  {release}\n}}\n{more}"
    )


def check(text, table=TABLE):
    return mrlang.parse(text, data=table)


def message(text, table=TABLE):
    with pytest.raises(mrlang.InputError) as caught:
        check(text, table)
    return str(caught.value)


SLOTS = [
    lambda term: program(abundance=f"log(abundance) ~ {term}"),
    lambda term: program(efficiency=f"logit(efficiency) ~ {term}"),
    lambda term: program(release=f"travel ~ lognormal_travel(location ~ {term})"),
]


@pytest.mark.parametrize("slot", range(len(SLOTS)))
@pytest.mark.parametrize("term", TERMS)
def test_every_term_compiles_natively_in_every_slot(term, slot):
    engine, notices = prepare(check(SLOTS[slot](term))._model)
    assert not notices
    assert np.isfinite(engine.density(np.zeros(engine.dimension))[0]).all()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (program(efficiency="efficiency = 10%"), "caught 954"),
        (program(efficiency="efficiency[] ~ uniform(0, 0.5)"), "screw.efficiency[] ~ uniform(0, 0.5)"),
        (program(efficiency="level ~ beta(mean = 0.1, sd = 0.05); efficiency = level"), "screw.level ~ beta"),
        (program(abundance="abundance ~ gamma(shape = 1, rate = 0.001)"), "Poisson"),
        (program(abundance="abundance ~ uniform(0, 9000)"), "enumerated from 0 to 9,000"),
        (program(abundance="abundance ~ uniform(0, 5e6)"), "enumerated from 0 to 5,000,000"),
        (program(abundance="abundance ~ dirichlet_run(1)", more="import priors"), "negative binomial"),
        (
            program(
                efficiency="logit(efficiency) ~ wobble(week)",
                more="prior wobble(s, k = 2) {\n x ~ exponential(rate = k)\n return intercept() + iid(s, sd = x)\n}",
            ),
            "wobble.x ~ exponential",
        ),
        (
            program(efficiency="logit(efficiency) ~ intercept() +\n iid(week)  # two lines"),
            "[default] screw.efficiency.iid.sd ~ half_normal",
        ),
        (
            program(more="report peak = sum(run.abundance * (week in [5, 6])) / run.total, one = run.abundance[3]"),
            "Strata",
        ),
        (program().replace("\n", "\r\n"), "week: 10"),
    ],
)
def test_good_programs(text, expected):
    assert expected in check(text).explain()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("populaton x {\n}", ["1:1", "Did you mean `population`"]),
        ("stata week = t.week", ["1:1", "Did you mean `strata`"]),
        ("dta x from y {\n}", ["1:1", "Did you mean `data`"]),
        ("x = (1 +\ny = 2", ["1:5", "never closed"]),
        ('study "open', ["no closing quote"]),
        ("study “curly”", ["straight quotes"]),
        ("x = 2021-13-45", ["not a date"]),
        ("1 + x = 3", ["needs a name on its left"]),
        ("", ["no population"]),
        (program(abundance="log(abundance) ~ pspine(week)"), ["4:20", "^^^^^^", "Did you mean `pspline`"]),
        (program(abundance="log(abundance) ~ pspline(weak)"), ["`weak` is not defined", "Did you mean `week`"]),
        (program(abundance="log(abundance) ~ pspline(week, spaceing = 3)"), ["Did you mean `spacing`"]),
        (program(abundance="log(abundance) ~ pspline(week, jumps_after = 99)"), ["99", "from 1 to 10"]),
        (program(abundance="log(abundance) ~ pspline(week, spacing = 0.5)"), ["whole number"]),
        (program(abundance="log(abundance) ~ pspline()"), ["needs `strata`"]),
        (program(abundance="abundance ~ pspline(week)"), ["Write `log(abundance) ~"]),
        (program(abundance="log(abundance) = pspline(week)"), ["needs `~`"]),
        (program(abundance="log(abundance) ~ 2 * iid(week)"), ["can only be added"]),
        (program(abundance="log(abundance) ~ normal(0, 1) + iid(week)"), ["intercept(value ~"]),
        (program(abundance="abundance ~ uniform(0, 50)"), ["limited to 50", "week 5"]),
        (program(abundance="abundance ~ negative_binomial(mean = 9, variance = 3)"), ["above its mean"]),
        (program(abundance="abundanse ~ flat()"), ["Did you mean `abundance`"]),
        (program(efficiency="efficiency ~ normal(0, 1)"), ["between 0 and 1"]),
        (program(efficiency="efficiency ~ poisson(1)"), ["whole numbers"]),
        (program(efficiency="efficiency = 1.5"), ["1.5", "between 0 and 1"]),
        (program(efficiency="efficiency ~ 0.1"), ["`efficiency = ...`"]),
        (program(efficiency="log(efficiency) ~ intercept()"), ["`logit(efficiency)`"]),
        (program(efficiency="cloglog(efficiency) ~ intercept()"), ["not a link"]),
        (program(efficiency="efficiency ~ beta(1, -1)"), ["above 0"]),
        (program(efficiency="efficiency ~ uniform(1, 0)"), ["upper bound"]),
        (program(efficiency="logit(efficiency) ~ iid(week, sd ~ normal(0, 1))"), ["must be above 0"]),
        (program(efficiency="logit(efficiency) ~ iid(week, sd = 1, precision = 1)"), ["exactly one"]),
        (program(efficiency="logit(efficiency) ~ iid(week, sd ~ gamma(1, 2))"), ["`shape = 1`"]),
        (program(efficiency="logit(efficiency) ~ ar1(week, correlation ~ normal(0, 1))"), ["-1 and 1"]),
        (program(efficiency="logit(efficiency) ~ linear(t.flwo)"), ["Did you mean `flow`"]),
        (program(efficiency="logit(efficiency) ~ linear(t.released)"), ["same value"]),
        (program(efficiency="logit(efficiency) ~ iid(bank)", more='strata bank = ["a", "b"]'), ["varies by `bank`"]),
        (program(efficiency="logit(efficiency) ~ ar1(bank)", more='strata bank = ["a", "b"]'), ["no order in time"]),
        (program(efficiency="efficiency = 1 / run.total"), ["drawn after the fit"]),
        (program(efficiency="efficiency = 0.1; efficiency = 0.2"), ["given twice"]),
        (program(efficiency=""), ["needs `efficiency`"]),
        (program(efficiency="efficiency = a", more="a = b\nb = a"), ["in terms of itself"]),
        (program(efficiency="efficiency ~ p()", more="prior p() { return p() }"), ["uses itself"]),
        (program(release="travel ~ normal(0, 1)"), ["travel model"]),
        (program(release="available = [5, 3]"), ["[x, n]"]),
        (program(more="x ~ normal(0, 1)"), ["does not use it"]),
        (program(more="report run.totl"), ["Did you mean `total`"]),
        (program(more="report 2 * run.total"), ["no name"]),
        (program(more="strata week = t.flow"), ["already defined"]),
        (program().replace("catches run", "catches runs"), ["Did you mean `run`"]),
        (program().replace("trials to screw", "trials of screw"), ["`release trials to"]),
        ("use pspine()", ["Did you mean `pspline`"]),
        ("use pspline(jump_after = 3)", ["Did you mean `jumps_after`"]),
        ("use pspline() { logit(eficiency) ~ intercept() }", ["Did you mean `efficiency`"]),
        ("use pspline(jumps_after = 3) { log(abundance) ~ normal(5, 3) }", ["`jumps_after` is given, but"]),
        ("use pspline_wild_hatchery()", ["clip_fraction"]),
        ('import "x.py"', ["only `.mr`"]),
        ("x = " + "(-" * 200 + "1" + ")" * 200, ["nested more than"]),
    ],
)
def test_bad_programs(text, expected):
    with pytest.raises(mrlang.InputError) as caught:
        mrlang.parse(
            text, data=TABLE if "data t" in text or text.startswith("use ps") and "pspine" not in text else None
        )
    for words in expected:
        assert words in str(caught.value)


def test_every_fault_is_reported_in_one_pass():
    text = message(
        program("log(abundance) ~ pspine(week) + iid(weak)", "logit(efficiency) ~ linear(t.flwo)", "report run.totl")
    )
    assert [f"`{name}`" in text for name in ("pspine", "weak", "flwo", "totl")] == [True] * 4


def test_every_syntax_fault_is_reported_in_one_pass():
    text = message("x = 1 +* 2\ny = 3\nz = = 4\n")
    assert "1:8" in text and "3:5" in text


def test_the_cached_parser_reads_as_a_new_one_does(tmp_path, monkeypatch):
    def read():
        parser.grammar.cache_clear()
        parser.parse.cache_clear()
        with pytest.raises(mrlang.InputError) as fault:
            parser.parse("strata week = (1 +\n 2\ntrap {", "bad.mr")
        return str(fault.value), [repr(parser.parse(path.read_text("utf-8"), path.name)) for path in studies]

    studies = sorted(ROOT.glob("stdlib/*.mr"))
    monkeypatch.setenv("MRLANG_CACHE", str(tmp_path))
    new = read()
    monkeypatch.setattr(parser.Lark, "__init__", lambda *_, **__: pytest.fail("built again"))
    assert len(studies) > 10 and read() == new


def test_import_cycle(tmp_path):
    (tmp_path / "a.mr").write_text('import "b.mr"')
    (tmp_path / "b.mr").write_text('import "a.mr"')
    with pytest.raises(mrlang.InputError, match="import each other"):
        mrlang.load(tmp_path / "a.mr")


def test_import_depth(tmp_path):
    for n in range(30):
        (tmp_path / f"{n}.mr").write_text(f'import "{n + 1}.mr"')
    with pytest.raises(mrlang.InputError, match="nested more than"):
        mrlang.load(tmp_path / "0.mr")


def test_priors_that_explode_are_refused():
    priors = "\n".join(f"prior p{n}() {{ return {' + '.join([f'p{n + 1}()'] * 9)} }}" for n in range(12))
    assert "expand" in message(
        program(efficiency="logit(efficiency) ~ p0()", more=priors + "\nprior p12() { return intercept() }")
    )


def test_a_model_too_large_is_refused():
    labels = list(range(2000))
    text = program(more=f"strata a = {labels}\nstrata b = {labels}\nx ~ iid(a, b)\nreport y = sum(x)")
    assert "limit" in message(text)


@pytest.mark.parametrize("seed", range(8))
def test_damaged_studies_give_messages_and_never_tracebacks(seed):
    rng = random.Random(seed)
    texts = [(ROOT / "stdlib" / f"{name}.mr").read_text(encoding="utf-8") for name in ("petersen", "pspline")]
    texts += [
        program(efficiency=f"logit(efficiency) ~ {term}").replace("t.", "data.").replace("data t", "data data")
        for term in TERMS
    ]
    pieces = [re.findall(r'\w+|"[^"]*"|\s+|.', re.sub(r"#.*", "", text)) for text in texts]
    words = sorted(
        {piece for text in pieces for piece in text}
        | {"none", "true", "[]", '"x"', "0", "-1", "1e300", "2020-01-01", "run", "[week]"}
    )
    table, refused = pd.read_csv(WEEKS).assign(crew=[1, 2] * 12), 0
    for _ in range(250):
        text = list(rng.choice(pieces))
        for at in rng.sample([i for i, piece in enumerate(text) if piece.strip()], rng.choice([1, 1, 2])):
            similar = [
                w for w in words if (w[0].isalnum() or len(w) > 1) == (text[at][0].isalnum() or len(text[at]) > 1)
            ]
            text[at] = rng.choice([rng.choice(similar)] * 5 + ["", rng.choice(words)])
        try:
            mrlang.parse("".join(text), data=table)
        except mrlang.InputError:
            refused += 1
        except Exception as problem:
            pytest.fail(f"{problem!r} from:\n{''.join(text)}")
    assert 0 < refused < 250


@pytest.mark.parametrize(
    ("condition", "holds"),
    [('by == "time"', True), ('by != "time"', False), ('"time" in by', True), ('"group" in by', False)],
)
@pytest.mark.parametrize("by", ["time", ["time"]])
def test_a_list_of_one_means_the_same_as_its_item(by, condition, holds):
    text = f"setting by = none\nx = choose({condition}, 1, 2)\nmu ~ normal(0, x)\nobserve 1 ~ normal(mu, 1)"
    assert mrlang.parse(text, by=by)._model.inputs.settings["x"] == 2 - holds


def test_a_prior_that_is_not_chosen_is_no_part_of_the_model():
    priors = "".join(f"prior {name}() {{\n  x ~ normal(0, 1)\n  return x\n}}\n" for name in ("taken", "spurned"))
    study = mrlang.parse(f"{priors}mu ~ choose(2 > 1, taken(), spurned())\nobserve 1 ~ normal(mu, 1)")
    assert prepare(study._model)[0].dimension == 1
