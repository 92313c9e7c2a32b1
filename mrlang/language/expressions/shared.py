"""The functions that a model shares with a table's steps.

On text and dates, which are always known, the steps work them out. On numbers they are nodes of the graph.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from mrlang.graph import arrays as g
from mrlang.graph.nodes import Node
from mrlang.language.expressions import labels
from mrlang.language.expressions.builtins import BUILTINS, Builtin
from mrlang.language.expressions.evaluate import Call
from mrlang.language.expressions.starts import patched
from mrlang.language.expressions.values import is_prior
from mrlang.language.slot import Slot
from mrlang.syntax import tree as t
from mrlang.tables.steps.functions import ROW_FUNCTIONS


def _of_nodes(work: Callable[..., Node]) -> Callable[..., Node]:
    return lambda *slots: work(*(slot.node() for slot in slots))


def _extreme(work: Callable[[Node, Node], Node]) -> Callable[..., Node]:
    return lambda *slots: reduce(work, (slot.node() for slot in slots))


def _blank(x: Slot) -> Node:
    value = x.node()
    return g.data(x.context.blanks(value), value.axes, value.origins)


def _choose(condition: Slot, then: Slot, otherwise: Slot) -> Any:
    picks_a_prior = is_prior(then.value) or is_prior(otherwise.value)
    return patched(condition.known() if picks_a_prior else condition.node(), then, otherwise)


_ON_NUMBERS: dict[str, Callable[..., Any]] = {
    **{name: _of_nodes(partial(g.apply, name)) for name in ("exp", "sqrt", "abs", "sin", "cos")},
    "log": _of_nodes(g.log),
    "logit": _of_nodes(g.logit),
    "inverse_logit": _of_nodes(g.sigmoid),
    "normal_cdf": _of_nodes(g.normal_cdf),
    "min": _extreme(g.minimum),
    "max": _extreme(g.maximum),
    "blank": _blank,
    "coalesce": lambda a, b: g.where(_blank(a), b.node(), a.node()),
    "choose": _choose,
}
# These also take text or dates.
_ON_LABELS = ("min", "max", "blank", "coalesce", "choose")
# A model's names for the parameters, where they differ.
_CALLED = {"choose": ("condition", "then", "otherwise"), "hours": ("start", "end"), "days": ("start", "end")}


def _run(name: str, call: Call, *slots: Slot) -> Any:
    given = [slot for slot in slots if slot.assign]
    # Text has no order, so for `min` and `max` it is a fault in a column of numbers.
    others = [x for x in given if not (name in ("min", "max") and getattr(x.value, "kind", "") == "text")]
    if name in _ON_NUMBERS and not (name in _ON_LABELS and any(map(labels.is_of_labels, others))):
        return _ON_NUMBERS[name](*given)
    source = t.Call(call.place, name, t.Name(call.place, name, name), ())
    return labels.by_steps(partial(ROW_FUNCTIONS[name].apply, source), given, call.place)


def _register(name: str) -> None:
    function, kinds = ROW_FUNCTIONS[name], inspect.Parameter
    written = _CALLED.get(name, function.parameters)
    parameters = [
        kinds(word.strip("?."), kinds.VAR_POSITIONAL if word.endswith("...") else kinds.POSITIONAL_OR_KEYWORD)
        for word in written
    ]
    optional = frozenset(word.strip("?.") for word in written if not word.isidentifier())
    labelled = [p.name for p in parameters if name not in _ON_NUMBERS]
    may_be = [p.name for p in parameters if name in _ON_LABELS]
    BUILTINS[name] = Builtin(
        name, "function", partial(_run, name), parameters, optional, function.description, labelled, may_be
    )


for _name in ROW_FUNCTIONS:
    _register(_name)
