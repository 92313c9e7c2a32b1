"""A programme's results as one table, with a row for each season."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from mrlang.analysis.record import Record
from mrlang.report import wording
from mrlang.report.labels import Labels

KEY = "total_by_season"
# Above this share, a season is said to rest mostly on the others.
_MOSTLY = 0.5
_BORROWED = {"share_borrowed": "efficiency mostly borrowed", "share_unfished": "mostly not fished"}


@dataclass(frozen=True)
class Season:
    name: str  # Of its total.
    site: str
    year: str
    total: dict[str, Any]
    halfway: str | None  # The name of the time by which half its run had passed.
    caveats: list[str]


def seasons_of(record: Record) -> list[Season]:
    """Empty unless the fit is of a programme."""
    found = []
    for name, total in record.family(KEY).items():
        *site, year = record.about["cells"][name].values()
        inside = name.partition("[")[2]
        shares = {words: record.estimates.get(f"{key}[{inside}") for key, words in _BORROWED.items()}
        caveats = [words for words, cell in shares.items() if cell and (wording.central(cell) or 0) > _MOSTLY]
        halfway = f"passage[50%,{inside}"
        found.append(
            Season(name, " ".join(site), year, total, halfway if halfway in record.estimates else None, caveats)
        )
    return found


def season_table(record: Record) -> list[list[str]]:
    """The header, and then the rows. Empty unless the fit is of a programme."""
    if not (seasons := seasons_of(record)):
        return []
    labels = Labels(record)
    rows = [["Season", "Total", wording.interval_words(record), "CV", "Half had passed by", "Note"]]
    for season in seasons:
        title = f"{season.site} {season.year}".strip()
        if wording.central(season.total) is None:
            rows.append([title, "-", "", "", "", f"No estimate. {season.total.get('reason', '')}"])
            continue
        when = record.estimates[season.halfway].get("median_stratum") if season.halfway else None
        halfway = labels.moment(season.halfway, when) if season.halfway and when else ""
        rows.append([title, *wording.cells(season.total), halfway, "; ".join(season.caveats)])
    return rows


def other_rows(record: Record) -> list[wording.Row]:
    """The leading results that `season_table` does not give."""
    said = record.family(KEY)
    return [row for row in wording.headline_rows(record) if row.name not in said]
