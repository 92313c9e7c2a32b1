"""Check a study from its text to its model, reporting every fault in one pass."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial

from mrlang import limits
from mrlang.blocks.count import Count
from mrlang.blocks.genetics.block import Genetics
from mrlang.blocks.population import results as reports
from mrlang.blocks.population.block import Population
from mrlang.blocks.release.block import Release
from mrlang.blocks.resight import Resight
from mrlang.blocks.survey.block import Survey
from mrlang.blocks.trap import suspects
from mrlang.blocks.trap.block import Trap
from mrlang.errors import Fault, Place, error, raise_all, suggest
from mrlang.graph.arrays import ancestors
from mrlang.graph.model import Model
from mrlang.language import distributions, functions
from mrlang.language.accounts import close_accounts
from mrlang.language.assemble import assemble
from mrlang.language.block import Block
from mrlang.language.catalog import SLOTS
from mrlang.language.context import Context
from mrlang.language.definitions import define
from mrlang.language.source import Source, in_library
from mrlang.language.terms import regression, series, spline
from mrlang.syntax import tree as t

# Importing these modules registers what they define.
_REGISTERED = (distributions, functions, regression, series, spline)
_BLOCKS: dict[str, type[Block]] = {b.kind: b for b in (Population, Trap, Release, Resight, Genetics, Count, Survey)}


def check(source: Source) -> tuple[Model, Source]:
    """The model, and a source that holds its imports and the tables as the model saw them."""
    outline = assemble(source)
    context = Context(source, outline, define)
    try:
        _build(context)
    except RecursionError:
        raise error(source.file, "definitions and expressions are nested too deeply.", "Simplify the study.") from None
    # A fault in a library file is most often an echo of one in the user's own files.
    raise_all(_in_order([fault for fault in context.faults if not in_library(fault.where)] or context.faults))
    _finish(context)
    return context.model, replace(source, tables=context.model.tables, imports=outline.texts, prepared=True)


def read_files(source: Source, skip: str = "") -> Source:
    """The same study with its files read, so that another machine can check it. `skip` names a table to leave."""
    outline = assemble(source)
    context = Context(source, outline, define)
    tables = {}
    for name, definition in outline.definitions.items():
        from_file = isinstance(definition, t.Data) and not isinstance(definition.value, t.Call)
        if name != skip and (from_file or name in source.tables):
            tables[name] = getattr(context.attempt(partial(context.get, name)), "table", None)
    raise_all(context.faults)
    return replace(
        source, tables={name: table for name, table in tables.items() if table is not None}, imports=outline.texts
    )


def table_names(source: Source) -> list[str]:
    """The tables that come from files, the main one first."""
    definitions = assemble(replace(source, tables={})).definitions.values()
    names = [d.name for d in definitions if isinstance(d, t.Data) and not isinstance(d.value, t.Call)]
    return sorted(names, key=lambda name: name != "data")


def _in_order(faults: list[Fault]) -> list[Fault]:
    return sorted(faults, key=lambda f: (0, f.where.line, f.where.column) if isinstance(f.where, Place) else (1, 0, 0))


def _build(context: Context) -> None:
    definitions = context.outline.definitions
    trees = [d for d in definitions.values() if isinstance(d, t.Block)]
    context.blocks = {tree.name: _BLOCKS[tree.kind](context, tree) for tree in trees}
    blocks = sorted(context.blocks.values(), key=lambda block: list(_BLOCKS).index(block.kind))
    for block in blocks:
        context.attempt(block.check_form)
    for block in blocks:
        context.attempt(block.build, block.place)
    if not context.faults:
        context.attempt(partial(reports.add_totals, context))
        for trap in (block for block in blocks if isinstance(block, Trap)):
            suspects.check_trap(context, trap)
    for item in context.outline.reports:
        context.attempt(partial(reports.add_report, context, item), item.place)
    sound, used = not context.faults, set(context.used)
    # Whatever the model did not reach may still hold faults of its own.
    for block in blocks:
        for assign in (a for a in block.tree.body if not (a.source and a.name == "recaptures")):
            context.attempt(partial(block.filled, assign))
    for name in context.names(t.Assign, t.Strata, t.Setting):
        if not in_library(definitions[name].place) or getattr(definitions[name], "value", "") is None:
            context.attempt(partial(context.get, name))
    _check_unused(context, used if sound else context.used, sound)
    if not trees and not context.faults:
        cause = "this study has no population or survey to estimate."
        context.faults.append(Fault(context.source.file, cause, "Add one, or start from a library model with `use`."))


def _check_unused(context: Context, used: set, sound: bool) -> None:
    for block in context.blocks.values():
        for name, assign in block.locals.items():
            advice = suggest(name, SLOTS[block.kind], f"slots of a {block.kind}")
            if (block, name) not in used and not in_library(assign.place) and (sound or advice.startswith("Did")):
                context.faults.append(
                    Fault(assign.place, f"a {block.kind} has no slot `{name}`, and nothing uses it.", advice)
                )
    for name, place in context.outline.given.items():
        if sound and name not in used and not context.source.prepared:
            context.faults.append(
                Fault(place, f"`{name}` is given, but the model does not use it.", "Use it, or remove it.")
            )


def _finish(context: Context) -> None:
    model = context.model
    roots = [*(x.site for x in model.likelihoods), *(q.node for q in model.quantities)]
    reached = {x.serial: x for x in ancestors(roots)}
    model.priors = [p for p in model.priors if p.node is None or p.node.serial in reached or p.node.value is not None]
    model.priors = list({prior.statement: prior for prior in model.priors}.values())
    for q in context.parameters:
        if q.node.value is None and all(x.serial in reached for x in ancestors([q.node]) if x.op == "latent"):
            model.quantities.append(q)
    reports.lead_with_total(context)
    model.headline = list(dict.fromkeys(model.headline))
    model.strata = context.strata()
    model.notices = list(dict.fromkeys([*close_accounts(context), *model.notices]))
    model.citations = [c for text in context.outline.texts.values() for c in re.findall(r"^# Cite: (.+)", text, re.M)]
    parameters, cells = sum(x.size for x in model.nodes if x.op == "latent"), sum(x.size for x in model.nodes)
    if parameters > limits.PARAMETERS or cells > limits.MODEL_CELLS or len(model.nodes) > limits.MODEL_NODES:
        cause = (
            f"the model is too large: {parameters:,} parameters and {cells:,} values in {len(model.nodes):,} arrays."
        )
        limit = f"The limits are {limits.PARAMETERS:,}, {limits.MODEL_CELLS:,} and {limits.MODEL_NODES:,}."
        raise error(
            context.source.file, cause, f"{limit} Use fewer strata, or fit the seasons one by one with `batch`."
        )
