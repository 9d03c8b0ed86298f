"""Following the remedy that a message names makes the message go away."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

import sktest_rand as sr
from sktest_rand import cate, datasets
from sktest_rand.designs import (
    BernoulliDesign,
    CompleteDesign,
    CrossoverDesign,
    CustomDesign,
    RerandomizedDesign,
    StaggeredDesign,
    SwitchbackDesign,
)
from sktest_rand.frames import to_panel, to_periods
from sktest_rand.multitest import adjust_p_values, combine_p_values
from sktest_rand.planning import simulate_power
from sktest_rand.plotting import PValueCurveDisplay

rng = np.random.default_rng(0)
ROW = np.arange(60)
X, A, GROUP = rng.normal(size=(60, 2)), ROW % 2, ROW // 6
Y = rng.normal(size=60) + A
GAPS, THREE = np.where(ROW % 10 == 0, np.nan, Y), np.array(list("abc"))[ROW % 3]
_, PANEL, STARTS, WEDGE = datasets.make_stepped_wedge(60, 4, random_state=0)
_, SERIES, SCHEDULE, BLOCKS = datasets.make_ar1_switchback(240, 4, random_state=0)
HOLES, QUIET = np.where(np.outer(ROW == 5, [0, 1, 0, 0]), np.nan, PANEL), np.where(np.arange(240) == 5, np.nan, SERIES)
WIDE = sr.RandomizationTest, rng.normal(size=(300, 200)), np.tile(Y, 5), np.tile(A, 5)
RULED = RerandomizedDesign(StaggeredDesign(), lambda starts: True)
SPLIT = np.where(STARTS > 2, 6.0, -6.0)[:, None] * (np.arange(1, 5) >= STARTS[:, None]) + PANEL
LONG = pd.DataFrame(
    {"id": np.repeat(ROW, 4), "t": np.tile([1, 2, 3, 4], 60), "y": PANEL.ravel(), "start": np.repeat(STARTS, 4)}
)
LONG["on"] = LONG["t"] >= LONG["start"]
LOG = pd.DataFrame(
    {"at": pd.date_range("2024-05-01", periods=240, freq="15min"), "y": SERIES, "on": SCHEDULE, "city": "a"}
)
CITIES = pd.concat([LOG, LOG.assign(city="b", on=BLOCKS.sample(1, 5)[0])])
ZONED = LOG.assign(at=LOG["at"].dt.tz_localize("UTC"))
BLANK, PAUSED = np.where(np.arange(1, 5) == STARTS[:, None], np.nan, PANEL), StaggeredDesign(transition=1)
CSV = "y;x\n" + "".join(f"{y:.3f};{1000 + 17 * row:,}\n" for row, y in enumerate(Y))


def fit(test=sr.RandomizationTest, X=None, Y=Y, A=A, design=None, **parameters):
    test = test() if isinstance(test, type) else test
    quick = {
        name: value for name, value in {"n_resamples": 199, "random_state": 0}.items() if name in test.get_params()
    }
    return test.set_params(**quick | parameters).fit(X, Y, A, design or CompleteDesign())


def wedge(test=sr.RolloutTest, Y=PANEL, design=WEDGE, A=STARTS, **parameters):
    return fit(test, Y=Y, A=A, design=design, **parameters)


def switchback(test=sr.SwitchbackTest, Y=SERIES, A=SCHEDULE, design=BLOCKS, **parameters):
    return fit(test, Y=Y, A=A, design=design, **parameters)


def panel(frame=LONG, **options):
    return to_panel(frame, **{"unit": "id", "time": "t", "outcome": "y", "start": "start"} | options)


def periods(log=LOG, **options):
    return to_periods(
        log, **{"time": "at", "outcome": "y", "treatment": "on", "period": "15min", "block": "1h"} | options
    )


def read(**options):
    return pd.read_csv(io.StringIO(CSV), sep=";", **options)


def case(words, fault, *remedies):
    return pytest.param(words, fault, remedies, id=words)


TABLES = [
    case(
        "pandas.factorize",
        lambda: CompleteDesign(blocks=list("aaAA")),
        lambda: CompleteDesign(blocks=pd.factorize(pd.Series(list("aaAA")))[0]),
    ),
    case(
        "Read the column as text",
        lambda: CompleteDesign(clusters=1e18 + ROW),
        lambda: CompleteDesign(clusters=(10**18 + ROW).astype(str)),
    ),
    case(
        "dropna(how='all')",
        lambda: fit(Y=[*Y, None], A=[*A, None]),
        lambda: fit(**pd.DataFrame({"Y": [*Y, None], "A": [*A, None]}).dropna(how="all")),
    ),
    case(
        "`thousands=`",
        lambda: fit(X=read()[["x"]]),
        lambda: fit(X=read(thousands=",")[["x"]]),
        lambda: fit(X=read(decimal=",")[["x"]]),
    ),
    case(
        "`na_values=`",
        lambda: fit(Y=pd.Series(["?", *Y[1:]])),
        lambda: fit(Y=pd.Series([np.nan, *Y[1:]]), missing="omit"),
    ),
    case(
        ".astype('category')",
        lambda: fit(X=pd.Series(["90+", "90+", *ROW[2:] // 2])),
        lambda: fit(X=pd.Series(["90+", "90+", *ROW[2:] // 2]).astype("category")),
    ),
    case(
        "To keep them apart",
        lambda: fit(X=pd.Series(["Aa", "AA"] * 30)),
        lambda: fit(X=pd.Series(["Aa", "AA", "AA"] * 20, dtype="category")),
    ),
    case(
        "group its values",
        lambda: fit(X=[f"id {row}" for row in ROW]),
        lambda: fit(X=[f"id {row // 6}" for row in ROW]),
    ),
    case("`.collect()`", lambda: fit(X=pl.LazyFrame({"x": ROW})), lambda: fit(X=pl.LazyFrame({"x": ROW}).collect())),
    case("`.to_numpy()`", lambda: fit(Y=pd.Series(Y, ROW + 1), A=pd.Series(A)), lambda: fit(Y=Y, A=pd.Series(A))),
    case(
        "pandas.DataFrame(...)", lambda: panel(LONG.to_dict("list")), lambda: panel(pd.DataFrame(LONG.to_dict("list")))
    ),
    case(
        "pass `never=0`",
        lambda: panel(LONG.replace({"start": {4: 0}})),
        lambda: panel(LONG.replace({"start": {4: 0}}), never=0),
    ),
    case(
        "never=float('inf')",
        lambda: panel(LONG.assign(t=LONG["t"] - 1, start=LONG["start"] - 1)),
        lambda: panel(LONG.assign(t=LONG["t"] - 1, start=LONG["start"] - 1), never=float("inf")),
    ),
    case(
        "pass it as `never=`",
        lambda: panel(LONG.replace({"start": {4: "not yet"}})),
        lambda: panel(LONG.replace({"start": {4: "not yet"}}), never="not yet"),
    ),
    case(
        "Pass a `start` column",
        lambda: panel(LONG[LONG["t"] != LONG["start"]], start=None, treatment="on"),
        lambda: panel(LONG[LONG["t"] != LONG["start"]]),
    ),
    case(
        "the cluster as `clusters`",
        lambda: panel(pd.concat([LONG, LONG])),
        lambda: panel(pd.concat([LONG, LONG]).assign(person=range(480)), unit="person", clusters="id"),
    ),
    case(
        "ordered pandas Categorical",
        lambda: panel(LONG.assign(t=np.tile(list("wxyz"), 60)), start=None, treatment="on"),
        lambda: panel(
            LONG.assign(t=pd.Categorical(np.tile(list("wxyz"), 60), ordered=True)), start=None, treatment="on"
        ),
    ),
    case(
        "Name the treated one",
        lambda: periods(LOG.assign(on=THREE[SCHEDULE])),
        lambda: periods(LOG.assign(on=THREE[SCHEDULE]), treated="b"),
    ),
    case(
        "format=...",
        lambda: periods(LOG.assign(at=LOG["at"].dt.strftime("%d/%m/%Y %H:%M"))),
        lambda: periods(
            LOG.assign(at=pd.to_datetime(LOG["at"].dt.strftime("%d/%m/%Y %H:%M"), format="%d/%m/%Y %H:%M"))
        ),
    ),
    case(
        "origin='1899-12-30'",
        lambda: periods(LOG.assign(at=45413 + np.arange(240) / 96)),
        lambda: periods(
            LOG.assign(at=pd.to_datetime(45413 + np.arange(240) / 96, unit="D", origin="1899-12-30").round("ms"))
        ),
    ),
    case(
        "offset from UTC",
        lambda: periods(LOG.assign(at=LOG["at"].astype(str) + " IST")),
        lambda: periods(LOG.assign(at=LOG["at"].astype(str) + " +05:30")),
    ),
    case(
        "side by side there. If the log holds several markets",
        lambda: periods(CITIES),
        lambda: periods(CITIES, market="city"),
    ),
    case(
        "pass `origin=`",
        lambda: periods(LOG.assign(at=LOG["at"] + pd.Timedelta("30min"))),
        lambda: periods(LOG.assign(at=LOG["at"] + pd.Timedelta("30min")), origin="1 May 2024 00:30"),
    ),
    case(
        "a missing outcome",
        lambda: periods(LOG.drop(range(8, 12))),
        lambda: periods(pd.concat([LOG.drop(range(8, 12)), LOG[8:9].assign(y=np.nan)])),
    ),
    case(
        "leave `covariates` out",
        lambda: periods(LOG.drop(9), aggregate="sum", covariates="city"),
        lambda: periods(LOG.drop(9), aggregate="sum"),
    ),
    case(
        "Encode it as numbers",
        lambda: periods(LOG.assign(sky=np.tile(THREE, 4)), period="1h", covariates="sky"),
        lambda: periods(LOG.assign(sky=np.tile(THREE, 4) == "a"), period="1h", covariates="sky"),
    ),
    case("Use a longer `period`", lambda: periods(period="1ms"), lambda: periods(period="1min")),
    case(
        "`weight=True` to average",
        lambda: panel(pd.concat([LONG, LONG])),
        lambda: panel(pd.concat([LONG, LONG]), weight=True),
    ),
    case(
        "as `schedule=`",
        lambda: periods(LOG.drop(range(8, 12))),
        lambda: periods(LOG.drop(range(8, 12)), schedule=LOG[::4]),
    ),
    case(
        "drop the log's treatment column",
        lambda: periods(LOG.assign(on=0), schedule=LOG[::4]),
        lambda: periods(LOG.drop(columns="on"), schedule=LOG[::4]),
    ),
    case(
        "Say which with `timezone=`", lambda: periods(schedule=ZONED), lambda: periods(schedule=ZONED, timezone="UTC")
    ),
    case(
        "leave out `shared`",
        lambda: periods(CITIES, market="city", shared=True),
        lambda: periods(CITIES, market="city"),
    ),
]
DESIGNS = [
    case(
        "pass `blocks=`",
        lambda: fit(design=CompleteDesign(clusters=GROUP)),
        lambda: fit(design=CompleteDesign(blocks=GROUP)),
    ),
    case(
        "pass them as `clusters=`",
        lambda: fit(A=GROUP % 2, design=CompleteDesign(blocks=GROUP)),
        lambda: fit(A=GROUP % 2, design=CompleteDesign(clusters=GROUP)),
    ),
    case(
        "same schedule",
        lambda: wedge(A=GROUP % 3 + 2, design=StaggeredDesign(blocks=GROUP)),
        lambda: wedge(A=GROUP % 3 + 2, design=StaggeredDesign(clusters=GROUP)),
    ),
    case(
        "make them unique",
        lambda: CompleteDesign(blocks=GROUP, clusters=A),
        lambda: CompleteDesign(blocks=GROUP, clusters=2 * GROUP + A),
    ),
    case(
        "Declare `n_units`",
        lambda: CompleteDesign().sample(),
        lambda: CompleteDesign(n_units=4).sample(),
        lambda: CompleteDesign().sample(A=A),
    ),
    case(
        "declare `cohort_sizes` or `probabilities`",
        lambda: StaggeredDesign(n_units=4).sample(),
        lambda: StaggeredDesign(n_units=4, probabilities=[0.5, 0.5]).sample(),
    ),
    case(
        "Declare `cohort_sizes`",
        lambda: StaggeredDesign().sample(),
        lambda: StaggeredDesign(cohort_sizes={1: 2, 2: 2}).sample(),
        lambda: StaggeredDesign().sample(A=STARTS),
    ),
    case(
        "one row per unit",
        lambda: StaggeredDesign(blocks=GROUP, probabilities=[0.5, 0.5]),
        lambda: StaggeredDesign(probabilities=np.full((60, 2), 0.5)),
    ),
    case(
        "in a last column",
        lambda: StaggeredDesign(probabilities=[0.3, 0.3]),
        lambda: StaggeredDesign(probabilities=[0.3, 0.3, 0.4]),
    ),
    case("Use `sample`", lambda: CompleteDesign(n_units=60).enumerate(), lambda: CompleteDesign(n_units=60).sample()),
    case("Draw fewer", lambda: CompleteDesign(n_units=60).sample(10**9), lambda: CompleteDesign(n_units=60).sample(10)),
    case("use `condition`", lambda: CompleteDesign()[:5], lambda: CompleteDesign().condition(A, ROW < 5)),
    case(
        "groupby(...).sum()",
        lambda: CompleteDesign(blocks=GROUP, n_treated=[3] * 10),
        lambda: CompleteDesign(blocks=GROUP, n_treated=pd.Series(A).groupby(GROUP).sum()),
    ),
    case(
        "leave them out",
        lambda: fit(design=CustomDesign(sampler=lambda rng: rng.permutation(A), probabilities=0.9)),
        lambda: fit(design=CustomDesign(sampler=lambda rng: rng.permutation(A))),
    ),
    case(
        "Pass `A` as 0 and 1",
        lambda: fit(A=np.array(["no", "yes"])[A], design=RerandomizedDesign(BernoulliDesign(), lambda a: bool(a[1]))),
        lambda: fit(design=RerandomizedDesign(BernoulliDesign(), lambda a: bool(a[1]))),
    ),
    case("Check its probabilities", lambda: fit(design=BernoulliDesign(0.1)), lambda: fit(design=BernoulliDesign(0.5))),
]
TESTS = [
    *(
        case(
            "passing `treated=` and `control=`",
            lambda test=test: fit(test, A=THREE),
            lambda test=test: fit(test, A=THREE, treated="a", control="c"),
        )
        for test in (sr.RandomizationTest, sr.CATEAssistedTest, sr.AlwaysReporterTest)
    ),
    *(
        case(
            "`treated=` and `control=`.",
            lambda by=by: fit(sr.SubgroupTest(sr.CATEAssistedTest(), by), X, A=THREE),
            lambda by=by: fit(
                sr.SubgroupTest(sr.CATEAssistedTest(treated="a", control="c", n_resamples=99), by), X, A=THREE
            ),
        )
        for by in (ROW // 30, cate.CATEStump(n_bootstrap=5))
    ),
    case(
        "Use RandomizationTest, and say", lambda: fit(sr.RolloutTest, A=THREE[A]), lambda: fit(A=THREE[A], treated="b")
    ),
    case("as in `== ", lambda: switchback(A=THREE[SCHEDULE]), lambda: switchback(A=THREE[SCHEDULE] == "a")),
    case(
        "use AlwaysReporterTest",
        lambda: fit(Y=GAPS),
        lambda: fit(Y=GAPS, missing="omit"),
        lambda: fit(sr.AlwaysReporterTest, Y=GAPS, confidence_level=None),
    ),
    case(
        "keep only periods",
        lambda: wedge(Y=HOLES),
        lambda: wedge(Y=HOLES, missing="omit"),
        lambda: wedge(Y=HOLES[:, :1]),
    ),
    case(
        "aggregate='sum'",
        lambda: switchback(Y=QUIET),
        lambda: switchback(Y=QUIET, missing="omit"),
        lambda: fit(sr.SwitchbackTest, *periods(LOG.drop(5), aggregate="sum")),
    ),
    case(
        "Use MultiOutcomeTest",
        lambda: fit(Y=PANEL),
        lambda: fit(sr.MultiOutcomeTest(sr.RandomizationTest()), Y=PANEL),
        wedge,
    ),
    case("Analyse a switchback", lambda: switchback(sr.RandomizationTest), switchback),
    case(
        "use StaggeredDesign or CrossoverDesign",
        lambda: wedge(A=A, design=CompleteDesign()),
        wedge,
        lambda: wedge(A=A, design=CrossoverDesign(2)),
    ),
    case(
        "A crossover has no start",
        lambda: wedge(sr.LagEffectTest, A=A, design=CrossoverDesign(2)),
        lambda: wedge(A=A, design=CrossoverDesign(2)),
    ),
    case(
        "combine='bonferroni'",
        lambda: wedge(sr.LagEffectTest, design=RULED),
        lambda: wedge(sr.LagEffectTest, design=RULED, combine="bonferroni", n_resamples=499),
        lambda: wedge(sr.LagEffectTest, design=RULED, start=2),
    ),
    case(
        "Use statistic='average', or EventStudy",
        lambda: wedge(Y=SPLIT, statistic="efficient"),
        lambda: wedge(Y=SPLIT),
        lambda: wedge(sr.EventStudy, Y=SPLIT),
    ),
    case(
        "Group the periods",
        lambda: wedge(Y=np.tile(PANEL, 501)),
        lambda: wedge(Y=np.tile(PANEL, 501), statistic="difference"),
        lambda: wedge(sr.LagEffectTest, Y=np.tile(PANEL, 501)),
    ),
    case(
        "Use weights='size'",
        lambda: wedge(
            sr.LagEffectTest, A=np.append(1, STARTS[1:].clip(2)), design=StaggeredDesign(), weights="variance"
        ),
        lambda: wedge(sr.LagEffectTest, A=np.append(1, STARTS[1:].clip(2)), design=StaggeredDesign()),
    ),
    case(
        "mapping from names to panels",
        lambda: wedge(sr.MultiOutcomeTest(sr.RolloutTest())),
        lambda: wedge(sr.MultiOutcomeTest(sr.RolloutTest()), Y={"y": PANEL}),
        lambda: wedge(sr.MultiOutcomeTest(sr.RolloutTest()), Y=PANEL[..., None]),
    ),
    case(
        "Use a regressor",
        lambda: fit(X=X, outcome_model=LogisticRegression()),
        lambda: fit(X=X, outcome_model=LinearRegression(), confidence_level=None),
    ),
    case(
        "statistic='studentized', which takes any number",
        lambda: fit(*WIDE, statistic="lin", n_resamples=9999),
        lambda: fit(*WIDE, n_resamples=9999),
        lambda: fit(X=X, statistic="lin"),
    ),
    case("Lower `n_resamples`", lambda: fit(n_resamples=10**9), fit),
    case("raise `n_resamples`", lambda: fit(n_resamples=19), lambda: fit(n_resamples=19, confidence_level=0.8), fit),
    case("use the default statistic", lambda: fit(Y=Y > 1, statistic="rank"), lambda: fit(Y=Y > 1)),
    case(
        "Raise `n_resamples`, or test fewer",
        lambda: fit(sr.MultiOutcomeTest(sr.RandomizationTest(n_resamples=99), method="holm"), Y=PANEL),
        lambda: fit(sr.MultiOutcomeTest(sr.RandomizationTest(), method="holm"), Y=PANEL),
    ),
    case(
        "give the groups in advance",
        lambda: wedge(sr.SubgroupTest(sr.LagEffectTest(), cate.CATEStump()), X=X),
        lambda: wedge(sr.SubgroupTest(sr.RolloutTest(), cate.CATEStump(n_bootstrap=5)), X=X),
        lambda: wedge(sr.SubgroupTest(sr.LagEffectTest(), ROW // 30)),
    ),
    case(
        "Use DiagonalCATE or MixtureCATE",
        lambda: cate.OffDiagonalCATE().fit(X, PANEL[:, :2], [0.2, 0.3, 0.5]),
        *(
            lambda model=model: model().fit(X, PANEL[:, :2], [0.2, 0.3, 0.5])
            for model in (cate.DiagonalCATE, cate.MixtureCATE)
        ),
    ),
    case(
        "told from noise. Use MixtureCATE",
        lambda: cate.DiagonalCATE().fit(X, Y, [0.5, 0.5]),
        lambda: cate.MixtureCATE().fit(X, Y, [0.5, 0.5]),
    ),
    case(
        "Lower one of them",
        lambda: fit(sr.AlwaysReporterTest, confidence_level=0.999),
        lambda: fit(sr.AlwaysReporterTest, confidence_level=0.9),
        lambda: fit(sr.AlwaysReporterTest, confidence_level=0.995, pretest_level=0.001, n_resamples=999),
    ),
    case(
        "Check `reports_more`",
        lambda: fit(sr.AlwaysReporterTest, Y=np.where(A & (ROW < 40), np.nan, Y)),
        lambda: fit(
            sr.AlwaysReporterTest, Y=np.where(A & (ROW < 40), np.nan, Y), reports_more="control", confidence_level=None
        ),
    ),
    case(
        "Use method='bound' or 'asymptotic'",
        lambda: fit(sr.AlwaysReporterTest, Y=GAPS, method="enumerate"),
        *(
            lambda method=method: fit(sr.AlwaysReporterTest, Y=GAPS, method=method, confidence_level=None)
            for method in ("bound", "asymptotic")
        ),
    ),
    case("a shorter `carryover`", lambda: switchback(carryover=100), lambda: switchback(carryover=2)),
    case(
        "`pad=True`",
        lambda: fit(sr.SwitchbackAverageTest, *periods(LOG[1:])),
        lambda: fit(sr.SwitchbackTest, *periods(LOG[1:])),
        lambda: fit(sr.SwitchbackAverageTest, *periods(LOG[1:], pad=True), missing="omit"),
    ),
    case(
        "method='sequential'",
        lambda: fit(sr.AnticipationTest, *periods(CITIES, market="city"), method="pirt"),
        lambda: fit(sr.AnticipationTest, *periods(CITIES, market="city")),
    ),
    case("average their outcomes", lambda: switchback(Y=[SERIES] * 2, A=[SCHEDULE] * 2), switchback),
    case(
        "Use 'regression'",
        lambda: switchback(
            sr.SwitchbackAverageTest,
            A=np.arange(240) % 3 == 0,
            design=SwitchbackDesign([1] * 240, 1 / 3, strata=np.arange(240) // 3),
            statistic="joint",
        ),
        lambda: switchback(
            sr.SwitchbackAverageTest,
            A=np.arange(240) % 3 == 0,
            design=SwitchbackDesign([1] * 240, 1 / 3, strata=np.arange(240) // 3),
        ),
    ),
    case(
        "use 'weighted_z'",
        lambda: combine_p_values([0.1, 0.2], "fisher", weights=[1, 2]),
        lambda: combine_p_values([0.1, 0.2], "weighted_z", weights=[1, 2]),
    ),
    case(
        "Try larger `effects`",
        lambda: simulate_power(
            sr.RandomizationTest(n_resamples=99),
            Y=Y,
            design=CompleteDesign(),
            effects=[0.01, 0.02],
            n_simulations=10,
            random_state=0,
        ),
        lambda: simulate_power(
            sr.RandomizationTest(n_resamples=99),
            Y=Y,
            design=CompleteDesign(),
            effects=[1, 3],
            n_simulations=10,
            random_state=0,
        ),
    ),
    case(
        "Pass `effects`",
        lambda: PValueCurveDisplay.from_estimator(fit(n_resamples=9), None, Y, A, CompleteDesign()),
        lambda: PValueCurveDisplay.from_estimator(fit(n_resamples=9), None, Y, A, CompleteDesign(), effects=[0, 1]),
    ),
    case(
        "use method='closed'",
        lambda: adjust_p_values([0.1, 0.2], weights=[1, 2]),
        lambda: adjust_p_values([0.1, 0.2], "closed", combine="weighted_z", weights=[1, 2]),
    ),
    case(
        "AlwaysReporterTest.",
        lambda: fit(Y=GAPS, design=CompleteDesign(blocks=GROUP)),
        lambda: fit(sr.AlwaysReporterTest, Y=GAPS, design=CompleteDesign(blocks=GROUP)),
    ),
    case(
        "Use method='rank'",
        lambda: fit(sr.AlwaysReporterTest, design=CompleteDesign(blocks=GROUP), method="bound"),
        lambda: fit(sr.AlwaysReporterTest, design=CompleteDesign(blocks=GROUP), method="rank"),
    ),
    case("say so with `transition=`", lambda: wedge(Y=BLANK, missing="omit"), lambda: wedge(Y=BLANK, design=PAUSED)),
    case(
        "`lag=1`", lambda: wedge(sr.LagEffectTest, design=PAUSED), lambda: wedge(sr.LagEffectTest, design=PAUSED, lag=1)
    ),
    case(
        "Test one `lag`",
        lambda: wedge(sr.CATEAssistedTest, design=PAUSED),
        lambda: wedge(sr.CATEAssistedTest, design=PAUSED, lag=1),
        lambda: wedge(design=PAUSED),
    ),
    case(
        "whose lags stay exact",
        lambda: wedge(design=PAUSED, statistic="efficient"),
        lambda: wedge(sr.EventStudy, design=PAUSED),
    ),
    case(
        "`shared=True`",
        lambda: switchback(Y=[SERIES] * 2, A=[SCHEDULE] * 2),
        lambda: switchback(
            Y=[SERIES] * 2, A=[SCHEDULE] * 2, design=SwitchbackDesign(BLOCKS.block_lengths, shared=True)
        ),
    ),
    case(
        "Use a regressor, as `cate_model`",
        lambda: fit(sr.CATEAssistedTest, X, Y > 0, cate_model=cate.MixtureCATE()),
        lambda: fit(sr.CATEAssistedTest, X, Y > 0, cate_model=LinearRegression()),
        lambda: fit(sr.SubgroupTest(sr.RandomizationTest(), LinearRegression()), X, Y > 0),
    ),
    case(
        "To leave it out, use 0",
        lambda: sr.RandomizationTest().fit(X, Y, A, CompleteDesign(), 1 + 0 * GAPS),
        lambda: sr.RandomizationTest().fit(X, Y, A, CompleteDesign(), np.nan_to_num(1 + 0 * GAPS)),
    ),
]


def messages(action, errors=()):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            action()
        except errors as error:
            return str(error)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(("words", "fault", "remedies"), TABLES + DESIGNS + TESTS)
def test_advice(words, fault, remedies):
    message = messages(fault, (ValueError, TypeError))
    assert words in message
    for remedy in remedies:
        assert words not in messages(remedy)
    for named in re.findall(r"\b[A-Z]\w+(?:Test|Design)\b", message):
        assert hasattr(sr, named) or hasattr(sr.designs, named)


@pytest.mark.parametrize("fault", [lambda: wedge(Y=HOLES), lambda: switchback(Y=QUIET)])
def test_the_attrition_test_is_not_offered_where_it_does_not_apply(fault):
    assert "AlwaysReporterTest" not in messages(fault, ValueError)
