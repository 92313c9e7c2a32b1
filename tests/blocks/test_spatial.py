"""Spatial capture-recapture, held to a likelihood that is written out by hand, to secr, and to simulated truth."""

import json

import numpy as np
import pandas as pd
import pytest
from homes_by_hand import COVER, TRAPS, Field, half_normal, lattice
from scipy.special import expit, logit
from support import SAMPLES, SHARED, codes, deviance, estimates

import mrlang
from mrlang import compiler
from mrlang.analysis.fit import Options, sample_posterior
from mrlang.engine.artifact import Native
from mrlang.engine.prepare import prepare
from mrlang.experiments.simulate import Simulator
from mrlang.graph.passes.homes import sum_over_homes
from mrlang.report.labels import Labels

EFFORT = np.random.default_rng(1).choice([0, 0.5, 1, 1, 2], (2, 4, len(TRAPS)))
# Reading the chance of capture off between knots moves the log likelihood of a whole study by less than this.
CLOSE = 0.01


def alike(g0=0.25, sigma=25.0, shape=half_normal):
    return lambda animal, time, before, distance, nature: g0 * shape(distance, sigma)


def even(density):
    return lambda animal: density


def ml(tables, text="use spatial", **settings):
    return mrlang.parse(text, data=tables, **settings).fit(method="ml")


def assert_is_the_likelihood(result, by_hand):
    assert -deviance(result) / 2 == pytest.approx(by_hand, abs=CLOSE)
    assert result.reliable and result.to_dict()["engine"] == "native"


@pytest.fixture(scope="module")
def plain():
    field = Field()
    return field, field.simulate(even(4), alike()).drop(columns="sex")


@pytest.mark.parametrize(
    ("detector", "shape"), [("multi", "exponential"), ("proximity", "halfnormal"), ("count", "exponential")]
)
def test_each_detector_with_effort_sessions_a_response_and_a_death(detector, shape):
    falloff = half_normal if shape == "halfnormal" else lambda distance, sigma: np.exp(-distance / sigma)
    field = Field(detector, EFFORT)
    captures = field.simulate(lambda a: 1.5 * a["session"], alike(0.3, 20, falloff)).drop(columns="sex")
    death = captures.groupby("id").tail(1).query("occasion == 2").index[0]
    captures.loc[death, "occasion"] = -2
    result = ml(field.tables(captures), detector=detector, shape=shape, behaviour=True)
    found = estimates(result)

    def chance(animal, time, before, distance, nature):
        return expit(logit(found["g0"]) + found["animals.behaviour"] * bool(before)) * falloff(distance, found["sigma"])

    assert_is_the_likelihood(
        result, field.log_likelihood(captures, lambda a: found[f"density[{a['session']}]"], chance)
    )


def at_known_traps(before, effect):
    return effect * np.isin(np.arange(len(TRAPS)), [trap for _, trap in before])[:, None]


@pytest.mark.parametrize("detector", ["multi", "count"])
def test_a_response_to_one_trap(detector):
    def chance(g0, sigma, effect, slope):
        def of(animal, time, before, distance, nature):
            shift = at_known_traps(before, effect) + slope * (COVER - COVER.mean())[:, None]
            return expit(logit(g0) + shift) * half_normal(distance, sigma)

        return of

    field = Field(detector, EFFORT[:1])
    captures = field.simulate(even(4), chance(0.2, 25, 1, 0.3)).drop(columns="sex")
    result = ml(field.tables(captures), detector=detector, trap_response=True, g0_covariates="cover")
    density, *found = estimates(result)[["density", "g0", "sigma", "animals.local_response", "animals.g0.cover"]]
    assert_is_the_likelihood(result, field.log_likelihood(captures, even(density), chance(*found)))


def test_groups_occasions_and_covariates_of_density_and_of_traps():
    field = Field("proximity")
    wet = np.sin(field.points[:, 0] / 60)
    captures = field.simulate(lambda a: 3 * np.exp(wet), lambda a, *x: alike(0.2, 30 if a["sex"] == "M" else 20)(a, *x))
    settings = {"density_by": "group", "sigma_by": "group", "g0_by": "time", "g0_covariates": "cover"}
    result = ml(field.tables(captures, wet=wet), detector="proximity", density_covariates="wet", **settings)
    found = estimates(result)
    shape = np.exp(found["animals.density.wet"] * wet)

    def chance(animal, time, before, distance, nature):
        g0 = expit(logit(found[f"g0[{time}]"]) + found["animals.g0.cover"] * (np.resize(COVER, 20) - COVER.mean()))
        return g0[:, None] * half_normal(distance, found[f"sigma[{animal['sex']}]"])

    def density(animal):
        return found[f"density[{animal['sex']}]"] * shape / shape.mean()

    assert_is_the_likelihood(result, field.log_likelihood(captures, density, chance, by=["sex"]))
    assert found["total_density"] == pytest.approx(found["density[F]"] + found["density[M]"])
    assert found["expected_abundance[F]"] == pytest.approx(found["density[F]"] * len(wet) * field.cell)


