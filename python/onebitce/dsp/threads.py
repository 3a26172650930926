"""Frames go to threads of our own, and BLAS is kept to one thread while we use it.

Our matrices are too small to gain from more, and BLAS threads fight GNU Radio's scheduler and a
sweep's workers. The setting is process-wide, so it is counted and put back for the user's own code.
"""

import contextlib
import importlib
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import scipy
from threadpoolctl import ThreadpoolController

# Importing `_native` loads the BLAS that the controller has to find.
from .. import _native, checks  # noqa: F401

MAX_THREADS = 1024
Result = TypeVar("Result")


def thread_count(threads: int | None) -> int:
    """A checked setting, where None stands for every core that this process may use."""
    if threads is not None:
        return checks.integer("threads", threads, 1, MAX_THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_shares(job: Callable[[slice], Result], count: int, threads: int) -> list[Result]:
    """Runs `job` on even shares of `count` items, and returns its results in their order.

    The threads last only for the call, so that none is lost in a fork or left at the exit.
    """
    workers = min(threads, count)
    if workers < 2:
        return [job(slice(None))]
    shares = [slice(k * count // workers, (k + 1) * count // workers) for k in range(workers)]
    with ThreadPoolExecutor(workers - 1) as pool:
        others = [pool.submit(job, share) for share in shares[1:]]
        return [job(shares[0]), *(each.result() for each in others)]


def _blas_libraries() -> Any:
    # pip's SciPy brings a BLAS of its own, and a controller sees only those that are loaded.
    if Path(scipy.__file__).parents[1].joinpath("scipy.libs").exists():
        importlib.import_module("scipy.linalg")

    return ThreadpoolController().select(user_api="blas")


class _OneBlasThread(contextlib.ContextDecorator):
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._libraries: Any = None
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._holders == 0:
                self._libraries = self._libraries or _blas_libraries()
                self._limit = self._libraries.limit(limits=1)
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()
