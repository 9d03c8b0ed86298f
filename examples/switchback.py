"""
A switchback (simulated)
========================

In a simulated week of rides, a price changes at random each hour, and takes ten minutes to reach its full effect of 2.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sktest_rand import AnticipationTest, CarryoverHorizon, SwitchbackTest
from sktest_rand.designs import SwitchbackDesign
from sktest_rand.frames import to_periods
from sktest_rand.plotting import TimelineDisplay

rng, week = np.random.default_rng(0), 7 * 24 * 60
on = SwitchbackDesign.regular(week, 60).sample(random_state=0)[0]
minute = rng.integers(week, size=30_000)
fare = 12 + rng.normal(0, 3, len(minute)) + 0.4 * on[minute] + 1.6 * np.r_[np.zeros(10), on][minute]
log = pd.DataFrame({"at": pd.Timestamp("2026-03-02") + pd.to_timedelta(minute, "min"), "fare": fare, "on": on[minute]})

# %%
# Allow two periods for the effect to settle, and check that choice and the absence of anticipation.
experiment = to_periods(log, time="at", outcome="fare", treatment="on", period="10min", block="1h")
print("Periods of carryover, at least:", CarryoverHorizon(random_state=0).fit(*experiment).horizon_)
print(f"No anticipation: p = {AnticipationTest().fit(*experiment).p_value_:.2f}")

# %%
test = SwitchbackTest(carryover=2, random_state=0).fit(*experiment)
TimelineDisplay.from_estimator(test)
plt.show()

print(f"Keeping the price on raises fares by {test.effect_:.2f} ({test.confint_.low:.2f} to {test.confint_.high:.2f}).")
