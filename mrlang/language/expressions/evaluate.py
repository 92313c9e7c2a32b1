"""Work out the value of an expression."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from mrlang import limits
from mrlang.errors import InputError, Place, error, suggest
from mrlang.graph import arrays as g
from mrlang.graph.arrays import Node
from mrlang.graph.axes import Axis
from mrlang.graph.laws import Distribution
from mrlang.graph.terms import Terms
from mrlang.language.context import DEFAULTS, Context
from mrlang.language.expressions import lookup, operators
from mrlang.language.expressions.builtins import BUILTINS, Builtin
from mrlang.language.expressions.labels import LabelColumn
from mrlang.language.expressions.values import describe, plain_value
from mrlang.language.in_words import plainly, prior_in_words, term_in_words
from mrlang.language.inputs.attributes import without_attributes
from mrlang.language.inputs.columns import Keyed, NamedTable, key_table
from mrlang.language.inputs.zeros import with_zeros
from mrlang.language.kinds import misplaced_from
from mrlang.language.loading.source import in_library
from mrlang.language.slot import Slot
from mrlang.language.statements import discrete, pressing
from mrlang.language.statements.realise import parameter
from mrlang.language.terms.python import python_term
from mrlang.syntax import tree as t
from mrlang.syntax.parser import parse
from mrlang.tables.steps.expressions import COMPARISONS
from mrlang.tables.vocabulary import do_without, needed_column


@dataclass(frozen=True)
class Scope:
    context: Context
    path: str
    local: dict[str, Callable[[], Any]] = field(default_factory=dict)
    priors: tuple[str, ...] = ()  # The user-defined priors being expanded.

    def at(self, path: str) -> Scope:
        return replace(self, path=path)


@dataclass(frozen=True)
class Call:
    """What a built-in function is told about the call to it."""

    scope: Scope
    path: str
    place: Place

    @property
    def context(self) -> Context:
        return self.scope.context

    def default(self, text: str) -> Slot:
        """A default prior, written as a user would write the argument."""
        (assign,) = parse(text, DEFAULTS)
        assert isinstance(assign, t.Assign)
        return fill(assign, Scope(self.context, f"{self.path}.{assign.name}"))


def fill(assign: t.Assign, scope: Scope, name: str = "") -> Slot:
    """Evaluate the right of an assignment or an argument."""
    context, expression = scope.context, assign.value
    context.in_prior += assign.random
    try:
        value = evaluate(expression, scope)
    finally:
        context.in_prior -= assign.random
    place = expression.place
    setting = context.outline.definitions.get(expression.name) if isinstance(expression, t.Name) else None
    if isinstance(setting, t.Setting) and in_library(place) and setting.name not in scope.local:
        place, name = setting.place, setting.name
    strata = None
    if assign.strata is not None:
        for label in (x for x in assign.strata if isinstance(x, t.Literal) and isinstance(x.value, float)):
            line = f"{assign.name}[year] {'~' if assign.random else '='} start({expression.text}) then ..."
            raise error(
                label.place, "a line holds for all its strata, and not for one.", f"To begin a series, write `{line}`."
            )
        listed = (Slot(context, "", assign.name, e.place, None, evaluate(e, scope)).axes() for e in assign.strata)
        strata = tuple(dict.fromkeys(axis for axes in listed for axis in axes))
    slot = Slot(context, scope.path, name or assign.name, place, assign, value, strata)
    if assign.name and slot.is_random and not assign.random:
        raise slot.fault(f"this is {describe(value)}, so it needs `~`, not `=`.", f"Write `{assign.name} ~ ...`.")
    if assign.random and isinstance(value, Node | bool | str | list) and getattr(value, "value", 0) is not None:
        raise slot.fault("`~` needs a distribution or prior terms.", f"For a fixed value, write `{assign.name} = ...`.")
    return slot


def evaluate(expression: t.Expression, scope: Scope) -> Any:
    context = scope.context
    context.steps += 1
    if context.steps > limits.MODEL_NODES:
        raise error(None, f"the study expands to more than {limits.MODEL_NODES:,} steps.", "Simplify its priors.")
    if isinstance(expression, t.Literal):
        return g.data(expression.value) if isinstance(expression.value, float) else expression.value
    if isinstance(expression, t.Name):
        return _name(expression, scope)
    if isinstance(expression, t.Member):
        return _member(expression, scope)
    if isinstance(expression, t.Call):
        return _call(expression, scope)
    if isinstance(expression, t.List):
        return context.each(*(partial(evaluate, item, scope) for item in expression.items))
    if isinstance(expression, t.Index):
        _refuse_offsets(expression, context)
        owner = partial(fill, t.Assign(expression.owner.place, "", expression.owner), scope, "[]")
        items = (partial(fill_labels, t.Assign(e.place, "", e), scope, "[]") for e in expression.items)
        first, *labels = context.each(owner, *items)
        return lookup.index(first, labels, _has_declared_order(expression.owner, scope))
    assert isinstance(expression, t.Operation)
    return operators.operate(expression.operator, _operands(expression.operands, expression.operator, scope))


def _refuse_offsets(x: t.Index, context: Context) -> None:
    """`N[year - 1]` is how BUGS looks back. On a value's own strata, it always runs off their end."""
    own = [axis.text for axis in getattr(context.outline.definitions.get(x.owner.text), "strata", None) or ()]
    for item in (item for item in x.items if isinstance(item, t.Operation) and item.operator in ("+", "-")):
        time, steps = item.operands
        if time.text in own and isinstance(steps, t.Literal) and steps.value:
            arguments = [x.owner.text, *[steps.text] * (steps.value != 1), *[f"along = {time.text}"] * (len(own) > 1)]
            fix = f"Write `{'previous' if item.operator == '-' else 'next'}({', '.join(arguments)})`."
            raise error(x.place, f"`{item.text}` runs off the end of `{time.text}`.", fix)


