import json
import os
from dataclasses import dataclass

import pytest
from support import ROOT, SHARED

from mrlang.cli.main import main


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
