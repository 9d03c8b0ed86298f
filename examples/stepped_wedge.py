"""
A stepped wedge (simulated)
===========================

Sixty simulated clinics adopt a reminder system in random order. Its effect on the screening rate builds up over three
months, to 9 points.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sktest_rand import EventStudy, RolloutTest
from sktest_rand.frames import to_panel
from sktest_rand.plotting import EventStudyDisplay

rng = np.random.default_rng(0)
clinic, month = np.indices((60, 8)).reshape(2, -1)
start = 2 + rng.permutation(60)[clinic] // 10
rate = rng.uniform(0.2, 0.5, 60)[clinic] + 0.03 * np.clip(month - start + 1, 0, 3)
seen = rng.poisson(200, len(clinic))
visits = pd.DataFrame(
    {"clinic": clinic, "month": month, "start": start, "screened": rng.binomial(seen, rate), "seen": seen}
)

# %%
# A pair of columns is events out of trials. The two leads are placebos: nothing should happen before the start.
trial = to_panel(visits, unit="clinic", time="month", outcome=("screened", "seen"), start="start")
EventStudyDisplay.from_estimator(EventStudy(lags=range(4), leads=2, random_state=0).fit(*trial))
plt.show()

test = RolloutTest(random_state=0).fit(*trial)
print(
    f"Over the treated months that had controls, reminders raised screening by {100 * test.effect_:.1f} points "
    f"({100 * test.confint_.low:.1f} to {100 * test.confint_.high:.1f})."
)
