"""Descriptions of the parameters and results that tests share, written once for all their docstrings."""

import re
import textwrap

_SHARED = {
    "arms": """treated, control : labels, optional
    The arms to compare, as in `RandomizationTest`.""",
    "alternative": """alternative : {"two-sided", "greater", "less"}, default="two-sided"
    "greater" means that the effect exceeds the null's. Two-sided is twice the smaller tail, capped at 1.""",
    "scale": """scale : {"absolute", "relative"}, default="absolute"
    With "relative", `effect_`, `confint_` and `null_effect` are the lift, which is the effect divided by the mean
    untreated outcome, so that 0.05 is 5%. The p-value is then exact for a constant lift. For a binary outcome, it is
    exact only at 0. A lift needs a statistic of means.""",
    "null_effect": """null_effect : float, default=0.0
    The effect under the null.""",
    "confidence_level": """confidence_level : float or None, default=0.95
    The level of `confint_`; None skips it.""",
    "n_resamples": """n_resamples : int, default=9999
    The number of assignments to draw. A one-sided p-value is (count + 1) / (n_resamples + 1). If the design has no more
    assignments than this, all of them are used. For two arms with tied or ranked outcomes, the statistic's exact
    distribution is computed instead, if that costs about as little.""",
    "outcome_model": """outcome_model : None, "linear", "lightgbm" or estimator, default="linear"
    Predicts outcomes from covariates, to remove noise. "linear" is least squares, with random effects for categories of
    many levels. A learner is cloned, seeded, cross-fitted over five folds and stacked with the linear model, and is
    refitted at the ends of the interval.""",
    "missing": """missing : {"raise", "omit"}, default="raise"
    "omit" leaves out missing outcomes and keeps the design whole. It assumes that treatment does not affect
    which outcomes are missing.""",
    "fixed_weights": """fixed_weights : bool, default=True
    Whether treatment leaves `sample_weight`, and the number of a cluster's rows, unchanged. If it may change them, as
    with orders or page views, pass False. Blocks, covariates and earlier periods then adjust each randomized unit's
    totals, so that the effect includes any change in the mix of rows. For means, it is then the difference in ratios of
    totals. False needs the default statistic. `fit` warns if the data contradict True.""",
    "execution": """n_jobs : int, optional
    The number of joblib workers. Results do not depend on it.
random_state : int, RandomState, Generator or None
    Seeds the draws, the folds and any unseeded learner.
verbose : bool, default=False
    Show a progress bar.""",
    "cate_models": """outcome_model : None, "linear", "lightgbm" or regressor, default="lightgbm"
    Estimates each period's mean outcome given `X`. It predicts in sample; "lightgbm" is a linear fit followed by
    boosted stumps.
moment_model : None, "linear", "lightgbm" or regressor, default="lightgbm"
    Estimates the residuals' second moments given `X`, in sample; "lightgbm" is boosted stumps.""",
    "sign": """sign : {"trajectory", 1, -1}, default="trajectory"
    The known sign of the effect, or "trajectory" to give each unit the sign that fits its outcomes best.""",
    "cate_execution": """n_jobs : int, optional
    The number of regressions to fit at once.
random_state : int, RandomState, Generator or None
    Seeds any unseeded learner.""",
    "switchback_statistic": """\
- "mean": the weighted difference in mean residuals, from an outcome model fitted on focal periods only.
- "robust": the same with Huber scores, for heavy tails. Outcomes that are mostly ties are not clipped.
- "horvitz_thompson" and "studentized": the paper's statistics of section means, with no adjustment.
- `f(X, Y, A) -> float` gets the focal periods, unadjusted, with the label that each is compared by.""",
    "trend": """trend : int, default=2
    The degree of a polynomial in time that the outcome model gets beside `X`.""",
    "seasons": """seasons : "auto", sequence of float or None, default="auto"
    The cycles that the outcome model adjusts for. "auto" is the day and the week in local time, if the design's
    `period_labels` are times, as those from `to_periods` are. Otherwise give the cycles' lengths in periods, such as
    [24, 168]. With or without cycles, the model uses each market's level, the sections before and after, and the other
    markets at the same time. A learner also gets the market and the place in each cycle.""",
    "focal": """focal_periods_ : boolean ndarray with the shape of Y
    The periods whose outcomes the test is about.
timeline_ : DataFrame
    Each market and period, by name where they have one, with its treatment, its outcome and whether it is focal.""",
    "schedule": """schedule_ : DataFrame
    One row per cohort, indexed by its size, with 1 in its treated periods and 0.5 in a transition.""",
    "wrapper_execution": """n_jobs : int, optional
    The number of inner tests to run at once. Results do not depend on it.
random_state : int, RandomState, Generator or None
    Seeds the inner tests; by default, the estimator's own `random_state` does.
verbose : bool, default=False
    Show a progress bar.""",
    "results": """p_value_ : float
    For no effect, the randomization p-value, unless the test's description says otherwise. For any other
    `null_effect`, it is `average_p_value_`.
statistic_ : float
    The observed statistic.
effect_ : float or None
    The estimate of the quantity that `summary()` names as `estimand`; None where the null has no scalar effect.
confint_ : named tuple (low, high) or None
    An interval for the same quantity. It contains every effect that the randomization test or the large-sample test
    does not reject. An end that the data cannot bound is infinite.
randomization_confint_ : named tuple (low, high) or None
    The constant effects that the randomization test alone does not reject, on the same draws.
standard_error_, degrees_of_freedom_ : float or None
    Those of the :doc:`large-sample test </computation>` of the average effect, or None if there is no such test.
variance_reduction_ : float or None
    With an `outcome_model`, one less the squared ratio of `standard_error_` to that without covariates.
outcome_models_ : list
    With a learner as `outcome_model`, its fitted copies: one for each fold, in each period or comparison that has a
    model of its own. Each predicts from `X` as it was passed.
average_p_value_ : float
    The p-value that agrees with `confint_`. It is the larger of the two tests' p-values, or that of the randomization
    test if there is no large-sample test.
null_distribution_ : ndarray or None
    The statistic under each assignment drawn or enumerated, where one set of draws gives the p-value. Where its
    exact distribution was computed, these are `n_resamples` evenly spaced quantiles of that distribution.
exact_ : bool
    Whether the p-value comes from every assignment rather than a sample of them. The test is valid either way.""",
}


def fill(docstring: str | None) -> str | None:
    """Replace each line that holds only `{name}` with the shared description of that name."""
    if docstring is None:
        return None
    return re.sub(r"(?m)^( *)\{(\w+)\}$", lambda line: textwrap.indent(_SHARED[line[2]], line[1]), docstring)
