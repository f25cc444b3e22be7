"""The shape of the source: no import circle, no use of another's private parts, few untyped records."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FILES = [path for top in ("kb", "pipeline", "web", "cli") for path in (ROOT / top).rglob("*.py")]
# Public in their libraries, despite the underscore.
PUBLIC_ELSEWHERE = {"_asdict", "_fields", "_mapping", "_replace", "_exit"}


def module_name(path):
    return ".".join(("mzlore", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(".__init__")


TREES = {module_name(path): ast.parse(path.read_text(encoding="utf-8")) for path in FILES}
PACKAGE = {module_name(path): module_name(path.with_name("__init__.py")) for path in FILES}


def imports_of(tree):
    """The project's modules that a file imports, wherever the statement stands."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                names.add(inner if inner in TREES else node.module)
    return names & TREES.keys()


def circle_in(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_a_circle_is_noticed():
    assert circle_in({"a": {"b"}, "b": {"a"}})
    assert imports_of(ast.parse("def f():\n    from mzlore.kb import errors")) == {"mzlore.kb.errors"}


def test_no_file_is_in_an_import_circle():
    assert circle_in({name: imports_of(tree) - {name} for name, tree in TREES.items()}) is None


def test_no_package_is_in_an_import_circle():
    graph = {package: set() for package in PACKAGE.values()}
    for name, tree in TREES.items():
        graph[PACKAGE[name]] |= {PACKAGE[other] for other in imports_of(tree)} - {PACKAGE[name]}
    assert circle_in(graph) is None


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in PUBLIC_ELSEWHERE


def foreign_private_parts(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and is_private(node.attr):
            if not (isinstance(node.value, ast.Name) and node.value.id in ("self", "cls")):
                yield ast.unparse(node)
        elif isinstance(node, ast.ImportFrom):
            yield from (alias.name for alias in node.names if is_private(alias.name))


@pytest.mark.parametrize(("source", "count"), [("store._files", 1), ("from a import _b", 1), ("self._x", 0)])
def test_a_private_part_is_noticed(source, count):
    assert len(list(foreign_private_parts(ast.parse(source)))) == count


def test_private_parts_are_used_only_by_their_owner():
    assert [(name, part) for name, tree in TREES.items() for part in foreign_private_parts(tree)] == []


def test_records_are_typed():
    assert sum(path.read_text(encoding="utf-8").count("dict[str, Any]") for path in FILES) <= 25
