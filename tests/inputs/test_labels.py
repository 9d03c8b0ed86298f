"""Blocks, clusters, arms, units and markets, as people type them."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sktest_rand import (
    AlwaysReporterTest,
    CATEAssistedTest,
    RandomizationTest,
    RolloutTest,
    SubgroupTest,
    SwitchbackTest,
)
from sktest_rand._data import as_labels
from sktest_rand.designs import (
    BernoulliDesign,
    CompleteDesign,
    CrossoverDesign,
    CustomDesign,
    StaggeredDesign,
    SwitchbackDesign,
)

from ..catalogue import findings

A = np.arange(24) % 2
Y = np.random.default_rng(0).normal(size=24) + A
QUICK = {"n_resamples": 199, "random_state": 0}
RESPELLINGS = [
    str.upper,
    str.title,
    lambda text: f"{text} ",
    lambda text: f" {text}",
    lambda text: f"{text}\t",
    lambda text: f"\ufeff{text}",
    lambda text: f"{text}\u200b",
    lambda text: text.replace(" ", "\u00a0"),
    lambda text: text.replace(" ", "  "),
    lambda text: text.replace(" ", ""),
    lambda text: f"{text}.",
    lambda text: f'"{text}"',
    lambda text: f"**{text}**",
    lambda text: f"<b>{text}</b>&nbsp;",
    lambda text: f"\x1b[32m{text}\x1b[0m",
]
DOORS = {
    "clusters": lambda labels: CompleteDesign(clusters=labels),
    "blocks": lambda labels: CompleteDesign(blocks=labels),
    "coins": lambda labels: BernoulliDesign(clusters=labels),
    "starts": lambda labels: StaggeredDesign(blocks=labels),
    "strata": lambda labels: SwitchbackDesign([1] * 24, strata=labels),
    "listed": lambda labels: CustomDesign(assignments=[labels]),
    "sample": lambda labels: CompleteDesign().sample(A=labels),
    "arms": lambda labels: RandomizationTest(treated="school 0", control="school 2").fit(
        None, Y, labels, CompleteDesign()
    ),
    "groups": lambda labels: SubgroupTest(RandomizationTest(), labels).fit(None, Y, A, CompleteDesign()),
}


@pytest.mark.parametrize("door", DOORS.values(), ids=DOORS)
def test_two_spellings_of_one_label_are_refused_with_both_shown(door):
    for respell in RESPELLINGS:
        labels = [f"school {row // 4}" for row in range(24)]
        labels[5] = respell(labels[5])
        with pytest.raises(ValueError, match=r"differ only in case, spacing") as caught:
            door(labels)
        assert f"'school 1' and {labels[5]!r}" in str(caught.value)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (pd.Series(["Treatment", "treatment", "control"], name="arm"), "'Treatment' and 'treatment'.*column 'arm'"),
        (pl.Series("site", ["a", "b", "A"], pl.Categorical), "'a' and 'A'.*row 2, column 'site'"),
        ([7, 8, "7"], "both 7 and '7'"),
        (["Zu\u0308rich", "Z\u00fcrich"], "differ only"),
        (["7", "8", "7.0"], "both '7' and '7.0'"),
        (["07", "08", "7"], "both '07' and '7'"),
        (["a", " ", "b"], "missing in row 1"),
        (["a", "#N/A", "#N/A"], "missing in row 1, which holds '#N/A'"),
        (np.array([123456789012345678, 123456789012345679], float), "lost its last digits"),
    ],
)
def test_other_labels_that_would_merge_or_split_groups(labels, message):
    with pytest.raises(ValueError, match=message):
        CompleteDesign(clusters=labels)


def test_labels_that_only_look_alike_are_kept_apart():
    assert as_labels(["1 12", "11 2", "112", "NA", "none", "10", "1", "A", "A*", "A-"], "blocks")[0].tolist() == list(
        range(10)
    )


@given(st.lists(st.tuples(st.integers(0, 5), st.sampled_from([str] * 20 + RESPELLINGS)), min_size=1, max_size=12))
def test_a_label_reads_back_as_itself_or_is_refused(rows):
    truth, texts = [site for site, _ in rows], [respell(f"site {site}") for site, respell in rows]
    if len(set(texts)) > len(set(truth)):
        with pytest.raises(ValueError, match="differ only"):
            as_labels(texts, "clusters")
    else:
        assert as_labels(texts, "clusters")[0].tolist() == pd.factorize(np.array(truth))[0].tolist()


def test_a_stored_design_with_such_labels_still_opens_and_samples():
    design = SwitchbackDesign([1] * 4, strata=list("aabb"))
    state = pickle.loads(pickle.dumps(design)).__dict__
    state["_arguments"]["strata"] = np.array(list("aaAA"), object)
    stored = object.__new__(SwitchbackDesign)
    stored.__setstate__(state)
    np.testing.assert_array_equal(stored.sample(5, 0), design.sample(5, 0))


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.DataWarning")
@pytest.mark.parametrize(
    "words",
    [("no", "yes"), ("FALSE", "TRUE"), ("control", "treatment"), ("Control ", "Treated"), ("0", "1"), ("off", "on")],
)
@pytest.mark.parametrize(
    ("test", "outcomes", "design"),
    [
        (RandomizationTest(**QUICK), Y, CompleteDesign()),
        (RandomizationTest(**QUICK), Y, CompleteDesign(n_treated=12)),
        (RandomizationTest(**QUICK), Y, BernoulliDesign(np.linspace(0.3, 0.6, 24))),
        (RandomizationTest(**QUICK), Y, BernoulliDesign(0.4).condition(A, np.arange(24) < 2)),
        (SubgroupTest(RandomizationTest(**QUICK), np.arange(24) // 12), Y, BernoulliDesign(0.4)),
        (CATEAssistedTest(**QUICK), Y, CompleteDesign()),
        (AlwaysReporterTest(confidence_level=None, **QUICK), Y, CompleteDesign()),
        (RolloutTest(**QUICK), np.column_stack([Y, Y[::-1]]), CrossoverDesign(1)),
        (SwitchbackTest(**QUICK), Y, SwitchbackDesign([1] * 24)),
    ],
)
def test_treatment_in_plain_words(test, outcomes, design, words):
    expected = findings(test.fit(None, outcomes, A, design))
    for found, wanted in zip(findings(test.fit(None, outcomes, np.array(words)[A], design)), expected, strict=True):
        np.testing.assert_allclose(found, wanted)


def test_sizes_as_pandas_counts_them():
    frame = pd.DataFrame({"site": list("bbbbaaaaa"), "arm": [1, 0, 0, 0, 1, 1, 0, 0, 1]})
    expected = CompleteDesign(blocks=frame["site"], n_treated={"b": 1, "a": 3}).sample(5, 0)
    for sizes in (
        {"n_treated": frame.groupby("site")["arm"].sum()},
        {"n_treated": frame.groupby("site")["arm"].sum().astype(float)},
        {"n_treated": frame.groupby("site")[["arm"]].sum()},
        {"n_treated": frame[frame["arm"] == 1].value_counts(["site"])},
        {"arm_sizes": pd.crosstab(frame["site"], frame["arm"])},
        {"arm_sizes": frame.value_counts().sort_index()},
    ):
        np.testing.assert_array_equal(CompleteDesign(blocks=frame["site"], **sizes).sample(5, 0), expected)
    assert StaggeredDesign(cohort_sizes=pd.Series([2, 2, 3, 3, 4]).value_counts()).count() == 30
    assert CrossoverDesign(1, blocks=frame["site"], n_treated_first=frame.groupby("site")["arm"].sum()).count() == 40
    for per_row in (frame.groupby("site")["arm"].transform("sum"), pl.Series([1, 3]), [1, 3]):
        with pytest.raises(ValueError, match="without saying which block"):
            CompleteDesign(blocks=frame["site"] == "a", n_treated=per_row)
