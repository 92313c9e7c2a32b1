"""The sentences that a new user meets first, from the samples that `mrlang new` writes."""

import mrlang


def what_was_read(cli, model, folder):
    cli("new", model, folder)
    return cli("check", folder / "study.mr", "--json").json["warnings"][-1]["message"]


def test_the_detections_along_a_river_are_said_back(cli, tmp_path):
    said = what_was_read(cli, "river_survival", tmp_path)
    assert said.count("Read from simulated-detections.csv") == 1
    assert "773 detections" in said and "300 animals; 467 recaptures" in said


def test_two_files_that_are_read_as_one_are_named_once(cli, tmp_path):
    said = what_was_read(cli, "two_event", tmp_path)
    assert said.count("simulated-marking.csv") == said.count("simulated-recapture.csv") == 1


def test_the_methods_name_the_parts_of_a_total_once():
    assert "We estimated the total and its make-up in" in mrlang.sample("two_event").fit("ml").methods()
