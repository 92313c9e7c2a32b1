"""Effects, curves and shares, in the coordinates that the passes choose for them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mrlang.graph.arrays import TINY
from mrlang.graph.laws.base import Law
from mrlang.graph.laws.continuous import Normal, StudentT
from mrlang.graph.laws.numerics import LOG_ROOT_2PI, Backend
from mrlang.graph.laws.shares import Beta
from mrlang.graph.laws.stated import Stated
from mrlang.graph.nodes import Node, Operand

if TYPE_CHECKING:
    from torch import Tensor


def _easing(reach: Tensor, thickness: Tensor) -> tuple[Tensor, Tensor]:
    """`unit * asinh(gain * y)` leaves thin walls where they are, and takes the log of distances beyond them."""
    unit = reach / 2 + 10 * thickness**2
    return unit, ((reach / unit).expm1() - (-reach / unit).expm1()) / (2 * reach)


def walled(v: Tensor, middle: Tensor, reach: Tensor, thickness: Tensor) -> tuple[Tensor, Tensor]:
    """A value and its slope in v, where v is the mean of asinh((y - wall) / thickness) over two walls.

    Outside the walls y grows exponentially, which would make a cliff of the prior. Easing it undoes that.
    """
    up, down = v.exp(), (-v).exp()
    cosh, tanh = (up + down) / 2, (up - down) / (up + down)
    length = ((thickness * cosh) ** 2 + reach**2).sqrt()
    y, slope = tanh * length, length / cosh**2 + (tanh * thickness * cosh) ** 2 / length
    unit, gain = _easing(reach, thickness)
    side = 1 - 2 * (v < 0).double()
    root = (1 + (gain * y) ** 2).sqrt()
    return middle + side * unit * (side * gain * y + root).log(), slope * unit * gain / root


class BetweenWalls(Node):
    """The value that a `WalledNormal`'s coordinate stands for. Its arguments are those of `walled`."""


@dataclass(frozen=True, eq=False)
class WalledNormal(Law):
    """Of the coordinate v of a normal value. See `walled`."""

    mean: Node
    sd: Node
    middle: Node
    reach: Node
    thickness: Node

    @staticmethod
    def density(backend: Backend, v: Tensor, mean: Tensor, sd: Tensor, **walls: Tensor) -> Tensor:
        x, slope = walled(v, **walls)
        return Normal.density(backend, x, mean, sd) + slope.log()

    @staticmethod
    def sample(
        backend: Backend, like: Tensor, mean: Tensor, sd: Tensor, middle: Tensor, reach: Tensor, thickness: Tensor
    ) -> Tensor:
        unit, gain = _easing(reach, thickness)
        gap = ((Normal.sample(backend, like, mean, sd) - middle) / unit).sinh() / gain
        return (((gap - reach) / thickness).asinh() + ((gap + reach) / thickness).asinh()) / 2


@dataclass(frozen=True, eq=False)
class SqueezedBeta(Law):
    """Of v, where `middle + unit * sinh(v)` follows `Beta`."""

    a: Operand
    b: Operand
    middle: Node
    unit: Node

    @staticmethod
    def density(backend: Backend, v: Tensor, a: Tensor, b: Tensor, middle: Tensor, unit: Tensor) -> Tensor:
        up, down = v.exp(), (-v).exp()
        return Beta.density(backend, middle + unit * (up - down) / 2, a, b) + (unit * (up + down) / 2).log()

    @staticmethod
    def sample(backend: Backend, like: Tensor, a: Tensor, b: Tensor, middle: Tensor, unit: Tensor) -> Tensor:
        return ((Beta.sample(backend, like, a, b) - middle) / unit).asinh()


def folded_in(v: Any, unit: Any, low: Any, high: Any, softplus: Callable[[Any], Any]) -> Any:
    """A value between bounds, either of which may be None. It is v itself, except within a few units of them."""
    if low is None:
        return high - unit * softplus((high - v) / unit)
    above = softplus((v - low) / unit)
    return low + unit * (above if high is None else above - softplus((v - high) / unit))


def _softplus(x: Tensor) -> Tensor:
    return x.where(x > 0, 0.0) + (-x).where(x > 0, x).exp().log1p()


@dataclass(frozen=True, eq=False)
class FoldedNormal(Law):
    """Of the coordinate v of a normal value that is cut off at `least` and `most`. See `folded_in`."""

    mean: Operand
    sd: Operand
    unit: Node
    least: Node | None
    most: Node | None

    @staticmethod
    def density(
        backend: Backend, v: Tensor, mean: Tensor, sd: Tensor, unit: Tensor, least: Tensor | None, most: Tensor | None
    ) -> Tensor:
        density = Normal.density(backend, folded_in(v, unit, least, most, _softplus), mean, sd)
        if least is not None:
            density = density - _softplus((least - v) / unit)
        if most is not None:
            density = density - _softplus((v - most) / unit)
        return density if least is None or most is None else density + (-((least - most) / unit).expm1()).log()

    @staticmethod
    def sample(
        backend: Backend,
        like: Tensor,
        mean: Tensor,
        sd: Tensor,
        unit: Tensor,
        least: Tensor | None,
        most: Tensor | None,
    ) -> Tensor:
        x = v = Stated.sample(backend, like, Normal, None, like, like, least, most, mean=mean, sd=sd)
        for side, bound in ((1, least), (-1, most)):
            if bound is not None:
                v = v + side * unit * (-(side * (bound - x) / unit).expm1()).clamp(min=TINY).log()
        return v


