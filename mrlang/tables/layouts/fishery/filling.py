"""Make two samples comparable: take growth off the second, and fill in what was not measured."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mrlang.errors import Notice, error, listing
from mrlang.tables.layouts.fishery.traits import MARKED, RECAPTURED, UNMARKED
from mrlang.tables.notes import note

ALL = "all"
_FEWEST_PAIRS = 3
_ODD_GROWTH = 5  # In robust SDs. Further out, a length or a tag was misread.
_OTHER_UNITS = 2.2  # An inch is 2.54 cm.
_MANY_BLANK = 0.5
_SIZES = 5  # A group is guessed from the fish in the same one of this many classes of length.
_GOLDEN = (5**0.5 - 1) / 2
_WORDS = {"length": "length", "group": "group", "area": "area of marking", "recovery": "area in the second sample"}
# The samples in which each trait has a value.
_NEEDED = {
    "length": (MARKED, RECAPTURED, UNMARKED),
    "group": (MARKED, RECAPTURED, UNMARKED),
    "recovery": (RECAPTURED, UNMARKED),
    "area": (MARKED, RECAPTURED),
}


def completed(
    fish: pd.DataFrame, name: str, growth: float | None, min_length: float | None
) -> tuple[pd.DataFrame, list[Notice]]:
    """A row for each kind of fish, in an order that owes nothing to the file's. A trait that is not used is "all"."""
    fish, notices = _without_growth(fish, name, growth)
    fish = _merged(_with_areas_of_batches(fish).assign(guessed=""))
    for trait, samples in _NEEDED.items():
        fish, more = _filled(fish, trait, samples, name)
        notices += more
    if min_length is not None:
        if fish.length.isna().all():
            raise error(name, "`min_length` is set, but there are no lengths to go by.", "Give them, or remove it.")
        short = fish[fish.length < min_length].groupby("sample")["count"].sum()
        message = f"{name}: only fish of length {min_length:g} or more at the first sample are estimated. That leaves "
        message += f"out {short.get(MARKED, 0):,.0f} marked fish, and {short.drop(MARKED, errors='ignore').sum():,.0f} "
        fish, notices = (
            fish[fish.length >= min_length],
            [*notices, note(f"{message}of the second sample.", "set-aside")],
        )
    labels = {trait: fish[trait].where(fish[trait].notna(), ALL) for trait in ("group", "area", "recovery")}
    return _merged(fish.assign(**labels)), notices


def _merged(fish: pd.DataFrame) -> pd.DataFrame:
    keys = [column for column in fish if column != "count"]
    return fish.groupby(keys, dropna=False)["count"].sum().reset_index().query("count > 0")


def decimals_of(lengths: pd.Series) -> int:
    known = lengths.dropna().to_numpy(float)
    return next((places for places in range(3) if np.allclose(known, known.round(places), rtol=0)), 3)


