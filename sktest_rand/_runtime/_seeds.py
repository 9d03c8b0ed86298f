"""Reduce any `random_state` to one integer, and derive independent seeds from it."""

import hashlib
import numbers

import numpy as np

from .._typing import RandomState


def resolve_seed(random_state: RandomState) -> int:
    """Return an integer seed. NumPy's global state is never read or advanced."""
    if random_state is None:
        return int(np.random.default_rng().integers(2**63))
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(8), "little") >> 1
    if isinstance(random_state, numbers.Integral) and random_state >= 0:
        return int(random_state)
    raise ValueError(
        f"`random_state` must be None, a non-negative integer, a RandomState or a Generator, but got {random_state!r}."
    )


def child_seed(seed: int, *purpose: str | int) -> int:
    """Return a 63-bit seed that depends on `seed` and `purpose` alone."""
    text = "/".join(map(str, (seed, *purpose)))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little") >> 1
