"""The `histories` block at rates that are all known: against a plain sum over lives, its tallies and its simulator."""

import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import integrate, special, stats

import mrlang
from mrlang.graph.laws.base import Latent
from mrlang.graph.lives import pieces
from mrlang.graph.nodes import ancestors
from mrlang.graph.numeric import evaluate
from mrlang.graph.observations import Sink
from mrlang.program.backend import TORCH

TIMES = 5


def block(lines, data, times=TIMES, outside=""):
    text = f"data data; strata time = {list(range(1, times + 1))}; {outside}; histories h[time] {{ seen = data; "
    return mrlang.parse(f"{text}{lines} }}", data=data)._model


def log_likelihoods(model):
    """As it is fitted, and animal by animal."""
    (seen,) = model.joint.observed
    fitted, by_animal = evaluate([seen.law.log_chances, seen.by_animal], {})
    return fitted[0] @ seen.values.known, by_animal[0]


def every_history(codes="01", times=TIMES):
    return ["".join(h) for h in itertools.product(codes, repeat=times) if set(h) - set("0.")]


def by_time(values):
    return f"at(time, {list(range(1, len(values) + 1))}, {np.round(values, 3).tolist()})"


def shifted(chance, logits):
    return special.expit(special.logit(chance) + logits)


def chance_after_first(history, survival, capture, recovery=lambda t: 0.0):
    """Summed over the occasion of death. The rates are given the occasion, the first capture and the latest."""
    first, total = history.index("1"), 0.0
    for last_alive in range(history.rindex("1"), len(history)):
        chance, latest = 1.0, first
        for t in range(first + 1, last_alive + 1):
            p = capture(t, first, latest)
            chance *= survival(t - 1, first, latest) * {"1": p, "0": 1 - p, ".": 1, "D": 0}[history[t]]
            latest = t if history[t] == "1" else latest
        if (after := last_alive + 1) < len(history):
            found = {"D": recovery(last_alive), "0": 1 - recovery(last_alive), ".": 1}[history[after]]
            chance *= (1 - survival(last_alive, first, latest)) * found * ("D" not in history[after + 1 :])
        total += chance
    return total


@pytest.mark.parametrize("seed", range(4))
def test_clocks_traits_ages_covariates_dots_and_tag_loss_all_at_once(seed):
    rng = np.random.default_rng(seed)
    s, p, spans = rng.uniform(0.4, 0.9, TIMES).round(3), rng.uniform(0.2, 0.7, TIMES).round(3), rng.uniform(0.5, 2, 4)
    histories = rng.choice(every_history("01."), 40).tolist()
    data = pd.DataFrame({"history": histories, "age": rng.integers(3, size=40), "size": rng.normal(size=40)})
    lines = f"""ages = age; intervals = {spans.tolist()}; tag_loss = 0.1
    survival = {by_time(s)} * choose(age == "0", 0.8, 1)
    survival_effect = -0.7 * (since_marked == 0)
    capture = {by_time(p)}
    capture_effect = 0.9 * (since_caught == 1) + 0.3 * data.size
    capture_effect = -0.1 * value(since_marked)
    capture_effect ~ iid(animal, sd = 0.8)"""
    found = log_likelihoods(block(lines, data, outside='strata age = ["0", "1", "2+"]'))

    def expected(history, age, size):
        def survival(t, first, _latest):
            whole = (s[t] * (0.8 if age + t - first == 0 else 1)) ** spans[t]
            return shifted(whole, -0.7 * (t == first)) * 0.9 ** spans[t]

        def given(z):
            def capture(t, first, latest):
                return shifted(p[t], 0.9 * (t - latest == 1) + 0.3 * size - 0.1 * (t - first) + 0.8 * z)

            return chance_after_first(history, survival, capture) * stats.norm.pdf(z)

        return np.log(integrate.quad(given, -8, 8)[0])

    assert found[1] == pytest.approx([expected(*row) for row in data.to_numpy()], abs=1e-7)
    assert found[0] == pytest.approx(found[1].sum())


def test_dead_recoveries():
    histories = [h for h in every_history("01D") if "1" in h and "1" not in h.partition("D")[2] and h.count("D") < 2]
    r = np.array([0.2, 0.5, 0.3, 0.6, 0.1])
    model = block(f"survival = 0.7; capture = 0.4; recovery = {by_time(r)}", pd.DataFrame({"history": histories}))
    chances = np.exp(log_likelihoods(model)[1])
    assert chances == pytest.approx([chance_after_first(h, lambda *_: 0.7, lambda *_: 0.4, r.item) for h in histories])
    assert chances.sum() == pytest.approx(TIMES)


