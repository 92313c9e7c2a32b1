"""Add up prior terms, choosing coordinates in which the sampler moves easily.

Effects are standardised against the slot's hint. For abundance the hint is log(catch / efficiency), so what is
sampled is the log of the expected catch. A curve with noise around it is integrated out and drawn back.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, plain, shape
from mrlang.graph.hints import Hint, Walls
from mrlang.graph.laws.continuous import Normal, StudentT
from mrlang.graph.laws.placed import BetweenWalls, Coefficients, HeavyCoefficients, NoisyCurve, WalledNormal
from mrlang.graph.nodes import Learnt, Node, Operand
from mrlang.graph.sparse import Cells
from mrlang.graph.terms import Basis, Fixed, Noise, Smooth
from mrlang.graph.unknowns import Effects


@dataclass(frozen=True)
class Sum:
    value: Node  # Right in the cells that are seen.
    complete: Node  # Right everywhere, once drawn back.
    integrated: str = ""


def standardise(mean: Operand, sd: Operand, hint: Hint | None) -> tuple[Node, Node]:
    """The mean and SD that a normal prior and the hint would give.

    With much data this is the centred form of an effect, with none the non-centred form, and between them it moves
    smoothly as the SD changes.
    """
    if hint is None:
        return g.node(mean), g.node(sd)
    variance = 1.0 / (1.0 / (g.node(sd) * sd) + hint.weight)
    return mean + (hint.centre - mean) * hint.weight * variance, g.sqrt(variance)


def standardise_later(site: str, axes: Axes, mean: Operand, sd: Operand) -> tuple[Node, Node]:
    """The same for a hint that is `Learnt`. Its `pull` is its centre times its weight."""
    mean, sd = g.node(mean), g.node(sd)
    if sd.value is not None or not axes:
        return mean, sd
    weight, pull = (Learnt(axes, array=np.zeros(shape(axes)), site=site, part=part) for part in ("weight", "pull"))
    variance = sd * sd
    shrinkage = 1.0 / (1.0 + weight * variance)
    return shrinkage * (pull * variance + mean), g.sqrt(shrinkage) * sd


def add_terms(effects: Effects, hint: Hint | None, use_hints: bool) -> Sum:
    if cells := sparse_cells(effects):
        return _add_sparsely(effects, *cells, hint and hint.on(effects.axes), use_hints)
    if effects.coverage and effects.coverage.is_sparse:
        effects = replace(effects, coverage=None)
    if not (hint and hint.rotated and effects.is_alike_along_last and effects.axes == hint.weight.axes):
        return _add_terms(effects, hint.on(effects.axes) if hint else None, use_hints)
    # Such a prior is the same in any rotation, so sample the one that the data tell apart best, and turn it back.
    *others, last = effects.axes
    turn = plain(len(last))
    rotated = g.flattened(_add_terms(effects, hint.rotated.hint, use_hints).value, (*others, turn))
    value = g.total(rotated * g.data(hint.rotated.rotation, (last, turn)), effects.axes)
    return Sum(value, value)


def _add_terms(effects: Effects, hint: Hint | None, use_hints: bool) -> Sum:
    axes, parts = effects.axes, effects.statement
    total = g.add_up(part.value for part in parts if isinstance(part, Fixed))
    curves = [part for part in parts if isinstance(part, Smooth)]
    noises = sorted((part for part in parts if isinstance(part, Noise)), key=lambda part: len(part.axes))
    # Noise that gives each cell its own deviation is added last, since it is what the hint speaks of.
    noise = noises.pop() if noises and set(noises[-1].axes) == set(axes) else None
    is_gaussian = bool(curves) and curves[-1].basis.df is None
    integrated = curves.pop() if hint and effects.coverage and noise and is_gaussian else None
    broader: list[Noise | Smooth] = [*noises, *curves]
    for term in broader:
        residual = None
        if hint:
            # Noise on each cell dilutes what that cell says about a broader term.
            weight = hint.weight / (1.0 + hint.weight * noise.sd * noise.sd) if noise else hint.weight
            residual = Hint(g.spread(hint.centre - total, axes), g.spread(weight, axes)).on(term.axes)
        if isinstance(term, Noise):
            total = total + _deviations(term, g.node(0.0), residual, use_hints)
        else:
            total = total + expand(term.basis, _coefficients(term, residual, use_hints), term.axes)
    if integrated and hint and effects.coverage and noise:
        return _integrate(integrated, noise, axes, total, hint, effects.coverage.on(axes, axes)[1])
    if noise:
        total = _deviations(noise, total, hint and (hint.cell or hint), use_hints)
    total = g.spread(total, axes)
    return Sum(total, total)


def sparse_cells(effects: Effects) -> tuple[Cells, Cells] | None:
    """Those that are present and those that are seen. Heavy tails need every cell."""
    is_gaussian = all(part.basis.df is None for part in effects.statement if isinstance(part, Smooth))
    if not (effects.coverage and effects.coverage.is_sparse and effects.axes and is_gaussian):
        return None
    present, seen = effects.coverage.on(effects.axes, effects.axes)
    return (Cells(effects.axes, present), Cells(effects.axes, seen & present)) if seen.any() else None


def _add_sparsely(effects: Effects, present: Cells, seen: Cells, hint: Hint | None, use_hints: bool) -> Sum:
    """The cells that are seen have a sum of their own, so the likelihood does no work in the others."""
    fixed = [part.value for part in effects.statement if isinstance(part, Fixed)]
    total, complete = (g.spread(g.add_up(map(cells.of, fixed)), cells.axes) for cells in (seen, present))
    hint = hint and seen.hint(hint)
    for term in (part for part in effects.statement if not isinstance(part, Fixed)):
        basis = _as_basis(term, present) if isinstance(term, Noise) else term.basis
        where_seen, everywhere = (_rows_of(basis, term.axes, cells) for cells in (seen, present))
        residual = hint and Hint(hint.centre - total, hint.weight)
        coefficients = _coefficients(Smooth(term.name, seen.axes, where_seen), residual, use_hints)
        total = total + expand(where_seen, coefficients, seen.axes)
        complete = complete + expand(everywhere, coefficients, present.axes)
    value = g.where(g.data(seen.mask, effects.axes), seen.scattered(total), present.scattered(complete))
    return Sum(value, value)


def _as_basis(noise: Noise, present: Cells) -> Basis:
    """With a coefficient for each of its own cells that is present."""
    groups = np.unique(g.positions(noise.axes, present.strata)[present.mask])
    band, count = (plain(len(groups)), plain(1)), np.prod(shape(noise.axes), dtype=int)
    innovations = g.spread(1.0 / g.pick(noise.sd, noise.axes, groups, band[:1]), band)
    return Basis(innovations, np.searchsorted(groups, np.arange(count))[:, None], np.ones((count, 1)))


def _rows_of(basis: Basis, axes: Axes, cells: Cells) -> Basis:
    rows = g.positions(axes, cells.strata)[cells.mask]
    return replace(basis, columns=basis.columns[rows], weights=basis.weights[rows])


def _deviations(noise: Noise, mean: Node, hint: Hint | None, use_hints: bool) -> Node:
    location, scale = standardise(mean, noise.sd, hint) if use_hints else (g.node(0.0), g.node(1.0))
    if use_hints and hint is None:
        location, scale = standardise_later(f"{noise.name}.z", noise.axes, mean, noise.sd)
    if hint and hint.walls:
        return _between_walls(noise, mean, location, scale, hint.walls)
    site = Normal(mean, noise.sd).latent(f"{noise.name}.z", noise.axes, location=location, scale=scale)
    return location + scale * site


def _between_walls(noise: Noise, mean: Node, location: Node, scale: Node, walls: Walls) -> Node:
    """Sample a coordinate that slows down near each wall, so that a wall is about one unit thick however thin it is."""
    blur = walls.thickness * walls.thickness + scale * scale
    gaps = [location - walls.middle + side * walls.reach for side in (-1.0, 1.0)]
    lengths = [g.sqrt(gap * gap + blur) for gap in gaps]
    location = 0.5 * g.log((gaps[0] + lengths[0]) * (gaps[1] + lengths[1]) / blur)
    scale = 0.5 * scale * (1.0 / lengths[0] + 1.0 / lengths[1])
    # A thinner wall lies further out in this coordinate, so the steps grow to match.
    scale = scale * (1.0 + 0.25 * g.log(1.0 + walls.reach / walls.thickness))
    outline = (walls.middle, walls.reach, walls.thickness)
    site = WalledNormal(mean, noise.sd, *outline).latent(f"{noise.name}.z", noise.axes, location=location, scale=scale)
    value = BetweenWalls(noise.axes, g.lined_up([location + scale * site, *outline], noise.axes))
    return g.with_less_slope(value, walls.pull)


def _band_product(rows: Node, columns: np.ndarray, weight: Node, axes: Axes) -> Node:
    """The band of R' diag(weight) R, where row i of R has `rows[i]` at `columns[i]`."""
    count, span = columns.shape
    first, second = np.tril_indices(span)
    pairs = (rows.axes[0], plain(len(first)))
    start = np.arange(count)[:, None] * span
    product = g.take(rows, start + first, pairs) * g.take(rows, start + second, pairs)
    larger, gap = np.maximum(columns[:, first], columns[:, second]), abs(columns[:, first] - columns[:, second])
    targets = larger * len(axes[1]) + gap
    return g.pool(product * weight, targets, axes) if weight.axes else g.pool(product, targets, axes) * weight


