"""Anglers' returns as agencies keep them."""

import numpy as np
import pandas as pd
import pytest

from mrlang.errors import InputError
from mrlang.tables.layouts.fishery.return_cells import return_cells

RELEASES = pd.DataFrame({"release_year": [2020, 2020, 2022], "reward": [0, 100, 100], "released": [40, 20, 30]})
RETURNS = pd.DataFrame(
    [(2020, 0, 2020, 4), (2020, 0, 2021, 2), (2020, 100, 2020, 5), (2020, 100, 2022, 1), (2022, 100, 2022, 6)],
    columns=["release_year", "reward", "return_year", "returned"],
)
EACH = RETURNS.loc[RETURNS.index.repeat(RETURNS.returned)].drop(columns="returned").reset_index(drop=True)


def tags():
    """A row for each tag."""
    rows = RELEASES.loc[RELEASES.index.repeat(RELEASES.released)].drop(columns="released")
    keys = ["release_year", "reward"]
    rows, back = (x.assign(number=x.groupby(keys).cumcount()) for x in (rows, EACH))
    rows = rows.merge(back, how="left").drop(columns="number").astype({"return_year": "Int64"})
    return rows.assign(tag=np.arange(len(rows)) + 7001)


TAGS = tags()
DATED = pd.DataFrame(
    {
        "Tag #": TAGS.tag,
        "Date tagged": TAGS.release_year.astype(str) + "-04-20",
        "Reward ($)": np.where(TAGS.reward > 0, "$100", ""),
        "Date caught": [f"{year + 1}-02-11" if year is not pd.NA else "" for year in TAGS.return_year],
    }
)


@pytest.fixture
def cells(read):
    def run(returns, releases=None, harvest=None, last_year=None, year_starts=None):
        texts = (x if x is None or isinstance(x, str) else x.to_csv(index=False) for x in (returns, releases, harvest))
        tables = (text and read(text, f"{i}.csv") for i, text in enumerate(texts))
        return return_cells(*tables, last_year, year_starts)

    return run


@pytest.mark.parametrize(
    "tables",
    [
        [EACH, RELEASES],
        [RETURNS.rename(columns={"return_year": "year"}), RELEASES.rename(columns={"release_year": "year"})],
        [RETURNS.merge(RELEASES)],
        [TAGS],
        [TAGS.assign(fate=np.where(TAGS.return_year.isna(), "at large", "harvested"))],
        [pd.concat([TAGS, TAGS[:1].assign(return_year=2022)])],
        [TAGS.dropna()[["tag", "return_year"]], TAGS.drop(columns="return_year")],
        [DATED],
        ["year,reward,tagged,2020,2021,2022\n2020,0,40,4,2,0\n2020,100,20,5,0,1\n2022,100,30,,,6\n"],
    ],
)
def test_every_layout_gives_the_same_counts(cells, tables):
    table = cells(*tables)
    pd.testing.assert_frame_equal(table.frame(), cells(RETURNS, RELEASES).frame())
    assert [notice.message for notice in table.notices if notice.level != "note"] == []


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ([RETURNS], "not how many were put out"),
        ([EACH], "not how many were put out"),
        ([RETURNS.replace({"reward": {0: 5}}), RELEASES], "rows 2, 3.*no such tags"),
        ([RETURNS.replace({"returned": {6: 31}}), RELEASES], "more of these tags came back"),
        ([RETURNS.replace({"return_year": {2021: 2019}}), RELEASES], "before it was put out"),
        ([RETURNS.replace({"return_year": {2021: 2201}}), RELEASES], "10 years after"),
        ([RETURNS.drop(columns="reward"), RELEASES], "no column `reward`"),
        ([RETURNS.drop(columns="return_year"), RELEASES], "no column `return_year`"),
        ([TAGS.rename(columns={"reward": "tag_type"})], "could be the tag's reward"),
        ([EACH.assign(fate="lost it"), RELEASES], "is not a fate"),
        ([TAGS.assign(tags=2)], "how many it still had"),
    ],
)
def test_what_could_be_misread_stops(cells, tables, words):
    with pytest.raises(InputError, match=words):
        cells(*tables)


def test_named_rewards_are_ranked_and_fates_are_counted(cells):
    words = {"reward": {0: "Standard", 100: "High"}}
    fates = ["Harvested", "released", "", "K", "C&R", "kept"] * 3
    rows = cells(EACH.replace(words).assign(fate=fates), RELEASES.replace(words)).frame()
    assert set(rows.reward[rows.is_highest == 1]) == {"high"}
    assert rows.groupby("is_kept")["count"].sum().to_dict() == {0: 7, 1: 11}


def test_a_last_year_that_is_not_over_is_left_out(cells):
    early = DATED.replace({"Date caught": {"2023-02-11": "2022-05-30"}})
    assert cells(early).frame().in_year.max() == 2021 and cells(early, last_year=2022).frame().in_year.max() == 2022