def test_with_a_covariate_of_animals_the_density_is_horvitz_and_thompsons():
    field = Field()
    captures = field.simulate(even(4), lambda a, *x: alike(0.25, 25 * np.exp(0.15 * (a["weight"] - 20)))(a, *x), 1)
    captures = captures.drop(columns="sex")
    result = ml(field.tables(captures), sigma_covariates="weight")
    found, mean = estimates(result), captures.groupby("id").weight.first().mean()

    def chance(animal, time, before, distance, nature):
        sigma = found["sigma"] * np.exp(found["animals.sigma.weight"] * (animal["weight"] - mean))
        return found["g0"] * half_normal(distance, sigma)

    areas = np.array([seen for *_, seen in field.terms(captures, even(1), chance)])
    assert found["density"] == pytest.approx((1 / areas).sum(), rel=1e-4)
    assert_is_the_likelihood(result, field.log_likelihood(captures, even(found["density"]), chance))
    assert found["animals.sigma.weight"] > 0


def test_a_trait_a_clock_and_a_shape_of_ones_own(plain):
    field, captures = plain
    text = """use spatial(heterogeneity = true) {
      range_sd = 0.2; capture_sd = 0.9; points = 3
      g0_effect = -0.5 * (since_caught == 1)
      falloff = exp(-(distance / (sigma * wider)) ^ 1.5)
    }"""
    result = ml(field.tables(captures), text)
    found = estimates(result)

    def chance(animal, time, before, distance, nature):
        is_fresh = bool(before) and before[-1][0] == time - 1
        g0 = expit(logit(found["g0"]) + (0.9 - 2 * 0.2) * nature - 0.5 * is_fresh)
        return g0 * np.exp(-((distance / (found["sigma"] * np.exp(0.2 * nature))) ** 1.5))

    natures = [(-np.sqrt(3), 1 / 6), (0, 2 / 3), (np.sqrt(3), 1 / 6)]
    assert_is_the_likelihood(result, field.log_likelihood(captures, even(found["density"]), chance, natures=natures))


def test_a_stream_is_measured_along_its_bends():
    way, at = np.arange(2.5, 1500, 5), np.arange(300, 1200, 30.0)
    bent = [np.column_stack([300 * np.sin(x / 300), 300 * np.cos(x / 300)]) for x in (way, at)]
    field = Field("count", np.ones((1, 4, len(at))), bent[0], 0.005, bent[1], abs(at[:, None] - way))
    captures = field.simulate(even(30), alike(0.2, 50)).drop(columns="sex")
    result = ml(field.tables(captures), detector="count")
    found = estimates(result)
    assert_is_the_likelihood(
        result, field.log_likelihood(captures, even(found["density"]), alike(found["g0"], found["sigma"]))
    )
    assert Labels(result._record)("density") == "Density per km"
    # Positions along the stream say the same, and need no mask.
    traps = pd.DataFrame({"trap": np.arange(len(at)) + 1, "river_km": at / 1000})
    along = estimates(ml({"data": captures, "traps": traps}, detector="count"))
    assert along[["density", "g0", "sigma"]].tolist() == pytest.approx(
        found[["density", "g0", "sigma"]].tolist(), rel=2e-3
    )


def in_form(study, form, monkeypatch):
    """The study's engine, with its homes summed out in another of the pass's forms."""
    monkeypatch.setattr(compiler, "sum_over_homes", lambda model, _: sum_over_homes(model, form))
    return prepare(compiler.check(study._source)[0])[0]


