"""Noisy measures of each row's effect. They use the assignment, so no p-value may rest on what is fitted to them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._learning import PanelScores
from .._panel import LagComparison, Panel
from .._typing import Array


class Signals(NamedTuple):
    """For each row, a noisy value whose expectation is its effect, and the weight that it deserves (perhaps 0)."""

    values: Array
    weights: Array


def _treated_signals(panel: Panel, probabilities: Array, seed: int) -> Signals:
    """Each row's term in the estimate of the average effect on the treated, over its share of that average."""
    layout = replace(panel.layout, probabilities=probabilities)
    scorer, rows = PanelScores(layout, "linear", seed, None), np.arange(len(panel.units))
    residuals = scorer.residuals(panel.blinded(0.0, layout))
    by_row = replace(layout, units=rows, strata=None, probabilities=probabilities[panel.units])
    row_scorer = PanelScores(by_row, None, seed, None)
    terms, slopes = (
        row_scorer.scores("average", values, residuals)[rows, panel.observed[panel.units]]
        for values in (residuals, scorer.response(panel.scored(panel.treated)))
    )
    shares = (by_row.counts * by_row.propensity * (by_row.waiting > 0)).sum(axis=1)
    if not slopes.sum() > 1e-9:
        return Signals(np.zeros(len(rows)), np.zeros(len(rows)))
    effect = terms.sum() / slopes.sum()
    values = effect + (terms - effect * slopes) / slopes.sum() * shares.sum() / np.where(shares > 0, shares, 1)
    return Signals(values, shares)


def effect_signals(panel: Panel, probabilities: Array, seed: int) -> Signals:
    """Weight the signals as the test of the mean weights rows: with two arms, all alike, and not only the treated."""
    values, weights = _treated_signals(panel, probabilities, seed)
    return Signals(values, weights / np.maximum(probabilities[panel.units, 1], 1e-300) if panel.two_arms else weights)


def lag_signals(n_rows: int, comparisons: Sequence[LagComparison], seed: int) -> Signals:
    """Pool each row's signals over the comparisons that it serves in."""
    totals, weights = np.zeros((2, n_rows))
    for item in comparisons:
        if item.has_both_arms:
            own = _treated_signals(item.as_panel(), item.draws.probabilities, seed)
            totals[item.rows] += own.weights * own.values
            weights[item.rows] += own.weights
    return Signals(totals / np.where(weights > 0, weights, 1), weights)
