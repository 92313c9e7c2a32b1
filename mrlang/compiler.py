"""Take a study from its text to a model that is ready to run."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from mrlang import blocks, limits
from mrlang.errors import Fault, InputError, Place, error, raise_all
from mrlang.graph.effort import long_job_notices
from mrlang.graph.laws.base import Latent
from mrlang.graph.model import Inputs, Model
from mrlang.graph.nodes import Node, ancestors
from mrlang.graph.passes.abridging import abridge_histories
from mrlang.graph.passes.choices import check_readers_of_enumerated, sum_out_choices
from mrlang.graph.passes.closed_form import sum_out_counts
from mrlang.graph.passes.conjugate import sum_out_chances
from mrlang.graph.passes.coordinates import choose_coordinates
from mrlang.graph.passes.counting import settle_counts
from mrlang.graph.passes.enumeration import catches_as_binomial, enumerate_sites
from mrlang.graph.passes.expecting import expect_draws
from mrlang.graph.passes.fixing import free_fixed_parameters
from mrlang.graph.passes.guessing import guess_hints
from mrlang.graph.passes.homes import sum_over_homes
from mrlang.graph.passes.identifying import blank_unidentified
from mrlang.graph.passes.observing import derive_from_observations
from mrlang.graph.passes.pairing import pair_saved_draws
from mrlang.graph.passes.recurrence import unroll
from mrlang.graph.passes.sharing import share_pieces
from mrlang.graph.passes.sparsity import skip_unread_cells
from mrlang.graph.passes.steering import steer
from mrlang.graph.passes.tallying import tally_histories
from mrlang.graph.rewrite import nodes_in
from mrlang.graph.stated import Quantity
from mrlang.graph.unknowns import Step, Unknown
from mrlang.language.context import Context
from mrlang.language.expressions.advice import with_advice
from mrlang.language.in_words import comment_on
from mrlang.language.inputs.accounts import close_accounts
from mrlang.language.loading.assemble import assemble
from mrlang.language.loading.source import Source, in_library
from mrlang.language.predicting import add_prediction
from mrlang.language.state import state_model
from mrlang.language.statements import reports
from mrlang.language.statements.definitions import define
from mrlang.syntax import tree as t
from mrlang.tables.table import Table

blocks.register_all()

# A value for each row of a longer table is a result only if the study asks for it.
_MOST_ROWS = 200
# The methods that fit the textbook form of a model, unless the user says otherwise.
_TEXTBOOK_METHODS = ("ml", "classical")


def check(source: Source) -> tuple[Model, Source]:
    """The model, and a source that holds its imports and the tables as the model saw them."""
    model, parameters, context = _state(source)
    model = blank_unidentified(model.with_results(quantities=[*model.results.quantities, *parameters]))
    model = _sum_out(sum_over_homes(model, "merged" if source.geometry else "every"), thin=source.geometry)
    model = _drop_unreached(model, len(model.results.quantities) - len(parameters))
    model = skip_unread_cells(choose_coordinates(model, use_hints=source.geometry))
    model = reports.lead_with_total(model, context.outline)
    notices = list(dict.fromkeys([*close_accounts(context), *model.remarks.notices, *long_job_notices(model)]))
    _check_size(model, source.file)
    checked = replace(source, tables=model.inputs.tables, imports=context.outline.texts, prepared=True)
    checked = replace(checked, inputs=context.outline.inputs(source))
    return replace(model, remarks=replace(model.remarks, notices=notices)), checked


def as_read(source: Source) -> Mapping[str, Table]:
    """The tables as the model sees them. Every fault in them is raised, but none of the passes is run."""
    model, _, context = _state(source)
    close_accounts(context)
    return model.inputs.tables


def for_method(model: Model, source: Source, method: str) -> tuple[Model, Source]:
    """What `check` returned, as a method fits it. `ml` and `classical` turn on `textbook`, unless the user gave it."""
    given = model.inputs.given
    if method not in _TEXTBOOK_METHODS or model.inputs.settings.get("textbook") is not False or "textbook" in given:
        return model, source
    textbook, source = check(replace(source, settings={**source.settings, "textbook": True}))
    chosen = [name for name in textbook.inputs.given if name != "textbook"]
    return replace(textbook, inputs=replace(textbook.inputs, given=chosen)), source


def without_priors(checked: Model, source: Source) -> tuple[Model, int]:
    """What `check` returned, stated again for maximum likelihood, and how many of its quantities are results.

    The rest are the sites of its fixed parameters. Any other site is a random effect.
    """
    model, parameters, _ = _state(source)
    kept = {(q.key, q.node.shape): q for q in checked.results.quantities}
    stated = ((q, kept.get((q.key, q.node.shape))) for q in (*model.results.quantities, *parameters))
    model = model.with_results(quantities=[replace(q, reasons=x.reasons, hidden=x.hidden) for q, x in stated if x])
    model, sites = free_fixed_parameters(model)
    model = sum_over_homes(model, "near")
    model = _sum_out(model, thin=True).with_results(checks=(), writers=(), headline=checked.results.headline)
    # Coordinates that follow a hint are not linear in the random effects, and would change Laplace's integral.
    model = expect_draws(skip_unread_cells(choose_coordinates(model.with_joint(hints={}))))
    results = model.results
    reached = set(
        ancestors([*(x.site for x in model.joint.likelihoods), *nodes_in([results.quantities, results.alarms])])
    )
    quantities = [*results.quantities, *(site for site in sites if site.node in reached)]
    return model.with_results(quantities=quantities), len(results.quantities)


def stated(source: Source) -> Model:
    """The model before any pass, with its parameters among its results."""
    model, parameters, _ = _state(source)
    return model.with_results(quantities=[*model.results.quantities, *parameters])


def giving(model: Model, quantities: Sequence[Quantity]) -> Model:
    """What `stated` returned, made ready to run for just these results."""
    model = model.with_results(quantities=quantities, headline=(), alarms=(), writers=(), charts=())
    model = _sum_out(sum_over_homes(model, "merged"), thin=True)
    model = _drop_unreached(model.with_results(checks=(), writers=()), len(quantities))
    return choose_coordinates(model)


def _sum_out(model: Model, thin: bool) -> Model:
    model = pair_saved_draws(model)
    model = share_pieces(abridge_histories(tally_histories(model)))
    model = sum_out_choices(settle_counts(sum_out_counts(model)))
    check_readers_of_enumerated(model)
    model = sum_out_chances(catches_as_binomial(model))
    model = enumerate_sites(model, thin=thin)
    return guess_hints(derive_from_observations(model))


def _state(source: Source) -> tuple[Model, list[Quantity], Context]:
    """The model as it is stated, and its parameters, which are results only if something depends on them."""
    context = Context(source, assemble(source), define)
    try:
        state_model(context)
    except RecursionError:
        raise error(source.file, "definitions and expressions are nested too deeply.", "Simplify the study.") from None
    # A fault in a library file is most often an echo of one in the user's own files.
    faults = [fault for fault in context.faults if not in_library(fault.where)] or context.faults
    raise_all(_in_order([with_advice(fault, context) for fault in list(faults)]))
    if source.prediction:
        add_prediction(context, source.prediction)
    inputs = _inputs(context)
    model = Model.of(inputs, [with_advice(x, context) if isinstance(x, Fault) else x for x in list(context.stated)])
    if not context.recurrences and not context.stepwise:
        return model, context.parameters, context
    # Steering changes no posterior, so it is left out where it would make a circle, or too many steps.
    if source.geometry:
        with suppress(InputError):
            steering, bodies = steer(model, context.recurrences)
            return *unroll(model.rewritten(steering), steering(context.parameters), bodies), context
    return *unroll(model, context.parameters, context.recurrences), context


def _only_shows(line: t.Assign) -> bool:
    """A library's line with no comment gives a result its usual meaning."""
    return in_library(line.place) and not comment_on(line.place)