def _has_declared_order(x: t.Expression, scope: Scope) -> bool:
    """The strata of a value that is worked out are in no order that the study gave."""
    definition = scope.context.outline.definitions.get(x.name) if isinstance(x, t.Name) else None
    if isinstance(definition, t.Assign):
        return definition.strata is not None
    return isinstance(x, t.Name | t.Member)


def _operands(expressions: tuple[t.Expression, ...], name: str, scope: Scope) -> list[Slot]:
    """A column that is compared with text or a date is one of labels."""
    items = (item for e in expressions for item in (e.items if isinstance(e, t.List) else [e]))
    has_words = any(isinstance(e, t.Literal) and isinstance(e.value, str | datetime.date) for e in items)
    filler = fill_labels if has_words and name in ("==", "!=", "in") else fill_either if name in COMPARISONS else fill
    return scope.context.each(*(partial(filler, t.Assign(e.place, "", e), scope, name) for e in expressions))


def _owner(member: t.Expression, scope: Scope) -> Any:
    return evaluate(member.owner, scope) if isinstance(member, t.Member) else None


def _labels_of(member: t.Expression, scope: Scope) -> LabelColumn | None:
    """A table's column, or a column of text of anything else that has rows."""
    if not isinstance(member, t.Member):
        return None
    owner, name = evaluate(member.owner, scope), member.name
    if isinstance(owner, NamedTable):
        return LabelColumn(*keyed_column(scope.context, owner, name.name, name.place))
    return owner.member_as_labels(name.name, name.place) if hasattr(owner, "member_as_labels") else None


def fill_labels(assign: t.Assign, scope: Scope, name: str) -> Slot:
    """Like `fill`, but a table's column is taken as labels."""
    if labels := _labels_of(assign.value, scope):
        return Slot(scope.context, scope.path, name, assign.value.place, assign, labels)
    return fill(assign, scope, name)


def fill_either(assign: t.Assign, scope: Scope, name: str = "") -> Slot:
    """A column is taken as labels only if it is not one of numbers."""
    try:
        return fill(assign, scope, name)
    except InputError:
        labels = _labels_of(assign.value, scope)
        if labels is None or labels.kind == "number":
            raise
        return Slot(scope.context, scope.path, name or assign.name, assign.value.place, assign, labels)


def _name(name: t.Name, scope: Scope) -> Any:
    context = scope.context
    if name.name in scope.local:
        return scope.local[name.name]()
    definition = context.outline.definitions.get(name.name)
    if definition is not None and not isinstance(definition, t.Prior):
        value = context.get(name.name)
        if isinstance(definition, t.Setting) and context.in_prior and isinstance(plain_value(value), float):
            context.prior_settings[name.name] = plain_value(value)
        return value
    if axis := context.find_axis(name.name):
        return axis
    if definition is not None or name.name in BUILTINS:
        raise error(name.place, f"`{name.name}` must be called.", f"Write `{name.name}(...)`.")
    raise error(
        name.place, f"`{name.name}` is not defined.", suggest(name.name, [*scope.local, *context.outline.definitions])
    )


