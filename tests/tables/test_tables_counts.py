"""Batch marks and removal passes, however they are headed and laid out."""

import random

import numpy as np
import pandas as pd
import pytest

from mrlang.errors import InputError
from mrlang.tables.labels import order_labels
from mrlang.tables.layouts.passes import as_passes
from mrlang.tables.layouts.samples import as_trap_table
from mrlang.tables.layouts.sightings import holds_histories, with_occasions_and_groups

CAUGHT, AGAIN, DIED = np.array([78, 76, 69, 62, 74]), np.array([0, 11, 20, 24, 31]), np.array([3, 0, 2, 4, 0])


def batches(table):
    assert not holds_histories(table)
    table = with_occasions_and_groups(table)
    order = np.argsort(table.numbers("occasion"))
    columns = ("caught", "marked", "released" if "released" in table.parts else "caught")
    return [table.counts(column)[order].tolist() for column in columns]


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def truth(died):
    return [CAUGHT.tolist(), AGAIN.tolist(), (CAUGHT - died).tolist()]


def at_large(died):
    added = CAUGHT - died - AGAIN
    return added.cumsum() - added


@pytest.mark.parametrize("seed", range(30))
def test_disguised_batch_marks(read, seed):
    rng = random.Random(seed)
    catch = rng.choice(
        [("caught", CAUGHT), ("Total captured", CAUGHT), ("Catch", CAUGHT), ("Unmarked", CAUGHT - AGAIN)]
    )
    marks = [
        *((header, CAUGHT - DIED) for header in ("released", "retmarks", "Marks returned")),
        *((header, CAUGHT - DIED - AGAIN) for header in ("New marks", "Newly tagged", "Tags applied")),
        *((header, at_large(DIED)) for header in ("Marks at large", "at_large")),
        *((header, DIED) for header in ("Morts", "removed")),
    ]
    again = rng.choice(["marked", "Recaps", "No. recaptured"]), AGAIN
    columns = [catch, again, rng.choice(marks), ("temp", 12.5), ("effort_min", 40)]
    table = pd.DataFrame(dict([(rng.choice(["occasion", "t", "Day"]), range(1, 6)), *rng.sample(columns, 5)]))
    text = table[:: rng.choice([1, -1])].to_csv(index=False)
    assert batches(read(text)) == truth(DIED), text


@pytest.mark.parametrize("marked", [CAUGHT - AGAIN, CAUGHT, AGAIN, at_large(0), (CAUGHT - AGAIN).cumsum()])
def test_marked_beside_the_recaptures(read, marked):
    assert batches(read(csv(occasion=range(5), caught=CAUGHT, recaptured=AGAIN, marked=marked))) == truth(0)


@pytest.mark.parametrize(
    ("columns", "option"),
    [
        ({"recaptured": AGAIN, "marked": CAUGHT - DIED - AGAIN}, 0),
        ({"recaptured": AGAIN, "marked": at_large(DIED)}, 1),
        ({"recaptured": AGAIN, "marked": CAUGHT - DIED}, 2),
        ({"marked": AGAIN, "released": CAUGHT - DIED - AGAIN}, 0),
        ({"marked": AGAIN, "Clips given": CAUGHT - DIED - AGAIN}, 0),
        ({"marked": AGAIN, "Put back": CAUGHT - DIED}, 1),
    ],
)
def test_advice_for_marks_that_could_mean_several_things(following, columns, option):
    assert following(batches, csv(occasion=range(5), caught=CAUGHT, **columns), option) == truth(DIED)


def test_the_letters_of_the_textbooks(read):
    assert batches(read(csv(t=range(5), n=CAUGHT, m=AGAIN, R=CAUGHT - DIED))) == truth(DIED)
    assert batches(read(csv(t=range(5), Ct=CAUGHT, Rt=AGAIN, Mt=at_large(DIED)))) == truth(DIED)


