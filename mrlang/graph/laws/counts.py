"""Laws of whole numbers.

These forms stay accurate where the textbook ones cancel, such as a beta-binomial whose dispersion is near infinite.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes
from mrlang.graph.hints import HALF, Hint
from mrlang.graph.laws.base import BadArgument, Distribution, Law, named
from mrlang.graph.laws.numerics import BACK_INSIDE, IMPOSSIBLE, SHIFT, Backend, log_choose, rising
from mrlang.graph.nodes import Node, Operand

if TYPE_CHECKING:
    from torch import Tensor

# Above this shape a negative binomial is a Poisson, to rounding error.
_POISSON_SHAPE = 1e18
# About the log of the least chance that a double holds. It keeps 0 * log(0) at 0.
_LEAST_LOG = -700
# A hypergeometric draw is reduced until it has this few outcomes. A binomial is never this many SDs from its mean.
_FEW_EXAMINED, _SDS = 64, 6


@dataclass(frozen=True, eq=False)
class Poisson(Law):
    is_discrete = True
    log_mean: Operand

    @property
    def expectation(self) -> Node:
        return g.exp(self.log_mean)

    @property
    def variance(self) -> Node:
        return self.expectation

    def rough(self, values: Node) -> tuple[Node, Hint]:
        return g.node(self.log_mean), Hint(g.log(values + HALF), values + HALF)

    @staticmethod
    def density(_backend: Backend, x: Tensor, log_mean: Tensor) -> Tensor:
        return x * log_mean - log_mean.exp() - (x + 1).lgamma()

    @staticmethod
    def sample(backend: Backend, like: Tensor, log_mean: Tensor) -> Tensor:
        return backend.poisson(like, log_mean.exp())


@named(positive="mean", can_be_cut=True)
def poisson(mean: Node) -> Distribution:
    """A count whose variance is its mean."""
    return Distribution("poisson", Poisson(g.safe_log(mean)))


@dataclass(frozen=True, eq=False)
class NegativeBinomial(Law):
    is_discrete = True
    log_mean: Operand
    shape: Operand

    @property
    def expectation(self) -> Node:
        return g.exp(self.log_mean)

    @property
    def variance(self) -> Node:
        return self.expectation * (1.0 + self.expectation / self.shape)

    def rough(self, values: Node) -> tuple[Node, Hint]:
        return g.node(self.log_mean), Hint(g.log(values + HALF), 1.0 / (1.0 / (values + HALF) + 1.0 / self.shape))

    @staticmethod
    def density(_backend: Backend, x: Tensor, log_mean: Tensor, shape: Tensor) -> Tensor:
        exponent, factor = rising(shape, x)
        arrangements = exponent + factor.log() + x * (SHIFT / shape).log1p() - (x + 1).lgamma()
        return arrangements + x * log_mean - (x + shape) * (log_mean.exp() / shape).log1p()

    @staticmethod
    def sample(backend: Backend, like: Tensor, log_mean: Tensor, shape: Tensor) -> Tensor:
        shape = shape.clamp(max=_POISSON_SHAPE)
        return backend.poisson(like, backend.gamma(like, shape) / shape * log_mean.exp())


@named(positive="mean sd variance shape", one_of=("sd variance shape",), can_be_cut=True)
def negative_binomial(
    *, mean: Node, sd: Node | None = None, variance: Node | None = None, shape: Node | None = None
) -> Distribution:
    """A count with variance `mean + mean^2 / shape`. Give one of `sd`, `variance` and `shape`."""
    variance = variance if sd is None else sd * sd
    if variance is not None:
        shape = mean * mean / (variance - mean)
    assert shape is not None
    if shape.value is not None and (np.isinf(shape.known) | (shape.known <= 0)).any():
        cause = "the variance of a negative binomial must be above its mean."
        raise BadArgument("sd variance shape", cause, "Widen it, or use `poisson`.")
    return Distribution("negative_binomial", NegativeBinomial(g.safe_log(mean), shape))


@dataclass(frozen=True, eq=False)
class Binomial(Law):
    is_discrete = True
    count: Operand
    log_hit: Node
    log_miss: Node

    @classmethod
    def of(cls, count: Operand, chance: Node) -> Binomial:
        return cls(count, g.log(chance), g.log_complement(chance))

    @property
    def expectation(self) -> Node:
        return g.exp(self.log_hit) * self.count

    @property
    def variance(self) -> Node:
        return self.expectation * g.exp(self.log_miss)

    def rough(self, values: Node) -> tuple[Node, Hint] | None:
        if g.node(self.count).value is None:
            return None
        share = (values + HALF) / (g.node(self.count) + 1.0)
        return self.log_hit, Hint(g.log(share), share * self.count / (1.0 - share))

    @staticmethod
    def density(_backend: Backend, x: Tensor, count: Tensor, log_hit: Tensor, log_miss: Tensor) -> Tensor:
        return log_choose(count, x) + x * log_hit.clamp(min=_LEAST_LOG) + (count - x) * log_miss

    @staticmethod
    def sample(backend: Backend, like: Tensor, count: Tensor, log_hit: Tensor, log_miss: Tensor) -> Tensor:
        return backend.binomial(like, count, log_hit.exp())


def _binomial(name: str, trials: Node, chance: Node) -> Distribution:
    law = Binomial(trials, g.safe_log(chance), g.log_complement(chance))
    return Distribution(name, law, low=g.node(0.0), high=trials)


@named(whole="trials", probability="chance")
def binomial(trials: Node, chance: Node) -> Distribution:
    """The successes in so many independent `trials`."""
    return _binomial("binomial", trials, chance)


@named(probability="chance")
def bernoulli(chance: Node) -> Distribution:
    """1 with this chance, and otherwise 0."""
    return _binomial("bernoulli", g.node(1.0), chance)


@dataclass(frozen=True, eq=False)
class BetaBinomial(Law):
    is_discrete = True
    count: Operand
    a: Node
    b: Node

    @property
    def expectation(self) -> Node:
        return self.a / (self.a + self.b) * self.count

    @property
    def variance(self) -> Node:
        size = self.a + self.b
        return self.expectation * self.b / size * (size + self.count) / (size + 1.0)

    @staticmethod
    def density(_backend: Backend, x: Tensor, count: Tensor, a: Tensor, b: Tensor) -> Tensor:
        """Arranged to take few logs, since it runs over every release and lag."""
        hits, misses, both = rising(a, x), rising(b, count - x), rising(a + b, count)
        binomial = log_choose(count, x) - x * (b * (1 / (a + SHIFT))).log1p()
        binomial = binomial - (count - x) * (a * (1 / (b + SHIFT))).log1p()
        return binomial + (hits[0] + misses[0] - both[0]) + (hits[1] * misses[1] / both[1]).log()

    @staticmethod
    def sample(backend: Backend, like: Tensor, count: Tensor, a: Tensor, b: Tensor) -> Tensor:
        hit = backend.gamma(like, a) + g.TINY
        return backend.binomial(like, count, hit / (hit + backend.gamma(like, b)))


@named(whole="trials", probability="chance", positive="dispersion")
def beta_binomial(trials: Node, chance: Node, *, dispersion: Node) -> Distribution:
    """A binomial whose chance varies about `chance`. The smaller `dispersion` is, the more it varies."""
    a, b = (g.maximum(share * dispersion, g.TINY) for share in (chance, 1.0 - chance))
    return Distribution("beta_binomial", BetaBinomial(trials, a, b), low=g.node(0.0), high=trials)


@dataclass(frozen=True, eq=False)
class Hypergeometric(Law):
    is_discrete = True
    size: Node
    marked: Node
    examined: Node
    most: int  # No draw can be larger.

    @classmethod
    def of(cls, size: Node, marked: Node, examined: Node, most: float) -> Hypergeometric:
        # Rounded up, so that a corrected count seldom changes the compiled program.
        return cls(size, marked, examined, 2 ** int(most).bit_length() - 1)

    @property
    def expectation(self) -> Node:
        return self.marked * self.examined / self.size

    @staticmethod
    def density(_backend: Backend, x: Tensor, size: Tensor, marked: Tensor, examined: Tensor, most: int) -> Tensor:
        return log_choose(marked, x) + log_choose(size - marked, examined - x) - log_choose(size, examined)

    @staticmethod
    def sample(backend: Backend, like: Tensor, size: Tensor, marked: Tensor, examined: Tensor, most: int) -> Tensor:
        """Taking each animal with the same chance gives a sample of nearly the right size. What must then be put back,
        or added, is a far smaller sample of the same kind."""
        found, sign = like, like + 1
        while most > _FEW_EXAMINED:
            share = examined / size.clamp(min=1)
            hits = backend.binomial(like, marked, share)
            taken = hits + backend.binomial(like, size - marked, share)
            is_over = taken > examined
            found, sign = found + sign * hits, (-sign).where(is_over, sign)
            size, marked = taken.where(is_over, size - taken), hits.where(is_over, marked - hits)
            most = int(_SDS * most**0.5) + _SDS
            examined = (taken - examined).abs().clamp(max=most)
        size, marked, examined = ((like + x)[..., None] for x in (size, marked, examined))
        count = backend.tensor(np.arange(most + 1.0))
        possible = count.maximum(examined + marked - size).minimum(marked.minimum(examined))
        weights = Hypergeometric.density(backend, possible, size, marked, examined, most)
        return found + sign * backend.choose(weights.where(count == possible, IMPOSSIBLE))


@named(whole="size marked examined")
def hypergeometric(*, size: Node, marked: Node, examined: Node) -> Distribution:
    """The marked animals among those `examined`, taken without replacement from `size`, with so many `marked`."""
    known = [np.nanmax(x.known, initial=0) for x in (marked, examined) if x.value is not None]
    if not known:
        raise BadArgument("examined", "`marked` or `examined` must be known in advance.", "Use a column or a number.")
    law = Hypergeometric.of(g.maximum(size, g.maximum(marked, examined)), marked, examined, min(known))
    least = g.maximum(marked + examined - size, 0.0)
    return Distribution("hypergeometric", law, low=least, high=g.minimum(marked, examined))


@dataclass(frozen=True, eq=False)
class Multinomial(Law):
    """Cells are in order of row. Each row has one more, unlisted, for the animals in none of them."""

    elementwise, is_discrete = False, True
    count: Node
    chances: Node
    rows: np.ndarray

    @property
    def expectation(self) -> Node:
        return g.take(self.count, self.rows, self.chances.axes) * self.chances

    def term_axes(self, value: Axes) -> Axes:
        return self.count.axes

    @staticmethod
    def density(backend: Backend, x: Tensor, count: Tensor, chances: Tensor, rows: np.ndarray) -> Tensor:
        def by_row(values: Tensor) -> Tensor:
            return backend.add_into(rows[-1] + 1, rows, values)

        rest = count - by_row(x)
        constant = (count + 1).lgamma() - (rest + 1).lgamma() - by_row((x + 1).lgamma())
        unseen = 1 - by_row(chances)
        # Chances that add up to over 1 are impossible. A slope leads a chain that starts there back.
        log_unseen = unseen.clamp(min=g.TINY).log() + BACK_INSIDE * unseen.clamp(max=0)
        return constant + by_row(x * chances.log()) + rest * log_unseen

    @staticmethod
    def sample(backend: Backend, like: Tensor, count: Tensor, chances: Tensor, rows: np.ndarray) -> Tensor:
        """Split each row's animals between halves of its cells, again and again."""
        place = np.arange(len(rows)) - np.searchsorted(rows, rows)
        width = 2 ** int(place.max()).bit_length()
        cell = rows * width + place
        table = backend.add_into(len(count) * width, cell, chances)
        # Chances that should add up to 1 can fall short by rounding error.
        listed = backend.add_into(len(count), rows, chances) + 1e-14
        drawn = backend.binomial(backend.zeros_like(count), count, listed)
        while len(drawn) < len(table):
            halves = table.reshape(len(drawn), 2, -1).sum(2)
            first = backend.binomial(backend.zeros_like(drawn), drawn, halves[:, 0] / halves.sum(1).clamp(min=g.TINY))
            drawn = backend.pairs(first, drawn - first)
        return drawn[backend.tensor(cell)]


