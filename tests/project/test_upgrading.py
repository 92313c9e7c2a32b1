"""A study that a listed break affects stops, and the changelog's step gives the answer of release 1.1."""

import pytest
from support import SAMPLES

import mrlang

LENGTHS = SAMPLES / "simulated-lengths.csv"
START = "data data\nstrata time = [1, 2, 3, 4, 5, 6]\n"


@pytest.mark.parametrize("kind", ["survey", "closed_survey", "river_tags", "programme", "run_series"])
def test_a_kind_of_block_that_has_gone_points_to_the_changelog(kind):
    with pytest.raises(mrlang.InputError, match=r"kinds of block are: .*histories.* CHANGELOG\.md"):
        mrlang.parse(f"{START}{kind} fish[time] {{ capture = 1 }}", data=LENGTHS)


def test_a_parameter_named_recovery_is_not_taken_for_the_slot():
    block = (
        "histories fish[time] { seen = data; survival[] ~ beta(1, 1); NAME[time] ~ beta(1, 1); capture = 0.9 * NAME }"
    )
    with pytest.raises(mrlang.InputError, match="give it another name"):
        mrlang.parse(START + block.replace("NAME", "recovery"), data=LENGTHS)
    renamed = mrlang.parse(START + block.replace("NAME", "finding"), data=LENGTHS).fit("ml")
    # As release 1.1 gave it, under either name.
    assert renamed.to_dict()["likelihood"]["log_likelihood"] == pytest.approx(-695.81475, abs=1e-3)
