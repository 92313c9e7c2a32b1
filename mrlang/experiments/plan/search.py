"""Choose the designs to try. A line is the designs that differ only in the main thing varied."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mrlang.experiments.plan.goals import Goal
from mrlang.graph.stated import FieldWork

Row = dict[str, Any]
Line = tuple[Any, ...]  # The size of each other thing.
# As ratios to the present size: the designs to show where there is no aim, those to start a search from, and those
# to start from where a neighbouring line has its answer already.
_LADDER, _FIRST, _NEAR = (1 / 4, 1 / 2, 1, 2, 4), (1 / 3, 1, 3), (1 / 1.4, 1.4)
_STEPS_ACROSS = (2, 2, 2, 2**0.5)
_MOST_ROUNDS, _LONGEST_STEP = 4, 8
# A search stops this near its aim, or between two sizes in this ratio, or once a step gains this little. All are logs.
_NEAR_ENOUGH, _NARROW, _NO_GAIN = 0.03, 0.4, 0.05
BETWEEN = "Interpolated between the designs that were tried."
_MISSED = "No design that was tried will do."
_TRIED = "Smaller designs sometimes give no answer at all."
_END = "Every design that was tried will do."


def rounded(lever: FieldWork, size: float) -> float:
    size = min(max(float(f"{size:.2g}"), lever.least), lever.most)
    return int(max(round(size), lever.least)) if lever.is_whole else size


@dataclass
class Search:
    """`given` has the sizes that the user chose. The main lever, and those that are `free`, are otherwise searched."""

    main: FieldWork
    others: Sequence[FieldWork]
    given: Mapping[str, Sequence[Any]]
    goal: Goal
    run: Callable[[list[Row]], list[Row]]
    lines: dict[Line, dict[float, Row]] = field(default_factory=dict)

    @property
    def has_aim(self) -> bool:
        return bool(self.goal.cv or self.goal.budget)

    def first_designs(self) -> list[Row]:
        return [self._design(line, size) for line, size in self._first()]

    def _first(self) -> list[tuple[Line, float]]:
        ratios = _FIRST if self.has_aim else _LADDER
        sizes = self.given.get(self.main.name) or sorted({rounded(self.main, self.main.size * x) for x in ratios})
        lines = itertools.product(*(self.given.get(x.name) or [rounded(x, x.size)] for x in self.others))
        return [(line, size) for line in lines for size in sizes]

    def _design(self, line: Line, size: float) -> Row:
        return {self.main.name: size} | {lever.name: x for lever, x in zip(self.others, line)}

    def _try(self, points: list[tuple[Line, float]]) -> None:
        points = [(line, size) for line, size in dict.fromkeys(points) if size not in self.lines.get(line, {})]
        for (line, size), row in zip(points, self.run([self._design(*point) for point in points]) if points else []):
            self.lines.setdefault(line, {})[size] = row

    def go(self) -> None:
        self._try(self._first())
        if not self.has_aim:
            return
        self._close_in()
        for step in _STEPS_ACROSS:
            best = min(self.lines, key=self._rank)
            around = self.answer(best)[self.main.name] or max(self.lines[best])
            sizes = self.given.get(self.main.name) or [rounded(self.main, around * x) for x in _NEAR]
            self._try([(line, x) for line in self._beside(best, step) if line not in self.lines for x in sizes])
            self._close_in()

    def _beside(self, line: Line, step: float) -> list[Line]:
        free = [(i, lever) for i, lever in enumerate(self.others) if lever.name not in self.given]
        return [(*line[:i], rounded(x, line[i] * r), *line[i + 1 :]) for i, x in free for r in (1 / step, step)]

    def _close_in(self) -> None:
        for _ in range(_MOST_ROUNDS * (self.main.name not in self.given)):
            self._try([(line, rounded(self.main, size)) for line in self.lines if (size := self._next(line))])

    def _crossing(self, line: Line) -> tuple[list[float], list[float], int]:
        """The sizes in order, their shortfalls, and how many there are up to the last that should be larger."""
        sizes = sorted(self.lines[line])
        gaps = [self.goal.shortfall(self.lines[line][size]) for size in sizes]
        return sizes, gaps, max((i + 1 for i, gap in enumerate(gaps) if gap > 0), default=0)

    def _next(self, line: Line) -> float | None:
        sizes, gaps, short = self._crossing(line)
        if len(sizes) >= len(_FIRST) + _MOST_ROUNDS:
            return None
        if 0 < short < len(sizes):
            is_near = min(map(abs, gaps[short - 1 : short + 1])) < _NEAR_ENOUGH
            if is_near or math.log(sizes[short] / sizes[short - 1]) < _NARROW:
                return None
            return sizes[short - 1] * (sizes[short] / sizes[short - 1]) ** _share(*gaps[short - 1 : short + 1])
        end, before = (-1, -2) if short else (0, 1)
        if len(sizes) > 1 and abs(gaps[end]) > abs(gaps[before]) - _NO_GAIN:
            return None
        # A CV falls as the root of the effort, and a cost rises with it. A little further is likely to pass the aim.
        step = min(abs(gaps[end]) * (1 if self.goal.budget else 2) + _NARROW / 2, math.log(_LONGEST_STEP))
        return sizes[end] * math.exp(step if short else -step)

    def answer(self, line: Line) -> Row:
        """The size that meets the aim, or None. A design that sometimes fails does not meet a target."""
        (sizes, gaps, short), rows, name = self._crossing(line), self.lines[line], self.main.name
        if short == (0 if self.goal.budget else len(sizes)):
            return self._design(line, 0) | {name: None, "cv": None, "cost": None, "amounts": {}, "note": _MISSED}
        if not 0 < short < len(sizes) or math.isinf(gaps[short - 1]):
            row = rows[sizes[short - 1 if self.goal.budget else short]]
            return self._at(line, row[name], row, row) | {"note": _TRIED if 0 < short < len(sizes) else _END}
        (low, high), (worse, better) = sizes[short - 1 : short + 1], (rows[x] for x in sizes[short - 1 : short + 1])
        if self.goal.budget:
            size = low + (high - low) * (self.goal.budget - worse["cost"]) / (better["cost"] - worse["cost"])
        else:
            size = low * (high / low) ** _share(gaps[short - 1], gaps[short])
        unit = 1 if self.main.is_whole else 10 ** (math.floor(math.log10(size)) - 2)
        size = round((math.floor if self.goal.budget else math.ceil)(round(size / unit, 9)) * unit, 12)
        return self._at(line, size, worse, better) | {"note": BETWEEN}

    def _at(self, line: Line, size: float, low: Row, high: Row) -> Row:
        """A design between two that were tried. Field work grows in a line, and the CV falls as a power."""
        first, last = low[self.main.name], high[self.main.name]
        along, in_logs = (((f(size) - f(first)) / (f(last) - f(first) or 1)) for f in (float, math.log))
        amounts = {name: x + along * (high["amounts"][name] - x) for name, x in low["amounts"].items()}
        cv = low["cv"] and high["cv"] and low["cv"] * (high["cv"] / low["cv"]) ** in_logs
        return self._design(line, size) | {"cv": cv, "cost": self.goal.cost_of(amounts), "amounts": amounts}

    def _rank(self, line: Line) -> tuple[bool, float]:
        """Lines that miss the aim come last, the nearest of them first."""
        found = self.answer(line)["cv" if self.goal.budget else "cost"]
        nearest = min(abs(self.goal.shortfall(row)) for row in self.lines[line].values())
        return found is None, nearest if found is None else found

    def in_order(self) -> list[Line]:
        """With costs, the best comes first."""
        return sorted(self.lines, key=self._rank) if self.goal.costs and self.has_aim else list(self.lines)


def _share(before: float, after: float) -> float:
    """How far from one to the other 0 lies."""
    return 0.5 if math.isinf(before) else before / (before - after)
