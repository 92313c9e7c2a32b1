"""The tables of a spatial study, as people keep them: each gives the clean reading, or stops and says why."""

import numpy as np
import pandas as pd
import pytest
from layout_samples import checked, sample

import mrlang
from mrlang.compiler import stated
from mrlang.graph.homes.survey import OverHomes
from mrlang.graph.nodes import ancestors
from mrlang.graph.rewrite import nodes_in

CAUGHT, TRAPS, MASK = sample("captures").drop(columns="weight"), sample("traps"), sample("mask")[["x", "y"]]
CLEAN = {"data": CAUGHT, "traps": TRAPS, "mask": MASK}
DAYS = pd.date_range("2024-05-01", periods=5).strftime("%Y-%m-%d")
DATED = CAUGHT.assign(occasion=DAYS[CAUGHT.occasion - 1]).rename(columns={"occasion": "date"})
# Each of the first traps is set late, but before its first capture.
FIRST = CAUGHT.groupby("trap").occasion.min().reindex(TRAPS.trap, fill_value=3).to_numpy()
USAGE = (np.arange(1, 6) >= np.where(TRAPS.index < 20, FIRST, 1)[:, None]) * 1
WIDE = pd.DataFrame(USAGE, columns=[f"effort{n}" for n in range(1, 6)])
LONG = pd.DataFrame({"trap": TRAPS.trap.repeat(5), "occasion": np.tile(np.arange(1, 6), 49), "effort": USAGE.ravel()})
STRINGS = ["".join(map(str, row)) for row in USAGE]


def survey(folder, files, read=None, **settings):
    study = checked(
        folder, "spatial", {name: x for name, x in (CLEAN | files).items() if x is not None}, read, **settings
    )
    return next(x.survey for x in ancestors(nodes_in(stated(study._source).joint.observed)) if isinstance(x, OverHomes))


def bare(table, header="", sep=" "):
    return header + table.to_csv(index=False, header=False, sep=sep)


def scaled(table, by, **headers):
    return table.assign(x=table.x / by, y=table.y / by).rename(columns=headers)


def in_degrees(table, **headers):
    """At 60 degrees north, a degree is 55,800 m across and 111,412 m up."""
    latitude = 60 + (table.y - 90) / 111_412
    across = 55_800 * np.cos(np.radians(latitude)) / 0.5
    return table.assign(x=179.9995 + (table.x - 90) / across, y=latitude).rename(columns=headers)


def turned(table):
    return table.assign(x=5e5 + 0.6 * table.x - 0.8 * table.y, y=6e6 + 0.8 * table.x + 0.6 * table.y)