@pytest.mark.parametrize("seed", range(12))
def test_tallies_give_the_likelihood_of_the_recursion(seed):
    rng, times = np.random.default_rng(seed), 3 + seed % 4
    data = pd.DataFrame({"history": rng.choice(every_history(times=times), 60), "sex": rng.choice(["F", "M"], 60)})
    data = data.assign(lost=rng.random(60) < 0.2, age=rng.integers(3, size=60), count=rng.integers(1, 9, 60))
    s, p, entry = (by_time(rng.uniform(0.2, 0.9, times)) for _ in range(3))
    spans = rng.uniform(0.5, 2, times - 1).tolist()
    lines = [
        f'ages = age; survival = {s} * choose(age == "0", 0.7, 1); intervals = {spans}; tag_loss = 0.15',
        f"survival = {s}; log(entry) = {entry}; intervals = {spans}",
        "behaviour = 0.6",
    ][seed % 3]
    outside = 'strata age = ["0", "1", "2+"]; strata sex = ["F", "M"]'
    model = block(f'groups = sex; capture = {p} * choose(sex == "F", 0.6, 1); {lines}', data, times, outside)
    fitted, by_animal = log_likelihoods(model)
    assert "tallies" in model.remarks.routes[0] and fitted == pytest.approx(by_animal.sum(), rel=1e-10)


@pytest.mark.parametrize("times", [12, 64])
@pytest.mark.parametrize(
    "model",
    [
        "cjs()",
        "cjs(heterogeneity = false)",
        "popan()",
        "jolly_seber()",
        "closed()",
        "multistate()",
        "cjs() { tag_loss = 0.1 }",
    ],
)
def test_histories_cut_into_pieces_keep_their_likelihood(model, times, monkeypatch):
    rng = np.random.default_rng(times)
    is_caught = (rng.random((900, times)) < 0.4) & (abs(np.arange(times) - rng.integers(times, size=(900, 1))) < 3)
    marks = np.where(is_caught, rng.choice(["A", "B"] if "state" in model else ["1"], is_caught.shape), "0")
    data = pd.DataFrame({"history": list(map("".join, marks)), "lost": rng.random(900) < 0.1})[is_caught.any(1)]
    data["sex"] = rng.choice(["F", "M"], len(data))
    monkeypatch.setattr(pieces, "_WORTH_IT", np.inf)
    stated = mrlang.parse(f"use {model}", data=data)._model
    (seen,) = stated.joint.observed
    assert seen.by_copy not in ancestors([seen.law.log_chances])
    point = {x: rng.normal(0, 0.5, (1, x.size)) for x in stated.nodes if isinstance(x, Latent)}
    fitted, by_animal = evaluate([seen.law.log_chances, seen.by_animal], point)
    assert fitted[0] @ seen.values.known == pytest.approx(by_animal.sum(), rel=1e-10)


@pytest.mark.parametrize(
    ("lines", "codes", "first"),
    [
        ("survival = 0.8 - 0.3 * (since_marked == 0); capture = choose(since_caught == 1, 0.7, 0.3)", "01", "1"),
        ("survival = 0.6; capture = 0.4; recovery = 0.5; tag_loss = 0.2", "01D", "1"),
        ("capture = 0.3; behaviour = 1; turnover = 0.2; capture_effect ~ iid(animal, sd = 1)", "01", ""),
        ("capture = 0.2; capture_effect ~ two_kinds(animal, share = 0.3, effect = 2)", "01", ""),
        (
            "survival = 0.6; log(entry) = position(time) / 3; capture = 0.4; survival_effect ~ iid(animal, sd = 1)",
            "01",
            "",
        ),
        ('given = "nothing"; capture = 0.3; survival = 0.7', "01", ""),
    ],
)
def test_simulated_histories_have_the_chances_of_the_likelihood(lines, codes, first):
    histories = [h for h in every_history(codes, 4) if h.startswith(first) and not h.partition("D")[2].strip("0")]
    histories += ["0000"] * ("nothing" in lines)
    chances = np.exp(log_likelihoods(block(lines, pd.DataFrame({"history": histories}), 4))[1])
    assert chances.sum() == pytest.approx(1)

    model = block(lines, pd.DataFrame({"history": histories, "count": 2000}), 4)
    (writer,), sink = model.results.writers, Sink()
    writer.write(sink, *evaluate(writer.nodes, {})[:-1], np.array(0.25))
    made = Counter(sink.tables["data"].texts("history"))
    assert made.keys() <= set(histories)
    assert stats.chisquare([made[h] for h in histories], chances * made.total()).pvalue > 1e-3


def test_animals_that_go_together_are_dirichlet_multinomial():
    histories = [h for h in every_history(times=4) if h[0] == "1"]
    data = pd.DataFrame({"history": histories, "count": [9, 0, 3, 1, 14, 2, 2, 7]})
    chances = np.exp(log_likelihoods(block("survival = 0.7; capture = 0.4", data.assign(count=1), 4))[1])
    (seen,) = block("survival = 0.7; capture = 0.4; together = 1.5", data, 4).joint.observed
    given = {name: torch.tensor(evaluate([x], {})[0][0]) for name, x in seen.law.parameters.items()}
    found = seen.law.density(TORCH, torch.tensor(seen.values.known), **given, **seen.law.fixed).sum()
    orders = special.gammaln(38 + 1) - special.gammaln(data["count"] + 1).sum()
    assert found + orders == pytest.approx(stats.dirichlet_multinomial.logpmf(data["count"], chances * 38 / 1.5, 38))


