"""The code in the README, the docs and the examples runs, and prints what they show."""

import inspect
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

import sktest_rand

ROOT = Path(__file__).resolve().parents[1]
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in page.read_text()]
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "page"}
    for code, output in BLOCK.findall(page.read_text()):
        exec(code, namespace)
        assert capsys.readouterr().out.split() == output.split()


CONCLUSIONS = {
    "attrition.py": "between 3 and 15 points",
    "compliers.py": "added 0.11 on a five-point scale, but effects from -0.05 to 0.27",
    "heterogeneity.py": "14 points among Black legislators, and by 28",
    "learner.py": "LightGBM shortens the interval by 21%",
    "monitoring.py": "stopped at look 2 of 4",
    "own_test.py": "by -0.021",
    "quickstart.py": "-73%",
    "readout.py": "by 37%",
    "segments.py": "by 3.2 percentage points",
    "sequential_tests.py": "Adjusted by closed testing",
    "several_arms.py": "cut failures by 13 points",
    "stepped_wedge.py": "by 6.7 points",
    "survival_trial.py": "added 3.3 months",
    "tuning.py": "The search chose DiagonalCATE with the moment model linear",
    "switchback.py": "adds 1.06 departures",
}


@pytest.mark.filterwarnings("error::UserWarning", "ignore:.*non-interactive")
@pytest.mark.parametrize(
    "name", sorted({path.name for path in ROOT.glob("examples/*.py")} - {"dask_cluster.py", "targeting.py"})
)
def test_examples_reach_their_conclusions_without_a_caution(name, capsys):
    runpy.run_path(str(ROOT / "examples" / name))
    pyplot.close("all")
    assert CONCLUSIONS[name] in capsys.readouterr().out


def test_the_targeting_example(real_data, tmp_path, monkeypatch):
    real_data("multiarm_hillstrom_email.csv").to_csv(tmp_path / "hillstrom.csv")
    monkeypatch.setenv("HILLSTROM_CSV", str(tmp_path / "hillstrom.csv"))
    found = runpy.run_path(str(ROOT / "examples" / "targeting.py"))
    pyplot.close("all")
    test, X = found["test"], found["X"]
    assert test.p_value_ < 0.002 and test.summary()["drivers"].item().startswith("womens")
    assert 0 < test.gain_confint_.low < 0.008 < test.gain_confint_.high
    assert [test.predict(X[X["womens"] == kind]).mean() for kind in (0, 1)] == pytest.approx([0.011, 0.073], abs=0.01)


def test_the_dask_example(tmp_path):
    command, environment = (
        [sys.executable, ROOT / "examples" / "dask_cluster.py"],
        os.environ | {"PYTHONPATH": str(ROOT)},
    )
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert re.search(r"Minimum detectable effect: 0\.\d", run.stdout), run.stderr


def test_the_readme_shows_what_its_command_runs():
    code = BLOCK.search((ROOT / "README.md").read_text().partition("## A readout")[2])[1]
    assert (ROOT / "examples" / "quickstart.py").read_text().endswith(code)


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


@pytest.mark.parametrize("module", [sktest_rand, sktest_rand.designs, sktest_rand.cate], ids=lambda one: one.__name__)
def test_each_method_is_cited(module):
    classes = [found for name in module.__all__ if inspect.isclass(found := getattr(module, name))]
    uncited = {one.__name__ for one in classes if not re.search(r"References\s+-+\s+- .*\(\d{4}\)", one.__doc__)}
    assert classes and uncited <= {"ConfidenceInterval", "Design"}


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"\w+", (ROOT / "docs" / "reference.rst").read_text())
    for name in sktest_rand.__all__:
        assert set(getattr(getattr(sktest_rand, name), "__all__", [name])) <= set(listed)
