"""Did a cash incentive bring people to collect their HIV results, allowing for those lost to follow-up?

The data are from Thornton, "The Demand for, and Impact of, Learning HIV Status", analysed as if the incentive
had been completely randomized.
"""

from causaldata import thornton_hiv

from sktest_rand import AlwaysReporterTest
from sktest_rand.designs import CompleteDesign
from sktest_rand.plotting import LeeBoundsDisplay

people = thornton_hiv.load_pandas().data.dropna(subset="any")
test = AlwaysReporterTest(random_state=0).fit(None, people["got"], people["any"], CompleteDesign())
print(test.summary().T.to_string())
LeeBoundsDisplay.from_estimator(test).figure_.savefig("attrition.png")
