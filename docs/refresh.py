"""Run the manual's pages as a reader would, and rewrite the outputs and plots that they show.

usage: python docs/refresh.py [PAGE ...]

A page runs in a new folder that holds the sample tables. The tests run every page in the same way.

- A `console` block is run line by line.
- An `mr` block is checked, and fitted if its output is shown. If its first line is a comment that names a file, it is
  saved as that file instead.
- A `text` block shows the output of the last command or fit. If it ends in `...`, it keeps its number of lines.
- A picture `plots/PAGE-NAME.png` is the plot NAME of the last fit that was saved with `--out`.
"""

from __future__ import annotations

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
import textwrap
from pathlib import Path

from PIL import Image

import mrlang
from mrlang.cli.main import main
from mrlang.report.plots import image

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PART = re.compile(r"^```(?P<kind>\w*)\n(?P<code>.*?)^```|^!\[[^\]]*\]\((?P<picture>[^)]+)\)", re.S | re.M)
CUT = "...\n"
COLUMNS, DPI, COLOURS = 92, 110, 64


class Reader:
    """Follows one page in the current folder."""

    def __init__(self, page: Path, draws_plots: bool) -> None:
        self.page, self.draws_plots = page, draws_plots
        self.output = self.saved = ""
        self.has_unfitted_study = False

    def follow(self, part: re.Match[str]) -> str:
        """Do what a block or a picture says, and return it as it should now read."""
        kind, code = part["kind"], part["code"]
        if part["picture"]:
            self.plot(self.page.parent / part["picture"])
        elif kind == "console":
            for line in code.splitlines():
                self.run(shlex.split(line.removeprefix("$ mrlang ")))
        elif kind == "mr":
            self.study(code)
        elif kind == "python":
            exec(code, {})
        elif kind == "text":
            if self.has_unfitted_study:
                self.run(["fit", "study.mr", "--seed", "1"])
            lines = wrapped(self.output)
            if code.endswith(CUT):
                lines = [*lines[: code.count("\n") - 1], CUT]
            return f"```text\n{''.join(lines)}```"
        return part[0]

    def run(self, arguments: list[str]) -> None:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            status = main(arguments)
        self.output, self.has_unfitted_study = printed.getvalue(), False
        if status:
            raise RuntimeError(f"{self.page.name}: `mrlang {shlex.join(arguments)}` exits {status}.\n{self.output}")
        if "--out" in arguments:
            self.saved = arguments[arguments.index("--out") + 1]

    def study(self, code: str) -> None:
        named = re.match(r"# (\S+\.mr)\n", code)
        Path(named[1] if named else "study.mr").write_text(code, encoding="utf-8")
        if not named:
            self.run(["check", "study.mr"])
            self.has_unfitted_study = True

    def plot(self, path: Path) -> None:
        if not path.stem.startswith(f"{self.page.stem}-"):
            return
        result = mrlang.open_result(self.saved)
        names = {re.sub(r"\W+", "-", name).strip("-"): name for name in result.plots()}
        name = names[path.stem.removeprefix(f"{self.page.stem}-")]
        if self.draws_plots:
            picture = Image.open(io.BytesIO(image(result.plot(name), "png", DPI))).convert("RGB")
            path.parent.mkdir(exist_ok=True)
            picture.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def wrapped(output: str) -> list[str]:
    """Long sentences are folded, as a terminal would fold them. The rows of a table start with a space."""
    lines = [line.rstrip() for line in output.strip("\n").splitlines()]
    folded = (line if line.startswith(" ") else textwrap.fill(line, COLUMNS, break_on_hyphens=False) for line in lines)
    return "".join(f"{line}\n" for line in folded).splitlines(keepends=True)


def refreshed(page: Path, folder: Path, draws_plots: bool = False) -> str:
    """The page's text with today's outputs, from running it in an empty folder."""
    shutil.copytree(ROOT / "stdlib" / "samples", folder, dirs_exist_ok=True)
    with contextlib.chdir(folder):
        return PART.sub(Reader(page, draws_plots).follow, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    named = [Path(name).resolve() for name in sys.argv[1:]]
    for page in named or [page for page in PAGES if "```text" in page.read_text(encoding="utf-8")]:
        with tempfile.TemporaryDirectory() as folder:
            page.write_text(refreshed(page, Path(folder), draws_plots=True), encoding="utf-8", newline="\n")
