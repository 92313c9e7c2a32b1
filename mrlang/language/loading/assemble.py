"""Resolve `import` and `use`, and apply overrides, to give one flat set of definitions."""

from __future__ import annotations

import difflib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mrlang import limits
from mrlang.errors import Fault, InputError, Place, error, faults_of, listing, suggest
from mrlang.language.kinds import KINDS
from mrlang.language.loading.shadowing import aliases_for, rename
from mrlang.language.loading.source import LIBRARY, Source, beside, library_text, read_study
from mrlang.syntax import tree as t
from mrlang.syntax.build import STATEMENT_WORDS
from mrlang.syntax.parser import parse
from mrlang.tables.table import Table


@dataclass
class Outline:
    title: str = ""
    definitions: dict[str, t.Definition] = field(default_factory=dict)
    reports: list[t.Assign] = field(default_factory=list)
    observed: list[t.Observe] = field(default_factory=list)
    # Settings and parameters that the user gave, and that must therefore have an effect.
    given: dict[str, Place] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)
    clashes: set[str] = field(default_factory=set)  # Names that the study defines after a model that it uses has.
    aliases: dict[str, str] = field(default_factory=dict)  # For the study's tables whose names a library model uses.
    opened: list[str] = field(default_factory=list)  # The files that were read because the study names them.

    def open(self, source: Source, path: Path, place: Place) -> Path:
        """Every file that a study names is asked for here, so that it can be named back or refused."""
        if source.sealed:
            fix = "Give the table with --data NAME=FILE, or fit the study file itself."
            raise error(place, f"this result does not hold `{path.name}`, and a saved result reads no files.", fix)
        self.opened.append(str(path))
        return path

    def inputs(self, source: Source) -> tuple[Path | None, ...]:
        """What `Source.inputs` is, once this outline's tables have been read."""
        own = [] if source.prepared or source.file.startswith((LIBRARY, "<")) else [source.file]
        given = [table for table in source.tables.values() if not isinstance(table, Table)]
        found = (Path(x).absolute() if isinstance(x, str | Path) else None for x in (*own, *given, *self.opened))
        return tuple(dict.fromkeys([*source.inputs, *found]))


def assemble(source: Source) -> Outline:
    outline = _outline(source, {})
    if aliases := outline.clashes and aliases_for(parse(source.text, source.file), outline.clashes):
        outline = _outline(source, aliases)
    settings = [name for name, d in outline.definitions.items() if isinstance(d, t.Setting)]
    for name, value in source.settings.items():
        place = Place(f"setting `{name}`", 0, 0)
        if name in settings:
            outline.definitions[name] = t.Setting(place, name, _literal(value, place))
            outline.given[name] = place
        else:
            outline.faults.append(
                Fault(source.file, f"there is no setting `{name}`.", suggest(name, settings, "settings"))
            )
    for name, value in source.values.items():
        place = Place(f"value `{name}`", 0, 0)
        owner, _, last = name.rpartition(".")
        _override(outline, t.Assign(place, last, _literal(value, place), owner=owner or None))
    tables = [name for name, d in outline.definitions.items() if isinstance(d, t.Data | t.Derived)]
    for name in source.tables.keys() - {*tables, *outline.aliases}:
        outline.faults.append(Fault(source.file, f"there is no table `{name}`.", suggest(name, tables, "tables")))
    return outline


def _outline(source: Source, aliases: dict[str, str]) -> Outline:
    outline = Outline(texts={source.file: source.text}, aliases=aliases)
    _include(outline, source, (source.file,))
    return outline


def _literal(value: Any, place: Place) -> t.Expression:
    if hasattr(value, "to_pydatetime") or hasattr(value, "hour"):
        value = value.date()
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple | range):
        return t.List(place, str(value), tuple(_literal(item, place) for item in value))
    if value is not None and not isinstance(value, int | float | str) and not hasattr(value, "isoformat"):
        raise error(place, f"a {type(value).__name__} cannot be used here.", "Give a number, text, a date or a list.")
    return t.Literal(place, str(value), float(value) if type(value) is int else value)


def _include(outline: Outline, source: Source, chain: tuple[str, ...], imported: bool = False) -> None:
    statements = parse(outline.texts[chain[-1]], chain[-1])
    if outline.aliases and len(chain) == 1:
        statements = rename(tuple(statements), outline.aliases)
    inherited: set[str] = set()
    for statement in sorted(statements, key=lambda s: not isinstance(s, t.Import | t.Use)):
        if isinstance(statement, t.Import | t.Use):
            file = _open(outline, source, statement, chain)
            if file:
                _include(outline, source, (*chain, file), isinstance(statement, t.Import))
            if isinstance(statement, t.Use):
                _customise(outline, statement)
                inherited = set(outline.definitions)
        elif isinstance(statement, t.Title):
            outline.title = outline.title if imported else statement.text
        elif isinstance(statement, t.Observe):
            outline.observed.append(statement)
        elif isinstance(statement, t.Report):
            outline.reports.extend(statement.items)
        elif isinstance(statement, t.Block) and statement.kind.name not in KINDS:
            raise _unknown_kind(statement.kind)
        elif statement.name in outline.definitions or (isinstance(statement, t.Assign) and statement.owner):
            outline.faults.append(_repeated(statement, outline.definitions.get(statement.name)))
            outline.clashes |= {statement.name} & inherited
        else:
            outline.definitions[statement.name] = statement
            if isinstance(statement, t.Assign) and len(chain) == 1 and not chain[0].startswith(LIBRARY):
                outline.given[statement.name] = statement.place


