"""The adjustment and the contrast of one comparison, which all of its outcomes share."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._runtime import compact, for_kernel, gather, largest, lists_all, scatter, sum_by
from ..._scores import TOLERATED_BIAS, TOLERATED_IF_POOLED, Adjustment, BlockBalance, LinearSmoother, Reducer, per_copy
from ..._typing import Array, Model
from .._large_sample._members import Members
from .._large_sample._variance import UnitWeights
from .._statistics._arm_rows import ArmRows
from .._statistics._unit_sums import Totals, blocks_of, copies_of
from ._arm_weights import ArmRegressions, ArmWeights
from ._contrast import ArmsContrast, Contrast
from ._sample import Sample

#: An estimate's variance is divided by 1 - R**2 of the treatment on the covariates. With fewer degrees of freedom to
#: spare, that factor has no finite variance, and one small comparison could spoil a pooled estimate.
_SPARE = 4
AVERAGE_EFFECT, RATIOS_OF_TOTALS = "the average effect", "the difference in ratios of totals"


class Comparison:
    """An outcome model that never sees the assignment, and a contrast between the arms of a `sample`.

    `studentize` makes the contrast one for the weighted average effect over rows: it is then unbiased whatever the
    effects are, and divided by a conservative standard error under each draw. `interact` adds Lin's within-arm
    regressions on the covariates. If the estimate will be `pooled` with others, small biases would add up.
    `linear` is as for `Adjustment`.
    """

    def __init__(
        self,
        sample: Sample,
        model: Model,
        studentize: bool = True,
        interact: bool = False,
        pooled: bool = False,
        linear: bool = False,
    ) -> None:
        self.sample, self.draws, self._model, self._pooled = sample, sample.draws, model, pooled
        scored, denominators = self._scored_rows()
        draws, units, weights, sample_weight = scored.draws, scored.units, scored.weights, scored.sample_weight
        blocks = blocks_of(draws, units)
        if weights is not None and np.ptp(weights) <= 1e-12 * weights.max():
            weights = None
        self.rows, self.sample_weight, self.copies = scored.rows, sample_weight, copies_of(draws, units)
        self.predictions = scored.predictions
        combined = weights if sample_weight is None else sample_weight if weights is None else weights * sample_weight
        balance = None
        if isinstance(self.copies, np.ndarray):  # To a mean, copies are a weight. They come without the user's.
            sample_weight, combined = self.copies, self.copies if weights is None else self.copies * weights
        elif blocks is not None:
            balance = BlockBalance.of(units, blocks, draws.law.strata, combined)
        #: Whether the contrast is unbiased for the weighted average effect.
        self.unbiased = studentize or (balance is None and weights is None)
        seed, n_jobs, covariates = draws.resampling.seed, draws.resampling.n_jobs, scored.covariates
        self.balance, balance = balance, balance if studentize else None
        tolerated = TOLERATED_IF_POOLED if pooled else TOLERATED_BIAS
        tolerated, spare = tolerated if studentize and not interact else np.inf, _SPARE * (pooled and studentize)
        self.adjust = Adjustment(
            model, covariates, seed, n_jobs, units, blocks, balance, sample_weight, tolerated, spare, linear
        )
        self.interacts = interact and covariates.regressors.shape[1] > 0
        self.units = units
        self.treated = scored.treated
        law, self._arm_coefficients = draws.law, scored.arm_coefficients
        row_weights = combined if studentize else sample_weight
        even_blocks = law.blocks if studentize and denominators is None else None
        self.reducer = Reducer(units, law.n_units, law.copies, row_weights, denominators, even_blocks)
        basis = LinearSmoother(covariates.regressors, blocks, sample_weight).standardized.T if self.interacts else ()
        self._covariates = [self.reducer(column) for column in basis]
        self.contrast = (
            Contrast(draws, self.means, draws.classes.codes, self.reducer.sizes, studentize, self._covariates)
            if self._arm_coefficients is None
            else ArmsContrast(draws, self._arm_coefficients, self.reducer.sizes, studentize)
        )

    def _scored_rows(self) -> tuple[Sample, Array | None]:
        """Return the rows that the model and the contrast work on, and any denominators that they have."""
        return self.sample.take(self.sample.has_outcome), None

    def scored(self, outcomes: Array, factors: Array | None = None) -> Array:
        """Turn the sample's `outcomes`, times any `factors`, into values for the scored rows."""
        return (outcomes if factors is None else outcomes * factors)[self.sample.has_outcome]

    @cached_property
    def pattern(self) -> Array:
        """How much each scored value rises with one unit of effect, under the null that is tested exactly."""
        return self._row_pattern()

    def _row_pattern(self) -> Array:
        if (of_arms := self._arm_coefficients) is None:
            return self.treated
        return (of_arms / (of_arms @ of_arms))[gather(self.draws.observed, self.units)]

    @cached_property
    def slope(self) -> Array:
        """How much each residual does. With a learner, this only guides the estimate."""
        return self.adjust.response(self.pattern)

    @cached_property
    def pattern_and_slope(self) -> list[Totals]:
        return self.totals(self.pattern, self.slope)

    def totals(self, *columns: Array) -> list[Totals]:
        """Reduce each column of values for the scored rows."""
        members, draws, found = self.members, self.draws, []
        for values in columns:
            by_cell = members.arranged(of_units := per_copy(self.reducer(values), draws.law.copies))
            found.append(Totals(of_units, by_cell, members.by_kind(by_cell).reshape(draws.classes.chances.shape)))
        return found

    @cached_property
    def members(self) -> Members:
        draws, reducer, copies = self.draws, self.reducer, self.draws.law.copies
        rows = reducer.first_of(self.rows)
        takes_part = (rows >= 0) | (reducer.sizes > 0)
        sizes = compact(per_copy(reducer.sizes, copies))
        own_sizes = sizes if reducer.own_sizes is reducer.sizes else per_copy(reducer.own_sizes, copies)
        counts = copies if takes_part.all() else copies * takes_part
        return Members(draws.cells, draws.classes.chances.size, counts, sizes, own_sizes, rows)

    @cached_property
    def means(self) -> ArmWeights:
        draws, units, (_, chances, blocks) = self.draws, self.members, self.draws.classes
        counts = sum_by(draws.cells, chances.size, (draws.law.copies,)).reshape(chances.shape)
        members, sizes = (units.by_kind(one).reshape(chances.shape) for one in (for_kernel(1.0), units.runs.sizes))
        of_arms = np.array([-1.0, 1.0]) if self._arm_coefficients is None else self._arm_coefficients
        return ArmWeights(chances, blocks, counts, members, sizes, of_arms)

    def arm_rows(self, outcomes: Array, dose: Array | None = None) -> ArmRows:
        """The sample's rows, with the weights that they have in the estimate if there are no covariates.

        Where a block's units differ in size, as when outcomes are missing, inverse chances alone would give the block
        more weight in one arm than in the other, and its level would enter the difference of the arms' means.
        Several rows of a block that are all in one arm are compared with nothing, and may have no weight at all.
        """
        return self._weighted_sample.arm_rows(outcomes, dose)

    @cached_property
    def _weighted_sample(self) -> Sample:
        if self.balance is None or self._arm_coefficients is not None:
            return self.sample
        signed = self.means.coefficients.ravel()[self.draws.cells][self.units]
        if not np.isfinite(signed).all():
            return self.sample
        factors = self.balance(signed, signed) / signed
        factors[factors < 1e-9] = 0
        if not np.bincount(self.treated == 1, factors, 2).all():  # No block has both arms, so there is no estimate.
            return self.sample
        factors = self._for_sample_rows(factors)
        return replace(self.sample, weights=factors if self.sample.weights is None else factors * self.sample.weights)

    def _for_sample_rows(self, values: Array) -> Array:
        spread = np.ones(len(self.sample.rows))
        spread[self.sample.has_outcome] = values
        return spread

    @property
    def signed_weights(self) -> Array:
        """For each unit and arm: the arm's coefficient, over the unit's chance of that arm."""
        return self.means.signed[self.draws.classes.codes]

    def terms(self, values: Array) -> Array:
        """What each unit adds to the observed contrast of the weighted means of `values`."""
        return self.means.coefficients.ravel()[self.draws.cells] * self.reducer(values)

    def observed(self, values: Array) -> float:
        return self.means.difference(*self.totals(values))

    @cached_property
    def fit(self) -> ArmWeights | ArmRegressions:
        """The observed arms' means, or their regressions."""
        return ArmRegressions(self.means, self.members, self._covariates) if self.interacts else self.means

    @cached_property
    def attenuation(self) -> float:
        """The factor by which the adjustment shrinks a difference between the arms."""
        return self.fit.difference(self.pattern_and_slope[1])

    @cached_property
    def unit_weights(self) -> UnitWeights:
        return self.fit.unit_weights(self.members)

    @property
    def _linear_model(self) -> Model:
        return None if self._model is None else "linear"

    def without_learner(self, studentize: bool) -> "Comparison":
        """Return the same comparison with least squares alone in place of any other model, for a diagnostic."""
        return type(self)(self.sample, self._linear_model, studentize, linear=True)

    def of_totals(self) -> "TotalsComparison":
        """The same with a linear model, and without taking the weights as fixed."""
        return TotalsComparison(self.sample, self._linear_model, pooled=self._pooled)

    def estimand(self, rows: str) -> str:
        """Name what the contrast estimates, given the `rows` that the test is about."""
        if self.unbiased:
            return f"{AVERAGE_EFFECT} over {rows}"
        return "a constant effect; if effects vary, a weighted average that does not weight rows equally"


