"""What every form of capture data shares: its occasions, age classes and groups, and the counts for each."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from mrlang import limits
from mrlang.errors import InputError, Notice, error
from mrlang.tables import euring
from mrlang.tables.layouts.occasions import check_occasions
from mrlang.tables.notes import option_advice
from mrlang.tables.table import Label, Table
from mrlang.tables.vocabulary import column_for

STATISTICS = ("caught", "marked", "released", "recaptured_later", "missed")
_OLDEST = 200


@dataclass
class Tallies:
    """`counts[statistic]` is indexed by occasion, age class and group."""

    occasions: tuple[Label, ...]
    ages: tuple[str, ...]
    groups: tuple[Label, ...]
    counts: dict[str, np.ndarray] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    # From an m-array: for each occasion, the releases that were next caught then.
    next_caught: dict[int, np.ndarray] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.occasions), len(self.ages), len(self.groups)

    def check_size(self, table: Table) -> None:
        check_occasions(table, len(self.occasions))
        if np.prod(self.shape) > limits.ARRAY_CELLS:
            cause = (
                f"occasions, ages and groups make more than {limits.ARRAY_CELLS:,} combinations, which is the limit."
            )
            raise error(table.name, cause, "Use fewer groups or age classes.")

    def add_up(self, occasion: np.ndarray, age: np.ndarray, group: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Sum weights into cells. Ages past the last class fall in it."""
        _, ages, groups = self.shape
        cells = (occasion * ages + np.minimum(age, ages - 1)) * groups + group
        return np.bincount(cells, weights, int(np.prod(self.shape))).astype(float).reshape(self.shape)

    def infer_missed(self) -> None:
        """Those known to be alive at an occasion were either caught then or missed."""
        marked, later = self.counts["marked"], self.counts["recaptured_later"]
        missed = self.counts["missed"] = np.zeros(self.shape)
        for i in range(1, len(missed)):
            missed[i] = grow_older(later[i - 1] + missed[i - 1]) - marked[i]


def grow_older(counts: np.ndarray) -> np.ndarray:
    """Move counts by age and group up one class. The last class keeps its own."""
    older = np.zeros_like(counts)
    older[1:] = counts[:-1]
    older[-1] += counts[-1]
    return older


def known_counts(table: Table, column: str, blank_is_zero: np.ndarray) -> np.ndarray:
    counts = table.counts(column)
    counts[np.isnan(counts) & blank_is_zero] = 0
    table.refuse(np.isnan(counts), column, "this count is missing.", "Fill it in, with 0 if there were none.")
    return counts


def read_ages(
    table: Table, wanted: int | None, rows: np.ndarray, by_animal: bool
) -> tuple[tuple[str, ...], np.ndarray]:
    """The age classes, which come from `rows`, and every row's years above the youngest (NaN if blank)."""
    column = column_for(table, "age")
    texts = table.texts(column) if column else []
    if wanted == 1 or (wanted is None and set(texts) <= {"all"}):
        return ("all",), np.zeros(len(table))
    if column is None or set(texts) == {"all"}:
        fix = (
            f"Use one class, or add an `age` column. If it has another header, {option_advice('column.age', 'Class')}."
        )
        raise error(table.name, f"{wanted} age classes were asked for, but the table gives no ages.", fix)
    if doubt := euring.doubt_of_ages(table, column):
        raise InputError([doubt])
    classes = {text: euring.age_class(text) for text in set(texts)}
    texts = [classes[text] for text in texts]
    is_untold = np.array([(text or "").startswith(euring.PREFIX) for text in texts], bool) & rows
    fix = "Remove the birds of unknown age from every table, or `ignore` the ages."
    table.refuse(is_untold, column, "{} does not say whether the bird hatched that year.", fix)
    found = {text: re.fullmatch(r"(\d{1,3})(?:[.,]0+)? ?(\+?)", text or "", re.ASCII) for text in set(texts)}
    years = {text: float(match[1]) if match else np.nan for text, match in found.items()}
    ages = np.array([years[text] for text in texts])
    blank = np.array([text is None for text in texts])
    fix = "Number the classes, such as 1 and 2+. An animal moves up one class at each occasion."
    table.refuse(~(ages <= _OLDEST) & ~blank, column, "{} is not an age class.", fix)
    table.refuse(blank & rows, column, "the age is missing.", "Fill it in, or use one age class.")
    youngest, oldest = int(ages[rows].min()), int(ages[rows].max())
    open_ended = {text for text, match in found.items() if match and match[2]}
    is_open = np.array([text in open_ended for text in texts]) & rows
    # An open class cannot be split, nor can the last class of counts that are already summed.
    most = int(ages[is_open].min()) - youngest + 1 if is_open.any() else _OLDEST if by_animal else oldest - youngest + 1
    count = wanted or min(most, max(oldest - youngest + 1, 2))
    if count > most:
        cause = f"{count} age classes were asked for, but the ages here tell apart only {most}."
        raise error(
            table.locate(int((is_open if is_open.any() else ages == oldest).argmax()), column),
            cause,
            f"Use {most} or fewer.",
        )
    if not wanted and is_open.any() and oldest > youngest + most - 1 and is_open[rows].all():
        fix = "Write `+` only on the oldest class, so that ages 0+, 1+ and 2+ become 0, 1 and 2+."
        table.refuse(is_open & (ages < oldest), column, "{} would include the older classes.", fix)
    labels = [str(youngest + i) for i in range(count)]
    return (*labels[:-1], f"{labels[-1]}+") if count > 1 else ("all",), ages - youngest
