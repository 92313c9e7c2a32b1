"""Build the manual as a site in site/, and fail on a broken link or anchor.

usage: python docs/build.py

The manual links to files outside docs/, such as the examples, and Zensical builds only one folder. So the pages are
first copied to build/manual/, together with a page for each file that they link to.
"""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DOCS, COPY = ROOT / "docs", ROOT / "build" / "manual"
LINK = re.compile(r"\]\(([^)#:]+)(?=[)#])")
LANGUAGES = {".mr": "mr", ".py": "python"}


def place(path: Path) -> Path:
    """Where a file goes in the copy. The project's README would take the place of the first page."""
    if path.is_relative_to(DOCS):
        return COPY / path.relative_to(DOCS)
    name = "about" if path == ROOT / "README.md" else path.relative_to(ROOT).as_posix().removesuffix(".md")
    return COPY / f"{name}.md"


def copy(path: Path, done: set[Path]) -> None:
    """Copy a file, and all that it links to."""
    if path in done:
        return
    done.add(path)

    def follow(link: re.Match[str]) -> str:
        target = (path.parent / link[1]).resolve()
        if not target.is_file():
            raise SystemExit(f"{path.relative_to(ROOT)} links to {link[1]}, which is not a file.")
        copy(target, done)
        return "](" + Path(os.path.relpath(place(target), place(path).parent)).as_posix()

    place(path).parent.mkdir(parents=True, exist_ok=True)
    if place(path).suffix != ".md":
        shutil.copy(path, place(path))
        return
    text = path.read_text(encoding="utf-8")
    listing = f"# {path.name}\n\n````{LANGUAGES.get(path.suffix, '')}\n{text}````\n"
    place(path).write_text(LINK.sub(follow, text) if path.suffix == ".md" else listing, encoding="utf-8")


if __name__ == "__main__":
    shutil.rmtree(COPY, ignore_errors=True)
    copied: set[Path] = set()
    for page in DOCS.rglob("*.md"):
        copy(page, copied)
    sys.exit(subprocess.run([sys.executable, "-m", "zensical", "build", "--strict", "--clean"], cwd=ROOT).returncode)
