"""The map of a spatial study: its density, its traps, and the moves between them."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from mrlang.report.wording import number, tick

_SHADES = LinearSegmentedColormap.from_list("density", ["#f4f9e9", "#b5dcb0", "#4aa8a0"])
_INK, _MOVES = "#222222", "#D55E00"
# In points squared: the mark of the trap that caught most, if there are few traps.
_LARGEST_MARK = 70


def map_plot(chart: dict[str, Any], width: float) -> Figure:
    """Places are shown from the south-west of the traps, so a report does not give away where rare animals live."""
    corner = np.min(chart["traps"], axis=0)
    traps, points, density = chart["traps"] - corner, chart["points"] - corner, np.array(chart["density"], float)
    across, up = np.ptp(points, axis=0) + 2 * chart["spacing"]
    figure = Figure(figsize=(width, np.clip(0.75 * width * up / across, 0.8, 0.9 * width) + 1.2), layout="constrained")
    panel = figure.subplots()
    unit = ("per km" if chart["is_line"] else "per hectare") + ",\nas a mean of the sessions" * (chart["sessions"] > 1)
    is_even = np.ptp(density) <= 1e-9 * density.max()
    size = max(chart["spacing"], 0.025 * max(across, up) * chart["is_line"])
    habitat = PolyCollection(list(points[:, None] + size * _corners(points)), edgecolors="face", linewidths=0.3)
    habitat.set(array=np.resize(density, len(points)), cmap=_SHADES, rasterized=True)
    habitat.set_norm(Normalize(0, density.max() * (2.5 if is_even else 1)))
    panel.add_collection(habitat)
    handles = _captures(panel, traps, np.array(chart["captures"]), np.array(chart["moves"], int))
    if is_even:
        handles.append(Patch(color=_SHADES(0.4), label=f"habitat, with {number(density.max())} animals {unit}"))
    else:
        figure.colorbar(habitat, label=f"animals {unit}", shrink=0.8, format=FuncFormatter(tick))
    low, high = (extreme(np.vstack([points, traps]), axis=0) for extreme in (np.min, np.max))
    panel.set(xlim=(low[0] - size, high[0] + size), ylim=(low[1] - size, high[1] + size), aspect="equal")
    is_straight = not np.ptp(points[:, 1])
    panel.set(xlabel="metres" if is_straight else "metres east", ylabel="" if is_straight else "metres north")
    for axis in (panel.xaxis, panel.yaxis):
        axis.set(major_locator=MaxNLocator("auto"), major_formatter=FuncFormatter(tick))
    panel.yaxis.set_visible(not is_straight)
    figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _corners(points: np.ndarray) -> np.ndarray:
    """Of a square with sides of 1, which is turned as the lattice is."""
    steps = (points[1:] - points[0]) @ (1, 1j)
    corners = np.exp(1j * np.angle(steps[abs(steps).argmin()])) * np.array([1 + 1j, 1 - 1j, -1 - 1j, -1 + 1j]) / 2
    return np.column_stack([corners.real, corners.imag])


def _captures(panel: Any, traps: np.ndarray, captures: np.ndarray, moves: np.ndarray) -> list[Any]:
    lines = LineCollection(list(traps[moves]), colors=_MOVES, linewidths=0.7, alpha=0.7, label="moves between captures")
    panel.add_collection(lines)
    largest, is_empty = _LARGEST_MARK * min(1, 60 / len(traps)), captures == 0
    sizes = np.maximum(largest * captures[~is_empty] / captures.max(), 3)
    full = panel.scatter(*traps[~is_empty].T, sizes, _INK, linewidths=0, zorder=3, label="traps, sized by their catch")
    empty = panel.scatter(
        *traps[is_empty].T, 9, _INK, marker="+", linewidths=0.5, zorder=3, label="traps with no catch"
    )
    return [full, *[empty] * bool(is_empty.any()), lines]
