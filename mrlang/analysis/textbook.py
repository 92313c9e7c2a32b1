"""A study beside its other form: with the setting `textbook`, or without it."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from mrlang.compiler import check
from mrlang.graph.model import Model
from mrlang.language.loading.source import Source


def other_form(model: Model, source: Source) -> Model | None:
    """With `textbook` the other way. None if there is no such setting, or if it changes nothing."""
    if not isinstance(is_textbook := model.inputs.settings.get("textbook"), bool):
        return None
    other = check(replace(source, settings={**source.settings, "textbook": not is_textbook}))[0]
    is_alike = other.structure == model.structure and all(
        np.array_equal(x, y, equal_nan=True) for x, y in zip(other.data, model.data)
    )
    return None if is_alike else other


def allowed_for(model: Model) -> list[str]:
    return list(dict.fromkeys(words for tests in model.plain.tests for words in tests.allowed))


def stated_condition(source: Source) -> str:
    """From a line `# Textbook: ...`, in the study itself or else in a model that it uses."""
    found = (re.search(r"^# Textbook: (.+)", text, re.M) for text in (source.text, *source.imports.values()))
    return next((line[1].strip().rstrip(".") for line in found if line), "")


def condition(model: Model, source: Source) -> str:
    """The stated one, less the differences that this model does have."""
    if not (words := stated_condition(source)):
        return ""
    if measured := dict.fromkeys(name for tests in model.plain.tests for name in tests.measured):
        words += f" (for a given {' and '.join(measured)})"
    return words + ", apart from what your settings allow for" * bool(allowed_for(model))


def allows_more(model: Model, textbook: Model) -> bool:
    """Than its textbook form, which differs from it. Where no block names its troubles, that difference is enough."""
    return not model.plain.tests or not set(allowed_for(model)) <= set(allowed_for(textbook))
