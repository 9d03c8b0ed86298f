"""Imports point one way, and the optional packages stay optional."""

import ast
import dataclasses
import graphlib
import pickle
import subprocess
import sys
from pathlib import Path
from typing import ClassVar

import joblib
import numpy as np
import pytest

import sktest_rand
from sktest_rand._panel import Panel

from .helpers import Memorizer
from .release.cases import DESIGNS

ROOT = Path(sktest_rand.__file__).parent
FAMILIES = ["two_arm", "multi_arm", "heterogeneity", "rollout", "switchback", "attrition", "clinical"]
# A part may import only from the layers before its own.
LAYERS = [
    ["_typing", "_docs", "exceptions"],
    ["_runtime"],
    ["_data"],
    ["_scores", "_draws"],
    ["cate", "designs", "_inference"],
    ["_experiment"],
    ["_base"],
    ["_panel", "frames", "datasets"],
    ["multitest"],
    ["two_arm", "multi_arm", "heterogeneity", "switchback", "attrition", "clinical"],
    ["rollout", "sequential"],
    ["planning"],
    ["plotting", "base"],
    ["reporting"],
]
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts}
#: Learning code, and all that it may import. None of that knows a design, a law or a draw.
LEARNING = [
    "_scores/*.py",
    "cate/*.py",
    "heterogeneity/_scores.py",
    "heterogeneity/_effects.py",
    "heterogeneity/_learning.py",
]
BLIND = {"_typing", "_docs", "exceptions", "_runtime", "_data", "_scores", "cate"}
SOURCES = sorted(set(ROOT.rglob("*.py")) - {ROOT / "__init__.py"})


def part_of(path):
    return path.relative_to(ROOT).with_suffix("").parts[0]


def imports(path):
    """Yield the modules of other parts that a file imports from."""
    depth = len(path.relative_to(ROOT).parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level == depth:
            yield node.module
        elif isinstance(node, ast.Import | ast.ImportFrom):
            assert "sktest_rand" not in ast.unparse(node), f"{path} must import its own package relatively"


def test_imports_point_one_way_and_stop_at_a_package():
    for path in SOURCES:
        for module in imports(path):
            assert "." not in module, f"{path} reaches into {module}"
            assert LEVEL[module] < LEVEL[part_of(path)], f"{path} imports {module}"


def test_only_the_released_names_tie_one_family_to_another():
    for path in SOURCES:
        if part_of(path) in FAMILIES and path != ROOT / "rollout" / "__init__.py":
            assert not set(imports(path)) & set(FAMILIES), path


def test_each_package_states_its_job_in_one_line_and_no_source_is_named_like_a_test():
    for path in ROOT.glob("*/__init__.py"):
        assert len(ast.get_docstring(ast.parse(path.read_text())).splitlines()) == 1, path
    assert not [*ROOT.rglob("*_test.py"), *ROOT.rglob("test_*.py")]


def test_a_designs_private_members_stay_in_its_package():
    examples = [*DESIGNS.values(), sktest_rand.designs.Design]
    private = {name for design in examples for name in dir(design) if name[0] == "_" and name[1] != "_"}
    assert {"_plan", "_source", "_over"} <= private
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text())) if part_of(path) != "designs" else ():
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
                assert node.attr not in private, f"{path} uses {ast.unparse(node)}"


def test_learning_code_imports_no_design_and_no_law():
    for path in (path for pattern in LEARNING for path in ROOT.glob(pattern)):
        assert set(imports(path)) <= BLIND, path


