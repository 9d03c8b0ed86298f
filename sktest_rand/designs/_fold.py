"""What a design becomes when scikit-learn cuts it into cross-validation folds."""


class Fold:
    """Stands for part of an experiment. A test given one trains its learners and tests nothing."""


class AnyLength(int):
    """The length of a design that fits any number of units.

    scikit-learn cuts a `fit` argument into folds only if its length equals the data's. Without this, such a design
    would arrive whole, and the test could not tell that it was being tuned. Should this stop working, `fit`
    refuses to run within a search.
    """

    def __eq__(self, other: object) -> bool:
        return True

    def __ne__(self, other: object) -> bool:
        return False

    def __repr__(self) -> str:
        return "any"

    __hash__ = int.__hash__
