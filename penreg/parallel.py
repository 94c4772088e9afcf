"""Independent tasks on threads, with the same results for any number of threads."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Tasks on fewer cells than this spend their time in Python, where threads only wait for each other.
_WORTH_THREADS = 100_000

_lock = threading.Lock()
_limits: list[Any] = []


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread, until the last of any overlapping callers is done."""
    with _lock:
        _limits.append(None if _limits else _thread_pools().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if (limit := _limits.pop()) is not None:
                limit.restore_original_limits()


def check_jobs(n_jobs: Any) -> int | None:
    """Return `n_jobs` if it is None or a count as joblib takes it."""
    if n_jobs is None or (isinstance(n_jobs, Integral) and n_jobs != 0):
        return None if n_jobs is None else int(n_jobs)
    raise ValueError(f"n_jobs must be None, a number of threads, or -1 for all; not {n_jobs!r}.")


def run_all(
    task: Callable[[Item], Outcome], items: Sequence[Item], n_jobs: int | None, cells: int
) -> list[Outcome]:
    """Apply `task`, which works on about `cells` numbers, to each item.

    BLAS has one thread even if the tasks run in turn, because its rounding depends on the count.
    """
    if n_jobs is None:
        n_jobs = -1 if cells >= _WORTH_THREADS else 1
    with _one_blas_thread():
        if n_jobs == 1:
            return [task(item) for item in items]
        from joblib import Parallel, delayed

        return Parallel(n_jobs, require="sharedmem")(delayed(task)(item) for item in items)
