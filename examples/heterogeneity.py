"""
Effects that differ
===================

Do state legislators answer an e-mail from someone who cannot vote for them? Each got one, seemingly from a Black
sender who lived, at random, inside or outside the district. The data are from Broockman, "Black politicians are more
intrinsically motivated to advance blacks' interests".
"""

import matplotlib.pyplot as plt
from causaldata import black_politicians

from sktest_rand import CATEAssistedTest, RandomizationTest, SubgroupTest
from sktest_rand.designs import CompleteDesign
from sktest_rand.plotting import ForestDisplay

legislators = black_politicians.load_pandas().data
X = legislators.drop(columns=["treat_out", "responded"])
experiment = X, legislators["responded"], legislators["treat_out"], CompleteDesign()

# %%
# ``CATEAssistedTest`` looks for an effect of any shape. Its ``effect_`` is the average.
test = CATEAssistedTest(random_state=0).fit(*experiment)
print(f"Average effect {test.effect_:.3f}, p = {test.p_value_}")

# %%
# The study asked in advance whether Black legislators respond differently, so those are the groups to test.
groups = legislators["leg_black"].map({0: "Other legislators", 1: "Black legislators"})
by_group = SubgroupTest(RandomizationTest(), groups, random_state=0).fit(*experiment)
ForestDisplay.from_estimator(by_group)
plt.show()

drop = -100 * by_group.results_.set_index("group")["effect"]
print(
    f"Writing from outside the district cut replies by {drop['Black legislators']:.0f} points among Black "
    f"legislators, and by {drop['Other legislators']:.0f} among the others."
)
