"""
A readout with lift
===================

Did a guaranteed job raise later earnings? The National Supported Work programme offered one at random. The data are
Dehejia and Wahba's sample from LaLonde, "Evaluating the Econometric Evaluations of Training Programs with Experimental
Data".
"""

import matplotlib.pyplot as plt
from causaldata import nsw_mixtape

from sktest_rand.designs import CompleteDesign
from sktest_rand.reporting import analyze

men = nsw_mixtape.load_pandas().data
men["arm"] = men["treat"].map({0: "control", 1: "job"})
men["employed"] = men["re78"] > 0

# %%
# The arms were not meant to be equal, so the design takes their sizes as given. Covariates must date from before the
# offer.
readout = analyze(
    men,
    treatment="arm",
    metrics={"earnings": "re78", "employed": "employed"},
    covariates=["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"],
    design=CompleteDesign(arm_sizes={"job": 185, "control": 260}),
    random_state=0,
)
print(readout)

# %%
# The lift is the effect over the mean without treatment. Its interval allows for the error in that mean too.
readout.plot()
plt.show()

earnings = readout.table.iloc[0]
print(
    f"The job raised earnings in 1978 by {earnings.lift:.0%}; "
    f"lifts from {earnings.lift_low:.0%} to {earnings.lift_high:.0%} fit the data."
)
