"""Two samples as crews write them."""

import numpy as np
import pandas as pd
import pytest

from mrlang.errors import InputError
from mrlang.tables.layouts.fishery.cells import count_cells
from mrlang.tables.layouts.fishery.two_samples import read_two_samples

LAKE = "marked,caught,recaptured\n120,100,25\n"
# Tags 1 to 120 go on, and 1 to 25 come back 10 mm longer among 75 fish with none.
FIRST = pd.DataFrame({"tag": np.arange(1, 121).astype(str), "length": 300 + np.arange(120) * 37 % 100})
SECOND = pd.concat(
    [FIRST[:25].assign(length=lambda x: x.length + 10), pd.DataFrame({"tag": "", "length": 320 + np.arange(75)})]
).reset_index(drop=True)
FLAGS = np.arange(100) < 25


def csv(frame):
    return frame if isinstance(frame, str) else frame.to_csv(index=False)


@pytest.fixture
def fish(read):
    def run(first, second=None, growth=None, min_length=None, replacement=False):
        later = None if second is None else read(csv(second), "second.csv")
        return read_two_samples(read(csv(first)), later, growth, min_length, replacement)

    return run


def totals(table):
    counts = table.frame().groupby("sample")["count"].sum()
    return [counts.get(name, 0) for name in ("marked", "recaptured", "unmarked")]


def both(first, second, **events):
    ((name, (one, two)),) = events.items()
    return pd.concat([first.assign(**{name: one}), second.assign(**{name: two})])


def days(start, count):
    return (np.datetime64(start) + np.arange(count) % 4).astype(str)


@pytest.mark.parametrize(
    "tables",
    [
        [LAKE],
        ["M,C,R\n120,100,25\n"],
        ["n1,n2,m2\n120,100,25\n"],
        ["Year;No. tagged;Unmarked;Recaps\n2021;120;75;25\n"],
        ["sex,marked,examined,recaptured\nF,70,40,15\nM,50,60,10\n"],
        ["size class,marked,caught,recaptured\n<400,70,40,15\n>=400,50,60,10\n"],
        ["length,marked,caught,recaptured\n300,70,40,15\n400,50,60,10\n"],
        ["sample,caught,recaptured,released\n1,125,0,120\n2,100,25,0\n"],
        ["history,count\n11,25\n10,95\n01,75\n20,4\n"],
        ["history,count\nAA,20\nAB,3\nBB,2\nA0,60\nB0,35\n0A,40\n0B,35\n"],
        ["first,second\n" + "1,1\n" * 25 + "1,0\n" * 95 + "0,1\n" * 75],
        [FIRST, SECOND],
        [FIRST.assign(tag="00" + FIRST.tag), SECOND.replace({"tag": {"": "no tag", "3": "TL"}})],
        [FIRST, SECOND.assign(tag=np.where(FLAGS, SECOND.tag, np.arange(500, 600)))],
        [FIRST.assign(tag="red"), SECOND.assign(tag=np.where(FLAGS, "Red", ""))],
        [FIRST[["length"]], SECOND[["length"]].assign(Clipped=np.where(FLAGS, "Y", "N"))],
        [FIRST.rename(columns={"tag": "id"}), SECOND[["length"]].assign(id=np.arange(1, 101), recap=1 * FLAGS)],
        [pd.concat([FIRST, FIRST[:3]]), pd.concat([SECOND, SECOND[:2]])],
        [pd.concat([FIRST.assign(lost="no"), pd.DataFrame({"tag": ["900"], "length": 350, "lost": "dead"})]), SECOND],
        [both(FIRST, SECOND, event=(1, 2))],
        [both(FIRST, SECOND, Run=("Marking", "Recapture"))],
        [both(FIRST, SECOND, year=(2020, 2021))],
        [both(FIRST, SECOND, date=(days("2021-05-01", 120), days("2021-12-30", 100)))],
    ],
)
def test_every_layout_gives_the_same_fish(fish, tables):
    table = fish(*tables)
    assert totals(table) == [120, 25, 75]
    assert [notice.message for notice in table.notices if notice.level != "note"] == []
    cells = count_cells(table, [], False).frame()
    assert cells["count"].min() >= 0 and cells["count"].sum() == 195 and cells["count"][cells.tags > 0].sum() == 120


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (["year,marked,caught,recaptured\n2016,120,100,25\n2017,90,80,20\n"], "batch.*--by year"),
        (["lake,marked,caught,recaptured\nElk,120,100,25\nBear,90,80,20\n"], "--by lake"),
        (["week,marked,caught,recaptured\n1,120,100,25\n2,90,80,20\n3,9,8,2\n"], "not told apart"),
        (["marked,caught,recaptured\n40,600,95\n"], "replacement=true"),
        (["history,count\n110,5\n101,9\n011,4\n"], "3 occasions"),
        ([FIRST], "do not give two samples"),
        ([FIRST, SECOND.replace({"tag": {"3": "333"}})], "row 4.*`333` is not in the first sample"),
        ([FIRST, SECOND[["length"]]], "nothing says which"),
        ([FIRST, SECOND.assign(length=SECOND.length / 10)], "different units"),
        ([FIRST.assign(species=["pike", "perch"] * 60), SECOND], "--by species"),
        ([both(FIRST, SECOND, event=(1, 2)).assign(year=[2020, 2021] * 110)], "--by year"),
        ([both(FIRST, SECOND, date=(days("2021-05-01", 120), days("2021-05-05", 100)))], "no one break"),
    ],
)
def test_what_could_be_misread_stops(fish, tables, words):
    with pytest.raises(InputError, match=words):
        fish(*tables)