def keyed_column(context: Context, source: NamedTable, name: str, place: Place) -> tuple[Keyed, str]:
    own = None if in_library(place) else place
    found = needed_column(source.table, name, own)

    def work() -> Keyed:
        observed = t.expressions_in(tuple(line.values for line in context.outline.observed))
        is_observed = any(isinstance(x, t.Member) and x.owner.text == source.name for x in observed)
        strata = without_attributes(context, source, is_observed)
        return with_zeros(context, key_table(source, strata, own, rows_may_be_strata=is_observed))

    keyed = context.once(("keys", source.name), source.name, place, work)
    context.tables[source.name] = keyed.source.table
    return keyed, found


def column(context: Context, source: NamedTable, name: str, place: Place) -> Node:
    keyed, found = keyed_column(context, source, name, place)
    return keyed.column(found)


def _member(member: t.Member, scope: Scope) -> Any:
    owner, name = evaluate(member.owner, scope), member.name
    if hasattr(owner, "member"):
        return owner.member(name.name, name.place)
    if isinstance(owner, NamedTable):
        return column(scope.context, owner, name.name, name.place)
    fix = "Only tables and blocks have parts."
    raise error(name.place, f"`{member.owner.text}` is {describe(owner)}, so it has no `{name.name}`.", fix)


def _bind(call: t.Call, positional: list[str], named: list[str], variadic: bool) -> list[tuple[str, t.Assign]]:
    bound: list[tuple[str, t.Assign]] = []
    function, waiting = call.function.name, list(positional)
    for argument in call.arguments:
        name = argument.name
        if not name and not waiting:
            free = [n for n in named if n not in dict(bound)]
            fix = f"Name it, as in `{free[0]} = {argument.value.text[:30]}`." if free else "Remove it."
            raise error(argument.place, f"`{function}` takes no more arguments without names.", fix)
        if name and name not in named:
            raise error(argument.place, f"`{function}` has no argument `{name}`.", suggest(name, named, "arguments"))
        repeats = not name and variadic and len(waiting) == 1
        name = name or (waiting[0] if repeats else waiting.pop(0))
        if name in dict(bound) and not repeats:
            raise error(argument.place, f"`{name}` is given twice.", "Keep one.")
        bound.append((name, argument))
    return bound


def _call(call: t.Call, scope: Scope) -> Any:
    context, name = scope.context, call.function.name
    definition = context.outline.definitions.get(name)
    if isinstance(definition, t.Prior):
        context.in_words[scope.path, call.place] = prior_in_words(definition)
        return _expand(definition, call, scope)
    # In the user's own lines, a Python term comes before any of the language's.
    if context.origin_of(call.place) == "study" and (own := python_term(name, call.function.place)):
        return _call_builtin(own, call, scope)
    if name == "either":
        return _either(call, scope)
    branches = name == "choose" and len(call.arguments) == 3 and not any(a.name for a in call.arguments)
    if branches and (condition := _settled(call, scope)) is not None:
        branch = context.branches[scope.path, call.place] = call.arguments[1 if condition else 2].value
        return evaluate(branch, scope)
    entry = BUILTINS.get(name)
    if entry is None:
        known = [*BUILTINS, *context.names(t.Prior)]
        advice = f"Write `{name}(value) then ...`." if name in t.EDGES else suggest(name, known)
        raise error(call.function.place, f"there is no function or prior `{name}`.", advice)
    return _call_builtin(entry, call, scope)


def _settled(choice: t.Call, scope: Scope) -> bool | None:
    """The condition of a `choose`, where it picks one branch and the other need not make sense.

    A plain true or false does that. So does a single known number, if a branch is a prior of any kind or `none`.
    """
    condition, *branches = (argument.value for argument in choice.arguments)
    value = evaluate(condition, scope)
    called = [branch.function.name for branch in branches if isinstance(branch, t.Call)]
    has_law = any(
        name in scope.context.names(t.Prior) or (name in BUILTINS and BUILTINS[name].kind in ("distribution", "term"))
        for name in called
    )
    has_none = any(isinstance(branch, t.Literal) and branch.value is None for branch in branches)
    if (
        (has_law or has_none)
        and isinstance(value, Node)
        and value.value is not None
        and not value.axes
        and not np.isnan(value.known)
    ):
        return bool(value.known)
    return value if isinstance(value, bool) else None


