"""Imports point one way, and the optional packages stay optional."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import sktest_rand

ROOT = Path(sktest_rand.__file__).parent
FAMILIES = ["two_arm", "rollout", "switchback", "attrition"]
# A part may import only from the layers before its own.
LAYERS = [
    ["_typing"],
    ["_inputs"],
    ["_engine"],
    ["designs", "_statistics"],
    ["_experiment", "_base"],
    ["cate", "multitest", "frames", "datasets"],
    FAMILIES,
    ["planning"],
    ["plotting"],
]
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts}


def test_imports_point_one_way():
    for path in set(ROOT.rglob("*.py")) - {ROOT / "__init__.py"}:
        parts = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                assert LEVEL[node.module.split(".")[0]] < LEVEL[parts[0]], f"{path} imports {node.module}"


@pytest.mark.parametrize("family", FAMILIES)
def test_no_family_draws_assignments_itself(family):
    for path in (ROOT / family).glob("*.py"):
        called = {node.attr for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Attribute)}
        assert not called & {"draw", "draw_bits", "enumerate", "sample"}, path


def test_importing_is_light():
    code = "import sys, sktest_rand; print(*{'lightgbm', 'matplotlib', 'dask', 'distributed'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.strip() == ""


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"sktest_rand\[plot\]"):
        sktest_rand.plotting.PValueCurveDisplay([0], [1], None).plot()
