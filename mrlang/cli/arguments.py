"""The command line's grammar. It imports nothing heavy, so `--help` answers at once."""

from __future__ import annotations

import argparse
import contextlib
import datetime
import os
import re
from collections.abc import Sequence
from typing import Any

from mrlang._version import __version__
from mrlang.cli import mistakes

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?%?")
_WORDS = {"true": True, "false": False, "none": None}
# What plans most often vary, and what they can aim at.
LEVERS = {
    "marked": "fish marked, in each trial or on each occasion",
    "sample_size": "fish in each sample",
    "effort": "times the present effort to catch animals",
    "occasions": "occasions of capture",
    "passes": "passes at each site",
    "sites": "sites",
    "every": "strata from one trial to the next",
}
AIMS = {
    "target_cv": ("CV", "find the design that reaches this CV, such as 15%%"),
    "within": ("P", "or that comes this near the truth, such as 25%%"),
    "change": ("P", "or that shows this change between two years, such as 30%%; write a fall as --change=-30%%"),
    "chance": ("P", "how often it must; default: 90%% for --within, and a power of 80%% for --change"),
    "budget": ("COST", "or the most precise design that costs this much"),
}


def value(text: str) -> Any:
    """A number, date, word or text, or a comma-separated list of them. Brackets nest, and quotes keep text as it is."""
    if re.fullmatch(r"\[?[1-9]\d{0,2}(,\d{3})+\]?", text) and ",0" in text:
        raise argparse.ArgumentTypeError(f"a comma separates values, so write {text} as {text.replace(',', '')}")
    stack: list[list[Any]] = [[]]
    for token in re.findall(r"\"[^\"]*\"|[\[\]]|[^\[\],\s][^\[\],]*", text):
        if token == "[" and len(stack) < 4:
            stack[-1].append([])
            stack.append(stack[-1][-1])
        elif token == "]" and len(stack) > 1:
            stack.pop()
        elif token in "[]":
            raise argparse.ArgumentTypeError(f"the brackets in {text!r} do not match")
        else:
            stack[-1].append(_item(token.strip()))
    if len(stack) > 1:
        raise argparse.ArgumentTypeError(f"the brackets in {text!r} do not match")
    return stack[0][0] if len(stack[0]) == 1 else stack[0]


def _item(text: str) -> Any:
    if _NUMBER.fullmatch(text):
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        with contextlib.suppress(ValueError):
            return datetime.date.fromisoformat(text)
    return _WORDS.get(text.lower(), text.strip('"'))


def _values(text: str) -> list[Any]:
    return value(f"[{text}]")


def _numbers(text: str) -> list[float]:
    items = _values(text)
    if not items or not all(type(item) is float for item in items):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers, such as 100,200")
    return items


def _share(text: str) -> float:
    if type(number := value(text)) is not float:
        raise argparse.ArgumentTypeError(f"{text!r} is not one number")
    return number


class _Pairs(argparse.Action):
    """Gathers NAME=VALUE arguments into a dictionary. `const` reads each value."""

    def __call__(self, parser: Any, namespace: Any, given: Any, flag: str | None = None) -> None:
        name, equals, text = given.partition("=")
        pairs = dict(getattr(namespace, self.dest))
        if not equals or not name.strip() or name.strip() in pairs:
            example = f"data={given}" if flag == "--data" else f"{name.strip()}=1"
            advice = "" if equals else f". Leave no space around the =, as in {flag} {example}"
            parser.error(f"{flag} needs {self.metavar}, with each name once, not {given!r}{advice}")
        try:
            setattr(namespace, self.dest, pairs | {name.strip(): self.const(text)})
        except argparse.ArgumentTypeError as problem:
            parser.error(f"{flag}: {problem}")


def _pairs(parser: Any, flag: str, metavar: str, read: Any, help: str) -> None:
    parser.add_argument(flag, action=_Pairs, const=read, default={}, metavar=metavar, help=help)


def _study(parser: Any, positional: bool = True) -> None:
    if positional:
        parser.add_argument("study", metavar="STUDY", help="a .mr file, or the name of a library model")
        parser.add_argument("table", metavar="DATA", nargs="?", help="the main table, for a library model")
    _pairs(parser, "--data", "NAME=FILE", str, "another table, or a replacement for one")
    _pairs(parser, "--set", "NAME=VALUE", value, "a setting of the model; lists are comma-separated")
    _pairs(
        parser,
        "--read",
        "OPTION=VALUE",
        lambda text: text if text in ",." else value(text),
        "how to read the tables, such as dates=dmy",
    )


