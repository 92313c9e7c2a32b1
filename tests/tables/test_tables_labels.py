from datetime import date, timedelta

import pytest

from mrlang.errors import InputError
from mrlang.tables.labels import extend, order_labels, show
from mrlang.tables.table import Table

WINTER = [*range(45, 53), *range(1, 9)]


def ordered(column, values, fill=True, **others):
    return order_labels(Table.of("t", {column: values, **others}), column, fill=fill)


def may(*days):
    return [date(2021, 5, day) for day in days]


@pytest.mark.parametrize(
    "column, values, expected",
    [
        ("week", [11, 9, 13, 9], range(9, 14)),
        ("date", may(4, 1, 2), may(1, 2, 3, 4)),
        ("date", may(24, 3, 10), may(3, 10, 17, 24)),
        ("date", [date(2021, m, 1) for m in (1, 2, 4)], [date(2021, m, 1) for m in (1, 2, 3, 4)]),
        ("week", WINTER, WINTER),
        ("week", sorted(WINTER), WINTER),
        ("week", WINTER[::-1], WINTER),
        ("stratum", WINTER, WINTER),
        ("stratum", [*range(1, 9), *range(20, 53)], range(1, 53)),
        ("jweek", [2, 53, 51, 1], [51, 52, 53, 1, 2]),
        ("week", [50, 51, 2], [50, 51, 52, 1, 2]),
        ("week", [*range(27, 53), *range(1, 27)], [*range(27, 53), *range(1, 27)]),
        ("week", [w for w in range(1, 53) if w != 30], range(1, 53)),
        ("doy", [364, 2, 365], [364, 365, 1, 2]),
        ("winter", ["1973/74", "1971/72"], ["1971/72", "1972/73", "1973/74"]),
        ("period", ["Week 11", "Week 9"], ["Week 9", "Week 10", "Week 11"]),
        ("age", ["2+", "1"], ["1", "2+"]),
        ("depth", [1.5, 0.5], [0.5, 1.5]),
    ],
)
def test_strata_in_time(column, values, expected):
    assert ordered(column, values) == (tuple(expected), True)


def test_text_keeps_its_order_and_gaps_can_stay():
    assert ordered("site", ["b", "a", "b"]) == (("b", "a"), False)
    assert ordered("site", [99, 1, 2, 3], fill=False) == ((1, 2, 3, 99), True)


def test_a_year_column_settles_what_the_weeks_cannot():
    weeks = [10, 40, 5, 48, 20]
    with pytest.raises(InputError, match="(?s)could start at 5, or start at 40.*`year` column"):
        ordered("week", weeks)
    assert ordered("week", weeks, year=[2021, 2020, 2021, 2020, 2021])[0] == (*range(40, 53), *range(1, 21))
    assert ordered("week", weeks, year=[2021] * 5)[0] == tuple(range(5, 49))


@pytest.mark.parametrize(
    "column, values, words",
    [
        ("week", [1, None, 3], "row 2.*no label"),
        ("date", [*may(1, 2, 3), date(2012, 5, 4), *may(5)], "row 4.*2012-05-04.*far outside"),
        ("week", [9, 10, 110, 12, 13], "row 3.*far outside"),
        ("week", ["8", "9", "1O", "11"], "row 3.*not a number"),
        ("stratum", [1, 50_000], "row 2.*limit"),
        ("date", [date(1990, 1, 1) + timedelta(i) for i in range(10_001)], "row 10001.*limit"),
    ],
)
def test_bad_labels_name_the_row(column, values, words):
    with pytest.raises(InputError, match=words):
        ordered(column, values)


@pytest.mark.parametrize(
    "labels, first, last",
    [
        ([9, 10], 8, [11, 12]),
        ([51, 52, 1], 50, [2, 3]),
        (may(10, 17), date(2021, 5, 3), may(24, 31)),
        (["1997/98", "1998/99"], "1996/97", ["1999/00", "2000/01"]),
        (["a", "b"], "before a 1", ["after b 1", "after b 2"]),
    ],
)
def test_extend(labels, first, last):
    assert extend(labels, 1, 2) == (first, *labels, *last)


def test_extend_wraps_only_what_is_known_to_be_weeks():
    assert extend([51, 52], 0, 1, column="week") == (51, 52, 1)
    assert extend([51, 52], 0, 1) == (51, 52, 53)


def test_show():
    assert [show(label) for label in (date(2021, 5, 3), 9, 8.3, "2+")] == ["2021-05-03", "9", "8.3", "2+"]
