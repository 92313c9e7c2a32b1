"""Where chains start, and the slopes that they follow."""

import numpy as np
import pandas as pd
import pytest
from support import EXAMPLES, assert_follows, fit

import mrlang
from mrlang.engine.prepare import prepare
from mrlang.inference.nuts import starting_points


def test_no_chain_starts_on_a_cliff():
    """Most random starts here give a cohort more than a whole chance of recovery, where the density is very steep."""
    engine = prepare(mrlang.load(EXAMPLES / "dead_recoveries.mr")._model)[0]
    starts = starting_points(engine, 200, np.random.default_rng(1))
    assert engine.density(starts)[0].min() > -1e5
    assert starts.std(0).min() > 0.1


SHARP = """data t; strata day = t.day
population run[day] { abundance ~ poisson(300) }
trap screw catches run { catch = t.unmarked; efficiency = t.chance }
release trials to screw {
  marked = t.released; recaptures = t
  travel ~ lognormal_travel(location ~ intercept(value = 0.5) + iid(day, sd = 0.5), spread = 0.002)
}
"""


CHANCE = np.array([0.05, 0.05, 0.3, *[0.05] * 9])


def sharp_study():
    """The trap catches more on day 3, so the first release is less likely to have arrived then."""
    table = pd.DataFrame({"day": np.arange(1, 13), "chance": CHANCE, "unmarked": 300 * CHANCE, "released": 0})
    table = table.assign(lag0=0, lag1=0)
    table.loc[0, "released"] = 5
    table.loc[4, ["released", "lag1"]] = 100, 5
    return mrlang.parse(SHARP, data=table)


def test_a_release_with_no_recaptures_crosses_sharp_steps_in_the_right_proportion():
    result = fit(sharp_study(), draws=4000)
    logs = np.linspace(-2, np.log(11.9), 4000)
    exact = np.exp(-0.5 * ((logs - 0.5) / 0.5) ** 2) * (1 - CHANCE[np.exp(logs).astype(int)]) ** 5
    assert_follows(result, "travel_time[1]", np.exp(logs), exact)


def test_the_exact_slopes_are_those_of_the_density():
    eased = prepare(sharp_study()._model)[0]
    exact, points = eased.with_exact_slopes(), np.random.default_rng(1).normal(size=(2000, eased.dimension))
    (values, slopes), (same, less) = exact.density(points), eased.density(points)
    assert values == pytest.approx(same)
    steepest = points[abs(slopes - less).max(1).argmax()]
    ahead, behind = (exact.density(steepest + side * 1e-6 * np.eye(exact.dimension))[0] for side in (1, -1))
    assert exact.density(steepest[None])[1][0] == pytest.approx((ahead - behind) / 2e-6, abs=1e-3)
    assert abs(slopes - less).max() > 1
