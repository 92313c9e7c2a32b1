"""Take a study from its text to a model that is ready to run."""

from __future__ import annotations

import re
from dataclasses import replace

from mrlang import blocks, limits
from mrlang.errors import Fault, Place, error, raise_all
from mrlang.graph.effort import long_job_notices
from mrlang.graph.laws.base import Latent
from mrlang.graph.model import Model
from mrlang.graph.nodes import ancestors
from mrlang.graph.passes.choices import check_readers_of_enumerated, sum_out_choices
from mrlang.graph.passes.closed_form import sum_out_counts
from mrlang.graph.passes.coordinates import choose_coordinates
from mrlang.graph.passes.enumeration import enumerate_sites
from mrlang.graph.passes.expecting import expect_draws
from mrlang.graph.passes.fixing import free_fixed_parameters
from mrlang.graph.passes.guessing import guess_hints
from mrlang.graph.passes.observing import derive_from_observations
from mrlang.graph.passes.recurrence import unrolling
from mrlang.graph.rewrite import nodes_in
from mrlang.graph.unknowns import Unknown
from mrlang.language import reports
from mrlang.language.accounts import close_accounts
from mrlang.language.advice import with_advice
from mrlang.language.assemble import assemble
from mrlang.language.context import Context
from mrlang.language.definitions import define
from mrlang.language.in_words import comment_on
from mrlang.language.source import Source, in_library
from mrlang.language.state import state_model
from mrlang.syntax import tree as t

blocks.register_all()

# A value for each row of a longer table is a result only if the study asks for it.
_MOST_ROWS = 200


def check(source: Source) -> tuple[Model, Source]:
    """The model, and a source that holds its imports and the tables as the model saw them."""
    context = _state(source)
    model = context.model
    model.quantities += context.parameters
    _sum_out(model, thin=source.geometry)
    _drop_unreached(model, len(model.quantities) - len(context.parameters))
    choose_coordinates(model, use_hints=source.geometry)
    _describe(context)
    _check_size(model, source.file)
    model.notices += long_job_notices(model)
    return model, replace(source, tables=model.tables, imports=context.outline.texts, prepared=True)


def without_priors(checked: Model, source: Source) -> tuple[Model, int]:
    """What `check` returned, stated again for maximum likelihood, and how many of its quantities are results.

    The rest are the sites of its fixed parameters. Any other site is a random effect.
    """
    context = _state(replace(source, for_likelihood=True))
    model, kept = context.model, {q.key for q in checked.quantities}
    model.quantities = [q for q in (*model.quantities, *context.parameters) if q.key in kept]
    sites = free_fixed_parameters(model)
    _sum_out(model, thin=True)
    model.checks, model.writers, model.headline = [], [], checked.headline
    # Coordinates that follow a hint are not linear in the random effects, and would change Laplace's integral.
    model.hints = {}
    choose_coordinates(model)
    expect_draws(model)
    reached = set(ancestors([*(x.site for x in model.likelihoods), *nodes_in([model.quantities, model.alarms])]))
    count = len(model.quantities)
    model.quantities += [site for site in sites if site.node in reached]
    return model, count


def _sum_out(model: Model, thin: bool) -> None:
    sum_out_counts(model)
    sum_out_choices(model)
    check_readers_of_enumerated(model)
    enumerate_sites(model, thin=thin)
    derive_from_observations(model)
    guess_hints(model)


def _state(source: Source) -> Context:
    context = Context(source, assemble(source), define)
    try:
        state_model(context)
    except RecursionError:
        raise error(source.file, "definitions and expressions are nested too deeply.", "Simplify the study.") from None
    # A fault in a library file is most often an echo of one in the user's own files.
    faults = [fault for fault in context.faults if not in_library(fault.where)] or context.faults
    raise_all(_in_order([with_advice(fault, context) for fault in list(faults)]))
    if context.recurrences:
        unrolled = unrolling(context.recurrences)
        context.model.rewrite(unrolled)
        context.parameters = unrolled(context.parameters)
    return context


def table_names(source: Source) -> list[str]:
    """The tables that come from files, the main one first."""
    definitions = assemble(replace(source, tables={})).definitions.values()
    names = [d.name for d in definitions if isinstance(d, t.Data) and not isinstance(d.value, t.Call)]
    return sorted(names, key=lambda name: name != "data")


def _in_order(faults: list[Fault]) -> list[Fault]:
    return sorted(faults, key=lambda f: (0, f.where.line, f.where.column) if isinstance(f.where, Place) else (1, 0, 0))


def _drop_unreached(model: Model, results: int) -> None:
    """The quantities after the first `results` are parameters. Those that nothing depends on go, with their priors."""
    asked, parameters = model.quantities[:results], model.quantities[results:]
    reported = [q for q in parameters if q.key in model.headline]
    reached = set(ancestors([*(x.site for x in model.likelihoods), *(q.node for q in (*asked, *reported))]))
    priors = (p for p in model.priors if p.node is None or p.node in reached or p.node.value is not None)
    model.priors = list({prior.statement: prior for prior in priors}.values())
    model.quantities = asked
    for q in parameters:
        is_by_row = q.node.size > _MOST_ROWS and any(axis.rows_of for axis in q.node.axes)
        if is_by_row and q.key not in model.headline:
            continue
        if q.node.value is None and all(x in reached for x in ancestors([q.node]) if isinstance(x, Unknown)):
            model.quantities.append(q)


def _describe(context: Context) -> None:
    model = context.model
    reports.lead_with_total(context)
    model.headline = list(dict.fromkeys(model.headline))
    model.strata = context.strata()
    model.notices = list(dict.fromkeys([*close_accounts(context), *model.notices]))
    outline = context.outline
    named = [*(d for d in outline.definitions.values() if isinstance(d, t.Assign)), *outline.reports]
    model.own_results = {line.name: comment_on(line.place) for line in named if line.name}
    model.blocks = {name: bool(block.prefix) for name, block in context.blocks.items()}
    model.given = [name for name, place in outline.given.items() if name in model.settings and not in_library(place)]
    model.citations = [c for text in context.outline.texts.values() for c in re.findall(r"^# Cite: (.+)", text, re.M)]


def _check_size(model: Model, file: str) -> None:
    parameters, cells = sum(x.size for x in model.nodes if isinstance(x, Latent)), sum(x.size for x in model.nodes)
    if parameters > limits.PARAMETERS or cells > limits.MODEL_CELLS or len(model.nodes) > limits.MODEL_NODES:
        cause = (
            f"the model is too large: {parameters:,} parameters and {cells:,} values in {len(model.nodes):,} arrays."
        )
        limit = f"The limits are {limits.PARAMETERS:,}, {limits.MODEL_CELLS:,} and {limits.MODEL_NODES:,}."
        raise error(file, cause, f"{limit} Use fewer strata, or fit the seasons one by one with `batch`.")
