"""Programs, seeds and pickled designs from every release keep working."""

import io
import json
import pickle
import shutil
import subprocess
import tarfile
from pathlib import Path

import griffe
import numpy as np
import pytest

from sktest_rand import MinPSearch

from ..catalogue import CASES
from . import cases

RELEASES = ["dd6d7ed", "76c4fc7", "9d362f8"]
ROOT, FOLDER = Path(__file__).parents[2], Path(__file__).parent
RECORDS = {release: json.loads((FOLDER / release / "record.json").read_text()) for release in RELEASES}
FITS = {name: (test, data) for name, test, data in [*cases.named_fits(), *cases.fits_of_no_effect()]}
#: Defaults that gave wrong numbers, with what they were. The old value can still be named.
CORRECTED_DEFAULTS = {("RolloutTest", "statistic", "'efficient'"), ("SwitchbackTest", "statistic", "'mean'")}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
reads_pickles = pytest.mark.skipif(
    np.lib.NumpyVersion(np.__version__) < "1.26.1", reason="The arrays were pickled by NumPy 2"
)


def recorded(part):
    """Run a test on each entry in this part of each release's record."""
    return pytest.mark.parametrize(
        ("release", "name"), [(release, name) for release, record in RECORDS.items() for name in record[part]]
    )


def stored_designs(release):
    return pickle.loads((FOLDER / release / "designs.pickle").read_bytes())


def load(folder):
    return griffe.load("sktest_rand", search_paths=[folder], try_relative_path=False, resolve_aliases=True)


def unpack_release(folder, release=RELEASES[0]):
    if not (ROOT / ".git").exists() or not shutil.which("git"):
        pytest.skip("This check needs the git history, which a source archive does not have.")
    archive = subprocess.run(["git", "archive", release, "sktest_rand"], cwd=ROOT, capture_output=True)
    if archive.returncode and (ROOT / ".git" / "shallow").exists():
        pytest.skip(f"This shallow clone does not reach back to {release}.")
    assert archive.returncode == 0, f"This check needs the git history back to {release}: {archive.stderr.decode()}"
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def breakages(old, new):
    found = []
    for change in griffe.find_breaking_changes(load(old), load(new)):
        if change.kind is griffe.BreakageKind.PARAMETER_CHANGED_DEFAULT:
            parameter = change.old_value
            if (change.obj.parent.name, parameter.name, str(parameter.default)) in CORRECTED_DEFAULTS:
                continue
        if change.kind is griffe.BreakageKind.CLASS_REMOVED_BASE:
            # A base class may move to another module, or further up the hierarchy.
            ancestors = {ancestor.name for ancestor in change.obj.mro()}
            if all(str(base).rpartition(".")[2] in ancestors for base in change.old_value):
                continue
        found.append(change.explain())
    return found


@pytest.mark.parametrize("release", RELEASES)
def test_public_paths_and_signatures(tmp_path, release):
    assert breakages(unpack_release(tmp_path, release), ROOT) == []


@pytest.mark.parametrize(
    ("path", "old", "new"),
    [
        ("rollout/__init__.py", "SubgroupTest", "Subgroups"),
        ("two_arm/_randomization_test.py", "n_resamples: int", "n_draws: int"),
        ("designs/_base.py", "def enumerate", "def listing"),
        ("designs/_custom.py", "class CustomDesign(Design)", "class CustomDesign"),
        ("_base/_estimator.py", "def summary", "def table"),
    ],
)
def test_the_check_notices_a_break(tmp_path, path, old, new):
    source = unpack_release(tmp_path / "new") / "sktest_rand" / path
    source.write_text(source.read_text().replace(old, new))
    assert breakages(unpack_release(tmp_path / "old"), tmp_path / "new")


def test_fitted_attributes_and_columns():
    fitted = [case.make().fit(*case.data) for case in CASES.values()] + list(cases.learners())
    surfaces = {type(estimator).__name__: cases.surface(estimator) for estimator in fitted}
    for record in RECORDS.values():
        for name, released in record["surfaces"].items():
            assert set(released) <= set(surfaces[name]), name


@recorded("samples")
def test_a_seed_gives_the_same_assignment(release, name):
    assert cases.samples(cases.DESIGNS[name]) == RECORDS[release]["samples"][name]


@reads_pickles
@recorded("samples")
def test_a_pickled_design_loads_and_works(release, name):
    stored, fresh = stored_designs(release)[name], cases.DESIGNS[name]
    assert (repr(stored), stored.count()) == (repr(fresh), fresh.count())
    assert cases.samples(stored) == RECORDS[release]["samples"][name]
    assert cases.p_value(*cases.experiment(stored)) == cases.p_value(*cases.experiment(fresh))


@reads_pickles
@pytest.mark.parametrize("release", RELEASES[1:])
def test_a_pickled_table_of_counts_loads_and_works(release):
    test, (*data, _) = FITS["counts"]
    found = cases.p_value(test, (*data, stored_designs(release)["counts"]))
    assert found == pytest.approx(RECORDS[release]["p_values"]["counts"], rel=1e-9)


@recorded("p_values")
def test_a_named_statistic_keeps_its_p_value(release, name, monkeypatch):
    test, data = FITS[name]
    if "seasons" in test.get_params() and data[3].n_markets is None:
        # The outcome model of one series now also uses the neighbouring sections. All else must be as it was.
        monkeypatch.setattr("sktest_rand._scores._adjustment.Neighbours", lambda *arguments: None)
    if (release, name) == ("76c4fc7", "crossover: no effect"):
        pytest.skip("With unequal sequences the released default let units' levels in. See rollout/test_crossover.py.")
    # The first release sampled ranks. They now have an exact law, except where a search needs their draws.
    if release == "dd6d7ed" and getattr(test, "statistic", None) == "rank":
        candidates = MinPSearch(test, {"statistic": ["rank"] * 2}, random_state=0)
        candidates.set_params(estimator__n_resamples=199)
        found = candidates.fit(*data).results_["p_value"][0]
    else:
        found = cases.p_value(test, data)
        if test._result.from_large_sample and found != pytest.approx(RECORDS[release]["p_values"][name], rel=1e-9):
            found = test._result.significance.null.p_value  # A non-zero null now gets the larger of this and Student's.
    assert found == pytest.approx(RECORDS[release]["p_values"][name], rel=1e-9)
