"""One thread count, for our kernels and for the libraries that we call."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from importlib import import_module
from itertools import pairwise
from typing import TypeVar

from .errors import InputError

_LIBRARY_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
)
_SHARED_LIBRARIES = ("numba.extending", "scipy.fft", "scipy.linalg", "scipy.ndimage")

T = TypeVar("T")

_sharers: set[object] = set()
"""The tasks of `side_by_side` that are running."""
_is_serial = ContextVar("is_serial", default=False)


def thread_count() -> int:
    """``PETMR_THREADS`` if it is set, or else the cores that this process may use. Tasks that run
    `side_by_side` each get their share of those."""
    return max(1, _all_threads() // max(1, len(_sharers)))


def _all_threads() -> int:
    if setting := os.environ.get("PETMR_THREADS", "").strip():
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"PETMR_THREADS is '{setting}'. Set it to a whole number above 0.")
        return int(setting)
    sharing = os.environ.get("LOCAL_WORLD_SIZE", "")  # the processes that torchrun started here
    return max(1, core_count() // max(1, int(sharing) if sharing.isdecimal() else 1))


def limit_libraries() -> None:
    """Hold BLAS, OpenMP (and so STIR, SIRF and torch) and ITK to ``PETMR_THREADS``, if it is set.

    Those that load later read the environment, and those already loaded are told.
    """
    if not os.environ.get("PETMR_THREADS", "").strip():
        return
    setting = dict.fromkeys(_LIBRARY_VARIABLES, str(_all_threads()))
    if any(os.environ.get(name) != count for name, count in setting.items()):
        os.environ.update(setting)
        if "numpy" in sys.modules:
            from threadpoolctl import threadpool_limits

            threadpool_limits(_all_threads())


@contextmanager
def serial_algebra() -> Iterator[None]:
    """Holds BLAS to one thread, so that its rounding does not depend on their number.

    That holds for the whole process, so enter it before tasks that need it run `side_by_side`:
    threadpoolctl 3.6 can deadlock with an import on another thread.
    """
    if _is_serial.get():
        yield
        return
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)
    from threadpoolctl import threadpool_limits

    token = _is_serial.set(True)
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        _is_serial.reset(token)


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads(work: Callable[[int, int], object], count: int, *, pieces: int = 1) -> None:
    """Call ``work(start, stop)`` on disjoint ranges that cover ``range(count)``, in parallel.

    `work` must release the GIL. Each thread gets about `pieces` ranges; more than one evens out
    unequal work.
    """
    threads = thread_count()
    parts = min(count, threads * pieces)
    if threads == 1 or parts <= 1:
        work(0, count)
        return
    ranges = deque(pairwise(count * part // parts for part in range(parts + 1)))

    def take_turns() -> None:
        while True:
            try:
                start, stop = ranges.popleft()
            except IndexError:
                return
            work(start, stop)

    # The caller works too. It keeps its core, and each helper that it wakes finds an idle one.
    pool = _pool(_all_threads() - 1, os.getpid())
    helpers = [pool.submit(copy_context().run, take_turns) for _ in range(min(threads, parts) - 1)]
    try:
        take_turns()
    finally:
        ranges.clear()
        # One that has not begun has nothing left to do, and may be waiting for this very thread.
        helpers = [helper for helper in helpers if not helper.cancel()]
        wait(helpers)
    for helper in helpers:
        helper.result()


def side_by_side(tasks: Sequence[Callable[[], T]]) -> list[T]:
    """The results of independent tasks, which run at once as far as there are threads for them.

    Whole tasks keep the cores busier than `in_threads` does, as they never wait for each other.
    The first runs on the calling thread. Import beforehand any library that two of them use: if
    both are first to import it, one can get it half loaded. Those of channels are imported here.
    """
    threads = min(thread_count(), len(tasks))
    if threads <= 1:
        return [task() for task in tasks]
    for library in _SHARED_LIBRARIES:
        import_module(library)

    def run(task: Callable[[], T]) -> T:
        _sharers.add(token := object())
        try:
            return task()
        finally:
            _sharers.discard(token)

    pool = ThreadPoolExecutor(threads - 1, thread_name_prefix="petmr-task")
    try:
        others = [pool.submit(copy_context().run, run, task) for task in tasks[1:]]
        results = {0: run(tasks[0])}
        for index, other in enumerate(others, 1):
            if other.cancel():  # no thread has come to it yet
                results[index] = run(tasks[index])
        return [results[i] if i in results else others[i - 1].result() for i in range(len(tasks))]
    finally:
        pool.shutdown(cancel_futures=True)


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits a pool but not its threads.
    return ThreadPoolExecutor(threads, thread_name_prefix="petmr")
