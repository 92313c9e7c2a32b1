"""Results and strata in a reader's words. Their names, such as `survival[A]`, stay as they are in the saved files."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from mrlang.analysis.record import Record


@dataclass(frozen=True)
class Kind:
    """What the results of one name are."""

    title: str
    meaning: str = ""
    in_percent: bool = False
    along: dict[str, str] = field(default_factory=dict)  # How it reads with a label of some strata.


KINDS = {
    "total": Kind("Total"),
    "total_with_marked": Kind("Total with marked fish"),
    **dict.fromkeys(("total_by_length", "total_by_group", "total_by_area"), Kind("Total")),
    **dict.fromkeys(
        ("share_by_length", "share_by_group", "share_by_area"), Kind("Share of the total", in_percent=True)
    ),
    "stratified_total": Kind("Sum of the strata's own estimates"),
    "escapement": Kind("Escapement", "the total, with the animals that came and went between two occasions"),
    "share_unfished": Kind("Share of the run in strata with no catch", in_percent=True),
    "share_borrowed": Kind(
        "Share of the efficiency that is borrowed", "the weight of other seasons in its level", True
    ),
    "to_come": Kind("Fish still to come"),
    "so_far": Kind("Fish that have passed so far"),
    "passed": Kind("Fish passed by the end of the day or week"),
    "chance_of_goal": Kind("Chance that the total reaches the goal", in_percent=True),
    "abundance": Kind("Abundance", "the number of animals, caught or not"),
    "efficiency": Kind("Trap efficiency", "the share of passing fish that the trap catches at full effort", True),
    "travel_time": Kind("Travel time in strata", "the typical number of strata from release to recapture"),
    "share": Kind("Share", "a share of the fish in one stratum", True),
    "survival": Kind(
        "Survival",
        "the chance of living and staying until the next occasion (or for one unit of time, if intervals were given), "
        "or of getting through a reach of river",
        along={"reach": " in the reach to {}"},
    ),
    "survival_to": Kind("Survival from release", along={"node": " to {}"}),
    "capture": Kind("Chance of capture", "the chance that an animal that is present is caught on one occasion"),
    "recapture": Kind("Chance of recapture", "the chance of capture for an animal that has been caught before"),
    "detection": Kind(
        "Chance of detection",
        "the chance that a tag that passes is detected, or a species on a visit to a site that has it",
        along={"node": " at {}"},
    ),
    "move": Kind(
        "Chance of moving",
        "for an animal that survives, from one occasion to the next",
        along={"state": " from state {}", "to": " to {}"},
    ),
    "route": Kind("Share", "the share of the fish at a fork that go that way", along={"route": " going by {}"}),
    "entry": Kind("Share that came in", "the share of the total that was new on that occasion"),
    "recruitment": Kind(
        "Recruitment",
        "the animals that came in before the next occasion, and were alive at it (with growth, per animal)",
    ),
    "growth": Kind("Growth", "the size of the population after one unit of time, over its size before"),
    "recovery": Kind("Chance of recovery", "the chance that a marked animal that dies is found and reported"),
    "fidelity": Kind("Fidelity", "the chance that an animal that survives stays in the study area"),
    "first_occupancy": Kind("Occupancy at the start", "the chance that a site is occupied in the first season"),
    "colonisation": Kind("Colonisation", "the chance that an empty site is occupied in the next season"),
    "extinction": Kind("Local extinction", "the chance that an occupied site is empty in the next season"),
    "marked_alive": Kind("Marked animals alive"),
    # These are parameters of blocks.
    "noise_cv": Kind("Scatter in abundance between strata (a CV)"),
    "school_cv": Kind("Scatter in catches from schooling (a CV)"),
    "dispersion": Kind("Dispersion from schooling"),
    "available": Kind("Share of marked fish that pass the trap"),
    "shares": Kind("Composition"),
    "capture_effect": Kind("Part of the logit of capture"),
    "survival_effect": Kind("Part of the logit of survival"),
    "turnover": Kind("Share of animals replaced between occasions", in_percent=True),
    "together": Kind("Extra variance from shared fates"),
    "behaviour": Kind("Effect of earlier capture on the logit of capture"),
    "capture_sd": Kind("SD of the logit of capture between animals"),
    "easy_share": Kind("Share of animals that are easier to catch"),
    "easy_effect": Kind("Effect of being easier to catch on the logit of capture"),
}
# Other studies use these names for anything.
_SPATIAL = {
    "density": Kind(
        "Density per {}", "the animals whose homes are there, as a mean over your mask, or else near the traps"
    ),
    "total_density": Kind("Density of all groups per {}"),
    "g0": Kind("Chance of capture at home", "for a typical animal on one occasion, in a trap at its home (g0)"),
    "sigma": Kind("Range in metres", "the scale on which that chance falls with distance from home (sigma)"),
    "expected_abundance": Kind("Animals expected in the mask", "the density times the size of the mask"),
}
# The steps in a parameter's name.
_PARTS = {
    "intercept": "overall level",
    "iid": "random variation",
    "pspline": "smooth curve",
    "piecewise": "piecewise linear curve",
    "piecewise_2": "second piecewise linear curve",
    "lasting": "persistence",
    "ar1": "autocorrelated variation",
    "factor": "separate effects",
    "sd": "SD",
    "lag_means": "mean for each lag",
}
_NOUNS = {"primary": "primary period", "sd": "SD", "to": "state moved to"}
_TRAVEL = {
    "location": "Mean log travel time",
    "spread": "SD of log travel time",
    "arrival": "Chance of arriving at each lag",
}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_WORD = re.compile(r"[^\W\d_]{3}")
_RESULT = re.compile(r"`?([\w.]+\[[^\]]*\])`?")
_DAYS_IN_WEEK = 7
# Not `strftime`, whose months follow the machine's language.
_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def lowered(text: str) -> str:
    """For the middle of a sentence. `SD` stays as it is."""
    return text if text[1:2].isupper() else text[:1].lower() + text[1:]


def spaced(name: str) -> str:
    return name.replace("_", " ")


def noun(column: str) -> str:
    """A column's name, as it is said."""
    return _NOUNS.get(column, spaced(column))


