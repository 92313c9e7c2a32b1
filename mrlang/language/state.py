"""State a study's model from its outline, finding every fault in one pass."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from functools import partial

from mrlang.errors import Fault, Place, suggest
from mrlang.graph.nodes import Node
from mrlang.graph.observations import Observation
from mrlang.graph.stated import Stated, only
from mrlang.language.block import Block
from mrlang.language.context import Context
from mrlang.language.expressions import distributions, functions, shared, time
from mrlang.language.inputs.mentions import is_spoken_of
from mrlang.language.inputs.saved import holds_draws
from mrlang.language.kinds import KINDS, in_order
from mrlang.language.loading.source import in_library
from mrlang.language.statements import observe, pressing, reports
from mrlang.language.terms import piecewise, regression, series, spline
from mrlang.syntax import tree as t

# Importing these modules registers what they define.
_REGISTERED = (distributions, functions, shared, time, piecewise, regression, series, spline)


def state_model(context: Context) -> None:
    """Fills in `context.stated`, or else `context.faults`."""
    trees = [d for d in context.outline.definitions.values() if isinstance(d, t.Block)]
    context.blocks = {tree.name: KINDS[tree.kind.name](context, tree) for tree in trees}
    blocks: list[Block] = sorted(context.blocks.values(), key=lambda block: block.rank)
    for block in blocks:
        context.attempt(block.check_form)
    for block in blocks:
        _take(context, block.state, block.place)
    for line in context.outline.observed:
        context.attempt(partial(observe.add_observation, context, line), line.place)
    if not context.faults:
        _conclude(context, blocks)
    for item in context.outline.reports:
        context.attempt(partial(reports.add_report, context, item), item.place)
    _read_recurrences(context)
    if not context.faults:
        pressing.watch_bounds(context)
    is_sound, used = not context.faults, set(context.used)
    _check_unreached(context, blocks)
    _read_recurrences(context)
    _check_unused(context, used if is_sound else context.used, is_sound)
    has_saved = any(map(holds_draws, context.tables.values()))
    if not trees and not context.outline.observed and not has_saved and not context.faults:
        cause = "this study has no population or other block, and no `observe` line."
        context.faults.append(Fault(context.source.file, cause, "Add one, or start from a library model with `use`."))


def _take(context: Context, state: Callable[[], Iterable[Stated]], place: Place | None = None) -> None:
    def work() -> None:
        for stated in state():
            context.add(stated)

    context.attempt(work, place)


def _read_recurrences(context: Context) -> None:
    """One of them may bring up another."""
    while context.recurring:
        stand_in, read = context.recurring.popitem()
        if isinstance(body := context.attempt(read, stand_in.place), Node):
            context.recurrences[stand_in] = body


def _conclude(context: Context, blocks: list[Block]) -> None:
    """What blocks add once the whole model stands."""
    for block in blocks:
        _take(context, block.hints, block.place)
    for kind in in_order():
        if alike := [block for block in blocks if type(block) is kind]:
            _take(context, partial(kind.conclude, alike))
    observers = {observation.owner for observation in only(Observation, context.stated)}
    for block in blocks:
        _take(context, block.check_data, block.place)
        estimator = block.estimator()
        if estimator and observers <= estimator.covers:
            context.add(estimator)


def _check_unreached(context: Context, blocks: list[Block]) -> None:
    """Whatever the model did not reach may still hold faults of its own."""
    for block in blocks:
        for assign in block.tree.body:
            if not (assign.source and assign.name in block.addressed):
                context.attempt(partial(block.filled, assign))
    for name in context.names(t.Assign, t.Strata, t.Setting):
        definition = context.outline.definitions[name]
        is_missing = isinstance(definition, t.Setting) and definition.value is None
        if is_missing or not in_library(definition.place):
            context.attempt(partial(context.get, name))


def _is_in_reserve(context: Context, block: Block, line: t.Assign) -> bool:
    added_to = (block.locals.get(line.name.removesuffix(ending)) for ending in block.endings)
    lines = {line, *(x for x in added_to if x and x.place.file == line.place.file)}
    return any(is_spoken_of(context, x, block.tree) for x in lines)


def _check_unused(context: Context, used: set[Hashable], is_sound: bool) -> None:
    # In a block with no slots, no name can be a misspelt one.
    for block in (block for block in context.blocks.values() if block.slots):
        for name, assign in block.locals.items():
            advice = suggest(name, block.slots, f"slots of a {block.kind}")
            is_idle = (block, name) not in used and not in_library(assign.place)
            if is_idle and (is_sound or advice.startswith("Did")) and not _is_in_reserve(context, block, assign):
                cause = f"a {block.kind} has no slot `{name}`, and nothing uses it."
                context.faults.append(Fault(assign.place, cause, advice))
    for name, place in context.outline.given.items():
        line = context.outline.definitions.get(name)
        is_in_reserve = isinstance(line, t.Assign) and line.place == place and is_spoken_of(context, line)
        if is_sound and name not in used and not context.source.prepared and not is_in_reserve:
            cause = f"`{name}` is given, but the model does not use it."
            context.faults.append(Fault(place, cause, "Use it, or remove it."))
