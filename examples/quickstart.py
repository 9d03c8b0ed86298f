"""Did the National Supported Work programme raise earnings? An exact test of a real experiment."""

from causaldata import nsw_mixtape

from sktest_rand import RandomizationTest
from sktest_rand.designs import CompleteDesign

people = nsw_mixtape.load_pandas().data
X = people[["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"]]
Y, A = people["re78"], people["treat"]

for name, model in [("No adjustment", None), ("LightGBM outcome model", "lightgbm")]:
    test = RandomizationTest(statistic="difference", outcome_model=model, random_state=0)
    low, high = test.fit(X, Y, A, CompleteDesign()).confint_
    test.set_params(alternative="greater", confidence_level=None).fit(X, Y, A, CompleteDesign())
    print(f"{name}: effect {test.effect_:.2f}, one-sided p {test.p_value_:.4f}, 95% interval ({low:.0f}, {high:.0f})")
