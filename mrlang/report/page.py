"""The report: one HTML page that needs nothing else."""

from __future__ import annotations

import base64
import re
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import jinja2
from markupsafe import Markup, escape
from pygments import highlight
from pygments.formatters import HtmlFormatter

from mrlang.analysis.portable import without_folders
from mrlang.analysis.record import Record
from mrlang.language.loading.source import LIBRARY
from mrlang.report import by_stratum, seasons, troubles, wording
from mrlang.report.labels import Labels, lowered
from mrlang.syntax.highlight import MrLexer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Up to this many results open the report. More would push the verdict out of sight, so they follow it.
_FEW_ROWS = 10
_MOST_ROWS, _MOST_INFLUENTIAL = 400, 5
_PRINT_DPI = 220


def _with_code(message: str) -> Markup:
    """Names between backticks are set as code, and all of it stays text."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(message))))


@cache
def template(name: str) -> jinja2.Template:
    folder = files("mrlang.report")
    loader = jinja2.FunctionLoader(lambda file: folder.joinpath(file).read_text(encoding="utf-8"))
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"number": wording.number, "percent": wording.percent, "with_code": _with_code}
    return environment.get_template(name)


def picture(figure: Figure, for_word: bool) -> str:
    """An address that holds the picture itself."""
    from mrlang.report.plots import image

    form, content = ("png", image(figure, "png", _PRINT_DPI)) if for_word else ("svg+xml", image(figure, "svg"))
    return f"data:image/{form};base64,{base64.b64encode(content).decode()}"


def _context(record: Record) -> dict[str, Any]:
    return {
        "summary": record.summary,
        "about": record.about,
        "reliable": record.reliable,
        "interval_words": wording.interval_words(record),
        "answers": wording.answers(record),
        "below_rows": wording.below_rows(record),
        "timing": wording.timing(record),
        "read": wording.what_was_read(record),
        "verdict": wording.verdict(record),
        "notices": [notice for notice in wording.notices(record) if notice["code"] != "read"],
        "rows": seasons.other_rows(record),
        "seasons": seasons.season_table(record),
    }


def fragment(record: Record) -> str:
    """The answer alone, for a notebook."""
    return template("answer.html").render(_context(without_folders(record)))


def _meanings(record: Record, labels: Labels) -> list[tuple[str, str]]:
    kinds = (labels.kind(names[0]) for names in record.about["rows"].values() if names)
    return list({kind.title: lowered(kind.meaning.rstrip(".")) for kind in kinds if kind.meaning}.items())


def _influence(record: Record, labels: Labels) -> list[tuple[str, str, dict[str, Any]]]:
    return [
        (
            f"{e['block']} in {e['stratum']}" if e["left_out"] == "value" else f"The {e['left_out']} of {e['stratum']}",
            labels(e.get("result", "total")),
            e,
        )
        for e in record.summary["influence"][:_MOST_INFLUENTIAL]
    ]


def _interval_meaning(record: Record) -> str:
    level = f"{100 * record.level:g}%"
    if record.summary["method"] in wording.WITHOUT_PRIORS:
        start = f"Intervals are {level} confidence intervals."
    else:
        start = f"Each estimate is a median. Given the model, the truth has a {level} chance of lying in its interval."
    return f"{start} The CV is the standard error as a share of the estimate."


def page(record: Record, for_word: bool = False) -> str:
    """With `for_word`, it is the form that `word.document` takes."""
    from mrlang.report import methods, plots, priors

    record = without_folders(record)
    figures = [
        (title, picture(plots.draw(record, name), for_word)) for name, (title, _) in plots.available(record).items()
    ]
    formatter = HtmlFormatter(noclasses=True, nobackground=True)
    source, labels = record.source, Labels(record)
    texts = [
        (name, Markup(highlight(text, MrLexer(), formatter)))
        for name, text in {source.file: source.text, **source.imports}.items()
    ]
    return template("report.html").render(
        _context(record),
        for_word=for_word,
        few=_FEW_ROWS,
        most_rows=_MOST_ROWS,
        estimated=wording.estimated(record),
        counted=wording.what_is_counted(record),
        interval_meaning=_interval_meaning(record),
        assumptions=methods.assumptions(record),
        is_adapted=methods.is_adapted(record),
        figures=figures,
        tables=[by_stratum.shown(record, sheet) for sheet in by_stratum.sheets(record)],
        meanings=_meanings(record, labels),
        # A check of the priors cannot be run where they are too vague to draw from, which is no finding.
        checks=[check for check in record.summary["checks"] if check["passed"] is not None],
        tests=troubles.rows(record),
        allowed=troubles.allowed(record),
        influence=_influence(record, labels),
        methods=methods.paragraph(record),
        references=methods.references(record),
        priors=[] if record.summary["method"] in wording.WITHOUT_PRIORS else priors.rows(record),
        texts=texts,
        is_own_file=not source.file.startswith(LIBRARY),
        every=[wording.row(record, labels, name) for name in record.estimates],
    )