def joined(words: list[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def stem(name: str) -> str:
    """`abundance` from `abundance[wild,9]`."""
    return name.partition("[")[0]


def kind_of(name: str) -> Kind:
    """A name of the study's own is spelled out, as `Run size` from `run_size`."""
    return KINDS.get(stem(name)) or Kind(capital(spaced(stem(name)).replace(".", " ")))


def as_date(label: str) -> datetime.date | None:
    try:
        return datetime.date.fromisoformat(label) if _ISO_DATE.fullmatch(label) else None
    except ValueError:
        return None


def dated(label: str, with_year: bool = True, short: bool = False) -> str:
    """`3 March 2021` for a date. Any other label is left as it is."""
    if (date := as_date(label)) is None:
        return label
    month = _MONTHS[date.month - 1]
    return f"{date.day} {month[:3] if short else month}" + f" {date.year}" * with_year


class Labels:
    """The words for the results of one fit."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self.strata = {strata["name"]: strata for strata in record.about["strata"]}
        self._keys = {name: key for key, names in record.about["rows"].items() for name in names}
        self._priors = {prior["name"]: prior for prior in record.about["priors"]}
        self._blocks: dict[str, bool] = record.about.get("blocks", {})

    def is_own(self, name: str) -> bool:
        """Whether the study gave this result its name. Its `share` or `efficiency` could then be of anything."""
        return stem(name) in self._record.about.get("own_results", {})

    def kind(self, name: str) -> Kind:
        usual = kind_of(name)
        if self.is_own(name):
            return Kind(capital(spaced(stem(name))), self._record.about["own_results"][stem(name)], usual.in_percent)
        if (charts := self._record.about.get("charts")) and stem(name) in _SPATIAL:
            is_line = charts.get(
                next(iter(self.owners(name) if name in self._keys else ()), ""), next(iter(charts.values()))
            )["is_line"]
            return replace(kind := _SPATIAL[stem(name)], title=kind.title.format("km" if is_line else "hectare"))
        if stem(name) == "share" and (cell := self.cell(name)):
            return replace(usual, title=f"{capital(self.title(list(cell)[-1]))} share")
        return usual

    def cell(self, name: str) -> dict[str, str]:
        """A result's label in each of its strata."""
        return self._record.about["cells"].get(name, {})

    def owners(self, name: str) -> list[str]:
        """What stands before the strata in its name: a block, such as `wild`, or for a time of passage, a share."""
        inside = self._keys[name].partition("[")[2].rpartition("]")[0]
        return inside.split(",") if inside else []

    def title(self, axis: str) -> str:
        return noun(self.strata[axis]["title"] if axis in self.strata else axis)

    def stratum(self, axis: str, label: str) -> str:
        """`week 41`, `state A`, `Upper lake` or `3 March 2021`."""
        strata, title = self.strata.get(axis, {}), self.title(axis)
        if strata.get("forecast") and label == strata["labels"][-1]:
            return f"a new {title}"
        if as_date(label):
            return dated(label)
        speaks_for_itself = not strata.get("ordered") and any(map(_WORD.search, strata.get("labels", [label])))
        return label if speaks_for_itself or label.casefold().startswith(title.casefold()) else f"{title} {label}"

    def where(self, name: str) -> list[str]:
        return [self.stratum(axis, label) for axis, label in self.cell(name).items()]

    def __call__(self, name: str) -> str:
        """Such as `Survival, state A`."""
        if (passed := self.passed(name)) is not None:
            return ", ".join([f"When {passed} had passed", *self.where(name)])
        kind, cell = self.kind(name), self.cell(name)
        if "." in stem(name):
            return ", ".join([self.parameter(stem(name)), *self.where(name)])
        phrases = "".join(form.format(cell[axis]) for axis, form in kind.along.items() if axis in cell)
        others = [self.stratum(axis, label) for axis, label in cell.items() if axis not in kind.along]
        return ", ".join([kind.title + phrases, *map(spaced, self.owners(name)), *others])

    def family(self, key: str) -> str:
        """All the results of one quantity: `Abundance, wild` for the key `abundance[wild]`."""
        names = self._record.about["rows"][key]
        if "." in stem(key):
            return self.parameter(stem(key))
        return ", ".join([self.kind(names[0]).title, *map(spaced, self.owners(names[0]))]) if names else key

    def _whole(self, path: str) -> tuple[list[str], list[str]]:
        """A parameter's path, split into the quantity that it belongs to, and the steps to this part of it."""
        steps = path.split(".")
        length = 2 if steps[0] in self._blocks else 1
        length += steps[length - 1 : length] == ["travel"] and len(steps) > length
        return steps[:length], steps[length:]

    def _title_of(self, whole: list[str]) -> str:
        return (self.kind(whole[0]) if len(whole) == 1 else kind_of(whole[-1])).title

    def is_whole(self, path: str) -> bool:
        return not self._whole(path)[1]

    def _comment(self, path: str, in_sentence: bool) -> str:
        """A user's comment may be a note to self, so it is kept out of sentences."""
        prior = self._priors.get(path, {})
        return "" if in_sentence and prior.get("origin") == "study" else prior.get("comment", "").rstrip(".")

    def parameter(self, path: str, in_sentence: bool = False) -> str:
        """`Trap efficiency: effect of flow` for `screw.efficiency.flow`."""
        whole, steps = self._whole(path)
        title = _TRAVEL.get(whole[-1]) if whole[-2:-1] == ["travel"] else None
        title = capital(self._comment(".".join(whole), in_sentence)) or title or self._title_of(whole)
        title += f" ({spaced(whole[0])})" * self._blocks.get(whole[0], False)
        if not steps:
            return title
        covariate = self._priors.get(path, {}).get("covariate")
        steps = steps[-1:] if steps[-1] == "intercept" else steps
        part = " of the ".join(_PARTS.get(step, spaced(step)) for step in reversed(steps))
        part = f"effect of {spaced(covariate)}" if covariate else part
        return f"{title}: {lowered(self._comment(path, in_sentence)) or part}"

    def within(self, message: str) -> str:
        """A message with its results in words: `survival (state A)` for `survival[A]`."""

        def words(found: re.Match[str]) -> str:
            if found[1] not in self._record.estimates or "." in stem(found[1]):
                return found[0]
            first, _, rest = self(found[1]).partition(", ")
            return lowered(first) + f" ({rest})" * bool(rest)

        return _RESULT.sub(words, message)

    def passed(self, name: str) -> str | None:
        """For a time of passage, what had passed by then: `half the run`, or `5,000 wild fish`."""
        if "median_stratum" not in self._record.estimates[name] or not (owners := self.owners(name)):
            return None
        whose, amount = "".join(f"{joined(spaced(x).split('+'))} " for x in owners[:-1]), owners[-1]
        if not amount.endswith("%"):
            return f"{float(amount):,.10g} {whose}fish"
        run = f"the {whose}run".replace(" run run", " run")
        return f"half {run}" if amount == "50%" else f"{amount} of {run}"

    def moment(self, name: str, label: str) -> str:
        """A stratum along a time's clock, to follow `by` or `in`: `week 41`, or `the week of 3 March 2021`."""
        if (outlook := self._record.about.get("outlook")) and not as_date(label):
            return f"{outlook['unit']} {label}"
        clock = self._clock(name)
        if not as_date(label):
            return self.stratum(clock["name"], label) if clock else label
        dates = list(filter(None, map(as_date, clock["labels"] if clock else [])))
        steps = {(later - earlier).days for earlier, later in pairwise(dates)}
        span = "" if steps <= {1} else "the week of " if steps == {_DAYS_IN_WEEK} else "the period of "
        return span + dated(label)

    def _clock(self, name: str) -> dict[str, Any] | None:
        """The strata that hold a time's labels. Where several do, it is the last, as it is for a population."""
        row = self._record.estimates[name]
        labels = {row[f"{end}_stratum"] for end in ("lower", "median", "upper")} - {None}
        others = [s for s in self.strata.values() if s["ordered"] and s["name"] not in self.cell(name)]
        fitting = [s for s in others if labels <= set(s["labels"])]
        of_run = {axis for key in self._keys if stem(key) == "abundance" for axis in self.cell(key)}
        return ([s for s in fitting if s["name"] in of_run] or fitting or [None])[-1]