def _inputs(context: Context) -> Inputs:
    outline = context.outline
    named = [*(d for d in outline.definitions.values() if isinstance(d, t.Assign)), *outline.reports]
    return Inputs(
        title=outline.title,
        citations=[c for text in outline.texts.values() for c in re.findall(r"^# Cite: (.+)", text, re.M)],
        strata=context.strata(),
        tables=context.tables,
        settings=context.settings,
        prior_settings=context.prior_settings,
        given=[name for name, place in outline.given.items() if name in context.settings and not in_library(place)],
        own_results={x.name: comment_on(x.place) for x in named if x.name and not _only_shows(x)},
        blocks={name: bool(block.prefix) for name, block in context.blocks.items()},
    )


def table_names(source: Source) -> list[str]:
    """The tables that come from files, the main one first."""
    definitions = assemble(replace(source, tables={})).definitions.values()
    names = [d.name for d in definitions if isinstance(d, t.Data) and not isinstance(d.value, t.Call | t.Member)]
    return sorted(names, key=lambda name: name != "data")


def _in_order(faults: list[Fault]) -> list[Fault]:
    return sorted(faults, key=lambda f: (0, f.where.line, f.where.column) if isinstance(f.where, Place) else (1, 0, 0))


def _drop_unreached(model: Model, results: int) -> Model:
    """The quantities after the first `results` are parameters. Those that nothing depends on go, with their priors."""
    asked, parameters = model.results.quantities[:results], model.results.quantities[results:]
    reported = [q for q in parameters if q.key in model.results.headline]
    reached = set(ancestors([*(x.site for x in model.joint.likelihoods), *(q.node for q in (*asked, *reported))]))

    def is_reached(x: Node) -> bool:
        """The last steps of a recurrence may be a forecast, which nothing depends on."""
        return all(y in reached or isinstance(y, Step) for y in ancestors([x]) if isinstance(y, Unknown))

    priors = (p for p in model.joint.priors if p.node is None or p.node in reached or is_reached(p.node))
    kept = list(asked)
    for q in parameters:
        is_by_row = q.node.size > _MOST_ROWS and any(axis.rows_of for axis in q.node.axes)
        if is_by_row and q.key not in model.results.headline:
            continue
        if q.node.value is None and is_reached(q.node):
            kept.append(q)
    return model.with_joint(priors=list({x.statement: x for x in priors}.values())).with_results(quantities=kept)


def _check_size(model: Model, file: str) -> None:
    parameters, cells = sum(x.size for x in model.nodes if isinstance(x, Latent)), sum(x.size for x in model.nodes)
    if parameters > limits.PARAMETERS or cells > limits.MODEL_CELLS or len(model.nodes) > limits.MODEL_NODES:
        cause = (
            f"the model is too large: {parameters:,} parameters and {cells:,} values in {len(model.nodes):,} arrays."
        )
        limit = f"The limits are {limits.PARAMETERS:,}, {limits.MODEL_CELLS:,} and {limits.MODEL_NODES:,}."
        raise error(file, cause, f"{limit} Use fewer strata, or fit the seasons one by one with `batch`.")
