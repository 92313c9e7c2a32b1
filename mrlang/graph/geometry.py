"""Add up prior terms, choosing coordinates in which the sampler moves easily.

Effects are standardised against the slot's hint. For abundance the hint is log(catch / efficiency), so what is
sampled is the log of the expected catch. A curve with noise around it is integrated out and drawn back.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph import sites
from mrlang.graph.arrays import Node
from mrlang.graph.axes import Axes, plain, shape
from mrlang.graph.latent import standardise
from mrlang.graph.sites import Law
from mrlang.graph.values import Basis, Curve, Fixed, Hint, Noise, Terms, Walls


@dataclass(frozen=True)
class Coverage:
    """For abundance: the cells in which there are animals, and those that the likelihood reads."""

    present: Node
    seen: Node


@dataclass(frozen=True)
class Sum:
    value: Node  # Right in the cells that are seen.
    complete: Node  # Right everywhere, once drawn back.
    integrated: str = ""


def combine(terms: Terms, axes: Axes, hint: Hint | None, coverage: Coverage | None, geometry: bool) -> Sum:
    hint = hint.on(axes) if hint and geometry else None
    total = g.node(0.0)
    for part in terms.parts:
        if isinstance(part, Fixed):
            total = total + part.build(hint)
    curves = [part for part in terms.parts if isinstance(part, Curve)]
    noises = sorted((part for part in terms.parts if isinstance(part, Noise)), key=lambda part: len(part.axes))
    noise = noises.pop() if noises and set(noises[-1].axes) == set(axes) else None
    integrated = curves.pop() if hint and coverage and noise and curves else None
    broader: list[Noise | Curve] = [*noises, *curves]
    for term in broader:
        residual = None
        if hint:
            # Noise on each cell dilutes what that cell says about a broader term.
            weight = hint.weight / (1.0 + hint.weight * noise.sd * noise.sd) if noise else hint.weight
            residual = Hint(g.spread(hint.centre - total, axes), g.spread(weight, axes)).on(term.axes)
        if isinstance(term, Noise):
            total = total + _effects(term, g.node(0.0), residual, geometry)
        else:
            total = total + _curve(term, _basis(term, axes, coverage), residual, geometry)
    if integrated and hint and coverage and noise:
        return _integrate(integrated, noise, axes, total, hint, coverage)
    if noise:
        total = _effects(noise, total, hint and (hint.cell or hint), geometry)
    return Sum(g.spread(total, axes), g.spread(total, axes))


def _effects(noise: Noise, mean: Node, hint: Hint | None, geometry: bool) -> Node:
    location, scale = standardise(mean, noise.sd, hint) if geometry else (g.node(0.0), g.node(1.0))
    if hint and hint.walls:
        return _between_walls(noise, mean, location, scale, hint.walls)
    law = Law("normal", {"mean": mean, "sd": noise.sd, "location": location, "scale": scale})
    return location + scale * law.node("latent", f"{noise.name}.z", noise.axes)


def _between_walls(noise: Noise, mean: Node, location: Node, scale: Node, walls: Walls) -> Node:
    """Sample a coordinate that slows down near each wall, so that a wall is about one unit thick however thin it is."""
    blur = walls.thickness * walls.thickness + scale * scale
    gaps = [location - walls.middle + side * walls.reach for side in (-1.0, 1.0)]
    lengths = [g.sqrt(gap * gap + blur) for gap in gaps]
    location = 0.5 * g.log((gaps[0] + lengths[0]) * (gaps[1] + lengths[1]) / blur)
    scale = 0.5 * scale * (1.0 / lengths[0] + 1.0 / lengths[1])
    # A thinner wall lies further out in this coordinate, so the steps grow to match.
    scale = scale * (1.0 + 0.25 * g.log(1.0 + walls.reach / walls.thickness))
    shape = {"middle": walls.middle, "reach": walls.reach, "thickness": walls.thickness}
    law = Law("walled_normal", {"mean": mean, "sd": noise.sd, **shape, "location": location, "scale": scale})
    coordinate = location + scale * law.node("latent", f"{noise.name}.z", noise.axes)
    return g.make("between_walls", noise.axes, g.lined_up([coordinate, *shape.values()], noise.axes))


def _basis(curve: Curve, axes: Axes, coverage: Coverage | None) -> Basis:
    if coverage is None:
        return curve.build(np.ones(shape(curve.axes), dtype=bool), None)
    full = tuple(dict.fromkeys((*axes, *coverage.seen.axes)))
    present, seen = (g.total(g.spread(x, full), curve.axes).known > 0 for x in (coverage.present, coverage.seen))
    return curve.build(present, seen)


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


def _condition(basis: Basis, rows: np.ndarray, values: Node, weight: Node) -> _Conditional:
    band = basis.innovations
    count, width = band.shape
    # Entries left of the first column are zero, so it does no harm that they all name column 0.
    reach = np.maximum(np.arange(count)[:, None] - np.arange(width), 0)
    design = g.data(basis.weights[rows], (*values.axes, plain(basis.columns.shape[1])))
    precision = _band_product(band, reach, g.node(1.0), band.axes)
    precision = precision + _band_product(design, basis.columns[rows], weight, band.axes)
    factor = g.band_routine("cholesky", precision, precision)
    pull = g.pool(design * (values * weight), basis.columns[rows], band.axes[:1])
    return _Conditional(factor, g.band_routine("solve", factor, pull))


def _expand(basis: Basis, coefficients: Node, axes: Axes) -> Node:
    spanned = (*axes, plain(basis.columns.shape[1]))
    return g.total(g.take(coefficients, basis.columns, spanned) * g.data(basis.weights, spanned), axes)


def _curve(curve: Curve, basis: Basis, hint: Hint | None, geometry: bool) -> Node:
    band, name = basis.innovations, f"{curve.name}.z"
    if hint is None and geometry:
        z = Law("normal", {"mean": 0.0, "sd": 1.0}).node("latent", name, band.axes[:1])
        return _expand(basis, g.band_routine("solve", band, z), curve.axes)
    if hint is None:
        identity = np.tile(np.arange(band.shape[1]) == 0, (band.shape[0], 1))
        given = _Conditional(g.data(identity, band.axes), g.data(0.0, band.axes[:1]))
    else:
        rows, flat = g.flat_cells(np.ones(shape(curve.axes)))
        given = _condition(basis, rows, g.take(hint.centre, rows, flat), g.take(hint.weight, rows, flat))
    law = Law("curve", {"innovations": band, "factor": given.factor, "shift": given.shift}, elementwise=False)
    return _expand(basis, given.coefficients(law.node("latent", name, band.axes[:1])), curve.axes)


def _integrate(curve: Curve, noise: Noise, axes: Axes, rest: Node, hint: Hint, coverage: Coverage) -> Sum:
    """Sample only the cells that are seen, from their distribution with the curve's coefficients integrated out."""
    basis = _basis(curve, axes, coverage)
    seen = g.data(
        g.total(g.spread(coverage.seen, tuple(dict.fromkeys((*axes, *coverage.seen.axes)))), axes).known > 0, axes
    )
    cells, flat = g.flat_cells(seen.known)
    rows = g.positions(curve.axes, axes).ravel()[cells]
    sd, offset = (g.pick(x, axes, cells, flat) for x in (noise.sd, rest))
    centre = g.spread(g.pick(hint.centre, axes, cells, flat), flat)
    scale = 1.0 / g.sqrt(g.pick(hint.weight, axes, cells, flat) + 1.0)
    design = g.data(basis.weights[rows], (*flat, plain(basis.columns.shape[1])))
    factor = _condition(basis, rows, centre, 1.0 / (sd * sd)).factor
    parameters = {"innovations": basis.innovations, "factor": factor, "design": design, "sd": sd}
    law = Law(
        "noisy_curve",
        {**parameters, "location": centre - offset, "scale": scale},
        (("columns", basis.columns[rows]),),
        elementwise=False,
    )
    sampled = centre + scale * law.node("latent", f"{noise.name}.z", flat)
    given = _condition(basis, rows, sampled - offset, 1.0 / (sd * sd))
    smooth = _expand(basis, given.coefficients(sites.normal(0.0, 1.0).draw(factor.axes[:1])), curve.axes)
    value = g.pool(sampled, cells, axes)
    if seen.known.all():
        return Sum(value, value, curve.name)
    return Sum(value, g.where(seen, value, sites.normal(rest + smooth, noise.sd).draw(axes)), curve.name)