@pytest.mark.parametrize("shape", ["halfnormal", "exponential"])
def test_fewer_points_give_the_posterior_that_all_of_them_do(plain, shape, monkeypatch):
    field = Field(points=(fine := lattice(5, 110))[fine[:, 1] > -25 + 0.2 * fine[:, 0]], cell=0.0025)
    tables = field.tables(plain[1], wet=np.sin(field.points[:, 0] / 60))
    study = mrlang.load("spatial", data=tables, shape=shape, density_covariates="wet")
    assert "merged into" in study._model.remarks.routes[0] and "within reach" in study._model.remarks.routes[0]
    options = Options(seed=1, chains=1, draws=50, warmup=60, cores=1, target_accept=0.8)
    engine, posterior, _ = sample_posterior(study._model, options)
    every, near = (in_form(study, x, monkeypatch).density(posterior.draws.flat)[0] for x in ("every", "near"))
    merged = engine.density(posterior.draws.flat)[0]
    assert 0 < np.std(near - every) < 0.01
    # To first order, each result's mean would move by this share of its SD.
    for draws in posterior.summary.values:
        assert 0 < abs(np.cov(merged - every, draws.ravel())[0, 1]) / draws.std() < 0.05


def test_the_mask_that_is_made_does_not_decide_the_answer(plain):
    tables = {name: x for name, x in plain[0].tables(plain[1]).items() if name != "mask"}
    for shape in ("halfnormal", "exponential"):
        made, ample = ml(tables, shape=shape), ml(tables, shape=shape, buffer=190, spacing=4.5)
        assert estimates(made).tolist() == pytest.approx(estimates(ample).tolist(), rel=3e-3)
        assert [x["level"] for x in made.to_dict()["warnings"] if x["code"] == "mask"] == ["note"]


@pytest.mark.parametrize(("settings", "advice"), [({"buffer": 45}, "`buffer`"), ({"spacing": 60}, "`spacing`")])
def test_a_mask_that_does_decide_it_is_not_trusted(plain, settings, advice):
    result = ml({name: x for name, x in plain[0].tables(plain[1]).items() if name != "mask"}, **settings)
    assert not result.reliable and advice in result.to_dict()["warnings"][0]["message"]


def test_a_tail_that_passes_the_points_that_were_kept_is_noticed(plain):
    field = Field(points=lattice(20, 400))
    text = "use spatial { falloff = 0.99 * exp(-(distance / sigma) ^ 2 / 2) + 0.01 * exp(-distance / 150) }"
    assert "mask" in codes(ml(field.tables(plain[1]), text))
    wide = ml(field.tables(plain[1]), text.replace("spatial", "spatial(buffer = 1000)"))
    found = estimates(wide)
    shape = alike(found["g0"], found["sigma"], lambda d, sigma: 0.99 * half_normal(d, sigma) + 0.01 * np.exp(-d / 150))
    assert_is_the_likelihood(wide, field.log_likelihood(plain[1], even(found["density"]), shape))


@pytest.mark.parametrize("detector", ["multi", "proximity", "count"])
def test_simulated_studies_are_like_those_simulated_by_hand(detector):
    field = Field(detector, EFFORT, lattice(30, 100), 0.09)

    def chance(animal, time, before, distance, nature):
        return expit(logit(0.3) - bool(before) + at_known_traps(before, 3)) * half_normal(distance, 25)

    def facts(table):
        table = table[table.id != "NONE"]
        animals, places = table.groupby(["session", "id"]), pd.Series(TRAPS[table.trap.astype(int) - 1, 0], table.index)
        spread = (places - places.groupby([table.session, table.id]).transform("mean")).abs().sum()
        return [animals.ngroups, len(table), (table.occasion == 1).sum(), (table.session == 1).sum(), spread]

    by_hand = [field.simulate(lambda a: 1.5 * a["session"], chance, seed).drop(columns="sex") for seed in range(25)]
    lines = "g0 = 0.3; sigma = 25; animals.behaviour = -1; capture_effect = 3 * caught_here"
    lines += "; density = 3 * position(session)"
    text = f"use spatial(heterogeneity = false) {{ {lines} }}"
    study = mrlang.parse(text, data=field.tables(by_hand[0]), detector=detector)
    ours = np.array([facts(x.sink.tables["data"].frame()) for x in Simulator(study._model, "priors", 1)(50)])
    theirs = np.array([facts(x) for x in by_hand])
    assert (abs(ours.mean(0) - theirs.mean(0)) < 3.5 * ours.std(0) * np.sqrt(1 / 25 + 1 / 50)).all()