def test_growth_is_taken_off_the_second_sample_before_the_short_fish_are_left_out(fish):
    rows = fish(FIRST, SECOND).frame()
    assert sorted(rows.length[rows["sample"] == "unmarked"]) == list(range(310, 385))
    assert totals(fish(FIRST, SECOND, min_length=350))[2] == 35
    assert totals(fish(FIRST, SECOND, growth=0, min_length=350))[2] == 45
    misread = SECOND.assign(length=np.where(np.arange(100) == 0, 130, SECOND.length))
    assert totals(fish(FIRST, misread, min_length=350))[2] == 35


def test_fish_that_were_not_measured_are_shared_out_and_none_is_lost(fish):
    sexes = np.where(np.arange(120) % 4, "M", "F")
    table = fish(FIRST.assign(sex=np.where(np.arange(120) < 80, sexes, "U")), SECOND.assign(Sex=sexes[:100]))
    rows = table.frame().query("sample == 'marked'")
    assert totals(table) == [120, 25, 75] and set(rows.group) == {"F", "M"}
    assert rows["count"][rows.group == "F"].sum() == pytest.approx(30, abs=3)
    # A sex that only the recaptures could show would make every other marked fish seem never to come back.
    assert set(fish(FIRST, SECOND.assign(sex=sexes[:100])).frame().group) == {"all"}


def test_a_second_sample_with_replacement_counts_every_capture(fish):
    assert totals(fish(FIRST, pd.concat([SECOND, SECOND[:5]]), replacement=True)) == [120, 30, 75]


def test_double_tags_in_two_columns(fish):
    second = SECOND.assign(tag2=np.where(np.arange(100) < 20, "B" + SECOND.tag, ""))
    second.loc[:2, "tag"] = ""
    rows = fish(FIRST.assign(tag2="B" + FIRST.tag), second).frame()
    assert rows.groupby(["tags", "kept"])["count"].sum().to_dict() == {(0, 0): 75, (2, 0): 120, (2, 1): 8, (2, 2): 17}


def test_petersen_leads_with_the_whole_of_a_lake_and_the_unmarked_fish_of_a_trap(classical):
    assert next(iter(classical("petersen", "a.csv", a_csv=LAKE).estimates)) == "total_with_marked"
    trap = classical("petersen", "a.csv", a_csv="released,recaptured,unmarked\n120,25,75\n")
    assert next(iter(trap.estimates)) == "total"


@pytest.mark.parametrize(("column", "easy", "hard"), [("sex", "M", "F"), ("length", 500, 200)])
def test_petersen_pools_fish_unless_both_samples_favour_some(classical, column, easy, hard):
    def fit(*counts):
        rows = zip(("11", "10", "01") * 2, [easy] * 3 + [hard] * 3, counts)
        return classical(
            "petersen", "a.csv", a_csv=f"history,{column},count\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows)
        )

    refused = fit(180, 420, 420, 20, 180, 180)
    assert column in refused.error and "`two_event`" in refused.error
    # Here only the first sample favours any.
    assert fit(180, 420, 420, 60, 140, 540).status == 0


@pytest.mark.parametrize("second", ["examined", "unmarked"])
def test_petersen_never_adds_years_up(classical, second):
    years = f"year,released,{second},recaptured\n2016,210,150,31\n2017,260,170,40\n"
    refused = classical("petersen", "a.csv", a_csv=years)
    assert "`mrlang batch` with `--by year`" in refused.error and refused.following().status == 0


@pytest.mark.parametrize("one_lost", ["1110,17\n1101,17", "111X,34"])
def test_double_tags_are_not_four_occasions(classical, one_lost):
    assert (
        "two_event" in classical("closed", "a.csv", a_csv=f"ch,freq\n1100,599\n1111,67\n{one_lost}\n0010,799\n").error
    )
