"""From a timestamped log of rides to an effect, an interval and both diagnostics."""

import numpy as np
import pandas as pd

from sktest_rand import AnticipationTest, CarryoverHorizon, SwitchbackTest
from sktest_rand.designs import SwitchbackDesign
from sktest_rand.frames import to_periods
from sktest_rand.plotting import TimelineDisplay

# A simulated week: a price changes at random each hour, and takes ten minutes to reach its full effect of 2.
rng, week = np.random.default_rng(0), 7 * 24 * 60
on = SwitchbackDesign.regular(week, 60).sample(random_state=0)[0]
minute = rng.integers(week, size=30_000)
fare = 12 + rng.normal(0, 3, len(minute)) + 0.4 * on[minute] + 1.6 * np.r_[np.zeros(10), on][minute]
log = pd.DataFrame({"at": pd.Timestamp("2026-03-02") + pd.to_timedelta(minute, "min"), "fare": fare, "on": on[minute]})

experiment = to_periods(log, time="at", outcome="fare", treatment="on", period="10min", block="1h")
test = SwitchbackTest(carryover=2, random_state=0).fit(*experiment)
print(f"Total effect {test.effect_:.2f}, 95% interval ({test.confint_.low:.2f}, {test.confint_.high:.2f})")
print("Carryover lasts at least", CarryoverHorizon(random_state=0).fit(*experiment).horizon_, "periods")
print(f"No anticipation: p = {AnticipationTest().fit(*experiment).p_value_:.2f}")
TimelineDisplay.from_estimator(test).figure_.savefig("switchback.png")
