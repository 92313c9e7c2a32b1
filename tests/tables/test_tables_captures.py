from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mrlang.errors import InputError
from mrlang.tables.layouts.captures import summarise_captures
from mrlang.tables.read import read_table
from mrlang.tables.table import Table

STATISTICS = ("caught", "marked", "released", "recaptured_later", "missed")


def rows_of(table):
    return list(zip(table.labels("occasion"), table.texts("age"), *map(table.labels, ("group", *STATISTICS))))


def table_of(rows):
    return read_table(pd.DataFrame(rows), "t")


@st.composite
def studies(draw):
    size = draw(st.integers(2, 5))
    history = st.lists(st.sampled_from("01"), min_size=size, max_size=size).map("".join).filter(lambda h: "1" in h)
    animals = draw(st.lists(st.tuples(history, st.integers(1, 3), st.sampled_from("FM"), st.booleans()), max_size=12))
    # These two make every occasion and class appear, as it must for the long form to know of it.
    return [*animals, ("1" * size, 1, "F", False), ("1" * size, 3, "M", False)], size


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(studies(), st.sampled_from([None, 1, 2]), st.booleans())
def test_the_same_animals_in_any_form_give_the_same_table(study, ages, keep_groups):
    animals, size = study
    classes = {None: ["1", "2", "3+"], 1: ["all"], 2: ["1", "2+"]}[ages]
    counted, cohorts, long = Counter(), {}, []
    for number, (history, age, sex, lost) in enumerate(animals):
        times = [i + 1 for i, mark in enumerate(history) if mark == "1"]
        for time in range(times[0], times[-1] + 1):
            now, seen, gone = age + time - times[0], time in times, lost and time == times[-1]
            facts = (seen, seen and time > times[0], seen and not gone, seen and time < times[-1], not seen)
            for name, fact in zip(STATISTICS, facts):
                counted[time, classes[min(now, len(classes)) - 1], sex if keep_groups else "all", name] += fact
            if seen:
                long.append({"tag": f"t{number}", "occasion": time, "age": now, "sex": sex, "lost": gone})
                cohort = cohorts.setdefault((time, min(now, 3), sex), Counter())
                cohort.update({"caught": 1, "released": int(not gone)})
                cohort.update([later for later in times if later > time][:1])
    keys = [(t, a, g) for t in range(1, size + 1) for a in classes for g in (["F", "M"] if keep_groups else ["all"])]
    expected = [(*key, *(counted[*key, name] for name in STATISTICS)) for key in keys]

    strings = table_of([{"ch": h, "freq": -1 if lost else 1, "age": a, "sex": s} for h, a, s, lost in animals])
    forms = {
        "strings": strings,
        "twos": table_of(
            [{"history": "2".join(h.rsplit("1", 1)) if lost else h, "age": a, "group": s} for h, a, s, lost in animals]
        ),
        "columns": table_of(
            [
                {
                    "id": i,
                    **{f"y{t}": int(mark) for t, mark in enumerate(h, 1)},
                    "age": a,
                    "sex": s,
                    "removed": lost,
                    "cm": 1,
                }
                for i, (h, a, s, lost) in enumerate(animals)
            ]
        ),
        "long": table_of(long[::-1]),
        "m-array": table_of(
            [
                {
                    "occasion": t,
                    "age": a,
                    "group": s,
                    **{c: cohort[c] for c in ("caught", "released", *range(2, size + 1))},
                }
                for (t, a, s), cohort in cohorts.items()
            ]
        ),
        "statistics": read_table(summarise_captures(strings, None).frame(), "t"),
    }
    for form, table in forms.items():
        result = summarise_captures(table, ages, keep_groups)
        assert rows_of(result) == rows_of(summarise_captures(result, None)) == expected, form
        assert result.notices == ()


def test_age_classes(read):
    young = read("ch,age\n111,0\n")
    assert summarise_captures(young, None).texts("age")[:2] == ["0", "1+"]
    assert summarise_captures(young, 3).texts("age")[:3] == ["0", "1", "2+"]
    assert summarise_captures(read("ch\n111\n"), None).texts("age") == ["all"] * 3