def _level(parser: Any) -> None:
    parser.add_argument("--level", type=_share, metavar="P", help="of the intervals, such as 90%%; default: 95%%")


def _sampling(parser: Any, methods: bool = True) -> None:
    if methods:
        parser.add_argument("--method", choices=("nuts", "svi", "ml", "classical"), help="default: nuts")
    _level(parser)
    parser.add_argument("--seed", type=int, metavar="N", help="the same seed gives the same answer")
    parser.add_argument("--chains", type=int, metavar="N", help="default: 4")
    parser.add_argument(
        "--draws", type=int, metavar="N", help="for each chain; default: 1000, and more if they are needed"
    )
    parser.add_argument("--warmup", type=int, metavar="N", help="for each chain; default: 350")
    parser.add_argument("--target-accept", type=float, metavar="P", help="default: 0.8, and higher if draws diverge")
    parser.add_argument("--cores", type=int, metavar="N", help="default: all")
    _json(parser)


def _json(parser: Any) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON, and nothing else")


def _out(parser: Any, what: str, required: bool = False) -> None:
    parser.add_argument("--out", metavar="DIR", required=required, help=what)
    parser.add_argument("--force", action="store_true", help="replace what is already there")


def _truth(parser: Any) -> None:
    parser.add_argument(
        "--truth", choices=("fit", "priors"), help="where the truth is drawn from; default: fit, or priors with --value"
    )
    _pairs(parser, "--value", "NAME=NUMBER", value, "hold a parameter or a slot at this true value")


def _plan(parser: Any) -> None:
    _study(parser)
    for name, words in LEVERS.items():
        flags = [f"--{name.replace('_', '-')}", *["--tags"] * (name == "marked")]
        parser.add_argument(*flags, type=_numbers, metavar="N,N", help=words)
    _pairs(parser, "--vary", "NAME=VALUES", lambda text: value(f"[{text}]"), "anything else, such as trials=10,12,15")
    for name, (metavar, words) in AIMS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=_share, metavar=metavar, help=words)
    _pairs(parser, "--cost", "NAME=NUMBER", value, "the cost of one of these, such as marked=5")
    _pairs(parser, "--value", "NAME=NUMBER", value, "assume this, such as total=2000; then no table is needed")
    parser.add_argument("--quantity", metavar="NAME", help="the result to plan for; default: the fit's headline")
    parser.add_argument("--replicates", type=int, metavar="N", help="fits of each design; default: 8, or 4 if slow")


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    top, commands = _parsers()
    if arguments and not arguments[0].startswith("-") and arguments[0] not in commands:
        top.error(f"there is no command `{arguments[0]}`. {mistakes.for_command(arguments[0], commands)}")
    given, extra = top.parse_known_args(arguments)
    # Before Python 3.12, argparse leaves a table over if a flag comes between it and the study.
    if extra and getattr(given, "table", "") is None and os.path.isfile(extra[0]):
        given.table = extra.pop(0)
    while extra and hasattr(given, "tables") and os.path.isfile(extra[0]):
        given.tables = [*given.tables, extra.pop(0)]
    if extra:
        flags = re.findall(r"--[\w-]+", commands[given.command].format_usage())
        commands[given.command].error(f"{' '.join(extra)} has no place here. {mistakes.for_extra(extra[0], flags)}")
    return given


