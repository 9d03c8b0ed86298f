"""Numba's cache may be broken, its compiler turned off, and its work interrupted."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import sktest_rand
from sktest_rand import AlwaysReporterTest
from sktest_rand.datasets import make_attrition

KERNELS = """
from sktest_rand._runtime import kernel

@kernel
def double(x):
    return 2 * x

@kernel
def answer(x):
    return double(x) + 2
"""
NO_SPACE = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
"""


def run(folder, code, **environment):
    environment |= {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": str(Path(sktest_rand.__file__).parents[1])}
    return subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )


def test_a_damaged_cache_is_rebuilt_and_a_full_disk_goes_without(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)
    code = "from kernels import answer\n{}\nprint(answer(20), len(answer._compiled.stats.cache_hits))"
    assert run(tmp_path, code.format(NO_SPACE)).stdout == "42 0\n"
    assert run(tmp_path, code.format("")).stdout == "42 0\n"
    damaged = [*tmp_path.rglob("*answer*.nbi"), *tmp_path.rglob("*double*.nbc")]
    assert len(damaged) == 2
    for path in damaged:
        path.write_bytes(b"")
    assert [run(tmp_path, code.format("")).stdout for _ in range(2)] == ["42 0\n", "42 1\n"]


@pytest.mark.parametrize(
    "change", ["del caching.IndexDataCacheFile", "caching.FunctionCache.__init__ = lambda *_: None"]
)
def test_a_change_in_numbas_private_interface_costs_only_the_cache(change, tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)
    code = f"from numba.core import caching\n{change}\nfrom kernels import answer\nprint(answer(20))"
    assert (run(tmp_path, code).stdout, list(tmp_path.rglob("*.nbi"))) == ("42\n", [])


def test_an_upgrade_that_changes_only_a_helper_in_another_file_is_compiled_anew(tmp_path):
    package = tmp_path / "sktest_rand"
    shutil.copytree(Path(sktest_rand.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    helper, caller = KERNELS.split("\n\n@kernel\ndef answer")
    (package / "_draws" / "_helper.py").write_text(helper)
    (package / "_caller.py").write_text(f"from ._draws._helper import double, kernel\n@kernel\ndef answer{caller}")
    code = "from sktest_rand._caller import answer; print(answer(20), len(answer._compiled.stats.cache_hits))"
    assert [run(tmp_path, code).stdout for _ in range(2)] == ["42 0\n", "42 1\n"]
    (package / "_draws" / "_helper.py").write_text(helper.replace("2 * x", "3 * x"))
    assert [run(tmp_path, code).stdout for _ in range(2)] == ["62 0\n", "62 1\n"]


def test_a_disabled_compiler_is_named(tmp_path):
    code = "import sktest_rand as sr; sr.RolloutTest().fit(*sr.datasets.make_stepped_wedge())"
    assert "NUMBA_DISABLE_JIT has turned off" in run(tmp_path, code, NUMBA_DISABLE_JIT="1").stderr


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.PowerWarning")
def test_ctrl_c_in_the_attrition_search_is_a_keyboard_interrupt():
    experiment = make_attrition(300, effect=0.3, shares=(0.7, 0.2, 0.1), random_state=0)
    test = AlwaysReporterTest(method="bound", gap=0, max_nodes=50, confidence_level=None, random_state=0)
    test.fit(*experiment).set_params(max_nodes=10**6)
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        for delay in (0.1, 0.15, 0.2):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_VIRTUAL, delay)
                test.fit(*experiment)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
