"""The remedies work in messages about designs."""

import numpy as np
import pandas as pd
import pytest

from sktest_rand.designs import (
    BernoulliDesign,
    CompleteDesign,
    CustomDesign,
    RerandomizedDesign,
    StaggeredDesign,
)

from .cases import GROUP, ROW, STARTS, A, case, check, fit, wedge

DESIGNS = [
    case(
        "pass `blocks=`",
        lambda: fit(design=CompleteDesign(clusters=GROUP)),
        lambda: fit(design=CompleteDesign(blocks=GROUP)),
    ),
    case(
        "pass them as `clusters=`",
        lambda: fit(A=GROUP % 2, design=CompleteDesign(blocks=GROUP)),
        lambda: fit(A=GROUP % 2, design=CompleteDesign(clusters=GROUP)),
    ),
    case(
        "same schedule",
        lambda: wedge(A=GROUP % 3 + 2, design=StaggeredDesign(blocks=GROUP)),
        lambda: wedge(A=GROUP % 3 + 2, design=StaggeredDesign(clusters=GROUP)),
    ),
    case(
        "make them unique",
        lambda: CompleteDesign(blocks=GROUP, clusters=A),
        lambda: CompleteDesign(blocks=GROUP, clusters=2 * GROUP + A),
    ),
    case(
        "Declare `n_units`",
        lambda: CompleteDesign().sample(),
        lambda: CompleteDesign(n_units=4).sample(),
        lambda: CompleteDesign().sample(A=A),
    ),
    case(
        "declare `cohort_sizes` or `probabilities`",
        lambda: StaggeredDesign(n_units=4).sample(),
        lambda: StaggeredDesign(n_units=4, probabilities=[0.5, 0.5]).sample(),
    ),
    case(
        "Declare `cohort_sizes`",
        lambda: StaggeredDesign().sample(),
        lambda: StaggeredDesign(cohort_sizes={1: 2, 2: 2}).sample(),
        lambda: StaggeredDesign().sample(A=STARTS),
    ),
    case(
        "one row per unit",
        lambda: StaggeredDesign(blocks=GROUP, probabilities=[0.5, 0.5]),
        lambda: StaggeredDesign(probabilities=np.full((60, 2), 0.5)),
    ),
    case(
        "in a last column",
        lambda: StaggeredDesign(probabilities=[0.3, 0.3]),
        lambda: StaggeredDesign(probabilities=[0.3, 0.3, 0.4]),
    ),
    case("Use `sample`", lambda: CompleteDesign(n_units=60).enumerate(), lambda: CompleteDesign(n_units=60).sample()),
    case("Draw fewer", lambda: CompleteDesign(n_units=60).sample(10**9), lambda: CompleteDesign(n_units=60).sample(10)),
    case("use `condition`", lambda: CompleteDesign()[:5], lambda: CompleteDesign().condition(A, ROW < 5)),
    case(
        "groupby(...).sum()",
        lambda: CompleteDesign(blocks=GROUP, n_treated=[3] * 10),
        lambda: CompleteDesign(blocks=GROUP, n_treated=pd.Series(A).groupby(GROUP).sum()),
    ),
    case(
        "leave them out",
        lambda: fit(design=CustomDesign(sampler=lambda rng: rng.permutation(A), probabilities=0.9)),
        lambda: fit(design=CustomDesign(sampler=lambda rng: rng.permutation(A))),
    ),
    case(
        "Pass `A` as 0 and 1",
        lambda: fit(A=np.array(["no", "yes"])[A], design=RerandomizedDesign(BernoulliDesign(), lambda a: bool(a[1]))),
        lambda: fit(design=RerandomizedDesign(BernoulliDesign(), lambda a: bool(a[1]))),
    ),
    case("Check its probabilities", lambda: fit(design=BernoulliDesign(0.1)), lambda: fit(design=BernoulliDesign(0.5))),
]


@pytest.mark.parametrize(("words", "fault", "remedies"), DESIGNS)
def test_advice(words, fault, remedies):
    check(words, fault, remedies)
