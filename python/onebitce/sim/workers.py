"""Where batches run: local processes, or a Dask cluster. Both look like one pool."""

import asyncio
import contextlib
import logging
import multiprocessing
import os
import pkgutil
import signal
import threading
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from typing import Any, NamedTuple

from .. import __version__, checks

_CONNECT_SECONDS = 10
_CLOSE_SECONDS = 2
# Resolving this imports all that a batch needs, with a function that every Python has.
_VERSION_NAME = f"{__package__}.measure:__version__"


class Pool(NamedTuple):
    submit: Callable[..., Future[Any]]
    size: Callable[[], int]  # How many batches can run at once, right now.
    # Whether every worker that could have run this is gone.
    is_stranded: Callable[[Future[Any]], bool] = lambda _: False


@contextlib.contextmanager
def local_pool(workers: int | None) -> Iterator[Pool]:
    cores = len(os.sched_getaffinity(0))
    count = cores if workers is None else checks.integer("workers", workers, 1, 1024)
    executor: Executor = ThreadPoolExecutor(1)
    if count > 1:
        # Forking a process that has BLAS threads isn't safe.
        executor = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)

    def submit(*job: Any) -> Future[Any]:
        with children_without_ctrl_c():
            return executor.submit(*job)

    try:
        yield Pool(submit, lambda: count)
    finally:
        executor.shutdown(cancel_futures=True)


@contextlib.contextmanager
def children_without_ctrl_c() -> Iterator[None]:
    """A process started meanwhile inherits the mask, so Ctrl-C can't cut into its imports."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        # A pool's workers would wait for ever on a parent that was killed.
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


@contextlib.contextmanager
def dask_pool(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise ImportError("a scheduler needs Dask: pip install distributed") from None
    with _without_dask_logs():
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except OSError:
            raise ConnectionError(f"no Dask scheduler answers at {address}") from None
        cluster = _Cluster(client)
        try:
            cluster.check_scheduler()
            cluster.size()
            yield Pool(cluster.submit, cluster.size, cluster.is_stranded)
        except KilledWorker:
            raise RuntimeError("a batch keeps killing its workers: see their logs") from None
        except Exception:
            # Dask reports a lost scheduler in many ways, depending on what it was doing.
            if cluster.is_connected():
                raise
            raise ConnectionError(
                f"lost the Dask scheduler at {address}; run again to resume"
            ) from None
        finally:
            with contextlib.suppress(Exception):
                client.close(timeout=_CLOSE_SECONDS)


class _Cluster:
    """Gives work only to checked workers: one that can't unpickle a batch dies without a word."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._stream = client.scheduler_comm
        self._checked: frozenset[str] = frozenset()
        self._allowed: weakref.WeakKeyDictionary[Future[Any], frozenset[str]]
        self._allowed = weakref.WeakKeyDictionary()

    def is_connected(self) -> bool:
        try:
            self._threads()
        except Exception:
            return False
        return True

    def _threads(self) -> dict[str, int]:
        # Asking a dead scheduler waits for it to come back, so the stream is watched meanwhile.
        async def ask() -> dict[str, int]:
            answer = asyncio.ensure_future(self._client.scheduler.ncores())
            while self._client.status == "running" and not self._stream.closed():
                if (await asyncio.wait([answer], timeout=0.1))[0]:
                    return dict(answer.result())
            answer.cancel()
            raise ConnectionError

        return dict(self._client.sync(ask))

    def check_scheduler(self) -> None:
        try:
            answer = self._client.run_on_scheduler(pkgutil.resolve_name, _VERSION_NAME)
        except Exception as error:
            answer = error
        _require_our_version("the Dask scheduler", answer)

    def size(self) -> int:
        threads = self._threads()
        checked = threads.keys() & self._checked
        if new := sorted(threads.keys() - checked):
            answers = self._client.run(
                pkgutil.resolve_name, _VERSION_NAME, workers=new, on_error="return"
            )
            present = self._threads()
            for worker, answer in answers.items():
                # One that left while it was asked is only a lost worker.
                if worker in present and not _is_network_failure(answer):
                    _require_our_version(f"the Dask worker at {worker}", answer)
                    checked.add(worker)
        self._checked = frozenset(checked)
        return sum(threads[worker] for worker in checked)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        task = self._client.submit(function, *arguments, workers=[*self._checked], pure=False)

        # Dask's own executor logs a traceback, and never finishes the future, if fetching fails.
        async def fetch() -> Any:
            try:
                return await self._client.gather(task, asynchronous=True)
            except (CancelledError, asyncio.CancelledError):
                raise ConnectionError(
                    "the scheduler dropped the work; run again to resume"
                ) from None

        future = asyncio.run_coroutine_threadsafe(fetch(), self._client.loop.asyncio_loop)
        self._allowed[future] = self._checked
        return future

    def is_stranded(self, future: Future[Any]) -> bool:
        return not future.done() and self._allowed[future].isdisjoint(self._checked)


def _is_network_failure(answer: object) -> bool:
    from distributed.comm.core import CommClosedError

    return isinstance(answer, CommClosedError | ConnectionError | TimeoutError) or (
        isinstance(answer, OSError) and str(answer).startswith("Timed out")
    )


def _require_our_version(who: str, answer: object) -> None:
    if answer == __version__:
        return
    fault = f"has gr-onebitce {answer}"
    if isinstance(answer, BaseException):
        fault = f"can't import gr-onebitce ({' '.join(str(answer).split())})"
    raise RuntimeError(f"{who} {fault}: install gr-onebitce {__version__} there and restart it")


@contextlib.contextmanager
def _without_dask_logs() -> Iterator[None]:
    """The client logs at length the failures that we report in a line."""
    loggers = [logging.getLogger(f"distributed.{name}") for name in ("client", "batched", "core")]

    def drop(_: logging.LogRecord) -> bool:
        return False

    for logger in loggers:
        logger.addFilter(drop)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(drop)
