"""Show what a test's outcome model did."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from .._data import Covariates
from .._inference import Result
from .._runtime import Caution
from .._scores import FittedModel, Stack
from .._typing import Model
from ..exceptions import PowerWarning


def with_outcome_model(result: Result, model: Model, stacks: Collection[Stack], covariates: Covariates) -> Result:
    """Add the fitted learners, and the columns of `summary()` that describe the adjustment."""
    name = model if model is None or isinstance(model, str) else type(model).__name__
    reduction = result.variance_reduction
    weight, models = float(np.mean([stack.weight for stack in stacks])) if stacks else np.nan, []
    for stack in stacks:
        like = stack.covariates.without_rows()
        models += [FittedModel.of(learner, like) for learner in stack.learners]
    if weight < 1e-9:
        message = (
            f"The learner `outcome_model` ({name}) got no weight, because its held-out predictions did not improve on "
            "the linear model. The p-value is valid, and outcome_model='linear' is quicker."
        )
        result = result.with_cautions(Caution("learner without weight", message, PowerWarning))
    details = {
        "outcome_model": name or "none",
        "learner_weight": weight,
        "variance_reduction": np.nan if reduction is None else reduction,
        "categories": ", ".join(covariates.categories),
    }
    attributes = {"outcome_models_": models, "variance_reduction_": reduction}
    return replace(result, attributes=result.attributes | attributes, model_details=details)