@dataclass(frozen=True, eq=False)
class Apportioned(Multinomial):
    """Every animal is in one of its row's cells, and the counts, being estimates, need not be whole."""

    @staticmethod
    def density(backend: Backend, x: Tensor, count: Tensor, chances: Tensor, rows: np.ndarray) -> Tensor:
        terms = x * chances.clamp(min=g.TINY).log() - (x + 1).lgamma()
        return (count + 1).lgamma() + backend.add_into(rows[-1] + 1, rows, terms)


@dataclass(frozen=True, eq=False)
class Categorical(Law):
    """A position along the last axis of the weights, which need not add up to 1."""

    elementwise, is_discrete = False, True
    log_weights: Node

    @staticmethod
    def density(backend: Backend, x: Tensor, log_weights: Tensor) -> Tensor:
        chosen = x[..., None] == backend.tensor(np.arange(float(log_weights.shape[-1])))
        return log_weights.where(chosen, 0.0).sum(-1) - log_weights.logsumexp(-1)

    @staticmethod
    def sample(backend: Backend, like: Tensor, log_weights: Tensor) -> Tensor:
        return backend.choose(log_weights)


@dataclass(frozen=True, eq=False)
class Binned(Law):
    """A whole number. One of the runs along the last axis is chosen by weight, and then any number in that run."""

    elementwise, is_discrete = False, True
    log_weights: Node
    starts: Node
    widths: Node

    @property
    def expectation(self) -> Node:
        chances = g.exp(self.log_weights - g.logsumexp(self.log_weights))
        return g.total(chances * (self.starts + (self.widths - 1.0) / 2.0), self.log_weights.axes[:-1])

    @staticmethod
    def sample(backend: Backend, like: Tensor, log_weights: Tensor, starts: Tensor, widths: Tensor) -> Tensor:
        chosen = backend.choose(log_weights)[..., None] == backend.tensor(np.arange(float(log_weights.shape[-1])))
        start, width = (x.where(chosen, 0.0).sum(-1) for x in (starts, widths))
        return start + (width * backend.uniform(like)).floor()


