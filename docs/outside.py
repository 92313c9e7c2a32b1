"""A MkDocs hook that gives the site a page for each file outside docs/ that the manual links to, such as an example."""

from __future__ import annotations

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

DOCS = Path(__file__).resolve().parent
LINK = re.compile(r"\]\(([^)#:]+)(?=[)#])")
LANGUAGES = {".mr": "mr", ".py": "python"}


def place(path: Path) -> str:
    """Where a file's page is, from the top of the site."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return path.relative_to(DOCS.parent).as_posix().removesuffix(".md") + ".md"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    def add(path: Path) -> None:
        text, is_page = path.read_text(encoding="utf-8"), path.suffix == ".md"
        listing = f"# {path.name}\n\n````{LANGUAGES.get(path.suffix, '')}\n{text}````\n"
        file = File.generated(config, place(path), content=listing, inclusion=InclusionLevel.NOT_IN_NAV)
        files.append(file)
        if is_page:
            file.content_string = relinked(text, path)

    def relinked(text: str, source: Path) -> str:
        def follow(link: re.Match[str]) -> str:
            target = (source.parent / link[1]).resolve()
            # A link to nothing is left as it is, for the strict build to report.
            if not target.is_file():
                return link[0]
            if not files.get_file_from_path(place(target)):
                add(target)
            return "](" + Path(os.path.relpath(place(target), Path(place(source)).parent)).as_posix()

        return LINK.sub(follow, text)

    for file in list(files.documentation_pages()):
        file.content_string = relinked(file.content_string, DOCS / file.src_uri)
    return files
