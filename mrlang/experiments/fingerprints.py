"""Digests of the code that makes a fit, so that a journal never resumes with the results of other code."""

from __future__ import annotations

import hashlib
import importlib.util
import inspect
import pickle
import re
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from importlib import metadata
from importlib.resources import files
from pathlib import Path
from types import CodeType, FunctionType, GetSetDescriptorType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

from mrlang._version import __version__
from mrlang.errors import Place
from mrlang.language.loading.source import Source
from mrlang.language.terms import python

# What a result depends on, by the name that is imported and the name that is installed. Their versions stand for them.
_LIBRARIES = {"pyro": "pyro-ppl"} | {name: name for name in ("torch", "numpy", "scipy", "pandas", "nutpie", "llvmlite")}
_VERSIONED = {*_LIBRARIES, *sys.stdlib_module_names, "mrlang"}


@cache
def of_mrlang() -> str:
    """The source is read too, since a copy installed from a repository changes under one version number."""
    digest = hashlib.sha256(repr([__version__, *map(metadata.version, _LIBRARIES.values())]).encode())
    for package, pattern in (("mrlang", "*.py"), ("mrlang_stdlib", "*.mr"), ("mrlang_grammar", "*.lark")):
        for path in sorted(Path(str(files(package))).rglob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def terms_called(studies: Iterable[Source]) -> dict[str, Callable[..., Any]]:
    texts = [text for study in studies for text in (study.text, *study.imports.values())]
    called = set(re.findall(r"(\w+)\s*\(", "\n".join(texts)))
    for entry in metadata.entry_points(group=python.ENTRY_POINTS):
        if entry.name in called and entry.name not in python.REGISTERED:
            python.python_term(entry.name, Place(entry.value, 0, 0))
    return {name: python.REGISTERED[name] for name in sorted(called & python.REGISTERED.keys())}


def of_terms(terms: dict[str, Callable[..., Any]]) -> str:
    """Each Python term, with the functions and values that it uses."""
    return hashlib.sha256(repr(list(_parts(terms, (), {}))).encode()).hexdigest()


def _is_versioned(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _VERSIONED


def _parts(value: Any, names: tuple[str, ...], seen: dict[Any, Any]) -> Iterator[Any]:
    """Plain values that change when `value` does. Of a module, only the attributes among `names` count."""
    inner: Iterable[Any] = ()
    if value is None or isinstance(value, str | bytes | int | float):
        yield value
    elif isinstance(value, set | frozenset):
        inner = sorted(value, key=repr)
    elif isinstance(value, tuple):
        yield len(value)
        inner = value
    elif (key := (id(value), names)) in seen:
        yield list(seen).index(key)
    else:
        # The value is kept so that its id is not used again.
        seen[key] = value
        names = _names(value.__code__) if isinstance(value, FunctionType) else names
        inner = _contents(value, names)
    for item in inner:
        yield from _parts(item, names, seen)


def _contents(value: Any, names: tuple[str, ...]) -> list[Any]:
    if isinstance(value, ModuleType):
        return [value.__name__] if _is_versioned(value.__name__) else [vars(value).get(name) for name in names]
    if isinstance(value, type | FunctionType) and _is_versioned(value.__module__):
        return [value.__module__, value.__qualname__]
    if isinstance(value, FunctionType):
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
        used = [value.__globals__.get(name) for name in names]
        return [*_written(value.__code__), value.__defaults__, value.__kwdefaults__, *enclosed, *used]
    if isinstance(value, type):
        return [*value.__bases__, *(part for name, part in vars(value).items() if name != "_abc_impl")]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget]
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    if isinstance(value, list | dict):
        return list(value.items() if isinstance(value, dict) else value)
    if hasattr(value, "tolist"):
        return [repr(value.tolist())]
    if hasattr(value, "__dict__") and not _is_versioned(type(value).__module__):
        return [type(value), vars(value)]
    if isinstance(value, GetSetDescriptorType | MemberDescriptorType):
        return [value.__name__]
    try:
        return [pickle.dumps(value)]
    except Exception:
        # What cannot be compared is taken to have changed.
        return [uuid.uuid4().hex]


def _names(code: CodeType) -> tuple[str, ...]:
    """The global names and attributes that some code mentions, in the functions inside it too."""
    return tuple(dict.fromkeys(name for inner in _inside(code) for name in inner.co_names))


def _written(code: CodeType) -> list[str | bytes]:
    """A function's source, and that of the modules that are imported inside it.

    One that has no source, or whose file has been edited since it was loaded, is taken to have changed.
    """
    try:
        whole = "".join(inspect.findsource(code)[0])
        if code in _inside(compile(whole, code.co_filename, "exec", dont_inherit=True)):
            text = inspect.getsource(code)
            imported = re.findall(r"[\w.]+", " ".join(re.findall(r".*\bimport\b.*", text)))
            return [text, *_modules(name for name in imported if name in _names(code))]
    except (OSError, SyntaxError):
        pass
    return [uuid.uuid4().hex]


def _inside(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        yield from _inside(inner) if isinstance(inner, CodeType) else ()


def _modules(names: Iterable[str]) -> Iterator[bytes]:
    for name in (name for name in names if not _is_versioned(name)):
        try:
            spec = importlib.util.find_spec(name)
        except (ImportError, ValueError):
            continue
        if spec and spec.has_location and spec.origin:
            yield Path(spec.origin).read_bytes()
