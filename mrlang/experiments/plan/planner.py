"""Make a plan: settle what can vary and what is true, search the designs, and gather the answer."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mrlang import compiler
from mrlang.analysis.fit import Options
from mrlang.errors import Notice, error, listing, suggest
from mrlang.experiments.calibrate import check_count, mean_and_error, replicate_parts, reported, tally, watched
from mrlang.experiments.journal import FOUND, Journal
from mrlang.experiments.plan import truth as truths
from mrlang.experiments.plan.goals import Goal, is_number
from mrlang.experiments.plan.levers import FISH, Lever, levers_of
from mrlang.experiments.plan.search import Row, Search
from mrlang.experiments.plan.trial import World, trial, typical_study, writers_of
from mrlang.experiments.workers import Pool, Task, task_seed
from mrlang.graph.laws.base import Latent
from mrlang.graph.model import Model
from mrlang.graph.nodes import Called, ancestors
from mrlang.graph.observations import Planned
from mrlang.graph.stated import FieldWork
from mrlang.language.loading.assemble import assemble
from mrlang.language.loading.source import Source
from mrlang.tables.labels import show

# Every design and answer has these, if only as null.
_ALWAYS = dict.fromkeys(("marked", "every", "sample_size"))
# The trials of each design: of a model with at most so many parameters, and of any other.
_FEW_PARAMETERS, _QUICK_TRIALS, _SLOW_TRIALS = 30, 8, 4
# No crew handles more than this share of a population.
_MOST_HANDLED = 0.9


def plan(
    model: Model,
    source: Source,
    *,
    sizes: Mapping[str, Any],
    goal: Goal,
    quantity: str | None,
    values: Mapping[str, Any],
    replicates: int | None,
    journal: Journal,
    pool: Pool,
) -> dict[str, Any]:
    model, source = compiler.for_method(model, source, journal.options.method)
    if not (quantity := quantity or next(iter(reported(model)), None)):
        raise error(None, "this study reports no result to plan for.", "Add a line such as `report total`.")
    watched(model, [quantity])
    check_count(count := _usual_trials(model, goal) if replicates is None else replicates)
    world = _assuming(source, values)
    stated = world.stated({}, {})[0]
    levers = levers_of(stated, world.source)
    given = {lever.name: _checked(lever, x) for name, x in sizes.items() if (lever := _named(name, levers))}
    first = _search(levers, given, goal)
    chosen = first.first_designs() if first.main.name in first.given else []
    question = [asdict(goal), None if chosen else repr((given, count))]
    journal.begin(lambda: [part for design in chosen for part in replicate_parts(count, _label(design))], question)
    worlds, notices = _worlds(world, stated, quantity, count, journal.options, pool)
    levers = _within_total(levers, given, stated, worlds[0])
    _check_costs(goal, worlds[0])

    def run(designs: list[Row]) -> list[Row]:
        results = pool.run(_tasks(designs, chosen, worlds, quantity, journal), len(designs) * count, journal)
        return [_row(design, results[i * count : (i + 1) * count], goal) for i, design in enumerate(designs)]

    search = replace(_search(levers, given, goal), run=run)
    search.go()
    rows = [row for line in search.in_order() for _, row in sorted(search.lines[line].items())]
    if all(row["cv"] is None for row in rows):
        raise error(None, "none of the designs could be fitted.", f"The fault was: {next(iter(rows[-1]['failures']))}")
    varied = [search.main, *search.others]
    notices += [*_drifting(rows, varied, quantity), *_capped(rows, varied), *journal.notices]
    needed = [search.answer(line) for line in search.in_order()] if search.has_aim else []
    for row, lever in itertools.product([*rows, *needed], varied):
        row |= {lever.name: [show(lever.strata.labels[i]) for i in row[lever.name]]} if lever.strata else {}
    return {
        "format": 1,
        "title": model.inputs.title,
        "method": journal.options.method,
        "seed": journal.options.seed,
        "replicates": count,
        "quantity": quantity,
        "strata": max(row.pop("strata") for row in rows),
        "values": {name: np.asarray(x).tolist() for name, x in values.items()},
        **asdict(goal),
        "target_cv": goal.cv,
        "varied": search.main.name,
        "levers": {x.name: {"words": x.words, "present": float(x.size)} for x in _distinct([*varied, *levers])},
        "designs": [_ALWAYS | row | {"chance": goal.chance_with(row["cv"])} for row in rows],
        "needed": [_ALWAYS | row for row in needed],
        "warnings": [asdict(notice) for notice in notices],
    }


def _usual_trials(model: Model, goal: Goal) -> int:
    """Histories that are followed one by one need compiling for each data set."""
    fitted = ancestors(x.site for x in model.joint.likelihoods)
    parameters = sum(x.size for x in fitted if isinstance(x, Latent))
    is_slow = parameters > _FEW_PARAMETERS or any(isinstance(x, Called) for x in fitted)
    return (_SLOW_TRIALS if is_slow else _QUICK_TRIALS) // (2 if len(goal.costs) > 1 else 1)


def _distinct(levers: Sequence[FieldWork]) -> list[FieldWork]:
    first = {lever.name: lever for lever in reversed(levers)}
    return [first[name] for name in dict.fromkeys(lever.name for lever in levers)]


def _named(name: str, levers: Sequence[FieldWork]) -> FieldWork:
    found = [x for x in levers if x.name == name] or [x for x in levers if isinstance(x, Lever) and x.column == name]
    if not found:
        fix = f"This study can vary: {', '.join(x.name for x in _distinct(levers))}."
        raise error(None, f"`{name}` is not a part of this study's design.", fix)
    return found[0]


def _checked(lever: FieldWork, given: Any) -> list[Any]:
    sizes: list[Any] = list(given) if isinstance(given, list | tuple | range | np.ndarray) else [given]
    if lever.strata:
        sets = sizes if all(isinstance(x, list | tuple | range) for x in sizes) else [sizes]
        for label in (label for labels in sets for label in labels if lever.strata.position(label) is None):
            raise error(None, f"`{lever.name}`: there is no {lever.strata.title} {label}.", "Give labels of the table.")
        return [tuple(sorted({lever.strata.position(label) or 0 for label in labels})) for labels in sets]
    for x in sizes:
        if not (is_number(x) and 0 < x <= 1e9 and lever.least <= x <= lever.most) or (lever.is_whole and x % 1):
            span = f"from {lever.least:,g} to {lever.most:,g}" if lever.most < math.inf else "above 0"
            raise error(None, f"`{lever.name}` cannot be {x!r}.", f"Give {'whole ' * lever.is_whole}numbers {span}.")
    return sorted({int(x) if lever.is_whole else float(x) for x in sizes})


def _search(levers: Sequence[FieldWork], given: Mapping[str, list[Any]], goal: Goal) -> Search:
    """The main lever is one that has several sizes to try, or else one that has a cost, or else the first."""
    levers, has_aim = _distinct(levers), bool(goal.cv or goal.budget)
    growing = [x for x in levers if x.is_growing]
    main = min(
        growing, key=lambda x: (len(given.get(x.name, ())) < 2, (x.name in given) == has_aim, x.name not in goal.costs)
    )
    if given and not has_aim and main.name not in given:
        given = {**given, main.name: [round(main.size) if main.is_whole else main.size]}
    others = [
        x for x in levers if x is not main and (x.name in given or (has_aim and x in growing and x.name in goal.costs))
    ]
    return Search(main, others, given, goal, list)


def _assuming(source: Source, values: Mapping[str, Any]) -> World:
    """Few models have a line for the total, which they work out, but it is what most people can guess."""
    values = dict(values)
    total = None if "total" in assemble(source).definitions else values.pop("total", None)
    if total is not None and not (is_number(total) and 1 <= total < 1e12):
        raise error(None, f"`total` cannot be {total!r}.", "Give the number of animals.")
    return World(replace(source, values=values), truths.Truth(), total and float(total))


def _worlds(
    world: World, stated: Model, quantity: str, count: int, options: Options, pool: Pool
) -> tuple[list[World], list[Notice]]:
    pilot = replace(world, source=replace(world.source, values={})).stated({}, {})[0] if world.source.values else stated
    writers = writers_of(stated)
    roots = [x for writer in writers for x in writer.nodes]
    levers = levers_of(stated, world.source)
    if (total := truths.total_of(stated)) and any(lever.is_within_total for lever in levers):
        roots.append(total)
    keys = truths.needed(stated, roots, truths.carried(pilot, stated))
    is_planned = any(isinstance(x, Planned) for x in writers) or any(getattr(x, "parameter", "") for x in levers)
    if world.total and not (total and (is_planned or any(map(truths.is_of_animals, keys)))):
        raise error(None, "this study has no `total` that can be assumed.", "Assume what it is worked out from.")
    if not keys and not (total and is_planned and not world.total):
        return [world] * count, []
    found, notices = truths.from_pilot(pilot, keys, quantity, count, options.seed or 0, pool.progress)
    if world.source.is_sample:
        names = [key[1] for key in sorted(keys) if not (world.total and truths.is_of_animals(key))]
        names = ["total"] * bool(total and not world.total and not any(map(truths.is_of_animals, keys))) + names
        names = [name for name in dict.fromkeys(names) if name not in {getattr(x, "parameter", "") for x in levers}]
        message = (
            f"You assumed nothing of {listing((f'`{x}`' for x in names), 12)}, which the model's sample table gave. "
        )
        notices += [Notice("from-sample", f"{message}Assume whichever may differ, with --value.")] * bool(names)
    return [replace(world, truth=found[i % len(found)]) for i in range(count)], notices


def _within_total(
    levers: Sequence[FieldWork], given: Mapping[str, list[Any]], stated: Model, world: World
) -> list[FieldWork]:
    if not (node := truths.total_of(stated)) or not any(lever.is_within_total for lever in levers):
        return list(levers)
    total = world.total or truths.simulate(stated, world.truth, False, [node], 20, np.random.default_rng(0))[0].mean()
    bounded = []
    for lever in levers:
        # A study's own `total` need not be of animals.
        if lever.is_within_total and (world.total or total > lever.amount):
            lever = replace(
                lever, most=math.floor(max(_MOST_HANDLED * total / lever.amount, not world.total) * lever.size)
            )
            if max(given.get(lever.name, [0])) > lever.most:
                cause = f"`{lever.name}` cannot be over {lever.most:,}, since there are only about {total:,.0f} fish."
                raise error(None, cause, "Try fewer, or assume a larger total with --value total=NUMBER.")
        bounded.append(lever)
    return bounded


def _check_costs(goal: Goal, world: World) -> None:
    amounts = typical_study(world, {}, 0)[1] if goal.costs else {}
    for name in goal.costs.keys() - amounts.keys():
        raise error(None, f"this study has no `{name}` to put a cost on.", suggest(name, amounts, "things it counts"))


def _label(design: Row) -> str:
    return f"{sorted(design.items())}/"


def _tasks(
    designs: Sequence[Row], chosen: Sequence[Row], worlds: Sequence[World], quantity: str, journal: Journal
) -> Iterator[Task]:
    """A trial has the same truth and seed in every design, so that designs differ less by luck."""
    for design in designs:
        for number, part in enumerate(replicate_parts(len(worlds), FOUND * (design not in chosen) + _label(design))):
            options = replace(journal.options, seed=task_seed(journal.options.seed, str(number)))
            yield Task(part.key, trial, (worlds[number], design, quantity, options))


def _row(design: Row, results: list[dict[str, Any]], goal: Goal) -> Row:
    done = [result for result in results if "cv" in result]
    cv = mean_and_error([result["cv"] for result in done])
    amounts = {
        name: float(np.mean([x["amounts"][name] for x in done])) for name in (done[0]["amounts"] if done else ())
    }
    return design | {
        "cv": cv["value"],
        "cv_error": cv["error"],
        "estimate": mean_and_error([result["estimate"] for result in done])["value"],
        "cost": goal.cost_of(amounts) if done else None,
        "amounts": amounts,
        "strata": max((result["strata"] for result in done), default=0),
        **tally(results),
    }


def _drifting(rows: Sequence[Row], varied: Sequence[FieldWork], quantity: str) -> list[Notice]:
    """A study may work its result out from a column that the plan scales, and then it plans for other populations."""
    same = [x.name for x in varied if x.name not in FISH]
    precise = [row for row in rows if row["cv"] and row["cv"] < 0.2 and row["estimate"] > 0]
    for a, b in itertools.combinations(precise, 2):
        is_far = abs(math.log(a["estimate"] / b["estimate"])) > max(0.4, 4 * math.hypot(a["cv"], b["cv"]))
        if is_far and all(a[name] == b[name] for name in same):
            message = f"`{quantity}` itself changes with the fish handled, so these designs are not of one population."
            return [Notice("design", f"{message} Give it a prior of its own, or add a `# Plan:` line.", "unreliable")]
    return []


def _capped(rows: Sequence[Row], varied: Sequence[FieldWork]) -> list[Notice]:
    def is_short(row: Row) -> bool:
        return row["amounts"].get("marked", 0) < 0.95 * row["marked"] * row["amounts"].get("trials", 0)

    message = (
        "Some trials have fewer fish than you would mark, since no more can be caught then. The figures allow for it."
    )
    is_marked = any(x.name == "marked" for x in varied)
    return [Notice("design", message, "note")] if is_marked and any(map(is_short, rows)) else []
