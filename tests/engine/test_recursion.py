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
from mrlang.recursion import CAUGHT, CODE, ENTERS, MARKED, MISSED, WIDTH, Chain, Rate

HISTORIES, GROUPS, CODES = 3 * WIDTH, 2, 3


def example(seed, occasions, states):
    """A chain with every kind of event and of rate, its values, and each rate by history, occasion and cell."""
    rng = np.random.default_rng(seed)
    groups = np.repeat([0, 1, 1], WIDTH)
    moves = tuple(x for x in itertools.product(range(states), repeat=2) if x[0] == x[1] or rng.random() < 0.7)
    records = tuple((s, c + 1) for s in range(states) for c in range(CODES) if s == 0 or rng.random() < 0.7)
    kinds = rng.choice([0, MISSED, CAUGHT], (HISTORIES, occasions), p=[0.15, 0.45, 0.4])
    events = (
        kinds + (kinds == CAUGHT) * rng.integers(1, CODES + 1, kinds.shape) + MARKED * rng.integers(2, size=kinds.shape)
    )
    start = rng.integers(occasions - 1, size=(HISTORIES, 1))
    is_early = (events & CODE > 0).cumsum(1) - (events & CODE > 0) == 0
    events = np.where(np.arange(occasions) < start, 0, events) | ENTERS * (np.arange(occasions) == start)
    events |= ENTERS * (is_early & (np.arange(occasions) > start))
    cells = dict.fromkeys(("capture", "recapture", "survival", "entry"), states) | {
        "move": len(moves),
        "recorded": len(records),
    }
    rates, values, full = {}, [], {}
    for name, count in cells.items():
        by_history, by_time = (name != "move" and rng.random() < 0.5), rng.random() < 0.5
        shape = (1 if by_history else GROUPS, occasions if by_time else 1, count, HISTORIES if by_history else 1)
        x = rng.uniform(0.2, 0.8, shape)
        if name == "move":
            sources = np.array(moves)[:, 0]
            x /= np.stack([x[:, :, sources == s].sum(2) for s in sources], 2)
        rows = np.arange(x.size).reshape(shape)[:, :, 0, 0] + np.zeros(occasions, int)
        rates[name] = Rate(sum(map(len, values)), x.size, rows, shape[3], by_history)
        values.append(x.ravel())
        own = x[0].transpose(2, 0, 1) if by_history else x[groups, :, :, 0]
        full[name] = np.broadcast_to(own, (HISTORIES, occasions, count))
    return Chain(events, groups, states, moves, records, rates), np.concatenate(values), full


def tables(chain, full, h, t):
    """With two more states, waiting and dead: the chance of each step, and that of the event in each state."""
    n, event = chain.states, chain.events[h, t]
    step, seen = np.zeros((n + 2, n + 2)), np.full(n + 2, float(event & CODE == 0))
    for (a, b), chance in zip(chain.moves, full["move"][h, t]):
        step[a, b] = full["survival"][h, t, a] * chance
    step[:n, -1], step[-1, -1], step[n, n] = 1 - full["survival"][h, t], 1, 1
    step[n, :n] = full["entry"][h, t] * bool(event & ENTERS)
    for (state, code), chance in zip(chain.records, full["recorded"][h, t]):
        seen[state] += chance * (code == event & CODE)
    capture = full["recapture" if event & MARKED else "capture"][h, t]
    seen[:n] *= capture if event & CAUGHT else 1 - capture if event & MISSED else 1
    return step, seen


@pytest.mark.parametrize(("seed", "states"), [(0, 1), (1, 2), (2, 3)])
def test_it_is_the_sum_over_every_path(seed, states):
    chain, values, full = example(seed, 4, states)
    expected = []
    for h in range(HISTORIES):
        steps = [tables(chain, full, h, t) for t in range(4)]
        paths = (path for path in itertools.product(range(states + 2), repeat=4) if path[-1] != states)
        chances = ([m[a, b] * seen[b] for (m, seen), a, b in zip(steps, (states, *path), path)] for path in paths)
        expected.append(sum(map(np.prod, chances)))
    assert np.exp(chain.run(values[None])[0]) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("occasions", [6, 40])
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
                weight = Vindex(step.sum(-1))[animal, state]
                state = pyro.sample(f"state{t}", dist.Categorical(logits=Vindex(step.log())[animal, state]))
                pyro.factor(f"seen{t}", (weight * Vindex(seen)[animal, state]).log().clamp(min=-1e4))

    loss = TraceEnum_ELBO(max_plate_nesting=1).loss(model, lambda: None)
    assert chain.run(values[None]).sum() == pytest.approx(-loss, rel=1e-10)


@pytest.mark.parametrize(("seed", "occasions", "states"), [(4, 5, 1), (5, 6, 3), (6, 30, 2)])
def test_the_adjoint_and_the_machine_code(seed, occasions, states):
    chain, values, _ = example(seed, occasions, states)
    rng = np.random.default_rng(seed)
    weights, direction = rng.random(HISTORIES), rng.normal(size=len(values))
    # Moves must still add up to 1, since the recursion skips the occasions at which nothing happens.
    move, sources = chain.rates["move"], np.array(chain.moves)[:, 0]
    turns = direction[move.start : move.start + move.size].reshape(-1, len(sources))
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


def test_a_long_history_does_not_underflow():
    events = np.full((WIDTH, 500), CAUGHT | 1)
    events[:, 0] |= ENTERS
    rates = {name: Rate(i, 1, np.zeros((1, 500), int), 0, False) for i, name in enumerate(("capture", "entry"))}
    chain = Chain(events, np.zeros(WIDTH, int), 1, (), (), rates)
    assert chain.run(np.array([[0.01, 1.0]]))[0] == pytest.approx(500 * np.log(0.01))