@dataclass(frozen=True, eq=False)
class Held(Law):
    """A standard normal about each multiple of `SPACING`, which stands for one of the `draws` of a saved fit.

    No chain can pass from one to another, so where it starts decides the draw.
    """

    SPACING: ClassVar[float] = 2.0**20
    draws: int

    @staticmethod
    def density(_backend: Backend, v: Tensor, draws: int) -> Tensor:
        return -0.5 * (v - (v / Held.SPACING + 0.5).floor() * Held.SPACING) ** 2 - LOG_ROOT_2PI

    @staticmethod
    def sample(backend: Backend, like: Tensor, draws: int) -> Tensor:
        return (backend.uniform(like) * draws).floor() * Held.SPACING + backend.normal(like)


def _draw_coefficients(backend: Backend, innovations: Tensor) -> Tensor:
    return backend.routine("solve", innovations, backend.normal(innovations[:, 0]))


def _steps(backend: Backend, z: Tensor, innovations: Tensor, factor: Tensor, shift: Tensor) -> Tensor:
    coefficients = backend.routine("solve_transposed", factor, shift + z)
    return (innovations * backend.earlier(coefficients, innovations.shape[1])).sum(1)


@dataclass(frozen=True, eq=False)
class Coefficients(Law):
    """Of z = factor' b - shift, where `innovations` b is standard normal."""

    elementwise = False
    innovations: Node
    factor: Node
    shift: Node

    @staticmethod
    def density(backend: Backend, z: Tensor, innovations: Tensor, factor: Tensor, shift: Tensor) -> Tensor:
        steps = _steps(backend, z, innovations, factor, shift)
        return -0.5 * steps**2 + innovations[:, 0].log() - factor[:, 0].log() - LOG_ROOT_2PI

    @staticmethod
    def sample(backend: Backend, like: Tensor, innovations: Tensor, factor: Tensor, shift: Tensor) -> Tensor:
        return backend.transposed_product(factor, _draw_coefficients(backend, innovations)) - shift


@dataclass(frozen=True, eq=False)
class HeavyCoefficients(Law):
    """As `Coefficients`, where `innovations` b is Student's t."""

    elementwise = False
    innovations: Node
    factor: Node
    shift: Node
    df: Node

    @staticmethod
    def density(backend: Backend, z: Tensor, innovations: Tensor, factor: Tensor, shift: Tensor, df: Tensor) -> Tensor:
        steps, zero = _steps(backend, z, innovations, factor, shift), backend.zeros_like(df)
        return StudentT.density(backend, steps, df, zero, zero + 1) + innovations[:, 0].log() - factor[:, 0].log()

    @staticmethod
    def sample(
        backend: Backend, like: Tensor, innovations: Tensor, factor: Tensor, shift: Tensor, df: Tensor
    ) -> Tensor:
        zero = backend.zeros_like(df)
        steps = StudentT.sample(backend, like, df, zero, zero + 1)
        return backend.transposed_product(factor, backend.routine("solve", innovations, steps)) - shift


@dataclass(frozen=True, eq=False)
class NoisyCurve(Law):
    """Of y = design b + noise, with b integrated out. `factor` is the Cholesky factor of b's precision given y."""

    elementwise = False
    innovations: Node
    factor: Node
    design: Node
    sd: Node
    columns: np.ndarray

    @staticmethod
    def density(
        backend: Backend, y: Tensor, innovations: Tensor, factor: Tensor, design: Tensor, sd: Tensor, columns: Any
    ) -> Tensor:
        pull = backend.add_into(len(factor), columns.ravel(), (design * (y / sd**2)[:, None]).ravel())
        explained = 0.5 * backend.routine("solve", factor, pull) ** 2 + innovations[:, 0].log() - factor[:, 0].log()
        return Normal.density(backend, y, backend.zeros_like(sd), sd) + explained.sum() / len(y)

    @staticmethod
    def sample(
        backend: Backend, like: Tensor, innovations: Tensor, factor: Tensor, design: Tensor, sd: Tensor, columns: Any
    ) -> Tensor:
        curve = (_draw_coefficients(backend, innovations)[backend.tensor(columns)] * design).sum(1)
        return Normal.sample(backend, like, curve, sd)
