"""One identity and one order for labels, and one matcher of columns to roles."""

import random

import pytest

from mrlang.errors import Fault, InputError
from mrlang.tables.identity import identity, number_labels
from mrlang.tables.labels import order_labels, spacing
from mrlang.tables.matcher import Layout, Role, fits, match
from mrlang.tables.table import Table


@pytest.mark.parametrize(
    "spellings",
    [
        ["17", "17.0", "017", "'017", "#17", 17, 17.0],
        ["Reach A", "reach A", "REACH  a", "Reach_A"],
        ["Rivi\u00e8re", "Rivie\u0300re"],
        ["T050", "t50", "T-050", "T 050"],
        ["3DD.003BC0A1F2", "3dd003bc0a1f2", "3DD 003BC0A1F2"],
        ["985.121000123450", "985 121000123450", "985121000123450"],
    ],
)
def test_spellings_of_one_label(spellings):
    assert len(set(map(identity, spellings))) == 1


def test_labels_that_only_look_alike():
    labels = ["A01B2", "A1B02", "1-23", "12-3", "R-YB", "RY-B", "2", "2+", "-2", "1.1", "1.10", "1E5", "100000", "20"]
    assert number_labels([*labels, None, "02"]).tolist() == [*range(len(labels)), -1, 6]


def test_a_files_labels_take_their_first_spelling(read):
    table = read("site,n\nReach A,1\nreach a,2\nReach B,3\n")
    assert table.labels("site") == ["Reach A", "Reach A", "Reach B"]
    assert "`reach a` was read as another spelling of `Reach A`" in table.notices[0].message


@pytest.mark.parametrize(
    "labels",
    [
        "P1 P2 P10",
        "first second third last",
        "1st 2nd 3rd 11th",
        "I II IV IX",
        "Apr May Jun Aug Oct",
        "November December January March",
        "Jun91 Sep91 Jun92 Jun00",
        "Fall_2019 Spring_2020 Fall_2020",
        "early_May late_May early_June",
        "trip1_night2 trip1_night10 trip2_night1",
        "day1_am day1_pm day2_am",
        "y97 y99 y00 y01",
        "98/99 99/00 00/01",
        "98 99 00 01",
    ],
)
def test_labels_in_words_have_an_order(read, labels):
    labels = labels.split()
    for shuffled in (labels, sorted(labels), random.Random(1).sample(labels, len(labels))):
        table = read("\n".join(["occasion,n", *(f"{label},1" for label in shuffled)]))
        found, is_in_time = order_labels(table, "occasion", fill=False)
        assert is_in_time and list(map(identity, found)) == list(map(identity, labels)), shuffled


def test_words_that_settle_no_order_keep_the_files():
    for column, labels in (("occasion", ("fall", "spring")), ("site", ("S2", "S1")), ("trip", ("b1", "a2"))):
        assert order_labels(Table.of("t", {column: labels}), column) == (labels, False)


def test_months_give_intervals():
    assert spacing(Table.of("t", {"occasion": ["Nov", "Dec", "Mar"]}), "occasion") == ([1, 3], "months")
    assert spacing(Table.of("t", {"occasion": ["Jun99", "Jun00", "Jun03"]}), "occasion") == ([1, 3], "years")


def repeats(bound):
    tags = bound.identities("tag")
    return None if tags.max() + 1 < len(tags) else Fault(bound.where("tag"), "no tag repeats.")


LAYOUT = Layout(
    (
        Role("tag", "the tag", ("id|pit",), is_needed=True, is_label=True),
        Role("size", "the size", ("length", "weight"), holds=lambda table, column: table.kind(column) == "number"),
        Role("lost", "the deaths", could_be=lambda table, column: "dead" in table.texts(column)),
    ),
    (repeats,),
)


def test_an_invariant_chooses_between_candidates(read):
    bound = match(read("ID,PIT,length,weight\n1,a,big,3\n2,A,big,4\n"), LAYOUT)
    assert (bound.columns, bound.spare) == ({"tag": "pit", "size": "weight"}, ["id", "length"])
    with pytest.raises(InputError, match="`ID`: no tag repeats"):
        match(read("ID,x\n1,1\n2,1\n"), LAYOUT)
    assert not fits(read("x,y\n1,2\n"), LAYOUT)


def test_rivals_stop_unless_they_agree_or_one_is_chosen(read):
    text = "id,pit\n1,a\n1,b\n2,b\n"
    with pytest.raises(InputError, match="(?s)column.tag=id.*column.tag=pit"):
        match(read(text), LAYOUT)
    assert match(read(text, columns={"tag": "pit"}), LAYOUT).header("tag") == "pit"
    assert match(read("id,pit\n1,a\n1,a\n2,b\n"), LAYOUT).header("tag") == "id"


def test_a_left_over_column_that_could_change_the_answer(read):
    text = "id,remark\n1,\n1,dead\n"
    with pytest.raises(InputError, match="(?s)`remark`: this could be the deaths.*column.lost=remark.*ignore=remark"):
        match(read(text), LAYOUT)
    assert "lost" not in match(read(text, ignore="remark"), LAYOUT)
