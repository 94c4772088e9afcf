"""Independent tasks on threads, or on the joblib backend that the caller has configured.

The results are the same for any number of workers.
"""

import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Tasks on fewer cells than this spend their time in Python, where threads only wait for each other.
_WORTH_THREADS = 150_000

_lock = threading.Lock()
# For each caller that holds BLAS to one thread, the numbers of threads to go back to.
_held: list[list[int]] = []
_on_a_worker = ContextVar("on_a_worker", default=False)
# In a worker process: the last task that it was sent, under its token.
_unpacked: dict[str, Callable[[Any], Any]] = {}


@cache
def _blas_libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_blas_threads(counts: list[int]) -> None:
    for library, count in zip(_blas_libraries(), counts, strict=True):
        library.set_num_threads(count)
        # Newer threadpoolctl would obey only this thread from now on, and another may end last.
        getattr(library, "clear_controlling_thread", bool)()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread, until the last of any overlapping callers is done."""
    with _lock:
        if not _held:
            _held.append([library.get_num_threads() for library in _blas_libraries()])
            _set_blas_threads([1] * len(_held[0]))
        else:
            _held.append(_held[0])
    try:
        yield
    finally:
        with _lock:
            counts = _held.pop()
            if not _held:
                _set_blas_threads(counts)


def check_jobs(n_jobs: Any) -> int | None:
    """Return `n_jobs` if it is None or a count as joblib takes it."""
    if n_jobs is None or (isinstance(n_jobs, Integral) and n_jobs != 0):
        return None if n_jobs is None else int(n_jobs)
    raise ValueError(f"n_jobs must be None, a number of threads, or -1 for all; not {n_jobs!r}.")


def _configured_jobs() -> int | None:
    """Return the ``n_jobs`` of the caller's ``joblib.parallel_config``, if there is one."""
    if "joblib" not in sys.modules:
        return None
    from joblib.parallel import get_active_backend

    return get_active_backend(prefer=None, require=None)[1]


def _is_remote() -> bool:
    """Say whether the caller has configured a backend of other processes, such as Dask's."""
    if "joblib" not in sys.modules:
        return False
    from joblib.parallel import get_active_backend

    return not getattr(get_active_backend(prefer="threads")[0], "supports_sharedmem", False)


def _as_worker(task: Callable[[Item], Outcome], item: Item) -> Outcome:
    """Run a task, and any that it starts, on this one thread."""
    token = _on_a_worker.set(True)
    try:
        with one_blas_thread():
            return task(item)
    finally:
        _on_a_worker.reset(token)


def _run_packed(package: Any, token: str, item: Any) -> Any:
    with _lock:
        if token not in _unpacked:
            _unpacked.clear()
            _unpacked[token] = pickle.loads(package.data)
        task = _unpacked[token]
    return _as_worker(task, item)


def _on_threads(
    task: Callable[[Item], Outcome], items: Sequence[Item], count: int
) -> list[Outcome]:
    """Apply `task` on threads. joblib's own would add ten milliseconds, as long as a small fit."""
    pool = ThreadPoolExecutor(max(min(count, len(items)), 1))
    try:
        futures = [pool.submit(copy_context().run, _as_worker, task, item) for item in items]
        return [future.result() for future in futures]
    finally:
        # After an error or Ctrl-C, the running tasks stop at their next report of progress.
        pool.shutdown(wait=False, cancel_futures=True)


def run_all(
    task: Callable[[Item], Outcome],
    items: Sequence[Item],
    n_jobs: int | None,
    cells: int,
    *,
    here: bool = False,
) -> list[Outcome]:
    """Apply `task`, which works on about `cells` numbers, to each item.

    BLAS has one thread even if the tasks run in turn, because its rounding depends on the count.
    Tasks that change shared objects, or are too short to send, must stay `here`, on threads.
    """
    workers = n_jobs or _configured_jobs() or -1
    alone = workers == 1 or len(items) < 2 or _on_a_worker.get()
    remote = not (alone or here) and _is_remote()
    with one_blas_thread():
        if alone or (n_jobs is None and not remote and cells < _WORTH_THREADS):
            return [task(item) for item in items]
        from joblib import Parallel, cpu_count, delayed, wrap_non_picklable_objects

        if not remote:
            return _on_threads(task, items, workers if workers > 0 else cpu_count() + 1 + workers)
        # The task holds the data. As one array, joblib sends it to each worker once.
        packed = pickle.dumps(wrap_non_picklable_objects(task, keep_wrapper=False), protocol=5)
        package, token = np.frombuffer(packed, np.uint8), uuid.uuid4().hex
        return Parallel(workers)(delayed(_run_packed)(package, token, item) for item in items)
