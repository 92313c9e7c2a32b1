"""Carcasses that were chopped count once, wherever and however the crew wrote them down."""

import numpy as np
import pandas as pd
import pytest
from support import SAMPLES, estimates

import mrlang

CARCASSES = pd.read_csv(SAMPLES / "simulated-carcasses.csv", dtype={"history": str})
CARCASSES["first"] = CARCASSES.history.str.len() - CARCASSES.history.str.lstrip("0").str.len() + 1
IS_UNTAGGED = ~CARCASSES.history.str.contains("1")
NEW = CARCASSES.groupby("first")["count"].sum().to_numpy()
CHOPS = CARCASSES[IS_UNTAGGED].sort_values("first").rename(columns={"first": "occasion", "count": "chopped"})
CHOPS = CHOPS[["occasion", "chopped"]].reset_index(drop=True)
FIRST, CARCASSES = CARCASSES["first"], CARCASSES[["history", "count"]]
TAGGED = CARCASSES[~IS_UNTAGGED]
SOME = CHOPS.chopped // 3
SEXED = pd.concat([TAGGED.assign(sex="F"), TAGGED.assign(sex="M")])
DATES = pd.date_range("2021-10-04", periods=len(CHOPS), freq="7D")


def load(read=None, **tables):
    return mrlang.load("popan", data=tables, read=read or {}, textbook=True)


def added(study):
    """The chops of each occasion, as the model counts them."""
    (tally,) = (tally for tally in study._model.plain.tallies if tally.title == "chopped")
    return tally.values.tolist()


def test_a_table_of_chops_or_a_flag_gives_the_escapement_of_the_histories():
    flagged = CARCASSES.assign(
        history=CARCASSES.history.str.replace("2", "1"), chopped=CARCASSES.history.str.contains("2") * 1
    )
    clean = estimates(load(data=CARCASSES).fit("ml"))["escapement"]
    for tables in ({"data": TAGGED, "chops": CHOPS}, {"data": flagged}):
        assert estimates(load(**tables).fit("ml"))["escapement"] == pytest.approx(clean, rel=1e-4)


LAYOUTS = {
    "other words": CHOPS.set_axis(["Survey", "No. of chops"], axis=1),
    "across": pd.DataFrame([["chops", *CHOPS.chopped]], columns=["Week", *map(str, CHOPS.occasion)]),
    "across, by reach": pd.DataFrame(
        [["upper", *SOME], ["lower", *(CHOPS.chopped - SOME)]], columns=["Reach", *(f"Wk {t}" for t in CHOPS.occasion)]
    ),
    "dated": pd.DataFrame({"Date": DATES, "Chopped": CHOPS.chopped})[::-1],
    "by reach": pd.concat([CHOPS.assign(reach=1, chopped=SOME), CHOPS.assign(reach=2, chopped=CHOPS.chopped - SOME)]),
    "a column for each sex": pd.DataFrame(
        {
            "week": CHOPS.occasion,
            "Males": SOME,
            "Females": SOME,
            "Unk": CHOPS.chopped - 2 * SOME,
            "Total": CHOPS.chopped,
        }
    ),
    "a row for each": pd.DataFrame({"survey": CHOPS.occasion.repeat(CHOPS.chopped), "fork_length": 700}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_chops(layout):
    assert added(load(data=TAGGED, chops=LAYOUTS[layout].reset_index(drop=True))) == CHOPS.chopped.tolist()


def test_chops_keep_their_sex():
    chops = pd.DataFrame({"week": CHOPS.occasion, "female": CHOPS.chopped, "male": SOME})
    males = CARCASSES[IS_UNTAGGED].assign(sex="M", count=lambda rows: rows["count"] // 3)
    listed = pd.concat([SEXED, CARCASSES[IS_UNTAGGED].assign(sex="F"), males], ignore_index=True)
    apart, together = (
        estimates(load(**x).fit("ml"))
        for x in ({"data": SEXED.reset_index(drop=True), "chops": chops}, {"data": listed})
    )
    names = ["escapement[F]", "escapement[M]"]
    assert apart[names].tolist() == pytest.approx(together[names].tolist(), rel=1e-4)
    assert apart[names].sum() == pytest.approx(apart["escapement"]) and apart[names[0]] > 1.1 * apart[names[1]]


@pytest.mark.parametrize("last", [3, 7], ids=["of some surveys", "of all"])
def test_chops_in_both_tables_stop_the_study_until_it_is_told(last):
    tables = {"data": CARCASSES[~IS_UNTAGGED | (last >= FIRST)], "chops": CHOPS}
    with pytest.raises(mrlang.InputError, match="(?s)counted twice.*overlap=all.*overlap=none"):
        load(**tables)
    assert added(load({"overlap": "all"}, **tables)) == CHOPS.chopped.where(CHOPS.occasion > last, 0).tolist()
    assert added(load({"overlap": "none"}, **tables)) == CHOPS.chopped.tolist()


@pytest.mark.parametrize("written", [lambda n: n, lambda n: 1 / n, lambda n: 100 / n])
def test_subsampled_carcasses_are_made_whole(written):
    one_in = np.where(CHOPS.occasion.isin([3, 4]), 2, 1)
    tables = {"data": TAGGED, "chops": CHOPS.assign(subsample=written(one_in))}
    with pytest.raises(mrlang.InputError, match="(?s)subsampled.*column.new_sampled.*column.chops_sampled"):
        load(**tables)
    assert added(load({"column.chops_sampled": "subsample"}, **tables)) == (CHOPS.chopped * one_in).tolist()
    assert added(load({"column.new_sampled": "subsample"}, **tables)) == (CHOPS.chopped + NEW * (one_in - 1)).tolist()


@pytest.mark.parametrize(
    ("chops", "words"),
    [
        (CHOPS.assign(occasion=CHOPS.occasion + 1), "`8` is not one of the occasions"),
        (pd.concat([CHOPS, CHOPS[2:3]]), "copy of an earlier"),
        (pd.concat([CHOPS.assign(species="coho"), CHOPS.assign(species="chum")]), "more than one `species`"),
        (pd.DataFrame({"week": CHOPS.occasion, "M": SOME, "F": SOME, "jacks": SOME}), "`jacks`.*more chops"),
        (pd.DataFrame([["tagged", *SOME], ["chopped", *SOME]], columns=list("k1234567")), "every row"),
    ],
)
def test_doubtful_chops_stop(chops, words):
    with pytest.raises(mrlang.InputError, match=words):
        load(data=TAGGED, chops=chops.reset_index(drop=True))
