"""The report: one HTML page that needs nothing else."""

from __future__ import annotations

import base64
import re
from functools import cache
from importlib.resources import files

import jinja2
from markupsafe import Markup, escape
from pygments import highlight
from pygments.formatters import HtmlFormatter

from mrlang.analysis.record import Record
from mrlang.report import wording
from mrlang.report.labels import Labels
from mrlang.report.paths import Shortener
from mrlang.syntax.highlight import MrLexer


def _with_code(message: str) -> Markup:
    """Names between backticks are set as code, and all of it stays text."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(message))))


@cache
def _template(name: str) -> jinja2.Template:
    folder = files("mrlang.report")
    loader = jinja2.FunctionLoader(lambda file: folder.joinpath(file).read_text(encoding="utf-8"))
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"number": wording.number, "percent": wording.percent, "with_code": _with_code}
    return environment.get_template(name)


def _context(record: Record) -> dict:
    shorten = Shortener(record.source)
    return {
        "summary": record.summary | {"warnings": shorten(wording.notices(record))},
        "about": shorten(record.about),
        "reliable": record.reliable,
        "answers": wording.answers(record),
        "timing": wording.timing(record),
        "counted": wording.what_is_counted(record),
        "verdict": wording.verdict(record),
        "rows": wording.headline_rows(record),
    }


def fragment(record: Record) -> str:
    """The answer alone, for a notebook."""
    return _template("answer.html").render(_context(record))


def page(record: Record) -> str:
    from mrlang.report import plots

    figures = [
        (title, base64.b64encode(plots.image(plots.draw(record, name), "svg")).decode())
        for name, (title, _) in plots.available(record).items()
    ]
    formatter = HtmlFormatter(noclasses=True, nobackground=True)
    source, shorten = record.source, Shortener(record.source)
    texts = [
        (shorten(name), Markup(highlight(shorten(text), MrLexer(), formatter)))
        for name, text in {source.file: source.text, **source.imports}.items()
    ]
    labels = Labels(record)
    rest = [wording.row(record, labels, name) for name in record.estimates]
    return _template("report.html").render(
        _context(record), figures=figures, texts=texts, how=wording.how_in_full(record), every=rest
    )
