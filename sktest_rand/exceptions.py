"""The warnings that this library gives, by what they put in doubt, and its one error of its own."""

__all__ = [
    "AssumptionWarning",
    "DataWarning",
    "EstimateWarning",
    "NoComparisonError",
    "PowerWarning",
    "SampleRatioWarning",
    "SktestRandWarning",
]


class SktestRandWarning(UserWarning):
    """The base class of the warnings in this module."""


class DataWarning(SktestRandWarning):
    """An input may not have been read as you meant it, or a part of it is not used."""


class AssumptionWarning(SktestRandWarning):
    """The data cast doubt on the declared design or on another assumption, so the p-value may not be valid."""


class SampleRatioWarning(AssumptionWarning):
    """The arms' sizes are far from those that were planned, as when rows are lost after assignment."""


class EstimateWarning(SktestRandWarning):
    """The estimate or its interval may not describe the average effect, or the interval is absent or infinite."""


class PowerWarning(SktestRandWarning):
    """The p-value is valid, but it may be large even if there is an effect."""


class NoComparisonError(ValueError):
    """The data hold nothing to compare, such as when only one arm has outcomes or no cohort reaches a lag."""
