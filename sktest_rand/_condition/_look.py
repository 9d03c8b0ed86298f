"""What a test must know to be one look of a sequential test."""

from typing import NamedTuple

from .._engine import Stages
from .._typing import Array, Label


class Look(NamedTuple):
    """`entered` numbers the first look of each row or period, and the `stages` make draws that all looks share.

    `arms` are those of the whole experiment, as an early look may lack one by chance. Such a look is not refused: the
    boundary must not depend on which of the assignments was the observed one.
    """

    entered: Array
    arms: list[Label]
    stages: Stages
