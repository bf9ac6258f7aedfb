"""Running many small tasks: one BLAS thread, joblib workers, and a progress bar."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

from gapc._checks import whole
from gapc.errors import Notice, OptionError, collected, reissue

T = TypeVar("T")
R = TypeVar("R")

MOST_WORKERS = 10_000
_PROGRESS_DELAY_SECONDS = 1.0
_LARGE_BLOCK_BYTES = 30 * 2**20


_lock = threading.Lock()
_limits: list[Any] = []  # one entry for each user: the limit is process-wide, so they share it


@cache
def _blas() -> Any:
    # SciPy has a BLAS of its own, which must be loaded to be found. The search takes longer than
    # a small fit, so it is done once.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    # glibc returns each large temporary to the system, and faults its pages in again for the
    # next, until it has once freed a larger block. That doubled run times.
    np.empty(_LARGE_BLOCK_BYTES, dtype=np.uint8)
    return ThreadpoolController().select(user_api="blas")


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
        outcomes = workers(delayed(_call)(function, task) for task in tasks)
    notices: list[Notice] = []
    for result, raised in progress(outcomes, total=total, label=label):
        notices += raised
        yield result
    reissue(notices)


def _call(function: Callable[[T], R], task: T) -> tuple[R, list[Notice]]:
    with one_thread(), collected() as notices:
        return function(task), notices
