"""The check that a design matrix fits in memory."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

from penreg.design.limits import counted
from penreg.errors import DesignTooLargeError

# What a term's name and bookkeeping take, beside its column.
_BYTES_PER_TERM = 600


def memory_size() -> int:
    """Return the bytes that this process can use: the least of its limits and the machine's."""
    return min([_machine_size(), *_process_limits()])


@cache
def _machine_size() -> int:
    try:
        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows does not say.
        size = 64 << 30
    return min([size, *container_limits(Path("/"))])


def container_limits(root: Path) -> Iterator[int]:
    """Yield the memory limits of the process's control groups and their parents, v1 or v2."""
    groups = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = PurePosixPath(groups[controller].lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):  # No limit is written as "max".
                yield int((root / "sys/fs/cgroup" / controller / folder / name).read_text())


def _process_limits() -> Iterator[int]:
    """Yield what is left under the limits of ``ulimit -v`` and ``ulimit -d``."""
    if sys.platform == "win32":
        return
    import resource

    for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        limit, used = resource.getrlimit(kind)[0], 0
        if limit != resource.RLIM_INFINITY:
            with suppress(OSError):
                pages = int(Path("/proc/self/statm").read_text().split()[field])
                used = pages * resource.getpagesize()
            yield max(limit - used, 0)


def check_design_size(
    rows: int,
    columns: int,
    stored: int | None = None,
    *,
    advice: str = "Use fewer interactions, or factors with fewer levels.",
) -> None:
    """Refuse a design that would leave no room to fit it. A sparse one has `stored` cells a row."""
    needed = columns * _BYTES_PER_TERM + rows * (8 * columns if stored is None else 48 * stored)
    if needed > (size := memory_size()) // 2:
        amount = f"{needed / 1e9:,.1f}" if needed < 10**18 else "over 1e9"
        raise DesignTooLargeError(
            f"The design would have {rows:,} rows and {counted(columns)} columns and take "
            f"{amount} GB. The limit is {size / 2e9:,.1f} GB, half of the memory that this "
            f"process can use. {advice}"
        )
