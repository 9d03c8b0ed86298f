"""scikit-learn's own estimator checks, through an adapter whose `fit(X, y)` makes up an experiment."""

import warnings

import numpy as np
import pytest
from scipy import sparse
from sklearn.utils.estimator_checks import check_estimator

from sktest_rand.designs import CompleteDesign, StaggeredDesign, SwitchbackDesign

from .catalogue import CASES

EXEMPT = {
    "check_estimators_empty_data_messages": "no covariates at all is a valid input",
    "check_fit1d": "a vector is a valid single covariate",
    "check_fit2d_1sample": "the message speaks of arms and designs, not of samples",
    "check_requires_y_none": "the message names `Y`, as the signature does",
    "check_dtype_object": "objects in X are categories, so a dict is an unhashable label, not a bad number",
}
NOT_SHARP = dict.fromkeys(
    ["check_fit_score_takes_y", "check_pipeline_consistency", "check_n_features_in_after_fitting"],
    "`score` refuses unless the null is sharp",
)


def experiment(name, X, y):
    y = np.asarray(y, float)
    rows = np.arange(len(y))
    if isinstance(CASES[name].design, SwitchbackDesign):
        return y, rows % 2, SwitchbackDesign.regular(len(y), 1)
    if isinstance(CASES[name].design, StaggeredDesign):
        return y, rows % 2 + 1, StaggeredDesign()
    return y, rows % 2, CompleteDesign()


def one_group(X):
    return np.zeros(X.shape[0] if sparse.issparse(X) else len(np.asarray(X)))


def adapter(name):
    base = type(CASES[name].test)

    def fit(self, X, y):
        return base.fit(self, X, *experiment(name, X, y))

    def score(self, X, y):
        return base.score(self, X, y)

    return type(f"Adapted{name}", (base,), {"fit": fit, "score": score, "__module__": __name__})


globals().update({f"Adapted{name}": adapter(name) for name in CASES})


@pytest.mark.parametrize("name", CASES)
def test_common_checks(name):
    parameters = CASES[name].make()._without_interval().get_params(deep=False)
    parameters |= {"splitter": one_group} if name == "SubgroupTest" else {}
    parameters |= {"carryover": 0} if "carryover" in parameters else {}
    test = globals()[f"Adapted{name}"](**parameters)
    exempt = EXEMPT | ({} if test._sharp else NOT_SHARP)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = check_estimator(test, expected_failed_checks=exempt, on_fail=None)
    assert {r["check_name"]: repr(r["exception"]) for r in results if r["status"] == "failed"} == {}
    assert sum(r["status"] == "passed" for r in results) >= 25