@pytest.mark.skipif(not SHARED.exists(), reason="secr's data are not part of the project")
@pytest.mark.parametrize(
    ("folder", "fit", "settings"),
    [
        ("stoats", "exponential", {"shape": "exponential"}),
        ("deer-mice", "g0_learned_response", {"behaviour": True}),
        ("ovenbirds", "halfnormal", {"density_by": None}),
    ],
)
def test_it_matches_secr(folder, fit, settings):
    files = {"data": "captures.txt", "traps": "traps.txt", "mask": "mask.csv"}
    result = ml({name: SHARED / folder / file for name, file in files.items()}, **settings)
    reference = json.loads((SHARED / folder / "reference.json").read_text())["results"][fit]
    assert_is_the_likelihood(result, reference["logL"])
    for name, theirs in zip(("density", "g0", "sigma"), reference["estimates"]):
        ours = result.summary().loc[name, ["estimate", "lower", "upper"]].tolist()
        assert ours == pytest.approx([theirs["estimate"], theirs["lcl"], theirs["ucl"]], rel=1e-3)


def test_a_simulated_study_keeps_a_mask_that_was_given_and_makes_its_own_otherwise(plain):
    field, lines = Field(effort=np.full((1, 5, len(TRAPS)), 2.0)), "g0 = 0.2; sigma = 25; density = 8"
    for kept in (["data", "traps", "effort", "mask"], ["data", "traps"]):
        tables = {name: field.tables(plain[1])[name] for name in kept}
        study = mrlang.parse(f"use spatial(textbook = true) {{ {lines} }}", data=tables)
        (made,) = Simulator(study._model, "priors", 1)(1)
        assert ("mask" in made.applied_to(study._source).tables) == ("mask" in kept)


def test_many_crossings_of_traits_are_compiled_too(plain):
    """The engine holds its code to numpy's, and would fall back to torch if they differed."""
    text = "use spatial(heterogeneity = true) { capture_effect ~ iid(animal, sd = 0.5); points = 6 }"
    tables = Field(points=lattice(40, 60)).tables(plain[1])
    engine, notices = prepare(mrlang.parse(text, data=tables)._model)
    assert isinstance(engine, Native) and not notices


@pytest.fixture(scope="module")
def mice():
    files = {"data": "captures", "traps": "traps", "mask": "mask"}
    return {name: SAMPLES / f"simulated-{file}.csv" for name, file in files.items()}


def test_a_spline_in_density_finds_the_samples_truth_and_maps_it(mice, tmp_path):
    study = mrlang.parse("use spatial { log(density) ~ pspline(mask.forest) }", data=mice)
    result = study.fit(seed=1, chains=1, draws=400, warmup=200, target_accept=0.8, cores=1, progress=False)
    truth = 30 * np.exp(2 * (pd.read_csv(mice["mask"]).forest - 1))
    for name, value in {"density": truth.mean(), "g0": 0.2, "sigma": 22}.items():
        assert abs(estimates(result)[name] - value) < 3 * result.summary().loc[name, "sd"] < 0.8 * value
    assert [check["passed"] for check in result.to_dict()["checks"]] == [True, True]
    assert "170 captures of 73 animals at 49 multi-catch traps" in result.methods()
    assert "half-normal curve" in result.methods()
    result.save(tmp_path)
    habitat, moves, *traps = mrlang.open_result(tmp_path).plot("map").axes[0].collections
    assert np.corrcoef(habitat.get_array(), truth)[0, 1] > 0.9
    assert sum(len(x.get_offsets()) for x in traps) == 49 and len(moves.get_segments())


def test_the_checks_notice_a_shape_that_is_wrong():
    def chance(animal, time, before, distance, nature):
        return 0.6 * half_normal(distance, 15) + 0.015 * half_normal(distance, 80)

    field = Field("proximity", np.ones((1, 10, len(TRAPS))), lattice(14, 200), 0.0196)
    tables = field.tables(field.simulate(even(3), chance).drop(columns="sex"))
    study = mrlang.load("spatial", data=tables, detector="proximity", textbook=True)
    checks = study.fit(seed=1, chains=1, draws=200, warmup=100, cores=1, progress=False).to_dict()["checks"]
    assert not next(check["passed"] for check in checks if check["name"] == "distances moved")


def test_density_is_predicted_over_a_column_of_the_mask(mice):
    result = ml(mice, density_covariates="forest")
    low, high = result.predict("density", "forest", range=(0, 1), points=2).to_dict()["rows"]
    slope = estimates(result)["animals.density.forest"]
    assert np.log(high["estimate"] / low["estimate"]) == pytest.approx(slope, rel=1e-4)


def test_a_plan_for_more_nights_is_more_precise(mice):
    options = {"method": "ml", "replicates": 2, "seed": 1, "cores": 1, "progress": False}
    few, many = mrlang.load("spatial", data=mice).plan(occasions=[2, 12], **options)["designs"]
    assert few["cv"] > 1.3 * many["cv"] > 0
