"""Cut histories at their captures, so that those that are alike in part share that work.

Where a capture tells the state, what follows does not depend on what came before, so a history is cut at every one.
Elsewhere it is cut at the first and the last. A head then gives the chance of being first caught in each state, and a
tail that of never being seen again from each state. The body lies between the two.
"""

from __future__ import annotations

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import plain
from mrlang.graph.lives.design import Design, Rates, Records, distinct
from mrlang.graph.lives.fixed import fixed_cells
from mrlang.graph.lives.layout import Given, events_of, known_places, log_chances_of
from mrlang.graph.nodes import Node
from mrlang.recursion import ENDS, ENTERS

# The pieces are used if they take less than this share of the steps of the whole histories.
_WORTH_IT = 0.7
# What it costs to add a piece to its history, in steps.
_ADDING = 0.3
_MOST_CELLS = 2e7  # Pieces times occasions.


def in_pieces(records: Records, design: Design, rates: Rates) -> Node | None:
    """The log chance of each history and copy. None where whole histories take little longer."""
    if not records.caught.any(1).all():
        return None
    events = events_of(records, design)
    return _at_captures(records, design, rates, events) or _at_ends(records, design, rates, events)


def _at_captures(records: Records, design: Design, rates: Rates, events: np.ndarray) -> Node | None:
    occasions, (states, copy) = np.arange(events.shape[1]), (len(design.roles.state), design.roles.trait)
    goes_on = np.append(events[:, 1:] != 0, np.zeros((len(events), 1), bool), axis=1)
    row, start = np.nonzero(records.caught & goes_on)
    state = _told_states(design, rates, records.seen.max())[records.seen[row, start]]
    if not len(row) or (state < 0).any() or len(row) * len(occasions) > _MOST_CELLS:
        return None
    # A piece runs to the next capture, or else to the end.
    is_later = occasions > start[:, None]
    captures_since = (records.caught[row] & is_later).cumsum(1) - records.caught[row]
    later = np.where(occasions == start[:, None], ENTERS, events[row] * (is_later & (captures_since == 0)))
    heads = events * (occasions <= records.first[:, None])
    (some_heads, head), (some, piece) = (
        _alike(records, design, rates, heads),
        _alike(records.rows(row), design, rates, later, state),
    )
    steps = np.count_nonzero(heads[some_heads]) + np.count_nonzero(later[some]) + _ADDING * (len(row) + len(events))
    if steps > _WORTH_IT * np.count_nonzero(events):
        return None
    starts = {"entry": (g.data(np.eye(states), (plain(states), plain(states))), state[some])}
    logs = log_chances_of(records.rows(some_heads), heads[some_heads], design, rates, {})
    later_logs = log_chances_of(records.rows(row[some]), later[some], design, rates, starts)
    axes, lanes = (plain(len(events)), copy), np.arange(len(copy))
    each = g.take(later_logs, piece[:, None] * len(copy) + lanes, (plain(len(row)), copy))
    return g.take(logs, head[:, None] * len(copy) + lanes, axes) + g.pool(each, row[:, None] * len(copy) + lanes, axes)


def _told_states(design: Design, rates: Rates, most: int) -> np.ndarray:
    """By code, from 0 up to `most`: the only state in which a live capture can get it, or else -1."""
    state, code = design.roles.state, design.roles.code
    can_be = g.data(1.0, (state, code))
    for rate in filter(None, (rates.capture.usual, rates.recorded)):
        can_be = can_be * g.total(g.data(fixed_cells(rate) != 0, rate.axes) + g.data(0.0, (state, code)), (state, code))
    told = np.where((can_be.known > 0).sum(0) == 1, can_be.known.argmax(0), -1)
    return np.full(most + 1, told[0]) if rates.recorded is None else np.append(-1, told)


def _at_ends(records: Records, design: Design, rates: Rates, events: np.ndarray) -> Node | None:
    occasion, states = np.arange(len(design.periods)), len(design.roles.state)
    is_first, is_last = occasion == records.first[:, None], occasion == records.last[:, None]
    is_before, is_after = occasion < records.first[:, None], occasion > records.last[:, None]
    bodies = events * ~is_before * ~is_after
    pieces = {"onward": np.where(is_last, ENTERS, events * is_after)}
    if not design.is_conditional:
        pieces["entry"], bodies = events * (is_before | is_first) | ENDS * is_first, np.where(is_first, ENTERS, bodies)
    alike = {name: _alike(records, design, rates, piece) for name, piece in pieces.items()}
    steps = np.count_nonzero(bodies) + states * sum(np.count_nonzero(pieces[x][alike[x][0]]) for x in pieces)
    if steps > _WORTH_IT * np.count_nonzero(events):
        return None
    given: Given = {}
    one_state = g.data(np.eye(states), (plain(states), plain(states)))
    for name, (firsts, kinds) in alike.items():
        rows, state = np.repeat(firsts, states), np.tile(np.arange(states), len(firsts))
        # A head ends in just one state, and a tail starts from one.
        held = {"onward" if name == "entry" else "entry": (one_state, state)}
        logs = log_chances_of(records.rows(rows), pieces[name][rows], design, rates, held)
        given[name] = g.flattened(g.exp(logs), (plain(len(firsts)), plain(states), logs.axes[1])), kinds
    return log_chances_of(records, bodies | ENDS * is_last, design, rates, given)


def _alike(
    records: Records, design: Design, rates: Rates, events: np.ndarray, *keys: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One of each kind of piece, and each history's kind."""
    axes = rates.varies_by() - {design.roles.time}
    places = (x for is_between in (False, True) for x in known_places(records, design, is_between, axes).values())
    # No rate acts at the start of a later piece.
    is_read = (events != 0) & (events != ENTERS)
    return distinct(
        [*events.T, *keys, *(column for x in places for column in (x * is_read if x.shape[1] > 1 else x).T)]
    )
