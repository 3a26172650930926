"""Takes slow work off a stream's thread, where it would make a radio overflow."""

import threading
from collections import deque
from collections.abc import Callable


class Worker:
    """Runs jobs in order, on a thread that lives only while there are any.

    One other thread gives it the jobs. A job's exception is raised there, by the next call.
    """

    def __init__(self) -> None:
        self._jobs: deque[Callable[[], None]] = deque()
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None
        self._error: Exception | None = None

    @property
    def backlog(self) -> int:
        """The jobs that aren't finished."""
        return len(self._jobs)

    def add(self, job: Callable[[], None]) -> None:
        self._raise_error()
        with self._lock:
            self._jobs.append(job)
            if len(self._jobs) == 1:
                # GNU Radio's threads count as daemons, and Python would exit under one of theirs.
                self._thread = threading.Thread(target=self._work, name="onebitce", daemon=False)
                self._thread.start()

    def join(self) -> None:
        if self._thread:
            self._thread.join()
        self._raise_error()

    def _work(self) -> None:
        while True:
            try:
                self._jobs[0]()
            except Exception as error:
                self._error = self._error or error
            with self._lock:
                self._jobs.popleft()
                if not self._jobs:
                    return

    def _raise_error(self) -> None:
        if error := self._error:
            self._error = None
            raise error
