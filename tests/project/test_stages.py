"""The packages import one way, in no circles, and only `blocks` knows a kind of block."""

import ast
import graphlib
import tomllib
from functools import cache

import pytest
from support import ROOT

import mrlang.compiler  # noqa: F401 (importing it registers every block)
from mrlang.language.kinds import KINDS

STAGES = [
    *("syntax", "tables", "graph", "language", "blocks", "compiler"),
    *("program", "engine", "inference", "analysis", "experiments", "report", "api", "cli"),
]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path.read_text(encoding="utf-8")
    for path in (ROOT / "mrlang").rglob("*.py")
}


def stage(module):
    return (module.split(".") + [""])[1]


@cache
def nodes(source):
    return [
        x for x in ast.walk(ast.parse(source)) if isinstance(x, ast.If | ast.Import | ast.ImportFrom | ast.Constant)
    ]


def imports(source, modules):
    """Each module that is imported anywhere in the source, and whether that is only for type annotations."""
    guards = [x for x in nodes(source) if isinstance(x, ast.If) and ast.unparse(x.test) == "TYPE_CHECKING"]
    for_types = {inner for guard in guards for inner in guard.body}
    for node in nodes(source):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            whole = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
            yield (whole if whole in modules else getattr(node, "module", whole)), node in for_types


def backward_imports(sources):
    for module, source in sources.items():
        if stage(module) in STAGES:
            here = STAGES.index(stage(module))
            for name, for_types in imports(source, sources):
                is_later = name.startswith("mrlang.") and stage(name) in STAGES[here + 1 :]
                is_torch = name.split(".")[0] in ("torch", "pyro") and not for_types
                if is_later or (is_torch and here < STAGES.index("program")):
                    yield module, name


def circle(sources):
    graph = {
        module: {name for name, _ in imports(text, sources) if name in sources} for module, text in sources.items()
    }
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as problem:
        return problem.args[1]
    return None


def named_kinds(sources):
    """Tables have columns of any name, such as `count`, and come before there are any blocks."""
    for module, source in sources.items():
        if stage(module) not in ("blocks", "tables"):
            yield from ((module, name) for name, _ in imports(source, sources) if name.startswith("mrlang.blocks."))
            for node in nodes(source):
                if isinstance(node, ast.Constant) and isinstance(node.value, str) and node.value in KINDS:
                    yield module, node.value


def test_no_stage_imports_a_later_one():
    assert list(backward_imports(SOURCES)) == []


def test_no_modules_import_each_other():
    assert circle(SOURCES) is None


def test_only_blocks_name_a_kind_of_block():
    assert list(named_kinds(SOURCES)) == []


@pytest.mark.parametrize(
    ("finder", "module", "line"),
    [
        (backward_imports, "mrlang.graph.nodes", "from mrlang.language import slot"),
        (backward_imports, "mrlang.language.slot", "def late():\n    import torch"),
        (circle, "mrlang.graph.axes", "def late():\n    from mrlang.graph import model"),
        (named_kinds, "mrlang.analysis.fit", "is_trap = kind == 'trap'"),
        (named_kinds, "mrlang.analysis.fit", "from mrlang.blocks.count import Count"),
    ],
)
def test_each_rule_finds_a_breach(finder, module, line):
    assert list(finder(SOURCES | {module: f"{SOURCES[module]}\n{line}\n"}) or ())


def test_every_package_is_shipped():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
    found = {".".join(path.parent.relative_to(ROOT).parts) for path in (ROOT / "mrlang").rglob("__init__.py")}
    assert found == {name for name in listed if not name.startswith("mrlang_")}
