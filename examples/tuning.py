"""
Tuning inside the test
======================

Three models help a CATE-assisted test: one predicts the outcome, one predicts the products of residuals from which the
effects are learned, and one turns those into effects. A search that is placed inside the test can tune each of them,
and the p-value stays exact. The roll-out is simulated from the model of Zheng and Zhang, "Fit CATE once: model-assisted
randomization tests without sample splitting".
"""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.tree import DecisionTreeRegressor

from sktest_rand import CATEAssistedTest
from sktest_rand.cate import DiagonalCATE, MixtureCATE, OffDiagonalCATE
from sktest_rand.datasets import make_heterogeneous_rollout

experiment = make_heterogeneous_rollout(600, random_state=0)

# %%
# The outcome model is any regressor, so it can be a search.
outcome_model = GridSearchCV(make_pipeline(PolynomialFeatures(), Ridge()), {"polynomialfeatures__degree": [1, 2]}, cv=3)

# %%
# All CATE learners have the same held-out score, so one search can choose both the learner and its ``moment_model``,
# the regressor of the residuals' covariances. A pipeline of one step makes the learner itself a parameter.
grid = {
    "cate": [DiagonalCATE(), OffDiagonalCATE(), MixtureCATE()],
    "cate__moment_model": [None, "linear", DecisionTreeRegressor(max_depth=2, min_samples_leaf=30)],
}
cate_model = GridSearchCV(Pipeline([("cate", MixtureCATE())]), grid, cv=3)

test = CATEAssistedTest(outcome_model=outcome_model, cate_model=cate_model, confidence_level=None, random_state=0)
test.fit(*experiment)

# %%
# The fitted searches can be inspected afterwards. Neither has seen when any unit started.
results = test.cate_model_.cv_results_
scores = pd.DataFrame(
    {
        "learner": [type(one["cate"]).__name__ for one in results["params"]],
        "moment_model": [str(one["cate__moment_model"]).partition("(")[0] for one in results["params"]],
        "score": results["mean_test_score"],
    }
)
ax = plt.subplots(figsize=(7, 3), layout="constrained")[1]
for name, own in scores.groupby("moment_model"):
    ax.plot(own["score"], own["learner"], "o", label=name)
ax.set(xlabel="Held-out log-likelihood for each outcome", ylim=(2.5, -0.5))
ax.legend(title="moment_model")
plt.show()

best, degree = scores.loc[scores["score"].idxmax()], test.outcome_models_[0].best_params_["polynomialfeatures__degree"]
print(
    f"The first fold's outcome model has degree {degree}. The search chose {best['learner']} with the moment model "
    f"{best['moment_model']}, and p = {test.p_value_}."
)
