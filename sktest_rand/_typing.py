"""Type aliases shared by the whole package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
RandomState: TypeAlias = int | np.random.RandomState | np.random.Generator | None
