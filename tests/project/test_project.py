"""The reference, the examples, the editors' grammars, the layers, and what earlier releases promised."""

import json
import re
import runpy
import shutil
import subprocess
import sys
import tomllib

import pytest
from packaging.specifiers import SpecifierSet
from pygments.token import Error, Keyword
from support import EXAMPLES, ROOT, WEEKS, assert_recovers, fit

import mrlang
import mrlang.compiler
from mrlang.analysis.fit import Options
from mrlang.analysis.summary import row_names
from mrlang.errors import NOTICES
from mrlang.inference.convergence import convergence
from mrlang.language.kinds import KINDS
from mrlang.language.loading.source import library_models
from mrlang.syntax.highlight import BLOCK, JOINING_WORDS, STATEMENT_WORDS, MrLexer
from mrlang.syntax.parser import grammar

# Each of these is run by another test, or imported by an example that is.
ELSEWHERE = {
    "tornionjoki",
    "knights_landing",
    "battle_creek",
    "battle_creek_seasons",
    "skeena",
    "run_curve",
    *("double_tags", "dead_recoveries", "aged_run", "sonar", "smolts_to_adults", "temperature_trigger"),
    *("spawner_recruit", "integrated_population"),
    "oir_priors",
}
RELEASED = ROOT / "tests" / "released"


@pytest.mark.parametrize(
    "path",
    [p for p in sorted(EXAMPLES.glob("*.*")) if p.suffix != ".md" and p.stem not in ELSEWHERE],
    ids=lambda p: p.name,
)
def test_examples(path, capsys):
    if path.suffix == ".py":
        runpy.run_path(str(path))
        assert "converged" in capsys.readouterr().out
    else:
        assert fit(mrlang.load(path)).reliable


@pytest.mark.parametrize(
    ("study", "name", "truth"),
    [
        ("knights_landing", "total", 200_000),
        ("skeena", "total", 25_000),
        ("battle_creek_seasons", "by_season[2022]", 150_000),
        ("conne/pspline_hierarchical_lognormal", "total", 40_000),
    ],
)
def test_examples_written_for_real_data_recover_their_simulated_samples(study, name, truth):
    assert_recovers(fit(mrlang.load(EXAMPLES / f"{study}.mr")), name, truth)


def test_the_other_such_examples_find_their_tables():
    for path in EXAMPLES.glob("conne/*.mr"):
        assert len(mrlang.load(path).tables()["data"]) == 24
    rough = {"chains": 1, "draws": 100, "checks": "none", "cores": 1, "seed": 1}
    totals = mrlang.batch(EXAMPLES / "battle_creek.mr", by="run_year", **rough).query("name == 'total'")
    assert len(totals) == 4 and totals.error.isna().all()


