"""The rules of the layout that import-linter and ruff do not check."""

import ast
import graphlib
from pathlib import Path

ROOT = Path(__file__).parents[1]
TEXTS = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): text
    for file in (ROOT / "gapc").rglob("*.py")
    for text in [file.read_text(encoding="utf-8")]
}


def imported(text):
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in TEXTS else node.module for name in names)


def test_no_files_import_each_other_in_a_circle_even_for_types():
    graph = {name: set(imported(text)) & TEXTS.keys() for name, text in TEXTS.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(TEXTS)


def test_few_lines_reach_into_another_objects_private_names():
    package = "".join(TEXTS.values())
    assert package.count("SLF001") <= 15 * package.count("\n") / 10_000