def test_simulated_schools_have_that_much_more_variance():
    model = block("survival = 0.7; capture = 0.4; together = 1.5", pd.DataFrame({"history": ["11"], "count": 300}), 2)
    (writer,), again = model.results.writers, []
    for seed in np.linspace(0.01, 0.99, 400):
        writer.write(sink := Sink(), *evaluate(writer.nodes, {})[:-1], np.array(seed))
        again.append(sink.tables["data"].texts("history").count("11"))
    assert np.var(again) == pytest.approx(300 * 0.28 * 0.72 * 2.5, rel=0.25)


@pytest.mark.parametrize("is_open", [False, True])
def test_animals_that_lose_their_tags_are_not_counted_twice(is_open):
    rng, animals, rows = np.random.default_rng(0), 60_000, []
    alive, tags = np.zeros(animals, bool), np.full(animals, -1)
    arrival = rng.integers(TIMES, size=animals) * is_open
    for t in range(TIMES):
        alive = (alive & (rng.random(animals) < (0.7 if is_open else 1))) | (arrival == t)
        tags[rng.random(animals) < 0.2] = -1
        caught = np.flatnonzero(alive & (rng.random(animals) < 0.4))
        tags[caught] = np.where(tags[caught] < 0, caught + t * animals, tags[caught])
        chopped = (rng.random(len(caught)) < 0.25) & is_open
        alive[caught[chopped]] = False
        rows.append(pd.DataFrame({"id": tags[caught], "occasion": t + 1, "lost": chopped * 1}))
    model = "popan(survival_by = none, capture_by = none)" if is_open else "closed()"
    total = mrlang.parse(f"use {model} {{ tag_loss = 0.2 }}", data=pd.concat(rows)).fit("ml").summary().loc["total"]
    assert abs(total["estimate"] - animals) < 3 * total["sd"] < 0.04 * animals


def test_the_abundance_of_each_occasion_follows_from_the_lives_that_could_have_been():
    """With every history as often as it is expected, the animals present are those that came and have not died."""
    lines = 'survival = 0.6; entry = 0.25; capture = 0.3; capture_effect ~ iid(animal, sd = 1); results = "abundance"'
    histories = every_history(times=4)
    shares = np.exp(log_likelihoods(block(lines, pd.DataFrame({"history": histories}), 4))[1])
    data = pd.DataFrame({"history": histories, "count": (shares * 1e6).round()})
    present, total = (
        evaluate([block(text, data, 4).results.quantities[0].node], {})[0][0]
        for text in (lines, lines.replace('"abundance"', '"total"'))
    )
    assert present == pytest.approx(total * 0.25 * np.cumsum(0.6 ** np.arange(4)), rel=1e-4)


@pytest.mark.parametrize(
    ("text", "kept", "dropped"),
    [
        ("cjs()", "survival_effect.group_differences", "nothing"),
        ("cjs() { survival[group] ~ beta(1, 1) }", "capture_effect.group_differences", "survival_effect.group"),
        ('cjs(survival_covariates = "sex")', "capture_effect.group_differences", "survival_effect.group"),
        ("cjs() { capture = 0.4 }", "newness", "capture_sd"),
    ],
)
def test_the_librarys_effects_give_way_to_the_studys_own_lines(text, kept, dropped):
    data = pd.DataFrame({"history": every_history() * 2, "sex": ["F"] * 31 + ["M"] * 31})
    names = " ".join(q.name for q in mrlang.parse(f"use {text}", data=data)._model.results.quantities)
    assert kept in names and dropped not in names


@pytest.mark.parametrize(
    ("lines", "history", "message"),
    [
        ('survival = 0.5; capture = 0.5; given = "caught in period"', "11000", "no periods"),
        ('survival = 0.5; capture = 0.5; given = "first captur"', "11000", "first capture"),
        ("survival = 0.5; capture = 0.5; recovery = 0.5", "1D100", "end the history"),
        ("survival = 0.5; capture = 0.5; turnover = 0.1", "11000", "meant to be closed"),
        ('survival = 0.5; capture = 0.5; results = "total"', "11000", "no total"),
        ("survival = 1; capture = 0.5; intervals = [1, 2, 1, 1]", "11000", "would change nothing"),
        ("capture = 0.5; capture_effect ~ iid(animal, time)", "11000", "on its own"),
    ],
)
def test_a_block_that_cannot_be_is_named(lines, history, message):
    with pytest.raises(mrlang.InputError, match=message):
        block(lines, pd.DataFrame({"history": [history, "10100"]}))
