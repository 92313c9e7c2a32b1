"""What a row says of its animal in every layout of histories: how many it stands for, its group and its fate."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from mrlang.errors import error
from mrlang.tables import names
from mrlang.tables.cells.numbers import TRUTHS
from mrlang.tables.identity import Label, identity, show
from mrlang.tables.labels import UNKNOWN
from mrlang.tables.matcher import Bound, Role
from mrlang.tables.notes import note, option_advice
from mrlang.tables.roles import flags_in, numbers_in
from mrlang.tables.table import Table

MARKS_FIX = "Write 1 for caught, 0 for not caught, and 2 for caught and not released."
# These are matched against the gist of a header.
_DEATH_HEADER = re.compile(
    r"(.*_)?(dead|died|deaths?|killed|morts?|mortality|mortalities|sacrificed|euthani[sz]ed|harvested|culled)(_.*)?|"
    r"(.*_)?chop(s|ped)?(_.*)?|"
    r"loss(es)?|(lost|loss)_on_capture|not_released|removals?|collected|kept|retained|harvest|censored"
)
_FATE_HEADER = re.compile(r"(.*_)?(fate|disposition|disp|outcome)(_code)?")
_REMARK_HEADER = re.compile(r"(.*_)?(status|condition|comments?|remarks?|notes?|action|event|result)(_.*)?")
_ALIVE_HEADER = "rel|released?|alive|live|released?_alive|returned|put_back|survived"
_DEATH = (
    "dead|died|dies|death|deceased|mort|morte|morts|mortality|killed|kill|sacrificed|euthani[sz]ed|harvested|culled|"
    "chop|chops|chopped|doa|not_released|(lost|loss)_on_capture|muert[oa]|dod|dood|kuollut"
)
_SAYS_DEAD = re.compile(rf"(^|_)(?<!not_)(?<!no_)({_DEATH})(_|$)|^(removed|removal|kept|retained|harvest|broodstock)$")
_IS_DEAD = re.compile(rf"((found|trap|handling|capture)_)?({_DEATH})|removed|kept")
_NOT_TOLD = ("u", "unk", "unknown", "?", "undetermined", "not determined", "nd", "unsexed", "unknowns")
_SEXES = {"female": "f", "females": "f", "male": "m", "males": "m"}


@dataclass(frozen=True)
class Histories:
    """Every array has a row for each row of `bound`."""

    bound: Bound
    occasions: tuple[Label, ...]
    marks: np.ndarray  # One byte for each occasion, as it was written: b"0", b"1", a state's letter and so on.
    count: np.ndarray
    lost: np.ndarray  # Not released with a tag at the last capture.
    groups: tuple[Label, ...]
    group: np.ndarray
    untagged: np.ndarray  # Of those, the ones that had no tag, and are not known to have been removed.
    never_caught: float = 0  # The animals in rows of zeros that were left out.

    @property
    def table(self) -> Table:
        return self.bound.table

    @property
    def column(self) -> str | None:
        """The one that holds the histories, if they were written as strings."""
        return self.bound.columns.get("history")

    def captures(self) -> np.ndarray:
        """Whether each animal was caught on each occasion, for histories that have no states."""
        codes = self.marks.view(np.uint8) - ord("0")
        if self.column:
            self.table.refuse(codes.max(axis=1) > 2, self.column, "{} is not a capture history.", MARKS_FIX)
        caught = codes > 0
        last = caught.shape[1] - 1 - caught[:, ::-1].argmax(axis=1)
        animal, occasion = np.nonzero(codes == 2)
        if (early := animal[occasion < last[animal]]).size:
            cause = "a 2 means caught and not released, but this animal was caught again."
            raise error(self.table.locate(early[0], self.column), cause, "Write 1 for every capture but the last.")
        return caught

    def removed(self) -> np.ndarray:
        """As `lost`, with the histories that say so by ending in a 2."""
        return self.lost | (self.marks == b"2").any(axis=1)


def says_dead(text: str) -> bool:
    return _SAYS_DEAD.search(names.normalise(text)) is not None


def _words_in(table: Table, column: str) -> set[str]:
    if table.kind(column) != "text":
        return set()
    return {names.normalise(text) for text in set(table.texts(column)) if text}


def _could_be_deaths(table: Table, column: str) -> bool:
    gist = names.gist(table.header(column))
    if _DEATH_HEADER.fullmatch(gist) and (values := numbers_in(table, column)) is not None:
        return bool((values == 1).any())
    if _FATE_HEADER.fullmatch(gist) or _DEATH_HEADER.fullmatch(gist):
        return len(set(table.texts(column))) > 1
    words = _words_in(table, column)
    if _REMARK_HEADER.fullmatch(gist):
        is_told = any(map(_SAYS_DEAD.search, words)) or ("d" in words and words <= {"d", "a", "l", "r"})
    else:
        is_told = any(map(_IS_DEAD.fullmatch, words))
    return is_told and len(set(table.texts(column))) > 1


def _could_be_alive(table: Table, column: str) -> bool:
    flags = flags_in(table, column) if names.matches(_ALIVE_HEADER, table.header(column)) else None
    return flags is not None and bool((flags == 0).any() and (flags == 1).any())


COUNT = Role("count", "the number of animals in each row", ("count", "freq", "frequency"), ("freq", "frequency"))
GROUP = Role("group", "the group", ("group", "sex"), ("sex",), is_label=True)
AGE = Role("age", "the age class")
_LOST = Role(
    "lost", "the animals that died or were removed when caught", ("lost", "removed|chopped"), ("removed", "chopped"),
    could_be=_could_be_deaths,
)  # fmt: skip
_CARCASSES = "(un(marked|tagged)|carcass(es)?)"
CHOPPED = Role("chopped", "the carcasses chopped with no tag", (f"({_CARCASSES}_)?chop(s|ped)?(_{_CARCASSES})?",))
_ALIVE = Role("released_alive", "whether each animal was released alive", could_be=_could_be_alive)
OF_AN_ANIMAL = (COUNT, _LOST, _ALIVE, GROUP, AGE)


def read_flags(bound: Bound, role: str, blank: bool = False) -> np.ndarray:
    flags = np.nan_to_num(bound.numbers(role), nan=blank)
    bound.refuse((flags != 0) & (flags != 1), role, "{} is not yes or no.", "Write 1 or 0, or yes or no.")
    return flags == 1


def read_losses(bound: Bound) -> np.ndarray:
    """Whether each row's animal died or was removed, going by flags or by words such as `dead`."""
    lost = np.zeros(len(bound), bool)
    if "released_alive" in bound:
        lost |= ~read_flags(bound, "released_alive", blank=True)
    if "lost" not in bound:
        return lost
    texts = bound.texts("lost")
    words = {text: names.normalise(text) for text in set(texts) if text}
    dead = {text for text, word in words.items() if _SAYS_DEAD.search(word) or word in ("d", "x")}
    if not dead:
        return lost | read_flags(bound, "lost")
    dead |= {text for text, word in words.items() if word == "1" or TRUTHS.get(word)}
    return lost | np.array([text in dead for text in texts])


