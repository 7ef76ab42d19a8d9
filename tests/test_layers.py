"""Imports point down the table of packages in docs/architecture.md."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LEAVES = ("errors", "threads", "version")


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, path
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_no_package_imports_from_one_above_it():
    layers = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.MULTILINE)
    assert set(layers) == {path.parent.name for path in ROOT.glob("PREEMACS/*/__init__.py")}
    for depth, layer in enumerate(layers):
        for path in (ROOT / "PREEMACS" / layer).rglob("*.py"):
            used = {name.split(".")[1] for name in imported(path) if name.startswith("PREEMACS.")}
            assert used <= {*layers[depth:], *LEAVES}, path
    for leaf in LEAVES:
        assert not [name for name in imported(ROOT / f"PREEMACS/{leaf}.py") if name.startswith("PREEMACS")]