def _call_builtin(entry: Builtin, call: t.Call, scope: Scope) -> Any:
    context, parameters = scope.context, entry.parameters
    variadic = [p.name for p in parameters if p.kind == p.VAR_POSITIONAL]
    positional = [p.name for p in parameters if p.kind != p.KEYWORD_ONLY]
    bound = _bind(call, positional, [p.name for p in parameters if p.name not in variadic], bool(variadic))
    path = scope.path if entry.kind in ("function", "travel") else context.unique(f"{scope.path}.{entry.name}")

    def filled(name: str, argument: t.Assign) -> Slot:
        inner = scope.at(path if entry.kind == "function" else f"{path}.{name}")
        # To a term, the two kinds of a marked animal are the numbers 0 and 1.
        if name in entry.labelled and (entry.kind != "term" or isinstance(_owner(argument.value, inner), NamedTable)):
            slot = fill_labels(argument, inner, name)
            if not isinstance(slot.value, LabelColumn) or slot.value.kind != "number":
                return slot
        return (fill_either if name in entry.labelled or name in entry.may_be_labelled else fill)(argument, inner, name)

    slots = context.each(*(partial(filled, name, argument) for name, argument in bound))
    given = {name: slot for (name, _), slot in zip(bound, slots)}
    for p in parameters:
        if p.name not in given and p.name not in entry.optional:
            raise error(call.place, f"`{entry.name}` needs `{p.name}`.", f"Its form is `{entry.usage}`.")
        given.setdefault(p.name, Slot(context, f"{path}.{p.name}", p.name, call.place))
    first = [given[name] for name in positional if name not in variadic]
    first += [slot for (name, _), slot in zip(bound, slots) if name in variadic]
    named = {p.name: given[p.name] for p in parameters if p.kind == p.KEYWORD_ONLY}
    if entry.kind == "term":
        context.in_words[scope.path, call.place] = term_in_words(entry.name, first, named.get("by"))
    # Only a law's own arguments wait for the values that are observed.
    with context.deferring_checks(False) if entry.kind != "distribution" else nullcontext(), np.errstate(all="ignore"):
        return entry.run(Call(scope, path, call.place), *first, **named)


def _either(call: t.Call, scope: Scope) -> Any:
    """Unlike any other function, this must not evaluate an argument that names an absent column."""

    def absent(e: t.Expression) -> bool:
        table = getattr(_owner(e, scope), "table", None)
        if not isinstance(e, t.Member) or table is None or table.find(e.name.name):
            return False
        do_without(table, e.name.name)
        return True

    choices = [argument.value for _, argument in _bind(call, ["values"], [], True)]
    for choice in choices:
        if (choice is choices[-1] or not absent(choice)) and (value := evaluate(choice, scope)) is not None:
            return value
    return None


def _expand(prior: t.Prior, call: t.Call, scope: Scope) -> Any:
    context = scope.context
    context.expansions += 1
    if prior.name in scope.priors:
        raise error(call.place, f"the prior `{prior.name}` uses itself.", "A study file has no recursion.")
    if context.expansions > limits.PRIOR_EXPANSIONS or len(scope.priors) > limits.IMPORT_DEPTH:
        cause = f"priors expand more than {limits.PRIOR_EXPANSIONS:,} times, or over {limits.IMPORT_DEPTH} deep."
        context.steps = limits.MODEL_NODES
        raise error(call.place, cause, "Use fewer priors inside priors.")
    declared = {p.name or p.value.text: p for p in prior.parameters}
    given = dict(_bind(call, list(declared), list(declared), False))
    path = context.unique(f"{scope.path}.{prior.name}")
    inner = Scope(context, path, {}, (*scope.priors, prior.name))

    def define(name: str, assign: t.Assign, where: Scope) -> None:
        if name in inner.local or not name.isidentifier():
            raise error(
                assign.place, f"`{name}` cannot be defined here.", "Give each part of a prior a name of its own."
            )
        value = define_value(fill(assign, where.at(f"{path}.{name}"), name))
        inner.local[name] = lambda: value

    for name, default in declared.items():
        if name not in given and not default.name:
            raise error(call.place, f"`{prior.name}` needs `{name}`.", f"Add `{name} = ...`.")
        define(name, given.get(name, default), scope if name in given else inner)
    context.arguments[path] = {name: text for name in declared if (text := plainly(inner.local[name]()))}
    for assign in prior.body:
        define(assign.name, assign, inner)
    return evaluate(prior.result, inner)


def define_value(slot: Slot) -> Any:
    """The value that a name stands for."""
    assign = slot.assign
    if assign and assign.source:
        raise misplaced_from(assign.source.place)
    if not (assign and assign.name and (assign.random or assign.link or assign.strata is not None)):
        return slot.value
    if isinstance(slot.value, Distribution) and slot.value.law.is_discrete:
        return discrete.declare(slot)
    if isinstance(slot.value, Distribution | Terms):
        return pressing.may_be_a_share(slot, parameter(slot))
    # A name may stand for blanks, or for a count. Whatever uses it says whether it can take those.
    with slot.context.deferring_checks():
        return parameter(slot) if isinstance(slot.value, Node | Axis) else slot.node()
