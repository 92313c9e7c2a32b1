"""What a study of a run in progress tells the report, and how to replay it in earlier years."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Replay:
    """An earlier year, which `settings` make the study forecast from the same day."""

    year: int
    settings: dict[str, Any]
    total: float  # How it ended.
    last_total: float  # The two simple rules that a forecast must beat.
    expanded: float


@dataclass(frozen=True)
class Outlook:
    meaning: str  # What the total is, in a sentence.
    year: int
    today: str
    unit: str
    labels: list[str]
    elapsed: int  # How many of the labels are past.
    earlier: dict[str, list[float]]  # Each earlier year's fish by the end of each label.
    goals: list[float]
    is_estimated: bool  # The earlier years' fish are catches expanded by a rough efficiency.
    replays: list[Replay]

    @property
    def shown(self) -> dict[str, Any]:
        """What a saved result keeps."""
        return {name: value for name, value in vars(self).items() if name != "replays"}
