"""Where a table's rows are, in metres, from coordinates in any unit or from longitudes and latitudes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrlang.errors import error
from mrlang.tables import names
from mrlang.tables.matcher import Bound, Layout, Role, candidates, match
from mrlang.tables.notes import note, option_advice
from mrlang.tables.options import DEGREES, METRES_IN
from mrlang.tables.roles import numbers_in
from mrlang.tables.table import Table

_UNIT_WORDS = {
    **dict.fromkeys(("m", "metres", "meters"), "m"),
    **dict.fromkeys(("km", "rkm", "kilometres", "kilometers"), "km"),
    **dict.fromkeys(("ft", "feet"), "ft"),
    **dict.fromkeys(("mi", "mile", "miles", "rm"), "miles"),
}
_UNIT = rf"(_({'|'.join(_UNIT_WORDS)}|dd|deg|degrees|wgs_?84))?"
_SYSTEM = "(utm|gps|trap|point|grid|map|coords?|nztm|decimal|dec|loc)"
# The axes of the WGS 84 ellipsoid give these: its radius at the equator, and its eccentricity squared.
_RADIUS, _FLATNESS = 6_378_137.0, 0.00669438
# Traps that seem to be closer than this many metres are more likely in another unit.
_CLOSEST = 3.0
_STRAY = 30


def _coordinate(name: str, what: str, words: str, *others: str) -> Role:
    header = rf"({_SYSTEM}_?)?({words})(_?(coord(inate)?s?|utm|pos))?{_UNIT}"
    return Role(name, what, (header, *others), holds=lambda table, column: numbers_in(table, column) is not None)


X = _coordinate("x", "the distance east", "x|east|easting|(?<=utm)e|(?<=utm_)e")
Y = _coordinate("y", "the distance north", "y|north|northing|(?<=utm)n|(?<=utm_)n")
_LONGITUDE = _coordinate("longitude", "the longitude", "lon|long|lng|longitude")
_LATITUDE = _coordinate("latitude", "the latitude", "lat|latitude")
_POSITION = _coordinate(
    "position",
    "the distance along a line",
    "position|chainage|(river|stream)_?(km|m|miles?)|rkm|distance_(up|down)stream",
)


@dataclass(frozen=True)
class Places:
    table: Table
    columns: tuple[str, ...]  # One, if the places are along a line.
    values: np.ndarray  # By row, two numbers as they were written. Along a line the second is 0.
    unit: str  # "" if nothing says.

    @property
    def where(self) -> str:
        return f"{self.table.name}, {' and '.join(f'`{self.table.header(column)}`' for column in self.columns)}"

    def metres(self, beside: Places | None = None) -> np.ndarray:
        """On the same map as the other table's, whose unit it has unless it says otherwise."""
        beside = beside or self
        unit = self.unit or beside.unit or "m"
        if (unit == DEGREES) != (beside.unit == DEGREES) or len(self.columns) != len(beside.columns):
            cause = f"these coordinates are not of the same kind as those of {beside.table.name}."
            raise error(self.where, cause, "Give both tables the same columns, in the same system.")
        if unit != DEGREES:
            return self.values * (METRES_IN.get(unit) or float(unit))
        east = (self.values[:, 0] - beside._centre[0] + 180) % 360 - 180
        across, up = _metres_in_a_degree(self.values[:, 1])[0], _metres_in_a_degree(beside._centre[1])[1]
        return np.column_stack([east * across, (self.values[:, 1] - beside._centre[1]) * up])

    def as_columns(self, metres: np.ndarray) -> dict[str, np.ndarray]:
        """Other places on the same map, in metres or else in degrees."""
        if self.unit != DEGREES:
            return dict(zip(("x", "y") if len(self.columns) > 1 else ("position",), metres.T))
        latitude = self._centre[1] + metres[:, 1] / _metres_in_a_degree(self._centre[1])[1]
        longitude = self._centre[0] + metres[:, 0] / _metres_in_a_degree(latitude)[0]
        return {"longitude": (longitude + 180) % 360 - 180, "latitude": latitude}

    @property
    def _centre(self) -> np.ndarray:
        return np.quantile(self.values, 0.5, axis=0, method="lower")