@pytest.mark.parametrize("page", ["reference", "warnings"])
def test_a_generated_page_is_current(page):
    written = runpy.run_path(str(ROOT / "docs" / "generate.py"))[page]()
    assert written == (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")


def test_the_r_package_matches_the_command():
    assert f"\nVersion: {mrlang.__version__}\n" in (ROOT / "r" / "DESCRIPTION").read_text()
    torch = re.search(r"^torch==(.+)", (ROOT / "constraints.txt").read_text(), re.M)[1]
    assert f'TESTED_TORCH <- "{torch}"' in (ROOT / "r" / "R" / "setup.R").read_text()
    listed = re.search(r"^FIT_OPTIONS <- c\((.*?)\)", (ROOT / "r" / "R" / "request.R").read_text(), re.M | re.S)[1]
    assert set(re.findall(r'"(\w+)"', listed)) == set(Options.__annotations__)


def test_the_citation_and_the_news_are_of_this_release():
    assert f"\nversion: {mrlang.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"\n## {mrlang.__version__}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    assert f"# mrlang {mrlang.__version__}\n" in (ROOT / "r" / "NEWS.md").read_text()


def test_every_page_names_the_pythons_that_the_install_allows():
    allowed = SpecifierSet(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["requires-python"])
    versions = list(allowed.filter(f"3.{minor}" for minor in range(30)))
    listed = re.search(r"^PYTHONS <- c\((.*)\)", (ROOT / "r" / "R" / "setup.R").read_text(), re.M)[1]
    assert re.findall(r"[\d.]+", listed) == versions
    for page in ("README.md", "docs/r.md", "docs/platforms.md", "r/DESCRIPTION", "r/man/mr_setup.Rd"):
        assert f"{versions[0]} to {versions[-1]}" in (ROOT / page).read_text(encoding="utf-8"), page


def test_the_notices_that_are_given_are_those_that_are_declared():
    source = "".join(p.read_text(encoding="utf-8") for p in (ROOT / "mrlang").rglob("*.py"))
    declared = {code for codes in NOTICES.values() for code in codes}
    assert set(re.findall(r'[Nn]otice\(\s*"([\w-]+)"', source)) <= declared
    assert {code for code in declared if f'"{code}"' not in source} == set()


def test_both_editors_know_the_grammars_keywords():
    keywords = {t.pattern.value for t in grammar().terminals if t.pattern.type == "str" and t.pattern.value.isalpha()}
    keywords |= {t.name[1:].lower() for t in grammar().terminals if t.name == "_OBSERVE"}
    patterns = json.loads((ROOT / "grammar" / "mrlang.tmLanguage.json").read_text())["patterns"]
    textmate = [
        re.compile(p["match"]) for p in patterns if p["name"] in ("keyword.control.mrlang", "keyword.other.mrlang")
    ]
    assert [p["match"] for p in patterns if p["name"] == "meta.block.mrlang"] == [BLOCK]
    for kind, block in KINDS.items():
        line = f"{kind} name[week] {block.relation} a, b {{" if block.relation else f"{kind} name {{"
        assert {word for token, word in MrLexer().get_tokens(line) if token is Keyword} == {kind, block.relation} - {
            None
        }
    assert len(KINDS) >= 7
    assert (
        keywords
        == {*STATEMENT_WORDS, *JOINING_WORDS}
        == {w for p in textmate for w in re.search(r"\(([a-z|]+)\)", p.pattern)[1].split("|")}
    )
    for word in keywords:
        assert (Keyword, word) in MrLexer().get_tokens(f"{word} x") and any(p.search(f"{word} x") for p in textmate)
    for path in [*ROOT.glob("stdlib/*.mr"), *EXAMPLES.glob("*.mr")]:
        assert Error not in dict(MrLexer().get_tokens(path.read_text(encoding="utf-8")))


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*/*.mr")), ids=lambda p: f"{p.parent.name}/{p.name}")
def test_released_studies_give_the_same_answers(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    study = mrlang.load(path)
    assert set(expected) <= {name for q in study._model.results.quantities for name in row_names(q)}
    # The upgrade steps for the models whose defaults have changed.
    steps = {"textbook": True, "sudden_changes": False} if path.parent.name.startswith("1.") else {}
    settings = {name: value for name, value in steps.items() if name in study._model.inputs.settings}
    summary = fit(mrlang.load(path, **settings)).summary()
    assert set(expected) <= set(summary.index)
    for name, (median, sd) in ((name, cell) for name, cell in expected.items() if None not in cell):
        assert summary.loc[name, "median"] == pytest.approx(median, abs=0.4 * sd + (median == round(median))), name


@pytest.mark.parametrize("folder", sorted(RELEASED.iterdir()), ids=lambda p: p.name)
def test_released_programs_run_and_their_results_open(folder, tmp_path, monkeypatch, cli):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    runpy.run_path("program.py")
    result = mrlang.open_result("result")
    assert result.to_dict() == json.loads((folder / "result" / "summary.json").read_text())
    assert result.draws()["total"].median() == result.summary().loc["total", "median"]
    assert cli("report", "result").status in (0, 3) and cli("simulate", "result", "--out", "made").status == 0


@pytest.mark.parametrize("folder", sorted(RELEASED.iterdir()), ids=lambda p: p.name)
def test_a_released_result_ranks_beside_a_new_fit_of_its_data(folder):
    saved = mrlang.open_result(folder / "result")
    ranked = mrlang.compare({"saved": saved, "new": fit(saved.study(), checks="quick")})["fits"]
    # So few saved draws leave LOO far too hopeful, but they do give the mean deviance.
    deviances = [row["dic"] - row["pd"] for row in ranked]
    draws = -2 * sum(part.draws.sum(-1) for part in saved._record.log_likelihood)
    assert abs(deviances[0] - deviances[1]) < 4 * draws.std() / convergence(draws[None]).bulk[0] ** 0.5


def test_this_release_keeps_a_result_of_each_model():
    kept = (RELEASED / mrlang.__version__.rpartition(".")[0] / "library").glob("*.nc")
    assert {path.stem for path in kept} == set(library_models()), "Run tests/project/save_release.py."


@pytest.mark.parametrize("path", sorted(RELEASED.glob("2.0/library/*.nc")), ids=lambda path: path.stem)
def test_a_result_from_release_2_opens_and_compiles_to_the_same_results(path):
    saved = mrlang.open_result(path)
    assert list(saved.draws()) == list(saved.summary().index) and "mrlang 2.0.0" in saved.methods()
    compiled = saved.study()._model
    assert set(saved.summary().index) <= {name for q in compiled.results.quantities for name in row_names(q)}
    assert compiled.fingerprint() == saved._record.about["data"]


def test_checking_a_study_imports_no_slow_library():
    script = "import sys, mrlang; mrlang.load('pspline', data=sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script, WEEKS], capture_output=True, text=True, check=True).stdout
    assert "lark" in loaded.split() and not {"scipy.stats", "torch", "xarray", "llvmlite"} & set(loaded.split())
