"""
Whom to send an e-mail
======================

A shop sent an e-mail about women's merchandise to a random third of 64,000 customers, and none to another third.
Suppose that an e-mail costs as much as 0.03 of a visit is worth. Who should get the next one?

The data are Kevin Hillstrom's, from the MineThatData E-Mail Analytics and Data Mining Challenge of 2008. No package
that we use has them, so download his file, and name it in the environment variable ``HILLSTROM_CSV``.
"""

import os

import matplotlib.pyplot as plt
import pandas as pd

from sktest_rand import HeterogeneityTest
from sktest_rand.designs import CompleteDesign
from sktest_rand.plotting import UpliftDisplay

customers = pd.read_csv(os.environ["HILLSTROM_CSV"])
X = customers[["recency", "history", "mens", "womens", "zip_code", "newbie", "channel"]]

# %%
# Test whether the effect on visits varies, and estimate it in four groups of predicted effect.
test = HeterogeneityTest(cost=0.03, treated="Womens E-Mail", control="No E-Mail", random_state=0)
test.fit(X, customers["visit"], customers["segment"], CompleteDesign())
print(f"Average effect {test.effect_:.3f}; that it is the same for everyone: p = {test.p_value_:.3f}")
print(test.results_[["group", "predicted", "effect", "low", "high"]].round(3).to_string(index=False))

# %%
# Score customers as they are in the table. These two differ only in whether they have bought women's merchandise.
print(test.predict(X.iloc[[0, 0]].assign(womens=[0, 1])).round(3))

# %%
UpliftDisplay.from_estimator(test)
plt.show()

print(test.summary()["finding"].item())