@dataclass(frozen=True)
class _Conditional:
    """The Gaussian posterior of coefficients b, given noisy values of some cells: b = solve_transposed(L, v + z)."""

    factor: Node
    shift: Node

    def coefficients(self, z: Node) -> Node:
        return g.band_routine("solve_transposed", self.factor, self.shift + z)


def _reach(band: Node) -> np.ndarray:
    """The column of each entry. Those left of the first are zero, so it does no harm that they all name column 0."""
    count, width = band.shape
    return np.maximum(np.arange(count)[:, None] - np.arange(width), 0)


def _condition(basis: Basis, rows: np.ndarray, values: Node, weight: Node) -> _Conditional:
    band = basis.innovations
    design = g.data(basis.weights[rows], (*values.axes, plain(basis.columns.shape[1])))
    precision = _band_product(band, _reach(band), g.node(1.0), band.axes)
    precision = precision + _band_product(design, basis.columns[rows], weight, band.axes)
    factor = g.band_routine("cholesky", precision, precision)
    pull = g.pool(design * (values * weight), basis.columns[rows], band.axes[:1])
    return _Conditional(factor, g.band_routine("solve", factor, pull))


def expand(basis: Basis, coefficients: Node, axes: Axes) -> Node:
    spanned = (*axes, plain(basis.columns.shape[1]))
    return g.total(g.take(coefficients, basis.columns, spanned) * g.data(basis.weights, spanned), axes)