@dataclass(frozen=True, eq=False)
class Settled(Law):
    """A value that has been drawn in several steps, beside its mean over those draws."""

    value: Node
    mean: Node

    @property
    def expectation(self) -> Node:
        return self.mean

    @staticmethod
    def sample(_backend: Backend, like: Tensor, value: Tensor, mean: Tensor) -> Tensor:
        return like + value


@dataclass(frozen=True, eq=False)
class Reciprocal(Law):
    """Weight 1 / x on the whole numbers. It is proper only once it is cut off."""

    is_discrete = is_improper = True

    @staticmethod
    def density(_backend: Backend, x: Tensor) -> Tensor:
        return -x.clamp(min=1).log()


@dataclass(frozen=True, eq=False)
class Factor(Law):
    """A log likelihood that is already worked out, such as a sum over a discrete site. Its value means nothing."""

    log_factor: Node

    @staticmethod
    def density(_backend: Backend, x: Tensor, log_factor: Tensor) -> Tensor:
        return log_factor

    @staticmethod
    def sample(_backend: Backend, like: Tensor, log_factor: Tensor) -> Tensor:
        return like


@dataclass(frozen=True, eq=False)
class Marginal(Law):
    """The likelihood of each row, with a discrete site summed out along the last axis. Its value means nothing."""

    elementwise = False
    log_prior: Node
    log_likelihood: Node

    @staticmethod
    def density(_backend: Backend, x: Tensor, log_prior: Tensor, log_likelihood: Tensor) -> Tensor:
        return (log_prior + log_likelihood).logsumexp(-1)

    @staticmethod
    def sample(_backend: Backend, like: Tensor, log_prior: Tensor, log_likelihood: Tensor) -> Tensor:
        return like
