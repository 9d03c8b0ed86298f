"""Work past a stated limit is refused at once, for its real cause, without first taking the memory."""

import subprocess
import sys

import pytest

SETUP = """
import resource, sys
import numpy as np
import pandas as pd
import psutil
import sktest_rand as sr
from sktest_rand import cate, datasets, designs, reporting

rng = np.random.default_rng(0)
def panel(n_periods, missing=0.0):
    Y = np.where(rng.random((50, n_periods)) < missing, np.nan, rng.normal(size=(50, n_periods)))
    return None, Y, rng.integers(2, n_periods, 50), designs.StaggeredDesign()
wide = rng.normal(size=(1000, 200)), rng.normal(size=1000), np.arange(1000) % 2, designs.CompleteDesign()
attrition, series = datasets.make_attrition(random_state=0), datasets.make_switchback(random_state=0)
rows = np.arange(450_000)
users = pd.DataFrame({"arm": rows % 2, "y": rng.normal(size=len(rows)), "city": pd.Categorical(rows // 2 % 100)})
users["town"] = pd.Categorical(rows // 6 % 50)
some, blocked = users[:260_000], designs.CompleteDesign(blocks=rows // 200 % 2)
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**30,) * 2)
for line in sys.argv[1:]:
    try:
        print(eval(line))
    except Exception as error:
        print("ValueError" if isinstance(error, ValueError) else type(error).__name__, error)
"""
CASES = {
    "sr.RolloutTest().fit(*panel(5000))": "5,000 periods, above the limit of 2,000",
    "sr.RolloutTest(statistic='efficient').fit(*panel(20_000))": "20,000 periods, above the limit of 2,000",
    "sr.RolloutTest(missing='omit').fit(*panel(1500, 0.01))": "50 patterns of missing outcomes, above the limit of 29",
    "sr.CATEAssistedTest().fit(*panel(20_000))": "20,000 periods, above the limit of 2,000",
    "sr.CATEAssistedTest(lag=0).fit(*panel(20_000))": "20,000 periods, above the limit of 2,000",
    "cate.MixtureCATE().fit(None, panel(20_000)[1], np.full(20_000, 1 / 20_000))": "above the limit of 2,000",
    "sr.AlwaysReporterTest(method='asymptotic', n_resamples=10**9).fit(*attrition)": "1,000,000,000 draws would need",
    "sr.AlwaysReporterTest(method='bound', n_resamples=10**9).fit(*attrition)": "above the limit",
    "sr.AnticipationTest(n_resamples=10**9).fit(*series)": "1,000,000,000 quantiles would need",
    "sr.RandomizationTest(n_resamples=7_500_000).fit(wide[0][:, 0], *wide[1:])": "above the limit of 2 GB",
    "sr.SwitchbackTest(n_resamples=10**9).fit(*series)": "1,000,000,000 draws would need",
    "sr.LagEffectTest(n_resamples=10**9).fit(*datasets.make_stepped_wedge())": "1,000,000,000 draws would need",
    "sr.EventStudy(lags=range(10**12)).fit(*panel(365))": "has no comparison",
    "reporting.analyze(users, treatment='arm', metrics=['y'], covariates=['city', 'town'])": "can get only",
    "sr.RandomizationTest().fit(users[['city', 'town']], users.y, users.arm, blocked)": "can get only",
    "sr.CATEAssistedTest().fit(some[['city']], some.y, some.arm, designs.CompleteDesign())": "can get only",
    "sr.RandomizationTest(statistic='lin').fit(*wide)": "statistic='lin' with 200 encoded covariates",
}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
@pytest.mark.parametrize(("cap", "used"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_refusals_under_a_memory_cap(cap, used):
    setup = SETUP.replace("RLIMIT_AS", cap).replace(".vms", f".{used}")
    run = subprocess.run([sys.executable, "-c", setup, *CASES], capture_output=True, text=True, check=True)
    answers = run.stdout.splitlines()
    for answer, (line, cause) in zip(answers, CASES.items(), strict=True):
        assert answer.startswith("ValueError") and cause in answer, (line, answer)
    assert "n_resamples" not in answers[-1]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
def test_a_default_fit_needs_only_two_copies_of_the_encoded_covariates():
    lines = [
        "reporting.analyze(users, treatment='arm', metrics=['y'], covariates=['city']).table.effect[0]",
        "sr.RandomizationTest().fit(users[['city']], users.y, users.arm, designs.CompleteDesign()).effect_",
        "users.y[1::2].mean() - users.y[::2].mean()",  # The arms are balanced within every city.
    ]
    run = subprocess.run([sys.executable, "-c", SETUP, *lines], capture_output=True, text=True, check=True)
    *found, expected = map(float, run.stdout.splitlines())
    assert found == pytest.approx([expected] * 2)
