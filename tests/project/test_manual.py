"""Every page of the manual runs, and shows what a reader would see."""

import re
import runpy
import shlex

import pytest
from support import EXAMPLES, ROOT, SAMPLES

from mrlang.language.loading.source import library_models

REFRESH = runpy.run_path(str(ROOT / "docs" / "refresh.py"))
PAGES = pytest.mark.parametrize("page", REFRESH["PAGES"], ids=lambda page: page.stem)
NUMBER = r"-?\d(?:[\d,.]*\d)?"


def blocks(text, kind):
    return [part["code"] for part in REFRESH["PART"].finditer(text) if part["kind"] == kind]


def value(number):
    return float(number.replace(",", ""))


def estimates(output):
    """By the words before it, each estimate that has an interval, and how far another machine's draws could move it."""
    rows = re.findall(rf"^(.*?) ({NUMBER})\b(?:\D|95%)*?[ (]({NUMBER}) to ({NUMBER})", output, re.M)
    found = {}
    for words, middle, lower, upper in rows:
        rounding = max(0.01 * abs(value(middle)), 1.01 * 10 ** -len(middle.partition(".")[2]))
        if value(lower) <= value(middle) <= value(upper):
            found[" ".join(words.split())] = (value(middle), max(0.06 * (value(upper) - value(lower)), rounding))
    return found


@PAGES
def test_a_page_runs_and_its_outputs_are_current(page, tmp_path):
    text, fresh = page.read_text(encoding="utf-8"), REFRESH["refreshed"](page, tmp_path)
    for shown, printed in zip(blocks(text, "text"), blocks(fresh, "text"), strict=True):
        if not estimates(shown):
            assert shown == printed, "Run docs/refresh.py."
        now = {words: middle for words, (middle, _) in estimates(printed).items()}
        for words, (middle, allowed) in estimates(shown).items():
            assert now.get(words) == pytest.approx(middle, abs=allowed), f"{words}: run docs/refresh.py."


@PAGES
def test_a_page_quotes_real_files_and_its_own_outputs(page):
    text = page.read_text(encoding="utf-8")
    # `.ci/r` runs the R. A block of any other kind would go untested.
    run = {"console", "mr", "python", "r", "text", "csv"} | ({"sh", "bat"} if page.name == "README.md" else set())
    assert {part["kind"] for part in REFRESH["PART"].finditer(text) if not part["picture"]} <= run
    tables = [path.read_text(encoding="utf-8") for path in [*SAMPLES.glob("*.csv"), *EXAMPLES.glob("data/*.csv")]]
    for rows in blocks(text, "csv"):
        assert any(table.startswith(rows.removesuffix("...\n")) for table in tables), rows
    for section in re.findall(r"^## The sentence for your report\n(.*?)^## ", text, re.S | re.M):
        quoted = set(re.findall(NUMBER, "".join(re.findall(r"^> .*\n", section, re.M))))
        assert quoted and quoted <= {"95", *re.findall(NUMBER, "".join(blocks(text, "text")))}
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists(), link


def words(page):
    """Those of sentences, headings and tables. Code blocks, and the tables that scripts write, are not prose."""
    text = re.sub(r"^```.*?^```|(?<=\])\([^)]*\)", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)
    if page.stem in ("warnings", "benchmarks"):
        text = re.sub(r"^\|.*", "", text, flags=re.M)
    return len(re.findall(r"\S*\w\S*", text))


def test_the_manual_stays_short():
    counts = {page.stem: words(page) for page in REFRESH["PAGES"] if page.stem != "reference"}
    assert sum(counts.values()) <= 25_000, counts


def test_one_table_leads_to_every_model():
    pages = [(ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "docs/index.md")]
    in_readme, in_manual = (re.search(r"^\| What you did in the field.*?\n\n", text, re.S | re.M)[0] for text in pages)
    assert in_readme.replace("](docs/", "](") == in_manual
    assert sorted(re.findall(r"`(\w+)`", in_manual)) == sorted(library_models())


def test_the_site_lists_every_page():
    listed = set(re.findall(r"(\S+\.md)$", (ROOT / "mkdocs.yml").read_text(encoding="utf-8"), re.M))
    assert {page.relative_to(ROOT / "docs").as_posix() for page in (ROOT / "docs").rglob("*.md")} <= listed


def test_the_readmes_commands(cli, monkeypatch):
    """`.ci/run` runs the test command. The other differs from that only in its last step."""
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    install, _ = blocks(text, "sh")
    monkeypatch.chdir(ROOT)
    assert cli(*shlex.split(install.split("bin/mrlang ")[1])).status == 0
    for windows, linux in zip(blocks(text, "bat"), blocks(text, "sh"), strict=True):
        steps = windows.replace("py -3", "python3").replace("\\Scripts", "/bin").replace("\\", "/").splitlines()
        assert " && ".join(steps) == linux.strip()
