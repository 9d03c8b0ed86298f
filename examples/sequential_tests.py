"""Build your own sequence of conditional tests: a three-arm trial as two nearly independent questions.

The first test asks whether either dose beats placebo. The second holds the placebo group fixed, so it uses only
the randomness that the first did not, and asks whether the high dose beats the low one.
"""

import numpy as np

from sktest_rand import RandomizationTest
from sktest_rand.designs import CompleteDesign
from sktest_rand.multitest import adjust_p_values, combine_p_values

design = CompleteDesign(arm_sizes={"placebo": 20, "low": 20, "high": 20})
A = design.sample(random_state=0)[0]
Y = np.random.default_rng(0).normal(size=60) + 0.5 * (A == "low") + 1.2 * (A == "high")

settings = {"alternative": "greater", "confidence_level": None}
any_dose = RandomizationTest(random_state=1, **settings).fit(None, Y, A != "placebo", CompleteDesign())
high_dose = RandomizationTest(treated="high", control="low", random_state=2, **settings).fit(None, Y, A, design)

p_values = [any_dose.p_value_, high_dose.p_value_]
print("Each question:", p_values)
print("No effect of any dose:", combine_p_values(p_values, "fisher", grid_sizes=[10_000, 10_000]))
print("Adjusted by closed testing:", adjust_p_values(p_values, "closed"))
