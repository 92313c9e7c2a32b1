"""When to run NUTS again, and what to say where its draws still cannot be trusted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from mrlang.analysis.summary import Summary
from mrlang.errors import Notice, listing
from mrlang.graph.effort import is_worth_pausing
from mrlang.graph.model import Model
from mrlang.inference.nuts import Draws, Plan

# (R-hat at most, effective draws at least), for the results that a study reports and then for all the others.
_STRICT, _LOOSE = (1.01, 400), (1.05, 100)
# Once longer chains have been tried, a value that is not reported rejects the fit only above this R-hat.
_APART = 1.2
# Up to the first share of the draws, divergences get a warning but do not reject the fit. The second holds where
# smaller steps were tried and left the results as they were.
RARE_DIVERGENCES, _HARMLESS_DIVERGENCES = 1 / 2000, 1 / 50
# Two runs agree if these differ by less than this share of the interval's width.
_AGREEMENT = {"lower": 0.2, "median": 0.08, "upper": 0.2}
_SMALLER_STEPS = (0.95, 0.98, 0.995, 0.999)
_LOOKS, _MOST_DRAWS = (400, 550, 750), 16000
# In gradients times parameters: the most to spend on getting a reliable fit, and on ridding one of rare divergences.
_MOST_WORK, _SPARE_WORK = 1.2e9, 3e8


@dataclass(frozen=True)
class Run:
    """One try at sampling. Its summary is made when first asked for."""

    plan: Plan
    draws: Draws
    summary: Callable[[], Summary]


def first_plan(model: Model, fixed: set[str]) -> Plan:
    """A costly study stops early if its results are precise enough by then, unless the user chose its draws."""
    return Plan(looks=_LOOKS) if is_worth_pausing(model) and "draws" not in fixed else Plan()


def can_stop(run: Run, fixed: set[str]) -> bool:
    """It has either mixed, or diverged too often for more of the same to help."""
    if run.draws.diverging.sum() > RARE_DIVERGENCES * run.plan.chains * Plan.draws and "target_accept" not in fixed:
        return True
    return run.draws.diverging.mean() <= RARE_DIVERGENCES and not poorly_mixed(run.summary())


def poorly_mixed(summary: Summary) -> list[str]:
    """The worst first."""
    found, headline = {}, set(summary.headline)
    for name, cell in summary.rows.items():
        if cell["rhat"] is not None:
            most, least = _STRICT if name in headline else _LOOSE
            ess = min(cell["ess"] or 0, cell["ess_tail"] or float("inf")) if name in headline else cell["ess"] or 0
            found[name] = max((cell["rhat"] - 1) / (most - 1), least / max(ess, 1))
    return sorted((name for name, badness in found.items() if badness > 1), key=lambda name: -found[name])


def are_apart(summary: Summary) -> bool:
    return any((row["rhat"] or 1) > _APART for row in summary.rows.values())


def _agree(first: Summary, second: Summary) -> bool:
    pairs = [(first.rows[name], second.rows[name]) for name in second.headline]
    pairs = [pair for pair in pairs if all(row[end] is not None for row in pair for end in _AGREEMENT)]
    return bool(pairs) and all(
        abs(a[end] - b[end]) <= share * (b["upper"] - b["lower"]) for a, b in pairs for end, share in _AGREEMENT.items()
    )


def _divergences_are_harmless(runs: list[Run]) -> bool:
    """Smaller steps reach further into whatever makes draws diverge. Results that they do not move are not in there."""
    *earlier, last = runs
    coarser = [run for run in earlier if run.plan.target_accept < last.plan.target_accept]
    few = last.draws.diverging.mean() <= _HARMLESS_DIVERGENCES
    together = few and not are_apart(last.summary())
    return together and any(_agree(run.summary(), last.summary()) for run in reversed(coarser))


def next_plan(runs: list[Run], fixed: set[str], work: float) -> Plan | None:
    """Smaller steps for divergences, more draws for poor mixing, or None to stop. `work` includes that next run."""
    if work > _MOST_WORK:
        return None
    plan, summary, share = runs[-1].plan, runs[-1].summary, runs[-1].draws.diverging.mean()
    # Many divergences need a larger change than the first.
    least = max(plan.target_accept, _SMALLER_STEPS[0] if share > 1 / 200 else 0)
    smaller = [replace(plan, target_accept=x) for x in _SMALLER_STEPS if x > least and "target_accept" not in fixed]
    if len(smaller) == 1 and share > RARE_DIVERGENCES and _divergences_are_harmless(runs):
        smaller = []
    if smaller and share > RARE_DIVERGENCES:
        return smaller[0]
    bad = poorly_mixed(summary())
    # Chains that are still far apart after more draws are in different modes, and will stay there.
    if plan.draws >= 2000 and any(summary().rows[name]["rhat"] > _APART for name in bad):
        return None
    if bad and "draws" not in fixed and plan.draws < _MOST_DRAWS:
        return replace(plan, draws=plan.draws + min(plan.draws, 2000))
    worth_it = plan.target_accept < _SMALLER_STEPS[0] or work < _SPARE_WORK
    return smaller[0] if smaller and share and worth_it else None


def sampler_notices(runs: list[Run]) -> list[Notice]:
    return [*_divergence_notices(runs), *_mixing_notices(runs)]


def _divergence_notices(runs: list[Run]) -> list[Notice]:
    diverging, plan = runs[-1].draws.diverging, runs[-1].plan
    if not diverging.any():
        return []
    message = f"The sampler lost its way (diverged) in {diverging.sum()} of {diverging.size:,} draws"
    if _divergences_are_harmless(runs):
        message += (
            ", even with smaller steps. Those steps did not change the reported results, so you can use them. "
            "Do not rely on the model's SDs between strata if they are near 0."
        )
        return [Notice("divergences", message)]
    untried = [x for x in (0.99, _SMALLER_STEPS[-1]) if x > plan.target_accept]
    flag = f"--target-accept {untried[0]}, " if untried else ""
    message += (
        f", so it may have missed some plausible answers. Try {flag}a simpler model, "
        "or narrower priors on the SDs between strata."
    )
    return [Notice("divergences", message, "unreliable" if diverging.mean() > RARE_DIVERGENCES else "warning")]


def _symptom(summary: Summary, name: str) -> str:
    row, is_reported = summary.rows[name], name in summary.headline
    if row["rhat"] > (_STRICT if is_reported else _LOOSE)[0]:
        return f"its separate runs (chains) disagree, with an R-hat of {row['rhat']:.3f}"
    fewest = min(row["ess"] or 0, row["ess_tail"] or float("inf")) if is_reported else row["ess"] or 0
    return f"its draws are worth only {fewest:,.0f} independent ones, so another seed could give other figures"


def _mixing_notices(runs: list[Run]) -> list[Notice]:
    plan, summary = runs[-1].plan, runs[-1].summary()
    if not (bad := poorly_mixed(summary)):
        return []
    rows = summary.rows
    message = f"The fit has not settled on {listing(bad, 3)}: {_symptom(summary, bad[0])}. "
    apart = any(rows[name]["rhat"] > _APART for name in bad)
    if len(runs) > 1 and not apart and not set(bad) & set(summary.headline):
        return [Notice("mixing", message + "It has on the reported results, so use only those.")]
    if apart and plan.draws > runs[0].plan.draws:
        advice = (
            "Longer chains did not help, so the data may allow two answers. Try a simpler model, or narrower priors."
        )
    else:
        draws, warmup = max(2 * plan.draws, Plan.draws), max(2 * plan.warmup, Plan.warmup)
        advice = f"Try --draws {draws} --warmup {warmup}, or a simpler model."
    return [Notice("mixing", message + advice, "unreliable")]