def _without_growth(fish: pd.DataFrame, name: str, growth: float | None) -> tuple[pd.DataFrame, list[Notice]]:
    """The lengths of the second sample go back to the first, by the line that the recaptures give."""
    later = fish.later.where(fish.length.isna())
    sizes = fish.length[fish["sample"] == MARKED].median(), fish.later.median()
    if max(sizes) > _OTHER_UNITS * min(sizes):
        cause = "the lengths of the two samples seem to be in different units: about {:g}, and about {:g}."
        raise error(name, cause.format(*sizes), "Give both in the same units.")
    pairs = fish[(fish["sample"] == RECAPTURED) & fish.length.notna() & fish.later.notna()]
    gained, notices = pd.Series(growth or 0.0, fish.index), []
    if growth is None and len(pairs) >= _FEWEST_PAIRS and later.notna().any():
        gains = pairs.later - pairs.length
        off = abs(gains - gains.median())
        is_usual = off <= max(_ODD_GROWTH * 1.48 * off.median(), 0.05 * pairs.later.median())
        gains, at = gains[is_usual], pairs.later[is_usual]
        # A few fish of about one size say little of the slope, which is drawn towards 0 by as much as three fish.
        spread = ((at - at.mean()) ** 2).sum() + _FEWEST_PAIRS * fish.later.var(ddof=0)
        slope = ((at - at.mean()) * gains).sum() / spread if spread else 0.0
        gained = gains.mean() + slope * (fish.later - at.mean())
        if gains.any():
            message = f"{name}: {len(gains):,} recaptures grew by {gains.mean():.3g} on average, so the lengths of the "
            message += "second sample were taken back to the first. To leave them as they are, give `--set growth=0`."
            notices.append(note(message))
    elif growth and later.isna().all():
        cause = "`growth` is set, but no length is given as that of the second sample, or they are already corrected."
        raise error(name, cause, "Remove the setting, or give the second sample's lengths a column `second_length`.")
    lengths = fish.length.fillna((later - gained).round(decimals_of(pd.concat([fish.length, fish.later]))))
    return fish.assign(length=lengths.astype(float)).drop(columns="later"), notices


def _with_areas_of_batches(fish: pd.DataFrame) -> pd.DataFrame:
    """Where no mark says where its fish came from, each is taken to have stayed. That suits mixed fish too."""
    is_again = fish["sample"] == RECAPTURED
    if fish.area[is_again].notna().any() or not fish.recovery[is_again].isin(fish.area.dropna()).all():
        return fish
    return fish.assign(area=fish.area.where(~is_again, fish.recovery))


def _filled(fish: pd.DataFrame, trait: str, samples: tuple[str, ...], name: str) -> tuple[pd.DataFrame, list[Notice]]:
    is_needed, is_known = fish["sample"].isin(samples), fish[trait].notna()
    is_blank = is_needed & ~is_known
    if not is_blank.any() or not is_known.any():
        return fish, []
    blank = fish["count"].where(is_blank, 0)[is_needed].groupby(fish["sample"]).sum()
    shares = blank / fish[is_needed].groupby("sample")["count"].sum()
    if (shares == 1).any():
        message = f"{name}: none of the {shares.idxmax()} fish has a known {_WORDS[trait]}, so that was not used."
        return fish.assign(**{trait: np.nan if trait == "length" else None}), [note(message)]
    others = fish[[other for other in ("recovery", "group") if other != trait]]
    sizes = np.ceil(_SIZES * fish.length.rank(pct=True)) if trait == "group" else 0
    others = others.assign(sample=fish["sample"], size=sizes)
    likeness = others.groupby(list(others), dropna=False).ngroup()
    parts = [fish[~is_blank]]
    for kind, rows in fish[is_blank].groupby(likeness):
        alike = is_known & (likeness == kind)
        donors = fish[alike if alike.any() else is_known & (fish["sample"] == rows["sample"].iloc[0])]
        weights = donors.groupby(trait)["count"].sum()
        each = rows.loc[rows.index.repeat(rows["count"].astype(int))]
        # Steps of the golden ratio spread any run of fish evenly over the values, with no luck in it.
        points = (np.arange(len(each)) + sum(map(len, parts))) * _GOLDEN % 1
        dealt = weights.index[np.searchsorted(weights.cumsum() / weights.sum(), points)]
        parts.append(each.assign(**{trait: dealt}, count=1.0, guessed=(each.guessed + f" {trait}").str.strip()))
    counts = listing(f"{count:,.0f} {sample}" for sample, count in blank.items() if count)
    message = (
        f"{name}: the fish with no known {_WORDS[trait]} ({counts}) were shared out like the rest of their sample."
    )
    if shares.max() > _MANY_BLANK:
        message += " They are most of it, so the intervals of the population's make-up are too narrow."
    level = "warning" if shares.max() > _MANY_BLANK else "note"
    return _merged(pd.concat(parts, ignore_index=True)), [Notice("filled-covariate", message, level)]
