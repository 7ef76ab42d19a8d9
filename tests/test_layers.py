"""Imports point down the table of packages in docs/architecture.md."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LEAVES = ("cgroups", "environment", "errors", "threads", "version")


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
        names = imported(ROOT / f"PREEMACS/{leaf}.py")
        assert {name.partition(".")[2].split(".")[0] for name in names if name.startswith("PREEMACS")} <= {
            *LEAVES
        }


def test_the_product_mocks_nothing():
    for path in ROOT.glob("PREEMACS/**/*.py"):
        assert not [name for name in imported(path) if "mock" in name.split(".")], path


def test_the_code_for_clusters_knows_nothing_of_brains():
    own = {f"PREEMACS.workflow.{name}" for name in ("batch", "cluster", "execution", "schedulers")}
    for module in own:
        names = imported(ROOT / f"{module.replace('.', '/')}.py")
        used = {name.rpartition(".")[0] for name in names if name.startswith("PREEMACS")}
        assert used <= {*own, "PREEMACS.errors", "PREEMACS.io.files"}, module