def read_counts(bound: Bound) -> tuple[np.ndarray, np.ndarray]:
    """How many animals each row stands for, and whether a minus says that they were lost on capture."""
    if "count" not in bound:
        return np.ones(len(bound)), np.zeros(len(bound), bool)
    signed = bound.numbers("count")
    bound.refuse(np.isnan(signed), "count", "the count is missing.", "Fill it in, with 1 for a single animal.")
    return bound.table.with_numbers(bound["count"], np.abs(signed)).counts(bound["count"]), signed < 0


def read_groups(bound: Bound, keep: bool) -> tuple[tuple[Label, ...], np.ndarray]:
    """The groups, sorted so that the order of rows does not matter, and each row's place among them (-1 if blank)."""
    if not keep or "group" not in bound:
        return ("all",), np.zeros(len(bound), int)
    cells = bound.labels("group")
    spellings: dict[str, Label] = {}
    same = {cell: spellings.setdefault(group_key(cell), cell) for cell in dict.fromkeys(cells) if cell is not None}
    groups = tuple(sorted(spellings.values()))
    place = {group: i for i, group in enumerate(groups)}
    return groups, np.array([-1 if cell is None else place[same[cell]] for cell in cells], int)


def group_key(group: Label) -> str:
    """A text that all the spellings of one group share."""
    word = identity(group)
    return UNKNOWN if word in _NOT_TOLD else _SEXES.get(word, word)


def is_not_told(group: Label) -> bool:
    return show(group).casefold() in _NOT_TOLD


def with_unknown(bound: Bound, groups: tuple[Label, ...], group: np.ndarray) -> tuple[tuple[Label, ...], np.ndarray]:
    """The groups that have animals. Those with none are never left out, which would bias the rest."""
    if (blank := group < 0).all():
        return ("all",), np.zeros(len(group), int)
    if blank.any() and bound["group"] != "group":
        # The animals whose sex was never told are mostly those caught least, and as a group they would bias a total.
        message = f"{bound.where('group')}: {blank.sum():,} of the animals have none, so it was not used for groups. "
        bound.table.remark(note(f"{message}To use it, {option_advice('column.group', bound.header('group'))}."))
        return ("all",), np.zeros(len(group), int)
    if blank.any():
        if not any(map(is_not_told, groups)):
            groups = (*map(show, groups), UNKNOWN)
        place = next(i for i, label in enumerate(groups) if is_not_told(label))
        group = np.where(blank, place, group)
        message = f"{bound.where('group')}: {blank.sum():,} blank, which were put in the group `{show(groups[place])}`."
        bound.table.remark(note(message))
    used, group = np.unique(group, return_inverse=True)
    return tuple(groups[i] for i in used), group
