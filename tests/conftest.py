import json
import os
from dataclasses import dataclass

# The tests' arrays are small, and two tests run at once. Spare threads would only spin, so this comes before numpy.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import pytest
from support import ROOT, SHARED

from mrlang.cli.main import main

# `pytest -m quick` takes about a minute. It reads tables, checks studies and densities, and makes a few whole fits.
QUICK = (
    "tests/cli/test_bridge.py",
    "tests/graph/test_laws.py",
    "tests/language/test_language.py",
    "tests/project/test_stages.py",
    *(
        f"tests/tables/test_tables_{part}.py"
        for part in ("captures", "histories", "labels", "matcher", "read", "steps")
    ),
)
NOT_QUICK = ("test_damaged_studies", "test_every_term_compiles")


def pytest_configure(config):
    config.addinivalue_line("markers", "quick: a test of the subset that takes about a minute")
    config.addinivalue_line("markers", "slow: a test that takes minutes, and runs only with `-m slow`")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.get_closest_marker("slow") and "slow" not in config.option.markexpr:
            item.add_marker(pytest.mark.skip(reason="it takes minutes: run it with `-m slow`"))
        if item.nodeid.startswith(QUICK) and not item.name.startswith(NOT_QUICK):
            item.add_marker("quick")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Compiled code goes in a new folder, so that every run of the tests compiles and checks it afresh."""
    os.environ["MRLANG_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip(f"the real data sets are not in {SHARED.relative_to(ROOT.parent)}")
    return SHARED


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return Run(status, *capsys.readouterr())

    return run