def _parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    top = argparse.ArgumentParser(
        prog="mrlang", description="Describe a mark-recapture study, and fit it.", allow_abbrev=False
    )
    top.add_argument("--version", action="version", version=f"mrlang {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, help: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=help, description=f"{help[0].upper()}{help[1:]}.", allow_abbrev=False)

    new = command("new", "write a study file and a sample table to start from")
    new.add_argument("model", metavar="MODEL", nargs="?", help="default: smolt_run, for one trap in one season")
    new.add_argument("folder", metavar="DIR")
    command("models", "list the library's models, or show one").add_argument("model", metavar="MODEL", nargs="?")

    check = command("check", "show the tables as a model sees them; given a table alone, say which models can read it")
    _study(check)
    check.add_argument(
        "--method", choices=("nuts", "svi", "ml", "classical"), help="the method to check for; default: nuts"
    )
    _json(check)
    _out(check, "write those tables here")
    explain = command("explain", "show the model, its priors, and how discrete sites are removed")
    _study(explain)
    explain.add_argument("--stage", choices=("syntax", "graph"), help="print a stage of the compiler instead")

    fit = command("fit", "fit a study")
    _study(fit)
    _sampling(fit)
    fit.add_argument("--engine", choices=("native", "pyro"), help="default: native; pyro is the slow reference")
    fit.add_argument("--guide", choices=("full", "mean-field"), help="for svi; default: full")
    fit.add_argument("--checks", choices=("quick", "full", "none"), help="default: quick, or full with --out")
    _out(fit, "write the results and the report here")
    report = command("report", "write the report of a saved result, as a web page or for Word")
    report.add_argument("folder", metavar="DIR", help="or a file such as other.nc, whose report is other-report.html")
    report.add_argument("--out", metavar="FILE", help="a name that ends in .html or .docx; default: DIR/report.html")
    _level(report)
    report.add_argument("--force", action="store_true", help="replace another file of that name")

    sensitivity = command("sensitivity", "show how far the answer moves with each prior")
    _study(sensitivity)
    _pairs(sensitivity, "--vary", "NAME=VALUES", _values, "refit with each of these values of a setting")
    sensitivity.add_argument(
        "--against", action="append", default=[], metavar="STUDY", help="another study or model to fit"
    )
    sensitivity.add_argument("--quantity", metavar="NAME", help="the result to follow; default: the fit's headline")
    _sampling(sensitivity, methods=False)
    compare = command("compare", "rank a set of models, and average them")
    compare.add_argument(
        "fits",
        nargs="+",
        metavar="FIT",
        help="study files, library models, or folders of saved results; then any table",
    )
    _study(compare, positional=False)
    _pairs(compare, "--vary", "NAME=VALUES", _values, "fit every combination of these values of settings")
    compare.add_argument("--c-hat", type=_share, metavar="C", help="the overdispersion, for QAICc")
    compare.add_argument(
        "--no-rank", action="store_true", help="show only the estimates, as for fits of different data"
    )
    _sampling(compare)
    _out(compare, "write the ranking and the averages here")
    predict = command("predict", "give a rate over a range of a covariate, as a table and a plot")
    _study(predict)
    predict.add_argument("--rate", required=True, metavar="NAME", help="such as survival")
    predict.add_argument("--over", required=True, metavar="COLUMN", help="the covariate")
    predict.add_argument("--range", type=_numbers, metavar="LOW,HIGH", help="default: that of the data")
    predict.add_argument("--points", type=int, default=25, metavar="N", help="default: 25")
    _pairs(predict, "--at", "NAME=VALUE", value, "hold another covariate here and not at its mean, or pick a stratum")
    _sampling(predict)
    _out(predict, "write the table and the plot here")

    simulate = command("simulate", "draw a data set from a study or a saved result")
    _study(simulate)
    _truth(simulate)
    simulate.add_argument("--seed", type=int, metavar="N", help="the same seed gives the same data")
    _out(simulate, "write the tables and the truth here", required=True)
    calibrate = command("calibrate", "simulate and refit many times, to test the intervals")
    _study(calibrate)
    _truth(calibrate)
    calibrate.add_argument(
        "--fitted", metavar="STUDY", help="the study or model to fit, if not the one that makes the data"
    )
    calibrate.add_argument(
        "--quantity", action="append", default=[], metavar="NAME", help="a result to score; default: those reported"
    )
    calibrate.add_argument("--replicates", type=int, default=200, metavar="N", help="default: 200")
    plan = command("plan", "show the precision to expect from other field work, and find the design for a target")
    _plan(plan)
    batch = command("batch", "fit a study to each value of a column, or to many files")
    batch.add_argument("study", metavar="STUDY", help="a .mr file, or the name of a library model")
    batch.add_argument("tables", metavar="DATA", nargs="*", help="the files, or with --by the main table")
    _study(batch, positional=False)
    batch.add_argument(
        "--by",
        action="append",
        default=[],
        metavar="COLUMN",
        help="fit each value of this column on its own; give several for each combination",
    )
    batch.add_argument(
        "--share", action="append", default=[], metavar="TABLE", help="a table that every fit is to have whole"
    )
    hindcast = command("hindcast", "show how a forecast from the same day would have done in earlier years")
    _study(hindcast)
    hindcast.add_argument("--years", type=int, default=10, metavar="N", help="the latest years to try; default: 10")
    for many in (calibrate, plan, batch, hindcast):
        _sampling(many)
        many.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
        _out(many, "write the results here, and resume from here if stopped")
    return top, commands.choices
