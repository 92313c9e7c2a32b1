"""The forward recursion and its adjoint, against a sum over every path, Pyro's enumeration and finite differences."""

import itertools

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro.infer import TraceEnum_ELBO, config_enumerate
from pyro.ops.indexing import Vindex

from mrlang.engine.gradient import differentiate
from mrlang.engine.kernel import Kernel, compile_density
from mrlang.engine.tape import LIVE, Tape
from mrlang.recursion import CAUGHT, CODE, ENDS, ENTERS, FOLLOWED, FOUND_DEAD, MISSED, WIDTH, Chain, Rate

HISTORIES, CODES = 2 * WIDTH, 3


def example(seed, occasions, states, copies=1):
    """A chain with every kind of event and of rate, its values, and each rate by copy, occasion and cell."""
    rng = np.random.default_rng(seed)
    moves = tuple(x for x in itertools.product(range(states), repeat=2) if x[0] == x[1] or rng.random() < 0.7)
    records = tuple((s, c + 1) for s in range(states) for c in range(CODES) if s == 0 or rng.random() < 0.7)
    kinds = rng.choice([0, MISSED, CAUGHT], (HISTORIES, occasions), p=[0.15, 0.45, 0.4])
    events = kinds + (kinds == CAUGHT) * rng.integers(1, CODES + 1, kinds.shape) + FOLLOWED
    events[::3, -1] = FOUND_DEAD | CODE
    events[1::3, -1] |= ENDS
    start = rng.integers(occasions - 1, size=(HISTORIES, 1))
    events = np.where(np.arange(occasions) < start, 0, events)
    is_early = (events & CODE > 0).cumsum(1) - (events & CODE > 0) == 0
    events |= ENTERS * (is_early & (np.arange(occasions) >= start))
    cells = dict.fromkeys(("capture", "recovery", "survival", "entry", "onward"), states)
    rates, values, full = {}, [], {}
    for name, count in (cells | {"move": len(moves), "recorded": len(records)}).items():
        by_copy = copies > 1 and rng.random() < 0.5
        x = rng.uniform(0.2, 0.8, (5, count, copies if by_copy else 1))
        if name == "move":
            sources = np.array(moves)[:, 0]
            x /= np.stack([x[:, sources == s].sum(1) for s in sources], 1)
        rows = rng.integers(len(x), size=(rng.choice([1, HISTORIES]), occasions))
        rates[name] = Rate(sum(map(len, values)), x.size, rows * x[0].size, x.shape[2], by_copy)
        values.append(x.ravel())
        own = np.broadcast_to(x[rows], (HISTORIES, occasions, count, copies))
        full[name] = own.transpose(0, 3, 1, 2).reshape(-1, occasions, count)
    rates["presence"] = Rate(sum(map(len, values)), occasions, np.arange(occasions)[None], 0)
    return Chain(events, copies, states, moves, records, rates), np.concatenate([*values, np.ones(occasions)]), full