SECR = CAUGHT.assign(session="pond")[["session", "id", "occasion", "trap"]]
SAME = {
    "secr's files": ({"data": bare(SECR), "traps": bare(TRAPS), "mask": bare(MASK)}, None),
    "secr's comments": (
        {"data": bare(SECR, "# Mice\n# Session ID Occasion Detector\n"), "traps": bare(TRAPS, "#Detector x y\n", "\t")},
        None,
    ),
    "other headers": (
        {
            "data": CAUGHT.set_axis(["Ear tag", "Night", "Station"], axis=1),
            "traps": TRAPS.set_axis(["Trap ID", "Easting", "Northing"], axis=1),
        },
        None,
    ),
    "R's read.table": (
        {"data": SECR.set_axis(["V1", "V2", "V3", "V4"], axis=1), "traps": TRAPS.set_axis(["V1", "V2", "V3"], axis=1)},
        None,
    ),
    "other spellings of traps": ({"data": CAUGHT.assign(trap=CAUGHT.trap.str.lower().str.replace("a", "a-0"))}, None),
    "rows in any order": ({"data": CAUGHT.sample(frac=1, random_state=1)}, None),
    "dates": ({"data": DATED}, None),
    "days of the year": ({"data": CAUGHT.assign(occasion=CAUGHT.occasion + 150)}, None),
    "places in the captures": ({"data": CAUGHT.merge(TRAPS).drop(columns="trap")}, None),
    "kilometres in the headers": ({"traps": scaled(TRAPS, 1e3, x="x_km", y="y_km"), "mask": scaled(MASK, 1e3)}, None),
    "feet": ({"traps": scaled(TRAPS, 0.3048), "mask": scaled(MASK, 0.3048)}, {"unit": "ft"}),
    "rows of a grid": ({"traps": scaled(TRAPS, 30), "mask": scaled(MASK, 30)}, {"unit": 30}),
    "degrees": ({name: in_degrees(CLEAN[name], x="Long", y="Lat") for name in ("traps", "mask")}, None),
    "degrees as x and y": ({name: in_degrees(CLEAN[name]) for name in ("traps", "mask")}, {"unit": "degrees"}),
    "a grid that is turned": ({name: turned(CLEAN[name]) for name in ("traps", "mask")}, None),
}
WITH_EFFORT = {
    "columns": {"traps": TRAPS.join(WIDE)},
    "secr's string": {"traps": bare(TRAPS.assign(usage=STRINGS))},
    "secr's columns, and a covariate": {"traps": bare(TRAPS.join(WIDE).assign(slash="/", cover=TRAPS.index % 3))},
    "a string under a header": {"traps": TRAPS.assign(usage=STRINGS)},
    "dates as headers": {"data": DATED, "traps": TRAPS.join(WIDE.set_axis(DAYS, axis=1))},
    "a start and an end": {"data": DATED, "traps": TRAPS.assign(start=DAYS[USAGE.argmax(1)], end=DAYS[-1])},
    "a break": {
        "data": DATED,
        "traps": TRAPS.assign(
            Setup_date=DAYS[0],
            Retrieval_date=DAYS[-1],
            Problem1_from=np.where(USAGE[:, 0], "", DAYS[0]),
            Problem1_to=np.where(USAGE[:, 0], "", DAYS[USAGE.argmax(1) - 1]),
        ),
    },
    "a row for each night": {"effort": LONG},
    "a row for each night that a trap was set": {"effort": LONG.query("effort > 0").drop(columns="effort")},
    "a table of columns": {"effort": TRAPS[["trap"]].join(WIDE)},
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return survey(tmp_path_factory.mktemp("clean"), {})


def assert_same(ours, clean, effort=None):
    def histories(captures):
        return sorted(tuple(zip(captures.time[rows], captures.trap[rows])) for rows in captures.rows_of)

    assert histories(ours.captures) == histories(clean.captures)
    assert np.array_equal(ours.captures.effort, clean.captures.effort if effort is None else effort)
    assert ours.habitat.distances == pytest.approx(clean.habitat.distances, abs=0.02)
    assert ours.habitat.area == pytest.approx(np.full(len(MASK), 0.0225), rel=1e-4)


@pytest.mark.parametrize("name", SAME)
def test_other_forms_give_the_clean_reading(tmp_path, clean, name):
    assert_same(survey(tmp_path, *SAME[name]), clean)


@pytest.mark.parametrize("name", WITH_EFFORT)
def test_each_form_of_effort(tmp_path, clean, name):
    assert_same(survey(tmp_path, WITH_EFFORT[name]), clean, USAGE.T[None])


def test_a_mask_is_made_in_the_traps_own_system(tmp_path):
    plain, round_the_world = (
        survey(tmp_path, {"traps": x, "mask": None}) for x in (TRAPS, SAME["degrees"][0]["traps"])
    )
    assert round_the_world.habitat.area.sum() == pytest.approx(plain.habitat.area.sum(), rel=0.01)
    assert round_the_world.rough.density == pytest.approx(plain.rough.density, rel=0.01)


def test_a_masks_cells_are_measured_through_rounding_and_in_any_shape(tmp_path):
    cells = np.argwhere(np.ones((60, 40))) * [7.34, 11.0] - 130
    cells[:, 0] += 3.67 * (np.arange(len(cells)) % 2)
    found = survey(tmp_path, {"mask": pd.DataFrame(cells.round(), columns=["x", "y"])})
    assert found.habitat.area == pytest.approx(np.full(len(cells), 7.34 * 11 / 1e4), rel=5e-3)


def test_sessions_have_their_own_traps_occasions_and_animals(tmp_path):
    later = CAUGHT.query("occasion < 4").assign(session=2024)
    traps = [TRAPS.assign(session=year, x=TRAPS.x + 5 * (year - 2023)) for year in (2023, 2024, 2025)]
    files = {"data": pd.concat([later, CAUGHT.assign(session=2023)]), "traps": pd.concat(traps)}
    captures = survey(tmp_path, files).captures
    assert np.bincount(captures.session).tolist() == [CAUGHT.id.nunique(), later.id.nunique()]
    assert captures.effort.sum(2).tolist() == [[49] * 5, [49] * 3 + [0] * 2, [49] * 5]
    assert (captures.trap // 49 == captures.session[captures.animal]).all()


def test_a_night_with_no_catch_is_still_an_occasion(tmp_path):
    assert survey(tmp_path, {"data": CAUGHT.query("occasion not in (1, 3)")}).captures.effort.shape[1] == 5


def test_last_nights_with_no_catch_can_be_declared(tmp_path):
    assert survey(tmp_path, {}, {"occasions": list(range(1, 8))}).captures.effort.shape[1] == 7


def test_secrs_covariates_are_named_by_its_comment_or_by_an_option(tmp_path):
    sexed = SECR.assign(sex=np.where(SECR.id % 2, "F", "M"))
    with pytest.raises(mrlang.InputError, match="`sigma` cannot vary by group"):
        survey(tmp_path, {"data": bare(sexed)}, sigma_by="group")
    for text, read in (
        (bare(sexed, "# Session ID Occasion Detector Sex\n"), None),
        (bare(sexed), {"data.headers": [*sexed]}),
    ):
        assert survey(tmp_path, {"data": text}, read, sigma_by="group").captures.sightings.groups == ("F", "M")


def test_frames_with_no_headers():
    frames = {name: x.set_axis(range(x.shape[1]), axis=1) for name, x in (CLEAN | {"data": SECR}).items()}
    assert (
        mrlang.load("spatial", data=frames)._model.fingerprint()
        == mrlang.load("spatial", data=CLEAN)._model.fingerprint()
    )


def test_a_measurement_is_the_first_that_was_taken(tmp_path):
    weighed = sample("captures")
    late = weighed.assign(weight=weighed.weight.mask(weighed.id.duplicated(keep="last")))
    tables = [survey(tmp_path, {"data": x}, g0_covariates="weight").captures.sightings.table for x in (weighed, late)]
    assert tables[0].numbers("weight").tolist() == tables[1].numbers("weight").tolist()


def with_row(table, **cells):
    return pd.concat([table, table[:1].assign(**cells)])


STOPS = {
    "degrees as x and y": ({"traps": in_degrees(TRAPS), "mask": None}, "may not be in metres"),
    "kilometres": ({"traps": scaled(TRAPS, 1e3), "mask": None}, "may not be in metres"),
    "degrees the wrong way round": ({"traps": in_degrees(TRAPS, x="lat", y="lon")}, "too large for degrees"),
    "a mask in degrees": ({"mask": in_degrees(MASK, x="lon", y="lat")}, "not of the same kind"),
    "a mask in another system": ({"mask": turned(MASK)}, "from the nearest of these points"),
    "a mask in kilometres": ({"mask": scaled(MASK, 1e3)}, "from the nearest of these points"),
    "scattered points": ({"mask": MASK + np.random.default_rng(0).uniform(-15, 15, MASK.shape)}, "not evenly spaced"),
    "a point twice": ({"mask": with_row(MASK)}, "row 578.*listed twice"),
    "cells that are not habitat": ({"mask": MASK.assign(habitat=(MASK.x > 0) * 1)}, "where no animal can live"),
    "a trap that is not listed": ({"data": with_row(CAUGHT, id=900, trap="A9")}, "row 172.*`A9` is not in"),
    "traps by other names": ({"traps": TRAPS.assign(trap=TRAPS.index + 1)}, "Nor are those of 169 more rows"),
    "a trap twice": ({"traps": with_row(TRAPS, x=-30)}, "row 51.*listed twice"),
    "a digit too many": ({"traps": with_row(TRAPS, trap="H1", x=18_000)}, "row 51.*from any other"),
    "a blank coordinate": ({"traps": with_row(TRAPS, trap="H1", x=np.nan)}, "row 51.*missing"),
    "two traps on one night": ({"data": with_row(CAUGHT, trap="G7")}, "in two traps on one occasion.*proximity"),
    "no tag": ({"data": with_row(CAUGHT, id=np.nan)}, "row 172.*no tag"),
    "caught after its death": ({"data": CAUGHT.assign(lost=(CAUGHT.occasion == 1) * 1)}, "after it had been lost"),
    "caught in a closed trap": ({"traps": TRAPS.join(WIDE.assign(effort5=0))}, "was not set"),
    "effort for too few nights": ({"traps": TRAPS.join(WIDE.iloc[:, :4])}, "no effort for the occasion `5`"),
    "zeros lost in a spreadsheet": ({"traps": TRAPS.assign(usage=list(map(int, STRINGS)))}, "drops the zeros"),
    "effort twice": ({"traps": TRAPS.join(WIDE), "effort": LONG}, "gives the effort too"),
    "a trap with no effort": ({"effort": LONG[5:]}, "no row for the trap `A1`"),
    "two years as one": ({"data": DATED.replace({"date": {DAYS[-1]: "2025-05-01"}})}, "column `session`"),
    "a slip in an occasion": ({"data": with_row(CAUGHT, occasion=333)}, "the occasions run to 333"),
    "no moves": ({"data": CAUGHT.drop_duplicates("id")}, "no animal was caught at more than one place"),
}


@pytest.mark.parametrize("name", STOPS)
def test_a_doubtful_file_stops(tmp_path, name):
    files, message = STOPS[name]
    with pytest.raises(mrlang.InputError, match=f"(?s){message}"):
        survey(tmp_path, files)


def test_one_long_move_is_pointed_out(tmp_path):
    far = {"traps": with_row(TRAPS, trap="H1", x=900), "data": with_row(CAUGHT, occasion=6, trap="H1")}
    for files, is_odd in (({"traps": TRAPS, "data": CAUGHT}, False), (far, True)):
        notices = checked(tmp_path, "spatial", files)._model.remarks.notices
        assert any("row 172" in x.message and x.code == "odd-capture" for x in notices) == is_odd
