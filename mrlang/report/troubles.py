"""The tests of fit, and the troubles that a model allows for, in words."""

from __future__ import annotations

from typing import NamedTuple

from mrlang.analysis.record import Record
from mrlang.report.wording import number

_LEAST_P = 0.001


class Row(NamedTuple):
    name: str
    statistic: str
    df: str
    p: str
    z: str
    result: str
    meaning: str


def _p(p: float) -> str:
    return f"{p:.3f}" if p >= _LEAST_P else f"<{_LEAST_P}"


def rows(record: Record) -> list[Row]:
    return [
        Row(
            test["name"],
            f"{test['statistic']:,.2f}",
            str(test["df"] or ""),
            _p(test["p"]),
            f"{test['z']:.2f}" if "z" in test else "",
            {True: "passed", False: "failed", None: ""}[test.get("passed")],
            test.get("meaning", "") + (f" Here c-hat is {test['c_hat']:.2f}." if "c_hat" in test else ""),
        )
        for test in record.summary["tests"]
    ]


def _listed(troubles: list[str]) -> str:
    """Each may have commas of its own."""
    return "; ".join(troubles[:-1]) + "; and " * (len(troubles) > 1) + troubles[-1]


def allowed(record: Record) -> str:
    """Which troubles the data showed, and which were only allowed for."""
    troubles = record.summary.get("troubles", {})
    shown = troubles.get("shown", [])
    rest = [words for words in troubles.get("allowed", []) if words not in shown]
    sentences = [f"The data show signs of {_listed(shown)}, and the model allows for that."] if shown else []
    if rest:
        is_tested = any("passed" in test for test in record.summary["tests"])
        which = "these" if rest[1:] else "this"
        sentences += [
            f"As a precaution, the model {'also ' * bool(shown)}allows for {_listed(rest)}.",
            f"No test pointed to {which}, but a test can miss much."
            if is_tested
            else f"No test could look for {which}.",
        ]
    return " ".join(sentences)


def for_methods(record: Record) -> list[str]:
    troubles = record.summary.get("troubles", {}).get("allowed")
    return [f"The model allowed for {_listed(troubles)}."] if troubles else []


def tested(record: Record) -> list[str]:
    """For the methods paragraph."""
    tests, sentences = [test for test in record.summary["tests"] if "passed" in test], []
    for test in tests:
        p = f"p {_p(test['p']).replace('<', '< ') if test['p'] < _LEAST_P else '= ' + _p(test['p'])}"
        if "c_hat" in test:
            sentences.append(
                f"Goodness-of-fit tests of the time-dependent model gave a chi-square of {number(test['statistic'])} "
                f"on {test['df']} df ({p}; c-hat {test['c_hat']:.2f})."
            )
        elif test["name"].startswith(("closure", "equal capture")):
            sentences.append(f"A score test of {test['name']} gave z = {test['z']:.2f} ({p}).")
    failed = [test["name"] for test in tests if not test["passed"] and "c_hat" not in test]
    return sentences + [f"The data failed these tests: {'; '.join(failed)}."] * bool(failed)
