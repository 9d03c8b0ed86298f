"""Each plot shows the fitted values."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

from sktest_rand import ComplierTest, RandomizationTest, RolloutTest, plotting
from sktest_rand._draws import Draws
from sktest_rand.designs import BernoulliDesign
from sktest_rand.reporting import analyze

from .advice.cases import LONG, A, Y, panel
from .catalogue import CASES, TWO_ARMS, having


@pytest.fixture(autouse=True)
def render():
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")


def fit(name):
    return CASES[name].make().fit(*CASES[name].data)


@pytest.mark.filterwarnings("ignore:`X` is not used")
@pytest.mark.parametrize(
    "name",
    sorted(CASES.keys() - {"EventStudy", "SubgroupTest", "CarryoverHorizon", "SequentialTest", "HeterogeneityTest"}),
)
def test_null_distribution(name):
    test, ax = fit(name), pyplot.subplots()[1]
    assert plotting.NullDistributionDisplay.from_estimator(test, ax=ax).ax_ is ax
    assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(1)
    assert ax.lines[0].get_xdata()[0] == test.statistic_


def test_null_distribution_is_weighted_by_probability():
    test = RandomizationTest(statistic=lambda X, Y, A: A.sum(), confidence_level=None).fit(
        None, [1, 2], [1, 0], BernoulliDesign(0.2)
    )
    heights = [bar.get_height() for bar in plotting.NullDistributionDisplay.from_estimator(test).ax_.patches]
    assert [height for height in heights if height] == pytest.approx([0.64, 0.32, 0.04])


def test_p_value_curve_uses_the_draws_of_the_fit():
    test = RandomizationTest(n_resamples=199).fit(*TWO_ARMS)
    display = plotting.PValueCurveDisplay.from_estimator(test, *TWO_ARMS)
    inside = (test.confint_.low < display.effects) & (display.effects < test.confint_.high)
    np.testing.assert_array_equal(display.p_values > 0.05, inside)
    assert plotting.PValueCurveDisplay.from_estimator(test, *TWO_ARMS, effects=[0]).p_values[0] == test.average_p_value_


@pytest.mark.filterwarnings("ignore::sktest_rand.exceptions.DataWarning")
@pytest.mark.filterwarnings("ignore:`X` is not used")
@pytest.mark.parametrize(
    ("name", "options", "change"),
    [
        ("RandomizationTest", {"scale": "relative"}, lambda Y: Y + 5),
        ("RandomizationTest", {}, lambda Y: Y > 0),
        ("RandomizationTest", {"statistic": "rank"}, lambda Y: Y),
        *(
            (name, {}, lambda Y: Y)
            for name in having("null_effect")
            if "null_effect" in CASES[name].test.get_params() and name != "MultiArmTest"
        ),
    ],
)
def test_the_curve_is_that_of_refitting_and_marks_the_interval(name, options, change):
    case = CASES[name]
    test, data = case.make(**options), (case.X, change(case.Y), *case.data[2:])
    confint = test.fit(*data).confint_
    effects = [0.0, *np.linspace(confint.low - 0.1, confint.high + 0.1, 4)]
    display = plotting.PValueCurveDisplay.from_estimator(test, *data, effects=effects)
    refitted = [
        test._without_interval().set_params(null_effect=effect).fit(*data).average_p_value_ for effect in effects
    ]
    np.testing.assert_allclose(display.p_values, refitted, rtol=1e-6)
    band = display.ax_.patches[0]
    corners = band.get_patch_transform().transform(band.get_path().vertices)[:, 0]
    assert (corners.min(), corners.max()) == pytest.approx(confint)


def test_the_curve_of_a_linear_test_takes_one_pass(monkeypatch):
    test, passes, honest = ComplierTest(n_resamples=199).fit(*TWO_ARMS, TWO_ARMS[2]), [], Draws.treated_sums
    monkeypatch.setattr(Draws, "treated_sums", lambda *arguments: passes.append(1) or honest(*arguments))
    display = plotting.PValueCurveDisplay.from_estimator(test, *TWO_ARMS, received=TWO_ARMS[2])
    assert (len(display.effects), len(passes)) == (201, 2)  # The other pass is the intention to treat's.


@pytest.mark.parametrize("name", ["MultiOutcomeTest", "MultiArmTest", "SubgroupTest"])
def test_forest(name):
    test = fit(name)
    ax, table = plotting.ForestDisplay.from_estimator(test).ax_, test.results_
    np.testing.assert_array_equal(np.array(ax.collections[0].get_segments())[..., 0], table[["low", "high"]])
    filled, hollow = (line.get_xdata().tolist() for line in ax.lines[-2:])
    assert filled == table["effect"][table["adjusted_p_value"] <= 0.05].tolist()
    assert hollow == table["effect"][table["adjusted_p_value"] > 0.05].tolist()
    assert ("simultaneous" in ax.get_xlabel()) == (name == "MultiArmTest")
    with pytest.raises(ValueError, match="this MinPSearch has none"):
        plotting.ForestDisplay.from_estimator(fit("MinPSearch"))


def test_roll_out_plots():
    study, cate = fit("EventStudy"), fit("CATEAssistedTest")
    np.testing.assert_array_equal(
        plotting.EventStudyDisplay.from_estimator(study).ax_.lines[-1].get_ydata(), study.results_["effect"]
    )
    mesh = plotting.RolloutScheduleDisplay.from_estimator(study).ax_.collections[0]
    np.testing.assert_array_equal(mesh.get_array(), np.triu(np.ones((3, 3))))
    X = CASES["CATEAssistedTest"].X
    np.testing.assert_array_equal(
        plotting.CATEDisplay.from_estimator(cate, X).ax_.collections[0].get_offsets(), np.c_[X[:, 0], cate.cate_[:, 0]]
    )
    with pytest.raises(ValueError, match="needs a test with `results_`"):
        plotting.EventStudyDisplay.from_estimator(cate)


@pytest.mark.filterwarnings("ignore:`X` is not used")
def test_timeline_bounds_and_power():
    switchback, attrition = fit("SwitchbackTest"), fit("AlwaysReporterTest")
    marked = plotting.TimelineDisplay.from_estimator(switchback).ax_.lines[-1].get_xdata()
    np.testing.assert_array_equal(marked, np.flatnonzero(switchback.focal_periods_))
    np.testing.assert_array_equal(
        plotting.LeeBoundsDisplay.from_estimator(attrition).ax_.lines[1].get_xdata(), attrition.lee_bounds_
    )
    display = plotting.PowerCurveDisplay.from_estimator(
        RandomizationTest(), Y=TWO_ARMS[1], design=TWO_ARMS[3], effects=[3], n_simulations=5
    )
    np.testing.assert_array_equal(display.ax_.lines[0].get_ydata(), display.result.table["power"])


NAMES = ["$0-$25k", "cost_$_per_$", "\u0645\u06cc\u200c\u0631\u0648\u0645"]


def shown_as_written(ax):
    ax.figure.canvas.draw()
    return {text.get_text() for text in ax.figure.findobj(Text) if not text.get_parse_math()}


def test_the_users_text_is_not_typeset_as_mathematics():
    levels = np.array(NAMES, object)
    for name in NAMES:
        ax = plotting.CATEDisplay(levels, np.arange(3.0), name, None, False).plot().ax_
        assert set(NAMES) <= shown_as_written(ax) and ax.get_xlabel() == name
    long = LONG[LONG["t"] < 4].assign(t=lambda rows: pd.Categorical.from_codes(rows["t"] - 1, NAMES, ordered=True))
    test = RolloutTest(n_resamples=99, random_state=0).fit(*panel(long, start=None, treatment="on"))
    assert set(NAMES) <= shown_as_written(plotting.RolloutScheduleDisplay.from_estimator(test).ax_)
    frame = pd.DataFrame({"arm": A} | dict.fromkeys(NAMES, Y + 10))
    readout = analyze(frame, treatment="arm", metrics=NAMES, n_resamples=999, random_state=0)
    for name in NAMES:
        assert any(name in text for text in shown_as_written(readout.plot().ax_))
        assert name in repr(readout) and name in readout._repr_html_()


def test_a_plot_describes_the_fit_and_not_later_parameters():
    test = fit("RandomizationTest")
    before = plotting.PValueCurveDisplay.from_estimator(test, *CASES["RandomizationTest"].data)
    test.set_params(confidence_level=0.5, alternative="less")
    after = plotting.PValueCurveDisplay.from_estimator(test, *CASES["RandomizationTest"].data)
    for one, other in zip(before.ax_.lines, after.ax_.lines, strict=True):
        np.testing.assert_array_equal(one.get_xydata(), other.get_xydata())
