from pathlib import Path

import pytest

from mrlang.syntax.parser import parse
from mrlang.tables.read import read_table
from mrlang.tables.steps import derive

SHARED = Path(__file__).resolve().parents[3] / "shared" / "data"


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as if they were a file."""

    def run(content, name="t.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / name, name, options)

    return run


@pytest.fixture
def run_steps():
    """Run `data ... from ...` statements on some tables and settings, and give the last result."""

    def run(source, **known):
        for statement in parse(source, "s.mr"):
            known[statement.name] = derive(statement, lambda name: known[name.name], lambda: known)
        return known[statement.name]

    return run


@pytest.fixture
def real_data():
    if not SHARED.is_dir():
        pytest.skip("the real data sets are not shipped; they belong in ../shared/data")
    return SHARED
