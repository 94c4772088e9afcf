"""The refusal of a design that cannot fit in memory."""

import os
from functools import cache
from pathlib import Path

from penreg.errors import DesignTooLargeError

# What a term's name and bookkeeping take, beside its column.
_BYTES_PER_TERM = 600


@cache
def memory_size() -> int:
    """Return the bytes of memory of this machine, or of the container that holds the process."""
    try:
        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows does not say.
        size = 64 << 30
    try:
        return min(size, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return size


def check_design_size(rows: int, columns: int, stored: int | None = None) -> None:
    """Refuse a design that would leave no room to fit it. A sparse one has `stored` cells a row."""
    needed = columns * _BYTES_PER_TERM + rows * (8 * columns if stored is None else 48 * stored)
    if needed > memory_size() // 2:
        raise DesignTooLargeError(
            f"The design would have {rows:,} rows and {columns:,} columns and take "
            f"{needed / 1e9:,.1f} GB, which is over half of the {memory_size() / 1e9:,.1f} GB of "
            "memory. Use fewer interactions, or factors with fewer levels."
        )
