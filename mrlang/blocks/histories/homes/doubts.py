"""Checks that the mask does not decide the answer, and that no move is too long to believe."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mrlang.errors import Notice
from mrlang.graph.homes.survey import OverHomes, Survey
from mrlang.graph.nodes import Node
from mrlang.graph.stated import Alarm

# The shares of the caught animals in an outer ring, above which about as many may have been lost beyond it.
_FEW_OUTSIDE, _MANY_OUTSIDE = 0.01, 0.025
# The chance that two draws of a home are one point, at a spacing of 1.8 of its SDs: in an area, and on a line.
_AT_ONE_POINT = {False: 0.25, True: 0.5}
_FAR_TOO_COARSE = 1.4
# A move is odd if it is this many times as long as nine in ten of the others are.
_ODD_MOVE, _FEWEST_MOVES = 4, 10


def alarms(survey: Survey, arguments: tuple[Node, ...]) -> Iterator[Alarm]:
    habitat, coarse = survey.habitat, _AT_ONE_POINT[survey.habitat.is_line]

    def part(name: str) -> Node:
        return OverHomes((), arguments, survey=survey, part=name)

    def too_narrow(share: np.ndarray, width: float) -> Notice:
        message = (
            f"Animals were taken to be caught within {width:,.0f} m of home, but {float(share):.0%} of them would live "
            f"near that limit, so the density may be too high. Set `buffer` to {max(2 * width, survey.reach):.0f}. "
            "If that does not help, the traps cover too small an area to show how far the animals go."
        )
        return Notice("mask", message, "unreliable" if share > _MANY_OUTSIDE else "warning")

    def too_coarse(share: np.ndarray) -> Notice:
        fix = (
            f"Set `spacing` to {habitat.spacing / 2:.2g}."
            if habitat.rim.any()
            else "Give a mask with half the spacing."
        )
        message = f"The mask's points, {habitat.spacing:,.3g} m apart, are too coarse for these ranges, so the "
        message += "answer depends on where they fall."
        return Notice("mask", f"{message} {fix}", "unreliable" if share > _FAR_TOO_COARSE * coarse else "warning")

    buffer = habitat.distances.min(0).max()
    if habitat.rim.any():
        yield Alarm(part("share_on_rim"), _FEW_OUTSIDE, lambda share: too_narrow(share, buffer))
    if not habitat.rim.any() or buffer > 1.2 * survey.reach:
        yield Alarm(part("share_far"), _FEW_OUTSIDE, lambda share: too_narrow(share, survey.reach))
    yield Alarm(part("share_at_one_point"), coarse, too_coarse)


def odd_moves(survey: Survey) -> Iterator[Notice]:
    """One wrong tag or trap can double the range, and so quarter the density."""
    captures, places = survey.captures, survey.habitat.places[0]
    rows = np.flatnonzero(np.diff(captures.animal) == 0) + 1
    moves = np.hypot(*(places[captures.trap[rows]] - places[captures.trap[rows - 1]]).T)
    if np.count_nonzero(moves) < _FEWEST_MOVES:
        return
    usual = np.quantile(moves[moves > 0], 0.9, method="lower")
    if (odd := rows[moves > _ODD_MOVE * usual]).size:
        tag = captures.bound.table.text_at(int(rows[moves.argmax()]), captures.bound["id"])
        message = (
            f"{captures.bound.table.locate_all(odd)}: the animal `{tag}` moved {moves.max():,.0f} m, though nine "
            f"moves in ten are within {usual:,.0f} m. That makes the ranges much wider, and the density lower. Check "
            "the tag and the trap. If it left its home for good, give it another tag from then on."
        )
        yield Notice("odd-capture", message)