def _metres_in_a_degree(latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of longitude, and of latitude."""
    bend = 1 - _FLATNESS * np.sin(np.radians(latitude)) ** 2
    degree = np.radians(_RADIUS) / np.sqrt(bend)
    return degree * np.cos(np.radians(latitude)), degree * (1 - _FLATNESS) / bend


def has_places(table: Table) -> bool:
    return any(all(candidates(table, role) for role in pair) for pair in ((X, Y), (_LONGITUDE, _LATITUDE)))


def read_places(table: Table) -> Places:
    systems = [(X, Y), (_LONGITUDE, _LATITUDE), (_POSITION,)]
    found = [roles for roles in systems if all(candidates(table, role) for role in roles)]
    found.sort(key=lambda roles: not table.parts[candidates(table, roles[0])[0]].is_chosen)
    if not found:
        for role in (X, Y):
            table.numbers(next(iter(candidates(table, role)), None) or table.require(role.name))
    bound = match(table, Layout(found[0]))
    columns = tuple(bound[role.name] for role in found[0])
    values = np.column_stack([*map(table.numbers, columns), np.zeros(len(table))])[:, :2]
    for column, along in zip(columns, values.T):
        table.refuse(~np.isfinite(along), column, "this coordinate is missing.", "Fill it in, or remove the row.")
    unit = DEGREES if "latitude" in bound else _unit_in_headers(bound) or str(table.option("unit") or "")
    for column, along, most in zip(columns, values.T, (360, 90)) if unit == DEGREES else ():
        fix = "Give decimal degrees, with the longitude first. Give coordinates in metres the headers `x` and `y`."
        table.refuse(abs(along) > most, column, "{} is too large for degrees.", fix)
    return Places(table, columns, values, unit)


def _unit_in_headers(bound: Bound) -> str:
    units = {_UNIT_WORDS.get(names.words(bound.header(role))[-1], "") for role in bound.columns} - {""}
    if len(units) > 1:
        raise error(bound.table.name, "the two coordinates are in different units.", "Give both in metres.")
    return units.pop() if units else ""


def apart(some: np.ndarray, others: np.ndarray) -> np.ndarray:
    """In straight lines, by one of the first and one of the second."""
    from scipy.spatial.distance import cdist

    return cdist(some, others)


def checked_spacing(traps: Places) -> float:
    """The usual distance from a trap to the next, in metres, if that is believable."""
    between = apart(metres := traps.metres(), metres)
    if not between.any():
        raise error(traps.where, "all the traps are at one place.", "Use `closed`, which needs no places.")
    nearest = np.where(between > 0, between, np.inf).min(1)
    spacing = float(np.median(nearest))
    if not traps.unit and spacing < _CLOSEST:
        cause = f"the traps are about {spacing:.2g} apart, so these coordinates may not be in metres."
        fix = f"If they are, {option_advice('unit', 'm')}. Otherwise give `km`, `ft`, `miles` or `{DEGREES}` (with the "
        raise error(
            traps.where, cause, f"{fix}longitude as `x`), or the number of metres from one row of a grid to the next."
        )
    others = np.quantile(between, 0.9, axis=1)
    if (is_stray := nearest > _STRAY * np.median(others)).any() and len(nearest) > 2:
        cause = f"this trap is {nearest[is_stray][0]:,.0f} m from any other, so a coordinate seems to be wrong."
        raise error(traps.table.locate(int(is_stray.argmax())), cause, "Correct it, or remove the trap.")
    if traps.unit == DEGREES:
        traps.table.remark(note(f"{traps.where}: degrees were turned into metres, on a flat map about the traps."))
    return spacing
