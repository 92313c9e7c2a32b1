"""Where chains start, and the slopes that they follow."""

import numpy as np
import pandas as pd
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


def test_a_release_with_no_recaptures_crosses_sharp_steps_in_the_right_proportion():
    """The trap catches more on day 3, so the first release is less likely to have arrived then."""
    chance = np.array([0.05, 0.05, 0.3, *[0.05] * 9])
    table = pd.DataFrame({"day": np.arange(1, 13), "chance": chance, "unmarked": 300 * chance, "released": 0})
    table = table.assign(lag0=0, lag1=0)
    table.loc[0, "released"] = 5
    table.loc[4, ["released", "lag1"]] = 100, 5
    result = fit(mrlang.parse(SHARP, data=table), draws=4000)
    logs = np.linspace(-2, np.log(11.9), 4000)
    exact = np.exp(-0.5 * ((logs - 0.5) / 0.5) ** 2) * (1 - chance[np.exp(logs).astype(int)]) ** 5
    assert_follows(result, "travel_time[1]", np.exp(logs), exact)