@pytest.mark.parametrize(
    "test",
    [
        sktest_rand.RolloutTest(),
        sktest_rand.CATEAssistedTest(),
        sktest_rand.CATEAssistedTest(cate_model=sktest_rand.cate.MixtureCATE(outcome_model=None, moment_model=None)),
    ],
    ids=str,
)
def test_what_a_panel_hands_to_learners_is_the_same_under_every_assignment(test, monkeypatch):
    honest, handed = Panel.blinded, {0: set(), 1: set()}  # By the number of covariates: a fit also runs without any.

    def record(panel, effect, *arguments):
        blinded = honest(panel, effect, *arguments)
        if effect == 2:
            fields = {field.name: getattr(blinded.layout, field.name) for field in dataclasses.fields(blinded.layout)}
            handed[blinded.layout.covariates.n_columns].add(joblib.hash([fields, blinded.outcomes, blinded.noise]))
            assert b"_draws" not in pickle.dumps(blinded)
        return blinded

    monkeypatch.setattr(Panel, "blinded", record)
    X, baseline = np.split(np.random.default_rng(0).integers(50, size=(12, 4)), [1], axis=1)
    design = sktest_rand.designs.StaggeredDesign(cohort_sizes={1: 4, 2: 4, 4: 4})
    test.set_params(null_effect=2, confidence_level=None, n_resamples=9, random_state=0)
    for A in design.sample(5, 0):
        test.fit(X, baseline + 2 * (np.arange(1, 4) >= A[:, None]), A, design)
    assert len(handed[1]) == 1 and len(handed[0]) <= 1


class Recorder(Memorizer):
    fits: ClassVar[list] = []

    def fit(self, X, y):
        self.fits.append((np.array(X), np.array(y)))
        return super().fit(X, y)


@pytest.mark.parametrize("statistic", ["studentized", "lin", "difference", "rank", "ks"])
def test_a_two_arm_learner_sees_the_same_data_for_the_p_value_under_every_assignment(statistic):
    X, baseline = np.random.default_rng(0).integers(1000, size=(2, 20))
    design, seen = sktest_rand.designs.CompleteDesign(blocks=np.arange(20) // 10), []
    test = sktest_rand.RandomizationTest(
        statistic=statistic, outcome_model=Recorder(), null_effect=300, confidence_level=None, random_state=0
    )
    for A in design.sample(4, 0):
        Recorder.fits.clear()
        test.fit(X, baseline + 300 * A, A, design)
        seen.append(set(map(joblib.hash, Recorder.fits)))
    # Each of the five folds is fitted once at the null. The fits that differ are at other effects, for the estimate.
    assert len(set.intersection(*seen)) == 5


@pytest.mark.parametrize("family", FAMILIES)
def test_no_family_draws_assignments_itself(family):
    for path in (ROOT / family).glob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text()))
        called = {getattr(node.func, "attr", None) for node in nodes if isinstance(node, ast.Call)}
        assert not called & {"draw", "draw_bits", "enumerate", "sample"}, path


def test_importing_is_light():
    code = "import sys, sktest_rand; print(*{'lightgbm', 'matplotlib', 'dask', 'distributed'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.strip() == ""


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"sktest_rand\[plot\]"):
        sktest_rand.plotting.PValueCurveDisplay([0], [1], None).plot()


def test_the_rule_is_applied_from_one_place():
    callers = [
        (path.name, function.name)
        for path in SOURCES
        for function in ast.walk(ast.parse(path.read_text()))
        if isinstance(function, ast.FunctionDef) and "apply_rule(" in "".join(map(ast.unparse, function.body))
    ]
    assert callers == [("_estimator.py", "_finish")]


def test_no_modules_import_each_other_even_inside_functions():
    def module(path):
        return path.relative_to(ROOT).with_suffix("").parts

    needs = {
        module(path): {
            (*module(path)[: -node.level], *node.module.split("."))
            for node in ast.walk(ast.parse(path.read_text()))
            if isinstance(node, ast.ImportFrom) and node.level and node.module
        }
        for path in SOURCES
    }
    assert set(graphlib.TopologicalSorter(needs).static_order()) >= set(needs)


def test_no_source_swaps_the_warning_filters_that_threads_share():
    for path in SOURCES:
        nodes = ast.walk(ast.parse(path.read_text()))
        called = {getattr(node.func, "attr", None) for node in nodes if isinstance(node, ast.Call)}
        assert not called & {"catch_warnings", "simplefilter", "filterwarnings"}, path
