"""Imports point down the table of packages in docs/architecture.md."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LEAVES = ("errors", "version")


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, path
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_no_package_imports_from_one_above_it():
    opening = (ROOT / "docs/architecture.md").read_text("utf-8").partition("\n## ")[0]
    layers = re.findall(r"^\| `(\w+)` \|", opening, re.MULTILINE)
    parts = {path.stem for path in ROOT.glob("PREEMACS/[!_]*") if path.suffix != ".typed"}
    assert {*layers, *LEAVES} == parts
    for depth, layer in enumerate(layers):
        for path in (*ROOT.glob(f"PREEMACS/{layer}/**/*.py"), *ROOT.glob(f"PREEMACS/{layer}.py")):
            used = {name.split(".")[1] for name in imported(path) if name.startswith("PREEMACS.")}
            assert used <= {*layers[depth:], *LEAVES}, path
    for leaf in LEAVES:
        names = imported(ROOT / f"PREEMACS/{leaf}.py")
        assert {name.partition(".")[2].split(".")[0] for name in names if name.startswith("PREEMACS")} <= {
            *LEAVES
        }


def test_no_imports_go_round_in_a_circle():
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in ROOT.glob("PREEMACS/**/*.py")
    }
    needs = {
        module: {name if name in paths else name.rpartition(".")[0] for name in imported(path)} & paths.keys()
        for module, path in paths.items()
    }
    assert set(TopologicalSorter(needs).static_order()) == paths.keys()  # a circle raises, and is named


def test_the_product_mocks_nothing():
    for path in ROOT.glob("PREEMACS/**/*.py"):
        assert not [name for name in imported(path) if "mock" in name.split(".")], path


def test_execution_knows_nothing_of_brains():
    allowed = tuple(f"PREEMACS.{name}." for name in ("execution", "outputs", "system", *LEAVES))
    for path in ROOT.glob("PREEMACS/execution/*.py"):
        assert [n for n in imported(path) if n.startswith("PREEMACS") and not n.startswith(allowed)] == [], (
            path
        )
