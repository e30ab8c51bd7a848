"""Imports point only up the map in docs/contributing.md, and never in a circle."""

import ast
import re
from graphlib import TopologicalSorter

from support import ROOT

SOURCE = ROOT / "src" / "pymanopt_bdris"


def test_each_folder_imports_only_those_above_it():
    order = re.findall(r"^\| `(\w+)/` ", (ROOT / "docs/contributing.md").read_text("utf-8"), re.M)
    assert set(order) == {path.parent.name for path in SOURCE.glob("*/__init__.py")}
    for path in SOURCE.glob("*/**/*.py"):
        parts = path.relative_to(SOURCE).parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                folder = (node.module or "").partition(".")[0]
                assert folder not in order[order.index(parts[0]) + 1 :], f"{path}: {folder}"


def test_no_modules_import_each_other_even_late_or_for_types():
    def imported(path):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                yield from (
                    p.with_suffix(".py") for p in (base, *(base / a.name for a in node.names))
                )

    graph = {path: [p for p in imported(path) if p.exists()] for path in SOURCE.rglob("*.py")}
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)
