"""Refuse work that would not fit in memory, before it starts."""

import sys
from pathlib import Path

import psutil

MEMORY_LIMIT = 2 * 2**30
_NEGLIGIBLE = 2**26  # Less than this is not worth asking the system about.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse an array of `n_bytes` that is past the limit, or that this process has no room for."""
    if n_bytes > MEMORY_LIMIT:
        raise ValueError(
            f"{what} would need {n_bytes / 2**30:,.1f} GB of memory, above the limit of "
            f"{MEMORY_LIMIT // 2**30} GB. {remedy}"
        )
    check_room(n_bytes, what, remedy)


def check_room(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse a step whose working memory is more than this process can still get."""
    if n_bytes > _NEGLIGIBLE and n_bytes > (room := _room()):
        raise ValueError(
            f"{what} would need about {n_bytes / 2**30:,.1f} GB of memory, but this process can get only "
            f"{max(room, 0) / 2**30:,.1f} GB more. {remedy}"
        )


def _room() -> float:
    """What is left of the machine's memory and, on Linux, of any limit on the container or on the process."""
    process = psutil.Process()
    used, limits = process.memory_info(), [psutil.virtual_memory().total]
    if sys.platform != "linux":
        return limits[0] - used.rss
    texts = [path.read_text().strip() for path in map(Path, _CONTAINER_LIMITS) if path.is_file()]
    limits += [int(text) for text in texts if text.isdigit()]
    caps = [(process.rlimit(psutil.RLIMIT_AS)[0], used.vms), (process.rlimit(psutil.RLIMIT_DATA)[0], used.data)]
    return min([min(limits) - used.rss, *(cap - taken for cap, taken in caps if cap != psutil.RLIM_INFINITY)])
