"""Keep compiled functions on disk. This uses Numba's private interface, so the library can do without it."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile


def _fingerprint(folder: Traversable) -> str:
    """A hash of every source file in and below a folder."""
    digest = hashlib.sha256()
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith(".py") and entry.is_file():
            digest.update(entry.name.encode() + entry.read_bytes())
        elif entry.joinpath("__init__.py").is_file():
            digest.update((entry.name + _fingerprint(entry)).encode())
    return digest.hexdigest()


# Taken at import, so that a process which outlives an upgrade does not save its old kernels as the new ones.
_SOURCE = _fingerprint(files(__name__.partition(".")[0]))


class Cache(FunctionCache):
    """Numba's cache on disk, for which a damaged file or a full disk costs only the time to compile.

    Numba notices a change only in a kernel's own file, although the kernel holds helpers and constants from other
    files, and pip leaves the cache behind in an upgrade. So an entry is kept only while all of the source is unchanged.
    """

    _cache_file: Any

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        if not isinstance(self._cache_file, IndexDataCacheFile):
            raise TypeError(
                "Numba keeps its cache in another way, so a stale entry could not be told from a fresh one."
            )
        stamp = self._impl.locator.get_source_stamp(), _SOURCE
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        try:
            return super().load_overload(*arguments, **options)
        except Exception:
            with suppress(Exception):
                self.flush()  # An empty index, which the next save fills.
            return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments, **options)