def test_an_m_array_with_no_last_row_or_catch(read):
    result = summarise_captures(read("occasion,released,2001/02,2002/03\n2000/01,9,3,1\n2001/02,8,,2\n"), None)
    assert rows_of(result) == [
        ("2000/01", "all", "all", None, 0, 9, 4, 0),
        ("2001/02", "all", "all", None, 3, 8, 2, 1),
        ("2002/03", "all", "all", None, 3, 0, 0, 0),
    ]


def test_a_repeated_capture_counts_once(read):
    result = summarise_captures(read("id,occasion\na,1\na,2\na,2\n"), None)
    assert result.labels("caught") == [1, 1] and "row 3" in result.notices[0].message


def test_many_histories():
    marks = np.random.default_rng(3).random((100_000, 20)) < 0.4
    marks[:, 7] |= ~marks.any(axis=1)
    histories = (marks + np.uint8(48)).view("S20").ravel().astype(str)
    result = summarise_captures(Table.of("t", {"history": histories}), None)
    assert result.labels("caught") == marks.sum(axis=0).tolist()
    assert result.labels("missed")[9] == (marks[:, :9].any(axis=1) & ~marks[:, 9] & marks[:, 10:].any(axis=1)).sum()


HEAD = "occasion,caught,marked,released,recaptured_later,missed\n"


@pytest.mark.parametrize(
    "text, ages, words",
    [
        ("ch\n101\n11\n", None, "(?s)row 3.*leading zeros"),
        ("ch\n101\n1x1\n", None, "row 3.*not a capture history"),
        ("ch\n121\n", None, "row 2.*caught again"),
        ("ch\n000\n", None, "ever caught"),
        ("ch\n" + "1" * 501, None, "limit"),
        ("id,ch\na,11\na,10\n", None, "rows 2, 3"),
        ("ch,count\n11,1.5\n", None, "row 2.*whole"),
        ("ch,age\n11,adult\n", None, "row 2.*not an age class"),
        ("ch,age\n11,1\n10,2+\n", 3, "only 2"),
        ("ch\n11\n", 2, "no ages"),
        ("y1,y2\n1,\n0,1\n", None, "row 2.*`y2`.*blank"),
        ("y1,y2\n1,11\n", None, "row 2.*`y2`"),
        ("week,flow\n5,6\n", None, "not capture data"),
        ("id,occasion,lost\na,1,1\na,2,0\n", None, "row 3.*lost on capture"),
        ("id,occasion,sex\na,1,F\na,2,M\n", None, "row 3.*another group"),
        ("id,occasion\na,spring\na,autumn\n", None, "no order"),
        (HEAD + "1,5,6,5,0,0\n", None, "row 2.*`marked`"),
        (HEAD + "1,5,0,6,0,0\n", None, "row 2.*`released`"),
        (HEAD + "1,5,0,5,6,0\n", None, "row 2.*`recaptured_later`"),
        (HEAD + "1,5,0,5,0,0\n1,5,0,5,0,0\n", None, "rows 2, 3"),
        ("occasion,released,2,3\n1,5,4,2\n2,5,,1\n", None, "row 2.*more recaptures"),
        ("occasion,released,2,3\n1,5,1,1\n2,5,1,\n", None, "row 3.*no later"),
        ("occasion,caught,released,2\n1,5,5,4\n2,3,0,\n", None, "row 3.*`caught`"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_faults(read, text, ages, words):
    with pytest.raises(InputError, match=words):
        summarise_captures(read(text), ages)


def test_pike(real_data):
    result = summarise_captures(read_table(real_data / "frome-pike" / "statistics.csv", "pike.csv"), None)
    assert rows_of(result)[-3:] == [
        ("1977/78", "2+", "all", 38, 24, 38, 3, 2),
        ("1978/79", "1", "all", None, 0, 0, 0, 0),
        ("1978/79", "2+", "all", None, 9, 0, 0, 0),
    ]
    assert any("row 15" in n.message and "26" in n.message for n in result.notices)
    assert rows_of(summarise_captures(result, None)) == rows_of(result)


def test_capsid_and_dipper(real_data):
    capsid = summarise_captures(read_table(real_data / "capsid" / "m-array.csv", "capsid.csv"), None)
    assert rows_of(capsid)[2] == (3, "all", "all", 169, 37, 164, 70, 57)
    dipper = summarise_captures(read_table(real_data / "dipper" / "dipper.inp", "dipper.inp"), None, keep_groups=False)
    assert (dipper.numbers("caught") - dipper.numbers("marked")).sum() == 294
