"""The usual evidence on two samples: whether each favoured some lengths, groups or areas.

A pooled estimate is biased only if both did (Seber 1982, sections 3.1.5 and 11.1.1).
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mrlang.blocks.fishery import chapman
from mrlang.blocks.histories.fit_tests.tables import independence
from mrlang.blocks.histories.fit_tests.totals import LEVEL
from mrlang.errors import Notice, counted, error, suggest
from mrlang.graph.estimates import Estimator
from mrlang.graph.stated import Sentence
from mrlang.graph.troubles import Finding, FitTests
from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.evaluate import Call
from mrlang.language.slot import Slot
from mrlang.tables.layouts.fishery.cells import fish_frame, frame_of
from mrlang.tables.layouts.fishery.traits import MARKED, RECAPTURED, SAMPLES, UNMARKED

Test = dict[str, Any]
_TROUBLES = {
    "length": "samples that favour some lengths",
    "group": "a sex or group that is easier to catch",
    "area": "uneven sampling of the areas",
}
# Once one sample fails its test, the other needs only this much evidence against it.
_USUAL_LEVEL = 0.05
_CURVE_POINTS = 60


@builtin("function", optional="replacement tag_loss tag_loss_sd")
def sample_evidence(
    call: Call, cells: Slot, fish: Slot, strata: Slot, by: Slot, *, replacement: Slot, tag_loss: Slot, tag_loss_sd: Slot
) -> None:
    """For `report`: the tests of two samples, and their classical estimate. `strata` are the length classes, groups and
    areas, and `by` names those that capture varies by."""
    context, axes = call.context, dict(zip(_TROUBLES, strata.axes()))
    words = ["group" if item.value == "sex" else item.value for item in by.items()]
    for word in (word for word in words if word not in _TROUBLES):
        raise error(
            "setting `capture_by`",
            f"capture cannot vary by `{word}`.",
            suggest(str(word), ["length", "sex", *_TROUBLES], "choices"),
        )
    if tag_loss and tag_loss.number() == 1:
        raise tag_loss.fault(
            "if every tag is lost, none can be recaptured.", "Give a share below 1, such as 0.1 or 10%."
        )
    rows, counts = fish_frame(fish.table().table), _counts(cells)
    context.tables[fish.table().name] = fish.table().table
    varied = {"length": rows.length, "group": rows.group, "area": rows.area[rows.tags > 0]}
    allowed = [trait for trait in _TROUBLES if trait in words and varied[trait].nunique() > 1]
    marked, again, new = counts[list(SAMPLES)].sum()
    # Simulated cells have no fish behind them.
    is_real = [marked, again, new] == [rows["count"][rows["sample"] == sample].sum() for sample in SAMPLES]
    run = partial(_run, rows if is_real else rows[:0], allowed, replacement.flag())
    context.add(FitTests("samples", tuple(_TROUBLES[trait] for trait in allowed), tuple(allowed), run))
    how = ", which was taken with replacement" * replacement.flag()
    later = f"Of the {again + new:,.0f} in the second sample{how}, {again:,.0f} were marked."
    context.add(Sentence(f"We marked {marked:,.0f} fish. {later}"))
    if again < chapman.FEW:
        message = f"With {counted(int(again), 'recapture')}, the data say little of how large the population could be."
        context.add(Notice("uninformed", f"{message} Report its lower limit.", "warning" if again else "unreliable"))
    if len(context.outline.observed) == 1 and not context.blocks:
        loss = tag_loss.number() if tag_loss else None
        given = (counts, axes, allowed, replacement.flag(), loss, tag_loss_sd.number(0.0))
        context.add(Estimator(frozenset(), lambda _maximise: chapman.estimate(*given)))


def _counts(cells: Slot) -> pd.DataFrame:
    numbers = ["tags", "kept", "count", "released", "in_first"]
    counts = frame_of(cells.table().table, numbers, list(chapman.COLUMNS.values()))
    return counts.assign(
        marked=counts.released + counts["count"] * counts.in_first,
        recaptured=counts["count"] * (counts.kept > 0),
        unmarked=counts["count"] * (counts.tags == 0),
    )


def _run(fish: pd.DataFrame, allowed: list[str], replacement: bool) -> tuple[list[Test], list[Finding]]:
    makers = {"length": _of_lengths, "group": _of_groups, "area": _of_areas}
    tests = {trait: [test for test in make(fish, replacement) if test] for trait, make in makers.items()}
    findings = (_finding(trait, own, trait in allowed) for trait, own in tests.items())
    return [test for own in tests.values() for test in own], [finding for finding in findings if finding]


def _finding(trait: str, tests: list[Test], is_allowed: bool) -> Finding | None:
    if not any(test["p"] < LEVEL for test in tests):
        return None
    deciding, trouble = [test for test in tests if "passed" in test], (_TROUBLES[trait],)
    advice = f"To allow for it, add `{trait}` to `capture_by`."
    if len(deciding) > 1 and all(test["p"] < _USUAL_LEVEL for test in deciding):
        words = f"capture differed by {trait}, and it seems to have done so in both samples"
        worst = min(deciding, key=lambda test: test["p"])["name"]
        return Finding(worst, words, (), trouble, "") if is_allowed else Finding(worst, words, trouble, (), advice)
    if is_allowed or trait == "area":
        return None
    words = f"capture differed by {trait} in at least one sample"
    worst = min(tests, key=lambda test: test["p"])["name"]
    return Finding(worst, words, trouble, (), f"The total may hold, but not its make-up by {trait}. {advice}")


def _tally(fish: pd.DataFrame, trait: str, *samples: str) -> pd.Series:
    """Of the fish whose trait was recorded."""
    known = fish[fish["sample"].isin(samples) & ~fish.guessed.str.contains(trait)]
    return known.groupby(trait)["count"].sum()


def _of_lengths(fish: pd.DataFrame, _replacement: bool) -> Iterator[Test | None]:
    from scipy import special

    kinds = {"marked": (MARKED,), "caught": (RECAPTURED, UNMARKED), "recaptured": (RECAPTURED,)}
    counts = pd.DataFrame({name: _tally(fish, "length", *samples) for name, samples in kinds.items()}).sort_index()
    if len(counts) < 2 or not counts.sum().all():
        return
    sizes, below = counts.sum(), counts.fillna(0).cumsum() / counts.sum()
    questions = {
        ("caught", "recaptured"): "Did the first sample take all lengths alike?",
        ("marked", "recaptured"): "Did the second sample take all lengths alike?",
        ("marked", "caught"): "Did the two samples take the same lengths? They need not.",
    }
    for (one, other), question in questions.items():
        distance = float(abs(below[one] - below[other]).max())
        p = float(special.kolmogorov(distance * np.sqrt(1 / (1 / sizes[one] + 1 / sizes[other]))))
        test = {"name": f"lengths, {one} and {other}", "statistic": distance, "df": None, "p": p}
        test["meaning"] = f"{question} The statistic is Kolmogorov and Smirnov's D."
        if other == "recaptured":
            yield test | {"passed": p >= LEVEL}
        else:
            shown = below.iloc[np.unique(np.linspace(0, len(below) - 1, _CURVE_POINTS).round().astype(int))]
            curves = {f"{name} ({sizes[name]:,.0f})": shown[name].round(4).tolist() for name in kinds}
            yield test | {"curves": {"title": "length", "at": shown.index.tolist(), "shares": curves}}


def _chi_square(name: str, meaning: str, table: pd.DataFrame) -> Test | None:
    from scipy import special

    if table.empty or (part := independence(table.fillna(0).clip(lower=0).to_numpy(float))) is None:
        return None
    p = float(special.chdtrc(part.df, part.statistic))
    return {"name": name, "statistic": part.statistic, "df": part.df, "p": p, "passed": p >= LEVEL, "meaning": meaning}


def _marked_or_not(fish: pd.DataFrame, trait: str) -> pd.DataFrame:
    return pd.DataFrame({sample: _tally(fish, trait, sample) for sample in (RECAPTURED, UNMARKED)})


def _seen_again_or_not(fish: pd.DataFrame, trait: str, replacement: bool) -> pd.DataFrame:
    counts = pd.DataFrame({sample: _tally(fish, trait, sample) for sample in (RECAPTURED, MARKED)}).fillna(0)
    return counts.assign(**{MARKED: counts[MARKED] - counts[RECAPTURED] * (not replacement)})


def _of_groups(fish: pd.DataFrame, replacement: bool) -> Iterator[Test | None]:
    meaning = "Did the first sample take all groups alike, so that the same share of each is marked?"
    yield _chi_square("groups, share marked", meaning, _marked_or_not(fish, "group"))
    meaning = "Did the second sample take all groups alike, so that the same share of each is recaptured?"
    yield _chi_square("groups, share recaptured", meaning, _seen_again_or_not(fish, "group", replacement))


def _of_areas(fish: pd.DataFrame, replacement: bool) -> Iterator[Test | None]:
    meaning = "Is the same share of the second sample marked in every area?"
    yield _chi_square("equal proportions", meaning, _marked_or_not(fish, "recovery"))
    rates = _seen_again_or_not(fish, "area", replacement)
    yield _chi_square("equal recapture", "Are the marked fish of every area as likely to be recaptured?", rates)
    again = fish[(fish["sample"] == RECAPTURED) & ~fish.guessed.str.contains("area|recovery")]
    if again.recovery.nunique() > 1:
        moves = again.pivot_table("count", "area", "recovery", "sum").reindex(rates.index)
        meaning = "Did the marked fish mix, so that where one is found does not depend on where it was marked?"
        yield _chi_square("mixing", meaning, moves.assign(**{"": rates[MARKED]}))