def tables(chain, full, h, t):
    """With two more states, waiting and dead: the chance of each step, and that of the event in each state."""
    n, event = chain.states, chain.events[h // chain.copies, t]
    step, seen = np.zeros((n + 2, n + 2)), np.full(n + 2, float(event & CODE == 0))
    for (a, b), chance in zip(chain.moves, full["move"][h, t]):
        step[a, b] = full["survival"][h, t, a] * chance
    recovery = full["recovery"][h, t]
    found = recovery if event & FOUND_DEAD else 1 - recovery if event & MISSED else 1
    step[:n, -1], step[-1, -1], step[n, n] = (1 - full["survival"][h, t]) * found, not event & FOUND_DEAD, 1
    seen[-1] += bool(event & FOUND_DEAD)
    step[n, :n] = full["entry"][h, t] * bool(event & ENTERS)
    for (state, code), chance in zip(chain.records, full["recorded"][h, t]):
        seen[state] += chance * (code == event & CODE)
    capture = full["capture"][h, t]
    seen[:n] *= capture if event & CAUGHT else 1 - capture if event & MISSED else 1
    seen[:n] *= full["onward"][h, t] if event & ENDS else 1
    return step, seen


@pytest.mark.parametrize(("seed", "states", "copies"), [(0, 1, 1), (1, 2, 1), (2, 3, 1), (3, 1, WIDTH)])
def test_it_is_the_sum_over_every_path(seed, states, copies):
    chain, values, full = example(seed, 4, states, copies)
    paths = np.array([path for path in itertools.product(range(states + 2), repeat=4) if path[-1] != states])
    expected, uncaught = [], np.zeros(4)
    for h in range(chain.size):
        steps = [tables(chain, full, h, t) for t in range(4)]
        chances = ([m[a, b] * seen[b] for (m, seen), a, b in zip(steps, (states, *path), path)] for path in paths)
        weights = np.array([np.prod(x) for x in chances])
        expected.append(weights.sum())
        uncaught += weights @ (paths < states) / weights.sum() * (chain.events[h // copies] & CODE == 0)
    assert np.exp(chain.run(values[None])[0]) == pytest.approx(expected, rel=1e-12)
    assert chain.adjoint.run(np.append(values, np.ones(chain.size))[None])[0, -4:] == pytest.approx(uncaught)


@pytest.mark.parametrize("occasions", [6, 64])
def test_it_equals_pyros_own_enumeration(occasions):
    chain, values, full = example(3, occasions, 3)
    steps = [[tables(chain, full, h, t) for h in range(HISTORIES)] for t in range(occasions)]

    @config_enumerate
    def model():
        with pyro.plate("animals", HISTORIES) as animal:
            state = torch.tensor(3)
            for t in pyro.markov(range(occasions)):
                step, seen = (torch.tensor(np.array(x)) for x in zip(*steps[t]))
                seen[:, 3] *= t < occasions - 1
                step = step.clamp(min=1e-200)
                weight = Vindex(step.sum(-1))[animal, state]
                state = pyro.sample(f"state{t}", dist.Categorical(logits=Vindex(step.log())[animal, state]))
                pyro.factor(f"seen{t}", (weight * Vindex(seen)[animal, state]).log().clamp(min=-1e4))

    loss = TraceEnum_ELBO(max_plate_nesting=1).loss(model, lambda: None)
    assert chain.run(values[None]).sum() == pytest.approx(-loss, rel=1e-10)


@pytest.mark.parametrize(
    ("seed", "occasions", "states", "copies"), [(4, 5, 1, 1), (5, 6, 3, 1), (6, 62, 2, 1), (7, 6, 2, 8), (8, 62, 1, 24)]
)
def test_the_adjoint_and_the_machine_code(seed, occasions, states, copies):
    chain, values, _ = example(seed, occasions, states, copies)
    rng = np.random.default_rng(seed)
    weights, direction = rng.random(chain.size), rng.normal(size=len(values))
    direction[-occasions:] = 0
    # Moves must still add up to 1, since the recursion skips the occasions at which nothing happens.
    move, sources = chain.rates["move"], np.array(chain.moves)[:, 0]
    turns = direction[move.start : move.start + move.size].reshape(5, len(sources), -1)
    turns -= np.stack([turns[:, sources == s].mean(1) for s in sources], 1)
    slopes = chain.adjoint.run(np.append(values, weights)[None])[0]
    ahead, behind = chain.run(np.array([values + 1e-6 * direction, values - 1e-6 * direction])) @ weights
    assert slopes @ direction == pytest.approx((ahead - behind) / 2e-6, rel=1e-6)

    tape = Tape()
    x = tape.input("x", values.shape, LIVE)
    total = tape.scatter(
        "sum", (1,), [(tape.map("mul", tape.call(chain, x), tape.constant(weights)), np.zeros(1, int))]
    )
    binary = compile_density(tape, total, differentiate(tape, total, x))
    kernel, inputs = Kernel(binary), binary.layout.inputs
    value, gradient = kernel(values, kernel.buffer({start: tape.nodes[n].detail for n, start in inputs.items()}))
    assert value[0] == pytest.approx(chain.run(values[None])[0] @ weights, rel=1e-12)
    assert gradient[0] @ direction == pytest.approx(slopes @ direction, rel=1e-10)
    assert gradient[0, -occasions:] == pytest.approx(slopes[-occasions:], rel=1e-10)


def test_a_long_history_does_not_underflow():
    events = np.full((WIDTH, 500), CAUGHT | 1)
    events[:, 0] |= ENTERS
    rates = {name: Rate(i, 1, np.zeros((1, 500), int), 0) for i, name in enumerate(("capture", "entry"))}
    chain = Chain(events, 1, 1, (), (), rates)
    assert chain.run(np.array([[0.01, 1.0]]))[0] == pytest.approx(500 * np.log(0.01))