def _unknown_kind(kind: t.Name) -> InputError:
    if near := difflib.get_close_matches(kind.name[:100], [*KINDS, *STATEMENT_WORDS], n=1, cutoff=0.65):
        advice = f"Did you mean `{near[0]}`?"
    else:
        advice = f"The kinds of block are: {', '.join(sorted(KINDS))}. "
        advice += "If the study is from an earlier release, CHANGELOG.md says what to write."
    return error(kind.place, f"`{kind.name}` does not begin any statement.", advice)


def _repeated(statement: t.Definition, first: t.Definition | None) -> Fault:
    advice = "To replace a part of a library model, put the line inside `use model(...) { }`."
    if first is None:
        return Fault(statement.place, f"`{statement.name}` belongs inside its block.", advice)
    if first.place.file.startswith(LIBRARY) and isinstance(statement, t.Data | t.Derived):
        fix = f"Rename it, or hand it to the model, as in `use model(data = {statement.name})`."
        if isinstance(first, t.Data):
            fix = f"Hand it to the model, as in `use model({statement.name} = {statement.name})`."
        cause = f"the library model uses the name `{statement.name}`, and nothing reads this table."
        return Fault(statement.place, cause, fix)
    return Fault(statement.place, f"`{statement.name}` is already defined, at {first.place}.", f"Rename one. {advice}")


def _open(outline: Outline, source: Source, statement: t.Import | t.Use, chain: tuple[str, ...]) -> str | None:
    """Read the file into the outline. None means that it is already there."""
    place = statement.place
    path = Path(beside(chain[-1], statement.target))
    file = path.as_posix() if statement.is_file else f"{LIBRARY}{statement.target}.mr"
    if file in chain or Path(file) == Path(chain[0]):
        raise error(place, f"these files import each other: {' -> '.join((*chain, file))}.", "Remove one import.")
    if len(chain) > limits.IMPORT_DEPTH:
        raise error(place, f"imports are nested more than {limits.IMPORT_DEPTH} deep.", "Merge some of the files.")
    if statement.is_file and path.suffix != ".mr":
        raise error(place, "only `.mr` files can be imported or used.", 'Read a table with `data name = "file"`.')
    if file in outline.texts:
        if isinstance(statement, t.Use):
            raise error(place, f"`{statement.target}` is already part of this study.", "Use a model once.")
        return None
    if file in source.imports:
        outline.texts[file] = source.imports[file]
    elif statement.is_file:
        outline.texts[file] = read_study(outline.open(source, path, place), place)
    else:
        outline.texts[file] = library_text(statement.target, place)
    return file


def _customise(outline: Outline, use: t.Use) -> None:
    open_to = {n: d for n, d in outline.definitions.items() if isinstance(d, t.Setting | t.Data)}
    for argument in use.arguments:
        target = open_to.get(argument.name)
        if target is None or argument.random:
            cause = f"`{use.target}` has no setting or table `{argument.name}`."
            cause = cause if argument.name and not argument.random else "this needs the form `name = value`."
            outline.faults.append(Fault(argument.place, cause, suggest(argument.name, open_to, "settings and tables")))
            continue
        outline.definitions[argument.name] = replace(target, place=argument.place, value=argument.value)
        if isinstance(target, t.Setting) and not argument.place.file.startswith(LIBRARY):
            outline.given[argument.name] = argument.place
    replaced: set[tuple[str | None, str]] = set()
    for override in use.overrides:
        try:
            _override(outline, override, replaced)
        except InputError as problem:
            outline.faults.extend(faults_of(problem))


def _override(outline: Outline, new: t.Assign, replaced: set[tuple[str | None, str]] | None = None) -> None:
    definitions = outline.definitions
    replaced = set() if replaced is None else replaced
    if new.owner is None and isinstance(definitions.get(new.name), t.Assign | t.Setting):
        if (None, new.name) in replaced:
            raise error(new.place, f"`{new.name}` is replaced twice.", "Keep one of the lines.")
        replaced.add((None, new.name))
        definitions[new.name] = new
        if not new.place.file.startswith(LIBRARY):
            outline.given[new.name] = new.place
        return
    blocks = {name: d for name, d in definitions.items() if isinstance(d, t.Block)}
    if new.owner is not None and new.owner not in blocks:
        raise error(new.place, f"there is no block `{new.owner}`.", suggest(new.owner, blocks, "blocks"))
    parts = {
        n: [*KINDS[b.kind.name].slots, *(a.name for a in b.body)] for n, b in blocks.items() if new.owner in (None, n)
    }
    owners = [name for name, names in parts.items() if new.name in names]
    if len(owners) > 1:
        fix = f"Name the block, as in `{owners[0]}.{new.name}`."
        raise error(new.place, f"`{new.name}` is a part of {listing(owners)}.", fix)
    if not owners:
        known = [n for names in parts.values() for n in names]
        known += [n for n, d in definitions.items() if isinstance(d, t.Assign | t.Setting) and new.owner is None]
        raise error(new.place, f"the model has no `{new.name}` to replace.", suggest(new.name, known))
    block = blocks[owners[0]]
    kept = [a for a in block.body if a.name != new.name or (block.name, new.name) in replaced]
    replaced.add((block.name, new.name))
    definitions[block.name] = replace(block, body=(*kept, replace(new, owner=None)))
