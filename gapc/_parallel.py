"""Running many small tasks: one BLAS thread, joblib workers or threads, and a progress bar."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

from gapc._checks import whole
from gapc.errors import Notice, OptionError, collected, reissue

T = TypeVar("T")
R = TypeVar("R")

MOST_WORKERS = 10_000
_MOST_THREADS = 8
_PROGRESS_DELAY_SECONDS = 1.0
_LARGE_BLOCK_BYTES = 30 * 2**20


_in_a_worker = ContextVar("gapc_worker", default=False)  # where the cores are shared out already
_lock = threading.Lock()
_limits: list[Any] = []  # one entry for each user: the limit is process-wide, so they share it


@cache
def _blas() -> Any:
    # SciPy has a BLAS of its own, which must be loaded to be found. The search takes longer than
    # a small fit, so it is done once.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    _keep_freed_memory()  # once, before the first heavy work
    return ThreadpoolController().select(user_api="blas")


def _keep_freed_memory() -> None:
    """Stop glibc from returning each large temporary to the system, only to fault it in again.

    It does so until it has once freed a larger block, of up to 32 MB. Other allocators are
    unaffected. `python -m benchmarks allocator` measures what this saves.
    """
    np.empty(_LARGE_BLOCK_BYTES, dtype=np.uint8)


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread: faster on small matrices, and the same sums on every worker."""
    with _lock:
        _limits.append(_limits[0] if _limits else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()


def progress(items: Iterable[T], *, total: int | None, label: str) -> Iterable[T]:
    """The items, with a bar once the work has proved long, in a terminal or notebook only."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    if (total is not None and total < 2) or not (terminal or "ipykernel" in sys.modules):
        return items
    from tqdm import tqdm

    return tqdm(items, total=total, desc=label, delay=_PROGRESS_DELAY_SECONDS, leave=False)


def check_n_jobs(n_jobs: Any) -> int:
    """The number of workers in joblib's convention, where -1 is every core."""
    count = whole("n_jobs", n_jobs, maximum=MOST_WORKERS)
    if count == 0:
        raise OptionError("n_jobs cannot be 0. Use 1 for no workers or -1 for every core.")
    return count


def run(
    function: Callable[[T], R], tasks: Iterable[T], *, total: int, n_jobs: int, label: str
) -> Iterator[R]:
    """The function's result for each task, in order. Tasks are made only as they are needed.

    The library's warnings come back from the workers, and each kind is raised once at the end.
    """
    outcomes: Iterable[tuple[R, list[Notice]]]
    if check_n_jobs(n_jobs) == 1 or total < 2:
        outcomes = (_call(function, task) for task in tasks)
    else:
        from joblib import Parallel, delayed, effective_n_jobs
        from joblib.parallel import get_active_backend

        # Some backends, such as multiprocessing, can only return all the results at the end.
        streams = get_active_backend()[0].supports_return_generator
        count = min(effective_n_jobs(n_jobs), total)
        workers = Parallel(n_jobs=count, return_as="generator" if streams else "list")
        outcomes = workers(delayed(_call)(function, task, worker=True) for task in tasks)
    notices: list[Notice] = []
    for result, raised in progress(outcomes, total=total, label=label):
        notices += raised
        yield result
    reissue(notices)


def on_threads(function: Callable[[T], R], tasks: Sequence[T], *, label: str, most: int) -> list[R]:
    """The same on threads, for work in large arrays, during which NumPy lets the others run."""
    count = 1 if _in_a_worker.get() else min(_cores(), len(tasks), most, _MOST_THREADS)
    work = partial(_call, function, worker=count > 1)
    if count > 1:
        pool = ThreadPoolExecutor(count)
        try:
            outcomes = list(progress(pool.map(work, tasks), total=len(tasks), label=label))
        finally:
            pool.shutdown(cancel_futures=True)
    else:
        outcomes = list(progress(map(work, tasks), total=len(tasks), label=label))
    reissue(notice for _, raised in outcomes for notice in raised)
    return [result for result, _ in outcomes]


def _cores() -> int:
    """Those that this process may use, or as many as ``GAPC_THREADS`` says."""
    if wanted := os.environ.get("GAPC_THREADS"):
        return whole("GAPC_THREADS", int(wanted) if wanted.isdecimal() else wanted, minimum=1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _call(function: Callable[[T], R], task: T, *, worker: bool = False) -> tuple[R, list[Notice]]:
    token = _in_a_worker.set(worker or _in_a_worker.get())
    try:
        with one_thread(), collected() as notices:
            return function(task), notices
    finally:
        _in_a_worker.reset(token)