def test_a_row_for_each_fish_that_says_only_whether_it_was_marked(read):
    recap = np.concatenate([["YES"] * again + ["NO"] * (n - again) for n, again in zip(CAUGHT, AGAIN)])
    fish = pd.DataFrame(
        {"length": 150 + np.arange(len(recap)) * 37 % 70, "sample": np.repeat(range(1, 6), CAUGHT), "recap": recap}
    )
    assert batches(read(fish.to_csv(index=False))) == truth(0)
    two = as_trap_table(read(fish[fish["sample"] < 3].to_csv(index=False)))
    assert [two.counts(name)[0] for name in ("released", "recaptured", "unmarked")] == [78, 11, 65]


def test_two_samples_of_tagged_fish(read):
    wide = "first,second\n" + "1,1\n" * 25 + "1,0\n" * 95 + "0,1\n" * 75
    listed = "tag,event\n" + "".join(f"{i},1\n" for i in range(120)) + "".join(f"{4 * i},2\n" for i in range(25))
    for text in (wide, listed + ",2\n" * 75):
        table = as_trap_table(read(text))
        assert [table.counts(name)[0] for name in ("released", "recaptured", "unmarked")] == [120, 25, 75]


def test_several_years_point_to_a_batch_by_year(cli, tmp_path):
    years = pd.concat([pd.DataFrame({"year": y, "t": range(5), "caught": CAUGHT, "marked": AGAIN}) for y in (1, 2)])
    years.to_csv(tmp_path / "t.csv", index=False)
    assert "`--by year`" in cli("check", "closed", tmp_path / "t.csv").err


CATCHES = {"Alder": [61, 27, 11], "Birch": [33, 15, 8], "Cedar": [48, 17, 0]}
PASSES = [
    ["1", "2", "3"],
    ["Pass 1", "Pass 2", "Pass 3"],
    ["P1", "P2", "P3"],
    ["first", "second", "third"],
    ["1st run", "2nd run", "3rd run"],
]


def catches(table):
    table, found = as_passes(table), {}
    order = order_labels(table, "pass", fill=False)[0]
    rows = zip(table.labels("site"), map(order.index, table.labels("pass")), table.counts("catch").tolist())
    for site, _, catch in sorted(rows):
        found.setdefault(site.title(), []).append(catch)
    return found


@pytest.mark.parametrize("seed", range(20))
def test_disguised_passes(read, seed):
    rng = random.Random(seed)
    site, labels = rng.choice(["site", "Reach", "Station"]), rng.choice(PASSES)
    wide = pd.DataFrame(CATCHES, labels).T[rng.sample(labels, 3)].reset_index(names=site).assign(width=3.5)
    assert catches(read(wide.to_csv(index=False))) == CATCHES
    long = wide.melt(
        [site, "width"], var_name=rng.choice(["pass", "Run"]), value_name=rng.choice(["catch", "Count", "No. caught"])
    )
    long[site] = [rng.choice([name, name.upper()]) for name in long[site]]
    assert catches(read(long.sample(frac=1, random_state=seed).to_csv(index=False))) == CATCHES


def test_one_site_needs_no_column(read):
    assert catches(read("pass,catch\n1,61\n2,27\n")) == catches(read("pass1,pass2\n61,27\n")) == {"All": [61, 27]}


def test_running_totals_of_passes(read):
    with pytest.raises(InputError, match="running totals"):
        catches(read("site,p1,p2,p3\na,61,88,99\nb,33,48,56\n"))


def test_a_pass_with_no_fish_has_no_row(read, run_steps):
    fish = read("site,run,species\n" + "a,1,trout\n" * 5 + "a,2,trout\n" + "b,1,trout\n" * 3 + "b,2,none\n")
    study = "data p from fish {{ {} group by site, pass = run {{ catch = count({}) }} }}"
    with pytest.raises(InputError, match="site b has no row"):
        catches(run_steps(study.format('where species == "trout"\n', ""), fish=fish))
    assert catches(run_steps(study.format("", 'species == "trout"'), fish=fish)) == {"A": [5, 1], "B": [3, 0]}