def _coefficients(curve: Smooth, hint: Hint | None, use_hints: bool) -> Node:
    basis, name = curve.basis, f"{curve.name}.z"
    band = basis.innovations
    if hint is None and use_hints:
        step = Normal(0.0, 1.0) if basis.df is None else StudentT(basis.df, 0.0, 1.0)
        steps = step.latent(name, band.axes[:1])
        return g.band_routine("solve", band, steps)
    if hint is None:
        identity = np.tile(np.arange(band.shape[1]) == 0, (band.shape[0], 1))
        given = _Conditional(g.data(identity, band.axes), g.data(0.0, band.axes[:1]))
    else:
        rows, flat = g.flat_cells(np.ones(shape(curve.axes)))
        given = _condition(_eased(basis, hint), rows, g.take(hint.centre, rows, flat), g.take(hint.weight, rows, flat))
    placing = (band, given.factor, given.shift)
    law = Coefficients(*placing) if basis.df is None else HeavyCoefficients(*placing, basis.df)
    return given.coefficients(law.latent(name, band.axes[:1]))


def _eased(basis: Basis, hint: Hint) -> Basis:
    """A Gaussian stand-in for heavy-tailed steps. A step is wide where the hint's is clearly long."""
    if basis.df is None:
        return basis
    band = basis.innovations
    reach = _reach(band)
    steps = g.total(band * g.take(hint.centre, reach, band.axes), band.axes[:1])
    blur = g.total(band * band / g.take(hint.weight + g.SLIVER, reach, band.axes), band.axes[:1])
    return replace(basis, innovations=band / g.sqrt(1.0 + steps * steps / ((1.0 + blur) * basis.df)))


def _integrate(curve: Smooth, noise: Noise, axes: Axes, rest: Node, hint: Hint, seen: np.ndarray) -> Sum:
    """Sample only the cells that are seen, from their distribution with the curve's coefficients integrated out."""
    basis = curve.basis
    cells, flat = g.flat_cells(seen)
    rows = g.positions(curve.axes, axes).ravel()[cells]
    sd, offset = (g.pick(x, axes, cells, flat) for x in (noise.sd, rest))
    precision = 1.0 / (sd * sd)
    centre = g.spread(g.pick(hint.centre, axes, cells, flat), flat)
    scale = 1.0 / g.sqrt(g.pick(hint.weight, axes, cells, flat) + 1.0)
    design = g.data(basis.weights[rows], (*flat, plain(basis.columns.shape[1])))
    factor = _condition(basis, rows, centre, precision).factor
    law = NoisyCurve(basis.innovations, factor, design, sd, basis.columns[rows])
    sampled = centre + scale * law.latent(f"{noise.name}.z", flat, location=centre - offset, scale=scale)
    value = g.pool(sampled, cells, axes)
    if seen.all():
        return Sum(value, value, curve.name)
    given = _condition(basis, rows, sampled - offset, precision)
    smooth = expand(basis, given.coefficients(Normal(0.0, 1.0).draw(factor.axes[:1])), curve.axes)
    return Sum(value, g.where(g.data(seen, axes), value, Normal(rest + smooth, noise.sd).draw(axes)), curve.name)