class TotalsComparison(Comparison):
    """Compares the arms' ratios of totals, where treatment may change the weights or the number of a unit's rows.

    Each randomized unit is scored by its total less its total weight times the overall ratio, as in the delta method.
    Blocks and covariates then predict these scores, so a shift of the weights between kinds of row stays in the effect.
    It would not if they predicted the rows' outcomes.
    """

    def _scored_rows(self) -> tuple[Sample, Array | None]:
        sample, units = self.sample, self.sample.whole or self.sample
        if not (units.units[1:] > units.units[:-1]).all():
            order = np.argsort(units.units, kind="stable")
            covariates = units.covariates.take(order).averaged(units.units[order])
            units = replace(units.take(order[np.diff(units.units[order], prepend=-1) > 0]), covariates=covariates)
        self._n_units = len(units.units)
        every_unit = lists_all(units.units, sample.draws.law.n_units)
        self._codes = sample.units if every_unit else np.searchsorted(units.units, sample.units)
        self._denominators = scatter(sample.sample_weight, self._codes, self._n_units)
        self._scale = self._denominators.mean()
        self._denominators = self._denominators / self._scale
        self._counts = units.weights if units.weights is not None and np.ptp(units.weights) else None
        predictions = None if sample.predictions is None else self._by_unit(sample.predictions)
        units = replace(units, weights=None, sample_weight=self._counts, predictions=predictions)
        return replace(units, arm_coefficients=sample.arm_coefficients), self._denominators

    def scored(self, outcomes: Array, factors: Array | None = None) -> Array:
        numerators, weights = self.sample.numerators, self.sample.sample_weight
        if numerators is None:
            numerators = np.nan_to_num(outcomes if weights is None else outcomes * weights, copy=weights is None)
        return self._linearized(self._by_unit(numerators if factors is None else numerators * factors))

    def _for_sample_rows(self, values: Array) -> Array:
        return values[self._codes]

    def _by_unit(self, values: Array) -> Array:
        return scatter(values, self._codes, self._n_units) / self._scale

    def _linearized(self, totals: Array) -> Array:
        """Take the overall ratio times the denominators from `totals`, in place."""
        overall = np.average(totals, weights=self._counts) / np.average(self._denominators, weights=self._counts)
        noise = 1e-13 * largest(totals)
        totals -= overall * self._denominators
        return totals if largest(totals) > noise else 0 * totals

    @cached_property
    def pattern(self) -> Array:
        return self._linearized(self._row_pattern() * self._denominators)

    def estimand(self, rows: str) -> str:
        return f"{RATIOS_OF_TOTALS} over {rows}"


def comparison_of(sample: Sample, model: Model, fixed_weights: bool, **options: bool) -> Comparison:
    return (Comparison if fixed_weights else TotalsComparison)(sample, model, **options)
