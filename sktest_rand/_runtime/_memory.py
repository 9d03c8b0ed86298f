"""Refuse work that would not fit in memory, before it starts."""

MEMORY_LIMIT = 2 * 2**30


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    if n_bytes > MEMORY_LIMIT:
        raise ValueError(
            f"{what} would need {n_bytes / 2**30:,.1f} GB of memory, above the limit of "
            f"{MEMORY_LIMIT // 2**30} GB. {remedy}"
        )
