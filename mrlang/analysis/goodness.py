"""Run the blocks' tests of fit. A trouble that they show is a warning, unless the model allows for it."""

from __future__ import annotations

from typing import Any

from mrlang.analysis.checks import trying
from mrlang.analysis.textbook import other_form
from mrlang.errors import InputError, Notice
from mrlang.graph.model import Model
from mrlang.graph.troubles import Finding
from mrlang.language.loading.source import Source


def run_tests(model: Model, source: Source) -> tuple[list[dict[str, Any]], dict[str, list[str]], list[Notice]]:
    """The tests, the troubles that are `allowed` for and those of them that were `shown`, and the notices."""
    entries: list[dict[str, Any]] = []
    troubles: dict[str, list[str]] = {"allowed": [], "shown": []}
    notices: list[Notice] = []
    for tests in model.plain.tests:
        troubles["allowed"] += tests.allowed
        suffix = f" ({tests.block})" * (len(model.plain.tests) > 1)
        with trying("the animals' histories", notices):
            found, findings = tests.run()
            entries += [entry | {"name": entry["name"] + suffix} for entry in found]
            troubles["shown"] += [words for finding in findings for words in finding.explained_by[:1]]
            by_default = _explained_by_default(model, source, tests.block, findings)
            notices += [_notice(model, x, x.test + suffix, x.test in by_default) for x in findings]
    return entries, {key: list(dict.fromkeys(words)) for key, words in troubles.items()}, notices


def _explained_by_default(model: Model, source: Source, block: str, findings: list[Finding]) -> set[str]:
    """The tests that a textbook model fails, and that it would allow for with `textbook` off."""
    if model.inputs.settings.get("textbook") is not True or all(x.explained_by for x in findings):
        return set()
    try:
        usual = other_form(model, source)
    except InputError:
        return set()
    own = (tests for tests in (usual.plain.tests if usual else ()) if tests.block == block)
    return {finding.test for tests in own for finding in tests.run()[1] if finding.explained_by}


def _notice(model: Model, finding: Finding, test: str, is_met_by_default: bool) -> Notice:
    seen = f"The test `{test}` shows that {finding.words}."
    if finding.explained_by:
        message = f"{seen} The model allows for {finding.explained_by[0]}. {finding.advice}"
        return Notice("trouble-shown", message.strip(), "note")
    advice = [finding.advice] * bool(finding.advice)
    if is_met_by_default:
        how = "with `textbook` left off" if "textbook" in model.inputs.given else "by the default method"
        advice.append(f"A Bayesian fit {how} allows for what the test shows.")
    harm = f"That points to {finding.unmet[0]}, which this model does not allow for, so the estimates may be biased "
    harm += "and their intervals too narrow."
    return Notice(
        "failed-test", " ".join([seen, harm, *(advice or ["No setting allows for it: say so in your report."])])
    )
