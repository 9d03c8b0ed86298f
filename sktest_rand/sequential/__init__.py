"""Group sequential tests, which may look at an experiment while it runs."""

from ._looks import read_entry as _read_entry  # noqa: F401
from ._looks import units_so_far as _units_so_far  # noqa: F401
from ._monitor import Monitor as _Monitor  # noqa: F401
from ._monitor import check_fixed_seed as _check_fixed_seed  # noqa: F401
from ._sequential import SequentialTest
from ._spending import Schedule as _Schedule  # noqa: F401

__all__ = ["SequentialTest"]
