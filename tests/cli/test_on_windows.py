"""What only Windows does: files that another program holds, and its console. `.ci/windows` runs these under Wine."""

import contextlib
import json
import subprocess
import sys

import pandas as pd
import pytest
from support import COMMAND, WEEKS

windows = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")
CLASSICAL = ["--method", "classical"]
SHARE_NOTHING, SHARE_READING = 0, 1


@contextlib.contextmanager
def held(path, sharing):
    """Excel opens a file to read and write, and lets others only read it."""
    import _winapi as api

    handle = api.CreateFile(str(path), api.GENERIC_READ | api.GENERIC_WRITE, sharing, 0, api.OPEN_EXISTING, 0, 0)
    try:
        yield
    finally:
        api.CloseHandle(handle)


def in_its_own_console(code, *arguments, folder):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(
        command, cwd=folder, creationflags=subprocess.CREATE_NO_WINDOW, capture_output=True, text=True, timeout=300
    )


def test_paths_with_spaces_and_accents(cli, tmp_path, monkeypatch):
    folder = tmp_path / "Rivière d'Ålesund 鮭"
    monkeypatch.setenv("MRLANG_CACHE", str(folder / "mémoire"))
    assert cli("new", "petersen", folder).status == 0
    pd.read_csv(WEEKS).to_excel(folder / "données 2024.xlsx", index=False)
    arguments = ["fit", folder / "study.mr", "--data", f"data={folder / 'données 2024.xlsx'}", *CLASSICAL, "--json"]
    run = subprocess.run([*COMMAND, *map(str, arguments), "--out", str(folder / "résultats")], capture_output=True)
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout)["estimates"] == cli("fit", "petersen", WEEKS, *CLASSICAL, "--json").json["estimates"]
    assert cli("report", folder / "résultats").status == 0


@windows
def test_a_workbook_that_is_open_elsewhere(cli, tmp_path):
    pd.read_csv(WEEKS).to_excel(book := tmp_path / "weeks.xlsx", index=False)
    with held(book, SHARE_READING):
        assert cli("fit", "petersen", book, *CLASSICAL).status == 0
    with held(book, SHARE_NOTHING):
        run = cli("fit", "petersen", book, *CLASSICAL)
    assert run.status == 2 and "weeks.xlsx" in run.err and "close the file" in run.err


@windows
@pytest.mark.parametrize("name", ["summary.csv", "posterior.nc", "estimates.csv"])
def test_a_result_that_is_open_elsewhere_is_named_and_nothing_changes(cli, tmp_path, name):
    command = ["batch" if name == "estimates.csv" else "fit", "petersen", WEEKS, *CLASSICAL, "--out", tmp_path]
    assert cli(*command).status == 0
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with held(tmp_path / name, SHARE_READING):
        run = cli(*command, "--force")
    assert run.status == 2 and name in run.err and "Close any program" in run.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    assert cli(*command, "--force").status == 0


ON_SCREEN = """
import ctypes, json, msvcrt, os, subprocess, sys
kernel = ctypes.windll.kernel32
assert kernel.SetConsoleOutputCP(437)
screen = os.open("CONOUT$", os.O_RDWR)
status = subprocess.run(sys.argv[1:], stdout=screen, stderr=screen).returncode
text, count = ctypes.create_unicode_buffer(20_000), ctypes.c_ulong()
handle = ctypes.c_void_p(msvcrt.get_osfhandle(screen))
assert kernel.ReadConsoleOutputCharacterW(handle, text, len(text) - 1, 0, ctypes.byref(count))
print(json.dumps([status, text.value]))
"""


@windows
def test_a_console_with_an_old_code_page(tmp_path):
    pd.read_csv(WEEKS).assign(river="Łyna").to_csv(tmp_path / "t.csv", index=False)
    run = in_its_own_console(
        ON_SCREEN, *COMMAND, "batch", "petersen", "t.csv", "--by", "river", *CLASSICAL, folder=tmp_path
    )
    assert run.returncode == 0, run.stderr
    status, screen = json.loads(run.stdout)
    assert status == 0 and "Łyna" in screen and "\x1b" not in screen


# As the key does, this signals every process of the console. It waits until the work is under way.
PRESS_CTRL_C = """
import ctypes
from mrlang.api.progress import LISTENER
from mrlang.cli.main import run
kernel, pressed = ctypes.windll.kernel32, []
def press(stage, done):
    if stage in ("Sampling", "Fitting") and not pressed:
        pressed.append(kernel.GenerateConsoleCtrlEvent(0, 0))
kernel.SetConsoleCtrlHandler(None, False)
LISTENER.set(press)
run()
"""


@windows
@pytest.mark.parametrize(
    ("arguments", "left"),
    [
        (["fit", "pspline", WEEKS, "--warmup", 1_000_000], []),
        (["calibrate", "petersen", WEEKS, "--replicates", 5000, "--cores", 2], ["journal.jsonl"]),
    ],
    ids=["one fit", "workers"],
)
def test_ctrl_c_in_a_console(tmp_path, arguments, left):
    run = in_its_own_console(PRESS_CTRL_C, *arguments, "--out", "out", folder=tmp_path)
    assert (run.returncode, run.stderr) == (130, "Stopped.\n")
    assert [path.name for path in tmp_path.glob("out/*")] == left
